"""Reading the samples of an indexed header, which does not say where in its file they lie."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats import registry
from seisxr.formats.contract import File, Format, Header
from seisxr.io.archive.indexing import FACTS
from seisxr.io.coverage import silenced
from seisxr.io.files.scanning import call
from seisxr.model.encoding import loads


class Origin(NamedTuple):
    """One state of one file, and how it was scanned."""

    format: str
    options: str  # JSON
    version: tuple[Any, ...]


class Place(NamedTuple):
    """Which of a file's headers is meant, and what the index says about it."""

    origin: Origin
    number: int
    expected: tuple[Any, ...]  # see `summary`


def summary(header: Header) -> tuple[Any, ...]:
    """Give all that makes samples mean what they do."""
    facts = [header.attrs.get(key, unset) for key, unset in FACTS.items()]
    return header.id, header.rate, header.start, header.size, header.dtype, *facts


@functools.cache
def deferring(name: str) -> Format:
    """Give a format whose reader takes a `Place`."""
    return dataclasses.replace(registry.by_name(name), read=read)


def read(file: File, place: Place, window: slice, out: np.ndarray) -> None:
    """Scan the file, check the header against the index, and decode."""
    known = registry.by_name(place.origin.format)
    headers = file.cached(place.origin, lambda: _headers(known, file, place.origin))
    header = headers[place.number] if 0 <= place.number < len(headers) else None
    if header is None or not _is_as_indexed(header, place.expected):
        raise file.error(
            place.expected[0], "it is not as the index describes it. Run update(rebuild=True)."
        )
    if header.samples is not None:
        out[:] = header.samples[window]
    else:
        assert known.read is not None
        known.read(file, header.where, window, out)


def _is_as_indexed(header: Header, expected: tuple[object, ...]) -> bool:
    if summary(header) == expected:
        return True
    # An index from before SAC's idep was read has no units.
    return summary(dataclasses.replace(header, attrs={**header.attrs, "units": ""})) == expected


def _headers(known: Format, file: File, origin: Origin) -> list[Header]:
    memo = _memo(origin)
    if "headers" in memo:
        return memo["headers"]
    with silenced(file):  # `Archive.open` has repeated its warnings
        headers = call(known, "scan", file, loads(origin.options))
    if all(header.samples is None for header in headers):
        memo["headers"] = headers
    return headers


@functools.lru_cache(maxsize=1024)
def _memo(origin: Origin) -> dict[str, list[Header]]:
    """Keep recent headers, so that a file is not scanned again for each task that reads it."""
    return {}
