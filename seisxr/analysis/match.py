"""The matched filter: where recordings look like templates."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from seisxr.analysis.framing import sample_count
from seisxr.analysis.gather import Gather, by_id, gather
from seisxr.analysis.similarity import RINGING, SINC_REACH, Peak, Windows, best_fit
from seisxr.analysis.templates import Template, Templates, prepare
from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.spans import map_spans
from seisxr.kernels.threads import run_all
from seisxr.model.errors import warn
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND
from seisxr.model.wording import listed
from seisxr.processing.operation import check_number
from seisxr.processing.windows import Duration

_HOUR = 3600
_MOST = 1 << 24  # samples of all channels in a default span
_LEAST = 1 << 14  # samples of one channel in it
_FEW = 10  # template lengths of data, below which a median cannot be trusted
_MAD = 0.6745  # of a normal distribution, in standard deviations


class _Search(NamedTuple):
    """A template on the grid of the data. All lengths are in samples."""

    template: Template
    columns: list[int]
    shifts: list[int]  # of each trace from the first
    separation: int
    reach: int  # of the lags


class _Detection(NamedTuple):
    position: int  # of the first trace
    total: float  # of the correlations
    limit: float  # that the total passed
    peaks: dict[int, Peak]  # by trace, for the live ones


class _Found(NamedTuple):
    """What one template gives in one span."""

    detections: list[_Detection]
    lowest: float  # threshold on the mean correlation, or infinity if no channel was live


def match(
    records: Sequence[Record],
    templates: Templates,
    threshold: float = 8,
    *,
    separation: Duration | None = None,
    max_lag: Duration | None = None,
    length: Duration | None = None,
) -> pd.DataFrame:
    """Find the times at which the channels look like a template.

    Each trace of a template is correlated with the channel of its id, and the normalised
    correlations are added up with the template's moveout. Filter data and templates alike first.
    Lazy data is computed now, span by span.

    Parameters
    ----------
    templates : list or dict of SeisData
        The times of a template's channels give its moveout. A channel with a gap is two traces,
        such as a P and an S window. Events and arrays will do too.
    threshold : float, default 8
        In median absolute deviations of a template's correlation from 0. Where channels have
        gaps or are dead, it follows the scatter of those that remain.
    separation : float or timedelta, optional
        A detection is the best of its template within so many seconds on each side. By default
        the length of the longest trace.
    max_lag : float or timedelta, optional
        How far from the moveout to look for each channel's own peak, in seconds. By default a
        twentieth of the longest trace, and at least two samples.
    length : float or timedelta, optional
        Seconds of data that share a threshold. By default each hour of the clock, halved while
        that holds over 17 million samples of all channels.

    Returns
    -------
    pandas.DataFrame
        One row a detection, in order of time:

        - ``template``: its key, or its position in the list.
        - ``time``: where the template's first sample falls.
        - ``correlation``: the mean over the ``channels`` that were live, and the ``threshold``
          that it passed.
        - ``amplitude``: relative to the template; the median of the channels' least-squares fits.
        - ``lags``: a dict by id of the seconds by which each channel is later than ``time`` and
          the moveout say, to a fraction of a sample. NaN if it has no peak within `max_lag`.
        - ``correlations``: a dict of each channel's correlation at that lag.

    See Also
    --------
    triggers : Detection without templates.

    References
    ----------
    Gibbons and Ringdal (2006), The detection of low magnitude seismic events using array-based
    waveform correlation, Geophys. J. Int. 165.

    Examples
    --------
    >>> samples = np.random.default_rng(0).normal(size=6000)
    >>> samples[4000:4200] += 3 * samples[1000:1200]
    >>> da = sx.channel(samples, id="XX.A..HHZ", fs=100)
    >>> found = da.seis.match({"first": da[1000:1200]})
    >>> found.time.dt.second.tolist(), found.amplitude.round().tolist()
    ([10, 40], [1.0, 3.0])
    """
    check_number("threshold (in median absolute deviations)", threshold, 1e-9, 1e9)
    channels = by_id(records, "match")
    prepared = prepare(templates, {id: epochs[0] for id, epochs in channels.items()})
    ids = sorted({trace.id for template in prepared for trace in template.traces})
    first = channels[ids[0]][0]
    assert first.timeline is not None
    rate = first.timeline.rate

    def samples_in(name: str, duration: Duration | None, default: int) -> int:
        return default if duration is None else sample_count(name, duration, first, rate)

    reaches = [samples_in("max_lag", max_lag, max(t.longest // 20, 2)) for t in prepared]
    longest = max(template.longest for template in prepared)
    before = max(*reaches, RINGING * longest) + SINC_REACH + 1
    after = before + max(_extent(template, float(rate)) for template in prepared)
    data = gather([channels[id] for id in ids], "match", margin=before + after)
    columns = {id: column for column, id in enumerate(ids)}
    searches = []
    for template, reach in zip(prepared, reaches, strict=True):
        apart = samples_in("separation", separation, template.longest)
        searches.append(_on_grid(template, data, columns, apart, reach))

    size = samples_in("length", length, _default_span(float(rate), len(channels)))
    spans = []
    for start, stop in _spans(data, size, lead=after - before):
        spans.append((Ranges.of(start - before, stop + after), (start, stop)))
    found = map_spans(
        partial(_search_span, searches, float(threshold), before), data.samples, spans
    )
    rows = []
    hopeless = []
    for number, search in enumerate(searches):
        if 1 <= min(span[number].lowest for span in found) < math.inf:
            hopeless.append(str(search.template.name))
        detections = [detection for span in found for detection in span[number].detections]
        positions = np.array([detection.position for detection in detections], np.int64)
        totals = np.array([detection.total for detection in detections])
        for kept in _best_within(positions, totals, search.separation):
            rows.append(_row(detections[kept], search, data))
    if hopeless:
        warn(
            f"Templates {listed(hopeless)} can detect nothing: {threshold:g} deviations are a "
            "correlation above 1. Lower the threshold, or use longer traces, more channels or a "
            "wider band."
        )
    return _table(rows)


def _extent(template: Template, rate: float) -> int:
    """Count the samples from a template's first to its last, allowing for rounding."""
    ends = (trace.delay * rate / SECOND + len(trace.samples) for trace in template.traces)
    return math.ceil(max(ends)) + 2


def _on_grid(
    template: Template, data: Gather, columns: Mapping[str, int], separation: int, reach: int
) -> _Search:
    own = [columns[trace.id] for trace in template.traces]
    places = []
    for trace, column in zip(template.traces, own, strict=True):
        places.append(float(trace.delay / data.period) - data.tracks[column].phase)
    shifts = [round(place - places[0]) for place in places]
    return _Search(template, own, shifts, separation, reach)


def _default_span(rate: float, channels: int) -> int:
    size = _HOUR * rate
    while size * channels > _MOST and size >= 2 * _LEAST:
        size /= 2
    while size < _LEAST:
        size *= 2
    return round(size)


def _spans(data: Gather, size: int, lead: int) -> list[tuple[int, int]]:
    """Cut the positions at which a template meets data at multiples of `size` since 1970.

    Less than half a span at the end of a recording joins its neighbour.
    """
    covered = data.coverage()
    half = size // 2
    stretches = Ranges(covered.starts - lead, covered.stops + half).united()
    offset = round(-data.origin / data.period)
    spans: list[tuple[int, int]] = []
    for start, stop in Ranges(stretches.starts, stretches.stops - half).pairs():
        earliest = start + half + 1
        inner = range(earliest + (offset - earliest) % size, stop - half, size)
        spans += itertools.pairwise([start, *inner, stop])
    return spans


def _search_span(
    searches: Sequence[_Search],
    threshold: float,
    before: int,
    block: np.ndarray,
    span: tuple[int, int],
) -> list[_Found]:
    """Give each template's detections. `block` begins `before` samples ahead of the span."""
    found = [_Found([], math.inf)] * len(searches)
    windows: dict[tuple[int, int], Windows] = {}

    def prepare_channel(key: tuple[int, int]) -> None:
        column, size = key
        windows[key] = Windows(block[:, column], size)

    def search(number: int) -> None:
        found[number] = _detect(searches[number], windows, block, before, span, threshold)

    # Templates with traces of the same lengths share the work on the data.
    groups = collections.defaultdict(list)
    for number, one in enumerate(searches):
        groups[frozenset(size for _, size in _keys(one))].append(number)
    for numbers in groups.values():
        windows.clear()
        keys = {key for number in numbers for key in _keys(searches[number])}
        run_all(prepare_channel, list(keys), block.size)
        run_all(search, numbers, block.size)
    return found


def _keys(search: _Search) -> list[tuple[int, int]]:
    """Give the column and the length of each trace."""
    sizes = [len(trace.samples) for trace in search.template.traces]
    return list(zip(search.columns, sizes, strict=True))


def _detect(
    search: _Search,
    windows: Mapping[tuple[int, int], Windows],
    block: np.ndarray,
    before: int,
    span: tuple[int, int],
    threshold: float,
) -> _Found:
    traces = search.template.traces
    # One more position on each side shows whether a value at the edge is a peak.
    total = np.zeros(span[1] - span[0] + 2, np.float32)
    lives = []
    variances = []
    for trace, key, shift in zip(traces, _keys(search), search.shifts, strict=True):
        first = before - 1 + shift
        lives.append(windows[key].live[first : first + len(total)])
        variances.append(windows[key].add_correlations(trace.samples, first, total))
    limits = threshold * _deviations(total, lives, variances, search.template.longest)

    high = np.flatnonzero(total[1:-1] > limits[1:-1]) + 1
    high = high[(total[high] > total[high - 1]) & (total[high] >= total[high + 1])]
    detections = []
    margin = search.reach + SINC_REACH
    for place in high[_best_within(high, total[high], search.separation)].tolist():
        peaks = {}
        for number, trace in enumerate(traces):
            if lives[number][place]:
                first = before - 1 + search.shifts[number] + place
                rows = slice(first - margin, first + len(trace.samples) + margin)
                samples = block[rows, search.columns[number]]
                peaks[number] = best_fit(samples, trace.samples, search.reach)
        position = span[0] - 1 + place
        detections.append(_Detection(position, float(total[place]), float(limits[place]), peaks))
    fullest = int(limits.argmax())  # where most channels are live
    count = sum(bool(live[fullest]) for live in lives)
    return _Found(detections, float(limits[fullest]) / count if count else math.inf)


def _deviations(
    total: np.ndarray, lives: Sequence[np.ndarray], variances: Sequence[float], size: int
) -> np.ndarray:
    """Give the median absolute deviation of `total` at each position, for the live channels.

    Fewer channels scatter less in their sum and more in their mean, so no one limit would do.
    """
    changes = [np.flatnonzero(live[1:] != live[:-1]) + 1 for live in lives if not live.all()]
    heads = np.unique(np.concatenate([[0], *changes]))
    counts = np.diff(heads, append=len(total))
    squares = sum(live[heads] * own for live, own in zip(lives, variances, strict=True))
    scatters = np.sqrt(squares).astype(np.float32)
    sizes = np.abs(total)
    sizes /= np.where(scatters > 0, scatters, 1).repeat(counts)
    if not scatters.all():
        sizes = sizes[(scatters > 0).repeat(counts)]
    if not len(sizes):
        return np.zeros_like(total)
    deviation = _median(sizes)
    if len(sizes) < _FEW * size:
        white = _MAD * math.sqrt(len(lives) / size / sum(variances))
        deviation = max(deviation, white)
    return (deviation * scatters).repeat(counts)


def _median(values: np.ndarray) -> float:
    """Give the middle value. A sample brackets it first, so that few need to be put in order."""
    rank = len(values) // 2
    some = np.sort(values[::101])
    low = some[len(some) * 46 // 100]
    high = some[len(some) * 54 // 100]
    is_above = values >= low
    below = len(values) - np.count_nonzero(is_above)
    near = values[is_above & (values <= high)]
    if not below <= rank < below + len(near):
        return float(np.partition(values, rank)[rank])
    return float(np.partition(near, rank - below)[rank - below])


def _best_within(positions: Integers, values: np.ndarray, reach: int) -> list[int]:
    """List the values that are the greatest within `reach` of their rising positions."""
    lows = positions.searchsorted(positions - reach, side="right").tolist()
    highs = positions.searchsorted(positions + reach).tolist()
    kept = []
    for number, (low, high) in enumerate(zip(lows, highs, strict=True)):
        if low + values[low:high].argmax() == number:
            kept.append(number)
    return kept


def _row(detection: _Detection, search: _Search, data: Gather) -> dict[str, object]:
    traces = search.template.traces
    # When each live trace says that the template starts. They differ by parts of a sample.
    starts = {}
    for number in detection.peaks:
        position = detection.position + search.shifts[number]
        late = float(data.tracks[search.columns[number]].late_at(position))
        starts[number] = data.time_of(position, late) - traces[number].delay
    time = starts[min(starts)]
    lags = {}
    correlations = {}
    for number in sorted(detection.peaks, key=lambda number: traces[number].key):
        peak = detection.peaks[number]
        nanoseconds = starts[number] - time + peak.lag * float(data.period)
        lags[traces[number].key] = float(nanoseconds / SECOND)
        correlations[traces[number].key] = float(peak.correlation)
    count = len(detection.peaks)
    return {
        "template": search.template.name,
        "time": np.datetime64(time, "ns"),
        "correlation": min(detection.total / count, 1.0),
        "channels": count,
        "threshold": detection.limit / count,
        "amplitude": np.median([peak.amplitude for peak in detection.peaks.values()]),
        "lags": lags,
        "correlations": correlations,
    }


def _table(rows: Sequence[Mapping[str, object]]) -> pd.DataFrame:
    types = {"time": "M8[ns]", "correlation": "f8", "channels": "i8"}
    types |= {"threshold": "f8", "amplitude": "f8", "lags": "O", "correlations": "O"}
    table = pd.DataFrame(rows, columns=["template", *types]).astype(types)
    return table.sort_values("time", kind="stable", ignore_index=True)
