"""Filters across an array, against analytic answers. All samples are synthetic."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import seisxr as sx
from seisxr.analysis import fk
from tests.analysis.layouts import each_layout, rows_of
from tests.helpers import assert_close, at, never_computing, noise

X = 5.0 * np.arange(96)


def packet(speed, arrival=2.0, size=400):
    """A 12 Hz wave that fades toward the ends of the line, so that its velocity is well defined."""
    t = np.arange(size) / 100 - arrival - (X[:, None] - X.mean()) / speed
    return np.cos(24 * np.pi * t) * np.exp(-((t / 0.2) ** 2) - ((X[:, None] - X.mean()) / 80) ** 2)


SLOW, BACK, FAST = packet(200), packet(-200), packet(4000)


@each_layout
@pytest.mark.parametrize(("method", "find"), [("median", np.nanmedian), ("mean", np.nanmean)])
def test_the_common_mode_ignores_nan_and_allows_for_gains(array, method, find):
    x, gain = noise((6, 200)), np.array([2, 1, 4, 2, 2, -2])
    x[2, 50:60] = np.nan
    expected = x - find(x, axis=0)
    x[:, 7] = expected[:, 7] = np.nan
    da = array(x * gain[:, None], gain=gain)
    got = da.seis.remove_common_mode(method=method)
    assert (got.dims, bool(got.chunks)) == (da.dims, bool(da.chunks))
    assert_close(rows_of(got.seis.unscale()), expected)


def test_a_collection_loses_its_hum_and_keeps_its_fields():
    hum, pulse = noise(50, "i4") + 500_000_000, np.zeros((3, 50), "i4")
    pulse[1, 20] = 1
    S = sx.SeisData(sx.channel(hum + x, fs=10, name=f"{n}").chunk(20) for n, x in enumerate(pulse))
    with never_computing():
        got = S.seis.remove_common_mode()
    np.testing.assert_array_equal(list(got), pulse)
    assert [da.attrs["name"] for da in got] == ["0", "1", "2"]
    assert "remove_common_mode(" in got[2].attrs["notes"][-1]


@each_layout
@pytest.mark.parametrize(("gauge", "order"), [(5, 1), (20, 1), (15, -1)])
def test_strain_rate_of_a_travelling_wave(array, gauge, order):
    k, phase, x = 2 * np.pi / 100, np.arange(150) / 7, X[:12][::order]
    velocity = 3 * np.sin(k * x[:, None] - phase)
    fields = {"distance": x, "units": "mm/s", "gain": 3, "coords": {"lat": x / 1e5}}
    got = array(velocity, gauge_length=gauge, **fields).seis.strain_rate()
    middles = np.arange(gauge / 2, 55 - gauge / 2 + 1, 5)[::order]
    expected = 1e-3 * 2 * np.sin(k * gauge / 2) / gauge * np.cos(k * middles[:, None] - phase)
    assert_close(rows_of(got.seis.unscale()), expected)
    np.testing.assert_allclose([got.distance, got.lat * 1e5], [middles, middles])
    assert (got.units, got.gauge_length) == ("m/m/s", gauge)


def test_strain_rate_of_a_collection_and_what_it_assumes():
    da = sx.nodal(np.array([[-30000, 30000, 0]], "i2"), fs=1, distance=[0, 2, 4], units="m/s")
    got = sx.SeisData(da).seis.strain_rate()
    assert [(one.attrs["loc"].x, one.item()) for one in got] == [(1, 30000), (3, -15000)]
    with pytest.warns(sx.SeisWarning, match="gauge is 4 m, not 3.5 m"):
        da.seis.strain_rate(3.5)
    with pytest.warns(sx.SeisWarning, match="units .* are unknown"):
        assert da.assign_attrs(units="").seis.strain_rate().units == ""


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"low": 450}, FAST),
        ({"high": 450}, SLOW + BACK),
        ({"low": 120, "high": 450, "direction": "forward"}, SLOW),
        ({"high": 450, "direction": "backward", "taper": 0}, BACK),
        ({"high": 450, "stop": True}, FAST + 3),
    ],
)
def test_fk_filter_separates_waves(options, expected):
    da = sx.nodal((SLOW + BACK + FAST + 3).T, fs=100, distance=X)
    assert_close(rows_of(da.seis.fk_filter(**options)), expected, 1e-3)


def test_fk_filter_follows_the_distance_and_its_units():
    distance = xr.Variable("channel", X[::-1] / 1000, {"units": "km"})
    da = sx.nodal((SLOW + BACK)[::-1].T, fs=100).assign_coords(distance=distance)
    assert_close(rows_of(da.seis.fk_filter(120, 450, direction="forward"))[::-1], SLOW, 1e-3)
    assert_close(rows_of(da.seis.fk_filter(direction="backward"))[::-1], BACK, 1e-3)


@each_layout
def test_fk_filter_restarts_at_a_gap_and_keeps_nan(array):
    x = (SLOW + FAST).astype("f4")
    x[0], x[40, 5] = np.nan, np.nan
    parts = [array(x, distance=X), array(100 + 0 * x, distance=X, start=at(0))]
    got = xr.concat(parts, "time", coords="minimal", compat="override").seis.fk_filter(450)
    assert got.dtype == "f4"
    assert_close(rows_of(got), np.hstack([FAST + 0 * x, 0 * x]), 1e-3)


def test_windows_of_a_long_segment_ignore_chunks_and_are_close_to_the_whole(monkeypatch):
    band = signal.butter(4, (2, 30), "bandpass", fs=100, output="sos")
    da = sx.nodal(signal.sosfiltfilt(band, noise((9000, 32)), axis=0), fs=100, distance=X[:32])
    whole = da.seis.fk_filter(400)
    monkeypatch.setattr(fk, "_USUAL", 32 * 2500)
    with never_computing():
        lazy = da.copy(data=da.chunk(time=777).data).seis.fk_filter(400)
    assert len(lazy.chunks[0]) == 5
    assert_close(lazy, da.seis.fk_filter(400))
    assert_close(lazy[300:-300], whole[300:-300], 1e-3)
    monkeypatch.setattr(fk, "_MOST", 32 * 2500)
    with pytest.warns(sx.SeisWarning, match="less sharp"):
        da.chunk().seis.fk_filter(10)


def test_dascore_agrees():
    dascore = pytest.importorskip("dascore")
    da = sx.nodal((SLOW + FAST).T, fs=100, distance=X, units="m/s")
    coords = {"time": da.time.values, "distance": X}
    patch = dascore.Patch(data=da.values, coords=coords, dims=("time", "distance"))
    patch = patch.update_attrs(data_type="velocity")
    assert_close(da.seis.strain_rate(15), patch.velocity_to_strain_rate_edgeless(3).data)
    theirs = patch.slope_filter([120 / 1.2, 120 / 0.8, 450 / 1.2, 450 / 0.8]).data
    assert_close(da.seis.fk_filter(120, 450), theirs.real, 1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda da: da.seis.fk_filter(), "needs a velocity"),
        (lambda da: da.seis.fk_filter(9, 1), "must be below"),
        (lambda da: da.seis.fk_filter(-300), "velocity low"),
        (lambda da: da.seis.fk_filter(direction="up"), "direction is"),
        (lambda da: da.drop_vars("distance").seis.fk_filter(9), "assign_coords"),
        (lambda da: da[:, [0, 1, 3]].seis.fk_filter(9), "from 5 to 10 m apart"),
        (lambda da: da[:, 0].seis.remove_common_mode(), "there is one"),
        (lambda da: da[:, :1].seis.remove_common_mode(), "several channels"),
        (lambda da: da.seis.remove_common_mode(method="mode"), "method is"),
        (lambda da: da.assign_coords(units=da.id).seis.remove_common_mode(), "would mix"),
        (lambda da: da.seis.strain_rate(50), "does not fit the 15 m"),
        (lambda da: da.seis.strain_rate().seis.strain_rate(), "needs velocity"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(sx.SeisError, match=message):
        call(sx.nodal(noise((9, 4)), fs=100, distance=X[:4], units="m/s"))
