"""What happens before a process compiles its first kernel."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator


def _say() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        text = "seisxr is compiling kernels on first use. `seisxr compile` builds them all ahead."
        print(text, file=sys.stderr, flush=True)


_waiting: list[Callable[[], None]] = [_say]


def compiling_starts() -> None:
    """Run, once each, the actions that wait for it."""
    with contextlib.suppress(IndexError):
        while True:
            _waiting.pop(0)()


@contextlib.contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Run `action` once if a kernel is compiled within the block."""
    _waiting.append(action)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            _waiting.remove(action)


def silence() -> None:
    """Say nothing in this process."""
    _waiting.clear()
