"""The before-and-after picture of the command line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import xarray as xr

from seisxr.model.errors import SeisValueError, warn
from seisxr.viz.reduction import Outline, computed, outline

_MOST_CHANNELS = 8
_COLOURS = ("#6b7280", "#1d4ed8")


def before_and_after(before: Sequence[xr.DataArray], after: Sequence[xr.DataArray]) -> Any:
    """Draw each id in a row, as it was and as it is, and give the matplotlib figure."""
    from matplotlib import dates
    from matplotlib.figure import Figure

    ids = list(dict.fromkeys(da.attrs["id"] for da in after if da.size))
    if not ids:
        raise SeisValueError("There are no samples to plot.")
    if len(ids) > _MOST_CHANNELS:
        warn(f"The plot shows the first {_MOST_CHANNELS} of {len(ids)} channels.")
        ids = ids[:_MOST_CHANNELS]
    shown = [
        (ids.index(da.attrs["id"]), column, da)
        for column, channels in enumerate((before, after))
        for da in channels
        if da.size and da.attrs["id"] in ids
    ]
    figure = Figure(figsize=(13, 1.2 + 2 * len(ids)), dpi=120, layout="constrained")
    grid = figure.subplots(len(ids), 2, sharex=True, squeeze=False)
    outlines = computed([outline(da) for _, _, da in shown])
    for (row, column, da), reduced in zip(shown, outlines, strict=True):
        stage = ("before", "after")[column]
        title = f"{da.attrs['id']}, {da.attrs['fs']:g} Hz, {stage}"
        _draw(grid[row, column], da, reduced, title, _COLOURS[column])
    for axes in grid[-1]:
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set_xlabel("Time (UTC); gaps are shaded")
    return figure


def _draw(axes: Any, da: xr.DataArray, reduced: Outline, title: str, colour: str) -> None:
    axes.plot(*reduced.line(), color=colour, linewidth=0.6)
    starts, ends = reduced.times[:-1][~reduced.joined[1:]], reduced.times[~reduced.joined]
    spans = [(start, end - start) for start, end in zip(starts, ends, strict=True) if end > start]
    if spans:
        style = {"color": "#fde68a", "linewidth": 0, "zorder": 0}
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **style)
    is_physical = da.attrs["gain"] == 1 and da.attrs["units"]
    axes.set_ylabel(da.attrs["units"] if is_physical else "counts", parse_math=False)
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.margins(x=0)
