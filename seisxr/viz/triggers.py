"""Triggers, on the ratio that gave them and on the waveforms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.analysis.triggers import triggers
from seisxr.model.channel import span_of, times_of
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisValueError
from seisxr.model.seisdata import SeisData
from seisxr.model.wording import listed
from seisxr.viz import canvas, inputs, wording
from seisxr.viz.canvas import Panels
from seisxr.viz.reduction import Span, computed, for_lines
from seisxr.viz.waveforms import draw_line, label_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CHANNELS = 6
_ON = "#d62728"
_OFF = "#0b84d6"


def plot_triggers(
    data: AnyContainer,
    on: float,
    off: float,
    *,
    waveforms: AnyContainer | None = None,
    ax: Panels | None = None,
    **style: object,
) -> Figure:
    """Draw a ratio, such as that of `sta_lta`, with the thresholds and its `triggers` in red.

    Parameters
    ----------
    on, off : float
        As for `triggers`.
    waveforms : channels, optional
        The recordings. Each is drawn above the ratio that has its id.
    ax : matplotlib Axes, one for each row, optional
        Where to draw.
    **style
        For `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> da = sx.channel(np.r_[np.ones(300), 9 * np.ones(20), np.ones(80)], id="XX.A..HHZ", fs=10)
    >>> figure = da.seis.sta_lta(1, 10).seis.plot_triggers(3, 1.5, waveforms=da)
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['amplitude', 'ratio']
    """
    ratios = _by_id(inputs.single_channels(data, _MOST_CHANNELS))
    ids = inputs.first_few(list(ratios), _MOST_CHANNELS)
    waves: dict[str, list[xr.DataArray]] = {}
    if waveforms is not None:
        waves = _by_id([da for da in SeisData(inputs.recordings(waveforms)) if da.size])
        missing = [id for id in ids if id not in waves]
        if missing:
            raise SeisValueError(f"waveforms has no samples of {listed(missing)}.")
    rows = []
    for id in ids:
        if waves:
            rows.append((id, waves[id], wording.sample_units(waves[id][0])))
        rows.append((id, ratios[id], "ratio"))
    found = triggers(unwrap(SeisData(da for id in ids for da in ratios[id])), on, off)
    channels = [da for _, own, _ in rows for da in own]
    span = span_of(map(times_of, channels))
    lines = iter(computed([for_lines(da, span) for da in channels]))

    panels = canvas.panels(ax, [max(min(2.0, 8 / len(rows)), 0.85)] * len(rows))
    for axes, (id, own, units) in zip(panels, rows, strict=True):
        for _ in own:
            draw_line(axes, next(lines), span, canvas.styled(style))
        label_row(axes, wording.plain(id), units)
        _shade(axes, found[found["id"] == id], span)
        if own is ratios[id]:
            axes.axhline(on, color=_ON, linewidth=0.8, linestyle="--", label="on")
            axes.axhline(off, color=_OFF, linewidth=0.8, linestyle="--", label="off")
    canvas.time_axis(panels, span)
    canvas.add_key(panels, ["trigger", "on", "off", *canvas.BREAK_COLOURS])
    if ax is None:
        canvas.figure_of(panels[0]).align_ylabels()
    return canvas.figure_of(panels[0])


def _by_id(channels: list[xr.DataArray]) -> dict[str, list[xr.DataArray]]:
    found: dict[str, list[xr.DataArray]] = {}
    for da in channels:
        found.setdefault(da.attrs["id"], []).append(da)
    return found


def _shade(axes: Axes, table: pd.DataFrame, span: Span) -> None:
    if len(table):
        starts = table["start"].to_numpy().astype(np.int64)
        ends = table["end"].to_numpy().astype(np.int64)
        look: dict[str, Any] = {"color": _ON, "alpha": 0.25, "linewidth": 0.8, "zorder": 0}
        bars = canvas.bars(starts, ends, span).tolist()
        axes.broken_barh(
            bars, (0, 1), transform=axes.get_xaxis_transform(), label="trigger", **look
        )
