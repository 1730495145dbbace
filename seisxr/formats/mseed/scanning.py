"""From records to headers, with a warning for every byte that is no record."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File, Header
from seisxr.formats.mseed.decoding import Location, failed_records
from seisxr.formats.mseed.flags import INDENT, facts_of, facts_with_extras
from seisxr.formats.mseed.records import (
    DTYPES,
    channel_indent,
    id_of,
    rate_of,
    record_table,
    records_in,
)
from seisxr.model.errors import SeisValueError
from seisxr.model.quality import KEY, Facts, version_of
from seisxr.model.spans import Spans
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import check_range

# Up to the clock: sequence number, quality, id, year and day.
_HEADER_2 = re.compile(
    rb"[\d \0]{6}[DRQM][ \0].{12}(?:[\x06-\x08].[\0\1].|.[\x06-\x08].[\0\1])", re.S
)
_HEADER_3 = re.compile(rb"MS\x03.{6}[\x06-\x08].[\0\1]", re.S)
_CONTROL = re.compile(rb"[\d ]{6}[VAST][ *]")
_PLACES_SHOWN = 5
_SEARCHED = 1 << 16  # for the first record, if the file starts with damage


def detect(file: File) -> bool:
    """Tell whether a file has data records where they are expected."""
    head = file.head
    if _HEADER_2.match(head) or _HEADER_3.match(head):
        return True
    if head[6:7] == b"V" and _CONTROL.match(head):  # a volume: with data, or dataless?
        tail = file.read(start := max(file.size - _SEARCHED, 0) // 256 * 256, file.size - start)
        return any(_HEADER_2.match(tail, at) for at in range(0, len(tail), 256))
    return False


def detect_after_damage(file: File) -> bool:
    """Tell whether records follow rubbish. It is a weak test, for when no format is found."""
    data = file.read(0, min(file.size, _SEARCHED))
    if not (re.search(rb"[\d \0]{6}[DRQM][ \0]", data) or _HEADER_3.search(data)):
        return False
    return bool(len(records_in(np.frombuffer(bytearray(data), np.uint8), True, True)[0]))


def scan(
    file: File, *, verify: bool = False, quality: str | int | Iterable[str | int] | None = None
) -> Iterator[Header]:
    """Describe each run of contiguous records.

    With `verify`, decode every record now, and leave out those that fail. With `quality`, keep
    only the records of those letters or publication versions.
    """
    from seisxr.kernels import mseed_scan as columns

    table = record_table(file)
    if not len(table):
        raise file.error(
            0, "there is no whole miniSEED record. It is cut short, or another format."
        )
    _report_other_bytes(file, table[:, columns.OFFSET], table[:, columns.LENGTH])
    if quality is not None:
        table = table[np.isin(table[:, columns.STATE] & 255, _versions(quality))]
    if verify and len(table) and (failed := failed_records(file, table)).any():
        _report(file, table[failed, columns.OFFSET], "left out {} record(s) with damaged samples.")
        table = table[~failed]
    keys = table[:, columns.KEY]
    if (keys == keys[:1]).all():
        streams = [np.arange(len(keys))] if len(keys) else []
    else:
        order = np.argsort(keys, kind="stable")
        streams = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    for rows in sorted(streams, key=lambda rows: rows[0]):
        yield from _stream_headers(file, table, rows)


def _versions(quality: str | int | Iterable[str | int]) -> list[int]:
    return list(map(version_of, quality if isinstance(quality, Iterable) else [quality]))


def _stream_headers(file: File, table: np.ndarray, rows: np.ndarray) -> Iterator[Header]:
    from seisxr.kernels import mseed_scan as columns

    first = table[rows[0]].tolist()
    if not first[columns.COUNT]:  # records of blockettes alone: detections, calibrations
        return
    offset = first[columns.OFFSET]
    encoding = first[columns.ENCODING]
    id = id_of(file, offset)
    kind = int(columns.DECODED_AS[encoding & 255])
    if kind == columns.TEXT:
        yield _log(file, id, table[rows])
        return
    try:
        rate = rate_of(first[columns.RATE_A], first[columns.RATE_B])
        if kind < 0:
            raise SeisValueError(f"The encoding {encoding} is not supported.")
        if rate:
            check_range(rate, first[columns.START], first[columns.COUNT])
    except SeisValueError as error:
        file.warn(offset, f"left out {len(rows)} record(s) of {id}. {error}")
        return
    if encoding & columns.NO_BLOCKETTE:
        file.warn(offset, f"{id} has no blockette 1000, so its samples are taken to be Steim-1.")

    runs = np.empty((len(rows), 6), np.int64)
    spans = np.empty((len(rows), 3), np.int64)
    states = np.empty((len(rows), 4), np.int64)
    period = SECOND * rate.denominator / rate.numerator if rate else -1.0
    n_runs, n_spans, n_states = columns.find_runs(table, rows, period, runs, spans, states)
    starts, ends, codes, offsets = states[:n_states].T.tolist()
    stated = tuple(zip(starts, ends, _facts(file, codes, offsets), strict=True))
    if "." in id[-3:] and (indent := channel_indent(file, offset)):
        stated = tuple((start, end, facts | {INDENT: indent}) for start, end, facts in stated)
    listed = runs[:n_runs].tolist()
    listed.append([n_spans, n_states])  # where the last run ends
    for (start, size, early, late, span, state), following in itertools.pairwise(listed):
        where = Location(first[columns.KEY], spans[span : following[-2]].copy(), size)
        if rate:
            attrs = {"misc": {KEY: Spans(stated[state : following[-1]])}}
            yield Header(id, start, rate, size, DTYPES[kind], where, attrs, (early, late))
        else:
            yield Header(id, start, rate, size, DTYPES[kind], where, times=np.full(size, start))


def _facts(file: File, codes: list[int], offsets: list[int]) -> Iterable[Facts]:
    """Give the facts of records from their STATE. Equal extra headers are parsed once."""
    if min(codes) >= 0:
        return map(facts_of, codes)
    known = {}
    for code, offset in zip(codes, offsets, strict=True):
        if code not in known:
            known[code] = facts_of(code) if code >= 0 else facts_with_extras(file, offset)
    return map(known.__getitem__, codes)


def _log(file: File, id: str, records: np.ndarray) -> Header:
    """Give text records as a channel without samples, with (time, text) pairs in ``misc``."""
    from seisxr.kernels.mseed_scan import COUNT, DATA, OFFSET, START, STATE

    entries = [
        (
            np.datetime64(row[START], "ns"),
            decode_text(file.read(row[OFFSET] + row[DATA], row[COUNT])),
        )
        for row in records.tolist()
    ]
    starts, codes, offsets = records[:, [START, STATE, OFFSET]].T.tolist()
    stated = zip(starts, _facts(file, codes, offsets), strict=True)
    misc = {"log": entries, KEY: Spans.of((start, start + 1, facts) for start, facts in stated)}
    return Header(id, starts[0], Fraction(0), 0, DTYPES[3], attrs={"misc": misc})


def _report_other_bytes(file: File, offsets: np.ndarray, lengths: np.ndarray) -> None:
    if lengths.sum() == file.size:
        return
    begins = np.r_[0, offsets + lengths]
    ends = np.r_[offsets, file.size]
    holes = [(a, b) for a, b in np.c_[begins, ends][ends > begins].tolist()]
    holes = [(a, b) for a, b in holes if not _is_control_headers(file, a, b)]
    if holes:
        total = sum(b - a for a, b in holes)
        text = f"skipped {total} bytes in {{}} place(s) that are blank, damaged or cut short."
        _report(file, np.array([a for a, _ in holes]), text)


def _is_control_headers(file: File, begin: int, end: int) -> bool:
    """Tell the metadata of a SEED volume, which is no loss, from damage."""
    if (end - begin) % 256 or not _CONTROL.match(file.read(begin, 8)):
        return False
    tail = file.read(start := max(end - _SEARCHED, begin), end - start)
    return not any(_HEADER_2.match(tail, at) for at in range(0, len(tail), 256))


def _report(file: File, offsets: np.ndarray, text: str) -> None:
    places = ", ".join(map(str, offsets[:_PLACES_SHOWN].tolist()))
    more = ", ..." * (len(offsets) > _PLACES_SHOWN)
    file.warn(f"byte {places}{more}", text.format(len(offsets)) + " Every other record was read.")
