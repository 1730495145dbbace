"""From the variables of a store or a file to headers, or to a result. Every version is read."""

from __future__ import annotations

import contextlib
import functools
import json
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from seisxr.chunked.pieces import Integers
from seisxr.formats.common.layout.packing import Catalogue
from seisxr.formats.common.layout.variables import (
    CONTENTS_KEY,
    TABLE,
    VERSION,
    VERSION_KEY,
    Entry,
    Location,
    StoredVariable,
    decode_column,
    restored_attrs,
)
from seisxr.formats.contract import ArrayLayout, Deferring, File, Header, HoldsResult
from seisxr.model.channel import Times
from seisxr.model.encoding import loads, parse_fraction
from seisxr.model.errors import FormatError, OtherContents
from seisxr.model.results import Result, time_coords
from seisxr.model.station.locations import Location as Place
from seisxr.model.station.responses import Response
from seisxr.model.time.timeline import Timeline

_FIELDS: dict[str, Any] = {"id": str, "gain": float | Real, "units": str, "misc": dict | Mapping}
_FIELDS |= {"loc": Place | None, "resp": Response | None, "notes": list | tuple | str}

_READERS = {
    "channels": "sx.read",
    "a nodal array": "sx.read_nodal",
    "a result": "sx.open_result",
}


class Contents:
    """What a store or a file holds. `get` opens a variable, unread."""

    def __init__(
        self, file: File, root: Mapping[str, Any], get: Callable[[str], StoredVariable]
    ) -> None:
        self.file = file
        self._get = functools.cache(get)
        self.version = root.get(VERSION_KEY)
        if self.version is None:
            cause = "seisxr did not write it, or not to the end. Open it with xarray."
            raise file.error("the root", cause)
        if not isinstance(self.version, Real) or self.version not in range(1, VERSION + 1):
            cause = f"it has layout {self.version}; this reads up to {VERSION}. Upgrade seisxr."
            raise file.error("the root", cause)
        with self.explaining():
            self.entries: list[Entry] = list(json.loads(root[CONTENTS_KEY]))
            if not all(isinstance(entry, dict) for entry in self.entries):
                raise TypeError("an entry is not a mapping")

    @property
    def kind(self) -> str:
        """Say in words what it holds."""
        if any("values" in entry for entry in self.entries):
            return "a result"
        return "a nodal array" if any("coords" in entry for entry in self.entries) else "channels"

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn what damage causes into our error."""
        try:
            yield
        except FormatError:
            raise
        except (LookupError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
            cause = f"they are damaged ({error!r}). Write it again."
            raise self.file.error("the contents", cause) from error

    def variable(self, name: object) -> StoredVariable:
        """Open a variable that the contents name."""
        if not isinstance(name, str):
            raise TypeError(f"{name!r} is not the name of a variable")
        return self._get(name)

    def headers(self, *, nodal: bool) -> list[Header]:
        """Describe the channels, or the nodal array."""
        self._require("a nodal array" if nodal else "channels")
        with self.explaining():
            found = [pair for row in range(len(self.entries)) for pair in self.numbered(row)]
            found.sort(key=lambda pair: pair[0])
        # Channels that were stored apart stay apart, even if they are alike.
        seen: Counter[tuple[str, tuple[int, int]]] = Counter()
        slots: dict[int, int] = {}
        for number, header in found:
            if number not in slots:
                key = (header.id, header.rate.as_integer_ratio())
                slots[number] = seen[key]
                seen[key] += 1
            header.slot = slots[number]
        return [header for _, header in found]

    def numbered(self, position: int) -> Iterator[tuple[int, Header]]:
        """Describe what one entry holds. The parts of a packed channel have the same number."""
        entry = self.entries[position]
        if "catalogue" in entry:
            yield from self._packed(entry)
            return
        variable = self.variable(entry["name"])
        times = self.times(entry)
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        dims = ["channel", "time"] if "coords" in entry else [entry["time"]]
        if sorted(variable.dims) != dims or variable.dtype.kind not in "biufc":
            raise ValueError(f"{entry['name']} does not hold numbers along {dims}")
        if times.size != sizes[entry["time"]]:
            raise ValueError(f"the times of {entry['name']} do not fit its samples")
        attrs = restored_attrs(variable.attrs)
        header = self._header(entry["name"], times, variable.dtype, attrs)
        header.where = Location(variable.where)
        if "coords" in entry:
            coords = {}
            for key, column in dict(entry["coords"]).items():
                stored = self.variable(column["name"])
                if stored.shape != (sizes["channel"],):
                    raise ValueError(f"{column['name']} does not have a value for each channel")
                coords[key] = xr.Variable("channel", *decode_column(stored, column))
            first, second = variable.dims
            header.layout = ArrayLayout((first, second), sizes["channel"], coords)
        yield int(entry.get("number", position)), header

    def times(self, entry: Entry) -> Times:
        """Give the times of an entry. Regular ones come from the table alone."""
        rate = parse_fraction(entry.get("rate", "0"))
        if not rate:
            return self._labels(entry["time"], slice(None))
        runs = np.reshape(entry["segments"], (-1, 2)).tolist()
        columns = [np.concatenate([own[slice(*run)] for run in runs]) for own in self._table]
        timeline = Timeline.stored(rate, *columns)
        return timeline.fused() if len(runs) > 1 else timeline

    def result(self, defer: Deferring) -> Result:
        """Give the result. Its large variables are read through `defer`."""
        self._require("a result")
        with self.explaining():
            (entry,) = self.entries
            dims = dict(entry["dims"])

            def column(described: Entry, lazily: bool) -> xr.Variable:
                stored = self.variable(described["name"])
                own = [dims[dim] for dim in stored.dims]
                is_large = len(own) > 1 or (lazily and len(own) == 1)
                if described["kind"] != "number" or not is_large or 0 in stored.shape:
                    return xr.Variable(own, *decode_column(stored, described))
                data = defer(stored.where, stored.shape, stored.dtype, stored.chunks)
                return xr.Variable(own, data, restored_attrs(stored.attrs))

            values = {key: column(own, True) for key, own in dict(entry["values"]).items()}
            coords = {key: column(own, False) for key, own in dict(entry["coords"]).items()}
            dataset = xr.Dataset(values, coords)
            if "time" in entry:
                dim = dims[entry["time"]]
                dataset = dataset.assign_coords(time_coords(self.times(entry), dim))
                dataset.variables[dim].attrs = loads(entry["time_attrs"])
            if "array" not in entry:
                return dataset.assign_attrs(loads(entry["attrs"]))
            (da,) = dataset.data_vars.values()
            da.name = loads(entry["array"])
            return da

    def _require(self, kind: str) -> None:
        if self.kind != kind:
            cause = f"it holds {self.kind}. Use {_READERS[self.kind]}."
            error = HoldsResult if self.kind == "a result" else OtherContents
            raise error(*self.file.error("the contents", cause).args)

    @functools.cached_property
    def _table(self) -> list[Integers]:
        return [self.variable(name).values() for name in TABLE]

    def _labels(self, name: object, part: slice) -> Integers:
        variable = self.variable(name)
        if len(variable.shape) != 1:
            raise ValueError(f"{name} does not hold times")
        return np.asarray(variable.read((part,))).astype("i8", casting="equiv")

    def _packed(self, entry: Entry) -> Iterator[tuple[int, Header]]:
        variable = self.variable(entry["name"])
        catalogue = Catalogue(self.variable(entry["catalogue"]).values())
        if variable.shape != (catalogue.size,) or variable.dtype.kind not in "biufc":
            raise ValueError(f"{entry['name']} does not hold the samples of its catalogue")
        table = [column[slice(*entry["segments"])] for column in self._table]
        if catalogue.segments != len(table[0]):
            raise ValueError(f"the segments of {entry['name']} do not fit its catalogue")
        # One check for each rate is far quicker than one for each channel.
        for rate, chosen in catalogue.segments_by_rate():
            Timeline.stored(rate, *(column[chosen] for column in table))
        starts, sizes, phases = (column.tolist() for column in table)
        first = 0
        offset = 0
        for row in catalogue.take_rows():
            times: Times
            if row.segments == 1:
                times = Timeline(row.rate, starts[first], sizes[first], phases[first])
            elif row.rate:
                own = slice(first, first + row.segments)
                times = Timeline(row.rate, starts[own], sizes[own], phases[own])
            else:
                times = self._labels(entry["time"], slice(offset, offset + row.size))
            if times.size != row.size:
                raise ValueError(f"the times of {entry['name']} do not fit its samples")
            header = self._header(entry["name"], times, variable.dtype, row.attrs)
            header.where = Location(variable.where, offset)
            yield row.number, header
            first += row.segments
            offset += row.size

    def _header(self, name: str, times: Times, dtype: np.dtype, attrs: dict[Any, Any]) -> Header:
        _set_aside_odd_fields(self.file, name, attrs)
        if isinstance(times, Timeline):
            rate = times.rate
            start = min(times.starts.tolist(), default=0)
        else:
            rate = Fraction(0)
            start = int(times.min()) if times.size else 0
        return Header(attrs.get("id", ""), start, rate, times.size, dtype, None, attrs, times=times)


@functools.lru_cache(maxsize=64)  # thousands of channels have the same types
def _odd_fields(keys: tuple[Hashable, ...], types: tuple[type, ...]) -> tuple[str, ...]:
    found = dict(zip(keys, types, strict=True))
    return tuple(
        key for key, kind in _FIELDS.items() if key in found and not issubclass(found[key], kind)
    )


def _set_aside_odd_fields(file: File, place: str, attrs: dict[Hashable, Any]) -> None:
    """Move to ``misc`` each field whose value is not of the field's type."""
    odd = list(_odd_fields(tuple(attrs), tuple(map(type, attrs.values()))))
    if "notes" not in odd and not set(map(type, attrs.get("notes", ()))) <= {str, np.str_}:
        odd.append("notes")
    if odd:
        moved = {key: attrs.pop(key) for key in odd}
        attrs["misc"] = {**attrs.get("misc", {}), **moved}
        file.warn(place, f"moved to misc, for being of the wrong type: {', '.join(odd)}.")
