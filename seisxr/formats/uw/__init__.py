"""University of Washington: UW-2 data files, and the pick files that describe their events."""

from __future__ import annotations

import re
import string
from collections.abc import Iterable

from seisxr.formats.common.fixed import read_run
from seisxr.formats.contract import EventRecord, File, Format, Header
from seisxr.formats.uw import picks, reading
from seisxr.model.errors import OtherContents
from seisxr.model.events import SeisEvent, SeisHdr


def detect(file: File) -> bool:
    """Tell a data file or a pick file."""
    return reading.detect(file) or picks.detect(file)


def scan(file: File, *, full: bool = False) -> Iterable[Header]:
    """Describe a data file. With `full`, the master and channel headers go into ``misc``."""
    if picks.detect(file):
        cause = "it is a UW pick file, and holds no waveform channels. Use sx.read_events."
        raise OtherContents(*file.error(0, cause).args)
    return reading.scan(file, full)


def read_events(file: File, *, full: bool = False) -> list[EventRecord]:
    """Give the event of a pair of files, whose names differ in the last letter, from either."""
    name = re.split(r"[/\\]", file.name)[-1]
    stem = name[:-1] if re.fullmatch(r".*\d[a-zW]", name) else ""
    if picks.detect(file):
        events = picks.read(file, stem, full)
        beside = [stem + "W", stem + "W.gz"] if stem and len(events) == 1 else []
        return [EventRecord(event, beside=beside) for event in events]
    headers = list(reading.scan(file, full))
    pick_files = [stem + letter for letter in string.ascii_lowercase] if stem else []
    return [EventRecord(SeisEvent(SeisHdr(stem)), headers, described_in=pick_files)]


FORMATS = [
    Format(
        "uw",
        "UW-2 data or pick file",
        detect,
        scan,
        read_run,
        read_events=read_events,
        detect_weakly=reading.detect_start,
    )
]
