"""Numbers, times, ids and units as people write them. What is ambiguous is refused."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from seisxr.model.errors import SeisValueError
from seisxr.model.time import syntax as times

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:(?P<letter>[edf])[-+]?\d+)?|nan|inf|infinity)", re.A | re.I
)
_GROUPED = re.compile(r"[-+]?\d*[.,'\s][-+\d.,'\seE]*")
_MONTHS = "january february march april may june july august september october november december"
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|[-/.]\d{3}|\d{4}(?=T))(?!\d)")
_YEAR_LAST = re.compile(r"(\d\d?|[A-Z]{3,9})[-/. ]+(\d\d?|[A-Z]{3,9})[-/., ]+(\d{4})(?!\d),?")
_HALF_DAY = re.compile(r"[T ](\d\d?)(:[\d:.,]+) ?([AP])M(.*)")
_CAPITAL_UNITS = {"pa": "Pa", "v": "V", "k": "K", "a": "A", "t": "T"}


@dataclass(frozen=True, slots=True)
class Spelling:
    """What the user says about a file's text: the options of every text format."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ",") or self.day_first not in (None, True, False):
            raise SeisValueError("decimal is '.' or ',', and day_first is True or False.")
        try:
            b"text".decode(self.encoding or "utf-8", "replace")
        except (LookupError, TypeError, ValueError):
            raise SeisValueError(
                f"Unknown encoding {self.encoding!r}. Give a name such as 'cp1252'."
            ) from None

    def number(self, text: str) -> float:
        """Read a sample as `float` does, but with d and f as exponent letters too."""
        plain = text.replace("\N{MINUS SIGN}", "-")
        if self.decimal == ",":
            plain = plain.replace(".", "'").replace(",", ".")
        match = _NUMBER.fullmatch(plain)
        if match:
            return float(plain.replace(match["letter"] or "e", "e"))
        if _GROUPED.fullmatch(plain) and any(map(str.isdigit, plain)):
            raise SeisValueError(
                f"{shown(text)} is ambiguous: a mark in it may start decimals, group thousands or "
                "separate values. Say which mark starts decimals with decimal=',' or "
                "decimal='.', and remove those that group thousands."
            )
        raise SeisValueError(f"{shown(text)} is not a number. Correct or remove it.")

    def header_number(self, text: str) -> float:
        """Read a finite number. A spreadsheet changes the mark in cells only, so a point stays."""
        value = (self if "," in text else Spelling()).number(text)
        if not math.isfinite(value):
            raise SeisValueError(f"{shown(text)} is not a finite number. Correct it.")
        return value

    def time(self, text: str) -> int:
        """Read the time of a sample, as `date` does. It must fit ``datetime64[ns]``."""
        stamp = self.date(text)
        times.to_datetime64(stamp)
        return stamp

    def date(self, text: str) -> int:
        """Read a whole date, and any time of day and zone, as ns since 1970."""
        plain = " ".join(text.upper().split()) if len(text) < 80 else ""
        match = _YEAR_FIRST.match(plain)
        if match:
            date = match[0].replace(".", "-")
        elif match := _YEAR_LAST.match(plain):
            date = f"{match[3]}-{self._month_and_day(text, match[1], match[2])}"
        else:
            raise SeisValueError(
                f"{shown(text)} is not a date with a four-digit year. "
                "Write times as YYYY-MM-DDThh:mm:ss.ssssss."
            )
        clock = plain[match.end() :]
        half = _HALF_DAY.fullmatch(clock)
        if half and 1 <= int(half[1]) <= 12:
            clock = f"T{int(half[1]) % 12 + 12 * (half[3] == 'P')}{half[2]}{half[4]}"
        return times.parse_time(date + clock)

    def _month_and_day(self, text: str, first: str, second: str) -> str:
        for word, day in ((first, second), (second, first)):
            for month, name in enumerate(_MONTHS.upper().split(), 1):
                if name.startswith(word):
                    return f"{month}-{day}"
        day_first = self.day_first
        if day_first is None and first.isdigit() and second.isdigit():
            if int(first) != int(second) and max(int(first), int(second)) <= 12:
                raise SeisValueError(
                    f"{shown(text)} is ambiguous: the day or the month may come first. "
                    "Pass day_first=True or day_first=False."
                )
            day_first = int(first) > 12
        return f"{second}-{first}" if day_first else f"{first}-{second}"


def split_source_id(text: str) -> tuple[str, str]:
    """Give the id and the quality letter of ``NET_STA_LOC_CHA[_Q]`` or of an FDSN source id."""
    codes = text.split("_")
    if len(codes) == 6 and text.startswith("FDSN:"):
        letters = ("" if max(map(len, codes[3:])) == 1 else "_").join(codes[3:])
        return ".".join([codes[0].removeprefix("FDSN:"), *codes[1:3], letters]), ""
    quality = codes.pop() if len(codes) == 5 and len(codes[4]) <= 1 else ""
    return ".".join(codes), quality


def physical_units(text: str) -> str:
    """Give "" for counts, and a unit in SEED's capitals, such as M/S, in its usual case."""
    if text.lower() in ("count", "counts"):
        return ""
    return _CAPITAL_UNITS.get(text.lower(), text.lower()) if text.isupper() else text


def shown(text: str) -> str:
    """Quote text from a file in a message."""
    return repr(text[:60]) + "..." * (len(text) > 60)
