"""What array methods find: beams, and power by frequency and wavenumber."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from seisxr.analysis.fk_spectrum import fk_spectrum
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.processing.operation import check_number
from seisxr.processing.windows import Duration
from seisxr.viz import canvas, wording
from seisxr.viz.canvas import Panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RANGE = 80  # dB that the colours span at most
_MANY = 2000  # windows, beyond which dots are small
_BEAM_LABELS = {
    "power": "Relative power",
    "back_azimuth": "Back azimuth (°)",
    "slowness": "Slowness (s/km)",
}


def is_beam(data: AnyContainer) -> bool:
    """Tell the result of `beamform`."""
    return isinstance(data, xr.Dataset) and set(_BEAM_LABELS) <= set(data.data_vars)


def is_fk(data: AnyContainer) -> bool:
    """Tell the result of `fk_spectrum`."""
    return isinstance(data, xr.DataArray) and set(data.dims) == {"frequency", "wavenumber"}


def plot_beamform(data: AnyContainer, *, ax: Panels | None = None, **style: object) -> Figure:
    """Draw the result of `beamform` against time, and as a map of slowness. Colour shows power.

    Parameters
    ----------
    ax : three matplotlib Axes, optional
        Where to draw power, back azimuth and slowness, without the map.
    **style
        For `matplotlib.axes.Axes.scatter`, such as ``cmap``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> x, y = np.random.default_rng(0).uniform(-500, 500, (2, 8))
    >>> noise = np.random.default_rng(1).normal(size=(1000, 8))
    >>> array = sx.nodal(noise, fs=100, coords={"x": x, "y": y})
    >>> beams = array.seis.beamform(1, 4, length=2, max_slowness=0.5)
    >>> beams.seis.plot_beamform().axes[2].get_ylabel()
    'Slowness (s/km)'
    """
    if not isinstance(data, xr.Dataset) or not is_beam(data):
        raise SeisTypeError("plot_beamform draws the result of .seis.beamform. Call that first.")
    if not data.sizes.get("time"):
        raise SeisValueError("There is no window to draw.")
    beams = data[list(_BEAM_LABELS)].compute().sortby("power")  # the strongest lie on top
    times = beams["time"].values.astype("M8[ns]").view(np.int64)
    most = data.attrs.get("max_slowness") or float(beams["slowness"].fillna(0).max()) or 1.0
    is_crowd = len(times) > _MANY
    look: dict[str, Any] = {"cmap": "viridis_r", "s": 4 if is_crowd else 16, "linewidths": 0}
    look |= {"c": beams["power"].values, "rasterized": is_crowd}
    look |= ({} if "norm" in style else {"vmin": 0, "vmax": 1}) | style

    rows, compass = _beam_axes() if ax is None else (canvas.panels(ax, [1, 1, 1]), None)
    for axes, (name, label), top in zip(rows, _BEAM_LABELS.items(), (1, 360, most), strict=True):
        axes.scatter(canvas.as_days(times), beams[name].values, **look)
        axes.set(ylabel=label, ylim=(-0.03 * top, 1.03 * top), axisbelow=True)
        axes.grid(color=canvas.RULE, linewidth=0.7)
    rows[1].set_yticks(range(0, 361, 90))
    canvas.time_axis(rows, (int(times.min()), int(times.max())))
    if compass is not None:
        angles = np.radians(beams["back_azimuth"].values)
        dots = compass.scatter(angles, beams["slowness"].values, **look)
        compass.set(theta_zero_location="N", theta_direction=-1, ylim=(0, most), axisbelow=True)
        compass.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
        compass.grid(color=canvas.RULE, linewidth=0.7)
        compass.tick_params(axis="y", labelsize="small")
        compass.set_title("Back azimuth and slowness (s/km)", fontsize="medium")
        place = {"ax": compass, "location": "bottom", "shrink": 0.8}
        compass.figure.colorbar(dots, label=_BEAM_LABELS["power"], **place)
    return canvas.figure_of(rows[0])


def plot_fk_spectrum(
    data: AnyContainer,
    length: Duration | None = None,
    *,
    velocities: Sequence[float] = (),
    ax: Axes | None = None,
    **style: object,
) -> Figure:
    """Draw the `fk_spectrum` of a line of channels in dB. Its result can be drawn too.

    Parameters
    ----------
    length : float or timedelta, optional
        As for `fk_spectrum`.
    velocities : sequence of float, optional
        Apparent velocities to mark in both directions, in m/s, such as the limits of `fk_filter`.
    ax : matplotlib Axes, optional
        Where to draw.
    **style
        For the image, such as ``cmap``, and ``vmin`` and ``vmax`` in dB.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(1000, 50))
    >>> das = sx.nodal(noise, fs=100, distance=5.0 * np.arange(50))
    >>> das.seis.plot_fk_spectrum(velocities=[300]).axes[0].get_xlabel()
    'Wavenumber (1/m)'
    """
    speeds = np.ravel(velocities).tolist()
    for speed in speeds:
        check_number("A velocity (m/s)", speed, 1e-9, 1e12)
    if isinstance(data, xr.DataArray) and is_fk(data):
        if length is not None:
            raise SeisValueError("This is a spectrum already. Pass length to .seis.fk_spectrum.")
        power = data.transpose("frequency", "wavenumber")
    else:
        power = fk_spectrum(unwrap(data), length)
    with np.errstate(divide="ignore"):
        levels = np.maximum(10 * np.log10(power.values), -1000)  # silence is the lowest colour
    known = levels[np.isfinite(levels)]
    high = known.max() if known.size else 1
    low = np.percentile(known, 3) if known.size else 0
    limits = {"vmin": min(max(low, high - _RANGE), high - 1), "vmax": high}
    look = {"cmap": "viridis", "rasterized": True} | ({} if "norm" in style else limits) | style

    (axes,) = canvas.panels(ax, [5.2], 8)
    wavenumbers = power["wavenumber"].values
    frequencies = power["frequency"].values
    image = axes.pcolormesh(wavenumbers, frequencies, levels, **look)
    axes.set(xlim=wavenumbers[[0, -1]], ylim=frequencies[[0, -1]], facecolor=canvas.NO_DATA)
    axes.set(xlabel="Wavenumber (1/m)", ylabel="Frequency (Hz)")
    for speed in speeds:
        reach = frequencies[-1] / speed
        fan = [frequencies[-1], 0, frequencies[-1]]
        axes.plot([-reach, 0, reach], fan, color="white", linewidth=0.8, linestyle="--")
        end = 0.7 * min(reach, wavenumbers[-1])
        axes.annotate(f" {speed:g} m/s", (end, end * speed), color="white", size="small", va="top")
    canvas.colour_bar(axes, image, f"Power ({wording.decibels(power.attrs.get('units', ''))})")
    return canvas.figure_of(axes)


def _beam_axes() -> tuple[list[Axes], Any]:
    """Make three rows against time, and a polar map beside them."""
    figure = canvas.new_figure(5.6)
    grid = figure.add_gridspec(3, 2, width_ratios=[2, 1])
    rows = [figure.add_subplot(grid[0, 0])]
    rows += [figure.add_subplot(grid[row, 0], sharex=rows[0]) for row in (1, 2)]
    for axes in rows[:-1]:
        axes.tick_params(labelbottom=False)
    return rows, figure.add_subplot(grid[:, 1], projection="polar")
