"""The XML that a value was read from, kept for what the model has no field for."""

from __future__ import annotations

import zlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

STATIONXML = "stationxml"  # the attribute of a channel that holds its `Verbatim`

_LARGEST = 1 << 28  # bytes that stored XML may unpack to


@dataclass(frozen=True, repr=False)
class Verbatim:
    """Elements as a file had them. Only the format that made them looks inside.

    Its writer compares the fields with what these elements say, and changes what differs. So
    nothing else has to keep them up to date.
    """

    parts: tuple[bytes, ...]  # outermost first; values of one file share those that repeat
    details: tuple[tuple[str, object], ...] = ()  # the ``misc`` of an epoch that was attached

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<{sum(map(len, self.parts)) / 1000:.1f} kB of XML>"

    def packed(self) -> bytes:
        """Give the parts as they are stored. XML cannot hold a zero byte, so that divides them."""
        return zlib.compress(b"\0".join(self.parts), 3)

    @classmethod
    def unpacked(cls, packed: bytes, details: Mapping[str, object]) -> Self:
        """Undo `packed`."""
        stream = zlib.decompressobj()
        try:
            joined = stream.decompress(packed, _LARGEST)
        except zlib.error as error:
            raise ValueError(f"stored XML does not unpack: {error}") from None
        if not stream.eof:
            raise ValueError("stored XML is cut short or too large")
        return cls(tuple(joined.split(b"\0")), tuple(details.items()))


def stationxml_of(attrs: Mapping[Hashable, object]) -> Verbatim | None:
    """Give the XML of a channel, if it has any."""
    found = attrs.get(STATIONXML)
    return found if isinstance(found, Verbatim) else None


def for_samples(epoch: Mapping[Hashable, Any]) -> dict[str, Verbatim]:
    """Give the attribute that takes an epoch's XML, with its ``misc``, along to the samples."""
    found = stationxml_of(epoch)
    if found is None:
        return {}
    if "epoch" not in epoch:  # samples that serve as metadata: their misc is about themselves
        return {STATIONXML: found}
    details: list[tuple[str, object]] = []
    for key, value in epoch["misc"].items():
        if isinstance(value, list | tuple):
            details.append((key, tuple(map(str, value))))
        elif isinstance(value, str | int | float | np.datetime64):
            details.append((key, value))
    return {STATIONXML: replace(found, details=tuple(details))}
