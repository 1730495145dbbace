"""What every interrogator says about its recording, in our units."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.contract import ArrayLayout, Header
from seisxr.model.errors import SeisValueError
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.timeline import check_range

TIME_FIRST = ("time", "channel")

_METRES = {"km": 1000.0, "cm": 0.01, "mm": 0.001}
_METRES |= dict.fromkeys(("", "nan", "m", "meter", "meters", "metre", "metres"), 1.0)
_METRES |= dict.fromkeys(("ft", "foot", "feet"), 0.3048)

# Vendors' spellings, in lower case and without spaces, as a unit and a gain.
_UNITS = {
    "": ("", 1.0),
    "nan": ("", 1.0),
    "strain": ("m/m", 1.0),
    "strain/s": ("m/m/s", 1.0),
    "(m/m)/s": ("m/m/s", 1.0),
    "microstrain": ("um/m", 1.0),
    "microstrain/s": ("um/m/s", 1.0),
    "nanostrain": ("nm/m", 1.0),
    "nanostrain/s": ("nm/m/s", 1.0),
    "(nm/m)/s": ("nm/m/s", 1.0),
    "radians": ("rad", 1.0),
    "rad*2pi/2^16": ("rad", 2**16 / math.tau),
}


class Fibre(NamedTuple):
    """The channels of a recording. Samples divided by `gain` are in `units`."""

    distance: np.ndarray | None  # m
    gauge_length: float | None  # m
    units: str = ""
    gain: float | np.ndarray = 1.0


class Run(NamedTuple):
    """Time steps without a gap. See `Header` for `drift` and `jitter`."""

    start: int  # ns
    rate: Fraction  # Hz
    size: int
    first: int = 0  # its position in the file
    drift: tuple[int, int] = (0, 0)
    jitter: int = 0


def header(
    fibre: Fibre, run: Run, dims: tuple[str, str], count: int, dtype: np.dtype, where: Any
) -> Header:
    """Describe one run of `count` channels."""
    check_range(run.rate, run.start, run.size)
    if not (np.isfinite(fibre.gain) & (fibre.gain != 0)).all():
        raise SeisValueError("its scale factors give no usable gain. Get a sound copy.")
    coords = {"gain": np.full(count, fibre.gain, float)}
    if fibre.distance is not None:
        coords["distance"] = fibre.distance
    attrs: dict[str, Any] = {"units": fibre.units}
    if fibre.gauge_length is not None:
        attrs["gauge_length"] = float(fibre.gauge_length)
    made = Header("", run.start, run.rate, run.size, dtype.newbyteorder("="), where, attrs)
    made.layout, made.drift, made.jitter = ArrayLayout(dims, count, coords), run.drift, run.jitter
    return made


def number(value: Any) -> float | None:
    """Give a stored number, which may be text, or None if it is absent or not finite."""
    try:
        found = float(value)
    except (TypeError, ValueError):
        return None
    return found if math.isfinite(found) else None


def required(value: Any, name: str) -> float:
    """Give a number that the file cannot do without."""
    if (found := number(value)) is None:
        cause = "missing" if value is None else f"{value!r:.60}, which is no number"
        raise SeisValueError(f"{name} is {cause}. Get a sound copy, or check format=.")
    return found


def stated_rate(value: Any, name: str) -> Fraction:
    """Give a rate (Hz), with regard to the precision in which it was stored."""
    rate = required(value, name)
    return exact_rate(value if isinstance(value, np.float32) else rate)  # type: ignore[arg-type]


def metres(value: Any, unit: str = "m") -> float | None:
    """Convert a length that may be absent."""
    if (length := number(value)) is None:
        return None
    if unit.lower() not in _METRES:
        raise SeisValueError(f"the unit of length {unit!r:.40} is not known. Change it to m or ft.")
    return length * _METRES[unit.lower()]


def spaced(first: float | None, spacing: float | None, numbers: np.ndarray) -> np.ndarray | None:
    """Give the distances of numbered channels, if the file tells them."""
    if first is None or not spacing:
        return None
    with np.errstate(over="ignore"):
        return first + spacing * numbers


def known_units(text: str) -> tuple[str, float]:
    """Give the unit and the gain that a vendor's text stands for. Other text is kept."""
    return _UNITS.get(text.lower().replace(" ", ""), (text, 1.0))
