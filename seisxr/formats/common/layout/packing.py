"""The catalogue of packed channels: one text that holds each distinct value once."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.model.encoding import dumps, loads, parse_fraction


class Row(NamedTuple):
    """What is known of one packed channel, apart from its samples and times."""

    number: int  # its place in the collection
    rate: Fraction
    segments: int  # rows of the segment table
    size: int
    attrs: dict[Any, Any]


def encode_rows(rows: Sequence[Row]) -> np.ndarray:
    """Give the catalogue as bytes."""
    places: dict[str, int] = {}  # by the JSON of each value
    known: dict[Hashable, int] = {}  # spares encoding what channels share

    def place(value: object) -> int:
        key = value if type(value) is str else id(value)
        if key not in known:
            known[key] = places.setdefault(dumps(value, "an attribute"), len(places))
        return known[key]

    def reference(value: object) -> int | list[int]:
        if type(value) is list and all(type(item) is str for item in value):
            return [place(item) for item in value]  # channels share most of their notes
        return place(value)

    names: dict[tuple[Hashable, ...], tuple[Hashable, ...]] = {}
    table = []
    for number, rate, segments, size, attrs in rows:
        keys = names.setdefault(tuple(attrs), tuple(attrs))
        own = map(reference, attrs.values())
        table.append([number, place(str(rate)), segments, size, place(keys), *own])
    catalogue = f'{{"values": [{", ".join(places)}], "rows": {json.dumps(table)}}}'
    return np.frombuffer(catalogue.encode(), np.uint8)


class Catalogue:
    """Undoes `encode_rows`."""

    def __init__(self, content: np.ndarray) -> None:
        catalogue = loads(content.tobytes().decode())
        self._values = catalogue["values"]
        self._rows = list(catalogue["rows"])
        counts = np.array([row[:4] for row in self._rows]).astype(np.int64, casting="equiv")
        if counts.min() < 0:
            raise ValueError("the catalogue has a negative count")
        _, places, segments, sizes = counts.T
        self.size = sum(sizes.tolist())
        self.segments = sum(segments.tolist())
        self._counts = segments
        self._places = places
        self._rates = {place: parse_fraction(self._values[place]) for place in set(places.tolist())}

    def segments_by_rate(self) -> Iterator[tuple[Fraction, np.ndarray]]:
        """Yield each rate, and which of the pack's segments have it."""
        places = self._places.repeat(self._counts)
        for place in np.unique(places).tolist():
            yield self._rates[place], places == place

    def take_rows(self) -> Iterator[Row]:
        """Yield the rows, which share their values. Each is let go at once: there are many."""
        look_up = self._values.__getitem__
        self._rows.reverse()
        while self._rows:
            number, rate, segments, size, keys, *own = self._rows.pop()
            found = [look_up(at) if type(at) is int else list(map(look_up, at)) for at in own]
            attrs = dict(zip(look_up(keys), found, strict=True))
            yield Row(number, self._rates[rate], segments, size, attrs)
