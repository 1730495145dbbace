"""Running the requests of a download, so that one that fails does not lose the others."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field

import xarray as xr

from seisxr.clients.fdsn import folders, replies
from seisxr.clients.fdsn.client import Client
from seisxr.clients.fdsn.parts import Line, Part, Window, may_share, spec_of
from seisxr.clients.fdsn.queries import Query
from seisxr.clients.fdsn.replies import Reply
from seisxr.clients.fdsn.servers import ServerError
from seisxr.clients.fdsn.transport import TooLarge
from seisxr.formats.contract import UndecodableSamples
from seisxr.io.assemble import stored
from seisxr.io.files.sources import Source
from seisxr.model.channel import channel
from seisxr.model.errors import FormatError, SeisError, warn
from seisxr.model.ids import ChannelSpec
from seisxr.model.notes import make_note
from seisxr.model.time.syntax import DAY, to_datetime64
from seisxr.model.wording import listed, plural

_BAR_DELAY = 2.0  # seconds


@dataclass(frozen=True)
class Handling:
    """What to add to each request, and what to do with its reply."""

    query: Query = field(default_factory=dict, repr=False)
    cache: str | None = None
    save: str | None = None
    autoname: bool = False
    strict: bool = False  # raise at the first failure
    on_disk: bool = False  # leave the samples in the cache
    step: int = DAY  # ns that one request may span


@dataclass
class Failure:
    """A request that failed, or with `raw`, whose reply could not all be read."""

    src: str
    part: Part
    error: SeisError
    raw: bytes | None = None

    def as_channel(self, number: int) -> xr.DataArray:
        src = self.src
        start, end = map(to_datetime64, self.part.span)
        misc = {"msg": str(self.error), "status": getattr(self.error, "status", 200)}
        misc |= {"channels": [line.spec.id for line in self.part.lines], "start": start, "end": end}
        if self.raw is not None:
            misc["raw"] = self.raw
        id = f"XX.{'FAIL' if self.raw is None else 'FMT'}..{number:03d}"
        return channel(id=id, src=src, misc=misc, notes=[make_note("+source", f"failed: {src}")])


class Download:
    """The replies and the failures of some requests."""

    def __init__(self, client: Client, handling: Handling) -> None:
        self.client = client
        self.handling = handling
        self.name = client.server.address("dataselect")
        self.replies: list[Reply] = []
        self.failures: list[Failure] = []

    def run(self, parts: Sequence[Part], progress: bool | None = False) -> None:
        """Make the requests, several at a time."""
        if len(parts) == 1 and progress is False:  # a dask task stays on its worker's thread
            outcomes = [self._fetch(parts[0])]
        else:
            outcomes = self._in_parallel(parts, progress)
        for outcome in (outcome for group in outcomes for outcome in group):
            if isinstance(outcome, Reply):
                self.replies.append(outcome)
            else:
                self.failures.append(outcome)

    def answered(self) -> list[Line]:
        """Give the lines that brought records."""
        return [line for reply in self.replies for line in _answered(reply)]

    def has_all_of(self, line: Line) -> bool:
        """Tell whether records came for the time of a line, and no request for it failed."""
        outcomes = []
        for other, is_answered in self._outcomes.get((line.spec, line.window), ()):
            if other.first < line.last and line.first < other.last:
                outcomes.append(is_answered)
        return bool(outcomes) and all(outcomes)

    @functools.cached_property
    def _outcomes(self) -> dict[tuple[ChannelSpec, Window], list[tuple[Line, bool]]]:
        outcomes: dict[tuple[ChannelSpec, Window], list[tuple[Line, bool]]] = {}
        for line in self.answered():
            outcomes.setdefault((line.spec, line.window), []).append((line, True))
        for failure in self.failures:
            for line in failure.part.lines:
                outcomes.setdefault((line.spec, line.window), []).append((line, False))
        return outcomes

    def _in_parallel(
        self, parts: Sequence[Part], progress: bool | None
    ) -> list[list[Reply | Failure]]:
        from tqdm import tqdm

        if progress is None:
            is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
            style = {"disable": not is_watched, "delay": _BAR_DELAY, "leave": False}
        else:
            style = {"disable": not progress}
        pool = ThreadPoolExecutor(self.client.server.connections, "seisxr-fdsn")
        try:
            futures = [pool.submit(self._fetch, part) for part in parts]
            with tqdm(desc="Downloading", total=len(parts), unit="request", **style) as bar:
                for future in as_completed(futures):
                    future.result()
                    bar.update()
        except BaseException:
            self.client.stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()
        return [future.result() for future in futures]

    def _fetch(self, part: Part, retry: bool = True) -> list[Reply | Failure]:
        handling = self.handling
        server = self.client.server
        cached = self._from_cache(part)
        if cached:
            known = {line for reply in cached for line in reply.part.lines}
            rest = tuple(line for line in part.lines if line not in known)
            return [*cached, *(self._fetch(Part(rest), retry) if rest else ())]
        if part.longest > server.longest(handling.step) and (halves := part.halves()):
            return [each for half in halves for each in self._fetch(half, retry)]
        body = part.body(handling.query)
        path = handling.cache and folders.cache_path(handling.cache, server, body)
        try:
            content = self.client.ask("dataselect", body, retry=retry)
        except ServerError as error:
            return self._after_refusal(part, error)
        if not content:
            return []
        headers, faults = replies.scan(self.name, content, verify=bool(path))
        raw = self.client.hide(content) if faults else content
        self._save(part, body, raw, "mseed" if headers else "bin")
        if path and not faults and folders.is_settled(part):
            self._write(folders.store, path, content)
        else:
            path = None
        reply = Reply(part, self._source(content, path), headers)
        if path and os.path.isfile(path):
            for line in _answered(reply):
                self._write(folders.note_line, handling.cache, server, line, handling.query, path)
        failures = [self._failure(part, FormatError(" ".join(faults)), raw)] if faults else []
        return [reply, *failures]

    def _from_cache(self, part: Part) -> list[Reply]:
        """Give the cached replies for some or all lines of a request."""
        folder = self.handling.cache
        query = self.handling.query
        server = self.client.server
        if not folder:
            return []
        lines_in: dict[str, list[Line]] = {}
        for line in part.lines:
            path = folders.reply_of_line(folder, server, line, query)
            if path:
                lines_in.setdefault(path, []).append(line)
        found = []
        for path, lines in lines_in.items():
            reply = self._load(part, lines, path)
            if reply:
                found.append(reply)
        if sum(len(reply.part.lines) for reply in found) == len(part.lines):
            return found
        for path in folders.cache_paths(folder, server, part, query):
            if path not in lines_in and (reply := self._load(part, part.lines, path)):
                return [reply]
        return found

    def _load(self, part: Part, lines: Sequence[Line], path: str) -> Reply | None:
        """Read what a cached reply has for some lines of a request, if it is sound."""
        content = folders.load(path)
        if not content:
            return None
        headers, faults = replies.scan(self.name, content, verify=True)
        if faults:
            return None
        self._save(part, part.body(self.handling.query), content, "mseed")
        ids = set()
        for id in {header.id for header in headers}:
            if any(may_share(line.spec, spec_of(id)) for line in lines):
                ids.add(id)
        headers = [header for header in headers if header.id in ids]
        return Reply(Part(tuple(lines)), self._source(content, path), headers)

    def _after_refusal(self, part: Part, error: ServerError) -> list[Reply | Failure]:
        if error.status == 500 and len(part.lines) > 1:  # one bad channel may be the cause
            return [each for half in part.halves() for each in self._fetch(half, retry=False)]
        if not isinstance(error, TooLarge) or not (halves := part.halves()):
            return [self._failure(part, error)]
        outcomes = self._fetch(halves[0])
        match outcomes:
            case [Failure(error=TooLarge() as last)] if len(part.lines) == 1:
                # Even seconds are too much: do not try them all.
                return [Failure(self.name, part, last)]
        return outcomes + self._fetch(halves[1])

    def _failure(self, part: Part, error: SeisError, raw: bytes | None = None) -> Failure:
        if not self.handling.strict:
            return Failure(self.name, part, error, raw)
        message = f"The request for {part} failed. {error}"
        if isinstance(error, ServerError):
            raise ServerError(message, error.status) from None
        raise FormatError(message) from None

    def leave_out_damage(self, reply: Reply) -> None:
        """Look closely at a reply, and keep only the records that can be decoded."""
        content = reply.source.content or b""
        ids = {header.id for header in reply.headers}
        headers, faults = replies.scan(self.name, content, verify=True)
        reply.headers = [header for header in headers if header.id in ids]
        if faults and all(failure.part != reply.part for failure in self.failures):
            error = FormatError(" ".join(faults))
            self.failures.append(self._failure(reply.part, error, self.client.hide(content)))

    def _source(self, content: bytes, path: str | None) -> Source:
        if not (path and self.handling.on_disk and folders.load(path) == content):
            return Source(self.name, content=content)
        ((source, _),) = Source(self.name, path).walk()  # stamped, so that a change is noticed
        return source

    def _save(self, part: Part, body: bytes, content: bytes, ending: str) -> None:
        folder = self.handling.save
        if folder:
            name = folders.reply_name(part, self.client.server, body, self.handling.autoname)
            self._write(folders.save_reply, folder, name, ending, content)

    def _write(self, writer: Callable[..., None], *arguments: object) -> None:
        """A full disk must not cost the samples that are already here."""
        try:
            writer(*arguments)
        except SeisError as error:
            if self.handling.strict:
                raise
            warn(f"A reply could not be written. {error}")


def decode(downloads: Sequence[Download]) -> list[tuple[Window, xr.DataArray]]:
    """Give a channel for each id and window. Of two answers to a line, the first counts."""
    every = [reply for download in downloads for reply in download.replies]
    found = replies.recordings(every)
    if not found:
        return []
    records = [record for _, record in found]
    if not downloads[0].handling.on_disk:
        try:
            records = stored.loaded(records)
        except UndecodableSamples:
            for download in downloads:
                for reply in download.replies:
                    download.leave_out_damage(reply)
            found = replies.recordings(every)
            records = stored.loaded([record for _, record in found])
    channels = [record.array() for record in records]
    return list(zip((window for window, _ in found), channels, strict=True))


def describe(failures: Sequence[Failure]) -> str:
    """Say what failed, with one cause for each service."""
    by_service: dict[str, list[Failure]] = {}
    for failure in failures:
        by_service.setdefault(failure.src, []).append(failure)
    sentences = []
    for first, *others in by_service.values():
        what = "failed" if first.raw is None else "got a reply that could not all be read"
        sentences.append(f"The request for {first.part} {what}. {first.error}")
        if others:
            ids = listed(line.spec.id for other in others for line in other.part.lines)
            sentences.append(f"{plural(len(others), 'more request')} failed there, for {ids}.")
    return " ".join(sentences)


def _answered(reply: Reply) -> set[Line]:
    return {reply.part.line_of(id) for id in {header.id for header in reply.headers}}
