"""Derivatives and integrals in time, as between displacement, velocity and acceleration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisxr.chunked.overlap import Step
from seisxr.chunked.plan import Plan
from seisxr.chunked.pointwise import scaled
from seisxr.chunked.scan import Scan, grid_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import by_instrument, distinct, field
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.station.units import conversion, differentiated_unit, output_unit
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.along import each_along
from seisxr.processing.operation import each_regular, finish, float_dtype
from seisxr.processing.polynomials import apply_polynomials

_BATCH = 1 << 16  # samples that are worked on together, and stay in the cache


def convert_seis(records: Sequence[Record], output: str = "velocity") -> list[Record]:
    """Differentiate or integrate each segment, to give another quantity.

    A derivative is the difference of neighbours, and an integral their running sum from the
    start of the segment. Both lie between the old samples, so each step moves the times by half
    a sample: earlier for a derivative, later for an integral. The first derivative of a
    segment, which has no sample before it, repeats the next. ``gain`` and ``resp`` still hold.

    Parameters
    ----------
    output : str, default "velocity"
        "displacement" (m), "velocity" (m/s), "acceleration" (m/s2), or a unit such as "nm/s".
        "m/m" turns strain rate into strain.

    Returns
    -------
    Same type as the input

    Examples
    --------
    >>> moved = sx.channel([2.0, 2.0, 4.0], fs=2, units="m/s").seis.convert_seis("displacement")
    >>> moved.values, moved.attrs["units"], str(moved.time.values[0])
    (array([1., 2., 4.]), 'm', '1970-01-01T00:00:00.250000000')
    """
    target = output_unit(output)
    note = step_note(call_text("convert_seis", output), f"converted to {target}")
    too_short: list[str] = []

    def treat(record: Record, timeline: Timeline) -> Record:
        record = apply_polynomials(record, "convert")
        conversions = {
            own: needed_conversion(record, own, target) for own in distinct(record, "units")
        }
        orders = {order for _, order in conversions.values()}
        if len(orders) > 1:
            raise SeisValueError(
                "The channels of this array measure different quantities, so they would end up on "
                "different times. Select those of one kind, or use remove_resp."
            )
        order = orders.pop()
        too_short.extend([record.label] * int((timeline.sizes <= order).sum()))

        def convert(part: Record, units: str) -> Plan:
            return _differentiated(part, order, conversions[units][0] * timeline.fs**order)

        starts = timeline.starts - round(order * timeline.period / 2)
        times = Timeline(timeline.rate, starts, timeline.sizes, timeline.phases) if order else None
        return finish(record, by_instrument(record, ("units",), convert), note, times, units=target)

    results = each_regular(records, "convert_seis", treat)
    _warn_of_short_segments(too_short)
    return results


def differentiate(records: Sequence[Record]) -> list[Record]:
    """Give the derivative of each segment in time, at the same times.

    It equals ``numpy.gradient``: central differences, and one-sided ones at the ends. These are
    6% too small at a tenth of the sampling rate; `remove_resp` differentiates exactly. NaN
    samples stay NaN and act as gaps.

    Returns
    -------
    Same type as the input
        With ``units`` per second, if they are known. ``gain`` and ``resp`` still hold.

    Examples
    --------
    >>> speed = sx.channel([0.0, 1, 4, 9], fs=1, units="m").seis.differentiate()
    >>> speed.values, speed.attrs["units"]
    (array([1., 2., 4., 5.]), 'm/s')
    """
    note = step_note(call_text("differentiate"), "differentiated")
    too_short: list[str] = []

    def treat(record: Record, timeline: Timeline) -> Record:
        record = apply_polynomials(record, "differentiate")
        too_short.extend([record.label] * int((timeline.sizes == 1).sum()))
        samples = record.stepped(Gradient(float_dtype(record), timeline.fs))
        return finish(record, samples, note, units=_units_after(record, 1))

    results = each_along(records, None, "differentiate", treat)
    _warn_of_short_segments(too_short)
    return results


def integrate(records: Sequence[Record]) -> list[Record]:
    """Give the integral of each segment in time, at the same times and starting from 0.

    It equals SciPy's ``cumulative_trapezoid``. An offset becomes a drift, so detrend or
    high-pass first. NaN samples stay NaN and act as gaps.

    Returns
    -------
    Same type as the input
        With ``units`` times seconds, if they are known. ``gain`` and ``resp`` still hold.

    Examples
    --------
    >>> moved = sx.channel([0.0, 2, 4, 6], fs=1, units="m/s").seis.integrate()
    >>> moved.values, moved.attrs["units"]
    (array([0., 1., 4., 9.]), 'm')
    """
    note = step_note(call_text("integrate"), "integrated")

    def treat(record: Record, timeline: Timeline) -> Record:
        record = apply_polynomials(record, "integrate")
        areas = record.with_samples(record.stepped(Trapezoids(np.dtype(float))))
        step = RunningSum(float_dtype(record), grid_of(areas.samples), 1 / timeline.fs)
        return finish(record, areas.stepped(step), note, units=_units_after(record, -1))

    return each_along(records, None, "integrate", treat)


def _units_after(record: Record, order: int) -> str | np.ndarray:
    units = [differentiated_unit(own or "", order) for own in field(record, "units")]
    return np.array(units) if "units" in record.coords else units[0]


def _warn_of_short_segments(labels: list[str]) -> None:
    if labels:
        warn(
            f"{len(labels)} segment(s) of {listed(labels)} are too short to differentiate, "
            "and become 0."
        )


def needed_conversion(record: Record, units: str, target: str) -> tuple[float, int]:
    """Give the factor and the derivatives from `units` to `target`, or say why there are none."""
    found = conversion(units, target) if units else None
    if found is None or abs(found[1]) > 3:
        cause = f"it measures {units}" if units else "its units are unknown"
        remedy = "Ask for a unit of the same kind" if units else "Call sx.attach_meta first"
        raise SeisValueError(
            f"Cannot give {record.label} in {target or 'physical units'}: {cause}. {remedy}, or "
            "leave this channel out."
        )
    return found


def _differentiated(record: Record, order: int, scale: float) -> Plan:
    """Take differences `order` times, or running sums if that is negative, and scale them."""
    dtype = float_dtype(record)
    if order == 0:
        return scaled(record.samples, scale, dtype)
    if order > 0:
        return record.stepped(Difference(dtype, order, scale))
    for _ in range(-order - 1):
        exact = RunningSum(np.dtype(float), grid_of(record.samples), 1.0)
        record = record.with_samples(record.stepped(exact))
    return record.stepped(RunningSum(dtype, grid_of(record.samples), scale))


@dataclass(frozen=True)
class Difference(Step):
    """Differences from earlier samples. The first of a segment have none, and repeat the next."""

    order: int
    scale: float

    @property
    def reach(self) -> int:
        return self.order

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        for src, n_src, skip, dst, size in pieces[
            ["src", "n_src", "skip", "dst", "n_dst"]
        ].tolist():
            with np.errstate(invalid="ignore"):
                steps = np.diff(block[src : src + n_src].astype(float), self.order, axis=0)
            repeated = min(self.order - skip, size)
            out[dst : dst + repeated] = self.scale * steps[0] if len(steps) else 0
            if size > repeated:
                out[dst + repeated : dst + size] = self.scale * steps[: size - repeated]


@dataclass(frozen=True)
class _OfNeighbours(Step):
    """Makes each sample from itself and its neighbours. NaN stays NaN, and acts as a gap."""

    @property
    def reach(self) -> int:
        return 1

    def combined(self, samples: np.ndarray) -> np.ndarray:
        """Give the result for float64 samples that have a row of NaN beyond each end."""
        raise NotImplementedError

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        step = max(_BATCH // block.shape[1], 16)
        table = pieces[["src", "n_src", "skip", "dst", "n_dst"]].tolist()
        for src, n_src, skip, dst, n_dst in table:
            for first in range(0, n_dst, step):
                count = min(step, n_dst - first)
                before = skip + first - 1
                given = block[src + max(before, 0) : src + min(before + count + 2, n_src)]
                samples = np.full_like(given, np.nan, float, shape=(count + 2, block.shape[1]))
                samples[int(before < 0) :][: len(given)] = given
                with np.errstate(invalid="ignore"):
                    result = self.combined(samples)
                result[~np.isfinite(samples[1:-1])] = np.nan
                out[dst + first : dst + first + count] = result


@dataclass(frozen=True)
class Gradient(_OfNeighbours):
    """Central differences, or one-sided ones where a neighbour is missing."""

    fs: float

    def combined(self, samples: np.ndarray) -> np.ndarray:
        result = (samples[2:] - samples[:-2]) * (self.fs / 2)
        rows, columns = np.nonzero(~np.isfinite(result))
        ahead = samples[rows + 2, columns] - samples[rows + 1, columns]
        behind = samples[rows + 1, columns] - samples[rows, columns]
        one_sided = np.select([np.isfinite(ahead), np.isfinite(behind)], [ahead, behind])
        result[rows, columns] = one_sided * self.fs
        return result


@dataclass(frozen=True)
class Trapezoids(_OfNeighbours):
    """The mean of each sample and the one before it, or 0 if that is missing."""

    def combined(self, samples: np.ndarray) -> np.ndarray:
        result = (samples[1:-1] + samples[:-2]) / 2
        result[~np.isfinite(result)] = 0
        return result


@dataclass(frozen=True)
class RunningSum(Scan):
    """The sum so far within each segment, times `scale`. NaN stays NaN, and acts as a gap."""

    scale: float

    def advance(self, samples: np.ndarray, state: np.ndarray, out: np.ndarray | None) -> None:
        from seisxr.kernels.running import accumulate

        sums = state.reshape(-1)
        out = np.empty((0, len(sums))) if out is None else out
        if samples.strides[0] >= samples.strides[1]:
            accumulate(samples, sums, self.scale, out)
            return
        for column in range(len(sums)):  # time is contiguous, so go along it
            one = slice(column, column + 1)
            accumulate(samples[:, one], sums[one], self.scale, out[:, one])
