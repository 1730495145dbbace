"""``sx.random``: synthetic objects with every field filled, for tests and experiments.

Each function takes a `seed`: an integer, which always gives the same object in one version of
seisxr and numpy, or a `numpy.random.Generator` to draw from.
"""

from __future__ import annotations

import math
import string
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from seisxr.model.channel import Times, make_channel
from seisxr.model.events import (
    EQLoc,
    EQMag,
    PhaseCat,
    SeisEvent,
    SeisHdr,
    SeisPha,
    SeisSrc,
    SourceTime,
)
from seisxr.model.events.geometry import distaz
from seisxr.model.ids import band_code
from seisxr.model.notes import SEPARATOR
from seisxr.model.seisdata import SeisData
from seisxr.model.station.locations import GeoLoc
from seisxr.model.station.responses import PZResp
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import SECOND, format_time, from_date, parse_time
from seisxr.model.time.timeline import Timeline
from seisxr.processing.operation import check_count, check_number

__all__ = ["channel", "collection", "event", "header", "phases", "source"]

Seed: TypeAlias = int | np.random.Generator | None

_SRC = "synthetic"
_RATES = (0.1, 1, 2, 5, 10, 20, 25, 40, 50, 62.5, 80, 100, 120, 125, 200, 250, 500)
# Instrument letter, orientation letters and units.
_SEISMIC = (("H", "ZNE", "m/s"), ("L", "ZNE", "m/s"), ("N", "ZNE", "m/s2"), ("P", "ZNE", "m/s"))
_OTHER = (("D", "FIO", "Pa"), ("K", "IOD", "Cel"), ("A", "NE", "rad"), ("F", "ZNE", "T"))
_BEARINGS = {"Z": (0, 0), "N": (0, 90), "E": (90, 90)}  # azimuth, incidence
_PHASES = ("P", "pP", "PcP", "PP", "S", "sS", "ScS", "SS")
_LETTERS = string.ascii_letters + string.digits + " <>&'\",;éñß震"  # text that writers must escape


def channel(
    *, seed: Seed = None, irregular: bool = False, seismic: bool = False, size: int | None = None
) -> xr.DataArray:
    """Make a channel of noise, with a SEED id, a usual rate and up to three gaps.

    Parameters
    ----------
    seed : int or numpy.random.Generator, optional
    irregular : bool, default False
        Sample it at irregular times.
    seismic : bool, default False
        Make sure that it records ground motion. Such a channel is never irregular.
    size : int, optional
        Number of samples; by default 1,000 to 10,000, or 10 to 100 if it is irregular.

    Returns
    -------
    xarray.DataArray
        Of int32, float32 or float64. Its segments start on whole microseconds.

    Examples
    --------
    >>> da = sx.random.channel(seed=1, seismic=True, size=500)
    >>> da.size, sx.codes.is_seismic(da.attrs["id"])
    (500, True)
    """
    random = _generator(seed)
    return _channel(random, _instant(random), irregular and not seismic, seismic, size)


def collection(
    count: int | None = None,
    *,
    seed: Seed = None,
    irregular: float = 0.2,
    seismic: float = 0.6,
    size: int | None = None,
) -> SeisData:
    """Make channels with distinct ids that start within a minute of each other.

    Parameters
    ----------
    count : int, optional
        Number of channels; by default 8 to 24.
    seed, size
        As for `channel`.
    irregular, seismic : float, default 0.2 and 0.6
        Share of the channels that are irregular, and least share that record ground motion.
        If the two add up to more than 1, `seismic` wins.

    Examples
    --------
    >>> len(sx.random.collection(5, seed=1))
    5
    """
    random = _generator(seed)
    return _collection(random, _instant(random), count, irregular, seismic, size)


def header(*, seed: Seed = None) -> SeisHdr:
    """Make the header of an earthquake.

    Examples
    --------
    >>> sx.random.header(seed=1) == sx.random.header(seed=1)
    True
    """
    random = _generator(seed)
    time = _instant(random)
    place = _draw(random, lat=(-89, 89), lon=(-180, 180), dep=(0, 700), gap=(10, 300))
    errors = _draw(random, **dict.fromkeys(("dx", "dy", "dz", "dt", "se", "rms"), (0.01, 5)))
    stations = _draw(random, dmin=(0.1, 10), dmax=(20, 170)) | {"nst": random.integers(4, 500)}
    size = _draw(random, val=(0, 9), gap=(10, 300)) | {"nst": random.integers(1, 100)}
    return SeisHdr(
        id=_code(random, 10),
        ot=np.datetime64(time // 1000, "us"),
        loc=EQLoc(**place, **errors, **stations, typ="hypocenter", src=_SRC),
        mag=EQMag(**size, scale=_pick(random, ("ML", "mb", "Ms", "Mw")), src=_SRC),
        typ="earthquake",
        int=(int(random.integers(1, 11)), "MMI"),
        **_remarks(random, time),
    )


def source(*, seed: Seed = None) -> SeisSrc:
    """Make a double couple whose moment tensor, nodal planes and axes agree.

    Examples
    --------
    >>> len(sx.random.source(seed=1).planes)
    2
    """
    random = _generator(seed)
    moment = 10 ** random.uniform(12, 22)
    normal, slip, null = np.linalg.qr(random.normal(size=(3, 3)))[0].T  # north, east, down
    tensor = moment * (np.outer(normal, slip) + np.outer(slip, normal))
    (nn, ne, nd), (_, ee, ed), (_, _, dd) = tensor.tolist()
    axes = ((normal + slip, moment), (normal - slip, -moment), (null, 0.0))
    times = _draw(random, rise=(0.1, 10), decay=(0.1, 10))
    return SeisSrc(
        id=_code(random, 10),
        eid=_code(random, 10),
        m0=moment,
        mt=(dd, nn, ee, nd, -ed, -ne),
        dm=tuple(moment * random.uniform(0.001, 0.1, 6)),
        planes=(_plane(normal, slip), _plane(slip, normal)),
        pax=tuple((*_direction(vector), length) for vector, length in axes),
        npol=int(random.integers(6, 200)),
        gap=_draw(random, gap=(10, 300))["gap"],
        st=SourceTime("triangle", dur=sum(times.values()), **times),
        **_remarks(random, _instant(random)),
    )


def phases(*, seed: Seed = None) -> PhaseCat:
    """Make a catalogue of P and a few later phases. Their times follow no Earth model.

    Examples
    --------
    >>> "P" in sx.random.phases(seed=1)
    True
    """
    random = _generator(seed)
    ranges = {"unc": (0.01, 1), "res": (-2, 2), "amp": (1, 1e4), "ia": (0, 90), "ta": (0, 180)}
    distance = _draw(random, d=(1, 100))
    time = 0.0
    made = {}
    for name in _PHASES:
        if name == "P" or random.random() < 0.4:
            time = round(time + random.uniform(1, 200), 3)
            marks = {"pol": _pick(random, "UD"), "qual": _pick(random, "ieq")}
            made[name] = SeisPha(time, **distance, **marks, **_draw(random, rp=(1, 20), **ranges))
    return PhaseCat(made)


def event(
    count: int | None = None,
    *,
    seed: Seed = None,
    irregular: float = 0.2,
    seismic: float = 0.6,
    size: int | None = None,
) -> SeisEvent:
    """Make an event whose channels start soon after it, with distances, azimuths and phases.

    The arguments are those of `collection`.

    Examples
    --------
    >>> quake = sx.random.event(3, seed=1)
    >>> len(quake.data), quake.source.eid == quake.hdr.id
    (3, True)
    """
    random = _generator(seed)
    hdr = header(seed=random)
    data = _collection(random, parse_time(hdr.ot or 0), count, irregular, seismic, size)
    located = distaz(SeisEvent(hdr, source(seed=random).replace(eid=hdr.id), data))
    picked = []
    for da in located.data:
        picks = {k: v.replace(d=da.attrs["dist"]) for k, v in phases(seed=random).items()}
        picked.append(da.assign_attrs(pha=PhaseCat(picks)))
    return located.replace(data=picked)


def _generator(seed: Seed) -> np.random.Generator:
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, 0)
    return np.random.default_rng(seed)


def _collection(
    random: np.random.Generator,
    start: int,
    count: int | None,
    irregular: float,
    seismic: float,
    size: int | None,
) -> SeisData:
    count = int(random.integers(8, 25)) if count is None else count
    check_count("count", count, 0)
    check_number("irregular", irregular, 0, 1)
    check_number("seismic", seismic, 0, 1)
    sure = math.ceil(round(seismic * count, 9))
    loose = round(irregular * count)
    made: dict[str, xr.DataArray] = {}
    for rank in random.permutation(count).tolist():
        kind = (sure <= rank < sure + loose, rank < sure)
        first = start + 1000 * int(random.integers(60_000_000))
        while (da := _channel(random, first, *kind, size)).attrs["id"] in made:
            pass
        made[da.attrs["id"]] = da
    return SeisData(made.values())


def _channel(
    random: np.random.Generator, start: int, irregular: bool, seismic: bool, size: int | None
) -> xr.DataArray:
    if size is None:
        size = int(random.integers(*((10, 101) if irregular else (1000, 10_001))))
    check_count("size", size, 0)
    sensors = _OTHER if irregular else _SEISMIC if seismic else _SEISMIC + _OTHER
    instrument, orientations, units = _pick(random, sensors)
    orientation = _pick(random, orientations)
    corner = _pick(random, (1 / 120, 1 / 30, 1, 4.5))
    fs = 0 if irregular else _pick(random, _RATES)
    codes = [_code(random, 2), _code(random, int(random.integers(3, 6)))]
    codes += [_pick(random, ("", "00", "10")), band_code(fs, corner) + instrument + orientation]
    place = _draw(random, lat=(-89, 89), lon=(-180, 180), el=(-100, 4000), dep=(0, 200))
    place |= dict(zip(("az", "inc"), _BEARINGS.get(orientation, (0, 0)), strict=True))
    attrs = {"id": ".".join(codes), "name": _text(random), "units": units, "loc": GeoLoc(**place)}
    attrs |= {"gain": float(random.integers(1, 10_000) * 2 ** random.integers(0, 20))}
    attrs |= {"resp": _response(corner), **_remarks(random, start)}
    noise = random.uniform(-5000, 5000) + 10 ** random.uniform(1, 5) * random.normal(size=size)
    samples = noise.astype(_pick(random, ("int32", "float32", "float64")))
    return make_channel(samples, _times(random, start, fs, size), attrs)


def _times(random: np.random.Generator, start: int, fs: float, size: int) -> Times:
    if not fs:
        return start + 1000 * np.r_[0, random.integers(1, 3_600_000_000, size)].cumsum()[:size]
    bounds = np.unique([0, *random.integers(0, size + 1, random.integers(4)), size])
    missing = np.r_[0, random.uniform(2, 1000, len(bounds))].cumsum()[: len(bounds) - 1]
    elapsed = np.rint((bounds[:-1] + missing) / fs * 1e6).astype(np.int64)
    return Timeline(exact_rate(fs), start + 1000 * elapsed, np.diff(bounds))


def _response(corner: float) -> PZResp:
    """Give a damped pendulum's response, normalised well above its corner (Hz)."""
    pole = math.sqrt(2) * math.pi * corner * (-1 + 1j)
    f0 = 10 * corner
    s = 2j * math.pi * f0
    a0 = abs((s - pole) * (s - pole.conjugate()) / s**2)
    return PZResp(a0=a0, f0=f0, p=(pole, pole.conjugate()), z=(0, 0))


def _plane(normal: np.ndarray, slip: np.ndarray) -> tuple[float, float, float]:
    """Give strike, dip and rake in degrees."""
    if normal[2] > 0:  # it must point up, into the hanging wall
        normal = -normal
        slip = -slip
    strike = math.atan2(-normal[0], normal[1])
    along = np.array([math.cos(strike), math.sin(strike), 0])
    rake = math.atan2(slip @ np.cross(normal, along), slip @ along)
    return math.degrees(strike) % 360, math.degrees(math.acos(-normal[2])), math.degrees(rake)


def _direction(vector: np.ndarray) -> tuple[float, float]:
    """Give an axis's azimuth and plunge in degrees."""
    north, east, down = vector if vector[2] >= 0 else -vector
    plunge = math.atan2(down, math.hypot(north, east))
    return math.degrees(math.atan2(east, north)) % 360, math.degrees(plunge)


def _remarks(random: np.random.Generator, time: int) -> dict[str, Any]:
    misc = {"text": _text(random), "count": int(random.integers(1000)), "level": random.random()}
    misc["values"] = random.normal(size=random.integers(1, 6))
    stamp = format_time(time // SECOND * SECOND)
    notes = [stamp + SEPARATOR + _text(random) for _ in range(random.integers(1, 4))]
    return {"src": _SRC, "misc": misc, "notes": notes}


def _instant(random: np.random.Generator) -> int:
    return 1000 * int(random.integers(from_date(1965) // 1000, from_date(2035) // 1000))


def _draw(random: np.random.Generator, **ranges: tuple[float, float]) -> dict[str, Any]:
    return {name: round(random.uniform(*limits), 3) for name, limits in ranges.items()}


def _pick(random: np.random.Generator, choices: Sequence[object]) -> Any:
    return choices[int(random.integers(len(choices)))]


def _code(random: np.random.Generator, length: int) -> str:
    return "".join(_pick(random, string.ascii_uppercase) for _ in range(length))


def _text(random: np.random.Generator) -> str:
    inner = "".join(_pick(random, _LETTERS) for _ in range(random.integers(3, 25)))
    return f"{_SRC} {inner}".strip()
