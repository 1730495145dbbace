"""Windowed cross-correlation, with whitening and stacking."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import xarray as xr

from seisxr.analysis import framing as frames
from seisxr.analysis import labels
from seisxr.analysis.conditioning import Recipe
from seisxr.analysis.crossing import Crossing
from seisxr.analysis.framing import Framing
from seisxr.analysis.pairing import Grid, Key, Pairing, checked_timelines, pair_up, require_places
from seisxr.analysis.sensors import Sensor, Turning, component_codes, find_sensors
from seisxr.chunked.pieces import Integers
from seisxr.chunked.samples import Samples
from seisxr.chunked.whole import LONGEST
from seisxr.model.channel import Attrs, make_array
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

Stack: TypeAlias = bool | Duration | Literal["day"]

_DAY = 86_400  # seconds
_COMPARED = 1 << 24  # bytes of flags, one bit a window, that are compared at once


class NoWindowError(SeisValueError):
    """No pair has a whole window."""


def correlate(
    records: Sequence[Record],
    reference: Key | xr.DataArray | None = None,
    *,
    max_lag: Duration,
    pairs: Sequence[tuple[Key, Key]] | None = None,
    length: Duration | None = None,
    overlap: float = 0.0,
    start: Instant | None = None,
    stack: Stack = True,
    max_distance: float | None = None,
    components: str | Sequence[str] | None = None,
    reject: float | None = None,
    one_bit: bool = False,
    running_mean: Duration | None = None,
    taper: float = 0.05,
    whiten: tuple[float, float] | None = None,
    smooth: float | None = None,
    coherence: bool = False,
    normalize: bool = True,
) -> xr.DataArray:
    """Cross-correlate channels window by window, and average over the windows.

    The result is the sum of ``source(t) * receiver(t + lag)``: a wave that reaches the receiver
    later than the source lies at a positive lag. Each window loses its mean; then come the steps
    from `reject` to `normalize`, in their order here. A pair skips a window in which either has a
    gap or NaN. Channels are matched by their times, to a fraction of a sample. A polarity that
    the gain or the response reverses is put right.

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
    stack : bool, float, timedelta or "day", default True
        True averages all windows, and False keeps each. A duration averages those that start
        within each period of that many seconds. "day" gives calendar days in UTC: windows start
        anew at each midnight, and none crosses one.
    max_distance : float, optional
        Leave out the pairs that are more than so many kilometres apart.
    components : "ZRT", "ZNE" or list of str, optional
        Pair sensors of three channels, with ids such as ``"XX.A..HH?"``, and give all nine
        components, or those listed, such as ``["ZZ", "TT"]``. The source's letter comes first.
        At both ends R points from the source to the receiver, and T is 90° clockwise from it.
        The steps below then scale a sensor's three channels together.
    reject : float, optional
        Skip a window whose peak is over this many times its quiet level: the lower quartile of
        the RMS of its 16 parts. Noise stays under 6, so 10 removes earthquakes and glitches.
    one_bit : bool, default False
        Keep only the sign of each sample.
    running_mean : float or timedelta, optional
        Divide each sample by the mean absolute value over so many seconds around it.
    taper : float, default 0.05
        The share of a window that a cosine tapers, at each end.
    whiten : (float, float), optional
        Make the amplitude spectrum 1 between these frequencies in Hz. It falls to 0 over a
        quarter of an octave outside them.
    smooth : float, optional
        Make `whiten` and `coherence` divide by the amplitude averaged over this many Hz.
    coherence : bool, default False
        Give the cross-coherence: divide each spectrum by its amplitude plus 0.1% of the mean
        amplitude, at all frequencies or within `whiten`.
    normalize : bool, default True
        Give correlation coefficients. A constant window has none, and is skipped. With False the
        result is the mean product, divided by the gains, in the product of the units.

    Returns
    -------
    xarray.DataArray
        On (``pair``, ``component``, ``time``, ``lag``), of which ``component`` needs `components`,
        and ``time``, the start of each stack, is absent if `stack` is True. With a `reference`,
        ``channel`` stands for ``pair``. ``lag`` is in seconds. The coordinate ``windows`` counts
        what was averaged; where it is 0, the result is NaN. Channels with positions give
        ``distance`` (km), ``azimuth`` and ``back_azimuth``. An array with ``distance`` gives
        ``offset``, from source to receiver.

    See Also
    --------
    dvv : Changes of velocity, from stacks in time.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=6000)
    >>> near = sx.channel(x, id="XX.A..HHZ", fs=100)
    >>> far = sx.channel(x, id="XX.B..HHZ", fs=100, start=0.25)
    >>> found = sx.SeisData([near, far]).seis.correlate(max_lag=1, length=10, whiten=(1, 20))
    >>> found.dims, found.idxmax("lag").values
    (('pair', 'lag'), array([0.25]))
    """
    codes = () if components is None else component_codes(components)
    sensors: list[Sensor] = []
    if codes:
        if isinstance(reference, xr.DataArray):
            raise SeisValueError("With components, name the reference by an id, as 'XX.A..HH?'.")
        sensors, records = find_sensors(records)
    pairing = pair_up(records, reference, pairs, max_distance)
    timelines = checked_timelines(pairing.arrays)
    record = pairing.arrays[0]
    rate = timelines[0].rate
    grid = _grid(pairing, timelines, length, overlap, start)
    if isinstance(stack, str):
        grid = _by_day(grid, stack, length, start)
    channels = pairing.arrays
    if codes:
        sensors = [sensors[cast(int, agent.origin)] for agent in pairing.arrays]
        channels = [channel for sensor in sensors for channel in sensor.channels]
    check_number("taper (a share of the window)", taper, 0, 0.5)
    if reject is not None:
        check_number("reject (the peak over the quiet level)", reject, 1.5)
    recipe = Recipe(
        framing=grid.framing,
        lags=_lags(max_lag, record, rate, grid),
        reject=reject,
        one_bit=bool(one_bit),
        running=_running(running_mean, one_bit, record, rate, grid),
        taper=float(taper),
        band=_band(whiten, rate, grid),
        smooth=_smoothing(smooth, whiten is not None or coherence, rate),
        coherence=bool(coherence),
        normalize=bool(normalize),
        components=3 if codes else 1,
        dtype=np.result_type(*{float_dtype(channel) for channel in channels}),
    )
    factors, units = _calibration(pairing) if recipe.keeps_units else (_signs(pairing), "1")
    factors = factors / (1 if normalize else grid.framing.size)
    turning = Turning(factors, codes, _radials(pairing, codes))

    if codes:
        windows = [sensor.windows(grid) for sensor in sensors]
    else:
        windows = [grid.windows_in(array) for array in pairing.arrays]
    numbers = _shared(pairing, [own.rows for own in windows], grid)
    periods, times = _stacks(numbers, stack, grid, rate)
    edges = np.r_[np.flatnonzero(np.diff(periods, prepend=-1)), len(numbers)]
    sources = [own.among(numbers) for own in windows]
    couples = np.array([pairing.first, pairing.second])
    means = Crossing(sources, couples, edges, turning, recipe).means()

    given: dict[str, object] = {
        "max_lag": float(recipe.lags / rate),
        "length": float(grid.framing.size / rate),
    }
    given |= {"overlap": overlap, "start": format_time(grid.origin), "stack": stack}
    given |= {"taper": taper, "one_bit": one_bit, "whiten": whiten, "normalize": normalize}
    others: dict[str, object] = {"max_distance": max_distance, "components": components}
    others |= {"reject": reject}
    others |= {"running_mean": running_mean, "smooth": smooth, "coherence": coherence or None}
    given |= {key: value for key, value in others.items() if value is not None}
    note = make_note("processing", call_text("correlate", **given), f"{len(numbers)} windows")
    attrs = with_notes(
        {"long_name": "cross-correlation", "notes": record.attrs.get("notes", ())}, note
    )
    result = _labelled(means, pairing.dim or "pair", codes, times, attrs)
    lag = np.arange(-recipe.lags, recipe.lags + 1) / float(rate)
    coords = pairing.coords | {"lag": xr.Variable("lag", lag, {"units": "s"})}
    result = labels.with_units(result, result.dims[0], units)
    return (result if pairing.dim else result[0]).assign_coords(coords)


def _labelled(
    means: Samples, dim: str, codes: tuple[str, ...], times: Timeline | None, attrs: Attrs
) -> xr.DataArray:
    """Make an array of what `Crossing` gives, without the dimensions that were not asked for."""
    every = slice(None)
    component = every if codes else 0
    time = 0 if times is None else every
    stacks = () if times is None else ("time",)
    dims = (dim, *(("component",) if codes else ()), *stacks, "lag")
    values = means[:, component, time, :-1]
    if times is None:
        result = xr.DataArray(values, dims=dims, attrs=attrs)
    else:
        result = make_array(values, dims, times, attrs)
    result = result.assign_coords(windows=((dim, *stacks), means[:, 0, time, -1].astype(np.int32)))
    return result.assign_coords(component=list(codes)) if codes else result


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
    origin = origin if start is None else parse_time(start)
    period = timelines[0].period
    if length is not None:
        size = frames.sample_count("length", length, pairing.arrays[0], timelines[0].rate, least=2)
        return Grid(origin, period, Framing.of(size, overlap))
    end = min(int(timeline.ends[-1]) for timeline in timelines)
    size = math.floor((end - origin) / period + Fraction(3, 2))
    if not 2 <= size <= LONGEST:
        cause = "no time" if size < 2 else f"{size:,} samples, too many for one window"
        raise SeisValueError(f"The channels share {cause}. Give length, the seconds in a window.")
    return Grid(origin, period, Framing(size, size))


def _by_day(grid: Grid, stack: str, length: Duration | None, start: Instant | None) -> Grid:
    """Make windows start anew at each midnight, so that no day depends on another."""
    if stack != "day":
        raise SeisValueError(f"stack is True, False, a number of seconds or 'day', not {stack!r}.")
    cycle = _DAY * SECOND / grid.period
    if cycle.denominator != 1:
        raise SeisValueError(
            f"A day is no whole number of samples at {float(SECOND / grid.period):.10g} Hz. Call "
            ".seis.resample first, or give stack=86400."
        )
    if length is None or grid.framing.size > cycle:
        raise SeisValueError("stack='day' needs length, the seconds in a window: at most 86400.")
    midnight = grid.origin - grid.origin % (_DAY * SECOND)
    if start is not None and midnight != grid.origin:
        raise SeisValueError(f"With stack='day', start must be a midnight, not {start!r}.")
    return grid._replace(origin=midnight, cycle=int(cycle))


def _lags(max_lag: Duration, record: Record, rate: Fraction, grid: Grid) -> int:
    lags = 0 if max_lag == 0 else frames.sample_count("max_lag", max_lag, record, rate)
    if lags >= grid.framing.size:
        raise SeisValueError(
            f"max_lag ({float(lags / rate):g} s) must be shorter than a window "
            f"({float(grid.framing.size / rate):g} s)."
        )
    return lags


def _running(
    duration: Duration | None, one_bit: bool, record: Record, rate: Fraction, grid: Grid
) -> int:
    if duration is None:
        return 0
    if one_bit:
        raise SeisValueError("Give either one_bit or running_mean, not both.")
    if isinstance(duration, bool):
        raise SeisValueError("running_mean is a number of seconds: half the longest period, say.")
    count = frames.sample_count("running_mean", duration, record, rate, least=2)
    if count >= grid.framing.size:
        raise SeisValueError("running_mean must be shorter than a window.")
    return count // 2


def _smoothing(smooth: float | None, has_use: bool, rate: Fraction) -> float:
    if smooth is None:
        return 0.0
    if not has_use:
        raise SeisValueError("smooth needs whiten or coherence.")
    check_number("smooth (Hz)", smooth, 0, float(rate) / 2)
    return float(smooth) / float(rate)


def _radials(pairing: Pairing, codes: tuple[str, ...]) -> np.ndarray | None:
    """Give the direction of travel at both ends of each pair, if a component needs it."""
    if pairing.paths is None or not set("".join(codes)) & set("RT"):
        return None
    require_places(pairing, pairing.paths.azimuth, "Rotation to R and T")
    return np.stack([pairing.paths.azimuth, pairing.paths.back_azimuth + 180], axis=1)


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
    factors = 1 / (np.take(divisors, pairing.first) * np.take(divisors, pairing.second))
    product_unit = functools.cache(labels.product_unit)
    pairs = zip(pairing.first.tolist(), pairing.second.tolist(), strict=True)
    return factors, [product_unit(units[a], units[b]) for a, b in pairs]


def _shared(pairing: Pairing, numbers: list[Integers], grid: Grid) -> Integers:
    """Give the windows that some pair has, and warn of pairs that have none."""
    owners = pairing.owners()
    keys = np.unique(owners[pairing.first] * len(numbers) + owners[pairing.second])
    first, second = np.divmod(keys, len(numbers))
    every = np.unique(np.concatenate(numbers))
    has = np.array([np.packbits(np.isin(every, own)) for own in numbers])
    flags = np.zeros(has.shape[1], np.uint8)
    is_lonely = np.zeros(len(keys), bool)
    size = max(_COMPARED // (len(flags) + 1), 1)
    for low in range(0, len(keys), size):
        part = slice(low, low + size)
        both = has[first[part]] & has[second[part]]
        flags |= np.bitwise_or.reduce(both)
        is_lonely[part] = ~both.any(axis=1)
    shared = np.unpackbits(flags, count=len(every)).astype(bool)
    names = [array.label for array in pairing.arrays]
    couples = zip(first[is_lonely], second[is_lonely], strict=True)
    lonely = [f"{names[a]} with {names[b]}" for a, b in couples]
    if not shared.any():
        raise NoWindowError(
            f"No pair has a window of {float(grid.framing.size * grid.period / SECOND):g} s "
            f"without a gap, from {format_time(grid.origin)} on. Give a shorter length, or fill "
            "the gaps with .seis.ungap."
        )
    if lonely:
        warn(f"correlate gives NaN for pairs that share no whole window: {listed(lonely)}.")
    return every[shared]


def _stacks(
    numbers: Integers, stack: Stack, grid: Grid, rate: Fraction
) -> tuple[Integers, Timeline | None]:
    """Give the stack that each window goes to, and the times of the stacks."""
    if isinstance(stack, str):
        days = numbers // grid.in_cycle
        return days, Timeline(Fraction(1, _DAY), grid.origin, days[-1] + 1).take(np.unique(days))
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
