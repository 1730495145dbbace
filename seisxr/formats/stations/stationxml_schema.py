"""What StationXML 1.2 allows, and making an element keep to it."""

from __future__ import annotations

import functools
import math
import re
from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

from seisxr.formats.common import xml
from seisxr.formats.common.xml import Element
from seisxr.formats.stations import epochs
from seisxr.formats.stations.stationxml import FILTERS, NAMESPACE
from seisxr.model.time.syntax import parse_time

OURS = f"{{{NAMESPACE}}}"


class _Part(NamedTuple):
    """An element, or with a name that starts with "@", an attribute."""

    kind: str  # a key of `_TYPES`, or a kind of text
    is_required: bool
    repeats: bool
    order: int


_NODE = """Description:text Identifier*:Identifier Comment*:Comment DataAvailability:Availability
    other*:any @code!:text @startDate:time @endDate:time @sourceID:uri @restrictedStatus:access
    @alternateCode:text @historicalCode:text @other:any"""
_FILTER = """Description:text InputUnits!:Units OutputUnits!:Units other*:any @resourceId:text
    @name:text @other:any"""
_ERRORS = "@plusError:float @minusError:float @measurementMethod:text"
_PLACE = "Latitude!:Latitude Longitude!:Longitude Elevation!:Float"

# name:kind, in the order of the schema. ! follows a name that is required, and * one that can
# repeat. "text" is the element's own text, and "other" whatever is in another namespace.
_TYPES = {
    "FDSNStationXML": """Source!:text Sender:text Module:text ModuleURI:uri Created!:time
        Network*:Network other*:any @schemaVersion!:float @other:any""",
    "Network": f"""{_NODE} Operator*:Operator TotalNumberStations:count
        SelectedNumberStations:count Station*:Station""",
    "Station": f"""{_NODE} {_PLACE} Site!:Site WaterLevel:Float Vault:text Geology:text
        Equipment*:Equipment Operator*:Operator CreationDate:time TerminationDate:time
        TotalNumberChannels:count SelectedNumberChannels:count ExternalReference*:Reference
        Channel*:Channel""",
    "Channel": f"""{_NODE} ExternalReference*:Reference {_PLACE} Depth!:Float Azimuth:Azimuth
        Dip:Dip WaterLevel:Float Type*:use SampleRate:Rate SampleRateRatio:Ratio ClockDrift:Drift
        CalibrationUnits:Units Sensor:Equipment PreAmplifier:Equipment DataLogger:Equipment
        Equipment*:Equipment Response:Response @locationCode!:text""",
    "Identifier": "text:text @type:text",
    "Comment": """Value!:text BeginEffectiveTime:time EndEffectiveTime:time Author*:Person
        @id:count @subject:text""",
    "Availability": "Extent:Extent Span*:Span other*:any @other:any",
    "Extent": "@start!:time @end!:time @other:any",
    "Span": "@start!:time @end!:time @numberSegments!:int @maximumTimeTear:decimal @other:any",
    "Operator": "Agency!:text Contact*:Person WebSite:uri",
    "Person": "Name*:text Agency*:text Email*:email Phone*:Phone",
    "Phone": "CountryCode:int AreaCode!:int PhoneNumber!:phone @description:text",
    "Site": """Name!:text Description:text Town:text County:text Region:text Country:text
        other*:any @other:any""",
    "Reference": "URI!:uri Description!:text",
    "Equipment": """Type:text Description:text Manufacturer:text Vendor:text Model:text
        SerialNumber:text InstallationDate:time RemovalDate:time CalibrationDate*:time other*:any
        @resourceId:text @other:any""",
    "Ratio": "NumberSamples!:int NumberSeconds!:int",
    "Units": "Name!:text Description:text",
    "Response": """InstrumentSensitivity:Sensitivity InstrumentPolynomial:Polynomial Stage*:Stage
        other*:any @resourceId:text @other:any""",
    "Sensitivity": """Value!:float Frequency!:float InputUnits!:Units OutputUnits!:Units
        FrequencyStart:float FrequencyEnd:float FrequencyDBVariation:float""",
    "Stage": """PolesZeros:PolesZeros Coefficients:Coefficients ResponseList:List FIR:FIR
        Decimation:Decimation StageGain!:Gain other*:any @number!:count @resourceId:text
        @other:any""",
    "PolynomialStage": """Polynomial!:Polynomial other*:any @number!:count @resourceId:text
        @other:any""",
    "Gain": "Value!:float Frequency!:float",
    "Decimation": "InputSampleRate!:Hertz Factor!:int Offset!:int Delay!:Float Correction!:Float",
    "PolesZeros": f"""{_FILTER} PzTransferFunctionType!:laplace NormalizationFactor!:float
        NormalizationFrequency!:Hertz Zero*:Root Pole*:Root""",
    "Root": "Real!:Plain Imaginary!:Plain @number:int",
    "Coefficients": f"{_FILTER} CfTransferFunctionType!:domain Numerator*:Term Denominator*:Term",
    "FIR": f"{_FILTER} Symmetry!:symmetry NumeratorCoefficient*:Tap",
    "List": f"{_FILTER} ResponseListElement*:Row",
    "Row": "Frequency!:Hertz Amplitude!:Float Phase!:Angle",
    "Polynomial": f"""{_FILTER} ApproximationType!:series FrequencyLowerBound!:Hertz
        FrequencyUpperBound!:Hertz ApproximationLowerBound!:float ApproximationUpperBound!:float
        MaximumError!:float Coefficient!*:Term""",
    "Tap": "text:float @i:int",
    "Plain": f"text:float {_ERRORS}",
    "Term": f"text:float @number:count {_ERRORS}",
    "Float": f"text:float @unit:text {_ERRORS}",
    "Hertz": f"text:float @unit:hertz {_ERRORS}",
    "Rate": f"text:float @unit:rate {_ERRORS}",
    "Drift": f"text:positive @unit:drift {_ERRORS}",
    "Angle": f"text:angle @unit:degrees {_ERRORS}",
    "Azimuth": f"text:azimuth @unit:degrees {_ERRORS}",
    "Dip": f"text:dip @unit:degrees {_ERRORS}",
    "Latitude": f"text:latitude @unit:degrees @datum:token {_ERRORS}",
    "Longitude": f"text:longitude @unit:degrees @datum:token {_ERRORS}",
}
USES = """TRIGGERED CONTINUOUS HEALTH GEOPHYSICAL WEATHER FLAG SYNTHESIZED INPUT EXPERIMENTAL
    MAINTENANCE BEAM""".split()
_WORDS = {
    "use": USES,
    "access": ["open", "closed", "partial"],
    "laplace": ["LAPLACE (RADIANS/SECOND)", "LAPLACE (HERTZ)", "DIGITAL (Z-TRANSFORM)"],
    "domain": ["ANALOG (RADIANS/SECOND)", "ANALOG (HERTZ)", "DIGITAL"],
    "symmetry": ["NONE", "EVEN", "ODD"],
    "series": ["MACLAURIN"],
    "hertz": ["HERTZ"],
    "rate": ["SAMPLES/S"],
    "drift": ["SECONDS/SAMPLE"],
    "degrees": ["DEGREES"],
}
_PATTERNS = {
    "int": r"[+-]?[0-9]+",
    "count": r"\+?[0-9]+",
    "decimal": r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)",
    "token": r"[\w.:-]+",
    "email": r"[\w.+-]+@[\w.+-]+",
    "phone": r"[0-9]+-[0-9]+",
    "uri": r"([^%#]|%[0-9A-Fa-f]{2})*(#([^%#]|%[0-9A-Fa-f]{2})*)?",
}
_RANGES = {
    "positive": (0, math.inf),
    "angle": (-360, 360),
    "azimuth": (0, math.nextafter(360, 0)),
    "dip": (-90, 90),
    "latitude": (-90, math.nextafter(90, 0)),
    "longitude": (-180, 180),
}
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|-?INF|NaN")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\d(\.\d+)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_RANGE = ("FrequencyStart", "FrequencyEnd", "FrequencyDBVariation")


def conform(element: Element, spare: Element | None, lost: set[str]) -> None:
    """Put an element in the schema's order, and take out what that forbids, naming it in `lost`.

    `spare` is the same element as the model alone gives it. It fills in for what is required
    or unusable.
    """
    _conform(element, xml.local_name(element), spare, lost)


def arrange(element: Element) -> None:
    """Put the children of the root, a network or a station in the schema's order."""
    parts = _parts(xml.local_name(element))
    element[:] = sorted(
        element, key=lambda child: parts.get(_name(child.tag), parts["other"]).order
    )


def is_in_chain(stage: Element) -> bool:
    """Tell a stage from an empty one, and from SEED's stage 0, which holds the total gain."""
    has_filter = any(xml.local_name(child) in FILTERS for child in stage)
    return has_filter or (len(stage) > 0 and stage.get("number") != "0")


@functools.cache
def _parts(kind: str) -> dict[str, _Part]:
    found = re.findall(r"([@\w]+)([!*]*):(\w+)", _TYPES.get(kind, f"text:{kind}"))
    parts = {}
    for order, (name, marks, inner) in enumerate(found):
        parts[name] = _Part(inner, "!" in marks, "*" in marks, order)
    return parts


@functools.cache
def _required(kind: str) -> list[str]:
    return [name for name, part in _parts(kind).items() if part.is_required]


def _name(tag: object) -> str:
    """Name a child as the table does."""
    if not isinstance(tag, str) or not tag.startswith("{"):
        return ""
    return tag[len(OURS) :] if tag.startswith(OURS) else "other"


def _conform(element: Element, kind: str, spare: Element | None, lost: set[str]) -> bool:
    """Tell whether the element could be made valid."""
    if kind == "any":
        return True
    if kind == "Stage" and element.find(OURS + "Polynomial") is not None:
        kind = "PolynomialStage"
    parts = _parts(kind)
    if element.attrib:
        _conform_attributes(element, parts, lost)
    if "text" in parts:
        text = _valid_text(parts["text"].kind, element.text or "")
        if text is None:
            return False
        element.text = text
    else:
        element.text = None
    if len(element):
        _conform_children(element, parts, spare, lost)
    return all(_supply(element, name, kind, spare) for name in _required(kind))


def _conform_attributes(element: Element, parts: dict[str, _Part], lost: set[str]) -> None:
    for name, value in element.items():
        part = parts.get("@other" if _name(name) == "other" else "@" + name)
        text = None if part is None else _valid_text(part.kind, value)
        if text is not None:
            element.set(name, text)
            continue
        del element.attrib[name]
        if value.strip():
            lost.add(f"{xml.local_name(element)}/@{name}")


def _conform_children(
    element: Element, parts: dict[str, _Part], spare: Element | None, lost: set[str]
) -> None:
    _split_operators(element)
    _split_polynomials(element)
    spares: dict[str, list[Element]] = {}
    for child in () if spare is None else spare:
        spares.setdefault(child.tag, []).append(child)
    seen: Counter[str] = Counter()
    kept = []
    for child in element:
        name = _name(child.tag)
        part = parts.get(name)
        others = spares.get(child.tag, [])
        other = others[seen[name]] if seen[name] < len(others) else None
        if name == "Stage" and not is_in_chain(child):
            other = None
        else:
            seen[name] += 1
        if part is None or name == "text" or (seen[name] > 1 and not part.repeats):
            _note(child, lost)
        elif _conform(child, part.kind, other, lost):
            kept.append((part.order, child))
        elif other is not None and name != "Type":
            kept.append((part.order, deepcopy(other)))
            if len(child) or child.attrib:
                _note(child, lost)
        else:
            _note(child, lost)
    orders = [order for order, _ in kept]
    if [child for _, child in kept] != list(element) or orders != sorted(orders):
        element[:] = [child for _, child in sorted(kept, key=lambda pair: pair[0])]
    for child in _in_conflict(element):
        _note(child, lost)
        element.remove(child)
    for child in element:
        child.tail = None


def _split_operators(element: Element) -> None:
    """Version 1.0 let an operator have several agencies. Now each is an operator."""
    for operator in element.findall(OURS + "Operator"):
        for agency in operator.findall(OURS + "Agency")[:0:-1]:
            operator.addnext(operator.makeelement(operator.tag))
            operator.getnext().append(agency)


def _split_polynomials(element: Element) -> None:
    """Version 1.0 let a polynomial have a gain and a rate. Now they need a stage of their own."""
    stages = element.findall(OURS + "Stage")
    for stage in stages:
        moved = list(stage.iterchildren(OURS + "Decimation", OURS + "StageGain"))
        if not moved or stage.find(OURS + "Polynomial") is None:
            continue
        gain = _valid_text("float", stage.findtext(f"{OURS}StageGain/{OURS}Value", "1"))
        if float(gain or 1) == 1 and stage.find(OURS + "Decimation") is None:
            continue
        stage.addnext(stage.makeelement(stage.tag))
        stage.getnext().extend(moved)
        for number, each in enumerate(filter(is_in_chain, element.findall(stage.tag)), 1):
            each.set("number", str(number))


def _in_conflict(element: Element) -> list[Element]:
    """Give the children that break a rule which the table cannot state."""

    def found(*names: str) -> list[Element]:
        return list(element.iterchildren(*(OURS + name for name in names)))

    name = xml.local_name(element)
    if name == "Response":
        return found("InstrumentSensitivity", "InstrumentPolynomial")[:-1]
    if name == "Stage":
        return found("PolesZeros", "Coefficients", "ResponseList", "FIR")[:-1]
    if name == "InstrumentSensitivity" and len(found(*_RANGE)) < len(_RANGE):
        return found(*_RANGE)
    if name == "Channel" and not found("SampleRate"):
        return found("SampleRateRatio")
    return []


def _supply(element: Element, name: str, kind: str, spare: Element | None) -> bool:
    """See that a required attribute or child is there, and tell whether it is."""
    if name.startswith("@"):
        if name[1:] not in element.attrib and spare is not None and name[1:] in spare.attrib:
            element.set(name[1:], spare.get(name[1:]))
        return name[1:] in element.attrib
    if element.find(OURS + name) is not None:
        return True
    parts = _parts(kind)
    found = None if spare is None else spare.find(OURS + name)
    if found is None and parts[name].kind != "text":
        return False
    place = sum(parts[_name(child.tag)].order < parts[name].order for child in element)
    element.insert(place, element.makeelement(OURS + name) if found is None else deepcopy(found))
    return True


def _note(element: Element, lost: set[str]) -> None:
    if element.attrib or "".join(element.itertext()).strip():
        lost.add(f"{xml.local_name(element.getparent())}/{xml.local_name(element)}")


def _valid_text(kind: str, text: str) -> str | None:
    """Give text as it is if that is valid, else respelled, or None."""
    if kind in ("text", "any"):
        return text
    text = text.strip()
    if kind in _WORDS:
        return next((word for word in _WORDS[kind] if word.lower() == text.lower()), None)
    if kind in _PATTERNS:
        return text if re.fullmatch(_PATTERNS[kind], text) else None
    respell: Callable[[str], str] = _time if kind == "time" else _float
    try:
        text = respell(text)
    except (ValueError, OverflowError):
        return None
    if kind in _RANGES and not _RANGES[kind][0] <= float(text) <= _RANGES[kind][1]:
        return None
    return text


def _float(text: str) -> str:
    return text if _FLOAT.fullmatch(text) else repr(epochs.number(text))


def _time(text: str) -> str:
    time = epochs.date(parse_time(text))
    return text if _TIME.fullmatch(text) else f"{time}Z"
