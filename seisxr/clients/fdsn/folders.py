"""Replies on disk: the cache, and the files that a user asks to keep."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import os
import re
import time
from urllib.parse import urlsplit

import xarray as xr

from seisxr.clients.fdsn.client import Server
from seisxr.clients.fdsn.parts import Line, Part, is_pattern
from seisxr.clients.fdsn.queries import Query, post_body
from seisxr.io.files.sources import explaining, is_url
from seisxr.io.files.targets import safe_name, staging
from seisxr.io.write import write
from seisxr.model.errors import SeisFileExistsError, SeisTypeError, SeisValueError
from seisxr.model.time.syntax import SECOND, parse_time, to_datetime

Path = str | os.PathLike[str]

_CACHE_LAYOUT = "fdsn-1"
_SETTLED = 3600 * SECOND  # younger data may still be on its way to the centre


def local_path(given: Path, keyword: str) -> str:
    """Give an absolute path: a lazy chunk may be computed from another folder."""
    if not isinstance(given, str | os.PathLike):
        raise SeisTypeError(f"{keyword} is a path, such as 'downloads', not {given!r}.")
    path = os.fspath(given)
    if is_url(path):
        raise SeisValueError(f"{keyword} must be a local path, not a URL.")
    return os.path.abspath(os.path.expanduser(path))


def make_folder(given: Path | None, keyword: str) -> str | None:
    """Make a folder now, so that a slip does not show only after the download."""
    if given is None:
        return None
    with explaining(path := local_path(given, keyword)):
        os.makedirs(path, exist_ok=True)
    return path


def new_file(given: Path | None, keyword: str, overwrite: bool) -> str | None:
    """Check the name of a file that will be written after the download."""
    path = None if given is None else local_path(given, keyword)
    if path and os.path.exists(path) and not overwrite:
        raise SeisFileExistsError(f"{given} exists. Pass overwrite=True to replace it.")
    return path


def cache_path(folder: str, server: Server, body: bytes) -> str:
    """Name a request's reply. One made without a login may lack restricted channels."""
    key = hashlib.sha256(f"{server.url} {server.login is not None}\n".encode() + body)
    return os.path.join(folder, _CACHE_LAYOUT, f"{key.hexdigest()[:32]}.mseed")


def cache_paths(folder: str, server: Server, part: Part, query: Query) -> list[str]:
    """Name the replies that would answer a request: its own, then those of slightly wider ones.

    Caches hold replies that run a second into the next piece, or a sample past a lazy chunk.
    """
    longer = [(spec, a, min(b + SECOND, window[1])) for spec, a, b, window in part.lines]
    bodies = [part.body(query), post_body(query, longer)]
    spec, first, last, window = part.lines[0]
    if len(part.lines) == 1 and window[1] - window[0] < 2 * (last - first):
        bodies.append(post_body(query, [(spec, *window)]))
    return [cache_path(folder, server, body) for body in dict.fromkeys(bodies)]


def note_line(folder: str, server: Server, line: Line, query: Query, reply: str) -> None:
    """Record which cached reply answers a line, so that it is found among other lines too."""
    own = cache_path(folder, server, Part((line,)).body(query))
    if own != reply:
        store(own.removesuffix("mseed") + "line", os.path.basename(reply).encode())


def reply_of_line(folder: str, server: Server, line: Line, query: Query) -> str | None:
    """Give the cached reply that answers a line."""
    own = cache_path(folder, server, Part((line,)).body(query))
    if os.path.isfile(own):
        return own
    name = load(own.removesuffix("mseed") + "line") or b""
    if re.fullmatch(rb"[0-9a-f]{32}\.mseed", name):
        return os.path.join(os.path.dirname(own), name.decode())
    return None


def is_settled(part: Part) -> bool:
    """Tell whether the same request is likely to get the same reply later."""
    return part.span[1] < time.time_ns() - _SETTLED


def load(path: str) -> bytes | None:
    """Read a file, if it is there."""
    if not os.path.isfile(path):
        return None
    with explaining(path), open(path, "rb") as file:
        return file.read()


def store(path: str, content: bytes, overwrite: bool = True) -> None:
    """Write a file, which appears only once it is whole."""
    with staging(path, None, overwrite) as target, target.open() as file:
        file.write(content)


def reply_name(part: Part, server: Server, body: bytes, autoname: bool) -> str:
    """Name a saved reply, without its ending, after its channel or else its request."""
    spec = part.lines[0].spec
    if autoname and len(part.lines) == 1 and not is_pattern(*spec):
        return f"{_stamp(part.span[0])}.{spec.id}.R"
    digest = hashlib.sha256(body).hexdigest()[:8]
    return f"{_stamp(part.span[0])}.FDSNWS.{urlsplit(server.url).hostname}.{digest}"


def save_reply(folder: str, name: str, ending: str, content: bytes) -> None:
    """Keep a reply. A file of that name with other bytes stays, and this one is numbered."""
    for number in itertools.count(1):
        path = os.path.join(folder, safe_name(f"{name}{f'.{number}' * (number > 1)}.{ending}"))
        if not os.path.lexists(path):
            with contextlib.suppress(SeisFileExistsError):  # another writer was quicker
                return store(path, content, overwrite=False)
        if load(path) == content:
            return None


def save_converted(folder: str, da: xr.DataArray, format: str, overwrite: bool) -> None:
    """Write a channel as GeoCSV, or as SAC with a file for each segment."""
    if format == "sac":
        write(da, folder, format, overwrite=overwrite)
        return
    name = f"{_stamp(parse_time(da[0].time))}.{da.attrs['id']}.R.csv"
    write(da, os.path.join(folder, safe_name(name)), format, overwrite=overwrite)


def _stamp(nanoseconds: int) -> str:
    return to_datetime(nanoseconds).strftime("%Y.%j.%H.%M.%S.%f")[:-3]
