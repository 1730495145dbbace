"""Operations along lag and distance give what they give along time."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import seisxr as sx
from tests.helpers import assert_close, never_computing, noise

WITH_DIM = {
    "demean": (),
    "detrend": (2,),
    "taper": (0.1,),
    "filter": (1, 4),
    "filtfilt": (1, 4),
    "resample": (8,),
    "env": (),
}
LAG_ONLY = {"normalize": (), "whiten": (1, 4), "differentiate": (), "integrate": (), "unscale": ()}


def correlations():
    S = sx.SeisData(
        sx.channel(noise(4000, seed=n), id=f"XX.S{n}..BHZ", fs=20, start="2024") for n in range(3)
    )
    return S.seis.correlate(max_lag=5, length=20, stack=100)


@pytest.mark.parametrize("name", WITH_DIM | LAG_ONLY)
def test_correlations_are_processed_along_lag(name):
    arguments = (WITH_DIM | LAG_ONLY)[name]
    stacks = correlations()
    expected = getattr(sx.channel(stacks.values[2, 1], fs=20).seis, name)(*arguments)
    with never_computing():
        lazy = getattr(stacks.chunk(pair=2, time=1, lag=70).seis, name)(*arguments)
    got = getattr(stacks.seis, name)(*arguments)
    in_dataset = getattr(stacks[2, 1].to_dataset(name="one").seis, name)(*arguments)["one"]
    for result in (got[2, 1], lazy[2, 1], in_dataset):
        assert_close(result, expected)
    assert got.dims == stacks.dims
    assert got.time.equals(stacks.time)
    assert set(got.coords) == set(stacks.coords)
    assert_close(got.lag, -5 + np.arange(expected.size) / expected.seis.fs)
    assert got.attrs["notes"][-1].endswith("along lag")


def fibre():
    x = noise((60, 200))
    gain = np.where(np.arange(200) % 3, 2.0, -5.0)
    da = sx.nodal(x * gain, fs=100, distance=100 + 0.05 * np.arange(200), units="m/m")
    return x, da.assign_coords(gain=("channel", gain))


@pytest.mark.parametrize("name", WITH_DIM)
@pytest.mark.parametrize("chunks", [None, {"time": 25, "channel": 70}])
def test_a_fibre_is_processed_along_distance_in_physical_units(name, chunks):
    x, da = fibre()
    expected = getattr(sx.nodal(x.T, fs=20).seis, name)(*WITH_DIM[name]).values.T
    got = getattr((da.chunk(chunks) if chunks else da).seis, name)(*WITH_DIM[name], dim="distance")
    assert bool(got.chunks) == bool(chunks)
    assert_close(got.seis.unscale(), expected)
    assert got.time.equals(da.time)
    assert got.seis.fs == got.attrs["fs"] == 100
    assert "dim='distance'" in got.attrs["notes"][-1]
    assert len(set(sx.SeisData(got).ids)) == expected.shape[1]


def test_corners_along_channel_are_in_cycles_a_channel():
    x = noise((5, 300))
    got = sx.nodal(x, fs=100).seis.filtfilt(high=0.1, dim="channel")
    sos = signal.butter(4, 0.1, fs=1, output="sos")
    assert_close(got, signal.sosfiltfilt(sos, x, axis=1, padlen=12))


def test_resampling_a_fibre_gives_true_distances():
    da = fibre()[1]
    every_fourth = da.seis.resample(5, dim="distance")
    assert every_fourth.id.equals(da.id[::4].assign_coords(gain=every_fourth.gain))
    between = da.isel(channel=slice(None, None, -1)).seis.resample(8, dim="distance")
    assert_close(between.distance, 109.95 - np.arange(80) / 8)


def test_what_cannot_be_worked_along_is_refused():
    da = fibre()[1]
    mixed = da.assign_coords(units=("channel", ["m", "Pa"] * 100))
    for data, dim, message in (
        (da.isel(channel=[0, 1, 2, 4]), "distance", "evenly spaced"),
        (da, "id", "numbers"),
        (da, "depth", "distance"),
        (mixed, "distance", "would mix"),
        (sx.SeisData(da[:, :2]), "channel", "to_nodal"),
    ):
        with pytest.raises(sx.SeisError, match=message):
            data.seis.demean(dim=dim)
    with pytest.raises(sx.SeisError, match="Give fs"):
        correlations().seis.resample()
    xr.testing.assert_equal(da.seis.demean(dim="time"), da.seis.demean())


@pytest.mark.parametrize("chunks", [None, 30])
def test_time_runs_with_the_lag_even_if_that_is_reversed(chunks):
    lag = np.arange(50, -51, -1) / 10
    da = xr.DataArray(lag**2, {"lag": lag}, "lag")
    da = da if chunks is None else da.chunk(chunks)
    slope = da.seis.differentiate()
    assert np.array_equal(slope.lag, lag)
    assert np.allclose(slope[1:-1], 2 * lag[1:-1])
    assert np.allclose(da.seis.integrate(), (lag**3 + 125) / 3, atol=0.02)
    pulse = da.copy(data=1.0 * (lag == 0)).seis.filter(high=1).values
    assert not pulse[lag < 0].any()
    assert pulse[lag > 0].any()
