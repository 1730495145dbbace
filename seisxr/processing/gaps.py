"""Filling gaps and NaN."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from seisxr.chunked.overlap import Step, stepped
from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.placing import Filler, placed
from seisxr.chunked.pointwise import scaled
from seisxr.chunked.reduce import Mean, Summary
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fills import Fill, checked_fill
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing import taper as tapers
from seisxr.processing.operation import each_filled, each_regular, finish, float_dtype

# A bad clock can put two records years apart. Filling may always add as much as there is data,
# and beyond that this many samples: in memory 4 GB of float32; lazily, 300 years at 100 Hz.
_MEMORY_FILL = 10**9
_LAZY_FILL = 10**12
_FILL_A_SAMPLE = 10**5
_CHANNEL_FILL = 10**8


def ungap(
    records: Sequence[Record], fill: Fill | Literal["interpolate"] = "mean", *, taper: bool = False
) -> list[Record]:
    """Fill the gaps, so that each channel is one segment.

    Each segment moves to the nearest sample of the earliest one's grid, by half a sample at
    most. Where segments overlap the later one wins, with a warning; `merge` first to avoid it.

    Parameters
    ----------
    fill : {"mean", "nan", "interpolate"} or float, default "mean"
        The channel's mean, NaN, a straight line between the samples on either side, or this value.
    taper : bool, default False
        Taper the segments first, as `taper` does by default.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> da = sx.channel([1, 2, 9, 9, 3], fs=1).isel(time=[0, 1, 4])
    >>> da.seis.ungap().values
    array([1., 2., 2., 2., 3.], dtype=float32)
    """
    filler = checked_fill(fill, ("mean", "nan", "interpolate"))
    call = call_text("ungap", fill=fill, taper=taper)
    hidden: dict[str, int] = {}

    def treat(record: Record, timeline: Timeline) -> Record:
        order = np.argsort(timeline.starts, kind="stable")
        dst = _grid_positions(timeline, order)
        runs = Ranges(timeline.bounds[order], timeline.bounds[order + 1])
        covered = np.maximum.accumulate(dst + runs.sizes)
        size = int(covered[-1])
        filled = int(np.maximum(dst[1:] - covered[:-1], 0).sum())
        remedy = "Look at .seis.gaps for a bad clock, and select a time window."
        check_fill_size(record, timeline, filled, remedy)
        if timeline.size + filled > size:
            hidden[record.label] = timeline.size + filled - size
        own_fill = filler if filled else None
        samples = placed(record.samples, runs, dst, size, float_dtype(record), fill=own_fill)
        note = step_note(call, f"filled {filled} samples")
        return finish(record, samples, note, timeline.runs(order[:1], 0, size))

    if taper:
        regular = [record for record in records if record.timeline is not None]
        tapered = iter(tapers.taper(regular))
        records = [record if record.timeline is None else next(tapered) for record in records]
    results = each_regular(records, "ungap", treat)
    if hidden:
        warn(
            f"ungap overwrote {sum(hidden.values())} samples of {listed(hidden)} with those of a "
            "later, overlapping segment. Call merge first to resolve overlaps."
        )
    return results


def nanfill(records: Sequence[Record], fill: Literal["mean"] | float = "mean") -> list[Record]:
    """Replace NaN samples, in regular and irregular channels. Gaps stay: see `ungap`.

    Parameters
    ----------
    fill : "mean" or float, default "mean"
        The mean of the channel's finite samples, which is 0 if it has none, or this value.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([1.0, np.nan, 5.0], fs=1).seis.nanfill().values
    array([1., 3., 5.])
    """
    filler = checked_fill(fill, words=("mean",))
    note = step_note(call_text("nanfill", fill=fill), "replaced NaN")

    def treat(record: Record) -> Record:
        dtype = float_dtype(record)
        if record.dtype.kind != "f":
            return finish(record, scaled(record.samples, 1.0, dtype), note)
        return finish(record, stepped(Nanfill(dtype, filler), record.samples), note)

    return each_filled(records, "nanfill", treat)


@dataclass(frozen=True)
class Nanfill(Step):
    """Puts a number, or the channel's mean, in the place of NaN."""

    fill: Filler

    @property
    def summary(self) -> Summary | None:
        return Mean() if self.fill == "mean" else None

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        np.copyto(out, block, "same_kind")
        for first, size, owner in pieces[["dst", "n_dst", "owner"]].tolist():
            own = out[first : first + size]
            fill = values[owner] if self.fill == "mean" else np.asarray(self.fill)
            np.copyto(own, fill, "same_kind", where=np.isnan(own))


def _grid_positions(timeline: Timeline, order: Integers) -> Integers:
    """Give the sample of the first segment's grid that is nearest to each segment's start."""
    ticks, scale = timeline.period.as_integer_ratio()
    elapsed = timeline.starts[order].astype(object) - int(timeline.starts[order[0]])
    return ((2 * scale * elapsed + ticks) // (2 * ticks)).astype(np.int64)


def check_fill_size(record: Record, timeline: Timeline, filled: int, remedy: str) -> None:
    """Refuse to add far more samples than there are."""
    budget = _LAZY_FILL if record.is_lazy else _MEMORY_FILL
    most = min(budget // record.width, _FILL_A_SAMPLE * timeline.size)
    most = max(most, timeline.size)  # doubling the data is always allowed
    if record.ndim == 1:
        most = max(most, _CHANNEL_FILL)
    if filled > most:
        raise SeisValueError(
            f"Filling {record.label} ({timeline!r}) would add {filled:,} samples to "
            f"{timeline.size:,}. {remedy}"
        )
