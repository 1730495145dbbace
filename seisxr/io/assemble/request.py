"""What a reader is asked for, and finding it in the files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from seisxr.formats.contract import UndecodableSamples
from seisxr.io.assemble.arrays import Channels, assemble_array, channel_positions, find_array_pieces
from seisxr.io.assemble.channels import Piece
from seisxr.io.assemble.selection import (
    Ids,
    assemble_to_align,
    assemble_within,
    warn_of_no_id,
    warn_of_no_sample,
    window_in,
)
from seisxr.io.assemble.stored import loaded
from seisxr.io.files.scanning import visit
from seisxr.io.files.sources import Source
from seisxr.model.errors import FormatError, OtherContents, SeisValueError, warn
from seisxr.model.ids import id_matcher
from seisxr.model.record import Record
from seisxr.model.time.syntax import TimeSpec, Window, parse_file_limits, window_text
from seisxr.processing.select import ids_of


@dataclass
class Request:
    """Sources, and the part of them that is wanted."""

    sources: Sequence[Source]
    format: str | None
    start: TimeSpec | None
    end: TimeSpec | None
    options: dict[str, Any]  # of the formats
    ids: Ids = None
    channels: Channels = None
    network: str = "N0"
    is_nodal: bool = False  # a file that can be read both ways gives its array
    will_align: bool = False  # single channels then come with a margin around `window`

    def __post_init__(self) -> None:
        self.limits = parse_file_limits(self.start, self.end, nodal=self.is_nodal)
        self.window: Window = (None, None)  # of single channels, once they have been found
        if not isinstance(self.ids, str | None):
            self.ids = list(self.ids)

    def records(self, *, keep: bool = False) -> list[Record]:
        """Give stored channels, or one nodal array. For `keep`, see `Source.walk`."""
        ways = [self._array, self._channels] if self.is_nodal else [self._channels, self._array]
        try:
            return ways[0](keep)
        except OtherContents as error:
            try:
                return ways[1](keep)
            except OtherContents as other:
                raise (other if self.is_nodal else error) from None

    def loaded(self) -> list[Record]:
        """Give the records in memory. Damaged samples are left out, with a warning."""
        try:
            return loaded(self.records(keep=True))
        except UndecodableSamples:
            if self.options.get("verify"):
                raise
            self.options["verify"] = True
            return loaded(self.records(keep=True))

    def _channels(self, keep: bool) -> list[Record]:
        name = self.sources[0].name
        choices = (self.ids, self.channels, self.start, self.end)
        decode = keep and all(choice is None for choice in choices)
        pieces = find_pieces(
            self.sources, self.format, self.ids, self.options, keep=keep, decode=decode
        )
        if self.is_nodal:
            pieces = [piece for piece in pieces if piece.header.size]
            if not pieces:
                raise FormatError(f"{name}: it holds no samples.")
        window = window_in(pieces, self.limits)
        self.window = window
        assemble = assemble_to_align if self.will_align else assemble_within
        channels = assemble(pieces, window)
        if pieces and not channels:
            if self.is_nodal:
                raise SeisValueError(f"{name} has no sample {window_text(window)}.")
            warn_of_no_sample(name, window)
        if self.channels is None:
            return channels
        return [channels[number] for number in channel_positions(self.channels, len(channels))]

    def _array(self, keep: bool) -> list[Record]:
        pieces = find_array_pieces(self.sources, self.format, self.options, keep=keep)
        chosen = self.channels
        if self.ids is not None:
            stored_ids = ids_of([assemble_array(pieces, (None, None))])
            wanted = id_matcher(self.ids)
            chosen = [number for number, id in enumerate(stored_ids) if wanted(id)]
            if not chosen:
                warn_of_no_id(self.sources[0].name, self.ids, stored_ids)
                return []
        return [assemble_array(pieces, window_in(pieces, self.limits), chosen, self.network)]


def find_pieces(
    sources: Sequence[Source],
    format: str | None,
    ids: Ids,
    options: Mapping[str, object],
    *,
    keep: bool = False,
    decode: bool = False,
) -> list[Piece]:
    """Scan files for the headers of the chosen channels."""
    wanted = id_matcher(ids)
    pieces = []
    seen = set()
    found = visit(sources, format, "scan", options, keep=keep, wants=wanted, decode=decode)
    for source, known, headers in found:
        for header in headers:
            seen.add(header.id)
            if wanted(header.id):
                header.samples = header.samples if keep else None
                pieces.append(Piece(source, known, header))
    if seen and not pieces:
        warn_of_no_id(sources[0].name, ids, seen)
    elif not pieces and options.get("quality") is not None:
        quality = options["quality"]
        warn(f"Nothing was selected from {sources[0].name}: no record has the quality {quality!r}.")
    return pieces
