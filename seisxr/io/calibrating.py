"""`attach_meta` from any source, and the ``meta=`` and ``unscale=`` of every reader."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.io.files.sources import SourceLike
from seisxr.io.interop.converting import from_obspy
from seisxr.io.metadata import read_meta
from seisxr.model.containers import AnyContainer, rewrap, unwrap
from seisxr.model.errors import SeisTypeError
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.processing.attach import attached
from seisxr.processing.gain import unscale
from seisxr.processing.positions import for_channels

Data = TypeVar("Data", SeisData, xr.DataArray, xr.Dataset, xr.DataTree)
Epochs: TypeAlias = SeisData | xr.DataArray | Iterable[xr.DataArray] | SourceLike | pd.DataFrame
Meta: TypeAlias = Epochs | bool | None


def attach_meta(data: Data, meta: Epochs) -> Data:
    """Give each channel the ``gain``, ``units``, ``loc`` and ``resp`` in force at its time.

    Channels are matched by id. One whose metadata changes is split there. A warning names
    those that are left without any. No sample is read or changed. What processing has changed
    stays: the orientation after `rotate`, and the calibration after a correction.

    Parameters
    ----------
    data : SeisData, DataArray, Dataset or DataTree
        A single DataArray cannot be split, so it must lie within one epoch.
    meta : SeisData, source, pandas.DataFrame or obspy.Inventory
        Epochs from `read_meta`, or a source for it, such as a CSV of station positions. A lone
        epoch without an id applies to every channel. One without a channel code gives its
        position to each channel of that station.

    Returns
    -------
    Same type as `data`

    Examples
    --------
    >>> da = sx.channel([1, 2], id="XX.A..HHZ", fs=1)
    >>> sx.attach_meta(da, sx.channel(id="XX.A..HHZ", gain=6e8, units="m/s")).attrs["gain"]
    600000000.0
    >>> sx.attach_meta(da, b"station,lat,lon\\nA,46.2,-122.2").attrs["loc"]
    GeoLoc(lat=46.2, lon=-122.2)
    """
    given = data if isinstance(data, AnyContainer) else SeisData(data)
    return rewrap(given, Calibration(_epochs(meta), unscale=False).apply(unwrap(given)))


@dataclass(frozen=True)
class Calibration:
    """What a reader does to its result."""

    epochs: SeisData | None
    unscale: bool

    @classmethod
    def of(cls, meta: Meta, unscale: bool, options: dict[str, object] | None = None) -> Calibration:
        """Check a reader's keywords, and read the metadata before any waveform.

        ``meta=True`` or ``False`` is about a file's own metadata, and moves into the `options`
        of the formats.
        """
        if not isinstance(unscale, bool | np.bool_):
            raise SeisTypeError(f"unscale is True or False, not {unscale!r}.")
        if not isinstance(meta, bool | np.bool_):
            return cls(None if meta is None else _epochs(meta), bool(unscale))
        if options is None:
            raise SeisTypeError(f"meta is metadata or its source here, not {meta}.")
        options["meta"] = bool(meta)
        return cls(None, bool(unscale))

    def apply(self, records: Sequence[Record]) -> Sequence[Record]:
        if self.epochs is not None:
            records = attached(records, for_channels(self.epochs, records))
        return unscale(records, irregular=True) if self.unscale else records


def _epochs(meta: object) -> SeisData:
    if isinstance(meta, xr.Dataset | xr.DataTree):
        return SeisData.from_dataset(meta)
    if isinstance(meta, SeisData | xr.DataArray):
        return SeisData(meta)
    if type(meta).__module__.startswith("obspy.core.inventory"):
        return SeisData(from_obspy(meta))
    is_file = hasattr(meta, "read")  # which is an iterator too
    if isinstance(meta, list | tuple | Iterator) and not is_file:
        meta = list(meta)
        if all(isinstance(item, SeisData | xr.DataArray) for item in meta):
            return SeisData(meta)
    return read_meta(meta)
