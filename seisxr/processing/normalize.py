"""Evening out amplitudes: over time with `normalize`, and over frequency with `whiten`."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from seisxr.chunked.overlap import Step
from seisxr.chunked.pieces import Segments
from seisxr.chunked.plan import Plan
from seisxr.chunked.pointwise import scaled
from seisxr.chunked.reduce import Summary
from seisxr.chunked.whole import transformed
from seisxr.kernels.threads import run_all
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.along import each_along
from seisxr.processing.operation import check_number, finish, float_dtype
from seisxr.processing.polarity import signed_gains
from seisxr.processing.windows import Duration, nanoseconds_of

Method = Literal["peak", "rms", "one_bit", "running"]

SKIRT = 2**0.25  # whitening fades out over this ratio of frequencies
_METHODS = ("peak", "rms", "one_bit", "running")
_BATCH = 1 << 17  # samples that are worked on together, and stay in the cache


def normalize(
    records: Sequence[Record], method: Method = "peak", length: Duration | None = None
) -> list[Record]:
    """Divide each channel by a measure of its amplitude. Remove its mean first.

    Parameters
    ----------
    method : {"peak", "rms", "one_bit", "running"}, default "peak"
        "peak" and "rms" divide by the largest absolute value or the root mean square of the whole
        channel, across its gaps. "one_bit" keeps only the sign. "running" divides each sample by
        the mean absolute value around it, within its segment.
    length : float or timedelta, optional
        For "running", the seconds in the centred window. Half the longest period is usual.

    Returns
    -------
    Same type as the input
        Pure numbers with the polarity of the ground: ``gain`` is 1, ``units`` is "1", and there
        is no ``resp``. NaN stays NaN and is ignored, and a channel of zeros stays so.

    See Also
    --------
    whiten

    Examples
    --------
    >>> sx.channel([1, -4, 2], fs=1).seis.normalize().values
    array([ 0.25, -1.  ,  0.5 ], dtype=float32)
    """
    if method not in _METHODS:
        raise SeisValueError(f"method must be {', '.join(map(repr, _METHODS))}; not {method!r}.")
    if (method == "running") != (length is not None):
        raise SeisValueError("method='running' needs length, in seconds, and no other takes it.")
    seconds = None if length is None else float(nanoseconds_of("length", length) / SECOND)
    call = call_text("normalize", method=method, length=seconds)
    note = step_note(call, "normalised the amplitude")

    def treat(record: Record, timeline: Timeline) -> Record:
        dtype = float_dtype(record)
        step: Step
        if seconds is not None:
            half = round(seconds * timeline.fs / 2)
            if not half:
                raise SeisValueError(
                    f"length is {seconds:g} s, which is one sample of {record.label} or less. Make "
                    f"it at least {2 / timeline.fs:g} s."
                )
            step = Running(dtype, half)
        elif method == "one_bit":
            step = Sign(dtype)
        else:
            step = Divide(dtype, Amplitude(method == "peak"))
        return _as_pure_numbers(record, record.stepped(step), note)

    return each_along(records, None, "normalize", treat)


def whiten(
    records: Sequence[Record], low: float, high: float, *, smooth: float | None = None
) -> list[Record]:
    """Make the amplitude spectrum of each segment flat within a band, and keep its phase.

    The spectrum falls to 0 over a quarter of an octave outside the band, as in `correlate`. A
    segment is taken as periodic, so detrend and taper it first.

    Parameters
    ----------
    low, high : float
        The band in Hz.
    smooth : float, optional
        Divide by the running mean of the amplitude over so many Hz, which keeps the finer
        detail. By default each frequency is divided by its own amplitude.

    Returns
    -------
    Same type as the input
        Pure numbers, as from `normalize`. The spectrum is 1 in an orthonormal transform, so long
        and short segments get the same amplitude. NaN samples stay NaN and act as gaps.

    Examples
    --------
    >>> red = sx.channel(np.random.default_rng(0).normal(size=1000).cumsum(), fs=100)
    >>> abs(np.fft.rfft(red.seis.whiten(1, 20).values, norm="ortho"))[[5, 10, 200, 300]].round(6)
    array([0., 1., 1., 0.])
    """
    check_number("low (Hz)", low, 1e-12)
    check_number("high (Hz)", high, 1e-12)
    if low >= high:
        raise SeisValueError(f"low ({low} Hz) must be below high ({high} Hz).")
    if smooth is not None:
        check_number("smooth (Hz)", smooth, 1e-12, 1e12)
    note = step_note(call_text("whiten", low=low, high=high, smooth=smooth), "whitened")
    too_short: list[str] = []

    def treat(record: Record, timeline: Timeline) -> Record:
        fs = timeline.fs
        if high > fs / 2:
            raise SeisValueError(
                f"Cannot whiten {record.label} up to {high:g} Hz: its Nyquist frequency is "
                f"{fs / 2:g} Hz. Lower the band, or leave this channel out."
            )
        too_short.extend([record.label] * int((timeline.sizes * (high - low) < fs).sum()))
        transform = functools.partial(_whitened, low / fs, high / fs, (smooth or 0) / fs)
        samples = transformed(transform, record.samples, record.segments, float_dtype(record))
        return _as_pure_numbers(record, samples, note)

    results = each_along(records, None, "whiten", treat)
    if too_short:
        warn(
            f"{len(too_short)} segment(s) of {listed(too_short)} are too short to resolve the band "
            f"of whiten, which takes {1 / (high - low):g} s. They may become 0."
        )
    return results


def running_sums(values: np.ndarray, half: int) -> np.ndarray:
    """Sum each value with `half` neighbours on each side, along the last axis, in float64.

    A window is the end of one block plus the start of the next. Differences of one cumulative
    sum would lose the quiet values that follow an earthquake.
    """
    *others, size = values.shape
    half = min(half, size)
    width = 2 * half + 1
    padded = np.zeros((*others, (size // width + 2) * width))
    padded[..., half : half + size] = values
    blocks = padded.reshape(*others, -1, width)
    sums = blocks[..., :-1, ::-1].cumsum(axis=-1)[..., ::-1]
    sums[..., 1:] += blocks[..., 1:, :-1].cumsum(axis=-1)
    return sums.reshape(*others, -1)[..., :size]


def running_mean(values: np.ndarray, half: int) -> np.ndarray:
    """Average as `running_sums` adds. Windows shrink at the ends, and skip what is not finite."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        places = np.arange(values.shape[-1])
        counts = np.minimum(places, half) + np.minimum(places[::-1], half) + 1
        return running_sums(values, half) / counts
    counts = np.maximum(running_sums(is_finite, half), 1)
    return running_sums(np.where(is_finite, values, 0), half) / counts


def divide_by_running_mean(values: np.ndarray, half: int) -> None:
    """Divide samples or a spectrum, in place, by the `running_mean` of their absolute values."""
    level = np.abs(values)
    if half:
        level = running_mean(level, half)
    with np.errstate(invalid="ignore"):
        np.divide(values, level, out=values, where=level > np.finfo(values.dtype).tiny)


def band_weights(frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
    """Give the amplitude of a whitened spectrum: 1 within the band, and 0 beyond its `SKIRT`."""
    with np.errstate(divide="ignore"):
        outside = np.maximum(low / frequencies, frequencies / high)
    return np.sin(np.pi / 2 * np.clip(1 - np.log(outside) / np.log(SKIRT), 0, 1)) ** 2


def _whitened(
    low: float, high: float, smooth: float, samples: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Whiten (time, channel) samples. The frequencies are in cycles a sample."""
    from scipy import fft

    size = len(samples)
    samples -= samples[0].copy()  # exactly 0 for a dead channel, whose rounding must not grow
    spectrum = fft.rfft(samples.T)
    spectrum[:, 0] = 0
    half = round(smooth * size / 2)
    spectrum = spectrum[:, : int(high * SKIRT * size) + half + 1]
    divide_by_running_mean(spectrum, half)
    spectrum *= band_weights(np.arange(spectrum.shape[1]) / size, low, high)
    return fft.irfft(spectrum, size, norm="ortho").T


def _as_pure_numbers(record: Record, samples: Plan, note: str) -> Record:
    signs = np.sign(signed_gains(record))
    if (signs < 0).any():
        samples = scaled(samples, signs, samples.dtype)
    return finish(record, samples, note, gain=1.0, units="1", resp=None)


@dataclass(frozen=True)
class Amplitude(Summary):
    """The peak or the root mean square of each recording's finite samples; 1 in the place of 0."""

    is_peak: bool

    def rows(self, segments: Segments) -> int:
        return len(segments.counts)

    def of_pieces(self, block: np.ndarray, pieces: np.ndarray, segments: Segments) -> np.ndarray:
        """Give three rows for each recording: the peak, the sum of squares and the count."""
        found = np.zeros((len(segments.counts), 3, block.shape[1]))
        step = max(_BATCH // block.shape[1], 64)
        for src, size, owner in pieces[["src", "n_dst", "owner"]].tolist():
            peak, energy, count = found[owner]
            for first in range(src, src + size, step):
                samples = block[first : min(first + step, src + size)]
                if self.is_peak:
                    extremes = np.abs([samples.min(axis=0), samples.max(axis=0)], dtype=float)
                    if np.isfinite(extremes).all():  # then no other sample matters
                        samples = extremes
                sizes = np.abs(samples, dtype=float)
                is_finite = np.isfinite(sizes)
                sizes[~is_finite] = 0
                if self.is_peak:
                    np.maximum(peak, sizes.max(axis=0), out=peak)
                else:
                    energy += np.einsum("tc,tc->c", sizes, sizes)
                    count += is_finite.sum(axis=0)
        return found.reshape(-1, block.shape[1])

    def combine(self, *parts: np.ndarray) -> np.ndarray:
        return np.max(parts, axis=0) if self.is_peak else np.sum(parts, axis=0)

    def conclude(self, total: np.ndarray, segments: Segments) -> np.ndarray:
        level = total[::3] if self.is_peak else np.sqrt(total[1::3] / np.maximum(total[2::3], 1))
        return np.where(level > 0, level, 1.0)


@dataclass(frozen=True)
class Divide(Step):
    """Divides each recording by its amplitude."""

    amplitude: Amplitude

    @property
    def summary(self) -> Summary:
        return self.amplitude

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        for first, size, owner in pieces[["dst", "n_dst", "owner"]].tolist():
            rows = slice(first, first + size)
            np.divide(block[rows], values[owner], out[rows], dtype=float, casting="unsafe")


@dataclass(frozen=True)
class Sign(Step):
    """Keeps the sign of each sample."""

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        np.sign(block, out, casting="unsafe")


@dataclass(frozen=True)
class Running(Step):
    """Divides each sample by the mean size of those within `half` samples of it."""

    half: int

    @property
    def reach(self) -> int:
        return self.half

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        def work(job: tuple[slice, int, slice, slice]) -> None:
            given, skip, rows, columns = job
            samples = np.array(block[given, columns].T, float, order="C")
            divide_by_running_mean(samples, self.half)
            out[rows, columns] = samples[:, skip : skip + rows.stop - rows.start].T

        jobs = []
        step = max(_BATCH, 8 * self.half)
        table = pieces[["src", "n_src", "skip", "dst", "n_dst"]].tolist()
        for src, n_src, skip, dst, n_dst in table:
            width = max(_BATCH // n_src, 1)
            for first in range(0, n_dst, step):
                stop = min(first + step, n_dst)
                begin = max(skip + first - self.half, 0)
                given = slice(src + begin, src + min(skip + stop + self.half, n_src))
                rows = slice(dst + first, dst + stop)
                for left in range(0, block.shape[1], width):
                    jobs.append((given, skip + first - begin, rows, slice(left, left + width)))
        run_all(work, jobs, out.size)
