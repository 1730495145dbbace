"""Catalogues: a row for each event."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seisxr.formats.contract import File
from seisxr.formats.tables.headings import CLOCK, MAGNITUDES
from seisxr.formats.tables.table import MISSING, Row, tables
from seisxr.formats.textual.spelling import Spelling
from seisxr.model.events import EQLoc, EQMag, SeisEvent, SeisHdr

_DEEPEST = 1000  # km; the deepest earthquakes are at 700
_UNIQUE = ("time", "date", "latitude", "longitude", "depth", "magnitude")
# Columns that become fields.
_FIELDS = {*_UNIQUE, *CLOCK, "id", "type", "author", "magtype", "magauthor", "magnst", "nst"}
_FIELDS |= {"gap", "dmin", "rms", "horizontalerror", "deptherror", "place", ""}


def read_events(
    file: File,
    *,
    full: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Iterator[SeisEvent]:
    """Give an event for each row, in order. With `full`, other columns go into ``misc``."""
    for table in tables(file, Spelling(encoding, decimal, day_first)):
        if not table.heading.has_events:
            raise table.refuse("events")
        table.require_once(_UNIQUE)
        for row in table:
            with row.placing():
                yield SeisEvent(_header(row, full))


def _header(row: Row, full: bool) -> SeisHdr:
    time = row.time()
    origin = None if time is None else np.datetime64((time + 500) // 1000, "us")
    misc = {}
    if row.text("place"):  # as from QuakeML, so that it can be written there
        misc = {"description/text": row.text("place"), "description/type": "region name"}
    if full:
        heading = row.table.heading
        for title, key, cell in zip(heading.titles, heading.keys, row.cells, strict=True):
            if key not in _FIELDS and cell:
                misc[title] = cell
    kind = row.text("type").lower()
    header = SeisHdr(row.text("id"), origin, _location(row), _magnitude(row), kind, misc=misc)
    if header == SeisHdr():
        raise row.error("it says nothing of an event. Remove it.")
    return header


def _location(row: Row) -> EQLoc:
    depth = row.length("depth", "km")
    if depth is not None and abs(depth) > _DEEPEST:
        raise row.error(f"the depth is {depth:g} km. If it is in metres, head it 'depth (m)'.")
    across = row.length("horizontalerror", "km")
    return EQLoc(
        row.number("latitude"),
        row.number("longitude"),
        depth,
        dx=across,
        dy=across,
        dz=row.length("deptherror", "km"),
        rms=row.number("rms"),
        gap=row.number("gap"),
        dmin=row.number("dmin") if row.table.unit("dmin") in ("", "deg", "degrees") else None,
        nst=_count(row, "nst"),
        src=row.text("author"),
    )


def _magnitude(row: Row) -> EQMag:
    """Give the first magnitude that the row has. A heading such as "ML" names its scale."""
    for key in row.table.heading.magnitudes:
        value = row.number(key)
        if value is not None:
            stated = "" if row.text("magtype").lower() in MISSING else row.text("magtype")
            scale = MAGNITUDES.get(key) or stated or MAGNITUDES.get(row.table.unit(key), "")
            return EQMag(value, scale, _count(row, "magnst"), src=row.text("magauthor"))
    return EQMag()


def _count(row: Row, key: str) -> int | None:
    value = row.number(key)
    return None if value is None else round(value)
