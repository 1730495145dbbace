"""Spread work that releases the GIL over the cores, unless a scheduler already does."""

from __future__ import annotations

import contextlib
import functools
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")

SMALL = 1 << 17  # samples below which waking a thread costs more than it saves

_state = threading.local()
_tasks: list[None] = []  # an entry for each dask task that is running


@functools.cache
def core_count() -> int:
    """Count the cores that this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(min(usable or 1, int(limit) if limit.isdigit() else 64), 1)


@contextlib.contextmanager
def as_task() -> Iterator[None]:
    """Mark a dask task. It may use the cores that other tasks leave idle, unless on a cluster."""
    thread = threading.current_thread().name
    is_worker = multiprocessing.parent_process() is not None or thread.startswith("Dask-")
    _tasks.append(None)  # atomic
    try:
        with serial() if is_worker else contextlib.nullcontext():
            yield
    finally:
        _tasks.pop()


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Keep `run_all` on this thread, as in a dask task, whose neighbours use the other cores."""
    previous, _state.serial = getattr(_state, "serial", False), True
    try:
        yield
    finally:
        _state.serial = previous


def run_all(function: Callable[[Item], Any], items: Sequence[Item], samples: int) -> None:
    """Call `function` on every item; `samples` is the size of the whole job."""
    helpers = min(core_count() - max(len(_tasks), 1), len(items) - 1)
    queue = iter(list(items))  # taking from a list iterator is atomic

    def drain() -> None:
        with serial():
            try:
                for item in queue:
                    function(item)
            finally:
                list(queue)  # after a failure, the other threads have nothing left to do

    if helpers < 1 or samples < SMALL or getattr(_state, "serial", False):
        for item in items:
            function(item)
        return
    futures = [_pool().submit(drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count() - 1, thread_name_prefix="seisxr")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork
