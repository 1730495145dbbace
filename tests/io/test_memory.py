"""The chunks that dask holds at once do not grow with the length of the data."""

import dask
import dask.array
import dask.callbacks
import matplotlib.pyplot as plt
import numpy as np
import pytest

import seisxr as sx
from seisxr.formats.zarr import grid

CHUNK = 4000
SINKS = {
    "zarr": lambda data: sx.write(data, "out.zarr", overwrite=True),
    "netcdf": lambda data: sx.write(data, "out.nc", overwrite=True),
    "plot": lambda data: plt.close(np.ravel(data.seis.plot())[0].figure),
    "triggers": lambda data: data.seis.triggers(9, 1),
    "compute": lambda data: sx.SeisData(data).compute(),
    "own compute": lambda data: data.max().compute(),
    "to_zarr": lambda data: data.seis.to_plain().to_zarr("b.zarr", mode="w", consolidated=False),
}


def samples(count, seed=0, *width):
    random = dask.array.random.default_rng(seed)
    return random.normal(size=(count * CHUNK, *width), chunks=(CHUNK, *width))


def channel(count, code="Z", seed=0, **fields):
    return sx.channel(samples(count, seed), id=f"XX.A..HH{code}", fs=100, **fields)


def rotated(count):
    S = sx.SeisData(
        channel(count, code, seed, loc=sx.GeoLoc(az=az, inc=inc))
        for seed, (code, az, inc) in enumerate([("Z", 0, 0), ("1", 30, 90), ("2", 120, 90)])
    )
    return S.seis.rotate()


SOURCES = {
    "channel": channel,
    "detrended": lambda count: channel(count).seis.detrend().seis.taper(),
    "channels": lambda count: sx.SeisData(channel(count, code, ord(code)) for code in "ZNE"),
    "rotated": rotated,
    "array": lambda count: sx.nodal(samples(count, 0, 2), fs=100).T.seis.detrend(),
}


def test_hundreds_of_channels_compute_in_one_flat_graph():
    S = sx.SeisData(sx.channel([n, n + 2], id=f"XX.{n}..Z", fs=1) for n in range(400))
    result = S.chunk(1).seis.demean()
    assert len(result.__dask_graph__().layers) == 1
    assert [da.values.tolist() for da in result.compute()] == [[-1, 1]] * 400


def most_held(job):
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(np.size(v) >= CHUNK for v in state["cache"].values() if hasattr(v, "ndim")))

    with dask.callbacks.Callback(posttask=count), dask.config.set(scheduler="synchronous"):
        job()
    return max(held)


@pytest.mark.parametrize(
    ("source", "sink"),
    [*((source, "zarr") for source in SOURCES), *(("detrended", sink) for sink in list(SINKS)[1:])],
)
def test_a_filter_holds_a_few_of_120_chunks(source, sink, monkeypatch):
    monkeypatch.setattr(grid, "SHARD_VALUES", 1024)  # out of step with the chunks, as in life
    data = SOURCES[source](120).seis.filtfilt(1, 8).seis.resample(20)
    assert most_held(lambda: SINKS[sink](data)) <= {"rotated": 15, "channels": 12}.get(source, 6)
