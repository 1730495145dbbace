"""The times that windows are cut around, and the channels that each is cut from."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.chunked.pieces import Integers
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.events.event import channel_facts, may_be_on
from seisxr.model.events.phases import arrival_time, phase_name
from seisxr.model.ids import id_matcher, split_id
from seisxr.model.time.syntax import Instant, parse_time, to_datetime64
from seisxr.model.wording import listed

Table: TypeAlias = pd.DataFrame | xr.Dataset | Mapping[str, object]
Instants: TypeAlias = Instant | float | Iterable[Instant | float] | Table

NO_TIME = np.iinfo(np.int64).min  # which is NaT

_SAME_SLOT = {"1": "N", "2": "E"}


@dataclass(frozen=True)
class Anchors:
    """A time for each window, perhaps a pattern of ids for each, and a table's other columns."""

    times: Integers
    patterns: list[str] | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Instants) -> Anchors:
        """Check the argument `times`."""
        if isinstance(given, xr.Dataset):
            given = given.to_dataframe().reset_index()
        if not isinstance(given, pd.DataFrame | Mapping):
            return cls(_nanoseconds(given))
        try:
            table = pd.DataFrame(given)
        except ValueError as error:
            raise SeisValueError(f"times is no table: {error}.") from None
        if "time" not in table and table.index.name == "time":
            table = table.reset_index()
        if "time" not in table:
            dated = [name for name, kind in table.dtypes.items() if kind.kind == "M"]
            likely = dated[0] if dated else "start"
            raise SeisValueError(
                f"A table of times needs a column 'time', and has {listed(map(repr, table))}. "
                f"Pass one column, such as table[{likely!r}], or name it 'time'."
            )
        patterns = table["id"].tolist() if "id" in table else None
        for row, pattern in enumerate(patterns or ()):
            if not isinstance(pattern, str):
                raise SeisTypeError(f"The id in row {row} is {pattern!r}, and not text.")
        columns = {str(name): _plain(table[name]) for name in table if name not in ("time", "id")}
        return cls(_nanoseconds(table["time"]), patterns, columns)


def is_name(given: object) -> bool:
    """Tell "origin" or a phase from a time."""
    return isinstance(given, str) and not given.strip()[:1].isdigit()


def event_times(event: SeisEvent | None, name: str, ids: Sequence[str]) -> Integers:
    """Give the time of the origin, or of a phase, for each id. It is `NO_TIME` without a pick.

    A channel without that pick takes the earliest of its station.
    """
    if event is None:
        raise SeisValueError(
            f"{name!r} is no time. Only an event has an origin and phases: use "
            "event.with_data(data).seis."
        )
    if name == "origin":
        if event.hdr.ot is None:
            raise SeisValueError(f"The event {event.hdr.id!r} has no origin time.")
        return _nanoseconds([event.hdr.ot] * len(ids))
    by_id: dict[str, int] = {}
    by_station: dict[tuple[str, ...], int] = {}
    names: dict[str, None] = {}
    for attrs in channel_facts(event):
        for key, phase in attrs["pha"].items():
            time = arrival_time(phase, event.hdr.ot)
            if time is not None:
                names[key] = None
            if time is not None and name in (key, phase_name(key)):
                at = parse_time(time)
                station = _station(attrs["id"])
                by_id[attrs["id"]] = min(at, by_id.get(attrs["id"], at))
                by_station[station] = min(at, by_station.get(station, at))
    if not by_id:
        raise SeisValueError(
            f"The event has no time for {name!r}. Give {listed(map(repr, ['origin', *names]))}, "
            "or predict arrivals with sx.get_pha."
        )
    times = []
    for id in ids:
        network, code = _station(id)
        of_station = by_station.get((network, code), by_station.get(("", code), NO_TIME))
        times.append(by_id.get(id, of_station))
    return np.array(times, np.int64)


def matching(patterns: Iterable[str], ids: Sequence[str]) -> dict[str, list[int]]:
    """Give the positions of the ids that each pattern matches. A pick may leave codes blank."""
    by_station = collections.defaultdict(list)
    for number, id in enumerate(ids):
        by_station[_station(id)[1]].append(number)
    found = {}
    for pattern in dict.fromkeys(patterns):
        code = [*pattern.split("."), ""][1]
        is_literal = code.isalnum() and "," not in pattern
        candidates = by_station[code] if is_literal else range(len(ids))
        matches = id_matcher(pattern)
        found[pattern] = [number for number in candidates if matches(ids[number])]
        if is_literal and not found[pattern]:
            found[pattern] = [number for number in candidates if may_be_on(pattern, ids[number])]
    return found


def slots_of(patterns: Sequence[str], ids: Sequence[str]) -> Integers:
    """Give the channel in each slot of each window, or -1. A component keeps its slot."""
    found = matching(patterns, ids)
    unknown = [repr(pattern) for pattern, numbers in found.items() if not numbers]
    if len(unknown) == len(found) > 0:
        raise SeisValueError(f"No channel matches {listed(unknown)}. The ids are: {listed(ids)}.")
    if unknown:
        warn(f"No channel matches {listed(unknown)}, so those windows are NaN.")
    most = max(map(len, found.values()), default=1)
    slots: dict[tuple[str, int], int] = {}
    filled: dict[str, dict[int, int]] = {}
    # The fullest come first, so that they decide the order.
    for pattern in sorted(found, key=lambda pattern: -len(found[pattern])):
        seen: collections.Counter[str] = collections.Counter()
        filled[pattern] = {}
        for number in found[pattern]:
            letter = ids[number][-1:] if most > 1 else ""
            letter = _SAME_SLOT.get(letter, letter)
            slot = slots.setdefault((letter, seen[letter]), len(slots))
            seen[letter] += 1
            filled[pattern][slot] = number
    width = max(len(slots), 1)
    rows = {key: [own.get(slot, -1) for slot in range(width)] for key, own in filled.items()}
    return np.array([rows[pattern] for pattern in patterns], np.int64).reshape(-1, width)


def _station(id: str) -> tuple[str, str]:
    return (split_id(id) or ("", id))[:2]


def _nanoseconds(given: object) -> Integers:
    if isinstance(given, pd.Series | pd.Index) and isinstance(given.dtype, pd.DatetimeTZDtype):
        given = pd.DatetimeIndex(given).tz_convert(None)
    if isinstance(given, xr.DataArray | pd.Series | pd.Index | np.ndarray):
        values = np.atleast_1d(np.asarray(given))
        if values.ndim > 1:
            raise SeisValueError(f"times is a list of instants, not an array of {values.shape}.")
        if values.dtype.kind == "M":
            if np.isnat(values).any():
                row = np.isnat(values).argmax()
                raise SeisValueError(f"The time of window {row} is NaT. Drop such rows first.")
            for extreme in (values.min(), values.max()) if len(values) else ():
                to_datetime64(parse_time(extreme))  # refuses what would wrap
            return values.astype("M8[ns]").astype(np.int64)
        given = list(values)
    items: Iterable[Any] = (
        given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )
    return np.array([to_datetime64(parse_time(item)) for item in items], "M8[ns]").astype(np.int64)


def _plain(column: pd.Series) -> np.ndarray:
    """Give a column in a type that any store can hold."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    values = column.to_numpy()
    if values.dtype.kind != "O":
        return values
    return np.array(["" if pd.isna(value) is True else str(value) for value in values], str)
