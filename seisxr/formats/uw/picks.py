"""UW pick files: text whose lines each start with a letter that tells their kind."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File
from seisxr.model.errors import SeisValueError
from seisxr.model.events import EQLoc, EQMag, PhaseCat, SeisEvent, SeisHdr, SeisPha, SeisSrc
from seisxr.model.events.event import PickedChannels
from seisxr.model.events.geometry import KM_PER_DEGREE
from seisxr.model.events.header import DEPTH_FIXED, TIME_FIXED, X_FIXED, Y_FIXED
from seisxr.model.events.phases import UNNAMED, timed
from seisxr.model.time import syntax as times

Columns = dict[str, tuple[int, int, type]]  # first and last column, counted from 1

# The columns are those of a two-digit year; a longer one moves them all.
_ORIGIN: Columns = {
    "seconds": (13, 18, float),
    "latitude_degrees": (19, 21, int),
    "north_south": (22, 22, str),
    "latitude_minutes": (23, 26, int),
    "longitude_degrees": (27, 30, int),
    "east_west": (31, 31, str),
    "longitude_minutes": (32, 35, int),
    "depth": (36, 41, float),
    "depth_flag": (42, 42, str),
    "magnitude": (43, 46, float),
    "stations": (47, 49, int),
    "slash": (50, 50, str),
    "phases": (51, 53, int),
    "gap": (54, 57, int),
    "nearest": (58, 60, int),
    "rms": (61, 65, float),
    "error": (66, 70, float),
    "quality": (71, 72, str),
    "model": (74, 75, str),
}
_ERRORS: Columns = {
    "mean_residual": (11, 16, float),
    "deviation_about_zero": (17, 22, float),
    "deviation_about_mean": (23, 28, float),
    "weighted_squares": (29, 36, float),
    "degrees_of_freedom": (37, 40, int),
    "fixed": (42, 45, str),
    "dx": (46, 50, float),
    "dy": (51, 55, float),
    "dz": (56, 60, float),
    "dt": (61, 65, float),
    "precise_magnitude": (66, 70, float),
    "mean_uncertainty": (76, 79, float),
}
_FIXED = {"X": X_FIXED, "Y": Y_FIXED, "Z": DEPTH_FIXED, "T": TIME_FIXED}
_ALWAYS_KEPT = ("event_type", "depth_flag", "quality", "description", "analyst")
_NAMED_COMMENTS = {"EVENT ID:": "id", "NEAR:": "description", "LOCATED BY": "analyst"}

# Two more digits are part of the minute, unless they begin 100 seconds or more.
_START = re.compile(r"A(.)(\d{12}(?!\d\.)|\d{10})(?=$|[ -]|\d{3}\.)", re.ASCII | re.M)
_NUMBERS = {int: re.compile(r"[+-]?\d+"), float: re.compile(r"[+-]?(\d{1,9}(\.\d*)?|\.\d+)")}
_CHANNEL = re.compile(r"\.([^.\s(]+)\.?([^.\s(]*)[^\s(]*((?:\s*\([^()]*\))*)")
_MECHANISM = re.compile(r"\b([FGPT]) *(\d{1,3}) +(\d\d?)\b")


@dataclass
class _Draft:
    """An event whose lines are being read."""

    minute: int  # ns; every time in the file counts from it
    fields: dict[str, Any]
    loc: dict[str, Any]
    picks: dict[str, list[tuple[str, SeisPha]]] = field(default_factory=dict)
    durations: dict[str, float] = field(default_factory=dict)
    source: SeisSrc | None = None

    def time(self, seconds: float | None) -> np.datetime64 | None:
        if seconds is None:
            return None
        return np.datetime64((self.minute + times.from_seconds(seconds)) // 1000, "us")

    def keep(self, key: str, *texts: str) -> None:
        self.fields.setdefault(key, []).extend(texts)


def detect(file: File) -> bool:
    """Tell a pick file by the date in its first line."""
    return _START.match(decode_text(file.head[:256]).lstrip()) is not None


def read(file: File, stem: str, full: bool) -> list[SeisEvent]:
    """Give an event for each origin line. `stem` is the id of an only event that states none."""
    drafts: list[_Draft] = []
    for number, raw in enumerate(decode_text(file.read_all()).split("\n"), 1):
        line = raw.strip().strip("\x1a\ufeff")
        place = f"line {number}"
        if _START.match(line):
            drafts.append(_origin(file, place, line))
        elif line and not drafts:
            raise file.error(place, "a pick file must start with its origin line, 'A'.")
        elif line:
            try:
                _add_line(drafts[-1], line, is_indented=raw[0].isspace())
            except SeisValueError as error:
                file.warn(place, f"skipped it: {error}")
    return [_event(draft, stem if len(drafts) == 1 else "", full) for draft in drafts]


def _origin(file: File, place: str, line: str) -> _Draft:
    kind, digits = _START.findall(line)[0]
    year = int(digits[:-8]) + (1900 if len(digits) == 10 else 0)
    if len(digits) == 10 and year < 1960:
        file.warn(place, f"the year {digits[:2]} is taken to be {year}. Write it with four digits.")
    try:
        minute = times.from_date(year, *map(int, re.findall("..", digits[-8:])))
        fields = _columns(line[len(digits) - 10 :], _ORIGIN)
        if fields.pop("slash", "/") != "/":
            raise SeisValueError("its fields are not in their columns")
        latitude = _degrees(fields, "latitude", fields.pop("north_south", ""), "NS", 90)
        longitude = _degrees(fields, "longitude", fields.pop("east_west", ""), "EW", 360)
    except SeisValueError as error:
        cause = f"cannot read the origin: {error}. Restore the line, with all of its blanks."
        raise file.error(place, cause) from None
    loc = {"lat": latitude, "lon": longitude, "dep": fields.get("depth"), "se": fields.get("error")}
    loc |= {"rms": fields.get("rms"), "gap": fields.get("gap"), "nst": fields.get("stations")}
    loc |= {"dmin": fields["nearest"] / KM_PER_DEGREE} if "nearest" in fields else {}
    return _Draft(minute, fields | ({"event_type": kind} if kind.strip() else {}), loc)


def _degrees(fields: dict[str, Any], name: str, side: str, sides: str, most: int) -> float | None:
    degrees = fields.pop(f"{name}_degrees", None)
    hundredths = fields.pop(f"{name}_minutes", None)
    if degrees is None and hundredths is None:
        return None
    if not side or side not in sides or hundredths is None or not 0 <= hundredths <= 6000:
        raise SeisValueError(f"the {name} is not degrees, {' or '.join(sides)}, and minutes x 100")
    if not 0 <= (value := (degrees or 0) + hundredths / 6000) <= most:
        raise SeisValueError(f"{value:g} is not a {name}")
    return value if side == sides[0] else -value


def _columns(line: str, columns: Columns) -> dict[str, Any]:
    """Slice a line into the fields that are given. Neighbouring numbers can touch."""
    fields: dict[str, Any] = {}
    for name, (first, last, kind) in columns.items():
        cell = line[first - 1 : last].ljust(last - first + 1)
        if kind is str:
            fields[name] = cell.strip() or None
        elif cell.strip():  # a number ends in its last column; if not, the line has moved
            fields[name] = _number(cell.lstrip(" "), name.replace("_", " "), kind)
    return {name: value for name, value in fields.items() if value is not None}


def _number(text: str, name: str, kind: type = float) -> Any:
    if not text.strip("*_"):  # too large for its field, or not given
        return None
    if not _NUMBERS[kind].fullmatch(text):
        raise SeisValueError(f"the field for the {name} holds {text!r}")
    return kind(text)


def _add_line(draft: _Draft, line: str, *, is_indented: bool) -> None:
    kind = line[:2].rstrip()
    rest = line[2:].strip()
    if line[0] == ".":
        _add_picks(draft, line)
    elif kind == "E":
        errors = _columns(line, _ERRORS)
        draft.loc |= {name: errors.pop(name, None) for name in ("dx", "dy", "dz", "dt")}
        fixed = errors.pop("fixed", "")
        draft.loc |= {"sig": "1 sigma", "flags": sum(_FIXED[k] for k in _FIXED if k in fixed)}
        draft.fields |= errors
    elif kind == "M":
        draft.keep("mechanisms", rest)
        draft.source = draft.source or _mechanism(rest)
    elif kind == "C":
        draft.keep("comments", rest)
        for start, name in _NAMED_COMMENTS.items():
            if rest.startswith(start):
                draft.fields.setdefault(name, rest.removeprefix(start).strip())
    elif kind == "O":
        draft.keep("unpicked", *rest.split())
    elif is_indented and len(kind) > 1:
        raise SeisValueError("picks in the older layout, without parentheses, are not read.")
    elif kind == "A":
        raise SeisValueError("it is an origin without a date.")
    else:
        draft.keep("other_lines", line)


def _add_picks(draft: _Draft, line: str) -> None:
    match = _CHANNEL.fullmatch(line)
    if not match:
        raise SeisValueError("it is not .STATION.CHANNEL followed by groups in parentheses.")
    id = f"UW.{match[1]}..{match[2][:3]}"
    picks = []
    origin = draft.time(draft.fields.get("seconds"))
    for group in re.findall(r"\(([^()]*)\)", match[3]):
        kind, *words = group.split() or [""]
        if kind == "P":
            if len(words) < 3:
                raise SeisValueError(f"({group}) is not a phase, a polarity and a time.")
            name, polarity, quality = (word.strip("_") for word in (*words[:2], [*words, ""][3]))
            time = timed(draft.time(_number(words[2], "time")), origin)
            errors = [_number(word, "uncertainty or residual") for word in words[4:6]]
            measured = dict(zip(("unc", "res"), errors, strict=False))
            picks.append((name or UNNAMED, SeisPha(**time, **measured, pol=polarity, qual=quality)))
        elif kind == "D" and words:
            draft.durations[id] = _number(words[0], "duration")
        else:
            draft.keep("other_lines", f".{match[1]}.{match[2]} ({group})")
    if picks:
        draft.picks.setdefault(id, []).extend(picks)


def _mechanism(text: str) -> SeisSrc:
    """Read planes, given by dip direction and dip, and axes, given by azimuth and plunge."""
    angles = {name: (int(a), int(b)) for name, a, b in reversed(_MECHANISM.findall(text))}
    if len(angles) < 4:
        raise SeisValueError("a mechanism needs the planes F and G, and the axes P and T.")
    planes = [((angles[name][0] - 90) % 360, angles[name][1]) for name in "FG"]
    return SeisSrc(
        planes=tuple((*plane, _rake(*plane, angles["T"], angles["P"])) for plane in planes),
        pax=((*angles["T"], None), (*angles["P"], None)),
    )


def _rake(strike: int, dip: int, tension: tuple[int, int], pressure: tuple[int, int]) -> int:
    """Give the direction in which the axes shear a plane. The file does not state it."""
    along = _direction(strike, 0)
    up_dip = -_direction(strike + 90, dip)
    normal = _direction(strike + 90, dip - 90)  # points into the hanging wall
    t = _direction(*tension)
    p = _direction(*pressure)
    slip = t * (t @ normal) - p * (p @ normal)
    return round(math.degrees(math.atan2(slip @ up_dip, slip @ along)))


def _direction(azimuth: float, plunge: float) -> np.ndarray:
    """Give a unit vector: north, east, down."""
    a = math.radians(azimuth)
    b = math.radians(plunge)
    return np.array([math.cos(a) * math.cos(b), math.sin(a) * math.cos(b), math.sin(b)])


def _event(draft: _Draft, stem: str, full: bool) -> SeisEvent:
    fields = draft.fields
    id = fields.pop("id", "") or stem
    misc = {key: value for key, value in fields.items() if full or key in _ALWAYS_KEPT}
    misc |= {"coda_durations": draft.durations} if draft.durations else {}
    misc |= {"reference_minute": draft.time(0)} if full else {}
    header = SeisHdr(
        id,
        draft.time(fields.get("seconds")),
        EQLoc(**draft.loc),
        EQMag(fields["magnitude"], "Md") if "magnitude" in fields else EQMag(),
        typ="earthquake" if fields.get("event_type", "F") == "F" else "",
        misc=misc,
    )
    picked = PickedChannels({"id": k, "pha": PhaseCat(picks)} for k, picks in draft.picks.items())
    return SeisEvent(header, draft.source.replace(eid=id) if draft.source else SeisSrc(), picked)
