"""Recursive filters: causal, or forward and backward."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from seisxr.chunked.overlap import Step
from seisxr.chunked.pieces import Ranges, Segments, segment_pieces
from seisxr.model.errors import SeisValueError
from seisxr.model.notes import call_text, step_note
from seisxr.model.options import get_options, or_option
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.processing.along import each_along
from seisxr.processing.operation import check_count, check_number, finish, float_dtype

Design = Literal["butterworth", "chebyshev1", "chebyshev2", "elliptic"]

_SCIPY_NAMES = {"butterworth": "butter", "chebyshev1": "cheby1", "chebyshev2": "cheby2"}
_SCIPY_NAMES |= {"elliptic": "ellip"}
# How far the ringing must fall before it is cut off. It is far below the promised error because
# the noise outside the band, which starts the ringing, can be far above the signal.
_FORGOTTEN = {np.dtype(np.float32): 1e-10, np.dtype(np.float64): 1e-14}


def filtfilt(
    records: Sequence[Record],
    low: float | None = None,
    high: float | None = None,
    *,
    order: int | None = None,
    design: Design | None = None,
    stop: bool = False,
    ripple: float | None = None,
    attenuation: float | None = None,
    dim: str | None = None,
) -> list[Record]:
    """Filter each segment forward and backward, so that no phase is shifted.

    Parameters
    ----------
    low, high : float, optional
        Corner frequencies in Hz. Both give a band-pass, `low` alone a high-pass and `high`
        alone a low-pass. With neither, the band is 1 to 15 Hz.
    order : int, default 4
        Poles at each corner, for one pass. The two passes square the response.
    design : {"butterworth", "chebyshev1", "chebyshev2", "elliptic"}, default "butterworth"
        For "chebyshev2" the corners are where the stop band begins.
    stop : bool, default False
        Remove the band instead of keeping it.
    ripple : float, default 8
        Pass-band ripple of one pass in dB, for "chebyshev1" and "elliptic".
    attenuation : float, default 30
        Stop-band attenuation of one pass in dB, for "chebyshev2" and "elliptic".
    dim : str, optional
        An evenly spaced coordinate to work along, such as "distance". By default ``lag`` if there
        is one, and otherwise time.

    Returns
    -------
    Same type as the input
        In the same units.

    Notes
    -----
    Each segment equals SciPy's ``sosfiltfilt`` with ``padlen`` three times the number of
    poles. NaN samples stay NaN and act as gaps. `sx.set_options` changes the defaults.

    Examples
    --------
    >>> t = np.arange(6000) / 100
    >>> da = sx.channel(np.sin(2 * np.pi * 3 * t) + np.sin(2 * np.pi * 30 * t), fs=100)
    >>> round(float(da.seis.filtfilt(1, 8)[1000:5000].max()), 2)
    1.0
    """
    return _filtered(records, Filtfilt, low, high, order, design, stop, ripple, attenuation, dim)


def filter(
    records: Sequence[Record],
    low: float | None = None,
    high: float | None = None,
    *,
    order: int | None = None,
    design: Design | None = None,
    stop: bool = False,
    ripple: float | None = None,
    attenuation: float | None = None,
    dim: str | None = None,
) -> list[Record]:
    """Filter each segment in one causal pass, so that nothing comes before an onset.

    Use it before picking or triggering: `filtfilt` spreads an arrival to earlier times.

    Parameters
    ----------
    low, high : float, optional
        Corner frequencies in Hz. Both give a band-pass, `low` alone a high-pass and `high`
        alone a low-pass. With neither, the band is 1 to 15 Hz.
    order, design, stop, ripple, attenuation, dim
        As for `filtfilt`.

    Returns
    -------
    Same type as the input
        In the same units.

    Notes
    -----
    The filter starts as if a segment's first value had always been there, so an offset makes no
    step. That is SciPy's ``sosfilt`` with ``zi=sosfilt_zi(sos) * x[0]``. NaN samples stay NaN
    and act as gaps.

    Examples
    --------
    >>> pulse = sx.channel([500.0, 500, 500, 501, 500], fs=100)
    >>> abs(pulse.seis.filter(1).values).round(2)
    array([0.  , 0.  , 0.  , 0.92, 0.15])
    """
    return _filtered(records, Filter, low, high, order, design, stop, ripple, attenuation, dim)


def _filtered(
    records: Sequence[Record],
    step_type: type[Filter],
    low: float | None,
    high: float | None,
    order: int | None,
    design: Design | None,
    stop: bool,
    ripple: float | None,
    attenuation: float | None,
    dim: str | None,
) -> list[Record]:
    operation = step_type.__name__.lower()
    if low is None and high is None:
        low, high = get_options().filter_band
    order = or_option(order, "filter_order")
    design = or_option(design, "filter_design")
    ripple = or_option(ripple, "filter_ripple")
    attenuation = or_option(attenuation, "filter_attenuation")
    corners = _checked_corners(low, high, stop)
    check_count("order", order, 1, 24)
    name = str(design).lower()
    if name not in _SCIPY_NAMES:
        raise SeisValueError(f"Unknown design {design!r}. Use {', '.join(_SCIPY_NAMES)}.")
    check_number("ripple", ripple, 1e-6, 100)
    check_number("attenuation", attenuation, 1.01 * ripple if name == "elliptic" else 1e-6, 400)
    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    kind = "bandstop" if stop else kind
    shape = {} if name == "butterworth" else {"ripple": ripple, "attenuation": attenuation}
    call = call_text(operation, low=low, high=high, order=order, design=name, stop=stop, **shape)
    note = step_note(call, f"{step_type.phase} {kind} filter")

    @functools.cache
    def step_for(dtype: np.dtype, fs: float) -> Filter:
        band = _Band(name, kind, corners, int(order), ripple, attenuation, fs)
        _sections(band)  # refuses what cannot be computed
        return step_type(dtype, band)

    def treat(record: Record, timeline: Timeline) -> Record:
        if corners[-1] >= timeline.fs / 2:
            raise SeisValueError(
                f"Cannot filter {record.label} at {corners[-1]:g} Hz: its Nyquist frequency is "
                f"{timeline.fs / 2:g} Hz. Choose a lower corner, or leave this channel out."
            )
        return finish(record, record.stepped(step_for(float_dtype(record), timeline.fs)), note)

    return each_along(records, dim, operation, treat)


class _Band(NamedTuple):
    """All that decides a filter's coefficients."""

    design: str
    kind: str
    corners: tuple[float, ...]
    order: int
    ripple: float
    attenuation: float
    fs: float


@dataclass(frozen=True)
class Filter(Step):
    """Filters forward."""

    band: _Band

    phase: ClassVar[str] = "causal"

    @property
    def pad(self) -> int:
        return 3 * self.band.order * len(self.band.corners)

    @property
    def reach(self) -> int:
        radius = _sections(self.band)[1]
        return self.pad + math.ceil(math.log(_FORGOTTEN[self.dtype]) / math.log(radius))

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        return segment_pieces(segments, ranges, before=self.reach)

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        from seisxr.kernels import iir

        reach = min(self.reach, int(pieces["length"].max()))
        iir.apply(block, pieces, out, sos=_sections(self.band)[0], pad=None, reach=reach)


@dataclass(frozen=True)
class Filtfilt(Filter):
    """Filters forward and backward."""

    phase = "zero-phase"

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        return segment_pieces(segments, ranges, self.reach, self.reach)

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        from seisxr.kernels import iir

        reach = min(self.reach, int(pieces["length"].max()))
        iir.apply(block, pieces, out, sos=_sections(self.band)[0], pad=self.pad, reach=reach)


def _checked_corners(low: float | None, high: float | None, stop: bool) -> tuple[float, ...]:
    for name, corner in (("low", low), ("high", high)):
        if corner is not None:
            check_number(f"The corner {name} (Hz; None for no corner)", corner, 1e-12)
    corners = tuple(float(corner) for corner in (low, high) if corner is not None)
    if len(corners) == 2 and corners[0] >= corners[1]:
        raise SeisValueError(f"low ({low} Hz) must be below high ({high} Hz).")
    if stop and len(corners) < 2:
        raise SeisValueError("A band-stop filter needs both corners, low and high.")
    return corners


@functools.lru_cache(maxsize=128)
def _sections(band: _Band) -> tuple[np.ndarray, float]:
    """Design second-order sections, and give the radius of the slowest pole."""
    from scipy import signal

    design, kind, corners, order, ripple, attenuation, fs = band
    edges = corners if len(corners) == 2 else corners[0]
    zeros, poles, gain = signal.iirfilter(
        order, edges, ripple, attenuation, kind, ftype=_SCIPY_NAMES[design], output="zpk", fs=fs
    )
    radius = float(np.abs(poles).max())
    if not (radius < 1 - 1e-8 and abs(gain) > 1e-140):
        raise SeisValueError(
            f"A {design} filter of order {order} at {corners} Hz cannot be computed at {fs:g} Hz "
            "in double precision. Resample to a lower rate first, or lower the order."
        )
    sos = signal.zpk2sos(zeros, poles, gain)
    if kind == "bandpass" and design in ("butterworth", "chebyshev1"):
        # Half the zeros are 1 and half are -1. One of each in every section is quickest to run.
        sos[:, :3] = sos[:, :1] * [1, 0, -1]
    return sos, max(radius, 0.1)
