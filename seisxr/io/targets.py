"""Safe writes: output is staged, and takes the target's place only when it is complete."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

from seisxr.formats.contract import File
from seisxr.io import changing
from seisxr.io.sources import STORE_MARK, Source, explaining, filesystem, is_url, public_name
from seisxr.model.errors import SeisFileExistsError, SeisOSError, SeisValueError

UNFINISHED_MARK = ".seisxr-unfinished"
_COPY_BYTES = 1 << 20


class StagedTarget:
    """A local path. Staged names start with a dot, so that patterns and folders skip them."""

    written: list[str]

    def __init__(self, path: str, overwrite: bool) -> None:
        self.name, self._overwrite = public_name(path), overwrite
        self._path = path.rstrip("/" + os.sep) or path
        self._must_be_folder = path != self._path or self._is_dir(self._path)
        is_bare = not os.path.splitext(self._path)[1] and not self._exists(self._path)
        self.is_folder = self._must_be_folder or is_bare
        self._staged: dict[str, str] = {}  # final path: staged path
        self._version: object = None  # of the file that is being added to
        self._changed: list[str] = []  # in place

    @contextlib.contextmanager
    def existing(self) -> Iterator[File | None]:
        """Open what is at the target now, or give None. It may be replaced afterwards."""
        if self._must_be_folder or not self._exists(self._path):
            yield None
            return
        self._overwrite, self._version = True, self._current_version()
        with self._source().open() as file:
            changing.lock(file, alone=False)
            yield file

    @contextlib.contextmanager
    def edit(self, old: File | None, *, in_place: bool = False) -> Iterator[BinaryIO]:
        """Open the target for reading and writing, with the bytes that `existing` gave."""
        if old is not None and in_place:
            changing.lock(old, alone=True)
            self._require_unchanged()
            with changing.in_place(self._path) as stream:
                yield stream
            self._changed = [self._path]
            return
        with self.open() as stream:
            if old is not None:
                old.stream.seek(0)
                shutil.copyfileobj(old.stream, stream, _COPY_BYTES)
            yield stream

    @contextlib.contextmanager
    def open(self, name: str | None = None) -> Iterator[BinaryIO]:
        """Open the target itself for writing, or the file `name` inside it or beside it."""
        if name is None and self._must_be_folder:
            raise SeisValueError(f"{self.name} is a folder. Give the name of a file to write.")
        final = self._path
        if name is not None:
            final = self._child(self._path if self.is_folder else self._parent(), safe_name(name))
        if final in self._staged:
            raise SeisValueError(f"Two parts of the data would both be written to {final}.")
        self._claim(final, as_store=False)
        self._staged[final] = self._stage_file(final)
        with open(self._staged[final], "x+b") as stream:
            yield stream
            if self._overwrite:  # the old file must not give way to blocks that are not on disk
                stream.flush()
                os.fsync(stream.fileno())

    def store(self) -> tuple[str, dict[str, Any]]:
        """Give the URL and options of an empty folder that will become the target."""
        self._claim(self._path, as_store=True)
        self._staged[self._path] = staged = self._stage_file(self._path)
        os.mkdir(staged)
        return staged, {}

    def commit(self) -> list[str]:
        """Put everything in its place, and give the paths."""
        for final, staged in self._staged.items():
            real = os.path.realpath(final)
            if os.path.isdir(staged) and os.path.exists(real):
                os.rename(real, old := _hidden(real, "old"))
                try:
                    os.rename(staged, real)
                except BaseException:
                    os.rename(old, real)
                    raise
                shutil.rmtree(old)
            else:
                if os.path.exists(real):
                    shutil.copymode(real, staged)
                is_added_to = self._version is not None
                with changing.turn_in(real) if is_added_to else contextlib.nullcontext():
                    self._require_unchanged()
                    os.replace(staged, real)
        return [*self._changed, *self._staged]

    def discard(self) -> None:
        """Remove whatever is still staged."""
        for staged in self._staged.values():
            if os.path.isdir(staged):
                shutil.rmtree(staged, ignore_errors=True)
            elif os.path.exists(staged):
                os.remove(staged)

    def _require_unchanged(self) -> None:
        """Refuse to drop what another writer has added since `existing`."""
        if self._version is not None and self._version != self._current_version():
            raise SeisOSError(
                f"{self.name} was changed by another writer meanwhile, so nothing was added. "
                "Try again, with one writer at a time."
            )

    def _current_version(self) -> object:
        status = os.stat(self._path)
        return status.st_ino, status.st_size, status.st_mtime_ns

    def _claim(self, path: str, *, as_store: bool) -> None:
        if not self._exists(path):
            return
        is_dir = self._is_dir(path)
        names = self._names(path) if is_dir else []
        if as_store and is_dir and not names:
            return
        if not self._overwrite:
            raise SeisFileExistsError(
                f"{public_name(path)} exists. Pass overwrite=True to replace it."
            )
        if is_dir != as_store or (is_dir and not {STORE_MARK, UNFINISHED_MARK} & set(names)):
            kind = "a Zarr store" if as_store else "a file"
            raise SeisFileExistsError(
                f"{public_name(path)} exists and is not {kind}, so it is not replaced. "
                "Choose another name."
            )

    def _stage_file(self, final: str) -> str:
        real = os.path.realpath(final)
        os.makedirs(os.path.dirname(real), exist_ok=True)
        return _hidden(real, "part")

    def _source(self) -> Source:
        return Source(self.name, os.path.abspath(self._path))

    def _parent(self) -> str:
        return os.path.dirname(self._path)

    _child = staticmethod(os.path.join)
    _exists = staticmethod(os.path.exists)
    _is_dir = staticmethod(os.path.isdir)
    _names = staticmethod(os.listdir)


class RemoteTarget(StagedTarget):
    """A URL. Files are staged on local disk. Object stores cannot rename a folder, so a new
    store is written in place: it does not open until its root metadata, written last, is there.
    """

    def __init__(self, url: str, options: Mapping[str, Any], overwrite: bool) -> None:
        self._fs, self._options = filesystem(url, options)[0], dict(options)
        self._fs.invalidate_cache()
        self._store = ""
        super().__init__(url, overwrite)

    def edit(self, old: File | None, *, in_place: bool = False) -> Any:
        if in_place:
            raise SeisValueError(f"{self.name} is a URL, and cannot be changed in place.")
        return super().edit(old)

    def store(self) -> tuple[str, dict[str, Any]]:
        self._claim(self._path, as_store=True)
        self._store = self._path
        if self._exists(f"{self._path}/{STORE_MARK}"):
            self._store = _hidden(self._path, "part")
        elif self._exists(self._path):
            self._fs.rm(self._path, recursive=True)
        self._fs.makedirs(self._store, exist_ok=True)
        self._fs.pipe_file(f"{self._store}/{UNFINISHED_MARK}", b"")
        return self._store, self._options

    def commit(self) -> list[str]:
        fs, store, self._store = self._fs, self._store, ""
        for final, staged in self._staged.items():
            self._require_unchanged()
            fs.makedirs(final.rpartition("/")[0], exist_ok=True)
            fs.put_file(staged, final)
        if store:
            fs.invalidate_cache()
            if store != self._path:
                self._replace_store(store)
            fs.rm_file(f"{self._path}/{UNFINISHED_MARK}")
        return [public_name(path) for path in ([self._path] if store else self._staged)]

    def discard(self) -> None:
        super().discard()
        if self._store:
            with contextlib.suppress(OSError):
                self._fs.invalidate_cache()
                self._fs.rm(self._store, recursive=True)

    def _replace_store(self, staged: str) -> None:
        fs = self._fs
        old, new = fs._strip_protocol(self._path), fs._strip_protocol(staged)
        fs.pipe_file(f"{old}/{UNFINISHED_MARK}", b"")
        fs.rm_file(f"{old}/{STORE_MARK}")
        fs.rm(old, recursive=True)
        paths = [path for path in fs.find(new) if path != f"{new}/{STORE_MARK}"]
        for batch in (paths, [f"{new}/{STORE_MARK}"]):
            fs.copy(batch, [old + path.removeprefix(new) for path in batch])
        fs.rm(new, recursive=True)

    def _current_version(self) -> object:
        self._fs.invalidate_cache()
        return self._fs.ukey(self._path)

    def _stage_file(self, final: str) -> str:
        return os.path.join(tempfile.gettempdir(), f"seisxr-{uuid.uuid4().hex}")

    def _source(self) -> Source:
        return Source(self.name, self._path, self._options)

    def _parent(self) -> str:
        return self._path.rpartition("/")[0]

    def _child(self, folder: str, name: str) -> str:  # type: ignore[override]
        return f"{folder}/{name}"

    def _exists(self, path: str) -> bool:  # type: ignore[override]
        return self._fs.exists(path)

    def _is_dir(self, path: str) -> bool:  # type: ignore[override]
        return self._fs.isdir(path)

    def _names(self, path: str) -> list[str]:  # type: ignore[override]
        return [entry.rstrip("/").rpartition("/")[2] for entry in self._fs.ls(path, detail=False)]


class StreamTarget:
    """An open binary file. It gets its bytes only once the writer has finished."""

    name, is_folder = "<file object>", False
    written: list[str]

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._staged = stream, tempfile.TemporaryFile()  # noqa: SIM115

    @contextlib.contextmanager
    def open(self, name: str | None = None) -> Iterator[BinaryIO]:
        if name is not None:
            self.store()
        yield self._staged

    def edit(self, old: File | None, *, in_place: bool = False) -> Any:
        return self.open()

    def existing(self) -> contextlib.AbstractContextManager[File | None]:
        raise SeisValueError("Cannot add to what a file object holds. Give a path.")

    def store(self) -> tuple[str, dict[str, Any]]:
        raise SeisValueError("This data needs several files. Give a path, not a file object.")

    def commit(self) -> list[str]:
        self._staged.seek(0)
        shutil.copyfileobj(self._staged, self._stream)
        return []

    def discard(self) -> None:
        self._staged.close()


@contextlib.contextmanager
def staging(
    where: str | BinaryIO, options: Mapping[str, Any] | None, overwrite: bool
) -> Iterator[StagedTarget | StreamTarget]:
    """Give a target for a path, URL or file object. It is committed if the block succeeds."""
    with explaining(public_name(where) if isinstance(where, str) else StreamTarget.name):
        target: StagedTarget | StreamTarget
        if not isinstance(where, str):
            target = StreamTarget(where)
        elif is_url(path := where.removeprefix("file://").removeprefix("local://")):
            target = RemoteTarget(path, options or {}, overwrite)
        else:
            target = StagedTarget(os.path.expanduser(path), overwrite)
        try:
            yield target
            target.written = target.commit()
        finally:
            target.discard()


def safe_name(name: str) -> str:
    """Make a file name from text, such as an id, that cannot lead out of its folder."""
    cleaned = re.sub(r'[\x00-\x1f\x7f/\\:*?"<>|\[\]]', "_", name)
    return "_" + cleaned if cleaned.startswith(".") else cleaned


def _hidden(path: str, ending: str) -> str:
    cut = max(path.rfind("/"), path.rfind(os.sep)) + 1
    return f"{path[:cut]}.{path[cut:][:100]}.{uuid.uuid4().hex[:12]}.{ending}"
