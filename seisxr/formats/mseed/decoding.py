"""Decoding a window of a run of records."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from seisxr.formats.contract import File, UndecodableSamples
from seisxr.formats.mseed.records import BLOCK, records_in


class Location(NamedTuple):
    """Where a run lies. Records are found again when they are read, so that this stays small."""

    key: int
    spans: np.ndarray  # rows of (first byte, end byte, first sample)
    size: int


def read(file: File, where: Location, window: slice, out: np.ndarray) -> None:
    """Decode the records that hold the samples in `window`, and no others."""
    spans = where.spans
    if len(spans) > 1:
        low = spans[:, 2].searchsorted(window.start, side="right") - 1
        high = spans[:, 2].searchsorted(window.stop)
    else:
        low = 0
        high = 1
    rows = spans[low : high + 1].tolist()
    firsts = [row[2] for row in rows] + [where.size]
    buffer = np.empty(0, np.uint8)
    begin = 0
    while begin < high - low:
        ranges: list[tuple[int, int]] = []
        total = 0
        end = begin
        while end < high - low and total < BLOCK // 4:
            first, stop, _ = rows[end]
            total = total + stop - first
            end = end + 1
            if ranges and ranges[-1][1] == first:
                first = ranges.pop()[0]
            ranges.append((first, stop))
        if total > len(buffer):
            buffer = np.empty(total, np.uint8)
        filled = 0
        for first, stop in ranges:
            file.read_into(first, buffer[filled : filled + stop - first])
            filled += stop - first
        reached = _decode(
            file, buffer[:total], ranges, where.key, firsts[begin] - window.start, out
        )
        if reached != firsts[end] - window.start:
            raise file.error(
                ranges[0][0], "the records changed after it was opened. Open it again."
            )
        begin = end


def failed_records(file: File, table: np.ndarray) -> np.ndarray:
    """Decode every Steim record, and tell which are broken or fail their check value."""
    from seisxr.kernels import mseed_decode as decoder
    from seisxr.kernels.mseed_scan import COUNT, ENCODING, KEY, LENGTH, OFFSET, STEIM1, STEIM2

    status = np.zeros(len(table), np.uint8)
    edges = np.flatnonzero(np.diff(table[:, OFFSET] // BLOCK, prepend=-1, append=-1))
    for low, high in itertools.pairwise(edges):
        rows = table[low:high].copy()
        start = table[low, OFFSET]
        rows[:, OFFSET] -= start
        rows[:, KEY] = np.isin(rows[:, ENCODING] & 255, (STEIM1, STEIM2))
        file.read_into(start, data := np.empty(rows[-1, OFFSET] + rows[-1, LENGTH], np.uint8))
        out = np.empty(rows[:, COUNT].sum(), np.int32)
        status[low:high] = decoder.decode_records(data, rows, 1, 0, out)[1]
    return status > decoder.DECODED


def _decode(
    file: File, data: np.ndarray, ranges: list[tuple[int, int]], key: int, at: int, out: np.ndarray
) -> int:
    """Decode the stream's records in `data`, the bytes of `ranges`, into `out` from `at` on."""
    from seisxr.kernels import mseed_decode as decoder
    from seisxr.kernels import mseed_scan as columns

    table, _ = records_in(data, at_end=True, check_crc=False)
    reached, status = decoder.decode_records(data, table, key, at, out)
    if status.max(initial=0) <= decoder.DECODED:
        return reached

    def place(outcome: int) -> int:
        offset = int(table[status == outcome][0, columns.OFFSET])
        for first, stop in ranges:
            if offset < stop - first:
                break
            offset -= stop - first
        return first + offset

    if decoder.BROKEN in status:
        cause = "the record's samples are damaged. Pass verify=True to leave such records out."
        raise UndecodableSamples(*file.error(place(decoder.BROKEN), cause).args)
    count = np.count_nonzero(status == decoder.MISMATCH)
    if count:
        text = f"{count} Steim record(s) fail their check value, so their samples may be wrong."
        file.warn(place(decoder.MISMATCH), text + " Pass verify=True to leave them out.")
    counts = table[:, columns.COUNT] * (table[:, columns.KEY] == key)
    positions = at + counts.cumsum() - counts
    for row in np.flatnonzero(status == decoder.LEGACY):
        offset = table[row, columns.OFFSET]
        position = positions[row]
        record = data[offset : offset + table[row, columns.LENGTH]].tobytes()
        samples = _decode_legacy(record, counts[row])
        if samples is None:
            raise file.error(place(decoder.LEGACY), "a record's samples are damaged.")
        samples = samples[max(-position, 0) : len(out) - position]
        out[max(position, 0) :][: len(samples)] = samples
    return reached


def _decode_legacy(record: bytes, count: int) -> np.ndarray | None:
    """Let libmseed decode the gain-ranged encodings of old networks."""
    import pymseed

    try:
        samples = np.array(pymseed.MS3Record.parse(record, unpack_data=True).np_datasamples)
    except pymseed.PymseedError:
        return None
    # Given a second blockette 1000, libmseed may have followed another encoding, such as text.
    return samples if len(samples) == count and samples.dtype.kind in "if" else None
