"""Finding the end of a time window in the client.

Ringserver ends a window once the channels that it has met are past the end, which loses the slow
and the late ones. So it is given no end. It is asked for all that it holds from the start on, and
then, if more of the window may yet be recorded, for live data.
"""

from __future__ import annotations

import time
from collections import defaultdict

from seisxr.clients.seedlink.listing import Listing
from seisxr.clients.seedlink.packets import SeedLinkPacket
from seisxr.clients.seedlink.selection import Selection
from seisxr.clients.seedlink.spans import Spans, period_of
from seisxr.model.time.syntax import SECOND

_WITHOUT_SAMPLES = (".LOG", ".ACE", ".OCF")  # ringserver lists them as data


class WindowProgress:
    """How much of a window has come. Times are ns."""

    def __init__(self, start: int, end: int, selection: Selection, listing: Listing | None) -> None:
        self._start = start
        self._end = end
        self._spans: defaultdict[str, Spans] = defaultdict(Spans)
        self._reach: dict[str, int] = {}  # when each channel's next sample is due
        self._incomplete: set[str] = set()
        self.awaited: set[str] = set()  # channels that are online, and short of the end
        self.is_live = False
        for station in listing.stations.values() if listing else ():
            for stream in station.streams:
                if not selection.may_want(stream.id):
                    continue
                self._incomplete.add(stream.id)
                if stream.end is not None and not stream.id.endswith(_WITHOUT_SAMPLES):
                    self._reach[stream.id] = stream.end
        self.knows_all_channels = bool(self._incomplete)

    def note(self, packet: SeedLinkPacket) -> None:
        """Take account of a packet of a wanted stream, inside the window or not."""
        if packet.kind != "D" or packet.fs <= 0:
            return
        id = packet.id
        period = period_of(packet)
        self._reach[id] = max(self._reach.get(id, packet.end_ns), packet.end_ns + period)
        if self._reach[id] > self._end:
            self.awaited.discard(id)
        elif self.is_live:
            self.awaited.add(id)
        if packet.start_ns > self._end and id in self._spans and id not in self._incomplete:
            return
        self._spans[id].add(packet)
        if self._spans[id].covers(self._start, self._end, period):
            self._incomplete.discard(id)
        else:
            self._incomplete.add(id)

    @property
    def is_whole(self) -> bool:
        """Whether every channel that the server lists has come without a gap."""
        return self.knows_all_channels and not self._incomplete

    @property
    def is_passed(self) -> bool:
        """Whether the clock, and every channel that is online, is past the end."""
        return self.knows_all_channels and not self.awaited and time.time_ns() > self._end

    def may_grow(self, timeout: float, gap: float, lacks_entries: bool) -> bool:
        """Tell, once all that is held has come, whether to wait for more. Both take seconds."""
        now = time.time_ns()
        self.awaited = set()
        for id, reach in self._reach.items():
            if now - gap * SECOND < reach <= self._end:
                self.awaited.add(id)
        if self.awaited:
            return True
        if self.is_passed and not lacks_entries:
            return False
        return now < self._end + timeout * SECOND
