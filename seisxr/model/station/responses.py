"""Instrument responses, as immutable values.

A response is a shape. A channel's samples are ``gain * shape(f)`` times the signal in `units`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.values import Value


class Response(Value):
    """Base of the response types."""


@dataclass(frozen=True, repr=False)
class _PolesAndZeros(Response):
    a0: float = 1.0
    f0: float = 1.0
    p: tuple[complex, ...] = ()
    z: tuple[complex, ...] = ()

    def __post_init__(self) -> None:
        self._coerce(float, "a0", "f0")
        self._freeze(complex, "p", "z")


class PZResp(_PolesAndZeros):
    """A response given by poles and zeros: ``a0 * prod(s - z) / prod(s - p)``.

    Parameters
    ----------
    a0 : float, default 1
        Factor that makes the amplitude 1 at `f0`.
    f0 : float, default 1
        Frequency of that normalisation, in Hz.
    p, z : sequence of complex
        Poles and zeros, in rad/s. Readers convert those that a file gives in Hz.

    Examples
    --------
    >>> sx.PZResp(p=[-4.4 + 4.4j, -4.4 - 4.4j], z=[0, 0]).z
    (0j, 0j)
    """


class PZResp64(PZResp):
    """A `PZResp` that SeisIO's own files store in double precision. In memory both are double.

    Examples
    --------
    >>> isinstance(sx.PZResp64(p=[-1]), sx.PZResp)
    True
    """


class DigitalPZResp(_PolesAndZeros):
    """A digital filter given by poles and zeros in the z-plane.

    Parameters
    ----------
    a0, f0
        As for `PZResp`.
    p, z : sequence of complex
        Poles and zeros, without a unit. The rate is that of the stage, or else of the channel.

    Examples
    --------
    >>> sx.DigitalPZResp(p=[0.999], z=[1])
    DigitalPZResp(p=((0.999+0j),), z=((1+0j),))
    """


@dataclass(frozen=True, repr=False)
class CoeffResp(Response):
    """A digital filter given by coefficients: ``sum(b[k] z**-k) / sum(a[k] z**-k)``.

    Parameters
    ----------
    b, a : sequence of float
        Numerator and denominator. `b` is always complete, even if a file lists half of it.
    symmetry : {"", "none", "odd", "even"}
        What a file declared about a FIR filter; "" if it gave plain coefficients.

    Examples
    --------
    >>> sx.CoeffResp([0.25, 0.5, 0.25])
    CoeffResp(b=(0.25, 0.5, 0.25))
    """

    b: tuple[float, ...] = ()
    a: tuple[float, ...] = ()
    symmetry: str = ""

    def __post_init__(self) -> None:
        self._freeze(float, "b", "a")
        if self.symmetry not in ("", "none", "odd", "even"):
            raise SeisValueError(f"symmetry is '', 'none', 'odd' or 'even', not {self.symmetry!r}.")
        if self.symmetry in ("odd", "even") and self.b:
            is_odd = len(self.b) % 2 == 1
            if self.b != self.b[::-1] or is_odd != (self.symmetry == "odd"):
                raise SeisValueError(f"b has no {self.symmetry} symmetry. Give both of its halves.")


@dataclass(frozen=True, repr=False)
class ListResp(Response):
    """A response listed at some frequencies, and interpolated between them.

    Parameters
    ----------
    freqs : sequence of float
        In Hz.
    amp, phase : sequence of float
        Amplitude, and phase in degrees, at each frequency.

    Examples
    --------
    >>> sx.ListResp([0.1, 1, 10], [0.5, 1, 1], [90, 0, 0]).amp
    (0.5, 1.0, 1.0)
    """

    freqs: tuple[float, ...] = ()
    amp: tuple[float, ...] = ()
    phase: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        self._freeze(float, "freqs", "amp", "phase")
        if not len(self.freqs) == len(self.amp) == len(self.phase):
            raise SeisValueError("A response list needs an amplitude and a phase a frequency.")


@dataclass(frozen=True, repr=False)
class PolyResp(Response):
    """A sensor that is not linear: its input is ``sum(coefficients[k] * output**k)``.

    It has no frequency response, so it is kept and written but cannot be removed.

    Parameters
    ----------
    coefficients : sequence of float
        From the constant term up.
    low, high : float
        The range of the input in which the polynomial holds.
    f_low, f_high : float
        The band in which it holds, in Hz.
    error : float
        Its largest error.

    Examples
    --------
    >>> sx.PolyResp([800, 1.5e-4], low=600, high=1100).coefficients
    (800.0, 0.00015)
    """

    coefficients: tuple[float, ...] = ()
    low: float = 0.0
    high: float = 0.0
    f_low: float = 0.0
    f_high: float = 0.0
    error: float = 0.0

    def __post_init__(self) -> None:
        self._freeze(float, "coefficients")
        self._coerce(float, "low", "high", "f_low", "f_high", "error")


@dataclass(frozen=True, repr=False)
class GenResp(Response):
    """Any matrix of complex numbers, with a description. It is kept but cannot be evaluated.

    Parameters
    ----------
    desc : str
        What the numbers mean.
    resp : 2-D array-like of complex
        Stored as a tuple of rows.

    Examples
    --------
    >>> sx.GenResp("calibration", [[1, 2j]]).resp
    (((1+0j), 2j),)
    """

    desc: str = ""
    resp: tuple[tuple[complex, ...], ...] = ()

    def __post_init__(self) -> None:
        matrix = np.array(self.resp, complex, ndmin=2)
        if matrix.ndim != 2:
            raise SeisValueError(f"resp is a matrix, not an array of shape {matrix.shape}.")
        object.__setattr__(self, "resp", tuple(map(tuple, matrix.tolist())) if matrix.size else ())


# The fields that have a value for each stage, and that value where none is given.
STAGE_FIELDS: dict[str, Any] = {"fs": 0.0, "gain": 1.0, "fg": 0.0, "delay": 0.0, "corr": 0.0}
STAGE_FIELDS |= {"fac": 1, "os": 0, "i": "", "o": ""}


@dataclass(frozen=True, repr=False)
class MultiStageResp(Response):
    """Every stage from the sensor to the stored counts.

    Its shape is the product of the stages and their gains, divided by `sensitivity`. The fields
    from `fs` to `o` have one value a stage, and may be left out.

    Parameters
    ----------
    stage : sequence of responses
        None for a stage that is only a gain.
    fs : sequence of float
        Input sampling rate in Hz; 0 for an analogue stage.
    gain, fg : sequence of float
        The stage's gain, and the frequency at which it holds, in Hz.
    delay, corr : sequence of float
        Its estimated delay, and the correction that the recorder applied, in seconds.
    fac, os : sequence of int
        Decimation factor and offset.
    i, o : sequence of str
        Input and output units.
    sensitivity, f0 : float, optional
        The overall sensitivity as stated, and its frequency in Hz. By default they are the
        product of the gains, and the last `fg` that is not 0.
    polynomial : PolyResp, optional
        What a sensor that is not linear states in place of a sensitivity.

    Examples
    --------
    >>> sx.MultiStageResp([sx.PZResp(p=[-1], z=[0]), None], gain=[1500, 4e5]).fac
    (1, 1)
    """

    stage: tuple[Response | None, ...] = ()
    fs: tuple[float, ...] = ()
    gain: tuple[float, ...] = ()
    fg: tuple[float, ...] = ()
    delay: tuple[float, ...] = ()
    corr: tuple[float, ...] = ()
    fac: tuple[int, ...] = ()
    os: tuple[int, ...] = ()
    i: tuple[str, ...] = ()
    o: tuple[str, ...] = ()
    sensitivity: float | None = None
    f0: float | None = None
    polynomial: PolyResp | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "stage", tuple(self.stage))
        for stage in self.stage:
            if not isinstance(stage, Response | None) or isinstance(stage, MultiStageResp):
                raise SeisTypeError(f"A stage is a single response or None, not {stage!r}.")
        count = len(self.stage)
        for name, default in STAGE_FIELDS.items():
            values = tuple(map(type(default), getattr(self, name))) or (default,) * count
            if len(values) != count:
                raise SeisValueError(f"{name} has {len(values)} values, for {count} stages.")
            object.__setattr__(self, name, values)
        self._coerce(float, "sensitivity", "f0")

    def __repr__(self) -> str:
        kinds = ", ".join("gain" if s is None else type(s).__name__ for s in self.stage)
        stated = f", sensitivity={self.sensitivity:g}" if self.sensitivity else ""
        return f"MultiStageResp([{kinds}]{stated}{f', f0={self.f0:g}' if self.f0 else ''})"
