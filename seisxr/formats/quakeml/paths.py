"""An element as a flat dict, and back.

A key is the path to a value: ``quality/usedPhaseCount``, ``@publicID`` for an attribute,
``comment[2]/text`` in the second of its name, ``{namespace}name`` for an extension.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from seisxr.formats.quakeml.schema import BED, TYPES, Part
from seisxr.formats.quakeml.values import PARSERS, to_text

_NO_PARTS: Mapping[str, Part] = {}
_TEXT = Part("text")
_EXTENSION = Part("text", repeats=True)
_STEP = re.compile(r"(@?(?:\{[^{}]*\})?[^/\[\]{}]+)(\[\d+\])?(?:/|$)")


@functools.lru_cache(1024)
def name_of(tag: object) -> str:
    """Drop QuakeML's own namespaces, which files mix up. A comment has no name."""
    if not isinstance(tag, str):
        return ""
    return tag.partition("}")[2] if tag.startswith("{http://quakeml.org/") else tag


def flatten(
    element: object, kind: str, skip: Collection[str] = (), *, blanks: bool = False
) -> dict[str, Any]:
    """Give the values in an element of the type `kind`, except the children named in `skip`.

    Text that should be a number and is not stays text. With `blanks`, empty text is kept.
    """
    flat: dict[str, Any] = {}
    _flatten(element, TYPES[kind], "", flat, skip, blanks)
    return flat


def _flatten(
    element: Any,
    parts: Mapping[str, Part],
    prefix: str,
    flat: dict[str, Any],
    skip: Collection[str],
    blanks: bool,
) -> None:
    for name, text in element.items():
        _store(flat, f"{prefix}@{name}", parts.get("@" + name, _TEXT).kind, text, blanks)
    seen: dict[str, int] = {}
    for child in element:
        name = name_of(child.tag)
        if not name or name in skip:
            continue
        seen[name] = number = seen.get(name, 0) + 1
        path = prefix + name if number == 1 else f"{prefix}{name}[{number}]"
        kind = parts.get(name, _TEXT).kind
        if len(child) or child.attrib:
            _flatten(child, TYPES.get(kind, _NO_PARTS), path + "/", flat, (), blanks)
            text = (child.text or "") + "".join(inner.tail or "" for inner in child)
        else:
            text = child.text
        if text or (blanks and not (len(child) or child.attrib)):
            _store(flat, path, kind, text or "", blanks and not len(child))


def _store(flat: dict[str, object], path: str, kind: str, text: str, blanks: bool) -> None:
    text = text.strip()
    if text:
        try:
            flat[path] = PARSERS[kind](text) if kind in PARSERS else text
        except ValueError:
            flat[path] = text
    elif blanks and kind.startswith("text"):
        flat[path] = ""


@dataclass
class Losses:
    """What a document lacks, for one warning of each kind."""

    dropped: set[str] = field(default_factory=set)
    missing: set[str] = field(default_factory=set)


@dataclass
class _Node:
    value: Any = None
    children: dict[tuple[str, str], _Node] = field(default_factory=dict)  # by name and "[n]"


def build(
    flat: Mapping[Any, object],
    losses: Losses,
    namespace: str = BED,
    *,
    like: object = None,
    kind: str = "Event",
) -> Any:
    """Make an event element, or that of a catalogue. Extensions get their prefixes from `like`.

    Values that the schema forbids are left out, and put in `losses`.
    """
    from lxml import etree

    root = _Node()
    for path, value in flat.items():
        steps = _steps(path)
        if not steps:
            losses.dropped.add(repr(path))
            continue
        node = root
        for step in steps:
            node = node.children.get(step) or node.children.setdefault(step, _Node())
        node.value = value
    name = "event" if kind == "Event" else "eventParameters"
    element = etree.Element(f"{{{namespace}}}{name}", nsmap={None: namespace} | prefixes(like))
    _fill(element, root, kind, "", losses, namespace)
    if like is not None:
        etree.cleanup_namespaces(element)
    return element


def prefixes(element: Any) -> dict[str, str]:
    """Give the namespaces of extensions that an element knows, by their prefixes."""
    known = {} if element is None else element.nsmap
    return {k: uri for k, uri in known.items() if k and not uri.startswith("http://quakeml.org/")}


@functools.lru_cache(4096)
def _steps(path: object) -> tuple[tuple[str, str], ...]:
    steps = _STEP.findall(path) if isinstance(path, str) else []
    return tuple(steps) if "/".join(map("".join, steps)) == path else ()


def _fill(
    element: object, node: _Node, kind: str, prefix: str, losses: Losses, namespace: str
) -> None:
    parts = TYPES.get(kind, _NO_PARTS)
    written = set()
    # The schema wants extensions last.
    for (name, index), child in sorted(
        node.children.items(), key=lambda item: item[0][0][0] == "{"
    ):
        part = parts.get(name) or _extension(name, kind)
        is_allowed = part is not None and (part.repeats or not index)
        if part and is_allowed and _add(element, name, child, part, prefix, losses, namespace):
            written.add(name)
        else:
            shown = f" {child.value!r:.40}" * (part is not None and child.value is not None)
            losses.dropped.add(prefix + name + shown)
    losses.missing.update(
        prefix + name for name, part in parts.items() if part.is_required and name not in written
    )


def _extension(name: str, parent: str) -> Part | None:
    """Other namespaces may add attributes and elements to QuakeML's structures."""
    bare = name.removeprefix("@")
    if parent == "extension":
        return _EXTENSION
    is_foreign = re.match(r"\{(?!http://(quakeml\.org|www\.w3\.org)/)[^}]", bare)
    if not is_foreign or parent not in TYPES or (parent == "Stream" and name == bare):
        return None
    return _EXTENSION


def _add(
    parent: Any, name: str, node: _Node, part: Part, prefix: str, losses: Losses, namespace: str
) -> bool:
    """Add one attribute or element, and tell whether that was possible."""
    is_structure = part.kind in TYPES
    text_kind = "id" if part.kind == "Stream" else None if is_structure else part.kind
    text = None if node.value is None or not text_kind else to_text(text_kind, node.value)
    if text is None and (node.value is not None or not (is_structure or part is _EXTENSION)):
        return False
    for attribute, kind in _needed_attributes(part.kind):
        if to_text(kind, node.children.get((attribute, ""), _Node()).value) is None:
            return False
    try:
        if name[0] == "@":
            parent.set(name[1:], text)
            return not node.children
        is_ours = part is not _EXTENSION
        element = parent.makeelement(f"{{{namespace}}}{name}" if is_ours else name)
    except (TypeError, ValueError):  # not a name that XML allows
        return False
    element.text = text
    if node.children:
        inner = part.kind if is_ours else "extension"
        _fill(element, node, inner, f"{prefix}{name}/", losses, namespace)
    parent.append(element)
    return True


@functools.cache
def _needed_attributes(kind: str) -> list[tuple[str, str]]:
    parts = TYPES.get(kind, _NO_PARTS).items()
    return [(name, part.kind) for name, part in parts if name[0] == "@" and part.is_required]
