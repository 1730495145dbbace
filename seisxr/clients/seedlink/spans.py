"""The stretches of time that the records of a stream cover."""

from __future__ import annotations

from collections.abc import Iterable

from seisxr.clients.seedlink.packets import SeedLinkPacket
from seisxr.model.time.syntax import EARLIEST, SECOND

_MOST_SPANS = 50  # the oldest are forgotten


class Spans:
    """Unbroken runs in order of time, each as the ns of its first and last sample."""

    def __init__(self, runs: Iterable[tuple[int, int]] = ()) -> None:
        self.runs = sorted(runs)

    def add(self, packet: SeedLinkPacket) -> None:
        start = packet.start_ns
        end = packet.end_ns
        slack = 1.5 * period_of(packet)
        if self.runs and abs(start - self.runs[-1][1]) <= slack:  # the usual case
            first, last = self.runs[-1]
            self.runs[-1] = (min(first, start), max(last, end))
            return
        apart = []
        for first, last in self.runs:
            if first - end > slack or start - last > slack:
                apart.append((first, last))
            else:
                start = min(start, first)
                end = max(end, last)
        self.runs = sorted([*apart, (start, end)])[-_MOST_SPANS:]

    @property
    def is_full(self) -> bool:
        """Whether older runs may have been forgotten."""
        return len(self.runs) >= _MOST_SPANS

    def cover_the_past(self) -> None:
        """Count all time before the first run as covered."""
        self.runs[0] = (EARLIEST, self.runs[0][1])

    def covers(self, start: int, end: int, slack: int) -> bool:
        """Tell whether one run falls short of both times by less than `slack`."""
        return any(first - start < slack and end - last < slack for first, last in self.runs)


def period_of(packet: SeedLinkPacket) -> int:
    """Give the ns between two samples, or 0 for a record without a rate."""
    return round(SECOND / packet.fs) if packet.fs > 1e-9 else 0
