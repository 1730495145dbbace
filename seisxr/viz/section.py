"""Record sections: waveforms side by side, by distance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.model.channel import hollow, label_of, span_of, time_dim, times_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import SECOND, Instant, format_time, parse_time
from seisxr.model.wording import listed
from seisxr.processing import windows as windowing
from seisxr.processing.operation import check_number
from seisxr.processing.polarity import polarities
from seisxr.viz import canvas, gathers, inputs, wording
from seisxr.viz.inputs import Event
from seisxr.viz.placing import By, Places, places_of
from seisxr.viz.reduction import computed, for_lines, midline
from seisxr.viz.waveforms import dots
from seisxr.viz.wiggles import Trace, draw_wiggles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TRACES = 300
_MOST_NAMES = 40
_COLUMNS = 1500
_NAME_HEIGHT = 9  # points that the name of a trace needs


def plot_section(
    data: Any,
    by: By | ArrayLike = "auto",
    *,
    event: Event | None = None,
    relative_to: Instant | None = None,
    window: tuple[float, float] | None = None,
    velocity: float | None = None,
    normalize: Literal["trace", "all"] = "trace",
    scale: float = 1.0,
    fill: bool = False,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw a record section: each channel about its median, at its distance, with its picks.

    Time counts from the origin of the event, or else from the earliest sample. Of more than 300
    channels, every second, third and so on is drawn, with a warning. Correlations, and the windows
    from `cut`, are drawn against their lag.

    Parameters
    ----------
    by : {"auto", "distance", "azimuth", "channel"} or array-like, default "auto"
        What places a channel. A distance is its ``dist``, or that from the event to its ``loc``,
        or the ``offset`` or ``distance`` of a gather or an array. Or give metres for each
        channel. "auto" is the distance if there is any, and else the order of the channels.
    event : SeisEvent or SeisHdr, optional
        Gives the origin time, the epicentre and picks. ``event.seis`` passes its own.
    relative_to : "origin", a phase or a time, optional
        Count seconds from the origin of the event, from each channel's pick of that phase, or
        from an instant.
    window : (float, float), optional
        The seconds to show, on the section's own time axis. Only these are read and normalised.
    velocity : float, optional
        Reduce the times by distance over this velocity, in m/s.
    normalize : {"trace", "all"}, default "trace"
        Scale each channel to its own peak, or all to the greatest. Gains are divided out.
    scale : float, default 1
        Enlarge the amplitudes by this factor.
    fill : bool, default False
        Fill the positive swings.
    ax : matplotlib Axes, optional
        Where to draw.
    **style
        For `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> shot = sx.nodal(np.eye(24), fs=100, distance=5.0 * np.arange(24))
    >>> shot.seis.plot_section(velocity=500).axes[0].get_xlabel()
    'Time - distance / 500 m/s (s after 1970-01-01T00:00:00 UTC)'
    """
    if normalize not in ("trace", "all"):
        raise SeisValueError(f"normalize is 'trace' or 'all', not {normalize!r}.")
    check_number("scale", scale, 0, 1e12)
    limits = _checked_window(window)
    event = inputs.as_event(event)
    if gathers.has_lags(data):
        inputs.refuse_on_lags(event=event, relative_to=relative_to, velocity=velocity)
        return gathers.draw_section(data, by, limits, normalize, scale, fill, ax, style)
    arrays = inputs.recordings(data)
    inputs.with_samples(arrays)
    facts = inputs.with_picks(list(SeisData(map(hollow, arrays))), event)
    places = places_of(facts, by, event)
    chosen = _chosen(facts, places)

    ot = None if event is None else event.hdr.ot
    origin = span_of(times_of(facts[n]) for n in chosen)[0] if ot is None else parse_time(ot)
    delays = _delays(places, velocity)
    picks = inputs.picks_of([facts[n] for n in chosen], event)
    zeros: Sequence[int | None] = [origin] * len(chosen)
    since = f"{format_time(origin)} UTC" if ot is None else "the origin"
    if relative_to is not None:
        zeros, since = inputs.zeros_of([facts[n] for n in chosen], relative_to, event)
    traces = {}
    for n, zero, own in zip(chosen, zeros, picks, strict=True):
        if zero is not None:
            delayed = zero + round(delays[n] * SECOND)
            traces[n] = Trace(facts[n].attrs["id"], places.values[n], delayed, own)
    _read(arrays, facts, traces, limits)
    shown = [trace for trace in traces.values() if trace.seconds is not None and len(trace.seconds)]
    if not shown:
        raise SeisValueError(f"No samples lie in the window {window}. It counts from {since}.")
    if normalize == "all" and len({facts[n].attrs["units"] for n in chosen}) > 1:
        warn("The channels differ in their units, so their amplitudes cannot be compared.")

    (axes,) = canvas.panels(ax, [min(max(0.45 * len(shown), 3), 7.2)])
    reach = draw_wiggles(axes, shown, normalize, scale, fill, style)
    if window is None:
        limits = (min(np.min(t.seconds) for t in shown), max(np.max(t.seconds) for t in shown))
    axes.set_xlim(limits if limits[1] > limits[0] else (limits[0] - 1, limits[0] + 1))
    _label_places(axes, shown, places, reach)
    reduction = "" if velocity is None else f" - distance / {_speed(velocity)}"
    axes.set_xlabel(f"Time{reduction} (s after {since})")
    if event is not None:
        axes.set_title(wording.event_title(event.hdr), loc="left", fontsize="medium")
    canvas.add_key([axes], _draw_picks(axes, shown, reach))
    return canvas.figure_of(axes)


def _checked_window(window: Any) -> tuple[float, float]:
    try:
        first, last = (-math.inf, math.inf) if window is None else map(float, window)
    except (TypeError, ValueError):
        first = last = math.nan
    if not first < last or (window is not None and max(-first, last) > 1e9):
        raise SeisValueError(f"window is (first, last) in seconds, not {window!r}.")
    return first, last


def _chosen(facts: Sequence[xr.DataArray], places: Places) -> list[int]:
    filled = [n for n, da in enumerate(facts) if da.size]
    unplaced = [label_of(facts[n]) for n in filled if np.isnan(places.values[n])]
    if unplaced:
        warn(f"The section leaves out channels whose place is not known: {listed(unplaced)}.")
    placed = [n for n in filled if not np.isnan(places.values[n])]
    step = -(-len(placed) // _MOST_TRACES)
    if step > 1:
        warn(
            f"The section shows one in {step} of {len(placed)} channels; plot_waterfall shows all."
        )
    return sorted(sorted(placed, key=lambda n: places.values[n])[::step])


def _delays(places: Places, velocity: float | None) -> np.ndarray:
    if velocity is None:
        return np.zeros(len(places.values))
    check_number("velocity (m/s)", velocity, 1, 1e9)
    if places.metres is None:
        raise SeisValueError(
            "A velocity needs a section by distance. Pass event=, or metres as by."
        )
    return np.abs(places.metres) / velocity


def _speed(velocity: float) -> str:
    return f"{velocity / 1000:g} km/s" if velocity >= 1000 else f"{velocity:g} m/s"


def _read(
    arrays: Sequence[xr.DataArray],
    facts: Sequence[xr.DataArray],
    traces: dict[int, Trace],
    limits: tuple[float, float],
) -> None:
    """Give the traces their points. An array is reduced as a whole, and all in one graph."""
    items = []
    members = []
    first = 0
    for da in arrays:
        count = da.sizes[Record.of(da).channel_dim] if da.ndim > 1 else 1
        own = [n for n in range(first, first + count) if n in traces]
        if 0 < len(own) < count:
            da = da.isel({Record.of(da).channel_dim: [n - first for n in own]})
        first += count
        if own and math.isfinite(limits[0]):
            zeros = [traces[n].zero for n in own]
            start = min(zeros) + round(limits[0] * SECOND)
            end = max(zeros) + round(limits[1] * SECOND)
            da = windowing.between(Record.of(da), start, end).array()
        if own and da.sizes[time_dim(da)]:
            span = span_of([times_of(da)])
            # The channels of an array are cut alike, so a reduction widens the cut of each.
            widening = min(max((span[1] - span[0]) / SECOND / (limits[1] - limits[0]), 1), 10)
            items.append(for_lines(da, span, int(_COLUMNS * widening)))
            members.append(own)
    for item, own in zip(computed(items), members, strict=True):
        for group, n in enumerate(own):
            trace = traces[n]
            (times, values) = item.line(group)
            seconds = (times - trace.zero) / SECOND
            inside = (seconds >= limits[0]) & (seconds <= limits[1])
            values = (
                values[inside] / (facts[n].attrs["gain"] or 1) * polarities(Record.of(facts[n]))
            )
            middle = np.nanmedian(midline(values)) if np.isfinite(values).any() else 0
            trace.seconds = seconds[inside]
            trace.values = values - middle
            trace.marks = dots(values, item)


def _draw_picks(axes: Any, traces: list[Trace], reach: float) -> list[str]:
    found: dict[str, list[tuple[float, float]]] = {}
    for trace in traces:
        for name, time in trace.picks:
            found.setdefault(name, []).append(((time - trace.zero) / SECOND, trace.place))
    colours: list[str] = []
    spare = [f"C{number}" for number in (2, 1, 4, 5, 6, 8, 9, 7)]
    for name, points in found.items():
        colour = inputs.pick_colour(name)  # here only the colour tells phases apart
        colours.append(spare[len(colours) % len(spare)] if colour in colours else colour)
        x, y = np.transpose(points)
        look = {"color": colours[-1], "linewidth": 1.6, "zorder": 3}
        axes.vlines(x, y - 0.6 * reach, y + 0.6 * reach, label=wording.plain(name, 12), **look)
    return [wording.plain(name, 12) for name in found]


def _label_places(axes: Axes, traces: list[Trace], places: Places, reach: float) -> None:
    ordered = sorted(traces, key=lambda trace: trace.place)
    low = ordered[0].place - 1.4 * reach
    high = ordered[-1].place + 1.4 * reach
    axes.set(ylim=(low, high), ylabel=places.label)
    needed = (high - low) * _NAME_HEIGHT / (axes.bbox.height * 72 / axes.figure.dpi)
    names: dict[float, list[str]] = {}
    for trace in ordered:  # names that would collide share a label
        if not names or trace.place - next(reversed(names)) >= needed:
            names[trace.place] = []
        names[next(reversed(names))].append(trace.name)
    if places.label and len(traces) > _MOST_NAMES:
        return
    labels = [wording.plain(own[0]) for own in names.values()]
    if places.label:
        labels = [
            wording.and_more(*pair) for pair in zip(labels, map(len, names.values()), strict=True)
        ]
    side = axes.secondary_yaxis("right") if places.label else axes
    side.set_yticks(list(names), labels, fontsize="x-small")
    side.tick_params(axis="y", length=0)
