"""Spectra, against SciPy and analytic answers. All samples are synthetic."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import seisxr as sx
from tests.analysis.layouts import each_layout
from tests.helpers import START, assert_close, at, never_computing, noise, pieces, quietly


def scipy_frames(x, size, overlap, fs=100):
    return signal.spectrogram(np.asarray(x, float), fs, "hann", size, overlap)[2]


@pytest.mark.parametrize("size", [128, 75])
@pytest.mark.parametrize(
    ("window", "ours", "theirs"),
    [("hann", "mean", "constant"), (("tukey", 0.2), "linear", "linear"), ("boxcar", None, False)],
)
def test_psd_is_scipys_welch(size, window, ours, theirs):
    x = noise(3000) + np.arange(3000)
    got = sx.channel(x, fs=100).seis.psd(size / 100, window=window, detrend=ours)
    frequencies, expected = signal.welch(x, 100, window, size, detrend=theirs)
    np.testing.assert_allclose(got, expected, rtol=1e-9)
    np.testing.assert_allclose(got.frequency, frequencies)


def test_a_large_offset_costs_no_digits():
    x = noise(300_000, "i4", scale=5) + 500_000_000
    assert_close(sx.channel(x, fs=100).seis.psd(2), scipy_frames(x, 200, 100).mean(axis=1), 1e-6)


def test_spectrogram_has_scipys_values_and_times_and_keeps_the_gap():
    x, y = noise(1000), noise(730, seed=1)
    got = pieces((0, x), (60.003, y)).seis.spectrogram(0.75, overlap=0.2)
    assert got.dims == ("frequency", "time")
    for part, start, samples in zip(got.seis.segments, (0, 60.003), (x, y), strict=True):
        _, seconds, expected = signal.spectrogram(samples, 100, "hann", 75, 15)
        assert_close(part, expected)
        np.testing.assert_array_equal(part.time, [at(start + t) for t in seconds])


@settings(max_examples=20)
@given(
    sizes=st.lists(st.integers(1, 150), max_size=3),
    chunk=st.integers(5, 200),
    overlap=st.sampled_from([0, 10, 18]),
    dtype=st.sampled_from(["f8", "f4", "i2"]),
)
def test_chunks_and_gaps(sizes, chunk, overlap, dtype):
    runs = [noise(size, dtype, seed) for seed, size in enumerate([*sizes, 60])]
    lazy = pieces(*((10 * n, x) for n, x in enumerate(runs))).chunk(time=chunk)
    expected = np.hstack([scipy_frames(x, 20, overlap) for x in runs if len(x) >= 20])
    with quietly(), never_computing():
        each = lazy.seis.spectrogram(0.2, overlap=overlap / 20)
        mean = lazy.seis.psd(0.2, overlap=overlap / 20)
    assert each.dtype == each.values.dtype == ("f8" if dtype == "f8" else "f4")
    assert_close(each, expected)
    assert_close(mean, expected.mean(axis=1), 1e-8 if dtype == "f8" else 1e-5)


@each_layout
def test_an_array_has_each_channels_gain_and_skips_nan(array):
    x, gain = noise((4, 500)), np.array([1, 2, 4, 8])
    x[1, 120], x[3] = np.nan, np.inf
    da = array(x, gain=gain, distance=gain, units="m/m/s")
    expected = np.full((4, 26, 19), np.nan)
    expected[:3] = scipy_frames(x[:3], 50, 25) / gain[:3, None, None] ** 2
    each, mean = da.seis.spectrogram(0.5), da.seis.psd(0.5)
    assert (each.dims, mean.dims) == (("channel", "frequency", "time"), ("channel", "frequency"))
    assert_close(each, expected)
    assert_close(mean[:3], np.nanmean(expected[:3], axis=2))
    assert mean[3].isnull().all()
    assert set(mean.coords) == {"channel", "id", "distance", "frequency"}
    assert mean.units == "m2/m2/s2/Hz"


def test_the_response_is_divided_out_and_the_quantity_changed():
    x = noise(4000)
    poles = np.array([-4.4 + 4.4j, -4.4 - 4.4j])
    resp = sx.PZResp(a0=1.0, p=poles, z=[0, 0])
    da = sx.channel(x, fs=100, gain=1e9, units="M/S", resp=resp)
    frequencies, counts = (values[1:] for values in signal.welch(x, 100, nperseg=500))
    omega = 2 * np.pi * frequencies
    velocity = counts / abs(1e9 * signal.freqs_zpk([0, 0], poles, 1, omega)[1]) ** 2
    for options, expected, units in [
        ({}, velocity, "m2/s2/Hz"),
        ({"output": "acceleration"}, velocity * omega**2, "m2/s4/Hz"),
        ({"output": "nm"}, velocity / omega**2 * 1e18, "nm2/Hz"),
        ({"remove_resp": False}, counts / 1e18, "m2/s2/Hz"),
    ]:
        got = da.seis.psd(5, **options)
        np.testing.assert_allclose(got[1:], expected, rtol=1e-6)
        assert got.units == units
        assert sx.vucum(units)
        assert np.isnan(got[0]) == options.get("remove_resp", True)


def test_channels_of_an_array_may_differ_in_response_and_units():
    first = sx.channel(noise(400), id="XX.A..HHZ", fs=100, units="m/s", resp=sx.fctoresp(5))
    second = sx.channel(noise(400), id="XX.A..HDF", fs=100, units="Pa")
    got = sx.SeisData([first, second]).to_nodal().chunk(channel=1).seis.psd(1)
    assert got["units"].values.tolist() == ["m2/s2/Hz", "Pa2/Hz"]
    assert_close(got[1], signal.welch(noise(400), 100, nperseg=100)[1])
    np.testing.assert_allclose(got[1, 1:] / got[0, 1:], abs(first.seis.response(range(1, 51))) ** 2)


@pytest.mark.parametrize("form", [lambda S: S, sx.SeisData.to_dataset, sx.SeisData.to_datatree])
def test_a_collection_with_two_rates(form):
    fast = sx.channel(noise(2000), id="XX.A..HHZ", fs=100, start=START, units="m/s").chunk(700)
    slow = sx.channel(noise(800, seed=1), id="XX.B..BDF", fs=40, start=at(3), units="Pa")
    data = form(sx.SeisData([fast, sx.channel(id="XX.A..LOG"), slow]))
    with pytest.warns(sx.SeisWarning, match="XX.A..LOG"), never_computing():
        mean, each = data.seis.psd(), data.seis.spectrogram(2)
    assert mean.id.values.tolist() == list(each) == ["XX.A..HHZ", "XX.B..BDF"]
    assert mean.channel.values.tolist() == [0, 2]
    assert mean["units"].values.tolist() == ["m2/s2/Hz", "Pa2/Hz"]
    assert_close(mean[0], signal.welch(fast.values, 100, nperseg=500)[1])
    assert_close(mean[1, :101], signal.welch(slow.values, 40, nperseg=200)[1])
    assert mean[1, 101:].isnull().all()
    assert_close(each["XX.B..BDF"], scipy_frames(slow, 80, 40, fs=40))


def test_a_plain_array_works_and_unknown_units_stay_unknown():
    time = START + np.arange(400) * np.timedelta64(10, "ms")
    got = xr.DataArray(noise(400), {"time": time}).seis.psd(np.timedelta64(1, "s"))
    assert_close(got, signal.welch(noise(400), 100, nperseg=100)[1])
    assert got.units == ""


def test_what_is_too_short_is_reported():
    da = pieces((0, noise(50)), (10, noise(200)))
    with pytest.warns(sx.SeisWarning, match="1 segment"):
        da.seis.psd(1)
    with pytest.warns(sx.SeisWarning, match="channels shorter than a window"):
        assert len(sx.SeisData([da[:50], da[50:]]).seis.psd(1)) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 1e8}, "longest segment is 4 s"),
        ({"length": 0.01}, "at least 0.02 s"),
        ({"length": -1}, "length must be"),
        ({"overlap": 50}, "a share of the window"),
        ({"window": "nonesuch"}, "Cannot use the window"),
        ({"window": 10}, "are `length`"),
        ({"detrend": "cubic"}, "detrend is"),
        ({"output": "velocity"}, "units are unknown"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(sx.SeisError, match=message):
        sx.channel(noise(400), fs=100).seis.psd(**options)


def test_rates_without_common_frequencies_are_refused():
    S = sx.SeisData(sx.channel(noise(400), fs=fs) for fs in (100, 99.9))
    with pytest.raises(sx.SeisError, match="different frequencies"):
        S.seis.psd(1)
