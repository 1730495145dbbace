"""What `ids`, `start` and `end` choose from the headers of files."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from seisxr.io.assemble.channels import Piece, assemble
from seisxr.model import logs
from seisxr.model.errors import warn
from seisxr.model.record import Record
from seisxr.model.time.syntax import EARLIEST, LATEST, SECOND, Limits, Window, window_text
from seisxr.model.wording import listed
from seisxr.processing.windows import between

Ids: TypeAlias = str | Iterable[str] | None

_ALIGNING_PERIODS = 20  # a little more than its filter reaches


def window_in(pieces: Sequence[Piece], limits: Limits) -> Window:
    """Settle limits that count from the first sample, or for logs alone from the first entry."""
    if not limits.is_relative:
        return limits.counted_from(0)
    starts = [piece.header.start for piece in pieces if piece.header.size]
    if not starts:
        for piece in pieces:
            starts += logs.entry_times(piece.header.attrs)
    return limits.counted_from(min(starts, default=0))


def assemble_within(pieces: Iterable[Piece], window: Window) -> list[Record]:
    """Do as `assemble`, and keep those entries of a log that lie in the window."""
    if window == (None, None):
        return assemble(pieces, window)
    kept = []
    for piece in pieces:
        header = piece.header
        if header.size or not logs.entry_times(header.attrs):
            kept.append(piece)
            continue
        attrs = {**header.attrs, "misc": logs.misc_within(header.attrs, window)}
        times = logs.entry_times(attrs)
        if times:
            header = dataclasses.replace(header, start=min(times), attrs=attrs)
            kept.append(piece._replace(header=header))
    return assemble(kept, window)


def assemble_to_align(pieces: Sequence[Piece], window: Window) -> list[Record]:
    """Give the channels in the window, with the samples around it that `align` draws on."""
    rates = [piece.header.rate for piece in pieces if piece.header.rate]
    if window == (None, None) or not rates:
        return assemble_within(pieces, window)
    margin = math.ceil(_ALIGNING_PERIODS * SECOND / min(rates))
    first = None if window[0] is None else max(window[0] - margin, EARLIEST)
    last = None if window[1] is None else min(window[1] + margin, LATEST)
    wider = assemble_within(pieces, (first, last))
    return [record for record in wider if between(record, *window).size]


def warn_of_no_id(name: str, ids: Ids, seen: Iterable[str]) -> None:
    """Say that `ids` chose none of those `seen` in the source `name`."""
    shown = listed(sorted(seen))
    warn(f"Nothing was selected from {name}: no id matches {ids!r}. It has {shown}.")


def warn_of_no_sample(name: str, window: Window) -> None:
    """Say that the window chose nothing from the source `name`."""
    place = window_text(window)
    warn(f"Nothing was selected from {name}: no sample lies in the time window {place}.")
