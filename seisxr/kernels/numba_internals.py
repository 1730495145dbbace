"""All use of numba's private API. Where numba has changed, kernels are slower, but still right."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import numba

CHECKED_VERSIONS = [(0, 68)]
_STORAGE_METHODS = {
    "__init__": ["self", "cache_path", "filename_base", "source_stamp"],
    "load": ["self", "key"],
    "save": ["self", "key", "data"],
    "flush": ["self"],
}


def lean_options(*, inner: bool) -> dict[str, bool]:
    """Give the options that leave out reference counts and unused wrappers."""
    if numba.version_info.short not in CHECKED_VERSIONS:
        return {}
    return {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": inner}


def on_compiling(package: str, action: Callable[[], None]) -> None:
    """Call `action` whenever numba starts to compile a function of `package`."""
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, started: Any) -> None:
                if str(getattr(started.data["dispatcher"], "__module__", "")).startswith(package):
                    action()

            def on_end(self, ended: object) -> None:
                pass

        event.register("numba:compile", Listener())


def check_bounds(context: Any, builder: Any, index: Any, size: Any) -> None:
    """Emit the test of an index that ``NUMBA_BOUNDSCHECK`` asks for."""
    from numba.core import cgutils

    cgutils.do_boundscheck(context, builder, index, size)


def separate_entries(dispatcher: Any, fingerprint: str) -> bool:
    """Give each entry of a dispatcher's cache its own files. If False, do not use that cache."""
    try:
        cache = dispatcher._cache
        storage = type(cache._cache_file)
        for method, parameters in _STORAGE_METHODS.items():
            if list(inspect.signature(getattr(storage, method)).parameters) != parameters:
                return False
        save = cache.save_overload
        cache._cache_file = _Entries(storage, cache.cache_path, dispatcher.__name__, fingerprint)
    except AttributeError:
        return False

    def save_if_possible(*arguments: Any) -> None:
        with contextlib.suppress(OSError):  # the disk is full, or the folder has gone
            save(*arguments)

    cache.save_overload = save_if_possible
    return True


class _Entries:
    """Names the files of an entry after all that its code depends on.

    numba numbers them, without a lock, so two processes can give one number to code for
    different types. Here, processes that write the same file write the same code.
    """

    def __init__(self, storage: type, folder: str, name: str, fingerprint: str) -> None:
        self._storage = storage
        self._folder = folder
        self._name = name
        self._fingerprint = fingerprint

    def load(self, key: object) -> object:
        try:
            return self._entry(key).load(key)
        except Exception:  # a damaged pickle can raise anything; it is compiled again
            return None

    def save(self, key: object, data: object) -> None:
        entry = self._entry(key)
        entry.flush()  # its index may be the damaged file
        entry.save(key, data)

    def flush(self) -> None:
        """Keep everything: no entry can go out of date."""

    def _entry(self, key: object) -> Any:
        # The key holds the types of the arguments, and the processor.
        digest = hashlib.sha256(f"{self._fingerprint} {key!r}".encode()).hexdigest()
        return self._storage(self._folder, f"{self._name}-{digest[:32]}", digest)
