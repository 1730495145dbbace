"""`read_meta`."""

from __future__ import annotations

import io
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from seisxr.io.assemble.selection import Ids
from seisxr.io.files.scanning import visit
from seisxr.io.files.sources import SourceLike, resolve
from seisxr.model.errors import warn
from seisxr.model.ids import id_matcher
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.model.seisdata import SeisData
from seisxr.model.station.transfer import poles_and_zeros, warn_of_contradiction
from seisxr.model.time.syntax import TimeSpec, parse_time, parse_window


def read_meta(
    source: SourceLike | pd.DataFrame,
    format: str | None = None,
    *,
    ids: Ids = None,
    start: TimeSpec | None = None,
    end: TimeSpec | None = None,
    simple: bool = False,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> SeisData:
    """Read station metadata: StationXML, RESP, SEED, SAC poles and zeros, a table and more.

    Parameters
    ----------
    source, format, ids, storage_options, **options
        As for `read`. The source may also be a DataFrame, with the columns of a CSV of stations.
    start, end : str, datetime, datetime64 or float, optional
        Keep the epochs that are in force at some time from `start` to `end`. Numbers alone
        count from the start of the current minute.
    simple : bool, default False
        Give each response as one `PZResp` of its analogue poles and zeros, normalised at the
        frequency of the sensitivity. A response that has none keeps its stages.

    Returns
    -------
    SeisData
        An empty channel for each epoch, with ``gain``, ``units``, ``loc``, ``resp`` and
        ``attrs["epoch"] == (start, end)``. Those are ``datetime64[us]``, or None if open.

    Examples
    --------
    >>> pz = b"* INPUT UNIT : M\\nZEROS 1\\nPOLES 0\\nCONSTANT 1e9"
    >>> epoch = sx.read_meta(pz)[0]
    >>> epoch.attrs["units"], epoch.attrs["resp"].z, epoch.attrs["epoch"]
    ('m', (0j,), (None, None))
    """
    if isinstance(source, pd.DataFrame):
        source = _as_csv(source)
        format = "csv"
    sources = resolve(source, storage_options)
    (first, last) = parse_window(start, end)
    wanted = id_matcher(ids)
    kept = list[xr.DataArray]()
    seen = set[str]()
    for found, known, epochs in visit(sources, format, "read_meta", options):
        note = make_note("+meta", call_text("read_meta", found.name, known.name))
        for epoch in epochs:
            seen.add(epoch.attrs["id"])
            if wanted(epoch.attrs["id"]) and _is_in_force(epoch, first, last):
                epoch.attrs = with_notes(epoch.attrs | {"src": found.name}, note)
                if simple:
                    _simplify(epoch.attrs)
                kept.append(epoch)
    if seen and not kept:
        shown = ", ".join(sorted(seen)[:5]) + ", ..." * (len(seen) > 5)
        warn(f"No epoch in {sources[0].name} matches the ids and the times. It has {shown}.")
    return SeisData(kept)


def _as_csv(frame: pd.DataFrame) -> io.BytesIO:
    """Give a table as a file. An index that has a name, or holds text, is a column too."""
    if any(frame.index.names):
        repeated = [name for name in frame.index.names if name in frame.columns]
        frame = frame.reset_index(drop=len(repeated) == frame.index.nlevels, allow_duplicates=True)
    elif frame.index.inferred_type == "string":
        frame = frame.reset_index(names="code", allow_duplicates=True)
    file = io.BytesIO(frame.to_csv(index=False).encode())
    file.name = "<DataFrame>"
    return file


def _simplify(attrs: dict[Hashable, Any]) -> None:
    simple = poles_and_zeros(attrs["resp"])
    if simple:
        warn_of_contradiction(attrs["id"], attrs["resp"], attrs["fs"], "sensitivity")
        attrs["resp"] = simple


def _is_in_force(epoch: xr.DataArray, first: int | None, last: int | None) -> bool:
    start, end = epoch.attrs["epoch"]
    has_ended = first is not None and end is not None and parse_time(end) <= first
    return not has_ended and (last is None or start is None or parse_time(start) <= last)
