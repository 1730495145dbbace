"""Waveforms on a UTC axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from seisxr.model.channel import span_of, times_of
from seisxr.model.events import SeisEvent
from seisxr.model.time.syntax import Instant, parse_time
from seisxr.viz import canvas, inputs, wording
from seisxr.viz.canvas import Panels
from seisxr.viz.inputs import Event, Picks
from seisxr.viz.reduction import Reduced, Span, computed, for_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from seisxr.model.containers import AnyContainer

_MOST_ROWS = 24
_PICK_LEVELS = 8
_TOO_MANY = "Select some, or use plot_section or plot_waterfall"


def plot_waveforms(
    data: AnyContainer,
    *,
    event: Event | None = None,
    relative_to: Instant | None = None,
    equal_scale: bool = False,
    ax: Panels | None = None,
    **style: object,
) -> Figure:
    """Draw each id in a row, on one UTC axis, with its units, gaps, overlaps and picks.

    Long data is reduced chunk by chunk to its least and greatest sample in each column of the
    plot, so memory stays flat and a spike of one sample shows.

    Parameters
    ----------
    event : SeisEvent or SeisHdr, optional
        Its origin time and its picks are marked. ``event.seis`` passes its own.
    relative_to : "origin", a phase or a time, optional
        Count seconds from the origin of the event, from each channel's pick of that phase, or
        from an instant.
    equal_scale : bool, default False
        Give the rows that have the same units the same range of amplitudes, each about its own
        middle.
    ax : matplotlib Axes, or one for each row, optional
        Where to draw. One Axes for several rows gets them all, in different colours.
    **style
        For `matplotlib.axes.Axes.plot`, such as ``color`` and ``linewidth``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> da = sx.channel(np.arange(600), id="XX.A..HHZ", fs=10, start="2024-03-01")
    >>> da.seis.plot_waveforms().axes[0].get_ylabel()
    'counts'
    """
    event = inputs.as_event(event)
    rows = _rows(inputs.single_channels(data, _MOST_ROWS, _TOO_MANY))
    zeros: list[int | None] = [None] * len(rows)
    if relative_to is not None:
        zeros, since = inputs.zeros_of([row[0] for row in rows], relative_to, event)
        rows = [row for row, zero in zip(rows, zeros, strict=True) if zero is not None]
        zeros = [zero for zero in zeros if zero is not None]
    channels = inputs.with_picks([da for row in rows for da in row], event)
    span = span_of(map(times_of, channels))
    spans = [span] * len(channels)
    if relative_to is not None:  # rows that are far apart in time may lie on top of each other
        spans = [span_of(map(times_of, row)) for row in rows for _ in row]
    lines = computed([for_lines(da, own) for da, own in zip(channels, spans, strict=True)])
    drawn = zip(lines, inputs.picks_of(channels, event), strict=True)

    is_overlay = ax is not None and np.size(ax) == 1 < len(rows)  # type: ignore[arg-type]
    height = 2.6 if len(rows) == 1 else max(min(1.7, 8 / len(rows)), 0.85)
    panels = canvas.panels(ax, [height] * (1 if is_overlay else len(rows)))
    units = [wording.sample_units(row[0]) for row in rows]
    for number, row in enumerate(rows):
        axes = panels[0 if is_overlay else number]
        name = wording.plain(row[0].attrs["id"])
        own: dict[str, Any] = {}
        if is_overlay:
            own = {
                "color": f"C{number}",
                "label": f" {name}" + f" ({units[number]})" * (len(set(units)) > 1),
            }
        for _, (line, picks) in zip(row, drawn, strict=False):
            draw_line(axes, line, span, canvas.styled(style, **own), zeros[number])
            _draw_picks(axes, picks, span, zeros[number])
            own.pop("label", None)
        if not is_overlay:
            label_row(axes, name, units[number])
    if relative_to is None:
        canvas.time_axis(panels, span)
    else:
        canvas.seconds_axis(panels, since)
    if event is not None:
        _mark_origin(panels, event, span, zeros)
    if is_overlay:
        panels[0].set_ylabel(units[0] if len(set(units)) == 1 else "mixed units")
        panels[0].legend(loc="upper left", fontsize="small")
    else:
        canvas.add_key(panels)
        if equal_scale:
            _equalise(panels, units)
    if ax is None:
        canvas.figure_of(panels[0]).align_ylabels()
    return canvas.figure_of(panels[0])


def draw_line(
    axes: Any, reduced: Reduced, span: Span, style: dict[str, Any], zero: int | None = None
) -> None:
    """Draw one channel and its breaks."""
    times, values = reduced.line()
    style = {"color": canvas.INK, "linewidth": 0.6} | dots(values, reduced) | style
    axes.plot(canvas.as_x(times, zero), values, **style)
    canvas.mark_breaks(axes, canvas.breaks_of(reduced.times), span, zero=zero)


def dots(values: np.ndarray, reduced: Reduced) -> dict[str, Any]:
    """Give the style that marks irregular samples, and those that no line would reach."""
    known = np.r_[False, np.isfinite(values), False]
    is_irregular = isinstance(reduced.times, np.ndarray)
    marked = known[1:-1] & (is_irregular | ~(known[:-2] | known[2:]))
    return {"marker": ".", "markersize": 3, "markevery": marked} if marked.any() else {}


def label_row(axes: Any, name: str, units: str) -> None:
    """Name a row in its corner, and give its units."""
    place = {"xycoords": "axes fraction", "xytext": (6, -7), "textcoords": "offset points"}
    text = axes.annotate(name, (0, 1), va="top", bbox=canvas.BEHIND_TEXT, zorder=4, **place)
    text.set(fontsize="small", fontweight="bold", in_layout=False)
    axes.set_ylabel(units)
    axes.ticklabel_format(axis="y", scilimits=(-3, 6), useOffset=False)
    axes.locator_params(axis="y", nbins=4)
    axes.set_ymargin(0.12)


def _rows(channels: Sequence[xr.DataArray]) -> list[list[xr.DataArray]]:
    """Put channels in one row if they have the same id and units, and follow each other."""
    rows: list[list[xr.DataArray]] = []
    latest: dict[tuple[str, str], list[xr.DataArray]] = {}
    for da in channels:
        key = (da.attrs["id"], wording.sample_units(da))
        if key not in latest or not _is_apart(da, latest[key]):
            rows.append([])
            latest[key] = rows[-1]
        latest[key].append(da)
    return list(inputs.first_few(rows, _MOST_ROWS, _TOO_MANY))


def _is_apart(da: xr.DataArray, others: Sequence[xr.DataArray]) -> bool:
    first, last = span_of([times_of(da)])
    spans = (span_of([times_of(other)]) for other in others)
    return all(last < start or end < first for start, end in spans)


def _draw_picks(axes: Any, picks: Picks, span: Span, zero: int | None) -> None:
    from seisxr.viz.labels import Arranger, Spot

    spots = []
    for level in range(_PICK_LEVELS):  # close picks take turns
        spots.append(Spot(-2, 3 + 12 * level, "right", "bottom"))
        spots.append(Spot(2, 3 + 12 * level, "left", "bottom"))
    for name, time in sorted(picks, key=lambda pick: pick[1]):
        if span[0] <= time <= span[1]:
            x = canvas.as_x(time, zero)
            colour = inputs.pick_colour(name)
            axes.axvline(x, color=colour, linewidth=1)
            place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
            text = axes.annotate(wording.plain(name, 12), (x, 0), (0, 0), **place)
            text.set(color=colour, fontsize="small", fontweight="bold")
            Arranger.of(axes).add(text, spots)


def _mark_origin(
    panels: Sequence[Axes], event: SeisEvent, span: Span, zeros: Sequence[int | None]
) -> None:
    panels[0].set_title(wording.event_title(event.hdr), loc="left", fontsize="medium")
    if event.hdr.ot is not None and span[0] <= parse_time(event.hdr.ot) <= span[1]:
        for axes, zero in zip(panels, zeros, strict=False):
            x = canvas.as_x(parse_time(event.hdr.ot), zero)
            axes.axvline(x, color=canvas.FAINT, linewidth=1, linestyle="--")


def _equalise(panels: Sequence[Axes], units: Sequence[str]) -> None:
    limits = np.array([axes.get_ylim() for axes in panels])
    for axes, own, middle in zip(panels, units, limits.mean(axis=1), strict=True):
        half = np.ptp(limits[np.array(units) == own], axis=1).max() / 2
        axes.set_ylim(middle - half, middle + half)
