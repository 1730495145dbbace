"""Channel ids, ``NET.STA.LOC.CHA``, and patterns that select them."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Callable, Iterable


def split_id(id: str) -> tuple[str, str, str, str] | None:
    """Give the four codes of an id, or None if it has another form."""
    codes = id.split(".")
    return (codes[0], codes[1], codes[2], codes[3]) if len(codes) == 4 else None


def band_code(fs: float, corner: float = 1.0) -> str:
    """Give SEED's band letter for a rate and a sensor's corner frequency, both in Hz."""
    for least, letter in zip((1000, 250, 80, 10), "GDES" if corner >= 0.1 else "FCHB", strict=True):
        if fs >= least:
            return letter
    slower = zip((1, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6), "MLVURPT", strict=True)
    return next((letter for above, letter in slower if fs > above), "Q")


def id_matcher(patterns: str | Iterable[str] | None) -> Callable[[str], bool]:
    """Make a test for ids from a list of patterns, or one comma-separated string.

    ``?``, ``*`` and ``[ZNE]`` work as in file names. ``--`` is the blank location, and codes
    left out at the end match anything. None matches every id.
    """
    if patterns is None:
        return lambda id: True
    spellings = []
    for given in patterns.split(",") if isinstance(patterns, str) else patterns:
        pattern = given.strip()
        spellings += [pattern, pattern.replace(".--.", "..")]
        if pattern.count(".") < 3:
            spellings.append(pattern + ".*")
    expression = re.compile("|".join(map(fnmatch.translate, spellings)) or "(?!)")
    return lambda id: expression.match(id) is not None
