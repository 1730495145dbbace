"""Probabilistic power spectral densities: the smoothed spectrum of each hour, and their spread."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from seisxr.analysis import framing as frames
from seisxr.analysis import labels
from seisxr.analysis.density import calibrated
from seisxr.analysis.framing import Framing
from seisxr.chunked.frames import map_frames
from seisxr.chunked.pieces import Integers, make_pieces, spread
from seisxr.chunked.samples import Samples, is_lazy
from seisxr.kernels.threads import run_all
from seisxr.model.containers import is_alone
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import distinct
from seisxr.model.nodal import channels_of
from seisxr.model.notes import call_text
from seisxr.model.record import Record
from seisxr.model.station.units import conversion
from seisxr.model.time.syntax import SECOND
from seisxr.model.wording import listed
from seisxr.processing.operation import float_dtype
from seisxr.processing.windows import Duration

PERCENTILES = (10, 50, 90)

_STEPS = 8  # periods in an octave
_QUARTERS = 4  # a transform starts each quarter of its length
_LEAST = 64  # samples in a window
_TAPERED = 0.1  # of a transform, at each end
_CACHED = 1 << 19  # samples that are transformed together


def ppsd(
    records: Sequence[Record],
    length: Duration = 3600,
    overlap: float = 0.5,
    *,
    output: str | None = None,
) -> xr.DataArray:
    """Give the noise level of each window at each period, from which a PPSD is drawn.

    A window's spectrum is the mean over detrended, tapered parts that overlap by three quarters.
    Each has the greatest power of two of samples that fits a quarter of the window. The gain and
    the response are removed, and the decibels are averaged over an octave around each period.
    Windows start afresh with each segment. One that is constant, or holds NaN, gives NaN.

    Parameters
    ----------
    length : float or timedelta, default 3600
        Seconds in a window. The longest period is between an eighth and a quarter of it.
    overlap : float, default 0.5
        The share of a window that the next one repeats.
    output : str, optional
        As for `psd`. By default ground motion is given as acceleration, and all else in its own
        units.

    Returns
    -------
    xarray.DataArray
        Decibels on ``time`` and ``period`` (s), after ``channel`` for an array or a collection.
        The periods are powers of two, in eighths of an octave. The times are the middles of the
        windows. If those differ between channels, each window goes to the nearest whole multiple
        of the step, and the coordinate ``middle`` has its own time. A channel is NaN at the
        times and periods that it lacks.

    See Also
    --------
    plot_ppsd, seisxr.noise_models

    References
    ----------
    McNamara, D. E. and Buland, R. P. (2004). Ambient noise levels in the continental United
    States. Bulletin of the Seismological Society of America 94, 1517-1527.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(0, 1e-6, 20 * 7200)  # 1e-13 m2/s4/Hz
    >>> levels = sx.channel(noise, fs=20, units="m/s2").seis.ppsd()
    >>> levels.sizes["time"], round(float(levels.sel(period=1).median())), levels.units
    (3, -130, 'dB re 1 m2/s4/Hz')
    """
    seconds = frames.seconds_of("length", length)
    call = call_text("ppsd", length=float(seconds), overlap=overlap, output=output)
    arrays = list(records) if is_alone(records) else channels_of(records)
    positions = [0] if is_alone(records) else labels.regular_only(arrays, "ppsd")
    found = {position: _Windows(arrays[position], seconds, overlap) for position in positions}
    usable = _usable(found, seconds)
    every = list(usable.values())

    middles = every[0].middles
    is_shared = all(np.array_equal(windows.middles, middles) for windows in every)
    slots = np.unique(np.concatenate([windows.slots for windows in every]))
    eighths = np.arange(min(w.eighths[0] for w in every), max(w.eighths[-1] for w in every) + 1)
    rows: list[Integers] = [
        np.arange(len(middles)) if is_shared else np.array(slots.searchsorted(windows.slots))
        for windows in every
    ]
    times = middles if is_shared else slots * every[0].step
    made = [w.levels(own, len(times), eighths, output) for w, own in zip(every, rows, strict=True)]

    first = every[0].record
    coords: dict[Hashable, object] = {"time": times.astype("datetime64[ns]")}
    coords["period"] = xr.Variable("period", 2.0 ** (eighths / _STEPS), {"units": "s"})
    attrs = labels.derived_attrs(first, call, f"{len(times)} windows")
    if is_alone(records):
        values, units = made[0]
        values = values.reshape(*first.across.values(), *values.shape[1:])
        dims = (*first.across, "time", "period")
        result = xr.DataArray(values, labels.timeless_coords(first) | coords, dims, first.name)
    else:
        attrs = {"notes": attrs["notes"]}
        units = np.array([units for _, units in made])
        values = np.concatenate([v.rechunk({1: -1}) if is_lazy(v) else v for v, _ in made])
        coords |= labels.channel_coords([windows.record for windows in every], list(usable))
        if not is_shared:
            coords["middle"] = _own_times(every, rows, len(times))
        result = xr.DataArray(values, coords, ("channel", "time", "period"))
    result.attrs = attrs | {"long_name": "power spectral density"}
    named = np.where(units == "", "dB", np.char.add("dB re 1 ", units))
    return labels.with_units(result, result.dims[:-2], named)


class Distribution(NamedTuple):
    """How often one channel has each level at each period."""

    periods: np.ndarray  # s
    edges: np.ndarray  # dB, one apart
    shares: np.ndarray  # of the windows, on (level, period)
    percentiles: np.ndarray  # dB, on (`PERCENTILES`, period)
    windows: int
    units: str

    @classmethod
    def of(cls, levels: np.ndarray, periods: np.ndarray, units: str) -> Distribution | None:
        """Sum up levels on (time, period). It is None if there are none."""
        is_known = np.isfinite(levels)
        if not is_known.any():
            return None
        columns = is_known.any(axis=0)
        levels = np.where(is_known, levels, np.nan)[is_known.any(axis=1)][:, columns]
        edges = np.arange(math.floor(np.nanmin(levels)), math.floor(np.nanmax(levels)) + 2)
        counts = np.transpose([np.histogram(own[own == own], edges)[0] for own in levels.T])
        percentiles = np.nanpercentile(levels, PERCENTILES, axis=0)
        shares = counts / counts.sum(axis=0)
        return cls(periods[columns], edges, shares, percentiles, len(levels), units)


def is_ppsd(da: xr.DataArray) -> bool:
    """Tell the result of `ppsd` from a recording."""
    return "period" in da.dims


def _usable(found: dict[int, _Windows], seconds: Fraction) -> dict[int, _Windows]:
    usable = {position: windows for position, windows in found.items() if len(windows.firsts)}
    need = f"a window of {float(seconds):g} s, with {_LEAST} samples or more"
    if not usable:
        raise SeisValueError(
            f"No segment of {listed(windows.record.label for windows in found.values())} holds "
            f"{need}. Choose another length, or fill the gaps with .seis.ungap."
        )
    partial_ones = [windows.record.label for windows in found.values() if windows.leaves_out]
    if partial_ones:
        warn(
            f"ppsd left out segments of {listed(partial_ones)} that repeat others, or do not hold "
            f"{need}."
        )
    return usable


def _own_times(every: Sequence[_Windows], rows: Sequence[Integers], count: int) -> xr.Variable:
    middles = np.full((len(every), count), np.datetime64("NaT", "ns"))
    for number, windows in enumerate(every):
        middles[number, rows[number]] = windows.middles.astype("datetime64[ns]")
    return xr.Variable(("channel", "time"), middles)


class _Windows:
    """The windows of one array in order of time, and the periods that they resolve."""

    def __init__(self, record: Record, seconds: Fraction, overlap: float) -> None:
        timeline = labels.needed_timeline(record, "ppsd")
        self.record = record
        self.fs = timeline.fs
        self.size = max(round(seconds * timeline.rate), 1)
        stride = Framing.of(self.size, overlap).step
        self.step = max(round(seconds * (1 - overlap) * SECOND), 1)  # ns, the same at any rate
        counts = np.maximum((timeline.sizes - self.size) // stride + 1, 0) * (self.size >= _LEAST)
        segments = np.arange(len(counts)).repeat(counts)
        numbers = spread(np.zeros_like(counts), counts)
        half = round(self.size * timeline.period / 2)
        slots = ((timeline.starts + half + self.step // 2) // self.step)[segments] + numbers
        self.slots, kept = np.unique(slots, return_index=True)  # overlaps must not count twice
        self.firsts = (timeline.bounds[segments] + numbers * stride)[kept]
        self.middles = timeline.labels(self.firsts) + half
        self.leaves_out = not counts.all() or len(kept) < len(slots)

        self.points = 1 << (max(self.size, _LEAST) // _QUARTERS).bit_length() - 1
        shortest = math.ceil(_STEPS * math.log2(2 / self.fs) - 1e-9)
        longest = math.floor(_STEPS * math.log2(self.points / self.fs) + 1e-9)
        self.eighths = np.arange(shortest, longest + 1)

    def levels(
        self, rows: Integers, count: int, eighths: Integers, output: str | None
    ) -> tuple[Samples, np.ndarray]:
        """Give decibels on (channel, `count` rows, `eighths`), and the units of the power."""
        record = self.record
        frequencies = np.fft.rfftfreq(self.points, 1 / self.fs)
        bands = _bands(frequencies, self.eighths)
        taper = _taper(self.points)
        scale = np.full(len(frequencies), 2 / self.fs / np.square(taper).sum())
        scale[-1] /= 2  # it has no negative twin
        if output is None and all(map(_is_motion, distinct(record, "units"))):
            output = "acceleration"
        ones = np.ones((record.width, 1, len(frequencies)))
        factors, units = calibrated(ones, record, frequencies, scale, output, True)
        # Means of decibels add, so the calibration is smoothed once and not with each window.
        columns = slice(*(eighths.searchsorted(self.eighths[[0, -1]]) + np.array([0, 1])))
        offsets = np.zeros((record.width, 1, len(eighths)), np.float32)
        offsets[..., columns] = _smoothed(np.asarray(factors), bands)

        chunks = record.samples.edges.searchsorted(self.firsts, "right")
        edges = np.r_[0, rows[1:][np.diff(chunks) != 0], count]
        pieces = make_pieces(src=self.firsts, n_src=self.size, dst=rows)
        kernel = partial(_levels, taper.astype(float_dtype(record)), bands, columns)
        raw = map_frames(kernel, record.samples, pieces, edges, len(eighths), offsets.dtype)
        return raw + offsets, units


def _is_motion(units: str) -> bool:
    return bool(units) and conversion(units, "m/s2") is not None


def _taper(size: int) -> np.ndarray:
    from_an_end = np.minimum(np.arange(size), np.arange(size)[::-1])
    return np.sin(np.pi / 2 * np.minimum(from_an_end / (round(_TAPERED * size) - 1), 1)) ** 2


def _bands(frequencies: np.ndarray, eighths: Integers) -> np.ndarray:
    """Give the first and the stop of the frequencies within half an octave of each period.

    One that lies on the border between two octaves belongs to that of the shorter periods.
    """
    limits = 2.0 ** (-eighths[:, None] / _STEPS + [-0.5, 0.5])
    return frequencies.searchsorted(limits * (1 - 1e-12))


def _smoothed(power: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Average decibels over bands of the last axis. Values that have none do not count."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithms = np.log10(power)
        is_known = np.isfinite(logarithms)
        logarithms[~is_known] = 0
        # No band holds the frequency 0, so the sums up to just before each one exist.
        sums = logarithms.cumsum(axis=-1, dtype=float)[..., bands - 1]
        counts = is_known.cumsum(axis=-1)[..., bands - 1]
        return 10 * (np.diff(sums) / np.diff(counts))[..., 0]


def _levels(
    taper: np.ndarray,
    bands: np.ndarray,
    columns: slice,
    block: np.ndarray,
    pieces: np.ndarray,
    out: np.ndarray,
) -> None:
    out[...] = np.nan

    def work(job: tuple[int, int]) -> None:
        column, number = job
        piece = pieces[number]
        samples = block[piece["src"] :][: piece["n_src"], column]
        low = float(samples.min())
        high = float(samples.max())
        if 0 < high - low < math.inf:
            # Near 1 and without an offset, no unit is too small or too large for float32.
            centred = samples.astype(float)
            centred -= centred.mean()
            scaled = np.multiply(centred, 1 / (high - low), np.empty(len(centred), taper.dtype))
            levels = _smoothed(_mean_power(scaled, taper), bands)
            out[column, piece["dst"], columns] = levels + 20 * math.log10(high - low)

    run_all(work, list(np.ndindex(block.shape[1], len(pieces))), block.size)


def _mean_power(samples: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Average the squared transforms of the detrended parts of a window."""
    from scipy import fft

    size = len(taper)
    step = size // _QUARTERS
    parts = np.lib.stride_tricks.sliding_window_view(samples, size)[::step]
    ramp = (np.arange(size) - (size - 1) / 2).astype(taper.dtype)
    means = parts.mean(axis=1, keepdims=True)
    slopes = np.einsum("ps,s->p", parts, ramp)[:, None] / (size * (size**2 - 1) / 12)
    total = np.zeros(size + 2, taper.dtype)
    at_once = max(_CACHED // size, 4)
    for first in range(0, len(parts), at_once):
        own = slice(first, first + at_once)
        rest = slopes[own] * ramp
        rest += means[own]
        np.subtract(parts[own], rest, rest)
        rest *= taper
        spectra = fft.rfft(rest, overwrite_x=True).view(taper.dtype)
        total += np.einsum("pf,pf->f", spectra, spectra)
    return (total[::2] + total[1::2]) / len(parts)
