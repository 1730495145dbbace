"""Waveforms along lag: gathers of correlations, and the windows from `cut`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.model.errors import SeisValueError, warn
from seisxr.model.time.syntax import format_time
from seisxr.model.wording import listed
from seisxr.viz import canvas, inputs, wording
from seisxr.viz.canvas import Panels
from seisxr.viz.wiggles import Trace, draw_wiggles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEW = 60  # waveforms, up to which lines show more than an image does

_MOST_LINES = 300
_MOST_ROWS = 2000
_MOST_PANELS = 3
_PLACES = {"distance": ("offset", "distance"), "azimuth": ("azimuth",), "channel": ()}
_PLACES["auto"] = _PLACES["distance"]


@dataclass
class _Gather:
    """Waveforms in memory, each with a name and perhaps a place on the vertical axis."""

    title: str
    lags: np.ndarray
    values: np.ndarray  # (waveform, lag), divided by the gains
    names: list[str]
    places: np.ndarray | None
    label: str


def has_lags(data: object) -> bool:
    """Tell correlations and windows from recordings."""
    return isinstance(data, xr.DataArray) and "lag" in data.dims


def count_of(da: xr.DataArray) -> int:
    """Give the number of waveforms in a panel."""
    return _panels(da, quietly=True)[0][1].shape[0]


def draw_section(
    da: xr.DataArray,
    by: str | ArrayLike,
    limits: tuple[float, float],
    normalize: str,
    scale: float,
    fill: bool,
    ax: Panels | None,
    style: dict[str, Any],
) -> Figure:
    """Draw each waveform as a line at its place."""
    da = da.isel(lag=(da["lag"].values >= limits[0]) & (da["lag"].values <= limits[1]))
    gathers = [_gather(title, one, by, _MOST_LINES) for title, one in _panels(da)]
    height = min(max(0.45 * len(gathers[0].names), 3), 7.2 if len(gathers) == 1 else 3.4)
    panels = canvas.panels(ax, [height] * len(gathers), 9)
    for axes, gather in zip(panels, gathers, strict=True):
        places = gather.places
        sign = 1
        if places is None:  # the first is at the top, where the axis points down
            places = np.arange(len(gather.names))
            sign = -1
        traces = []
        for place, values in zip(places.tolist(), sign * _centred(gather.values), strict=True):
            traces.append(Trace("", place, 0, [], gather.lags, values, {}))
        reach = draw_wiggles(axes, traces, normalize, scale, sign * fill, style)
        axes.set_ylim([places.min() - 1.4 * reach, places.max() + 1.4 * reach][::sign])
        _label(axes, gather)
    panels[-1].set_xlabel("Lag (s)")
    return canvas.figure_of(panels[0])


def draw_image(
    da: xr.DataArray, show: str, percentile: float, ax: Panels | None, style: dict[str, Any]
) -> Figure:
    """Draw each waveform as a row of colours, scaled to its own peak."""
    gathers = [_gather(title, one, "auto", _MOST_ROWS) for title, one in _panels(da)]
    panels = canvas.panels(ax, [5.6 if len(gathers) == 1 else 3.0] * len(gathers), 9)
    for axes, gather in zip(panels, gathers, strict=True):
        values = _centred(gather.values)
        peaks = np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
        values = values / np.where(peaks > 0, peaks, 1)
        known = np.abs(values[np.isfinite(values)])
        limit = style.get("vmax") or (np.percentile(known, percentile) if known.size else 1) or 1
        look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        if show == "peak":
            values = np.abs(values)
            look |= {"cmap": "inferno", "vmin": 0}
        if "norm" in style:
            del look["vmin"], look["vmax"]
        places = np.arange(len(values)) if gather.places is None else gather.places
        places, values = _mean_at_each(places, values)
        image = axes.pcolorfast(_edges(gather.lags), _edges(places), values, **look | style)
        axes.set_facecolor(canvas.NO_DATA)
        axes.set_ylim(_edges(places)[[-1, 0] if gather.places is None else [0, -1]])
        canvas.colour_bar(axes, image, "share of each row's peak")
        _label(axes, gather)
    panels[-1].set_xlabel("Lag (s)")
    return canvas.figure_of(panels[0])


def _panels(da: xr.DataArray, quietly: bool = False) -> list[tuple[str, xr.DataArray]]:
    """Split into arrays on (waveform, lag), with their titles."""
    if not da.size:
        raise SeisValueError("There are no samples to plot. Check the lags and the window.")
    da = da.transpose(..., "lag")
    da = da.squeeze([dim for dim in da.dims[:-1] if da.sizes[dim] == 1])
    if da.ndim == 1:
        return [("", da.expand_dims("waveform"))]
    if da.ndim == 2:
        titles = _names(da.isel({da.dims[0]: 0}, drop=True).expand_dims("waveform"))
        return [(titles[0] if titles else "", da)]
    if da.ndim > 3:
        raise SeisValueError(f"Cannot draw waveforms on {da.dims}. Call .seis.stack, or select.")
    along = next((dim for dim in ("window", "time") if dim in da.dims), da.dims[1])
    (dim,) = set(da.dims) - {along, "lag"}
    numbers: Any = range(da.sizes[dim])
    if not quietly:
        remedy = f"Select along {dim!r}, or call .seis.stack({along!r})"
        numbers = inputs.first_few(numbers, _MOST_PANELS, remedy)
    return [_panels(da.isel({dim: number}))[0] for number in numbers[:_MOST_PANELS]]


def _gather(title: str, da: xr.DataArray, by: str | ArrayLike, most: int) -> _Gather:
    dim = da.dims[0]
    places, label = _places(da, by)
    names = _names(da, varying=True) or [str(number) for number in range(len(da))]
    chosen = np.arange(len(da))
    if places is not None:
        unplaced = [names[number] for number in np.flatnonzero(np.isnan(places))]
        if unplaced:
            warn(f"The plot leaves out waveforms whose place is not known: {listed(unplaced)}.")
        chosen = places.argsort(kind="stable")[: len(da) - len(unplaced)]
    step = -(-len(chosen) // most)
    if step > 1:
        warn(f"The plot shows one in {step} of {len(chosen)} waveforms.")
    chosen = np.sort(chosen[::step])
    shown = da.isel({dim: chosen})
    values = shown.variable
    if "gain" in shown.coords:
        values = values / shown["gain"].variable
    return _Gather(
        title,
        da["lag"].values,
        np.asarray(values.values, float),
        [names[number] for number in chosen],
        None if places is None else places[chosen],
        label,
    )


def _places(da: xr.DataArray, by: str | ArrayLike) -> tuple[np.ndarray | None, str]:
    if not isinstance(by, str):
        metres = np.asarray(by)
        if metres.shape != (len(da),) or metres.dtype.kind not in "iuf":
            raise SeisValueError(f"by needs a distance in metres for each of {len(da)} waveforms.")
        return metres.astype(float), "Distance (m)"
    if by not in _PLACES:
        raise SeisValueError(f"by is 'distance', 'azimuth', 'channel' or metres, not {by!r}.")
    for name in _PLACES[by]:
        if name in da.coords and da[name].dims == da.dims[:1]:
            values = da[name].values.astype(float)
            if len(np.unique(values[np.isfinite(values)])) > (by == "auto"):
                units = "degrees" if by == "azimuth" else da[name].attrs.get("units", "m")
                return values, f"{name.capitalize()} ({wording.unit_text(units)})"
    if by in ("distance", "azimuth"):
        raise SeisValueError(f"No waveform has a known {by}. Call sx.attach_meta on the channels.")
    return None, ""


def _names(da: xr.DataArray, varying: bool = False) -> list[str]:
    """Name each waveform by its ids and its time; with `varying`, only by those that differ."""
    columns = []
    for name in ("source", "receiver", "id", "component", "time"):
        if name not in da.coords:
            continue
        values = np.broadcast_to(da[name].values, len(da))
        if varying and len(da) > 1 and len(set(values.tolist())) == 1:
            continue
        if values.dtype.kind != "M":
            columns.append([wording.plain(value) for value in values])
        elif da.dims[0] != "channel":
            columns.append([_time_text(value) for value in values])
    return [" ".join(row) for row in zip(*columns, strict=True)]


def _time_text(time: np.datetime64) -> str:
    if np.isnat(time):
        return ""
    text = format_time(int(time.astype("M8[ns]").astype(np.int64)))
    return text[:19].removesuffix("T00:00:00")


def _centred(values: np.ndarray) -> np.ndarray:
    has_data = np.isfinite(values).any(axis=1, keepdims=True)
    return values - np.nanmedian(np.where(has_data, values, 0), axis=1, keepdims=True)


def _mean_at_each(places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the places in order, and the mean of the rows at each."""
    order = places.argsort(kind="stable")
    distinct, heads = np.unique(places[order], return_index=True)
    is_known = np.isfinite(values[order])
    sums = np.add.reduceat(np.where(is_known, values[order], 0), heads)
    counts = np.add.reduceat(is_known.astype(int), heads)
    return distinct, sums / np.where(counts > 0, counts, np.nan)


def _edges(middles: np.ndarray) -> np.ndarray:
    if len(middles) == 1:
        return middles[0] + np.array([-0.5, 0.5])
    inner = (middles[1:] + middles[:-1]) / 2
    return np.r_[2 * middles[0] - inner[0], inner, 2 * middles[-1] - inner[-1]]


def _label(axes: Axes, gather: _Gather) -> None:
    from seisxr.viz.labels import name_rows

    if gather.places is None:
        name_rows(axes, gather.names, "x-small")
    axes.set_ylabel(gather.label)
    axes.set_title(gather.title, loc="left", fontsize="medium")
    axes.set_xlim(*_edges(gather.lags)[[0, -1]])
    axes.axvline(0, color=canvas.FAINT, linewidth=0.6, zorder=1)
