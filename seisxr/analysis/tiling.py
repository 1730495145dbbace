"""Splitting pairs of stations into work of a bounded size.

A *band* is a run of pairs, in the order of the result. It is cut into *tiles*, each of which has
some sources and some receivers. A tile transforms its stations for itself: sharing their spectra
would mean holding those of a whole network.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from seisxr.chunked.pieces import Integers

_SMALLEST = 8  # stations along the side of a tile
_AMORTISED = 4  # forward transforms for each inverse one, beyond which more windows gain little


class Limits(NamedTuple):
    """What may be held at once."""

    usual: int  # windows, of all stations together, that make a task
    most: int  # as many, where there are so many pairs that more windows save transforms
    windows: int  # of one station: those of a stack
    pairs: int  # in a band


class Tile(NamedTuple):
    """Pairs that are correlated together."""

    places: Integers  # of its pairs in the result, rising
    stations: Integers


def tile_pairs(pairs: Integers, limits: Limits) -> tuple[list[list[Tile]], int]:
    """Give the tiles of each band, and the windows that they take at once.

    Small tiles transform each station many times. Large ones hold few windows, and so transform
    each pair back many times. The size with the fewest transforms is chosen.
    """
    count = pairs.shape[1]
    size = math.ceil(count / math.ceil(count / limits.pairs))
    bands = [np.arange(first, min(first + size, count)) for first in range(0, count, size)]
    choices = []
    side = int(pairs.max()) + 1
    while True:
        tiles = [_tiles(pairs, band, side) for band in bands]
        widths = [len(tile.stations) for band in tiles for tile in band]
        wanted = math.ceil(_AMORTISED * count / sum(widths))
        windows = max(limits.usual // max(widths), min(wanted, limits.most // max(widths)))
        windows = min(max(windows, 1), limits.windows)
        groups = math.ceil(limits.windows / windows)
        choices.append((sum(widths) * limits.windows + count * groups, tiles, windows))
        if side <= _SMALLEST or windows >= min(wanted, limits.windows):
            break
        side = math.ceil(side * 0.7)
    _, tiles, windows = min(choices, key=lambda choice: choice[0])
    return tiles, windows


def squares(pairs: Integers, side: int) -> list[Integers]:
    """Sort pairs into sets with at most `side` sources and `side` receivers. Give positions."""
    used, ranks = np.unique(pairs, return_inverse=True)
    side = math.ceil(len(used) / math.ceil(len(used) / side))
    row, column = ranks.reshape(pairs.shape) // side
    keys = row * len(used) + column
    order = keys.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _tiles(pairs: Integers, band: Integers, side: int) -> list[Tile]:
    places = [band[own] for own in squares(pairs[:, band], side)]
    return [Tile(own, np.unique(pairs[:, own])) for own in places]
