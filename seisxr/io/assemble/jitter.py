"""Joining files whose time stamps scatter by more than half a sample."""

from __future__ import annotations

import dataclasses
import itertools
import statistics
from fractions import Fraction

from seisxr.formats.contract import Header
from seisxr.io.assemble.channels import Piece
from seisxr.model.time.rates import simplest_between
from seisxr.model.time.syntax import SECOND


def steadied(pieces: list[Piece]) -> list[Piece]:
    """Move each piece onto the grid of those before it, if its `Header.jitter` allows that.

    `pieces` come in order of start. Each is compared with the grid of its whole segment, so no
    sample ends up further from its stamp than the jitter.
    """
    if len(pieces) < 2 or not all(piece.header.jitter for piece in pieces):
        return pieces
    headers = _at_common_rate([piece.header for piece in pieces])
    first = headers[0]
    count = 0
    moved = []
    for piece, header in zip(pieces, headers, strict=True):
        due = first.start + _duration(count, first.rate)
        early, late = (header.start - due + stray for stray in header.drift)
        if header.rate != first.rate or max(-early, late) > header.jitter:
            first = header
            count = 0
            due = header.start
        count += header.size
        moved.append(piece._replace(header=dataclasses.replace(header, start=due, drift=(0, 0))))
    return moved


def _at_common_rate(headers: list[Header]) -> list[Header]:
    """Measure one rate over all files, where each has measured its own from a few stamps."""
    if len({header.rate for header in headers}) == 1:
        return headers
    usual = statistics.median_low(header.rate for header in headers)
    alike = [header for header in headers if abs(_stray(header, usual)) <= 2 * header.jitter]
    steps = sum(header.size - 1 for header in alike)
    span = sum(_duration(header.size - 1, header.rate) for header in alike)
    for before, after in itertools.pairwise(alike):
        step = after.start - before.start - _duration(before.size - 1, before.rate)
        if abs(step - _duration(1, usual)) <= after.jitter:
            steps = steps + 1
            span = span + step
    rate = usual
    if steps and span > 1:
        rate = simplest_between(*(Fraction(steps * SECOND, span + slack) for slack in (1, -1)))
    return [_at_rate(header, rate) for header in headers]


def _at_rate(header: Header, rate: Fraction) -> Header:
    stray = _stray(header, rate)
    if abs(stray) > header.jitter:
        return header  # it really has another rate, which the caller reports
    drift = (header.drift[0] + min(stray, 0), header.drift[1] + max(stray, 0))
    return dataclasses.replace(header, rate=rate, drift=drift)


def _stray(header: Header, rate: Fraction) -> int:
    """Tell how much later a piece ends at its own rate than at `rate` (ns)."""
    return _duration(header.size, header.rate) - _duration(header.size, rate)


def _duration(steps: int, rate: Fraction) -> int:
    return steps * SECOND * rate.denominator // rate.numerator
