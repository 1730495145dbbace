"""A user's function runs on stretches within segments, and leaves no seams."""

import threading

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import seisxr as sx
from tests.helpers import ID, assert_close, never_computing, noise, pieces


def median(da):
    return ndimage.median_filter(da, 21, mode="nearest")


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_a_median_filter_has_no_seams_even_in_segments_shorter_than_the_overlap(scheduler):
    parts = [noise(size, seed=size) for size in (900, 4, 1, 300)]
    da = pieces(*zip((0, 10, 11, 20), parts, strict=True))
    with never_computing():
        lazy = sx.SeisData([da, da[:500]]).chunk(70).seis.apply(median, overlap=0.1)
    got = lazy.compute(scheduler=scheduler)
    assert_close(got[0], np.concatenate([median(x) for x in parts]))
    assert_close(got[1], median(parts[0][:500]))


def test_the_function_gets_its_own_copy_with_true_times_and_fields():
    da = pieces((0, np.arange(400)), (9, np.arange(400, 500)), gain=3.0)
    seen = []
    lock = threading.Lock()  # which cannot be pickled

    def look(part):
        with lock:
            seen.append(part.size)
        assert (part.attrs["id"], part.attrs["gain"], part.seis.fs) == (ID, 3, 100)
        assert part.seis.gaps.empty
        assert np.array_equal(part.time, da.time[part.values.astype(int)])
        part.values[:] *= -1
        return part

    assert_close(da.chunk(100).seis.apply(look, overlap=np.timedelta64(50, "ms")), -da)
    assert sorted(seen) == [100, 105, 105, 110, 110]
    assert da[1] == 1


@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
def test_an_array_gives_the_function_all_its_channels(dims):
    x = noise((300, 5))
    da = sx.nodal(x, fs=100, distance=np.arange(5.0)).transpose(*dims)
    lazy = da.chunk(time=70, channel=2)
    got = lazy.seis.apply(lambda part: (part.distance * part.mean("channel")).T)
    expected = x.mean(axis=1, keepdims=True) * np.arange(5)
    assert_close(got.transpose("time", "channel"), expected)
    assert_close(got.isel(channel=3), expected[:, 3])
    xr.testing.assert_equal(got.distance, da.distance)


def test_results_that_apply_cannot_take_are_reported():
    da = pieces((0, noise(50)), gain=2.0)
    for function in (lambda part: part[1:], lambda part: None, np.fft.fft, "median"):
        with pytest.raises(sx.SeisError, match="function"):
            da.seis.apply(function)
    with pytest.warns(sx.SeisWarning, match="changed the gain"):
        da.seis.apply(lambda part: part.seis.unscale())
    masked = da.seis.apply(lambda part: np.ma.masked_less(part.values, 0))
    assert np.array_equal(masked.isnull(), da < 0)
