"""Filtering by apparent velocity, in frequency and wavenumber.

A long segment is done in overlapping windows, as in `seisxr.chunked.whole`, but with all the
channels in each. The windows follow from the array's shape and the filter alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from seisxr.analysis import across
from seisxr.chunked.joining import Marked
from seisxr.chunked.pieces import Integers, Segments
from seisxr.chunked.plan import Plan
from seisxr.chunked.whole import Windowed, fade
from seisxr.kernels.threads import run_all
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.processing.operation import check_number, each_regular, float_dtype

_USUAL = 1 << 24  # samples of all channels in a window, unless the filter needs more
_MOST = 1 << 26
_BATCH = 1 << 18  # values that are transformed together
_SIGNS = {"both": 0, "forward": 1, "backward": -1}


class _Fan(NamedTuple):
    """The velocities to keep, in channels a sample."""

    low: float | None
    high: float | None
    sign: int  # 1 is toward later channels, and 0 either way
    stop: bool
    width: float  # of a transition on each side of a corner, as a share of its slowness

    def weights(self, frequencies: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        """Give the fan at (wavenumber, frequency), where no frequency is 0."""
        slowness = -wavenumbers[:, None] / frequencies
        weights = np.ones_like(slowness)
        if self.low:
            weights *= 1 - self._rise(np.abs(slowness) * self.low)
        if self.high:
            weights *= self._rise(np.abs(slowness) * self.high)
        if self.sign:
            # Wavenumber 0 and Nyquist have no direction.
            sides = np.where(np.abs(wavenumbers) == 0.5, 0, np.sign(-wavenumbers))
            weights *= (1 + self.sign * sides[:, None]) / 2
        return weights

    def _rise(self, ratio: np.ndarray) -> np.ndarray:
        if not self.width:
            return (1 + np.sign(ratio - 1)) / 2
        return (1 + np.sin(np.pi / 2 * np.clip((ratio - 1) / self.width, -1, 1))) / 2


def fk_filter(
    records: Sequence[Record],
    low: float | None = None,
    high: float | None = None,
    *,
    direction: Literal["both", "forward", "backward"] = "both",
    stop: bool = False,
    taper: float = 0.2,
) -> list[Record]:
    """Keep the waves whose apparent velocity along a line of channels is within a range.

    The channels must be evenly spaced in ``distance``. Each segment is filtered by itself, with
    zero phase. It is padded, so that nothing wraps around, but not tapered: waves are weakened
    near the ends of the line. NaN stays NaN, and counts as the channel's mean.

    Parameters
    ----------
    low, high : float, optional
        The slowest and the fastest velocity to keep, in m/s. None sets no limit.
    direction : {"both", "forward", "backward"}, default "both"
        "forward" keeps only waves that travel toward greater ``distance``.
    stop : bool, default False
        Remove these waves instead of keeping them. The two results add up to the input.
    taper : float, default 0.2
        The response is 1/2 at a limit, and goes from 1 to 0 as a cosine, within this share of
        the limit's slowness on each side.

    Returns
    -------
    Same type as the input
        In the same units. A channel's mean is no wave: only `stop` keeps it. Channels whose
        gains differ are scaled to that of the first.

    Examples
    --------
    >>> t, x = np.arange(400)[:, None] / 100, np.arange(100) * 5.0
    >>> def pulse(speed):
    ...     return np.sinc(20 * (t - 1 - x / speed)) - np.sinc(10 * (t - 1 - x / speed)) / 2
    >>> das = sx.nodal(pulse(3000) + pulse(300), fs=100, distance=x)
    >>> fast = das.seis.fk_filter(low=1000)
    >>> bool(abs(fast - pulse(3000))[:, 40:60].max() < 0.02)
    True
    """
    for name, limit in (("low", low), ("high", high)):
        if limit is not None:
            check_number(f"The velocity {name} (m/s; None for no limit)", limit, 1e-9, 1e12)
    if not isinstance(direction, str) or direction not in _SIGNS:
        raise SeisValueError(f"direction is 'both', 'forward' or 'backward', not {direction!r}.")
    if low is None and high is None and direction == "both":
        raise SeisValueError("fk_filter needs a velocity, low or high, or a direction.")
    if low is not None and high is not None and low >= high:
        raise SeisValueError(f"low ({low} m/s) must be below high ({high} m/s).")
    check_number("taper", taper, 0, 1)
    call = call_text("fk_filter", low=low, high=high, direction=direction, stop=stop, taper=taper)

    note = step_note(call, "filtered by apparent velocity")

    def treat(record: Record, timeline: Timeline) -> Record:
        spacing = across.spacing_of(record, "fk_filter")
        unit = abs(spacing) * float(timeline.rate)  # m/s of one channel a sample
        sign = _SIGNS[direction] * (1 if spacing > 0 else -1)
        fan = _Fan(low and low / unit, high and high / unit, sign, bool(stop), float(taper))
        channels = record.width
        # The filter's response lasts about as long as its slowest limit takes to cross the line.
        reach = math.ceil(channels * (1 + taper) / (fan.low or fan.high or 1))
        limit = max(min(max(_USUAL // channels, 16 * reach), _MOST // channels), 1024)
        if limit < min(8 * reach, timeline.sizes.max()) and (low or high):
            warn(
                f"fk_filter works in windows that overlap by {limit / 8 / timeline.rate:.3g} s, "
                f"less than {low or high:g} m/s takes to cross the line, so it is less sharp where "
                "they meet. Resample, or filter a shorter stretch of channels."
            )
        samples, gain = across.on_one_scale(record, "fk_filter")
        step = FkFilter(float_dtype(record), limit, fan, reach)
        return across.with_gain(record, record.with_samples(samples).stepped(step), gain, note)

    def treat_array(record: Record) -> Record:
        across.spacing_of(record, "fk_filter")
        return each_regular([record], "fk_filter", treat)[0]

    return across.each_array(records, "fk_filter", treat_array)


@dataclass(frozen=True)
class FkFilter(Windowed):
    """Keeps a fan of velocities, window by window."""

    fan: _Fan
    crossing: int  # samples that the slowest wave takes along the line

    mixes_channels = True

    def edges(self, segments: Segments, source: Plan) -> Integers:
        shortened = Marked(source, (across.short_enough(source), np.array([0, source.width])))
        return super().edges(segments, shortened)

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        for src, n_src, dst, n_dst, skip, _ in pieces.tolist():
            samples = block[src : src + n_src]
            _filter_window(samples, out[dst : dst + n_dst], skip, self.fan, self.crossing)


def _filter_window(samples: np.ndarray, out: np.ndarray, skip: int, fan: _Fan, reach: int) -> None:
    """Each of the three passes goes a batch at a time, so only the spectrum is held whole."""
    from scipy import fft

    (size, channels) = samples.shape
    kept = slice(skip, skip + len(out))
    long = fft.next_fast_len(size + min(max(2 * reach, size // 8), size), real=True)
    wide = fft.next_fast_len(2 * channels)
    spectra = np.empty((channels, long // 2 + 1), np.result_type(out.dtype, np.complex64))
    frequencies = fft.rfftfreq(long).astype(out.dtype)
    wavenumbers = fft.fftfreq(wide).astype(out.dtype)
    width = max(_BATCH // long, min(16, 16 * _BATCH // long), 1)
    height = max(_BATCH // wide, 16)

    def forward(first: int) -> None:
        rows = np.array(samples[:, first : first + width].T, float, order="C")
        finite = np.isfinite(rows)
        rows[~finite] = 0
        rows -= rows.sum(axis=1, keepdims=True) / np.maximum(finite.sum(axis=1, keepdims=True), 1)
        rows[~finite] = 0
        fade(rows.T[: skip // 2], np.zeros(1))
        fade(rows.T[::-1][: (size - kept.stop) // 2], np.zeros(1))
        spectra[first : first + width] = fft.rfft(rows.astype(out.dtype, copy=False), long)

    def select(first: int) -> None:
        band = slice(first, first + height)
        plane = fft.fft(spectra[:, band], wide, axis=0)
        plane *= fan.weights(frequencies[band], wavenumbers)
        spectra[:, band] = fft.ifft(plane, axis=0, overwrite_x=True)[:channels]

    def backward(first: int) -> None:
        columns = slice(first, first + width)
        waves = fft.irfft(spectra[columns], long)[:, kept].T
        given = samples[kept, columns]
        out[:, columns] = np.where(np.isfinite(given), given - waves if fan.stop else waves, np.nan)

    run_all(forward, range(0, channels, width), samples.size)
    spectra[:, 0] = 0
    run_all(select, range(1, spectra.shape[1], height), samples.size)
    run_all(backward, range(0, channels, width), samples.size)
