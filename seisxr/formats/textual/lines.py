"""Going through a text file a block of whole lines at a time."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Iterator

from seisxr.formats.common.text import decode_text, wide_encoding
from seisxr.formats.contract import File
from seisxr.formats.textual.spelling import Spelling, shown
from seisxr.model.errors import FormatError, SeisValueError

BLOCK = 1 << 20  # bytes
_PREAMBLE = 10  # lines that may come before the first header
_LINE = re.compile(rb"([^\r\n]*)(?:\r?\r?\n|\r)?")
_DECIMALS = re.compile(rb"(\.\d*(?:[eE][-+]?\d*)?)\s*$")
_TAIL, _ROWS_COMPARED = 2048, 12  # bytes, lines
_FIXED = 5  # characters from the point on; shorter ones are often of one length by chance
_EMPTY = re.compile(r'[\s,;"]*|```\w*|"?sep=.?"?[,;]*')  # what spreadsheets and chats leave


class Lines:
    """A position in a text file, always at the start of a line.

    UTF-16, and any encoding that the user names, is turned into UTF-8 first; offsets then count
    the bytes of that. `begin` and `end` narrow it to lines that have been read before.
    """

    def __init__(
        self, file: File, spelling: Spelling, begin: int = 0, end: int | None = None
    ) -> None:
        self.file = _as_bytes(file, spelling.encoding)
        self.spelling = spelling
        self.end = self.file.size if end is None else end
        self.block = b""
        self.base = begin
        self.position = 0
        self.latest = begin  # the offset of the line that `peek` gave last
        self._next = 0
        self._has_warned = end is not None

    @property
    def offset(self) -> int:
        """Where the next line starts in the file."""
        return self.base + self.position

    def fill(self) -> bool:
        """Read the next block if this one is used up. Tell whether anything is left."""
        if self.position < len(self.block):
            return True
        self.base = self.offset
        self.position = 0
        size = BLOCK
        while True:
            block = self.file.read(self.base, min(size, self.end - self.base))
            if self.base + len(block) == self.end:
                break
            cut = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
            if cut:
                block = block[:cut]
                break
            size *= 2
        self.block = block
        return bool(block)

    def peek(self) -> str | None:
        """Give the next line without its end, or None after the last. `skip` moves past it."""
        if not self.fill():
            return None
        match = _LINE.match(self.block, self.position)
        assert match is not None
        self.latest = self.offset
        self._next = match.end()
        try:
            line = match[1].decode()
        except UnicodeDecodeError:
            line = match[1].decode("latin-1")
            if not self._has_warned and not line.replace("\xa0", "").isascii():
                self._has_warned = True
                self.warn(
                    f"{shown(line)} is not UTF-8, and was read as Latin-1. If it looks wrong, "
                    "save the file as UTF-8."
                )
        return line.lstrip("\ufeff").rstrip("\x1a")  # joined files have marks in the middle

    def skip(self) -> None:
        """Move past the line that `peek` gave."""
        self.position = self._next

    def take(self) -> str | None:
        """Give the next line that is not empty, trimmed, and move past it."""
        while (line := self.peek()) is not None:
            self.skip()
            if not is_empty(line):
                return line.rstrip("\0").strip()
        return None

    def find_header(self, pattern: re.Pattern[str], example: str) -> None:
        """Move to the first header. A title above it is skipped with a warning."""
        skipped: list[str] = []
        while (line := self.peek()) is not None and len(skipped) <= _PREAMBLE:
            if pattern.match(line):
                titles = [title for title in skipped if not title.lstrip().startswith("#")]
                if titles:
                    self.warn(f"skipped the text above this header, from {shown(titles[0])}.")
                return
            skipped += [] if is_empty(line) else [line]
            self.skip()
        raise self.error(f"expected a header such as {example!r}. Leave format= out to guess.", 0)

    def seek(self, offset: int) -> None:
        """Go back to the start of a line."""
        if not self.base <= offset < self.base + len(self.block):
            self.block = b""
            self.base = offset
        self.position = offset - self.base

    def ends_in_a_word(self) -> bool:
        """Tell whether the file stops without a line end or a blank, as one that was cut does."""
        return self.file.read(self.file.size - 1, 1) not in b" \t\r\n\x1a"

    def is_last_number_cut(self) -> bool | None:
        """Compare a last number that nothing follows with those that end the lines above it.

        If they all have decimals of one length, that tells. Otherwise give None.
        """
        if not self.ends_in_a_word():
            return False
        size = min(self.file.size, _TAIL)
        rows = self.file.read(self.file.size - size, size).splitlines()[1:]
        found = [_DECIMALS.search(row) for row in rows if row.strip()][-_ROWS_COMPARED:]
        lengths = [len(match[1]) if match else 0 for match in found]
        if len(lengths) < _ROWS_COMPARED or len(set(lengths[:-1])) > 1 or lengths[0] < _FIXED:
            return None
        return lengths[-1] < lengths[0]

    def is_unfinished(self) -> bool:
        """Tell whether the line that `peek` gave is the last, and has no end."""
        return self.base + self._next == self.file.size and self.block[-1:] not in b"\r\n"

    def error(self, cause: str, offset: int | None = None) -> FormatError:
        """Make an error about the line at `offset`, by default the latest."""
        return self.file.error(self._place(offset), cause)

    def warn(self, text: str, offset: int | None = None) -> None:
        """Warn about the line at `offset`, by default the latest."""
        self.file.warn(self._place(offset), text)

    @contextlib.contextmanager
    def placing(self, offset: int | None = None) -> Iterator[None]:
        """Give the errors of shared checks the file's name and the line."""
        try:
            yield
        except SeisValueError as error:
            raise self.error(str(error), offset) from None

    def _place(self, offset: int | None) -> str:
        offset = self.latest if offset is None else offset
        # Going on from the last count keeps a warning for each of many headers linear.
        known = self.file.cached("line count", lambda: [0, 1])
        begin, number = known if known[0] <= offset else (0, 1)
        for first in range(begin, offset, BLOCK):
            size = min(BLOCK, offset - first)
            text = self.file.read(first, min(size + 1, self.file.size - first))
            number += text.count(b"\n", 0, size) + text.count(b"\r", 0, size) - text.count(b"\r\n")
        known[:] = offset, number
        return f"line {number}"


def is_empty(line: str) -> bool:
    """Tell a line that says nothing: blanks, bare separators or a code fence."""
    return _EMPTY.fullmatch(line) is not None


def head_from(file: File, pattern: re.Pattern[str]) -> list[str]:
    """Give the lines of a file's head from its first header on, or none if it has no header."""
    lines = [line for line in decode_text(file.head).split("\n") if not is_empty(line)]
    for number, line in enumerate(lines[: _PREAMBLE + 1]):
        if pattern.match(line):
            return lines[number:]
        if "\0" in line:  # a binary file that quotes some text
            break
    return []


def _as_bytes(file: File, named: str | None) -> File:
    """Give a file in which each ASCII character is one byte."""
    encoding = wide_encoding(file.head) or named
    if not encoding:
        return file

    def convert() -> File:
        try:
            content = file.read_all().decode(encoding).encode()
        except UnicodeError as error:
            raise file.error(
                getattr(error, "start", 0),
                f"this is not {encoding} text. The file is damaged, or has another encoding.",
            ) from None
        return File(file.name, io.BytesIO(content), len(content))

    return file.cached(("as UTF-8", encoding), convert)
