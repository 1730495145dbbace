"""Averaging waveforms: stacks along any dimension, and bins of neighbouring channels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from seisxr.analysis import across
from seisxr.chunked.joining import Stacked
from seisxr.chunked.overlap import stepped
from seisxr.chunked.whole import transformed
from seisxr.model.containers import is_alone
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import distinct, field
from seisxr.model.ids import split_id
from seisxr.model.nodal import channels_of
from seisxr.model.notes import call_text, step_note, with_notes
from seisxr.model.record import Record
from seisxr.model.seisdata import settled
from seisxr.model.station.units import units2ucum
from seisxr.model.wording import listed
from seisxr.processing.operation import check_count, check_number, float_dtype, refuse_lags
from seisxr.processing.polarity import upright
from seisxr.processing.select import as_array, ids_of

Method: TypeAlias = Literal["linear", "phase_weighted", "root"]

_POSITIONS = ("distance", "offset", "lat", "lon", "el", "dep", "x", "y", "z")


def stack(
    records: Sequence[Record], dim: str, method: Method = "linear", *, order: float = 2
) -> xr.DataArray:
    """Average waveforms along a dimension: windows from `cut`, correlations, or channels.

    All count equally, and NaN is left out. Samples with different gains are first brought to
    the gain of the first, sign included.

    Parameters
    ----------
    dim : str
        Such as "window", "pair", the "time" of correlations, or "channel". The channels of a
        collection must share their times, and give one channel.
    method : {"linear", "phase_weighted", "root"}, default "linear"
        The mean; the mean times the coherence of the instantaneous phases, to the power `order`;
        or the mean of the `order`-th roots, to that power. The last two bring out weak
        arrivals, but distort amplitudes. Remove any offset before them.
    order : float, default 2

    Returns
    -------
    xarray.DataArray
        Without `dim`. It is NaN where no waveform has data.

    References
    ----------
    Schimmel and Paulssen (1997), Geophys. J. Int. 130, 497-505, for the phase-weighted stack.

    Examples
    --------
    >>> da = sx.channel([0, 4, 0, 0, 2, 0], fs=1)
    >>> da.seis.cut([1, 4], before=1, after=2).seis.stack("window").values
    array([[0., 3., 0.]], dtype=float32)
    """
    if method not in ("linear", "phase_weighted", "root"):
        raise SeisValueError(f"method is 'linear', 'phase_weighted' or 'root', not {method!r}.")
    check_number("order", order, 1, 100)
    options = {} if method == "linear" else {"order": order}
    call = call_text("stack", dim, method, **options)
    record = records[0] if is_alone(records) else as_array(records)
    if dim not in record.dims:
        raise SeisValueError(
            f"Cannot stack {record.label} along {dim!r}: its dimensions are {record.dims}."
        )
    if not record.shape[record.dims.index(dim)]:
        raise SeisValueError(f"Cannot stack {record.label}: it is empty along {dim!r}.")
    if not _is_recording(record):
        return _stack_array(record, dim, method, order, call)
    if dim == record.time_dim:
        raise SeisValueError(
            f"Cannot stack {record.label} along its own time. Call .seis.cut(times, before, "
            "after), and stack along 'window'."
        )
    return settled([_stack_channels(record, method, order, call)])[0].array()


def bin_channels(records: Sequence[Record], count: int) -> list[Record]:
    """Average each `count` neighbouring channels into one. NaN is left out.

    A bin lies at the mean position of its channels, and has the id and the other fields of its
    middle one. Channels left over at the end are dropped with a warning, so that the spacing
    stays even. Differing gains are allowed for.

    Parameters
    ----------
    count : int
        Channels in a bin.

    Returns
    -------
    Same type as the input

    Examples
    --------
    >>> das = sx.nodal([[1, 2, 3, 4, 5, 6]], fs=1, distance=[0, 2, 4, 6, 8, 10])
    >>> binned = das.seis.bin_channels(3)
    >>> binned.values, binned.distance.values
    (array([[2., 5.]], dtype=float32), array([2., 8.]))
    """
    check_count("count", count, 1)
    for record in records:
        refuse_lags(record, "bin_channels")
    if across.holds_arrays(records):
        return [_binned(record, count) for record in records]
    return channels_of(settled([_binned(across.aligned(records, "bin_channels"), count)]))


def _is_recording(record: Record) -> bool:
    if record.ndim > 2 or {"lag", "frequency", "period", "window"} & set(record.dims):
        return False
    coords = record.coords
    return any(dim in coords and coords[dim].dtype.kind == "M" for dim in record.dims)


def _stack_array(record: Record, dim: str, method: Method, order: float, call: str) -> xr.DataArray:
    dtype = float_dtype(record)
    da = record.array()
    if dim == "lag" or (method == "phase_weighted" and "lag" not in da.dims):
        raise SeisValueError(
            f"Cannot run {call} on {da.dims}: it needs waveforms along 'lag', and another "
            "dimension to stack them along."
        )
    values = da.variable.astype(np.float64)
    others = [name for name, column in da.coords.items() if dim not in column.dims]
    kept: dict[Hashable, xr.Variable] = {}
    if "gain" in da.coords and dim in da["gain"].dims:
        gains = da["gain"].variable
        kept["gain"] = _first_known(gains, _has_channel(da, gains), dim)
        values = values * (kept["gain"] / gains)
    if "units" in da.coords and dim in da["units"].dims:
        kept["units"] = _common_units(da, dim)
    if "id" in da.coords and dim in da["id"].dims:
        ids = da["id"].variable
        if (ids == ids.isel({dim: 0})).all():
            kept["id"] = ids.isel({dim: 0})
    if "windows" in da.coords and dim in da["windows"].dims:  # those behind each correlation
        kept["windows"] = da["windows"].variable.sum(dim)

    axis = values.get_axis_num(dim)
    shifted = None
    if method == "phase_weighted":
        shifted = _hilbert_along_lag(values).data
    result = _combined(values.data, shifted, axis, method, order).astype(dtype)
    dims = [name for name in values.dims if name != dim]
    attrs = with_notes(da.attrs, step_note(call, f"stacked {da.sizes[dim]}"))
    stacked = xr.DataArray(result, dims=dims, attrs=attrs)
    stacked.name = da.name
    return stacked.assign_coords(da.coords.to_dataset()[others].coords).assign_coords(kept)


def _has_channel(da: xr.DataArray, column: xr.Variable) -> xr.Variable:
    """Tell where a column describes a channel. A window may lack one of its components."""
    if column.ndim > 1 and "id" in da.coords and da["id"].dims == column.dims:
        return da["id"].variable != ""
    return xr.ones_like(column, dtype=bool)


def _first_known(column: xr.Variable, is_known: xr.Variable, dim: str) -> xr.Variable:
    axis = column.get_axis_num(dim)
    first = is_known.values.argmax(axis=axis, keepdims=True)
    values = np.take_along_axis(column.values, first, axis)
    return xr.Variable(column.dims, values, column.attrs).squeeze(dim)


def _common_units(da: xr.DataArray, dim: str) -> xr.Variable:
    stated = da["units"].variable
    units = stated.copy(data=np.vectorize(units2ucum, [str])(stated.values))
    is_known = _has_channel(da, units)
    common = _first_known(units, is_known, dim)
    if (is_known & (units != common)).any():
        found = listed(map(repr, np.unique(units.values[is_known.values]).tolist()))
        raise SeisValueError(f"stack would mix waveforms in {found}. Select those of one kind.")
    return common


def _hilbert_along_lag(values: xr.Variable) -> xr.Variable:
    whole = values if values.chunks is None else values.chunk({"lag": -1})
    shifted = xr.apply_ufunc(
        partial(_hilbert, axis=-1),
        whole.fillna(0),
        input_core_dims=[["lag"]],
        output_core_dims=[["lag"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return shifted.transpose(*values.dims)


def _hilbert(samples: np.ndarray, means: np.ndarray | None = None, *, axis: int = 0) -> np.ndarray:
    """Give the imaginary part of the analytic signal."""
    from scipy import fft

    return fft.irfft(-1j * fft.rfft(samples, axis=axis), samples.shape[axis], axis=axis)


def _combined(
    values: np.ndarray, shifted: np.ndarray | None, axis: int, method: Method, order: float
) -> np.ndarray:
    """Stack numpy or dask arrays. `shifted` is the Hilbert transform, if phases are needed."""
    if method == "root":
        mean = _mean(np.sign(values) * np.abs(values) ** (1 / order), axis)
        return np.sign(mean) * np.abs(mean) ** order
    mean = _mean(values, axis)
    if shifted is None:
        return mean
    envelope = np.maximum(np.hypot(values, shifted), np.finfo(float).tiny)
    coherence = np.hypot(_mean(values / envelope, axis), _mean(shifted / envelope, axis))
    return mean * coherence**order


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Average what is not NaN. Unlike ``nanmean``, it gives no warning if nothing is."""
    is_known = ~np.isnan(values)
    counts = is_known.sum(axis=axis)
    totals = np.where(is_known, values, 0).sum(axis=axis, dtype=float)
    return totals / np.where(counts > 0, counts, np.nan)


def _stack_channels(record: Record, method: Method, order: float, call: str) -> Record:
    record = upright(record)
    _warn_of_mixture(record, record.width, "stack")
    samples, gain = across.on_one_scale(record, "stack")
    dtype = float_dtype(record)
    if method == "phase_weighted":
        if record.timeline is None:
            raise SeisValueError(f"Cannot run {call} on {record.label}: it is irregularly sampled.")
        samples = Stacked([samples, transformed(_hilbert, samples, record.segments, dtype)])
    kernel = partial(_stack_instants, method=method, order=order)
    samples = stepped(across.Instants(dtype, kernel, samples.width - 1), samples)
    responses = distinct(record, "resp")
    note = step_note(call, f"stacked {record.width} channels")
    attrs = with_notes(record.attrs, note) | {"id": _common_id(ids_of([record])), "gain": gain}
    attrs["units"] = distinct(record, "units")[0]
    attrs["resp"] = responses[0] if len(responses) == 1 else None
    return Record.channel(samples, record.times, attrs)


def _stack_instants(samples: np.ndarray, out: np.ndarray, *, method: Method, order: float) -> None:
    values = samples.astype(np.float64)
    shifted = None
    if method == "phase_weighted":
        values, shifted = np.split(values, 2, axis=1)
    out[:, 0] = _combined(values, shifted, 1, method, order)


def _common_id(ids: Sequence[str]) -> str:
    """Keep the codes in which all ids agree."""
    codes = [split_id(id) or ("", id, "", "") for id in ids]
    common = []
    for column, otherwise in zip(zip(*codes, strict=True), ("", "STACK", "", ""), strict=True):
        common.append(column[0] if len(set(column)) == 1 else otherwise)
    return ".".join(common)


def _warn_of_mixture(record: Record, count: int, operation: str) -> None:
    """Warn if any `count` neighbours do not record the same thing in the same way."""
    letters = [(split_id(id) or [""])[-1][-1:] for id in ids_of([record])]
    responses = np.broadcast_to(field(record, "resp"), record.width).tolist()
    heads = range(0, record.width, count)
    if any(len(set(letters[head : head + count])) > 1 for head in heads):
        warn(f"{operation} mixes components. Choose one with .seis.select(component=...).")
    elif any(len(set(responses[head : head + count])) > 1 for head in heads):
        warn(f"{operation} mixes channels that differ in response. Call .seis.remove_resp first.")


def _binned(record: Record, count: int) -> Record:
    if not record.is_nodal:
        raise SeisValueError(f"bin_channels needs time and one more dimension, not {record.dims}.")
    bins, left_over = divmod(record.width, count)
    if not bins:
        raise SeisValueError(f"Cannot make a bin of {count} from {record.width} channels.")
    if left_over:
        warn(f"bin_channels left out the last {left_over} channel(s), which fill no bin.")
        record = record.columns(slice(0, bins * count))
    record = upright(record)
    _warn_of_mixture(record, count, "bin_channels")
    samples, gain = across.on_one_scale(record, "bin_channels")
    step = across.Instants(float_dtype(record), _bin_instants, record.width - bins)
    middles = record.columns(np.arange(bins) * count + (count - 1) // 2)
    note = step_note(call_text("bin_channels", count), f"averaged into {bins} channels")
    result = across.with_gain(middles, stepped(step, samples), gain, note)
    assert result.frame is not None
    return result.with_frame(result.frame.assign_coords(_mean_positions(record, count)))


def _bin_instants(samples: np.ndarray, out: np.ndarray) -> None:
    bins = samples.reshape(*out.shape, -1)
    means = np.einsum("tbc->tb", bins, dtype=float, casting="unsafe") / bins.shape[2]
    out[:] = _mean(bins, 2) if np.isnan(means).any() else means


def _mean_positions(record: Record, count: int) -> dict[Hashable, xr.Variable]:
    positions: dict[Hashable, xr.Variable] = {}
    for name in _POSITIONS:
        column = record.coords.get(name)
        if column is None or column.dims != (record.channel_dim,) or column.dtype.kind not in "iuf":
            continue
        values = column.values.astype(float).reshape(-1, count)
        if name == "lon":  # a bin may lie across the date line
            values = np.where(np.ptp(values, axis=1, keepdims=True) > 180, values % 360, values)
        positions[name] = xr.Variable(column.dims, _mean(values, 1), column.attrs)
    return positions
