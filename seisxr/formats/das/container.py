"""The one reader of DAS data in HDF5. Each vendor adds a function that gives a `Description`."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seisxr.formats.common import hdf5
from seisxr.formats.contract import File, Format, Header
from seisxr.formats.das.fibre import TIME_FIRST, Fibre, Run, header, is_waveform
from seisxr.formats.das.tiles import Tile, read_tiles
from seisxr.model.errors import SeisError
from seisxr.model.time.syntax import SECOND
from seisxr.model.values import equal_values
from seisxr.model.wording import listed

if TYPE_CHECKING:
    import h5py

_LARGEST_SETTING = 4096  # values
_SAME_RATE = 1e-4
# Attributes that PyTables, netCDF and the libraries keep for themselves.
_BOOKKEEPING = re.compile(
    r"_(?!attrs_).*|[A-Z_]+|Conventions|is_(date|timed|string)\w*|coordinate_\w+|_attrs_dims"
)


class Samples(NamedTuple):
    """A dataset of samples: (time, channel), (channel, time) or (block, time, channel)."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int | None  # of its bytes, if they lie in one piece
    is_turned: bool = False  # the channels come first
    kept: range | None = None  # the time steps of each block that count

    @property
    def rows(self) -> int:
        """The number of time steps, or of blocks."""
        return self.shape[self.is_turned]

    @property
    def channels(self) -> int:
        """The number of channels."""
        return self.shape[0 if self.is_turned else -1]


class Description(NamedTuple):
    """All that differs between vendors."""

    samples: Samples
    fibre: Fibre
    runs: Sequence[Run]


def samples_at(tree: hdf5.Tree, path: str, *, dims: Any = None, ndim: int = 2) -> Samples:
    """Check a dataset of samples. `dims` is the file's list of its axes, if it has one."""
    dataset = tree.dataset(path)
    shape = dataset.shape or ()
    dtype = dataset.dtype
    if len(shape) != ndim or dtype.kind not in "iuf":
        cause = f"it has shape {shape} and type {dtype}, not {ndim} dimensions of real numbers."
        raise tree.file.error(path, f"{cause} Read it with h5py.")
    if not math.prod(shape):
        raise tree.file.error(path, "it holds no samples. Leave this file out.")
    hdf5.require_plausible(tree.file, path, shape, dtype)
    offset = hdf5.plain_offset(dataset)
    if offset is not None:
        tree.file.require(offset, math.prod(shape) * dtype.itemsize)
    names = [] if dims is None else [str(hdf5.plain(name)).lower() for name in np.ravel(dims)]
    first, found, rest = ",".join(names).partition(",")
    is_turned = bool(found) and "time" not in first and "time" in rest
    if names and not is_turned and "time" not in first:
        tree.file.warn(path, f"no axis among {names!r:.80} is time. Took the first for it.")
    return Samples(path, shape, dtype, offset, is_turned)


def samples_on(tree: hdf5.Tree, path: str, dims: Sequence[str]) -> Samples:
    """Check a dataset whose axes a library has named: they need not be those of waveforms."""
    if not is_waveform(dims):
        cause = f"its axes are {list(dims)!r:.80}, not time and channels."
        raise tree.file.error(path, f"{cause} Read it with the library that wrote it.")
    return samples_at(tree, path)._replace(is_turned=dims[0] != "time")


def of_one_fibre(
    tree: hdf5.Tree,
    groups: Sequence[str],
    wanted: str | None,
    describe: Callable[[hdf5.Tree, str], Description],
) -> list[Description]:
    """Describe the `wanted` one of a file's arrays, or the first and those that continue it."""
    if wanted is not None or len(groups) < 2:
        return [describe(tree, choose(tree.file, groups, wanted))]
    kept: list[Description] = []
    others = []
    errors = []
    for group in groups:
        try:
            found = describe(tree, group)
        except SeisError as error:
            errors.append(error)
            others.append(group)
            continue
        if not kept or (_is_alike(found, kept[0]) and not any(_overlap(found, k) for k in kept)):
            kept.append(found)
        else:
            others.append(group)
    if not kept:
        raise errors[0]
    if others:
        text = f"left out {listed(others)}, which cannot continue {kept[0].samples.path}."
        tree.file.warn("the contents", f"{text} Choose with group=.")
    return kept


def _is_alike(one: Description, other: Description) -> bool:
    if abs(one.runs[0].rate / other.runs[0].rate - 1) > _SAME_RATE:
        return False
    ours, theirs = ((d.samples.channels, d.samples.is_turned, *d.fibre) for d in (one, other))
    return all(map(equal_values, ours, theirs))


def _overlap(one: Description, other: Description) -> bool:
    """Tell whether they share most of the shorter one's time, as two versions of it do."""
    starts = [found.runs[0].start for found in (one, other)]
    lasts = [found.runs[-1] for found in (one, other)]
    ends = [run.start + run.size * SECOND / float(run.rate) for run in lasts]
    shorter = min(ends[0] - starts[0], ends[1] - starts[1])
    return min(ends) - max(starts) > 0.9 * shorter


def choose(file: File, groups: Sequence[str], wanted: str | None) -> str:
    """Pick one of several recordings, by its path or the end of that."""
    listed = ", ".join(groups)
    if not groups:
        raise file.error("the contents", "it holds no waveforms. Read it with h5py.")
    if wanted is None:
        if len(groups) > 1:
            file.warn("the contents", f"read the first of {listed}. Choose with group=.")
        return groups[0]
    matches = [group for group in groups if f"/{group}".endswith(f"/{str(wanted).strip('/')}")]
    if len(matches) != 1:
        raise file.error("the contents", f"group={wanted!r} must name one of {listed}.")
    return matches[0]


def vendor(
    name: str,
    title: str,
    recognise: Callable[[hdf5.Tree], bool],
    describe: Callable[..., Description | list[Description]],
    aliases: tuple[str, ...] = (),
    *,
    misc: Callable[[File, Any], dict[str, Any]] | None = None,
    is_weak: bool = False,
) -> Format:
    """Make a format. The keyword-only arguments of `describe(tree)` become its options.

    `misc` takes the place of `read_misc`. With `is_weak`, every other layout is tried first.
    """

    def detect(file: File) -> bool:
        return hdf5.fits(file, recognise)

    @functools.wraps(describe)
    def scan_array(file: File, **options: object) -> list[Header]:
        with hdf5.explaining(file, "the header"):
            tree = hdf5.tree(file)
            found = describe(tree, **options)
            arrays = found if isinstance(found, list) else [found]
            return [piece for array in arrays for piece in _headers(tree, array)]

    return Format(
        name,
        title,
        None if is_weak else detect,
        scan_array=scan_array,
        read_array=read_array,
        read_misc=misc or read_misc,
        aliases=aliases,
        detect_weakly=detect if is_weak else None,
    )


def _headers(tree: hdf5.Tree, description: Description) -> list[Header]:
    samples, fibre, runs = description
    if samples.offset is None:
        _check_filters(tree, samples.path)
        _check_written(tree, samples, runs[-1].first + runs[-1].size)
    dims = TIME_FIRST[::-1] if samples.is_turned else TIME_FIRST
    shared = (dims, samples.channels, samples.dtype)
    return [header(fibre, run, *shared, (samples, run.first)) for run in runs]


def _check_filters(tree: hdf5.Tree, path: str) -> None:
    from h5py import h5z

    settings = tree.dataset(path).get_create_plist()
    for position in range(settings.get_nfilters()):
        code = settings.get_filter(position)[0]
        if not h5z.filter_avail(code):
            cause = f"it is compressed with the HDF5 plug-in {code}. Run `import hdf5plugin` first."
            raise tree.file.error(path, cause)


def _check_written(tree: hdf5.Tree, samples: Samples, steps: int) -> None:
    """HDF5 gives zeros for what was never written, and those must not pass for samples."""
    dataset = tree.dataset(samples.path)
    used = list(samples.shape)
    used[samples.is_turned] = steps // len(samples.kept) if samples.kept else steps
    if not hdf5.is_written(dataset, used):
        tree.file.warn(samples.path, "some samples were never written, and read as a fill value.")


def read_array(
    file: File, where: tuple[Samples, int], window: slice, channels: slice, out: np.ndarray
) -> None:
    """Read a window of some channels."""
    samples, first = where
    window = slice(first + window.start, first + window.stop)
    if samples.offset is not None:  # HDF5 is not needed, nor its lock, which stops other threads
        target = out.T if samples.is_turned else out
        read_tiles(file, [_as_tile(samples, samples.offset)], window, channels, target)
        return
    with hdf5.explaining(file, samples.path):
        dataset = hdf5.root(file)[samples.path]
        if samples.kept is None:
            hdf5.fill(out, dataset, (channels, window) if samples.is_turned else (window, channels))
            return
        size = len(samples.kept)
        skip = samples.kept.start
        for block in range(window.start // size, -(-window.stop // size)):
            begin = max(window.start, block * size)
            end = min(window.stop, (block + 1) * size)
            rows = slice(skip + begin - block * size, skip + end - block * size)
            hdf5.fill(
                out[begin - window.start : end - window.start], dataset, (block, rows, channels)
            )


def _as_tile(samples: Samples, offset: int) -> Tile:
    pitch = samples.shape[-1] * samples.dtype.itemsize
    kept = samples.kept
    is_interleaved = not samples.is_turned
    tile = Tile(0, samples.channels, 0, samples.rows, offset, pitch, is_interleaved, samples.dtype)
    if kept is None:
        return tile
    offset = offset + kept.start * pitch
    stride = samples.shape[1] * pitch
    return tile._replace(steps=len(kept), offset=offset, blocks=samples.rows, stride=stride)


def read_misc(file: File, where: tuple[Samples, int]) -> dict[str, Any]:
    """Give the vendor's header: every attribute and small dataset, by its path."""
    beside = where[0].path.rpartition("/")[0]

    def is_setting(path: str, dataset: h5py.Dataset) -> bool:
        # Beside the samples, anything longer than one value is time stamps or more samples.
        most = 1 if path.rpartition("/")[0] == beside or dataset.ndim > 2 else _LARGEST_SETTING
        return path != where[0].path and (dataset.size or 0) <= most

    with hdf5.explaining(file, "the header"):
        return hdf5.tree(file).flattened(is_setting)


def read_labels(file: File, where: tuple[Samples, int]) -> dict[str, Any]:
    """Give the attributes that a user put on an array or its group, without any pickle."""
    path = where[0].path
    labels = {}
    with hdf5.explaining(file, "the header"):
        tree = hdf5.tree(file)
        for holder in (path.rpartition("/")[0], path):
            for name in hdf5.root(file)[holder or "/"].attrs:
                if isinstance(name, str) and not _BOOKKEEPING.fullmatch(name):
                    value = hdf5.plain(tree.get(f"{holder}@{name}"))
                    if isinstance(value, str | int | float) and not is_pickle(str(value)):
                        labels[name.removeprefix("_attrs_")] = value
    return labels


def is_pickle(text: str) -> bool:
    """Tell what PyTables stores for a value that is no plain number or text."""
    return text in ("N.", "(t.") or re.fullmatch(r"[(cVILF].*\n\S*\.", text, re.DOTALL) is not None
