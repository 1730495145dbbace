"""Alphanumeric SAC: 14 lines of floats, 8 of integers, 8 of text, then the samples."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from seisxr.formats.contract import File
from seisxr.formats.sac import header
from seisxr.formats.text import decode_text

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_NUMBER_LINES, _TEXT_LINES = 22, 8


def detect(head: bytes) -> bool:
    """Tell whether a file starts with the header's lines of five numbers."""
    lines = _header_lines(decode_text(head))[0][:_NUMBER_LINES]
    return len(lines) >= 14 and all(len(_numbers(line) or ()) == 5 for line in lines[:-1])


def parse(file: File) -> tuple[dict[str, Any], np.ndarray]:
    """Give the header, and every number after it as float64."""
    lines, rest = _header_lines(decode_text(file.read_all()))
    if len(lines) < _NUMBER_LINES + _TEXT_LINES:
        raise file.error(f"line {len(lines)}", "a SAC header has 30 lines. The file is cut short.")
    values: list[Any] = []
    for number, line in enumerate(lines[:_NUMBER_LINES], 1):
        found = _numbers(line) or []
        if len(found) != 5 or (number > 14 and not all(value.is_integer() for value in found)):
            raise file.error(f"line {number}", f"expected five numbers, found {line[:80]!r}.")
        values += found if number <= 14 else map(int, found)
    text = "".join(line.expandtabs().ljust(24)[:24] for line in lines[_NUMBER_LINES:])
    edges = itertools.pairwise([0, *itertools.accumulate(header.WIDTHS)])
    with np.errstate(over="ignore"):
        fields = header.from_values(values + [text[a:b].strip().encode() for a, b in edges])
    if "delta" in fields and values[0] > 0:
        fields["delta"] = _interval(values[0])
    try:
        return fields, np.array(rest.rstrip("\x1a").split(), np.float64)
    except ValueError as error:
        raise file.error("the samples", f"{error}. Correct or remove that value.") from None


def format_header(fields: Mapping[str, Any]) -> str:
    """Write the 30 lines of the header."""
    values = header.to_values(fields)
    integers = ("".join(f"{v:10d}" for v in values[at : at + 5]) for at in range(70, 110, 5))
    text = b"".join(values[110:]).decode()
    strings = (text[at : at + 24] for at in range(0, len(text), 24))
    return format_numbers(np.array(values[:70])) + "\n".join([*integers, *strings]) + "\n"


def format_numbers(values: np.ndarray) -> str:
    """Write float32 values five to a line, in SAC's 15 columns, with no digit lost."""
    cells = [f"{value:.9g}" for value in values.astype(np.float32).tolist()]
    cells = [(" " + cell).rjust(15) for cell in cells]
    return "".join("".join(cells[at : at + 5]) + "\n" for at in range(0, len(cells), 5))


def _interval(value: float) -> np.float32:
    """SAC prints seven digits, too few for float32: 0.03333333 stands for 1 / 30."""
    rate = round(1 / value) if value > 1e-9 else 0
    return np.float32(1 / rate if rate and float(f"{1 / rate:.7g}") == value else value)


def _numbers(line: str) -> list[float] | None:
    found = _NUMBER.findall(line)  # full columns can touch, so blanks do not separate them
    return None if _NUMBER.sub("", line).strip() else [float(value) for value in found]


def _header_lines(text: str) -> tuple[list[str], str]:
    """Split off the header. A line of spaces counts only as one of its lines of text."""
    lines: list[str] = []
    position = 0
    while len(lines) < _NUMBER_LINES + _TEXT_LINES and position < len(text):
        end = text.find("\n", position)
        end = len(text) if end < 0 else end
        line, position = text[position:end], end + 1
        if line.strip() or (len(lines) >= _NUMBER_LINES and line):
            lines.append(line)
    return lines, text[position:]
