"""STA/LTA: the ratio of a short-term to a long-term average of energy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from seisxr.analysis.framing import sample_count, seconds_of
from seisxr.chunked.overlap import Step
from seisxr.chunked.pieces import Ranges, Segments, segment_pieces
from seisxr.chunked.scan import Scan, grid_of, strips
from seisxr.kernels.threads import run_all
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.operation import each_regular, finish, float_dtype
from seisxr.processing.windows import Duration

_BATCH = 1 << 17  # samples that are worked on together
_WIDTH = 16  # channels that fill a cache line


def sta_lta(
    records: Sequence[Record],
    short: Duration,
    long: Duration,
    *,
    method: Literal["classic", "recursive"] = "classic",
) -> list[Record]:
    """Give the ratio of a short-term to a long-term average of the squared samples.

    Both averages end at the sample itself. Remove the mean, or filter, first. `triggers` lists
    where the ratio is high.

    Parameters
    ----------
    short, long : float or timedelta
        Seconds in each average, rounded to whole samples.
    method : {"classic", "recursive"}, default "classic"
        Plain means over the two windows, or means that forget exponentially.

    Returns
    -------
    Same type as the input
        With ``units`` "1". It is 0 until a segment has filled the long window, and where there
        is no energy. NaN samples stay NaN and act as gaps.

    Examples
    --------
    >>> sx.channel([1, 1, 1, 1, 3, 1], fs=1).seis.sta_lta(1, 4).values.round(2)
    array([0.  , 0.  , 0.  , 1.  , 3.  , 0.33], dtype=float32)
    """
    if method not in ("classic", "recursive"):
        raise SeisValueError(f"method is 'classic' or 'recursive', not {method!r}.")
    seconds = float(seconds_of("short", short)), float(seconds_of("long", long))
    if seconds[0] >= seconds[1]:
        raise SeisValueError(f"short ({seconds[0]:g} s) must be below long ({seconds[1]:g} s).")
    note = step_note(call_text("sta_lta", *seconds, method=method), "took the STA/LTA ratio")
    unfilled = []

    def treat(record: Record, timeline: Timeline) -> Record:
        few = sample_count("short", short, record, timeline.rate)
        many = sample_count("long", long, record, timeline.rate, least=few + 1)
        if timeline.sizes.max() < many:
            unfilled.append(record.label)
            few = min(few, timeline.size)
            many = min(many, timeline.size + 1)
        dtype = float_dtype(record)
        step: Step = Classic(dtype, few, many)
        if method == "recursive":
            step = Recursive(dtype, grid_of(record.samples), few, many)
        return finish(record, record.stepped(step), note, gain=1.0, units="1", resp=None)

    results = each_regular(records, "sta_lta", treat)
    if unfilled:
        warn(
            f"No segment of {listed(unfilled)} fills the long window of sta_lta, so the ratio is 0."
        )
    return results


@dataclass(frozen=True)
class Classic(Step):
    """The ratio of plain means over so many samples."""

    short: int
    long: int

    @property
    def reach(self) -> int:
        return self.long - 1

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        return segment_pieces(segments, ranges, before=self.reach)  # it never looks ahead

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        from seisxr.kernels.averages import classic

        def work(job: tuple[int, int, int, int, slice]) -> None:
            src, skip, dst, size, columns = job
            rows = _rows(block[src - skip : src + size, columns])
            # A window longer than the samples never fills, however long it is.
            short = min(self.short, rows.shape[1] + 1)
            long = min(self.long, rows.shape[1] + 1)
            classic(rows, short, long, np.empty((2, long + 1)))
            out[dst : dst + size, columns] = rows[:, skip:].T

        jobs = []
        step = max(_BATCH // min(block.shape[1], _WIDTH), 8 * self.long)
        for src, skip, dst, size in pieces[["src", "skip", "dst", "n_dst"]].tolist():
            for first in range(0, size, step):
                part = (src + skip + first, min(skip + first, self.reach), dst + first)
                count = min(step, size - first)
                jobs += [(*part, count, columns) for columns in strips(block, count)]
        run_all(work, jobs, out.size)


@dataclass(frozen=True)
class Recursive(Scan):
    """The ratio of means that forget. The state is both means, and their age."""

    short: int
    long: int

    states = 3

    def remaining(self, count: int) -> list[float]:
        return [(1 - 1 / self.short) ** count, (1 - 1 / self.long) ** count, 1.0]

    def advance(self, samples: np.ndarray, state: np.ndarray, out: np.ndarray | None) -> None:
        from seisxr.kernels.averages import recursive

        step = max(_BATCH // samples.shape[1], 1)
        for first in range(0, len(samples), step):
            rows = _rows(samples[first : first + step])
            recursive(rows, self.short, self.long, state)
            if out is not None:
                out[first : first + step] = rows.T


def _rows(samples: np.ndarray) -> np.ndarray:
    """Give a float64 (channel, time) copy for a kernel to overwrite."""
    return np.array(samples.T, np.float64, order="C")
