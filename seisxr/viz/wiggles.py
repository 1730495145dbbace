"""Waveforms as lines that swing about their places, as in a record section."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from seisxr.viz import canvas, inputs


@dataclass
class Trace:
    """A channel as it is drawn."""

    name: str
    place: float
    zero: int  # the time (ns) at 0 on the horizontal axis
    picks: inputs.Picks
    seconds: Any = None
    values: Any = None
    marks: Any = None


def draw_wiggles(
    axes: Any, traces: list[Trace], normalize: str, scale: float, fill: int, style: dict[str, Any]
) -> float:
    """Draw the traces, and give how far a peak reaches at a scale of 1.

    Swings with the sign of `fill` are filled.
    """
    places = np.unique([trace.place for trace in traces])
    reach = (
        np.ptp(places) / (len(places) - 1) * (0.5 if len(places) < 12 else 0.75)
        if len(places) > 1
        else 0.5
    )
    peaks = np.array([np.nanmax(np.abs(trace.values), initial=0) for trace in traces])
    peaks = np.full_like(peaks, peaks.max()) if normalize == "all" else peaks
    style = canvas.styled(style, color=canvas.INK, linewidth=0.6 if len(traces) < 60 else 0.4)
    for trace, peak in zip(traces, peaks, strict=True):
        heights = trace.place + trace.values / (peak or 1) * (reach * scale)
        axes.plot(trace.seconds, heights, **trace.marks | style)
        if fill:
            x, y = _with_crossings(trace.seconds, heights - trace.place)
            look = {"color": style["color"], "linewidth": 0}
            axes.fill_between(x, trace.place, trace.place + fill * np.maximum(fill * y, 0), **look)
    return float(reach)


def _with_crossings(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the points where a line crosses zero. matplotlib would make a polygon of each swing."""
    before = np.flatnonzero(y[:-1] * y[1:] < 0)
    where = x[before] + (x[before + 1] - x[before]) * y[before] / (y[before] - y[before + 1])
    return np.insert(x, before + 1, where), np.insert(y, before + 1, 0)
