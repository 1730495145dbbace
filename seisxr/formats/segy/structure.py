"""Finding the traces of a SEG-Y file.

Many real files contradict themselves, so every count is held against the size of the file.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisxr.formats.contract import File
from seisxr.formats.segy import fields
from seisxr.formats.segy.fields import FILE_HEADER_SIZE, TEXT_SIZE, TRACE_HEADER_SIZE
from seisxr.formats.segy.samples import ENCODINGS, rows

_PAIRS_SWAPPED = b"\2\1\4\3"
_EXTENSION_NAMES = [b"", *(fields.EXTENSION_NAME.encode(code) for code in ("ascii", "cp037"))]
_END_TEXT = re.compile(r"\(\( *SEG *: *End *Text *\)\)", re.IGNORECASE)


@dataclass
class FileHeader:
    """All that comes before the first trace."""

    order: str
    revision: int
    binary: dict[str, Any]
    text: str
    extended_texts: int
    extra_headers: int  # of a trace, at most
    start: int  # of the traces, in bytes
    end: int

    @property
    def width(self) -> int:
        return ENCODINGS[self.binary["sample_format"]].width

    @property
    def samples(self) -> int:
        """The number of samples in a trace, or 0."""
        long = self.binary["long_samples"] if self.revision == 2 else 0
        return long or self.binary["file_samples"]

    @property
    def header_size(self) -> int:
        """The bytes of a trace's headers that we understand."""
        return TRACE_HEADER_SIZE * (2 if self.extra_headers else 1)


@dataclass
class Traces:
    """The headers of traces, and where their samples lie."""

    headers: np.ndarray  # structured
    extensions: np.ndarray | None
    offsets: np.ndarray  # of the first sample
    sizes: np.ndarray
    stop: int  # the byte after the last one


def detect(file: File) -> bool:
    """Tell SEG-Y by the card images of its text header, and a sample format."""
    head = file.head
    is_card = head[:1] in (b"C", b"\xc3") and b"\0" not in head[:3]
    return is_card and _byte_order(head) is not None


def detect_weakly(file: File) -> bool:
    """Tell SEG-Y with any text header, by counts that agree with each other or with its size."""
    order = _byte_order(file.head)
    if order is None or file.size < FILE_HEADER_SIZE + TRACE_HEADER_SIZE:
        return False
    binary = fields.unpack(file.head[TEXT_SIZE:], fields.BINARY, order)
    trace = fields.unpack(file.head[FILE_HEADER_SIZE:], fields.TRACE, order)
    size = binary["file_samples"]
    interval = binary["file_interval"]
    if binary["byte_order_mark"] == fields.BYTE_ORDER_MARK:
        return True
    if size and (size, interval) == (trace["samples"], trace["interval"]) and size != interval:
        return True
    size = size or trace["samples"]
    stride = TRACE_HEADER_SIZE + size * ENCODINGS[binary["sample_format"]].width
    rest = file.size - FILE_HEADER_SIZE - TEXT_SIZE * max(binary["extended_texts"], 0)
    return bool(size and (interval or trace["interval"]) and rest > 0 and rest % stride == 0)


def read_file_header(file: File) -> FileHeader:
    """Read the text and binary headers, and find where the traces start and end."""
    file.require(0, FILE_HEADER_SIZE)
    order = _byte_order(file.head)
    if order is None:
        raise file.error(3224, "there is no SEG-Y sample format here. Leave format= out to guess.")
    if file.head[3296:3300] == _PAIRS_SWAPPED:
        raise file.error(3296, "its bytes are swapped in pairs. Undo that with dd conv=swab.")
    binary = fields.unpack(file.head[TEXT_SIZE:], fields.BINARY, order)
    # Writers spell revision 1 as the bytes 1 0, 0 1 and 0 100.
    stated = binary["revision"] or binary["minor_revision"]
    revision = {1: 1, 100: 1, 2: 2, 200: 2}.get(stated, 0)
    texts = _count_extended_texts(file, binary["extended_texts"], revision)
    start = FILE_HEADER_SIZE + TEXT_SIZE * texts
    end = file.size
    extra = 0
    if revision == 2:
        start = binary["first_trace"] or start
        end -= TEXT_SIZE * max(binary["trailers"], 0)
        extra = binary["extra_headers"]
        if (binary["revision"], binary["minor_revision"]) == (2, 0) and order == ">":
            extra = extra or binary["survey_type"]  # 2.0 has one count in these four bytes
    if not FILE_HEADER_SIZE <= start <= end:
        raise file.error(3504, "the extended headers do not fit in the file. It is damaged or cut.")
    text = fields.decode_text(file.head[:TEXT_SIZE])
    return FileHeader(order, revision, binary, text, texts, extra, start, end)


def describe(file: File, header: FileHeader) -> dict[str, Any]:
    """Give the text headers, and the fields of the binary header that its revision has."""
    found: dict[str, Any] = {"text_header": header.text}
    if header.extended_texts:
        texts = (_extended_text(file, number) for number in range(header.extended_texts))
        found["extended_text"] = "\n".join(texts)
    names = fields.names(fields.BINARY)
    if header.revision < 2:
        names = (*fields.OLD_BINARY, "revision", "minor_revision", "fixed_length", "extended_texts")
    return found | {name: header.binary[name] for name in names}


def find_traces(file: File, header: FileHeader) -> Traces:
    """Find every whole trace. Bytes that are left over give a warning."""
    traces = _best_reading(file, header)
    count = len(traces.sizes)
    stated = header.binary["trace_count"] if header.revision == 2 else 0
    if not count:
        raise file.error(header.start, "there is no whole trace. It is cut short or damaged.")
    has_trailer = count == stated and header.binary["trailers"] < 0
    if traces.stop != header.end and not has_trailer:
        left = header.end - traces.stop
        file.warn(traces.stop, f"skipped the {left} bytes after the last whole trace, {count - 1}.")
    elif count < stated:
        file.warn(3512, f"the header counts {stated} traces, but the file has {count}.")
    return traces


def first_trace(file: File, header: FileHeader) -> Traces:
    """Give the first trace's headers, whatever their counts say."""
    raw = np.frombuffer(file.read(header.start, header.header_size), np.uint8)
    return _traces(header, raw[None], [0], [0], header.start)


def _byte_order(head: bytes) -> str | None:
    if len(head) >= FILE_HEADER_SIZE:
        high, low = head[3224:3226]
        if high + low in ENCODINGS and not (high and low):
            return ">" if low else "<"
    return None


def _extended_text(file: File, number: int) -> str:
    return fields.decode_text(file.read(FILE_HEADER_SIZE + TEXT_SIZE * number, TEXT_SIZE))


def _count_extended_texts(file: File, stated: int, revision: int) -> int:
    room = (file.size - FILE_HEADER_SIZE) // TEXT_SIZE
    if not revision:  # the field is unassigned: believe it if text follows, not a trace header
        start = file.head[FILE_HEADER_SIZE : FILE_HEADER_SIZE + 80]
        if stated > room or not (start.startswith((b"((", b"MM")) or start.count(0) < 8):
            return 0
    if stated == -1:
        ends = (fields.decode_text(raw.tobytes()) for raw in _starts_of_texts(file, room))
        stated = next((n for n, text in enumerate(ends, 1) if _END_TEXT.search(text)), room + 1)
    if not 0 <= stated <= room:
        raise file.error(3504, "the extended text headers have no end. It is damaged or cut.")
    return stated


def _starts_of_texts(file: File, count: int) -> Iterator[np.ndarray]:
    for _, block in rows(file, FILE_HEADER_SIZE, TEXT_SIZE, count, 80):
        yield from block


def _best_reading(file: File, header: FileHeader) -> Traces:
    """Choose between the binary header's count of samples and those of the traces."""
    if header.end - header.start < header.header_size:
        return _traces(header, np.empty((0, header.header_size), np.uint8), [], [], header.start)
    size = header.samples or int(_own_sizes(first_trace(file, header))[0])
    even = _evenly_spaced(file, header, size)
    own = _own_sizes(even)
    agree = ((own == 0) | (own == size) | (own == size & 0xFFFF)).all()
    if even.extensions is not None:
        agree &= np.isin(even.extensions["own_extra_headers"], (0, header.extra_headers)).all()
    is_whole = even.stop == header.end
    if agree and is_whole:
        return even
    walked = _walk(file, header, size)
    if walked.stop == header.end and (agree or _own_sizes(walked).all()):
        return walked
    is_fixed = header.revision > 0 and header.binary["fixed_length"] == 1
    # Equal counts at even steps show that those steps land on headers, even if the count is wrong.
    lands = len(own) > 0 and (own == own[0]).all() and (is_whole or len(own) > 1)
    if not (lands or (is_fixed and is_whole)) or (agree and len(walked.sizes) > len(own)):
        return walked
    if not agree and not is_fixed:
        text = f"the traces count {own[0]} samples, but the binary header's {size} fit the file."
        file.warn(header.start + 114, f"{text} Read {size}.")
    return even


def _evenly_spaced(file: File, header: FileHeader, size: int) -> Traces:
    lead = TRACE_HEADER_SIZE * (1 + header.extra_headers)
    stride = lead + size * header.width
    count = min((header.end - header.start) // stride, _most_traces(header)) if size else 0
    raw = np.empty((count, header.header_size), np.uint8)
    for first, block in rows(file, header.start, stride, count, header.header_size):
        raw[first : first + len(block)] = block
    offsets = header.start + lead + stride * np.arange(count)
    return _traces(header, raw, offsets, np.full(count, size), header.start + stride * count)


def _walk(file: File, header: FileHeader, usual: int) -> Traces:
    """Step from trace to trace by their own counts, for as long as the steps land on headers."""
    position = header.start
    most = _most_traces(header)
    raws: list[bytes] = []
    offsets = []
    sizes = []
    while position + header.header_size <= header.end and len(raws) < most:
        raw = file.read(position, header.header_size)
        size = _number(raw[114:116], header)
        extra = header.extra_headers
        size = usual if size in (0, usual & 0xFFFF) else size
        if extra and raw[472:480].rstrip(b"\0") in _EXTENSION_NAMES:
            size = _number(raw[376:380], header) or size
            extra = _number(raw[396:398], header) or extra
        offset = position + TRACE_HEADER_SIZE * (1 + extra)
        if not size or offset + size * header.width > header.end:
            break
        raws.append(raw)
        offsets.append(offset)
        sizes.append(size)
        position = offset + size * header.width
    count = len(raws)
    if position != header.end and count < most:  # damaged: another interval betrays a false header
        count = next((n for n, raw in enumerate(raws) if raw[116:118] != raws[0][116:118]), count)
        position = offsets[count - 1] + sizes[count - 1] * header.width if count else header.start
    table = np.frombuffer(b"".join(raws[:count]), np.uint8).reshape(count, header.header_size)
    return _traces(header, table, offsets[:count], sizes[:count], position)


def _most_traces(header: FileHeader) -> int:
    """A trailer of unknown length starts after the stated number of traces."""
    is_open = header.revision == 2 and header.binary["trailers"] < 0
    return (is_open and header.binary["trace_count"]) or header.end


def _number(raw: bytes, header: FileHeader) -> int:
    return int.from_bytes(raw, "big" if header.order == ">" else "little")


def _traces(
    header: FileHeader, raw: np.ndarray, offsets: object, sizes: object, stop: int
) -> Traces:
    headers = raw[:, :TRACE_HEADER_SIZE].view(fields.record(fields.TRACE, header.order))[:, 0]
    extensions = None
    if header.extra_headers:
        layout = fields.record(fields.EXTENSION, header.order)
        extensions = raw[:, TRACE_HEADER_SIZE:].copy().view(layout)[:, 0]
        extensions[~np.isin(extensions["header_name"], _EXTENSION_NAMES)] = np.zeros((), layout)
    return Traces(headers, extensions, np.asarray(offsets), np.asarray(sizes), stop)


def _own_sizes(traces: Traces) -> np.ndarray:
    short = traces.headers["samples"].astype(np.int64)
    if traces.extensions is None:
        return short
    return np.where(traces.extensions["samples"], traces.extensions["samples"], short)
