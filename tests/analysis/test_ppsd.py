"""Noise levels, against ObsPy's PPSD and the level of white noise."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.signal import spectral_estimation

import seisxr as sx

DATA = Path(obspy.__file__).parent / "signal" / "tests" / "data"


def white(seconds, fs=4, start=0, id="XX.A..MNZ", size=1e-6, **fields):
    samples = np.random.default_rng(start).normal(0, size, round(seconds * fs))
    return sx.channel(samples, id=id, fs=fs, start=start, **{"units": "m/s2"} | fields)


@pytest.fixture(scope="module")
def anmo():
    return sx.open(DATA / "IUANMO.seed", meta=DATA / "IUANMO.xml")


def test_a_day_of_anmo_agrees_with_obspy(anmo):
    stream = obspy.read(DATA / "IUANMO.seed")
    theirs = spectral_estimation.PPSD(stream[0].stats, obspy.read_inventory(DATA / "IUANMO.xml"))
    theirs.add(stream)
    ours = anmo.seis.ppsd()

    assert ours.chunks is not None
    assert ours.dims == ("channel", "time", "period")
    np.testing.assert_allclose(ours["period"], theirs.period_bin_centers)
    np.testing.assert_allclose(ours[0], theirs.psd_values, rtol=0, atol=0.3)
    middles = [(time + 1800).ns for time in theirs.times_processed]
    assert ours["time"].values.astype(np.int64).tolist() == middles


@pytest.mark.parametrize("name", ["low", "high"])
def test_the_models_are_petersons(name):
    periods, levels = getattr(spectral_estimation, f"get_n{name[0]}nm")()
    np.testing.assert_allclose(sx.noise_models(periods)[name], levels, atol=0.01)
    assert sx.noise_models([0.09, 2e5])[name].isnull().all()
    with pytest.raises(sx.SeisError, match="positive seconds"):
        sx.noise_models([0, 1])


@pytest.mark.parametrize(
    ("fields", "shift", "units"),
    [
        ({}, 0, "dB re 1 m2/s4/Hz"),
        ({"units": "nm/s2", "gain": -10}, -200, "dB re 1 m2/s4/Hz"),
        ({"units": "Pa"}, 0, "dB re 1 Pa2/Hz"),
        ({"units": "", "size": 1e-30}, -480, "dB"),
    ],
)
def test_white_noise_has_its_level(fields, shift, units):
    levels = white(7200, **fields).astype("f4", keep_attrs=True).seis.ppsd()
    expected = 10 * np.log10(2 * 1e-12 / 4) + shift
    np.testing.assert_allclose(levels.sel(period=slice(0.5, 4)), expected, atol=0.7)
    assert levels.units == units


@settings(max_examples=8)
@given(chunks=st.integers(200, 5000), overlap=st.sampled_from([0, 0.5, 0.9]))
def test_chunks_and_neighbours_change_nothing(chunks, overlap):
    gappy = sx.SeisData([white(700), white(500, start=777)]).seis.merge()[0]
    slow = white(900, fs=1, start=130, id="XX.B..LNZ")
    both = sx.SeisData([gappy.chunk(chunks), slow]).seis.ppsd(200, overlap).compute()
    for row, da in zip(both, (gappy, slow), strict=True):
        alone = da.seis.ppsd(200, overlap)
        own = row.dropna("time", how="all").dropna("period")
        np.testing.assert_allclose(own, alone, atol=1e-3)
        np.testing.assert_array_equal(own["middle"], alone["time"])
        np.testing.assert_array_equal(own["period"], alone["period"])


def test_windows_avoid_gaps_and_count_repeats_once():
    parts = [white(400), white(400), white(50, start=500), white(200, start=600)]
    sx.write([p.seis.update(units="") for p in parts], "a.mseed")
    with pytest.warns(sx.SeisWarning, match="left out segments") as caught:
        levels = sx.read("a.mseed")[0].seis.ppsd(200)
    assert len(caught) == 1
    assert (levels["time"].values.astype(np.int64) // 10**9).tolist() == [100, 200, 300, 700]
    with pytest.raises(sx.SeisError, match="No segment of XX.A..MNZ"):
        white(100).seis.ppsd()


def test_a_dead_window_and_one_with_nan_have_no_level():
    da = white(600)
    da[:800] = 3
    da[900] = np.nan
    assert da.seis.ppsd(200, 0).isnull().all("period").values.tolist() == [True, True, False]


def test_an_array_gives_what_its_channels_do():
    channels = sx.SeisData(white(600, id=f"XX.{n}..MNZ", size=n, gain=n**2) for n in (1, 2, 3))
    levels = channels.to_nodal().chunk({"time": 500, "channel": 2}).seis.ppsd(200)
    np.testing.assert_allclose(levels, channels.seis.ppsd(200), atol=1e-3)
    assert levels["id"].values.tolist() == channels.ids


def test_the_plot_has_the_histogram_the_percentiles_and_the_models(anmo):
    from matplotlib import pyplot

    levels = anmo.seis.ppsd().compute()
    for data in (anmo, levels, levels[0]):
        (axes,) = data.seis.plot_ppsd().axes
        low, _, _, median, _ = axes.lines
        np.testing.assert_allclose(median.get_ydata(), levels[0].median("time"), atol=1e-3)
        np.testing.assert_allclose(low.get_ydata(), sx.noise_models(low.get_xdata())["low"])
        np.testing.assert_allclose(axes.collections[0].get_array().sum(axis=0), 100)
        assert axes.get_title("left") == "IU.ANMO.00.LHZ, 47 windows"
    (axes,) = white(7200, units="").seis.plot_ppsd().axes
    assert (len(axes.lines), axes.get_ylabel()) == (3, "Power (dB, uncalibrated)")
    pyplot.close("all")
