"""Polyphase resampling by a rational factor."""

from __future__ import annotations

import functools
import math

import numpy as np

from seisxr.kernels import lanes
from seisxr.kernels.compiling import kernel
from seisxr.kernels.lanes import DST, GROUP, N_DST, N_SRC, ROW_IN, TILE, Flat
from seisxr.kernels.simd import WIDTH, add, load, muladd, splat, store

# What a filter of so many periods of the lower rate, on each side, takes off in its stop band.
_DECIBELS = {10: 60, 16: 90}
_MOST_PHASES = 1024  # with more, the taps are interpolated between these
_WINDOW = 2048  # input samples that stay in the second-level cache
_BASELINE = 1024  # least number of samples that give the trend near an end


def half_width(up: int, down: int, span: int) -> int:
    """Count the input samples on each side of an output that contribute to it."""
    return span * max(up, down) // up + 1


def baseline_width(up: int, down: int, span: int) -> int:
    """Count the samples at an end of a segment that decide how it is continued."""
    return max(_BASELINE, 4 * half_width(up, down, span))


@functools.lru_cache(maxsize=32)
def design(up: int, down: int, span: int) -> np.ndarray:
    """Give the taps: row ``p`` is for an output ``p / phases`` of a sample after an input.

    It weighs the inputs from ``1 - half`` to ``half`` after that one. Each row sums to one, so
    an offset passes without ripple.
    """
    phases, half = min(up, _MOST_PHASES), half_width(up, down, span)
    distance = np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases
    periods = distance * min(up / down, 1.0)
    inside = np.maximum(1 - (periods / span) ** 2, 0)
    beta = 0.1102 * (_DECIBELS[span] - 8.7)  # Kaiser's formula
    taps = np.sinc(periods) * np.i0(beta * np.sqrt(inside)) * (inside > 0)
    return taps / taps.sum(axis=1, keepdims=True)


def resample(
    block: np.ndarray, pieces: np.ndarray, out: np.ndarray, *, up: int, down: int, span: int
) -> None:
    """Resample pieces of a (time, channel) block, with straight lines beyond their input.

    The first output of a piece lies ``skip + phase / up`` samples into its input. The lines are
    fitted to its first ``head`` and last ``tail`` samples: none, where the filter stays inside.
    """
    source, target = Flat(block), Flat(out, writable=True)
    taps, half = design(up, down, span), half_width(up, down, span)
    length = max(max(_WINDOW, 8 * half) * up // down, 1)
    common = math.gcd(up, down)
    if max(up, down) // common <= 8 * _WINDOW:
        length += -length % (up // common)  # windows that start in the same phase can share a batch
    owner, offsets, sizes = lanes.split_windows(pieces["n_dst"], length)
    exact = object if max(up, down) >= 2**24 else np.int64
    position = pieces["phase"][owner].astype(exact) + offsets.astype(exact) * down
    phase = position % up
    lowest = pieces["skip"][owner] + (position // up).astype(np.int64) + 1 - half
    rows = ((phase + (sizes - 1).astype(exact) * down) // up).astype(np.int64) + 2 * half
    begin, end = np.maximum(lowest, 0), np.minimum(lowest + rows, pieces["n_src"][owner])
    jobs = lanes.make_jobs(
        source,
        target,
        src=pieces["src"][owner] + begin,
        n_src=end - begin,
        row_in=begin - lowest,
        dst=pieces["dst"][owner] + offsets,
        n_dst=sizes,
        group=phase.astype(np.int64),
    )

    lines = np.zeros((len(pieces), source.channels, 2, 2))
    ends = np.stack([pieces[name] for name in ("src", "n_src", "head", "tail")], axis=1)
    _continue_ends(source.values, source.step, source.channel_step, ends, half, lines)
    first_outputs = jobs[:: source.channels, DST] // target.step
    lines = lines[pieces["dst"].searchsorted(first_outputs, side="right") - 1].reshape(-1, 2, 2)

    def run(edges: np.ndarray) -> None:
        most = int(sizes.max())
        buffers = lanes.new_buffer(most * down // up + 2 * half + 2), lanes.new_buffer(most)
        arrays = (source.values, source.step, target.values, target.step, jobs, lines, edges)
        _resample_batches(*arrays, taps, up, down, *buffers, np.empty(2 * half), np.zeros(WIDTH))

    lanes.run_batches(run, jobs)


@kernel
def _continue_ends(
    values: np.ndarray, step: int, channel_step: int, ends: np.ndarray, half: int, lines: np.ndarray
) -> None:
    """Fill (piece, channel, end) with the level at that end, and the slope toward the inside.

    A line through the last `half` samples follows a slow wave. Where those are mostly faster
    motion it would only extrapolate noise, so it gives way to the trend of a longer stretch.
    """
    for piece in range(len(ends)):
        for side in range(2):
            count = ends[piece, 2 + side]
            if count == 0:
                continue
            near = min(half, count)
            inward = step * (1 - 2 * side)
            for channel in range(lines.shape[1]):
                at = (ends[piece, 0] + side * (ends[piece, 1] - 1)) * step + channel * channel_step
                level, slope = _line(values, at, inward, count)
                near_level, near_slope = _line(values, at, inward, near)
                misfit = 0.0
                near_misfit = 0.0
                for t in range(near):
                    sample = values[at + t * inward]
                    if np.isfinite(sample):
                        misfit += (sample - level - slope * t) ** 2
                        near_misfit += (sample - near_level - near_slope * t) ** 2
                trust = 1 - (4 * near_misfit / misfit) ** 2 if 4 * near_misfit < misfit else 0.0
                lines[piece, channel, side, 0] = level + trust * (near_level - level)
                lines[piece, channel, side, 1] = slope + trust * (near_slope - slope)


@kernel(inner=True)
def _line(values: np.ndarray, at: int, step: int, count: int) -> tuple[float, float]:
    """Fit a level and a slope to finite samples, with weights that fall away from the first."""
    total = sum_t = sum_tt = sum_y = sum_ty = 0.0
    for t in range(count):
        sample = values[at + t * step]
        if np.isfinite(sample):
            weight = float(count - t) ** 2
            total += weight
            sum_t += weight * t
            sum_tt += weight * t * t
            sum_y += weight * sample
            sum_ty += weight * t * sample
    if total == 0:
        return 0.0, 0.0
    spread = sum_tt - sum_t * sum_t / total
    slope = (sum_ty - sum_t * sum_y / total) / spread if spread > 1e-12 * sum_tt else 0.0
    return (sum_y - slope * sum_t) / total, slope


@kernel
def _resample_batches(
    values: np.ndarray,
    step: int,
    out: np.ndarray,
    out_step: int,
    jobs: np.ndarray,
    lines: np.ndarray,
    edges: np.ndarray,
    taps: np.ndarray,
    up: int,
    down: int,
    inputs: np.ndarray,
    outputs: np.ndarray,
    blended: np.ndarray,
    no_offsets: np.ndarray,
) -> None:
    rows = len(inputs) // WIDTH
    for number in range(len(edges) - 1):
        batch = jobs[edges[number] : edges[number + 1]]
        adjacent = lanes.side_by_side(batch)
        count = batch[0, N_DST]
        for lane in range(len(batch)):
            count = max(count, batch[lane, N_DST])
        needed = min(int(count * (down / up)) + taps.shape[1] + 2, rows)
        for lane in range(len(batch)):
            line = lines[edges[number] + lane]
            first_row = batch[lane, ROW_IN]
            last_row = first_row + batch[lane, N_SRC] - 1
            for row in range(first_row):
                inputs[row * WIDTH + lane] = line[0, 0] - line[0, 1] * (first_row - row)
            for row in range(last_row + 1, needed):
                inputs[row * WIDTH + lane] = line[1, 0] - line[1, 1] * (row - last_row)
        for first in range(0, needed, TILE):
            lanes.gather(values, step, batch, adjacent, inputs, first, first + TILE)
        _convolve(inputs, outputs, count, batch[0, GROUP], taps, up, down, blended)
        for first in range(0, count, TILE):
            stop = first + TILE
            lanes.scatter(out, out_step, batch, adjacent, outputs, first, stop, no_offsets)


@kernel(inner=True)
def _convolve(
    inputs: np.ndarray,
    outputs: np.ndarray,
    count: int,
    phase: int,
    taps: np.ndarray,
    up: int,
    down: int,
    blended: np.ndarray,
) -> None:
    phases, width = len(taps) - 1, taps.shape[1]
    row, whole, part = 0, down // up, down % up
    for number in range(count):
        if phases == up:
            weights = taps[phase]
        else:
            below = min(int(phase / up * phases), phases - 1)
            share = phase / up * phases - below
            for k in range(width):
                blended[k] = (1 - share) * taps[below, k] + share * taps[below + 1, k]
            weights = blended
        even, odd = splat(0.0), splat(0.0)  # two sums, so that neither waits for itself
        for pair in range(width // 2):
            k = 2 * pair
            even = muladd(weights[k], load(inputs, (row + k) * WIDTH), even)
            odd = muladd(weights[k + 1], load(inputs, (row + k + 1) * WIDTH), odd)
        store(outputs, number * WIDTH, add(even, odd))
        row, phase = row + whole, phase + part
        if phase >= up:
            row, phase = row + 1, phase - up
