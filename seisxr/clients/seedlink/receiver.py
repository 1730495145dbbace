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
from seisxr.clients.seedlink.connection import Connection
from seisxr.clients.seedlink.packets import Parser, SeedLinkPacket, is_within
from seisxr.clients.seedlink.positions import Positions
from seisxr.clients.seedlink.request import Request
from seisxr.clients.seedlink.saving import DayFiles
from seisxr.clients.seedlink.selection import label
from seisxr.clients.seedlink.server import Dropped, Refused, Server
from seisxr.clients.seedlink.subscription import Subscription
from seisxr.clients.seedlink.windows import WindowProgress
from seisxr.clients.seedlink.wire import END, INFO, MORE_INFO, Frame
from seisxr.io.files.layouts import Layout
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
    layout: Layout
    state: str | None


@dataclass(slots=True)
class Tally:
    """What has come of one stream."""

    start: int  # ns
    end: int
    packets: int = 0
    heard: float = 0.0  # on the monotonic clock
    is_online: bool = True


class _CaughtUp(Dropped):
    """All that the server held of a window has come. The rest needs a live connection."""


class Receiver:
    """Connects when it is made, so that a wrong address or request fails in the user's call."""

    def __init__(
        self, server: Server, request: Request, settings: Settings, buffer: Buffer
    ) -> None:
        self.server = server
        self.request = request
        self.buffer = buffer
        self._settings = settings
        self.tallies: dict[tuple[str, str], Tally] = {}
        self.reconnections = self._failures = 0
        self.positions = Positions(buffer.report, starts_now=request.starts_now)
        if settings.state and os.path.exists(settings.state):
            self.positions.load(settings.state, server.url)
        for station, number in request.sequences.items():
            self.positions.place(station, number)
        self._is_continued = bool(self.positions.by_station()) or request.sequence is not None
        self._files = DayFiles(settings.folder, settings.layout) if settings.folder else None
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
        self._window: WindowProgress | None = None
        if (
            self._subscription.ends_in_client
            and request.start is not None
            and request.end is not None
        ):
            listing = self._subscription.listing
            self._window = WindowProgress(request.start, request.end, request.selection, listing)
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
        if self._window:
            self._window.is_live = isinstance(fault, _CaughtUp)
        if self._window and self._window.is_live and not self._stopping.is_set():
            try:
                self._subscription.start(self.connection, is_caught_up=True)
            except (Dropped, Refused) as error:
                self.connection.close()
                return self._reconnect(error)
            return True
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
        settings = self._settings
        timeout = self.server.timeout
        url = self.server.url
        window = self._window
        now = last_frame = last_packet = time.monotonic()
        refresh_at = now + settings.refresh
        asked_at = math.inf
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
                return self._end_of_held_data()
            if frame.format in (INFO, MORE_INFO):
                if complete_at <= asked_at < math.inf:
                    return self._give_up_waiting()
                if not self.request.is_finite:
                    self._failures = 0
            else:
                is_inside = self._take(frame, now)
                now = time.monotonic()  # a slow loop may have held it up
                if is_inside or not (window and window.is_live):
                    last_packet = now
                elif now >= complete_at:  # other channels flow on, so the line is sound
                    return self._give_up_waiting()
                if window and not window.is_live and window.is_whole:
                    return self._end_of_held_data()
                if window and window.is_live and window.is_passed and not self._unheard:
                    return None
            last_frame = now
            asked_at = math.inf

    def _end_of_held_data(self) -> None:
        window = self._window
        if window and not window.is_live and not self.request.is_fetch:
            timeout = self.server.timeout
            if window.may_grow(timeout, self._settings.gap, lacks_entries=bool(self._unheard)):
                raise _CaughtUp("The window is not over.")
        self._warn_of_no_data()

    def _give_up_waiting(self) -> None:
        url = self.server.url
        timeout = self.server.timeout
        if not (self._window and self._window.is_live):
            self.buffer.report(
                f"{url}: it sent nothing for {timeout:g} s but did not end the request, "
                "so that was taken as the end. Late data needs a longer timeout."
            )
        elif self._window.awaited:
            self.buffer.report(
                f"{url}: {listed(sorted(self._window.awaited))} did not reach the end of the "
                f"window within {timeout:g} s. Late data needs a longer timeout."
            )
        self._warn_of_no_data()

    def _end_of_request(self, now: float) -> float:
        """Give the time, on the monotonic clock, after which no more data should be recorded."""
        if self.request.is_fetch:
            return -math.inf
        return math.inf if self.request.end is None else now + self.request.end / 1e9 - time.time()

    def _take(self, frame: Frame, now: float) -> bool:
        """Keep a packet if it is wanted and new. Tell whether it is a part of the request."""
        packet = self._parsed(frame)
        if packet is None:
            self.positions.advance(frame.station, frame.sequence, None)
            return False
        station = frame.station or "_".join(packet.id.split(".")[:2])
        self.positions.advance(station, frame.sequence, packet.start_ns)
        key = (packet.id, frame.format[0] + packet.kind)
        if key not in self._matches:
            self._matches[key] = self.request.selection.matching(*key)
        specs = self._matches[key]
        if not specs or self._subscription.resumption.is_unasked(station, frame.sequence):
            return False
        if self._window:
            self._window.note(packet)
        if not is_within(packet, (self.request.start, self.request.end)):
            return False
        if self._unheard:
            for spec in specs:
                self._unheard.pop(spec, None)
        if self.positions.is_new(packet):
            self._keep(packet, now)
        return True

    def _keep(self, packet: SeedLinkPacket, now: float) -> None:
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
        tally = self.tallies.get(key := (packet.id, packet.kind))
        if tally is None:
            tally = self.tallies[key] = Tally(packet.start_ns, packet.end_ns)
        tally.start = min(tally.start, packet.start_ns)
        tally.end = max(tally.end, packet.end_ns)
        tally.packets = tally.packets + 1
        tally.heard = now
        tally.is_online = True

    def _save(self) -> None:
        """Write the records before the state, so that a crash may repeat some but loses none."""
        state = self._settings.state
        if self._files:
            self._files.flush(durably=state is not None)
        if state:
            self.positions.save(state, self.server.url)

    def _warn_of_silence(self, now: float) -> None:
        gap = self._settings.gap
        names = []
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
