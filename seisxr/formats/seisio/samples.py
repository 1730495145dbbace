"""Samples: plain runs of floats, and Blosc 1 frames, of which only the needed blocks are read."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from seisxr.formats.contract import File
from seisxr.formats.seisio.cursor import DAMAGED, Cursor
from seisxr.formats.seisio.misc import REALS

LARGEST_FRAME = 2**31 - 17  # bytes of samples

_HEAD = struct.Struct("<4B3I")
_UNCOMPRESSED = 0x02
_LAST_FAST_CODEC = 2  # BloscLZ, LZ4 and Snappy shrink by 255 at most; zlib and zstd by more
_AT_ONCE = 1 << 24  # bytes to decompress in one call


class Run(NamedTuple):
    """Where the samples of a channel, or of an array's first channel, are."""

    offset: int
    dtype: str
    size: int
    is_frame: bool = False


class _Frame(NamedTuple):
    version: int
    codec_version: int
    flags: int
    width: int
    size: int  # bytes once decompressed
    block: int
    stored: int


def find_run(cursor: Cursor, code: int, length: int, is_frame: bool = False) -> Run:
    """Pass over `length` samples, or over a frame of `length` bytes."""
    if code not in REALS:
        raise cursor.error(f"samples have the unknown type {code:#04x}")
    dtype = REALS[code].newbyteorder("<")
    if not is_frame or not length:
        return Run(cursor.skip(length * dtype.itemsize), dtype.str, length)
    offset = cursor.position
    frame = _Frame(*_HEAD.unpack(cursor.take(_HEAD.size)))
    cursor.skip(length - _HEAD.size)
    is_plain = frame.flags & _UNCOMPRESSED or not frame.size
    most = length * (300 if frame.flags >> 5 <= _LAST_FAST_CODEC else 40_000)
    if is_plain:
        is_sound = frame.size + _HEAD.size <= length
    else:
        is_sound = frame.block > 0 and frame.size <= min(most, LARGEST_FRAME)
        is_sound = is_sound and _HEAD.size + 4 * -(-frame.size // frame.block) <= length
    if not is_sound or frame.stored != length or frame.size % dtype.itemsize:
        raise cursor.file.error(offset, f"this is no Blosc frame of {length} bytes. {DAMAGED}")
    size = frame.size // dtype.itemsize
    return (
        Run(offset + _HEAD.size, dtype.str, size)
        if is_plain
        else Run(offset, dtype.str, size, True)
    )


def read(file: File, where: Run, window: slice, out: np.ndarray) -> None:
    """Read a window of one channel."""
    stored = np.dtype(where.dtype)
    first = window.start * stored.itemsize
    if not where.is_frame:
        file.read_samples(where.offset + first, stored, out)
        return
    _decompress(file, where.offset, first, out.view(np.uint8))
    if not stored.isnative:
        out.byteswap(inplace=True)


def read_array(file: File, where: Run, window: slice, channels: slice, out: np.ndarray) -> None:
    """Read a window of some channels, which lie one after the other."""
    stored = np.dtype(where.dtype)
    offsets = where.offset + stored.itemsize * (
        np.arange(channels.start, channels.stop) * where.size + window.start
    )
    if out.shape[1] == where.size and out.flags.c_contiguous:
        file.read_samples(int(offsets[0]), stored, out)
    else:
        for offset, row in zip(offsets.tolist(), out, strict=True):
            file.read_samples(offset, stored, row)


def compress(samples: np.ndarray) -> bytes:
    """Make a frame as SeisIO.jl does: LZ4 at level 5, with shuffled bytes."""
    from numcodecs import blosc

    return blosc.compress(samples, b"lz4", 5, blosc.SHUFFLE)


def _decompress(file: File, offset: int, first: int, out: np.ndarray) -> None:
    """Fill `out` with the bytes from `first` on. Blocks are independent, so some make a frame."""
    from numcodecs import blosc

    frame = _Frame(*_HEAD.unpack(file.read(offset, _HEAD.size)))
    count = -(-frame.size // frame.block)
    stop = first + out.size
    starts = np.frombuffer(file.read(offset + _HEAD.size, 4 * count), "<u4").astype(np.int64)
    error = file.error(offset, f"the compressed samples cannot be decoded. {DAMAGED}")
    if starts.min() < _HEAD.size + 4 * count or starts.max() >= frame.stored:
        raise error
    edges = np.r_[np.sort(starts), frame.stored]  # threads leave blocks in any order
    ends = edges[edges.searchsorted(starts, side="right")]
    step = max(_AT_ONCE // frame.block, 1)
    last = -(-stop // frame.block)
    for wanted in range(first // frame.block, last, step):
        # Blosc refuses a frame that is shorter than a block, as the last block alone may be.
        low = max(min(wanted, count - 2), 0)
        high = min(wanted + step, last)
        begin = low * frame.block
        end = min(high * frame.block, frame.size)
        base = int(starts[low:high].min())
        table = _HEAD.size + 4 * (high - low)
        blocks = file.read(offset + base, int(ends[low:high].max()) - base)
        head = _HEAD.pack(*frame._replace(size=end - begin, stored=table + len(blocks)))
        content = b"".join(
            [head, (starts[low:high] - base + table).astype("<u4").tobytes(), blocks]
        )
        target = out[max(begin, first) - first : min(end, stop) - first]
        whole = target if target.size == end - begin else np.empty(end - begin, np.uint8)
        try:
            blosc.decompress(content, whole)
        except (RuntimeError, ValueError):
            raise error from None
        if whole is not target:
            target[:] = whole[max(first - begin, 0) :][: target.size]
