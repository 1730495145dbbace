"""Converting between displacement, velocity and acceleration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisxr.chunked.overlap import Step
from seisxr.chunked.plan import Plan
from seisxr.chunked.pointwise import scaled
from seisxr.chunked.scan import Scan, grid_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import by_instrument, distinct
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.station.units import conversion, output_unit
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import each_regular, finish, float_dtype
from seisxr.processing.polynomials import apply_polynomials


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
    if too_short:
        warn(
            f"{len(too_short)} segment(s) of {listed(too_short)} are too short to differentiate, "
            "and become 0."
        )
    return results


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
