"""What the numbers in trace headers mean: positions, gains, times and rates."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from seisxr.formats.contract import File
from seisxr.formats.segy import fields
from seisxr.formats.segy.samples import ENCODINGS
from seisxr.formats.segy.structure import FileHeader
from seisxr.model.errors import SeisValueError
from seisxr.model.station.locations import GeoLoc, Location, NodalLoc
from seisxr.model.time import syntax as times
from seisxr.model.time.rates import exact_rate, rate_from_interval, simplest_between

Timing: TypeAlias = Literal["date", "delay", "date+delay", "none"]

FEET = 2  # measurement_system
LENGTH, ARC_SECONDS, DEGREES, SEXAGESIMAL = 1, 2, 3, 4  # coord_units

_FOOT = 0.3048
_NOT_UTC = {1: "local", 3: "of another kind", 5: "GPS"}


class Columns(dict[str, np.ndarray]):
    """A value for each trace, by field. A field that is 0 in every trace is not listed."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count

    def __missing__(self, name: str) -> np.ndarray:
        return np.zeros(self.count, np.int64)

    def apply_scalars(self) -> None:
        """Scale the fields that have a scalar, and remove the scalars."""
        for scalar, names in fields.SCALED.items():
            factors = self.pop(scalar, 0)
            for name in self.keys() & names:
                self[name] = scaled(self[name], factors)


def columns_of(headers: np.ndarray, extensions: np.ndarray | None = None) -> Columns:
    """Give the fields of trace headers with their scalars applied, and without those."""
    columns = Columns(len(headers))
    columns.update(_set_fields(headers))
    columns.apply_scalars()
    for name, values in _set_fields(extensions).items() if extensions is not None else ():
        columns[name] = np.where(values != 0, values, columns[name])
    columns.pop("own_extra_headers", None)
    return columns


def scaled(values: np.ndarray, scalars: Any) -> np.ndarray:
    """Apply SEG-Y's scalars: one above 0 multiplies, and one below divides."""
    return values * np.maximum(scalars, 1.0) / np.maximum(-scalars, 1.0)


def positions(columns: Columns, system: int) -> dict[str, np.ndarray]:
    """Give the receivers' x, y, z or lat, lon, el, in metres and degrees. NaN is not known."""
    metre = _FOOT if system == FEET else 1.0
    x = columns["rec_x"]
    y = columns["rec_y"]
    units = columns["coord_units"]
    is_set = (x != 0) | (y != 0)
    is_angle = (units >= ARC_SECONDS) & (units <= SEXAGESIMAL)
    found = {}
    height = "z"
    with np.errstate(all="ignore"):
        if (is_set & is_angle).any():
            lat = _degrees(y, units)
            lon = _degrees(x, units)
            known = is_set & is_angle & (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
            found = {"lat": np.where(known, lat, np.nan), "lon": np.where(known, lon, np.nan)}
            height = "el"
        elif is_set.any():
            found = {"x": x * metre, "y": y * metre}
    if columns["rec_ele"].any():
        found[height] = columns["rec_ele"] * metre
    return found


def checked_positions(file: File, columns: Columns, system: int) -> dict[str, np.ndarray]:
    """Give `positions`, with a warning for those that cannot be."""
    found = positions(columns, system)
    is_set = (columns["rec_x"] != 0) | (columns["rec_y"] != 0)
    if "lat" in found and (wrong := is_set & np.isnan(found["lat"])).any():
        text = "its position is no latitude and longitude, and is left out."
        file.warn(f"trace {wrong.argmax()}", text)
    return found


def locations(found: Mapping[str, np.ndarray], count: int) -> list[Location | None]:
    """Give a location for each trace."""
    if not found:
        return [None] * count
    kind = GeoLoc if "lat" in found else NodalLoc
    values = zip(*(column.tolist() for column in found.values()), strict=True)
    return [kind(**dict(zip(found, row, strict=True))) for row in values]


def calibrations(code: int, revision: int, columns: Columns) -> list[tuple[float, str]]:
    """Give each trace's gain and units."""
    names = ("weighting", "value_unit", "trans_mant", "trans_exp", "trans_unit")
    is_counts = ENCODINGS[code].dtype.kind != "f"
    used = (is_counts, *[revision > 0] * 4)  # revision 0 leaves those bytes to vendors
    values = ((columns[name] * use).tolist() for name, use in zip(names, used, strict=True))
    return list(map(_calibration, *values))


def rates(file: File, header: FileHeader, columns: Columns, fs: float | None) -> list[Fraction]:
    """Give each trace's rate, in Hz. `fs` is that of traces for which the file states none."""
    binary = header.binary
    own = columns["interval"]
    usual = (header.revision == 2 and binary["long_interval"]) or binary["file_interval"]
    if not 0 <= usual < np.inf:
        raise file.error(3272, f"the sample interval is {usual}. Set it in the header.")
    # The short field can only be near an interval that needs the long one.
    is_rounded = (np.abs(own - usual) < 1) & (own.dtype.kind == "i")
    intervals = np.where((own == 0) | is_rounded, usual, own)
    if usual and (intervals != usual).any():
        other = intervals[(intervals != usual).argmax()]
        text = f"the binary header's interval is {usual:g} microseconds, and a trace's {other:g}."
        if header.revision and binary["fixed_length"] == 1:
            file.warn(3216, f"{text} Used the first, since the traces are declared to be alike.")
            intervals = np.full(columns.count, usual)
        elif (intervals != usual).all():
            file.warn(3216, f"{text} Used those of the traces.")
    known = {value: _rate(value) for value in np.unique(intervals).tolist() if value}
    place = 3216 if header.start else 116  # Seismic Unix has no header of the file
    if fs is not None:
        given = exact_rate(fs)
        others = [rate for rate in known.values() if rate != given]
        if others:
            text = f"it states a rate of {float(others[0]):g} Hz, which is used in place of fs."
            file.warn(place, text)
        known[0] = given
    elif not intervals.all():
        raise file.error(place, "the sample interval is 0. Pass fs, the rate in Hz.")
    return [known[value] for value in intervals.tolist()]


def starts(file: File, header: FileHeader, columns: Columns, timing: Timing | None) -> list[int]:
    """Give the time of each trace's first sample, in ns."""
    is_dated = (columns["year"] != 0) & (columns["day"] != 0)
    delays = np.rint(columns["delay"] * delay_units(columns, header.revision)).astype(np.int64)
    if timing == "date+delay" and fields.CUT in header.text:
        timing = None
    is_ours = fields.OURS in header.text
    uses_dates, delays = chosen_timing(file, is_dated, delays, timing, is_quiet=is_ours)
    if not uses_dates:
        return delays.tolist()
    dates = _dates(file, header, columns, is_dated)
    return [date + delay for date, delay in zip(dates, delays.tolist(), strict=True)]


def chosen_timing(
    file: File,
    is_dated: np.ndarray,
    delays: np.ndarray,
    timing: Timing | None,
    *,
    is_quiet: bool = False,
) -> tuple[bool, np.ndarray]:
    """Tell whether the dates count, and give the delays (ns) that are to be added."""
    if timing not in (None, *get_args(Timing)):
        raise SeisValueError(f"timing must be one of {get_args(Timing)}, not {timing!r}.")
    if timing is None:
        if not is_quiet:
            _warn_of_assumed_timing(file, is_dated, delays)
        delays = delays * ~is_dated
    elif "delay" not in timing:
        delays = delays * 0
    return bool(is_dated.any()) and "date" in (timing or "date"), delays


def delay_units(columns: Columns, revision: int) -> np.ndarray:
    """Give the unit of each trace's delay, in ns."""
    scalars = columns["time_scalar"] * (revision > 0)
    scalars = scalars * np.isin(np.abs(scalars), (10, 100, 1000, 10_000))  # others are rubbish
    return scaled(np.full(columns.count, 1e6), scalars)


def _set_fields(headers: np.ndarray) -> dict[str, np.ndarray]:
    used = headers[:, None].view(np.uint8).any(axis=0).tobytes()
    layout: Any = headers.dtype.fields
    return {
        name: headers[name].astype(np.float64 if dtype.kind == "f" else np.int64)
        for name, (dtype, offset) in layout.items()
        if dtype.kind != "S" and 1 in used[offset : offset + dtype.itemsize]
    }


@functools.lru_cache(maxsize=256)
def _rate(microseconds: float) -> Fraction:
    rate = rate_from_interval(microseconds / 1e6)
    slack = rate / 2**50  # the interval was rounded more than once
    return simplest_between(rate - slack, rate + slack)


def _degrees(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    size = np.abs(values)  # as DDDMMSS.ss
    spelled = np.sign(values) * (size // 10_000 + size // 100 % 100 / 60 + size % 100 / 3600)
    return np.select([units == ARC_SECONDS, units == DEGREES], [values / 3600, values], spelled)


@functools.lru_cache(maxsize=256)
def _calibration(
    weighting: int, unit: int, mantissa: int, exponent: int, transduced: int
) -> tuple[float, str]:
    if mantissa and abs(exponent) < 100 and (transduced in fields.UNITS or transduced == -1):
        gain = float(Fraction(10) ** -exponent / mantissa)
        # A full mantissa stands for a reciprocal, such as 1 / 1500, that it could only approach.
        short = float(f"{gain:.8g}")
        is_short = abs(mantissa) >= 10**8 and abs((short / gain - 1) * mantissa) <= 0.5
        return short if is_short else gain, fields.UNITS.get(transduced, "")
    if 0 < abs(weighting) < 100:
        return 2.0**weighting, fields.UNITS.get(unit or 2, "")
    return 1.0, fields.UNITS.get(unit, "")


def _warn_of_assumed_timing(file: File, is_dated: np.ndarray, delays: np.ndarray) -> None:
    if not is_dated.all():
        text = "there is no date, so times count from 1970-01-01. Pass timing='delay' to accept it."
        file.warn(f"trace {is_dated.argmin()}", text)
    is_late = is_dated & (delays != 0)
    if is_late.any():
        file.warn(
            f"trace {is_late.argmax()}",
            f"its delay of {delays[is_late.argmax()] / 1e6:g} ms is not added to its date. Pass "
            "timing='date+delay' if the date is that of the shot, or else timing='date'.",
        )


def _dates(file: File, header: FileHeader, columns: Columns, is_dated: np.ndarray) -> list[int]:
    usual = header.binary["file_time_basis"] if header.revision == 2 else 0
    for basis in sorted({b or usual for b in np.unique(columns["time_basis"])} & _NOT_UTC.keys()):
        file.warn("time_basis", f"its times are {_NOT_UTC[basis]}, and are read as if UTC.")
    years = columns["year"]
    is_short = is_dated & (years > 0) & (years < 100)
    if is_short.any():
        years = years + is_short * np.where(years < 60, 2000, 1900)
        file.warn("year", f"it has two digits, and is taken to be {years[is_short][0]}.")
    rest = (columns[name].tolist() for name in (*fields.DATE[1:], "nanosecond"))
    stamps = list(zip(years.tolist(), *rest, strict=True))
    known = {}
    for stamp in dict.fromkeys(stamps):
        try:
            if not 0 <= stamp[-1] < times.SECOND:
                raise SeisValueError(f"{stamp[-1]} ns is not a part of a second")
            known[stamp] = times.from_day_of_year(*stamp[:5]) + stamp[5] if all(stamp[:2]) else 0
            times.to_datetime64(known[stamp])
        except SeisValueError as error:
            cause = f"{str(error).rstrip('.')}. Pass timing='none' to ignore the dates."
            raise file.error(f"trace {stamps.index(stamp)}", cause) from None
    return [known[stamp] for stamp in stamps]
