"""The record of a write that may be resumed or undone. It lies in the store until that is done."""

from __future__ import annotations

import io
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from seisxr.formats.zarr.folder import METADATA, Document, Folder
from seisxr.model.errors import SeisOSError

_HOME = ".seisxr-job"
_JOB = f"{_HOME}/job.json"
_RUN = f"{_HOME}/run"
_DONE = f"{_HOME}/done"


@dataclass(frozen=True)
class Journal:
    """One run of a job. Tasks carry it."""

    folder: Folder
    run: bytes
    keeps_shards: bool

    @classmethod
    def begin(cls, folder: Folder, job: str | None, state: int, fresh: Sequence[str]) -> Journal:
        """Start a run. Only a named `job` can be resumed; `fresh` is what undoing it removes."""
        journal = cls(folder, uuid.uuid4().hex.encode(), job is not None)
        folder.put(_JOB, {"job": job, "state": state, "fresh": list(fresh)})
        folder.put(_RUN, journal.run)
        return journal

    def finished(self) -> set[str]:
        """Give the keys of the shards that earlier runs wrote."""
        return {name.replace("~", "/") for name in self.folder.names(_DONE)}

    def recall(
        self, name: str, compute: Callable[[], Sequence[np.ndarray]]
    ) -> Sequence[np.ndarray]:
        """Give arrays that took a pass over all the data, and keep them for later runs."""
        key = f"{_HOME}/{name}.npz"
        kept = self.folder.get(key)
        if kept is not None:
            return list(np.load(io.BytesIO(kept)).values())
        values = compute()
        content = io.BytesIO()
        np.savez(content, *values)
        self.folder.put(key, content.getvalue())
        return values

    def require_turn(self) -> None:
        """Stop a task that has outlived its run, before it can spoil the work of another."""
        if self.folder.get(_RUN) != self.run:
            raise SeisOSError("Another writer has taken over the store. Use one writer at a time.")

    def record(self, key: str) -> None:
        """Note that a shard is written."""
        if self.keeps_shards:
            self.folder.put(f"{_DONE}/{key.replace('/', '~')}", b"")


def unfinished(folder: Folder) -> Document | None:
    """Give what an interrupted write has noted."""
    return folder.document(_JOB)


def undo(folder: Folder, noted: Document) -> None:
    """Remove what an interrupted write has added."""
    folder.remove(_RUN)
    folder.remove(_DONE)
    for key in noted["fresh"]:
        if not {"", ".", "..", METADATA} & set(key.replace("\\", "/").split("/")):
            folder.remove(key)
    end(folder)


def end(folder: Folder) -> None:
    """Remove the journal. What it says of shards goes first: that is void without the job."""
    folder.remove(_DONE)
    folder.remove(_HOME)
