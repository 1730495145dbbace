"""Little-endian miniSEED 2, from the big-endian records that libmseed writes."""

from __future__ import annotations

import numpy as np

# (offset, width) of the numbers in the fixed header, and in each blockette after its links.
_FIXED = ((20, 2), (22, 2), (28, 2), (30, 2), (32, 2), (34, 2), (40, 4), (44, 2), (46, 2))
_IN_BLOCKETTE = {100: ((4, 4),)}
_WIDTHS = {0: 1, 1: 2, 3: 4, 4: 4, 5: 8}
_STEIM1 = 10


def to_little_endian(data: bytes, record_length: int) -> bytes:
    """Swap records of one encoding and length."""
    records = np.frombuffer(data, np.uint8).reshape(-1, record_length).copy()
    for record in records:
        raw = record.tobytes()
        fields = list(_FIXED)
        encoding = 0
        link = _number(raw, 46)
        while link:
            kind = _number(raw, link)
            fields += [(link + at, n) for at, n in ((0, 2), (2, 2), *_IN_BLOCKETTE.get(kind, ()))]
            if kind == 1000:
                encoding = raw[link + 4]
                record[link + 5] = 0
            link = _number(raw, link + 2)
        for at, width in fields:
            record[at : at + width] = record[at : at + width][::-1]
        _swap_samples(record[_number(raw, 44) :], encoding)
    return records.tobytes()


def _number(raw: bytes, at: int) -> int:
    return int.from_bytes(raw[at : at + 2], "big")


def _swap_samples(payload: np.ndarray, encoding: int) -> None:
    width = _WIDTHS.get(encoding)
    if width:
        payload[: len(payload) // width * width].view(f"u{width}").byteswap(inplace=True)
        return
    words = payload.view(">u4").reshape(-1, 16)
    codes = words[:, :1] >> np.arange(30, -1, -2) & 3
    # Differences of 8 bits stay where they are, and those of 16 bits are swapped one by one.
    in_halves = (codes == 2) & (encoding == _STEIM1)
    words[in_halves] = words[in_halves].view("u2").byteswap().view(">u4")
    whole = (codes != 1) & ~in_halves
    words[whole] = words[whole].byteswap()
