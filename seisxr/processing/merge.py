"""``.seis.merge``: joining the channels that record the same thing, and resolving overlaps."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import numpy as np

from seisxr.chunked.joining import TASK, end_to_end
from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.placing import placed
from seisxr.chunked.plan import Plan
from seisxr.chunked.pointwise import scaled
from seisxr.chunked.samples import computed, window
from seisxr.model import quality
from seisxr.model.channel import Times, rate_of, span_of
from seisxr.model.containers import AnyContainer, is_alone, unwrap
from seisxr.model.datasets import whole_channels
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import with_fields
from seisxr.model.nodal import as_nodal
from seisxr.model.notes import call_text, make_note, step_note
from seisxr.model.quality import Stretch
from seisxr.model.record import Record
from seisxr.model.spans import Span, Spans, joined_spans, rows_of
from seisxr.model.time.timeline import Timeline
from seisxr.model.values import equal_values
from seisxr.model.wording import listed
from seisxr.processing.operation import check_count, finish, float_dtype
from seisxr.processing.select import as_array, is_array

Keep = Literal["mean", "first", "last"]

_MUST_AGREE = ("loc", "resp", "units")
_WANDER = 1e-3  # rates that differ by a larger share are different settings
_PROBE = 1024  # samples at the start of an overlap that decide whether the clock was off
_TOLERANCE = 1e-6  # of the signal's range: room for the rounding of a change of gain


def merge(
    records: Sequence[Record], *others: AnyContainer, max_shift: int = 4, keep: Keep = "mean"
) -> list[Record]:
    """Merge channels that record the same thing, and resolve their overlaps.

    Channels merge if they agree in id, rate, ``loc``, ``resp`` and ``units``; an unset
    field agrees with any. Rates agree if they differ by under 0.1%, and one of them fits every
    sample to half a period. Channels are scaled to the gain of the one that ends last; counts
    without gain, units or response take the gain of the rest, with a warning. Segments are
    sorted, and joined where they meet to within half a sample. Where they overlap, the better
    miniSEED quality wins; then repeated samples are kept once, and `keep` settles the rest.
    Logs are joined, other empty channels go, and the rest are sorted by id.

    Parameters
    ----------
    *others : any container
        More channels to merge in. A nodal array takes arrays of the same channels, gains
        and rate.
    max_shift : int, default 4
        A segment that repeats earlier samples up to this many samples from where its clock
        says is moved there, with a warning. Finding out reads the overlapping samples now,
        even from lazy data. With 0 nothing moves, and only irregular samples that share a
        time are read.
    keep : {"mean", "first", "last"}, default "mean"
        Where overlapping samples differ, average them, or keep those of the piece that starts
        first or last. Pieces that start together count in the order given. Irregular samples
        that share a time and differ all stay with "mean".

    Returns
    -------
    Same type as the input
        The dtype is kept unless samples had to be averaged or scaled. They are then floats
        that hold every count: float64 for 32-bit integers.

    Examples
    --------
    >>> first = sx.channel([1, 2, 3], id="XX.A..HHZ", fs=1)
    >>> second = sx.channel([3, 4], id="XX.A..HHZ", fs=1, start=2)
    >>> sx.SeisData([first, second]).seis.merge()[0].values
    array([1, 2, 3, 4])
    """
    check_count("max_shift", max_shift, 0, 100)
    if keep not in ("mean", "first", "last"):
        raise SeisValueError(f"keep must be 'mean', 'first' or 'last', not {keep!r}.")
    added = [unwrap(other) for other in others]
    job = _Job(max_shift, keep)
    if not added and (is_alone(records) or any(record.ndim > 1 for record in records)):
        results = [_merged([record], rate_of(record.times), job) for record in records]
    elif is_array(records):
        rate, arrays = _same_channels([records[0], *map(as_array, added)])
        results = [_merged(arrays, rate, job).with_origin(records[0].origin)]
    else:
        channels = [channel for own in (records, *added) for channel in whole_channels(own)]
        given = {id(channel): number for number, channel in enumerate(channels)}
        results = []
        for rate, members in _groups(channels):
            if keep != "mean":  # the order given settles ties
                members.sort(key=lambda channel: given[id(channel)])
            results.append(_merged(members, rate, job))
    job.report()
    return results


@dataclass
class _Job:
    """The options of one call, and what it has to warn of."""

    max_shift: int
    keep: Keep
    moved: list[str] = field(default_factory=list)  # a channel's name for each segment
    assumed_gains: dict[str, float] = field(default_factory=dict)

    def report(self) -> None:
        if self.assumed_gains:
            gains = listed(f"{gain:g}" for gain in self.assumed_gains.values())
            warn(
                f"Part of {listed(self.assumed_gains)} has no gain, units or response. merge took "
                f"it to have the gain of the rest, {gains}. Attach metadata to all parts first, "
                "or to none."
            )
        if self.moved:
            warn(
                f"merge moved {len(self.moved)} segment(s) of {listed(self.moved)} by up to "
                f"{self.max_shift} samples, to where they repeat earlier samples exactly. Pass "
                "max_shift=0 to trust the clock."
            )


# Which channels belong together

_Group = tuple[Fraction, list[Record]]


def _groups(channels: Sequence[Record]) -> list[_Group]:
    """Group the channels that agree, by id and rate. Empty ones are left out, unless logs."""
    by_id: dict[str, list[Record]] = {}
    for record in channels:
        if record.size or _log_of(record.attrs["misc"]):
            by_id.setdefault(record.attrs["id"], []).append(record)
    groups = []
    for id in sorted(by_id):
        own = []
        for similar in _of_similar_rate(by_id[id]):
            for members in _of_same_fields(similar):
                own += _at_one_rate(members)
        groups += sorted(own, key=lambda group: group[0])
    return groups


def _of_similar_rate(channels: list[Record]) -> list[list[Record]]:
    lots: list[list[Record]] = []
    slower = 0.0
    for record in sorted(channels, key=lambda record: record.attrs["fs"]):
        if not lots or record.attrs["fs"] > slower * (1 + _WANDER):
            lots.append([])
        lots[-1].append(record)
        slower = record.attrs["fs"]
    return lots


def _of_same_fields(channels: list[Record]) -> list[list[Record]]:
    lots: list[tuple[dict[str, Any], list[Record]]] = []
    # Channels that state most go first, so that which merge does not depend on their order.
    for record in sorted(channels, key=lambda record: -len(_stated(record))):
        stated = _stated(record)
        for known, members in lots:
            if all(known.get(key, value) == value for key, value in stated.items()):
                known |= stated
                members.append(record)
                break
        else:
            lots.append((stated, [record]))
    return [members for _, members in lots]


def _at_one_rate(channels: list[Record]) -> list[_Group]:
    """Group channels under rates that move none of their samples by half a period."""
    exact: dict[Fraction, list[Record]] = {}
    for record in channels:
        exact.setdefault(rate_of(record.times), []).append(record)
    groups = []
    left = {}
    for rate, members in exact.items():
        if rate and len(exact) > 1:
            left[rate] = _end_to_end(members)
        else:
            groups.append((rate, members))
    while left:
        rate, fitting = _common_rate(left)
        segments = _Segments.of([left.pop(own) for own in fitting], rate)
        if _lay_out(segments, np.zeros_like(segments.src)).is_faithful:
            groups.append((rate, [record for own in fitting for record in exact[own]]))
        else:
            groups += [(own, exact[own]) for own in fitting]
    return groups


def _end_to_end(members: list[Record]) -> Timeline:
    timelines = [timeline for record in members if (timeline := record.timeline) is not None]
    columns = zip(*((own.starts, own.sizes) for own in timelines), strict=True)
    return Timeline(timelines[0].rate, *map(np.concatenate, columns))


def _common_rate(timelines: dict[Fraction, Timeline]) -> tuple[Fraction, list[Fraction]]:
    """Choose the rate that fits most of the timelines, and give the rates of those."""
    rates = list(timelines)
    values = np.array(rates, float)
    sizes = np.array([timeline.size for timeline in timelines.values()])
    longest = np.array([timeline.sizes.max(initial=1) for timeline in timelines.values()])
    slack = values * np.minimum(0.5 / longest, _WANDER)
    low = values - slack
    high = values + slack
    counts = np.sort(low).searchsorted(values, side="right") - np.sort(high).searchsorted(values)
    best = np.flatnonzero(counts == counts.max())
    usual = values[best[sizes[best].argmax()]]
    # Of rates that differ by mere rounding, the simplest is the one that was meant.
    alike = best[np.abs(values[best] / usual - 1) * sizes.sum() < 0.01]
    chosen = min(alike, key=lambda number: rates[number].denominator)
    fits = (low <= values[chosen]) & (values[chosen] <= high)
    return rates[chosen], list(itertools.compress(rates, fits))


def _same_channels(given: Sequence[Record]) -> _Group:
    """Give the arrays that have samples, in one order of dimensions. They may differ in time."""
    first = as_nodal(given[0])
    arrays = [first]
    for record in map(as_nodal, given[1:]):
        frame = record.outline().transpose(*first.dims).rename(first.name)
        arrays.append(record.with_frame(frame))
    arrays = [record for record in arrays if record.size] or [first]
    ours, *rest = map(_array_facts, arrays)
    groups = _at_one_rate(arrays)
    differing = ["rate"] if len(groups) > 1 else []
    for theirs in rest:
        differing += [k for k in ours | theirs if not equal_values(ours.get(k), theirs.get(k))]
    if differing:
        raise SeisValueError(
            f"Cannot merge nodal arrays that differ in {listed(differing)}. Start from "
            "sx.SeisData(array) to merge channel by channel."
            + " .seis.align(fs) puts arrays of different rates on one grid."
            * (len(groups) > 1)
        )
    return groups[0][0], arrays


def _array_facts(record: Record) -> dict[str, Any]:
    columns = {str(k): v.values for k, v in record.coords.items() if v.dims == ("channel",)}
    columns.pop("misc", None)  # the headers of its files differ from one time to another
    facts = {key: record.attrs.get(key) for key in ("units", "loc", "resp", "gauge_length")}
    return facts | columns


def _stated(record: Record) -> dict[str, Any]:
    return {key: record.attrs[key] for key in _MUST_AGREE if record.attrs.get(key)}


# One channel from a group


def _merged(members: Sequence[Record], rate: Fraction, job: _Job) -> Record:
    """Merge arrays into one, with the gain and the name of the one that ends last."""
    chosen = {} if job.keep == "mean" else {"keep": job.keep}
    call = call_text("merge", max_shift=job.max_shift, **chosen)
    description = f"merged {len(members)} channel(s)"
    logs = [record for record in members if not record.size]
    members = [record for record in members if record.size]
    if not members:
        if len(logs) == 1 and not _log_of(logs[0].attrs.get("misc", {})):
            return logs[0]
        return finish(
            logs[-1].with_attrs(_combined_attrs(logs)), None, step_note(call, description)
        )

    given = np.argsort([span_of([record.times])[1] for record in members], kind="stable")
    members = [members[number] for number in given]
    latest = members[-1]
    attrs = _combined_attrs([*logs, *members])
    gains = _gains(members, job)
    if "gain" in attrs:
        attrs["gain"] = gains[-1]
    dtype = np.result_type(
        *{float_dtype(record) for record in members}, *{record.dtype for record in members}
    )
    samples = [
        _at_gain(record, own, gains[-1], dtype) for record, own in zip(members, gains, strict=True)
    ]
    if len({plan.dtype.kind == "f" for plan in samples}) > 1:
        samples = [plan if plan.dtype == dtype else scaled(plan, 1.0, dtype) for plan in samples]
    data = end_to_end(samples)

    axes: list[Any] = [record.times for record in members]
    times: Times
    if not rate:
        if job.keep == "mean":
            data, times = _sorted_union(data, np.concatenate(axes))
        else:
            data, times = _one_for_each_time(data, axes, given, job.keep)
        return finish(latest.with_attrs(attrs), data, step_note(call, description), times)

    best = _best_stretches(members, axes)
    segments = _Segments.of(axes, rate, best)
    layout = _lay_out(segments, np.zeros_like(segments.src))
    if job.max_shift:
        shifts = _clock_errors(data, layout, job.max_shift)
        moved = int(np.count_nonzero(shifts))
        if moved:
            layout = _lay_out(segments, shifts)
            description += f"; corrected the time of {moved} segment(s)"
            job.moved += [latest.label] * moved
    if any(own.rate != rate for own in axes):
        description += f"; took their rates as {float(rate)!r} Hz"
    times, dst = _merged_times(segments, layout)
    if job.keep == "mean" or times.size == data.size:
        data = _placed(data, layout, dst, times.size, dtype, job.max_shift)
    else:
        owners = np.cumsum([own.size for own in axes]).searchsorted(layout.src, side="right")
        order = np.lexsort((layout.src, given[owners], dst))
        order = order if job.keep == "last" else order[::-1]  # what is placed last stays
        runs = Ranges(layout.src[order], (layout.src + layout.sizes)[order])
        data = placed(data, runs, dst[order], times.size, data.dtype)
    place_facts = partial(_placed_facts, axes, layout, dst, times)
    if not any("misc" in record.coords for record in members):
        if best:
            attrs["misc"] = attrs["misc"] | {quality.KEY: place_facts(best)}
        return finish(latest.with_attrs(attrs), data, step_note(call, description), times)
    result = finish(latest.with_attrs(attrs), data, step_note(call, description), times)
    if len(members) == 1 and not best:
        return result
    column = np.empty(result.width, object)
    for number, miscs in enumerate(zip(*map(_miscs_by_channel, members), strict=True)):
        column[number] = miscs[-1] | joined_spans(map(_spans_in_use, members, miscs))
        if best:
            column[number][quality.KEY] = place_facts(list(map(_own_facts, axes, best, miscs)))
    return with_fields(result, misc=column)


def _gains(members: Sequence[Record], job: _Job) -> list[float]:
    """Give each member's gain. Raw counts without metadata take that of the latest that has one."""
    gains = [record.attrs.get("gain", 1.0) for record in members]
    is_unset = [
        gain == 1 and not (record.attrs.get("units") or record.attrs.get("resp"))
        for gain, record in zip(gains, members, strict=True)
    ]
    known = [gain for gain, unset in zip(gains, is_unset, strict=True) if not unset]
    if not any(is_unset) or set(gains) == {1}:
        return gains
    job.assumed_gains[members[-1].label] = known[-1]
    return [known[-1] if unset else gain for gain, unset in zip(gains, is_unset, strict=True)]


def _at_gain(record: Record, own: float, gain: float, dtype: np.dtype) -> Plan:
    if own == gain:
        return record.samples
    if not (own and gain and np.isfinite(gain / own)):
        raise SeisValueError(f"Cannot merge {record.label}: its gains are {own} and {gain}.")
    return scaled(record.samples, gain / own, dtype)


def _combined_attrs(members: Sequence[Record]) -> dict[str, Any]:
    """Combine attributes; the member that ends last, which is the last one, has the say."""
    every = [record.attrs for record in members]
    miscs = [attrs.get("misc", {}) for attrs in every]
    entries = dict.fromkeys(entry for misc in miscs for entry in _log_of(misc))
    log = {"log": sorted(entries, key=lambda entry: entry[0])} if entries else {}
    if len(every) == 1:
        return every[0] | ({"misc": miscs[0] | log} if log else {})
    combined = {key: value for attrs in every for key, value in attrs.items()}
    for record in members:
        combined |= _stated(record)
    combined["misc"] = {key: value for misc in miscs for key, value in misc.items()}
    combined["misc"] |= joined_spans(map(_spans_in_use, members, miscs)) | log
    combined["notes"] = list(dict.fromkeys(note for attrs in every for note in attrs["notes"]))
    for name, kind in (("name", "alt name"), ("src", "+source")):
        given = list(dict.fromkeys(attrs[name] for attrs in reversed(every) if attrs[name]))
        combined[name] = given[0] if given else ""
        combined["notes"] += [make_note(kind, other) for other in given[1:]]
    return combined


def _log_of(misc: dict[str, object]) -> list[tuple[np.datetime64, str]]:
    """Give the (time, text) pairs of a log. A user may keep something else under its key."""
    log = misc.get("log")
    if not isinstance(log, list):
        return []
    for entry in log:
        if not isinstance(entry, tuple) or tuple(map(type, entry)) != (np.datetime64, str):
            return []
    return log


def _spans_in_use(record: Record, misc: dict[str, object]) -> dict[str, Spans]:
    """Leave out the rows of times that were cut away, as another member may have those."""
    window = span_of([record.times]) if record.size else (None, None)
    return {key: value.within(*window) for key, value in misc.items() if isinstance(value, Spans)}


def _sorted_union(data: Plan, times: Integers) -> tuple[Plan, Integers]:
    """Sort irregular samples by time, keeping each pair of time and value once."""
    order = np.argsort(times, kind="stable")
    rising = times[order]
    repeated = np.flatnonzero(np.isin(rising, rising[1:][np.diff(rising) == 0]))
    if len(repeated):
        (values,) = computed([_taken(data, order[repeated])])
        first: dict[tuple[int, bytes], int] = {}
        for place, row in zip(repeated.tolist(), values, strict=True):
            first.setdefault((rising[place], row.tobytes()), place)
        order = np.delete(order, np.setdiff1d(repeated, list(first.values())))
    return _taken(data, order), times[order]


def _one_for_each_time(
    data: Plan, axes: Sequence[Integers], given: Integers, keep: Keep
) -> tuple[Plan, Integers]:
    """Sort irregular samples by time. `given` ranks the members that start together."""
    times = np.concatenate(axes)
    counts = [len(own) for own in axes]
    starts = np.repeat([own.min() for own in axes], counts)
    order = np.lexsort((given.repeat(counts), starts, times))
    is_new = np.diff(times[order]) != 0
    order = order[np.r_[True, is_new] if keep == "first" else np.r_[is_new, True]]
    return _taken(data, order), times[order]


def _taken(data: Plan, positions: Integers) -> Plan:
    heads = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
    return _gathered(data, positions[heads], np.diff(heads, append=len(positions)))


# Quality


def _best_stretches(
    members: Sequence[Record], timelines: Sequence[Timeline]
) -> list[list[Stretch]]:
    """Give the samples of each member that nothing outranks; nothing if quality plays no part."""
    rows = list(map(_deciding_rows, members))
    if not any(rows) or (len(members) == 1 and timelines[0].increasing):
        return []
    every = list(map(quality.stretches, timelines, rows))
    return [best for best, _ in quality.by_rank(timelines, every)]


def _miscs_by_channel(record: Record) -> list[dict[str, Any]]:
    """Give the ``misc`` of each channel. A nodal array has them as a coordinate if they differ."""
    if "misc" in record.coords:
        return [misc or {} for misc in np.ravel(record.coords["misc"].values)]
    return [record.attrs.get("misc", {})] * record.width


def _deciding_rows(record: Record) -> Sequence[Span]:
    """Give the rows that rank an array. Where its channels differ, it is as good as the worst."""
    if "misc" not in record.coords:
        return rows_of(record.attrs.get("misc", {}), quality.KEY)
    timeline: Any = record.times
    return rows_of(quality.mixed(timeline, _miscs_by_channel(record)), quality.KEY)


def _own_facts(timeline: Timeline, best: list[Stretch], misc: dict[str, object]) -> list[Stretch]:
    """Give the stretches of one channel of an array, within those that the array keeps."""
    own = quality.stretches(timeline, rows_of(misc, quality.KEY))
    return [part for first, stop, _ in best for part in quality.clipped(own, first, stop)]


def _placed_facts(
    timelines: Sequence[Timeline],
    layout: _Layout,
    dst: Integers,
    merged: Timeline,
    best: list[list[Stretch]],
) -> Spans:
    """Take the facts of the samples to where the samples went."""
    moves = dict(zip(layout.src.tolist(), (dst - layout.src).tolist(), strict=True))
    moved = []
    base = 0
    move = 0
    for timeline, own in zip(timelines, best, strict=True):
        for first, stop, facts in own:
            move = moves.get(base + first, move)  # a segment starts with one of its stretches
            moved.append(Stretch(base + first + move, base + stop + move, facts))
        base += timeline.size
    return Spans.of(quality.rows_for(merged, quality.flattened(moved)))


# Where each segment goes


@dataclass
class _Segments:
    """The segments to merge, at one rate and in order of start."""

    timeline: Timeline
    src: Integers  # where each begins among the samples of all members
    drifts: Integers  # how much later its last sample was at its own rate, ns

    @classmethod
    def of(
        cls, timelines: Sequence[Timeline], rate: Fraction, kept: Sequence[list[Stretch]] = ()
    ) -> _Segments:
        """Take the segments of timelines, or only their `kept` stretches."""
        columns = []
        base = 0
        for number, whole in enumerate(timelines):
            firsts = whole.bounds[:-1]
            own = whole
            if kept:
                runs = quality.runs_of(whole, kept[number])
                firsts = np.array([run[0].first for run in runs], np.int64)
                own = quality.times_of_runs(whole, runs)
            new = own if own.rate == rate else own.at_rate(rate, own.sizes)
            drifts = np.zeros_like(firsts) if new is own else own.ends - new.ends
            columns.append((new.starts, new.sizes, new.phases, base + firsts, drifts))
            base += whole.size
        starts, sizes, phases, src, drifts = map(np.concatenate, zip(*columns, strict=True))
        order = np.lexsort((-sizes, starts))
        timeline = Timeline(rate, starts[order], sizes[order], phases[order])
        return cls(timeline, src[order], drifts[order])


@dataclass
class _Layout:
    """Where each segment goes, in order of start."""

    src: Integers
    sizes: Integers
    run: Integers  # the gap-free run that it joins
    offset: Integers  # its position in that run
    partner: Integers  # the earlier segment that reaches furthest
    is_faithful: bool  # no change of rate has taken a sample half a period from its time


def _lay_out(segments: _Segments, shifts: Integers) -> _Layout:
    timeline = segments.timeline
    ticks, scale = timeline.period.as_integer_ratio()
    table = np.column_stack([timeline.starts, timeline.sizes, segments.drifts, shifts])
    rows: list[tuple[int, int, int]] = []
    moved: list[int] = []
    run = -1
    origin = end = furthest = 0
    is_faithful = True
    for number, (start, size, drift, shift) in enumerate(table.tolist()):
        # The nearest sample of the run's grid; exactly half a sample late is still contiguous.
        offset = -((ticks - 2 * scale * (start - origin)) // (2 * ticks))
        strays = drift and 2 * abs(scale * (start + drift - origin) - offset * ticks) >= ticks
        if shift:  # it is relative to the partner, which may have been moved itself
            shift += moved[furthest]
        elif moved and moved[furthest] and offset <= end - moved[furthest]:
            shift = moved[furthest]  # what follows a corrected segment has the same clock
        offset += shift
        if run < 0 or offset > end or (strays and offset == end):
            run += 1
            origin = start
            furthest = number
            end = offset = shift = 0
        elif strays:
            is_faithful = False
        rows.append((run, offset, furthest))
        moved.append(shift)
        if offset + size > end:
            end = offset + size
            furthest = number
    runs, offsets, partners = np.array(rows).T
    return _Layout(segments.src, timeline.sizes, runs, offsets, partners, is_faithful)


def _merged_times(segments: _Segments, layout: _Layout) -> tuple[Timeline, Integers]:
    """Give the times of the result, and the position of each segment in it."""
    heads = np.flatnonzero(np.diff(layout.run, prepend=-1))
    lowest = np.minimum.reduceat(layout.offset, heads)
    sizes = np.maximum.reduceat(layout.offset + layout.sizes, heads) - lowest
    merged = segments.timeline.runs(heads, lowest, sizes)
    return merged, (merged.bounds[:-1] - lowest)[layout.run] + layout.offset


# Overlaps


def _placed(
    data: Plan,
    layout: _Layout,
    dst: Integers,
    size: int,
    floats: np.dtype,
    max_shift: int,
) -> Plan:
    """Put the samples in their places.

    The dtype depends on the samples that overlap, so those are read now, even from lazy data.
    With ``max_shift == 0`` nothing is read, and overlaps give `floats`.
    """
    if size == data.size and np.array_equal(dst, layout.src):
        return data
    average = size < layout.sizes.sum()
    if average and max_shift and data.dtype.kind != "f":
        average = not _all_repeats(data, layout)
    dtype = floats if average else data.dtype
    runs = Ranges(layout.src, layout.src + layout.sizes)
    return placed(data, runs, dst, size, dtype, average=average)


def _overlaps(layout: _Layout) -> tuple[Integers, Integers, Integers]:
    """Give the segments that overlap their partners, where in the partner, and by how much."""
    into = layout.offset - layout.offset[layout.partner]
    counts = np.minimum(layout.sizes[layout.partner] - into, layout.sizes)
    later = np.flatnonzero((counts > 0) & (layout.partner != np.arange(len(counts))))
    return later, into[later], counts[later]


def _gathered(data: Plan, src: Integers, counts: Integers) -> Plan:
    return window(data, Ranges(src, src + counts))


def _clock_errors(data: Plan, layout: _Layout, max_shift: int) -> Integers:
    """Find, for each segment, the shift at which it repeats its partner's samples."""
    shifts = np.zeros_like(layout.sizes)
    later, into, _ = _overlaps(layout)
    if not len(later):
        return shifts
    partner = layout.partner[later]
    lead = np.minimum(into, max_shift)
    src = np.c_[layout.src[partner] + into - lead, layout.src[later]].ravel()
    counts = np.c_[layout.sizes[partner] - into + lead, layout.sizes[later]].ravel()
    counts = np.minimum(counts, _PROBE)
    probes = computed([_gathered(data, src, counts)])[0]
    parts = np.split(probes, counts.cumsum()[:-1])
    trials = sorted(range(-max_shift, max_shift + 1), key=abs)[1:]
    for number, first, old, new in zip(later, lead, parts[::2], parts[1::2], strict=True):
        if not _agree(*_aligned(old, new, first)):
            found = (s for s in trials if _convincing(*_aligned(old, new, first + s)))
            shifts[number] = next(found, 0)
    return shifts


def _aligned(old: np.ndarray, new: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    old = old[max(lag, 0) :]
    new = new[max(-lag, 0) :]
    old, new = old[: len(new)].astype(np.float64), new[: len(old)].astype(np.float64)
    finite = np.isfinite(old) & np.isfinite(new)
    return old[finite], new[finite]


def _agree(old: np.ndarray, new: np.ndarray) -> bool:
    return not old.size or bool(np.abs(old - new).max() <= _TOLERANCE * np.ptp(old))


def _convincing(old: np.ndarray, new: np.ndarray) -> bool:
    """Tell a repeat from chance: a few counts, or a flat line, match many things."""
    least = 8 if np.array_equal(old, np.rint(old)) else 3
    return int(np.count_nonzero(np.diff(old))) + 1 >= least and _agree(old, new)


def _all_repeats(data: Plan, layout: _Layout) -> bool:
    later, into, counts = _overlaps(layout)
    if not len(later):
        return True
    if (into < 0).any():  # a corrected segment starts before its partner
        return False
    old = _gathered(data, layout.src[layout.partner[later]] + into, counts)
    new = _gathered(data, layout.src[later], counts)
    step = max(TASK // data.width, 1)  # a whole recording may be there twice
    for first in range(0, old.size, step):
        part = Ranges.of(first, min(first + step, old.size))
        earlier, repeated = computed([window(old, part), window(new, part)])
        if not np.array_equal(earlier, repeated):
            return False
    return True
