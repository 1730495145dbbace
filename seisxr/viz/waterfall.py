"""A nodal or fibre array as an image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from seisxr.analysis.anchors import is_name
from seisxr.chunked.pieces import Integers
from seisxr.model.channel import hollow, span_of, times_of
from seisxr.model.errors import SeisValueError
from seisxr.model.events import SeisEvent
from seisxr.model.nodal import as_nodal
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import Instant
from seisxr.model.wording import plural
from seisxr.processing.operation import check_number
from seisxr.viz import canvas, gathers, inputs, wording
from seisxr.viz.inputs import Event
from seisxr.viz.reduction import Reduced, Span, column_edges, computed, even_groups, for_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Show = Literal["auto", "signed", "peak"]

_MOST_NAMES = 30  # channels that are labelled by their ids
_BLURRED = 0.3  # how far a cell swings the other way, as a share of its peak, when signs mislead


def plot_waterfall(
    data: Any,
    *,
    show: Show = "auto",
    percentile: float = 99.0,
    event: Event | None = None,
    relative_to: Instant | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Figure:
    """Draw an array as an image of time against distance, or against channel. Gaps are grey.

    It is reduced chunk by chunk to about one cell a pixel. Each cell shows its sample that is
    furthest from zero, so a spike of one sample in one channel shows. Correlations, and the
    windows from `cut`, are drawn against their lag, each scaled to its own peak.

    Parameters
    ----------
    show : {"auto", "signed", "peak"}, default "auto"
        That sample with its sign, or its size. "auto" takes the size once a cell holds whole
        swings, which makes the sign a matter of chance.
    percentile : float, default 99
        The share of the cells, in percent, that lie within the colour scale.
    event : SeisEvent or SeisHdr, optional
        Its picks are marked on the channels with their ids.
    relative_to : "origin" or a time, optional
        Count seconds from the origin of the event, or from an instant.
    ax : matplotlib Axes, optional
        Where to draw.
    **style
        For `matplotlib.axes.Axes.imshow`, such as ``cmap``, ``vmax`` and ``norm``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> das = sx.nodal(np.eye(50), fs=100, distance=4.0 * np.arange(50), units="m/m/s")
    >>> das.seis.plot_waterfall(vmax=0.5).axes[0].get_ylabel()
    'Distance (m)'
    """
    if show not in ("auto", "signed", "peak"):
        raise SeisValueError(f"show is 'auto', 'signed' or 'peak', not {show!r}.")
    check_number("percentile", percentile, 0, 100)
    if gathers.has_lags(data):
        inputs.refuse_on_lags(event=event, relative_to=relative_to)
        return gathers.draw_image(data, show, percentile, ax, style)
    event = inputs.as_event(event)
    arrays = inputs.with_samples(inputs.recordings(data))
    is_one = len(arrays) == 1 and arrays[0].ndim == 2
    da = as_nodal(Record.of(arrays[0])).array() if is_one else SeisData(arrays).to_nodal()
    if is_name(relative_to) and relative_to != "origin":
        raise SeisValueError(
            f"The rows of a waterfall share their times. Call .seis.cut({relative_to!r}, before, "
            "after) on the event, and draw that."
        )
    (axes,) = canvas.panels(ax, [5.6])
    fall = Waterfall.of(da, axes, span_of([times_of(da)]))
    if relative_to is not None:
        first = SeisData(hollow(da).isel(channel=[0]))[0]
        (fall.zero,), fall.since = inputs.zeros_of([first], relative_to, event)
    fall.draw(computed([fall.reduced])[0], show, percentile, style)
    name = wording.plain(da.attrs.get("name") or da.name or "")
    title = ", ".join(filter(None, [name, fall.size_text()]))
    if event is not None:
        title = wording.event_title(event.hdr)
    axes.set_title(title, loc="left", fontsize="medium")
    names = (
        []
        if event is None
        else fall.draw_picks(list(SeisData(hollow(da))) if is_one else arrays, event)
    )
    canvas.add_key([axes], [*canvas.BREAK_COLOURS, *names])
    return canvas.figure_of(axes)


@dataclass
class Waterfall:
    """An array, cut to the pixels of some axes. Several can be computed together."""

    da: xr.DataArray
    axes: Any
    span: Span
    edges: Integers
    reduced: Reduced
    zero: int | None = None  # the time that seconds count from, in place of UTC
    since: str = ""  # and its name

    @classmethod
    def of(cls, da: xr.DataArray, axes: Axes, span: Span) -> Waterfall:
        width, height = canvas.pixels(axes)
        edges = column_edges(times_of(da), span, width)
        return cls(
            da, axes, span, edges, for_image(da, edges, even_groups(da.sizes["channel"], height))
        )

    def size_text(self) -> str:
        channels = plural(self.da.sizes["channel"], "channel")
        return f"{channels}, {wording.rate_text(self.reduced.times)}"

    def draw(
        self,
        reduced: Reduced,
        show: Show = "auto",
        percentile: float = 99.0,
        style: dict[str, object] | None = None,
        units: str = "",
    ) -> None:
        """Draw the image, given `self.reduced` as computed."""
        least, greatest = reduced.cells(len(self.edges) - 1)
        values = np.where(-least > greatest, least, np.fmax(greatest, least))
        is_signed = _has_meaningful_sign(least, greatest) if show == "auto" else show == "signed"
        values = values if is_signed else np.abs(values)
        style = _colours(values, is_signed, percentile, style or {})

        first, step = _channel_axis(self.axes, self.da)
        count = self.da.sizes["channel"]
        groups = reduced.groups
        stop = len(groups) * (groups[1] if len(groups) > 1 else count)
        rows = first + step * (np.array([0, stop, count]) - 0.5)
        extent = (*canvas.as_x(self.edges[[0, -1]], self.zero), *rows[:2])
        image = self.axes.imshow(values, extent=extent, origin="lower", aspect="auto", **style)
        self.axes.set_facecolor(canvas.NO_DATA)
        breaks = canvas.breaks_of(reduced.times)
        canvas.mark_breaks(self.axes, breaks, self.span, shade=False, zero=self.zero)
        if self.zero is None:
            canvas.time_axis([self.axes], self.span)
        else:
            canvas.seconds_axis([self.axes], self.since)
        self.axes.set_ylim(sorted(rows[[0, 2]]))
        units = units or wording.sample_units(self.da)
        label = units if is_signed else "peak amplitude" + f" ({units})" * (units != "amplitude")
        canvas.colour_bar(self.axes, image, label, "both" if is_signed else "max")

    def draw_picks(self, channels: list[xr.DataArray], event: SeisEvent) -> list[str]:
        """Mark the picks, and give their labels."""
        first, step = _channel_axis(self.axes, self.da)
        points: dict[str, list[tuple[float, float]]] = {}
        for number, picks in enumerate(inputs.picks_of(inputs.with_picks(channels, event), event)):
            for name, time in picks:
                if self.span[0] <= time <= self.span[1]:
                    points.setdefault(name, []).append(
                        (canvas.as_x(time, self.zero), first + step * number)
                    )
        for name, own in points.items():
            style = {"color": inputs.pick_colour(name), "edgecolors": "white", "linewidths": 0.5}
            self.axes.scatter(*np.transpose(own), s=16, label=wording.plain(name, 12), **style)
        return [wording.plain(name, 12) for name in points]


def _has_meaningful_sign(least: np.ndarray, greatest: np.ndarray) -> bool:
    """Tell whether the strongest cells stay on one side of zero."""
    peak = np.nan_to_num(np.fmax(-least, greatest))
    strong = (peak >= np.percentile(peak, 98)) & (peak > 0)
    opposite = np.minimum(-least, greatest)[strong] / peak[strong]
    return not strong.any() or bool(np.median(opposite) <= _BLURRED)


def _colours(
    values: np.ndarray, is_signed: bool, percentile: float, given: dict[str, Any]
) -> dict[str, Any]:
    style = {"cmap": "RdBu_r" if is_signed else "inferno", "interpolation": "nearest"} | given
    if not isinstance(style.get("norm"), str | None):
        return style
    sizes = np.abs(values[np.isfinite(values)])
    limit = (np.percentile(sizes, percentile) or sizes.max() or 1) if sizes.size else 1
    if style.get("vmax") is None:
        style["vmax"] = limit
    if style.get("vmin") is None and style.get("norm") != "log":
        style["vmin"] = -style["vmax"] if is_signed else 0
    return style


def _channel_axis(axes: Axes, da: xr.DataArray) -> tuple[float, float]:
    """Label the vertical axis. Give the place of the first channel on it, and their spacing."""
    from matplotlib import ticker

    from seisxr.viz.labels import RowLocator

    count = da.sizes["channel"]
    if "distance" in da.coords and da["distance"].dims == ("channel",):
        values = da["distance"].values
        label = f"Distance ({wording.unit_text(da['distance'].attrs.get('units', 'm'))})"
    else:
        values, label = (
            (da["id"].values, "") if count <= _MOST_NAMES else (da["channel"].values, "Channel")
        )
    axes.set_ylabel(label)
    is_numeric = values.dtype.kind in "iuf"
    if is_numeric and count > 1:
        step = (float(values[-1]) - float(values[0])) / (count - 1)
        if np.abs(values - (values[0] + step * np.arange(count))).max() < abs(step) / 2:
            return float(values[0]), step

    def name(place: float, _: object) -> str:
        if not 0 <= round(place) < count:
            return ""
        return f"{values[round(place)]:g}" if is_numeric else wording.plain(values[round(place)])

    # Channels that are not evenly spaced still get a row each, with their own label.
    few = count <= _MOST_NAMES
    locator = RowLocator(range(count)) if few else ticker.MaxNLocator(integer=True)
    axes.yaxis.set(major_locator=locator, major_formatter=ticker.FuncFormatter(name))
    return 0.0, 1.0
