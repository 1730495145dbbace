"""The SQLite file of an archive index; docs/archive.md specifies it.

Whatever a release wrote must open in every later one. Raise `VERSION` with any change, keep
reading the older versions, and add a sample of the new one to tests/stored.

It holds numbers, text and JSON, and nothing of a format's own: where the samples lie in a file
is found again when they are read. It uses a rollback journal, since a write-ahead log works
neither on network file systems nor for readers who may not write.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from seisxr.model.encoding import dumps, loads
from seisxr.model.errors import FormatError, SeisError, SeisFileNotFoundError, SeisOSError

VERSION = 2
NAME = ".seisxr-index.sqlite"  # hidden, so that reading the folder passes over it

_APPLICATION = int.from_bytes(b"sxAI")
_PATIENCE = 60.0  # seconds to wait for another process's transaction
_SCHEMA = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (
    file INTEGER PRIMARY KEY, path BLOB NOT NULL UNIQUE,
    bytes INTEGER NOT NULL, modified INTEGER NOT NULL, changed INTEGER NOT NULL, crc INTEGER,
    errors TEXT, warnings TEXT);
CREATE TABLE members (
    member INTEGER PRIMARY KEY, file INTEGER NOT NULL REFERENCES files ON DELETE CASCADE,
    format TEXT NOT NULL, source TEXT NOT NULL);
CREATE TABLE channels (
    channel INTEGER PRIMARY KEY, id TEXT NOT NULL, rate TEXT NOT NULL, slot TEXT NOT NULL,
    facts TEXT NOT NULL, width INTEGER NOT NULL, UNIQUE (id, rate, slot, facts, width));
CREATE TABLE segments (
    member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE, number INTEGER NOT NULL,
    channel INTEGER NOT NULL REFERENCES channels, start INTEGER NOT NULL, stop INTEGER NOT NULL,
    size INTEGER NOT NULL, early INTEGER NOT NULL, late INTEGER NOT NULL, dtype TEXT NOT NULL,
    times TEXT, attrs TEXT, PRIMARY KEY (member, number));
CREATE INDEX members_by_file ON members (file);
CREATE INDEX segments_by_time ON segments (channel, start, stop, size, early, late)
"""


def default_path(folder: str, *, writing: bool) -> str:
    """Place the index in the folder, or in the user's cache if it cannot be written there."""
    inside = os.path.join(folder, NAME)
    if all(os.access(path, os.W_OK) for path in (folder, inside) if os.path.exists(path)):
        return inside
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()[:16]
    cached = os.path.join(cache, "seisxr", f"{name}.sqlite")
    return cached if writing or os.path.exists(cached) or not os.path.exists(inside) else inside


@contextlib.contextmanager
def transaction(path: str, *, writing: bool = False) -> Iterator[sqlite3.Connection]:
    """Open the index for one transaction, which sees and leaves it in a whole state."""
    if not writing and not os.path.exists(path):
        raise _missing(path)
    with _explaining(path):
        if writing:
            os.makedirs(os.path.dirname(path), exist_ok=True)
        # A reader asks to write too, if it may: it then undoes what a killed writer left.
        address = f"{Path(path).as_uri()}?mode={'rwc' if writing else 'rw'}"
        connection = sqlite3.connect(address, _PATIENCE, isolation_level=None, uri=True)
        with contextlib.closing(connection):
            connection.execute("PRAGMA trusted_schema = OFF")
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            _check_or_create(connection, path, writing)
            yield connection
            connection.execute("COMMIT")


def settings(connection: sqlite3.Connection) -> dict[str, Any]:
    """Read all settings."""
    return {name: loads(value) for name, value in connection.execute("SELECT * FROM settings")}


def store_settings(connection: sqlite3.Connection, **values: object) -> None:
    """Write some settings."""
    rows = [(name, dumps(value, name)) for name, value in values.items()]
    connection.executemany("REPLACE INTO settings VALUES (?, ?)", rows)


def _check_or_create(connection: sqlite3.Connection, path: str, writing: bool) -> None:
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    kinds = {kind for (kind,) in connection.execute("SELECT type FROM sqlite_master")}
    if not (application or kinds):
        if not writing:
            raise _missing(path)
        for statement in _SCHEMA.split(";"):
            connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {_APPLICATION}")
        connection.execute(f"PRAGMA user_version = {VERSION}")
    elif application != _APPLICATION:
        raise FormatError(f"{path}: it is a database, but no seisxr index. Choose another path.")
    elif version > VERSION:
        raise FormatError(
            f"{path}: the index has version {version}, and this seisxr reads up to {VERSION}. "
            "Upgrade seisxr, or pass index= to keep another index."
        )
    elif kinds - {"table", "index"}:
        raise ValueError("it has views or triggers, which seisxr neither writes nor runs")
    elif writing and version < 2:
        # Version 1 has the same tables, but lacks the facts that hold for a span of time.
        connection.execute(
            "UPDATE files SET changed = 0 WHERE file IN "
            "(SELECT file FROM members WHERE format IN ('mseed', 'sac', 'segy'))"
        )
        connection.execute(f"PRAGMA user_version = {VERSION}")


def _missing(path: str) -> SeisError:
    return SeisFileNotFoundError(f"{path}: there is no index yet. Call update() to build it.")


@contextlib.contextmanager
def _explaining(path: str) -> Iterator[None]:
    try:
        yield
    except SeisError:
        raise
    except (sqlite3.Error, OSError, ValueError, TypeError, LookupError, ArithmeticError) as error:
        code = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
        if code.startswith("BUSY"):
            raise SeisOSError(f"{path}: another process has locked it. Try again.") from error
        if isinstance(error, OSError) or code.startswith(("CANTOPEN", "READONLY", "FULL", "IOERR")):
            raise SeisOSError(
                f"{path}: cannot use the index ({error}). To keep it elsewhere, pass index=PATH."
            ) from error
        raise FormatError(
            f"{path}: it is damaged, or no index ({error}). If it is one, delete it and index "
            "the folder again."
        ) from error
