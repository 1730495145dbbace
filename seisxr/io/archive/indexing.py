"""Bringing an index up to date with its folder."""

from __future__ import annotations

import contextlib
import glob
import os
import sqlite3
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from seisxr.formats import registry
from seisxr.formats.contract import Format, Header
from seisxr.io.archive import database, tree
from seisxr.io.coverage import describe
from seisxr.io.files.progress import track
from seisxr.io.files.scanning import recognise
from seisxr.io.files.sources import Source, explaining, is_url
from seisxr.model.encoding import dumps
from seisxr.model.errors import (
    OtherContents,
    SeisError,
    SeisOSError,
    collecting_warnings,
)
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline, check_range

FACTS = {"gain": 1.0, "units": "", "loc": None, "resp": None}
JITTER = "jitter"  # among the stored attrs of an array

_BATCH_SECONDS = 1.0  # the most work that a kill can lose
_CLOCK_TICK = 20_000_000  # ns; two writes within one tick leave the same file times
_SUMMED_BYTES = 1 << 20


@dataclass
class _Scanned:
    path: str
    state: tree.State
    crc: int | None = None
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    members: list[tuple[str, str, list[Any]]] = field(default_factory=list)  # format, source, rows


def update(
    folder: str, index: str, reader: Mapping[str, Any] | None, rebuild: bool
) -> dict[str, int]:
    """Scan what changed. `reader` has a format and options; None keeps those of the index."""
    reader, indexed = _begin(index, reader, rebuild)
    with explaining(folder):
        own = os.path.relpath(os.path.realpath(index), os.path.realpath(folder))
        own = own.replace(os.sep, "/")
        present = {p: s for p, s in tree.walk(folder) if p not in (own, f"{own}-journal")}
    stale = [path for path, state in present.items() if indexed.get(path) != state]
    gone = indexed.keys() - present.keys()
    named = reader["format"] and registry.by_name(reader["format"])
    batch = []
    due = time.monotonic() + _BATCH_SECONDS
    for path in track(stale, "Indexing", "file"):
        batch.append(_scan(folder, path, present[path], named, reader["options"]))
        if time.monotonic() >= due:
            with database.transaction(index, writing=True) as connection:
                _store(connection, index, reader, batch)
            batch = []
            due = time.monotonic() + _BATCH_SECONDS
    with database.transaction(index, writing=True) as connection:
        _store(connection, index, reader, batch)
        connection.executemany("DELETE FROM files WHERE path = ?", [[os.fsencode(p)] for p in gone])
        if stale or gone:
            connection.execute(
                "DELETE FROM channels WHERE NOT EXISTS "
                "(SELECT 1 FROM segments WHERE segments.channel = channels.channel)"
            )
        if not database.settings(connection)["complete"]:
            database.store_settings(connection, complete=True)
    return {"scanned": len(stale), "unchanged": len(present) - len(stale), "removed": len(gone)}


def storable(options: Mapping[str, object]) -> dict[str, Any]:
    """Give options that mean the same in another process, with another working folder."""

    def absolute(value: object) -> Any:
        if isinstance(value, list | tuple):
            return [absolute(item) for item in value]
        if isinstance(value, str | os.PathLike) and not is_url(path := os.fsdecode(value)):
            return os.path.abspath(os.path.expanduser(path))
        return value

    return {k: absolute(v) if k.endswith("_file") else v for k, v in sorted(options.items())}


def side_files(options: Mapping[str, object]) -> list[Any]:
    """Give the state of the files that options name, such as a Win32 channel table."""
    given = [value for key, value in options.items() if key.endswith("_file")]
    patterns = [item for v in given for item in (v if isinstance(v, list) else [v])]
    paths = [
        path
        for pattern in patterns
        if isinstance(pattern, str)
        for path in ([pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern)))
    ]
    return [[path, *tree.state_of(path)] for path in paths if os.path.exists(path)]


def _channel_row(header: Header) -> tuple[str, str, str, str, int]:
    """Give what the pieces of one channel have in common, as it is stored."""
    facts = {k: v for k, unset in FACTS.items() if (v := header.attrs.get(k, unset)) != unset}
    if "gain" in facts:
        facts["gain"] = float(facts["gain"])
    width = header.layout.count if header.layout else 0
    return header.id, str(header.rate), dumps(header.slot), dumps(facts), width


def _begin(
    index: str, reader: Mapping[str, Any] | None, rebuild: bool
) -> tuple[Mapping[str, Any], dict[str, tree.State]]:
    """Settle how files are read, and give the state of those whose entries still count."""
    release = import_module("seisxr").__version__
    with database.transaction(index, writing=True) as connection:
        old = database.settings(connection)
        reader = reader or old.get("reader") or {"format": None, "options": {}}
        new = {"reader": reader, "side_files": side_files(reader["options"])}
        if rebuild or any(dumps(old.get(name)) != dumps(value) for name, value in new.items()):
            for table in ("segments", "members", "files", "channels"):
                connection.execute(f"DELETE FROM {table}")
            database.store_settings(connection, **new, complete=False)
        if old.get("release") != release:  # it may read what an earlier one could not
            connection.execute("UPDATE files SET changed = 0 WHERE errors IS NOT NULL")
            database.store_settings(connection, release=release)
        rows = connection.execute("SELECT path, bytes, modified, changed FROM files")
        return reader, {os.fsdecode(path): tree.State(*state) for path, *state in rows}


def _scan(
    folder: str,
    path: str,
    state: tree.State | OSError,
    named: Format | None,
    options: Mapping[str, object],
) -> _Scanned:
    """Describe one file. Nothing in it can stop the update."""
    location = os.path.normpath(os.path.join(folder, path))
    if isinstance(state, OSError):
        return _Scanned(path, tree.UNKNOWN, errors=[f"{location}: {state.strerror or state}"])
    if 0 <= (age := time.time_ns() - state.changed) < _CLOCK_TICK:
        time.sleep((_CLOCK_TICK - age) / SECOND)
    scanned = _Scanned(path, state)
    size = state.bytes
    outer = Source(location, location, is_store=os.path.isdir(location))

    def fail(name: str, error: Exception) -> None:
        if isinstance(error, OSError | MemoryError | ImportError):  # it may work the next time
            scanned.state = state._replace(changed=0)
        scanned.errors.append(str(error) if isinstance(error, SeisError) else f"{name}: {error!r}")

    with collecting_warnings() as caught:
        try:
            for source, file in outer.walk():
                try:
                    known = named or recognise(file)
                    rows = []
                    with contextlib.suppress(OtherContents):  # metadata or events: no fault
                        rows = [_rows(header) for header in describe(known, file, options)]
                except Exception as error:
                    fail(source.name, error)
                    continue
                name = os.path.relpath(source.name, folder) if source.unpacking else path
                origin = [name, [list(step) for step in source.unpacking], list(source.stamp)]
                scanned.members.append((known.name, dumps(origin), rows))
                if not outer.is_store and source.stamp[0] > size:  # it grew since it was listed
                    size = source.stamp[0]
                    scanned.state = state._replace(bytes=size)
            # Scanning has just read all of a miniSEED file, and those are the ones that grow.
            is_cheap = size <= _SUMMED_BYTES or any(m[0] == "mseed" for m in scanned.members)
            if scanned.members and is_cheap and not outer.is_store:
                scanned.crc = tree.crc_of(location, size)
        except Exception as error:
            fail(location, error)
    scanned.warnings = caught
    return scanned


def _rows(header: Header) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Give a header as a row of the channels and a row of the segments."""
    header.id.encode()  # SQLite would refuse it later, and with it the whole batch
    times = header.times
    rate = header.rate
    start = int(header.start)
    size = int(header.size)
    check_range(rate or SECOND, start, size if rate and times is None else 0)  # type: ignore[arg-type]
    stored = None
    if isinstance(times, Timeline):
        stored = dumps([times.starts.tolist(), times.sizes.tolist(), times.phases.tolist()])
        stop = int(times.ends.max(initial=start))
    elif times is not None:
        stored = dumps(times.astype("<i8"))
        stop = int(times.max(initial=start))
    else:
        stop = start + (size * SECOND * rate.denominator // rate.numerator if rate else 0)
    others = {key: value for key, value in header.attrs.items() if key not in FACTS}
    if header.jitter:
        others[JITTER] = int(header.jitter)
    attrs = dumps(others, "the header") if others else None
    early, late = map(int, header.drift)
    return _channel_row(header), (start, stop, size, early, late, header.dtype.name, stored, attrs)


def _store(
    connection: sqlite3.Connection, index: str, reader: Mapping[str, object], batch: list[_Scanned]
) -> None:
    if dumps(database.settings(connection)["reader"]) != dumps(reader):
        raise SeisOSError(f"{index}: another process is indexing with other options. Try again.")
    numbers: dict[Any, int] = {}

    def insert(table: str, *values: object) -> Any:
        marks = ", ?" * len(values)
        return connection.execute(f"INSERT INTO {table} VALUES (NULL{marks})", values).lastrowid

    def number_of(channel: tuple[object, ...]) -> int:
        if channel not in numbers:
            query = "SELECT channel FROM channels WHERE (id, rate, slot, facts, width) = "
            found = connection.execute(query + "(?, ?, ?, ?, ?)", channel).fetchone()
            numbers[channel] = found[0] if found else insert("channels", *channel)
        return numbers[channel]

    for scanned in batch:
        path = os.fsencode(scanned.path)
        connection.execute("DELETE FROM files WHERE path = ?", [path])
        messages = (dumps(texts) if texts else None for texts in (scanned.errors, scanned.warnings))
        file = insert("files", path, *scanned.state, scanned.crc, *messages)
        for format, source, rows in scanned.members:
            member = insert("members", file, format, source)
            connection.executemany(
                f"INSERT INTO segments VALUES (?{', ?' * 10})",
                [(member, n, number_of(channel), *row) for n, (channel, row) in enumerate(rows)],
            )
