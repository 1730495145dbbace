"""Alphanumeric SAC: 14 lines of floats, 8 of integers, 8 of text, then the samples."""

from __future__ import annotations

import contextlib
import itertools
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from seisxr.formats.common.text import decode_text, unquoted
from seisxr.formats.contract import File
from seisxr.formats.sac import header
from seisxr.model.errors import FormatError

if TYPE_CHECKING:
    from seisxr.formats.textual.lines import Lines

_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?i:nan|inf)", re.A)
_SEPARATOR = re.compile(r';|"|,(?!\d)')
_FLOAT_LINES = 14
_NUMBER_LINES = 22
_TEXT_LINES = 8
_TITLE_LINES = 10


def detect(head: bytes) -> bool:
    """Tell whether a file starts with the header's lines of five numbers."""
    text = decode_text(head)
    lines = [line for line in text.split("\n") if line.strip(' \t,;"')]
    for first, line in enumerate(lines[: _TITLE_LINES + 1]):
        if "\0" in line:
            break
        if _is_header_line(line):
            found = lines[first : first + _NUMBER_LINES]
            # Any table may have five columns; SAC has unset fields, or else its version.
            return (
                len(found) >= _FLOAT_LINES
                and all(map(_is_header_line, found[: _FLOAT_LINES - 1]))
                and ("-12345" in text or _numbers("".join(found[15:16]))[1:2] in ([6], [7]))
            )
    return False


def parse(file: File) -> tuple[dict[str, Any], np.ndarray]:
    """Give the header, and every number after it as float64."""
    # Imported here, so that reading binary SAC loads no other format.
    from seisxr.formats.textual.lines import Lines
    from seisxr.formats.textual.spelling import Spelling

    lines = Lines(file, Spelling())
    values = _read_numbers(lines)
    with np.errstate(over="ignore"):
        counts = header.from_values(values + [b""] * len(header.WIDTHS))
        expected = counts.get("npts", 0) * (1 if counts.get("leven", 1) else 2)
        texts, numbers = _read_rest(lines, expected)
        text = "".join(line.expandtabs().ljust(24)[:24] for line in texts)
        edges = itertools.pairwise([0, *itertools.accumulate(header.WIDTHS)])
        fields = header.from_values(values + [text[a:b].strip().encode() for a, b in edges])
        too_large = numbers[np.isinf(numbers.astype(np.float32))]
    if np.isfinite(too_large).any():
        raise file.error("the samples", "one is too large for SAC's float32. Correct it.")
    if "delta" in fields and 0 < values[0] < np.inf:
        fields["delta"] = _interval(values[0])
    is_short = 0 < len(numbers) < expected and lines.ends_in_a_word()
    if is_short or (0 < len(numbers) == expected and lines.is_last_number_cut()):
        numbers = numbers[:-1]  # the file may stop inside it; the count gives the warning
    return fields, numbers


def format_header(fields: Mapping[str, object]) -> str:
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


def _numbers(line: str) -> list[float]:
    """Give the numbers on a line of the header, or none if it holds anything else."""
    line = _SEPARATOR.sub(" ", line).replace("\N{MINUS SIGN}", "-")
    found = _NUMBER.findall(line)  # full columns can touch, so blanks do not separate them
    return [] if _NUMBER.sub("", line).strip() else [float(value) for value in found]


def _is_header_line(line: str) -> bool:
    """Commas pass here, so that reading the file can say what is wrong with them."""
    return len(line) < 400 and any(len(_numbers(line.replace(",", mark))) == 5 for mark in " .")


def _read_numbers(lines: Lines) -> list[Any]:
    line = lines.take()
    values = list[Any]()
    while line is not None and not _is_header_line(line):
        if not line.startswith("#"):
            lines.warn(f"skipped {line[:60]!r}, above the header.")
        line = lines.take()
    for number in range(_NUMBER_LINES):
        line = lines.take() if number else line
        if line is None:
            raise lines.error("a SAC header has 30 lines. The file is cut short.")
        found = _numbers(line)
        is_float = number < _FLOAT_LINES
        if not found and _is_header_line(line):
            raise lines.error(
                f"{line[:80]!r} is ambiguous: a comma may start decimals or separate values. "
                "Write decimal points, and blanks between the values."
            )
        if len(found) != 5 or not (is_float or all(value.is_integer() for value in found)):
            kind = "numbers" if is_float else "integers"
            raise lines.error(f"expected five {kind}, found {line[:80]!r}. Correct the line.")
        values += found if is_float else map(int, found)
    return values


def _read_rest(lines: Lines, expected: int) -> tuple[list[str], np.ndarray]:
    """Read the lines of text and the samples.

    A blank line may be three blank fields, or a stray. Only the sample count can tell.
    """
    begin = lines.offset
    texts = _read_text(lines, lambda line: True)
    if all(map(str.strip, texts)):
        return texts, _read_samples(lines)
    for counts_as_text in (str.strip, len, lambda line: True):
        lines.seek(begin)
        with contextlib.suppress(FormatError):
            texts = _read_text(lines, counts_as_text)
            numbers = _read_samples(lines)
            if len(numbers) in (expected, expected + len(header.FOOTER)):
                return texts, numbers
    lines.seek(begin)
    _read_text(lines, str.strip)
    _read_samples(lines)  # a bad sample is the likelier cause, and has its own message
    raise lines.error(
        "the header has blank lines and npts does not fit, so it is unclear where the samples "
        "start. Write -12345 in blank fields, and remove other blank lines.",
        begin,
    )


def _read_text(lines: Lines, counts_as_text: Callable[[str], object]) -> list[str]:
    texts: list[str] = []
    while len(texts) < _TEXT_LINES:
        line = lines.peek()
        if line is None:
            raise lines.error("a SAC header has 30 lines. The file is cut short.")
        lines.skip()
        if counts_as_text(line):
            texts.append(unicodedata.normalize("NFC", unquoted(line)))
    return texts


def _read_samples(lines: Lines) -> np.ndarray:
    from seisxr.formats.textual.rows import Columns, read_rows

    return np.concatenate([np.empty(0), *(rows.values for rows in read_rows(lines, Columns()))])
