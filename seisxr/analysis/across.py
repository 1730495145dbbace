"""What operations that combine the channels of an array share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from seisxr.chunked.joining import TASK
from seisxr.chunked.overlap import Step
from seisxr.chunked.pieces import Integers, Segments, finer
from seisxr.chunked.plan import Plan
from seisxr.chunked.pointwise import scaled
from seisxr.kernels.threads import run_all
from seisxr.model.errors import SeisValueError
from seisxr.model.fields import distinct, gains, with_fields
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.seisdata import settled
from seisxr.model.stacking import stack_channels
from seisxr.model.station.units import conversion, units2ucum
from seisxr.model.wording import listed
from seisxr.processing.operation import finish, float_dtype, refuse_lags
from seisxr.processing.polarity import upright

_BATCH = 1 << 17  # samples that are worked on together, and stay in the cache
_UNEVEN = 0.05  # of the spacing: how far a channel may lie from its place on an even line


def aligned(records: Sequence[Record], operation: str) -> Record:
    """Make one array of the channels of a collection."""
    channels = channels_of(records)
    if len(channels) < 2:
        raise SeisValueError(
            f"{operation} works across channels, and there is {'one' if channels else 'none'}. "
            "Give it a nodal array, or a collection of channels that share their times."
        )
    return stack_channels(channels)


def holds_arrays(records: Sequence[Record]) -> bool:
    """Tell nodal arrays from single channels."""
    return bool(records) and all(record.ndim > 1 for record in records)


def each_array(
    records: Sequence[Record], operation: str, treat: Callable[[Record], Record]
) -> list[Record]:
    """Treat each nodal array, or the channels of a collection as one array."""
    for record in records:
        refuse_lags(record, operation)
    records = [upright(record) for record in records]
    if holds_arrays(records):
        return [treat(record) for record in records]
    if any(record.ndim > 1 for record in records):
        raise SeisValueError(f"{operation} takes nodal arrays or single channels, not a mixture.")
    result = treat(aligned(records, operation))
    note = result.attrs["notes"][-1]
    gain = float(gains(result)[0])
    pairs = zip(records, channels_of(settled([result])), strict=True)
    return [finish(record, row.samples, note, gain=gain) for record, row in pairs]


def on_one_scale(record: Record, operation: str) -> tuple[Plan, float]:
    """Give samples that can be combined, all at the gain of the first channel, and that gain."""
    units = {units2ucum(own or "") for own in distinct(record, "units")}
    if len(units) > 1:
        raise SeisValueError(
            f"{operation} would mix channels in {listed(map(repr, sorted(units)))}. Select those "
            "of one kind, or give them the same units with .seis.convert_seis."
        )
    own = gains(record)
    if (own == (gain := float(own.flat[0]))).all():
        return record.samples, gain
    return scaled(record.samples, gain / own, float_dtype(record)), gain


def with_gain(record: Record, samples: Plan, gain: float, note: str) -> Record:
    """Wrap samples from `on_one_scale` like `record`."""
    result = finish(record, samples, note)
    return result if (gains(record) == gain).all() else with_fields(result, gain=gain)


def short_enough(source: Plan) -> Integers:
    """Give edges along time at which a chunk of all the channels is no larger than usual."""
    strips = len(source.column_edges) - 1
    if strips == 1:
        return source.edges
    longest = int(np.diff(source.edges).max())
    return finer(source.edges, max(longest // strips, TASK // source.width, 1))


@dataclass(frozen=True)
class Instants(Step):
    """Combines the channels at each instant, in ``kernel(samples, out)``."""

    kernel: Callable[[np.ndarray, np.ndarray], None]
    lost: int = 0  # how many fewer channels `out` has

    mixes_channels = True

    def width(self, given: int) -> int:
        return given - self.lost

    def edges(self, segments: Segments, source: Plan) -> Integers:
        return short_enough(source)

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        step = max(_BATCH // block.shape[1], 16)

        def work(first: int) -> None:
            with np.errstate(invalid="ignore"):
                self.kernel(block[first : first + step], out[first : first + step])

        run_all(work, range(0, len(block), step), block.size)


def spacing_of(record: Record, operation: str) -> float:
    """Give the metres from one channel to the next, which are negative if the distance falls."""
    if not record.is_nodal:
        raise SeisValueError(f"{operation} needs time and one more dimension, not {record.dims}.")
    distance = record.coords.get("distance")
    dim = record.channel_dim
    if distance is None or distance.dims != (dim,) or distance.dtype.kind not in "iuf":
        raise SeisValueError(
            f"{operation} needs the position of each channel along the line. Give it in metres, "
            f"with .assign_coords(distance=({dim!r}, metres))."
        )
    metre = conversion(units := distance.attrs.get("units") or "m", "m")
    if metre is None or metre[1]:
        raise SeisValueError(f"The distance of {record.label} is in {units}. Convert it to m.")
    if distance.size < 2:
        raise SeisValueError(f"{operation} works across channels, and there is {distance.size}.")
    metres = distance.values.astype(float) * metre[0]
    even, spacing = np.linspace(metres[0], metres[-1], len(metres), retstep=True)
    if not np.abs(metres - even).max() < _UNEVEN * abs(spacing):
        steps = np.diff(metres)
        raise SeisValueError(
            f"{operation} needs evenly spaced channels, and these are from {steps.min():g} to "
            f"{steps.max():g} m apart. Select an even stretch, in order of distance; set bad "
            "channels to NaN instead of dropping them."
        )
    return float(spacing)
