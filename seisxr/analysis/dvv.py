"""Changes of seismic velocity, from the coda of correlations.

Both methods find the stretch at which a score is 0. The error is the scatter of that score, found
from what the reference leaves unexplained, over its slope.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from seisxr.analysis.framing import seconds_of
from seisxr.model.containers import AnyContainer
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.processing.operation import check_number
from seisxr.processing.windows import Duration

Method = Literal["stretching", "mwcs"]
Side = Literal["both", "positive", "negative"]

_SIGNS = {"both": (1, -1), "positive": (1,), "negative": (-1,)}
_FINER = 8  # the reference is interpolated from so many points a sample
_REACH = 24  # samples on each side of that interpolation
_FEWEST = 16  # samples in a coda
_PERIODS = 8  # of the mean frequency, in a window of mwcs
_ROUNDS = 6
# Neighbouring frequencies under a Hann window, and windows that overlap by half, share their
# noise. The variance of a sum is this many times the sum of the variances.
_SHARED_NOISE = 35 / 18 * 1.09


def dvv(
    data: AnyContainer,
    reference: xr.DataArray | None = None,
    *,
    lags: tuple[float, float],
    method: Method = "stretching",
    side: Side = "both",
    max_change: float = 0.02,
    length: Duration | None = None,
) -> xr.Dataset:
    """Measure the relative change of velocity between correlations and a reference.

    A correlation is taken as ``reference(lag * (1 + dvv))`` plus noise. Filter the correlations
    first to measure within a band.

    Parameters
    ----------
    reference : DataArray, optional
        On the same ``lag``, for all pairs or for each. By default it is the mean over ``time``.
        Each stack is then compared with the mean of the others, as its own noise would pull the
        result toward 0.
    lags : (float, float)
        The coda, in seconds from zero lag. It ends early enough for the reference to be stretched.
    method : {"stretching", "mwcs"}, default "stretching"
        "stretching" finds the stretch with the best correlation. "mwcs" measures delays from the
        phase of cross-spectra in moving windows, and fits them against lag. On both sides, it
        allows for a constant shift, such as a clock error.
    side : {"both", "positive", "negative"}, default "both"
        The lags to use.
    max_change : float, default 0.02
        The largest change that is sought, either way.
    length : float or timedelta, optional
        Seconds in a window of "mwcs". By default, 8 periods of the coda's mean frequency.

    Returns
    -------
    xarray.Dataset
        On all dimensions but ``lag``. ``dvv`` is a fraction, positive when waves arrive earlier.
        ``error`` is its standard deviation due to noise. ``correlation`` is the coefficient with
        the stretched reference. All are NaN for a stack without data, and the first two where
        there is no best fit within `max_change`.

    Examples
    --------
    >>> lag = np.linspace(-30, 30, 1201)
    >>> coda = lambda change: xr.DataArray(np.cos(7 * lag * (1 + change)), {"lag": lag})
    >>> round(coda(0.001).seis.dvv(coda(0), lags=(5, 25)).dvv.item(), 6)
    0.001
    """
    if not isinstance(data, xr.DataArray) or "lag" not in data.dims or "lag" not in data.coords:
        raise SeisTypeError("dvv needs correlations: a DataArray on lag. Call .seis.correlate.")
    if method not in ("stretching", "mwcs"):
        raise SeisValueError(f"method must be 'stretching' or 'mwcs', not {method!r}.")
    if length is not None and method != "mwcs":
        raise SeisValueError("length is that of the windows of method='mwcs'.")
    coda = _coda(data["lag"].values, lags, side, max_change, length)
    if reference is None:
        reference, share = _mean_of_others(data)
    else:
        share = xr.DataArray(1.0)
        _check_reference(data, reference)
    arrays = [data, reference.reset_coords(drop=True)]
    change, error, correlation = xr.apply_ufunc(
        functools.partial(_measure_all, coda, method),
        *(array.chunk(lag=-1) if array.chunks else array for array in arrays),
        input_core_dims=[["lag"], ["lag"]],
        output_core_dims=[[], [], []],
        dask="parallelized",
        output_dtypes=[float] * 3,
        keep_attrs=True,
    )
    variables = {
        "dvv": (change * share, "relative change of velocity"),
        "error": (error * share, "standard deviation of dvv"),
        "correlation": (correlation, "correlation with the stretched reference"),
    }
    for array, name in variables.values():
        array.attrs = {"long_name": name, "units": "1"}
    call = call_text("dvv", lags=lags, method=method, side=side, max_change=max_change)
    note = make_note("processing", call, "measured the change of velocity")
    attrs = with_notes({"notes": data.attrs.get("notes", ())}, note)
    return xr.Dataset({key: array for key, (array, _) in variables.items()}, attrs=attrs)


class _Coda(NamedTuple):
    """The lags that are compared, counted in samples."""

    zero: float  # the position of zero lag
    positions: np.ndarray  # (side, sample), outward from zero lag
    max_change: float
    window: int  # of mwcs, or 0 to choose it

    @property
    def lags(self) -> np.ndarray:
        return self.positions - self.zero


def _coda(
    axis: np.ndarray,
    lags: tuple[float, float],
    side: Side,
    max_change: float,
    length: Duration | None,
) -> _Coda:
    if side not in _SIGNS:
        raise SeisValueError(f"side must be 'both', 'positive' or 'negative', not {side!r}.")
    check_number("max_change (a fraction)", max_change, 1e-6, 0.2)
    steps = np.diff(axis)
    if axis.dtype.kind not in "fiu" or not len(steps) or np.ptp(steps) >= 0.01 * steps.mean():
        raise SeisValueError("dvv needs lags in seconds that rise evenly.")
    step = float(axis[-1] - axis[0]) / len(steps)
    if isinstance(lags, str) or np.shape(lags) != (2,):
        raise SeisValueError(f"lags is (first, last), in seconds from zero lag, not {lags!r}.")
    signs = _SIGNS[side]
    nearest = max(max((sign * axis).min() for sign in signs), 0)
    farthest = min((sign * axis).max() for sign in signs)
    if farthest <= 0:
        raise SeisValueError(
            "The lags lie on one side of zero. Give side='positive' or 'negative'."
        )
    for lag in lags:
        check_number("Each of lags (s from zero lag)", lag, nearest, farthest + step / 2)
    zero = -float(axis[0]) / step
    first = max(lags[0], nearest / (1 - max_change)) / step
    last = min(lags[1], farthest / (1 + max_change)) / step
    count = math.floor(last - first)
    if count < _FEWEST:
        raise SeisValueError(f"lags must span at least {_FEWEST * step:g} s, and are {lags!r}.")
    positions = np.array([round(zero + sign * first) + sign * np.arange(count) for sign in signs])
    window = 0 if length is None else round(float(seconds_of("length", length)) / step)
    if length is not None and not 8 <= window <= count // 2:
        raise SeisValueError(
            f"length must be from {8 * step:g} s to half of lags, {count // 2 * step:g} s."
        )
    return _Coda(zero, positions, float(max_change), window)


def _mean_of_others(data: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Give a reference for each stack, and what makes a change from it one from the whole mean."""
    if data.sizes.get("time", 0) < 2:
        raise SeisValueError(
            "dvv needs a reference, or several stacks in time, as correlate(stack='day') gives."
        )
    bare = data.reset_coords(drop=True)
    is_sound = (abs(bare) < np.inf).all("lag")
    bare = bare.where(is_sound, 0)
    count = is_sound.sum("time")
    # The scale of a reference does not matter, and one of zeros gives NaN.
    return bare.sum("time") - bare, 1 - 1 / count.clip(1)


def _check_reference(data: xr.DataArray, reference: object) -> None:
    if not isinstance(reference, xr.DataArray) or "lag" not in reference.dims:
        raise SeisTypeError("The reference is a DataArray on lag, such as found.mean('time').")
    try:
        xr.align(data, reference, join="exact", copy=False)
    except ValueError as error:
        raise SeisValueError(f"The reference does not fit the correlations: {error}") from None
    for name in ("source", "receiver", "id"):
        is_listed = all(name in own.coords and own[name].ndim for own in (data, reference))
        if is_listed and not np.array_equal(data[name], reference[name]):
            raise SeisValueError(f"The reference has other pairs, or another order: see {name}.")


def _measure_all(
    coda: _Coda, method: Method, currents: np.ndarray, references: np.ndarray
) -> tuple[np.ndarray, ...]:
    currents, references = np.broadcast_arrays(currents, references)
    results = np.full((*currents.shape[:-1], 3), np.nan)
    # From one trial to the next, no lag moves by more than half a sample.
    count = math.ceil(2 * coda.max_change * np.abs(coda.lags).max())
    trials = np.linspace(-coda.max_change, coda.max_change, 2 * count + 1)
    places = _FINER * (coda.zero + coda.lags.ravel() * (1 + trials[:, None]))
    nearest = np.rint(places).astype(np.intp)
    for index in np.ndindex(currents.shape[:-1]):
        current = currents[index][coda.positions].astype(float)
        reference = references[index].astype(float)
        if not (_is_signal(current) and _is_signal(reference[coda.positions])):
            continue
        if not np.isfinite(reference).all():
            continue
        pair = _Comparison(coda, current, reference)
        stretched = pair.fine.take(nearest, mode="clip")
        fits = stretched @ pair.current.ravel() / np.linalg.norm(stretched, axis=1)
        start = trials[fits.argmax()]
        score = _stretching(pair) if method == "stretching" else _mwcs(pair, start)
        results[index] = _solve(pair, score, start)
    return tuple(np.moveaxis(results, -1, 0))


def _is_signal(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and np.ptp(values) > 0)


class _Comparison:
    """The coda of one correlation, and a reference that can be stretched."""

    def __init__(self, coda: _Coda, current: np.ndarray, reference: np.ndarray) -> None:
        from scipy import signal

        self.coda = coda
        self.lags = coda.lags
        self.current = _unit(current)
        centred = reference - reference[coda.positions].mean()
        self.fine = signal.resample_poly(centred, _FINER, 1, window=_taps(), padtype="antireflect")
        power = np.abs(np.fft.rfft(self.reference(0))) ** 2
        frequencies = np.fft.rfftfreq(self.lags.shape[1])
        self.frequency = math.sqrt((power * frequencies**2).sum() / power.sum())
        # The change that turns the phase by a radian, at a usual lag and frequency.
        self.radian = 1 / (2 * np.pi * self.frequency * np.sqrt(np.square(self.lags).mean()))

    def reference(self, change: float) -> np.ndarray:
        """Give the stretched coda, by a cubic through four of the finer points."""
        places = _FINER * (self.coda.zero + self.lags * (1 + change))
        whole = np.floor(places)
        x = places - whole
        a, b, c, d = (self.fine.take(whole.astype(np.intp) + n, mode="clip") for n in range(-1, 3))
        outer = x * (x - 1) * (d * (x + 1) - a * (x - 2)) / 6
        return _unit(outer + (x + 1) * (x - 2) * (b * (x - 1) - c * x) / 2)

    def derivative(self, change: float) -> np.ndarray:
        """Give how the stretched coda moves with the change."""
        step = self.radian / 100
        return (self.reference(change + step) - self.reference(change - step)) / (2 * step)


@functools.cache
def _taps() -> np.ndarray:
    places = np.arange(-_REACH * _FINER, _REACH * _FINER + 1) / _FINER
    return np.sinc(places) * np.kaiser(len(places), 9) / _FINER


def _unit(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean()
    return centred / np.linalg.norm(centred)


class _Score(NamedTuple):
    """A function of the change that falls through 0 at the answer, and its variance there."""

    value: Callable[[float], float]
    variance: Callable[[float], float]


def _solve(pair: _Comparison, score: _Score, change: float) -> tuple[float, float, float]:
    """Give the change, its error and the correlation, by Newton's method."""
    step = pair.radian / 4
    for _ in range(_ROUNDS):
        slope = (score.value(change - step) - score.value(change + step)) / (2 * step)
        if not slope > 0:
            break
        move = float(np.clip(score.value(change) / slope, -pair.radian, pair.radian))
        change += move
        if abs(move) < step / 100:
            break
    correlation = float(np.vdot(pair.current, pair.reference(change)))
    if not slope > 0 or abs(change) > pair.coda.max_change:
        return np.nan, np.nan, correlation
    return change, math.sqrt(score.variance(change)) / slope, correlation


def _stretching(pair: _Comparison) -> _Score:
    """The score is the slope of the correlation coefficient."""

    def value(change: float) -> float:
        return float(np.vdot(pair.current, pair.derivative(change)))

    def variance(change: float) -> float:
        # The score is the derivative times the noise. The noise has its own spectrum and level
        # in each part of the coda. The sides are added first: an autocorrelation repeats itself.
        fitted = pair.reference(change)
        noise = pair.current - np.vdot(pair.current, fitted) * fitted
        half = -(-noise.shape[1] // 3)
        taper = np.sin(np.pi * (np.arange(2 * half) + 0.5) / (2 * half))

        def parts(values: np.ndarray) -> np.ndarray:
            padded = np.pad(values, ((0, 0), (half, 4 * half - values.shape[1])))
            return taper * np.lib.stride_tricks.sliding_window_view(padded, 2 * half, 1)[:, ::half]

        signal = np.fft.fft(parts(pair.derivative(change)))
        products = (signal.conj() * np.fft.fft(parts(noise))).sum(axis=0)
        sizes = np.square(parts(np.ones_like(noise[:1]))).sum(axis=2)[0]
        total = (np.square(np.abs(products)).mean(axis=1) / sizes).sum()
        return float(total) * _widening(np.square(np.abs(signal)).sum(axis=0))

    return _Score(value, variance)


def _mwcs(pair: _Comparison, start: float) -> _Score:
    """The score is that of a weighted fit of phase to frequency times lag.

    Measured against a reference that is already stretched, phases do not wrap, and the taper
    does not shrink the delays.
    """
    count = pair.lags.shape[1]
    size = pair.coda.window or min(max(round(_PERIODS / pair.frequency), 8), count // 2)
    firsts = np.linspace(0, count - size, 2 * (count - size) // size + 1).round().astype(int)
    inside = firsts[:, None] + np.arange(size)
    taper = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    frequencies = np.fft.rfftfreq(size)

    def spectra(values: np.ndarray) -> np.ndarray:
        windows = values[:, inside]
        return np.fft.rfft((windows - windows.mean(axis=2, keepdims=True)) * taper)

    current = spectra(pair.current)
    reference = spectra(pair.reference(start))
    # Windows count by their coherence, and frequencies by their amplitude.
    cross = current * reference.conj()
    powers = np.square(np.abs(current)).sum(axis=2) * np.square(np.abs(reference)).sum(axis=2)
    coherence = np.abs(cross).sum(axis=2) ** 2 / np.maximum(powers, np.finfo(float).tiny)
    weights = coherence[..., None] * np.abs(cross) * frequencies
    levers = pair.lags[:, inside].mean(axis=2)
    if len(levers) == 2:  # this gives the line an intercept
        levers -= np.average(levers, weights=weights @ frequencies)
    levers *= np.sign(pair.lags[:, -1:])  # the negative side runs backward, which turns its phases

    def terms(change: float) -> np.ndarray:
        phases = np.angle(current * spectra(pair.reference(change)).conj())
        return (levers[..., None] * weights * phases).sum(axis=0)

    widening = _widening((levers[..., None] ** 2 * weights * frequencies).sum(axis=0))
    return _Score(
        lambda change: float(terms(change).sum()),
        lambda change: _SHARED_NOISE * widening * float(np.square(terms(change)).sum()),
    )


def _widening(information: np.ndarray) -> float:
    """Give the factor on a variance that comes from few terms, as in a short or narrow coda.

    The fit absorbs some of their noise, and the rest gives only a rough measure of it.
    """
    count = information.sum() ** 2 / np.square(information).sum() / _SHARED_NOISE
    return float(1 + 1.5 / count) ** 2
