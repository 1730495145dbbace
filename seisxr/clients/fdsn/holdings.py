"""What the centres' station services list: which centre holds a channel, and which to choose."""

from __future__ import annotations

import fnmatch
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from seisxr.clients.fdsn import parts
from seisxr.clients.fdsn.parts import Line, Wanted, Window, is_pattern, may_share, spec_of
from seisxr.clients.fdsn.stations import Listing, overlap, span_of, without_repeats
from seisxr.model.events.geometry import gcdist, is_located
from seisxr.model.ids import ChannelSpec

_KM_A_DEGREE = 111.195

Entry = tuple[ChannelSpec, Window]


class Holdings:
    """The listings of some centres, the preferred centre first."""

    def __init__(self, listings: Sequence[Listing]) -> None:
        self.listings = listings
        self.epochs = without_repeats(listing.epochs for listing in listings)
        # For each channel, the time from its first epoch to its last at each centre.
        self._spans: dict[ChannelSpec, dict[str, Window]] = {}
        for listing in listings:
            for epoch in listing.epochs:
                spans = self._spans.setdefault(spec_of(epoch.attrs["id"]), {})
                first, last = span_of(epoch)
                known = spans.get(listing.route.dataselect, (first, last))
                spans[listing.route.dataselect] = min(first, known[0]), max(last, known[1])
        self._unlisted: dict[ChannelSpec, list[str]] = {}

    def entries(self, wanted: Wanted) -> dict[Entry, int]:
        """Spell out the listed channels. Give each with the number of the entry that wants it."""
        numbers: dict[ChannelSpec, list[int]] = {}
        for number, (spec, _) in enumerate(wanted):
            numbers.setdefault(spec, []).append(number)
        patterns = [spec for spec in numbers if is_pattern(*spec)]
        found: dict[Entry, int] = {}
        for single in parts.listed_specs(spec.id for spec in self._spans):
            matches = [single, *(spec for spec in patterns if may_share(spec, single))]
            for number in sorted(n for spec in matches for n in numbers.get(spec, ())):
                window = wanted[number][1]
                if any(overlap(span, window) >= 0 for span in self._spans[single].values()):
                    found.setdefault((single, window), number)
        return found

    def unlisted_entries(self, wanted: Wanted) -> dict[Entry, int]:
        """Give what was routed to centres whose station service failed: they may still have it."""
        found: dict[Entry, int] = {}
        for listing in self.listings:
            if listing.error is None or listing.route.is_guess:
                continue
            for number, (spec, window) in enumerate(wanted):
                for narrow in parts.shared_by([spec], listing.route.specs):
                    found.setdefault((narrow, window), number)
                    self._unlisted.setdefault(narrow, []).append(listing.route.dataselect)
        return found

    def holders(self, line: Line) -> list[tuple[Line, list[str]]]:
        """Cut a line where its channel passes to another centre. Give each piece's centres."""
        spans = self._spans.get(line.spec, {})
        unlisted = list(dict.fromkeys(self._unlisted.get(line.spec, ())))
        if len(spans) < 2:
            return [(line, [*spans, *unlisted])]
        edges = {line.first, line.last}
        for first, last in spans.values():
            edges.update(time for time in (first, last) if line.first < time < line.last)
            if first <= line.first and line.last <= last:
                break
        pieces = []
        for piece in itertools.pairwise(sorted(edges)):
            centres = [url for url, span in spans.items() if overlap(span, piece) > 0]
            first, last = piece
            pieces.append((line._replace(first=first, last=last), (centres or [*spans]) + unlisted))
        return pieces

    def centres_of(self, spec: ChannelSpec) -> Collection[str]:
        """Give the centres that list a channel."""
        return self._spans.get(spec, {}).keys()


@dataclass
class Choice:
    """A rule that keeps one instrument of a station, and stations that lie far enough apart."""

    priority: Sequence[str]  # patterns of CHA or LOC.CHA, the best first; none keeps all
    spacing: float  # km
    _offered: set[ChannelSpec] = field(default_factory=set)

    def next(
        self, epochs: Iterable[xr.DataArray], served: Collection[ChannelSpec]
    ) -> set[ChannelSpec]:
        """Give the channels to ask for next. Stations with a channel in `served` are settled.

        An instrument that was offered and brought nothing gives way to the station's next one,
        and a station that has none left, to its neighbours.
        """
        settled = {spec[:2] for spec in served}
        stations: dict[tuple[str, str], list[ChannelSpec]] = {}
        places: dict[tuple[str, str], tuple[float, float]] = {}
        for epoch in epochs:
            spec = spec_of(epoch.attrs["id"])
            loc = epoch.attrs["loc"]
            if is_located(loc):
                places.setdefault(spec[:2], (loc.lat, loc.lon))
            if spec[:2] not in settled and spec not in self._offered:
                stations.setdefault(spec[:2], []).append(spec)
        offers = []
        for station, specs in stations.items():
            rank, best = self._best(specs)
            if best:
                offers.append((rank, station, best))
        occupied = [places[station] for station in settled if station in places]
        chosen = set()
        for _, station, best in sorted(offers):
            if station in places and self.spacing:
                if self._is_crowded(places[station], occupied):
                    continue
                occupied.append(places[station])
            chosen.update(best)
        self._offered |= chosen
        return chosen

    def _best(self, specs: list[ChannelSpec]) -> tuple[int, list[ChannelSpec]]:
        """Give the first pattern that matches, and its channels at the first location."""
        if not self.priority:
            return 0, specs
        for rank, pattern in enumerate(self.priority):
            pattern = pattern.replace("--.", ".") if "." in pattern else f"*.{pattern}"
            matches = [
                s for s in specs if fnmatch.fnmatchcase(f"{s.location}.{s.channel}", pattern)
            ]
            if matches:
                location = min(spec.location for spec in matches)
                return rank, [spec for spec in matches if spec.location == location]
        return 0, []

    def _is_crowded(self, place: tuple[float, float], occupied: list[tuple[float, float]]) -> bool:
        if not occupied:
            return False
        return bool(np.min(gcdist(place, occupied).dist) * _KM_A_DEGREE < self.spacing)
