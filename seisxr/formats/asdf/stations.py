"""What a file says about the samples of a station: its StationXML, and our own additions.

One StationXML document serves all traces of a station, so it cannot say that one tag holds counts
and another m/s. Whatever it would not give back is kept as an addition: fields for a range of
samples of one trace. docs/formats/asdf.md has the layout.
"""

from __future__ import annotations

import bisect
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from seisxr.formats.asdf import contents
from seisxr.formats.asdf.traces import NAME, Trace
from seisxr.formats.contract import File
from seisxr.formats.stations.stationxml import from_stationxml
from seisxr.model import encoding
from seisxr.model.station.epochs import Epoch, Stretch, epoch_of, in_force
from seisxr.model.station.locations import Location
from seisxr.model.station.responses import Response
from seisxr.model.station.verbatim import for_samples
from seisxr.model.time.timeline import Timeline

ADDITIONS = "AuxiliaryData/Seisxr"
_VERSION = 1
_TO_THE_END = 2**53
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError)
_NUMBER = int | float
_FIELDS: dict[str, Any] = {"name": str, "gain": _NUMBER, "units": str, "misc": dict}
_FIELDS |= {"loc": Location, "resp": Response | None}
_FIELDS |= dict.fromkeys(("az", "baz", "dist", "gauge_length"), _NUMBER)


class Part(NamedTuple):
    """Samples of a trace that have the same fields."""

    first: int
    stop: int
    fields: dict[str, Any]
    doubt: str = ""  # a warning, with a place for ids


@dataclass
class Station:
    """The metadata of one station. `name` is for messages."""

    name: str
    document: bytes | None = None
    additions: dict[str, list[Part]] = field(default_factory=dict)  # by trace; later ones win
    is_outdated: bool = False  # the stored additions name traces that are gone

    @functools.cached_property
    def epochs(self) -> dict[str, list[Epoch]]:
        """The epochs of each id."""
        found: dict[str, list[Epoch]] = {}
        for da in from_stationxml(self.document, self.name, quiet=True) if self.document else ():
            found.setdefault(da.attrs["id"], []).append(epoch_of(da.attrs))
        return found

    @functools.cached_property
    def _stretches(self) -> dict[str, list[Stretch]]:
        return {id: in_force(epochs) for id, epochs in self.epochs.items()}

    def parts(self, trace: Trace) -> list[Part]:
        """Divide a trace where its metadata changes."""
        parts = self.described(trace)
        for added in self.additions.get(trace.name, ()):
            parts = [piece for part in parts for piece in _overlaid(part, added)]
        return parts

    def add(self, trace: Trace, part: Part) -> None:
        """Give some samples fields of their own. Those of the last hold for any appended."""
        if part.stop == trace.size:
            part = part._replace(stop=_TO_THE_END)

        def is_hidden(old: Part) -> bool:
            is_inside = part.first <= old.first and old.stop <= part.stop
            return is_inside and old.fields.keys() <= part.fields.keys()

        kept = itertools.filterfalse(is_hidden, self.additions.get(trace.name, ()))
        self.additions[trace.name] = [*kept, part]

    def encoded_additions(self) -> bytes:
        """Give the additions as they are stored."""
        rows = {name: [list(part[:3]) for part in parts] for name, parts in self.additions.items()}
        return encoding.dumps({"version": _VERSION, "traces": rows}, self.name).encode()

    def described(self, trace: Trace) -> list[Part]:
        """Divide a trace as its StationXML alone does."""
        stretches = self._stretches.get(trace.id.replace(".--.", ".."))
        if not stretches:
            return [Part(0, trace.size, {})]
        low, high = (
            bisect.bisect_right(stretches, time, key=lambda stretch: stretch.start)
            for time in (trace.start, trace.end)
        )
        cuts = [0, trace.size]
        if low < high:
            times = Timeline(trace.rate, trace.start, trace.size)
            cuts[1:1] = [int(times.count_before(s.start)[0]) for s in stretches[low:high]]
        pairs = zip(itertools.pairwise(cuts), stretches[low - 1 : high], strict=True)
        return [_part(first, stop, stretch) for (first, stop), stretch in pairs if first < stop]


def read_station(file: File, station: str) -> Station:
    """Read the documents of a station. Its StationXML is parsed on first use."""
    path = f"Waveforms/{station}/{contents.STATIONXML}"
    own = f"{ADDITIONS}/{station}"
    additions = _decoded(file, own, text) if (text := contents.document(file, own)) else {}
    names = set(contents.members(file, f"Waveforms/{station}")) if additions else set()
    gone = additions.keys() - names
    if gone:  # pyasdf renames a trace when it appends to it
        renamed = {_without_end(name): additions.pop(name) for name in sorted(gone)}
        for name in names - additions.keys():
            parts = renamed.get(_without_end(name))
            if parts:
                additions[name] = parts
    return Station(f"{file.name}: {path}", contents.document(file, path), additions, bool(gone))


def _without_end(name: str) -> object:
    found = NAME.fullmatch(name)
    return (found[1], found[2].partition(".")[0], found[3]) if found else name


def _decoded(file: File, place: str, text: bytes) -> dict[str, list[Part]]:
    remedy = "Pass meta=False to read the samples without gains and units."
    try:
        stored = encoding.loads(text.decode())
        version = stored["version"]
        if version == _VERSION:
            return {
                name: [Part(int(first), int(stop), _checked(own)) for first, stop, own in rows]
                for name, rows in stored["traces"].items()
            }
    except _DAMAGE as error:
        raise file.error(place, f"it is damaged ({error}). {remedy}") from None
    raise file.error(place, f"its layout has version {version!r}. Upgrade seisxr. {remedy}")


def _checked(fields: Mapping[str, object]) -> dict[str, Any]:
    wrong = [key for key, value in fields.items() if not isinstance(value, _FIELDS[key])]
    if wrong:
        raise TypeError(f"{wrong[0]} has the wrong type")
    return dict(fields)


def _part(first: int, stop: int, stretch: Stretch) -> Part:
    epoch = stretch.epoch
    if epoch is None:
        return Part(first, stop, {}, "no epoch covers all or part of {}.")
    doubt = "epochs of {} overlap and differ; the one that starts last is used."
    fields = epoch.fields | {"name": epoch.attrs["name"]} | for_samples(epoch.attrs)
    return Part(first, stop, fields, doubt * stretch.is_contested)


def _overlaid(part: Part, added: Part) -> list[Part]:
    first = max(part.first, added.first)
    stop = min(part.stop, added.stop)
    if first >= stop:
        return [part]
    doubt = "" if "gain" in added.fields else part.doubt
    middle = Part(first, stop, part.fields | added.fields, doubt)
    pieces = (part._replace(stop=first), middle, part._replace(first=stop))
    return [piece for piece in pieces if piece.first < piece.stop]
