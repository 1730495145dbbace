"""Text and notebook displays of a collection. They compute nothing."""

from __future__ import annotations

import html
import itertools
from collections.abc import Sequence

import numpy as np

from seisxr.model.channel import extents, span_of
from seisxr.model.record import Record
from seisxr.model.tables import aligned
from seisxr.model.time.syntax import format_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import plural, printable

_COLUMNS = ("", "id", "fs (Hz)", "start", "end", "samples", "dtype", "gaps")
_ROWS_AT_EACH_END = 15
_BAR_STEPS = 100
_BAR_COLOURS = ("rgba(128,128,128,0.2)", "#3f7cac", "#f0a202")  # by the segments in a step


def as_text(channels: Sequence[Record]) -> str:
    """Lay the channels out as a table in plain text."""
    if not channels:
        return _title(channels)
    return "\n".join([_title(channels), *aligned([_COLUMNS, *_rows(channels)])])


def as_html(channels: Sequence[Record]) -> str:
    """Lay the channels out as a table for a notebook, with a bar for the times that each covers."""
    numbers = _shown(len(channels))
    filled = [n for n in numbers if n is not None and channels[n].size]
    axes = {n: channels[n].times for n in filled}
    first, last = span_of(axes.values()) if axes else (0, 0)
    rows = []
    for number, cells in zip(numbers, _rows(channels), strict=True):
        units = "" if number is None else str(channels[number].attrs["units"])
        if units and number is not None and channels[number].attrs["gain"] != 1:
            units = f"counts, {channels[number].attrs['gain']:.4g} per {units}"
        bar = _bar(*extents(axes[number]), first, last) if number in axes else ""
        rows.append([*map(escaped, (*cells, units)), bar])
    table = html_table((*_COLUMNS, "units", "coverage"), rows, right=(2, 5)) if rows else ""
    return html_box(_title(channels), table)


def html_box(title: str, body: str) -> str:
    """Put a title above some HTML. In Jupyter, dollar signs in it do not start a formula."""
    opening = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
    return f"{opening}<strong>{escaped(title)}</strong>{body}</div>"


def html_table(
    head: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[int] = ()
) -> str:
    """Make a table of cells that are HTML already. The columns in `right` hold numbers."""

    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ("right" if column in right else "left" for column in range(len(cells)))
        styles = (f"text-align:{side};padding:0.2em 0.6em;white-space:nowrap" for side in sides)
        pairs = zip(styles, cells, strict=True)
        return "<tr>" + "".join(f'<{tag} style="{s}">{c}</{tag}>' for s, c in pairs) + "</tr>"

    top = f"<thead>{line('th', head)}</thead>" * bool(head)
    body = "".join(line("td", row) for row in rows)
    return f'<table style="margin-left:0;color:inherit">{top}<tbody>{body}</tbody></table>'


def escaped(text: str) -> str:
    """Make any text safe to put in HTML."""
    return html.escape(printable(text))


def _title(channels: Sequence[Record]) -> str:
    size = float(sum(record.size * record.dtype.itemsize for record in channels))
    unit = "B"
    for larger in ("kB", "MB", "GB", "TB", "PB"):
        if size >= 999.5:
            size = size / 1000
            unit = larger
    lazy = ", lazy" * any(record.is_lazy for record in channels)
    return f"SeisData: {plural(len(channels), 'channel')}, {size:.3g} {unit}{lazy}"


def _shown(count: int) -> list[int | None]:
    """Number the channels that get a row. None stands for those between."""
    edge = _ROWS_AT_EACH_END
    if count <= 2 * edge + 1:
        return list(range(count))
    return [*range(edge), None, *range(count - edge, count)]


def _rows(channels: Sequence[Record]) -> list[tuple[str, ...]]:
    dots = ("...",) + ("",) * (len(_COLUMNS) - 1)
    return [dots if n is None else _row(n, channels[n]) for n in _shown(len(channels))]


def _bar(starts: np.ndarray, ends: np.ndarray, first: int, last: int) -> str:
    """Draw the steps from `first` to `last` that have data. One with a break in it is amber."""
    scale = _BAR_STEPS / max(last - first, 1)
    low, high = (
        ((t.astype(float) - first) * scale).clip(0, _BAR_STEPS - 1).astype(int)
        for t in (starts, ends)
    )
    opened, closed = (np.bincount(steps, minlength=_BAR_STEPS + 1) for steps in (low, high + 1))
    counts = (opened - closed).cumsum()[:-1].clip(0, 2)
    if starts is ends:  # irregular samples have no breaks
        counts = counts.clip(0, 1)
    else:  # a short gap may lie across the edge of a step
        counts[np.intersect1d(low, high + 1)] = 2
    spans = (
        f'<span style="display:inline-block;height:0.8em;width:{len(list(run))}px;'
        f'background-color:{_BAR_COLOURS[count]}"></span>'
        for count, run in itertools.groupby(counts.tolist())
    )
    return "".join(spans)


def _row(number: int, record: Record) -> tuple[str, ...]:
    times = record.times
    rate = "irregular"
    breaks = ""
    if isinstance(times, Timeline):
        rate = f"{float(times.rate):g}"
        breaks = times.describe_breaks()
    span = tuple(map(format_time, span_of([times]))) if record.size else ("", "")
    if (
        not record.size
        and isinstance(epoch := record.attrs.get("epoch"), tuple)
        and len(epoch) == 2
    ):
        span = (_date(epoch[0]), _date(epoch[1]))
    id = printable(record.attrs["id"])
    return (
        str(number),
        id,
        rate,
        *span,
        f"{record.size:,}",
        str(record.dtype),
        breaks * bool(record.size),
    )


def _date(edge: object) -> str:
    """Write an end of an epoch of station metadata."""
    return "open" if edge is None else printable(str(edge)).removesuffix(".000000")
