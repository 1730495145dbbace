"""The value of a response at given frequencies, by the rules of evalresp."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from seisxr.model.errors import SeisValueError
from seisxr.model.once import Once
from seisxr.model.station.responses import (
    CoeffResp,
    DigitalPZResp,
    ListResp,
    MultiStageResp,
    PolyResp,
    PZResp,
    Response,
)

Curve: TypeAlias = Callable[[np.ndarray], np.ndarray]  # from Hz to complex values

_SUM_TOLERANCE = 0.02  # a FIR filter whose coefficients add up further from 1 is scaled
_NO_SUM = 1e-6  # one with a smaller sum blocks 0 Hz, and has no level there to scale by
_SENSITIVITY_TOLERANCE = 0.05
_BLOCK = 8192  # frequencies at a time, which keeps a long filter's sums in the cache
_FEW = 64  # frequencies that are not worth remembering


def shape(resp: Response | None, freqs: object, fs: float = 0.0) -> np.ndarray:
    """Evaluate a response without the channel's gain. `fs` serves stages that state no rate."""
    freqs = np.asarray(freqs, float)
    factor, curves = _prepared(resp, fs)
    flat = np.abs(freqs).ravel()
    values = np.full(freqs.size, factor, complex)
    with np.errstate(all="ignore"):
        for first in range(0, freqs.size, _BLOCK):
            for curve in curves:
                values[first : first + _BLOCK] *= curve(flat[first : first + _BLOCK])
    return np.conjugate(values, out=values, where=freqs.ravel() < 0).reshape(freqs.shape)


def stages_of(resp: Response | None) -> tuple[Response | None, ...]:
    """List the stages of any response."""
    return resp.stage if isinstance(resp, MultiStageResp) else (resp,)


def is_flat(resp: Response | None) -> bool:
    """Tell whether a response is 1 at every frequency."""
    return resp is None or (isinstance(resp, PZResp) and resp.a0 == 1 and resp.p == resp.z)


def is_linear(resp: Response | None) -> bool:
    """Tell whether a response has no polynomial in it."""
    parts = (*stages_of(resp), getattr(resp, "polynomial", None))
    return not any(isinstance(part, PolyResp) for part in parts)


def polarity(resp: Response | None) -> int:
    """Give -1 if the stages turn the signal over in their pass band, and else 1.

    Gains that alone contradict the sign of the sensitivity do not count: see `_contradiction`.
    """
    signs = [_sign(stage) for stage in stages_of(resp)]
    if -1 not in signs:
        return 1
    if isinstance(resp, MultiStageResp) and math.prod(resp.gain) * sensitivity(resp) < 0:
        signs.append(-1)
    return math.prod(signs)


def upright(resp: Response | None) -> Response | None:
    """Give the response times its `polarity`."""
    if polarity(resp) == 1:
        return resp
    if isinstance(resp, MultiStageResp):
        stages = list(resp.stage)
        number = [_sign(stage) for stage in stages].index(-1)
        stages[number] = upright(stages[number])
        return dataclasses.replace(resp, stage=tuple(stages))
    if isinstance(resp, CoeffResp):
        return dataclasses.replace(resp, b=tuple(-value for value in resp.b))
    assert isinstance(resp, PZResp | DigitalPZResp)
    return dataclasses.replace(resp, a0=-(resp.a0 or 1))


def _sign(stage: Response | None) -> int:
    if isinstance(stage, CoeffResp):
        return -1 if not stage.a and sum(stage.b) < -_NO_SUM else 1
    if not isinstance(stage, PZResp | DigitalPZResp):
        return 1
    turns = int((stage.a0 or 1) < 0)
    if isinstance(stage, PZResp):
        # Below a positive root, s - root is negative. Some sensors make up for that in a0.
        band = math.tau * (stage.f0 or 1.0)
        turns += sum(root.imag == 0 and root.real > band for root in (*stage.z, *stage.p))
    return -1 if turns % 2 else 1


def reference_frequency(resp: Response | None) -> float:
    """Give the frequency at which the gain holds, in Hz."""
    if isinstance(resp, MultiStageResp):
        return resp.f0 if resp.f0 is not None else next(filter(None, resp.fg[::-1]), 0.0)
    return getattr(resp, "f0", None) or 0.0


def sensitivity(resp: MultiStageResp) -> float:
    """Give the number by which the product of the stages is divided."""
    return resp.sensitivity or math.prod(resp.gain)


def warn_of_contradiction(
    label: str, resp: Response | None, fs: float, used: str, once: Once | None = None
) -> None:
    """Warn if the stages disagree with the stated sensitivity, and say which is `used`."""
    with contextlib.suppress(SeisValueError):  # stages that have no value contradict nothing
        conflict = _contradiction(resp, fs)
        if conflict:
            message = f"The response of {label} contradicts itself: {conflict}. Using the {used}."
            (once or Once()).warn("contradiction", message)


def _contradiction(resp: Response | None, fs: float) -> str:
    if not isinstance(resp, MultiStageResp) or not resp.sensitivity:
        return ""
    frequency = reference_frequency(resp)
    ratio = float(abs(shape(resp, frequency, fs)))
    if not abs(ratio - 1) <= _SENSITIVITY_TOLERANCE:
        return f"at {frequency:g} Hz its stages give {ratio:.3g} times the stated sensitivity"
    signed_by_a0 = any(_sign(stage) < 0 for stage in resp.stage)
    if math.prod(resp.gain) * resp.sensitivity < 0 and not signed_by_a0:
        return "its stages and its stated sensitivity have opposite signs"
    return ""


def normalised(resp: Any, f0: float) -> Any:
    """Give poles and zeros the `a0` that makes their amplitude 1 at `f0`. Its sign is kept."""
    amplitude = float(abs(shape(dataclasses.replace(resp, a0=1.0), f0)))
    if not 0 < amplitude < math.inf:
        raise SeisValueError(f"its amplitude at {f0:g} Hz is {amplitude:g}, so it has no a0 there")
    return dataclasses.replace(resp, a0=math.copysign(1 / amplitude, resp.a0 or 1), f0=f0)


def poles_and_zeros(resp: Response | None) -> PZResp | None:
    """Join the analogue poles and zeros of all stages, or give None if there are none to use."""
    if not isinstance(resp, MultiStageResp):
        return resp if isinstance(resp, PZResp) else None
    analogue = [stage for stage in resp.stage if isinstance(stage, PZResp)]
    if not analogue or any(isinstance(stage, PolyResp | ListResp) for stage in resp.stage):
        return None
    signs = [*(stage.a0 or 1 for stage in analogue), *resp.gain, sensitivity(resp)]
    signs += [_sign(stage) for stage in resp.stage if not isinstance(stage, PZResp)]
    joined = PZResp(
        math.prod(math.copysign(1, value) for value in signs),
        p=tuple(pole for stage in analogue for pole in stage.p),
        z=tuple(zero for stage in analogue for zero in stage.z),
    )
    for f0 in (reference_frequency(resp), analogue[0].f0 or 0.0):
        if 0 < abs(shape(joined, f0)) < math.inf:
            return normalised(joined, f0)
    return None


@functools.lru_cache(maxsize=256)
def _prepared(resp: Response | None, fs: float) -> tuple[float, list[Curve]]:
    """Give a constant, and the curves by which it is multiplied."""
    if not isinstance(resp, MultiStageResp):
        factor, curve = _stage(resp, fs, 0.0)
        return factor, [curve] if curve else []
    if resp.polynomial is not None:
        _stage(resp.polynomial, fs, 0.0)
    if not all(resp.gain):
        raise SeisValueError(f"the gain of its stage {resp.gain.index(0) + 1} is 0")
    total = 1 / (sensitivity(resp) or math.nan)
    curves = []
    reference = reference_frequency(resp)
    columns = zip(resp.stage, _rates(resp, fs), resp.gain, resp.fg, resp.corr, strict=True)
    for stage, rate, gain, frequency, correction in columns:
        factor, curve = _stage(stage, rate, correction)
        if curve is not None:
            curves.append(curve)
            if isinstance(stage, CoeffResp) and not stage.a and stage.symmetry in ("", "none"):
                level = abs(sum(stage.b))  # a negative sum is a polarity, and stays
                factor = 1 / level if abs(level - 1) > _SUM_TOLERANCE and level > _NO_SUM else 1
        # A stage is taken as written only if all its frequencies are that of the sensitivity.
        # Otherwise it is scaled so that its gain holds at the frequency stated for that gain.
        as_written = frequency == reference == getattr(stage, "f0", reference)
        if not (as_written or stage is None or isinstance(stage, ListResp)):
            with np.errstate(all="ignore"):
                amplitude = float(abs(curve(np.array([frequency], float))[0])) if curve else 1.0
            if 0 < amplitude < math.inf:
                factor = math.copysign(1 / amplitude, factor)
        total *= gain * factor
    return total, curves


def _rates(resp: MultiStageResp, fs: float) -> list[float]:
    """Give a stage without a rate the output rate of the one before, or else the next rate."""
    rates = []
    current = next(filter(None, resp.fs), fs)
    for stated, factor in zip(resp.fs, resp.fac, strict=True):
        rates.append(stated or current)
        current = rates[-1] / max(factor, 1)
    return rates


def _stage(stage: Response | None, fs: float, correction: float) -> tuple[float, Curve | None]:
    if isinstance(stage, PZResp | DigitalPZResp):
        if stage.a0 is None:
            raise SeisValueError("its a0 is not a number")
        if not (stage.p or stage.z):
            return stage.a0, None
        rate = _needed(fs) if isinstance(stage, DigitalPZResp) else 0.0
        return stage.a0, functools.partial(_ratio, stage.z, stage.p, rate)
    if isinstance(stage, CoeffResp):
        if not (stage.b or stage.a):
            return 1.0, None
        return 1.0, functools.partial(_filter, stage, _needed(fs), correction)
    if isinstance(stage, ListResp):
        return 1.0, _interpolated(stage)
    if isinstance(stage, PolyResp):
        raise SeisValueError(
            "it is a polynomial, which has no frequency response. Apply its coefficients to the "
            "samples instead"
        )
    if stage is not None:
        raise SeisValueError(f"a {type(stage).__name__} does not say how it is to be evaluated")
    return 1.0, None


def _needed(fs: float) -> float:
    if not fs > 0:
        raise SeisValueError("it has a digital stage but no sampling rate")
    return fs


def _ratio(
    zeros: tuple[complex, ...], poles: tuple[complex, ...], fs: float, freqs: np.ndarray
) -> np.ndarray:
    point = np.exp(2j * np.pi / fs * freqs) if fs else 2j * np.pi * freqs
    common = min(zeros.count(0), poles.count(0))  # or else 0 Hz would be 0 / 0
    products = []
    for roots in (zeros, poles):
        product = np.ones_like(point)
        for root in sorted(roots, key=abs)[common:]:
            product *= point - root
        products.append(product)
    return products[0] / products[1]


def _filter(stage: CoeffResp, fs: float, correction: float, freqs: np.ndarray) -> np.ndarray:
    evaluate = _filter_at if len(freqs) > _FEW else _filter_at.__wrapped__
    return evaluate(stage, fs, correction, freqs.tobytes())


@functools.lru_cache(maxsize=32)  # channels whose sensors differ mostly share their filters
def _filter_at(stage: CoeffResp, fs: float, correction: float, packed: bytes) -> np.ndarray:
    freqs = np.frombuffer(packed)
    angle = 2 * np.pi / fs * freqs
    delay = np.exp(-1j * angle)
    values = _polynomial(stage.b or (1.0,), delay)
    if stage.a:
        return values / _polynomial(stage.a, delay)
    if stage.b == stage.b[::-1]:  # recorders remove the whole delay of a symmetric filter
        return (values * np.exp(0.5j * (len(stage.b) - 1) * angle)).real
    return values * np.exp(2j * np.pi * correction * freqs)


def _polynomial(coefficients: tuple[float, ...], point: np.ndarray) -> np.ndarray:
    """Horner's rule on groups of terms, so that a matrix product does most of the work."""
    width = math.isqrt(len(coefficients) - 1) + 1
    table = np.zeros((-(-len(coefficients) // width), width))
    table.ravel()[: len(coefficients)] = coefficients
    powers = np.ones((width + 1, len(point)), complex)
    for power in range(width):
        np.multiply(powers[power], point, out=powers[power + 1])
    groups = (table @ powers[:width].view(float)).view(complex)
    total = groups[-1]
    for group in groups[-2::-1]:
        total *= powers[width]
        total += group
    return total


def _interpolated(stage: ListResp) -> Curve:
    """Join the listed values with cubic splines, and hold the last ones beyond them."""
    from scipy.interpolate import CubicSpline

    known, rows = np.unique(stage.freqs, return_index=True)
    table = np.c_[np.take(stage.amp, rows), np.unwrap(np.radians(np.take(stage.phase, rows)))]
    if len(known) < 2 or not (np.isfinite(table).all() and np.isfinite(known).all()):
        raise SeisValueError("its response list needs finite values at two frequencies or more")
    spline = CubicSpline(known, table)

    def curve(freqs: np.ndarray) -> np.ndarray:
        amplitude, phase = spline(np.clip(freqs, known[0], known[-1])).T
        return amplitude * np.exp(1j * phase)

    return curve
