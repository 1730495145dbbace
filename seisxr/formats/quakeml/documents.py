"""Whole QuakeML documents: reading one event at a time, writing and appending."""

from __future__ import annotations

import io
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

from seisxr.formats.common import xml
from seisxr.formats.contract import File, Target
from seisxr.formats.quakeml import paths, schema
from seisxr.formats.quakeml.reading import BadValue, read_event
from seisxr.formats.quakeml.updating import updated_paths
from seisxr.formats.quakeml.values import plain_id
from seisxr.formats.quakeml.writing import event_paths, new_id
from seisxr.model.errors import FormatError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.events.event import waveforms
from seisxr.model.station.verbatim import Verbatim

_CATALOGUE = "eventParameters"
_SHOWN = 8


def detect(file: File) -> bool:
    """Tell QuakeML by its root element."""
    return xml.root_tag(file) == "quakeml"


def read_events(file: File, *, full: bool = False) -> Iterator[SeisEvent]:
    """Give each event. With `full`, every pick, arrival, amplitude and station magnitude is
    copied into the header's ``misc`` as well."""
    if not detect(file):
        raise file.error("line 1", "it is not QuakeML. Leave format= out to guess the format.")
    notices: Counter[str] = Counter()
    found: list[tuple[SeisEvent, bytes]] = []
    for element in xml.stream(file, "event", wanted=_is_event):
        if "/bed-rt/" in element.tag:
            cause = "is QuakeML-RT, which keeps origins outside events. Convert it to QuakeML."
            raise xml.error(file, element, cause)
        try:
            found.append((read_event(element, full, notices), xml.verbatim(element)))
        except BadValue as bad:
            line, cause = bad.args
            raise file.error(f"line {line}", cause) from None
    for notice, count in notices.items():
        file.warn(f"in {count} place{'s' * (count > 1)}", notice + ".")
    frame = _without_events(element.getroottree().getroot()) if found else b""
    for event, part in found:
        vars(event.hdr)["quakeml"] = Verbatim((frame, part))  # `replace` would check all again
        yield event


def _without_events(root: xml.Element) -> bytes:
    for emptied in list(filter(_is_event, root.iter("{*}event"))):
        emptied.getparent().remove(emptied)
    return xml.verbatim(root)


def from_bytes(content: bytes, name: str = "<bytes>", *, full: bool = False) -> list[SeisEvent]:
    """Read a document. `name` is for messages."""
    return list(read_events(xml.in_memory(content, name), full=full))


def write_events(events: Sequence[SeisEvent], target: Target, *, append: bool = False) -> None:
    """Write headers, sources and picks. With `append`, add them to the file if it exists."""
    root = None
    if append:
        with target.existing() as old:
            root = None if old is None else _parse(old)
    if any(map(waveforms, events)):
        warn("QuakeML cannot hold waveforms. Write event.data too, or write Zarr to keep both.")
    with target.open() as stream:
        _write(stream, events, root)


def to_bytes(
    events: Iterable[SeisEvent],
    existing: bytes | None = None,
    *,
    replace: bool = False,
    name: str = "<bytes>",
) -> bytes:
    """Write a document, or add to the `existing` one, which messages call `name`.

    With `replace`, events there give way to new ones with the same id. An event is known in the
    document as ``resource_id(event.hdr.id)``; one without an id gets a random one.
    """
    stream = io.BytesIO()
    root = None if existing is None else _parse(xml.in_memory(existing, name))
    _write(stream, list(events), root, replace)
    return stream.getvalue()


def _is_event(element: xml.Element) -> bool:
    """Tell an event from an extension of the same name."""
    return (
        paths.name_of(element.tag) == "event" or xml.local_name(element.getparent()) == _CATALOGUE
    )


def _parse(file: File) -> xml.Element:
    """Give the root of a document that can be appended to."""
    if not detect(file):
        raise file.error(0, "it is not QuakeML, so nothing is appended. Choose another name.")
    root = xml.parse(file, comments=True)
    spaces = {xml.namespace(node) for node in (root, *root.findall(f"{{*}}{_CATALOGUE}"))}
    if not spaces <= {f"{{{schema.NAMESPACE}}}", f"{{{schema.BED}}}"}:
        cause = "is not of QuakeML 1.2, so nothing is appended. Read it, and write all events anew."
        raise xml.error(file, root, cause)
    return root


def _write(
    stream: BinaryIO, events: Sequence[SeisEvent], root: xml.Element, replace: bool = False
) -> None:
    losses = paths.Losses()
    ids = Counter(event.hdr.id for event in events if event.hdr.id)
    if root is None:
        _write_new(stream, events, losses)
    else:
        ids.update(_append(stream, events, root, replace, losses))
    repeated = [repr(id) for id, count in ids.items() if count > 1]
    if repeated:
        warn(f"Events in QuakeML should have ids of their own, but {_listed(repeated)} repeat.")
    if losses.dropped:
        warn(f"QuakeML cannot hold {_listed(losses.dropped)}. Write Zarr to keep everything.")
    if losses.missing:
        warn(f"QuakeML asks for {_listed(losses.missing)}. Written without: they are not set.")


def _write_new(stream: BinaryIO, events: Sequence[SeisEvent], losses: paths.Losses) -> None:
    from lxml import etree

    root = _frame(events, losses)
    # One event at a time goes where the mark is, so that a catalogue is never a whole tree.
    mark = etree.Comment(str(uuid.uuid4()))
    root[0].insert(_end_of_events(root[0]), mark)
    etree.indent(root)
    head, tail = etree.tostring(root, encoding="UTF-8").split(etree.tostring(mark, with_tail=False))
    stream.write(b'<?xml version="1.0" encoding="UTF-8"?>\n' + head.rstrip())
    for event in events:
        element = _element(event, losses, schema.BED)
        etree.indent(element, level=2)
        stream.write(b"\n    " + etree.tostring(element, encoding="UTF-8"))
    stream.write(tail + b"\n")


def _frame(events: Sequence[SeisEvent], losses: paths.Losses) -> xml.Element:
    """Give a document without events, with what the events' own documents had around them."""
    from lxml import etree

    parts = (event.hdr.quakeml.parts[0] for event in events if event.hdr.quakeml is not None)
    originals = [xml.restored(part) for part in dict.fromkeys(parts)]
    spaces: dict[str | None, str] = {}
    for original in originals:
        spaces.update(paths.prefixes(original).items())
    spaces |= {"q": schema.NAMESPACE, None: schema.BED}
    root = etree.Element(f"{{{schema.NAMESPACE}}}quakeml", nsmap=spaces)
    catalogues = []
    for original in originals:
        root.attrib.update({k: v for k, v in original.items() if paths.name_of(k)[0] == "{"})
        for child in list(original):
            if xml.local_name(child) == _CATALOGUE:
                catalogues.append(child)
            elif paths.name_of(child.tag)[0] == "{" and not len(root):  # the schema allows one
                root.append(child)
            else:
                losses.dropped.add(f"{paths.name_of(child.tag)} beside {_CATALOGUE}")
    joined = _joined(catalogues) if catalogues else None
    flat = {} if joined is None else paths.flatten(joined, "Catalogue")
    flat.setdefault("@publicID", new_id())
    root.insert(0, paths.build(flat, losses, like=joined, kind="Catalogue"))
    return root


def _joined(catalogues: Sequence[xml.Element]) -> xml.Element:
    """Several catalogues make a new one, which has neither the id nor the author of any."""
    if len(catalogues) == 1:
        return catalogues[0]
    joined = catalogues[0].makeelement(_CATALOGUE, nsmap=paths.prefixes(catalogues[0]))
    children: dict[bytes, xml.Element] = {}
    for catalogue in catalogues:
        joined.attrib.update({k: v for k, v in catalogue.items() if k != "publicID"})
        children |= {xml.verbatim(child): child for child in catalogue}
    descriptions = []
    for child in children.values():
        if paths.name_of(child.tag) == "description":
            descriptions.append(child.text or "")
        elif paths.name_of(child.tag) != "creationInfo":
            joined.append(child)
    joined.append(joined.makeelement("description"))
    joined[-1].text = "\n".join(descriptions)
    return joined


def _element(event: SeisEvent, losses: paths.Losses, namespace: str) -> xml.Element:
    if event.hdr.quakeml is None:
        return paths.build(event_paths(event, losses.dropped), losses, namespace)
    original = xml.restored(event.hdr.quakeml.parts[-1])
    try:
        flat = updated_paths(event, original, losses.dropped)
    except BadValue:
        cause = f"The XML kept with the event {event.hdr.id!r} is damaged."
        raise FormatError(f"{cause} Write it with hdr.replace(quakeml=None).") from None
    return paths.build(flat, losses, namespace, like=original)


def _end_of_events(catalogue: xml.Element) -> int:
    """Give the place after QuakeML's own elements: the schema wants extensions last."""
    space = xml.namespace(catalogue)
    ours = [place for place, child in enumerate(catalogue, 1) if str(child.tag).startswith(space)]
    return max(ours, default=0)


def _append(
    stream: BinaryIO,
    events: Sequence[SeisEvent],
    root: xml.Element,
    replace: bool,
    losses: paths.Losses,
) -> set[str]:
    """Write the document with more events, and give those of their ids that it had already."""
    from lxml import etree

    catalogue = root.find(f"{{*}}{_CATALOGUE}")
    if catalogue is None:
        catalogue = root.makeelement(f"{{{schema.BED}}}{_CATALOGUE}", nsmap={None: schema.BED})
        catalogue.set("publicID", new_id())
        root.insert(0, catalogue)
    space = xml.namespace(catalogue)
    ids = {event.hdr.id for event in events} - {""}
    repeated = set()
    for old in catalogue.findall(space + "event"):
        id = plain_id(old.get("publicID", ""))
        if id in ids:
            catalogue.remove(old) if replace else repeated.add(id)
    end = _end_of_events(catalogue)
    catalogue[end:end] = [_element(event, losses, space[1:-1]) for event in events]
    etree.indent(root)
    root.getroottree().write(stream, encoding="UTF-8", xml_declaration=True)
    stream.write(b"\n")
    return repeated


def _listed(items: Iterable[str]) -> str:
    shown = sorted(items)
    return ", ".join(shown[:_SHOWN]) + f" and {len(shown) - _SHOWN} more" * (len(shown) > _SHOWN)
