"""Text in files, read the same way in every locale."""

from __future__ import annotations

import codecs

import numpy as np

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def header_text(raw: bytes) -> str:
    """Read a fixed-width field: it stops at a NUL, and bad bytes are replaced."""
    return raw.partition(b"\0")[0].decode("utf-8", "replace").strip()


def wide_encoding(raw: bytes) -> str:
    """Name the encoding of text that starts with `raw` if it is UTF-16 or UTF-32, else give ""."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "")
    if not encoding and len(raw) >= 8 and raw[:8].count(0) == 4:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return encoding


def decode_text(raw: bytes) -> str:
    """Read a text file, or its head, as people save it. Lines end in ``\\n`` afterwards.

    A byte-order mark, or the NULs of UTF-16, tell the encoding. Otherwise it is UTF-8 if that
    fits, and else Latin-1.
    """
    encoding = wide_encoding(raw)
    if encoding:
        text = raw.decode(encoding, "replace")
    else:
        raw = raw.removeprefix(codecs.BOM_UTF8)
        try:  # incremental, because a head may end in the middle of a character
            text = codecs.getincrementaldecoder("utf-8")().decode(raw)
        except UnicodeDecodeError:
            text = raw.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def unquoted(line: str) -> str:
    """Remove the quotes that a spreadsheet puts around a whole line that it takes for one cell."""
    return line[1:-1] if line.count('"') == 2 and line[0] == line[-1] == '"' else line


def as_typed(value: float | np.floating) -> float:
    """Widen a float32 to the decimal that was typed: 0.1, not 0.10000000149."""
    return float(str(np.float32(value)))
