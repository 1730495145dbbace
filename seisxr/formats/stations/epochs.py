"""What the metadata formats share: from stages and fields to an empty channel, and back."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import make_channel, times_of
from seisxr.model.errors import SeisValueError
from seisxr.model.station import transfer
from seisxr.model.station.locations import GeoLoc
from seisxr.model.station.responses import (
    STAGE_FIELDS,
    CoeffResp,
    DigitalPZResp,
    MultiStageResp,
    PolyResp,
    PZResp,
    Response,
)
from seisxr.model.station.units import conversion, units2ucum
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import parse_time
from seisxr.model.time.timeline import Timeline

Date = np.datetime64 | None

_MOST_ROOTS = 64  # of an analogue polynomial; beyond this they would be noise
_NOWHERE = GeoLoc()


@dataclass(slots=True)
class Stage:
    """One stage as a file gives it. The fields are those of `MultiStageResp`."""

    stage: Response | None = None
    fs: float = 0.0
    gain: float | None = None
    fg: float = 0.0
    delay: float = 0.0
    corr: float = 0.0
    fac: int = 1
    os: int = 0
    i: str = ""
    o: str = ""


@dataclass(slots=True)
class Chain:
    """A channel's stages, and what the file states about them as a whole."""

    stages: list[Stage] = field(default_factory=list)
    sensitivity: float | None = None
    f0: float | None = None
    units: str = ""
    polynomial: PolyResp | None = None

    def fields(self, warn: Callable[[str], None]) -> dict[str, Any]:
        """Give the channel's ``gain``, ``units`` and ``resp``."""
        stated = self.sensitivity or None
        units = units2ucum(self.units)
        first = units2ucum(next((s.i for s in self.stages if s.i), units))
        if first != units:
            factor, derivatives = conversion(first, units) or (1.0, 1)
            if units and stated and (factor, derivatives) != (1, 0):
                warn(f"has a sensitivity per {units} but stages per {first}, which is used.")
                stated *= 1 if derivatives else factor
            units = first
        if not self.stages and self.polynomial is None:
            return {"gain": stated or 1.0, "units": units if stated else "", "resp": None}
        stages = [self._with_gain(stage, stated) for stage in self.stages]
        columns: dict[str, Any] = {
            name: [getattr(stage, name) for stage in stages] for name in ("stage", *STAGE_FIELDS)
        }
        f0 = self.f0 if stated else None
        resp = MultiStageResp(**columns, sensitivity=stated, f0=f0, polynomial=self.polynomial)
        gain = stated or math.prod(resp.gain)
        is_linear = transfer.is_linear(resp)
        if not stated and is_linear:
            warn("states no sensitivity, so its gain is the product of those of its stages.")
        if not 0 < abs(gain) < math.inf or not (stated or is_linear):
            gain = 1.0
        return {"gain": gain, "units": units, "resp": resp}

    def _with_gain(self, stage: Stage, stated: float | None) -> Stage:
        if stage.gain is not None:
            return stage
        if stated and len(self.stages) == 1:
            return dataclasses.replace(stage, gain=stated, fg=self.f0 or 0.0)
        return dataclasses.replace(stage, gain=1.0, fg=getattr(stage.stage, "f0", 0.0))


def make_epoch(
    codes: Sequence[str], start: Date, end: Date, fs: float | None, **fields: object
) -> xr.DataArray:
    """Make the empty channel that stands for one epoch. `codes` is empty if there is no id."""
    if codes and codes[2] in ("--", "??"):
        codes = (*codes[:2], "", codes[3])
    times = _no_samples(fs) if fs else np.empty(0, np.int64)
    attrs = {"id": ".".join(codes), **fields, "epoch": (start, end)}
    return make_channel(np.empty(0, np.float32), times, attrs)


@functools.lru_cache(maxsize=64)
def _no_samples(fs: float) -> Timeline:
    return Timeline(exact_rate(fs), [], [])


def span_of(da: xr.DataArray) -> tuple[Date, Date]:
    """Give the epoch of a channel, or else the time that its samples span."""
    if "epoch" in da.attrs:
        start, end = (None if t is None else date(parse_time(t)) for t in da.attrs["epoch"])
        return start, end
    if not da.size:
        return None, None
    times = times_of(da)
    first, last = (times.starts, times.ends) if isinstance(times, Timeline) else (times, times)
    return date(int(first.min())), date(int(last.max()) + 999)


def date(nanoseconds: int) -> np.datetime64:
    """Give a date in microseconds, which reach far beyond the year 2262."""
    return np.datetime64(nanoseconds // 1000, "us")


def position(dip: float | None = None, **fields: Any) -> GeoLoc | None:
    """Make a location from SEED's fields. Dip counts down from level, and incidence from up."""
    loc = GeoLoc(**fields, inc=None if dip is None else round(dip + 90, 10))
    return None if loc == _NOWHERE else loc


def geographic(da: xr.DataArray) -> GeoLoc:
    """Give those parts of any kind of location that station metadata has a place for."""
    loc = da.attrs["loc"]
    if isinstance(loc, GeoLoc):
        return loc
    el, dep, az, inc = (getattr(loc, key, None) for key in ("el", "dep", "az", "inc"))
    return GeoLoc(el=el, dep=dep, az=az, inc=inc)


def number(text: str) -> float:
    """Read a finite number, also with Fortran's exponent. Anything else is a ValueError."""
    try:
        value = float(text)
    except ValueError:
        value = float(text.upper().replace("D", "E"))
    if not math.isfinite(value) or "_" in text:
        raise ValueError(text)
    return value


def pole_zero_stage(
    domain: str, a0: float, f0: float, poles: Sequence[complex], zeros: Sequence[complex]
) -> Response:
    """Make a stage from poles and zeros in SEED's domain A (rad/s), B (Hz) or D (z)."""
    if domain == "D":
        return DigitalPZResp(a0, f0, tuple(poles), tuple(zeros))
    if domain == "A":
        return PZResp(a0, f0, tuple(poles), tuple(zeros))
    if max(len(poles), len(zeros)) > 4 * _MOST_ROOTS:
        raise SeisValueError("there are more poles or zeros than can be computed with")
    a0 *= math.tau ** (len(poles) - len(zeros))
    return PZResp(a0, f0, tuple(math.tau * p for p in poles), tuple(math.tau * z for z in zeros))


def coefficient_stage(
    domain: str, b: Sequence[float], a: Sequence[float], stage: Stage
) -> Response:
    """Make a stage from coefficients. Analogue ones become poles and zeros."""
    if domain == "D" or (not a and (stage.fs or not b)):  # FIR filters are often mislabelled
        return CoeffResp(tuple(b), tuple(a))
    top, bottom = (np.trim_zeros(np.array(c or [1.0]), "b")[::-1] for c in (b, a))
    if not (0 < len(top) <= _MOST_ROOTS and 0 < len(bottom) <= _MOST_ROOTS):
        raise SeisValueError(f"an analogue stage needs 1 to {_MOST_ROOTS} coefficients, not all 0")
    with np.errstate(all="ignore"):
        if not np.isfinite(np.r_[top / top[0], bottom / bottom[0], top[0] / bottom[0]]).all():
            raise SeisValueError("the coefficients of an analogue stage are out of range")
    poles = np.roots(bottom).tolist()
    zeros = np.roots(top).tolist()
    return pole_zero_stage(domain, top[0] / bottom[0], stage.fg, poles, zeros)


def fir_stage(symmetry: str, listed: Sequence[float]) -> CoeffResp:
    """Make a FIR filter, of which a file lists only the first half if it is symmetric."""
    half = tuple(listed)
    mirrored = {"none": (), "odd": half[-2::-1], "even": half[::-1]}[symmetry]
    return CoeffResp(half + mirrored, symmetry=symmetry)
