"""An ASDF file that is open for writing."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from seisxr.formats.asdf import contents, samples, traces
from seisxr.formats.asdf.traces import Trace
from seisxr.formats.common import hdf5
from seisxr.formats.common.overlay import Sheltered
from seisxr.formats.contract import File, Target
from seisxr.model.errors import SeisValueError

if TYPE_CHECKING:
    import h5py

_CHUNK, _LEAST_CHUNK = 1 << 15, 256  # samples
STEP = 1 << 22  # samples that are written in one go, and held in memory if the disk is full


class Editor:
    """Makes changes. All calls to HDF5 are inside a `step`."""

    def __init__(self, root: h5py.Group, shelter: Sheltered, name: str, compression: int) -> None:
        self._root = root
        self._shelter = shelter
        self._file = File(name, shelter, 0)  # type: ignore[arg-type]
        self.filters: dict[str, Any] = {}
        if compression:
            self.filters = {"compression": "gzip", "compression_opts": compression, "shuffle": True}

    @contextlib.contextmanager
    def step(self, place: str) -> Iterator[None]:
        """Do a little work on the file."""
        with self._shelter.step(), hdf5.explaining(self._file, place):
            yield

    def begin(self) -> None:
        """Give the file what every ASDF file has."""
        with self.step("the root"):
            self._root.attrs["file_format"] = np.bytes_("ASDF")
            self._root.attrs["file_format_version"] = np.bytes_(contents.VERSIONS[-1])
            for name in ("AuxiliaryData", "Provenance", "Waveforms"):
                self._group(name)

    def create(self, path: str, **settings: object) -> Any:
        """Make an `h5py.Dataset`, in place of any at `path`. Call it inside a `step`."""
        above, _, name = path.rpartition("/")
        group = self._group(above)
        if group.id.links.exists(name.encode()):
            del group[name]
        return group.create_dataset(name, **settings)

    def put_document(self, path: str, content: bytes) -> None:
        """Store XML or JSON."""
        chunks = (min(len(content), 8 * _CHUNK),)
        with self.step(path):
            values = np.frombuffer(content, np.int8)
            self.create(path, data=values, chunks=chunks, maxshape=(None,), **self.filters)

    def create_trace(self, trace: Trace, block: int | None, *, blank: bool) -> None:
        """Make a trace whose samples will come `block` at a time. A `blank` one is all NaN."""
        chunk = max(min(block or _CHUNK, _CHUNK), _LEAST_CHUNK)
        settings = {"shape": (trace.size,), "dtype": trace.dtype, "maxshape": (None,)}
        settings |= {"chunks": (min(chunk, trace.size),), **self.filters}
        with self.step(trace.path):
            dataset = self.create(trace.path, **settings)
            dataset.attrs["starttime"] = np.int64(trace.start)
            dataset.attrs["sampling_rate"] = np.float64(trace.rate)
            _set_links(dataset, trace.links)
            size, content = samples.blank_chunk(dataset.id) if blank else (1, b"")
        for first in range(0, trace.size * blank, size):
            with self.step(trace.path):
                dataset.id.write_direct_chunk((first,), content)

    def relink(self, trace: Trace) -> None:
        """Store the ids and labels of a trace again."""
        with self.step(trace.path):
            _set_links(self._root[trace.path], trace.links)

    def put_samples(self, trace: Trace, offset: int, values: np.ndarray) -> None:
        """Write samples into a trace. Up to `STEP` at a time, they must have its type."""
        from h5py import h5d

        with self.step(trace.path):
            samples.write(h5d.open(self._root.id, trace.path.encode()), offset, values)

    def _group(self, path: str) -> Any:
        import h5py

        group = self._root
        for name in filter(None, path.split("/")):
            if not group.id.links.exists(raw := name.encode()):
                group = group.create_group(name)
            elif group.id.links.get_info(raw).type == h5py.h5l.TYPE_EXTERNAL:
                raise self._file.error(path, "it is a link to another file. Write to that one.")
            elif not isinstance(group := group[name], h5py.Group):
                raise self._file.error(path, f"{name} is not a group. Choose another path.")
        return group


def check_settings(compression: object, in_place: object) -> None:
    """Refuse options that cannot be used."""
    is_number = isinstance(compression, numbers.Integral) and not isinstance(compression, bool)
    if not is_number or compression not in range(10):
        raise SeisValueError(
            f"compression must be a level of gzip from 1 to 9, or 0 for none, not {compression!r}."
        )
    if not isinstance(in_place, bool | np.bool_):
        raise SeisValueError(f"in_place must be True or False, not {in_place!r}.")


@contextlib.contextmanager
def editing(target: Target, old: File | None, in_place: bool, compression: int) -> Iterator[Editor]:
    """Open a new file, or what `Target.existing` gave."""
    with target.edit(old, in_place=in_place) as stream:
        shelter = Sheltered(stream)
        with shelter.hdf5("w" if old is None else "r+") as root:
            editor = Editor(root, shelter, target.name, int(compression))
            editor.begin()
            yield editor


def _set_links(dataset: h5py.Dataset, links: Mapping[str, object]) -> None:
    for key, value in links.items():
        text = traces.link_text(key, value)
        dataset.attrs[traces.LINKS[key]] = text if key == "labels" else np.bytes_(text)
