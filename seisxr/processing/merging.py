"""Merging channels that record the same thing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import Times, label_of, rate_of, span_of, times_of
from seisxr.model.datasets import join_samples
from seisxr.model.encoding import decode_attrs
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text, make_note
from seisxr.model.timeline import Timeline
from seisxr.processing.operation import check_count, finish, float_dtype, time_axis, unchanged
from seisxr.processing.overlaps import resolve_overlaps

_MUST_AGREE = ("loc", "resp", "units")


def merge_channels(channels: Sequence[xr.DataArray], max_shift: int) -> list[xr.DataArray]:
    """Merge those channels that agree, leave out empty ones, and sort the result by id."""
    groups: dict[tuple[str, Any], list[tuple[dict[str, Any], list[xr.DataArray]]]] = {}
    # Channels that state most go first, so that which merge does not depend on their order.
    for da in sorted(channels, key=lambda da: -len(_stated(da))):
        if not da.size:
            continue
        stated = _stated(da)
        candidates = groups.setdefault((da.attrs["id"], rate_of(times_of(da))), [])
        for known, members in candidates:
            if all(known.get(key, value) == value for key, value in stated.items()):
                known |= stated
                members.append(da)
                break
        else:
            candidates.append((stated, [da]))
    return [merge_group(members, max_shift) for key in sorted(groups) for _, members in groups[key]]


def merge_group(members: Sequence[xr.DataArray], max_shift: int) -> xr.DataArray:
    """Merge arrays of one rate into one, with the gain and the name of the one that ends last."""
    check_count("max_shift", max_shift, 0, 100)
    if not any(da.size for da in members):
        return unchanged(members[0])
    members = sorted(members, key=lambda da: span_of([times_of(da)])[1])
    latest, axis = members[-1], time_axis(members[-1])
    attrs = _combined_attrs(members)
    gains = _gains(members)
    if "gain" in attrs:
        attrs["gain"] = gains[-1]
    samples = [_at_gain(da, own, gains[-1]) for da, own in zip(members, gains, strict=True)]
    is_double = any(float_dtype(da) == np.float64 for da in members)
    dtype = np.dtype(np.float64 if is_double else np.float32)
    if len({array.dtype.kind == "f" for array in samples}) > 1:
        samples = [array.astype(dtype, copy=False) for array in samples]
    data, axes = join_samples(samples, axis), [times_of(da) for da in members]

    times: Times
    if isinstance(axes[0], Timeline):
        whole = Timeline.concat(axes)  # type: ignore[arg-type]
        data, times, moved = resolve_overlaps(data, axis, whole, dtype, max_shift)
    else:
        (data, times), moved = _sorted_union(data, np.concatenate(axes), axis), 0  # type: ignore[arg-type]
    description = f"merged {len(members)} channel(s)"
    if moved:
        description += f"; corrected the time of {moved} segment(s)"
        warn(
            f"merge moved {moved} segment(s) of {label_of(latest)} by up to {max_shift} samples, "
            "to where they repeat earlier samples exactly. Pass max_shift=0 to trust the clock."
        )
    call = call_text("merge", max_shift=max_shift)
    return finish(latest, data, call, description, times, **attrs)


def _stated(da: xr.DataArray) -> dict[str, Any]:
    return {key: da.attrs[key] for key in _MUST_AGREE if da.attrs.get(key)}


def _gains(members: Sequence[xr.DataArray]) -> list[float]:
    """Give each member's gain. Raw counts without metadata take that of the latest that has one."""
    gains = [da.attrs.get("gain", 1.0) for da in members]
    is_unset = [
        gain == 1 and not (da.attrs.get("units") or da.attrs.get("resp"))
        for gain, da in zip(gains, members, strict=True)
    ]
    known = [gain for gain, unset in zip(gains, is_unset, strict=True) if not unset]
    if not any(is_unset) or set(gains) == {1}:
        return gains
    warn(
        f"Part of {label_of(members[-1])} has no gain, units or response. merge took it to have "
        f"the gain of the rest, {known[-1]:g}. Attach metadata to all parts first, or to none."
    )
    return [known[-1] if unset else gain for gain, unset in zip(gains, is_unset, strict=True)]


def _at_gain(da: xr.DataArray, own: float, gain: float) -> Any:
    if own == gain:
        return da.data
    if not (own and gain and np.isfinite(gain / own)):
        raise SeisValueError(f"Cannot merge {label_of(da)}: its gains are {own} and {gain}.")
    return (da.data * np.float64(gain / own)).astype(float_dtype(da))


def _combined_attrs(members: Sequence[xr.DataArray]) -> dict[str, Any]:
    """Combine attributes; the member that ends last, which is the last one, has the say."""
    every = [decode_attrs(da.attrs) for da in members]
    if len(every) == 1:
        return every[0]
    combined = {key: value for attrs in every for key, value in attrs.items()}
    for da in members:
        combined |= _stated(da)
    combined["misc"] = {key: value for attrs in every for key, value in attrs["misc"].items()}
    combined["notes"] = list(dict.fromkeys(note for attrs in every for note in attrs["notes"]))
    for field, kind in (("name", "alt name"), ("src", "+source")):
        given = list(dict.fromkeys(attrs[field] for attrs in reversed(every) if attrs[field]))
        combined[field] = given[0] if given else ""
        combined["notes"] += [make_note(kind, other) for other in given[1:]]
    return combined


def _sorted_union(data: Any, times: np.ndarray, axis: int) -> tuple[Any, np.ndarray]:
    """Sort irregular samples by time, keeping each pair of time and value once."""
    order = np.argsort(times, kind="stable")
    repeated = np.flatnonzero(np.isin(times[order], times[order][1:][np.diff(times[order]) == 0]))
    if len(repeated):
        values = np.moveaxis(np.asarray(np.take(data, order[repeated], axis)), axis, 0)
        pairs = [(t, v.tobytes()) for t, v in zip(times[order[repeated]], values, strict=True)]
        first = {pair: place for place, pair in reversed(list(zip(repeated, pairs, strict=True)))}
        order = np.delete(order, np.setdiff1d(repeated, list(first.values())))
    return np.take(data, order, axis), times[order]
