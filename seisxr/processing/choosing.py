"""Finding, choosing and ordering the channels of any container. No sample changes."""

from __future__ import annotations

import functools
import re
from collections import deque
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.model import containers
from seisxr.model.channel import label_of
from seisxr.model.comparing import in_order, same_channel
from seisxr.model.containers import arrays_of, collection_of, ids_of, is_nodal, take
from seisxr.model.errors import SeisIndexError, SeisKeyError, SeisTypeError
from seisxr.model.ids import ChannelSpec, id_matcher, instrument_code, is_seismic
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.model.seisdata import SeisData

Channels: TypeAlias = (
    int | str | slice | re.Pattern[str] | Iterable[int | str | ChannelSpec] | np.ndarray
)


def find(
    data: Any,
    channels: Channels | None = None,
    *,
    containing: str = "",
    instrument: str | None = None,
    seismic: bool | None = None,
) -> list[int]:
    """Give the positions of the channels that meet every condition.

    Parameters
    ----------
    channels : str, int, slice, regular expression, list or mask, optional
        Ids or patterns, as ``ids`` of `sx.read`, or positions. A compiled regular expression
        may match anywhere in the id.
    containing : str, optional
        Text that occurs anywhere in the id.
    instrument : str, optional
        The instrument letters to take, such as "HN".
    seismic : bool, optional
        Take only the channels of ground motion, or only the others: see `sx.codes.is_seismic`.

    Returns
    -------
    list of int
        In ascending order; empty if there is none.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(id=f"UW.SEP..{code}") for code in ("EHZ", "EHN", "BDF"))
    >>> S.seis.find("UW.*..EH?"), S.seis.find(containing="HN"), S.seis.find(seismic=False)
    ([0, 1], [1], [2])
    """
    ids = ids_of(data)
    return [
        position
        for position in (range(len(ids)) if channels is None else _positions(ids, channels))
        if containing in ids[position]
        and (instrument is None or instrument_code(ids[position]) in set(instrument))
        and seismic in (None, is_seismic(ids[position]))
    ]


def select(data: Any, channels: Channels) -> Any:
    """Keep some channels, in the order that they have. `channels` is as for `find`.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZNE")
    >>> S.seis.select("*[NE]").ids
    ['UW.SEP..EHN', 'UW.SEP..EHE']
    """
    return take(data, _positions(ids_of(data), channels))


def drop(data: Any, channels: Channels) -> Any:
    """Leave out some channels. `channels` is as for `find`, and need not match any.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZNE")
    >>> S.seis.drop("*[NE]").ids
    ['UW.SEP..EHZ']
    """
    ids = ids_of(data)
    return take(data, sorted(set(range(len(ids))).difference(_positions(ids, channels))))


def pull(data: Any, channel: int | str) -> tuple[xr.DataArray, Any]:
    """Give one channel, and the container without it.

    Parameters
    ----------
    channel : int or str
        A position, or an id or pattern: the first match is taken.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZN")
    >>> vertical, rest = S.seis.pull("UW.SEP..EHZ")
    >>> vertical.name, rest.ids
    ('UW.SEP..EHZ', ['UW.SEP..EHN'])
    """
    position = _some_positions(data, channel)[0]
    return collection_of(take(data, [position]))[0], drop(data, position)


def sort(data: Any) -> Any:
    """Order the channels by id, then by rate and start, as ``+`` does.

    Examples
    --------
    >>> sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZE").seis.sort().ids
    ['UW.SEP..EHE', 'UW.SEP..EHZ']
    """
    ids = ids_of(data)
    if is_nodal(data):
        return take(data, sorted(range(len(ids)), key=ids.__getitem__))
    return take(data, in_order(list(SeisData(arrays_of(data)))))


def prune(data: Any) -> Any:
    """Leave out the channels that have no samples.

    Examples
    --------
    >>> sx.SeisData([sx.channel(id="XX.A..HHZ"), sx.channel([1], fs=1)]).seis.prune().ids
    ['']
    """
    if is_nodal(data):
        return take(data, range(len(ids_of(data)) if data.size else 0))
    kept = ((position, da) for position, da in enumerate(arrays_of(data)) if da.size)
    return containers.rebuild(data, kept)


def drop_duplicates(data: Any) -> Any:
    """Leave out empty channels, and those equal to an earlier one. Nothing is merged.

    Channels are equal as for ``==``. Lazy channels that agree in everything else, but come from
    different files or steps, are read now to compare their samples.

    Examples
    --------
    >>> da = sx.channel([1, 2], id="XX.A..HHZ", fs=1)
    >>> len(sx.SeisData([da, da, da.seis.demean()]).seis.drop_duplicates())
    2
    """
    data = prune(data)
    ids = ids_of(data)
    if len(set(ids)) == len(ids):
        return data
    distinct: dict[tuple[str, int], list[xr.DataArray]] = {}
    kept = []
    for position, da in enumerate(SeisData(arrays_of(data))):
        earlier = distinct.setdefault((ids[position], da.size), [])
        if not any(same_channel(da, other) for other in earlier):
            earlier.append(da)
            kept.append(position)
    return take(data, kept)


def append(data: Any, *others: xr.DataArray | xr.Dataset | xr.DataTree | SeisData) -> Any:
    """Give the channels followed by those of `others`. Unlike ``+``, it neither sorts nor prunes.

    Channels for a nodal array must have its times. They are numbered on from its last.

    Examples
    --------
    >>> sx.SeisData([sx.channel(id="XX.B..HHZ")]).seis.append(sx.channel(id="XX.A..HHZ")).ids
    ['XX.B..HHZ', 'XX.A..HHZ']
    """
    if not is_nodal(data):
        return containers.like(data, SeisData(map(collection_of, (data, *others))))
    parts = [other if is_nodal(other) else collection_of(other).to_nodal() for other in others]
    joined = containers.join_nodal([data, *parts])
    labels, count = joined["channel"].values.copy(), len(ids_of(data))
    if labels.dtype.kind in "iu":
        labels[count:] = labels[:count].max(initial=-1) + 1 + np.arange(len(labels) - count)
    return joined.assign_coords(channel=labels)


_NO_RECORDINGS = ("correlate", "psd", "spectrogram")  # methods whose results cannot be put back


class Chosen:
    """Stands in for ``.seis``: runs any of its methods on some channels, and keeps the rest."""

    def __init__(self, data: Any, channels: Channels) -> None:
        self._data, self._positions = data, _some_positions(data, channels)
        self._part = take(data, self._positions)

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
                return result[0], self._put_back(result[1], name)
            is_container = isinstance(result, type(self._data)) and name not in _NO_RECORDINGS
            return self._put_back(result, name) if is_container else self._renumbered(result)

        return method

    def _narrowed(self, channels: Channels) -> Chosen:
        within = _some_positions(self._part, channels)
        return Chosen(self._data, [self._positions[position] for position in within])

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
            joined = take(containers.join_nodal([result, take(self._data, others)]), order)
            if joined.attrs["notes"] and joined.attrs["notes"] != self._part.attrs.get("notes"):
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


def _some_positions(data: Any, channels: Channels) -> list[int]:
    ids = ids_of(data)
    positions = _positions(ids, channels)
    if not positions and isinstance(channels, str | re.Pattern):
        shown = ", ".join(ids[:5]) + ", ..." * (len(ids) > 5)
        raise SeisKeyError(f"No channel matches {channels!r}. The ids are: {shown or 'none'}.")
    if not positions:
        name = label_of(data) if isinstance(data, xr.DataArray) else "the collection"
        raise SeisKeyError(f"No channel of {name} is chosen by {channels!r}.")
    return positions


def _positions(ids: list[str], channels: Any) -> list[int]:
    count = len(ids)
    if isinstance(channels, slice):
        return sorted(range(count)[channels])
    if isinstance(channels, re.Pattern):
        return [position for position, id in enumerate(ids) if channels.search(id)]
    if isinstance(channels, str):
        return np.flatnonzero(list(map(id_matcher(channels), ids))).tolist()
    if isinstance(channels, xr.DataArray | np.ndarray):
        channels = np.asarray(channels).tolist()
    is_one = isinstance(channels, ChannelSpec) or not isinstance(channels, Iterable)
    keys = [channels] if is_one else list(channels)
    if keys and not is_one and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != count:
            raise SeisIndexError(f"A mask of {len(keys)} does not fit {count} channels.")
        return np.flatnonzero(keys).tolist()
    matches = id_matcher([key for key in keys if isinstance(key, str | ChannelSpec)])
    found = {position for position, id in enumerate(ids) if matches(id)}
    for key in (key for key in keys if not isinstance(key, str | ChannelSpec)):
        if isinstance(key, bool) or not isinstance(key, int | np.integer):
            raise SeisTypeError(
                f"Choose channels by id, pattern, position or mask, not by a {type(key).__name__}."
            )
        if not -count <= key < count:
            raise SeisIndexError(f"There is no channel {key} among {count}.")
        found.add(int(key) % count)
    return sorted(found)
