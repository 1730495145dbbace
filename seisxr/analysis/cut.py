"""Cutting many windows of one length, around picks or any other times."""

from __future__ import annotations

import datetime as dt
import math
import numbers
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import xarray as xr

from seisxr.analysis.anchors import NO_TIME, Anchors, Instants, event_times, is_name, slots_of
from seisxr.chunked.gathering import gathered
from seisxr.chunked.joining import end_to_end
from seisxr.chunked.pieces import Integers, make_pieces, spread
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.events.geometry import KM_PER_DEGREE, gcdist, is_located
from seisxr.model.fields import distinct, field
from seisxr.model.nodal import as_nodal, channels_of
from seisxr.model.notes import call_text, step_note, with_notes
from seisxr.model.record import Record
from seisxr.model.time.syntax import DAY, SECOND, from_seconds, parse_limits
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import float_dtype, refuse_lags
from seisxr.processing.polarity import signed_gains
from seisxr.processing.polynomials import apply_polynomials
from seisxr.processing.select import is_array
from seisxr.processing.windows import Duration

_FURTHEST = 366 * DAY  # from a time to an end of its window


class Reach(NamedTuple):
    """How far a window reaches from its time, in ns."""

    before: int
    after: int

    @classmethod
    def of(cls, before: Duration, after: Duration) -> Reach:
        """Check the arguments."""
        reach = cls(_nanoseconds("before", before), _nanoseconds("after", after))
        if reach.before + reach.after <= 0:
            raise SeisValueError(
                f"A window from {before} before a time to {after} after it is empty. Both count "
                "away from the time: before=2, after=8 is ten seconds."
            )
        return reach

    def lags(self, rate: Fraction) -> range:
        """Give the samples of a window, counted from the one at its time."""
        slack = Fraction(1, 2)  # durations were rounded to nanoseconds
        first = math.ceil((-self.before - slack) * rate / SECOND)
        return range(first, math.ceil((self.after - slack) * rate / SECOND))


def cut(data: AnyContainer, times: Instants, before: Duration, after: Duration) -> xr.DataArray:
    """Cut a window around each of many times, into one array. Lazy data reads only those samples.

    Nothing is interpolated: lag 0 is the sample nearest to the time. The channels must have
    one rate.

    Parameters
    ----------
    times : instants, a table, "origin" or a phase
        Instants cut every channel. A table has a column ``time``, and perhaps ``id``: a pattern
        such as "UW.SEP" or "UW.SEP..EH?" for the channels of that window. Its other columns
        become coordinates. On an event, "origin" or a phase such as "P" gives one window, in
        which each channel lies around its own pick, or else that of its station.
    before, after : float or timedelta
        Seconds. A window runs from ``-before`` up to, but not including, `after`.

    Returns
    -------
    xarray.DataArray
        On ``window``, ``channel`` and ``lag`` (s), with NaN where there is no data. The samples
        are as they were: divided by the coordinate ``gain``, they are in ``units``. A sample was
        taken at ``time + lag + delay``, where ``delay`` (s) is at most half a period. ``id`` and
        ``gain`` also lie along ``window`` if windows differ in them. On an event, each channel
        has its ``distance`` (km) and ``back_azimuth`` (degrees).

    See Also
    --------
    stack, window, seisxr.Archive.cut

    Examples
    --------
    >>> da = sx.channel(np.arange(10), id="XX.A..LHZ", fs=1, start="2024-03-01")
    >>> windows = da.seis.cut(["2024-03-01T00:00:04", "2024-03-01T00:00:09"], before=1, after=2)
    >>> windows.lag.values, windows.values[:, 0]
    (array([-1.,  0.,  1.]), array([[ 3.,  4.,  5.], [ 8.,  9., nan]], dtype=float32))
    """
    event = data if isinstance(data, SeisEvent) else None
    anchors = str(times) if is_name(times) else Anchors.of(times)
    return cut_records(unwrap(data), anchors, Reach.of(before, after), event)


def cut_records(
    records: Sequence[Record], anchors: Anchors | str, reach: Reach, event: SeisEvent | None = None
) -> xr.DataArray:
    """Do `cut`, given checked arguments."""
    patterns = None if isinstance(anchors, str) else anchors.patterns
    sources = _sources(records, whole_array=patterns is None)
    channels = _same_channels(sources)
    ids = [sources[own[0]].id for own in channels]
    if isinstance(anchors, str):
        times = event_times(event, anchors, ids)[None]
        unpicked = [id for id, time in zip(ids, times[0], strict=True) if time == NO_TIME]
        if unpicked:
            warn(f"There is no {anchors} pick for {listed(unpicked)}, so their windows are NaN.")
    else:
        times = anchors.times[:, None]
    if patterns is None:
        layout = np.tile(np.arange(len(channels)), (len(times), 1))
    else:
        layout = slots_of(patterns, ids)
    cell_times = np.broadcast_to(times, layout.shape).ravel()

    pieces = _pieces(sources, channels, layout.ravel(), cell_times, reach)
    pieces = _without_conflicts(pieces, sources)
    used = [sources[number] for number in np.unique(pieces["source"]).tolist()]
    if not used and layout.size:
        warn("No sample lies in any window, so all are NaN. Check the times.")
    rate = _one_rate(used or sources[:1])
    lags = reach.lags(rate)
    if not lags:
        raise SeisValueError(f"The windows are shorter than a sample at {float(rate):g} Hz.")
    values = _samples(used or sources[:1], pieces, layout.shape, len(lags))

    # Each cell is described by its longest piece, or else by its channel.
    owners = np.array([*(own[0] for own in channels), -1])[layout.ravel()]
    delays = np.full(layout.size, np.nan)
    longest = pieces[_longest(pieces)]
    owners[longest["cell"]] = longest["source"]
    delays[longest["cell"]] = longest["delay"]
    if sources[0].is_nodal:
        coords = _array_coords(sources[0])
        coords["delay"] = xr.Variable("window", delays, {"units": "s"})
    else:
        coords = _channel_coords(sources, owners.reshape(layout.shape), patterns is None, event)
        by_cell = delays.reshape(layout.shape)
        coords["delay"] = xr.Variable(("window", "channel"), by_cell, {"units": "s"})
    coords["lag"] = xr.Variable("lag", np.array(lags) / float(rate), {"units": "s"})
    coords["window"] = xr.Variable("window", np.arange(len(times)))
    if isinstance(anchors, str) and anchors != "origin":
        coords["time"] = xr.Variable(("window", "channel"), times.astype("M8[ns]"))
    else:
        coords["time"] = xr.Variable("window", times[:, 0].astype("M8[ns]"))

    named = anchors if isinstance(anchors, str) else f"<{len(times)} times>"
    call = call_text("cut", named, reach.before / SECOND, reach.after / SECOND)
    notes = (used or sources)[0].attrs.get("notes", ())
    attrs = with_notes({"notes": notes}, step_note(call, f"{len(times)} windows"))
    # A channel without data in any window, or without metadata for that reason, has no say.
    units = {own or "" for record in used or sources for own in distinct(record, "units")}
    if len(units) <= 1:
        attrs["units"] = units.pop() if units else ""
        del coords["units"]
    if not isinstance(anchors, str):
        for name, column in anchors.columns.items():
            if name not in coords and name not in ("units", "fs", "resp"):
                coords[name] = xr.Variable("window", column)
    windows = xr.DataArray(values, coords, ("window", "channel", "lag"), attrs=attrs)
    windows.name = None  # xarray took that of the dask array
    return windows


def pieces_around(timeline: Timeline, times: Integers, reach: Reach) -> np.ndarray:
    """Find the samples of the windows around `times`: a piece for each segment in each.

    It has the ``n_src`` samples from ``src``, at ``dst`` in the window of the time at ``cell``.
    """
    lags = reach.lags(timeline.rate)
    period = float(timeline.period)
    margin = math.ceil(period)
    order = timeline.starts.argsort(kind="stable")
    covered = np.maximum.accumulate(timeline.ends[order])
    low = covered.searchsorted(times - reach.before - margin)
    high = timeline.starts[order].searchsorted(times + reach.after + margin, "right")
    counts = np.maximum(high - low, 0)
    cells = np.arange(len(times)).repeat(counts)
    segments = order[spread(low, counts)]
    # A float is nanoseconds off in a long segment. The exact time of its guess settles it.
    guess = np.rint((times[cells] - timeline.starts[segments]) / period).astype(np.int64)
    errors = (times[cells] - timeline.times(segments, guess)) / period
    nearest = guess + np.floor(errors + 0.5).astype(np.int64)
    first = np.maximum(nearest + lags.start, 0)
    stop = np.minimum(nearest + lags.stop, timeline.sizes[segments])
    pieces = make_pieces(
        src=timeline.bounds[segments] + first,
        n_src=stop - first,
        dst=first - nearest - lags.start,
        cell=cells,
        source=0,
        delay=(timeline.times(segments, nearest) - times[cells]) / SECOND,
    )
    return pieces[stop > first]


def _nanoseconds(name: str, value: Duration) -> int:
    if isinstance(value, dt.timedelta | np.timedelta64):
        length = parse_limits(None, value).last or 0
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        length = from_seconds(float(value))
    else:
        raise SeisTypeError(f"{name} is seconds or a timedelta, not {value!r}.")
    if abs(length) > _FURTHEST:
        raise SeisValueError(f"{name} is over a year: {value!r}. It counts seconds.")
    return length


def _sources(records: Sequence[Record], *, whole_array: bool) -> list[Record]:
    """Give one nodal array, or the regular channels. Those that only hold picks are no loss."""
    for record in records:
        refuse_lags(record, "cut")
    every = [as_nodal(records[0])] if whole_array and is_array(records) else channels_of(records)
    sources = [record for record in every if record.timeline is not None]
    sources = [apply_polynomials(record, "cut") for record in sources]  # windows keep no response
    if not sources:
        raise SeisValueError("Cannot cut windows: no channel has regular samples.")
    irregular = [record.label for record in every if record.timeline is None and record.size]
    if irregular:
        warn(f"cut left out what is not regularly sampled: {listed(irregular)}.")
    return sources


def _timeline(record: Record) -> Timeline:
    assert record.timeline is not None
    return record.timeline


def _same_channels(sources: Sequence[Record]) -> list[list[int]]:
    """Group the sources that have one id and follow each other, as its epochs do."""
    channels: list[list[int]] = []
    latest: dict[str, list[int]] = {}
    for number, record in enumerate(sources):
        earlier = latest.get(record.id) if record.id else None
        if earlier is None or any(_coincide(record, sources[other]) for other in earlier):
            earlier = []
            latest[record.id] = earlier
            channels.append(earlier)
        earlier.append(number)
    return channels


def _coincide(first: Record, second: Record) -> bool:
    """Tell two versions of one recording from two parts, which may overlap a little."""
    if not (first.size and second.size):
        return False
    middles = []
    for ours, theirs in ((first, second), (second, first)):
        middle = _timeline(ours).labels(np.array([ours.size // 2]))
        other = _timeline(theirs)
        middles.append(((other.starts <= middle) & (middle <= other.ends)).any())
    return all(middles)


def _pieces(
    sources: Sequence[Record],
    channels: list[list[int]],
    layout: Integers,
    times: Integers,
    reach: Reach,
) -> np.ndarray:
    """Find the pieces of every cell: a slot of a window, with its channel in `layout`."""
    order = layout.argsort(kind="stable")
    heads = layout[order].searchsorted(np.arange(len(channels) + 1))
    found = []
    for channel, numbers_of_sources in enumerate(channels):
        cells = order[heads[channel] : heads[channel + 1]]
        cells = cells[times[cells] != NO_TIME]
        for number in numbers_of_sources:
            own = pieces_around(_timeline(sources[number]), times[cells], reach)
            own["cell"] = cells[own["cell"]]
            own["source"] = number
            found.append(own)
    return np.concatenate(found)


def _longest(pieces: np.ndarray) -> Integers:
    """Give the position of the longest piece of each cell that has any."""
    order = np.lexsort((-pieces["n_src"], pieces["cell"]))
    return order[np.diff(pieces["cell"][order], prepend=-1) != 0]


def _without_conflicts(pieces: np.ndarray, sources: Sequence[Record]) -> np.ndarray:
    """Leave each cell with one calibration. Order its pieces so that the earliest wins."""
    known: dict[Hashable, int] = {}
    kinds = []
    for record in sources:
        key = tuple(record.attrs.get(name) for name in ("gain", "units", "resp"))
        kinds.append(known.setdefault(key, len(known)))
    own = np.array(kinds)[pieces["source"]]
    longest = _longest(pieces)
    is_foreign = own != own[longest][pieces["cell"][longest].searchsorted(pieces["cell"])]
    if is_foreign.any():
        warn(
            f"The gain, units or response of {_names(sources, pieces[is_foreign])} change within a "
            "window. Its shorter part is NaN. Call .seis.remove_resp before cut to keep both."
        )
        pieces = pieces[~is_foreign]
    pieces = pieces[np.lexsort((pieces["dst"], pieces["cell"]))]
    is_same_cell = pieces["cell"][1:] == pieces["cell"][:-1]
    overlaps = is_same_cell & (pieces["dst"][1:] < (pieces["dst"] + pieces["n_src"])[:-1])
    if overlaps.any():
        warn(
            f"Segments of {_names(sources, pieces[1:][overlaps])} overlap in a window, and cut "
            "took the earlier. Call .seis.merge first to choose otherwise."
        )
    return pieces[::-1]


def _names(sources: Sequence[Record], pieces: np.ndarray) -> str:
    return listed(dict.fromkeys(sources[number].label for number in np.unique(pieces["source"])))


def _one_rate(sources: Sequence[Record]) -> Fraction:
    examples = {_timeline(record).rate: record.label for record in sources}
    if len(examples) > 1:
        found = listed(f"{label} at {float(rate):.10g} Hz" for rate, label in examples.items())
        raise SeisValueError(
            f"Cannot cut {found} into one array. Choose the channels of one rate, or call "
            ".seis.resample(fs).seis.cut(...), which stays lazy on what an archive opens."
        )
    return next(iter(examples))


def _samples(
    used: Sequence[Record], pieces: np.ndarray, cells: tuple[int, ...], length: int
) -> np.ndarray:
    dtype = np.result_type(*map(float_dtype, used))
    plans = [record.samples for record in used]
    origins = np.cumsum([0, *(plan.size for plan in plans)])
    positions = np.unique(pieces["source"], return_inverse=True)[1]
    windows, slots = np.divmod(pieces["cell"], cells[1])
    table = make_pieces(
        src=pieces["src"] + origins[positions],
        n_src=pieces["n_src"],
        dst=pieces["dst"],
        window=windows,
        slot=slots,
    )
    return gathered(end_to_end(plans), table, (cells[0], cells[1], length), dtype)  # type: ignore[return-value]


def _array_coords(record: Record) -> dict[Hashable, xr.Variable]:
    coords = {}
    for name, column in record.coords.items():
        if column.dims == ("channel",) and (column.dtype.kind != "O" or name == "id"):
            coords[name] = column
    gains = np.broadcast_to(signed_gains(record), record.width)
    units = [own or "" for own in np.broadcast_to(field(record, "units"), record.width)]
    coords["gain"] = xr.Variable("channel", gains.copy())
    coords["units"] = xr.Variable("channel", np.array(units, str))
    return coords


def _channel_coords(
    sources: Sequence[Record], owners: Integers, is_uniform: bool, event: SeisEvent | None
) -> dict[Hashable, xr.Variable]:
    """Describe each cell by its source in `owners`, which is -1 where it has none."""
    columns: dict[str, list[str] | list[float]] = {
        "id": [*(record.id for record in sources), ""],
        "gain": [*(signed_gains(record).item() for record in sources), 1.0],
        "units": [*(record.attrs["units"] or "" for record in sources), ""],
    }
    paths = np.array([*(_path(record, event) for record in sources), (np.nan, np.nan)])
    if event is not None and np.isfinite(paths).any():
        columns["distance"] = (paths[:, 0] * KM_PER_DEGREE).tolist()
        columns["back_azimuth"] = paths[:, 1].tolist()
    tables = {name: np.array(column)[owners] for name, column in columns.items()}
    is_steady = {name: is_uniform and _is_steady(table) for name, table in tables.items()}
    is_steady["gain"] = is_steady["units"] = is_steady["gain"] and is_steady["units"]
    coords: dict[Hashable, xr.Variable] = {}
    coords["channel"] = xr.Variable("channel", np.arange(owners.shape[1]))
    for name, table in tables.items():
        attrs = {"distance": {"units": "km"}, "back_azimuth": {"units": "deg"}}.get(name)
        if is_steady[name]:
            coords[name] = xr.Variable("channel", table[0], attrs)
        else:
            coords[name] = xr.Variable(("window", "channel"), table, attrs)
    return coords


def _is_steady(table: np.ndarray) -> bool:
    if not len(table):
        return False
    first = np.broadcast_to(table[0], table.shape)
    return np.array_equal(table, first, equal_nan=table.dtype.kind == "f")


def _path(record: Record, event: SeisEvent | None) -> tuple[float, float]:
    """Give the distance and the back azimuth in degrees, or NaN."""
    dist = record.attrs.get("dist")
    baz = record.attrs.get("baz")
    loc = record.attrs["loc"]
    if dist is None and event is not None and is_located(event.hdr.loc) and is_located(loc):
        dist, _, baz = gcdist(event.hdr.loc, loc)
    return np.nan if dist is None else dist, np.nan if baz is None else baz
