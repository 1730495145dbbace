"""Scanning many small files in one pass, where the work for each file would be all that counts."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from seisxr.formats.contract import Header
from seisxr.formats.mseed.decoding import Location
from seisxr.formats.mseed.flags import facts_of
from seisxr.formats.mseed.records import DTYPES, id_in, rate_of, records_in
from seisxr.kernels.threads import core_count, run_all
from seisxr.model.errors import SeisValueError
from seisxr.model.quality import KEY
from seisxr.model.spans import Spans
from seisxr.model.time.syntax import SECOND

_SAFE = 1 << 62  # ns; later times are left to `scan`, which checks their range


def scan_together(contents: Sequence[bytes], decode: bool) -> list[Header | None]:
    """Describe the files that are one sound run of like records. Others are left to `scan`."""
    from seisxr.kernels import mseed_scan as columns

    data = np.frombuffer(bytearray().join(contents), np.uint8)
    table, _ = records_in(data, at_end=True, check_crc=True)
    edges = np.cumsum([0, *map(len, contents)])
    owners = edges.searchsorted(table[:, columns.OFFSET], side="right") - 1
    found: list[Header | None] = [None] * len(contents)
    if not len(table):
        return found

    # From here on there is a row for each file that has records.
    files, heads, counts = np.unique(owners, return_index=True, return_counts=True)
    first = table[heads]
    sizes = np.add.reduceat(table[:, columns.COUNT], heads)
    periods = np.array(
        [_period(*rate) for rate in first[:, [columns.RATE_A, columns.RATE_B]].tolist()]
    )
    lengths = np.diff(edges)[files]
    errors = _timing_errors(table, heads, counts, periods)
    early = np.minimum.reduceat(errors, heads)
    late = np.maximum.reduceat(errors, heads)

    kinds = _kinds()
    alike = [columns.KEY, columns.STATE, columns.ENCODING]
    is_odd = (table[:, alike] != first[:, alike].repeat(counts, axis=0)).any(axis=1)
    is_odd |= table[:, columns.OFFSET] + table[:, columns.LENGTH] > edges[owners + 1]
    is_plain = ~np.logical_or.reduceat(is_odd, heads)
    is_plain &= np.add.reduceat(table[:, columns.LENGTH], heads) == lengths
    is_plain &= np.isin(first[:, columns.ENCODING], list(kinds))
    is_plain &= (first[:, columns.STATE] >= 0) & (first[:, columns.COUNT] > 0) & (periods > 0)
    is_plain &= np.maximum(-early, late) <= periods / 2
    is_plain &= np.abs(first[:, columns.START]) + sizes * periods < _SAFE

    samples: list[np.ndarray | None] = [None] * len(files)
    if decode:
        is_plain &= _decode(data, table, heads, counts, sizes, is_plain, samples)
    spans = np.zeros((len(files), 1, 3), np.int64)
    spans[:, 0, 1] = lengths
    ends = first[:, columns.START] + (np.where(is_plain, sizes * periods, 0) + 0.5).astype(np.int64)
    drifts = np.where(is_plain, [early, late], 0).astype(np.int64)
    facts = np.column_stack([files, sizes, ends, *drifts]).tolist()
    rows = first.tolist()
    for number in np.flatnonzero(is_plain).tolist():
        file, size, end, *drift = facts[number]
        row = rows[number]
        id = id_in(contents[file])
        if "." in id[-3:]:  # the place of a short channel code is a fact of its own
            continue
        start = row[columns.START]
        rate = rate_of(row[columns.RATE_A], row[columns.RATE_B])
        where = Location(row[columns.KEY], spans[number], size)
        attrs = {"misc": {KEY: Spans(((start, end, facts_of(row[columns.STATE])),))}}
        header = Header(id, start, rate, size, kinds[row[columns.ENCODING]], where, attrs)
        header.drift = (drift[0], drift[1])
        header.samples = samples[number]
        found[file] = header
    return found


def _kinds() -> dict[int, np.dtype]:
    """Give the type of each common encoding."""
    from seisxr.kernels.mseed_scan import DECODED_AS, FLOAT32, FLOAT64, INT16, INT32, STEIM1, STEIM2

    common = (INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2)
    return {encoding: DTYPES[DECODED_AS[encoding]] for encoding in common}


@functools.lru_cache(maxsize=1024)
def _period(first: int, second: int) -> float:
    """Give ns between samples from the two rate columns, or 0 if they state no rate."""
    try:
        rate = rate_of(first, second)
    except SeisValueError:
        return 0.0
    return SECOND * rate.denominator / rate.numerator if rate else 0.0


def _timing_errors(
    table: np.ndarray, heads: np.ndarray, counts: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    """Give how far each record's stamp is from the grid of its file's first record, in ns."""
    from seisxr.kernels.mseed_scan import COUNT, START

    before = table[:, COUNT].cumsum() - table[:, COUNT]
    before -= before[heads].repeat(counts)
    elapsed = table[:, START] - table[heads, START].repeat(counts)
    return elapsed - before * periods.repeat(counts)


def _decode(
    data: np.ndarray,
    table: np.ndarray,
    heads: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    is_plain: np.ndarray,
    samples: list[np.ndarray | None],
) -> np.ndarray:
    """Put the samples of each plain file into `samples`, and tell which files were sound."""
    from seisxr.kernels import mseed_decode as decoder
    from seisxr.kernels.mseed_scan import DECODED_AS, ENCODING, KEY

    kinds = np.where(is_plain, DECODED_AS[table[heads, ENCODING] & 255], -1)
    table[:, KEY] = kinds.repeat(counts)  # all records of one type are decoded as one stream
    is_sound = is_plain.copy()

    def decode(numbers: np.ndarray) -> None:
        kind = int(kinds[numbers[0]])
        stops = sizes[numbers].cumsum().tolist()
        out = np.empty(stops[-1], DTYPES[kind])
        rows = slice(heads[numbers[0]], heads[numbers[-1]] + counts[numbers[-1]])
        _, status = decoder.decode_records(data, table[rows], kind, 0, out)
        worst = np.maximum.reduceat(status, heads[numbers] - rows.start)
        is_sound[numbers] = worst <= decoder.DECODED
        for number, first, stop in zip(numbers.tolist(), [0, *stops], stops, strict=False):
            samples[number] = out[first:stop]

    shares = []
    for kind in np.unique(kinds[is_plain]):
        numbers = np.flatnonzero(kinds == kind)
        shares += np.array_split(numbers, min(core_count(), len(numbers)))
    run_all(decode, shares, int(sizes.sum()))
    return is_sound
