"""Windowed cross-correlation, with whitening and stacking."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr

from seisxr.analysis import crossing, labels
from seisxr.analysis import framing as frames
from seisxr.analysis.framing import Framing
from seisxr.analysis.pairing import Grid, Key, Pairing, checked_timelines, pair_up
from seisxr.chunked.pieces import Integers
from seisxr.chunked.whole import LONGEST
from seisxr.model.channel import make_array
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import field
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND, Instant, format_time, parse_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import check_number, float_dtype
from seisxr.processing.polarity import polarities, signed_gains
from seisxr.processing.windows import Duration


def correlate(
    records: Sequence[Record],
    reference: Key | xr.DataArray | None = None,
    *,
    max_lag: Duration,
    pairs: Sequence[tuple[Key, Key]] | None = None,
    length: Duration | None = None,
    overlap: float = 0.0,
    start: Instant | None = None,
    stack: bool | Duration = True,
    taper: float = 0.05,
    one_bit: bool = False,
    whiten: tuple[float, float] | None = None,
    normalize: bool = True,
) -> xr.DataArray:
    """Cross-correlate channels window by window, and average over the windows.

    The result is the sum of ``source(t) * receiver(t + lag)``: a wave that reaches the receiver
    later than the source lies at a positive lag. Each window loses its mean; then come `one_bit`,
    `taper`, `whiten` and `normalize`. A pair skips a window in which either has a gap or NaN.
    Channels are matched by their times, to a fraction of a sample. A polarity that the gain or
    the response reverses is put right.

    Parameters
    ----------
    reference : int, str or DataArray, optional
        The source, against which every channel is correlated: a position, an id or a channel.
    max_lag : float or timedelta
        Seconds to keep on each side of zero.
    pairs : list of (source, receiver), optional
        Positions or ids. With neither this nor `reference`, every two channels make a pair.
    length : float or timedelta, optional
        Seconds in a window. By default there is one, over the time that all channels share.
    overlap : float, default 0
        The share of a window that the next one repeats.
    start : time, optional
        Where the first window and the first stack start. By default, where a pair first has data.
    stack : bool, float or timedelta, default True
        True averages all windows, and False keeps each. A duration, such as 86400, averages
        those that start within each period of that many seconds.
    taper : float, default 0.05
        The share of a window that a cosine tapers, at each end.
    one_bit : bool, default False
        Keep only the sign of each sample.
    whiten : (float, float), optional
        Make the amplitude spectrum 1 between these frequencies in Hz. It falls to 0 over a
        quarter of an octave outside them.
    normalize : bool, default True
        Give correlation coefficients. A constant window has none, and is skipped. With False the
        result is the mean product, divided by the gains, in the product of the units.

    Returns
    -------
    xarray.DataArray
        On ``lag`` (s). Before that come ``channel`` (with a `reference`) or ``pair``, and
        ``time``, the start of each stack, unless `stack` is True. It is NaN where a pair has
        no window. An array with ``distance`` gives ``offset``, from source to receiver.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=6000)
    >>> near = sx.channel(x, id="XX.A..HHZ", fs=100)
    >>> far = sx.channel(x, id="XX.B..HHZ", fs=100, start=0.25)
    >>> found = sx.SeisData([near, far]).seis.correlate(max_lag=1, length=10, whiten=(1, 20))
    >>> found.dims, found.idxmax("lag").values
    (('pair', 'lag'), array([0.25]))
    """
    pairing = pair_up(records, reference, pairs)
    timelines = checked_timelines(pairing.arrays)
    record, rate = pairing.arrays[0], timelines[0].rate
    grid = _grid(pairing, timelines, length, overlap, start)
    lags = 0 if max_lag == 0 else frames.sample_count("max_lag", max_lag, record, rate)
    if lags >= grid.framing.size:
        raise SeisValueError(
            f"max_lag ({float(lags / rate):g} s) must be shorter than a window "
            f"({float(grid.framing.size / rate):g} s)."
        )
    check_number("taper (a share of the window)", taper, 0, 0.5)
    dtype = np.result_type(*map(float_dtype, pairing.arrays))
    steps = (float(taper), _band(whiten, rate, grid), bool(one_bit), bool(normalize))
    recipe = crossing.Recipe(grid.framing, lags, *steps, dtype)
    is_physical = not (normalize or one_bit or recipe.band)
    factors, units = _calibration(pairing) if is_physical else (_signs(pairing), "1")

    windows = [grid.windows_in(timeline) for timeline in timelines]
    numbers = _shared(pairing, [own[0] for own in windows], grid)
    periods, times = _stacks(numbers, stack, grid, rate)
    edges = np.r_[np.flatnonzero(np.diff(periods, prepend=-1)), len(numbers)]
    sources = [_source(one, own, numbers) for one, own in zip(pairing.arrays, windows, strict=True)]
    factors = factors / (1 if normalize else grid.framing.size)
    couples = np.array([pairing.first, pairing.second])
    values = crossing.stack_means(sources, couples, edges, factors, recipe)

    given: dict[str, Any] = {
        "max_lag": float(lags / rate),
        "length": float(grid.framing.size / rate),
    }
    given |= {"overlap": overlap, "start": format_time(grid.origin), "stack": stack}
    given |= {"taper": taper, "one_bit": one_bit, "whiten": whiten, "normalize": normalize}
    note = make_note("processing", call_text("correlate", **given), f"{len(numbers)} windows")
    attrs = with_notes(
        {"long_name": "cross-correlation", "notes": record.attrs.get("notes", ())}, note
    )
    dims = (pairing.dim or "pair", "time", "lag")
    if times is None:
        result = xr.DataArray(values[:, 0], dims=dims[::2], attrs=attrs)
    else:
        result = make_array(values, dims, times, attrs)
    lag = xr.Variable("lag", np.arange(-lags, lags + 1) / float(rate), {"units": "s"})
    result = labels.with_units(result, dims[0], units)
    return (result if pairing.dim else result[0]).assign_coords(pairing.coords | {"lag": lag})


def _grid(
    pairing: Pairing,
    timelines: list[Timeline],
    length: Duration | None,
    overlap: float,
    start: Instant | None,
) -> Grid:
    starts = np.array([timeline.starts[0] for timeline in timelines])[pairing.owners()]
    begins = np.maximum(starts[pairing.first], starts[pairing.second])
    origin = int(begins.max() if length is None else begins.min())
    origin, period = origin if start is None else parse_time(start), timelines[0].period
    if length is not None:
        size = frames.sample_count("length", length, pairing.arrays[0], timelines[0].rate, least=2)
        return Grid(origin, period, Framing.of(size, overlap))
    end = min(int(timeline.ends[-1]) for timeline in timelines)
    size = math.floor((end - origin) / period + Fraction(3, 2))
    if not 2 <= size <= LONGEST:
        cause = "no time" if size < 2 else f"{size:,} samples, too many for one window"
        raise SeisValueError(f"The channels share {cause}. Give length, the seconds in a window.")
    return Grid(origin, period, Framing(size, size))


def _band(whiten: Any, rate: Fraction, grid: Grid) -> tuple[float, float] | None:
    if whiten is None:
        return None
    if isinstance(whiten, str) or np.shape(whiten) != (2,):
        raise SeisValueError(f"whiten is a band, (low, high) in Hz, not {whiten!r}.")
    for corner in whiten:
        check_number("Each frequency of whiten (Hz)", corner, 1e-12, float(rate) / 2)
    low, high = (float(corner) / float(rate) for corner in whiten)
    if (high - low) * grid.framing.size < 1:
        raise SeisValueError(
            f"whiten must rise by at least {float(rate) / grid.framing.size:g} Hz, the resolution "
            f"of a window, and is {whiten!r}. Widen the band or lengthen the window."
        )
    return low, high


def _signs(pairing: Pairing) -> np.ndarray:
    """Give -1 for each pair in which one channel is reversed."""
    signs: list[float] = []
    for record, width in zip(pairing.arrays, pairing.widths(), strict=True):
        own = np.where(field(record, "gain").astype(float) < 0, -1, 1) * polarities(record)
        signs += np.broadcast_to(own.ravel(), width).tolist()
    return np.take(signs, pairing.first) * np.take(signs, pairing.second)


def _calibration(pairing: Pairing) -> tuple[np.ndarray, list[str]]:
    """Give what turns each pair's product into physical units, and those units."""
    divisors: list[float] = []
    units: list[str] = []
    for record, width in zip(pairing.arrays, pairing.widths(), strict=True):
        divisors += np.broadcast_to(signed_gains(record).ravel(), width).tolist()
        units += np.broadcast_to(field(record, "units").ravel(), width).tolist()
    pairs = list(zip(pairing.first.tolist(), pairing.second.tolist(), strict=True))
    factors = np.array([1 / (divisors[a] * divisors[b]) for a, b in pairs])
    return factors, [labels.product_unit(units[a], units[b]) for a, b in pairs]


def _shared(pairing: Pairing, numbers: list[Integers], grid: Grid) -> Integers:
    """Give the windows that some pair has, and warn of pairs that have none."""
    owners = pairing.owners()
    couples = set(zip(owners[pairing.first].tolist(), owners[pairing.second].tolist(), strict=True))
    every = np.unique(np.concatenate(numbers))
    has = [np.isin(every, own) for own in numbers]
    shared, lonely = np.zeros(len(every), bool), []
    for a, b in sorted(couples):
        shared |= (both := has[a] & has[b])
        if not both.any():
            lonely.append(" with ".join(pairing.arrays[n].label for n in (a, b)))
    if not shared.any():
        raise SeisValueError(
            f"No pair has a window of {float(grid.framing.size * grid.period / SECOND):g} s "
            f"without a gap, from {format_time(grid.origin)} on. Give a shorter length, or fill "
            "the gaps with .seis.ungap."
        )
    if lonely:
        warn(f"correlate gives NaN for pairs that share no whole window: {listed(lonely)}.")
    return every[shared]


def _stacks(
    numbers: Integers, stack: bool | Duration, grid: Grid, rate: Fraction
) -> tuple[Integers, Timeline | None]:
    """Give the stack that each window goes to, and the times of the stacks."""
    step = grid.framing.step / rate
    if isinstance(stack, bool | np.bool_) and stack:
        return np.zeros_like(numbers), None
    seconds = step if isinstance(stack, bool | np.bool_) else frames.seconds_of("stack", stack)
    if seconds < step:
        raise SeisValueError(
            f"stack is {float(seconds):g} s, but windows start {float(step):g} s apart. It is a "
            "number of seconds; False keeps each window."
        )
    ratio = step / seconds
    periods = (numbers.astype(object) * ratio.numerator // ratio.denominator).astype(np.int64)
    return periods, Timeline(1 / seconds, grid.origin, periods[-1] + 1).take(np.unique(periods))


def _source(record: Record, windows: tuple[Any, ...], shared: Integers) -> crossing.Windows:
    kept = np.isin(windows[0], shared)
    numbers, positions, late = (column[kept] for column in windows)
    return crossing.Windows(record.samples, shared.searchsorted(numbers), positions, late)
