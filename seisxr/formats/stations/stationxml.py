"""Reading FDSN StationXML 1.0 to 1.2."""

from __future__ import annotations

import functools
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from seisxr.formats.common import xml
from seisxr.formats.common.xml import Element
from seisxr.formats.contract import File
from seisxr.formats.stations import epochs
from seisxr.formats.stations.epochs import Chain, Date, Stage
from seisxr.model.errors import SeisValueError
from seisxr.model.station.responses import ListResp, PolyResp, Response
from seisxr.model.station.verbatim import STATIONXML, Verbatim
from seisxr.model.time.syntax import parse_time

NAMESPACE = "http://www.fdsn.org/xml/station/1"
# The schema demands a position. This attribute of a channel lists the parts that are made up.
UNKNOWN = "{urn:seisxr}unknown"
# An epoch keeps the XML of each of these levels without the next, and then that of its stages.
LEVELS = ("FDSNStationXML", "Network", "Station", "Channel")
# On such XML: how many of the next level it had, and how many just like it came before.
OUTLINE = "seisxr-outline"

POSITION = {"lat": "Latitude", "lon": "Longitude", "el": "Elevation", "dep": "Depth"}
EQUIPMENT = {"sensor": "Sensor", "preamplifier": "PreAmplifier", "datalogger": "DataLogger"}
EQUIPMENT_FIELDS = {"type": "Type", "description": "Description", "manufacturer": "Manufacturer"}
EQUIPMENT_FIELDS |= {"vendor": "Vendor", "model": "Model", "serial_number": "SerialNumber"}
POLYNOMIAL_FIELDS = {"f_low": "FrequencyLowerBound", "f_high": "FrequencyUpperBound"}
POLYNOMIAL_FIELDS |= {"low": "ApproximationLowerBound", "high": "ApproximationUpperBound"}
POLYNOMIAL_FIELDS |= {"error": "MaximumError"}

_EQUIPMENT_KEYS = {tag: key for key, tag in EQUIPMENT_FIELDS.items()}
_DOMAINS = {"LAPLACE (RADIANS/SECOND)": "A", "LAPLACE (HERTZ)": "B", "DIGITAL (Z-TRANSFORM)": "D"}
_DOMAINS |= {"ANALOG (RADIANS/SECOND)": "A", "ANALOG (HERTZ)": "B", "DIGITAL": "D"}
_SYMMETRIES = {"NONE": "none", "ODD": "odd", "EVEN": "even"}
FILTERS = ("PolesZeros", "Coefficients", "FIR", "ResponseList", "Polynomial")

_Stages = dict[bytes, tuple[Stage, bytes]]  # by their XML: most channels repeat those of others


def detect(file: File) -> bool:
    """Tell StationXML by its root element."""
    return xml.root_tag(file) == "FDSNStationXML"


def from_stationxml(
    document: bytes, name: str = "<bytes>", *, quiet: bool = False
) -> list[xr.DataArray]:
    """Give an empty channel for each epoch. `name` is for messages; `quiet` drops warnings."""
    file = (_QuietFile if quiet else File)(name, io.BytesIO(document), len(document))
    return list(read_meta(file))


def read_meta(file: File) -> Iterator[xr.DataArray]:
    """Give an empty channel for each epoch, and for each station or network that has none."""
    if not detect(file):
        raise file.error("line 1", "this is not StationXML, whose root is <FDSNStationXML>.")
    found: list[tuple[xr.DataArray, list[bytes]]] = []  # each epoch, with its XML so far
    begins = [0] * len(LEVELS)  # where the epochs of the open element of each level begin
    counts = [0] * len(LEVELS)  # how many elements of each level their parent has had
    twins: Counter[object] = Counter()
    stages: _Stages = {}
    station = shared = None
    for element in xml.stream(file, *LEVELS, wanted=_is_level):
        level = LEVELS.index(xml.local_name(element))
        parent = element.getparent()
        inner: list[bytes] = []
        try:
            if level == 3:
                if shared is None or parent is not station:
                    station = parent
                    shared = _station(_Node(file, parent), _Node(file, parent.getparent()))
                found.append((_channel(_Node(file, element), stages, inner, **shared), inner))
            elif level and begins[level] == len(found):
                found.append((_without_channels(file, element), inner))
        except SeisValueError as error:
            raise xml.error(file, element, f"cannot be used: {error}") from None
        if level < 3:
            identity = (tuple(element.items()), parent.get("code") if level else "")
            element.set(OUTLINE, f"{counts[level + 1]} {twins[identity]}")
            twins[identity] += 1
            counts[level + 1] = 0
            for emptied in element.findall(xml.namespace(element) + LEVELS[level + 1]):
                element.remove(emptied)
        part = xml.verbatim(element)
        for _, parts in found[begins[level] :]:
            parts.insert(0, part)
        begins[level:] = [len(found)] * (len(LEVELS) - level)
        counts[level] += 1
    for epoch, parts in found:
        epoch.attrs[STATIONXML] = Verbatim(tuple(parts))
        yield epoch


def epoch_from(elements: Sequence[Element]) -> xr.DataArray:
    """Read again a network, and the station and the channel that were in it, if there were."""
    file = _QuietFile("the XML kept with the metadata", io.BytesIO(), 0)
    nodes = [_Node(file, element) for element in elements]
    if len(nodes) < 3:
        return _bare(*nodes)
    return _channel(nodes[2], {}, None, **_station(nodes[1], nodes[0]))


def _is_level(element: Element) -> bool:
    """Tell the elements of `LEVELS` from extensions that have their names."""
    for tag in _tags_above(element.tag):
        element = element.getparent()
        if element is None or element.tag != tag:
            return False
    return element.getparent() is None


@functools.lru_cache(maxsize=16)
def _tags_above(tag: str) -> list[str]:
    space, brace, name = tag.rpartition("}")
    return [space + brace + above for above in reversed(LEVELS[: LEVELS.index(name)])]


def _without_channels(file: File, element: Element) -> xr.DataArray:
    if xml.local_name(element) == "Network":
        return _bare(_Node(file, element))
    return _bare(_Node(file, element.getparent()), _Node(file, element))


def _bare(network: _Node, station: _Node | None = None) -> xr.DataArray:
    """Make the epoch of a station or a network itself. The codes below it are blank."""
    if station is None:
        node = network
        codes = (network.code(), "")
        fields = {}
        misc = _level("network", network)
    else:
        shared = _station(station, network)
        node = station
        codes = shared["codes"]
        misc = shared["misc"]
        place = {key: misc[f"station_{key}"] for key in ("lat", "lon", "el")}
        datum = station.children.get(station.prefix + "Latitude", {}).get("datum", "")
        fields = {"name": shared["name"], "loc": epochs.position(datum=datum, **place)}
    start = node.date("startDate")
    end = node.date("endDate")
    return epochs.make_epoch((*codes, "", ""), start, end, None, misc=_known(misc), **fields)


class _QuietFile(File):
    def warn(self, place: int | str, text: str) -> None:
        """Say nothing: the document is only being consulted."""


class _Node:
    """An element, with its children by name. Those of other namespaces are never asked for."""

    __slots__ = ("children", "element", "file", "prefix")

    def __init__(self, file: File, element: Element, prefix: str = "") -> None:
        self.file = file
        self.element = element
        self.prefix = prefix or xml.namespace(element)
        self.children = {child.tag: child for child in element}

    def child(self, name: str) -> _Node | None:
        found = self.children.get(self.prefix + name)
        return None if found is None else _Node(self.file, found, self.prefix)

    def every(self, name: str) -> list[Element]:
        tag = self.prefix + name
        return list(self.element.iterchildren(tag)) if tag in self.children else []

    def nodes(self, name: str) -> list[_Node]:
        return [_Node(self.file, element, self.prefix) for element in self.every(name)]

    def text(self, name: str) -> str:
        found = self.children.get(self.prefix + name)
        return "" if found is None else (found.text or "").strip()

    def inner_text(self, name: str, inner: str) -> str:
        for found in self.children.get(self.prefix + name, ()):
            if found.tag == self.prefix + inner:
                return (found.text or "").strip()
        return ""

    def optional(self, name: str) -> float | None:
        found = self.children.get(self.prefix + name)
        if found is None:
            return None
        try:
            return _optional_number(found.text or "")
        except ValueError:
            return self._number(found)  # which explains

    def number(self, name: str) -> float:
        found = self.children.get(self.prefix + name)
        if found is None:
            raise xml.error(self.file, self.element, f"lacks <{name}>. Get a complete copy.")
        return self._number(found)

    def numbers(self, name: str) -> list[float]:
        return [self._number(element) for element in self.every(name)]

    def choice(self, name: str, choices: dict[str, str]) -> str:
        text = self.text(name).upper()
        if text not in choices:
            cause = f"has the <{name}> {text[:40]!r}. It must be one of: {', '.join(choices)}."
            raise xml.error(self.file, self.element, cause)
        return choices[text]

    def date(self, name: str) -> Date:
        text = self.element.get(name, "").strip()
        try:
            return _date(text) if text else None
        except SeisValueError as error:
            raise xml.error(self.file, self.element, f"has a bad {name}. {error}") from None

    def code(self) -> str:
        code = self.element.get("code")
        if code is None:
            raise xml.error(self.file, self.element, "has no code. Add one.")
        return code.strip()

    def _number(self, element: Element) -> float:
        try:
            return epochs.number(element.text or "")
        except ValueError:
            cause = f"holds {(element.text or '')[:40]!r}, not a number such as 1.5 or 2e-3."
            raise xml.error(self.file, element, cause) from None


@functools.lru_cache(maxsize=1024)  # the channels of a station mostly share their numbers
def _optional_number(text: str) -> float | None:
    return None if text.strip().lower() in ("", "nan") else epochs.number(text)


@functools.lru_cache(maxsize=1024)  # the channels of a station mostly share their dates
def _date(text: str) -> Date:
    return epochs.date(parse_time(text))


def _level(level: str, node: _Node) -> dict[str, Any]:
    dates = {f"{level}_{edge}": node.date(f"{edge}Date") for edge in ("start", "end")}
    return {f"{level}_description": node.text("Description")} | dates


def _known(misc: dict[str, object]) -> dict[str, Any]:
    known = {key: value for key, value in misc.items() if value is not None}
    return {key: value for key, value in known.items() if value or type(value) is not str}


def _station(station: _Node, network: _Node) -> dict[str, Any]:
    misc = _level("network", network) | _level("station", station)
    unknown = station.element.get(UNKNOWN, "").split()
    for key in ("lat", "lon", "el"):
        misc[f"station_{key}"] = None if key in unknown else station.optional(POSITION[key])
    name = station.inner_text("Site", "Name")
    return {"codes": (network.code(), station.code()), "name": name, "misc": misc}


def _channel(
    node: _Node,
    stages: _Stages,
    taken: list[bytes] | None,
    codes: tuple[str, str],
    name: str,
    misc: dict[str, Any],
) -> xr.DataArray:
    """Make an epoch. If `taken` is a list, the XML of the stages is moved out to there."""
    id = (*codes, node.element.get("locationCode", "").strip(), node.code())
    unknown = node.element.get(UNKNOWN, "").split()
    place = {key: node.optional(tag) for key, tag in POSITION.items() if key not in unknown}
    place |= {k: misc[f"station_{k}"] for k in ("lat", "lon", "el") if place.get(k, 0) is None}
    datum = node.children.get(node.prefix + "Latitude", {}).get("datum", "")
    loc = epochs.position(node.optional("Dip"), az=node.optional("Azimuth"), datum=datum, **place)
    fs = node.optional("SampleRate")
    if not fs and (ratio := node.child("SampleRateRatio")) and ratio.number("NumberSeconds"):
        fs = ratio.number("NumberSamples") / ratio.number("NumberSeconds")

    chain = _chain(response, stages, taken) if (response := node.child("Response")) else Chain()
    fields = chain.fields(
        lambda text: node.file.warn(xml.place(node.element), f"{'.'.join(id)} {text}")
    )
    misc = misc | _details(node) | {"sensitivity_frequency": None if chain.stages else chain.f0}
    start = node.date("startDate")
    end = node.date("endDate")
    return epochs.make_epoch(id, start, end, fs, name=name, loc=loc, misc=_known(misc), **fields)


def _details(node: _Node) -> dict[str, Any]:
    details: dict[str, Any] = {"description": node.text("Description")}
    details["comments"] = tuple(each.text("Value") for each in node.nodes("Comment")) or None
    details["types"] = tuple((each.text or "").strip() for each in node.every("Type")) or None
    details["clock_drift"] = node.optional("ClockDrift")
    for device, tag in EQUIPMENT.items():
        for child in node.children.get(node.prefix + tag, ()):
            key = _EQUIPMENT_KEYS.get(child.tag.removeprefix(node.prefix))
            if key:
                details[f"{device}_{key}"] = (child.text or "").strip()
    return details


def _chain(response: _Node, known: _Stages, taken: list[bytes] | None) -> Chain:
    chain = Chain()
    overall = response.child("InstrumentPolynomial")
    if overall:
        chain.polynomial = _polynomial(overall)
        chain.units = overall.inner_text("InputUnits", "Name")
    overall = response.child("InstrumentSensitivity")
    if overall:
        chain.sensitivity = overall.optional("Value")
        chain.f0 = overall.optional("Frequency")
        chain.units = overall.inner_text("InputUnits", "Name")
    elements = response.every("Stage")
    if all(element.get("number", "").isdecimal() for element in elements):
        elements.sort(key=lambda element: float(element.get("number")))
    for element in elements:
        text = xml.verbatim(element)
        if text not in known:
            known[text] = (_stage(_Node(response.file, element)), text)
        stage, text = known[text]
        if element.get("number") == "0" and stage.stage is None:  # SEED's place for the total
            if not chain.sensitivity:
                chain.sensitivity = stage.gain
                chain.f0 = stage.fg
        elif len(element):
            chain.stages.append(stage)
        if taken is not None:
            taken.append(text)
            element.clear()
    return chain


def _stage(node: _Node) -> Stage:
    stage = Stage()
    gain = node.child("StageGain")
    if gain:
        stage.gain = gain.optional("Value")
        stage.fg = gain.optional("Frequency") or 0.0
    step = node.child("Decimation")
    if step:
        stage.fs = step.number("InputSampleRate")
        stage.fac = int(step.number("Factor"))
        stage.os = int(step.optional("Offset") or 0)
        stage.delay, stage.corr = (step.optional(tag) or 0.0 for tag in ("Delay", "Correction"))
    for kind in FILTERS:
        found = node.child(kind)
        if found:
            stage.i, stage.o = (found.inner_text(f"{end}putUnits", "Name") for end in ("In", "Out"))
            stage.stage = _filter(kind, found, stage)
    return stage


def _filter(kind: str, node: _Node, stage: Stage) -> Response:
    if kind == "PolesZeros":
        poles, zeros = (
            [complex(root.number("Real"), root.number("Imaginary")) for root in node.nodes(tag)]
            for tag in ("Pole", "Zero")
        )
        a0 = node.optional("NormalizationFactor")
        f0 = node.optional("NormalizationFrequency")
        domain = node.choice("PzTransferFunctionType", _DOMAINS)
        return epochs.pole_zero_stage(domain, 1.0 if a0 is None else a0, f0 or 0.0, poles, zeros)
    if kind == "Coefficients":
        b = node.numbers("Numerator")
        a = node.numbers("Denominator")
        domain = node.choice("CfTransferFunctionType", _DOMAINS) if a or b else "D"
        return epochs.coefficient_stage(domain, b, a, stage)
    if kind == "FIR":
        symmetry = node.choice("Symmetry", _SYMMETRIES)
        return epochs.fir_stage(symmetry, node.numbers("NumeratorCoefficient"))
    if kind == "ResponseList":
        rows = node.nodes("ResponseListElement")
        tags = ("Frequency", "Amplitude", "Phase")
        return ListResp(*(tuple(row.number(tag) for row in rows) for tag in tags))
    return _polynomial(node)


def _polynomial(node: _Node) -> PolyResp:
    limits = {key: node.optional(tag) or 0.0 for key, tag in POLYNOMIAL_FIELDS.items()}
    return PolyResp(tuple(node.numbers("Coefficient")), **limits)
