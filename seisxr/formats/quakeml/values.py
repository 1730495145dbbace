"""QuakeML's numbers, times and ids, from text and to text."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote

import numpy as np

from seisxr.formats.quakeml.schema import CHOICES
from seisxr.model.events.base import instant

_OURS = "smi:seisxr/"  # before an id that has not the form that QuakeML demands
_ID = re.compile(
    r"(smi|quakeml):[A-Za-z0-9][\w.*()~'-]{2,}/[\w.*()~'-][\w.*()+?~'=,;/&-]*(#[\w.*()+?~'=,;/&-]*)?",
    re.ASCII,
)
_TIME = re.compile(r"(-?\d{4,5}-\d\d-\d\dT\d\d:\d\d:[0-5]\d(?:\.\d{1,6})?)Z?", re.ASCII)
_VALID_TIME = re.compile(
    r"\d{4}-\d\d-\d\dT[0-2]\d:\d\d:[0-5]\d(\.\d+)?(Z|[+-](0\d|1[0-3]):[0-5]\d)?", re.ASCII
)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


def resource_id(id: str) -> str:
    """Give an id in the form that QuakeML demands. Reading gives the original back."""
    if _ID.fullmatch(id) and not id.startswith(_OURS):
        return id
    raw = id.encode("utf-8", "surrogatepass")
    return _OURS + re.sub(rb"[^A-Za-z0-9._/-]|^/", lambda m: b"~%02X" % m[0][0], raw).decode()


def plain_id(text: str) -> str:
    """Undo `resource_id`."""
    return unquote(text[len(_OURS) :].replace("~", "%")) if text.startswith(_OURS) else text


def parse_time(text: str) -> np.datetime64 | None:
    """Read a time. Text that is none raises ValueError."""
    match = _TIME.fullmatch(text)
    return np.datetime64(match[1], "us") if match else instant(text)


def _float(text: str) -> float:
    if "_" in text:  # Python allows it between digits
        raise ValueError(text)
    return float(text)


def _int(text: str) -> int:
    value = _float(text)
    if not value.is_integer():
        raise ValueError(text)
    return int(value)


def _bool(text: str) -> bool | str:
    return _BOOLEANS.get(text.lower(), text)


# Each raises ValueError for text of another kind. Kinds that are not here stay text.
PARSERS: dict[str, Callable[[str], Any]] = {
    "float": _float,
    "int": _int,
    "bool": _bool,
    "id": plain_id,
}


def to_text(kind: str, value: object) -> str | None:
    """Write a value as the schema's `kind`, or give None if it is not one."""
    if kind in ("float", "int", "bool"):
        if (
            not isinstance(value, numbers.Real | np.bool_)
            or not -math.inf < float(value) < math.inf
        ):
            return None
        if kind == "float":
            return repr(float(value))
        if kind == "bool":
            return {1.0: "true", 0.0: "false"}.get(float(value))
        return (
            str(int(float(value)))
            if float(value).is_integer() and abs(float(value)) < 2**31
            else None
        )
    if kind == "time":
        return _time_text(value)
    if not isinstance(value, str):
        return None
    if kind == "id":
        return resource_id(value) if value else None
    if kind in CHOICES:
        return CHOICES[kind].get(value.lower().replace("_", " "))
    is_too_long = kind != "text" and len(value) > int(kind.removeprefix("text"))
    return None if is_too_long or _NOT_XML.search(value) else value


def _time_text(value: object) -> str | None:
    try:
        time = parse_time(value) if isinstance(value, str) else instant(value)
    except (TypeError, ValueError):
        return None
    if time is None or (text := str(time)).startswith("0000"):  # XML Schema has no year 0
        return None
    if isinstance(value, str) and _VALID_TIME.fullmatch(value):
        return value
    return "-" + text[1:].zfill(26) + "Z" if text[0] == "-" else text + "Z"


def tidy(value: float | None, factor: float | None) -> float | None:
    """Change a unit without leaving the noise of the last bits: 1433.59 m is 1.43359 km."""
    return None if value is None or factor is None else float(f"{value * factor:.13g}")
