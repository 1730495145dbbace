"""The decorator of all kernels, and what their compiled code depends on."""

from __future__ import annotations

import ast
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from seisxr.kernels import notice, numba_internals

_PACKAGE = __name__.rpartition(".")[0]
_SOURCES: dict[str, bytes] = {}  # as they were imported: an upgrade may since have changed them

numba_internals.on_compiling(_PACKAGE, notice.compiling_starts)


def kernel(
    function: Callable[..., Any] | None = None, *, inner: bool = False, **options: Any
) -> Any:
    """Compile on first use, without the GIL, and keep the result on disk where that is possible.

    A kernel makes no arrays: its caller passes them in. An `inner` one is called only by other
    kernels, and compiles sooner. `options` go to ``numba.njit``.
    """
    if function is None:
        return functools.partial(kernel, inner=inner, **options)
    options |= numba_internals.lean_options(inner=inner)
    compiler = functools.partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        fingerprint = _fingerprint(function.__module__)
        if not inner:
            cached = compiler(cache=True)(function)
            if numba_internals.separate_entries(cached, fingerprint):
                return cached
    except (OSError, RuntimeError):  # the source is not a file, or no folder is writable
        pass
    return compiler()(function)


def _fingerprint(module: str) -> str:
    """Sum up a module, the kernel modules that it imports, and the compiler.

    numba looks at a function's own file only, but builds in the code and constants of others.
    """
    compiler = (sys.implementation.cache_tag, numba.__version__, np.__version__)
    digest = hashlib.sha256(f"{compiler} {numba.config.BOUNDSCHECK}".encode())
    _SOURCES.pop(module, None)  # it is being imported now, perhaps for the second time
    needed = [module]
    for name in needed:
        if name not in _SOURCES:
            _SOURCES[name] = Path(sys.modules[name].__file__ or "").read_bytes()
        digest.update(_SOURCES[name])
        for imported in _imports(_SOURCES[name]):
            if imported in sys.modules and imported not in needed:
                needed.append(imported)
    return digest.hexdigest()


@functools.cache
def _imports(source: bytes) -> list[str]:
    """Name what a source imports from this package: modules, and things in them."""
    names = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append(node.module or "")
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [name for name in names if name.startswith(f"{_PACKAGE}.")]
