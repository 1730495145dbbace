"""Recursive filtering, equal to SciPy's ``sosfiltfilt`` or ``sosfilt`` on each run of samples."""

from __future__ import annotations

import numpy as np

from seisxr.kernels import lanes
from seisxr.kernels.compiling import kernel
from seisxr.kernels.lanes import DST, N_DST, N_SRC, ROW_IN, ROW_OUT, SRC, TILE, Flat
from seisxr.kernels.simd import WIDTH, add, load, muladd, splat, store
from seisxr.kernels.threads import run_all

_AHEAD = np.int64(WIDTH)  # from a row of the buffer to the next
_LONGEST = 1 << 19  # rows: a buffer of 64 MiB


def apply(
    block: np.ndarray,
    pieces: np.ndarray,
    out: np.ndarray,
    *,
    sos: np.ndarray,
    pad: int | None,
    reach: int,
) -> None:
    """Filter pieces of a (time, channel) block. NaN stays NaN, and restarts the filter.

    `pad` samples are reflected at each end, for a pass each way. With None there is one causal
    pass. The filter forgets within `reach` samples.
    """
    source, target = Flat(block), Flat(out, writable=True)
    length = _window_length(int(pieces["n_dst"].sum()), source.channels, reach)
    owner, offsets, sizes = lanes.split_windows(pieces["n_dst"], length)
    first = pieces["skip"][owner] + offsets
    begin = np.maximum(first - reach, 0)
    end = np.minimum(first + sizes + (0 if pad is None else reach), pieces["n_src"][owner])
    jobs = lanes.make_jobs(
        source,
        target,
        src=pieces["src"][owner] + begin,
        n_src=end - begin,
        row_in=pad or 0,
        dst=pieces["dst"][owner] + offsets,
        n_dst=sizes,
        row_out=(pad or 0) + first - begin,
    )
    spoiled = _run(source, target, jobs, sos, pad)
    if len(spoiled):
        jobs = np.concatenate([_finite_runs(source, target, job) for job in spoiled])
        _run(source, target, jobs[np.argsort(-jobs[:, N_SRC], kind="stable")], sos, pad)


def _window_length(samples: int, channels: int, reach: int) -> int:
    """Balance the cost of overlap against the cache, and fill the lanes of both cores."""
    length = max(min(16 * reach, _LONGEST - 2 * reach), 8192)
    if length < reach:
        return max(samples, 1)
    per_round = -(-2 * WIDTH // channels)
    windows = -(-samples // (length * per_round)) * per_round
    return max(-(-samples // max(windows, 1)), reach, 1024)


def _run(
    source: Flat, target: Flat, jobs: np.ndarray, sos: np.ndarray, pad: int | None
) -> np.ndarray:
    """Run the jobs, and give those whose input was not all finite."""
    finite = np.ones(len(jobs), bool)
    n_long = int((jobs[:, N_SRC] > _LONGEST).sum())  # the jobs are in order of size

    def run_long(number: int) -> None:
        finite[number] = _filter_alone(source, target, jobs[number], sos, pad)

    run_all(run_long, range(n_long), n_long * _LONGEST)

    # With b0 = 1 a section needs one product less; the gain is applied once, between the passes.
    gain = float(sos[:, 0].prod())
    sections = np.hstack([sos[:, 1:3] / sos[:, :1], -sos[:, 4:6]])
    dc = float(np.prod((1 + sections[:, :2].sum(1)) / (1 - sections[:, 2:].sum(1))))

    def run_short(edges: np.ndarray) -> None:
        buffer = lanes.new_buffer(jobs[n_long + edges[0], N_SRC] + 2 * (pad or 0))
        arrays = (source.values, source.step, target.values, target.step, jobs, edges + n_long)
        scratch = lanes.new_buffer(2 + 2 * len(sections))
        if pad is None:
            _causal_batches(*arrays, sections, gain, dc, buffer, scratch, finite)
        else:
            _filter_batches(*arrays, sections, gain, dc, pad, buffer, scratch, finite)

    if n_long < len(jobs):
        lanes.run_batches(run_short, jobs[n_long:])
    return jobs[~finite]


def _window(flat: Flat, start: int, size: int) -> np.ndarray:
    return flat.values[start : start + size * flat.step : flat.step]


def _filter_alone(
    source: Flat, target: Flat, job: np.ndarray, sos: np.ndarray, pad: int | None
) -> bool:
    """Filter a window too long for the buffer: a very low corner rings for that long."""
    from scipy import signal

    samples = _window(source, job[SRC], job[N_SRC]).astype(np.float64)
    if not np.isfinite(samples).all():
        return False
    level = samples[0]  # rounding errors grow with the offset, so filter it apart
    dc = np.prod(sos[:, :3].sum(1) / sos[:, 3:].sum(1))
    if pad is None:
        filtered = signal.sosfilt(sos, samples - level) + dc * level
    else:
        filtered = signal.sosfiltfilt(sos, samples - level, padlen=pad) + dc * dc * level
    kept = filtered[job[ROW_OUT] - job[ROW_IN] :][: job[N_DST]]
    _window(target, job[DST], job[N_DST])[:] = kept
    return True


def _finite_runs(source: Flat, target: Flat, job: np.ndarray) -> np.ndarray:
    """Blank a job's output, and give a job for each run of finite samples that reaches it."""
    _window(target, job[DST], job[N_DST])[:] = np.nan
    finite = np.isfinite(_window(source, job[SRC], job[N_SRC]))
    begin, end = np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2).T
    skip = job[ROW_OUT] - job[ROW_IN]
    first, stop = np.maximum(begin, skip), np.minimum(end, skip + job[N_DST])
    runs = np.tile(job, (len(begin), 1))
    runs[:, SRC] += begin * source.step
    runs[:, N_SRC] = end - begin
    runs[:, DST] += (first - skip) * target.step
    runs[:, N_DST] = stop - first
    runs[:, ROW_OUT] = job[ROW_IN] + first - begin
    return runs[stop > first]


@kernel
def _causal_batches(
    values: np.ndarray,
    step: int,
    out: np.ndarray,
    out_step: int,
    jobs: np.ndarray,
    edges: np.ndarray,
    sections: np.ndarray,
    gain: float,
    dc: float,
    buffer: np.ndarray,
    scratch: np.ndarray,
    finite: np.ndarray,
) -> None:
    """Run the first pass of `_filter_batches` alone, without padding."""
    shifts = scratch[:WIDTH]
    offsets = scratch[WIDTH : 2 * WIDTH]
    states = scratch[2 * WIDTH :]
    for number in range(len(edges) - 1):
        batch = jobs[edges[number] : edges[number + 1]]
        adjacent = lanes.side_by_side(batch)
        rows = batch[0, N_SRC]
        for lane in range(len(batch)):
            level = np.float64(values[batch[lane, SRC]])
            shifts[lane] = -level
            offsets[lane] = gain * dc * level
        for first in range(0, rows, TILE):
            stop = min(first + TILE, rows)
            count = stop - first
            lanes.gather(values, step, batch, adjacent, buffer, first, stop)
            _cascade(buffer, first, count, _AHEAD, first == 0, sections, states, shifts, gain)
            lanes.scatter(out, out_step, batch, adjacent, buffer, first, stop, offsets)
        for lane in range(len(batch)):
            last = buffer[(batch[lane, N_SRC] - 1) * WIDTH + lane]
            finite[edges[number] + lane] = np.isfinite(last)


@kernel
def _filter_batches(
    values: np.ndarray,
    step: int,
    out: np.ndarray,
    out_step: int,
    jobs: np.ndarray,
    edges: np.ndarray,
    sections: np.ndarray,
    gain: float,
    dc: float,
    pad: int,
    buffer: np.ndarray,
    scratch: np.ndarray,
    finite: np.ndarray,
) -> None:
    # Each pass subtracts its first value and starts from rest. That equals a start in the steady
    # state, and keeps a large offset out of the rounding errors. `dc` puts the offsets back.
    shifts, offsets, states = scratch[:WIDTH], scratch[WIDTH : 2 * WIDTH], scratch[2 * WIDTH :]
    for number in range(len(edges) - 1):
        batch = jobs[edges[number] : edges[number + 1]]
        adjacent = lanes.side_by_side(batch)
        rows = batch[0, N_SRC] + 2 * pad
        for lane in range(len(batch)):
            start, size = batch[lane, SRC], batch[lane, N_SRC]
            last = start + (size - 1) * step
            for k in range(1, pad + 1):
                back = min(k, size - 1) * step
                buffer[(pad - k) * WIDTH + lane] = 2.0 * values[start] - values[start + back]
                buffer[(pad + size - 1 + k) * WIDTH + lane] = (
                    2.0 * values[last] - values[last - back]
                )
            shifts[lane] = -buffer[lane]
            offsets[lane] = dc * buffer[lane]

        for first in range(0, rows, TILE):
            stop = min(first + TILE, rows)
            lanes.gather(values, step, batch, adjacent, buffer, first, stop)
            _cascade(buffer, first, stop - first, _AHEAD, first == 0, sections, states, shifts, 1.0)

        for lane in range(len(batch)):
            size = batch[lane, N_SRC]
            end = pad + size + min(pad, size - 1)
            level = buffer[(end - 1) * WIDTH + lane]
            for row in range(end, rows):  # a shorter lane waits, at rest, for its own end
                buffer[row * WIDTH + lane] = level
            finite[edges[number] + lane] = np.isfinite(level)
            shifts[lane] = -level
            offsets[lane] = gain * gain * dc * (level + offsets[lane])

        for stop in range(rows, 0, -TILE):
            first = max(stop - TILE, 0)
            is_start, count = stop == rows, stop - first
            _cascade(
                buffer, stop - 1, count, -_AHEAD, is_start, sections, states, shifts, gain * gain
            )
            lanes.scatter(out, out_step, batch, adjacent, buffer, first, stop, offsets)


@kernel(inner=True)
def _cascade(
    buffer: np.ndarray,
    row: int,
    count: int,
    step: int,
    at_rest: bool,
    sections: np.ndarray,
    states: np.ndarray,
    shifts: np.ndarray,
    scale: float,
) -> None:
    """Shift and scale `count` rows, and run each section over them: transposed direct form II."""
    minus_zero = splat(-0.0)  # adding it changes nothing, so the compiler leaves the sum out
    shift, index = load(shifts, 0), row * WIDTH
    for _ in range(count):
        store(buffer, index, muladd(scale, add(load(buffer, index), shift), minus_zero))
        index += step
    for section in range(len(sections)):
        b1, b2 = sections[section, 0], sections[section, 1]
        a1, a2 = sections[section, 2], sections[section, 3]
        z1, z2 = load(states, 2 * section * WIDTH), load(states, (2 * section + 1) * WIDTH)
        if at_rest:
            z1, z2 = splat(0.0), splat(0.0)
        index = row * WIDTH
        if b1 == 0 and b2 == -1:  # a band-pass section needs half the products
            for _ in range(count):
                x = load(buffer, index)
                y = add(x, z1)
                z1, z2 = muladd(a1, y, z2), muladd(a2, y, muladd(-1.0, x, minus_zero))
                store(buffer, index, y)
                index += step
        else:
            for _ in range(count):
                x = load(buffer, index)
                y = add(x, z1)
                z1 = muladd(a1, y, muladd(b1, x, z2))
                z2 = muladd(a2, y, muladd(b2, x, minus_zero))
                store(buffer, index, y)
                index += step
        store(states, 2 * section * WIDTH, z1)
        store(states, (2 * section + 1) * WIDTH, z2)
