"""Amplitude and phase of instrument responses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seisxr.model.channel import hollow, label_of, rate_of, times_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.record import ALONE, Record
from seisxr.model.seisdata import SeisData
from seisxr.model.station import transfer
from seisxr.model.station.responses import ListResp, PZResp
from seisxr.model.station.units import output_unit
from seisxr.model.wording import listed
from seisxr.processing.instruments import response
from seisxr.processing.motion import needed_conversion
from seisxr.viz import canvas, inputs, wording
from seisxr.viz.canvas import Panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from seisxr.model.containers import AnyContainer

_MOST_CURVES = 10
_POINTS = 1000
_DECADES = 7  # of amplitude below a curve's peak; a FIR filter's stop band goes far deeper


def plot_response(
    data: AnyContainer,
    freqs: ArrayLike | None = None,
    *,
    output: str | None = None,
    ax: Panels | None = None,
    **style: object,
) -> Figure:
    """Draw the amplitude and the phase of each response, with all its stages and the gain.

    It takes the epochs from `read_meta`, or data that has its metadata. Channels with the same
    response share a curve. A dot marks the frequency of the gain, and a dashed line the Nyquist
    frequency.

    Parameters
    ----------
    freqs : array-like, optional
        In Hz. By default, from well below the sensor's corner to the Nyquist frequency.
    output : str, optional
        The motion to give the response to: "displacement", "velocity", "acceleration" or a unit.
        By default the channel's own ``units``.
    ax : two matplotlib Axes, optional
        Where to draw the amplitude and the phase.
    **style
        For `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> geophone = sx.channel(fs=100, gain=1e8, units="m/s", resp=sx.fctoresp(4.5))
    >>> geophone.seis.plot_response().axes[0].get_ylabel()
    'Amplitude (counts per m/s)'
    """
    target = None if output is None else output_unit(output)
    groups = _instruments(data)
    if freqs is not None and not (np.ndim(freqs) == 1 and np.size(freqs) > 1 and np.min(freqs) > 0):
        raise SeisValueError("freqs must be two or more frequencies above 0, in Hz.")
    curves = []
    for da, *_ in groups:
        hertz = _frequencies(da) if freqs is None else np.sort(freqs)
        curves.append((hertz, _evaluated(da, hertz, target)))
    units = [wording.unit_text(target or group[0].attrs["units"]) or "unit" for group in groups]
    ids = [group[0].attrs["id"] for group in groups]

    upper, lower = canvas.panels(ax, [3.2, 2.0], 8)
    floors = []
    for group, (hertz, values), unit in zip(groups, curves, units, strict=True):
        da = group[0]
        amplitude = np.abs(values)
        name = _name(group, dated=ids.count(da.attrs["id"]) > 1) + f", {unit}" * (
            len(set(units)) > 1
        )
        (line,) = upper.loglog(
            hertz, amplitude, **canvas.styled(style, linewidth=1.4, label=f" {name}")
        )
        look = canvas.styled(style, linewidth=1.4) | {"color": line.get_color(), "label": None}
        lower.semilogx(*_wrapped(hertz, values), **look)
        if hertz[0] <= (f0 := transfer.reference_frequency(da.attrs["resp"])) <= hertz[-1]:
            level = abs(_evaluated(da, np.array([f0]), target))
            upper.plot([f0], level, "o", markersize=4, color=line.get_color())
        if hertz[0] <= (nyquist := _rate(da) / 2) <= hertz[-1]:
            for axes in (upper, lower):
                axes.axvline(nyquist, color=line.get_color(), linestyle="--", linewidth=0.8)
        floors.append(np.nanmax(amplitude) / 10**_DECADES)
    if upper.get_ylim()[0] < min(floors):
        upper.set_ylim(min(floors), 3 * upper.dataLim.y1)
    upper.set_ylabel(f"Amplitude (counts per {units[0] if len(set(units)) == 1 else 'unit'})")
    lower.set(xlabel="Frequency (Hz)", ylabel="Phase (degrees)", ylim=(-195, 195))
    lower.set_yticks(range(-180, 181, 90))
    for axes in (upper, lower):
        canvas.log_grid(axes)
        axes.set_xmargin(0.02)
    if any(label.strip() for label in upper.get_legend_handles_labels()[1]):
        upper.legend(fontsize="small", loc="best")
    return canvas.figure_of(upper)


def _instruments(data: AnyContainer) -> list[list[xr.DataArray]]:
    """Group the channels that have a response with a value, by all that the curve depends on."""
    groups: dict[Any, list[xr.DataArray]] = {}
    others = []
    arrays = inputs.recordings(data)
    for da in SeisData(hollow(da) if da.ndim > 1 else da for da in arrays):
        resp = da.attrs["resp"]
        if resp is None or not transfer.is_linear(resp):
            others.append(label_of(da))
        else:
            groups.setdefault((resp, da.attrs["gain"], da.attrs["units"], _rate(da)), []).append(da)
    if not groups:
        raise SeisValueError("No channel has a frequency response. Call sx.attach_meta first.")
    if others:
        warn(f"The plot leaves out channels without a frequency response: {listed(others)}.")
    if len(groups) > _MOST_CURVES:
        warn(f"The plot shows the first {_MOST_CURVES} of {len(groups)} responses. Select some.")
    return list(groups.values())[:_MOST_CURVES]


def _rate(da: xr.DataArray) -> float:
    return float(rate_of(times_of(da)))


def _frequencies(da: xr.DataArray) -> np.ndarray:
    stages = transfer.stages_of(da.attrs["resp"])
    corners = [abs(p) / (2 * np.pi) for s in stages if isinstance(s, PZResp) for p in s.p if p]
    high = _rate(da) / 2 or 30 * max(corners, default=3)
    low = min(min(corners, default=high) / 30, high / 1000)
    for stage in stages:
        if isinstance(stage, ListResp):
            low = max(low, min(stage.freqs))
            high = min(high, max(stage.freqs))
    return np.geomspace(low, high, _POINTS)


def _evaluated(da: xr.DataArray, hertz: np.ndarray, target: str | None) -> np.ndarray:
    record = Record.of(da, origin=ALONE)
    factor, order = needed_conversion(record, da.attrs["units"], target) if target else (1.0, 0)
    return response([record], hertz) / (factor * (2j * np.pi * hertz) ** order)


def _wrapped(hertz: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the phase, with no line across the plot where it wraps."""
    phase = np.degrees(np.angle(values))
    jumps = np.flatnonzero(np.abs(np.diff(phase)) > 170) + 1
    return np.insert(hertz.astype(float), jumps, np.nan), np.insert(phase, jumps, np.nan)


def _name(group: list[xr.DataArray], *, dated: bool) -> str:
    start = group[0].attrs.get("epoch", (None,))[0]
    since = f" from {np.datetime64(start, 'D')}" if dated and start is not None else ""
    return wording.and_more(wording.plain(group[0].attrs["id"]) + since, len(group))
