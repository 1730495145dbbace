"""Beams and frequency-wavenumber spectra, against plane waves and ObsPy."""

import numpy as np
import obspy
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from obspy.geodetics import gps2dist_azimuth
from obspy.signal.array_analysis import array_processing

import seisxr as sx
from tests.analysis.layouts import each_layout

X, Y = np.random.default_rng(0).uniform(-600, 600, (2, 7))
OPTIONS = {"length": 5.12, "max_slowness": 0.6}


def plane_wave(back_azimuth, slowness, x=X, y=Y, late=0.0, size=1500, noise=0.0):
    """(channel, time) samples at 50 Hz, with a mean square of 1."""
    rng = np.random.default_rng(1)
    angle = np.radians(back_azimuth)
    early = slowness * (x * np.sin(angle) + y * np.cos(angle)) / 1000
    t = np.arange(size) / 50 + (early + late)[:, None]
    waves = np.sin(2 * np.pi * rng.uniform(2, 6, 50) * t[..., None] + rng.uniform(0, 7, 50))
    return waves.sum(axis=2) / 5 + noise * rng.normal(size=t.shape)


def stations(rows, locs=None, starts=None):
    locs = locs or [sx.XYLoc(x=x, y=y) for x, y in zip(X, Y, strict=True)]
    starts = np.zeros(len(rows)) if starts is None else starts
    return sx.SeisData(
        sx.channel(row, id=f"XX.S{n}..HHZ", fs=50, loc=locs[n], start=float(starts[n]))
        for n, row in enumerate(rows)
    )


def assert_from(beams, back_azimuth, slowness, tolerance=0.006):
    found = beams.slowness * np.exp(1j * np.radians(beams.back_azimuth))
    assert np.abs(found.values - slowness * np.exp(1j * np.radians(back_azimuth))).max() < tolerance


@settings(max_examples=10)
@given(st.floats(0, 360), st.floats(0, 0.4))
def test_a_plane_wave_is_found_from_any_side(back_azimuth, slowness):
    beams = stations(plane_wave(back_azimuth, slowness)).seis.beamform(1, 8, **OPTIONS)
    assert_from(beams, back_azimuth, slowness)
    assert beams.power.min() > 0.9
    assert ((beams.back_azimuth >= 0) & (beams.back_azimuth < 360)).all()


def test_beams_agree_with_obspy():
    data = stations(plane_wave(237, 0.31, noise=1))
    stream = obspy.Stream([obspy.Trace(da.values, {"sampling_rate": 50}) for da in data])
    for trace, x, y in zip(stream, X, Y, strict=True):
        trace.stats.coordinates = {"x": x / 1000, "y": y / 1000, "elevation": 0}
    band = (8 * 50 / 256, 36 * 50 / 256)
    span = (stream[0].stats.starttime, stream[0].stats.endtime)
    grid = (-0.6, 0.6, -0.6, 0.6, 0.006)
    time, power, _, back_azimuth, slowness = array_processing(
        stream, 5.12, 0.5, *grid, -1, -1, *band, *span, 0, coordsys="xy", timestamp="julsec"
    ).T
    beams = data.seis.beamform(*band, **OPTIONS)
    np.testing.assert_allclose(beams.time.values.view("i8") / 1e9, time + 2.56)
    np.testing.assert_allclose(beams.power, power, atol=0.01)
    assert_from(beams, back_azimuth, slowness)


@each_layout
def test_gains_and_layouts_change_no_beam(array):
    rows = plane_wave(40, 0.2, size=3000)
    gain = np.array([1, -3, 1e9, 2, 5, 7, 1e3])
    given = array(rows * gain[:, None], 50, gain=gain, units="m/s", coords={"x": X, "y": Y})
    beams = given.seis.beamform(1, 8, **OPTIONS)
    assert bool(beams.chunks) == bool(given.chunks)
    xr.testing.assert_allclose(beams, stations(rows).seis.beamform(1, 8, **OPTIONS), rtol=1e-4)
    assert float(beams.absolute_power.mean()) == pytest.approx(rows.var(), rel=0.06)
    assert beams.absolute_power.units == "m2/s2"


def test_latitudes_across_the_date_line_and_clocks_off_the_grid():
    lat = 60 + Y / 111_000
    lon = (X / 55_000) % 360 - 180
    metres, azimuth, _ = np.array([gps2dist_azimuth(60, 180, *p) for p in np.c_[lat, lon]]).T
    x, y = metres * np.sin(np.radians(azimuth)), metres * np.cos(np.radians(azimuth))
    late = 0.009 * X / 600
    locs = [sx.GeoLoc(*point) for point in np.c_[lat, lon]]
    data = stations(plane_wave(300, 0.1, x, y, late), locs, late)
    assert_from(data.seis.beamform(1, 8, **OPTIONS), 300, 0.1, 0.002)


def test_gaps_and_dead_channels_are_left_out_of_their_windows():
    rows = plane_wave(120, 0.25, size=3000)
    rows[0, :600] = 17
    rows[1:6, 2500:] = np.nan
    data = [da.isel(time=np.r_[:1000, 1500:3000]) for da in stations(rows)]
    beams = sx.SeisData(data).seis.beamform(1, 8, **OPTIONS, overlap=0)
    assert beams.channels.values.tolist() == [6, 6, 7, 7, 7, 7, 2, 2]
    assert beams.power[-2:].isnull().all()
    assert_from(beams.isel(time=[0, 1, 3, 4, 5]), 120, 0.25)


def test_arrays_that_cannot_give_a_beam_are_refused():
    data = stations(plane_wave(0, 0.1))
    other = sx.SeisData([*data, data[0].seis.update(id="XX.S0..HHN")])
    unplaced = sx.SeisData([*data[1:], sx.channel(np.ones(9), id="XX.NEW..HHZ", fs=50)])
    for bad, message in ((data[:2], "3 channels"), (other, "components"), (unplaced, "XX.NEW")):
        with pytest.raises(sx.SeisError, match=message):
            bad.seis.beamform(1, 8, **OPTIONS)
    with pytest.raises(sx.SeisError, match="Nyquist"):
        data.seis.beamform(1, 30, **OPTIONS)
    with pytest.raises(sx.SeisError, match="No window"):
        data.seis.beamform(1, 8, length=60, max_slowness=1)
    line = stations(plane_wave(0, 0.1), [sx.XYLoc(x=x, y=2 * x) for x in X])
    with pytest.warns(sx.SeisWarning, match="on a line"):
        line.seis.beamform(1, 8, **OPTIONS)


@each_layout
@pytest.mark.parametrize("spacing", [5.0, -5.0])
@pytest.mark.parametrize("velocity", [500, -250])
def test_a_wave_lies_at_its_wavenumber_with_its_power(array, spacing, velocity):
    x = spacing * np.arange(25)
    rows = 3 * np.sin(2 * np.pi * 12 * (np.arange(600) / 100 - x[:, None] / velocity))
    given = array(100 * rows + 1e4, distance=x, gain=100, units="m/s")
    power = given.seis.fk_spectrum(1)
    assert bool(power.chunks) == bool(given.chunks)
    power = power.compute()
    peak = power[power.argmax(...)]
    assert (peak.frequency, peak.wavenumber) == (12, pytest.approx(12 / velocity))
    assert float(power.sum()) / 125 == pytest.approx(4.5, rel=1e-6)


def test_white_noise_keeps_its_level_with_bad_channels_and_gaps():
    samples = np.random.default_rng(0).normal(size=(6000, 32))
    samples[:, 14:18] = np.nan
    samples[3000:] += 1e3
    das = sx.nodal(samples, fs=100, distance=2.0 * np.arange(32))
    power = das.isel(time=np.r_[:2900, 3000:6000]).seis.fk_spectrum()
    assert power.dims == ("frequency", "wavenumber")
    assert float(power[2:-1].mean()) == pytest.approx(1 / 50 * 2, rel=0.03)
    with pytest.raises(sx.SeisError, match="No window"):
        das.seis.fk_spectrum(100)


def test_the_plots_show_the_results():
    beams = stations(plane_wave(200, 0.3)).seis.beamform(1, 8, **OPTIONS)
    figure = beams.seis.plot()
    np.testing.assert_allclose(figure.axes[1].collections[0].get_offsets()[:, 1], 200, atol=1.5)
    das = sx.nodal(plane_wave(90, 0.3).T, fs=50, distance=10.0 * np.arange(7))
    power = das.seis.fk_spectrum()
    for figure in (power.seis.plot(), das.seis.plot_fk_spectrum(velocities=[300])):
        np.testing.assert_allclose(figure.axes[0].collections[0].get_array(), 10 * np.log10(power))
    with pytest.raises(sx.SeisError, match="Call that first"):
        das.seis.plot_beamform()
    pyplot.close("all")
