"""A download of waveforms from start to finish: metadata, requests, processing."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from seisxr.clients.fdsn import folders, parts
from seisxr.clients.fdsn.client import Client, Server
from seisxr.clients.fdsn.downloading import Download, Handling, decode, describe
from seisxr.clients.fdsn.lazy import lazy_channels
from seisxr.clients.fdsn.parts import Window, is_pattern, may_share, spec_of
from seisxr.clients.fdsn.queries import Query, extra_parameters, region_queries
from seisxr.clients.fdsn.stations import find_epochs
from seisxr.model.channel import channel
from seisxr.model.errors import SeisError, SeisValueError, warn
from seisxr.model.ids import ChannelSpec
from seisxr.model.notes import call_text, make_note
from seisxr.model.options import checked_option, get_options, or_option
from seisxr.model.seisdata import SeisData
from seisxr.model.times import DAY, SECOND, format_time
from seisxr.model.wording import listed
from seisxr.processing.attaching import attach_meta

Wanted = Sequence[tuple[ChannelSpec, Window]]

STEPS = ("unscale", "demean", "detrend", "taper", "ungap", "remove_resp")

_LONG = 3600 * SECOND
_STANDARD = ("quality", "minimumlength", "longestonly")  # others might hold a key


def is_strict(errors: str) -> bool:
    """Read the argument `errors`."""
    if errors not in ("warn", "raise"):
        raise SeisValueError(f"errors is 'warn' or 'raise', not {errors!r}.")
    return errors == "raise"


class Job:
    """The keyword arguments of `get_data`, checked before anything is sent."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        def option(keyword: str, name: str | None = None) -> Any:
            return checked_option(given[keyword], name or keyword, keyword)

        access = ("timeout", "retries", "connections", "user", "password", "token")
        self.server = Server.of(or_option(given["server"], "server"), *(given[k] for k in access))
        self.regions = region_queries(given["box"], given["circle"])
        self.steps = [name for name in STEPS if given[name]]
        self.prune, self.sync, self.attach = map(option, ("prune", "sync", "attach_meta"))
        self.simple, self.progress, self.lazy = given["simple"], given["progress"], given["lazy"]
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

    def get(self, specs: Sequence[ChannelSpec], window: Window) -> SeisData:
        """Download the same window of every channel."""
        parts.check_size([window] * len(specs), self.step)
        is_wide = window[1] - window[0] > _LONG and any(is_pattern(*spec[:2]) for spec in specs)
        meta = None
        with Client(self.server) as client:
            if self.regions or self.is_deferred:
                specs, meta = self.look_up(client, specs, window)
            elif self.attach or self.xml_file:
                with self._going_on("The station metadata is missing."):
                    meta = self._epochs(client, specs, window)
            elif is_wide:
                with contextlib.suppress(SeisError):  # some servers have no station service
                    meta = self._epochs(client, specs, window)
            if is_wide and meta:
                specs = _by_station(specs, meta)
            return self.download(client, [(spec, window) for spec in specs], meta)

    def look_up(
        self, client: Client, specs: Sequence[ChannelSpec], window: Window
    ) -> tuple[list[ChannelSpec], SeisData]:
        """Give the single channels that the station service lists, and their metadata."""
        meta = self._epochs(client, specs, window)
        if missing := parts.unmatched(specs, meta.ids):
            warn(f"{self.server.url} lists no {listed(missing)} in that time and region.")
        return parts.listed_specs(meta.ids), meta

    def _epochs(self, client: Client, specs: Sequence[ChannelSpec], window: Window) -> SeisData:
        query = {"level": "response" if self.attach or self.xml_file else "channel"}
        return find_epochs(client, specs, window, self.regions, query, self.simple, self.xml_file)

    def download(self, client: Client, wanted: Wanted, meta: SeisData | None) -> SeisData:
        """Download each entry's window, and finish the channels."""
        download = Download(client, self.handling)
        if self.is_deferred:
            found = lazy_channels(client, self.handling, parts.cut(wanted, 10**6 * DAY), meta or ())
        else:
            step = self.server.longest(self.step)
            lines = parts.cut(wanted, step)
            download.run(parts.plan(lines, step, self.handling.autoname), self.progress)
            found = decode([download])
        channels = [da for _, da in found]
        self._note_source(channels, wanted)
        if download.failures:
            advice = "See the channels XX.FAIL and XX.FMT, or pass errors='raise'."
            warn(f"{describe(download.failures)} {advice}")
        failed = {line.spec for failure in download.failures for line in failure.part.lines}
        ids = [da.attrs["id"] for da in channels]
        missing = parts.unmatched((spec for spec, _ in wanted if spec not in failed), ids)
        if missing and not self.is_deferred:
            warn(f"{self.server.url} has no data for {listed(missing)} in that time.")

        data = SeisData._of(_in_order(channels, wanted))
        if self.attach and meta is not None:
            data = attach_meta(data, meta)
        data = self._processed(data)
        empty = [] if self.prune else _without_data(ids, missing, meta)
        failures = (f.as_channel(n) for n, f in enumerate(download.failures, 1))
        return SeisData._of([*data._channels, *empty, *failures])

    def _note_source(self, channels: Sequence[xr.DataArray], wanted: Wanted) -> None:
        query: Query = {k: v if k in _STANDARD else "..." for k, v in self.handling.query.items()}
        windows, src = dict(wanted), self.server.address("dataselect")
        for da in channels:
            start, end = map(format_time, windows.get(spec_of(da.attrs["id"]), wanted[0][1]))
            keywords = {"start": start, "end": end, "server": self.server.url}
            extra = {"parameters": query} if query else {}
            call = call_text("get_data", da.attrs["id"], **keywords, **extra)
            da.attrs |= {"src": src, "notes": [make_note("+source", call, f"POST {src}")]}

    def _processed(self, data: SeisData) -> SeisData:
        """Apply the steps. A channel that one cannot treat is kept as it was before that step."""
        is_converted = self.save is not None and self.format != "mseed"
        if not (self.steps or self.sync or is_converted):
            return data
        done, logs = [], []
        for da in data:
            if not da.size:
                logs.append(da)
                continue
            for name in self.steps:
                with self._going_on(f"{name} was not applied to {da.attrs['id']}."):
                    da = getattr(da.seis, name)()
            done.append(da)
        result = SeisData._of(done)
        if self.sync and done:
            with self._going_on("The channels were not synchronised."):
                result = result.seis.sync()
        for da in result if self.save and is_converted else ():
            with self._going_on(f"{da.attrs['id']} was not saved."):
                folders.save_converted(str(self.save), da, self.format, self.overwrite)
        return SeisData._of([*result._channels, *logs])

    @contextlib.contextmanager
    def _going_on(self, consequence: str) -> Iterator[None]:
        try:
            yield
        except SeisError as error:
            if self.handling.strict:
                raise
            warn(f"{consequence} {error}")


def _by_station(specs: Sequence[ChannelSpec], meta: SeisData) -> list[ChannelSpec]:
    """Spell out the stations of each entry. Its channels stay a pattern: some lack metadata."""
    singles, found = parts.listed_specs(meta.ids), []
    for spec in specs:
        matches = (
            [codes for codes in singles if may_share(spec, codes)] if is_pattern(*spec[:2]) else []
        )
        found += [ChannelSpec(*codes[:2], *spec[2:]) for codes in matches] or [spec]
    return list(dict.fromkeys(found))


def _in_order(channels: Sequence[xr.DataArray], wanted: Wanted) -> list[xr.DataArray]:
    """Sort as the user listed them, and by id within a pattern."""
    places = {spec: number for number, (spec, _) in enumerate(wanted)}
    patterns = [spec for spec in places if is_pattern(*spec)]

    def place(da: xr.DataArray) -> tuple[int, str]:
        codes = spec_of(da.attrs["id"])
        first = next((places[spec] for spec in patterns if may_share(spec, codes)), len(wanted))
        return min(places.get(codes, first), first), da.attrs["id"]

    return sorted(channels, key=place)


def _without_data(
    ids: Sequence[str], missing: Sequence[str], meta: SeisData | None
) -> list[xr.DataArray]:
    """Give an empty channel for each that was listed or named, and has no samples."""
    named = {id: channel(id=id) for id in missing if not is_pattern(*spec_of(id))}
    epochs = {da.attrs["id"]: da for da in meta or ()}
    found = set(ids)
    return [da for id, da in (named | epochs).items() if id not in found]
