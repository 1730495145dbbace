"""A whole file: its version, its table of contents, and what each reader wants of its objects."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator

from seisxr.formats.contract import EventRecord, File, Header
from seisxr.formats.seisio import objects, old
from seisxr.formats.seisio.cursor import CURRENT, DAMAGED, VERSION, Cursor, Dialect
from seisxr.formats.seisio.objects import Stored
from seisxr.model.errors import FormatError, OtherContents, SeisTypeError, SeisValueError
from seisxr.model.events import SeisEvent

MAGIC = b"SEISIO"

_MAGICS = (MAGIC, b"SeisBase", b"SEISBASE")  # the fork SeisBase.jl has the same layout
_OLD = 20
# Development builds stamped a newer layout with the old number, and NodalLoc grew within 0.54.
DIALECTS = {
    _OLD: [Dialect(_OLD)],
    50: [Dialect(50), Dialect(52)],
    51: [Dialect(52)],
    52: [Dialect(52)],
    53: [Dialect(53)],
    VERSION: [CURRENT, Dialect(short_nodal_loc=True)],
}


def detect(file: File) -> bool:
    """Tell a file by its first word, and a version that is no text."""
    size = magic_size(file)
    return bool(size) and len(file.head) >= size + 4 and 0 < _stamp(file) < 10


def magic_size(file: File) -> int:
    """Give the offset of the version, or 0 for another kind of file."""
    return next((len(magic) for magic in _MAGICS if file.head.startswith(magic)), 0)


def version_of(file: File) -> int:
    """Give the version in hundredths."""
    if not magic_size(file) or not math.isfinite(stamp := _stamp(file)):
        raise file.error(0, "it is not a SeisIO file. Use sx.guess to tell its format.")
    return round(100 * stamp)


def stored_objects(file: File) -> list[Stored]:
    """Read every object, without its samples."""
    return file.cached("seisio", lambda: list(read_as(file, version_of(file))))


def read_as(file: File, version: int, *, strictly: bool = False) -> Iterator[Stored]:
    """Read the objects with the layouts that `version` may stand for, or only with its own."""
    if version not in DIALECTS:
        remedy = (
            "Upgrade seisxr" if version > VERSION else "Convert it with the SeisIO.jl of its day"
        )
        cause = f"it is version {version / 100:g}; 0.2 and 0.50 to 0.54 can be read. {remedy}."
        raise file.error(magic_size(file), cause)
    dialects = DIALECTS[version]
    dialects = [d for d in dialects if d.version == dialects[0].version or not strictly]
    kinds = old.KINDS if version == _OLD else objects.KINDS
    codes, starts = _contents(file, version)
    footer = _footer_offset(file, version, starts[-1]) if starts else None
    for code, start, end in zip(codes, starts, [*starts[1:], footer], strict=False):
        if code in kinds:
            yield _read_object(file, kinds[code], start, end, dialects)
        else:
            file.warn(start, f"skipped an object of the unknown type {code:#010x}.")


def scan(file: File) -> list[Header]:
    """Describe the channels of every object."""
    found = stored_objects(file)
    holders = [item for item in found if item.value is None or item.headers]
    if len(holders) == 1 and holders[0].array:
        raise _other_contents(file, "a nodal array", "sx.read_nodal")
    if found and not holders:
        raise _other_contents(file, "no waveform channels", "sx.read_objects")
    return [header for item in holders for header in item.headers]


def scan_array(file: File) -> list[Header]:
    """Describe the nodal arrays, if the file has no other channels."""
    holders = [item for item in stored_objects(file) if item.headers]
    if not any(item.array for item in holders):
        raise _other_contents(file, "no nodal array", "sx.read")
    others = sum(len(item.headers) for item in holders if not item.array)
    if others:
        file.warn("the contents", f"skipped {others} channels outside the array. Use sx.read.")
    return [item.array for item in holders if item.array]


def read_events(file: File) -> list[EventRecord]:
    """Give each event and each header, the header with a source that names it."""
    found = stored_objects(file)
    sources = {item.value.eid: item.value for item in reversed(found) if item.kind == "SeisSrc"}
    records = [
        EventRecord(item.value, item.headers)
        if item.kind == "SeisEvent"
        else EventRecord(SeisEvent(item.value, sources.get(item.value.id)))  # type: ignore[arg-type]
        for item in found
        if item.kind in ("SeisEvent", "SeisHdr")
    ]
    if found and not records:
        raise _other_contents(file, "no events", "sx.read_objects")
    return records


def _other_contents(file: File, what: str, reader: str) -> OtherContents:
    return OtherContents(*file.error("the contents", f"it holds {what}. Use {reader}.").args)


def _stamp(file: File) -> float:
    return struct.unpack("<f", file.read(magic_size(file), 4))[0]


def _contents(file: File, version: int) -> tuple[list[int], list[int]]:
    """Give the code and the offset of each object."""
    first = magic_size(file) + 4
    # Some files of the old version have Julia's version next. The first offset tells which.
    for skipped in (0, 4) if version == _OLD else (0,):
        cursor = Cursor(file, first + skipped, file.size)
        try:
            count = cursor.count()
            codes = cursor.array("u1" if version == _OLD else "u4", count).tolist()
            starts = cursor.array("u8", count).tolist()
        except FormatError:
            continue
        if not starts or (starts[0] == cursor.position and starts == sorted(starts)):
            file.require(max(starts, default=0), 0)
            return codes, starts
        if not any(starts):
            raise file.error(first, "the writing of this file never finished. Write it again.")
    raise file.error(first, f"the table of contents is not sound. {DAMAGED}")


def _footer_offset(file: File, version: int, last: int) -> int | None:
    """Find where the last object ends. Nothing else in the footer can be trusted."""
    size = 24 if version == _OLD else 32
    if file.size - size >= last:
        offsets = list(struct.unpack(f"<{size // 8}q", file.read(file.size - size, size)))
        if last < offsets[0] and offsets == sorted(offsets) and offsets[-1] <= file.size - size:
            return offsets[0]
    return None


def _read_object(
    file: File, kind: str, start: int, end: int | None, dialects: list[Dialect]
) -> Stored:
    """Read an object in the first dialect that ends it in its place."""
    failures = []
    for dialect in dialects:
        is_old = dialect.version == _OLD
        cursor = Cursor(file, start, file.size if end is None else end, dialect)
        try:
            try:
                found = (old if is_old else objects).read_object(cursor, kind)
            except (SeisValueError, SeisTypeError) as error:
                raise cursor.error(f"the {kind} is not sound. {str(error).rstrip('.')}") from None
            if cursor.position != cursor.end and (end is not None or cursor.doubt):
                raise cursor.error(f"the {kind} ends here, and not at byte {cursor.end}")
        except FormatError as error:
            failures.append(error)
            continue
        if end is None and not is_old:
            cursor.remark("the index at the end is cut short or damaged. All objects were read.")
        for text, place in cursor.remarks.items():
            file.warn(place, text)
        if found.value is not None:  # the channels of one event do not continue another's
            for header in found.headers:
                header.slot = (header.slot, found.value.hdr.id, str(found.value.hdr.ot))
        return found
    raise failures[0]
