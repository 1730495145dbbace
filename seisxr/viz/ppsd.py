"""The distribution of a channel's noise, beside Peterson's models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from seisxr.analysis import noise_models
from seisxr.analysis.ppsd import PERCENTILES, Distribution, is_ppsd, ppsd
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.record import Record
from seisxr.model.wording import listed, plural
from seisxr.processing.windows import Duration
from seisxr.viz import canvas, inputs, wording
from seisxr.viz.canvas import Panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 6
_MODELS_SPAN = (-195, -88)  # dB that hold both of them
_MARGIN = 10  # dB
_FOR_THE_KEY = 0.08  # of the height
_FULL_COLOUR = 30  # % of the windows


def plot_ppsd(
    data: AnyContainer,
    length: Duration | None = None,
    overlap: float | None = None,
    *,
    output: str | None = None,
    ax: Panels | None = None,
    **style: object,
) -> Figure:
    """Draw how often each channel has each noise level. The result of `ppsd` can be drawn too.

    Lines show the median, the 10th and 90th percentiles and, for ground acceleration, Peterson's
    low and high noise models. Channels with one id, such as epochs, share a panel.

    Parameters
    ----------
    length, overlap, output
        As for `ppsd`.
    ax : matplotlib Axes, one for each id, optional
        Where to draw.
    **style
        For the histogram, such as ``cmap``, and ``vmax`` in percent.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(0, 1e-7, 86_400)
    >>> sx.channel(noise, fs=1, units="m/s").seis.plot_ppsd().axes[0].get_ylabel()
    'Power (dB re 1 m²/s⁴/Hz)'
    """
    given: dict[str, Any] = {"length": length, "overlap": overlap, "output": output}
    options = {name: value for name, value in given.items() if value is not None}
    if not (isinstance(data, xr.DataArray) and is_ppsd(data)):
        data = ppsd(unwrap(data), **options)
    elif options:
        raise SeisValueError("This is a PPSD already. Pass those options to .seis.ppsd.")
    found = distributions(data, _MOST_PANELS)
    drawn = [(id, own) for id, own in found if own is not None]
    if not drawn:
        raise SeisValueError("There are no noise levels to draw: all windows are constant or NaN.")
    empty = [id for id, own in found if own is None]
    if empty:
        warn(f"The plot leaves out {listed(empty)}: all windows are constant or NaN.")
    panels = canvas.panels(ax, [4.8 if len(drawn) == 1 else 3.0] * len(drawn), 8)
    for axes, (id, own) in zip(panels, drawn, strict=True):
        draw_distribution(axes, id, own, style)
        if ax is None:
            axes.label_outer()
    if ax is None:
        periods = np.concatenate([own.periods for _, own in drawn])
        panels[0].set_xlim(periods.min(), periods.max())
    return canvas.figure_of(panels[0])


def distributions(levels: xr.DataArray, most: int) -> list[tuple[str, Distribution | None]]:
    """Sum up the result of `ppsd` for each of the first few ids, and each of its units."""
    if "time" not in levels.dims:
        levels = levels.drop_vars("time", errors="ignore").expand_dims("time")
    others = [dim for dim in levels.dims if dim not in ("time", "period")]
    if len(others) > 1:
        raise SeisValueError(f"Cannot draw a PPSD on {levels.dims}. Select one channel.")
    ids = levels["id"].values if "id" in levels.coords else Record.of(levels).id
    units = levels["units"].values if "units" in levels.coords else levels.attrs.get("units", "dB")
    levels = levels if others else levels.expand_dims("row")
    levels = levels.transpose(..., "time", "period")
    groups: dict[tuple[str, str], list[int]] = {}
    for row, (id, unit, _) in enumerate(np.broadcast(ids, units, np.empty(len(levels)))):
        name = str(id) or (f"Channel {row}" if len(levels) > 1 else "")
        groups.setdefault((name, str(unit)), []).append(row)
    keys = inputs.first_few(list(groups), most)
    rows = [row for key in keys for row in groups[key]]
    values = dict(zip(rows, levels[rows].values, strict=True))
    found = []
    for id, unit in keys:
        own = np.concatenate([values[row] for row in groups[id, unit]])
        found.append((id, Distribution.of(own, levels["period"].values, unit)))
    return found


def draw_distribution(axes: Axes, id: str, own: Distribution, style: dict[str, object]) -> None:
    """Fill one panel."""
    from matplotlib.patheffects import withStroke

    periods = own.periods
    borders = np.r_[periods[0], np.sqrt(periods[1:] * periods[:-1]), periods[-1]]
    look: dict[str, Any] = {"cmap": "viridis_r", "rasterized": True, "zorder": 2}
    look |= {} if "norm" in style else {"vmin": 0, "vmax": _FULL_COLOUR}
    percent = np.ma.masked_equal(100 * own.shares, 0)
    image = axes.pcolormesh(borders, own.edges, percent, **look | style)
    canvas.colour_bar(axes, image, "Share of windows (%)", extend="max")

    low = own.percentiles.min() - _MARGIN
    high = own.percentiles.max() + _MARGIN
    if own.units == noise_models.UNITS:
        models = noise_models.noise_models(np.geomspace(periods[0], periods[-1], 600))
        for name, label in (("low", "Peterson's models"), ("high", None)):
            axes.plot(models["period"], models[name], color=canvas.FAINT, lw=2.2, label=label)
        low = min(low, _MODELS_SPAN[0])
        high = max(high, _MODELS_SPAN[1])
    high += _FOR_THE_KEY * (high - low)
    halo = [withStroke(linewidth=2, foreground="white", alpha=0.7)]
    names = (f"{PERCENTILES[0]}th and {PERCENTILES[-1]}th percentile", "Median", None)
    for levels, label in zip(own.percentiles, names, strict=True):
        dashes = "-" if label == "Median" else "--"
        axes.plot(periods, levels, "k" + dashes, lw=0.9, label=label, path_effects=halo, zorder=3)

    unit = wording.decibels(own.units.removeprefix("dB").removeprefix(" re 1 "))
    axes.set(xscale="log", xlim=periods[[0, -1]], ylim=(low, high), axisbelow=True)
    axes.set_xlabel("Period (s)")
    axes.set_ylabel(f"Power ({unit}{', uncalibrated' * (unit == 'dB')})")
    title = ", ".join(filter(None, [wording.plain(id), plural(own.windows, "window")]))
    axes.set_title(title, loc="left", fontsize="medium")
    axes.legend(fontsize="small", loc="upper center", ncols=3, framealpha=0.8, edgecolor="none")
    canvas.log_grid(axes)
