"""The waveforms of PC-SUDS: traces, and slices of multiplexed channels."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.common.fixed import Run, as_plain, native, read_run, samples_present
from seisxr.formats.contract import File, Header
from seisxr.formats.suds import structures
from seisxr.formats.suds.structures import Item, items_of
from seisxr.model.errors import SeisValueError
from seisxr.model.station.locations import GeoLoc
from seisxr.model.time import syntax as times
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.timeline import check_range, join_pieces

_TYPES = {"i": "<i2", "q": "<i2", "s": "<u2", "u": "<u2", "l": "<i4", "2": "<i4"}
_TYPES |= {"f": "<f4", "d": "<f8"}
_REFUSED = {"c": "complex", "r": "mixed with time bits", "v": "vectors", "t": "tensors"}


class Slices(NamedTuple):
    """One channel of consecutive slices, in which channels take turns of `block` samples."""

    offsets: Integers
    bounds: Integers  # slice i holds the samples from bounds[i] up to bounds[i + 1]
    stored: str
    channels: int
    block: int
    channel: int


def scan(file: File, *, full: bool = False) -> Iterator[Header]:
    """Describe each trace and multiplexed channel. With `full`, ``misc`` has their structures."""
    metadata = _Metadata(file, full)
    # Several corrections are other attempts at one decoding. Quality 0 is a failure.
    decodings = (item.fields for item in items_of(file, structures.TIME_CORRECTION))
    correction = next((fields for fields in decodings if fields.get("decode_quality") != "0"), {})
    correction = {k: v for k, v in correction.items() if k.endswith(("correction", "_quality"))}
    slices = items_of(file, structures.MULTIPLEXED)
    for _, alike in itertools.groupby(slices, _arrangement):
        yield from _multiplexed(file, list(alike), slices[0], correction, metadata)
    for item in items_of(file, structures.TRACE):
        yield _trace(file, item, correction, metadata)


def read(file: File, where: Run | Slices, window: slice, out: np.ndarray) -> None:
    """Read a window of a trace, or pick it from the slices that it spans."""
    if not isinstance(where, Slices):
        read_run(file, where, window, out)
        return
    stored = np.dtype(where.stored)
    block = where.block
    bounds = where.bounds
    turn = block * stored.itemsize
    for number in range(bounds.searchsorted(window.start, "right") - 1, len(where.offsets)):
        begin, end = bounds[number : number + 2].tolist()
        if begin >= window.stop:
            break
        first = max(window.start, begin) - begin
        stop = min(window.stop, end) - begin
        turns = (stop - 1) // block - first // block + 1
        stride = where.channels * turn
        offset = int(where.offsets[number]) + first // block * stride + where.channel * turn
        raw = file.read(offset, (turns - 1) * stride + turn)
        own = np.ndarray((turns, block), stored, raw, strides=(stride, stored.itemsize)).ravel()
        at = begin + first - window.start
        out[at : at + stop - first] = own[first % block :][: stop - first]


class _Metadata:
    """What the other structures say about each channel."""

    def __init__(self, file: File, full: bool) -> None:
        self.full = full
        self.stations = items_of(file, structures.STATION)
        self.comments = structures.comments(file) if full else []
        self._known: dict[tuple[int, Any], Item] = {}
        for item in self.stations + items_of(file, structures.INSTRUMENT):
            self._known.setdefault((item.kind, item.ident), item)
            self._known.setdefault((item.kind, item.id), item)

    def find(self, kind: int, item: Item) -> dict[str, Any]:
        found = self._known.get((kind, item.ident)) or self._known.get((kind, item.id))
        return found.fields if found else {}

    def attrs(self, item: Item, recording: dict[str, Any]) -> dict[str, Any]:
        is_station = item.kind == structures.STATION
        station = as_plain(item.fields if is_station else self.find(structures.STATION, item))
        place: dict[str, Any] = {"az": station.get("azimuth"), "inc": station.get("incidence")}
        if not any(place.values()) and item.id[-1] in "NEne":
            place = {}  # a horizontal is not vertical: these fields were never filled
        position = {"lat": "latitude", "lon": "longitude", "el": "elevation"}
        if any(station.get(name) for name in position.values()):
            place |= {ours: station.get(name) for ours, name in position.items()}
        loc = GeoLoc(**place) if any(value is not None for value in place.values()) else None
        misc: dict[str, Any] = {"polarity": "r"} if station.get("polarity") == "r" else {}
        if self.full:
            misc = as_plain(self.find(structures.INSTRUMENT, item) | station | recording)
            misc |= {"comments": self.comments} if self.comments else {}
        return {"loc": loc, "misc": misc}


def _trace(file: File, item: Item, correction: dict[str, object], metadata: _Metadata) -> Header:
    fields = item.fields
    if not fields.get("time_correction") and not fields.get("rate_correction"):
        fields = fields | correction
    run = item.offset, _stored(file, item)
    room = item.size // np.dtype(run[1]).itemsize
    count = fields.get("samples", room)
    if count != room:
        text = f"{item.id} counts {count} samples, but has room for {room}."
        count = min(count, room) if count > 0 else room
        file.warn(item.place, f"{text} Read {count}.")
    size = samples_present(file, run, count, item.id)
    start, rate = _timing(file, item, fields)
    check_range(rate, start, size)
    attrs = metadata.attrs(item, fields)
    return Header(item.id, start, rate, size, native(run[1]), run, attrs, slot=(item.ident[1], 0))


def _arrangement(item: Item) -> tuple[Any, ...]:
    return tuple(map(item.fields.get, ("channels", "rate", "sample_type", "block_size")))


def _multiplexed(
    file: File, slices: list[Item], first: Item, correction: dict[str, object], metadata: _Metadata
) -> Iterator[Header]:
    """Join slices by the recorder's clock, then correct that clock from the `first` slice on."""
    fields = slices[0].fields
    stored = _stored(file, slices[0])
    channels = fields.get("channels", 0)
    block = fields.get("block_size", 0) or 1
    if channels < 1 or block < 1:
        raise file.error(slices[0].place, "its channel count or block size is damaged.")
    frame = channels * np.dtype(stored).itemsize
    sized = (
        (_timing(file, s, {})[0], _slice_size(file, s, frame, block), s.offset) for s in slices
    )
    pieces = sorted(piece for piece in sized if piece[1])
    if not pieces:
        return
    nominal = _timing(file, slices[0], {})[1]
    rate = _timing(file, slices[0], correction)[1]
    stated = _timing(file, first, {})[0]
    corrected = _timing(file, first, correction)[0]
    for start, size, _ in pieces:
        check_range(nominal, start, size)
    order, timeline = join_pieces(nominal, ((start, size, (0, 0)) for start, size, _ in pieces))
    offsets = np.array([pieces[number][2] for number in order])
    bounds = np.cumsum([0, *(pieces[number][1] for number in order)])
    segments = []
    edges = itertools.pairwise(bounds.searchsorted(timeline.bounds).tolist())
    for begin, (low, high) in zip(timeline.starts.tolist(), edges, strict=True):
        start = corrected + round((begin - stated) * nominal / rate)
        own = bounds[low : high + 1] - bounds[low]
        check_range(rate, start, int(own[-1]))
        segments.append((start, offsets[low:high], own))
    seen: collections.Counter[tuple[str, int]] = collections.Counter()
    for channel, station in enumerate(_stations(file, slices[0], channels, metadata)):
        attrs = metadata.attrs(station, fields | correction)
        slot = station.ident[1], seen[station.ident]  # spare inputs often share a name
        seen[station.ident] += 1
        for start, places, own in segments:
            where = Slices(places, own, stored, channels, block, channel)
            size = int(own[-1])
            yield Header(station.id, start, rate, size, native(stored), where, attrs, slot=slot)


def _stations(file: File, item: Item, channels: int, metadata: _Metadata) -> list[Item]:
    """Give the station of each multiplexed channel: they come in the same order."""
    stations = metadata.stations[:channels]
    if len(stations) < channels:
        text = f"{channels} channels are multiplexed, but {len(stations)} stations are described."
        file.warn(item.place, f"{text} The last channels are named by number; check the others.")
    network = item.fields.get("network", "")
    return stations + [
        Item(structures.STATION, 0, {"network": network, "station": str(number)}, 0, 0)
        for number in range(len(stations), channels)
    ]


def _slice_size(file: File, item: Item, frame: int, block: int) -> int:
    """Count the samples of each channel in a slice; `frame` is the bytes of one from each."""
    size = min(item.size, file.size - item.offset) // (frame * block) * block
    if size * frame < item.size:
        lost = item.size - size * frame
        file.warn(item.place, f"a multiplexed slice is cut short. Left out its last {lost} bytes.")
    if 0 < (count := item.fields.get("samples", 0)) < size:
        file.warn(item.place, f"a slice counts {count} samples, but has {size}. Read {count}.")
        return count
    return size


def _stored(file: File, item: Item) -> str:
    letter = item.fields.get("sample_type", "")
    if letter not in _TYPES:
        kind = _REFUSED.get(letter, f"of the unknown type {letter!r}")
        raise file.error(item.place, f"the samples are {kind}. Only real time series can be read.")
    return _TYPES[letter]


def _timing(file: File, item: Item, correction: dict[str, Any]) -> tuple[int, Fraction]:
    """Give the start (ns) and the rate of a trace or slice, with corrections added."""
    fields = item.fields
    try:
        if "start" not in fields or "rate" not in fields:
            raise SeisValueError("one of them is not set.")
        start = sum(
            map(times.from_seconds, (fields["start"], correction.get("time_correction", 0)))
        )
        # A correction is relative to the rate as stored, not to the round number it stands for.
        change = float(correction.get("rate_correction", 0))
        return start, exact_rate(float(fields["rate"]) + change if change else fields["rate"])
    except SeisValueError as error:
        raise file.error(item.place, f"the start time or the rate is damaged: {error}") from None
