"""Dataless SEED, and the control headers of a full volume."""

from __future__ import annotations

import re
from collections.abc import Iterator

import xarray as xr

from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File
from seisxr.formats.stations import epochs
from seisxr.formats.stations.blockettes import LAYOUTS, STANDS_FOR, Blockette, epochs_of
from seisxr.model.errors import OtherContents

_VOLUME = re.compile(rb"[\d ]{6}V[ *][0 ][01 ]\d[\d ]{3}\d")
_RECORD_LENGTH = re.compile(rb"(?:0(?:05|08|10)| 10)[\d ]{4}[ 0]\d\.\d([ 0][89]|1[0-6])")
_HEAD = re.compile(rb"([\d ]{2}\d)([\d ]{3}\d)")
_PREFIX = 8  # bytes of each record: its number, type and continuation mark
_LOOKUPS = {"i": 34, "o": 34, "sensor": 33, "owner": 33}
_DAMAGED = "It is cut short or damaged; get a complete copy."


def detect(file: File) -> bool:
    """Tell a volume by its first record. One that has data is found as miniSEED before this."""
    return _VOLUME.match(file.head) is not None


def read_meta(file: File) -> list[xr.DataArray]:
    """Give an empty channel for each epoch."""
    if not detect(file):
        cause = "it has no SEED volume header, and so no metadata. Use sx.read for samples."
        raise OtherContents(*file.error(0, cause).args)
    found = list(epochs_of(_resolved(file)))
    if found:
        return found
    raise file.error(0, f"the volume describes no channel. {_DAMAGED}")


def _resolved(file: File) -> Iterator[Blockette]:
    """Yield the blockettes of stations, with what they look up in the dictionaries filled in."""
    names: dict[tuple[int, float], str] = {}
    shared: dict[float, list[Blockette]] = {}
    previous = None
    for place, kind, body in _raw_blockettes(file):
        if kind == 10:  # volumes can be joined end to end, each with its own dictionaries
            names = {}
            shared = {}
        elif kind == 60:
            yield from _referred(Blockette(file, place, kind), body, shared)
        elif kind in LAYOUTS:
            blockette = _parsed(Blockette(file, place, kind), body)
            if kind in (33, 34):
                names[kind, blockette.number("key")] = blockette.text("text")
            elif kind in STANDS_FOR:
                key = blockette.number("key")
                shared[key] = [*(shared[key] if previous == (kind, key) else ()), blockette]
                previous = (kind, key)
            else:
                yield _with_names(blockette, names)
        if kind == 50:  # the dictionaries are complete, in whatever order they came
            for parts in shared.values():
                for part in parts:
                    _with_names(part, names)


def _with_names(blockette: Blockette, names: dict[tuple[int, float], str]) -> Blockette:
    for name, dictionary in _LOOKUPS.items():
        if blockette.text(name).isdecimal():
            blockette.texts[name] = names.get((dictionary, blockette.number(name)), "")
    return blockette


def _referred(
    reference: Blockette, body: bytes, shared: dict[float, list[Blockette]]
) -> Iterator[Blockette]:
    position = 0

    def take(width: int) -> int:
        nonlocal position
        text = body[position : position + width]
        position = position + width
        if len(text) < width or not text.strip().isdigit():
            raise reference.error(f"has {text!r} where a number belongs. {_DAMAGED}")
        return int(text)

    for _ in range(take(2)):
        stage = str(take(2))
        for key in dict.fromkeys([take(4) for _ in range(take(2))]):
            if key not in shared:
                raise reference.error(f"refers to response {key}, which is missing. {_DAMAGED}")
            for part in shared[key]:
                texts = part.texts | {"stage": stage}
                yield Blockette(part.file, part.place, STANDS_FOR[part.kind], texts, part.tables)


def _parsed(blockette: Blockette, body: bytes) -> Blockette:
    position = 0
    for _, name, width, columns in LAYOUTS[blockette.kind]:
        if columns:
            # A table that goes on in the next blockette may count all its rows here.
            step = width * columns
            count = min(int(blockette.number(f"n_{name}")), (len(body) - position) // step)
            stop = position + max(count, 0) * step
            text = body[position:stop].decode("latin-1")
            cells = (text[i : i + width] for i in range(0, len(text), width))
            try:
                values = [epochs.number(cell) if cell.strip() else 0.0 for cell in cells]
            except ValueError:
                raise blockette.error(f"has a table that is not all numbers. {_DAMAGED}") from None
            blockette.tables[name] = [
                values[i : i + columns] for i in range(0, len(values), columns)
            ]
            position = stop
            continue
        stop = position + width if width else body.find(b"~", position)
        if stop < 0:
            raise blockette.error(f"has text without its closing '~'. {_DAMAGED}")
        raw = body[position:stop]
        position = stop + (not width)
        if name != "_":
            blockette.texts[name] = (raw.decode() if raw.isascii() else _text(raw)).strip(" \0")
    return blockette


def _text(raw: bytes) -> str:
    return decode_text(raw + b" ")  # the blank keeps a last Latin-1 letter from looking cut short


def _raw_blockettes(file: File) -> Iterator[tuple[int, int, bytes]]:
    """Yield each blockette's offset in the file, its type, and its fields."""
    content, offsets, room = _control_records(file)
    position = 0
    while position < len(content):
        record, within = divmod(position, room)
        place = offsets[record] + _PREFIX + within
        if content[position] in b"\r\n":
            position += 1
        elif not content[position : min(position + 3, (record + 1) * room)].strip(b" \0"):
            position = (record + 1) * room  # the rest of the record is padding
        else:
            head = _HEAD.match(content, position)
            kind, size = (
                (int(part.replace(b" ", b"0")) for part in head.groups()) if head else (0, 0)
            )
            if not 7 <= size <= len(content) - position:
                raise file.error(place, f"there is no whole blockette here. {_DAMAGED}")
            yield place, kind, content[position + 7 : position + size]
            position += size


def _control_records(file: File) -> tuple[bytes, list[int], int]:
    """Join the records that come before the data. Give their offsets, and the bytes in each."""
    found = _RECORD_LENGTH.search(file.head, _PREFIX)
    if not found:
        raise file.error(_PREFIX, f"the volume states no record length. {_DAMAGED}")
    length = 1 << int(found[1])
    bodies = []
    offsets = []
    for offset in range(0, file.size, length):
        record = file.read(offset, min(length, file.size - offset))
        kind = record[6:7]
        if kind in (b"D", b"R", b"Q", b"M"):
            break
        if kind in (b"V", b"A", b"S"):
            bodies.append(record[_PREFIX:])
            offsets.append(offset)
            if len(record) < length:
                file.warn(offset, "the last record is cut short, so channels may be missing.")
        elif kind != b"T" and record[6:].strip(b" \0\r\n\x1a"):
            raise file.error(offset, f"this is not a record of a SEED volume. {_DAMAGED}")
    return b"".join(bodies), offsets, length - _PREFIX
