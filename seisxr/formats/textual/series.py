"""From a header's claims and the rows below it to segments, and reading those again."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.common import losses
from seisxr.formats.contract import File, Header
from seisxr.formats.textual.lines import Lines
from seisxr.formats.textual.rows import WHOLE_LIMIT, Columns, Rows, read_rows
from seisxr.formats.textual.spelling import Spelling
from seisxr.model.time.inference import infer_timeline
from seisxr.model.time.syntax import SECOND, format_time
from seisxr.model.time.timeline import Timeline, check_range

_RESOLUTIONS = (60 * SECOND, *(10**power for power in range(9, 0, -1)))  # of time stamps, ns

_PADDING = b' \t\r,;"'
_EMPTY_ROW = re.compile(b"^[%s]*\n" % _PADDING, re.M)

# First row, size, start (ns), and how early and how late the stamps are (ns).
_Segment = tuple[int, int, int, int, int]


@dataclass(slots=True)
class Series:
    """What a header says about the rows below it. None is for what it leaves out."""

    offset: int  # of the header
    id: str
    start: int | None
    rate: Fraction | None  # Hz; 0 for irregular data
    count: int | None = None
    columns: Columns = field(default_factory=Columns)
    is_integer: bool = False
    dtype: np.dtype | None = None  # used only if it holds every value
    attrs: dict[str, Any] = field(default_factory=dict)


class Place(NamedTuple):
    """Where a segment lies. Block i spans `spans[i]` and starts with the sample `firsts[i]`."""

    spelling: Spelling
    columns: Columns
    spans: list[tuple[int, int]]
    firsts: list[int]


def scan_each(
    lines: Lines, header: re.Pattern[str], example: str, parse: Callable[[str], Series]
) -> list[Header]:
    """Describe every series of a file whose headers are single lines."""
    lines.find_header(header, example)
    headers = []
    while line := lines.take():
        with lines.placing():
            series = parse(line)
        headers += scan_series(lines, series, header)
    return headers


def scan_series(lines: Lines, series: Series, next_header: re.Pattern[str]) -> list[Header]:
    """Read the rows below a header, and describe their gap-free pieces."""
    blocks = [rows for rows in read_rows(lines, series.columns, next_header) if len(rows.values)]
    _check_count(lines, series, blocks)
    if series.count is None and series.columns.time < 0:
        _check_empty_rows(lines, blocks)
    dtype = _sample_type(series, blocks)
    if not blocks:
        rate = series.rate or Fraction(0)
        return [Header(series.id, series.start or 0, rate, 0, dtype, None, series.attrs)]
    bounds = [0, *itertools.accumulate(len(rows.values) for rows in blocks)]
    spans = [(rows.begin, rows.end) for rows in blocks]
    samples = np.concatenate([rows.as_type(dtype) for rows in blocks])
    stamps = np.concatenate([rows.stamps for rows in blocks])
    is_missing = np.concatenate([rows.is_missing for rows in blocks])
    del blocks
    if is_missing.any() and not series.columns.missing:
        lines.warn(f"{is_missing.sum()} rows have no value, and became gaps.", series.offset)
    with lines.placing(series.offset):
        rate, segments = _segments(lines, series, stamps, is_missing)
    headers = []
    for first, size, start, early, late in segments:
        low = bisect.bisect_right(bounds, first) - 1
        high = bisect.bisect_left(bounds, first + size)
        firsts = [bound - first for bound in bounds[low:high]]
        where = Place(lines.spelling, series.columns, spans[low:high], firsts)
        header = Header(series.id, start, rate, size, dtype, where, series.attrs, (early, late))
        header.samples = samples[first : first + size]
        header.times = None if rate else stamps[first : first + size]
        headers.append(header)
    return headers or [Header(series.id, series.start or 0, rate, 0, dtype, None, series.attrs)]


def read(file: File, where: Place, window: slice, out: np.ndarray) -> None:
    """Parse only the blocks that hold the window."""
    if not len(out):
        return
    latest: dict[Any, np.ndarray] = file.cached("text block", dict)  # many segments may share it
    low = bisect.bisect_right(where.firsts, window.start) - 1
    filled = 0
    for number in range(low, bisect.bisect_left(where.firsts, window.stop)):
        key = (where.spans[number], out.dtype)
        if key not in latest:
            blocks = read_rows(Lines(file, where.spelling, *where.spans[number]), where.columns)
            latest.clear()
            latest[key] = np.concatenate([rows.as_type(out.dtype) for rows in blocks])
        piece = latest[key][window.start + filled - where.firsts[number] :][: len(out) - filled]
        out[filled : filled + len(piece)] = piece
        filled += len(piece)
    if filled < len(out):
        raise file.error(
            where.spans[low][0], "the file changed since it was opened. Open it again."
        )


def _check_count(lines: Lines, series: Series, blocks: list[Rows]) -> None:
    """The rows count, not the header. A file that stops early may stop inside a number."""
    found = sum(len(rows.values) for rows in blocks)
    is_at_end = found and blocks[-1].end == lines.end
    is_cut = lines.is_last_number_cut() if is_at_end else False
    if series.count is None or series.count == found:
        if is_cut:
            _drop_last(blocks)
            lines.warn("left out the last value, which is cut short.", lines.end - 1)
        elif is_cut is None and series.count is None:
            text = "the file stops without a line end, so its last value may be cut short."
            lines.warn(f"{text} It was kept; end the line if it is whole.", lines.end - 1)
        return
    text = f"the header counts {series.count} samples, but {found} follow."
    if is_at_end and found < series.count and lines.ends_in_a_word():
        _drop_last(blocks)
        found = found - 1
        text = f"{text} The last may be cut short."
    elif found < series.count and series.columns.time < 0:
        text += " Unless they are missing at the end, later ones get wrong times."
    lines.warn(f"{text} Read {found}.", series.offset)


def _check_empty_rows(lines: Lines, blocks: list[Rows]) -> None:
    """With neither a count nor stamps, nothing else would show that a value was deleted."""
    for rows in blocks:
        text = lines.file.read(rows.begin, rows.end - rows.begin)
        text = text.rstrip(_PADDING + b"\n") if rows is blocks[-1] else text
        breaks = text.count(b"\n") + (rows is blocks[-1])
        if breaks > len(rows.values) and (match := _EMPTY_ROW.search(text)):
            cause = "skipped this and any later empty row. If a sample is missing here, later"
            lines.warn(f"{cause} ones get wrong times.", rows.begin + match.start())
            return


def _drop_last(blocks: list[Rows]) -> None:
    last = blocks.pop()
    last.values = last.values[:-1]
    last.stamps = last.stamps[:-1]
    last.long_integers.pop(len(last.values), None)
    blocks += [last] if len(last.values) else []


def _sample_type(series: Series, blocks: list[Rows]) -> np.dtype:
    """Choose the stated type if it holds every value, and otherwise float64."""
    wanted = [] if series.dtype is None else [series.dtype]
    wanted += [np.dtype(name) for name in ("i4", "i8", "u8")] * series.is_integer
    fitting = (dtype for dtype in wanted if all(_fits(rows, dtype) for rows in blocks))
    return next(fitting, np.dtype(np.float64))


def _fits(rows: Rows, dtype: np.dtype) -> bool:
    values = rows.values[~is_missing] if (is_missing := rows.is_missing).any() else rows.values
    if dtype.kind not in "iu":
        return losses.cast(values, dtype)[1]
    short = values[np.abs(values) < WHOLE_LIMIT]
    if len(short) + len(rows.long_integers) < len(values) or (short != np.rint(short)).any():
        return False
    extremes = [int(short.min(initial=0)), int(short.max(initial=0)), *rows.long_integers.values()]
    return np.iinfo(dtype).min <= min(extremes) and max(extremes) <= np.iinfo(dtype).max


def _segments(
    lines: Lines, series: Series, stamps: np.ndarray, is_missing: np.ndarray
) -> tuple[Fraction, list[_Segment]]:
    rate = _rate_of(lines, series, stamps) if series.rate is None else series.rate
    if rate and len(stamps) and not _are_rounded(lines, series, stamps, rate):
        return rate, _stamped_segments(lines, series, stamps, is_missing, rate)
    edges = np.flatnonzero(np.diff(~is_missing, prepend=False, append=False))
    firsts = edges[::2]
    sizes = edges[1::2] - edges[::2]
    if rate:
        assert series.start is not None
        starts = Timeline.regular(rate, series.start, len(is_missing)).labels(firsts)
    else:
        starts = stamps[firsts]
    return rate, [(first, n, t, 0, 0) for first, n, t in np.c_[firsts, sizes, starts].tolist()]


def _rate_of(lines: Lines, series: Series, stamps: np.ndarray) -> Fraction:
    timeline = infer_timeline(stamps)
    found = f"{float(timeline.rate):g} Hz" if timeline else "irregular data"
    lines.warn(f"the header has no sampling rate; the time stamps give {found}.", series.offset)
    return timeline.rate if timeline else Fraction(0)


def _are_rounded(lines: Lines, series: Series, stamps: np.ndarray, rate: Fraction) -> bool:
    """Tell stamps too coarse to place the samples, as a spreadsheet saves them.

    The header's start and rate then give the times, if the stamps agree with them.
    """
    period = SECOND / rate
    coarse = (step for step in _RESOLUTIONS if 2 * step > period and period % step)
    step = next((s for s in coarse if not stamps[-1] % s and not (stamps % s).any()), None)
    if step is None or len(stamps) < 2:
        return False
    if series.start is not None:
        grid = Timeline.regular(rate, series.start, len(stamps)).labels()
        if (np.abs(stamps - grid) < step).all():
            cause = f"the time stamps are rounded to {step / SECOND:g} s"
            lines.warn(f"{cause}, so the header's start and rate give the times.", series.offset)
            return True
    if (np.diff(stamps) == 0).any():
        raise lines.error(
            f"the time stamps are rounded to {step / SECOND:g} s, too coarse for {float(rate):g} "
            "Hz, and do not follow from the header's start. Export them with more decimals.",
            series.offset,
        )
    return False


def _stamped_segments(
    lines: Lines, series: Series, stamps: np.ndarray, is_missing: np.ndarray, rate: Fraction
) -> list[_Segment]:
    from seisxr.kernels.text_rows import find_segments

    if series.start is not None:
        if 2 * abs(int(stamps[0]) - series.start) * rate <= SECOND:
            stamps[0] = series.start  # a stamp may have fewer decimals than the header
        else:
            lines.warn(
                f"the header starts at {format_time(series.start)}, but the first row at "
                f"{format_time(stamps[0])}. The rows' times are used.",
                series.offset,
            )
    table = np.zeros((len(stamps), 4), np.int64)  # rows that stay unused take no memory
    table = table[: find_segments(stamps, is_missing, float(SECOND / rate), table)]
    if len(table) > max(len(stamps) // 50, 2) and not is_missing.any():
        step = float(np.median(np.diff(stamps))) / SECOND
        if abs(step * rate - 1) > 0.005:
            lines.warn(
                f"the rows are {step:g} s apart, but the header says {float(rate):g} Hz, so they "
                f"became {len(table)} segments. Correct the rate if it is wrong.",
                series.offset,
            )
    segments = [(first, n, int(stamps[first]), a, b) for first, n, a, b in table.tolist()]
    for _, size, start, _, _ in segments:
        check_range(rate, start, size)
    return segments
