"""``.seis.only``: applying a method to some channels."""

from __future__ import annotations

import functools
from collections import deque
from typing import Any

import numpy as np
import pandas as pd

from seisxr.model import containers
from seisxr.model.containers import arrays_of, ids_of, is_nodal, take
from seisxr.model.errors import SeisValueError
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.model.seisdata import SeisData
from seisxr.processing.select import Channels, like_opened, opened, some_positions

_NO_RECORDINGS = ("correlate", "psd", "spectrogram")  # methods whose results cannot be put back


class Chosen:
    """Stands in for ``.seis``: runs any of its methods on some channels, and keeps the rest."""

    def __init__(self, data: Any, channels: Channels) -> None:
        self._whole, self._data = data, opened(data)
        self._positions = some_positions(self._data, channels)
        self._part = take(self._data, self._positions)

    def __dir__(self) -> list[str]:
        return dir(self._part.seis)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "only":
            return self._narrowed
        member = getattr(self._part.seis, name)
        if not callable(member):
            return self._renumbered(member)

        @functools.wraps(member)
        def method(*args: Any, **kwargs: Any) -> Any:
            result = member(*args, **kwargs)
            if name == "find":
                return [self._positions[position] for position in result]
            if name == "pull":
                return result[0], like_opened(self._whole, self._put_back(result[1], name))
            if isinstance(result, type(self._data)) and name not in _NO_RECORDINGS:
                return like_opened(self._whole, self._put_back(result, name))
            return self._renumbered(result)

        return method

    def _narrowed(self, channels: Channels) -> Chosen:
        within = some_positions(self._part, channels)
        return Chosen(self._whole, [self._positions[position] for position in within])

    def _renumbered(self, table: Any) -> Any:
        """Make a table's channel positions count in the whole container."""
        if is_nodal(self._data) or not (isinstance(table, pd.DataFrame) and "channel" in table):
            return table
        positions = table["channel"].map(dict(enumerate(self._positions)))
        return table.assign(channel=positions.astype(table["channel"].dtype))

    def _put_back(self, result: Any, step: str) -> Any:
        ids = ids_of(self._data)
        if len(self._positions) == len(ids):
            return result
        others = sorted(set(range(len(ids))).difference(self._positions))
        places = [*_places(ids, self._positions, ids_of(result)), *others]
        order = np.argsort(places, kind="stable").tolist()
        if is_nodal(result):
            if step == "clear_notes":
                raise SeisValueError(
                    "The channels of a nodal array share their notes. Clear them for all, or "
                    "start from sx.SeisData(array)."
                )
            joined = take(containers.join_nodal([result, take(self._data, others)]), order)
            if joined.attrs["notes"] != self._part.attrs.get("notes", []):
                scope = f"{step} treated {len(self._positions)} of {len(ids)} channels"
                note = make_note("processing", call_text("only", channels=self._positions), scope)
                joined.attrs = with_notes(joined.attrs, note)
            return joined
        before = arrays_of(self._data)
        arrays = [*arrays_of(result), *(before[position] for position in others)]
        if max(places) >= len(ids):  # new channels have no names to take
            return containers.like(self._data, SeisData(arrays[number] for number in order))
        return containers.rebuild(self._data, ((places[n], arrays[n]) for n in order))


def _places(ids: list[str], chosen: list[int], made: list[str]) -> list[int]:
    """Give each result the position of the chosen channel that it came from, or a new one."""
    if len(made) == len(chosen) and sorted(made) != sorted(ids[place] for place in chosen):
        return chosen  # they were renamed
    free: dict[str, deque[int]] = {}
    for place in chosen:
        free.setdefault(ids[place], deque()).append(place)
    return [free[id].popleft() if free.get(id) else len(ids) for id in made]
