"""``seisxr compile``: building the kernels ahead of their first use, by small synthetic jobs."""

from __future__ import annotations

import contextlib
import multiprocessing
import struct
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import click
import numpy as np
import xarray as xr

import seisxr as sx
from seisxr.accessor import SeisAccessor
from seisxr.kernels import notice
from seisxr.kernels.threads import core_count

DTYPES = ("float32", "int32", "float64", "int16")  # numba compiles a kernel once for each

Exercise = Callable[[str], None]


@click.command("compile")
def compile_kernels() -> None:
    """Compile all kernels now, on every core, so that no later job waits for them.

    Run it while you build an image, or once on each kind of node. The code is kept beside the
    package, or where NUMBA_CACHE_DIR says.
    """
    begin = time.perf_counter()
    jobs = [(exercise, dtype) for dtype in DTYPES for exercise in FOR_EACH_DTYPE]
    jobs = [(exercise, "int32") for exercise in ONCE] + jobs
    with _processes(min(core_count(), len(jobs))) as pool:
        futures = [pool.submit(run, *job) for job in jobs]
        with click.progressbar(as_completed(futures), len(jobs), "Compiling") as finished:
            for future in finished:
                future.result()
    click.echo(f"All kernels are ready ({time.perf_counter() - begin:.0f} s).")


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """If this process has to compile, let a second one build the filters' kernels meanwhile."""
    with contextlib.ExitStack() as stack:

        def start() -> None:
            pool = stack.enter_context(_processes(1))
            pool.submit(run, _cleaning, "float32")

        if core_count() > 1:
            stack.enter_context(notice.before_compiling(start))
        yield


def run(exercise: Exercise, dtype: str) -> None:
    """Do one job quietly, in a folder of its own."""
    notice.silence()
    quietly = warnings.catch_warnings(action="ignore", category=sx.SeisWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quietly:
        exercise(dtype)


def _processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def _channel(dtype: str) -> xr.DataArray:
    samples = np.random.default_rng(0).integers(-99, 99, 4000).astype(dtype)
    return sx.channel(samples, id="XX.A..HHZ", fs=100, units="m/s")


def _accessors(dtype: str) -> list[SeisAccessor]:
    """Give each memory layout: a channel, a collection's read-only one, and arrays both ways."""
    samples = _channel(dtype).values
    array = sx.nodal(np.column_stack([samples] * 20), fs=100, units="m/s")
    transposed = array.T.copy(data=np.ascontiguousarray(array.T))
    return [_channel(dtype).seis, sx.SeisData(_channel(dtype)).seis, array.seis, transposed.seis]


def _trends(dtype: str) -> None:
    for seis in _accessors(dtype):
        seis.demean()
        seis.detrend()
        seis.taper()


def _filters(dtype: str) -> None:
    for seis in _accessors(dtype):
        seis.filtfilt(1, 8)
        seis.filter(1, 8)


def _resampling(dtype: str) -> None:
    for seis in _accessors(dtype):
        seis.resample(20)


def _cleaning(dtype: str) -> None:
    """Use just the filters' kernels that the demo does."""
    sx.SeisData(_channel(dtype)).seis.resample(20).seis.filtfilt(1, 8)


def _running_sums(dtype: str) -> None:
    for seis in _accessors(dtype):
        seis.convert_seis("displacement")
        seis.integrate()
        seis.sta_lta(0.1, 1)
        seis.sta_lta(0.1, 1, method="recursive")


def _matching(dtype: str) -> None:
    _channel(dtype).seis.match([_channel(dtype)[:200]])


def _hdf5(dtype: str) -> None:
    sx.read(sx.write(_channel(dtype), "a.h5"))


def _miniseed(dtype: str) -> None:
    for number in range(12):  # enough to be scanned together
        sx.write(_channel(dtype), f"{number}.mseed")
    sx.read(Path())
    sx.write(sx.channel(np.zeros(1 << 20, dtype), id="XX.A..HHZ", fs=100), "long.mseed")


def _text(dtype: str) -> None:
    sx.read(sx.write(_channel(dtype), "a.csv", "geocsv"))
    header = "TIMESERIES XX_A__HHZ_D, 2 samples, 1 sps, 2024-01-01T00:00:00, SLIST, INTEGER, Counts"
    sx.read(f"{header}\n1 2\n".encode())


def _win32(dtype: str) -> None:
    channel = struct.pack(">BBHHi3b", 1, 1, 1, 0x1004, 0, 1, 1, 1)
    second = bytes.fromhex("2024010100000000") + struct.pack(">II", 10, len(channel))
    sx.read(bytes(4) + second + channel, "win32")


FOR_EACH_DTYPE: list[Exercise] = [_filters, _resampling, _trends, _running_sums, _hdf5]
ONCE: list[Exercise] = [_matching, _miniseed, _text, _win32]
