"""What `ids`, `start` and `end` choose from the headers of files."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from seisxr.io.assemble.channels import Piece, assemble
from seisxr.model import logs
from seisxr.model.errors import warn
from seisxr.model.record import Record
from seisxr.model.time.syntax import Limits, Window, window_text
from seisxr.model.wording import listed

Ids: TypeAlias = str | Iterable[str] | None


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
        if times := logs.entry_times(attrs):
            header = dataclasses.replace(header, start=min(times), attrs=attrs)
            kept.append(piece._replace(header=header))
    return assemble(kept, window)


def warn_of_no_id(name: str, ids: Ids, seen: Iterable[str]) -> None:
    """Say that `ids` chose none of those `seen` in the source `name`."""
    shown = listed(sorted(seen))
    warn(f"Nothing was selected from {name}: no id matches {ids!r}. It has {shown}.")


def warn_of_no_sample(name: str, window: Window) -> None:
    """Say that the window chose nothing from the source `name`."""
    place = window_text(window)
    warn(f"Nothing was selected from {name}: no sample lies in the time window {place}.")
