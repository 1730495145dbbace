"""Each operation, in memory, against SciPy, numpy or an analytic answer."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import seisxr as sx
from tests.helpers import START, assert_close, at, noise, pieces

FTYPES = {"butterworth": "butter", "chebyshev1": "cheby1", "chebyshev2": "cheby2"}
FTYPES |= {"elliptic": "ellip"}
BANDS = {"bandpass": (1, 8), "highpass": (2, None), "lowpass": (None, 10), "bandstop": (5, 9)}


def scipy_filtfilt(x, kind="bandpass", design="butterworth", order=4, axis=0):
    corners = [corner for corner in BANDS[kind] if corner]
    sos = signal.iirfilter(
        order, np.squeeze(corners), 8, 30, kind, ftype=FTYPES[design], output="sos", fs=100
    )
    pad = min(3 * order * len(corners), x.shape[axis] - 1)
    return signal.sosfiltfilt(sos, x.astype(float), axis, padlen=pad)


@pytest.mark.parametrize("design", FTYPES)
@pytest.mark.parametrize("kind", BANDS)
@pytest.mark.parametrize("order", [1, 4, 7])
def test_filters_equal_scipy_in_each_segment(design, kind, order):
    parts = [noise(3000) + 1e5, noise(17, seed=1), noise(900, seed=2)]
    da = pieces(*zip((0, 100, 200), parts, strict=True))
    got = da.seis.filtfilt(*BANDS[kind], order=order, design=design, stop=kind == "bandstop")
    assert_close(got, np.concatenate([scipy_filtfilt(x, kind, design, order) for x in parts]))
    np.testing.assert_array_equal(got.time, da.time)


@pytest.mark.parametrize("dtype", ["i4", "f4", "f8"])
def test_a_long_channel_with_an_offset_is_filtered_without_seams(dtype):
    x = noise(600_000, dtype) + 1_000_000
    got = sx.channel(x, fs=100).seis.filtfilt(1, 8)
    assert got.dtype == ("f8" if dtype == "f8" else "f4")
    assert_close(got, scipy_filtfilt(x))


def test_nan_stays_and_restarts_the_filter():
    x = noise(3000)
    x[1000:1010] = np.nan
    expected = np.r_[scipy_filtfilt(x[:1000]), x[1000:1010], scipy_filtfilt(x[1010:])]
    assert_close(sx.channel(x, fs=100).seis.filtfilt(1, 8), expected)


@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
@pytest.mark.parametrize("count", [1, 5, 37])
def test_arrays_equal_scipy_in_either_order(dims, count):
    x = noise((2000, count), "f4") + np.arange(count, dtype="f4") * 500
    array = sx.nodal(x if dims[0] == "time" else x.T.copy(), fs=100, dims=dims)
    for got, expected in (
        (array.seis.filtfilt(1, 8), scipy_filtfilt(x)),
        (array.seis.detrend(), signal.detrend(x.astype(float), 0)),
        (array.seis.resample(20).isel(time=slice(10, -10)), scipy_resample(x, 1, 5)[10:-10]),
    ):
        assert got.dims == dims
        assert list(got.id.values) == list(array.id.values)
        assert_close(got.transpose("time", ...), expected)


@pytest.mark.filterwarnings("ignore:The level of")
@pytest.mark.parametrize("degree", [0, 1, 2, 5, 12])
def test_the_trend_is_the_least_squares_fit_across_gaps_and_ignores_nan(degree):
    da = pieces((0, noise(700) + np.arange(700) * 9), (9, noise(500, seed=1) + 4e4))
    da.values[[3, 800]] = np.nan
    t, x = (da.time.values - START) / np.timedelta64(1, "s"), da.values
    fit = np.polynomial.Legendre.fit(t[np.isfinite(x)], x[np.isfinite(x)], degree)
    assert_close(da.seis.detrend(degree), x - fit(t))


def test_only_real_samples_count_in_the_mean_and_the_gap_stays():
    got = pieces((0, [1, 1]), (100, [4.0]), fs=1).seis.demean()
    assert (got.values.tolist(), len(got.seis.gaps)) == ([-1, -1, 2], 1)


def test_irregular_data_is_detrended_in_time_and_left_alone_by_filters():
    da = sx.channel([0.0, 2.0, 20.0], times=[at(0), at(1), at(10)])
    np.testing.assert_allclose(da.seis.detrend(), 0, atol=1e-12)
    with pytest.warns(sx.SeisWarning, match="not regularly sampled"):
        assert da.seis.filtfilt(1, 8).equals(da)


def test_the_taper_is_a_tukey_window_about_the_mean():
    x = noise(1001) + 500
    expected = (x - x.mean()) * signal.windows.tukey(1001, 0.2) + x.mean()
    assert_close(sx.channel(x, fs=100).seis.taper(0.1), expected)
    assert_close(sx.channel(x, fs=100).seis.taper(0.5, max_seconds=1), expected)


def scipy_resample(x, up, down):
    window = ("kaiser", signal.kaiser_beta(60))
    return signal.resample_poly(x.astype(float), up, down, window=window)[: len(x) * up // down]


@pytest.mark.parametrize(("up", "down"), [(1, 5), (2, 5), (3, 1), (7, 4), (1, 100), (99, 100)])
def test_resampling_equals_scipys_polyphase_filter(up, down):
    parts = [noise(4003), noise(611, seed=1)]
    got = pieces((0, parts[0]), (77.7, parts[1])).seis.resample(Fraction(100 * up, down))
    # SciPy scales the whole filter to a gain of one; we scale each of its phases.
    reach = 10 * max(up, down) // down + 1  # within this of an end, SciPy sees zeros
    for segment, x in zip(got.seis.segments, parts, strict=True):
        expected = scipy_resample(x, up, down)
        assert segment.size == expected.size
        if expected.size > 2 * reach:
            assert_close(segment[reach:-reach], expected[reach:-reach], 1e-8 if up == 1 else 5e-4)
    assert [part.time.values[0] for part in got.seis.segments] == [at(0), at(77.7)]


@pytest.mark.parametrize("fs", [20, 33.3, 99.99, 250, 0.05])
def test_a_resampled_wave_keeps_its_time_and_amplitude(fs):
    def wave(t):
        return np.sin(2 * np.pi * 0.1 * min(fs, 100) * t)

    got = sx.channel(wave(np.arange(round(20_003 / min(fs / 2, 1))) / 100), fs=100, start=START)
    got = got.seis.resample(fs)[40:-40]
    assert got.seis.fs == fs
    assert_close(got, wave((got.time.values - START) / np.timedelta64(1, "s")), 2e-3)


def test_an_offset_stays_constant_and_makes_no_tone():
    assert_close(sx.channel(np.full(900, 1e6), fs=100).seis.resample(70)[20:-20], [1e6] * 590)


def test_what_would_alias_is_removed():
    got = sx.channel(np.sin(2 * np.pi * 12.5 * np.arange(5000) / 100), fs=100).seis.resample(20)
    assert np.abs(got[20:-20]).max() < 1e-3


@pytest.mark.parametrize(("fill", "value"), [("mean", 3), ("nan", np.nan), (0, 0)])
def test_filling_moves_no_sample(fill, value):
    got = pieces((0, [1, 2]), (4.2, [6]), fs=1).seis.ungap(fill)
    np.testing.assert_array_equal(got, [1, 2, value, value, 6])
    assert list(got.time.values) == [at(second) for second in range(5)]


def test_filling_years_of_a_bad_clock_is_refused():
    with pytest.raises(sx.SeisError, match="bad clock"):
        pieces((0, [1, 2]), (1e8, [6])).seis.ungap()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda seis: seis.filtfilt(1, 50), "Nyquist frequency is 50"),
        (lambda seis: seis.filtfilt(8, 1), "must be below"),
        (lambda seis: seis.filtfilt(1, stop=True), "both corners"),
        (lambda seis: seis.filtfilt(1, 8, design="bessel"), "Unknown design"),
        (lambda seis: seis.filtfilt(1e-9), "Resample to a lower rate"),
        (lambda seis: seis.detrend(1.5), "whole number"),
        (lambda seis: seis.taper(0.6), "from 0 to 0.5"),
        (lambda seis: seis.resample(0), "sampling rate"),
    ],
)
def test_bad_arguments_name_the_remedy(call, message):
    with pytest.raises(sx.SeisError, match=message):
        call(sx.channel(noise(100), fs=100).seis)
