"""Progress bars. They are off unless the command line or an option turns them on."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

from seisxr.model.options import get_options

Item = TypeVar("Item")

_DELAY = 1.0  # seconds of work before a bar appears
_shown = ContextVar("seisxr_progress", default=False)


@contextlib.contextmanager
def showing_scans() -> Iterator[None]:
    """Show bars on a terminal for long scans."""
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """Show bars for dask's local schedulers too. That imports dask, which takes a while."""
    from tqdm import tqdm
    from tqdm.dask import TqdmCallback

    style = {"delay": _DELAY, "disable": None, "leave": False}
    with showing_scans(), TqdmCallback(tqdm_class=tqdm, desc="Computing", unit="task", **style):
        yield


def track(items: Sequence[Item], description: str, unit: str) -> Iterable[Item]:
    """Iterate, with a bar if they are on."""
    if not (_shown.get() or get_options().progress):
        return items
    from tqdm import tqdm

    hidden = False if get_options().progress else None  # None: unless there is a terminal
    return tqdm(items, description, unit=unit, delay=_DELAY, disable=hidden, leave=False)
