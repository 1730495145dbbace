"""Power spectral densities: of each window, and their mean."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from seisxr.analysis import framing as frames
from seisxr.analysis import labels
from seisxr.analysis.density import calibrated, response_ends
from seisxr.analysis.framing import Batch, Framing
from seisxr.chunked.frames import map_frames
from seisxr.chunked.pieces import Integers, Ranges, coarser, make_pieces
from seisxr.chunked.samples import is_lazy
from seisxr.kernels.threads import run_all
from seisxr.model.channel import label_of, make_array
from seisxr.model.containers import is_alone
from seisxr.model.datasets import dataset_of, unique_names
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.nodal import channels_of
from seisxr.model.notes import call_text
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import float_dtype
from seisxr.processing.windows import Duration

Window: TypeAlias = str | tuple[Any, ...]
Detrend: TypeAlias = Literal["mean", "linear"] | None

_DEGREES = {"mean": 0, "linear": 1, None: None}
_LONGEST = {"psd": 1 << 16, "spectrogram": 256}  # samples in a default window
_SUMS = 8  # kept apart, so that threads can share one channel and still add in a fixed order


class _Settings(NamedTuple):
    length: Fraction  # seconds
    overlap: float
    window: Window
    detrend: Detrend
    output: str | None
    remove_resp: bool

    def call(self, operation: str) -> str:
        return call_text(operation, **self._replace(length=float(self.length))._asdict())  # type: ignore[arg-type]


def psd(
    records: Sequence[Record],
    length: Duration | None = None,
    *,
    overlap: float = 0.5,
    window: Window = "hann",
    detrend: Detrend = "mean",
    output: str | None = None,
    remove_resp: bool = True,
) -> xr.DataArray:
    """Estimate the one-sided power spectral density by Welch's method, in physical units.

    Windows start afresh with each segment, and all count equally. One that holds NaN is left
    out. A segment shorter than a window is left out with a warning.

    Parameters
    ----------
    length : float or timedelta, optional
        Seconds in a window, rounded to whole samples. By default a round number that is at most
        a quarter of the longest segment, and at most 65,536 samples.
    overlap : float, default 0.5
        The share of a window that the next one repeats.
    window : str or tuple, default "hann"
        The taper, as for `scipy.signal.get_window`.
    detrend : {"mean", "linear", None}, default "mean"
        What to take off each window.
    output : str, optional
        "displacement", "velocity", "acceleration" or a unit such as "nm/s". By default the
        channel's own ``units``.
    remove_resp : bool, default True
        Divide by the response, if there is one, and not only by the gain. There is no water
        level: the result is NaN where the response is 0. If the response falls away before the
        Nyquist frequency, the result's ``response_end`` says where, in Hz. Plots stop there.

    Returns
    -------
    xarray.DataArray
        Float64, on ``frequency`` (Hz), after ``channel`` for an array or a collection. For
        samples in m/s the units are "m2/s2/Hz". In a collection, a slower channel is NaN above
        its Nyquist frequency.

    Examples
    --------
    >>> wave = 3000 * np.sin(2 * np.pi * 5 * np.arange(6000) / 100)
    >>> power = sx.channel(wave, fs=100, gain=1000, units="m/s").seis.psd(10)
    >>> float(power.idxmax()), round(float(power.integrate("frequency")), 6), power.units
    (5.0, 4.5, 'm2/s2/Hz')
    """
    options = (overlap, window, detrend, output, remove_resp)
    if is_alone(records):
        return _psd(records[0], _Settings(_length(length, records, "psd"), *options))
    channels = channels_of(records)
    positions = labels.regular_only(channels, "psd")
    channels = [channels[position] for position in positions]
    settings = _Settings(_length(length, channels, "psd"), *options)
    kept = _long_enough(channels, settings, "psd")
    spectra = [_psd(channels[number], settings) for number in kept]
    return _stacked(spectra, [positions[number] for number in kept], settings)


def spectrogram(
    records: Sequence[Record],
    length: Duration | None = None,
    *,
    overlap: float = 0.5,
    window: Window = "hann",
    detrend: Detrend = "mean",
    output: str | None = None,
    remove_resp: bool = True,
) -> xr.DataArray | xr.Dataset:
    """Give the power spectral density of each window, in physical units.

    Its mean over time is `psd`. No window spans a gap, and one that holds NaN gives NaN.

    Parameters
    ----------
    length : float or timedelta, optional
        Seconds in a window, rounded to whole samples. By default a round number of at most 256
        samples.
    overlap, window, detrend, output, remove_resp
        As for `psd`.

    Returns
    -------
    xarray.DataArray
        On ``frequency`` (Hz) and ``time``, after ``channel`` for an array. The times are the
        middles of the windows, and keep the gaps: see ``.seis.segments``. The channels of a
        collection need not share times, so it gives a Dataset with one such array for each.

    Examples
    --------
    >>> t = np.arange(400) / 100
    >>> da = sx.channel(np.sin(2 * np.pi * np.where(t < 2, 5, 20) * t), fs=100)
    >>> da.seis.spectrogram(1, overlap=0).idxmax("frequency").values
    array([ 5.,  5., 20., 20.])
    """
    options = (overlap, window, detrend, output, remove_resp)
    if is_alone(records):
        return _spectrogram(
            records[0], _Settings(_length(length, records, "spectrogram"), *options)
        )
    names = [record.name for record in records]
    if len(set(names)) < len(names) or any(record.frame is None for record in records):
        names = list(unique_names(record.id for record in records))
    positions = labels.regular_only(records, "spectrogram")
    arrays = [records[position] for position in positions]
    settings = _Settings(_length(length, arrays, "spectrogram"), *options)
    kept = _long_enough(arrays, settings, "spectrogram")
    made = {names[positions[number]]: _spectrogram(arrays[number], settings) for number in kept}
    grids = {name: da["frequency"].values.tobytes() for name, da in made.items()}
    numbers = {grid: n for n, grid in enumerate(dict.fromkeys(grids.values()))}
    if len(numbers) > 1:
        made = {k: da.rename(frequency=f"frequency_{numbers[grids[k]]}") for k, da in made.items()}
    return dataset_of(made)


def _length(length: Duration | None, arrays: Sequence[Record], operation: str) -> Fraction:
    """Give the seconds in a window. A default of 1, 2 or 5 times a power of ten suits all rates."""
    timelines = [labels.needed_timeline(record, operation) for record in arrays]
    if length is not None:
        return frames.seconds_of("length", length)
    slowest = min(timeline.rate for timeline in timelines)
    longest = max(int(timeline.sizes.max()) / timeline.rate for timeline in timelines)
    most = max(min(longest / 4, _LONGEST[operation] / slowest), 5 / slowest)
    decade = Fraction(10) ** math.floor(math.log10(most) + 1e-12)
    return max((digit * decade for digit in (2, 5) if digit * decade <= most), default=decade)


def _long_enough(arrays: Sequence[Record], settings: _Settings, operation: str) -> list[int]:
    timelines = (labels.needed_timeline(record, operation) for record in arrays)
    fits = [t.sizes.max() >= round(settings.length * t.rate) for t in timelines]
    if not any(fits):
        return [0]  # which gives the error
    short = [record.label for record, good in zip(arrays, fits, strict=True) if not good]
    if short:
        warn(f"{operation} left out channels shorter than a window: {listed(short)}.")
    return np.flatnonzero(fits).tolist()


class _Frames:
    """The frames of one array, each in the chunk where it starts, and how to transform them."""

    def __init__(self, record: Record, settings: _Settings, operation: str) -> None:
        self.timeline = timeline = labels.needed_timeline(record, operation)
        size = frames.sample_count("length", settings.length, record, timeline.rate, least=2)
        self.framing = framing = Framing.of(size, settings.overlap)
        self.counts = np.maximum((timeline.sizes - size) // framing.step + 1, 0)
        if not self.counts.any():
            raise SeisValueError(
                f"No window of {float(settings.length):g} s fits {record.label}: its longest "
                f"segment is {float(int(timeline.sizes.max()) / timeline.rate):g} s. Choose a "
                "shorter length, or fill the gaps with .seis.ungap."
            )
        if not isinstance(settings.detrend, str | None) or settings.detrend not in _DEGREES:
            raise SeisValueError(f"detrend is 'mean', 'linear' or None, not {settings.detrend!r}.")
        taper = _taper(settings.window, size)
        short = int((self.counts == 0).sum())
        if short:
            warn(
                f"{operation} left out {short} segment(s) of {record.label} shorter than a window."
            )
        self.frequencies = np.arange(size // 2 + 1) * float(timeline.rate) / size
        self.scale = np.full(size // 2 + 1, 2 / float(timeline.rate) / np.square(taper).sum())
        self.scale[[0] if size % 2 else [0, -1]] /= 2  # these have no negative twin
        taper = taper.astype(float_dtype(record))
        self.options: dict[str, Any] = {
            "framing": framing,
            "taper": taper,
            "degree": _DEGREES[settings.detrend],
        }
        self.description = f"{self.counts.sum()} windows of {size} samples"

        edges = coarser(record.samples.edges, size)
        segments, parts = Ranges(edges[:-1], edges[1:]).cut(timeline.bounds)
        offsets = parts.starts - timeline.bounds[segments]
        sizes = parts.sizes
        first = -(-offsets // framing.step)
        count = np.minimum(-(-(offsets + sizes) // framing.step), self.counts[segments]) - first
        self._src = (timeline.bounds[segments] + first * framing.step)[count > 0]
        self._count = count[count > 0]
        self.chunk = np.unique(edges.searchsorted(self._src, "right"), return_inverse=True)[1]

    def pieces(self, rows: Integers | None = None) -> np.ndarray:
        """Give the pieces. Each frame has its own row, unless `rows` says which it adds to."""
        count = self._count
        rows = count.cumsum() - count if rows is None else rows
        return make_pieces(src=self._src, n_src=self.framing.span(count), dst=rows, count=count)


def _taper(window: Window, size: int) -> np.ndarray:
    if isinstance(window, str) and window == "hann":  # scipy.signal takes a second to import
        return np.sin(np.pi * np.arange(size) / size) ** 2
    from scipy import signal

    try:
        if not isinstance(window, str | tuple):  # SciPy would take a number for Kaiser's beta
            raise TypeError("It is no name.")
        return signal.get_window(window, size)
    except (ValueError, TypeError, IndexError) as error:
        raise SeisValueError(
            f"Cannot use the window {window!r}: {error} Give a name or a tuple that "
            "scipy.signal.get_window takes; the seconds in a window are `length`."
        ) from None


def _psd(record: Record, settings: _Settings) -> xr.DataArray:
    plan = _Frames(record, settings, "psd")
    kernel = partial(_sum_power, **plan.options)
    rows = np.arange(plan.chunk[-1] + 2)
    shape = (len(plan.frequencies) + 1, np.dtype(float))
    sums = map_frames(kernel, record.samples, plan.pieces(plan.chunk), rows, *shape)
    mean = frames.mean_of(frames.total(sums))
    values, units = calibrated(mean, record, plan.frequencies, plan.scale, *settings[-2:])
    dims = list(record.across)
    values = values.reshape(*record.across.values(), -1)
    attrs = labels.derived_attrs(record, settings.call("psd"), plan.description)
    result = xr.DataArray(values, dims=(*dims, "frequency"), name=record.name, attrs=attrs)
    return _labelled(result, record, plan, units, settings)


def _spectrogram(record: Record, settings: _Settings) -> xr.DataArray:
    plan = _Frames(record, settings, "spectrogram")
    pieces = plan.pieces()
    (size, step) = plan.framing
    timeline = plan.timeline
    rows = np.r_[pieces["dst"][np.diff(plan.chunk, prepend=-1) > 0], plan.counts.sum()]
    kernel = partial(_each_power, **plan.options)
    shape = (len(plan.frequencies), float_dtype(record))
    power = map_frames(kernel, record.samples, pieces, rows, *shape)
    values, units = calibrated(power, record, plan.frequencies, plan.scale, *settings[-2:])
    middles = timeline.starts + round(size * timeline.period / 2)
    times = Timeline(timeline.rate / step, middles, plan.counts)
    dims = (*record.across, "frequency", "time")
    values = values.reshape(*record.across.values(), *values.shape[1:])
    attrs = labels.derived_attrs(record, settings.call("spectrogram"), plan.description)
    result = make_array(values.swapaxes(-1, -2), dims, times, attrs, name=record.name)
    return _labelled(result, record, plan, units, settings)


def _labelled(
    result: xr.DataArray, record: Record, plan: _Frames, units: object, settings: _Settings
) -> xr.DataArray:
    frequency = xr.Variable("frequency", plan.frequencies, {"units": "Hz"})
    result = result.assign_coords(labels.timeless_coords(record) | {"frequency": frequency})
    result.attrs["long_name"] = "power spectral density"
    dims = result.dims[: record.ndim - 1]
    if settings.remove_resp:
        result = _with_ends(result, dims, response_ends(record, plan.frequencies))
    return labels.with_units(result, dims, units)


def _with_ends(result: xr.DataArray, dims: tuple[Hashable, ...], ends: np.ndarray) -> xr.DataArray:
    """State where responses end, if any does: as a coordinate if they differ."""
    if np.isinf(ends).all():
        return result
    if (ends == ends[0]).all():
        return result.assign_attrs(response_end=float(ends[0]))
    column = ends.reshape(result.shape[: len(dims)])
    return result.assign_coords(response_end=(dims, column, {"units": "Hz"}))


def _stacked(
    spectra: list[xr.DataArray], positions: list[int], settings: _Settings
) -> xr.DataArray:
    widest = max(spectra, key=len)
    rows = []
    for da in spectra:
        spacings = [float(one["frequency"][1]) for one in (da, widest)]
        if not math.isclose(*spacings, rel_tol=1e-9):
            raise SeisValueError(
                f"{label_of(da)} and {label_of(widest)} would have different frequencies: "
                f"{float(settings.length):g} s is not a whole number of samples of both. Choose "
                "another length, resample, or ask each channel by itself."
            )
        missing = len(widest) - len(da)
        rows.append(np.pad(da.data, (0, missing), constant_values=np.nan) if missing else da.data)
    values = np.stack(rows)
    coords = labels.channel_coords([Record.of(da) for da in spectra], positions)
    coords["frequency"] = widest["frequency"].variable
    attrs = {key: spectra[0].attrs[key] for key in ("long_name", "notes")}
    values = values.rechunk({1: -1}) if is_lazy(values) else values
    result = xr.DataArray(values, coords, ("channel", "frequency"), attrs=attrs)
    ends = np.array([da.attrs.get("response_end", np.inf) for da in spectra])
    result = _with_ends(result, ("channel",), ends)
    return labels.with_units(result, "channel", [da.attrs["units"] for da in spectra])


def _power(
    block: np.ndarray,
    pieces: np.ndarray,
    batch: Batch,
    framing: Framing,
    taper: np.ndarray,
    degree: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    from scipy import fft

    samples, finite = frames.detrended(block, pieces, framing, batch, degree, taper.dtype)
    samples *= taper
    parts = fft.rfft(samples).view(taper.dtype)
    np.square(parts, parts)
    return parts[..., ::2] + parts[..., 1::2], finite


def _each_power(block: np.ndarray, pieces: np.ndarray, out: np.ndarray, **options: Any) -> None:
    def work(batch: Batch) -> None:
        power, finite = _power(block, pieces, batch, **options)
        power[~finite] = np.nan
        row = pieces["dst"][batch.piece] + batch.first
        out[batch.columns, row : row + batch.length] = power

    run_all(work, frames.all_batches(block, pieces, options["framing"]), block.size)


def _sum_power(block: np.ndarray, pieces: np.ndarray, out: np.ndarray, **options: Any) -> None:
    """Give the sum of the spectra, and after it their number."""
    groups = frames.column_groups(block, pieces, options["framing"])
    sums = np.zeros((-(-_SUMS // len(groups)), len(out), out.shape[2]))

    def work(job: tuple[int, slice]) -> None:
        number, columns = job
        batches = list(frames.batches(block, pieces, options["framing"], columns))
        for batch in batches[number :: len(sums)]:
            power, finite = _power(block, pieces, batch, **options)
            sums[number, columns, :-1] += power.sum(axis=1, dtype=float)
            sums[number, columns, -1] += finite.sum(axis=1)

    run_all(work, [(n, columns) for columns in groups for n in range(len(sums))], block.size)
    sums.sum(axis=0, out=out[:, 0])
