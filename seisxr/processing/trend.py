"""Removing a mean or a polynomial trend."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from seisxr.chunked.overlap import Step
from seisxr.chunked.pieces import Ranges, Segments, make_pieces
from seisxr.chunked.reduce import Summary
from seisxr.model.notes import call_text, step_note
from seisxr.model.once import Once
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND
from seisxr.processing.along import along, each_along
from seisxr.processing.offsets import Probes, Watch, place_probes
from seisxr.processing.operation import check_count, each_filled, finish, float_dtype


def demean(
    records: Sequence[Record],
    *,
    irregular: bool = False,
    per_segment: bool = False,
    dim: str | None = None,
) -> list[Record]:
    """Subtract each channel's mean, taken across its gaps and ignoring NaN.

    Parameters
    ----------
    irregular : bool, default False
        Also treat irregularly sampled channels. Their level is usually the measurement itself,
        so by default they are left alone, with a warning.
    per_segment : bool, default False
        Give each segment its own mean: see `detrend`.
    dim : str, optional
        An evenly spaced coordinate to work along, such as "distance". By default ``lag`` if there
        is one, and otherwise time.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([1, 2, 6], fs=1).seis.demean().values
    array([-2., -1.,  3.], dtype=float32)
    """
    call = call_text("demean", irregular=irregular, **_if_set(per_segment))
    remove = _remover("demean", 0, per_segment, step_note(call, "removed the mean"))
    if irregular:
        return along(records, dim, lambda own: each_filled(own, "demean", remove))
    return each_along(records, dim, "demean", lambda record, _: remove(record))


def detrend(
    records: Sequence[Record], degree: int = 1, *, per_segment: bool = False, dim: str | None = None
) -> list[Record]:
    """Subtract each channel's least-squares polynomial in time, ignoring NaN.

    Irregular channels are treated too, as one segment.

    Parameters
    ----------
    degree : int, default 1
        Degree of the polynomial: 0 is the mean, 1 a straight line.
    per_segment : bool, default False
        Fit each segment by itself, as ObsPy does. Use it before a taper or a filter: a sensor
        often comes back from a gap at another level. With False, one polynomial spans the gaps,
        and a warning tells if such a jump leaves a segment far from zero. For lazy data that
        warning comes when the samples are computed.
    dim : str, optional
        An evenly spaced coordinate to work along, such as "distance". By default ``lag`` if there
        is one, and otherwise time.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([10, 21, 29, 40], fs=1).seis.detrend().values.round(3)
    array([-0.3,  0.9, -0.9,  0.3], dtype=float32)
    """
    check_count("degree", degree, 0, 1000)
    call = call_text("detrend", degree=degree, **_if_set(per_segment))
    note = step_note(call, f"removed a polynomial of degree {degree}")
    remove = _remover("detrend", int(degree), per_segment, note)
    return along(records, dim, lambda own: each_filled(own, "detrend", remove))


def _if_set(per_segment: bool) -> dict[str, bool]:
    return {"per_segment": True} if per_segment else {}


def _remover(
    operation: str, degree: int, per_segment: bool, note: str
) -> Callable[[Record], Record]:
    watch = Watch(operation, Once())

    @functools.cache
    def step_for(dtype: np.dtype, fs: float) -> Detrend:
        if per_segment and fs:
            return Detrend(dtype, Fit(degree, fs, per_segment=True))
        return Detrend(dtype, Fit(degree, fs, watch=watch if fs else None))

    def remove(record: Record) -> Record:
        timeline = record.timeline
        step = step_for(float_dtype(record), 0.0 if timeline is None else timeline.fs)
        return finish(record, record.stepped(step), note)

    return remove


@dataclass(frozen=True)
class Fit(Summary):
    """The coefficients of a polynomial for each recording, or for each segment."""

    degree: int
    fs: float  # 0 for irregular samples, each of which is a segment
    per_segment: bool = False
    watch: Watch | None = None  # looks for a jump in the level, in the same pass

    def rows(self, segments: Segments) -> int:
        return self._count(segments) * (self.degree + 1)

    def placed(self, pieces: np.ndarray, segments: Segments) -> np.ndarray:
        """Give pieces their polynomial, and their times scaled to run from -1 to 1 in it."""
        starts, steps = self._scaled(segments)
        own = pieces["segment"]
        return make_pieces(
            **{name: pieces[name] for name in ("src", "n_src", "dst", "n_dst")},
            position=segments.bounds[own] + pieces["offset"],
            x=starts[own] + pieces["offset"] * steps[own],
            dx=steps[own],
            fit=own if self.per_segment else pieces["owner"],
        )

    def of_pieces(self, block: np.ndarray, pieces: np.ndarray, segments: Segments) -> np.ndarray:
        from seisxr.kernels import trend

        pieces = self.placed(pieces, segments)
        sums = trend.sums(block, pieces, degree=self.degree, fits=self._count(segments))
        probes = self._probes(segments, block.shape[1]).values()
        return np.concatenate([sums, *(own.gather(block, pieces) for own in probes)])

    def conclude(self, total: np.ndarray, segments: Segments) -> np.ndarray:
        from seisxr.kernels import trend

        first = self._count(segments) * trend.sum_count(self.degree)
        coefficients = trend.solve(total[:first], degree=self.degree)
        by_recording = coefficients.reshape(-1, self.degree + 1, total.shape[1])
        for owner, probes in self._probes(segments, total.shape[1]).items():
            values = total[first : first + probes.x.size]
            first += len(values)
            position = probes.first_offset(values, by_recording[owner])
            if position is not None and self.watch is not None:
                segment = segments.bounds.searchsorted(position, side="right") - 1
                self.watch.report(segments.labels[owner], int(segments.starts[segment]))
                break
        return coefficients

    def _count(self, segments: Segments) -> int:
        return len(segments.starts) if self.per_segment else len(segments.counts)

    def _scaled(self, segments: Segments) -> tuple[np.ndarray, np.ndarray]:
        """Give the scaled time of each segment's first sample, and the step to its next."""
        intervals = segments.sizes - 1
        if self.per_segment:
            return np.full(len(intervals), -1.0), 2 / np.maximum(intervals, 1)
        period = SECOND / self.fs if self.fs else 0.0
        origins = np.minimum.reduceat(segments.starts, segments.heads).repeat(segments.counts)
        elapsed = (segments.starts - origins).view(np.uint64)  # the span may exceed int64
        spans = np.maximum.reduceat(elapsed + intervals * period, segments.heads)
        scales = (2 / np.maximum(spans, 1)).repeat(segments.counts)
        return elapsed * scales - 1, period * scales

    def _probes(self, segments: Segments, channels: int) -> dict[int, Probes]:
        """Place probes in each recording that has gaps."""
        if self.watch is None or len(segments.starts) == len(segments.counts):
            return {}
        starts, steps = self._scaled(segments)
        found = {}
        for owner, head in enumerate(segments.heads.tolist()):
            stop = head + segments.counts[owner]
            bounds = segments.bounds[head : stop + 1]
            probes = place_probes(bounds, channels, starts[head:stop], steps[head])
            if probes is not None:
                found[owner] = probes
        return found


@dataclass(frozen=True)
class Detrend(Step):
    """Subtracts the polynomials of a fit."""

    fit: Fit

    centres = True

    @property
    def summary(self) -> Summary:
        return self.fit

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        return self.fit.placed(super().pieces(segments, ranges), segments)

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        from seisxr.kernels import trend

        trend.subtract(block, pieces, out, values, degree=self.fit.degree)
