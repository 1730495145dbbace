"""The xarray engine: ``xr.open_dataset(path, engine="seisxr")``."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from seisxr.io.assemble.arrays import ArrayRecording
from seisxr.io.assemble.stored import StoredSamples
from seisxr.io.calibrating import Calibration, Meta
from seisxr.io.files.sources import resolve
from seisxr.io.read import as_lazy, as_seisdata, find_contents
from seisxr.model.channel import is_lazy
from seisxr.model.errors import warn
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import parse_file_limits
from seisxr.model.wording import listed

if TYPE_CHECKING:
    import dask.array


class _Samples(BackendArray):
    def __init__(self, samples: StoredSamples | dask.array.Array) -> None:
        self.samples, self.shape, self.dtype = samples, samples.shape, samples.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        part: Any = self.samples[key]
        # This may be inside a task already.
        return np.asarray(part.compute(scheduler="synchronous")) if is_lazy(part) else part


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
        meta: Meta = None,
        unscale: bool = False,
        storage_options: Any = None,
        **options: Any,
    ) -> xr.Dataset:
        sources = resolve(filename_or_obj, storage_options)
        limits = parse_file_limits(start, end)
        calibration = Calibration.of(meta, unscale, options)
        found = find_contents(sources, format, ids, limits, options)
        # The layout is made with stand-ins or dask arrays, since building it would load xarray's
        # own lazy arrays.
        stored: list[Any]
        if calibration.is_needed:
            data: Any = calibration.apply(as_lazy(found))  # type: ignore[type-var]
            is_array = not isinstance(data, SeisData)
            dataset = data.to_dataset(name="samples") if is_array else data.to_dataset()
            stored = [variable.data for variable in dataset.data_vars.values()]
        elif isinstance(found, ArrayRecording):
            dataset, stored = found.outline().to_dataset(name="samples"), [found.samples]
        else:
            stored = [recording.samples for recording in found]
            stand_ins = [np.broadcast_to(np.int8(0), samples.shape) for samples in stored]
            dataset = as_seisdata(found, stand_ins).to_dataset()
        _warn_of_shared_ids(dataset)
        for name, samples in zip(list(dataset.data_vars), stored, strict=True):
            dataset.variables[name].data = indexing.LazilyIndexedArray(_Samples(samples))
        return dataset.drop_vars(drop_variables or (), errors="ignore")  # type: ignore[arg-type]

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        endings = (".mseed", ".miniseed", ".mseed3", ".seed", ".sac")
        is_path = isinstance(filename_or_obj, str | os.PathLike)
        return is_path and os.fsdecode(filename_or_obj).lower().endswith(endings)


def _warn_of_shared_ids(dataset: xr.Dataset) -> None:
    """Keep ``dataset[id]`` from passing for all that the files hold of that id."""
    counts = Counter(variable.attrs.get("id") for variable in dataset.data_vars.values())
    shared = [id for id, count in counts.items() if id and count > 1]
    if shared:
        warn(
            f"The rate or metadata of {listed(shared)} changes, so the variable of that name is "
            "only the first part. The others end in _2, _3 and so on; .seis.select(id) gives all."
        )
