"""How a variable is cut into shards and chunks, and how those are compressed.

A shard is a file, and the work of one task. A chunk is the least that is read of it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from seisxr.chunked.plan import Plan
from seisxr.chunked.samples import is_lazy
from seisxr.formats.common.layout.variables import Variable
from seisxr.formats.zarr.folder import Document

CHUNK_VALUES = 1 << 18
SHARD_VALUES = 1 << 23  # of a large job: a terabyte of float32 makes 30,000 files
SMALL_SHARD_VALUES = 1 << 21  # an append writes the last shard again, so it is kept small

_CHUNK_CHANNELS = 256
_LEAST_TASKS = 16  # in which a small lazy job is written, if it has that many chunks
_LEAST_FACTS = 1024  # values in a chunk of a table, which appending makes longer
_LEAST_TRIED = 1 << 13  # values
_BLOCK_BYTES = 1 << 21
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKSUM = {"name": "crc32c"}

Shape = tuple[int, ...]


def describe(variable: Variable, *, will_grow: bool) -> Document:
    """Give the metadata of a new array, without attributes. It names only Zarr's core codecs."""
    dtype = variable.data.dtype
    chunk, shard = _grid(variable, will_grow)
    codecs = _codecs(variable)
    if shard != chunk:
        settings = {"chunk_shape": chunk, "codecs": codecs, "index_codecs": [_BYTES, _CHECKSUM]}
        codecs = [{"name": "sharding_indexed", "configuration": settings}]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(variable.shape),
        "data_type": "string" if dtype.kind == "O" else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(shard)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": {"O": "", "b": False, "c": [0.0, 0.0]}.get(dtype.kind, 0),
        "codecs": codecs,
        "dimension_names": list(variable.dims),
    }


def shard_shape(document: Document) -> Shape:
    """Give the shape of the part of an array that one file holds."""
    return tuple(document["chunk_grid"]["configuration"]["chunk_shape"])


def tuned(document: Document, block: np.ndarray) -> Document:
    """Shuffle integers by bytes, not by bits, where a trial finds that clearly smaller.

    Blosc writes its settings in each chunk, so readers need not be told.
    """
    from numcodecs import Blosc

    if block.dtype.kind not in "iu" or block.ndim != 1 or block.size < _LEAST_TRIED:
        return document
    document = copy.deepcopy(document)
    codecs = document["codecs"][0].get("configuration", {}).get("codecs", document["codecs"])
    settings = next(codec["configuration"] for codec in codecs if codec["name"] == "blosc")
    if settings["shuffle"] == "bitshuffle":
        trial = np.ascontiguousarray(block[:CHUNK_VALUES])  # less would hide long repeats
        by_bits = Blosc("zstd", settings["clevel"], Blosc.BITSHUFFLE, _BLOCK_BYTES).encode(trial)
        by_bytes = Blosc("zstd", 5, Blosc.SHUFFLE, _BLOCK_BYTES).encode(trial)
        if len(by_bytes) < 0.95 * len(by_bits):
            settings.update(shuffle="shuffle", clevel=5)
    return document


def _codecs(variable: Variable) -> list[Document]:
    dtype = variable.data.dtype

    def blosc(name: str, level: int, shuffle: str, block: int = _BLOCK_BYTES) -> Document:
        size = 1 if dtype.kind == "O" else dtype.itemsize
        settings = {"cname": name, "clevel": level, "shuffle": shuffle, "typesize": size}
        return {"name": "blosc", "configuration": settings | {"blocksize": block}}

    if dtype.kind == "O":
        text = {"name": "vlen-utf8", "configuration": {}}
        return [text, blosc("zstd", 1, "noshuffle"), _CHECKSUM]
    if variable.role == "times":  # what is left of a ramp after one pass is as regular
        again = {"name": "zstd", "configuration": {"level": 3, "checksum": False}}
        return [_BYTES, blosc("zstd", 1, "shuffle"), again, _CHECKSUM]
    if variable.role == "facts":
        return [_BYTES, blosc("zstd", 1, "shuffle"), _CHECKSUM]
    if dtype.kind not in "iub":
        return [_BYTES, blosc("lz4", 5, "shuffle", 0), _CHECKSUM]
    codecs = [_BYTES, blosc("zstd", 3, "bitshuffle"), _CHECKSUM]
    if variable.role == "samples" and len(variable.dims) == 2 and not variable.axis:
        # A count is more like the next in time than like that of the next channel.
        codecs.insert(0, {"name": "transpose", "configuration": {"order": [1, 0]}})
    return codecs


def _grid(variable: Variable, will_grow: bool) -> tuple[Shape, Shape]:
    """Give the shapes of a chunk and of a shard."""
    shape = tuple(max(size, 1) for size in variable.shape)
    if variable.role == "facts":
        chunk = tuple(min(max(size, _LEAST_FACTS), 16 * CHUNK_VALUES) for size in shape)
        return chunk, chunk
    axis = variable.axis
    task = _task_shape(variable) or shape
    is_in_parts = task != shape
    values = min(math.prod(shape) // _LEAST_TASKS, SHARD_VALUES)
    if will_grow or not is_in_parts:
        values = max(values, SMALL_SHARD_VALUES)
    if variable.role == "times":
        values = SHARD_VALUES // 2  # of eight bytes each

    chunk_sizes = _chunk_across(variable, task)
    chunk_sizes[axis] = max(min(CHUNK_VALUES, values) // math.prod(chunk_sizes), 1)
    if is_in_parts and not will_grow and task[axis] < shape[axis]:
        # Whole tasks fill whole chunks.
        count = max(round(chunk_sizes[axis] / task[axis]), 1) * task[axis]
        chunk_sizes[axis] = -(-count // max(round(count / chunk_sizes[axis]), 1))
    elif not will_grow:
        chunk_sizes[axis] = min(chunk_sizes[axis], max(shape[axis], 16 * _LEAST_FACTS))

    counts = [-(-size // own) for size, own in zip(task, chunk_sizes, strict=True)]
    if not _task_shape(variable):  # nothing is gained by a shard as large as data in memory
        counts[axis] = 1
        while math.prod(counts) * math.prod(chunk_sizes) > 2 * SHARD_VALUES and max(counts) > 1:
            counts[counts.index(max(counts))] = -(-max(counts) // 2)
    held = math.prod(counts) * math.prod(chunk_sizes)
    counts[axis] *= max(round(values / held), 1)
    shard = tuple(count * own for count, own in zip(counts, chunk_sizes, strict=True))
    return tuple(chunk_sizes), shard


def _task_shape(variable: Variable) -> Shape | None:
    """Give the largest chunk in which lazy data is computed."""
    data = variable.data
    if is_lazy(data):
        return tuple(max(int(size), 1) for size in data.chunksize)
    if not (isinstance(data, Plan) and data.is_lazy) or variable.role in ("times", "packed"):
        return None
    sizes = [max(int(np.diff(edges).max()), 1) for edges in (data.edges, data.column_edges)]
    sizes = sizes[: len(variable.dims)]
    return tuple(sizes[::-1] if variable.axis else sizes)


def _chunk_across(variable: Variable, task: Sequence[int]) -> list[int]:
    """Give a chunk that has one step of time."""
    sizes = list(task)
    sizes[variable.axis] = 1
    if variable.role == "samples" and len(sizes) == 2:
        width = sizes[1 - variable.axis]
        if width > _CHUNK_CHANNELS:  # a divisor, so that no task has to be cut along the channels
            divisors = (n for n in range(_CHUNK_CHANNELS, 64, -1) if not width % n)
            sizes[1 - variable.axis] = next(divisors, _CHUNK_CHANNELS)
        return sizes
    while math.prod(sizes) > CHUNK_VALUES:
        # The last dimension is cut last: it is a lag or a frequency, and is wanted whole.
        longest = max(sizes[:-1], default=1)
        position = sizes.index(longest) if longest > 1 else len(sizes) - 1
        sizes[position] = -(-sizes[position] // 2)
    return sizes
