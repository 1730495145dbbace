"""Writing correlations as SAC: the source stands for the event, and zero lag for its origin."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from seisxr.chunked.samples import stream
from seisxr.formats.contract import Target
from seisxr.formats.sac import carrying, header
from seisxr.formats.sac.writing import write_file
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.ids import split_id
from seisxr.model.results import Result
from seisxr.model.wording import listed

_FIELDS = {"distance": "dist", "azimuth": "az", "back_azimuth": "baz", "windows": "user0"}
_FIELDS |= {"source_lat": "evla", "source_lon": "evlo"}
_FIELDS |= {"receiver_lat": "stla", "receiver_lon": "stlo"}
_WIDTHS = dict(zip(header.STRINGS, header.WIDTHS, strict=True))
# An even time series that counts from the origin. SAC must not work out its own distances.
_CONSTANT = {"nvhdr": 6, "iftype": 1, "leven": 1, "iztype": 11, "o": 0, "lcalda": 0, "lovrok": 1}


def write_result(
    result: Result, target: Target, *, byte_order: Literal["little", "big"] = "little"
) -> None:
    """Write a file for each correlation. docs/noise.md has the names and the headers."""
    if not isinstance(result, xr.DataArray) or not {"lag", "source"} <= set(result.coords):
        raise SeisValueError("Of all results, SAC holds only those of correlate. Write Zarr.")
    if byte_order not in ("little", "big"):
        raise SeisValueError("For SAC, byte_order is 'little' or 'big'.")
    shared = _CONSTANT | _lag_fields(result["lag"].values)
    if not target.is_folder and result.size > result.sizes["lag"]:
        raise SeisValueError(
            f"A SAC file holds one correlation, so {target.name} cannot hold these. Give a folder, "
            "and format='sac'."
        )
    copies: dict[str, int] = {}
    empty = []
    cut: dict[str, None] = {}
    for samples, facts in _rows(result):
        stem, fields = _described(facts)
        if np.isnan(samples).all():
            empty.append(stem)
            continue
        for name in fields.keys() & _WIDTHS.keys():
            if len(fields[name]) > _WIDTHS[name] or not fields[name].isascii():
                cut[fields[name]] = None
        copy = copies[stem.lower()] = copies.get(stem.lower(), 0) + 1
        name = f"{stem}.SAC" if copy == 1 else f"{stem}.{copy}.SAC"
        with target.open(name if target.is_folder else None) as file:
            write_file(file, shared | fields, [samples], "<" if byte_order == "little" else ">")
    if not copies:
        raise SeisValueError("There is nothing to write as SAC: all the correlations are NaN.")
    if empty:
        warn(f"Wrote no SAC file for correlations that are NaN: {listed(empty)}.")
    if cut:
        warn(f"SAC holds short ASCII text only, so the headers do not keep {listed(cut)} whole.")


def _lag_fields(lags: np.ndarray) -> dict[str, float]:
    steps = np.diff(np.atleast_1d(lags))
    if not len(steps) or np.ptp(steps) >= 1e-3 * steps.mean():
        raise SeisValueError("SAC needs several lags that rise evenly. Write Zarr.")
    return {"npts": len(lags), "b": lags[0], "e": lags[-1], "delta": steps.mean()}


def _rows(result: xr.DataArray) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Yield each correlation with its coordinates, a few chunks at a time."""
    if result.ndim == 1:
        result = result.expand_dims("row")
    result = result.transpose(..., "lag")
    parts = [result]
    if result.chunks and "time" in result.dims:
        edges = np.cumsum([0, *result.chunksizes["time"]])
        parts = [result.isel(time=slice(*pair)) for pair in itertools.pairwise(edges)]
    for part in parts:
        sizes = dict(zip(part.dims[:-1], part.shape, strict=False))
        wanted = {*_FIELDS, "source", "receiver", "id", "component", "time"} & set(part.coords)
        if "distance" in wanted and part["distance"].attrs.get("units") != "km":
            wanted.remove("distance")  # a place along a fibre
        coords = {name: part[name].variable.to_base_variable().set_dims(sizes) for name in wanted}
        # The counts come from the same tasks as the samples, and so travel with them.
        counts = coords.pop("windows", xr.Variable((), np.nan).set_dims(sizes))
        data = np.concatenate([part.data, counts.data[..., None]], axis=-1)
        columns = {name: variable.values for name, variable in coords.items()}
        for _, first, block in stream([data]):
            for index in np.ndindex(block.shape[:-1]):
                place = (first + index[0], *index[1:])
                facts = {name: column[place] for name, column in columns.items()}
                yield block[index][:-1], facts | {"windows": block[index][-1]}


def _described(facts: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """Give the stem of a file's name, and its header."""
    source = str(facts["source"])
    receiver = str(facts.get("receiver", facts.get("id", "")))
    if "component" in facts:
        source = source[:-1] + facts["component"][0]
        receiver = receiver[:-1] + facts["component"][1]
    fields: dict[str, Any] = {"kevnm": source}
    fields |= zip(header.ID_FIELDS, split_id(receiver) or ("", receiver, "", ""), strict=True)
    for ours, name in _FIELDS.items():
        if np.isfinite(facts.get(ours, np.nan)):
            fields[name] = facts[ours]
    stem = re.sub(r"[^A-Za-z0-9._-]|^\.", "-", f"{source}_{receiver}")
    start = int(np.datetime64(facts.get("time", 0), "ns").astype(np.int64))
    reference = carrying.reference_fields(start)
    if "time" in facts:
        stem += ".{:04d}.{:03d}.{:02d}.{:02d}.{:02d}".format(*reference.values())
    return stem, fields | reference
