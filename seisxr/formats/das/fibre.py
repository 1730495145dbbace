"""What every interrogator says about its recording, in our units."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.contract import ArrayLayout, Header
from seisxr.model.errors import SeisValueError
from seisxr.model.station.units import units2ucum
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.timeline import check_range

TIME_FIRST = ("time", "channel")

_METRES = {"km": 1000.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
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
_FACTOR = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(?: +\*)?(?: +|$)(.*)", re.DOTALL)
_STRAIN_SIGN = re.compile("[\u03f5\u03b5]")
_BARE_STRAINS = {("", "strain"): "m/m", ("1/s", "strain_rate"): "m/m/s"}
_COORD_NAMES = {"latitude": "lat", "longitude": "lon", "elevation": "el"}


class Fibre(NamedTuple):
    """The channels of a recording. Samples divided by `gain` are in `units`."""

    distance: np.ndarray | None  # m
    gauge_length: float | None  # m
    units: str = ""
    gain: float | np.ndarray = 1.0
    coords: Mapping[str, np.ndarray] = {}  # other values for each channel


class Run(NamedTuple):
    """Time steps without a gap. See `Header` for `drift` and `jitter`."""

    start: int  # ns
    rate: Fraction  # Hz
    size: int
    first: int = 0  # its position in the file
    drift: tuple[int, int] = (0, 0)
    jitter: int = 0


def header(
    fibre: Fibre, run: Run, dims: tuple[str, str], count: int, dtype: np.dtype, where: object
) -> Header:
    """Describe one run of `count` channels."""
    check_range(run.rate, run.start, run.size)
    if not (np.isfinite(fibre.gain) & (fibre.gain != 0)).all():
        raise SeisValueError("its scale factors give no usable gain. Get a sound copy.")
    coords = {**fibre.coords, "gain": np.full(count, fibre.gain, float)}
    if fibre.distance is not None:
        coords["distance"] = fibre.distance
    attrs: dict[str, Any] = {"units": fibre.units}
    if fibre.gauge_length is not None:
        attrs["gauge_length"] = float(fibre.gauge_length)
    made = Header("", run.start, run.rate, run.size, dtype.newbyteorder("="), where, attrs)
    made.layout = ArrayLayout(dims, count, coords)
    made.drift = run.drift
    made.jitter = run.jitter
    return made


def number(value: Any) -> float | None:
    """Give a stored number, which may be text, or None if it is absent or not finite."""
    try:
        found = float(value)
    except (TypeError, ValueError):
        return None
    return found if math.isfinite(found) else None


def required(value: object, name: str) -> float:
    """Give a number that the file cannot do without."""
    found = number(value)
    if found is None:
        cause = "missing" if value is None else f"{value!r:.60}, which is no number"
        raise SeisValueError(f"{name} is {cause}. Get a sound copy, or check format=.")
    return found


def stated_rate(value: object, name: str) -> Fraction:
    """Give a rate (Hz), with regard to the precision in which it was stored."""
    rate = required(value, name)
    return exact_rate(value if isinstance(value, np.float32) else rate)  # type: ignore[arg-type]


def metres(value: object, unit: str = "m") -> float | None:
    """Convert a length that may be absent."""
    length = number(value)
    if length is None:
        return None
    factor, unit = split_factor(unit)
    if unit.lower() not in _METRES:
        raise SeisValueError(f"the unit of length {unit!r:.40} is not known. Change it to m or ft.")
    return length * factor * _METRES[unit.lower()]


def spaced(first: float | None, spacing: float | None, numbers: np.ndarray) -> np.ndarray | None:
    """Give the distances of numbered channels, if the file tells them."""
    if first is None or not spacing:
        return None
    with np.errstate(over="ignore"):
        return first + spacing * numbers


def known_units(text: str) -> tuple[str, float]:
    """Give the unit and the gain that a vendor's text stands for. Other text is kept."""
    return _UNITS.get(text.lower().replace(" ", ""), (text, 1.0))


def split_factor(unit: str) -> tuple[float, str]:
    """Take the number off a unit such as "1 ft" or "1e-09 m / s"."""
    scaled = _FACTOR.fullmatch(unit)
    if scaled and number(scaled[1]):
        return float(scaled[1]), re.sub("^/", "1/", scaled[2])
    return 1.0, unit


def library_units(text: str, quantity: str = "") -> tuple[str, float]:
    """Give the unit and the gain of a unit as Pint spells it, such as "1e-09 m / s".

    DASCore may leave strain a bare number, and name the `quantity` beside it.
    """
    if not text:
        return "", 1.0
    factor, text = split_factor(text)
    text = _STRAIN_SIGN.sub("strain", text).replace("dimensionless", "")
    units, gain = known_units(text)
    units = units2ucum(units.replace(" ** ", "**"))
    return _BARE_STRAINS.get((units, quantity), units), gain / factor


def channel_coords(coords: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Give another library's values for each channel our names. Some names are taken."""
    found = {}
    for name, values in coords.items():
        is_taken = name in ("time", "gain", "units", "loc", "resp", "misc", "name", "src", "notes")
        is_taken |= name == "id" and values.dtype.kind != "U"
        found[f"{name}_" if is_taken else _COORD_NAMES.get(name, name)] = values
    return found


def is_waveform(dims: Sequence[str]) -> bool:
    """Tell whether another library's array lies on time and channels."""
    is_transformed = any(dim.startswith(("ft_", "freq", "lag")) for dim in dims)
    return len(dims) == 2 and "time" in dims and not is_transformed
