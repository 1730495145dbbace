"""Text and notebook displays of an event. They compute nothing."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from seisxr.model import display
from seisxr.model.events.header import EQLoc, SeisHdr
from seisxr.model.events.phases import arrival_time
from seisxr.model.events.source import SeisSrc
from seisxr.model.events.tables import Facts, description
from seisxr.model.record import Record
from seisxr.model.wording import plural, printable

_PICK_COLUMNS = ("id", "phase", "time", "tt (s)", "residual (s)", "dist (deg)", "polarity")
_MOST_PICKS = 100


def as_text(hdr: SeisHdr, source: SeisSrc, facts: Facts, waveforms: Sequence[Record]) -> str:
    """Describe an event in a few lines, above the table of its waveforms."""
    lines = [f"  {label:<9}  {text}" for label, text in _rows(hdr, source, facts)]
    shown = map(printable, [_title(hdr), *lines])
    return "\n".join([*shown, *([display.as_text(waveforms)] if waveforms else [])])


def as_html(hdr: SeisHdr, source: SeisSrc, facts: Facts, waveforms: Sequence[Record]) -> str:
    """Describe an event for a notebook."""
    rows = [(f"<b>{key}</b>", display.escaped(text)) for key, text in _rows(hdr, source, facts)]
    channels = display.as_html(waveforms) if waveforms else ""
    return display.html_box(
        _title(hdr), display.html_table((), rows) + _picks(hdr, facts) + channels
    )


def origin_text(hdr: SeisHdr) -> str:
    """Say when and where an event was."""
    return ", ".join(filter(None, [_time_text(hdr.ot), *_place(hdr.loc)]))


def magnitude_text(hdr: SeisHdr) -> str:
    """Give the magnitude with its scale."""
    return "" if hdr.mag.val is None else f"{hdr.mag.val:.3g} {hdr.mag.scale}".rstrip()


def _picks(hdr: SeisHdr, facts: Facts) -> str:
    """List the first picks in a table that opens on a click."""
    every = ((attrs, *pair) for attrs in facts for pair in attrs["pha"].phases)
    rows = []
    for attrs, name, phase in itertools.islice(every, _MOST_PICKS + 1):
        numbers = ("" if v is None else f"{v:.3f}" for v in (phase.tt, phase.res, attrs["dist"]))
        cells = (attrs["id"], name, _time_text(arrival_time(phase, hdr.ot)), *numbers, phase.pol)
        rows.append(list(map(display.escaped, cells)))
    if not rows:
        return ""
    title = (
        "Picks" if len(rows) <= _MOST_PICKS else f"The first {_MOST_PICKS} picks; .phases has all"
    )
    table = display.html_table(_PICK_COLUMNS, rows[:_MOST_PICKS], right=(3, 4, 5))
    return f'<details style="margin-bottom:0.6em"><summary>{title}</summary>{table}</details>'


def _time_text(time: np.datetime64 | None) -> str:
    return "" if time is None else str(np.datetime_as_string(time)).rstrip("0").rstrip(".")


def _title(hdr: SeisHdr) -> str:
    return f"SeisEvent {hdr.id}".rstrip()


def _rows(hdr: SeisHdr, source: SeisSrc, facts: Facts) -> list[tuple[str, str]]:
    counts = [len(attrs["pha"]) for attrs in facts if attrs["pha"]]
    rows = {
        "what": ", ".join(filter(None, [hdr.typ, description(hdr)])),
        "origin": origin_text(hdr),
        "magnitude": magnitude_text(hdr),
        "intensity": "" if hdr.int is None else f"{hdr.int[0]} {hdr.int[1]}".rstrip(),
        "source": ", ".join(_mechanism(source)),
        "phases": f"{sum(counts)} on {plural(len(counts), 'channel')}" * bool(counts),
    }
    return [(label, text) for label, text in rows.items() if text]


def _place(loc: EQLoc) -> list[str]:
    pairs = ((loc.lat, "NS"), (loc.lon, "EW"))
    parts = [f"{abs(value):.4f} {sides[value < 0]}" for value, sides in pairs if value is not None]
    return parts if loc.dep is None else [*parts, f"{loc.dep:g} km deep"]


def _mechanism(source: SeisSrc) -> list[str]:
    parts = [] if source.m0 is None else [f"M0 {source.m0:.3g} N m"]
    for plane in source.planes:
        parts.append("plane " + "/".join("?" if a is None else f"{a:.0f}" for a in plane))
    return parts + ["moment tensor"] * bool(source.mt)
