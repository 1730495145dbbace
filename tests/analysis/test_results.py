"""What holds for all the analysis methods. All samples are synthetic."""

import tracemalloc

import dask.array
import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from seisxr.analysis import crossing, fk
from tests.helpers import assert_close, noise, varied_array, varied_channels

DERIVED = {
    "psd": lambda seis: seis.psd(4),
    "spectrogram": lambda seis: seis.spectrogram(4),
    "correlate": lambda seis: seis.correlate(0, max_lag=1, length=4),
}


@pytest.mark.parametrize("name", DERIVED)
def test_results_can_be_saved_by_xarray(name):
    for number, da in enumerate([varied_array(), varied_channels()[0].seis.ungap()]):
        result = DERIVED[name](da.seis)
        result.to_netcdf(f"{number}.nc")
        saved = xr.load_dataarray(f"{number}.nc")
        np.testing.assert_array_equal(saved, result)
        assert saved.units == result.units


@pytest.mark.parametrize("name", DERIVED)
def test_only_gives_the_chosen_channels(name):
    da = sx.nodal(noise((900, 4)), fs=100)
    assert_close(DERIVED[name](da.seis.only([0, 2])), DERIVED[name](da.seis)[[0, 2]])


@pytest.mark.parametrize(
    "job",
    [
        lambda seis: seis.psd(1).compute(),
        lambda seis: seis.correlate(0, max_lag=1, length=20).compute(),
        lambda seis: seis.sta_lta(0.1, 1, method="recursive").seis.triggers(5, 1),
        lambda seis: seis.fk_filter(500).max().compute(),
    ],
    ids=["psd", "correlate", "triggers", "fk_filter"],
)
def test_long_data_is_never_held_whole(job, monkeypatch):
    monkeypatch.setattr(crossing, "_GROUP", 1 << 16)
    monkeypatch.setattr(fk, "_USUAL", 1 << 16)
    samples = dask.array.random.default_rng(0).random((200_000, 16), chunks=(4000, 16))
    da = sx.nodal(samples, fs=100, distance=np.arange(16))
    with dask.config.set(scheduler="synchronous"):
        job(da[:9000].seis)  # imports and compiles
        tracemalloc.start()
        try:
            job(da.seis)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < da.nbytes / 2
