"""Labels that keep clear of each other at any size. Importing this imports matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.transforms import Bbox

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import RendererBase
    from matplotlib.text import Annotation

_MARKER = 3  # points from the middle of a marker to its edge
_LINE = 1.25  # the height of a line of text, as a share of the font's size


class Spot(NamedTuple):
    """A place for a label: points from what it names, and the corner that lies there."""

    right: float
    up: float
    horizontal: str
    vertical: str
    is_outside: bool = False  # of the axes


AROUND = (
    Spot(5, 3, "left", "bottom"),
    Spot(-5, 3, "right", "bottom"),
    Spot(5, -4, "left", "top"),
    Spot(-5, -4, "right", "top"),
    Spot(6, 0, "left", "center"),
    Spot(-6, 0, "right", "center"),
)


class Arranger(Artist):
    """Moves each label to its first free spot whenever the axes are drawn, or else hides it.

    Only then is their size known, and it changes with every zoom.
    """

    zorder = -math.inf  # before the labels themselves

    def __init__(self) -> None:
        super().__init__()
        self.set_in_layout(False)
        self.labels: list[tuple[Annotation, Sequence[Spot]]] = []
        self.markers: list[tuple[float, float]] = []  # data points that no label may cover

    @classmethod
    def of(cls, axes: Axes) -> Arranger:
        """Give the one that all plots on these axes share."""
        for artist in axes.artists:
            if isinstance(artist, cls):
                return artist
        arranger = cls()
        axes.add_artist(arranger)
        return arranger

    def add(self, label: Annotation, spots: Sequence[Spot]) -> None:
        """Take charge of a label whose offset is in points. Earlier ones come first."""
        label.set_in_layout(spots[0].is_outside)
        self.labels.append((label, spots))

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        frame = self.axes.bbox
        own = {label for label, _ in self.labels}
        fixed = [text for text in self.axes.texts if text not in own]
        taken = [text.get_window_extent(renderer) for text in fixed]
        reach = _MARKER * self.axes.figure.dpi / 72
        for point in self.markers:
            middle = self.axes.transData.transform(point)
            taken.append(Bbox([middle - reach, middle + reach]))
        for label, spots in self.labels:
            label.set_visible(True)
            for spot in spots:
                label.set_position((spot.right, spot.up))
                label.set(horizontalalignment=spot.horizontal, verticalalignment=spot.vertical)
                box = label.get_window_extent(renderer).padded(0.5)
                is_inside = frame.contains(*box.p0) and frame.contains(*box.p1)
                if (is_inside or spot.is_outside) and not box.count_overlaps(taken):
                    taken.append(box)
                    break
            else:
                label.set_visible(False)


class RowLocator(ticker.Locator):
    """Ticks the rising `places` of a vertical axis, as many as have room for a label."""

    def __init__(self, places: Sequence[float]) -> None:
        self.places = places

    def __call__(self) -> list[float]:
        axis = self.axis
        low, high = sorted(axis.get_view_interval())  # type: ignore[union-attr]
        axes = axis.axes  # type: ignore[union-attr]
        points = axes.bbox.height * 72 / axes.figure.dpi
        size = float(axis.majorTicks[0].label1.get_fontsize())  # type: ignore[union-attr]
        needed = (high - low) * _LINE * size / max(points, 1)
        ticks: list[float] = []
        for place in self.places:
            if low <= place <= high and (not ticks or place - ticks[-1] >= needed):
                ticks.append(place)
        return ticks


def name_rows(axes: Axes, names: Sequence[str], size: str = "small") -> None:
    """Label the rows at 0, 1, 2 and so on."""

    def name(place: float, _: object) -> str:
        return names[round(place)] if 0 <= round(place) < len(names) else ""

    axes.tick_params(axis="y", labelsize=size)
    axes.yaxis.set_major_locator(RowLocator(range(len(names))))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(name))
