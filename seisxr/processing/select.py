"""Finding, choosing and ordering the channels of any container. No sample changes."""

from __future__ import annotations

import fnmatch
import re
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from seisxr.model.comparing import in_order, same_channel
from seisxr.model.containers import AnyContainer, is_alone, unwrap
from seisxr.model.datasets import whole_channels
from seisxr.model.errors import SeisIndexError, SeisKeyError, SeisTypeError, SeisValueError, warn
from seisxr.model.events.geometry import gcdist
from seisxr.model.fields import field, with_fields
from seisxr.model.ids import ChannelSpec, id_matcher, instrument_code, is_seismic, split_id
from seisxr.model.nodal import as_nodal, channels_of
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.stacking import join_arrays, stack_channels
from seisxr.model.wording import listed
from seisxr.processing.operation import check_number, finish

_Key: TypeAlias = int | str | re.Pattern[str] | ChannelSpec | xr.DataArray
Channels: TypeAlias = _Key | slice | Iterable[_Key] | np.ndarray
Codes: TypeAlias = str | Iterable[str] | None


def find(
    records: Sequence[Record],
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
    ids = ids_of(records)
    return [
        position
        for position in (range(len(ids)) if channels is None else _positions(ids, channels))
        if containing in ids[position]
        and (instrument is None or instrument_code(ids[position]) in set(instrument.upper()))
        and seismic in (None, is_seismic(ids[position]))
    ]


def select(
    records: Sequence[Record],
    channels: Channels | None = None,
    *,
    network: Codes = None,
    station: Codes = None,
    location: Codes = None,
    channel: Codes = None,
    component: Codes = None,
    within: tuple[float, float, float] | None = None,
) -> list[Record]:
    """Keep the channels that meet every condition, in the order that they have.

    If none does, there is a warning. `find` asks without one.

    Parameters
    ----------
    channels : optional
        Ids, patterns, positions or a mask, as for `find`.
    network, station, location, channel : str or list of str, optional
        Codes, with ``?``, ``*`` and ``[ZNE]`` as in file names. "" or "--" is the blank location.
    component : str or list of str, optional
        The last letter of the channel code: "Z", or "NE" for either.
    within : (float, float, float), optional
        A latitude and a longitude in degrees, and the greatest distance from there in km.
        Channels without a position are left out, with a warning.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZNE")
    >>> S.seis.select("*[NE]").ids
    ['UW.SEP..EHN', 'UW.SEP..EHE']
    >>> S.seis.select(station="S*", component="Z").ids
    ['UW.SEP..EHZ']
    """
    is_windows = is_alone(records) and {"lag", "channel"} <= set(records[0].dims)
    is_windows = is_windows and "id" in records[0].coords
    ids = _window_ids(records[0]) if is_windows else ids_of(records)
    positions = list(range(len(ids))) if channels is None else _positions(ids, channels)
    codes = {"network": network, "station": station, "location": location, "channel": channel}
    codes["component"] = component
    conditions = []
    for name, wanted in codes.items():
        if wanted is not None:
            positions = _with_code(ids, positions, name, wanted)
            conditions.append(f"{name}={wanted!r}")
    if within is not None and is_windows:
        raise SeisValueError("Waveforms along lag have no positions. Select before making them.")
    if within is not None:
        positions = _within(records, positions, within)
        conditions.append(f"within={within!r}")
    result = [_slots(records[0], ids, positions)] if is_windows else take(records, positions)
    if ids and not positions:
        if isinstance(channels, str | re.Pattern | slice):
            conditions.insert(0, repr(channels))
        asked = ", ".join(conditions) or "the choice"
        warn(f"Nothing was selected: no channel matches {asked}. The ids are: {listed(ids)}.")
    return result


def drop(records: Sequence[Record], channels: Channels) -> list[Record]:
    """Leave out some channels. `channels` is as for `find`, and need not match any.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZNE")
    >>> S.seis.drop("*[NE]").ids
    ['UW.SEP..EHZ']
    """
    ids = ids_of(records)
    return take(records, sorted(set(range(len(ids))).difference(_positions(ids, channels))))


def pull(records: Sequence[Record], channel: int | str) -> tuple[Record, list[Record]]:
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
    position, *others = some_positions(records, channel)
    ids = ids_of(records)
    id = ids[position]
    twins = sum(ids[other] == id for other in others)
    if twins:
        warn(
            f"{twins + 1} channels have the id {id!r}, and pull gives only the first. "
            f"Use .seis.select({id!r}) to get them all."
        )
    return channels_of(take(records, [position]))[0], drop(records, position)


def sort(records: Sequence[Record]) -> list[Record]:
    """Order the channels by id, then by rate and start, as ``+`` does.

    Examples
    --------
    >>> sx.SeisData(sx.channel(id=f"UW.SEP..EH{code}") for code in "ZE").seis.sort().ids
    ['UW.SEP..EHE', 'UW.SEP..EHZ']
    """
    ids = ids_of(records)
    if is_array(records):
        return take(records, sorted(range(len(ids)), key=ids.__getitem__))
    return take(records, in_order(channels_of(records)))


def prune(records: Sequence[Record]) -> list[Record]:
    """Leave out the channels that have no samples.

    Examples
    --------
    >>> sx.SeisData([sx.channel(id="XX.A..HHZ"), sx.channel([1], fs=1)]).seis.prune().ids
    ['']
    """
    if is_array(records):
        return list(records) if records[0].size else take(records, [])
    return [record for record in records if record.size]


def drop_duplicates(records: Sequence[Record]) -> list[Record]:
    """Leave out empty channels, and those equal to an earlier one. Nothing is merged.

    Channels are equal as for ``==``. Lazy channels that agree in everything else, but come from
    different files or steps, are read now to compare their samples.

    Examples
    --------
    >>> da = sx.channel([1, 2], id="XX.A..HHZ", fs=1)
    >>> len(sx.SeisData([da, da, da.seis.demean()]).seis.drop_duplicates())
    2
    """
    records = prune(records)
    ids = ids_of(records)
    if len(set(ids)) == len(ids):
        return records
    distinct: dict[tuple[str, int], list[Record]] = {}
    kept = []
    for position, record in enumerate(channels_of(records)):
        earlier = distinct.setdefault((ids[position], record.size), [])
        if not any(same_channel(record, other) for other in earlier):
            earlier.append(record)
            kept.append(position)
    return take(records, kept)


def append(records: Sequence[Record], *others: AnyContainer) -> list[Record]:
    """Give the channels followed by those of `others`. Unlike ``+``, it neither sorts nor prunes.

    Channels for a nodal array must have its times. They are numbered on from its last.

    Examples
    --------
    >>> sx.SeisData([sx.channel(id="XX.B..HHZ")]).seis.append(sx.channel(id="XX.A..HHZ")).ids
    ['XX.B..HHZ', 'XX.A..HHZ']
    """
    added = [unwrap(other) for other in others]
    if not is_array(records):
        return [channel for own in (records, *added) for channel in whole_channels(own)]
    joined = join_arrays([records[0], *map(as_array, added)])
    labels = joined.coords["channel"].values.copy()
    count = records[0].width
    if labels.dtype.kind in "iu":
        labels[count:] = labels[:count].max(initial=-1) + 1 + np.arange(len(labels) - count)
    return [with_fields(joined, channel=labels)]


def is_array(records: Sequence[Record]) -> bool:
    """Tell one nodal array, whose channels are chosen along its dimension, from anything else."""
    return len(records) == 1 and records[0].is_nodal


def as_array(records: Sequence[Record]) -> Record:
    """Give one nodal array as it is, and channels aligned into one."""
    return records[0] if is_array(records) else stack_channels(whole_channels(records))


def ids_of(records: Sequence[Record]) -> list[str]:
    """Give the id of each channel. Their order is what a channel's position counts."""
    if is_array(records):
        record = records[0]
        if "id" not in record.coords:
            record = as_nodal(Record.of(record.outline().drop_attrs()))
        return [str(id) for id in np.broadcast_to(field(record, "id"), record.width).tolist()]
    for record in records:
        if record.ndim != 1:
            raise SeisTypeError(
                f"Cannot tell the channels of {record.label}, on {record.dims}. Ask a DataArray "
                "of one or two dimensions, or a collection of 1-D ones."
            )
    return [record.id for record in records]


def take(records: Sequence[Record], positions: Sequence[int]) -> list[Record]:
    """Give the channels at `positions`."""
    if not is_array(records):
        return [records[position] for position in positions]
    if len(positions) and np.all(np.diff(positions) == 1):  # a slice copies nothing
        return [records[0].columns(slice(positions[0], positions[-1] + 1))]
    return [records[0].columns(np.array(positions, int))]


def put_back(
    records: Sequence[Record], positions: list[int], results: Sequence[Record], operation: str
) -> list[Record]:
    """Put what an operation made of the channels at `positions` among the other channels."""
    ids = ids_of(records)
    if len(positions) == len(ids):
        return list(results)
    others = sorted(set(range(len(ids))).difference(positions))
    places = [*_places(ids, positions, ids_of(results)), *others]
    order = np.argsort(places, kind="stable").tolist()
    if not is_array(records):
        origins = [records[place].origin if place < len(ids) else None for place in places]
        every = [*results, *take(records, others)]
        return [every[number].with_origin(origins[number]) for number in order]
    before = list(records[0].attrs.get("notes", ()))
    after = list(results[0].attrs.get("notes", ()))
    if before and not after:
        raise SeisValueError(
            "The channels of a nodal array share their notes. Clear them for all, or start from "
            "sx.SeisData(array)."
        )
    (joined,) = take([join_arrays([*results, *take(records, others)])], order)
    if after == before:
        return [joined]
    scope = f"{operation} treated {len(positions)} of {len(ids)} channels"
    return [finish(joined, None, step_note(call_text("only", channels=positions), scope))]


def _places(ids: list[str], chosen: list[int], made: list[str]) -> list[int]:
    """Give each result the position of the chosen channel that it came from, or a new one."""
    if len(made) == len(chosen) and sorted(made) != sorted(ids[place] for place in chosen):
        return chosen  # they were renamed
    free: dict[str, deque[int]] = {}
    for place in chosen:
        free.setdefault(ids[place], deque()).append(place)
    return [free[id].popleft() if free.get(id) else len(ids) for id in made]


def some_positions(records: Sequence[Record], channels: Channels) -> list[int]:
    """Give the positions of `channels`, of which there must be one at least."""
    ids = ids_of(records)
    positions = _positions(ids, channels)
    if not positions and isinstance(channels, str | re.Pattern):
        shown = ", ".join(ids[:5]) + ", ..." * (len(ids) > 5)
        raise SeisKeyError(f"No channel matches {channels!r}. The ids are: {shown or 'none'}.")
    if not positions:
        name = records[0].label if is_alone(records) else "the collection"
        raise SeisKeyError(f"No channel of {name} is chosen by {channels!r}.")
    return positions


def _window_ids(record: Record) -> list[str]:
    """List the ids in waveforms along lag: by channel, or each once if windows differ in them."""
    ids = record.coords["id"].values
    return ids.tolist() if ids.ndim == 1 else sorted(set(ids.ravel().tolist()) - {""})


def _slots(record: Record, ids: list[str], positions: list[int]) -> Record:
    """Keep the windows and the channels that hold the ids at `positions`."""
    da = record.array()
    if da["id"].ndim == 1:
        return Record.of(da.isel({da["id"].dims[0]: positions}), origin=record.origin)
    is_chosen = da["id"].isin([ids[position] for position in positions])
    rows, columns = map(str, is_chosen.dims)
    kept = da.isel({rows: is_chosen.any(columns).values, columns: is_chosen.any(rows).values})
    if not kept["id"].isin(["", *(ids[position] for position in positions)]).all():
        raise SeisValueError(
            "The chosen ids lie in different channels of different windows. Choose by component "
            "or station, or give cut those ids."
        )
    return Record.of(kept, origin=record.origin)


def _with_code(ids: list[str], positions: list[int], name: str, wanted: object) -> list[int]:
    """Keep the positions whose code of this `name` matches a pattern."""
    given = wanted.split(",") if isinstance(wanted, str) else wanted
    patterns = list(given) if isinstance(given, Iterable) else [given]
    expressions = []
    for pattern in patterns:
        if not isinstance(pattern, str):
            raise SeisTypeError(f"{name} is a code or a list of codes, as text; not {pattern!r}.")
        pattern = "" if pattern == "--" else pattern.strip()
        if name == "component":
            pattern = f"*[{pattern}]" if pattern.isalnum() else f"*{pattern}"
        expressions.append(fnmatch.translate(pattern))
    expression = re.compile("|".join(expressions) or "(?!)")
    place = {"network": 0, "station": 1, "location": 2}.get(name, 3)
    kept = []
    for position in positions:
        codes = split_id(ids[position])
        if codes is not None and expression.match(codes[place]):
            kept.append(position)
    return kept


def _within(records: Sequence[Record], positions: list[int], circle: object) -> list[int]:
    """Keep the positions of the channels in a circle."""
    if not isinstance(circle, tuple | list | np.ndarray) or len(circle) != 3:
        raise SeisValueError(f"within is (latitude, longitude, km), not {circle!r}.")
    lat, lon, radius = circle
    check_number("The latitude of within", lat, -90, 90)
    check_number("The longitude of within", lon, -360, 360)
    check_number("The radius of within (km)", radius, 0)
    points = lat_lon(records)[positions]
    is_unplaced = np.isnan(points).any(axis=1)
    if is_unplaced.any():
        ids = np.array(ids_of(records))[positions][is_unplaced].tolist()
        warn(f"select left out channels without a position: {listed(ids)}. Use sx.attach_meta.")
    is_near = gcdist((lat, lon), points).km <= radius
    return np.array(positions, int)[is_near].tolist()


def lat_lon(records: Sequence[Record]) -> np.ndarray:
    """Give a row with the latitude and the longitude of each channel; NaN if it has none."""
    rows = [np.empty((0, 2))]
    for record in records:
        if "lat" in record.coords and "lon" in record.coords:
            points = np.c_[field(record, "lat"), field(record, "lon")].astype(float)
        else:
            places = field(record, "loc")
            pairs = [(getattr(loc, "lat", None), getattr(loc, "lon", None)) for loc in places]
            points = np.array(pairs, float)
        rows.append(np.broadcast_to(points, (record.width, 2)))
    return np.concatenate(rows)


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
        wanted = set(ids_of(unwrap(key)))
        return [position for position, id in enumerate(ids) if id in wanted]
    if isinstance(key, bool) or not isinstance(key, int | np.integer):
        raise SeisTypeError(
            f"Choose channels by id, pattern, position or mask, not by a {type(key).__name__}."
        )
    if not -len(ids) <= key < len(ids):
        raise SeisIndexError(f"There is no channel {key} among {len(ids)}.")
    return [int(key) % len(ids)]


def _is_recording(key: object) -> bool:
    """Tell a channel or a nodal array from a mask or a list of ids that xarray holds."""
    return isinstance(key, xr.DataArray) and any(key[dim].dtype.kind == "M" for dim in key.dims)
