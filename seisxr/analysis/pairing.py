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
from seisxr.analysis.paths import Paths, Places
from seisxr.chunked.pieces import Integers, spread
from seisxr.chunked.plan import Plan
from seisxr.model.containers import is_alone
from seisxr.model.errors import SeisIndexError, SeisKeyError, SeisTypeError, SeisValueError
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import check_number
from seisxr.processing.select import ids_of

Key: TypeAlias = int | str


class Pairing(NamedTuple):
    """Arrays, and pairs of their channels, which are counted through all the arrays."""

    arrays: list[Record]
    first: Integers
    second: Integers
    dim: Any  # that lists the pairs; None for one channel against another
    coords: dict[Any, Any]
    paths: Paths | None = None

    def widths(self) -> list[int]:
        """Count the channels of each array."""
        return [record.width for record in self.arrays]

    def owners(self) -> Integers:
        """Give the array that holds each channel."""
        return np.arange(len(self.arrays)).repeat(self.widths())


class Windows(NamedTuple):
    """Samples, and for each of their windows: its number, its first sample, and by what part of
    a sample that is late. The channels of one sensor come with the matrix that turns them."""

    samples: Plan
    rows: Integers
    positions: Integers
    late: np.ndarray
    to_zne: np.ndarray | None = None

    def among(self, shared: Integers) -> Windows:
        """Keep the windows in `shared`, and number them by their places there."""
        kept = np.isin(self.rows, shared)
        rows = shared.searchsorted(self.rows[kept])
        return self._replace(rows=rows, positions=self.positions[kept], late=self.late[kept])


class Grid(NamedTuple):
    """Windows at regular times from `origin` (ns). They start anew with each `cycle`, if any."""

    origin: int
    period: Fraction  # ns
    framing: Framing
    cycle: int = 0  # samples, such as those of a day

    @property
    def in_cycle(self) -> int:
        """The windows that fit a cycle."""
        size, step = self.framing
        return (self.cycle - size) // step + 1 if self.cycle else 1

    def windows_in(self, record: Record) -> Windows:
        """Give the windows that one segment fills."""
        timeline = labels.needed_timeline(record, "correlate")
        size, step = self.framing
        cycle = self.cycle or step
        count = self.in_cycle
        exact = [(start - self.origin) / self.period for start in timeline.starts.tolist()]
        nearest = [math.floor(place + Fraction(1, 2)) for place in exact]
        late = np.array([float(a - b) for a, b in zip(exact, nearest, strict=True)])
        begins = np.array(nearest, np.int64)

        def starting_before(places: Integers) -> Integers:
            cycles, rest = np.divmod(np.maximum(places, 0), cycle)
            return cycles * count + np.minimum(-(-rest // step), count)

        first = starting_before(begins)
        counts = np.maximum(starting_before(begins + timeline.sizes - size + 1) - first, 0)
        numbers = spread(first, counts)
        offsets = numbers // count * cycle + numbers % count * step
        positions = offsets + (timeline.bounds[:-1] - begins).repeat(counts)
        return Windows(record.samples, numbers, positions, late.repeat(counts))


def pair_up(
    records: Sequence[Record],
    reference: Key | xr.DataArray | None,
    pairs: object,
    max_distance: float | None,
) -> Pairing:
    """Pair each channel with `reference`; or give the `pairs` asked for; or else all pairs."""
    if reference is not None and pairs is not None:
        raise SeisValueError("Give either a reference or pairs to correlate, not both.")
    data = records[0] if is_alone(records) else None
    arrays = channels_of(records) if data is None else [data]
    ids = ids_of(arrays)
    if pairs is not None:
        pairing = _listing(data, arrays, ids, *_positions(ids, pairs).T)
    else:
        usable = np.array(
            range(len(ids)) if data else labels.regular_only(arrays, "correlate"), int
        )
        if reference is not None:
            pairing = _against(data, arrays, ids, usable, reference)
        elif len(usable) < 2:
            raise SeisValueError(
                "One channel makes no pair. Give another as the reference, as in "
                "a.seis.correlate(b, max_lag=10); a itself gives the autocorrelation."
            )
        else:
            pairing = _listing(
                data, arrays, ids, *usable[np.array(np.triu_indices(len(usable), 1))]
            )
    return _without_unused(_with_paths(pairing, max_distance))


def _listing(
    data: Record | None, arrays: list[Record], ids: list[str], first: Integers, second: Integers
) -> Pairing:
    names = np.array(ids)
    coords = {"source": names[first], "receiver": names[second]}
    coords |= {"source_channel": first, "receiver_channel": second}
    distance = _distances(data)
    if distance is not None:
        coords["offset"] = distance.values[second] - distance.values[first]
    variables = {key: xr.Variable("pair", values) for key, values in coords.items()}
    if distance is not None:
        variables["offset"].attrs = dict(distance.attrs)
    return Pairing(arrays, first, second, "pair", variables)


def _with_paths(pairing: Pairing, max_distance: float | None) -> Pairing:
    """Add distances and directions, and leave out the pairs that are too far apart."""
    places = Places.of(pairing.arrays)
    paths = places.paths(pairing.first, pairing.second)
    found = {"distance": paths.distance, "azimuth": paths.azimuth}
    found["back_azimuth"] = paths.back_azimuth
    is_apart = paths.distance > 0
    if is_apart.any() and np.isnan(paths.azimuth[is_apart]).all():  # along a fibre
        found = {"distance": paths.distance}
    for end, numbers in (("source", pairing.first), ("receiver", pairing.second)):
        found[f"{end}_lat"], found[f"{end}_lon"] = places.geographic[numbers].T
    coords = dict(pairing.coords)
    for name, values in found.items():
        if name not in coords and np.isfinite(values).any():
            units = {"units": "km" if name == "distance" else "degrees"}
            variable = xr.Variable(pairing.dim or "pair", values, units)
            coords[name] = variable if pairing.dim else variable[0]
    pairing = pairing._replace(coords=coords, paths=paths)
    if max_distance is None:
        return pairing
    check_number("max_distance (km)", max_distance, 0)
    require_places(pairing, paths.distance, "max_distance")
    near = paths.distance <= max_distance
    if not near.any():
        raise SeisValueError(
            f"No pair lies within {max_distance:g} km: the nearest is "
            f"{paths.distance.min():.4g} km apart. Raise max_distance."
        )
    for name, variable in coords.items():
        coords[name] = variable.isel({pairing.dim: near}, missing_dims="ignore")
    paths = Paths(*(values[near] for values in paths))
    return pairing._replace(first=pairing.first[near], second=pairing.second[near], paths=paths)


def require_places(pairing: Pairing, measures: np.ndarray, purpose: str) -> None:
    """Refuse pairs whose distance or azimuth is not known."""
    unknown = np.isnan(measures)
    if not unknown.any():
        return
    ends = np.union1d(pairing.first[unknown], pairing.second[unknown])
    unplaced = ends[~Places.of(pairing.arrays).is_known[ends]]
    owners = pairing.owners()[unplaced if len(unplaced) else ends]
    raise SeisValueError(
        f"{purpose} needs the positions of {listed(pairing.arrays[n].label for n in owners)}, as "
        "latitude and longitude or on one grid. Call sx.attach_meta first."
    )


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
    data: Record | None, arrays: list[Record], ids: list[str], usable: Integers, reference: object
) -> Pairing:
    coords: dict[Any, Any]
    if data is not None:
        dim = data.channel_dim if data.is_nodal else None
        coords = labels.timeless_coords(data)
    else:
        dim = "channel"
        coords = {dim: xr.Variable(dim, usable), "id": xr.Variable(dim, np.array(ids)[usable])}
    distance = _distances(data)
    source = len(ids)
    if isinstance(reference, xr.DataArray):
        if reference.ndim != 1:
            raise SeisValueError(f"The reference is one channel, not an array on {reference.dims}.")
        own = {key: reference[key].values for key in ("id", "distance") if key in reference.coords}
        name = str(own.get("id", Record.of(reference).id))
        here = own.get("distance")
        arrays = [*arrays, Record.of(reference)]
    else:
        source = _position(ids, reference)
        name = ids[source]
        here = None if distance is None else distance.values[source]
    coords["source"] = xr.Variable((), name)
    if distance is not None and here is not None:
        coords["offset"] = distance.copy(data=distance.values - here)
    return Pairing(arrays, np.full(len(usable), source), usable, dim, coords)


def _without_unused(pairing: Pairing) -> Pairing:
    """Leave out the channels that are in no pair, so that they are never read."""
    used, numbers = np.unique(np.r_[pairing.first, pairing.second], return_inverse=True)
    bounds = np.cumsum([0, *pairing.widths()])
    arrays = []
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


def _positions(ids: list[str], pairs: object) -> Integers:
    rows = list(pairs) if isinstance(pairs, Iterable) else []
    if not rows or not all(map(_is_pair, rows)):
        raise SeisTypeError("pairs is a list of (source, receiver), each an id or a position.")
    known = {key: _position(ids, key) for key in {key for row in rows for key in row}}
    return np.array([[known[key] for key in row] for row in rows])


def _is_pair(row: Any) -> bool:
    if isinstance(row, tuple) and len(row) == 2 and isinstance(row[0], int | str):
        return isinstance(row[1], int | str | np.generic)  # np.shape is slow for a million
    return not isinstance(row, str) and np.shape(row) == (2,)


def _position(ids: list[str], key: object) -> int:
    if isinstance(key, str):
        count = ids.count(key)
        if count != 1:
            remedy = "Call .seis.merge first" if count else f"The ids are: {listed(ids)}"
            raise SeisKeyError(f"{count} channels have the id {key!r}. {remedy}.")
        return ids.index(key)
    if isinstance(key, bool) or not isinstance(key, int | np.integer):
        raise SeisTypeError(f"Name a channel by its id or its position, not by {key!r}.")
    if not -len(ids) <= key < len(ids):
        raise SeisIndexError(f"There is no channel {key} among {len(ids)}.")
    return int(key) % len(ids)
