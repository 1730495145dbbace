"""Adding records to a file, whose own records stay as they are."""

from __future__ import annotations

import io
from typing import BinaryIO

import numpy as np

from seisxr.formats.contract import File
from seisxr.formats.mseed.records import record_table


def options_like(old: File) -> dict[str, int]:
    """Give the writer's options for records like a file's last: many programs need them alike."""
    from seisxr.kernels.mseed_scan import LENGTH, OFFSET

    last = _whole_table(old)[-1]
    if old.read(int(last[OFFSET]), 2) == b"MS":
        return {"version": 3}
    return {"version": 2, "record_length": int(last[LENGTH])}


def write_joined(old: File, new: bytes, out: BinaryIO) -> None:
    """Write old and new records in order of time, as readers that bisect a file need."""
    from seisxr.kernels.mseed_scan import LENGTH, OFFSET, START

    content = old.read_all() + new
    table = record_table(File(old.name, io.BytesIO(content), len(content)))
    order = table[:, START].argsort(kind="stable")
    view = memoryview(content)
    for offset, length in table[order][:, [OFFSET, LENGTH]].tolist():
        out.write(view[offset : offset + length])


def _whole_table(file: File) -> np.ndarray:
    from seisxr.kernels.mseed_scan import LENGTH

    table = record_table(file)
    if not len(table) or table[:, LENGTH].sum() != file.size:
        raise file.error(
            "adding",
            "it holds more than whole miniSEED records, and the rest would be lost. Convert it "
            "first, or move it away.",
        )
    return table
