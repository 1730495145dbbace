"""``event.seis``: the accessor of an event's channels, giving events."""

from __future__ import annotations

import functools
from typing import Any

from seisxr.model.events import SeisEvent
from seisxr.model.seisdata import SeisData

# These join channels or leave out empty ones, which must not cost the event its picks.
_REGROUPING = ("merge", "sync")


class EventAccessor:
    """The methods of ``event.data.seis``. Where they give channels, these give an event."""

    def __init__(self, event: SeisEvent) -> None:
        self._event = event

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        event = self._event
        found = getattr(event.data.seis, name)
        if not callable(found):
            return found

        @functools.wraps(found)
        def method(*args: Any, **kwargs: Any) -> Any:
            result = found(*args, **kwargs)
            if not isinstance(result, SeisData):
                return result
            return event.with_data(result) if name in _REGROUPING else event.replace(data=result)

        return method

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._event.data.seis) if not name.startswith("_")]


SeisEvent.seis = property(EventAccessor)  # type: ignore[assignment, method-assign]
