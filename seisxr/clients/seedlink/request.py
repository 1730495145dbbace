"""What the user asked for."""

from __future__ import annotations

from dataclasses import dataclass

from seisxr.clients.seedlink.selection import Selection


@dataclass(frozen=True)
class Request:
    """Times are ns."""

    selection: Selection
    is_fetch: bool
    start: int | None
    end: int | None
    sequence: int | None  # for stations without a position of their own
    sequences: dict[str, int]  # by NET_STA
    stop_on_error: bool

    @property
    def is_finite(self) -> bool:
        return self.is_fetch or self.end is not None

    @property
    def starts_now(self) -> bool:
        """Whether a station without a position gets only new packets."""
        return not self.is_fetch and self.start is None
