"""No signal is invented at gaps and ends. All data is synthetic."""

import warnings

import dask
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import signal

import seisxr as sx
from seisxr.cli import main
from tests.helpers import never_computing

BROADBAND = sx.resp_a0(sx.fctoresp(1 / 120), 1)
WOOD_ANDERSON = sx.PZResp(2080, 5, [-5.5 + 5.6j, -5.5 - 5.6j], [0, 0])


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def gappy(parts, gap=10, fs=20, id="XX.A..BHZ"):
    starts = np.cumsum([0] + [len(part) / fs + gap for part in parts])
    channels = [
        sx.channel(part, id=id, fs=fs, start=float(start))
        for part, start in zip(parts, starts, strict=False)
    ]
    return channels[0].seis.merge(*channels[1:])


def recentred(id="XX.A..BHZ"):
    return gappy([noise(3000), noise(2000, 1) + 100], id=id)


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(one.message) for one in caught]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    sizes=st.lists(st.integers(1, 1500), min_size=1, max_size=4),
    degree=st.integers(0, 3),
    chunks=st.sampled_from([None, 333]),
)
def test_each_segment_loses_its_own_polynomial(sizes, degree, chunks):
    parts = [noise(size, seed) + 50 * seed for seed, size in enumerate(sizes)]
    da = gappy(parts).chunk(chunks) if chunks else gappy(parts)
    found = da.seis.detrend(degree, per_segment=True).compute()
    for part, segment in zip(parts, found.seis.segments, strict=True):
        t = np.linspace(-1, 1, len(part))
        fitted = np.polyval(np.polyfit(t, part, min(degree, len(part) - 1)), t)
        np.testing.assert_allclose(segment, part - fitted, atol=1e-8)


@pytest.mark.parametrize("order", ["C", "F"])
def test_each_channel_of_an_array_loses_the_mean_of_each_segment(order):
    samples = np.array(noise((300, 5)) + np.arange(5) * 10, order=order)
    samples[7, 2] = np.nan
    array = sx.nodal(samples, fs=10).isel(time=np.r_[:100, 150:300])
    parts = [part - np.nanmean(part, axis=0) for part in (samples[:100], samples[150:])]
    for da in (array, array.chunk(time=70, channel=2)):
        np.testing.assert_allclose(da.seis.demean(per_segment=True), np.vstack(parts), atol=1e-9)


@pytest.mark.parametrize("step", ["demean", "detrend", "taper"])
def test_offsets_across_gaps_give_one_warning_and_lazy_data_give_it_when_computed(step):
    S = sx.SeisData([recentred(), recentred("XX.B..BHZ")])
    (message,) = warnings_of(getattr(S.seis, step))
    assert "per_segment=True" in message
    assert "XX.A..BHZ jumps across the gap before 1970-01-01T00:02:40" in message
    with never_computing():
        lazy = getattr(sx.SeisData(da.chunk(700) for da in S).seis, step)()
    assert len(warnings_of(lambda: dask.compute(*lazy))) == 1


@pytest.mark.parametrize("longest", [12, 40, 200, 5000])
@pytest.mark.parametrize("seed", range(3))
def test_microseism_and_drift_in_fragments_give_no_warning(longest, seed):
    rng = np.random.default_rng(seed)
    t = np.arange(60_000) / 100
    wave = 1000 * np.sin(t) + 500 * np.sin(0.83 * t) + 2 * t + 5e4 + noise(t.size)
    lengths = rng.integers(1, longest, 24)
    kept = np.flatnonzero(np.repeat(np.arange(24) % 2, lengths))
    da = sx.channel(wave, fs=100).isel(time=kept[kept < t.size])
    assert warnings_of(lambda: (da.seis.demean(), da.seis.detrend(), da.seis.taper())) == []


def test_two_trends_of_persisted_data_stay_different():
    lazy = sx.channel(np.arange(100.0), fs=1).chunk(30).persist()
    difference = lazy.seis.demean() - lazy.seis.detrend()
    np.testing.assert_allclose(difference, np.arange(100) - 49.5, atol=1e-9)


@pytest.mark.parametrize("fs", [1, 8, 19.99, 50])
@pytest.mark.parametrize("chunks", [None, 450])
def test_resampling_keeps_offsets_and_drifts_up_to_the_ends(fs, chunks):
    lines = [(5000, 3, 3000), (-800, -1, 90)]
    da = gappy([level + slope * np.arange(size) / 20 for level, slope, size in lines])
    found = (da.chunk(chunks) if chunks else da).seis.resample(fs).compute()
    for (level, slope, _), segment in zip(lines, found.seis.segments, strict=True):
        np.testing.assert_allclose(segment, level + slope * np.arange(segment.size) / fs, atol=1e-3)


def test_resampling_follows_a_slow_wave_to_the_ends_in_each_channel():
    def waves(fs):
        return 1e4 + 100 * np.sin(np.arange(60 * fs)[:, None] / fs + np.arange(20))

    np.testing.assert_allclose(sx.nodal(waves(100), fs=100).seis.resample(20), waves(20), atol=1)


def test_a_simulated_wood_anderson_does_not_ring_on_a_slow_wave():
    t = np.arange(6000) / 100
    wave = np.exp(1j * (0.3 * t + 1))
    found = sx.channel(wave.real, fs=100, resp=sx.PZResp()).seis.translate_resp(WOOD_ANDERSON)
    gain = signal.freqs_zpk([0, 0], WOOD_ANDERSON.p, 2080, [0.3])[1]
    np.testing.assert_allclose(found, (gain * wave).real, atol=0.01 * 2080)


def test_extending_a_geophone_does_not_amplify_its_end_samples():
    t = np.arange(6000) / 100
    old, new = (sx.resp_a0(sx.fctoresp(corner), 40) for corner in (4.5, 1))
    found = sx.channel(np.cos(20 * np.pi * t), fs=100, resp=old).seis.translate_resp(new)
    assert abs(found).max() < 2


PER_METRE = sx.resp_a0(sx.PZResp(1, 1, BROADBAND.p, [0, 0, 0]))


@pytest.mark.parametrize(
    ("resp", "units", "options", "count"),
    [
        (BROADBAND, "m/s", {}, 0),
        (BROADBAND, "m/s", {"output": "displacement"}, 1),
        (BROADBAND, "m/s", {"output": "acceleration"}, 1),
        (BROADBAND, "m/s", {"output": "displacement", "water_level": None}, 0),
        (BROADBAND, "m/s", {"output": "displacement", "pre_filter": (0.1, 0.2, 30, 40)}, 0),
        (sx.fctoresp(1), "m/s", {"output": "displacement"}, 0),
        (sx.PZResp(2000, 1, [-2000]), "m/s2", {"output": "velocity"}, 1),
        (PER_METRE, "m", {}, 1),
        (PER_METRE, "m", {"output": "velocity"}, 0),
    ],
)
def test_the_water_level_warns_once_if_it_reaches_a_good_band(resp, units, options, count):
    fields = {"fs": 100, "gain": 1e9, "units": units, "resp": resp}
    S = sx.SeisData(sx.channel(noise(20_000), id=f"XX.{name}..HHZ", **fields) for name in "AB")
    assert len(warnings_of(lambda: S.seis.remove_resp(**options))) == count


@pytest.mark.parametrize("as_array", [False, True])
def test_metadata_leaves_the_orientation_of_rotated_channels(as_array):
    def sensor(lat):
        return sx.SeisData(
            sx.channel(id=f"XX.A..BH{code}", gain=5, loc=sx.GeoLoc(lat, 2, az=az, inc=90))
            for code, az in (("N", 30), ("E", 120))
        )

    raw = sx.SeisData(sx.channel(noise(50), id=id, fs=20) for id in sensor(1).ids)
    rotated = sx.attach_meta(raw.to_nodal() if as_array else raw, sensor(1)).seis.rotate()
    again = sx.SeisData(sx.attach_meta(rotated, sensor(3)))
    assert [(da.attrs["loc"].lat, da.attrs["loc"].az) for da in again] == [(3, 0), (3, 90)]


@pytest.mark.parametrize(
    ("step", "arguments"),
    [
        *((step, ()) for step in ("align", "nanfill", "ungap", "psd")),
        ("sta_lta", (100, 300)),
        ("remove_common_mode", ()),
    ],
)
def test_operations_do_not_run_across_stacks_of_correlations(step, arguments):
    S = sx.SeisData(sx.channel(noise(900), id=f"XX.{name}..LHZ", fs=1) for name in "AB")
    stacks = S.seis.correlate(max_lag=5, length=50, stack=100)
    for da in (stacks, stacks[0]):
        with pytest.raises(sx.SeisError, match="lag"):
            getattr(da.seis, step)(*arguments)


@pytest.mark.filterwarnings("ignore:miniSEED cannot hold")
def test_process_fits_each_segment_and_labels_the_units_that_miniseed_loses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = recentred().astype("f4")
    sx.write(raw, "raw.mseed")
    place = sx.GeoLoc(1, 2, 0, 0, 0, 0)
    sx.write(raw.seis.update(gain=1e9, units="m/s", resp=BROADBAND, loc=place), "meta.xml")
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    flags = "--meta meta.xml --detrend --per-segment --taper --remove-response --plot a.png"
    result = CliRunner().invoke(main, f"process raw.mseed -o out.mseed {flags}")
    assert result.exit_code == 0, result.output
    assert abs(sx.read("out.mseed")[0]).max() < 6e-9
    assert figures[0].axes[1].get_ylabel() == "m/s"
    assert CliRunner().invoke(main, "process raw.mseed -o b.mseed --per-segment").exit_code == 2
