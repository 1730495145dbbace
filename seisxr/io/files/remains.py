"""The hidden files and folders that killed writers leave."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Iterable
from typing import NamedTuple

from seisxr.io.files import owners

_HIDDEN = re.compile(rf"\.(?P<target>.*)\.(?P<tag>{owners.TAG})\.(?P<ending>part|old)", re.DOTALL)
_CROWDED_BYTES = 1 << 15  # of a folder's own entry: about a thousand names
_PAUSE = 60.0  # seconds

_crowded: dict[str, float] = {}  # when each such folder was last listed


class Remains(NamedTuple):
    """The names of what dead writers left in a folder."""

    useless: list[str]  # halves of files and stores
    superseded: list[str]  # whole, maybe: they go only once their target has been written again


def among(names: Iterable[str], target: str, *, may_be_whole: bool = False) -> Remains:
    """Find remains. With `may_be_whole`, any staged name may be the only copy of its target."""
    matches = (_HIDDEN.fullmatch(name) for name in names if name.startswith("."))
    dead = [match for match in matches if match and owners.is_dead(match["tag"])]
    # A writer that had set an old file aside had finished the new ones.
    placing = {match["pid"] for match in dead if match["ending"] == "old"}
    found = Remains([], [])
    for match in dead:
        if not may_be_whole and match["pid"] not in placing:
            found.useless.append(match.string)
        elif match["target"] == target[:100]:
            found.superseded.append(match.string)
    return found


def local_names(folder: str, *, always: bool) -> list[str]:
    """List a folder. One with many files is listed once a minute, not for each of them."""
    try:
        if not always and os.stat(folder).st_size > _CROWDED_BYTES:
            if time.monotonic() < _crowded.get(folder, -_PAUSE) + _PAUSE:
                return []
            _crowded[folder] = time.monotonic()
        return os.listdir(folder)
    except OSError:
        return []
