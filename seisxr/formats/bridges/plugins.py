"""Running one of ObsPy's readers, found by its entry points.

``obspy.read`` is not used: it takes a name for a pattern or a URL, and old versions unpickle.
"""

from __future__ import annotations

import functools
import re
from importlib import metadata
from typing import Any

from seisxr.formats.bridges.calling import as_path, explaining, library
from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File
from seisxr.model.errors import OtherContents, SeisImportError

_PREFIX = "obspy.plugin."
_FORMER_NAMES = {"SCML": "SC3ML"}
_CONTENTS = {"waveform": "waveforms", "inventory": "station metadata", "event": "events"}
_NOT_TEXT = ("SCML", "SC3ML", "QUAKEML", "CSZ")  # of the formats of events
_GSE_WIDTH = 80
_TEXT_WAVEFORMS = ("GSE1", "GSE2", "SH_ASC", "KNET")


def choose(file: File, kind: str, plugin: str | None) -> str:
    """Name the plug-in for a file. Without one given, each is asked whether it knows the file."""
    library(file, "ObsPy")
    known = _plugins(kind)
    if plugin is not None:
        for name in (plugin, _FORMER_NAMES.get(plugin)):
            if name in known:
                return str(name)
        raise SeisImportError(f"{file.name}: this ObsPy cannot read {plugin}. Upgrade it.")
    from obspy.core.util.base import ENTRY_POINTS

    for name in dict.fromkeys([*ENTRY_POINTS[kind], *known]):  # in ObsPy's order
        if name in known and _is_format(file, known[name]):
            return name
    cause = f"none of its readers finds {_CONTENTS[kind]} in this file."
    raise OtherContents(*file.error("ObsPy", cause).args)


def run(file: File, kind: str, plugin: str, *, quiet: bool = False) -> Any:
    """Give the Stream, Inventory or Catalog in a file."""
    library(file, "ObsPy")
    path = as_path(file, _tidied(file, kind, plugin))
    with explaining(file, f"ObsPy's {plugin} reader", quiet=quiet):
        return _plugins(kind)[plugin]["readFormat"].load()(path)


@functools.cache
def _plugins(kind: str) -> dict[str, dict[str, metadata.EntryPoint]]:
    """Give the functions of each plug-in that reads. Unpickling runs code, so that is left out."""
    found: dict[str, dict[str, metadata.EntryPoint]] = {}
    entries = metadata.entry_points()
    for group in sorted(entries.groups):
        name = group.removeprefix(f"{_PREFIX}{kind}.")
        if name != group and "PICKLE" not in name.upper():
            functions = {entry.name: entry for entry in entries.select(group=group)}
            if "readFormat" in functions:
                found[name] = functions
    return found


def _is_format(file: File, functions: dict[str, metadata.EntryPoint]) -> bool:
    with explaining(file, "ObsPy", quiet=True):
        try:
            return bool(functions["isFormat"].load()(as_path(file)))
        except Exception:  # some tests fail on the files of others
            return False


def _tidied(file: File, kind: str, plugin: str) -> bytes | None:
    """Give text as its reader expects it, however it was saved. Give None for other files."""
    is_text = plugin not in _NOT_TEXT if kind == "event" else plugin in _TEXT_WAVEFORMS
    if not is_text:
        return None
    text = re.sub(r"\A\s*\n", "", decode_text(file.read_all())).rstrip("\x1a")
    if (kind, plugin) == ("waveform", "GSE2"):  # the lines of a message may come first
        first = re.search("^WID2 ", text, re.M)
        text = text[first.start() :] if first else text
    if kind == "waveform" and plugin in ("GSE1", "GSE2"):
        text = _with_short_lines(file, text)
    if plugin == "NORDIC":  # its columns count bytes, and trimmed lines would lose their type
        lines = text.rstrip().split("\n")
        text = "".join(f"{line:80}\n" for line in lines)
        return text.encode("latin-1", "replace")
    return text.encode()


def _with_short_lines(file: File, text: str) -> str:
    """Fold the compressed samples of GSE. ObsPy's decoder crashes on a line over 80 bytes."""
    lines: list[str] = []
    is_packed = False
    has_data = False
    for number, line in enumerate(text.encode("ascii", "replace").decode().split("\n"), 1):
        if line.startswith(("WID1 ", "WID2 ")):
            if is_packed:
                raise file.error(f"line {number}", "the trace above has no end. Get a sound copy.")
            is_packed = "CM6" in line or "CMP6" in line
            has_data = False
        elif is_packed:
            has_data |= line.startswith(("DAT1", "DAT2"))
            is_packed = not (has_data and line.startswith(("CHK1 ", "CHK2 ")))
            line = line.rstrip()
            if len(line) > _GSE_WIDTH and has_data:
                line = "\n".join(re.findall(f".{{1,{_GSE_WIDTH}}}", line))
            elif not has_data:
                line = line[:_GSE_WIDTH]
        lines.append(line)
    return "\n".join(lines)
