"""The text on plots."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from seisxr.model.channel import Times
from seisxr.model.events import SeisHdr
from seisxr.model.events.display import magnitude_text, origin_text
from seisxr.model.events.tables import description
from seisxr.model.fields import distinct
from seisxr.model.record import Record
from seisxr.model.wording import printable
from seisxr.processing.polarity import polarities

_LONGEST = 48  # characters of a name from a file
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain(text: object, longest: int = _LONGEST) -> str:
    """Keep text from a file from being read as a formula, or from crowding out the plot."""
    shown = printable(str(text))
    return (shown if len(shown) <= longest else shown[: longest - 1] + "…").replace("$", r"\$")


def unit_text(units: str) -> str:
    """Write a unit for the eye: "um/s2" gives "µm/s²"."""
    text = re.sub(r"(?<=[A-Za-z])\d\b", lambda digit: digit[0].translate(_RAISED), units)
    return plain(re.sub(r"\bu(?=m|Pa|V|rad)", "µ", text).replace("{counts}", "counts"))


def sample_units(da: xr.DataArray) -> str:
    """Name the unit of the samples as they are: ``units`` holds only once the gain is 1."""
    record = Record.of(da)
    units = distinct(record, "units")
    if distinct(record, "gain") != [1] or (polarities(record) < 0).any():
        return "counts"
    if len(units) > 1:
        return "mixed units"
    return unit_text(units[0]) if units[0] else "counts" if da.dtype.kind in "iu" else "amplitude"


def amount(value: float, da: xr.DataArray) -> str:
    """Write a value of these samples, with their unit if they have one."""
    return f"{value:g} {sample_units(da)}".removesuffix(" amplitude")


def and_more(name: str, count: int) -> str:
    """Name the first of `count` things."""
    return name + f" and {count - 1} more" * (count > 1)


def decibels(units: str) -> str:
    """Label a level of power."""
    return f"dB re 1 {unit_text(units)}" if units else "dB"


def magnitude(hdr: SeisHdr) -> str:
    """Give a magnitude so that it is known for one, even without a scale."""
    text = magnitude_text(hdr)
    return f"M {text}" if text and not hdr.mag.scale else text


def event_title(hdr: SeisHdr) -> str:
    """Describe an event in one line."""
    parts = (plain(description(hdr) or hdr.id), plain(magnitude(hdr)), origin_text(hdr))
    return ", ".join(filter(None, parts))


def rate_text(times: Times) -> str:
    """Give the sampling rate in words."""
    return "irregular" if isinstance(times, np.ndarray) else f"{float(times.rate):g} Hz"
