"""Tables of what happened to channels."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd

from seisxr.model.comparing import HISTORY, same_times
from seisxr.model.containers import AnyContainer, unwrap
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.nodal import channels_of
from seisxr.model.notes import KINDS, Note, call_arguments, parse_note, with_notes
from seisxr.model.record import Record
from seisxr.model.values import equal_values

Kind = Literal["source", "metadata", "processing", "write", "name", "note"]


def history(records: Sequence[Record], kind: Kind | None = None) -> pd.DataFrame:
    """Tabulate the notes: where each channel came from, and what was done to it.

    Parameters
    ----------
    kind : {"source", "metadata", "processing", "write", "name", "note"}, optional
        Only notes of this kind. "name" is a name lost in a merge, and "note" one of your own.

    Returns
    -------
    pandas.DataFrame
        One row a note: ``channel`` (position), ``id``, ``time`` (UTC), ``kind``, ``call``, its
        ``arguments`` as a dict, and ``description``. A nodal array has one history.

    Examples
    --------
    >>> table = sx.channel([1, 2, 4], fs=1).seis.detrend(2).seis.history("processing")
    >>> table.call[0], table.arguments[0]
    ('detrend(degree=2)', {'degree': 2})
    """
    kinds = [*KINDS.values(), "note"]
    if kind is not None and kind not in kinds:
        raise SeisValueError(f"Unknown kind {kind!r}. Use {', '.join(kinds)}.")
    rows = [
        (number, record.id, *note[:3], call_arguments(note.call), note.description)
        for number, record in enumerate(records)
        for note in _notes(record)
        if kind in (None, note.kind)
    ]
    columns = ["channel", "id", "time", "kind", "call", "arguments", "description"]
    table = pd.DataFrame(rows, columns=columns).astype({"channel": "int64"})
    return table.assign(time=pd.to_datetime(table["time"], format="ISO8601", errors="coerce"))


def changes(
    records: Sequence[Record], before: AnyContainer, *, samples: bool = False
) -> pd.DataFrame:
    """List the channels that were added, changed or removed since `before`.

    Channels are paired by id, and those of one id in their order. The channels of a nodal array
    share their notes, so a step on some of them shows as "processing" on all.

    Parameters
    ----------
    before : any container
        The earlier state.
    samples : bool, default False
        Compare the values of the samples too. That computes lazy data.

    Returns
    -------
    pandas.DataFrame
        One row a channel that differs: ``channel`` (position; missing if it was removed),
        ``id``, ``change`` ("added", "changed" or "removed") and ``fields``. Those are the
        attributes that differ, and "times", "processing" (by its notes) or "samples".

    Examples
    --------
    >>> before = sx.SeisData(sx.channel([1, 2], id=f"XX.A..HH{c}", fs=1) for c in "ZN")
    >>> before.seis.only("*N").demean().seis.changes(before)
       channel         id   change         fields
    0        1  XX.A..HHN  changed  (processing,)
    """
    if not isinstance(before, AnyContainer):
        raise SeisTypeError(f"Compare with channels, not with a {type(before).__name__}.")
    earlier: dict[str, deque[Record]] = {}
    for record in channels_of(unwrap(before)):
        earlier.setdefault(record.attrs["id"], deque()).append(record)
    rows: list[tuple[Any, ...]] = []
    for number, record in enumerate(channels_of(records)):
        id = record.attrs["id"]
        if not earlier.get(id):
            rows.append((number, id, "added", ()))
        elif fields := _differences(record, earlier[id].popleft(), samples):
            rows.append((number, id, "changed", fields))
    rows += [(None, id, "removed", ()) for id, left in earlier.items() for _ in left]
    table = pd.DataFrame(rows, columns=["channel", "id", "change", "fields"])
    return table.astype({"channel": "Int64"})


def _notes(record: Record) -> list[Note]:
    return [parse_note(note) for note in with_notes(record.attrs)["notes"]]


def _differences(new: Record, old: Record, samples: bool) -> tuple[str, ...]:
    keys = [key for key in new.attrs | old.attrs if key not in HISTORY]
    fields = [key for key in keys if not equal_values(new.attrs.get(key), old.attrs.get(key))]
    ours, theirs = (
        [n.call for n in _notes(record) if n.kind == "processing"] for record in (new, old)
    )
    fields += ["times"] * (not same_times(new, old)) + ["processing"] * (ours != theirs)
    return (
        *fields,
        *["samples"] * (samples and not new.array().variable.equals(old.array().variable)),
    )
