"""`from_obspy` and `to_obspy`."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from seisxr.chunked.plan import Held
from seisxr.chunked.samples import computed
from seisxr.formats.common.obspy_objects import written
from seisxr.formats.common.text import decode_text
from seisxr.io.events import read_events
from seisxr.io.interop import headers, quality
from seisxr.io.interop.stats import attrs_of, codes_of, stats_of
from seisxr.io.metadata import read_meta
from seisxr.model.channel import label_of, make_channel, timeline_of
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisImportError, SeisTypeError, SeisValueError, warn
from seisxr.model.events import SeisEvent, SeisHdr
from seisxr.model.events.event import waveforms
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.spans import joined_spans
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import to_datetime64
from seisxr.model.time.timeline import Timeline, check_range, join_pieces
from seisxr.model.wording import listed

if TYPE_CHECKING:
    from obspy import Trace

_GATHERS = ("segy", "su", "seg2")  # each of their traces is a channel, though all share an id
_MUST_MATCH = ("id", "gain", "units", "loc", "resp")


def from_obspy(given: object) -> Any:
    """Convert ObsPy's waveforms, station metadata or events. The samples are copied.

    Traces are joined into channels as `read` joins files, and masked samples become gaps. A
    channel gets its ``gain``, ``units`` and ``resp`` from ``stats.response`` or ``stats.calib``,
    as they are after the steps in ``stats.processing``. Other stats go to ``misc["obspy"]``.
    Each trace's miniSEED quality, or SAC or SEG-Y header, is kept for the writer of that format.

    Parameters
    ----------
    given : Trace, Stream, list of Trace, Inventory, Network, Catalog or Event

    Returns
    -------
    xarray.DataArray, SeisData, list of SeisEvent or SeisEvent
        A channel for a Trace, and a SeisData for several. For an Inventory or a Network, epochs
        as from `read_meta`. For a Catalog, a list as from `read_events`.

    Examples
    --------
    >>> import obspy
    >>> trace = obspy.Trace(np.arange(5), {"station": "A", "channel": "HHZ", "delta": 0.01})
    >>> sx.from_obspy(trace).seis.fs, sx.from_obspy(obspy.Stream([trace])).ids
    (100.0, ['.A..HHZ'])
    """
    obspy = sys.modules.get("obspy")  # whoever holds one of its objects has imported it
    if obspy is not None:
        if isinstance(given, obspy.Trace):
            return _channels([given])[0]
        if isinstance(given, obspy.Stream | list | tuple):
            if all(isinstance(trace, obspy.Trace) for trace in given):
                return SeisData(_channels(given))
        elif isinstance(given, obspy.Inventory | obspy.core.inventory.Network):
            whole = given if isinstance(given, obspy.Inventory) else obspy.Inventory([given])
            return read_meta(written(whole, "STATIONXML"), "stationxml")
        elif isinstance(given, obspy.Catalog):
            return read_events(written(given, "QUAKEML"), "quakeml")
        elif isinstance(given, obspy.core.event.Event):
            return from_obspy(obspy.Catalog([given]))[0]
    raise SeisTypeError(
        "from_obspy takes a Trace, a Stream, a list of traces, an Inventory, a Network, a Catalog "
        f"or an Event, not this {type(given).__name__}. For files, use sx.read."
    )


def to_obspy(data: Any, kind: Literal["stream", "inventory", "catalog"] | None = None) -> Any:
    """Give an ObsPy Stream, Inventory or Catalog.

    A Stream has a trace for each segment. The samples are computed and copied.
    A response goes to ``stats.response``, or else the inverse of the gain to ``stats.calib``. The
    other attributes travel in ``stats.seisxr``, from where `from_obspy` restores them. Channels
    that are empty or irregular are left out, with a warning. A segment that was read from SAC
    has its own header in ``stats.sac``. One from miniSEED is split where its quality changes.

    Parameters
    ----------
    data : recordings, epochs, SeisEvent, SeisHdr or list of events
    kind : {"stream", "inventory", "catalog"}, optional
        By default, epochs from `read_meta` give an Inventory. A list of events, or one without
        waveforms, gives a Catalog. All else gives a Stream.

    Returns
    -------
    obspy.Stream, obspy.Inventory or obspy.Catalog
        A Stream also for one channel, as that may have gaps. The other two hold what StationXML
        and QuakeML can.

    Examples
    --------
    >>> da = sx.channel(np.ma.masked_equal([1, 2, 0, 4], 0), id="XX.A..HHZ", fs=1, start="2024")
    >>> [(str(trace.stats.starttime), trace.data.tolist()) for trace in da.seis.to_obspy()]
    [('2024-01-01T00:00:00.000000Z', [1, 2]), ('2024-01-01T00:00:03.000000Z', [4])]
    >>> sx.to_obspy([sx.SeisHdr("e1", "2024", sx.EQLoc(46.2, -122.2, 3))])[0].origins[0].depth
    3000.0
    """
    try:
        import obspy
    except ImportError:
        raise SeisImportError("to_obspy needs ObsPy: pip install obspy.") from None
    if kind not in (None, "stream", "inventory", "catalog"):
        raise SeisValueError(f"kind is 'stream', 'inventory' or 'catalog', not {kind!r}.")
    events = _events(data)
    has_waveforms = isinstance(data, SeisEvent) and bool(waveforms(data))
    if kind == "catalog" or (kind is None and events is not None and not has_waveforms):
        if events is None:
            raise SeisTypeError(f"A Catalog is made from events, not a {type(data).__name__}.")
        from seisxr.formats.quakeml import to_bytes

        return obspy.read_events(io.BytesIO(to_bytes(events)), "QUAKEML")
    if isinstance(data, SeisEvent):
        data = data.data
    records = unwrap(data if isinstance(data, AnyContainer) else SeisData(data))
    are_epochs = bool(records) and all("epoch" in r.attrs and not r.size for r in records)
    if kind == "inventory" or (kind is None and are_epochs):
        from seisxr.formats.stations.stationxml_writing import to_stationxml

        document = to_stationxml(list(SeisData._of(channels_of(records))))
        return obspy.read_inventory(io.BytesIO(document), "STATIONXML")
    return _stream(records)


def _events(data: object) -> list[SeisEvent] | None:
    """Give the events that `data` is, or None if it is something else."""
    items: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not all(isinstance(item, SeisEvent | SeisHdr) for item in items):
        return None
    return [item if isinstance(item, SeisEvent) else SeisEvent(item) for item in items]


def _stream(records: Sequence[Record]) -> Any:
    import obspy

    for record in records:
        if record.ndim > 2 or {"frequency", "lag"} & set(record.dims):
            raise SeisValueError(f"{record.label}, on {record.dims}, is no recording.")
    # Before an array is split, so that each of its chunks is read once.
    blocks = computed([record.samples for record in records])
    records = [r.with_samples(Held.of(block)) for r, block in zip(records, blocks, strict=True)]
    traces = []
    others = []
    for da in SeisData._of(channels_of(records)):
        timeline = timeline_of(da)
        if timeline is None or not da.size:
            others += [label_of(da)] * (bool(da.size) or not da.attrs.get("pha"))
            continue
        names = ("network", "station", "location", "channel")
        shared: dict[str, Any] = dict(zip(names, codes_of(da.attrs["id"]), strict=True))
        shared["sampling_rate"] = float(timeline.rate)
        timeline, qualities = quality.split(timeline, da.attrs)
        parts = np.split(da.values, timeline.bounds[1:-1])
        sac_stats = headers.sac_stats(da.attrs, timeline)
        pieces = zip(timeline.starts.tolist(), parts, sac_stats, qualities, strict=True)
        for start, part, sac, (attrs, spans) in pieces:
            stats = stats_of(attrs, part, sac) | shared
            quality.add_to_stats(stats, spans)
            stats["starttime"] = obspy.UTCDateTime(ns=start)
            traces.append(obspy.Trace(part.copy(), stats))  # ObsPy works in place
    if others:
        warn(f"to_obspy left out what is empty or not regularly sampled: {listed(others)}.")
    return obspy.Stream(traces)


def _channels(traces: Sequence[Trace]) -> list[xr.DataArray]:
    groups: dict[Any, list[tuple[Any, dict[str, Any]]]] = {}
    responses: list[tuple[Any, Any]] = []
    slots = quality.slots(traces)
    for number, trace in enumerate(traces):
        attrs = attrs_of(trace, responses)
        slot = number if any(name in trace.stats for name in _GATHERS) else slots[number]
        rate = _rate(trace)
        if rate is not None:
            attrs["misc"] = attrs["misc"] | headers.spans_of(trace, rate, traces)
            attrs["misc"] |= quality.spans_of(trace, attrs["misc"])
        key = (rate, slot, *(attrs[name] for name in _MUST_MATCH))
        groups.setdefault(key, []).append((trace, attrs))
    return [_joined(key[0], group) for key, group in groups.items()]


def _rate(trace: Trace) -> Fraction | None:
    """Give the rate, or None for a log, whose samples are letters."""
    if trace.data.dtype.kind == "S":
        return None
    if trace.data.dtype.kind not in "biufc":
        raise SeisTypeError(f"The samples of {trace.id} must be numbers, not {trace.data.dtype}.")
    try:
        rate = exact_rate(trace.stats.sampling_rate)
        check_range(rate, trace.stats.starttime.ns, len(trace.data))
    except SeisValueError as error:
        raise SeisValueError(f"Cannot convert the trace {trace.id}. {error}") from None
    return rate


def _joined(rate: Fraction | None, group: list[tuple[Any, dict[str, Any]]]) -> xr.DataArray:
    group.sort(key=lambda member: member[0].stats.starttime.ns)
    traces = [trace for trace, _ in group]
    attrs = group[0][1]
    if rate is None:
        lines = [
            (to_datetime64(trace.stats.starttime.ns), decode_text(trace.data.tobytes()))
            for trace in traces
        ]
        attrs["misc"] = {**attrs["misc"], "log": lines}
        return make_channel(np.empty(0, np.int32), np.empty(0, np.int64), attrs)
    attrs["misc"] = attrs["misc"] | joined_spans(_distinct_miscs(group))
    runs = []
    for trace in traces:
        whole = Timeline(rate, trace.stats.starttime.ns, len(trace.data))
        for part in np.ma.clump_unmasked(np.ma.asarray(trace.data)) if whole.size else ():
            runs.append((whole.part(part.start, part.stop), np.ma.getdata(trace.data)[part]))
    dtype = np.result_type(*{trace.data.dtype.newbyteorder("=") for trace in traces})
    if len(traces) == 1 and runs:
        order = list(range(len(runs)))
        timeline = Timeline.concat([times for times, _ in runs])
    else:
        runs.sort(key=lambda run: run[0].starts[0])
        order, timeline = join_pieces(rate, ((int(t.starts[0]), t.size, (0, 0)) for t, _ in runs))
    samples = np.concatenate([np.empty(0, dtype), *(runs[number][1] for number in order)])
    return make_channel(samples, timeline, attrs)


def _distinct_miscs(group: list[tuple[Any, dict[str, Any]]]) -> Iterator[dict[str, Any]]:
    """Give each value in the traces' ``misc`` once: the segments of one channel share theirs."""
    seen: set[int] = set()
    for _, attrs in group:
        yield {key: value for key, value in attrs["misc"].items() if id(value) not in seen}
        seen.update(map(id, attrs["misc"].values()))
