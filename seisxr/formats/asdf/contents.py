"""Finding the stations, traces and documents in a file."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from seisxr.formats.asdf import traces
from seisxr.formats.asdf.traces import Trace
from seisxr.formats.common import hdf5
from seisxr.formats.contract import File
from seisxr.model.errors import FormatError, SeisValueError
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.timeline import check_range

if TYPE_CHECKING:
    import h5py

VERSIONS = ("1.0.0", "1.0.1", "1.0.2", "1.0.3")  # each allows all that the earlier ones do
STATIONXML = "StationXML"
QUAKEML = "QuakeML"

_MOST_OPEN = 256  # datasets: a `Tree` keeps open all that it has seen


def detect(file: File) -> bool:
    """Tell an HDF5 file that calls itself ASDF."""
    return hdf5.fits(file, lambda tree: tree.text("@file_format") == "ASDF")


def require_asdf(file: File, *, to_change: bool = False) -> None:
    """Refuse another kind of file. An unknown version is read, with a warning, but not changed."""
    if hdf5.is_hdf5(file):
        hdf5.root(file)  # if it does not open, this says why
    if not detect(file):
        remedy = "Choose another name." if to_change else "Leave format= out to guess the format."
        raise file.error(0, f"it is not ASDF{', so nothing is added' * to_change}. {remedy}")
    with hdf5.explaining(file, "file_format_version"):
        version = hdf5.tree(file).text("@file_format_version")
    if version not in VERSIONS:
        cause = f"{version!r} is none of {', '.join(VERSIONS)}"
        if to_change:
            raise file.error("file_format_version", f"{cause}. Write a new file.")
        file.warn("file_format_version", f"{cause}. It is read as {VERSIONS[-1]}.")


def members(file: File, path: str) -> list[str]:
    """Name what a group holds, in alphabetical order. What lies in other files is left out."""
    from h5py import h5g, h5l, h5o

    with hdf5.explaining(file, path):
        if not hdf5.Tree(file).has(path):
            return []
        group = h5o.open(hdf5.root(file).id, path.encode())
        found = dict[bytes, int]()
        if isinstance(group, h5g.GroupID):
            group.links.iterate(lambda name, link: found.update({name: link.type}), info=True)
    kinds = {name.decode("utf-8", "replace"): kind for name, kind in found.items()}
    outside = [name for name, kind in kinds.items() if kind == h5l.TYPE_EXTERNAL]
    if outside:
        file.warn(path, f"left out links to other files, such as {outside[0]}. Open those too.")
    return sorted(kinds.keys() - outside)


def stations(file: File) -> list[str]:
    """Name the groups of the stations."""
    return members(file, "Waveforms")


def document(file: File, path: str) -> bytes | None:
    """Give the bytes of an XML or JSON document, or None if there is none."""
    tree = hdf5.Tree(file)
    with hdf5.explaining(file, path):
        if not tree.has(path):
            return None
        values = tree.array(path)
        content = b"".join(values.ravel()) if values.dtype.kind == "O" else values.tobytes()
    return content.rstrip(b"\0") if content.strip(b"\0 \t\r\n") else None


def trace_names(file: File, station: str) -> Iterator[tuple[str, str, str]]:
    """Yield the name, the id and the tag of each trace of a station."""
    for name in members(file, f"Waveforms/{station}"):
        found = traces.NAME.fullmatch(name)
        if found:
            yield name, found[1], found[3]
        elif name != STATIONXML:
            file.warn(f"Waveforms/{station}/{name}", "left out: it is not named as a trace is.")


def traces_of(
    file: File, station: str, wanted: Callable[[str, str], bool] = lambda id, tag: True
) -> Iterator[Trace]:
    """Describe the traces whose id and tag are `wanted`. One that is unsound gets a warning."""
    chosen = (name for name, id, tag in trace_names(file, station) if wanted(id, tag))
    for number, name in enumerate(chosen):
        if number % _MOST_OPEN == 0:
            tree = hdf5.Tree(file)
        try:
            with hdf5.explaining(file, f"Waveforms/{station}/{name}"):
                trace = _trace(tree, station, name)
        except FormatError as error:
            file.warn("left out a trace", str(error).removeprefix(f"{file.name}: "))
        else:
            yield trace


def _trace(tree: hdf5.Tree, station: str, name: str) -> Trace:
    from h5py import h5a

    file = tree.file
    path = f"Waveforms/{station}/{name}"
    dataset = tree.dataset(path)
    shape = dataset.shape
    dtype = dataset.dtype
    if shape is None or len(shape) != 1 or dtype.kind not in "iuf":
        raise file.error(path, f"it holds {dtype} of shape {shape}, not a row of numbers.")
    hdf5.require_plausible(file, path, shape, dtype)
    if shape[0] and not hdf5.is_written(dataset, shape) and not _is_nan_where_unwritten(dataset):
        raise file.error(path, "some of its samples were never written. Write it again.")
    start = tree.get(f"{path}@starttime")
    fs = tree.get(f"{path}@sampling_rate")
    if not isinstance(start, numbers.Integral):
        raise file.error(path, f"its starttime is {start}, not a whole number of nanoseconds.")
    id, named_start, tag = traces.NAME.fullmatch(name).groups()  # type: ignore[union-attr]
    try:
        rate = exact_rate(fs)
        check_range(rate, int(start), shape[0])
    except SeisValueError as error:
        raise file.error(path, str(error)) from None
    links = {}
    if h5a.get_num_attrs(dataset) > 2:
        texts = {key: tree.text(f"{path}@{stored}") for key, stored in traces.LINKS.items()}
        links = {key: traces.parse_link(key, text) for key, text in texts.items() if text}
    first = traces.true_start(int(start), named_start)
    return Trace(id, tag, first, rate, shape[0], dtype.newbyteorder("="), links, station, name)


def _is_nan_where_unwritten(dataset: h5py.Dataset) -> bool:
    if dataset.dtype.kind != "f":
        return False
    dataset.get_create_plist().get_fill_value(value := np.zeros(1, dataset.dtype))
    return bool(np.isnan(value[0]))
