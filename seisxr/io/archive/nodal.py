"""A window of an indexed nodal array, on the time grid of all its files."""

from __future__ import annotations

from typing import Any

from seisxr.io.archive import querying
from seisxr.io.assemble.arrays import (
    Channels,
    array_of_parts,
    assemble_array,
    by_rate,
    channel_positions,
    find_array_pieces,
)
from seisxr.io.assemble.channels import Piece, Window, join
from seisxr.io.assemble.selection import assemble_to_align, assemble_within, window_in
from seisxr.io.assemble.stored import sources_of
from seisxr.io.files.sources import Source, resolve
from seisxr.model.errors import SeisOSError
from seisxr.model.record import Record
from seisxr.model.time.syntax import Limits


def recording(
    selection: querying.Selection, window: Window, channels: Channels, network: str
) -> Record | None:
    """Read the headers of the files that reach into the window, or give None if none does.

    The times come from the index: stamps jitter, so a few files alone would make another grid.
    """
    arrays: dict[Any, list[Piece]] = {}
    for piece in selection.pieces:
        header = piece.header
        arrays.setdefault((header.id, header.slot, header.attrs.get("units")), []).append(piece)
    joined = (join(lot, window) for pieces in arrays.values() for lot in by_rate(pieces))
    inside = [(times, parts) for times, parts in joined if parts]
    if not inside:
        return None
    sources = [part.source for _, parts in inside for part in parts]
    querying.confirm(selection, sources, repeat_warnings=False)
    paths = list(dict.fromkeys(source.location for source in sources))
    reader = selection.settings["reader"]
    pieces = find_array_pieces(resolve(paths, None), reader["format"], reader["options"])
    if len(inside) > 1:  # it names the file that differs, unless only the format does
        return assemble_array(pieces, window, channels, network)
    times, indexed = inside[0]
    scanned = {_key(p.source, p.header.start, p.header.size): p for p in pieces}
    used = []
    parts = []
    for part in indexed:
        _, _, start, size, *_ = part.where.expected
        found = scanned.get(_key(part.source, start, size))
        if found is None:
            cause = "it is not as the index describes it. Run update(rebuild=True)."
            raise SeisOSError(f"{part.source.name}: {cause}")
        used.append(found)
        parts.append(found.part(part.first, part.size))
    return array_of_parts(used, times, parts, channels, network)


def single_channels(
    selection: querying.Selection, limits: Limits, channels: Channels, will_align: bool
) -> tuple[list[Record], Window]:
    """Give the channels of nodes that reach into the window, and that window."""
    pieces = [piece for piece in selection.pieces if piece.header.size]
    window = window_in(pieces, limits)
    assemble = assemble_to_align if will_align else assemble_within
    found = assemble(pieces, window) if pieces else []
    chosen = [found[number] for number in channel_positions(channels, len(found))] if found else []
    querying.confirm(selection, sources_of(chosen))
    return chosen, window


def _key(source: Source, start: int, size: int) -> tuple[Any, ...]:
    return source.location, source.unpacking, start, size
