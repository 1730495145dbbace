"""Correlation of networks: tiles, days, paths and components. All samples are synthetic."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.geodetics import gps2dist_azimuth
from obspy.signal.rotate import rotate_ne_rt
from scipy import signal

import seisxr as sx
from seisxr.analysis import crossing, products
from tests.helpers import assert_close, never_computing, noise

PLACES = [(46.0, -122.0), (46.3, -121.2), (45.1, -122.4)]


def network(samples, fs=1, start="2024-03-01", places=None):
    locs = [sx.GeoLoc(*place) for place in places] if places else [None] * len(samples)
    return sx.SeisData(
        sx.channel(row, id=f"XX.S{n}..BHZ", fs=fs, start=start, loc=locs[n])
        for n, row in enumerate(samples)
    )


def plain(source, receiver, lags):
    full = signal.correlate(receiver, source)
    return full[len(source) - 1 - lags : len(source) + lags]


def coefficients(source, receiver, lags):
    return plain(source, receiver, lags) / np.linalg.norm(source) / np.linalg.norm(receiver)


@settings(max_examples=8)
@given(
    spectra=st.sampled_from([20_000, 200_000, 10**9]),
    band=st.sampled_from([3_000, 10**9]),
    stack=st.sampled_from([True, 500]),
    kind=st.sampled_from(["channels", "lazy", "array", "lazy array"]),
)
def test_tiles_change_neither_the_values_nor_the_order(spectra, band, stack, kind):
    x = noise((20, 1000), "f4")
    x[3, 70] = np.nan
    windows = x.reshape(20, -1, 25).astype(float)
    windows -= windows.mean(axis=2, keepdims=True)
    windows /= np.linalg.norm(windows, axis=2, keepdims=True)
    padded = np.pad(windows, ((0, 0), (0, 0), (3, 3)))
    shifted = np.lib.stride_tricks.sliding_window_view(padded, 25, axis=2)
    each = np.einsum("aws,bwls->abwl", windows, shifted)[np.triu_indices(20, 1)]
    each = each if stack is True else each.reshape(190, 2, 20, 7)
    data = sx.nodal(x.T, fs=1) if "array" in kind else network(x)
    if "lazy" in kind:
        data = (
            data.copy(data=data.chunk(300).data)
            if "array" in kind
            else sx.SeisData(da.chunk(-1) for da in data)
        )
    with pytest.MonkeyPatch.context() as patch, never_computing():
        limits = {"_GROUP": 1, "_SPECTRA_BYTES": spectra, "_BAND_BYTES": band, "_CHUNK_BYTES": 2000}
        for name, value in limits.items():
            patch.setattr(crossing, name, value)
        got = data.seis.correlate(max_lag=3, length=25, taper=0, stack=stack)
    got = got.compute()
    assert_close(got, np.nanmean(each, axis=-2))
    np.testing.assert_array_equal(got.windows, np.isfinite(each[..., 0]).sum(axis=-1))


def test_a_network_is_summed_by_matrix_products(monkeypatch):
    x = noise((30, 8000))
    listed = network(x).seis.correlate(max_lag=3, length=80, whiten=(0.1, 0.3), pairs=[(2, 29)])
    monkeypatch.delattr(products, "_pair_sum")
    got = network(x).seis.correlate(max_lag=3, length=80, whiten=(0.1, 0.3))
    assert_close(got[(got.source_channel == 2) & (got.receiver_channel == 29)], listed)


def test_running_mean_divides_by_the_mean_size_around_each_sample():
    x = noise((2, 400)) * np.linspace(1, 30, 400)
    centred = x - x.mean(axis=1, keepdims=True)
    levels = [[abs(row[max(n - 5, 0) : n + 6]).mean() for n in range(400)] for row in centred]
    got = network(x).seis.correlate(max_lag=9, running_mean=10, taper=0)
    assert_close(got[0], coefficients(*(centred / levels), 9))


def test_smoothed_whitening_flattens_the_colour_and_keeps_an_echo():
    red = signal.lfilter([1], [1, -0.9], noise(40_200))
    da = sx.channel(red[200:] + 0.5 * red[:-200], fs=100)
    options = {"max_lag": 3, "length": 40, "whiten": (1, 40)}
    flat = da.seis.correlate(da, **options)
    got = da.seis.correlate(da, smooth=2, **options)
    assert abs(flat.sel(lag=2)) < 0.01
    assert got.sel(lag=2) == pytest.approx(0.5 / 1.25 * 0.95, abs=0.02)
    assert_close(got.sel(lag=slice(-0.2, 0.2)), flat.sel(lag=slice(-0.2, 0.2)), 0.03)


def test_coherence_divides_by_both_amplitudes():
    x = noise((2, 490)).cumsum(axis=1)
    spectra = np.fft.rfft(x - x.mean(axis=1, keepdims=True), 500)
    spectra /= abs(spectra) + 1e-3 * abs(spectra).mean(axis=1, keepdims=True)
    a, b = np.fft.irfft(spectra)
    expected = [a @ np.roll(b, -lag) / np.sqrt(a @ a * (b @ b)) for lag in range(-10, 11)]
    assert_close(network(x).seis.correlate(max_lag=10, coherence=True, taper=0)[0], expected)


@pytest.mark.parametrize("normalize", [True, False])
def test_a_window_with_an_earthquake_is_skipped_by_its_pairs(normalize):
    x = noise((3, 4000))
    x[1, 1200:1700] *= 1 + 40 * np.exp(-np.arange(500) / 300)
    options = {"max_lag": 5, "length": 1000, "normalize": normalize}
    got = network(x).seis.correlate(reject=10, **options)
    x[1, 1500] = np.nan
    assert_close(got, network(x).seis.correlate(**options))
    assert got.windows.values.tolist() == [3, 4, 3]


@pytest.mark.parametrize("far", [(46.001, -122), (47, -120), (-10, 179), (80, 60)])
def test_paths_are_those_on_the_ellipsoid(far):
    got = network(noise((2, 50)), places=[PLACES[0], far]).seis.correlate(max_lag=1)[0]
    metres, azimuth, back = gps2dist_azimuth(*PLACES[0], *far)
    assert got.distance == pytest.approx(metres / 1000, rel=1e-4)
    assert [got.azimuth, got.back_azimuth] == pytest.approx([azimuth, back], abs=0.2)
    assert (got.receiver_lat, got.distance.units) == (far[0], "km")


def test_max_distance_leaves_out_far_pairs():
    S = network(noise((3, 50)), places=PLACES)
    every = S.seis.correlate(max_lag=1)
    got = S.seis.correlate(max_lag=1, max_distance=110)
    assert_close(got, every[:2])
    assert got.coords.equals(every[:2].coords)
    near = S.seis.correlate(1, max_lag=1, max_distance=110)
    assert (near.channel.values.tolist(), near.distance[1]) == ([0, 1], 0)
    grid = sx.nodal(noise((50, 3)), fs=1, coords={"x": [0, 300, 900], "y": [0, 300, 0]})
    got = grid.seis.correlate(max_lag=1, max_distance=0.5)
    assert [got.distance.item(), got.azimuth.item()] == pytest.approx([0.3 * 2**0.5, 45])


def test_days_start_at_midnight_and_do_not_depend_on_each_other():
    x = noise((2, 20_000))
    S = network(x, fs=0.1, start="2024-02-28T15:00")
    options = {"max_lag": 50, "length": 7000, "overlap": 0.5, "taper": 0, "stack": "day"}
    got = S.seis.correlate(**options)
    np.testing.assert_array_equal(got.time, np.arange("2024-02-28", "2024-03-02", dtype="M8[D]"))
    assert got.windows.values.tolist() == [[7, 23, 22]]
    cuts = [x[:, first : first + 700] for first in range(3240, 3240 + 8640 - 699, 350)]
    expected = [coefficients(*(cut - cut.mean(axis=1, keepdims=True)), 5) for cut in cuts]
    assert_close(got[0, 1], np.mean(expected, axis=0))


def sensors(ground, turns=(0, 0, 0), gains=(1, 1, 1), lazy=False):
    """Record (station, ZNE, time) with horizontals that are turned by some degrees."""
    channels = []
    for number, ((up, north, east), turn) in enumerate(zip(ground, turns, strict=False)):
        angles = {"Z": (0, 0), "1": (turn, 90), "2": (turn + 90, 90)}
        for (letter, (az, inc)), gain in zip(angles.items(), gains, strict=True):
            level = north * np.cos(np.radians(az)) + east * np.sin(np.radians(az))
            loc = sx.GeoLoc(*PLACES[number], az=az, inc=inc)
            fields = {"id": f"XX.S{number}..BH{letter}", "gain": gain, "loc": loc, "units": "m/s"}
            da = sx.channel(gain * (level if inc else up), fs=1, **fields)
            channels.append(da.chunk(130) if lazy else da)
    return sx.SeisData(channels[::-1]).seis.sort()


@pytest.mark.parametrize("lazy", [False, True])
def test_nine_components_are_those_of_rotated_recordings(lazy):
    ground = noise((3, 3, 400))
    S = sensors(ground, (20, 0, 250), (2, -30, 7), lazy)
    got = S.seis.correlate(max_lag=4, taper=0, components="ZRT", normalize=False).compute()
    assert (got.dims, got.units, got.source[2]) == (
        ("pair", "component", "lag"),
        "m2/s2",
        "XX.S1..BH?",
    )
    ground -= ground.mean(axis=2, keepdims=True)
    for own, (a, b) in zip(got, itertools.combinations(ground, 2), strict=True):
        source = (a[0], *rotate_ne_rt(a[1], a[2], (own.azimuth.item() + 180) % 360))
        receiver = (b[0], *rotate_ne_rt(b[1], b[2], own.back_azimuth.item()))
        assert_close(own, [plain(one, other, 4) / 400 for one in source for other in receiver])
    some = S.seis.correlate(max_lag=4, taper=0, components=["TR", "ZN"], normalize=False)
    assert_close(some.sel(component="TR"), got.sel(component="TR"))
    assert_close(some[0, 1], plain(ground[0, 0], ground[1, 1], 4) / 400)


@pytest.mark.parametrize(
    "options", [{"one_bit": True}, {"running_mean": 9, "whiten": (0.1, 0.3), "smooth": 0.05}]
)
def test_the_steps_keep_the_direction_of_motion(options):
    wave = noise(3003)
    a, b = np.radians(gps2dist_azimuth(*PLACES[0], *PLACES[1])[1:]) + np.array([0, np.pi])
    love = [
        np.outer([0, -np.sin(a), np.cos(a)], wave[3:]),
        np.outer([0, -np.sin(b), np.cos(b)], wave[:-3]),
    ]
    S = sensors(love + 1e-4 * noise((2, 3, 3000), seed=1), (70, 10))
    got = S.seis.correlate(max_lag=5, length=500, components="ZRT", **options)[0]
    assert got.sel(component="TT", lag=3) > 2.8  # all the energy of three components
    assert abs(got.drop_sel(component="TT")).max() < 0.02


def test_a_gap_or_a_dead_component_costs_the_whole_sensor_that_window():
    ground = noise((2, 3, 600))
    ground[1, 0, 500:] = 0
    channels = list(sensors(ground))
    channels[1] = channels[1].drop_isel(time=range(120, 130))
    options = {"max_lag": 3, "length": 100, "components": "ZNE"}
    got = sx.SeisData(channels).seis.correlate(**options)
    each = sensors(ground).seis.correlate(stack=False, **options)
    assert got.windows == 4
    assert_close(got, each.isel(time=[0, 2, 3, 4]).mean("time"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_distance": 5}, "needs the positions of XX.S0..BHZ"),
        ({"components": "ZRT"}, "sensors of three channels"),
        ({"components": "ZQ"}, "components is"),
        ({"stack": "week"}, "stack is"),
        ({"stack": "day"}, "needs length"),
        ({"stack": "day", "length": 9, "start": "2024-03-01T00:00:05"}, "a midnight"),
        ({"smooth": 0.1}, "needs whiten"),
        ({"running_mean": 5, "one_bit": True}, "not both"),
        ({"running_mean": 500}, "shorter than a window"),
        ({"reject": True}, "reject"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(sx.SeisError, match=message):
        network(noise((2, 50))).seis.correlate(max_lag=1, **options)
