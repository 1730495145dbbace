"""The xarray engine: ``xr.open_dataset(path, engine="seisxr")``."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from seisxr.io.arrays import ArrayRecording
from seisxr.io.reading import as_seisdata, find_contents
from seisxr.io.sources import resolve
from seisxr.io.stored import StoredSamples
from seisxr.model.times import parse_window


class _Samples(BackendArray):
    def __init__(self, samples: StoredSamples) -> None:
        self.samples, self.shape, self.dtype = samples, samples.shape, samples.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, self.samples.__getitem__
        )


class SeisxrBackend(BackendEntrypoint):
    """Opens channels as `SeisData.to_dataset` gives them, and a nodal array as ``samples``."""

    description = "Open seismic waveform files with seisxr"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        format: str | None = None,
        ids: Any = None,
        start: Any = None,
        end: Any = None,
        storage_options: Any = None,
        **options: Any,
    ) -> xr.Dataset:
        sources, window = resolve(filename_or_obj, storage_options), parse_window(start, end)
        found = find_contents(sources, format, ids, window, options)
        # The layout is made with stand-ins, since building it would load xarray's lazy arrays.
        stored: list[StoredSamples]
        if isinstance(found, ArrayRecording):
            dataset, stored = found.outline().to_dataset(name="samples"), [found.samples]
        else:
            stored = [recording.samples for recording in found]
            stand_ins = [np.broadcast_to(np.int8(0), samples.shape) for samples in stored]
            dataset = as_seisdata(found, stand_ins).to_dataset()
        for name, samples in zip(list(dataset.data_vars), stored, strict=True):
            dataset.variables[name].data = indexing.LazilyIndexedArray(_Samples(samples))
        return dataset.drop_vars(drop_variables or (), errors="ignore")  # type: ignore[arg-type]

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        endings = (".mseed", ".miniseed", ".mseed3", ".seed", ".sac")
        is_path = isinstance(filename_or_obj, str | os.PathLike)
        return is_path and os.fsdecode(filename_or_obj).lower().endswith(endings)
