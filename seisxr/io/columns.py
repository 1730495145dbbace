"""The channels of DAS files, one by one, for `read`, `open` and `scan`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from seisxr.formats.contract import File
from seisxr.io.assembly import Piece, Recording, Window
from seisxr.io.nodal import array_of
from seisxr.io.scanning import visit
from seisxr.io.sources import Source
from seisxr.io.stored import Part, StoredArray, StoredSamples
from seisxr.model.channel import times_of
from seisxr.model.errors import OtherContents, warn
from seisxr.model.ids import id_matcher
from seisxr.model.nodal import split_channels
from seisxr.model.times import EARLIEST, LATEST, to_datetime64

_BLOCK_BYTES = 64 << 20


class StoredColumn(StoredSamples):
    """One channel of a stored array.

    Files hold the channels side by side, so reading one costs nearly as much as reading many.
    Those from `channel` up to `stop` will be asked for next, and are read along with it.
    """

    def __init__(self, array: StoredArray, channel: int, stop: int) -> None:
        self.parts, self.dtype, self.bounds = array.parts, array.dtype, array.bounds
        self.array, self.channel, self.stop = array, channel, stop

    def section(self, spans: Sequence[slice]) -> StoredColumn:
        parts = self.parts_in(spans[0].start, spans[0].stop)
        array = StoredArray(parts, self.dtype, self.array.axis, self.array.channels)
        return StoredColumn(array, self.channel, self.channel + 1)

    def fill(self, file: File, part: Part, out: np.ndarray) -> None:
        blocks: dict[Any, tuple[range, np.ndarray]] = file.cached("columns", dict)
        key = (id(part.where), part.first, part.size)
        if key not in blocks or self.channel not in blocks[key][0]:
            width = max(_BLOCK_BYTES // out.nbytes, 1)
            held = range(self.channel, min(self.channel + width, self.stop))
            shape = (len(held), part.size)
            block = np.empty(shape if self.array.axis else shape[::-1], self.dtype)
            StoredArray([part], self.dtype, self.array.axis, held).fill(file, part, block)
            blocks[key] = held, block if self.array.axis else block.T
        held, block = blocks[key]
        out[:] = block[held.index(self.channel)]


def find_columns(
    sources: Sequence[Source],
    format: str | None,
    ids: str | Iterable[str] | None,
    window: Window,
    options: Mapping[str, Any],
    *,
    keep: bool,
) -> list[Recording] | None:
    """Do the job of `find_recordings` for formats that hold only arrays; for others give None."""
    try:
        found = list(visit(sources, format, "scan_array", options, keep=keep))
    except OtherContents:
        return None
    pieces = [Piece(source, known, header) for source, known, own in found for header in own]
    if not pieces or any(piece.format.scan for piece in pieces):
        return None
    start, end = (t if t is None else to_datetime64(min(max(t, EARLIEST), LATEST)) for t in window)
    samples, build = array_of(pieces, None, start, end, "N0")
    if not samples.parts:
        return []
    stand_in = build(np.broadcast_to(np.int8(0), samples.shape))
    known_ids = stand_in["id"].values.tolist()
    chosen = np.flatnonzero(list(map(id_matcher(ids), known_ids)))
    if not len(chosen):
        has = f"It has {known_ids[0]} to {known_ids[-1]}."
        warn(f"Nothing was selected from {sources[0].name}: no id matches {ids!r}. {has}")
        return []
    times, stop = times_of(stand_in), int(chosen[-1]) + 1
    channels = zip(chosen.tolist(), split_channels(stand_in.isel(channel=chosen)), strict=True)
    return [Recording(times, StoredColumn(samples, at, stop), da.attrs) for at, da in channels]
