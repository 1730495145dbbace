"""Running the requests of a download, so that one that fails does not lose the others."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from seisxr.clients.fdsn import folders, replies
from seisxr.clients.fdsn.client import Client
from seisxr.clients.fdsn.parts import Part
from seisxr.clients.fdsn.queries import Query
from seisxr.clients.fdsn.replies import Reply
from seisxr.clients.fdsn.servers import ServerError
from seisxr.clients.fdsn.transport import TooLarge
from seisxr.formats.contract import UndecodableSamples
from seisxr.io import stored
from seisxr.io.reading import as_seisdata
from seisxr.io.sources import Source
from seisxr.model.channel import channel
from seisxr.model.errors import FormatError, SeisError, warn
from seisxr.model.notes import make_note
from seisxr.model.times import to_datetime64

_BAR_DELAY = 2.0  # seconds
_FAILURES_SHOWN = 5


@dataclass(frozen=True)
class Handling:
    """What to add to each request, and what to do with its reply."""

    query: Query = field(default_factory=dict, repr=False)
    cache: str | None = None
    save: str | None = None
    autoname: bool = False
    strict: bool = False  # raise at the first failure
    on_disk: bool = False  # leave the samples in the cache


@dataclass
class Failure:
    """A request that failed, or with `raw`, whose reply could not all be read."""

    part: Part
    error: SeisError
    raw: bytes | None = None

    def as_channel(self, number: int, src: str) -> xr.DataArray:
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
        self.client, self.handling = client, handling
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

    def channels(self) -> list[xr.DataArray]:
        """Decode the replies."""
        found = replies.recordings(self.replies)
        if self.handling.on_disk:
            return list(as_seisdata(found, [stored.lazy(r.samples, ["auto"]) for r in found]))
        try:
            arrays = stored.load([recording.samples for recording in found])
        except UndecodableSamples:
            for reply in self.replies:
                self._leave_out_damage(reply)
            found = replies.recordings(self.replies)
            arrays = stored.load([recording.samples for recording in found])
        return list(as_seisdata(found, arrays)._channels)

    def report(self, remedy: str) -> None:
        """Warn of the failures."""
        for failure in self.failures[:_FAILURES_SHOWN]:
            what = "failed" if failure.raw is None else "got a reply that could not all be read"
            warn(f"The request for {failure.part} {what}. {failure.error} {remedy}")
        if len(self.failures) > _FAILURES_SHOWN:
            warn(f"{len(self.failures) - _FAILURES_SHOWN} more requests failed. {remedy}")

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
        handling, body = self.handling, part.body(self.handling.query)
        path = handling.cache and folders.cache_path(handling.cache, self.client.server, body)
        if path and (content := folders.load(path)):
            headers, faults = replies.scan(self.name, content, verify=True)
            if not faults:
                self._save(part, body, content, "mseed")
                return [Reply(part, self._source(content, path), headers)]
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
        failures = [self._failure(part, FormatError(" ".join(faults)), raw)] if faults else []
        return [Reply(part, self._source(content, path), headers), *failures]

    def _after_refusal(self, part: Part, error: ServerError) -> list[Reply | Failure]:
        if error.status == 500 and len(part.lines) > 1:  # one bad channel may be the cause
            return [each for half in part.halves() for each in self._fetch(half, retry=False)]
        if not isinstance(error, TooLarge) or not (halves := part.halves()):
            return [self._failure(part, error)]
        outcomes = self._fetch(halves[0])
        match outcomes:
            case [Failure(error=TooLarge() as last)] if len(part.lines) == 1:
                return [Failure(part, last)]  # even seconds are too much: do not try them all
        return outcomes + self._fetch(halves[1])

    def _failure(self, part: Part, error: SeisError, raw: bytes | None = None) -> Failure:
        if not self.handling.strict:
            return Failure(part, error, raw)
        message = f"The request for {part} failed. {error}"
        if isinstance(error, ServerError):
            raise ServerError(message, error.status) from None
        raise FormatError(message) from None

    def _leave_out_damage(self, reply: Reply) -> None:
        content = reply.source.content or b""
        reply.headers, faults = replies.scan(self.name, content, verify=True)
        if faults and all(failure.part != reply.part for failure in self.failures):
            error = FormatError(" ".join(faults))
            self.failures.append(self._failure(reply.part, error, self.client.hide(content)))

    def _source(self, content: bytes, path: str | None) -> Source:
        if not (path and self.handling.on_disk and folders.load(path) == content):
            return Source(self.name, content=content)
        ((source, _),) = Source(self.name, path).walk()  # stamped, so that a change is noticed
        return source

    def _save(self, part: Part, body: bytes, content: bytes, ending: str) -> None:
        if folder := self.handling.save:
            name = folders.reply_name(part, self.client.server, body, self.handling.autoname)
            self._write(folders.save_reply, folder, name, ending, content)

    def _write(self, writer: Callable[..., None], *arguments: Any) -> None:
        """A full disk must not cost the samples that are already here."""
        try:
            writer(*arguments)
        except SeisError as error:
            if self.handling.strict:
                raise
            warn(f"A reply could not be written. {error}")
