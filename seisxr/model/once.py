"""One warning for a call, however many channels or dask tasks find a reason for it."""

from __future__ import annotations

from seisxr.model.errors import warn


class Once:
    """Gives the first warning on each topic. A copy in another process counts by itself."""

    def __init__(self) -> None:
        self._first: dict[str, object] = {}

    def warn(self, topic: str, message: str) -> None:
        mark = object()
        if self._first.setdefault(topic, mark) is mark:  # atomic, and needs no lock to pickle
            warn(message)

    def __dask_tokenize__(self) -> str:
        return "once"  # no result depends on it
