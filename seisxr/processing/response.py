"""Removing an instrument's response, or exchanging it for another."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from collections.abc import Sequence
from typing import Literal

import numpy as np

from seisxr.chunked.plan import Plan
from seisxr.chunked.pointwise import scaled
from seisxr.chunked.whole import transformed
from seisxr.model.channel import rate_of
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.fields import by_instrument, distinct, gains
from seisxr.model.notes import call_text, step_note
from seisxr.model.once import Once
from seisxr.model.record import Record
from seisxr.model.station import transfer
from seisxr.model.station.responses import PZResp, Response
from seisxr.model.station.units import conversion, output_unit
from seisxr.model.time.timeline import Timeline
from seisxr.processing.curves import Corners, filter_by
from seisxr.processing.instruments import check_response, fctoresp, warn_of_no_response
from seisxr.processing.motion import needed_conversion
from seisxr.processing.operation import each_regular, finish, float_dtype
from seisxr.processing.polarity import upright
from seisxr.processing.polynomials import apply_polynomials
from seisxr.processing.trend import Detrend, Fit

_WELL = 1 / 3  # of its peak: where a sensor's response is higher, it records well


def remove_resp(
    records: Sequence[Record],
    output: str | None = None,
    *,
    water_level: float | None = 60.0,
    pre_filter: Sequence[float] | None = None,
) -> list[Record]:
    """Remove the whole response and the gain from each segment, which gives physical units.

    Afterwards ``gain`` is 1 and ``resp`` is flat, so a second call changes nothing. Segments
    are padded with their mean but not tapered: call `detrend` and `taper` first.

    Parameters
    ----------
    output : str, optional
        "displacement" (m), "velocity" (m/s), "acceleration" (m/s2), or a unit such as "nm/s"
        or "hPa". By default, the channel's own ``units``.
    water_level : float or None, default 60
        Where the response to `output` is more than this many dB below its peak, it is raised to
        that level before dividing, and keeps its phase. None divides by it as it is. A warning
        tells if the level weakens a band that the sensor records well.
    pre_filter : four floats, optional
        Corners in Hz of a cosine taper on the spectrum: 0 below the first, 1 from the second to
        the third, 0 above the fourth.

    Returns
    -------
    Same type as the input
        With ``units`` set to the output's.

    Examples
    --------
    >>> wave = 3000 * np.sin(2 * np.pi * np.arange(6000) / 100)  # 1 Hz, the geophone's corner
    >>> da = sx.channel(wave, fs=100, gain=1e9, units="m/s", resp=sx.fctoresp(1))
    >>> ground = da.seis.taper().seis.remove_resp("um/s", pre_filter=(0.1, 0.2, 30, 40))
    >>> round(float(ground[2000:4000].max()), 2), ground.attrs["units"]
    (3.0, 'um/s')
    """
    target = None if output is None else output_unit(output)
    level = _checked_level(water_level)
    corners = _checked_corners(pre_filter)
    call = call_text("remove_resp", output, water_level=water_level, pre_filter=corners)
    note = step_note(call, "removed the response and the gain")
    fields = {"gain": 1.0, "resp": PZResp()} | ({"units": target} if target else {})
    once = Once()

    def remove(part: Record, resp: Response | None, units: str) -> Plan:
        factor, order = needed_conversion(part, units, target or units)
        if resp is None:
            warn_of_no_response(part, once)
        # A flat response has nothing to stabilise, and a level would only spoil its integral.
        own_level = None if transfer.is_flat(resp) else level
        correction = _Correction(resp, None, float(rate_of(part.times)), order, own_level, corners)
        return _corrected(part, correction, factor / gains(part), once)

    def treat(record: Record, timeline: Timeline) -> Record:
        record = upright(apply_polynomials(record, "remove the response of"))
        return finish(
            record, by_instrument(record, ("resp", "units"), remove), note, None, **fields
        )

    return each_regular(records, "remove_resp", treat)


def translate_resp(
    records: Sequence[Record],
    resp: Response,
    *,
    water_level: float | None = 60.0,
    pre_filter: Sequence[float] | None = None,
) -> list[Record]:
    """Give what another instrument would have recorded, with the same ``gain`` and ``units``.

    Each segment is continued smoothly beyond its ends, so a drift does not ring there. If the
    translation amplifies long periods, it is padded with its mean: detrend and taper first.

    Parameters
    ----------
    resp : PZResp, MultiStageResp or another response
        The new response, to the channel's ``units``. It replaces every stage of the old one.
    water_level, pre_filter
        As for `remove_resp`. The water level applies to the old response.

    Returns
    -------
    Same type as the input

    Examples
    --------
    >>> da = sx.channel(np.zeros(500), fs=100, resp=sx.fctoresp(4.5))
    >>> round(sx.resptofc(da.seis.translate_resp(sx.fctoresp(1)).attrs["resp"]), 6)
    1.0
    """
    if not isinstance(resp, Response):
        raise SeisTypeError(f"resp must be a response such as sx.PZResp, not {resp!r}.")
    level = _checked_level(water_level)
    corners = _checked_corners(pre_filter)
    call = call_text("translate_resp", resp, water_level=water_level, pre_filter=corners)
    note = step_note(call, "exchanged the response")
    once = Once()

    def translate(part: Record, old: Response | None) -> Plan:
        if old is None:
            raise SeisValueError(
                f"Cannot translate the response of {part.label}: it has none. Call sx.attach_meta "
                "first, or set resp to sx.PZResp() if it is flat."
            )
        before, after = (None, None) if old == resp else (old, resp)
        correction = _Correction(before, after, float(rate_of(part.times)), 0, level, corners)
        return _corrected(part, correction, np.ones(1), once)

    def treat(record: Record, timeline: Timeline) -> Record:
        return finish(record, by_instrument(record, ("resp",), translate), note, resp=resp)

    return each_regular(records, "translate_resp", treat)


def simulate(
    records: Sequence[Record],
    instrument: Literal["wood-anderson"] = "wood-anderson",
    *,
    water_level: float | None = 60.0,
    pre_filter: Sequence[float] | None = None,
) -> list[Record]:
    """Give the trace that a standard seismograph would have drawn, in metres.

    It takes counts with their metadata, or displacement, velocity or acceleration. Call
    `detrend` and `taper` first, as for `remove_resp`.

    Parameters
    ----------
    instrument : "wood-anderson"
        The instrument of local magnitudes, with IASPEI's constants: a period of 0.8 s, a damping
        of 0.7 and a magnification of 2080.
    water_level, pre_filter
        As for `remove_resp`. The level applies to the quantity to which the sensor is flat.

    Returns
    -------
    Same type as the input
        With a ``gain`` of 1, ``units`` "m", and as ``resp`` the instrument's response to
        displacement, magnification included.

    Examples
    --------
    >>> micrometre = 1e-6 * np.sin(2 * np.pi * 10 * np.arange(6000) / 200)  # at 10 Hz
    >>> ground = sx.channel(micrometre, fs=200, units="m", resp=sx.PZResp())
    >>> round(float(ground.seis.simulate("wood-anderson")[2000:4000].std()) * 2**0.5, 5)
    0.00208
    """
    if str(instrument).lower() != "wood-anderson":
        raise SeisValueError(
            f"simulate knows 'wood-anderson', not {instrument!r}. For another instrument, pass its "
            "response to translate_resp."
        )
    level = _checked_level(water_level)
    corners = _checked_corners(pre_filter)
    call = call_text("simulate", instrument, water_level=water_level, pre_filter=corners)
    note = step_note(call, "simulated a Wood-Anderson seismograph")
    fields = {"gain": 1.0, "units": "m", "resp": _wood_anderson(0)}
    once = Once()

    def draw(part: Record, resp: Response | None, units: str) -> Plan:
        factor, order = needed_conversion(part, units, "m")
        fs = float(rate_of(part.times))
        if resp == fields["resp"] and not (order or corners):
            return scaled(part.samples, factor / gains(part), float_dtype(part))
        if resp is None and (gains(part) != 1).any():
            warn_of_no_response(part, once)
        resp = resp or PZResp()
        check_response(part, resp, fs, np.empty(0), once)
        tilt = 0 if order else _tilt(resp, fs)
        new = _wood_anderson(tilt - order)
        if not new.z:  # it would pass the offset of an accelerometer
            means = Fit(0, fs, per_segment=True)
            part = part.with_samples(part.stepped(Detrend(float_dtype(part), means)))
        own_level = None if transfer.is_flat(resp) else level
        correction = _Correction(resp, new, fs, tilt, own_level, corners)
        return _corrected(part, correction, factor / gains(part), once)

    def treat(record: Record, timeline: Timeline) -> Record:
        record = upright(apply_polynomials(record, "simulate an instrument from"))
        return finish(record, by_instrument(record, ("resp", "units"), draw), note, None, **fields)

    return each_regular(records, "simulate", treat)


@functools.cache
def _wood_anderson(derivatives: int) -> PZResp:
    """Give its response to displacement, or to so many derivatives of that."""
    poles = (*fctoresp(1 / 0.8, 0.7).p, *(0,) * (derivatives - 2))
    return PZResp(2080.0, 20.0, poles, (0,) * (2 - derivatives))


@dataclasses.dataclass(frozen=True)
class _Correction:
    """The curve by which a spectrum is multiplied, and the corners of its taper."""

    old: Response | None
    new: Response | None
    fs: float
    derivatives: int
    water_level: float | None  # dB
    corners: Corners | None

    def __call__(self, freqs: np.ndarray) -> np.ndarray:
        old = self.recorded(freqs)
        with np.errstate(all="ignore"):
            amplitude = np.abs(old)
            values = old.conj() / amplitude / np.maximum(amplitude, _floor(self))
            if self.new is not None:
                values *= transfer.shape(self.new, freqs, self.fs)
        values[~np.isfinite(values)] = 0  # what the instrument did not record is lost
        return values

    def recorded(self, freqs: np.ndarray) -> np.ndarray:
        """Give the old response to the quantity that is wanted."""
        values = transfer.shape(self.old, freqs, self.fs)
        with np.errstate(all="ignore"):
            return values / (2j * np.pi * freqs) ** self.derivatives if self.derivatives else values


def _frequencies(fs: float) -> np.ndarray:
    return fs / 2 * np.union1d(np.geomspace(1e-6, 1, 2048), np.linspace(0, 1, 1025)[1:])


@functools.lru_cache(maxsize=256)
def _is_continued(correction: _Correction, is_length: bool) -> bool:
    """Tell whether padding may carry on from the ends: not if its long periods would grow."""
    if correction.old is None or correction.new is None:
        return False
    freqs = _frequencies(correction.fs)
    factors = np.abs(correction(freqs))
    is_good = _records_well(correction.old, freqs, correction.fs, is_length)
    return bool(factors[: is_good.argmax()].max(initial=0) <= 1.2 * factors[is_good].max(initial=0))


@functools.lru_cache(maxsize=256)
def _floor(correction: _Correction) -> float:
    """Find the water level on fixed frequencies, so that it is the same for every segment."""
    if correction.water_level is None:
        return 0.0
    amplitudes = np.abs(correction.recorded(_frequencies(correction.fs)))
    peak = amplitudes[np.isfinite(amplitudes)].max(initial=0)
    return float(peak) * 10 ** (-correction.water_level / 20)


def _corrected(record: Record, correction: _Correction, scale: np.ndarray, once: Once) -> Plan:
    old = correction.old
    new = correction.new
    fs = correction.fs
    corners = correction.corners
    dtype = float_dtype(record)
    segments = record.segments
    if transfer.is_flat(old) and transfer.is_flat(new) and not (correction.derivatives or corners):
        return scaled(record.samples, scale, dtype)
    if corners and corners[1] >= fs / 2:
        raise SeisValueError(
            f"pre_filter passes nothing below {corners[1]:g} Hz in full, but the Nyquist frequency "
            f"of {record.label} is {fs / 2:g} Hz. Lower the corners, or leave this channel out."
        )
    band = np.clip([corners[1], corners[2]] if corners else [fs / 1000, 0.4 * fs], 0, fs / 2)
    for resp in (old, new):
        check_response(record, resp, fs, band, once)
    is_length = any(_is_length(units) for units in distinct(record, "units"))
    if correction.water_level is not None:
        _warn_of_drowning(record, _drowned(correction, is_length), fs / segments.sizes.max(), once)
    shared = float(scale.flat[0])
    transform = functools.partial(
        _transform, correction, _is_continued(correction, is_length), shared
    )
    samples = transformed(transform, record.samples, segments, dtype)
    return samples if (scale == shared).all() else scaled(samples, scale / shared, dtype)


def _transform(
    correction: _Correction,
    is_continued: bool,
    scale: float,
    samples: np.ndarray,
    means: np.ndarray,
) -> np.ndarray:
    result = filter_by(correction, correction.corners, correction.fs, samples, means, is_continued)
    return np.multiply(result, scale, out=result)


def _warn_of_drowning(record: Record, drowned: np.ndarray, lowest: float, once: Once) -> None:
    """Another quantity tilts the response, which can put a well recorded band under water."""
    lost = drowned[drowned >= lowest]  # the data hold no longer period than their length
    if len(lost):
        once.warn(
            "water level",
            f"The water level weakens {record.label} between {lost[0]:.2g} and {lost[-1]:.2g} Hz, "
            "which its sensor records well. Pass water_level=None and a pre_filter. Other "
            "channels may be weakened too.",
        )


def _is_length(units: str) -> bool:
    found = conversion(units, "m") if units else None
    return found is not None and found[1] == 0


@functools.lru_cache(maxsize=256)
def _drowned(correction: _Correction, is_length: bool) -> np.ndarray:
    """Give the frequencies that are wanted and well recorded, but lose over 5% to the level."""
    freqs = _frequencies(correction.fs)
    is_lost = np.abs(correction.recorded(freqs)) < 0.95 * _floor(correction)
    if correction.corners:
        is_lost &= (freqs >= correction.corners[1]) & (freqs <= correction.corners[2])
        if correction.derivatives and not is_length:
            # The band was asked for, so it is enough that only the tilt sinks it.
            own = dataclasses.replace(correction, derivatives=0)
            return freqs[is_lost & (np.abs(own.recorded(freqs)) > _floor(own))]
    for resp in (correction.old, correction.new):
        if resp is not None and is_lost.any():
            is_lost &= _records_well(resp, freqs, correction.fs, is_length)
    return freqs[is_lost]


def _records_well(resp: Response, freqs: np.ndarray, fs: float, is_length: bool) -> np.ndarray:
    amplitudes = np.abs(transfer.shape(resp, freqs, fs))
    if is_length:
        amplitudes /= freqs ** _tilt(resp, fs)
    return amplitudes >= _WELL * amplitudes[np.isfinite(amplitudes)].max(initial=0)


def _tilt(resp: Response, fs: float) -> int:
    """Count the derivatives to which a response is flat: pole-zero files state all per metre."""
    below, above = np.abs(transfer.shape(resp, [fs / 16, fs / 8], fs))
    return int(above > 1.4 * below) + int(above > 2.8 * below)


def _checked_level(level: float | None) -> float | None:
    if level is not None and not (isinstance(level, numbers.Real) and 1 <= float(level) <= 600):
        raise SeisValueError(
            f"water_level is in dB below the peak, from 1 to 600, or None; not {level!r}. "
            "A ratio of 0.001 is 60 dB."
        )
    return None if level is None else float(level)


def _checked_corners(corners: Sequence[float] | None) -> Corners | None:
    if corners is None:
        return None
    try:
        a, b, c, d = map(float, corners)
    except (TypeError, ValueError):
        a = b = c = d = math.nan
    if not 0 <= a < b <= c < d < math.inf:
        raise SeisValueError(f"pre_filter is four rising frequencies in Hz, not {corners!r}.")
    return a, b, c, d
