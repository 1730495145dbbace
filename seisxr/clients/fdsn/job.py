"""A download of waveforms from start to finish: metadata, requests, processing."""

from __future__ import annotations

import contextlib
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from seisxr.clients.fdsn import folders, parts, stations
from seisxr.clients.fdsn.centres import Centres, in_parallel
from seisxr.clients.fdsn.downloading import Download, Failure, Handling, decode, describe
from seisxr.clients.fdsn.holdings import Choice, Entry, Holdings
from seisxr.clients.fdsn.lazy import lazy_channels
from seisxr.clients.fdsn.parts import Line, Part, Wanted, Window, is_pattern, may_share, spec_of
from seisxr.clients.fdsn.queries import Query, extra_parameters, is_strict, region_queries
from seisxr.clients.fdsn.routing import Route
from seisxr.io.calibrating import attach_meta
from seisxr.model.channel import channel
from seisxr.model.errors import SeisError, SeisValueError, warn
from seisxr.model.ids import ChannelSpec
from seisxr.model.notes import call_text, make_note
from seisxr.model.options import checked_option, get_options, or_option, shown_parameters
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import DAY, SECOND, format_time
from seisxr.model.wording import listed

STEPS = ("unscale", "demean", "detrend", "taper", "ungap", "remove_resp")

_LONG = 3600 * SECOND
_PRIORITY = re.compile(r"([A-Z0-9?*\[\]-]*\.)?[A-Z0-9?*\[\]_]+")

# A channel, with the window that it answers and the centre that it came from.
_Found = tuple[xr.DataArray, Window, str]


class Job:
    """The keyword arguments of `get_data`, checked before anything is sent."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        def option(keyword: str, name: str | None = None) -> Any:
            return checked_option(given[keyword], name or keyword, keyword)

        access = ("timeout", "retries", "connections", "user", "password", "token")
        self.centres = Centres(given["server"], *(given[key] for key in access))
        self.choice = _choice(given["priority"], given["spacing"])
        self.windows: list[Window] = []  # of the channels, before metadata splits any
        self._downloads: list[Download] = []
        self._failures: list[Failure] = []  # of station services
        self._harmless: list[Failure] = []  # of those whose centre was asked all the same
        self.regions = region_queries(given["box"], given["circle"])
        self.steps = [name for name in STEPS if given[name]]
        self.prune, self.sync, self.attach = map(option, ("prune", "sync", "attach_meta"))
        self.simple = given["simple"]
        self.progress = given["progress"]
        self.lazy = given["lazy"]
        if self.progress is None and get_options().progress:
            self.progress = True
        if self.lazy not in (False, True, "cache"):
            raise SeisValueError(f"lazy is True, False or 'cache', not {self.lazy!r}.")
        if {"unscale", "remove_resp"} & set(self.steps):
            if given["attach_meta"] is False:
                raise SeisValueError("Scaling needs the metadata. Leave out attach_meta=False.")
            self.attach = True

        query = extra_parameters(or_option(given["parameters"], "request_parameters"))
        self.step = max(round(option("days", "request_days") * DAY / SECOND), 1) * SECOND
        if given["days"] is None and {"minimumlength", "longestonly"} & set(query):
            self.step = 10**6 * DAY  # they would hold for each day, not for the window
        format = option("format", "request_format")
        self.format = {"miniseed": "mseed", "sacbl": "sac"}.get(format, format)
        self.overwrite = given["overwrite"]
        self.xml_file = folders.new_file(given["xml_file"], "xml_file", self.overwrite)
        cache = or_option(given["cache"], "cache_folder")
        if self.lazy == "cache" and cache is None:
            raise SeisValueError("lazy='cache' needs a folder. Give it as cache=.")
        strict = is_strict(given["errors"])
        save = or_option(given["save"], "save_folder")
        self.save = folders.make_folder("." if save is None and given["autoname"] else save, "save")
        if self.save and self.format != "mseed" and self.is_deferred:
            raise SeisValueError(f"Lazy data is not saved as {self.format}. Use sx.write on it.")
        self.handling = Handling(
            query,
            folders.make_folder(cache, "cache"),
            self.save if self.format == "mseed" else None,
            bool(given["autoname"]),
            strict,
            on_disk=self.lazy == "cache",
            step=self.step,
        )

    @property
    def is_deferred(self) -> bool:
        """Whether samples are downloaded only when they are computed."""
        return bool(self.lazy) and self.lazy != "cache"

    def get(self, wanted: Wanted) -> SeisData:
        """Download the window of each entry."""
        parts.check_size((window for _, window in wanted), self.step)
        needs_list = self.regions or self.is_deferred or self.choice
        with self.centres:
            if self.centres.is_single and not needs_list:
                return self._get_directly(wanted)
            holdings, entries = self.look_up(wanted)
            if not needs_list:
                entries = holdings.unlisted_entries(wanted) | entries
                self._pardon(holdings)
            return self.download(entries, holdings)

    def look_up(self, wanted: Wanted) -> tuple[Holdings, dict[Entry, int]]:
        """Give what the centres list, and each single channel with the number of its entry."""
        specs = list(dict.fromkeys(spec for spec, _ in wanted))
        window = _hull(wanted)
        routes = self.centres.routes("dataselect", specs, window, self.regions)
        strict = self.handling.strict or self.centres.is_single
        # Most of what a choice sees is left out, so its responses are asked for afterwards.
        holdings = self._list(routes, window, self.regions, not self.choice, strict)
        entries = holdings.entries(wanted)
        missing = parts.unmatched(specs, (spec.id for spec, _ in entries))
        if missing and not self._failures:
            subject = "No centre lists"
            if self.centres.is_single:
                subject = f"{self.centres.named[0]} lists no"
            warn(f"{subject} {listed(missing)} in that time and region.")
        return holdings, entries

    def download(self, entries: Mapping[Entry, int], holdings: Holdings) -> SeisData:
        """Download listed channels, or those of them that the choice keeps."""
        if self.choice:
            entries = self._download_chosen(self.choice, entries, holdings)
            holdings = self._with_responses(entries, holdings)
        elif not self.is_deferred:
            self._download(list(entries), holdings)
        found = self._lazy(list(entries), holdings) if self.is_deferred else self._decoded()
        self._store_metadata(holdings)
        ordered = sorted(entries, key=entries.__getitem__)
        return self._finish(found, ordered, holdings.epochs)

    def _get_directly(self, wanted: Wanted) -> SeisData:
        """Ask the one centre, also for channels that its station service does not list."""
        (url,) = self.centres.named
        route = Route(url, url, list(dict.fromkeys(spec for spec, _ in wanted)))
        is_wide = any(b - a > _LONG and is_pattern(*spec[:2]) for spec, (a, b) in wanted)
        holdings = None
        if self.attach or self.xml_file:
            try:
                holdings = self._list([route], _hull(wanted), [], True, strict=True)
            except SeisError as error:
                if self.handling.strict:
                    raise
                self.centres.remarks.append(f"The station metadata is missing. {error}")
            else:
                self._store_metadata(holdings)
        elif is_wide:
            with contextlib.suppress(SeisError):  # some servers have no station service
                holdings = self._list([route], _hull(wanted), [], False, strict=True)
        if is_wide and holdings:
            wanted = _by_station(wanted, holdings.epochs)
        self._download(wanted, None)
        return self._finish(self._decoded(), wanted, holdings.epochs if holdings else None)

    def _list(
        self,
        routes: Sequence[Route],
        window: Window,
        regions: Sequence[Query],
        with_responses: bool,
        strict: bool,
    ) -> Holdings:
        is_needed = with_responses and (self.attach or self.xml_file)
        query = {"level": "response" if is_needed else "channel"}
        listings = stations.list_epochs(self.centres, routes, window, regions, query, strict)
        for listing in listings:
            if listing.error:
                src = self.centres.client(listing.route.station).server.address("station")
                lines = tuple(Line(spec, *window, window) for spec in listing.route.specs)
                self._failures.append(Failure(src, Part(lines), listing.error))
        return Holdings(listings)

    def _pardon(self, holdings: Holdings) -> None:
        """Leave it to a centre's dataselect service to show whether channels are lost."""
        failed = [listing for listing in holdings.listings if listing.error]
        pairs = list(zip(failed, self._failures, strict=True))
        self._failures = [failure for listing, failure in pairs if listing.route.is_guess]
        if self.attach or self.xml_file:
            self._harmless = [failure for listing, failure in pairs if not listing.route.is_guess]

    def _with_responses(self, entries: Mapping[Entry, int], holdings: Holdings) -> Holdings:
        """Ask again for the metadata of the chosen channels alone."""
        routes = []
        for listing in holdings.listings:
            route = listing.route
            own = [spec for spec, _ in entries if route.dataselect in holdings.centres_of(spec)]
            if own:
                routes.append(Route(route.dataselect, route.station, list(dict.fromkeys(own))))
        if not routes or not (self.attach or self.xml_file):
            return holdings if routes else Holdings([])
        return self._list(routes, _hull(list(entries)), [], True, self.handling.strict)

    def _store_metadata(self, holdings: Holdings) -> None:
        if not self.xml_file:
            return
        with self._going_on("The station metadata was not saved."):
            stations.store_metadata(
                self.xml_file, holdings.listings, holdings.epochs, self.overwrite
            )

    def _download_chosen(
        self, choice: Choice, entries: Mapping[Entry, int], holdings: Holdings
    ) -> dict[Entry, int]:
        """Download the best instruments, and the next best wherever those have no data."""
        listed_ids = {spec.id for spec, _ in entries}
        epochs = [epoch for epoch in holdings.epochs if epoch.attrs["id"] in listed_ids]
        latest: dict[tuple[str, str], set[ChannelSpec]] = {}  # by station
        served: set[ChannelSpec] = set()
        while chosen := choice.next(epochs, served):
            latest |= {spec[:2]: set() for spec in chosen}
            for spec in chosen:
                latest[spec[:2]].add(spec)
            if self.is_deferred:
                served |= chosen
                continue
            self._download([entry for entry in entries if entry[0] in chosen], holdings)
            for download in self._downloads:
                served.update(line.spec for line in download.answered())
                for failure in download.failures:
                    # A passing fault must not change the choice, or a second run would differ.
                    if getattr(failure.error, "status", None) != 403:
                        served.update(line.spec for line in failure.part.lines)
        kept = {spec for specs in latest.values() for spec in specs}
        return {entry: number for entry, number in entries.items() if entry[0] in kept}

    def _download(self, wanted: Wanted, holdings: Holdings | None) -> None:
        """Ask each line of its first centre, and what that does not give, of the next."""
        pending: list[tuple[Line, list[str]]] = []
        if holdings is None or self.centres.is_single:
            (url,) = self.centres.named
            step = self.centres.client(url).server.longest(self.step)
            pending = [(line, [url]) for line in parts.cut(wanted, step)]
        else:
            for line in parts.cut(wanted, self.step):
                pending += holdings.holders(line)
        while pending:
            lines_of: dict[str, list[Line]] = {}
            for line, urls in pending:
                lines_of.setdefault(urls[0], []).append(line)
            downloads = dict(zip(lines_of, in_parallel(self._run, lines_of.items()), strict=True))
            self._downloads[:0] = downloads.values()  # a later answer replaces a damaged one
            pending = [
                (line, urls[1:])
                for line, urls in pending
                if len(urls) > 1 and not downloads[urls[0]].has_all_of(line)
            ]

    def _run(self, task: tuple[str, list[Line]]) -> Download:
        url, lines = task
        download = Download(self.centres.client(url), self.handling)
        download.run(parts.plan(lines, self.step, self.handling.autoname), self.progress)
        return download

    def _decoded(self) -> list[_Found]:
        decoded = decode(self._downloads)
        sources = {}
        for download in self._downloads:
            for reply in download.replies:
                for id in {header.id for header in reply.headers}:
                    sources[id, reply.part.line_of(id).window] = download.client.server.url
        return [(da, window, sources[da.attrs["id"], window]) for window, da in decoded]

    def _lazy(self, wanted: Wanted, holdings: Holdings) -> list[_Found]:
        lines_of: dict[str, list[Line]] = {}
        for spec, window in wanted:
            if not holdings.centres_of(spec):
                continue
            for line, urls in holdings.holders(Line(spec, *window, window)):
                lines_of.setdefault(urls[0], []).append(line)

        def make(listing: stations.Listing) -> list[_Found]:
            url = listing.route.dataselect
            lines = lines_of.get(url, [])
            made = lazy_channels(self.centres.client(url), self.handling, lines, listing.epochs)
            return [(da, window, url) for window, da in made]

        return [found for group in in_parallel(make, holdings.listings) for found in group]

    def _finish(
        self, found: list[_Found], wanted: Wanted, epochs: list[xr.DataArray] | None
    ) -> SeisData:
        """Say what is missing, and give the channels their metadata and their processing."""
        found = _in_order(found, wanted)
        for da, window, url in found:
            self._note_source(da, window, url)
        self.windows = [window for _, window, _ in found]
        failures = self._report()
        missing = _without_answer(wanted, found, failures)
        if missing and not self.is_deferred:
            subject = (
                f"{self.centres.named[0]} has no" if self.centres.is_single else "No centre has"
            )
            is_bulk = len({window for _, window in wanted}) > 1
            names = [
                f"{id} from {format_time(window[0])}" if is_bulk else id for id, window in missing
            ]
            warn(f"{subject} data for {listed(names)}{'' if is_bulk else ' in that time'}.")

        data = SeisData(da for da, _, _ in found)
        if epochs is not None and self.simple:
            epochs = list(stations.simplified(epochs))
        empty = [] if self.prune else _without_data(data.ids, (id for id, _ in missing), epochs)
        if self.attach and epochs is not None:
            data = attach_meta(data, SeisData(epochs))
        data = self._processed(data)
        marks = (failure.as_channel(number) for number, failure in enumerate(failures, 1))
        return SeisData([*data, *empty, *marks])

    def _report(self) -> list[Failure]:
        """Give one warning for all that failed. Return the failures that cost something."""
        every = self._harmless + self._failures
        lost = list(self._failures)
        remarks = list(self.centres.remarks)
        for download in reversed(self._downloads):
            if download.client.lacks_login:
                remarks.append(f"{download.name} takes no EIDA token, and gave only open data.")
            others = [other for other in self._downloads if other is not download]
            for failure in download.failures:
                every.append(failure)
                lines = failure.part.lines
                if not all(any(other.has_all_of(line) for other in others) for line in lines):
                    lost.append(failure)
        if every:
            remarks.append(describe(every))
        if lost:
            remarks.append("See the channels XX.FAIL and XX.FMT, or pass errors='raise'.")
        elif every:
            remarks.append("No samples are missing for that.")
        if remarks:
            warn(" ".join(dict.fromkeys(remarks)))
        return lost

    def _note_source(self, da: xr.DataArray, window: Window, url: str) -> None:
        src = self.centres.client(url).server.address("dataselect")
        start, end = map(format_time, window)
        keywords: dict[str, object] = {"start": start, "end": end, "server": url}
        if self.handling.query:
            keywords["parameters"] = shown_parameters(self.handling.query)
        call = call_text("get_data", da.attrs["id"], **keywords)
        da.attrs |= {"src": src, "notes": [make_note("+source", call, f"POST {src}")]}

    def _processed(self, data: SeisData) -> SeisData:
        """Apply the steps. A channel that one cannot treat is kept as it was before that step."""
        is_converted = self.save is not None and self.format != "mseed"
        if not (self.steps or self.sync or is_converted):
            return data
        done = []
        logs = []
        for da in data:
            if not da.size:
                logs.append(da)
                continue
            for name in self.steps:
                with self._going_on(f"{name} was not applied to {da.attrs['id']}."):
                    da = getattr(da.seis, name)()
            done.append(da)
        result = SeisData(done)
        if self.sync and done:
            with self._going_on("The channels were not synchronised."):
                result = result.seis.sync()
        for da in result if self.save and is_converted else ():
            with self._going_on(f"{da.attrs['id']} was not saved."):
                folders.save_converted(str(self.save), da, self.format, self.overwrite)
        return SeisData([result, *logs])

    @contextlib.contextmanager
    def _going_on(self, consequence: str) -> Iterator[None]:
        try:
            yield
        except SeisError as error:
            if self.handling.strict:
                raise
            warn(f"{consequence} {error}")


def _choice(priority: str | Sequence[str] | None, spacing: float | None) -> Choice | None:
    if priority is None and spacing is None:
        return None
    patterns = priority.replace(",", " ").split() if isinstance(priority, str) else priority
    if patterns is not None:
        is_list = isinstance(patterns, list | tuple) and len(patterns) > 0
        if not is_list or not all(isinstance(p, str) and _PRIORITY.fullmatch(p) for p in patterns):
            raise SeisValueError(f"priority is patterns such as 'HH?, BH?', not {priority!r}.")
    if spacing is not None and not (isinstance(spacing, numbers.Real) and 0 <= spacing < math.inf):
        raise SeisValueError(f"spacing is a distance in km, not {spacing!r}.")
    return Choice(patterns or (), float(spacing or 0))


def _hull(wanted: Wanted) -> Window:
    return min(window[0] for _, window in wanted), max(window[1] for _, window in wanted)


def _by_station(wanted: Wanted, epochs: Iterable[xr.DataArray]) -> Wanted:
    """Spell out the stations of each entry. Its channels stay a pattern: some lack metadata."""
    singles = parts.listed_specs(epoch.attrs["id"] for epoch in epochs)
    found = []
    for spec, window in wanted:
        matches = []
        if is_pattern(*spec[:2]):
            matches = [codes for codes in singles if may_share(spec, codes)]
        for own in [ChannelSpec(*codes[:2], *spec[2:]) for codes in matches] or [spec]:
            found.append((own, window))
    return list(dict.fromkeys(found))


def _in_order(found: Iterable[_Found], wanted: Wanted) -> list[_Found]:
    """Sort as the user listed them, and by id within a pattern."""
    places = {entry: number for number, entry in enumerate(wanted)}
    patterns: dict[Window, list[ChannelSpec]] = {}
    for spec, window in places:
        if is_pattern(*spec):
            patterns.setdefault(window, []).append(spec)

    def place(item: _Found) -> tuple[int, str]:
        da, window, _ = item
        codes = spec_of(da.attrs["id"])
        numbers = [places.get((codes, window), len(places))]
        for spec in patterns.get(window, ()):
            if may_share(spec, codes):
                numbers.append(places[spec, window])
                break
        return min(numbers), da.attrs["id"]

    return sorted(found, key=place)


def _without_answer(
    wanted: Wanted, found: Iterable[_Found], failures: Iterable[Failure]
) -> list[tuple[str, Window]]:
    """Name the entries that neither brought data nor failed."""
    failed = {(line.spec, line.window) for failure in failures for line in failure.part.lines}
    specs_in: dict[Window, list[ChannelSpec]] = {}
    for spec, window in wanted:
        if (spec, window) not in failed:
            specs_in.setdefault(window, []).append(spec)
    ids_in: dict[Window, list[str]] = {}
    for da, window, _ in found:
        ids_in.setdefault(window, []).append(da.attrs["id"])
    missing = []
    for window, specs in specs_in.items():
        missing += [(id, window) for id in parts.unmatched(specs, ids_in.get(window, ()))]
    return missing


def _without_data(
    ids: Sequence[str], missing: Iterable[str], epochs: Sequence[xr.DataArray] | None
) -> list[xr.DataArray]:
    """Give an empty channel for each that was listed or named, and has no samples."""
    named = {id: channel(id=id) for id in missing if not is_pattern(*spec_of(id))}
    listed_ones = {da.attrs["id"]: da for da in epochs or ()}
    found = set(ids)
    return [da for id, da in (named | listed_ones).items() if id not in found]
