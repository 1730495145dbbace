"""Causal filters, calculus, amplitudes and Wood-Anderson, against SciPy and formulas."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, signal

import seisxr as sx
from seisxr.kernels import iir
from seisxr.processing.normalize import running_mean
from tests.helpers import ID, assert_close, noise, pieces


def sosfilt(x, *design, **options):
    sos = signal.iirfilter(4, *design, fs=100, output="sos", **options)
    return signal.sosfilt(sos, x, zi=signal.sosfilt_zi(sos) * x[0])[0]


@pytest.mark.parametrize("dtype", ["i4", "f4", "f8"])
@pytest.mark.parametrize(
    ("options", "corners", "kind"),
    [
        ({"low": 1, "high": 8}, (1, 8), "bandpass"),
        ({"low": 0.5}, 0.5, "highpass"),
        ({"high": 5}, 5, "lowpass"),
        ({"low": 5, "high": 9, "stop": True}, (5, 9), "bandstop"),
    ],
)
def test_filter_is_sosfilt_from_the_steady_state(options, corners, kind, dtype):
    parts = [noise(size, dtype, size) + 9000 for size in (60_000, 1, 700)]
    got = pieces(*zip((0, 700, 800), parts, strict=True)).seis.filter(**options)
    expected = [sosfilt(x.astype(float), corners, btype=kind) for x in parts]
    assert_close(got, np.concatenate(expected))


@pytest.mark.parametrize("longest", [1 << 19, 100])
def test_filter_restarts_after_nan_in_each_channel_of_an_array(longest, monkeypatch):
    monkeypatch.setattr(iir, "_LONGEST", longest)
    x = noise((900, 19)) + 500
    x[[0, 400], 3] = np.nan
    got = sx.nodal(x, fs=100).seis.filter(high=9).values
    assert_close(got[:, 18], sosfilt(x[:, 18], 9, btype="lowpass"))
    assert_close(got[401:, 3], sosfilt(x[401:, 3], 9, btype="lowpass"))
    assert np.array_equal(np.isnan(got), np.isnan(x))


def test_nothing_comes_before_an_onset_whatever_the_offset():
    x = np.full(40_000, 8e6, "f4")
    x[30_000:] += noise(10_000, "f4")
    got = sx.channel(x, fs=100).chunk(7000).seis.filter(1, 8).values
    assert not got[:30_000].any()
    assert got[30_000]


def test_derivatives_and_integrals_keep_the_times_and_restart_at_gaps_and_nan():
    x = noise(150_000)
    x[70_000] = np.nan
    da = pieces((0, x[:100_000]), (2000, x[100_000:]), gain=-4.0, units="m/s")
    runs = [x[:70_000], x[70_001:100_000], x[100_000:]]
    for got, units, function in (
        (da.seis.differentiate(), "m/s2", lambda x: np.gradient(x, 0.01)),
        (da.seis.integrate(), "m", lambda x: integrate.cumulative_trapezoid(x, dx=0.01, initial=0)),
    ):
        assert_close(got, np.insert(np.concatenate([*map(function, runs)]), 70_000, np.nan))
        assert got.time.equals(da.time)
        assert (got.attrs["units"], got.attrs["gain"]) == (units, -4)


@pytest.mark.parametrize(
    "units",
    [("", ""), ("m.s", "m"), ("nm/s", "nm/s2"), ("Pa", "Pa/s"), ("m/m", "m/m/s"), ("1", "1/s")],
)
def test_units_follow(units):
    lower, higher = (sx.channel([1, 2], fs=1, units=own) for own in units)
    assert lower.seis.differentiate().attrs["units"] == units[1]
    assert higher.seis.integrate().attrs["units"] == units[0]


def test_each_channel_of_an_array_gets_its_own_units():
    S = sx.SeisData(sx.channel([1, 2], fs=1, units=units) for units in ("M/S", "Pa"))
    assert S.to_nodal().seis.integrate().units.values.tolist() == ["m", "Pa.s"]


@pytest.mark.parametrize("step", ["differentiate", "integrate", "normalize"])
def test_later_metadata_does_not_undo_a_change_of_units(step):
    done = getattr(sx.channel([1, 2], id=ID, fs=1, units="m/s").seis, step)()
    with pytest.warns(sx.SeisWarning, match="corrected already"):
        attached = sx.attach_meta(done, sx.channel(id=ID, gain=9, units="m/s"))
    assert attached.attrs["units"] == done.attrs["units"]


def test_normalize_divides_by_each_channels_own_amplitude():
    x = noise((500, 3)) * [1, 1e-12, 0]
    x[7, 0] = np.nan
    da = sx.nodal(x, fs=100, gain=-3.0, units="m/s")
    dead = np.array([0, 0, 1])
    assert_close(da.seis.normalize(), -x / (np.nanmax(abs(x), axis=0) + dead))
    assert_close(da.seis.normalize("rms"), -x / (np.sqrt(np.nanmean(x**2, axis=0)) + dead))
    one_bit = da.seis.normalize("one_bit")
    assert_close(one_bit, -np.sign(x))
    assert (one_bit.gain == 1).all()
    assert one_bit.attrs["units"] == "1"
    assert sx.channel(np.array([-(2**31), 0], "i4"), fs=1).seis.normalize()[0] == -1


def test_running_normalisation_is_exact_beside_an_earthquake():
    x = noise(140_000)
    x[500:600] *= 1e12
    expected = []
    for own in (x, x[:30]):
        window = np.ones(21)
        counts = np.convolve(np.ones(len(own)), window, "same")
        expected.append(own * counts / np.convolve(abs(own), window, "same"))
    got = pieces((0, x), (5000, x[:30])).seis.normalize("running", 0.2)
    assert_close(got, np.concatenate(expected))
    assert running_mean(np.array([1, np.nan, 3.0]), 50).tolist() == [2, 2, 2]


def test_whiten_flattens_the_band_and_keeps_the_phase():
    x = noise(2000).cumsum()
    before = np.fft.rfft(x)
    da = sx.channel(x, fs=100)
    after = np.fft.rfft(da.seis.whiten(2, 20).values, norm="ortho")
    assert_close(after[40:401], (before / abs(before))[40:401], 1e-8)
    assert abs(after[np.r_[:33, 477:1001]]).max() < 1e-12
    smooth = np.fft.rfft(da.seis.whiten(2, 20, smooth=0.5).values, norm="ortho")
    expected = before / np.convolve(abs(before), np.ones(11) / 11, "same")
    assert_close(smooth[40:401], expected[40:401], 1e-8)


def test_whiten_gives_segments_one_amplitude_and_leaves_a_dead_one_dead():
    da = pieces((0, noise(1000)), (20, 50 * noise(9000)), (200, np.full(777, 0.1)))
    short, long, dead = da.seis.whiten(2, 20).seis.segments
    assert float(short.std()) == pytest.approx(float(long.std()), rel=0.01)
    assert not dead.any()


@pytest.mark.parametrize("hertz", [0.5, 1.25, 6])
@pytest.mark.parametrize(
    ("units", "size", "order", "zeros"),
    [("m", 1, 0, None), ("nm/s", 1e9, 1, 2), ("m/s2", 1, 2, None), ("m", 1, 0, 3), ("m", 1, 0, -2)],
)
def test_wood_anderson_from_any_sensor(hertz, units, size, order, zeros):
    s = 2j * np.pi * hertz
    resp = sx.PZResp()
    if zeros == -2:  # an accelerometer, as a pole-zero file states it
        resp = sx.PZResp(z=[0, 0])
    elif zeros:
        resp = sx.PZResp(p=sx.fctoresp(1).p, z=[0] * zeros)
    ground = 1e-6 * np.exp(s * np.arange(12_000) / 100)
    recorded = -7e3 * size * s**order * s ** len(resp.z) / np.prod(s - np.array(resp.p)) * ground
    da = sx.channel(recorded.real + 3 * abs(recorded), fs=100, gain=-7e3, units=units, resp=resp)
    natural = 2 * np.pi / 0.8
    expected = (2080 * s**2 / (s**2 + 1.4 * natural * s + natural**2) * ground).real
    if zeros == -2:
        da = da.seis.demean()
    drawn = da.seis.taper().seis.simulate("wood-anderson")
    assert_close(drawn[4000:8000], expected[4000:8000], 1e-3)
    assert (drawn.attrs["units"], drawn.attrs["gain"]) == ("m", 1)
    xr.testing.assert_equal(drawn.seis.simulate("wood-anderson").seis.unscale(), drawn)


@pytest.mark.parametrize(
    ("step", "arguments", "message"),
    [
        ("filter", (60,), "Nyquist"),
        ("normalize", ("max",), "one_bit"),
        ("normalize", ("running",), "needs length"),
        ("normalize", ("peak", 3), "needs length"),
        ("normalize", ("running", 0.001), "at least 0.02 s"),
        ("whiten", (5, 2), "below"),
        ("whiten", (5, 70), "Nyquist"),
        ("simulate", ("wwssn",), "translate_resp"),
        ("simulate", ("wood-anderson",), "attach_meta"),
    ],
)
def test_bad_arguments_are_refused(step, arguments, message):
    with pytest.raises(sx.SeisError, match=message):
        getattr(pieces((0, noise(50))).seis, step)(*arguments)
