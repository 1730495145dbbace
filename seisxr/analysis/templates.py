"""The templates of a matched filter: their traces and moveouts, and the channels that they meet."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from seisxr.chunked.samples import computed
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.station.units import units2ucum
from seisxr.model.wording import listed
from seisxr.processing.operation import float_dtype

Templates: TypeAlias = Sequence[AnyContainer] | Mapping[str, AnyContainer] | AnyContainer

_SHORTEST = 3  # samples; two correlate perfectly with anything


class Trace(NamedTuple):
    """One gap-free window of a template."""

    id: str
    key: str  # the id, with "#2" and so on for further windows on one channel
    samples: np.ndarray  # with a mean of 0, at the gain of the data
    delay: int  # ns after the template's first sample


class Template(NamedTuple):
    """The traces of a template that can be used, earliest first."""

    name: Hashable
    traces: list[Trace]

    @property
    def longest(self) -> int:
        """The samples in its longest trace."""
        return max(len(trace.samples) for trace in self.traces)


class _Window(NamedTuple):
    id: str
    key: str
    start: int  # ns
    record: int
    rows: slice


def prepare(templates: Templates, data: Mapping[str, Record]) -> list[Template]:
    """Load templates, for data with these channels. One warning says what cannot be used."""
    named = _named(templates)
    plans = [record.samples for records in named.values() for record in records]
    blocks = iter(computed(plans))
    problems: dict[str, list[str]] = collections.defaultdict(list)
    prepared = []
    for name, records in named.items():
        samples = [next(blocks)[:, 0] for _ in records]
        template = _template(name, records, samples, data, problems)
        if template.traces:
            prepared.append(template)
        else:
            problems["left out templates with no channel to use"].append(str(name))
    summary = "; it ".join(f"{problem}: {listed(names)}" for problem, names in problems.items())
    if not prepared:
        raise SeisValueError(
            f"No template can be used. match {summary or 'was given none'}. Templates meet the "
            f"data by id, and it has {listed(data) or 'no regular samples'}."
        )
    if summary:
        warn(f"match {summary}.")
    return prepared


def _named(templates: Templates) -> dict[Hashable, list[Record]]:
    if isinstance(templates, AnyContainer):
        templates = [templates]
    if isinstance(templates, str) or not isinstance(templates, Mapping | Sequence):
        raise SeisTypeError(
            f"templates is a list or a dict of SeisData, not a {type(templates).__name__}."
        )
    pairs = templates.items() if isinstance(templates, Mapping) else enumerate(templates)
    named: dict[Hashable, list[Record]] = {}
    for name, template in pairs:
        named[name] = [record for record in channels_of(unwrap(template)) if record.size]
    return named


def trace_delays(records: Sequence[Record]) -> dict[str, tuple[str, int]]:
    """Give, by key, the id of each trace of a template and its ns after the first sample."""
    windows = _windows(records)
    return {one.key: (one.id, one.start - windows[0].start) for one in windows}


def _windows(records: Sequence[Record]) -> list[_Window]:
    """List the segments of a template, earliest first."""
    segments = []
    for number, record in enumerate(records):
        timeline = record.timeline
        if timeline is not None:
            bounds = itertools.pairwise(timeline.bounds.tolist())
            for start, rows in zip(timeline.starts.tolist(), bounds, strict=True):
                segments.append((start, record.id, number, rows))
    seen: collections.Counter[str] = collections.Counter()
    windows = []
    for start, id, number, rows in sorted(segments):
        seen[id] += 1
        key = id if seen[id] == 1 else f"{id}#{seen[id]}"
        windows.append(_Window(id, key, start, number, slice(*rows)))
    return windows


def _template(
    name: Hashable,
    records: Sequence[Record],
    samples: Sequence[np.ndarray],
    data: Mapping[str, Record],
    problems: dict[str, list[str]],
) -> Template:
    for record in records:
        if record.timeline is None:
            problems["left out irregular channels of templates"].append(record.label)
    windows = _windows(records)
    traces = []
    for window in windows:
        record = records[window.record]
        if record.id not in data:
            problems["left out channels of templates that the data lacks"].append(record.label)
            continue
        float_dtype(record)  # refuses samples that are not real
        _check_rate(name, record, data[record.id])
        own = samples[window.record][window.rows].astype(float)
        if len(own) < _SHORTEST or not np.isfinite(own).all() or not np.ptp(own):
            problem = "left out traces that are flat, too short or hold NaN"
            problems[problem].append(f"{record.label} of template {name}")
            continue
        own = (own - own.mean()) * _scale(record, data[record.id], problems)
        traces.append(Trace(window.id, window.key, own, window.start - windows[0].start))
    return Template(name, traces)


def _check_rate(name: Hashable, record: Record, channel: Record) -> None:
    assert record.timeline is not None
    assert channel.timeline is not None
    if record.timeline.rate != channel.timeline.rate:
        raise SeisValueError(
            f"{record.label} is at {record.timeline.fs:.10g} Hz in template {name}, and at "
            f"{channel.timeline.fs:.10g} Hz in the data. Call .seis.resample first."
        )


def _scale(record: Record, channel: Record, problems: dict[str, list[str]]) -> float:
    """Give the factor that brings a template's samples to the gain of the data."""
    pair = (record, channel)
    units = {units2ucum(one.attrs["units"] or "") for one in pair}
    if len(units - {""}) > 1:
        problem = "found other units in templates than in the data, so amplitudes are not ratios"
        problems[problem].append(record.label)
    has_no_metadata = any(not one.attrs["units"] and one.attrs["gain"] == 1 for one in pair)
    if has_no_metadata and len(units) > 1:
        return 1.0  # both are counts, and only one knows its gain
    return float(channel.attrs["gain"] / record.attrs["gain"])
