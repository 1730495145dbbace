"""Stations and events by longitude and latitude."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.events import SeisEvent, SeisHdr
from seisxr.model.events.event import as_events
from seisxr.model.events.geometry import is_located
from seisxr.model.wording import listed, plural
from seisxr.processing.select import ids_of, lat_lon
from seisxr.viz import canvas, wording
from seisxr.viz.inputs import Event

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES = 150
_LEAST_SPAN = 0.002  # degrees
_FURTHEST_NORTH = 80  # degrees, beyond which the map is stretched no further


def plot_map(
    data: AnyContainer,
    *,
    events: Event | Iterable[Event] | None = None,
    ax: Axes | None = None,
    **style: object,
) -> Figure:
    """Draw the stations, and events, by longitude and latitude. No samples are read.

    Distances are true at the middle latitude. There are no coastlines. A name is shown where it
    has room, for up to 150 stations.

    Parameters
    ----------
    events : SeisEvent, SeisHdr or a list of them, optional
        Circles, sized by magnitude and coloured by depth. ``event.seis`` passes its own.
    ax : matplotlib Axes, optional
        Where to draw.
    **style
        For the stations' `matplotlib.axes.Axes.scatter`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> da = sx.channel(id="UW.SEP..EHZ", loc=sx.GeoLoc(46.2, -122.19))
    >>> da.seis.plot_map(events=sx.SeisHdr(loc=sx.EQLoc(46.3, -122.1, 4))).axes[0].get_xlabel()
    'Longitude (degrees)'
    """
    if events is None:
        events = [data] if isinstance(data, SeisEvent) else []
    names, stations = _stations(data)
    headers = _located([event.hdr for event in as_events(events)])
    epicentres = np.array([(hdr.loc.lat, hdr.loc.lon) for hdr in headers], float).reshape(-1, 2)
    points = np.concatenate([stations, epicentres])
    if not len(points):
        raise SeisValueError("Nothing has a latitude and a longitude. Call sx.attach_meta first.")
    points[:, 1] = _unbroken(points[:, 1])

    (axes,) = canvas.panels(ax, [6.2], 8)
    if headers:
        _draw_events(axes, headers, points[len(names) :])
    _draw_stations(axes, names, points[: len(names)], style)
    _frame(axes, points)
    counts = [plural(len(set(names)), "station")] + [plural(len(headers), "event")] * bool(headers)
    title = ", ".join(counts)
    if len(headers) == 1:
        title = wording.event_title(headers[0]) or title
    axes.set_title(title, loc="left", fontsize="medium")
    return canvas.figure_of(axes)


def _stations(data: AnyContainer) -> tuple[list[str], np.ndarray]:
    """Give the name and the position of each place at which a station has been."""
    records = unwrap(data)
    names = [".".join(id.split(".")[:2]) for record in records for id in ids_of([record])]
    places: dict[tuple[str, float, float], None] = {}
    for name, (lat, lon) in zip(names, lat_lon(records).tolist(), strict=True):
        if math.isfinite(lat + lon):
            places[name, lat, lon] = None
    placed = [name for name, _, _ in places]
    unplaced = sorted(set(names).difference(placed))
    if unplaced and placed:
        warn(f"The map leaves out stations without a position: {listed(unplaced)}.")
    elif unplaced:
        raise SeisValueError(
            "No channel has a latitude and a longitude. Call sx.attach_meta first."
        )
    return placed, np.array([place[1:] for place in places], float).reshape(-1, 2)


def _located(headers: Sequence[SeisHdr]) -> list[SeisHdr]:
    unplaced = [repr(hdr.id) for hdr in headers if not is_located(hdr.loc)]
    if unplaced:
        warn(f"The map leaves out events without an epicentre: {listed(unplaced)}.")
    return [hdr for hdr in headers if is_located(hdr.loc)]


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Count longitudes on across the date line, if that brings them closer together."""
    western = (longitudes + 180) % 360 - 180
    eastern = longitudes % 360
    return eastern if np.ptp(eastern) < np.ptp(western) - 1 else western


def _draw_stations(
    axes: Axes, names: list[str], points: np.ndarray, style: dict[str, object]
) -> None:
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.collections import PathCollection

    from seisxr.viz.labels import AROUND, Arranger

    is_crowd = len(names) > _MOST_NAMES
    look: dict[str, Any] = {"marker": "^", "s": 12 if is_crowd else 60, "zorder": 3}
    if not style.keys() & {"c", "color"}:
        look["facecolor"] = canvas.INK
    look |= {"edgecolor": "white", "linewidth": 0 if is_crowd else 0.5}
    axes.scatter(points[:, 1], points[:, 0], **look | normalize_kwargs(style, PathCollection))
    if is_crowd:
        return
    latest = dict(zip(names, points.tolist(), strict=True))
    for name, (lat, lon) in latest.items():
        label = axes.annotate(wording.plain(name), (lon, lat), (0, 0), textcoords="offset points")
        label.set(fontsize="x-small", zorder=4)
        Arranger.of(axes).add(label, AROUND)
        Arranger.of(axes).markers.append((lon, lat))


def _draw_events(axes: Axes, headers: Sequence[SeisHdr], points: np.ndarray) -> None:
    from matplotlib import colormaps

    magnitudes = np.array([hdr.mag.val for hdr in headers], float)
    depths = np.array([hdr.loc.dep for hdr in headers], float)
    known = magnitudes[np.isfinite(magnitudes)]
    least = known.min() if len(known) else 0.0
    extent = max(np.ptp(known), 2.0) if len(known) else 2.0

    def areas(values: np.ndarray) -> np.ndarray:
        return (5 + 13 * np.nan_to_num(values - least) / extent) ** 2

    look: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.4, "zorder": 2}
    if len(headers) == 1:
        axes.scatter(points[:, 1], points[:, 0], 260, "gold", marker="*", **look)
        return
    order = np.argsort(-areas(magnitudes), kind="stable")  # small ones on top
    lats, lons = points[order].T
    colours = colormaps["YlOrRd"].with_extremes(bad=canvas.NO_DATA)
    look |= {"cmap": colours, "plotnonfinite": True, "alpha": 0.85}
    circles = axes.scatter(lons, lats, areas(magnitudes)[order], depths[order], **look)
    if np.isfinite(depths).any():
        canvas.colour_bar(axes, circles, "Depth (km)", "neither")
    if len(known):
        shown = np.unique(np.linspace(least, known.max(), 3).round(1))
        marks = [axes.scatter([], [], area, "white", edgecolors="black") for area in areas(shown)]
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.09), "ncols": 3}
        axes.legend(marks, [f"M {value:g}" for value in shown], frameon=False, **place)


def _frame(axes: Axes, points: np.ndarray) -> None:
    from matplotlib import ticker

    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    half = np.maximum(np.ptp(points, axis=0), _LEAST_SPAN) / 2
    axes.update_datalim([(middle - half)[::-1], (middle + half)[::-1]])
    axes.margins(0.1)
    stretch = 1 / math.cos(math.radians(min(abs(middle[0]), _FURTHEST_NORTH)))
    axes.set_aspect(stretch, adjustable="datalim")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10]))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(_longitude))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(_latitude))
    axes.set(xlabel="Longitude (degrees)", ylabel="Latitude (degrees)", axisbelow=True)
    axes.grid(color=canvas.RULE, linewidth=0.6)


def _longitude(degrees: float, _: object) -> str:
    return f"{round(180 - (180 - degrees) % 360, 8):.9g}"


def _latitude(degrees: float, _: object) -> str:
    return f"{round(degrees, 8) + 0.0:.9g}" if abs(degrees) <= 90 else ""
