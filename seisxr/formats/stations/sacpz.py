"""SAC pole-zero files: ZEROS, POLES and CONSTANT, with optional comments about the channel."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.formats.common import losses
from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File, Target
from seisxr.formats.stations import epochs
from seisxr.model.channel import label_of
from seisxr.model.errors import FormatError, SeisValueError, warn
from seisxr.model.ids import split_id
from seisxr.model.station import transfer
from seisxr.model.station.locations import GeoLoc
from seisxr.model.station.responses import CoeffResp, DigitalPZResp, PZResp
from seisxr.model.station.units import conversion, fdsn_spelling, units2ucum
from seisxr.model.time.syntax import parse_time

_NAME = "SAC poles and zeros"
_START = re.compile(r"(?:\s|[*#].*)*+(?:ZEROS|POLES|CONSTANT)[ \t]+[-+.\d]", re.I)
_KEYS = {"NETWORK": "network", "STATION": "station", "LOCATION": "location", "CHANNEL": "channel"}
_KEYS |= {"COMPONENT": "channel", "START": "start", "EFFECTIVE": "start", "END": "end"}
_KEYS |= {"ENDDATE": "end", "DESCRIPTION": "name", "LATITUDE": "lat", "LAT-SEED": "lat"}
_KEYS |= {"LONGITUDE": "lon", "LONG-SEED": "lon", "ELEVATION": "el", "ELEV-SEED": "el"}
_KEYS |= {"DEPTH": "dep", "AZIMUTH": "az", "DIP": "dip", "SAMPLE RATE": "fs", "RATE": "fs"}
_KEYS |= {"INPUT UNIT": "units", "INSTTYPE": "sensor", "INSTRMNTTYPE": "sensor"}
_COMMENT = re.compile(rf"[*#]\s*({'|'.join(_KEYS)})(?=[\s:]|$)\s*(\(\w+\))?\s*(:?)(.*)", re.I)
_MOST_ROOTS = 1000
_SNIFFED = 1 << 16


@dataclasses.dataclass
class _Block:
    place: str
    comments: dict[str, str] = dataclasses.field(default_factory=dict)
    counts: dict[str, float] = dataclasses.field(default_factory=dict)  # after each keyword
    roots: dict[str, list[complex]] = dataclasses.field(default_factory=dict)
    has_seed_dip: bool = False


def detect(file: File) -> bool:
    """Look for a keyword after the comments."""
    text = decode_text(file.head)
    if text.lstrip().startswith(("*", "#")):
        text = decode_text(file.read(0, min(file.size, _SNIFFED)))
    return _START.match(text) is not None


def read_meta(file: File) -> list[xr.DataArray]:
    """Give an empty channel for each set of poles and zeros."""
    found = []
    for block in _blocks(file):
        try:
            found.append(_epoch(file, block))
        except SeisValueError as error:
            raise file.error(block.place, str(error)) from None
    if not found:
        raise file.error("line 1", "there is no ZEROS, POLES or CONSTANT. It is another format.")
    return found


def _blocks(file: File) -> Iterator[_Block]:
    block = _Block("line 1")
    keyword = ""
    for number, line in enumerate(decode_text(file.read_all()).split("\n"), 1):
        line = line.strip("\ufeff\x1a\0 \t\xa0")
        place = f"line {number}"
        words, comment = re.split(r"[*#]", line)[0].upper().split(), _COMMENT.match(line)
        is_next = words[0] in block.counts if words else comment and "CONSTANT" in block.counts
        if is_next:
            yield block
            block = _Block(place)
            keyword = ""
        if comment:
            key = _KEYS[comment[1].upper()]
            block.comments[key] = comment[4].strip()
            block.has_seed_dip |= key == "dip" and (comment[2] == "(SEED)" or not comment[3])
        elif words:
            keyword = _add_line(file, place, block, keyword, words)
    if block.counts or block.comments.keys() & {"station", "channel"}:
        yield block


def _add_line(file: File, place: str, block: _Block, keyword: str, words: list[str]) -> str:
    """Take in a keyword or a root, and give the keyword now in force."""
    try:
        first, second = words
        if first in ("ZEROS", "POLES", "CONSTANT"):
            block.counts[first] = epochs.number(second)
            block.roots[first] = []
            if first == "CONSTANT" or block.counts[first] in range(_MOST_ROOTS):
                return first
        elif keyword in ("ZEROS", "POLES"):
            block.roots[keyword].append(complex(epochs.number(first), epochs.number(second)))
            if len(block.roots[keyword]) > block.counts[keyword]:
                raise file.error(place, f"there are more {keyword} than stated. Correct the count.")
            return keyword
    except ValueError as error:
        if isinstance(error, FormatError):
            raise
    raise file.error(
        place,
        f"cannot read {' '.join(words)[:60]!r}. Expected ZEROS or POLES and a count, CONSTANT and "
        "a number, or a real and an imaginary part. Start a comment with '*'.",
    )


def _epoch(file: File, block: _Block) -> xr.DataArray:
    if not block.counts.get("CONSTANT"):
        raise SeisValueError("CONSTANT is missing or 0. The file may be cut short; complete it.")
    zeros, poles = (  # those that are not listed lie at the origin
        (*listed, *[0j] * (int(block.counts.get(name, 0)) - len(listed)))
        for name in ("ZEROS", "POLES")
        for listed in [block.roots.get(name, [])]
    )
    unlisted = len(poles) - len(block.roots.get("POLES", []))
    if unlisted:
        file.warn(block.place, f"{unlisted} pole(s) are not listed, and are put at the origin.")
    texts = {k: v for k, v in block.comments.items() if v.lower() not in ("", "none", "n/a")}
    if "units" not in texts:
        file.warn(block.place, "there is no INPUT UNIT, so it is taken to be metres.")
    numbers = {key: _number(texts, key) for key in ("lat", "lon", "el", "dep", "az", "dip", "fs")}
    fs = numbers.pop("fs")
    channel = texts.get("channel", "")
    dip = numbers["dip"]
    if dip is not None and not block.has_seed_dip:
        # Data centres write SAC's incidence here, but some programs write SEED's dip.
        is_dip = dip < 0 or dip == {"Z": 90, "N": 0, "E": 0, "1": 0, "2": 0}.get(channel[-1:])
        numbers["dip"] = dip if is_dip else dip - 90

    # Splitting CONSTANT makes `gain` the counts a unit at `f0`, as it is for other formats.
    resp = PZResp(block.counts["CONSTANT"], min(1.0, fs / 4) if fs else 1.0, poles, zeros)
    gain = float(abs(transfer.shape(resp, resp.f0)))
    gain = gain if 0 < gain < math.inf else 1.0
    codes = [texts.get(key, "") for key in ("network", "station", "location", "channel")]
    start, end = (
        epochs.date(parse_time(texts[k])) if k in texts else None for k in ("start", "end")
    )
    fields: dict[str, Any] = {"gain": gain, "resp": dataclasses.replace(resp, a0=resp.a0 / gain)}
    fields |= {"units": units2ucum(texts.get("units", "m")), "loc": epochs.position(**numbers)}
    fields["misc"] = {"sensor_description": texts["sensor"]} if "sensor" in texts else {}
    fields["name"] = texts.get("name", "")
    return epochs.make_epoch(codes if any(codes) else (), start, end, fs, **fields)


def _number(texts: dict[str, str], key: str) -> float | None:
    try:
        return epochs.number(texts[key].split()[0]) if key in texts else None
    except ValueError:
        raise SeisValueError(f"the comment for {key} is {texts[key][:40]!r}, no number.") from None


def write(channels: Sequence[xr.DataArray], target: Target) -> None:
    """Write all channels to one file. Ground motion is given per metre, as SAC expects."""
    if not channels:
        raise FormatError(f"Cannot write {_NAME}: there are no channels.")
    text = "\n\n".join(map(_as_text, channels))
    lost = [label_of(da) for da in channels if _has_digital_filter(da)]
    if lost:
        warn(
            f"{_NAME} cannot hold the digital filters of {', '.join(lost[:5])}, so the response "
            "is wrong near the Nyquist frequency. Write StationXML to keep every stage."
        )
    with target.open() as stream:
        stream.write(text.encode("utf-8", "replace"))


def _has_digital_filter(da: xr.DataArray) -> bool:
    return any(
        isinstance(stage, DigitalPZResp) or (isinstance(stage, CoeffResp) and len(stage.b) > 1)
        for stage in transfer.stages_of(da.attrs["resp"])
    )


def _as_text(da: xr.DataArray) -> str:
    attrs = da.attrs
    resp = transfer.poles_and_zeros(da.attrs["resp"])
    codes = split_id(attrs["id"] or "...")
    if resp is None or not attrs["units"]:
        raise losses.refuse(_NAME, da, "it needs units, and a response with poles and zeros.")
    if codes is None:
        raise losses.refuse(_NAME, da, "its id must be NET.STA.LOC.CHA.")
    to_metres = conversion("m", attrs["units"])
    factor, order = to_metres if to_metres and to_metres[1] >= 0 else (1.0, 0)
    units = "M" if to_metres and to_metres[1] >= 0 else fdsn_spelling(attrs["units"])
    constant = (resp.a0 or math.nan) * attrs["gain"] * factor
    zeros = (0j,) * order + resp.z
    if not (constant and np.isfinite([constant, *zeros, *resp.p]).all()):
        raise losses.refuse(_NAME, da, "its gain, a0, poles and zeros must be finite, and not 0.")
    transfer.warn_of_contradiction(label_of(da), attrs["resp"], attrs["fs"], "sensitivity")
    if not isinstance(attrs["loc"], GeoLoc | None):
        warn(f"{_NAME} cannot hold the position of {label_of(da)}. Give it a GeoLoc.")
    loc = epochs.geographic(da)
    start, end = epochs.span_of(da)
    names = ("NETWORK   (KNETWK)", "STATION    (KSTNM)", "LOCATION   (KHOLE)", "CHANNEL   (KCMPNM)")
    comments: dict[str, Any] = dict(zip(names, codes, strict=True))
    comments |= {"START": start, "END": end, "DESCRIPTION": attrs["name"], "LATITUDE": loc.lat}
    comments |= {"LONGITUDE": loc.lon, "ELEVATION": loc.el, "DEPTH": loc.dep}
    comments["DIP (SEED)"] = None if loc.inc is None else round(loc.inc - 90, 10)
    comments |= {"AZIMUTH": loc.az, "SAMPLE RATE": attrs["fs"], "INPUT UNIT": units}
    comments |= {"OUTPUT UNIT": "COUNTS", "INSTTYPE": attrs["misc"].get("sensor_description")}
    comments |= {"SENSITIVITY": f"{attrs['gain']} ({fdsn_spelling(attrs['units'])})", "A0": resp.a0}
    lines = [
        f"* {key:<18}: {' '.join(str(value).split())}".rstrip()
        for key, value in comments.items()
        if value is not None
    ]
    lines = ["* " + "*" * 34, *lines, "* " + "*" * 34]
    for keyword, roots in (("ZEROS", zeros), ("POLES", resp.p)):
        lines.append(f"{keyword} {len(roots)}")
        lines += [f"  {_digits(root.real)}  {_digits(root.imag)}" for root in roots]
    return "\n".join([*lines, f"CONSTANT {_digits(constant)}", ""])


def _digits(value: float) -> str:
    return np.format_float_scientific(value, sign=True, min_digits=6)
