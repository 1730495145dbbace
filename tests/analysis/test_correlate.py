"""Correlation, against SciPy, ObsPy and analytic answers. All samples are synthetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.signal.cross_correlation import correlate
from scipy import signal

import seisxr as sx
from seisxr.analysis import crossing
from tests.analysis.layouts import each_layout
from tests.helpers import START, assert_close, at, never_computing, noise, pieces


def obspys(source, receiver, firsts, size, lags):
    """One row a window. ObsPy's lag is that of its first argument."""
    cuts = [slice(first, first + size) for first in firsts]
    return np.array([correlate(1.0 * receiver[cut], 1.0 * source[cut], lags) for cut in cuts])


def test_one_window_over_the_shared_time_is_obspys():
    x, y = noise(500) + 40, noise(600, seed=1)
    source, receiver = pieces((0, x)), pieces((1, y))
    got = receiver.seis.correlate(source, max_lag=0.5, taper=0)
    assert got.dims == ("lag",)
    assert_close(got, correlate(y[:400], x[100:], 50))
    np.testing.assert_allclose(got.lag, np.arange(-50, 51) / 100)
    assert source.seis.correlate(source, max_lag=0).item() == pytest.approx(1)


def test_without_normalizing_it_is_the_mean_product_in_physical_units():
    x, y = noise(300), noise(300, seed=1)
    S = sx.SeisData([pieces((0, x), gain=2, units="m/s"), pieces((0, y), gain=-5, units="Pa")])
    got = S.seis.correlate(0, max_lag=2.99, normalize=False, taper=0.1)
    a, b = ((v - v.mean()) * signal.windows.tukey(300, 0.2) for v in (x / 2, y / -5))
    assert_close(got, [signal.correlate(a, a) / 300, signal.correlate(b, a) / 300])
    assert got["units"].values.tolist() == ["m2/s2", "(m/s).(Pa)"]


def test_one_bit_correlates_the_signs():
    x, y = noise(300), noise(300, seed=1)
    got = pieces((0, y)).seis.correlate(pieces((0, x)), max_lag=0.2, one_bit=True, taper=0)
    assert_close(got, correlate(np.sign(y - y.mean()), np.sign(x - x.mean()), 20, demean=False))


def test_whitening_gives_the_autocorrelation_of_a_flat_band_whatever_the_colour():
    red = sx.channel(noise(8000).cumsum(), fs=100)
    got = red.seis.correlate(red, max_lag=1, length=20, whiten=(2, 10))
    f = np.linspace(1, 15, 20_001)
    octaves_outside = np.clip(np.maximum(np.log2(2 / f), np.log2(f / 10)), 0, 0.25)
    power = np.cos(2 * np.pi * octaves_outside) ** 4
    assert_close(got, np.cos(2 * np.pi * got.lag.values[:, None] * f) @ power / power.sum(), 1e-4)


@pytest.mark.parametrize("late", [0.003, -0.0049, 0.2071])
def test_clocks_that_differ_by_part_of_a_sample_give_the_true_lag(late):
    frequencies, phases = np.linspace(2, 15, 60)[:, None], noise((60, 1))

    def record(start):
        wave = np.sin(2 * np.pi * frequencies * (start + np.arange(4000) / 100) + phases)
        return pieces((start, wave.sum(axis=0)))

    got = sx.SeisData([record(0), record(late)]).seis.correlate(max_lag=0.1, length=10)[0]
    assert_close(got, got[::-1], 1e-4)  # the same wave, so it is symmetric about 0
    assert got.sel(lag=0) == pytest.approx(1, abs=1e-3)


@settings(max_examples=8)
@given(
    chunk=st.integers(30, 700), group=st.sampled_from([300, 1500, 10**6]), lazy=st.integers(0, 3)
)
def test_pairs_skip_their_own_gaps_under_any_chunks(chunk, group, lazy):
    x = noise((3, 600), "f4")
    x[2, 460] = np.nan
    channels = [pieces((0, x[0])), pieces((0, x[1, :170]), (2.3, x[1, 230:])), pieces((0, x[2]))]
    S = sx.SeisData(da.chunk(chunk + n) if n < lazy else da for n, da in enumerate(channels))
    firsts = np.arange(0, 501, 50)
    expected = np.array([obspys(x[a], x[b], firsts, 100, 9) for a, b in [(0, 1), (0, 2), (1, 2)]])
    expected[[0, 2], 2:5] = np.nan
    with pytest.MonkeyPatch.context() as patch, never_computing():
        patch.setattr(crossing, "_GROUP", group)
        options = {"max_lag": 0.09, "length": 1, "overlap": 0.5, "taper": 0}
        each, some, whole = (S.seis.correlate(stack=stack, **options) for stack in (False, 3, True))
    assert (each.dims, each.dtype, bool(each.chunks)) == (("pair", "time", "lag"), "f4", lazy > 0)
    assert_close(each, expected)
    assert_close(some, np.stack([np.nanmean(part, 1) for part in np.split(expected, [6], 1)], 1))
    assert_close(whole, np.nanmean(expected, axis=1))
    np.testing.assert_array_equal(each.time, [at(first / 100) for first in firsts])
    np.testing.assert_array_equal(some.time, [at(0), at(3)])


@each_layout
def test_an_array_against_one_of_its_channels(array):
    wave = noise(700)
    x = np.array([wave[50 - 4 * n : 650 - 4 * n] for n in range(5)])  # 250 m/s
    x[4] = 0.1
    da = array(x, distance=10.0 * np.arange(5), ids=list("abcde"))
    options = {"max_lag": 0.2, "length": 2, "taper": 0}
    got = da.seis.correlate("b", **options)
    assert_close(got[:4], [obspys(x[1], row, (0, 200, 400), 200, 20).mean(0) for row in x[:4]])
    np.testing.assert_allclose(got[:4].idxmax("lag"), got.offset[:4] / 250)
    assert got[4].isnull().all()
    assert (got.dims, got.source, got.units) == (("channel", "lag"), "b", "1")
    outside = da.seis.correlate(da.isel(channel=1), **options)
    assert_close(outside, got)
    assert outside.coords.equals(got.coords)
    chosen = da.seis.correlate(pairs=[("b", 3), (-2, "b")], **options)
    assert_close(chosen, [got[3], got[3, ::-1]])
    assert (chosen.receiver.values.tolist(), chosen.offset.values.tolist()) == (
        ["d", "b"],
        [20, -20],
    )


def test_stacks_count_from_start_and_leave_out_empty_periods():
    da = pieces((7, noise(500)), (3e7 + 1, noise(300)))
    got = da.seis.correlate(da, max_lag=0.1, length=2, start=START, stack=10)
    np.testing.assert_array_equal(got.time, [at(0), at(10), at(3e7)])


def test_a_pair_without_a_window_is_reported():
    runs = {"A": (0, noise(300)), "B": (0, noise(300)), "C": (9, noise(300))}
    S = sx.SeisData(pieces(run, id=id) for id, run in runs.items())
    with pytest.warns(sx.SeisWarning, match="A with C, B with C"):
        got = S.to_dataset().seis.correlate(max_lag=0.1, length=1)
    assert got.isnull().all("lag").values.tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": 4}, "shorter than a window"),
        ({"length": 1e8}, "No pair has a window"),
        ({"start": "2030"}, "share no time"),
        ({"whiten": True}, "whiten is a band"),
        ({"whiten": (1, 60)}, "from 1e-12 to 50"),
        ({"whiten": (5, 1)}, "must rise"),
        ({"length": 2, "stack": 1}, "windows start 2 s apart"),
        ({"taper": 5}, "taper"),
        ({"reference": "C"}, "The ids are: A, B"),
        ({"reference": 2}, "no channel 2"),
        ({"reference": 0.5}, "id or its position"),
        ({"pairs": ("A", "B")}, "pairs is a list"),
        ({"reference": 0, "pairs": [(0, 1)]}, "not both"),
        ({"reference": sx.channel(noise(99), fs=50)}, "resample first"),
        ({"reference": pieces((0, noise(99)), (0.5, noise(99)))}, "merge first"),
    ],
)
def test_bad_arguments(options, message):
    S = sx.SeisData(pieces((0, noise(400)), id=id) for id in "AB")
    with pytest.raises(sx.SeisError, match=message):
        S.seis.correlate(**{"max_lag": 0.1} | options)


@pytest.mark.parametrize("scale", [1e-25, 1e20])
def test_coefficients_do_not_depend_on_the_scale_of_float32(scale):
    da = pieces((0, noise(300, "f4", scale=scale)))
    got = da.seis.correlate(da, max_lag=0.1, taper=0)
    assert_close(got, correlate(noise(300), noise(300), 10))
