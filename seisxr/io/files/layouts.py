"""Patterns of names for day files, such as SeisComP's SDS."""

from __future__ import annotations

import string

import numpy as np

from seisxr.io.files.targets import safe_name
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.ids import split_id
from seisxr.model.time.syntax import to_datetime

SDS = "{year}/{network}/{station}/{channel}.{type}/{id}.{type}.{year}.{doy}"

_CODES = ("network", "station", "location", "channel")
_DIGITS = {"year": 4, "month": 2, "day": 2, "doy": 3, "hour": 2}
_UNITS = {"hour": "h", "doy": "D", "day": "D", "month": "M", "year": "Y"}  # the shortest first
_FIELDS = ("id", *_CODES, "type", *_DIGITS)


class Layout:
    """Names the file for a channel and a time. A file lasts as long as the shortest field."""

    def __init__(self, layout: str) -> None:
        if not isinstance(layout, str):
            raise SeisTypeError(f"layout is 'sds' or a pattern of names, not {layout!r}.")
        self.pattern = SDS if layout.lower() == "sds" else layout
        try:
            self._levels = [list(string.Formatter().parse(own)) for own in self.pattern.split("/")]
            fields = self._checked_fields()
            self.name("XX.A..HHZ", 0)
        except ValueError as error:
            raise SeisValueError(
                f"Cannot use the layout {layout!r}: {error}. Give 'sds', or a pattern such as "
                f"'{{station}}/{{id}}.{{year}}.{{doy}}.mseed' with {', '.join(_FIELDS)}."
            ) from None
        self._unit = next((unit for field, unit in _UNITS.items() if field in fields), None)
        self.is_daily = self._unit in ("h", "D")  # or more often

    def name(self, id: str, time: int, kind: str = "D") -> str:
        """Give a path below the root, whatever the id holds. `kind` is SDS's type of record."""
        date = to_datetime(time).timetuple()
        codes = split_id(id) or ("", id, "", "")
        values: dict[str, str | int] = {"id": id, "type": kind}
        values |= dict(zip(_CODES, codes, strict=True))
        values |= {"year": date.tm_year, "month": date.tm_mon, "day": date.tm_mday}
        values |= {"doy": date.tm_yday, "hour": date.tm_hour}
        names = []
        for level in self._levels:
            name = ""
            for text, field, spec, _ in level:
                name += text
                if field:
                    usual = f"0{_DIGITS[field]}d" if field in _DIGITS else ""
                    name += format(values[field], spec or usual)
            names.append(safe_name(name) or "_")
        return "/".join(names)

    def last_of_file(self, time: int) -> int | None:
        """Give the last nanosecond of the file that holds a time, or None if it has no end."""
        if self._unit is None:
            return None
        following = np.datetime64(time, "ns").astype(f"datetime64[{self._unit}]") + 1
        return int(following.astype("datetime64[s]").astype(np.int64)) * 10**9 - 1

    def _checked_fields(self) -> set[str]:
        fields = set()
        for level in self._levels:
            if not level or level[0][0].startswith("."):
                raise ValueError("each part must be a name, which does not start with a dot")
            for _, field, _, conversion in level:
                if field is not None and (field not in _FIELDS or conversion):
                    raise ValueError(f"{{{field}}} is not known")
                if field:
                    fields.add(field)
        if not fields:
            raise ValueError("it has no field in braces")
        return fields
