"""SAC and SEG-Y headers between a trace's ``stats`` and a channel's ``misc``."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from seisxr.formats.sac import carrying as sac
from seisxr.formats.sac import composing, events, header
from seisxr.formats.segy import carrying as segy
from seisxr.formats.segy import fields as segy_fields
from seisxr.model.errors import SeisValueError
from seisxr.model.spans import Spans, rows_by_segment, rows_of
from seisxr.model.time import syntax as times
from seisxr.model.time.timeline import Timeline

if TYPE_CHECKING:
    from obspy import Trace

_SAC_TYPES: dict[str, type] = dict.fromkeys(header.FLOATS, float)
_SAC_TYPES |= dict.fromkeys(header.INTEGERS, int) | dict.fromkeys(header.STRINGS, str)


def sac_stats(attrs: Mapping[Any, Any], timeline: Timeline) -> list[dict[str, Any]]:
    """Give ``stats.sac`` for each segment. It is empty for one that has no header."""
    rows = rows_of(attrs["misc"], sac.KEY)
    found: list[dict[str, Any]] = []
    for row, start in zip(rows_by_segment(rows, timeline), timeline.starts.tolist(), strict=True):
        if row is None:
            found.append({})
            continue
        fields = composing.updated(sac.carried_fields(attrs["misc"], row), attrs, timeline.rate)
        fields.pop(events.READ_AS_EVENT, None)
        fields["b"] = (start - (sac.reference_of(fields) or 0)) / times.SECOND
        found.append({_obspy_names()[name]: value for name, value in fields.items()})
    return found


def spans_of(trace: Trace, rate: Fraction, stream: object) -> dict[str, Spans]:
    """Give the headers that a trace has, for ``misc``."""
    stats = trace.stats
    start = stats.starttime.ns
    found = {}
    if stats.get("sac"):
        found[sac.KEY] = sac.spans_of(_sac_fields(stats.sac, start), start, stats.npts, rate)
    if "trace_header" in stats.get("segy", ()):
        found[segy.KEY] = _segy_spans(trace, rate, stream)
    return found


@functools.cache
def _obspy_names() -> dict[str, str]:
    """Give ObsPy's name of each SAC field. It calls some of the numbers internal or unused."""
    from obspy.io.sac.header import FLOATHDRS, INTHDRS

    names = dict(zip(header.FLOATS + header.INTEGERS, [*FLOATHDRS, *INTHDRS], strict=True))
    return names | {name: name for name in header.STRINGS}


def _sac_fields(given: Mapping[str, object], start: int) -> dict[str, Any]:
    fields = {}
    for name, theirs in _obspy_names().items():
        if theirs not in given:
            continue
        try:
            value = _SAC_TYPES[name](given[theirs])
        except (TypeError, ValueError):
            continue  # misc["obspy"] has it as it is
        if isinstance(value, str):
            value = value.strip()
        if value == value and value not in (header.UNSET, str(header.UNSET), ""):
            fields[name] = value
    if not fields.keys() >= set(header.REFERENCE):  # ObsPy then counts back from the first sample
        reference = start - times.from_seconds(fields.get("b", 0.0))
        fields |= sac.reference_fields(reference)
        rest = reference % 1_000_000 / times.SECOND
        for name in fields.keys() & header.PICKS:
            fields[name] += rest
    return fields


def _segy_spans(trace: Trace, rate: Fraction, stream: object) -> Spans:
    from obspy.io.segy.header import BINARY_FILE_HEADER_FORMAT, TRACE_HEADER_FORMAT

    layout: Any = segy_fields.record(segy_fields.TRACE, ">").fields
    names = {(dtype.itemsize, offset): name for name, (dtype, offset) in layout.items()}
    given = trace.stats.segy.trace_header
    facts: dict[str, Any] = {}
    for size, theirs, _, offset in TRACE_HEADER_FORMAT:
        value = getattr(given, theirs, 0)
        if value and (size, offset) in names and isinstance(value, int | np.integer):
            facts[names[size, offset]] = int(value)

    file: dict[str, Any] = {"traces": -1, "timing": None}
    whole = getattr(stream, "stats", {})
    binary = whole.get("binary_file_header", {})
    for ours, (_, theirs, _) in zip(
        segy_fields.OLD_BINARY, BINARY_FILE_HEADER_FORMAT, strict=False
    ):
        if binary.get(theirs):
            file[ours] = int(binary[theirs])
    if isinstance(whole.get("textual_file_header"), bytes):
        file["text_header"] = segy_fields.decode_text(whole["textual_file_header"])
    facts["file"] = file

    # The row starts at the header's date, so that the delay follows a trim by ObsPy.
    start = first = trace.stats.starttime.ns
    with contextlib.suppress(SeisValueError):
        date = times.from_day_of_year(*(facts.get(name, 0) for name in segy_fields.DATE))
        first = date if 0 <= start - date < 86_400 * times.SECOND else start
    return Spans(((first, start + int(trace.stats.npts * times.SECOND / rate), facts),))
