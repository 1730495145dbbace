"""The xarray engine: ``xr.open_dataset(path, engine="seisxr")``."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendEntrypoint

from seisxr.chunked.pieces import Ranges
from seisxr.chunked.plan import Held, compute, covering
from seisxr.chunked.samples import samples_of
from seisxr.io.assemble.request import Request
from seisxr.io.calibrating import Calibration, Meta
from seisxr.io.files.sources import resolve
from seisxr.kernels.threads import as_task
from seisxr.model.errors import warn
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.wording import listed
from seisxr.model.xarray_internals import ReadOnDemand
from seisxr.processing.select import is_array


class _Samples(ReadOnDemand):
    """Lets xarray read a record's samples when it needs them, without dask."""

    def __init__(self, record: Record) -> None:
        self.plan = record.samples
        self.axis = record.axis
        self.shape = record.shape
        self.dtype = record.dtype

    def read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        spans, rest = zip(*map(covering, key, self.shape), strict=True)
        rows = spans[self.axis]
        plan = self.plan.narrowed(spans[1 - self.axis]) if len(spans) == 2 else self.plan
        with as_task():
            block = compute(plan, Ranges.of(rows.start, rows.stop))
        return np.asarray(samples_of(Held.of(block), tuple(map(len, spans)), self.axis)[rest])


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
        request = Request(sources, format, start, end, options, ids=ids)
        records = Calibration.of(meta, unscale, options).apply(request.records())
        # The layout is made without samples, since building it would load xarray's lazy arrays.
        if is_array(records):
            dataset = records[0].outline().to_dataset(name="samples")
        else:
            dataset = SeisData(record.outline() for record in records).to_dataset()
        _warn_of_shared_ids(dataset)
        for name, record in zip(list(dataset.data_vars), records, strict=True):
            dataset.variables[name].data = _Samples(record).wrapped()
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
