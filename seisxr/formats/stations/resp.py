"""SEED RESP: blockettes as text, a field a line."""

from __future__ import annotations

import re
from collections.abc import Iterator

import xarray as xr

from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File
from seisxr.formats.stations import epochs
from seisxr.formats.stations.blockettes import LAYOUTS, STANDS_FOR, Blockette, Field, epochs_of

_START = re.compile(r"^[ \t]*B05[02]F\d\d\s+\w[\w ]*:", re.M)
_LINE = re.compile(r"B(\d{3})F(\d\d)(?:-\d\d)?(?:\s+(.*))?")
_FIELDS = {(kind, field.number): field for kind, fields in LAYOUTS.items() for field in fields}
_SNIFFED = 1 << 16


def detect(file: File) -> bool:
    """Look for the line that names a station or a channel."""
    text = decode_text(file.head)
    if text.lstrip().startswith("#"):  # the comments may be long
        text = decode_text(file.read(0, min(file.size, _SNIFFED)))
    return not text.lstrip().startswith("<") and _START.search(text) is not None


def read_meta(file: File) -> list[xr.DataArray]:
    """Give an empty channel for each epoch."""
    found = list(epochs_of(_with_stages(_blockettes(file))))
    if found:
        return found
    raise file.error("line 1", "there is no channel (B052F04). It is cut short, or not RESP.")


def _blockettes(file: File) -> Iterator[Blockette]:
    current = Blockette(file, "", 0)
    strays = []
    for number, line in enumerate(decode_text(file.read_all()).split("\n"), 1):
        line = line.strip("\ufeff\x1a\0 \t\xa0")  # joined files have marks in the middle
        if not line or line[0] == "#":
            continue
        found = _LINE.fullmatch(line)
        if not found:
            strays.append(number)
            continue
        kind = int(found[1])
        value = found[3] or ""
        field = _FIELDS.get((kind, int(found[2])))
        if field is None or field.name == "_":
            continue
        if kind != current.kind or field.name in current.texts:
            if current.kind:
                yield current
            current = Blockette(file, f"line {number}", kind)
        if field.columns:
            current.tables.setdefault(field.name, []).append(_row(file, number, field, value))
        else:
            current.texts[field.name] = _value(field, value.partition(":")[2].strip())
    if current.kind:
        yield current
    if strays:
        file.warn(f"line {strays[0]}", f"skipped {len(strays)} line(s) that are not RESP.")


def _value(field: Field, text: str) -> str:
    if field.name in ("i", "o"):  # "M/S - Velocity in metres per second"
        return re.split(r"(?:^|\s)-(?:\s|$)", text)[0].strip()
    if field.name in ("start", "end", "site", "comment", "sensor", "owner"):
        return text
    return text.split(maxsplit=1)[0] if text else ""  # a number may be followed by "HZ"


def _row(file: File, line: int, field: Field, text: str) -> list[float]:
    words = text.split()
    # Each row starts with its index, except in some response lists. Errors may be left out.
    is_indexed = field.name != "rows" or len(words) > field.columns
    try:
        row = [epochs.number(word) for word in words[is_indexed:]]
    except ValueError:
        row = []
    if (
        len(row) not in (field.columns, field.columns // 2 if field.name != "rows" else 0)
        or not row
    ):
        raise file.error(
            f"line {line}",
            f"expected an index and {field.columns} number(s), not {text[:60]!r}. Correct it.",
        )
    return row


def _with_stages(blockettes: Iterator[Blockette]) -> Iterator[Blockette]:
    """Give dictionary blockettes the stage of the blockette 60 before them."""
    stage = ""
    for blockette in blockettes:
        if blockette.kind == 60:
            stage = blockette.text("stage")
        elif blockette.kind in STANDS_FOR:
            blockette.kind = STANDS_FOR[blockette.kind]
            blockette.texts["stage"] = stage
            yield blockette
        elif blockette.kind >= 50:
            yield blockette
