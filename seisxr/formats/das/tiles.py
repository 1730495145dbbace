"""Samples that lie uncompressed in a file, and reading only the bytes that a window needs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from seisxr.formats.contract import File

_WORTH_A_SEEK = 1 << 13  # bytes; fewer are quicker to read through
_BUFFER = 1 << 19  # bytes; it stays in the processor's cache


class Tile(NamedTuple):
    """Some consecutive channels over some time, stored as equal blocks at equal distances.

    A block is a matrix, whose rows are time steps if `interleaved`, and otherwise channels.
    """

    channel: int  # the first one
    channels: int
    step: int  # the first time step
    steps: int  # in each block
    offset: int  # bytes to the first block
    pitch: int  # bytes from row to row
    interleaved: bool
    dtype: np.dtype  # in the stored byte order
    blocks: int = 1
    stride: int = 0  # bytes from block to block


def read_tiles(
    file: File, tiles: Iterable[Tile], window: slice, channels: slice, out: np.ndarray
) -> None:
    """Fill `out`, which is (time, channel), from the tiles that it touches."""
    for tile in tiles:
        low = max(channels.start, tile.channel)
        high = min(channels.stop, tile.channel + tile.channels)
        if low >= high:
            continue
        first = max((window.start - tile.step) // tile.steps, 0)
        for block in range(first, min(-((tile.step - window.stop) // tile.steps), tile.blocks)):
            origin = tile.step + block * tile.steps
            begin = max(window.start, origin)
            end = min(window.stop, origin + tile.steps)
            rows = slice(begin - window.start, end - window.start)
            target = out[rows, low - channels.start : high - channels.start]
            row = begin - origin
            column = low - tile.channel
            if not tile.interleaved:
                row, column, target = column, row, target.T
            corner = block * tile.stride + row * tile.pitch + column * tile.dtype.itemsize
            _read_matrix(file, tile.offset + corner, tile.pitch, tile.dtype, target)


def _read_matrix(file: File, offset: int, pitch: int, stored: np.dtype, out: np.ndarray) -> None:
    width = out.shape[1] * stored.itemsize
    if width == pitch and out.flags.c_contiguous:
        file.read_samples(offset, stored, out)
        return
    is_sparse = pitch - width >= _WORTH_A_SEEK
    kept = width if is_sparse else pitch  # bytes of each row that pass through the buffer
    count = max(min(_BUFFER // kept, len(out)), 1)
    for first in range(0, len(out), count):
        target = out[first : first + count]
        at = offset + first * pitch
        if is_sparse:
            raw = b"".join([file.read(at + row * pitch, width) for row in range(len(target))])
        else:
            raw = file.read(at, (len(target) - 1) * pitch + width)
        target[...] = np.ndarray(target.shape, stored, raw, strides=(kept, stored.itemsize))
