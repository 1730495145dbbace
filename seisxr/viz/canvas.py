"""What all plots share: figures, the time axis, and marks for gaps."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.model.channel import Times
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.time.syntax import DAY, SECOND
from seisxr.model.time.timeline import Timeline
from seisxr.viz.reduction import Span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray"

WIDTH = 11  # inches
INK, FAINT, NO_DATA, RULE = "#1e3a5f", "#8b93a1", "#b4b9c2", "#d9dce1"
BREAK_COLOURS = {"gap": "#f0a202", "overlap": "#a0459b"}
BEHIND_TEXT = {"facecolor": "white", "alpha": 0.65, "linewidth": 0, "pad": 1.5}

_DPI = 120
_FINEST_MARK = 1 / 3000  # of the span; marks that are closer together are drawn as one
_USABLE = 0.72  # the share of an axes' pixels that is sure to remain after the layout


def new_figure(height: float, width: float = WIDTH, *, managed: bool = True) -> Figure:
    """Make a figure. A managed one belongs to pyplot, so that ``plt.show()`` shows it."""
    options: dict[str, Any] = {"figsize": (width, height), "dpi": _DPI, "layout": "constrained"}
    if not managed:
        from matplotlib.figure import Figure

        return Figure(**options)
    from matplotlib import pyplot

    from seisxr.viz.notebook import ShownOnce

    return pyplot.figure(FigureClass=ShownOnce, **options)


def panels(ax: Panels | None, heights: Sequence[float], width: float = WIDTH) -> list[Any]:
    """Give the user's axes, or new ones of these heights in inches, one above the other."""
    if ax is None:
        figure = new_figure(sum(heights) + 0.8, width)
        return list(
            figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
        )
    from matplotlib.axes import Axes

    given = list(np.ravel(np.asarray(ax, object)))
    if not all(isinstance(axes, Axes) for axes in given):
        raise SeisTypeError(f"ax takes matplotlib axes, as from plt.subplots; not {ax!r:.60}.")
    if len(given) != len(heights):
        raise SeisValueError(f"This plot needs {len(heights)} axes, and ax has {len(given)}.")
    return given


def figure_of(axes: Axes) -> Figure:
    """Give the whole figure, also for axes in a part of one."""
    return axes.figure.figure


def pixels(axes: Any) -> tuple[int, int]:
    """Give the columns and rows of an image that has a pixel for each, so that none is lost."""
    box = axes.get_subplotspec() and axes.get_subplotspec().get_gridspec()
    is_whole = box is not None and box.get_geometry() == (1, 1)
    width, height = axes.bbox.size * (0.95 if is_whole else _USABLE)
    return max(int(width), 2), max(int(height), 2)


def styled(given: Mapping[str, object], **defaults: object) -> dict[str, Any]:
    """Join a user's keywords for a line to ours, though they may be spelt ``lw`` or ``c``."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(dict(given), Line2D)


def as_days(nanoseconds: object) -> Any:
    """Give times as matplotlib counts them."""
    from matplotlib import dates

    return np.asarray(nanoseconds) / DAY + dates.date2num(np.datetime64(0, "s"))


def as_x(nanoseconds: object, zero: int | None) -> Any:
    """Give times as seconds after `zero`, or without one as matplotlib counts them."""
    return as_days(nanoseconds) if zero is None else (np.asarray(nanoseconds) - zero) / SECOND


def seconds_axis(rows: Sequence[Axes], since: str) -> None:
    """Give axes a time axis in seconds. The last one gets the label."""
    for axes in rows:
        for sibling in axes.get_shared_x_axes().get_siblings(axes):
            sibling.set_xmargin(0)
        axes.autoscale(axis="x")
        axes.ticklabel_format(axis="x", useOffset=False)
    _label_time(rows[-1], f"Time (s after {since})")


def time_axis(rows: Sequence[Axes], span: Span) -> None:
    """Give axes a UTC axis, whatever matplotlib's time zone is. The last one gets the label."""
    from matplotlib import dates

    from seisxr.viz.ticks import UtcFormatter, UtcLocator

    first, last = span if span[1] > span[0] else (span[0] - SECOND, span[1] + SECOND)
    for axes in rows:
        axes.xaxis_date(dt.UTC)
        most = min(max(int(axes.bbox.width / axes.figure.dpi * 1.1), 7), 10)
        locator = UtcLocator(dt.UTC, minticks=3, maxticks=most)
        for unit in (dates.MINUTELY, dates.SECONDLY):
            locator.intervald[unit] = [1, 2, 5, 10, 15, 30]
        axes.xaxis.set(major_locator=locator, major_formatter=UtcFormatter())
        axes.update_datalim([(day, 0) for day in as_days([first, last])], updatey=False)
        # No fixed limits, so that a second plot on these axes shows too.
        for sibling in axes.get_shared_x_axes().get_siblings(axes):
            sibling.set_xmargin(0)
        axes.autoscale(axis="x")
    _label_time(rows[-1], "Time (UTC)")


def _label_time(axes: Axes, text: str) -> None:
    """Name the axis, unless it shows no times because it shares those of the axes below."""
    tick = axes.xaxis.majorTicks[0]
    if tick.label1.get_visible() or tick.label2.get_visible():
        axes.set_xlabel(text)


def breaks_of(times: Times) -> dict[str, tuple[Integers, Integers]]:
    """Give the starts and the ends (ns) of the gaps, and of the overlaps."""
    if not isinstance(times, Timeline):
        return {}
    return split_breaks(*times.breaks())


def split_breaks(
    before: np.ndarray, after: np.ndarray, missing: np.ndarray
) -> dict[str, tuple[Integers, Integers]]:
    """Sort the rows of a table of breaks, in ns, into gaps and overlaps."""
    is_gap = missing >= 0
    overlaps = after[~is_gap], after[~is_gap] - missing[~is_gap]
    return {"gap": (before[is_gap], after[is_gap]), "overlap": overlaps}


def bars(starts: Integers, ends: Integers, span: Span, zero: int | None = None) -> np.ndarray:
    """Give (start, width) on the axis for times in order, joining those that no eye could part."""
    reach = np.maximum.accumulate(ends)
    fresh = np.r_[True, starts[1:] - reach[:-1] > (span[1] - span[0]) * _FINEST_MARK]
    first = starts[fresh]
    last = reach[np.r_[fresh[1:], True]]
    return np.c_[as_x(first, zero), (last - first) / (DAY if zero is None else SECOND)]


def mark_breaks(
    axes: Any, breaks: Mapping[str, Any], span: Span, *, shade: bool = True, zero: int | None = None
) -> None:
    """Put a bar over each gap and overlap. Its edge keeps even the shortest one visible."""
    for kind, (starts, ends) in breaks.items():
        if len(starts):
            spans = bars(starts, ends, span, zero)
            style = {"transform": axes.get_xaxis_transform(), "color": BREAK_COLOURS[kind]}
            if shade:
                axes.broken_barh(spans, (0, 1), alpha=0.22, linewidth=0.8, zorder=0, **style)
            height = 4 / 72 * axes.figure.dpi / axes.bbox.height
            axes.broken_barh(
                spans, (1 - height, height), linewidth=1, zorder=3, label=kind, **style
            )


def add_key(rows: Sequence[Any], labels: Iterable[str] = BREAK_COLOURS) -> None:
    """Explain, above the first axes, those of the labelled marks that any of the axes has."""
    found = {artist.get_label(): artist for axes in rows for artist in axes.get_children()}
    shown = [label for label in labels if label in found]
    if shown:
        style = {"frameon": False, "fontsize": "small", "handlelength": 1, "borderpad": 0.1}
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
        key = rows[0].legend([found[label] for label in shown], shown, ncols=6, **style, **place)
        _lift_title(rows[0], key.get_window_extent())


def _lift_title(axes: Any, key: Any) -> None:
    """Put the title above the key, unless both are sure to fit on one line."""
    title = axes.get_title("left")
    if not title:
        return
    width = axes.set_title(title, loc="left", fontsize="medium").get_window_extent().width
    if width + key.width > 0.9 * axes.bbox.width:
        pad = 6 + key.height * 72 / axes.figure.dpi
        axes.set_title(title, loc="left", fontsize="medium", pad=pad)


def colour_bar(axes: Any, image: Any, label: str, extend: str = "both") -> None:
    """Put a scale to the right of the axes, and leave them as wide as those above and below."""
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.012, 0, 0.016, 1)), extend=extend)
    bar.set_label(label)
    if hasattr(bar.formatter, "set_powerlimits"):
        bar.formatter.set_powerlimits((-3, 5))
        bar.ax.yaxis.set_offset_position("left")


def log_grid(axes: Axes) -> None:
    """Rule axes whose horizontal scale is logarithmic, and label it in plain numbers."""
    axes.grid(which="major", color=RULE, linewidth=0.7)
    axes.grid(which="minor", axis="x", color=RULE, linewidth=0.3)
    plain_log_labels(axes.xaxis)


def plain_log_labels(axis: Any) -> None:
    """Label a logarithmic axis in plain numbers, and as densely as they fit."""
    from matplotlib import ticker

    from seisxr.viz.ticks import PlainLogLocator

    axis.set_major_locator(PlainLogLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())
