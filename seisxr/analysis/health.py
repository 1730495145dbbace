"""What is wrong with a channel: missing time, dead stretches, clipping and too much noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from seisxr.analysis import noise_models
from seisxr.analysis.ppsd import Distribution
from seisxr.chunked.frames import map_frames
from seisxr.chunked.pieces import Ranges, finer, segment_pieces
from seisxr.chunked.samples import Samples
from seisxr.model import quality
from seisxr.model.record import Record
from seisxr.model.spans import rows_of
from seisxr.model.time.syntax import DAY
from seisxr.model.time.timeline import Timeline

BLOCK = 600  # seconds that are looked at together
DEAD_SECONDS = 10
DEAD_SAMPLES = 30

_YEAR = 365 * DAY
_SCRAP = 0.05  # of the time that has data
_PILE = 5  # samples at a level, before it is taken for a limit
_STEEP = 3  # times as many at a limit as at the next value: a smooth peak has at most 2.4
_LIMITS = 3  # of the most extreme levels are tried, as a spike may pass the limit
_LEAST_RANGE = 16  # counts: a channel of states has only a few values
_FLAGS = ("digitizer_clipping", "amplifier_saturation")
# The columns of a block's row. Each side has its extreme, and the samples at it and next to it.
_DEAD, _FIRST_DEAD, _STOP_DEAD = range(3)
_SIDES = (slice(3, 6), slice(6, 9))
_COLUMNS = 9


def _no_times() -> Ranges:
    return Ranges.of([], [])


@dataclass
class Health:
    """The state of one id over a span. All ranges are times, in ns."""

    id: str
    span: tuple[int, int]
    rates: list[float]
    covered: Ranges
    gaps: Ranges
    overlaps: int
    dead: Ranges = field(default_factory=_no_times)
    dead_seconds: float = 0.0
    clipped: Ranges = field(default_factory=_no_times)  # whole blocks, or flagged records
    clipped_samples: int = 0
    noise: Distribution | None = None
    remarks: list[str] = field(default_factory=list)
    is_readable: bool = True

    @classmethod
    def of_headers(cls, records: Sequence[Record], span: tuple[int, int]) -> Health:
        """Start from the times of the regular channels of one id."""
        timelines = list(map(_timeline, records))
        every = _together([_times_covered(timeline) for timeline in timelines])
        order = every.starts.argsort(kind="stable")
        starts = every.starts[order][1:]
        reached = np.maximum.accumulate(every.stops[order])[:-1]
        half = max(timeline.period for timeline in timelines) // 2
        is_gap = starts - reached > half
        gaps = Ranges(reached[is_gap], starts[is_gap])
        covered = Ranges(
            np.r_[every.starts.min(), gaps.stops], np.r_[gaps.starts, every.stops.max()]
        )
        # Channels are sampled at different instants: less than a sample is not missing.
        for edges, limit in zip(covered, span, strict=True):
            edges[np.abs(edges - limit) <= 2 * half] = limit
        rates = sorted({timeline.fs for timeline in timelines})
        return cls(records[0].id, span, rates, covered, gaps, int((reached - starts > half).sum()))

    def add(self, record: Record, summary: np.ndarray) -> None:
        """Take in the computed result of `summarise`."""
        timeline = _timeline(record)
        rows = summary[0]
        edges = _block_edges(timeline)
        period = round(timeline.period)

        is_dead = rows[:, _DEAD] > 0
        firsts = edges[:-1][is_dead] + rows[is_dead, _FIRST_DEAD].astype(np.int64)
        lasts = edges[:-1][is_dead] + rows[is_dead, _STOP_DEAD].astype(np.int64) - 1
        dead = Ranges(timeline.labels(firsts), timeline.labels(lasts) + period + 1)
        self.dead = _together([self.dead, dead]).united()
        self.dead_seconds += rows[:, _DEAD].sum() / timeline.fs

        counts = sum(_clipped(*rows[:, side].T) for side in _SIDES)
        blocks = np.flatnonzero(counts)
        lasts = edges[blocks + 1] - 1
        clipped = Ranges(timeline.labels(edges[blocks]), timeline.labels(lasts) + period + 1)
        self.clipped = _together([self.clipped, clipped, _flagged(record)]).united()
        self.clipped_samples += int(np.sum(counts))

    @property
    def coverage(self) -> float:
        return self._share(np.diff(np.clip(self.covered, *self.span), axis=0).sum())

    @property
    def outside(self) -> float | None:
        """The share of the noise levels that lie outside Peterson's models, where they apply."""
        noise = self.noise
        if noise is None or noise.units != noise_models.UNITS:
            return None
        models = noise_models.noise_models(noise.periods)
        # Close to the Nyquist frequency, a digitiser's filter leaves only its own noise.
        is_judged = np.isfinite(models["low"].values) & (noise.periods >= 4 / min(self.rates))
        levels = noise.edges[:-1, None] + 0.5
        is_outside = (levels < models["low"].values) | (levels > models["high"].values)
        shares = (noise.shares * is_outside).sum(axis=0)[is_judged]
        return float(shares.mean()) if len(shares) else None

    @property
    def trouble(self) -> float:
        """From 0 to 1: the time that is missing, dead or clipped, and half of that too noisy."""
        if not self.is_readable:
            return 1.0
        sound = self.coverage - self._share(self.dead_seconds * 1e9 + self.clipped.total)
        return 1 - max(sound, 0) * (1 - (self.outside or 0) / 2)

    def _share(self, nanoseconds: float) -> float:
        return min(nanoseconds / (self.span[1] - self.span[0]), 1.0)


def _times_covered(timeline: Timeline) -> Ranges:
    """Give each segment from its first sample to where one more would be, in ns."""
    return Ranges(timeline.starts, timeline.ends + round(timeline.period))


def main_span(records: Sequence[Record]) -> tuple[int, int]:
    """Give the time of all channels, without scraps years away, as from a clock that was reset."""
    covered = _together([_times_covered(_timeline(record)) for record in records]).united()
    heads = np.flatnonzero(np.r_[True, covered.starts[1:] - covered.stops[:-1] > _YEAR])
    shares = np.add.reduceat(covered.sizes, heads) / covered.total
    kept = np.flatnonzero(shares >= min(_SCRAP, shares.max()))
    last = np.r_[heads, len(covered.starts)][kept[-1] + 1] - 1
    return int(covered.starts[heads[kept[0]]]), int(covered.stops[last])


def summarise(record: Record) -> Samples:
    """Give a row of facts for each block of a regular channel. It is lazy if the channel is."""
    timeline = _timeline(record)
    edges = _block_edges(timeline)
    least = max(math.ceil(DEAD_SECONDS * timeline.fs), DEAD_SAMPLES)
    # With so many samples on each side, a block knows whether its ends lie in a dead stretch.
    pieces = segment_pieces(record.segments, Ranges(edges[:-1], edges[1:]), least, least)
    pieces["dst"] = np.arange(len(pieces))
    chunks = record.samples.edges.searchsorted(edges[:-1], "right")
    rows = np.r_[0, np.flatnonzero(np.diff(chunks)) + 1, len(pieces)]
    kernel = partial(_summarise, least, _LEAST_RANGE if record.dtype.kind != "f" else 0)
    return map_frames(kernel, record.samples, pieces, rows, _COLUMNS, np.dtype(float))


def _timeline(record: Record) -> Timeline:
    assert record.timeline is not None
    return record.timeline


def _block_edges(timeline: Timeline) -> np.ndarray:
    return finer(timeline.bounds, max(round(BLOCK * timeline.rate), DEAD_SAMPLES))


def _together(every: Sequence[Ranges]) -> Ranges:
    return Ranges(*map(np.concatenate, zip(*every, strict=True)))


def _flagged(record: Record) -> Ranges:
    """Give the times of this channel's miniSEED records that say they are clipped."""
    covered = _times_covered(_timeline(record))
    rows = rows_of(record.attrs["misc"], quality.KEY)
    times = np.array([row[:2] for row in rows if any(map(row[2].get, _FLAGS))], np.int64)
    starts, stops = times.reshape(-1, 2).clip(covered.starts.min(), covered.stops.max()).T
    return Ranges(starts, stops)


def _clipped(extremes: np.ndarray, at: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """Count each block's samples at a limit: a level at which they pile up, and go no further."""
    for level in np.unique(extremes[~np.isnan(extremes)])[::-1][:_LIMITS]:
        reaches = extremes == level
        piles = reaches & (at >= _STEEP)
        if at[piles].sum() >= max(_PILE, _STEEP * beside[piles].sum()):
            return np.where(reaches, at, 0)
    return np.zeros_like(at)


def _summarise(
    least: int, least_range: int, block: np.ndarray, pieces: np.ndarray, out: np.ndarray
) -> None:
    for piece in pieces:
        row = out[0, piece["dst"]]
        given = block[piece["src"] :][: piece["n_src"], 0]
        own = slice(piece["skip"], piece["skip"] + piece["n_dst"])
        is_dead = _dead(given, least)[own]
        live = given[own]
        if is_dead.any():
            row[_DEAD] = np.count_nonzero(is_dead)
            row[_FIRST_DEAD] = is_dead.argmax()
            row[_STOP_DEAD] = len(is_dead) - is_dead[::-1].argmax()
            live = live[~is_dead]
        if not len(live) or float(live.max()) - float(live.min()) <= least_range:
            row[_SIDES[0].start] = row[_SIDES[1].start] = np.nan
            continue
        for side, sign, most in zip(_SIDES, (1, -1), (np.max, np.min), strict=True):
            extreme = most(live)
            is_at = live == extreme
            at = np.count_nonzero(is_at)
            beside = np.count_nonzero(live == most(live[~is_at])) if at >= _STEEP else 0
            row[side] = sign * float(extreme), at, beside


def _dead(samples: np.ndarray, least: int) -> np.ndarray:
    """Mark runs of `least` or more equal samples, and whatever is not a number."""
    is_dead = ~np.isfinite(samples)
    is_change = samples[1:] != samples[:-1]
    if len(samples) - np.count_nonzero(is_change) >= least:
        sizes = np.diff(np.flatnonzero(np.r_[True, is_change, True]))
        is_dead |= (sizes >= least).repeat(sizes)
    return is_dead
