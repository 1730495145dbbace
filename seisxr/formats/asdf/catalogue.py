"""Adding events to the QuakeML of a file."""

from __future__ import annotations

import uuid
from collections import Counter
from collections.abc import Sequence

from seisxr.formats import quakeml
from seisxr.formats.asdf import contents
from seisxr.formats.asdf.reading import listed
from seisxr.formats.contract import File
from seisxr.model.errors import FormatError, collecting_warnings
from seisxr.model.events import SeisEvent
from seisxr.model.events.event import channel_facts


def with_ids(events: Sequence[SeisEvent]) -> list[SeisEvent]:
    """Give an id to each event that has none, so that its traces can name it."""
    ids = Counter(event.hdr.id for event in events if event.hdr.id)
    repeated = [id for id, count in ids.items() if count > 1]
    if repeated:
        raise FormatError(
            f"Cannot write ASDF: several events have the id {listed(repeated)}, so their traces "
            "could not be told apart. Give each its own."
        )
    return [
        e if e.hdr.id else e.replace(hdr=e.hdr.replace(id=f"smi:local/{uuid.uuid4()}"))
        for e in events
    ]


def documents(events: Sequence[SeisEvent], old: File | None, *, replace: bool) -> dict[str, bytes]:
    """Give the new QuakeML by its path, unless it stays as it is.

    An event that the file has already stays there once. If it differs, it takes `replace`.
    """
    if not events:
        return {}
    if old is None or (document := contents.document(old, contents.QUAKEML)) is None:
        return {contents.QUAKEML: quakeml.to_bytes(events)}
    name = f"{old.name}: {contents.QUAKEML}"
    with collecting_warnings():  # these documents are only consulted
        stored = {event.hdr.id: event for event in quakeml.from_bytes(document, name)}
        known = [event for event in events if event.hdr.id in stored]
        # Compared as they read back, since QuakeML does not hold everything.
        pairs = zip(known, quakeml.from_bytes(quakeml.to_bytes(known)), strict=True)
    same = {
        event.hdr.id
        for event, written in pairs
        if any(_says_no_more(each, stored[event.hdr.id]) for each in (event, written))
    }
    if not replace and (differing := {event.hdr.id for event in known} - same):
        raise old.error(
            contents.QUAKEML,
            f"it has the event {listed(differing)} already, with other values. Pass "
            "mode='overwrite' and the event to replace it, or give this one another id.",
        )
    fresh = [event for event in events if event.hdr.id not in same]
    if not fresh:
        return {}
    return {contents.QUAKEML: quakeml.to_bytes(fresh, document, replace=True, name=name)}


def _says_no_more(new: SeisEvent, old: SeisEvent) -> bool:
    def picks(event: SeisEvent) -> set[object]:
        return {(a["id"], *pair) for a in channel_facts(event) for pair in a["pha"].phases}

    return (new.hdr, new.source) == (old.hdr, old.source) and picks(new) <= picks(old)
