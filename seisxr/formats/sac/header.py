"""The SAC header as a dict of the fields that are set."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from seisxr.formats.common.text import header_text

SIZE = 632
UNSET = -12345

FLOATS = """
    delta depmin depmax scale odelta b e o a fmt t0 t1 t2 t3 t4 t5 t6 t7 t8 t9 f
    resp0 resp1 resp2 resp3 resp4 resp5 resp6 resp7 resp8 resp9
    stla stlo stel stdp evla evlo evel evdp mag
    user0 user1 user2 user3 user4 user5 user6 user7 user8 user9
    dist az baz gcarc sb sdelta depmen cmpaz cmpinc xminimum xmaximum yminimum ymaximum
    unused1 unused2 unused3 unused4 unused5 unused6 unused7
""".split()
INTEGERS = """
    nzyear nzjday nzhour nzmin nzsec nzmsec nvhdr norid nevid npts nsnpts nwfid nxsize nysize
    unused8 iftype idep iztype unused9 iinst istreg ievreg ievtyp iqual isynth imagtyp imagsrc
    ibody unused10 unused11 unused12 unused13 unused14 unused15 unused16
    leven lpspol lovrok lcalda unused17
""".split()
STRINGS = """
    kstnm kevnm khole ko ka kt0 kt1 kt2 kt3 kt4 kt5 kt6 kt7 kt8 kt9 kf
    kuser0 kuser1 kuser2 kcmpnm knetwk kdatrd kinst
""".split()
PICKS = ("o", "a", *(f"t{n}" for n in range(10)), "f")  # seconds from the reference time
# Version 7 repeats these as float64 after the samples.
FOOTER = ("delta", "b", "e", *PICKS, "evlo", "evla", "stlo", "stla", "sb", "sdelta")
REFERENCE = INTEGERS[:6]
ID_FIELDS = ("knetwk", "kstnm", "khole", "kcmpnm")
LOCATION = {"lat": "stla", "lon": "stlo", "el": "stel", "dep": "stdp", "az": "cmpaz"}
LOCATION |= {"inc": "cmpinc"}

WIDTHS = tuple(16 if name == "kevnm" else 8 for name in STRINGS)
_LAYOUT = "70f40i" + "".join(f"{width}s" for width in WIDTHS)


def from_values(values: tuple[Any, ...] | list[Any]) -> dict[str, Any]:
    """Name the 110 numbers and 23 strings of a header. Floats stay `numpy.float32`."""
    floats = zip(FLOATS, values, strict=False)
    fields: dict[str, Any] = {k: np.float32(v) for k, v in floats if v != UNSET and v == v}
    fields |= {k: v for k, v in zip(INTEGERS, values[70:110], strict=True) if v != UNSET}
    for name, raw in zip(STRINGS, values[110:], strict=True):
        if not raw.startswith(b"-12345") and (text := header_text(raw)):
            fields[name] = text
    return fields


def to_values(fields: Mapping[str, Any]) -> list[Any]:
    """Undo `from_values`."""
    texts = (str(fields.get(name) or UNSET).encode("ascii", "replace") for name in STRINGS)
    return [
        *(float(fields.get(name, UNSET)) for name in FLOATS),
        *(int(fields.get(name, UNSET)) for name in INTEGERS),
        *(text.ljust(width)[:width] for text, width in zip(texts, WIDTHS, strict=True)),
    ]


def unpack(raw: bytes, order: str) -> dict[str, Any]:
    """Read a binary header; `order` is "<" or ">"."""
    return from_values(struct.unpack_from(order + _LAYOUT, raw))


def pack(fields: Mapping[str, object], order: str) -> bytes:
    """Write a binary header."""
    return struct.pack(order + _LAYOUT, *to_values(fields))


def byte_order(head: bytes) -> str | None:
    """Give "<" or ">" if these bytes start with a binary header."""
    if len(head) >= SIZE:
        for order in "<>":
            version, _, _, count = struct.unpack_from(order + "4i", head, 304)
            (kind,), (even,) = (struct.unpack_from(order + "i", head, at) for at in (340, 420))
            sound = even in (0, 1, UNSET) and (kind == UNSET or 0 <= kind < 100)
            if version in (6, 7) and count >= 0 and sound:
                return order
    return None
