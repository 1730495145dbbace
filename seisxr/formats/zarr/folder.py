"""The folder of a store: its small files through fsspec, and its arrays through zarr."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import re
import shutil
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem
    from zarr import Array
    from zarr.abc.store import Store

Document = dict[str, Any]  # the metadata of an array or a group, as JSON holds it

METADATA = "zarr.json"


@dataclass(frozen=True)
class Folder:
    """A local path or a URL. Keys are paths in it."""

    location: str
    options: dict[str, Any] = field(repr=False)

    @property
    def is_local(self) -> bool:
        return "://" not in self.location

    def get(self, key: str) -> bytes | None:
        """Read a file, if it is there."""
        fs, path = self._find(key)
        try:
            return fs.cat_file(path)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def document(self, key: str) -> Document | None:
        """Read a JSON file, if it is there."""
        content = self.get(key)
        return None if content is None else dict(json.loads(content))

    def size(self, key: str) -> int:
        """Give the bytes of a file."""
        fs, path = self._find(key)
        return fs.size(path)

    def names(self, key: str) -> list[str]:
        """List a folder, which need not exist."""
        fs, path = self._find(key)
        fs.invalidate_cache()
        try:
            return [name.rstrip("/").rpartition("/")[2] for name in fs.ls(path, detail=False)]
        except FileNotFoundError:
            return []

    def put(self, key: str, content: bytes | Document) -> None:
        """Write a file in one step: a reader gets all of the old one, or all of the new."""
        if not isinstance(content, bytes):
            content = json.dumps(content).encode()
        fs, path = self._find(key)
        if not self.is_local:
            fs.pipe_file(path, content)
            return
        os.makedirs(os.path.dirname(path), exist_ok=True)
        staged = f"{path}.{uuid.uuid4().hex}.partial"
        with open(staged, "xb") as file:
            file.write(content)
        with contextlib.suppress(OSError):
            shutil.copymode(path, staged)
        os.replace(staged, path)

    def remove(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""
        fs, path = self._find(key)
        fs.invalidate_cache()
        with contextlib.suppress(FileNotFoundError):
            if self.is_local and os.path.isdir(path):
                shutil.rmtree(path, ignore_errors=True)
            elif self.is_local:
                os.remove(path)
            else:
                fs.rm(path, recursive=True)

    def remove_halves(self) -> None:
        """Remove the files that a killed writer had not yet renamed, ours and zarr's."""
        if self.is_local:
            for path in Path(self.location).rglob("*.partial"):
                if re.search(r"\.[0-9a-f]{32}\.partial$", path.name) and path.is_file():
                    path.unlink(missing_ok=True)

    def store(self, *, read_only: bool) -> Store:
        """Give zarr's view of it."""
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.location, read_only=read_only)
        return FsspecStore.from_url(self.location, self.options, read_only=read_only)

    def _find(self, key: str) -> tuple[AbstractFileSystem, str]:
        fs, root = self._filesystem
        return fs, f"{root}/{key}"

    @functools.cached_property
    def _filesystem(self) -> tuple[AbstractFileSystem, str]:
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file"), self.location
        return fsspec.url_to_fs(self.location, **self.options)

    def __reduce__(self) -> tuple[object, ...]:
        return Folder, (self.location, self.options)


def open_array(store: Store, name: str, document: Document) -> Array:
    """Open an array as `document` describes it, whatever metadata is stored for it."""
    import zarr
    from zarr.storage import StorePath

    return zarr.Array.from_dict(StorePath(store, name), document)
