"""Bringing an element that was read up to date with the model.

There are three versions of it: the `original`, what the model gave for it `before` anything was
changed, and what it gives `now`. Where the last two agree the original stays, with all that the
model has no field for. Where they differ, the new value goes in and what hung on the old one goes.
"""

from __future__ import annotations

from copy import deepcopy

from seisxr.formats.common import xml
from seisxr.formats.common.xml import Element
from seisxr.formats.stations.stationxml import FILTERS
from seisxr.formats.stations.stationxml_schema import OURS
from seisxr.model.station.units import units2ucum

_OTHER_NAMES = ("@sourceID", "@alternateCode", "@historicalCode", "Identifier")
_BAND = tuple(f"InstrumentSensitivity/Frequency{end}" for end in ("Start", "End", "DBVariation"))
# What is no longer true once an attribute or a child has changed.
_OUTDATES = {
    "@code": _OTHER_NAMES,
    "@locationCode": _OTHER_NAMES,
    "@startDate": ("DataAvailability",),
    "@endDate": ("DataAvailability",),
    "SampleRate": ("SampleRateRatio", "ClockDrift"),
    "Stage": ("@resourceId",),
    "Model": ("@resourceId",),
    "SerialNumber": ("@resourceId", "InstallationDate", "RemovalDate", "CalibrationDate"),
}


def update(original: Element, before: Element, now: Element) -> None:
    """Change `original` where `now` differs from `before`."""
    if is_same(before, now):
        return
    if before.text != now.text:
        original.text = now.text
        for name in set(original.attrib) - set(before.attrib):  # its errors and its unit
            del original.attrib[name]
    changed = []
    for name in {*before.attrib, *now.attrib}:
        if before.get(name) != now.get(name):
            changed.append("@" + name)
    for tag in dict.fromkeys(child.tag for child in (*before, *now)):
        if not _are_same(before.findall(tag), now.findall(tag)):
            changed.append(tag.removeprefix(OURS))
    for name in changed:
        for path in set(_OUTDATES.get(name, ())) - set(changed):
            _remove(original, path)
    if xml.local_name(original) == "Response":
        _clear_response(original, before, now, changed)
    elif xml.local_name(original) == "Stage" and set(changed) & set(FILTERS):
        for name in (*FILTERS, "@resourceId"):  # the original may be in Hz, or of another type
            _remove(original, name)
    for name in changed:
        if not name.startswith("@"):
            _update_children(original, before, now, OURS + name)
        elif name[1:] in now.attrib:
            original.set(name[1:], now.get(name[1:]))
        else:
            _remove(original, name)


def is_same(first: Element, second: Element) -> bool:
    """Compare two elements that were made from the model."""
    from lxml import etree

    return bool(etree.tostring(first) == etree.tostring(second))


def _are_same(first: list[Element], second: list[Element]) -> bool:
    return len(first) == len(second) and all(map(is_same, first, second))


def _update_children(original: Element, before: Element, now: Element, tag: str) -> None:
    olds, befores, nows = (element.findall(tag) for element in (original, before, now))
    is_list = tag in (OURS + "Comment", OURS + "Type") and xml.local_name(original) == "Channel"
    if len(olds) == len(befores) == len(nows) and not is_list:
        for versions in zip(olds, befores, nows, strict=True):
            update(*versions)
        return
    for old in olds:
        original.remove(old)
    unused = list(zip(befores, olds, strict=True)) if is_list and len(befores) == len(olds) else []
    for new in nows:
        pair = next((pair for pair in unused if is_same(pair[0], new)), None)
        if pair is None:
            original.append(deepcopy(new))
        else:
            unused.remove(pair)
            original.append(pair[1])


def _clear_response(original: Element, before: Element, now: Element, changed: list[str]) -> None:
    """Take out the parts of a changed response that cannot be updated one value at a time."""

    def numbers(response: Element) -> list[str]:
        return [stage.get("number") for stage in response.iterfind(OURS + "Stage")]

    def filters(response: Element) -> list[Element]:
        return list(response.iter(*(OURS + name for name in FILTERS)))

    if not _are_same(filters(before), filters(now)):
        for path in _BAND:
            _remove(original, path)
    anew = []
    if not numbers(original) == numbers(before) == numbers(now):
        anew.append("Stage")
    if _overall(original) != _overall(before) or _overall(before)[1:] != _overall(now)[1:]:
        anew.append("InstrumentSensitivity")
    for name in [*anew, "InstrumentPolynomial"]:
        _remove(original, name)
        if name not in changed:
            changed.append(name)


def _overall(response: Element) -> list[object]:
    """Give the overall sensitivity and its units. Reading may have corrected those of a file."""
    paths = ("Value", "InputUnits/{*}Name", "OutputUnits/{*}Name")
    value, *units = (response.findtext(f"{{*}}InstrumentSensitivity/{{*}}{p}", "") for p in paths)
    try:
        return [float(value), *(units2ucum(name.strip()) for name in units)]
    except ValueError:
        return []


def _remove(element: Element, path: str) -> None:
    if path.startswith("@"):
        element.attrib.pop(path[1:], None)
        return
    for found in element.findall("/".join(OURS + step for step in path.split("/"))):
        found.getparent().remove(found)
