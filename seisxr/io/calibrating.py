"""``meta=`` and ``unscale=``, which every reader of waveforms takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from seisxr.io.files.sources import SourceLike
from seisxr.io.metadata import read_meta
from seisxr.model.errors import SeisTypeError
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.processing.attach import attached
from seisxr.processing.gain import unscale

Meta: TypeAlias = SeisData | xr.DataArray | Iterable[xr.DataArray] | SourceLike | bool | None


@dataclass(frozen=True)
class Calibration:
    """What a reader does to its result."""

    epochs: SeisData | None
    unscale: bool

    @classmethod
    def of(cls, meta: Meta, unscale: bool, options: dict[str, Any] | None = None) -> Calibration:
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
            records = attached(records, self.epochs)
        return unscale(records, irregular=True) if self.unscale else records


def _epochs(meta: Any) -> SeisData:
    if isinstance(meta, xr.Dataset | xr.DataTree):
        return SeisData.from_dataset(meta)
    if isinstance(meta, SeisData | xr.DataArray):
        return SeisData(meta)
    is_file = hasattr(meta, "read")  # which is an iterator too
    if isinstance(meta, list | tuple | Iterator) and not is_file:
        meta = list(meta)
        if all(isinstance(item, SeisData | xr.DataArray) for item in meta):
            return SeisData(meta)
    return read_meta(meta)
