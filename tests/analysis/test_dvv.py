"""Changes of velocity, on synthetic codas that are known at every lag."""

import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from tests.helpers import START, never_computing

LAG = np.arange(-600, 601) / 10
LAGS = (5, 55)
each_method = pytest.mark.parametrize("method", ["stretching", "mwcs"])


def coda(change=0.0, seed=0, shift=0.0, band=(0.5, 2)):
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(*band, (300, 1))
    lag = (LAG - shift) * (1 + change)
    waves = np.cos(2 * np.pi * frequencies * lag + rng.uniform(0, 7, (300, 1))).sum(axis=0)
    return xr.DataArray(waves / 150**0.5 * np.exp(-abs(lag) / 40), {"lag": LAG})


def band_noise(count, seed=1, band=(0.5, 2)):
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=(count, len(LAG))))
    frequencies = np.fft.rfftfreq(len(LAG), 0.1)
    values = np.fft.irfft(spectrum * (frequencies > band[0]) * (frequencies < band[1]), len(LAG))
    return xr.DataArray(values / values.std(), {"lag": LAG}, ("time", "lag"))


@each_method
@pytest.mark.parametrize("side", ["both", "positive", "negative"])
@pytest.mark.parametrize("change", [0.001, -0.001, 0.017])
def test_a_known_change_is_found(method, side, change):
    got = (3 * coda(change) + 1).seis.dvv(coda(), lags=(5, 60), method=method, side=side)
    assert got.dvv == pytest.approx(change, abs=1e-6)
    assert got.correlation == pytest.approx(1, abs=1e-5)


@each_method
@pytest.mark.parametrize("kind", ["quiet", "loud", "decaying", "symmetric", "reference", "narrow"])
def test_error_bars_cover_the_truth_as_often_as_they_should(method, kind):
    band = (0.2, 0.4) if kind == "narrow" else (0.5, 2)
    current = coda(0.001, band=band)
    reference = coda(band=band)
    noise = band_noise(200, band=band) * (0.5 if kind == "loud" else 0.05)
    if kind == "decaying":
        noise = 6 * noise * np.exp(-abs(noise.lag) / 20)
    if kind == "reference":
        reference = reference + 0.15 * band_noise(200, seed=2)
    current = noise + current
    if kind == "symmetric":
        current, reference = (own + own.values[..., ::-1] for own in (current, reference))
    got = current.seis.dvv(reference, lags=LAGS, method=method)
    misses = abs(got.dvv - 0.001) / got.error
    assert 0.58 < (misses < 1).mean() < 0.78
    assert 0.90 < (misses < 2).mean() <= 0.99
    assert abs(got.dvv.mean() - 0.001) < 3 * got.error.mean() / 200**0.5
    if kind == "quiet":
        assert abs(got.dvv - 0.001).max() < 1e-4


@each_method
def test_a_stack_is_not_pulled_toward_its_own_noise_in_the_mean(method):
    changes = np.array([0.001, -0.001, np.nan, 0.0])
    days = xr.concat([coda(change) for change in changes], "time")
    noise = band_noise(160).values.reshape(40, 4, -1)
    data = days + xr.DataArray(0.4 * noise, dims=("pair", "time", "lag"))
    with never_computing():
        got = data.chunk(pair=7, time=3, lag=500).seis.dvv(lags=LAGS, method=method)
    np.testing.assert_allclose(got.dvv.compute().mean("pair"), changes, atol=1e-4)


def test_mwcs_allows_for_a_clock_error():
    louder = xr.DataArray(np.where(LAG > 0, 3, 1), {"lag": LAG})
    got = (louder * coda(0.001, shift=0.03)).seis.dvv(louder * coda(), lags=LAGS, method="mwcs")
    assert got.dvv == pytest.approx(0.001, rel=0.03)


@each_method
def test_a_change_beyond_the_search_is_nan(method):
    got = coda(0.003).seis.dvv(coda(), lags=LAGS, method=method, max_change=0.002)
    assert np.isnan([got.dvv, got.error]).all()


@each_method
def test_from_recordings_to_a_change(method):
    rng = np.random.default_rng(0)
    source = rng.normal(size=(3, 72_000))
    changes = [0, 0.001, 0.002]
    heard = [
        np.convolve(x, coda(c).values[600:])[: len(x)] for x, c in zip(source, changes, strict=True)
    ]
    S = sx.SeisData(
        sx.channel(np.ravel(x), id=f"XX.{name}..BHZ", fs=10, start=START)
        for name, x in {"A": source, "B": heard}.items()
    )
    found = S.seis.correlate(max_lag=60, length=600, stack=7200)
    got = found.seis.dvv(found.isel(time=0), lags=LAGS, side="positive", method=method)
    np.testing.assert_allclose(got.dvv[0], changes, atol=1e-4)
    assert (got.dvv.dims, got.receiver.item()) == (("pair", "time"), "XX.B..BHZ")
    np.testing.assert_array_equal(got.time, found.time)
    np.testing.assert_allclose(
        found.seis.dvv(lags=LAGS, side="positive").dvv[0], [-0.001, 0, 0.001], atol=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": (5, 70)}, "Each of lags"),
        ({"lags": (9, 5)}, "must span"),
        ({"lags": 5}, "first, last"),
        ({"method": "dtw"}, "method must"),
        ({"side": "left"}, "side must"),
        ({"max_change": 2}, "a fraction"),
        ({"length": 5}, "method='mwcs'"),
        ({"length": 50, "method": "mwcs"}, "half of lags"),
        ({"reference": None}, "needs a reference"),
        ({"reference": coda()[1:]}, "does not fit"),
        ({"reference": 0}, "DataArray on lag"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(sx.SeisError, match=message):
        coda().seis.dvv(**{"reference": coda(), "lags": LAGS} | options)
