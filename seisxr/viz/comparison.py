"""The before-and-after picture of the command line."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from seisxr.model.channel import span_of, times_of
from seisxr.model.nodal import as_nodal
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.viz import canvas, inputs, wording
from seisxr.viz.reduction import computed, for_lines
from seisxr.viz.waterfall import Waterfall
from seisxr.viz.waveforms import draw_line, label_row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHANNELS = 8
_WIDTH = 13  # inches
_COLUMNS = 1200
_STAGES = {"Before": "#6b7280", "After": "#1d4ed8"}


def before_and_after(before: Any, after: Any, described: Any = None) -> Figure:
    """Draw data as it was and as it is: channels in rows, or a nodal array as two waterfalls.

    The units of `after` are those of `described`, the same channels with all their metadata.
    """
    described = after if described is None else described
    if (
        isinstance(before, xr.DataArray)
        and before.ndim == 2
        and isinstance(after, xr.DataArray)
        and after.ndim == 2
    ):
        arrays = [as_nodal(Record.of(da)).array() for da in inputs.with_samples([before, after])]
        return _waterfalls(arrays[0], arrays[1], described)
    sides = [[da for da in SeisData(data) if da.size] for data in (before, after)]
    every = list(dict.fromkeys(da.attrs["id"] for da in inputs.with_samples(sides[1])))
    ids = inputs.first_few(every, _MOST_CHANNELS, "Choose others with --ids")
    shown = [(side, da) for side in (0, 1) for da in sides[side] if da.attrs["id"] in ids]
    span = span_of(times_of(da) for _, da in shown)
    lines = computed([for_lines(da, span, _COLUMNS) for _, da in shown])

    height = 1 + 1.9 * len(ids)
    figure = canvas.new_figure(height, _WIDTH, managed=False)
    figure.set_layout_engine(None)  # fitting the margins would draw everything twice
    margins = {"left": 0.07, "right": 0.975, "bottom": 0.6 / height, "top": 1 - 0.4 / height}
    margins |= {"wspace": 0.17, "hspace": 0.14}
    grid = figure.subplots(len(ids), 2, sharex=True, squeeze=False, gridspec_kw=margins)
    originals = {da.attrs["id"]: da for da in sides[0]}
    results = {da.attrs["id"]: da for da in SeisData(described)}
    for (side, da), line in zip(shown, lines, strict=True):
        axes = grid[ids.index(da.attrs["id"]), side]
        id = da.attrs["id"]
        if not axes.lines:
            name = f"{wording.plain(id)}, {wording.rate_text(line.times)}"
            labelled = results.get(id, da) if side else da
            label_row(axes, name, _units(labelled, originals.get(id, da)))
        draw_line(axes, line, span, {"color": list(_STAGES.values())[side]})
    for column, stage in zip(grid.T, _STAGES, strict=True):
        column[0].set_title(stage)
        canvas.time_axis(column[-1:], span)
        canvas.add_key(column)
    figure.align_ylabels()
    return figure


def _waterfalls(before: xr.DataArray, after: xr.DataArray, described: xr.DataArray) -> Figure:
    figure = canvas.new_figure(9, managed=False)
    span = span_of(map(times_of, (before, after)))
    pair = figure.subplots(2, sharex=True)
    falls = [Waterfall.of(da, axes, span) for da, axes in zip((before, after), pair, strict=True)]
    for fall, done, stage in zip(falls, computed([f.reduced for f in falls]), _STAGES, strict=True):
        fall.draw(done, units=_units(described if stage == "After" else before, before))
        fall.axes.set_title(f"{stage}: {fall.size_text()}", loc="left", fontsize="medium")
    canvas.add_key(pair)
    return figure


def _units(da: xr.DataArray, original: xr.DataArray) -> str:
    """Counts are still counts when a filter has made floats of them."""
    units = wording.sample_units(da)
    return "counts" if (units, wording.sample_units(original)) == ("amplitude", "counts") else units
