"""The thread that receives packets, keeps the line alive, reconnects and saves."""

from __future__ import annotations

import atexit
import logging
import math
import os
import threading
import time
from dataclasses import dataclass

from seisxr.clients.seedlink.buffer import Buffer
from seisxr.clients.seedlink.connection import END, INFO, MORE_INFO, Connection, Frame
from seisxr.clients.seedlink.packets import Parser, SeedLinkPacket, is_within
from seisxr.clients.seedlink.positions import Positions
from seisxr.clients.seedlink.saving import DayFiles
from seisxr.clients.seedlink.selection import label
from seisxr.clients.seedlink.server import Dropped, Refused, Server
from seisxr.clients.seedlink.subscription import Request, Subscription
from seisxr.model.errors import FormatError
from seisxr.model.ids import ChannelSpec
from seisxr.model.wording import listed

_log = logging.getLogger("seisxr.seedlink")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0  # seconds before a reconnection
_OUTAGE = 4  # failures in a row that earn a warning
_MOST_UNSAVED = 1 << 23  # bytes


@dataclass(frozen=True)
class Settings:
    """How a session runs. Times are seconds."""

    keepalive: float
    refresh: float
    gap: float
    retries: float
    folder: str | None
    state: str | None


@dataclass(slots=True)
class Tally:
    """What has come of one stream."""

    start: int  # ns
    end: int
    packets: int = 0
    heard: float = 0.0  # on the monotonic clock
    is_online: bool = True


class Receiver:
    """Connects when it is made, so that a wrong address or request fails in the user's call."""

    def __init__(
        self,
        server: Server,
        request: Request,
        settings: Settings,
        buffer: Buffer,
        numbers: dict[str, int],
    ) -> None:
        self.server, self.request, self.buffer, self._settings = server, request, buffer, settings
        self.tallies: dict[tuple[str, str], Tally] = {}
        self.reconnections = self._failures = 0
        self.positions = Positions(buffer.report)
        if settings.state and os.path.exists(settings.state):
            self.positions.load(settings.state, server.url)
        self.positions.next |= numbers
        self._is_continued = bool(self.positions.next) or request.sequence is not None
        self._files = DayFiles(settings.folder) if settings.folder else None
        self._parser = Parser(server.url)
        self._matches: dict[tuple[str, str], list[ChannelSpec]] = {}
        self._unheard = dict.fromkeys(request.selection.specs)
        self._unread_formats: set[str] = set()
        self._began = time.monotonic()
        self._stopping = threading.Event()
        self._unsaved = threading.Lock()  # held while there may be something to save
        self._subscription = Subscription(request, self.positions, buffer.report)
        self.connection = Connection(server)
        try:
            self._subscription.start(self.connection)
            self._save()
            buffer.give_warnings()
        except BaseException:
            self.connection.close()
            raise
        self.is_connected = True
        self._thread = threading.Thread(target=self._run, name="seisxr-seedlink", daemon=True)
        atexit.register(self.stop)  # what is not yet on disk would be lost
        self._thread.start()

    def stop(self) -> None:
        """Return as soon as everything is saved."""
        self._stopping.set()
        self.connection.interrupt()
        self.buffer.finish()
        with self._unsaved:
            self.is_connected = False
        self._thread.join(0.2)  # a name lookup or a connect cannot be interrupted; it ends alone

    def _run(self) -> None:
        try:
            fault = self._receive_and_save()
            while fault and self._reconnect(fault):
                fault = self._receive_and_save()
        except Exception as error:
            self.buffer.finish(error)
        finally:
            self.connection.close()
            atexit.unregister(self.stop)
            self.buffer.finish()

    def _receive_and_save(self) -> Exception | None:
        """Use a connection for as long as it lasts. Give the fault, if another is worth trying."""
        with self._unsaved:
            try:
                if self._stopping.is_set():
                    return None
                self.is_connected = True
                try:
                    self._receive()
                except (Dropped, Refused) as fault:
                    self._save()
                    return fault
                self._save()
            except Exception as error:  # told under the lock, so that `stop` cannot miss it
                self.buffer.finish(error)
            finally:
                self.is_connected = False
                self.connection.close()
        return None

    def _reconnect(self, fault: Exception) -> bool:
        """Try until there is a connection. Give False if the session was closed first."""
        while not self._stopping.is_set():
            if isinstance(fault, Refused):
                if self.request.stop_on_error:
                    raise fault
                self.buffer.report(f"{fault} Reconnecting.")
            if self._failures >= self._settings.retries:
                raise Dropped(f"{fault} Gave up after {self._failures} retries; data is missing.")
            pause = min(_FIRST_PAUSE * 2 ** min(self._failures, 20), _LONGEST_PAUSE)
            self._failures += 1
            _log.info("%s Reconnecting in %g s.", fault, pause)
            if self._failures == _OUTAGE:
                self.buffer.report(f"{fault} Still trying to reconnect.")
            if self._stopping.wait(pause):
                break
            try:
                self._subscription.start(self.connection)
            except (Dropped, Refused) as error:
                self.connection.close()
                fault = error
            else:
                self.reconnections += 1
                return True
        return False

    def _receive(self) -> None:
        """Take packets until the request is complete or the session is closed."""
        settings, timeout, url = self._settings, self.server.timeout, self.server.url
        now = last_frame = last_packet = time.monotonic()
        refresh_at, asked_at = now + settings.refresh, math.inf
        while not self._stopping.is_set():
            if now >= refresh_at:
                self._save()
                self._warn_of_silence(now)
                refresh_at = time.monotonic() + settings.refresh
            # A window on a silent station may never end. A keepalive that is answered with no
            # data before it tells that from a dead line.
            complete_at = max(last_packet, self._end_of_request(now)) + timeout
            ask_at = min(last_frame + settings.keepalive, complete_at)
            if asked_at == math.inf and now >= ask_at:
                self.connection.send("INFO ID")
                asked_at = now
            due = ask_at if asked_at == math.inf else asked_at + timeout
            frame = self.connection.receive(min(due - now, refresh_at - now, timeout))
            now = time.monotonic()
            if frame is None:
                if now >= asked_at + timeout:
                    raise Dropped(f"{url}: no answer to a keepalive within {timeout:g} s.")
                continue
            if frame.format == END:
                if not self.request.is_finite:
                    raise Dropped(f"{url}: it ended a live stream.")
                return self._warn_of_no_data()
            if frame.format in (INFO, MORE_INFO):
                if complete_at <= asked_at < math.inf:
                    self.buffer.report(
                        f"{url}: it sent nothing for {timeout:g} s but did not end the request, "
                        "so that was taken as the end. Late data needs a longer timeout."
                    )
                    return self._warn_of_no_data()
                if not self.request.is_finite:
                    self._failures = 0
            else:
                self._take(frame, now)
                now = last_packet = time.monotonic()  # a slow loop may have held it up
            last_frame, asked_at = now, math.inf

    def _end_of_request(self, now: float) -> float:
        """Give the time, on the monotonic clock, after which no more data should be recorded."""
        if self.request.is_fetch:
            return -math.inf
        return math.inf if self.request.end is None else now + self.request.end / 1e9 - time.time()

    def _take(self, frame: Frame, now: float) -> None:
        packet = self._parsed(frame)
        station = frame.station or (packet and "_".join(packet.id.split(".")[:2]))
        if station:
            self.positions.advance(station, frame.sequence)
        if packet is None or not is_within(packet, (self.request.start, self.request.end)):
            return
        key = (packet.id, frame.format[0] + packet.kind)
        if key not in self._matches:
            self._matches[key] = self.request.selection.matching(*key)
            for spec in self._matches[key]:
                self._unheard.pop(spec, None)
        if not self._matches[key] or not self.positions.is_new(packet):
            return
        self._failures = 0
        self._count(packet, now)
        if self._files:
            self._files.add(packet)
            if self._files.waiting_bytes > _MOST_UNSAVED:
                self._save()
        self.buffer.put(packet)

    def _parsed(self, frame: Frame) -> SeedLinkPacket | None:
        url = self.server.url
        if frame.format[0] in "23":
            try:
                return self._parser.parse(frame.payload, frame.sequence, frame.format[1])
            except FormatError as error:
                self.buffer.report(f"{url}: left out packet {frame.sequence}: {error}.")
        elif frame.format not in self._unread_formats:
            self._unread_formats.add(frame.format)
            self.buffer.report(f"{url}: packets of format {frame.format!r} are left out.")
        return None

    def _count(self, packet: SeedLinkPacket, now: float) -> None:
        if (tally := self.tallies.get(key := (packet.id, packet.kind))) is None:
            tally = self.tallies[key] = Tally(packet.start_ns, packet.end_ns)
        tally.start, tally.end = min(tally.start, packet.start_ns), max(tally.end, packet.end_ns)
        tally.packets, tally.heard, tally.is_online = tally.packets + 1, now, True

    def _save(self) -> None:
        """Write the records before the state, so that a crash may repeat some but loses none."""
        state = self._settings.state
        if self._files:
            self._files.flush(durably=state is not None)
        if state:
            self.positions.save(state, self.server.url)

    def _warn_of_silence(self, now: float) -> None:
        gap, names = self._settings.gap, []
        for (id, kind), tally in self.tallies.items():
            if tally.is_online and now - tally.heard > gap:
                tally.is_online = False
                names += [id] * (kind == "D")  # logs and detections are rare by nature
        if now - self._began > gap:
            names += map(label, self._unheard)
            self._unheard.clear()
        if names:
            self.buffer.report(f"{self.server.url}: no data for {gap:g} s from {listed(names)}.")

    def _warn_of_no_data(self) -> None:
        if self._unheard and not self._is_continued:  # for a later fetch, nothing new is normal
            names = listed(map(label, self._unheard))
            self.buffer.report(f"{self.server.url}: it sent no data for {names}.")
