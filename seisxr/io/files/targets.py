"""Safe writes: output is staged, and takes the target's place only when it is complete."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import itertools
import os
import re
import shutil
import stat
import tempfile
import time
import unicodedata
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, BinaryIO

from seisxr.formats.contract import File, Target
from seisxr.io.files import changing, owners, remains, renaming
from seisxr.io.files.sources import STORE_MARK, Source, explaining, filesystem, is_url, public_name
from seisxr.model.errors import SeisFileExistsError, SeisOSError, SeisValueError, warn

UNFINISHED_MARK = ".seisxr-unfinished"
_LASTING = b"resume"  # in that mark, in the place of the tag of its writer
_INNER_LEASE = ".seisxr-writer"
_COPY_BYTES = 1 << 20
_MOST_DIGITS = 6  # in the names of numbered files
_MOST_ATTEMPTS = 200  # each one that fails is another writer's success


class OvertakenError(SeisOSError):
    """Another writer changed the file that was being added to."""


class StagedTarget:
    """A local path. Staged names start with a dot, so that patterns and folders skip them.

    With `numbered`, the writer may turn ``a.sac`` into ``a.1.sac``, ``a.2.sac`` and so on, and
    overwriting replaces such a series as a whole.
    """

    written: list[str]

    def __init__(self, path: str, overwrite: bool, numbered: bool) -> None:
        self.name = public_name(path)
        self._overwrite = overwrite
        self._numbered = numbered
        self._path = path.rstrip("/" + os.sep) or path
        self._must_be_folder = path != self._path or self._is_dir(self._path)
        is_bare = not os.path.splitext(self._path)[1] and not self._exists(self._path)
        self.is_folder = self._must_be_folder or is_bare
        self._staged: dict[str, str] = {}  # final path: staged path
        self._spellings: dict[str, str] = {}  # final path without case: final path
        self._is_store = False
        self._is_adding = False
        self._version: object = None  # of the file that is being added to
        self._changed: list[str] = []  # in place
        self._lease: owners.Lease | None = None  # if this writer has reserved the store
        self._lasting = ""  # the staged folder that a failure leaves
        self._swept: set[str] = set()  # folders
        self._outdated: list[str] = []  # remains that go once this write has succeeded

    @contextlib.contextmanager
    def existing(self) -> Iterator[File | None]:
        """Open what is at the target now, or give None. Only that may be replaced afterwards."""
        self._is_adding = True
        self._overwrite = not self._must_be_folder and self._exists(self._path)
        if not self._overwrite:
            yield None
            return
        self._version = self._current_version()
        with self._source().open() as file:
            changing.lock(file.stream, self.name, alone=False)
            yield file

    @contextlib.contextmanager
    def edit(self, old: File | None, *, in_place: bool = False) -> Iterator[BinaryIO]:
        """Open the target for reading and writing, with the bytes that `existing` gave."""
        if old is not None and in_place:
            with contextlib.ExitStack() as stack:
                if not changing.lock(old.stream, self.name, alone=True):
                    stack.enter_context(changing.marked_turn(os.path.realpath(self._path)))
                self._require_unchanged()
                yield stack.enter_context(changing.in_place(self._path))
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
        self._require_distinct(final)
        self._claim(final)
        self._staged[final] = self._stage_file(final)
        with open(self._staged[final], "x+b") as stream:
            self._protect(final, self._staged[final])
            yield stream
            if self._overwrite:  # the old file must not give way to blocks that are not on disk
                stream.flush()
                os.fsync(stream.fileno())

    @contextlib.contextmanager
    def reserved_store(self) -> Iterator[File | None]:
        """Keep other writers off until the write ends, and open the store that is there, if any."""
        self._is_store = True
        lease = self._new_lease()
        with self._turn():
            lease.take()
            self._lease = lease
        if not self._exists(self._child(self._path, STORE_MARK)):
            yield None
            return
        self._changed = [public_name(self._path)]
        with dataclasses.replace(self._source(), is_store=True).open() as file:
            yield file

    def store(self, *, lasting: bool = False) -> tuple[str, dict[str, Any]]:
        """Give the URL and options of a folder that will become the target."""
        self._is_store = True
        staged = self._stage_file(self._path)
        resumable = renaming.fixed_name(os.path.realpath(self._path), "resume")
        if lasting:
            staged = self._lasting = resumable
        else:
            self._outdated.append(resumable)
        self._staged[self._path] = staged
        with self._turn():
            self._claim(self._path)
            os.makedirs(staged, exist_ok=lasting)
            self._protect(self._path, staged)
        return staged, {}

    def commit(self) -> list[str]:
        """Put everything in its place, or else nothing, and give the paths."""
        if not self._staged:
            return self._changed
        # A single file is made or replaced in one step. All else needs several.
        needs_turn = self._is_store or (self._overwrite and (self._is_adding or self._numbered))
        with self._turn() if needs_turn else contextlib.nullcontext():
            self._require_unchanged()
            for final in self._staged:
                self._claim(final)
            replaced = self._place_all(self._superseded())
            if self._is_store:
                self._new_lease().clear()
        for path in (*replaced, *self._outdated):
            renaming.remove(path)
        return [public_name(path) for path in self._staged]

    def discard(self) -> None:
        """Remove whatever is still staged."""
        for staged in self._staged.values():
            if staged != self._lasting:
                renaming.remove(staged)
        if self._lasting:
            with contextlib.suppress(OSError):
                os.rmdir(self._lasting)  # if nothing was written
        if self._lease:
            self._lease.release()

    def _new_lease(self) -> owners.Lease:
        real = os.path.realpath(self._path)
        os.makedirs(os.path.dirname(real), exist_ok=True)
        return owners.Lease(filesystem(real, {})[0], renaming.fixed_name(real, "writer"), self.name)

    def _sweep(self, path: str) -> None:
        """Clear away what dead writers have left beside a path."""
        folder, name = os.path.split(path)
        if folder in self._swept:
            return
        self._swept.add(folder)
        found = remains.among(remains.local_names(folder, always=self._is_store), name)
        for own in found.useless:
            renaming.remove(os.path.join(folder, own))
        self._outdated += [os.path.join(folder, own) for own in found.superseded]

    def _place_all(self, superseded: list[str]) -> list[str]:
        """Give what has been set aside, and is no longer needed."""
        is_one_file = not self._is_store and len(self._staged) == 1 and not superseded
        now = time.time_ns()
        replaced = []
        with contextlib.ExitStack() as held, contextlib.ExitStack() as undo:
            if self._version is not None:
                held.enter_context(changing.unedited(self._path))
                self._require_unchanged()
            for final, staged in self._staged.items():
                real = os.path.realpath(final)
                self._inherit([real, *superseded], staged)
                if len(self._staged) > 1:  # see `_written_together`
                    with contextlib.suppress(OSError):
                        os.utime(staged, ns=(now, now))
                if self._overwrite and is_one_file:
                    renaming.replace(staged, real)
                    continue
                if self._overwrite and os.path.exists(real):
                    replaced.append(renaming.set_aside(real, undo))
                try:
                    renaming.place_new(staged, real, undo)
                except FileExistsError:
                    raise self._taken(final) from None
            for path in superseded:
                replaced.append(renaming.set_aside(path, undo))
            undo.pop_all()
        return replaced

    def _protect(self, final: str, staged: str) -> None:
        """Hide new data, while it is written, from those who may not read the old."""
        with contextlib.suppress(FileNotFoundError):
            own = stat.S_IRWXU if self._is_store else stat.S_IRUSR | stat.S_IWUSR
            renaming.copy_permissions(final, staged, adding=own)

    def _inherit(self, candidates: list[str], staged: str) -> None:
        old = next(filter(os.path.exists, candidates), None)
        if old and self._is_store:
            renaming.copy_store_permissions(old, staged)
        elif old:
            renaming.copy_permissions(old, staged)

    def _superseded(self) -> list[str]:
        """List the files of an earlier write to this target that no new file replaces."""
        if not (self._overwrite and self._numbered):
            return []
        superseded = []
        doubtful = []
        if not self.is_folder and self._path not in self._staged and self._exists(self._path):
            superseded.append(self._path)
        for series in self._old_series():
            for path in series:
                if path in self._staged or path == self._path:
                    continue
                if self._written_together(series[0], series[1], path):
                    superseded.append(path)
                else:
                    doubtful.append(public_name(path))
        if doubtful:
            warn(
                f"{len(doubtful)} numbered file(s), from {doubtful[0]} on, may not be from an "
                f"earlier write to {self.name}, and were kept. Remove them if they are out of date."
            )
        return superseded

    def _old_series(self) -> Iterator[list[str]]:
        """Find the runs of names that a write of several files would have given."""
        for final in self._staged if self.is_folder else [self._path]:
            others = self._numbered_files(final, first=2, digits=1)
            if others and self._exists(final) and not self._numbered_files(final, 1, 1):
                yield [final, *others]  # the first has no number
        if self.is_folder:
            return
        for digits in range(1, _MOST_DIGITS + 1):
            series = self._numbered_files(self._path, first=1, digits=digits)
            if len(series) > 1 and len(str(len(series))) >= digits:
                yield series[: 10**digits - 1]

    def _numbered_files(self, path: str, first: int, digits: int) -> list[str]:
        stem, ending = os.path.splitext(path)
        names = (f"{stem}.{number:0{digits}d}{ending}" for number in itertools.count(first))
        return list(itertools.takewhile(self._exists, names))

    def _written_together(self, *paths: str) -> bool:
        """Tell our series from files that a user numbered: one write gives all the same time."""
        return len({os.stat(path).st_mtime_ns for path in paths}) == 1

    def _require_distinct(self, final: str) -> None:
        twin = self._spellings.setdefault(unicodedata.normalize("NFC", final).casefold(), final)
        if final in self._staged or (twin != final and self._ignores_case(twin)):
            raise SeisValueError(
                f"Two parts of the data would both be written to {public_name(final)}. "
                "Give them different ids."
            )

    def _ignores_case(self, final: str) -> bool:
        folder, name = os.path.split(self._staged[final])
        return os.path.exists(os.path.join(folder, name.swapcase()))

    def _require_unchanged(self) -> None:
        """Refuse to drop what another writer has added since `existing`."""
        if self._version is not None and self._version != self._current_version():
            raise self._taken(self._path)

    def _current_version(self) -> object:
        status = os.stat(self._path)
        return status.st_ino, status.st_size, status.st_mtime_ns

    def _claim(self, path: str) -> None:
        """Refuse what may not be replaced. It is asked before the work, and again after it."""
        if self._is_store:
            (self._lease or self._new_lease()).require_free()
        if not self._exists(path):
            return
        is_dir = self._is_dir(path)
        names = self._names(path) if is_dir else []
        if self._is_store and is_dir and names in ([], [_INNER_LEASE]):
            return
        if not self._overwrite:
            raise self._taken(path)
        if is_dir != self._is_store or (is_dir and not {STORE_MARK, UNFINISHED_MARK} & set(names)):
            kind = "a Zarr store" if self._is_store else "a file"
            raise SeisFileExistsError(
                f"{public_name(path)} exists and is not {kind}, so it is not replaced. "
                "Choose another name."
            )

    def _taken(self, path: str) -> OSError:
        if self._is_adding:
            return OvertakenError(
                f"{self.name} was changed by another writer meanwhile, so nothing was added. "
                "Try again, with one writer at a time."
            )
        return SeisFileExistsError(
            f"{public_name(path)} exists. Pass overwrite=True to replace it."
        )

    def _turn(self) -> contextlib.AbstractContextManager[None]:
        return changing.turn_at(os.path.realpath(self._contested()))

    def _contested(self) -> str:
        """Give a path in the folder that is written to: the one above may be read-only."""
        is_inside = self.is_folder and not self._is_store and self._path not in self._staged
        return self._child(self._path, "seisxr") if is_inside else self._path

    def _stage_file(self, final: str) -> str:
        real = os.path.realpath(final)
        os.makedirs(os.path.dirname(real), exist_ok=True)
        self._sweep(real)
        return renaming.hidden_name(real, "part")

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

    def __init__(
        self, url: str, options: Mapping[str, object], overwrite: bool, numbered: bool
    ) -> None:
        self._fs = filesystem(url, options)[0]
        self._options = dict(options)
        self._fs.invalidate_cache()
        self._store = ""  # the URL that is being written to
        self._token = owners.new_tag().encode()  # in the mark of an unfinished store
        super().__init__(url, overwrite, numbered)

    def edit(self, old: File | None, *, in_place: bool = False) -> Any:
        if in_place:
            raise SeisValueError(f"{self.name} is a URL, and cannot be changed in place.")
        return super().edit(old)

    def store(self, *, lasting: bool = False) -> tuple[str, dict[str, Any]]:
        self._is_store = True
        store = self._path
        if self._overwrite:  # writers that may replace each other must not share a folder
            name = renaming.fixed_name if lasting else renaming.hidden_name
            store = name(self._path, "resume" if lasting else "part")
        if lasting:
            self._token = _LASTING
        with self._turn():
            (self._lease or self._new_lease()).require_free()
            mark = self._abandoned_mark()
            if mark and not (lasting and mark == _LASTING and store == self._path):
                self._fs.rm(self._path, recursive=True)
                mark = None
            if not mark:
                self._claim(self._path)
            self._fs.makedirs(store, exist_ok=True)
            self._fs.pipe_file(f"{store}/{UNFINISHED_MARK}", self._token)
        self._store = store
        return store, self._options

    def _abandoned_mark(self) -> bytes | None:
        """Give the mark of an unfinished store at the target, if nobody is writing it."""
        try:
            mark = self._fs.cat_file(f"{self._path}/{UNFINISHED_MARK}")
        except (FileNotFoundError, NotADirectoryError):
            return None
        is_left = mark == _LASTING or owners.is_dead(mark.decode(errors="replace"))
        return mark if is_left and not self._exists(f"{self._path}/{STORE_MARK}") else None

    def _new_lease(self) -> owners.Lease:
        path = f"{self._path}/{_INNER_LEASE}"  # a whole bucket has nothing beside it
        if "/" in self._path.partition("://")[2]:
            path = renaming.fixed_name(self._path, "writer")
        return owners.Lease(self._fs, path, self.name)

    def _clear_remains(self) -> None:
        """Remove what dead writers of this store have left, now that it is written."""
        self._new_lease().clear()
        if "/" not in self._path.partition("://")[2]:
            return
        folder, _, name = self._path.rpartition("/")
        with contextlib.suppress(OSError):
            names = self._names(folder)
            left = remains.among(names, name, may_be_whole=True).superseded
            left += {renaming.fixed_name(name, "resume")}.intersection(names)
            for own in left:
                self._fs.rm(f"{folder}/{own}", recursive=True)

    def commit(self) -> list[str]:
        self._fs.invalidate_cache()
        if not self._store:
            return super().commit()
        with self._turn():
            if self._overwrite:
                self._claim(self._path)
                self._replace_store()
            elif not self._owns_store():
                self._fs.pipe_file(f"{self._path}/{UNFINISHED_MARK}", b"")
                self._fs.rm_file(f"{self._path}/{STORE_MARK}")
                raise SeisOSError(
                    f"{self.name} was overwritten by another writer meanwhile. It may hold chunks "
                    "of both, so it does not open. Write it again with overwrite=True."
                )
            self._store = ""
            self._fs.rm_file(f"{self._path}/{UNFINISHED_MARK}")
            self._clear_remains()
        return [public_name(self._path)]

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            if self._store and self._token != _LASTING and self._owns_store():
                self._fs.rm(self._store, recursive=True)
        super().discard()

    def _owns_store(self) -> bool:
        self._fs.invalidate_cache()
        try:
            return self._fs.cat_file(f"{self._store}/{UNFINISHED_MARK}") == self._token
        except FileNotFoundError:
            return False

    def _replace_store(self) -> None:
        fs = self._fs
        old = fs._strip_protocol(self._path)
        new = fs._strip_protocol(self._store)
        self._store = ""  # from here on it may be the only whole copy
        if fs.exists(old):
            fs.pipe_file(f"{old}/{UNFINISHED_MARK}", b"")
            if fs.exists(f"{old}/{STORE_MARK}"):
                fs.rm_file(f"{old}/{STORE_MARK}")
            fs.rm(old, recursive=True)
        paths = [path for path in fs.find(new) if path != f"{new}/{STORE_MARK}"]
        for batch in (paths, [f"{new}/{STORE_MARK}"]):
            fs.copy(batch, [old + path.removeprefix(new) for path in batch])
        fs.rm(new, recursive=True)

    def _place_all(self, superseded: list[str]) -> list[str]:
        with contextlib.ExitStack() as undo:
            for final, staged in self._staged.items():
                self._fs.makedirs(final.rpartition("/")[0], exist_ok=True)
                if self._overwrite:
                    self._fs.put_file(staged, final)
                    continue
                try:
                    self._create(self._fs.put_file, staged, final, url=final)
                except FileExistsError:
                    raise self._taken(final) from None
                undo.callback(self._fs.rm_file, final)
            undo.pop_all()
        for path in superseded:
            self._fs.rm_file(path)
        return []

    def _create(self, put: Callable[..., object], *arguments: object, url: str) -> None:
        """Upload, or raise FileExistsError: in one step where the service can do that."""
        self._fs.invalidate_cache()
        if self._fs.exists(url):
            raise FileExistsError(url)
        try:
            put(*arguments, mode="create")
        except (NotImplementedError, TypeError):
            put(*arguments)
        except OSError as error:
            if error.errno != errno.ENOSYS:
                raise
            put(*arguments)

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        def mark(url: str) -> None:
            self._create(self._fs.pipe_file, url, b"", url=url)

        path = self._contested()
        with contextlib.ExitStack() as stack:
            # A store may be a whole bucket, or the only prefix that this user may write to.
            if "/" in path.partition("://")[2]:
                with contextlib.suppress(PermissionError):
                    self._fs.makedirs(path.rpartition("/")[0], exist_ok=True)
                    stack.enter_context(changing.marked_turn(path, mark, self._fs.rm_file))
            self._fs.invalidate_cache()
            yield

    def _protect(self, final: str, staged: str) -> None:
        os.chmod(staged, stat.S_IRUSR | stat.S_IWUSR)

    def _written_together(self, *paths: str) -> bool:
        """Uploads have no common time, so only a series that is partly replaced counts as ours."""
        return paths[0] in self._staged

    def _ignores_case(self, final: str) -> bool:
        return True  # it cannot be asked, and some do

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

    name = "<file object>"
    is_folder = False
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

    def reserved_store(self) -> contextlib.AbstractContextManager[File | None]:
        return self.existing()

    def store(self, *, lasting: bool = False) -> tuple[str, dict[str, Any]]:
        raise SeisValueError("This data needs several files. Give a path, not a file object.")

    def commit(self) -> list[str]:
        self._staged.seek(0)
        shutil.copyfileobj(self._staged, self._stream)
        return []

    def discard(self) -> None:
        self._staged.close()


@contextlib.contextmanager
def staging(
    where: str | BinaryIO,
    options: Mapping[str, object] | None,
    overwrite: bool,
    *,
    numbered: bool = False,
) -> Iterator[StagedTarget | StreamTarget]:
    """Give a target for a path, URL or file object. It is committed if the block succeeds."""
    with explaining(public_name(where) if isinstance(where, str) else StreamTarget.name):
        target: StagedTarget | StreamTarget
        if not isinstance(where, str):
            target = StreamTarget(where)
        elif is_url(path := where.removeprefix("file://").removeprefix("local://")):
            target = RemoteTarget(path, options or {}, overwrite, numbered)
        else:
            target = StagedTarget(os.path.expanduser(path), overwrite, numbered)
        try:
            yield target
            target.written = target.commit()
        finally:
            target.discard()


def write_to(
    where: str | BinaryIO,
    options: Mapping[str, object] | None,
    overwrite: bool,
    writer: Callable[[Target], None],
    *,
    repeatable: bool,
    numbered: bool = False,
) -> list[str]:
    """Run a writer, and give the paths. If `repeatable`, one that is overtaken starts again."""
    attempts = _MOST_ATTEMPTS if repeatable else 1
    while True:
        try:
            with staging(where, options, overwrite, numbered=numbered) as target:
                writer(target)
            return target.written
        except OvertakenError:
            attempts -= 1
            if not attempts:
                raise


def write_numbered(path: str, contents: Iterable[bytes], overwrite: bool) -> None:
    """Write ``a.xml``, ``a.2.xml`` and so on, all or none."""
    stem, ending = os.path.splitext(os.path.basename(path))
    with staging(path, None, overwrite, numbered=True) as target:
        target.is_folder = False  # even if the name has no ending
        for number, content in enumerate(contents, 1):
            with target.open(f"{stem}.{number}{ending}" if number > 1 else None) as file:
                file.write(content)


def safe_name(name: str) -> str:
    """Make a file name from text, such as an id, that cannot lead out of its folder."""
    cleaned = re.sub(r'[\x00-\x1f\x7f/\\:*?"<>|\[\]]', "_", name)
    return "_" + cleaned if cleaned.startswith(".") else cleaned
