"""``event.seis``: the accessor of an event's channels, giving events."""

from __future__ import annotations

import functools
from typing import Any

from seisxr.model.events import SeisEvent
from seisxr.model.seisdata import SeisData

# These join channels or leave out empty ones, which must not cost the event its picks.
_REGROUPING = ("merge", "sync", "drop_duplicates")
_WITH_PICKS = ("plot", "plot_waveforms", "plot_waterfall", "plot_section")


class EventAccessor:
    """The methods of ``event.data.seis``. Where they give channels, these give an event."""

    def __init__(self, event: SeisEvent, methods: Any = None) -> None:
        self._event = event
        self._methods = event.data.seis if methods is None else methods

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self._methods, name)
        if not callable(found):
            return found

        @functools.wraps(found)
        def method(*args: Any, **kwargs: Any) -> Any:
            if name in _WITH_PICKS:
                kwargs.setdefault("event", self._event)
            return self._as_event(name, found(*args, **kwargs))

        return method

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._methods) if not name.startswith("_")]

    def _as_event(self, name: str, result: Any) -> Any:
        event = self._event
        if isinstance(result, SeisData):
            return event.with_data(result) if name in _REGROUPING else event.replace(data=result)
        if name == "only":
            return EventAccessor(event, result)
        if name == "pull":
            return result[0], event.replace(data=result[1])
        if name == "windows":
            return (event.replace(data=window) for window in result)
        return result


SeisEvent.seis = property(EventAccessor)  # type: ignore[assignment, method-assign]
