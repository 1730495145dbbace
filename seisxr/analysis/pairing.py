"""Which channels are correlated with which, and where their common windows lie."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from seisxr.analysis import labels
from seisxr.analysis.framing import Framing
from seisxr.chunked.pieces import Integers, spread
from seisxr.model.containers import is_alone
from seisxr.model.errors import SeisIndexError, SeisKeyError, SeisTypeError, SeisValueError
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.select import ids_of

Key: TypeAlias = int | str


class Pairing(NamedTuple):
    """Arrays, and pairs of their channels, which are counted through all the arrays."""

    arrays: list[Record]
    first: Integers
    second: Integers
    dim: Any  # that lists the pairs; None for one channel against another
    coords: dict[Any, Any]

    def widths(self) -> list[int]:
        """Count the channels of each array."""
        return [record.width for record in self.arrays]

    def owners(self) -> Integers:
        """Give the array that holds each channel."""
        return np.arange(len(self.arrays)).repeat(self.widths())


class Grid(NamedTuple):
    """Windows at regular times: number ``k`` starts ``k * step`` samples after `origin` (ns)."""

    origin: int
    period: Fraction  # ns
    framing: Framing

    def windows_in(self, timeline: Timeline) -> tuple[Integers, Integers, np.ndarray]:
        """Give the windows that one segment fills: their numbers, their first samples, and by
        what part of a sample those are late."""
        size, step = self.framing
        exact = [(start - self.origin) / self.period for start in timeline.starts.tolist()]
        nearest = [math.floor(place + Fraction(1, 2)) for place in exact]
        late = np.array([float(a - b) for a, b in zip(exact, nearest, strict=True)])
        begins = np.array(nearest, np.int64)
        first = np.maximum(-(-begins // step), 0)
        counts = np.maximum((begins + timeline.sizes - size) // step + 1 - first, 0)
        numbers = spread(first, counts)
        positions = numbers * step + (timeline.bounds[:-1] - begins).repeat(counts)
        return numbers, positions, late.repeat(counts)


def pair_up(records: Sequence[Record], reference: Key | xr.DataArray | None, pairs: Any) -> Pairing:
    """Pair each channel with `reference`; or give the `pairs` asked for; or else all pairs."""
    if reference is not None and pairs is not None:
        raise SeisValueError("Give either a reference or pairs to correlate, not both.")
    data = records[0] if is_alone(records) else None
    arrays = channels_of(records) if data is None else [data]
    ids = ids_of(arrays)
    if pairs is not None:
        first, second = _positions(ids, pairs).T
    else:
        usable = range(len(ids)) if data else labels.regular_only(arrays, "correlate")
        if reference is not None:
            return _against(data, arrays, ids, np.array(usable, int), reference)
        if len(usable) < 2:
            raise SeisValueError(
                "One channel makes no pair. Give another as the reference, as in "
                "a.seis.correlate(b, max_lag=10); a itself gives the autocorrelation."
            )
        first, second = np.array(usable)[np.array(np.triu_indices(len(usable), 1))]
    names = np.array(ids)
    coords = {"source": names[first], "receiver": names[second]}
    coords |= {"source_channel": first, "receiver_channel": second}
    if (distance := _distances(data)) is not None:
        coords["offset"] = distance.values[second] - distance.values[first]
    variables = {key: xr.Variable("pair", values) for key, values in coords.items()}
    if distance is not None:
        variables["offset"].attrs = dict(distance.attrs)
    return _without_unused(Pairing(arrays, first, second, "pair", variables))


def checked_timelines(arrays: list[Record]) -> list[Timeline]:
    """Give the segments of arrays that can share windows."""
    timelines = [labels.needed_timeline(record, "correlate") for record in arrays]
    for record, timeline in zip(arrays, timelines, strict=True):
        if timeline.rate != timelines[0].rate:
            raise SeisValueError(
                f"Cannot correlate {arrays[0].label} at {float(timelines[0].rate):.10g} Hz "
                f"with {record.label} at {float(timeline.rate):.10g} Hz. Call .seis.resample first."
            )
        if not timeline.increasing:
            raise SeisValueError(
                f"Cannot correlate {record.label}: it overlaps itself. Call .seis.merge first."
            )
    return timelines


def _against(
    data: Record | None, arrays: list[Record], ids: list[str], usable: Integers, reference: Any
) -> Pairing:
    coords: dict[Any, Any]
    if data is not None:
        dim, coords = data.channel_dim if data.is_nodal else None, labels.timeless_coords(data)
    else:
        dim, coords = "channel", labels.channel_coords([arrays[n] for n in usable], usable.tolist())
    distance, source = _distances(data), len(ids)
    if isinstance(reference, xr.DataArray):
        if reference.ndim != 1:
            raise SeisValueError(f"The reference is one channel, not an array on {reference.dims}.")
        own = {key: reference[key].values for key in ("id", "distance") if key in reference.coords}
        name, here = str(own.get("id", Record.of(reference).id)), own.get("distance")
        arrays = [*arrays, Record.of(reference)]
    else:
        source = _position(ids, reference)
        name, here = ids[source], None if distance is None else distance.values[source]
    coords["source"] = xr.Variable((), name)
    if distance is not None and here is not None:
        coords["offset"] = distance.copy(data=distance.values - here)
    return _without_unused(Pairing(arrays, np.full(len(usable), source), usable, dim, coords))


def _without_unused(pairing: Pairing) -> Pairing:
    """Leave out the channels that are in no pair, so that they are never read."""
    used, numbers = np.unique(np.r_[pairing.first, pairing.second], return_inverse=True)
    bounds, arrays = np.cumsum([0, *pairing.widths()]), []
    for record, (low, high) in zip(pairing.arrays, itertools.pairwise(bounds), strict=True):
        own = used[slice(*used.searchsorted([low, high]))] - low
        if len(own):
            arrays.append(record if len(own) == high - low else record.columns(own))
    first, second = numbers.reshape(2, -1)
    return pairing._replace(arrays=arrays, first=first, second=second)


def _distances(data: Record | None) -> xr.Variable | None:
    if data is None or not data.is_nodal:
        return None
    distance = data.coords.get("distance")
    if distance is None or distance.dims != (data.channel_dim,):
        return None
    return distance.to_base_variable().astype(float)


def _positions(ids: list[str], pairs: Any) -> Integers:
    rows = list(pairs) if isinstance(pairs, Iterable) else []
    if not rows or any(isinstance(row, str) or np.shape(row) != (2,) for row in rows):
        raise SeisTypeError("pairs is a list of (source, receiver), each an id or a position.")
    known = {key: _position(ids, key) for key in {key for row in rows for key in row}}
    return np.array([[known[key] for key in row] for row in rows])


def _position(ids: list[str], key: Any) -> int:
    if isinstance(key, str):
        if (count := ids.count(key)) != 1:
            remedy = "Call .seis.merge first" if count else f"The ids are: {listed(ids)}"
            raise SeisKeyError(f"{count} channels have the id {key!r}. {remedy}.")
        return ids.index(key)
    if isinstance(key, bool) or not isinstance(key, int | np.integer):
        raise SeisTypeError(f"Name a channel by its id or its position, not by {key!r}.")
    if not -len(ids) <= key < len(ids):
        raise SeisIndexError(f"There is no channel {key} among {len(ids)}.")
    return int(key) % len(ids)
