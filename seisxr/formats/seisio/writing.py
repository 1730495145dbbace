"""Writing objects as version 0.54."""

from __future__ import annotations

import itertools
import numbers
import struct
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import xarray as xr

from seisxr.chunked.samples import stream
from seisxr.formats.common import layout, losses
from seisxr.formats.contract import Target
from seisxr.formats.seisio import arrays, channels, events, misc, objects, samples
from seisxr.formats.seisio.channels import Channel
from seisxr.formats.seisio.cursor import VERSION, counts, packed
from seisxr.formats.seisio.footer import write_footer
from seisxr.formats.seisio.instruments import widened
from seisxr.formats.seisio.reading import MAGIC
from seisxr.model.channel import label_of, timeline_of, times_of
from seisxr.model.errors import FormatError, SeisValueError, warn
from seisxr.model.events import PhaseCat, SeisEvent
from seisxr.model.seisdata import SeisData
from seisxr.model.station.locations import NodalLoc

_NAME = "SeisIO"
_AT_ONCE = 1 << 22  # samples to convert


def write(
    data: Sequence[xr.DataArray],
    target: Target,
    *,
    compress: bool | int = False,
    dtype: str | None = None,
) -> None:
    """Write channels as one collection, or a nodal array."""
    items = data if data and data[0].ndim == 2 else [SeisData(data)]
    write_objects(items, target, compress=compress, dtype=dtype)


def write_objects(
    items: Sequence[object],
    target: Target,
    *,
    compress: bool | int = False,
    dtype: str | None = None,
) -> None:
    """Write each item as an object.

    `compress` is False, True, or the size in bytes that an object's largest channel must exceed.
    `dtype` is "float32" or "float64"; by default, the smaller that holds each channel's type.
    """
    if not isinstance(compress, numbers.Integral | np.bool_) or compress < 0:
        raise SeisValueError(f"compress is False, True or a number of bytes, not {compress!r}.")
    if dtype not in (None, "float32", "float64", "f4", "f8", np.float32, np.float64):
        raise SeisValueError(f'dtype is "float32" or "float64", not {dtype!r}.')
    with target.open() as out:
        writer = _Writer(out, compress, dtype)
        out.write(MAGIC + struct.pack("<fq", VERSION / 100, len(items)))
        table = out.tell()
        out.write(bytes(12 * len(items)))
        codes = []
        offsets = []
        indexed = []
        for item in items:
            offsets.append(out.tell())
            kind, described = writer.add(item)
            codes.append(objects.CODES[kind])
            indexed.append(described)
        out.write(write_footer(indexed, out.tell()))
        writer.patch(table, packed(codes, "u4") + packed(offsets, "u8"))
        writer.warn_of_rounding()


class _Writer:
    def __init__(self, out: BinaryIO, compress: bool | int, dtype: str | None) -> None:
        self._out = out
        self._compress = compress
        self._dtype = dtype
        self._rounded: dict[str, None] = {}

    def add(self, item: object) -> tuple[str, Sequence[Channel]]:
        """Write an object. Give its type, and the channels that the footer lists."""
        if isinstance(item, SeisEvent):
            self._out.write(events.HEADER.write(item.hdr) + events.SOURCE.write(item.source))
            self._collection(list(item.data), is_event=True)
            return "SeisEvent", ()
        if isinstance(item, xr.DataArray) and item.ndim == 2:
            return "NodalData", self._array(item)
        if not isinstance(item, xr.DataArray | SeisData):
            return self._value(widened(item)), ()
        data = list(SeisData(item))
        is_event = bool(data) and all(isinstance(da.attrs.get("pha"), PhaseCat) for da in data)
        if isinstance(item, SeisData) or self._compresses(data):  # a lone channel has no such flag
            return "EventTraceData" if is_event else "SeisData", self._collection(data, is_event)
        return self._single(data[0], is_event)

    def patch(self, offset: int, content: bytes) -> None:
        """Fill in what was not known at its turn."""
        end = self._out.tell()
        self._out.seek(offset)
        self._out.write(content)
        self._out.seek(end)

    def warn_of_rounding(self) -> None:
        """Name the channels whose samples changed."""
        names = list(self._rounded)
        if names:
            shown = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
            warn(
                f"The samples of {shown} were rounded: SeisIO holds float32 or float64, and nodal "
                "arrays only as float32. Write Zarr to keep them."
            )

    def _value(self, value: object) -> str:
        kind = type(value).__name__
        if kind not in objects.VALUES:
            raise FormatError(f"Cannot write a {kind} by itself as SeisIO. Put it on a channel.")
        codec = objects.VALUES[kind]
        stored = codec.stored(value)
        if stored != value:
            warn(
                f"SeisIO cannot hold all of this {kind} by itself: it will read as {stored!r:.200}."
                " On a channel or in an event it is kept whole."
            )
        self._out.write(codec.write(value))
        return kind

    def _single(self, da: xr.DataArray, is_event: bool) -> tuple[str, list[Channel]]:
        kind = "EventChannel" if is_event else "SeisChannel"
        channel = _described(da)
        origin, others = channels.split_origin(da.attrs)
        if not is_event and (any(origin) or isinstance(da.attrs["loc"], NodalLoc)):
            kind = "NodalChannel"
            channel = channel._replace(attrs=others)
            self._out.write(origin)
        code = bytes([misc.CODES[self._dtype_of(da)]])
        self._out.write(channels.write_single(channel, is_event) + code + counts(da.size))
        self._samples([da], compress=False)
        return kind, [channel]

    def _collection(self, data: list[xr.DataArray], is_event: bool) -> list[Channel]:
        described = [_described(da) for da in data]
        compress = self._compresses(data)
        if compress and self._largest(data) > samples.LARGEST_FRAME:
            warn(
                "SeisIO cannot compress a channel of 2 GiB, so its collection is written as it is."
            )
            compress = False
        types, rows, columns = channels.write_columns(described, is_event)
        codes = bytes(misc.CODES[self._dtype_of(da)] for da in data)
        self._out.write(counts(len(data)) + types + codes + bytes([compress]) + rows)
        lengths = self._out.tell()
        self._out.write(bytes(8 * len(data)) + columns)
        self.patch(lengths, counts(*self._samples(data, compress)))
        return described

    def _samples(self, data: list[xr.DataArray], compress: bool) -> list[int]:
        """Write the samples of each channel, and give their number, or the bytes of the frame."""
        lengths = []
        for number, blocks in itertools.groupby(stream([da.data for da in data]), lambda b: b[0]):
            da = data[number]
            dtype = self._dtype_of(da).newbyteorder("<")
            whole = np.empty(da.size * compress, dtype)
            for _, position, block in blocks:
                for first in range(0, len(block), _AT_ONCE):
                    piece = self._cast(da, block[first : first + _AT_ONCE], dtype)
                    if compress:
                        whole[position + first :][: len(piece)] = piece
                    else:
                        self._out.write(piece.data)
            lengths.append(self._out.write(samples.compress(whole)) if compress else da.size)
        return lengths

    def _array(self, da: xr.DataArray) -> list[Channel]:
        _check_real(da)
        if timeline_of(da) is None:
            raise losses.refuse(_NAME, da, "it is irregularly sampled. Write sx.SeisData(array).")
        if self._exceeds(da.sizes["time"] * arrays.DTYPE.itemsize):
            warn("SeisIO cannot compress a nodal array. Write sx.SeisData(array), or Zarr.")
        layout.warn_of_lost_coords(da, [k for k, v in da.coords.items() if "time" not in v.dims])
        description, described = arrays.write_nodal(da)
        self._out.write(description)
        start = self._out.tell()
        size = da.sizes["time"]
        dtype = arrays.DTYPE.newbyteorder("<")
        data = da.data if da.dims[0] == "channel" else da.data.T
        for _, position, block in stream([data] if da.size else [], axis=1):
            step = max(_AT_ONCE // max(block.shape[1], 1), 1)
            for first in range(0, len(block), step):
                for number, row in enumerate(self._cast(da, block[first:][:step], dtype), first):
                    self._out.seek(start + (number * size + position) * dtype.itemsize)
                    self._out.write(row.data)
        self._out.seek(start + da.size * dtype.itemsize)
        return described

    def _cast(self, da: xr.DataArray, block: np.ndarray, dtype: np.dtype) -> np.ndarray:
        converted, is_exact = losses.cast(block, dtype)
        if not is_exact:
            self._rounded[label_of(da) if da.ndim == 1 else "an array"] = None
        return np.ascontiguousarray(converted)

    def _dtype_of(self, da: xr.DataArray) -> np.dtype:
        _check_real(da)
        return np.dtype(self._dtype or ("f4" if np.can_cast(da.dtype, "f4") else "f8"))

    def _largest(self, data: list[xr.DataArray]) -> int:
        return max((da.size * self._dtype_of(da).itemsize for da in data), default=0)

    def _compresses(self, data: list[xr.DataArray]) -> bool:
        return self._exceeds(self._largest(data))

    def _exceeds(self, size: int) -> bool:
        limit = self._compress
        return bool(limit if isinstance(limit, bool | np.bool_) else size > limit)


def _described(da: xr.DataArray) -> Channel:
    layout.warn_of_lost_coords(da, [])
    return Channel(da.attrs, times_of(da))


def _check_real(da: xr.DataArray) -> None:
    if da.dtype.kind not in "biuf":
        raise losses.refuse(_NAME, da, f"it has no type {da.dtype}. Write Zarr.")
