"""The catalogue of packed channels: one text that holds each distinct value once."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable, Iterator, Sequence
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
    values: list[object] = []
    places: dict[Hashable, int] = {}

    def place(value: object, key: Hashable) -> int:
        if key not in places:
            places[key] = len(values)
            values.append(value)
        return places[key]

    def reference(value: object) -> int | list[int]:
        if type(value) is list and all(type(item) is str for item in value):
            return [place(item, item) for item in value]  # channels share most of their notes
        return place(value, _identity(value))

    table = []
    for number, rate, segments, size, attrs in rows:
        keys = tuple(attrs)
        text = str(rate)
        own = map(reference, attrs.values())
        table.append([number, place(text, text), segments, size, place(keys, keys), *own])
    catalogue = f'{{"values": {dumps(values, "an attribute")}, "rows": {json.dumps(table)}}}'
    return np.frombuffer(catalogue.encode(), np.uint8)


def decode_rows(content: np.ndarray) -> Iterator[Row]:
    """Undo `encode_rows`. The rows share their values."""
    catalogue = loads(content.tobytes().decode())
    values = catalogue["values"]
    look_up = values.__getitem__
    rates = {place: parse_fraction(values[place]) for place in {r[1] for r in catalogue["rows"]}}
    for number, rate, segments, size, keys, *own in catalogue["rows"]:
        _require_counts((number, segments, size))
        found = [look_up(at) if type(at) is int else list(map(look_up, at)) for at in own]
        attrs = dict(zip(values[keys], found, strict=True))
        yield Row(number, rates[rate], segments, size, attrs)


def _identity(value: object) -> Hashable:
    if type(value) is str:
        return value
    if type(value) is float or (type(value) is dict and not value):
        return repr(value).encode()
    return id(value)


def _require_counts(counts: Iterable[object]) -> None:
    for count in counts:
        if type(count) is not int or count < 0:
            raise ValueError(f"{count!r} is not a count")
