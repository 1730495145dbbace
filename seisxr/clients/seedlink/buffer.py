"""What the receiving thread hands to the user's: the newest packets, warnings, and the end."""

from __future__ import annotations

import math
import threading
import time
from collections import deque

from seisxr.clients.seedlink.packets import SeedLinkPacket
from seisxr.model.errors import warn

_MOST_WARNINGS = 50  # waiting at one time
_GLANCE = 0.5  # seconds; on Windows, a longer wait would hold up Ctrl-C


class Buffer:
    """Keeps records up to a number of bytes. The oldest make room for the newest."""

    def __init__(self, capacity: int, patience: float) -> None:
        self.capacity = capacity
        self._patience = patience
        self.discarded = 0
        self.is_finished = False
        self._read: deque[SeedLinkPacket] = deque()
        self._unread: deque[SeedLinkPacket] = deque()
        self._bytes = self._missed = self._unshown = 0
        self._last_taken = -math.inf
        self._warnings: dict[str, None] = {}
        self._error: BaseException | None = None
        self._changed = threading.Condition()

    def put(self, packet: SeedLinkPacket) -> None:
        """Add a packet. While a loop is taking them, wait for it rather than pass it by."""
        with self._changed:
            while self._bytes + len(packet.record) > self.capacity and self._bytes:
                if not self._read and not self.is_finished:
                    left = self._last_taken + self._patience - time.monotonic()
                    if left > 0:
                        self._changed.wait(left)
                        continue
                self._missed += not self._read
                self._bytes -= len((self._read or self._unread).popleft().record)
                self.discarded += 1
            self._unread.append(packet)
            self._bytes += len(packet.record)
            if len(self._unread) == 1 and self._last_taken > -math.inf:
                self._changed.notify_all()

    def take(self, timeout: float) -> SeedLinkPacket | None:
        """Give the next packet, or None at the end or after `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while True:
            with self._changed:
                self._last_taken = now = time.monotonic()
                missed = self._missed
                self._missed = 0
                if missed:
                    self.report(
                        f"{missed} packet(s) left the buffer before the loop reached them. "
                        "Raise buffer_bytes."
                    )
                if not self._warnings:
                    if self._unread:
                        self._read.append(packet := self._unread.popleft())
                        self._changed.notify_all()
                        return packet
                    if self.is_finished or now >= deadline:
                        break
                    self._changed.wait(min(deadline - now, _GLANCE))
            self.give_warnings()
        self.raise_error()
        return None

    def stop_taking(self) -> None:
        """Say that no loop is running."""
        with self._changed:
            self._last_taken = -math.inf
            self._changed.notify_all()

    def wait(self, timeout: float) -> bool:
        """Wait for the end, and tell whether it came."""
        deadline = time.monotonic() + timeout
        while True:
            with self._changed:
                left = deadline - time.monotonic()
                is_over = self.is_finished or left <= 0
                if not is_over and not self._warnings:
                    self._changed.wait(min(left, _GLANCE))
                is_finished = self.is_finished
            self.give_warnings()
            if is_over:
                self.raise_error()
                return is_finished

    def packets(self) -> list[SeedLinkPacket]:
        """Give all that is held, oldest first."""
        with self._changed:
            return [*self._read, *self._unread]

    def report(self, message: str) -> None:
        """Keep a warning for the user's thread, where filters and handlers can catch it."""
        with self._changed:
            if len(self._warnings) < _MOST_WARNINGS:
                self._warnings[message] = None
            else:
                self._unshown += 1
            self._changed.notify_all()

    def finish(self, error: BaseException | None = None) -> None:
        """End every wait."""
        with self._changed:
            self.is_finished = True
            self._error = self._error or error
            self._changed.notify_all()

    def give_warnings(self) -> None:
        """Warn of what has been reported."""
        with self._changed:
            messages = list(self._warnings)
            self._warnings = {}
            unshown = self._unshown
            self._unshown = 0
        for message in messages:
            warn(message)
        if unshown:
            warn(f"{unshown} more warnings of the SeedLink session were left out.")

    def raise_error(self) -> None:
        """Raise what ended the session, once: the data can still be had afterwards."""
        with self._changed:
            error = self._error
            self._error = None
        if error is not None:
            raise error
