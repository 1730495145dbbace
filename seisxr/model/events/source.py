"""The source process of an event. A number that is not known is None."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from seisxr.model.events.base import NO_MISC, EventValue, count, frozen, lines, number, text

Vector: TypeAlias = tuple[float | None, ...]


@dataclass(frozen=True, repr=False)
class SourceTime(EventValue):
    """A source-time function.

    Parameters
    ----------
    desc : str, optional
        Its shape. QuakeML knows "box car", "triangle" and "trapezoid".
    dur, rise, decay : float, optional
        Whole duration, rise time and decay time, in seconds.

    Examples
    --------
    >>> sx.SourceTime("triangle", 3.6)
    SourceTime(desc='triangle', dur=3.6)
    """

    desc: str = ""
    dur: float | None = None
    rise: float | None = None
    decay: float | None = None

    def __post_init__(self) -> None:
        self._convert(text, "desc")
        self._convert(number, "dur", "rise", "decay")


@dataclass(frozen=True, repr=False)
class SeisSrc(EventValue):
    """A focal mechanism or a moment tensor. ``==`` ignores `src` and `notes`.

    Parameters
    ----------
    id, eid : str, optional
        The id of this solution, and that of its event.
    m0 : float, optional
        Scalar moment, in N m.
    mt, dm : sequence of float, optional
        Mrr, Mtt, Mpp, Mrt, Mrp and Mtp in N m (r up, t south, p east), and their uncertainties.
    planes : sequence of (strike, dip, rake), optional
        One row for each nodal plane, in degrees.
    pax : sequence of (azimuth, plunge, length), optional
        One row for each principal axis, in the order T, P, N. Degrees, and N m.
    npol : int, optional
        Number of first-motion polarities used.
    gap : float, optional
        Largest azimuthal gap between stations, in degrees.
    st : SourceTime, optional
    src : str, optional
        Where the solution came from.
    misc : dict, optional
        Anything else.
    notes : sequence of str
        The solution's history.

    Examples
    --------
    >>> sx.SeisSrc(planes=[(49, 30, 106), (211, 61, 81)]).planes[0]
    (49.0, 30.0, 106.0)
    """

    id: str = ""
    eid: str = ""
    m0: float | None = None
    mt: Vector = ()
    dm: Vector = ()
    planes: tuple[Vector, ...] = ()
    pax: tuple[Vector, ...] = ()
    npol: int | None = None
    gap: float | None = None
    st: SourceTime = SourceTime()
    src: str = field(default="", compare=False)
    misc: Mapping[str, Any] = NO_MISC
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        self._require(st=SourceTime)
        self._convert(text, "id", "eid", "src")
        self._convert(number, "m0", "gap")
        self._convert(count, "npol")
        self._convert(_vector, "mt", "dm")
        self._convert(_rows, "planes", "pax")
        self._convert(frozen, "misc")
        self._convert(lines, "notes")


def _vector(values: np.ndarray) -> Vector:
    if isinstance(values, str) or (isinstance(values, np.ndarray) and values.ndim != 1):
        raise TypeError("it is not a row of numbers")
    return tuple(map(number, values))


def _rows(values: np.ndarray) -> tuple[Vector, ...]:
    rows = tuple(map(_vector, values))
    if len(set(map(len, rows))) > 1:
        raise ValueError("its rows differ in length")
    return rows
