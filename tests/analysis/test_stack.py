"""`stack` and `bin_channels`."""

import numpy as np
import pytest
import xarray as xr
from obspy.signal.util import stack as obspy_stack

import seisxr as sx

WAVES = np.sin(np.arange(128) / 3) + np.random.default_rng(0).normal(size=(6, 128))
METHODS = {"linear": "linear", "phase_weighted": ("pw", 3), "root": ("root", 3)}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_lazy", [False, True])
def test_stacks_equal_obspys_whatever_the_gains(method, is_lazy):
    expected = obspy_stack(WAVES, METHODS[method])
    gains = np.array([2.0, -3, 1, 5, 1, 7])
    array = sx.nodal(WAVES * gains[:, None], fs=1, dims=("channel", "time"), gain=gains)
    array = array.chunk({"time": 50, "channel": 4}) if is_lazy else array
    for data in (array, sx.SeisData(array), array.seis.cut(0, 0, 128)):
        stacked = data.seis.stack("channel", method, order=3)
        assert (stacked.chunks is not None) == is_lazy
        np.testing.assert_allclose((stacked / stacked.gain).squeeze(), expected, atol=1e-10)


def test_nan_is_left_out():
    values = [[1, np.nan, np.nan], [3, 4, np.nan]]
    lags = xr.DataArray(values, {"lag": [0.0, 1, 2]}, ("pair", "lag"))
    np.testing.assert_array_equal(lags.chunk().seis.stack("pair"), [2, 4, np.nan])


def test_daily_correlations_stack_to_the_whole():
    noise = np.random.default_rng(1).normal(size=(2, 1200))
    S = sx.SeisData(sx.channel(noise[n], id=f"XX.{n}..LHZ", fs=1) for n in range(2))
    daily = S.seis.correlate(max_lag=5, length=100, stack=400)
    whole = S.seis.correlate(max_lag=5, length=100)
    np.testing.assert_allclose(daily.seis.stack("time"), whole, atol=1e-12)


def test_mixtures_are_refused_or_warned_of():
    def pair(first, second):
        return sx.SeisData(sx.channel([1, 2], fs=1, **fields) for fields in (first, second))

    mixed = pair({"id": "XX.A..HHZ", "units": "m/s"}, {"id": "XX.B..HHZ", "units": "Pa"})
    for data in (mixed, mixed.seis.cut(0, 0, 2)):
        with pytest.raises(sx.SeisError, match="would mix"):
            data.seis.stack("channel")
    with pytest.warns(sx.SeisWarning, match="components"):
        pair({"id": "XX.A..HHZ"}, {"id": "XX.A..HHN"}).seis.stack("channel")
    with pytest.raises(sx.SeisError, match="cut"):
        mixed[0].seis.stack("time")


@pytest.mark.parametrize("chunks", [None, {"time": 33, "channel": 2}])
def test_bins_hold_the_mean_signal_at_the_mean_position(chunks):
    gains = np.arange(1.0, 7)
    array = sx.nodal(WAVES.T * gains, fs=10, gain=gains, distance=2.0 * np.arange(6))
    array = array.chunk(chunks) if chunks else array
    expected = WAVES.reshape(2, 3, -1).mean(axis=1).T
    binned = array.seis.bin_channels(3)
    np.testing.assert_allclose(binned / binned.gain, expected)
    assert binned.distance.values.tolist() == [2, 8]
    assert binned.id.values.tolist() == array.id.values[[1, 4]].tolist()
    channels = sx.SeisData(array).seis.bin_channels(3)
    np.testing.assert_allclose(channels.seis.unscale()[1], expected[:, 1])
    with pytest.warns(sx.SeisWarning, match="last 2"):
        assert array.seis.bin_channels(4).distance.values.tolist() == [3]
