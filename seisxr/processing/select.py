"""Finding, choosing and ordering the channels of any container. No sample changes."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec, TypeAlias

import numpy as np
import xarray as xr

from seisxr.model import containers
from seisxr.model.channel import label_of
from seisxr.model.comparing import in_order, same_channel
from seisxr.model.containers import arrays_of, collection_of, ids_of, is_nodal, take
from seisxr.model.errors import SeisIndexError, SeisKeyError, SeisTypeError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.ids import ChannelSpec, id_matcher, instrument_code, is_seismic
from seisxr.model.seisdata import SeisData
from seisxr.model.wording import listed

_Key: TypeAlias = int | str | re.Pattern[str] | ChannelSpec | xr.DataArray
Channels: TypeAlias = _Key | slice | Iterable[_Key] | np.ndarray
Other: TypeAlias = xr.DataArray | xr.Dataset | xr.DataTree | SeisData | SeisEvent
Arguments = ParamSpec("Arguments")


def opened(data: Any) -> Any:
    """Give what holds the channels: an event's data, or the one nodal array of a Dataset."""
    if isinstance(data, SeisEvent):
        return data.data
    arrays = arrays_of(data) if isinstance(data, xr.Dataset | xr.DataTree) else ()
    return arrays[0] if len(arrays) == 1 and is_nodal(arrays[0]) else data


def like_opened(data: Any, result: Any) -> Any:
    """Undo `opened` for a result."""
    return result if opened(data) is data else containers.rebuild(data, [(0, result)])


def inside(
    function: Callable[Concatenate[Any, Arguments], Any],
) -> Callable[Concatenate[Any, Arguments], Any]:
    """Let a function that gives a container work on the nodal array in a Dataset or DataTree."""

    @functools.wraps(function)
    def wrapped(data: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        return like_opened(data, function(opened(data), *args, **kwargs))

    return wrapped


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
    channels : str, int, slice, regular expression, channel, list or mask, optional
        Ids or patterns, as ``ids`` of `sx.read`, or positions. A compiled regular expression
        may match anywhere in the id. A channel or a collection stands for its exact ids.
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
    if not isinstance(containing, str) or not isinstance(instrument, str | None):
        raise SeisTypeError(f"containing and instrument are text: {containing!r}, {instrument!r}.")
    ids = ids_of(opened(data))
    return [
        position
        for position in (range(len(ids)) if channels is None else _positions(ids, channels))
        if containing in ids[position]
        and (instrument is None or instrument_code(ids[position]) in set(instrument.upper()))
        and seismic in (None, is_seismic(ids[position]))
    ]


@inside
def select(data: Any, channels: Channels) -> Any:
    """Keep some channels, in the order that they have. `channels` is as for `find`.

    If none matches, there is a warning. `find` asks without one.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZNE")
    >>> S.seis.select("*[NE]").ids
    ['UW.SEP..EHN', 'UW.SEP..EHE']
    """
    ids = ids_of(data)
    positions = _positions(ids, channels)
    result = take(data, positions)
    if ids and not positions:
        asked = repr(channels) if isinstance(channels, str | re.Pattern | slice) else "the choice"
        warn(f"Nothing was selected: no channel matches {asked}. The ids are: {listed(ids)}.")
    return result


@inside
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
        A position, or an id or pattern: the first match is taken, with a warning if other
        matches have the same id.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZN")
    >>> vertical, rest = S.seis.pull("UW.SEP..EHZ")
    >>> vertical.name, rest.ids
    ('UW.SEP..EHZ', ['UW.SEP..EHN'])
    """
    position, *others = some_positions(opened(data), channel)
    ids = ids_of(opened(data))
    id = ids[position]
    if twins := sum(ids[other] == id for other in others):
        warn(
            f"{twins + 1} channels have the id {id!r}, and pull gives only the first. "
            f"Use .seis.select({id!r}) to get them all."
        )
    return collection_of(take(opened(data), [position]))[0], drop(data, position)


@inside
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


@inside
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


@inside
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


@inside
def append(data: Any, *others: Other) -> Any:
    """Give the channels followed by those of `others`. Unlike ``+``, it neither sorts nor prunes.

    Channels for a nodal array must have its times. They are numbered on from its last.

    Examples
    --------
    >>> sx.SeisData([sx.channel(id="XX.B..HHZ")]).seis.append(sx.channel(id="XX.A..HHZ")).ids
    ['XX.B..HHZ', 'XX.A..HHZ']
    """
    added = list(map(opened, others))
    if not is_nodal(data):
        return containers.like(data, SeisData(map(collection_of, (data, *added))))
    parts = [other if is_nodal(other) else collection_of(other).to_nodal() for other in added]
    joined = containers.join_nodal([data, *parts])
    labels, count = joined["channel"].values.copy(), len(ids_of(data))
    if labels.dtype.kind in "iu":
        labels[count:] = labels[:count].max(initial=-1) + 1 + np.arange(len(labels) - count)
    return joined.assign_coords(channel=labels)


def some_positions(data: Any, channels: Channels) -> list[int]:
    """Give the positions of `channels`, of which there must be one at least."""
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
    if isinstance(channels, str):
        return np.flatnonzero(list(map(id_matcher(channels), ids))).tolist()
    is_data = isinstance(channels, SeisData) or _is_recording(channels)
    if isinstance(channels, xr.DataArray | np.ndarray) and not is_data:
        channels = np.asarray(channels).tolist()
    is_one = (
        is_data or isinstance(channels, str | ChannelSpec) or not isinstance(channels, Iterable)
    )
    keys = [channels] if is_one else list(channels)
    if keys and not is_one and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != count:
            raise SeisIndexError(f"A mask of {len(keys)} does not fit {count} channels.")
        return np.flatnonzero(keys).tolist()
    matches = id_matcher([key for key in keys if isinstance(key, str | ChannelSpec)])
    found = {position for position, id in enumerate(ids) if matches(id)}
    for key in (key for key in keys if not isinstance(key, str | ChannelSpec)):
        found.update(_positions_of_key(ids, key))
    return sorted(found)


def _positions_of_key(ids: list[str], key: Any) -> list[int]:
    if isinstance(key, re.Pattern):
        return [position for position, id in enumerate(ids) if key.search(id)]
    if isinstance(key, SeisData) or _is_recording(key):
        wanted = set(ids_of(key))
        return [position for position, id in enumerate(ids) if id in wanted]
    if isinstance(key, bool) or not isinstance(key, int | np.integer):
        raise SeisTypeError(
            f"Choose channels by id, pattern, position or mask, not by a {type(key).__name__}."
        )
    if not -len(ids) <= key < len(ids):
        raise SeisIndexError(f"There is no channel {key} among {len(ids)}.")
    return [int(key) % len(ids)]


def _is_recording(key: Any) -> bool:
    """Tell a channel or a nodal array from a mask or a list of ids that xarray holds."""
    return isinstance(key, xr.DataArray) and any(key[dim].dtype.kind == "M" for dim in key.dims)
