"""Writing a store, or adding to one. The root goes last: what it does not name is not there."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from seisxr.formats.common.layout.appending import extend
from seisxr.formats.common.layout.composing import Content, Layout, as_content, lay_out
from seisxr.formats.contract import STORE_BIRTH, File, Target
from seisxr.formats.zarr import grid, journal, reading, shards
from seisxr.formats.zarr.folder import METADATA, Document, Folder
from seisxr.formats.zarr.journal import Journal
from seisxr.model.errors import SeisValueError
from seisxr.model.record import Record
from seisxr.model.results import Result

_STATE = "seisxr_appends"  # how many there have been
_LAST_JOB = "seisxr_job"  # that wrote last, if it could be resumed


def write(
    given: Sequence[Record | xr.DataArray] | Result,
    target: Target,
    *,
    append: bool = False,
    resume: bool = False,
) -> None:
    """Write channels, a nodal array or a result. All that is lazy is computed in one graph."""
    content = as_content(given)
    job = _name_job(content) if resume else None
    with target.reserved_store() if append or resume else contextlib.nullcontext() as old:
        root = None
        if old is not None and old.store:
            root = reading.root_of(old)
            _finish_last_append(Folder(*old.store), root)
        if root and job and root["attributes"].get(_LAST_JOB) == job:
            return
        if old is not None and append:
            _add(old, content, job)
            return
    layout = lay_out(content)
    folder = Folder(*target.store(lasting=resume))
    outputs = _outputs(folder, layout, {}, will_grow=append)
    log = None
    if job:
        done = folder.document(METADATA)  # a run that was killed at its very end
        if done and done["attributes"].get(_LAST_JOB) == job:
            journal.end(folder)
            return
        log = _begin(folder, target.name, _with_grids(job, layout, outputs), -1, [])
    _write_values(layout, outputs, log)
    documents = _documents(layout, outputs)
    for name, document in documents.items():
        folder.put(f"{name}/{METADATA}", document)
    folder.put(STORE_BIRTH, uuid.uuid4().hex.encode())
    folder.put(METADATA, _root(layout, documents, 0, job))
    if log:
        journal.end(folder)


def _add(old: File, content: Content, job: str | None) -> None:
    """Write beyond the stored shapes, where no reader looks, and then replace the root."""
    assert old.store is not None
    folder = Folder(*old.store)
    root = reading.root_of(old)
    stored = reading.documents_of(root)
    layout = extend(reading.contents_of(old), stored, content)
    outputs = _outputs(folder, layout, stored, will_grow=True)
    state = root["attributes"][_STATE]
    fresh = [key for output in outputs for key in _fresh_keys(output, stored)]
    log = _begin(folder, old.name, job and _with_grids(job, layout, outputs), state, fresh)
    try:
        _write_values(layout, outputs, log)
    except BaseException:
        if not job:
            log.require_turn()
            journal.undo(folder, {"fresh": fresh})
        raise
    changed = _documents(layout, outputs)
    log.require_turn()
    folder.put(METADATA, _root(layout, stored | changed, state + 1, job))
    _publish(folder, changed)


def _finish_last_append(folder: Folder, root: Document) -> None:
    """Do the rest for a writer that was killed after it had replaced the root."""
    noted = journal.unfinished(folder)
    if noted and noted["state"] != root["attributes"].get(_STATE):
        _publish(folder, reading.documents_of(root))


def _publish(folder: Folder, documents: dict[str, Document]) -> None:
    """Bring the arrays' own metadata up to the root's, for readers that look only there."""
    for name, document in documents.items():
        folder.put(f"{name}/{METADATA}", document)
    journal.end(folder)


def _begin(folder: Folder, name: str, job: str | None, state: int, fresh: list[str]) -> Journal:
    """Take over the remains of the same job. Only a write that does not resume removes others."""
    noted = journal.unfinished(folder)
    if job and noted and noted["job"] not in (None, job):
        raise SeisValueError(
            f"The unfinished write of {name} is that of another job: its sources, steps, chunks "
            "or version of seisxr differ. Run that job again, or write without resume=True, which "
            "discards what it had done."
        )
    if noted:
        folder.remove_halves()
    if noted and not (job and noted["job"]):
        journal.undo(folder, noted)
    return Journal.begin(folder, job, state, fresh)


def _outputs(
    folder: Folder, layout: Layout, stored: dict[str, Document], *, will_grow: bool
) -> list[shards.Output]:
    outputs = []
    for name, variable in layout.variables.items():
        dtype = variable.data.dtype
        if dtype in (np.longdouble, np.clongdouble) and dtype not in (float, complex):
            raise SeisValueError(f"Zarr has no type {dtype}. Convert {name} to float64.")
        origin = variable.origin
        if origin is None:
            origin = (0,) * len(variable.dims)
            document = grid.describe(variable, will_grow=will_grow)
        else:
            shape = [first + size for first, size in zip(origin, variable.shape, strict=True)]
            document = {**stored[name], "shape": shape, "attributes": {}}
        outputs.append(shards.Output(folder, name, document, origin, variable.shape, variable.axis))
    return outputs


def _fresh_keys(output: shards.Output, stored: dict[str, Document]) -> Iterator[str]:
    """Name the folder or the shards of an output that hold nothing of the stored state."""
    if output.name not in stored:
        yield output.name
        return
    steps = grid.shard_shape(output.document)
    is_shared = [bool(first % step) for first, step in zip(output.origin, steps, strict=True)]
    for index, key in output.shards():
        if not any(shared and not n for shared, n in zip(is_shared, index, strict=True)):
            yield key


def _write_values(layout: Layout, outputs: list[shards.Output], log: Journal | None) -> None:
    jobs = [(layout.variables[own.name], replace(own, journal=log)) for own in outputs]
    finished = log.finished() if log else set()
    # Tables may hold notes, which differ from run to run, so they are always written.
    tables = tuple(f"{name}/" for name, own in layout.variables.items() if own.role == "facts")
    shards.write_all(jobs, {key for key in finished if not key.startswith(tables)})


def _documents(layout: Layout, outputs: list[shards.Output]) -> dict[str, Document]:
    return {
        output.name: {**output.document, "attributes": dict(layout.variables[output.name].attrs)}
        for output in outputs
    }


def _root(layout: Layout, documents: dict[str, Document], state: int, job: str | None) -> Document:
    attrs = layout.root() | {_STATE: state} | ({_LAST_JOB: job} if job else {})
    inline = {"kind": "inline", "must_understand": False, "metadata": documents}
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": attrs,
        "consolidated_metadata": inline,
    }


def _name_job(content: Content) -> str:
    """Hash all that decides what is written, but for the notes, which tell the time of day."""
    from seisxr import __version__
    from seisxr.chunked.fingerprint import fingerprint

    def facts(attrs: dict) -> dict:
        return {key: value for key, value in attrs.items() if key != "notes"}

    parts: list[object] = [__version__]
    if isinstance(content, xr.DataArray | xr.Dataset):
        layout = lay_out(content)
        parts += [(name, own.dims, own.data) for name, own in layout.variables.items()]
        parts.append(facts(content.attrs))
        return fingerprint(parts)
    for record in content:
        coords = {key: own.values for key, own in record.coords.items() if key != record.time_dim}
        parts.append((record.samples, record.times, record.dims, facts(record.attrs), coords))
    return fingerprint(parts)


def _with_grids(job: str, layout: Layout, outputs: list[shards.Output]) -> str:
    """Tell apart runs of one job whose shards would not be the same."""
    from seisxr.chunked.fingerprint import fingerprint

    large = [own for own in outputs if layout.variables[own.name].role != "facts"]
    return fingerprint(job, [(own.name, own.origin, own.document) for own in large])
