"""When each channel has data."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from seisxr.io.coverage import Coverage
from seisxr.model.channel import Times, times_of
from seisxr.model.errors import SeisValueError
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.tables import coverage_tables
from seisxr.model.time.syntax import SECOND
from seisxr.viz import canvas, inputs, wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from seisxr.model.containers import AnyContainer

_MOST_ROWS = 300
_DATA = "#3f7cac"
_RATE_CHANGE = "change of rate"


def plot_coverage(data: AnyContainer, *, ax: Axes | None = None) -> Figure:
    """Draw a bar for each id where it has data, with its gaps, overlaps and changes of rate.

    No sample is read. The shortest gap is still a line wide. The figure on the right is the
    share of the time from an id's first sample to its last that has data.

    Parameters
    ----------
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> da = sx.channel(np.ma.masked_inside(np.arange(100), 20, 44), id="XX.A..HHZ", fs=1)
    >>> [text.get_text() for text in da.seis.plot_coverage().axes[0].texts]
    ['75%']
    """
    report = data if isinstance(data, Coverage) else _report(data)
    if not len(report.segments):
        raise SeisValueError("There are no samples to plot. Check the ids and the time window.")
    table = report.channels.sort_values("id", kind="stable")
    table = table.iloc[: len(inputs.first_few(range(len(table)), _MOST_ROWS))]
    tables = (report.segments, report.gaps, report.rate_changes)
    segments, gaps, changes = (dict(iter(each.groupby("channel"))) for each in tables)
    span = (int(_times(report.segments["start"]).min()), int(_ends(report.segments).max()))
    if len(report.gaps):  # they reach to the ends of a window that was asked for
        earliest = min(span[0], int(_times(report.gaps["start"]).min()))
        span = (earliest, max(span[1], int(_times(report.gaps["end"]).max())))

    from seisxr.viz.labels import Arranger, Spot, name_rows

    (axes,) = canvas.panels(ax, [0.4 + len(table) * (0.34 if len(table) < 20 else 0.2)])
    for place, row in enumerate(table.itertuples()):
        band = (place - 0.32, 0.64)
        own = segments.get(row.channel)
        if own is not None:
            spans = canvas.bars(_times(own["start"]), _ends(own), span)
            axes.broken_barh(spans, band, color=_DATA, linewidth=0.5, label="data")
        own = gaps.get(row.channel)
        if own is not None:
            missing = np.rint(own["duration"].to_numpy() * SECOND).astype(np.int64)
            breaks = canvas.split_breaks(_times(own["start"]), _times(own["end"]), missing)
            for kind, (starts, ends) in breaks.items():
                if len(starts):
                    colour = canvas.BREAK_COLOURS[kind]
                    look = {"edgecolor": colour, "linewidth": 0.8, "label": kind}
                    face = "#fbe9c4" if kind == "gap" else colour
                    axes.broken_barh(canvas.bars(starts, ends, span), band, facecolor=face, **look)
        own = changes.get(row.channel)
        if own is not None:
            look = {"marker": "D", "s": 22, "color": "white", "edgecolors": "black", "zorder": 3}
            axes.scatter(
                canvas.as_days(_times(own["time"])), [place] * len(own), label=_RATE_CHANGE, **look
            )
        where = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
        share = axes.annotate(_share(row), (1, place), (5, 0), fontsize="small", **where)
        Arranger.of(axes).add(share, [Spot(5, 0, "left", "center", is_outside=True)])
    names = [
        wording.plain(row.id) + f" ({row.width:,} channels)" * (row.width > 1)
        for row in table.itertuples()
    ]
    name_rows(axes, [name.strip() for name in names])
    axes.tick_params(axis="y", length=0)
    axes.set(ylim=(len(table) - 0.4, -0.6), axisbelow=True)
    axes.grid(axis="x", color=canvas.RULE, linewidth=0.7)
    canvas.time_axis([axes], span)
    canvas.add_key([axes], ["data", *canvas.BREAK_COLOURS, _RATE_CHANGE])
    return canvas.figure_of(axes)


def _report(data: AnyContainer) -> Coverage:
    groups: dict[tuple[str, int], list[Times]] = {}
    for da in inputs.recordings(data):
        if da.ndim == 1:
            key = (SeisData(da).ids[0], 1)
        else:
            key = (
                str(da.attrs.get("name") or da.name or "array"),
                da.sizes[Record.of(da).channel_dim],
            )
        groups.setdefault(key, []).append(times_of(da))
    summary, *tables = coverage_tables((id, axes) for (id, _), axes in groups.items())
    return Coverage(summary.assign(width=[width for _, width in groups]), *tables)


def _times(column: pd.Series) -> np.ndarray:
    return column.to_numpy("datetime64[ns]").view(np.int64)


def _ends(segments: pd.DataFrame) -> np.ndarray:
    """Give the end of the last sample's period, so that segments that meet leave no slit."""
    rates = segments["fs"].to_numpy()
    return _times(segments["end"]) + (SECOND / np.where(rates > 0, rates, np.inf)).astype(np.int64)


def _share(row: Any) -> str:
    if not row.samples:
        return "0%" if row.coverage == 0 else "empty"
    # Rounded down, so that 100% means that nothing is missing.
    return (
        "irregular"
        if math.isnan(row.coverage)
        else f"{math.floor(row.coverage * 1e3 + 1e-9) / 10:g}%"
    )
