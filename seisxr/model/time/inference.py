"""Find the rate and the segments behind a plain array of time labels."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.model.time.rates import exact_rate, simplest_between
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline

_STEADY_BREAKS = 8  # so many breaks among equal steps are no chance


def infer_timeline(labels: Integers, stated_fs: float | None = None) -> Timeline | None:
    """Give the timeline of `labels` (ns), or None if they are not regularly sampled.

    `stated_fs` (Hz) is used only if the labels agree with it: a slice may have left it stale.
    """
    stated = exact_rate(stated_fs) if stated_fs else None
    if len(labels) < 2:
        return None if stated is None else Timeline(stated, labels, np.ones_like(labels))
    steps = np.diff(labels)
    forward = steps[steps > 0]
    if not len(forward):
        return None
    middle = (len(forward) - 1) // 2
    typical = int(np.partition(forward, middle)[middle])
    usual = np.abs(steps - typical) <= max(typical // 20, 1)
    usual = _with_rounded_steps(labels, steps, typical, usual)
    if 2 * usual.sum() <= len(steps) and len(steps) > 2:
        return None
    rate = _rate_of_longest_run(labels, usual, stated)
    heads = _segment_heads(labels, float(SECOND / rate))
    return Timeline(rate, labels[heads], np.diff(heads, append=len(labels)))


def second_rate(labels: Integers, timeline: Timeline) -> float | None:
    """Give the rate (Hz) of a steady stretch of `labels` that their timeline cuts to pieces."""
    if len(timeline.sizes) <= _STEADY_BREAKS:
        return None
    steps = np.diff(labels)
    edges = np.r_[0, np.flatnonzero(np.abs(np.diff(steps)) > 1) + 1, len(steps)]
    breaks = np.diff(timeline.bounds[1:-1].searchsorted(edges, side="right"))
    worst = int(breaks.argmax())
    step = steps[edges[worst]]
    return SECOND / int(step) if breaks[worst] >= _STEADY_BREAKS and step > 0 else None


def _with_rounded_steps(
    labels: Integers, steps: Integers, typical: int, usual: np.ndarray
) -> np.ndarray:
    """Also accept steps that rounding explains: to the millisecond, 60 Hz steps by 16 and 17."""
    for tick in (SECOND // 1_000_000, SECOND // 1000, SECOND):
        if 2 * tick <= typical < 20 * tick and not (steps % tick).any():
            rounded = np.abs(steps - typical) <= tick
            run = _longest_run(labels, rounded)
            # Rounding strays from a straight line by under a tick; real tears add up.
            stray = run - run[0] - np.linspace(0, run[-1] - run[0], len(run))
            if np.abs(stray).max() < tick:
                return rounded
    return usual


def _longest_run(labels: Integers, usual: np.ndarray) -> Integers:
    edges = np.r_[0, np.flatnonzero(~usual) + 1, len(labels)]
    longest = int(np.diff(edges).argmax())
    return labels[edges[longest] : edges[longest + 1]]


def _rate_of_longest_run(labels: Integers, usual: np.ndarray, stated: Fraction | None) -> Fraction:
    run = _longest_run(labels, usual)
    span = int(run[-1] - run[0])
    count = len(run) - 1
    jitter = int(np.ptp(np.diff(run)))  # the ends of the run are uncertain by about this much
    if stated is not None and abs(count * SECOND / stated - span) <= max(jitter, 1):
        return stated
    slack = min(max(jitter, 1), span // 2)
    fastest, slowest = (Fraction(count * SECOND, span + change) for change in (-slack, slack))
    simplest = simplest_between(slowest, fastest)
    # Equal steps are an exact period, unless a round rate explains them as well.
    if not jitter and min(simplest.as_integer_ratio()) > 1:
        return Fraction(count * SECOND, span)
    return simplest


def _segment_heads(labels: Integers, period: float) -> Integers:
    """Start a segment wherever a label is over half a sample off the current one's grid."""
    heads = [0]
    position = 1
    block = 64
    while position < len(labels):
        head = heads[-1]
        stop = min(position + block, len(labels))
        error = labels[position:stop] - labels[head] - period * (np.arange(position, stop) - head)
        off = np.flatnonzero(np.abs(error) > period / 2)
        if len(off):
            heads.append(position + int(off[0]))
            position = heads[-1] + 1
            block = 64
        else:
            position = stop
            block = min(2 * block, 1 << 20)
    return np.array(heads)
