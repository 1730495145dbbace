"""Text and notebook displays of a collection. They compute nothing."""

from __future__ import annotations

import html
from collections.abc import Sequence

import xarray as xr

from seisxr.model.channel import is_lazy, times_of
from seisxr.model.timeline import Timeline
from seisxr.model.times import format_time

_COLUMNS = ("", "id", "fs (Hz)", "start", "end", "samples", "dtype", "gaps")
_ROWS_AT_EACH_END = 15


def as_text(channels: Sequence[xr.DataArray], *, every_row: bool = False) -> str:
    """Lay the channels out as a table in plain text."""
    if not channels:
        return _title(channels)
    rows = [_COLUMNS, *_rows(channels, every_row)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join([_title(channels), *lines])


def as_html(channels: Sequence[xr.DataArray]) -> str:
    """Lay the channels out as a table for a notebook."""

    def line(tag: str, cells: Sequence[str]) -> str:
        opening = f'<{tag} style="text-align:left;padding:0.2em 0.7em">'
        return "<tr>" + "".join(f"{opening}{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

    body = "".join(line("td", row) for row in _rows(channels))
    table = f"<table><thead>{line('th', _COLUMNS)}</thead><tbody>{body}</tbody></table>"
    return f"<div><strong>{_title(channels)}</strong>{table}</div>"


def printable(text: str) -> str:
    """Replace control characters: those from a file must not reach the terminal."""
    return "".join(c if c.isprintable() else "\ufffd" for c in text)


def _title(channels: Sequence[xr.DataArray]) -> str:
    size, unit = float(sum(da.nbytes for da in channels)), "B"
    for larger in ("kB", "MB", "GB", "TB", "PB"):
        if size >= 999.5:
            size, unit = size / 1000, larger
    lazy = ", lazy" * any(is_lazy(da.data) for da in channels)
    return f"SeisData: {len(channels)} channel{'s' * (len(channels) != 1)}, {size:.3g} {unit}{lazy}"


def _rows(channels: Sequence[xr.DataArray], every_row: bool = False) -> list[tuple[str, ...]]:
    count, edge = len(channels), _ROWS_AT_EACH_END
    if every_row or count <= 2 * edge + 1:
        return [_row(i, channels[i]) for i in range(count)]
    rows = [_row(i, channels[i]) for i in (*range(edge), *range(count - edge, count))]
    return [*rows[:edge], ("...",) + ("",) * (len(_COLUMNS) - 1), *rows[edge:]]


def _row(number: int, da: xr.DataArray) -> tuple[str, ...]:
    times = times_of(da)
    if isinstance(times, Timeline):
        rate, starts, ends = f"{float(times.rate):g}", times.starts, times.ends
        breaks = times.describe_breaks()
    else:
        rate, starts, ends, breaks = "irregular", times, times, ""
    span = (format_time(starts.min()), format_time(ends.max())) if da.size else ("", "")
    id = printable(da.attrs["id"])
    return (str(number), id, rate, *span, f"{da.size:,}", str(da.dtype), breaks * bool(da.size))
