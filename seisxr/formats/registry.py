"""The known formats. A format's module is imported when it is first needed."""

from __future__ import annotations

import functools
import importlib
import os
import pkgutil
from collections.abc import Iterator

from seisxr.formats.contract import File, Format
from seisxr.model.errors import SeisValueError, warn

ENTRY_POINTS = "seisxr.formats"

_COMMON = ("mseed", "sac")  # tried first, so that reading them imports no other format


def all_formats() -> Iterator[Format]:
    """Yield the `FORMATS` of each module in this package, then those that other packages add."""
    for module in _COMMON:
        yield from _built_in(module)
    for module in _other_modules():
        yield from _built_in(module)
    yield from _plugins()


def every_format() -> Iterator[Format]:
    """Yield `all_formats`, then those that ObsPy or DASCore reads for us."""
    yield from all_formats()
    yield from _bridged()


def by_name(name: str) -> Format:
    """Find a format by its name or an alias."""
    wanted = str(name).lower()
    for known in every_format():
        if wanted == known.name or wanted in known.aliases:
            return known
    names = ", ".join(sorted(known.name for known in every_format()))
    raise SeisValueError(f"Unknown format {name!r}. The formats are: {names}.")


def by_content(file: File) -> Format | None:
    """Recognise a file."""
    for test in ("detect", "detect_weakly"):
        for known in all_formats():
            detect = getattr(known, test)
            if detect and detect(file):
                return known
    return bridged_by_content(file)


def bridged_by_content(file: File) -> Format | None:
    """Recognise a file that ObsPy or DASCore reads for us."""
    for known in _bridged():
        if known.detect and known.detect(file):
            return known
    return None


def _bridged() -> list[Format]:
    return importlib.import_module("seisxr.formats.bridges").BRIDGED


@functools.cache
def _built_in(module: str) -> list[Format]:
    return getattr(importlib.import_module(f"seisxr.formats.{module}"), "FORMATS", [])


@functools.cache
def _other_modules() -> list[str]:
    found = pkgutil.iter_modules([os.path.dirname(__file__)])
    return sorted(module.name for module in found if module.name not in _COMMON)


@functools.cache
def _plugins() -> list[Format]:
    from importlib.metadata import entry_points

    found = []
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            found.append(entry.load())
        except Exception as error:  # another package's fault must not stop our own formats
            warn(f"The format plug-in {entry.name!r} could not be loaded: {error}")
    return found
