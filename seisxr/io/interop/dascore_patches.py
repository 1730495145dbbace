"""`from_dascore` and ``.seis.to_dascore()``."""

from __future__ import annotations

import functools
import itertools
import re
import sys
from collections.abc import Sequence
from fractions import Fraction
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.formats.das import stamps
from seisxr.formats.das.fibre import Fibre, channel_coords, library_units, metres
from seisxr.io.interop import fibres
from seisxr.model.containers import AnyContainer
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.station.units import units2ucum
from seisxr.model.time.rates import rate_from_interval
from seisxr.model.time.syntax import SECOND, format_time
from seisxr.model.time.timeline import Timeline, join_pieces
from seisxr.model.values import equal_values

_STRAINS = {"m/m": "strain", "mm/m": "millistrain", "um/m": "microstrain", "nm/m": "nanostrain"}
_TYPES = {"strain": "strain", "strain/s": "strain_rate", "m/s": "velocity", "rad": "phase"}
_TYPES |= {"rad/s": "phase_rate"}
_MUST_MATCH = ("distance_min", "distance_max", "distance_step", "data_units", "data_type", "dims")
_USED = ("dims", "data_units", "gauge_length", "gauge_length_units", "coords")
_NOTICEABLE = 0.05  # of a sample


class Piece(NamedTuple):
    """A run of samples without a gap, in one patch of a spool."""

    start: int  # ns
    rate: Fraction
    size: int
    patch: int
    first: int  # in the patch


def from_dascore(given: Any) -> xr.DataArray:
    """Convert a DASCore patch to a nodal array, or a spool to one lazy array with its gaps.

    Distances and the gauge length become metres. A factor in ``data_units`` becomes the gain.
    Other coordinates along the fibre are kept, and other attributes go to ``misc``. The samples
    of a patch are shared, not copied. Of a spool, up to three patches are loaded now.

    Parameters
    ----------
    given : dascore.Patch, a spool, or a list of patches
        On ``time`` and one other dimension. Patches must agree in all but their times.

    Returns
    -------
    xarray.DataArray

    Examples
    --------
    >>> import dascore
    >>> das = sx.from_dascore(dascore.get_example_patch())
    >>> das.dims, das.seis.fs
    (('channel', 'time'), 250.0)
    """
    dascore = sys.modules.get("dascore")  # whoever holds one of its objects has imported it
    if dascore is not None:
        is_list = isinstance(given, list | tuple)
        if is_list and all(isinstance(patch, dascore.Patch) for patch in given):
            given = dascore.spool(list(given))
        try:
            if isinstance(given, dascore.Patch):
                return _nodal(given, given.data, _timeline(given))
            if isinstance(given, dascore.BaseSpool):
                return _from_spool(given)
        except SeisValueError as error:
            raise SeisValueError(f"Cannot convert this DASCore data: {error}") from None
    raise SeisTypeError(
        f"from_dascore takes a Patch, a spool or a list of patches, not this "
        f"{type(given).__name__}. For files, use sx.open_nodal."
    )


def to_dascore(data: AnyContainer) -> Any:
    """Give a nodal array as a DASCore patch. The samples are computed.

    DASCore knows no gain, so samples are divided by it, and are then in ``data_units``. The
    channels lie on ``distance`` (m), or on ``channel`` if there are no distances. Ids,
    responses, notes and ``misc`` are left behind. Single channels are aligned as by `to_nodal`.

    Returns
    -------
    dascore.Patch or a spool
        A patch has no gaps, so an array with gaps gives a spool with a patch for each segment.
        ``dascore.spool(result)`` is a spool in either case.

    Examples
    --------
    >>> das = sx.nodal(np.ones((500, 2)), fs=100, distance=[0.0, 2.5], gain=4, units="m/s")
    >>> patch = das.seis.to_dascore()
    >>> patch.dims, float(patch.data[0, 0]), patch.attrs.data_type
    (('time', 'distance'), 0.25, 'velocity')
    """
    dascore = fibres.library("dascore")
    array = fibres.outgoing(data, "to_dascore")
    timeline = array.timeline
    step = round(timeline.period)
    drift = abs(step - timeline.period) * int(timeline.sizes.max())
    if drift > _NOTICEABLE * timeline.period:
        warn(
            f"DASCore steps by whole nanoseconds, so at {timeline.fs:g} Hz its last time is off by "
            f"{float(drift / timeline.period):.2g} samples. Convert shorter windows, or resample."
        )
    coords: dict[str, object] = {}
    for name, values in array.coords.items():
        if name != "id":  # its coordinates must be numbers
            coords[name] = (array.across, values)
    if "distance" in coords:
        coords["distance"] = dascore.get_coord(values=array.coords["distance"], units="m")
    # Given a dict, a patch takes the unit of the gauge length for its value.
    attrs = dascore.PatchAttrs(**_patch_attrs(dascore, array))
    # A patch makes its samples read-only, which must not reach the array's own.
    samples = np.asarray(array.samples).view()
    patches = []
    for start, (first, stop) in zip(
        timeline.starts.tolist(), itertools.pairwise(timeline.bounds.tolist()), strict=True
    ):
        begin = np.datetime64(start, "ns")
        end = np.datetime64(start + step * (stop - first), "ns")
        time = dascore.get_coord(start=begin, stop=end, step=np.timedelta64(step, "ns"))
        part = samples[first:stop] if array.dims[0] == "time" else samples[:, first:stop]
        patches.append(dascore.Patch(part, {**coords, "time": time}, array.dims, attrs))
    return patches[0] if len(patches) == 1 else dascore.spool(patches)


def _patch_attrs(dascore: ModuleType, array: fibres.Outgoing) -> dict[str, object]:
    attrs: dict[str, object] = {}
    if array.gauge_length is not None:
        attrs |= {"gauge_length": array.gauge_length, "gauge_length_units": "m"}
    if not array.units:
        return attrs
    # Pint would cancel m/m, and knows none of UCUM's dots and bare powers.
    units = re.sub(r"^[mun]?m/m\b", lambda found: _STRAINS[found[0]], units2ucum(array.units))
    units = re.sub(r"(?<=[a-zA-Z])\.(?=[a-zA-Z])", "*", units).replace("{counts}", "count")
    units = re.sub(r"(?<=[a-zA-Z])(-?\d)\b", r"**\1", units)
    try:
        dascore.get_quantity(units)
    except Exception:  # Pint's parser raises errors of many kinds
        warn(f"DASCore does not know the unit {array.units!r}, so the patch has none.")
        return attrs
    quantity = _TYPES.get(re.sub(r"^(milli|micro|nano|[mun](?=m/))", "", units), "")
    return attrs | {"data_units": units, "data_type": quantity}


def _nodal(patch: Any, samples: Any, timeline: Timeline) -> xr.DataArray:
    if patch.get_coord("time").dtype.kind != "M":
        warn("The times of this DASCore patch are relative, and count from 1970-01-01.")
    labels = fibres.plain_labels(dict(patch.attrs))
    misc = {name: value for name, value in labels.items() if name not in _USED}
    return fibres.incoming(samples, _axis(patch), timeline, _fibre(patch), misc, "DASCore")


def _axis(patch: Any) -> int:
    return fibres.time_axis(patch.dims, "from_dascore")


def _spelt(quantity: object) -> str:
    return sys.modules["dascore"].units.get_quantity_str(quantity) or ""


def _fibre(patch: Any) -> Fibre:
    across = patch.dims[1 - _axis(patch)]
    coords = {}
    for name, dims in patch.coords.dim_map.items():
        if tuple(dims) == (across,):
            coords[name] = np.asarray(patch.get_coord(name).values)
    distance = coords.pop("distance", None)
    if distance is not None:
        distance = distance * float(metres(1, _spelt(patch.get_coord("distance").units)) or 1)
    attrs = dict(patch.attrs)
    gauge_length = metres(attrs.get("gauge_length"), _spelt(attrs.get("gauge_length_units")))
    units = library_units(_spelt(attrs.get("data_units")), attrs.get("data_type", ""))
    return Fibre(distance, gauge_length, *units, channel_coords(coords))


def _timeline(patch: Any) -> Timeline:
    size = patch.shape[_axis(patch)]
    time = patch.get_coord("time")
    unit = SECOND * stamps.seconds_in(_spelt(time.units) or "s")
    if not size or not time.evenly_sampled:
        return stamps.labelled_timeline(stamps.nanoseconds_of(np.asarray(time.values), unit))
    start = stamps.nanoseconds_of(np.array([time.min()]), unit)
    step = np.asarray(time.step)
    if not step.astype(float) > 0:
        raise SeisValueError("its time runs backward. Sort it with sort_coords('time').")
    if step.dtype.kind == "m":
        rate = Fraction(SECOND, int(step.astype("m8[ns]").astype(np.int64)))
    else:
        rate = rate_from_interval(float(step * float(unit / SECOND)))
    return Timeline.regular(rate, int(start[0]), size)


def _from_spool(spool: Any) -> xr.DataArray:
    listing = spool.get_contents()
    if not len(listing):
        raise SeisValueError("it holds no patch.")
    for name in _MUST_MATCH:
        if name in listing and listing[name].astype(str).nunique() > 1:
            raise SeisValueError(f"its patches differ in {name}. Take one kind with spool.select.")
    model = spool[0]
    timelines = _timelines(spool, listing, model)
    pieces = []
    for number, own in enumerate(timelines):
        for run in stamps.runs_of(own):
            pieces.append(Piece(run.start, run.rate, run.size, number, run.first))
    pieces.sort()
    rate = pieces[len(pieces) // 2].rate
    order, timeline = join_pieces(rate, ((p.start, p.size, _drift(p, rate)) for p in pieces))
    pieces = [pieces[number] for number in order]
    sizes = tuple(piece.size for piece in pieces)
    by_position = dict(zip(itertools.accumulate(sizes, initial=0), pieces, strict=False))
    axis = _axis(model)
    dtype = model.data.dtype
    read = functools.partial(_read, spool, by_position, timelines, _fibre(model), axis, dtype)
    shape = (model.shape[0], timeline.size) if axis else (timeline.size, model.shape[1])
    return _nodal(model, fibres.Deferred(shape, dtype, read).lazy(axis, sizes), timeline)


def _timelines(spool: Any, listing: pd.DataFrame, first: object) -> list[Timeline]:
    """Give the times of each patch, from the spool's table where that can be trusted.

    The table has the limits that were asked for, which a selection puts between samples at its
    two ends, and chunking may anywhere.
    """
    known = {0: _timeline(first)}
    last = len(listing) - 1
    for number in {min(1, last), last} - {0}:
        known[number] = _timeline(spool[number])
    rows = zip(listing["time_min"], listing["time_max"], listing["time_step"], strict=True)
    listed = [_listed_timeline(*row) for row in rows]
    is_trusted = last < 2 or (listed[1] is not None and listed[1].equals(known[1]))
    timelines = []
    for number, own in enumerate(listed):
        if number in known:
            timelines.append(known[number])
        else:
            timelines.append(own if own and is_trusted else _timeline(spool[number]))
    return timelines


def _listed_timeline(start: object, end: object, step: object) -> Timeline | None:
    if not isinstance(start, pd.Timestamp) or not isinstance(end, pd.Timestamp):
        return None
    if not isinstance(step, pd.Timedelta) or step.value <= 0:
        return None
    steps, rest = divmod(end.value - start.value, step.value)
    return None if rest else Timeline(Fraction(SECOND, step.value), start.value, steps + 1)


def _drift(piece: Piece, rate: Fraction) -> tuple[int, int]:
    """Give how early and how late a piece's own times get on the grid of `rate` (ns)."""
    stray = piece.size * (SECOND / piece.rate - SECOND / rate)
    if abs(stray) > SECOND / rate / 2:
        raise SeisValueError(
            f"it has patches at {float(rate):.10g} Hz and at {float(piece.rate):.10g} Hz. "
            "Convert them separately."
        )
    return min(round(stray), 0), max(round(stray), 0)


def _read(
    spool: Any,
    pieces: dict[int, Piece],
    timelines: Sequence[Timeline],
    fibre: Fibre,
    axis: int,
    dtype: np.dtype,
    key: tuple[slice, ...],
) -> np.ndarray:
    """Load the patch of one chunk, and check that it is what the array says."""
    piece = pieces[key[axis].start]
    patch = spool[piece.patch]
    is_alike = _axis(patch) == axis and equal_values(_fibre(patch), fibre)
    is_alike &= np.can_cast(patch.data.dtype, dtype)
    if not is_alike or not _timeline(patch).equals(timelines[piece.patch]):
        raise SeisValueError(
            f"The DASCore patch at {format_time(piece.start)} differs from the first one, or from "
            "the spool's table, in its channels, units, type or times. Convert it by itself."
        )
    rows = slice(piece.first, piece.first + piece.size)
    return np.asarray(patch.data[:, rows] if axis else patch.data[rows], dtype)
