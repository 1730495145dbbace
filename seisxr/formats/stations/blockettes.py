"""SEED's station blockettes, and the epochs that they describe. RESP is their text form."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from seisxr.formats.contract import File
from seisxr.formats.stations import epochs
from seisxr.formats.stations.epochs import Chain, Date, Stage
from seisxr.model.errors import FormatError, SeisValueError
from seisxr.model.station.responses import ListResp, PolyResp, Response
from seisxr.model.time.syntax import from_day_of_year


class Field(NamedTuple):
    """A field, or with `columns`, a table whose length is the field before it."""

    number: int
    name: str
    width: int  # 0 if it ends at a tilde
    columns: int


def _layout(text: str) -> list[Field]:
    fields = []
    number = 3
    for item in text.split():
        name, _, size = item.partition(":")
        width, _, columns = size.partition("x")
        fields.append(Field(number, name, int(width or 0), int(columns or 0)))
        number += int(columns or 1)
    return fields


_UNITS = "i:3 o:3"
_ROOTS = f"{_UNITS} a0:12 f0:12 n_zeros:3 zeros:12x4 n_poles:3 poles:12x4"
_COEFFICIENTS = f"{_UNITS} n_b:4 b:12x2 n_a:4 a:12x2"
_LIST = f"{_UNITS} n_rows:4 rows:12x5"
_DECIMATION = "fs:10 fac:5 os:5 delay:11 corr:11"
_FIR = f"symmetry:1 {_UNITS} n_b:4 b:14x1"
_POLYNOMIAL = f"{_UNITS} _:1 band:1 f_low:12 f_high:12 low:12 high:12 error:12 n_b:3 b:12x2"
LAYOUTS = {
    kind: _layout(text)
    for kind, text in {
        33: "key:3 text",
        34: "key:3 text",
        41: f"key:4 _ {_FIR}",
        42: f"key:4 _ _:1 {_POLYNOMIAL}",
        43: f"key:4 _ domain:1 {_ROOTS}",
        44: f"key:4 _ domain:1 {_COEFFICIENTS}",
        45: f"key:4 _ {_LIST}",
        46: f"key:4 _ {_UNITS}",
        47: f"key:4 _ {_DECIMATION}",
        48: "key:4 _ gain:12 fg:12",
        50: "station:5 lat:10 lon:11 el:7 _:4 _:3 site owner:3 _:4 _:2 start end _:1 network:2",
        52: "location:2 channel:3 _:4 sensor:3 comment i:3 _:3 lat:10 lon:11 el:7 dep:5 az:5 "
        "dip:5 _:4 _:2 fs:10 drift:10 _:4 _ start end",
        53: f"domain:1 stage:2 {_ROOTS}",
        54: f"domain:1 stage:2 {_COEFFICIENTS}",
        55: f"stage:2 {_LIST}",
        56: f"stage:2 {_UNITS}",
        57: f"stage:2 {_DECIMATION}",
        58: "stage:2 gain:12 fg:12",
        60: "_:2 stage:2",
        61: f"stage:2 _ {_FIR}",
        62: f"_:1 stage:2 {_POLYNOMIAL}",
    }.items()
}
# A dictionary blockette stands for one of a stage, when blockette 60 refers to it.
STANDS_FOR = {41: 61, 42: 62, 43: 53, 44: 54, 45: 55, 46: 56, 47: 57, 48: 58}

_SYMMETRIES = {"A": "none", "B": "odd", "C": "even"}
_TIME = re.compile(
    r"(\d{4})(?:,(\d{1,3})(?:,(?:(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?)?)?)?)?[,:]?"
)


@dataclass(slots=True)
class Blockette:
    """Fields as text and tables as numbers, by the names of `LAYOUTS`. Units are spelt out."""

    file: File
    place: int | str
    kind: int
    texts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, list[list[float]]] = field(default_factory=dict)

    def error(self, cause: str) -> FormatError:
        return self.file.error(self.place, f"blockette {self.kind} {cause}")

    def text(self, name: str) -> str:
        return self.texts.get(name, "")

    def optional(self, name: str) -> float | None:
        return self.number(name) if self.text(name) else None

    def number(self, name: str) -> float:
        try:
            return epochs.number(self.text(name))
        except ValueError:
            found = repr(self.text(name)[:40]) if self.text(name) else "nothing"
            raise self.error(f"has {found} where a number ({name}) belongs. Correct it.") from None

    def letter(self, name: str, choices: Iterable[str]) -> str:
        letter = self.text(name)[:1].upper()
        if letter not in list(choices):
            raise self.error(f"has the {name} {letter!r}, not one of {', '.join(choices)}.")
        return letter

    def date(self, name: str) -> Date:
        text = self.text(name).replace(" ", "")
        if text.lower() in ("", "noendingtime", "(null)", "none"):
            return None
        try:
            found = _TIME.fullmatch(text)
            if not found:
                raise SeisValueError("it must be YYYY,DDD,hh:mm:ss.ffff")
            year, day, *clock, fraction = found.groups("")
            if name == "end" and int(year) > 2500 and int(day or 1) > 365:
                return None  # "2599,999" is one way to write "never"
            whole = from_day_of_year(int(year), int(day or 1), *(int(part or 0) for part in clock))
        except SeisValueError as error:
            raise self.error(f"has the {name} time {text[:40]!r}: {error}.") from None
        return epochs.date(whole + int(fraction[:9].ljust(9, "0")))


def epochs_of(blockettes: Iterable[Blockette]) -> Iterator[xr.DataArray]:
    """Give an empty channel for each blockette 52, from those that follow it."""
    station: Blockette | None = None
    group: list[Blockette] = []
    for blockette in blockettes:
        if blockette.kind in (50, 52) and group:
            yield _epoch(*group)
            group = []
        if blockette.kind == 50:
            station = blockette
        elif blockette.kind == 52 and station:
            group = [station, blockette]
        elif group:
            group.append(blockette)
        else:
            raise blockette.error("comes before its station or channel. Get a complete copy.")
    if group:
        yield _epoch(*group)


def _epoch(station: Blockette, channel: Blockette, *rest: Blockette) -> xr.DataArray:
    codes = [station.text("network"), station.text("station")]
    codes += [channel.text("location"), channel.text("channel")]
    if "start" not in channel.texts or not codes[3]:
        raise channel.error("lacks the channel's code or start. Get a complete copy.")

    def warn(text: str) -> None:
        channel.file.warn(channel.place, f"{'.'.join(codes).replace('??', '')} {text}")

    place = {key: channel.optional(key) for key in ("lat", "lon", "el", "dep", "az", "dip")}
    misc: dict[str, Any] = {f"station_{key}": station.optional(key) for key in ("lat", "lon", "el")}
    misc |= {"station_start": station.date("start"), "station_end": station.date("end")}
    misc |= {"network_description": station.text("owner"), "description": channel.text("comment")}
    misc |= {"sensor_description": channel.text("sensor"), "clock_drift": channel.optional("drift")}
    try:
        chain = _chain(rest, warn)
        if not any(stage.i for stage in chain.stages):
            chain.units = chain.units or channel.text("i")
        misc["sensitivity_frequency"] = None if chain.stages else chain.f0
        misc = {key: value for key, value in misc.items() if value is not None and str(value)}
        last = next((stage for stage in chain.stages[::-1] if stage.fs), Stage())
        fs = channel.optional("fs") if "fs" in channel.texts else last.fs / max(last.fac, 1)
        fields = chain.fields(warn) | {"name": station.text("site"), "misc": misc}
        fields["loc"] = epochs.position(**place)
        return epochs.make_epoch(codes, channel.date("start"), channel.date("end"), fs, **fields)
    except SeisValueError as error:
        raise channel.error(f"cannot be used: {error}") from None


def _chain(blockettes: Iterable[Blockette], warn: Any) -> Chain:
    numbered: dict[float, list[Blockette]] = {}
    for blockette in blockettes:
        numbered.setdefault(blockette.number("stage"), []).append(blockette)
    chain = Chain()
    for number in sorted(numbered):
        stages = _stages(numbered[number], warn)
        if number == 0:
            chain.sensitivity = stages[-1].gain
            chain.f0 = stages[-1].fg
            stages[-1].gain = None
            if isinstance(stages[0].stage, PolyResp):
                chain.polynomial = stages[0].stage
                chain.units = stages.pop(0).i
        chain.stages += [stage for stage in stages if number or stage.stage is not None]
    missing = set(range(1, len(numbered) + (0 not in numbered))) - set(numbered)
    if missing:
        warn(f"has no stage {min(missing)}, so its response may be incomplete.")
    return chain


def _stages(blockettes: list[Blockette], warn: Any) -> list[Stage]:
    """Make one stage, or several if a file puts more than one filter under a number."""
    stage = Stage()
    filters = list[list[Blockette]]()
    for each in blockettes:
        if each.kind == 58:
            if stage.gain not in (None, each.number("gain")):
                warn(f"has two gains for stage {each.number('stage'):g}; the last is used.")
            stage.gain = each.number("gain")
            stage.fg = each.optional("fg") or 0.0
        elif each.kind == 57:
            stage.fs, stage.delay, stage.corr = map(each.number, ("fs", "delay", "corr"))
            stage.fac = int(each.number("fac"))
            stage.os = int(each.number("os"))
        elif filters and each.kind == filters[-1][0].kind and each.kind in (54, 55, 61):
            filters[-1].append(each)  # a long table goes on in another blockette
        else:
            filters.append([each])
    stages = [Stage(fs=stage.fs) for _ in filters[1:]] + [stage]
    for own, parts in zip(stages, filters, strict=False):
        own.i = parts[0].text("i")
        own.o = parts[0].text("o")
        own.stage = _filter(parts, stage)
        if own.stage is None:
            warn("has a generic response (blockette 56), of which only the gain is used.")
    return stages


def _filter(parts: list[Blockette], stage: Stage) -> Response | None:
    first = parts[0]

    def column(name: str, number: int = 0) -> tuple[float, ...]:
        values = tuple(row[number] for part in parts for row in part.tables.get(name, ()))
        counts = [part.number(f"n_{name}") for part in parts]
        if len(values) != sum(counts) and set(counts) != {len(values)}:
            raise first.error(
                f"announces {sum(counts):g} rows but has {len(values)}. It is cut short or "
                "damaged; get a complete copy."
            )
        return values

    if first.kind == 53:
        poles, zeros = (list(map(complex, column(n), column(n, 1))) for n in ("poles", "zeros"))
        a0 = first.number("a0")
        f0 = first.number("f0")
        return epochs.pole_zero_stage(first.letter("domain", "ABD"), a0, f0, poles, zeros)
    if first.kind == 54:
        b = column("b")
        a = column("a")
        return epochs.coefficient_stage(first.letter("domain", "ABD") if b else "D", b, a, stage)
    if first.kind == 55:
        return ListResp(column("rows"), column("rows", 1), column("rows", 3))
    if first.kind == 61:
        return epochs.fir_stage(_SYMMETRIES[first.letter("symmetry", _SYMMETRIES)], column("b"))
    if first.kind == 62:
        per_hertz = math.tau if first.text("band").startswith("A") else 1.0
        limits = {key: first.optional(key) or 0.0 for key in ("low", "high", "error")}
        limits |= {key: (first.optional(key) or 0.0) / per_hertz for key in ("f_low", "f_high")}
        return PolyResp(column("b"), **limits)
    return None
