"""Checks that writers share: what a format cannot hold is an error or a warning."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import label_of, timeline_of
from seisxr.model.errors import FormatError, warn
from seisxr.model.ids import split_id
from seisxr.model.time.timeline import Timeline

_UNSET = {"gain": 1.0, "units": "", "loc": None, "resp": None}


def refuse(format: str, da: xr.DataArray, cause: str) -> FormatError:
    """Make the error for a channel that a format cannot hold."""
    return FormatError(f"Cannot write {label_of(da)} as {format}: {cause}")


def warn_of_lost_fields(format: str, channels: Sequence[xr.DataArray], *fields: str) -> None:
    """Warn once if any channel has a value in one of the `fields` that the format lacks."""
    lost = [f for f in fields if any(da.attrs[f] != _UNSET[f] for da in channels)]
    if lost:
        warn(f"{format} cannot hold {', '.join(lost)}. Write Zarr or netCDF to keep everything.")


def with_samples(format: str, channels: Iterable[xr.DataArray]) -> list[xr.DataArray]:
    """Leave out empty channels, with a warning. It is an error if nothing is left."""
    channels = list(channels)
    if not any(da.size for da in channels):
        raise FormatError(f"Cannot write {format}: there are no samples.")
    empty = [label_of(da) for da in channels if not da.size]
    if empty:
        warn(f"{format} cannot hold channels without samples; left out {', '.join(empty[:5])}.")
    return [da for da in channels if da.size]


def regular(format: str, da: xr.DataArray) -> Timeline:
    """Give a channel's segments, or refuse it if it is irregular."""
    timeline = timeline_of(da)
    if timeline is None:
        raise refuse(format, da, "it is irregularly sampled. Write Zarr or netCDF.")
    return timeline


def ascii_codes(format: str, da: xr.DataArray, widths: Sequence[int]) -> tuple[str, ...]:
    """Give the four codes of an id, which must be printable ASCII and fit `widths`."""
    codes = split_id(da.attrs["id"] or "...")
    if codes is None or not all(
        len(code) <= width and code.isascii() and code.isprintable() and code == code.strip()
        for code, width in zip(codes, widths, strict=True)
    ):
        limits = ", ".join(map(str, widths))
        raise refuse(
            format, da, f"its id must be NET.STA.LOC.CHA, of up to {limits} ASCII characters."
        )
    return codes


def cast(block: np.ndarray, dtype: Any) -> tuple[np.ndarray, bool]:
    """Convert samples, and tell whether every value stayed the same."""
    with np.errstate(all="ignore"):
        converted = block.astype(dtype, copy=False)
        if block.dtype.newbyteorder("=") == converted.dtype.newbyteorder("="):
            return converted, True
        restored = converted.astype(block.dtype)
    same = (restored == block) & ((converted < 0) == (block < 0))
    return converted, bool((same | ((block != block) & (converted != converted))).all())
