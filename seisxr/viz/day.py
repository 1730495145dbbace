"""A day plot: a long recording, folded into lines."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from seisxr.model.channel import span_of, times_of
from seisxr.model.containers import AnyContainer
from seisxr.model.errors import SeisValueError
from seisxr.model.events.event import as_events
from seisxr.model.time.syntax import DAY, SECOND, format_time, parse_time, to_datetime
from seisxr.processing.operation import check_number
from seisxr.processing.windows import Duration, nanoseconds_of
from seisxr.viz import canvas, inputs, wording
from seisxr.viz.canvas import Panels
from seisxr.viz.inputs import Event
from seisxr.viz.reduction import Reduced, computed, for_lines, midline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROUND_LENGTHS = (1, 10, 60, 300, 900, 1800, 3600, 7200, 21_600, 86_400)  # seconds
_USUAL_LINES = 49
_MOST_LINES = 400
_MOST_CHANNELS = 3
_COLUMNS = 1400
_CLIP = 3  # lines that a swing may reach over
_COLOURS = (canvas.INK, "#b3412e", "#2a7f62")


def plot_day(
    data: AnyContainer,
    length: Duration | None = None,
    *,
    events: Event | Iterable[Event] = (),
    scale: float = 1.0,
    ax: Panels | None = None,
    **style: object,
) -> Figure:
    """Draw a long recording in lines one below the other, as a helicorder does. Gaps are amber.

    Each line lies about its own median. Swings are clipped three lines away.

    Parameters
    ----------
    length : float or timedelta, optional
        Seconds in a line. By default a round number that gives at most 49: half an hour for a day.
    events : SeisEvent, SeisHdr or a list of them, optional
        Their origin times are starred.
    scale : float, default 1
        Enlarge the amplitudes by this factor. At 1, the background noise leaves the lines apart.
    ax : matplotlib Axes, one for each id, optional
        Where to draw.
    **style
        For `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=86_400)
    >>> day = sx.channel(noise, id="XX.A..LHZ", fs=1, start="2024-03-01")
    >>> day.seis.plot_day(3600).axes[0].get_xlabel()
    'Minutes into the line'
    """
    check_number("scale", scale, 1e-12, 1e12)
    catalogue = as_events(events)
    by_id: dict[tuple[str, str], list[xr.DataArray]] = {}
    for da in inputs.single_channels(data, _MOST_CHANNELS):
        by_id.setdefault((da.attrs["id"], wording.sample_units(da)), []).append(da)
    groups = inputs.first_few(list(by_id.values()), _MOST_CHANNELS)
    channels = [da for group in groups for da in group]
    edges = _line_edges(*span_of(map(times_of, channels)), length)
    count = len(edges) - 1
    span = (int(edges[0]), int(edges[-1]))
    lines = iter(computed([for_lines(da, span, count * _COLUMNS) for da in channels]))

    height = min(max(0.3 * count, 2.5), 7.5 if len(groups) == 1 else 4.5)
    panels = canvas.panels(ax, [height] * len(groups))
    for axes, group in zip(panels, groups, strict=True):
        own = list(itertools.islice(lines, len(group)))
        spacing = _draw_lines(axes, own, edges, scale, style)
        _mark_gaps(axes, own, edges)
        _label_lines(axes, edges)
        _mark_events(axes, [event.hdr for event in catalogue], edges)
        name = wording.plain(group[0].attrs["id"])
        apart = f"lines {wording.amount(spacing, group[0])} apart"
        title = ", ".join(filter(None, [name, format_time(edges[0])[:10], apart]))
        axes.set_title(title, loc="left", fontsize="medium")
    panels[-1].set_xlabel(f"{_unit(edges)[0]} into the line")
    canvas.add_key(panels)
    return canvas.figure_of(panels[0])


def _line_edges(first: int, last: int, length: Duration | None) -> np.ndarray:
    """Give the times at which lines start, counted from midnight, and the end of the last."""
    if length is None:
        widths = [seconds * SECOND for seconds in _ROUND_LENGTHS]
        fitting = (width for width in widths if last // width - first // width < _USUAL_LINES)
        width = next(fitting, DAY)
    else:
        width = max(round(nanoseconds_of("length", length)), 1)
    start = first - first % DAY % width
    count = (last - start) // width + 1
    if count > _MOST_LINES:
        raise SeisValueError(
            f"That would be {count} lines of {width / SECOND:g} s, and a page holds {_MOST_LINES}. "
            "Give a greater length, or cut the data with .seis.window."
        )
    return start + width * np.arange(count + 1)


def _unit(edges: np.ndarray) -> tuple[str, int]:
    """Give the name and the nanoseconds of the unit along a line."""
    seconds = (edges[1] - edges[0]) / SECOND
    if seconds > 7200:
        return "Hours", 3600 * SECOND
    return ("Minutes", 60 * SECOND) if seconds > 120 else ("Seconds", SECOND)


def _draw_lines(
    axes: Axes,
    channels: Sequence[Reduced],
    edges: np.ndarray,
    scale: float,
    style: dict[str, object],
) -> float:
    """Draw the samples, and give the amplitude from one line to the next."""
    traces = []
    for reduced in channels:
        times, values = reduced.line()
        rows = edges.searchsorted(times, "right") - 1
        for row in np.unique(rows).tolist():
            own = values[rows == row]
            if np.isfinite(own).any():
                along = (times[rows == row] - edges[row]) / _unit(edges)[1]
                traces.append((row, along, own - np.nanmedian(midline(own))))
    sizes = np.abs(np.concatenate([[0.0], *(swings for _, _, swings in traces)]))
    spacing = (4 * np.nanpercentile(sizes, 90) or np.nanmax(sizes) or 1) / scale
    spacing = float(f"{spacing:.2g}")  # the title states it
    for row, along, swings in traces:
        look = canvas.styled(style, color=_COLOURS[row % len(_COLOURS)], linewidth=0.4)
        axes.plot(along, row - np.clip(swings / spacing, -_CLIP, _CLIP), **look)
    return spacing


def _mark_gaps(axes: Axes, channels: Sequence[Reduced], edges: np.ndarray) -> None:
    unit = _unit(edges)[1]
    for reduced in channels:
        for kind, (starts, ends) in canvas.breaks_of(reduced.times).items():
            for row, (first, stop) in enumerate(itertools.pairwise(edges.tolist())):
                inside = (starts < stop) & (ends > first)
                if inside.any():
                    left = np.maximum(starts[inside], first)
                    widths = np.minimum(ends[inside], stop) - left
                    bars = np.c_[left - first, widths] / unit
                    look: dict[str, Any] = {
                        "color": canvas.BREAK_COLOURS[kind],
                        "alpha": 0.4,
                        "label": kind,
                    }
                    axes.broken_barh(bars.tolist(), (row - 0.4, 0.8), **look)


def _label_lines(axes: Axes, edges: np.ndarray) -> None:
    from seisxr.viz.labels import name_rows

    form = "%H:%M:%S" if (edges % (60 * SECOND)).any() else "%H:%M"
    if edges[-2] - edges[0] > DAY:
        form = "%b %d " + form if (edges % DAY).any() else "%b %d"
    name_rows(axes, [f"{to_datetime(edge):{form}}" for edge in edges[:-1]])
    axes.set_xlim(0, (edges[1] - edges[0]) / _unit(edges)[1])
    axes.set_ylim(len(edges) - 0.5, -1.5)
    axes.set_ylabel("Start of the line (UTC)")
    axes.grid(axis="x", color=canvas.RULE, linewidth=0.6)


def _mark_events(axes: Axes, headers: Sequence[Any], edges: np.ndarray) -> None:
    from seisxr.viz.labels import AROUND, Arranger

    for hdr in headers:
        if hdr.ot is None or not edges[0] <= parse_time(hdr.ot) < edges[-1]:
            continue
        row, elapsed = divmod(parse_time(hdr.ot) - int(edges[0]), int(edges[1] - edges[0]))
        point = (elapsed / _unit(edges)[1], row)
        axes.scatter(*point, s=130, marker="*", color="gold", edgecolors="black", zorder=4)
        name = wording.plain(wording.magnitude(hdr) or hdr.id, 24)
        look: dict[str, Any] = {"fontsize": "small", "bbox": canvas.BEHIND_TEXT, "zorder": 5}
        label = axes.annotate(name, point, (0, 0), textcoords="offset points", **look)
        Arranger.of(axes).add(label, AROUND)
