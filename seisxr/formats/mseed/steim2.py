"""Long runs of Steim-2 as version 2 records, several times faster than libmseed packs them."""

from __future__ import annotations

import struct

import numpy as np

from seisxr.kernels.threads import run_all

_RUN = 1 << 19  # samples that one thread packs. The last record of each run is partly empty.
_TICKS = 10_000  # in a second
_STAMP = np.dtype(
    [("year", ">u2"), ("day", ">u2"), ("clock", "u1", 4), ("ticks", ">u2"), ("count", ">u2")]
)
_STAMP_AT = 20
_MOST_SAMPLES = 65535  # in a record


def can_pack(record_length: int) -> bool:
    """Tell whether the count of a full record always fits its header."""
    return record_length // 4 * 7 <= _MOST_SAMPLES


def records_like(model: bytes, samples: np.ndarray, period: int) -> np.ndarray:
    """Give a row for each record. `model` is a record of the first sample; `period` is in ticks."""
    from seisxr.kernels.steim2 import FRAME, pack_frames

    (offset,) = struct.unpack_from(">H", model, 44)
    frames = (len(model) - offset) // (4 * FRAME)
    packed = {}

    def pack(first: int) -> None:
        packed[first] = pack_frames(samples[first : first + _RUN], frames)

    firsts = range(0, len(samples), _RUN)
    run_all(pack, firsts, len(samples))
    counts = np.concatenate([packed[first][1] for first in firsts])
    records = np.empty((len(counts), len(model)), np.uint8)
    records[:, :offset] = np.frombuffer(model, np.uint8, offset)
    np.concatenate([packed[first][0] for first in firsts], out=records[:, offset:].view(">u4"))
    records[:, _STAMP_AT : _STAMP_AT + _STAMP.itemsize] = _stamps(model, counts, period)
    return records


def _stamps(model: bytes, counts: np.ndarray, period: int) -> np.ndarray:
    """Give the bytes of each record's start and number of samples."""
    year, day, hour, minute, second, ticks = struct.unpack_from(">HHBBBxH", model, _STAMP_AT)
    ticks += ((hour * 60 + minute) * 60 + second) * _TICKS
    seconds, ticks = np.divmod(ticks + (counts.cumsum() - counts) * period, _TICKS)
    dates = np.datetime64(f"{year}-01-01") + (day - 1 + seconds // 86_400)
    years = dates.astype("datetime64[Y]")
    stamps = np.zeros(len(counts), _STAMP)
    stamps["year"] = years.astype(int) + 1970
    stamps["day"] = (dates - years).astype(int) + 1
    stamps["clock"][:, 0] = seconds // 3600 % 24
    stamps["clock"][:, 1] = seconds // 60 % 60
    stamps["clock"][:, 2] = seconds % 60
    stamps["ticks"] = ticks
    stamps["count"] = counts
    return stamps.view(np.uint8).reshape(len(counts), -1)
