"""The tables that FDSN services send for ``format=text``: channels, stations or networks."""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr

from seisxr.formats.common.text import decode_text, unquoted
from seisxr.formats.contract import File, Format
from seisxr.formats.stations import epochs
from seisxr.model.errors import SeisValueError
from seisxr.model.time.syntax import parse_time

_SYNONYMS = {"instrument": "sensordescription", "scalefrequency": "scalefreq"}
_FREE_TEXT = ("sensordescription", "sitename", "description")
_BOUNDS = {"latitude": 90, "longitude": 360}


class Row:
    """One line of a table. Its cells go by their titles, in lower case."""

    def __init__(self, file: File, line: int, cells: dict[str, str]) -> None:
        self.file = file
        self.place = f"line {line}"
        self.cells = cells

    def text(self, title: str) -> str:
        """Give a cell, which is empty if the table lacks that column."""
        return self.cells.get(title, "")

    def number(self, title: str) -> float | None:
        """Give a cell as a number, or None if it is empty."""
        text = self.text(title)
        if text.lower() in ("", "nan"):
            return None
        try:
            value = epochs.number(text)
        except ValueError:
            cause = f"the {title} is {text[:40]!r}, not a number such as 1.5 or 2e-3."
            raise self.file.error(self.place, cause) from None
        if title in _BOUNDS and abs(value) > _BOUNDS[title]:
            raise self.file.error(self.place, f"the {title} is {value:g}. Give it in degrees.")
        return value

    def date(self, title: str) -> epochs.Date:
        """Give a cell as a date, or None if it is empty."""
        text = self.text(title)
        return epochs.date(parse_time(text)) if text else None


def detect(file: File) -> bool:
    """Tell a table by its first titles."""
    first = decode_text(file.head).lstrip().partition("\n")[0]
    return _is_heading(_titles(first))


def rows(file: File) -> Iterator[Row]:
    """Give the rows. Replies that were joined into one file each have their own titles."""
    titles: list[str] = []
    for number, line in enumerate(decode_text(file.read_all()).split("\n"), 1):
        line = unquoted(line.strip().strip("\ufeff\x1a"))
        if line[:20].lower().lstrip("# ").startswith("network") and _is_heading(_titles(line)):
            titles = _titles(line)
            continue
        if not line.strip("| \t") or line.startswith("#"):
            continue
        if not titles:
            raise file.error(f"line {number}", "titles such as #Network|Station must come first.")
        cells = _cells(line, titles)
        if len(cells) != len(titles):
            cause = f"it has {len(cells)} fields for {len(titles)} titles. Get a complete copy."
            raise file.error(f"line {number}", cause)
        yield Row(file, number, dict(zip(titles, cells, strict=True)))


def read_meta(file: File) -> Iterator[xr.DataArray]:
    """Give an empty channel for each row. The codes that its level lacks are blank."""
    for row in rows(file):
        try:
            yield _epoch(row)
        except SeisValueError as error:
            raise file.error(row.place, str(error)) from None


def _titles(line: str) -> list[str]:
    titles = []
    for cell in unquoted(line.strip()).lstrip("#").rstrip("| ").split("|"):
        title = "".join(cell.lower().replace("_", " ").split())
        titles.append(_SYNONYMS.get(title, title))
    return titles


def _is_heading(titles: list[str]) -> bool:
    return titles[:2] in (["network", "station"], ["network", "description"])


def _cells(line: str, titles: list[str]) -> list[str]:
    cells = line.split("|")
    extra = len(cells) - len(titles)
    free = [number for number, title in enumerate(titles) if title in _FREE_TEXT]
    if extra > 0 and free and not _is_padded(cells, titles):
        # There is no quoting, so a bar in a description looks like another field.
        place = slice(free[0], free[0] + extra + 1)
        cells[place] = ["|".join(cells[place])]
    elif extra > 0 and _is_padded(cells, titles):
        del cells[len(titles) :]
    return [cell.strip() for cell in cells]


def _is_padded(cells: list[str], titles: list[str]) -> bool:
    """Tell bars at the end of a line from an empty end time that a description pushed there."""
    if "".join(cells[len(titles) :]).strip():
        return False
    return "starttime" not in titles or "-" in cells[titles.index("starttime")][:6].strip()[4:]


def _epoch(row: Row) -> xr.DataArray:
    codes = [row.text(title) for title in ("network", "station", "location", "channel")]
    for title in ("network", "station", "channel"):
        if title in row.cells and not row.text(title):
            raise SeisValueError(f"the {title} code is missing. Add it.")
    loc = epochs.position(
        row.number("dip"),
        lat=row.number("latitude"),
        lon=row.number("longitude"),
        el=row.number("elevation"),
        dep=row.number("depth"),
        az=row.number("azimuth"),
    )
    chain = epochs.Chain(sensitivity=row.number("scale"), units=row.text("scaleunits"))
    fields = chain.fields(lambda text: row.file.warn(row.place, text))
    details = {
        "network_description": row.text("description"),
        "sensor_description": row.text("sensordescription"),
        "sensitivity_frequency": row.number("scalefreq"),
    }
    misc = {key: value for key, value in details.items() if value not in (None, "")}
    start = row.date("starttime")
    end = row.date("endtime")
    fs = row.number("samplerate")
    name = row.text("sitename")
    return epochs.make_epoch(codes, start, end, fs, name=name, loc=loc, misc=misc, **fields)


FORMATS = [Format("fdsn.text", "FDSN text table", detect, read_meta=read_meta)]
