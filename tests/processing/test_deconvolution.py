from pathlib import Path

import numpy as np
import obspy
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import seisxr as sx
from seisxr.chunked import whole
from seisxr.cli import main
from seisxr.processing import curves as spectra
from tests import inventories as made
from tests.helpers import (
    CORPUS,
    ID,
    START,
    assert_close,
    needs_corpus,
    never_computing,
    noise,
    pieces,
    quietly,
)

GEOPHONE = sx.PZResp(made.A0, 5, made.POLES, [0, 0])
FIELDS = {"gain": 4e8, "units": "m/s", "resp": GEOPHONE}
BAND = (0.1, 0.2, 30, 40)


def wavelet(size=2000, derivative=0):
    """A Gaussian packet of displacement at 2 Hz, or its exact derivative."""
    t = (np.arange(size) - size / 2) / 100
    slope = -t + 4j * np.pi
    return (1e-6 * np.exp(-(t**2) / 2 + 4j * np.pi * t) * [1, slope, slope**2 - 1][derivative]).real


def recorded(motion, poles=made.POLES, scale=4e8 * made.A0):
    """What a geophone makes of a signal that is 0 at both ends."""
    freqs = np.fft.rfftfreq(len(motion), 0.01)
    return np.fft.irfft(np.fft.rfft(motion) * scale * made.analytic(freqs, poles))


def counts(**fields):
    return sx.channel(
        recorded(wavelet(derivative=1)), id=ID, fs=100, start=START, **FIELDS | fields
    )


def by_obspy(da, response, output, **options):
    trace = obspy.Trace(
        da.values.astype(float), {"sampling_rate": da.seis.fs, "response": response}
    )
    return trace.remove_response(output=output, taper=False, **options).data


@pytest.mark.parametrize(
    ("output", "units", "derivative", "factor"),
    [
        (None, "m/s", 1, 1),
        ("displacement", "m", 0, 1),
        ("VEL", "m/s", 1, 1),
        ("acceleration", "m/s2", 2, 1),
        ("nm", "nm", 0, 1e9),
    ],
)
def test_counts_become_the_motion_that_made_them(output, units, derivative, factor):
    got = counts().seis.remove_resp(output)
    assert_close(got, factor * wavelet(derivative=derivative), 1e-7)
    assert (got.attrs["units"], got.attrs["gain"]) == (units, 1)
    assert got.seis.response([0.01, 10]).tolist() == [1, 1]
    assert "remove_resp(" in got.attrs["notes"][-1]


def test_a_prefix_of_the_sensor_is_honoured():
    da = counts(gain=0.4, units="NM/S")
    assert_close(da.seis.remove_resp("velocity"), wavelet(derivative=1), 1e-7)
    assert_close(da.seis.remove_resp(), 1e9 * wavelet(derivative=1), 1e-7)


def test_pressure_stays_pressure():
    meta = sx.read_meta(made.stationxml(made.channel([made.sensor("PA"), made.digitiser()])))
    da = sx.attach_meta(counts(), meta)
    assert da.seis.remove_resp().attrs["units"] == "Pa"
    assert_close(da.seis.remove_resp("hPa"), wavelet(derivative=1) / 100, 1e-7)
    with pytest.raises(sx.SeisError, match="in m/s: it measures Pa"):
        da.seis.remove_resp("velocity")


@pytest.mark.parametrize(
    "steps",
    [
        "remove_resp remove_resp",
        "unscale remove_resp",
        "remove_resp unscale",
        "rescale remove_resp",
        "remove_resp rescale remove_resp",
        "translate_resp remove_resp",
        "remove_resp translate_resp unscale remove_resp",
    ],
)
def test_no_order_of_corrections_scales_twice(steps):
    da, arguments = counts(), {"rescale": [-7], "translate_resp": [sx.fctoresp(0.5)]}
    for step in steps.split():
        da = getattr(da.seis, step)(*arguments.get(step, []))
    assert_close(da, wavelet(derivative=1), 1e-7)


def test_translation_gives_what_the_other_sensor_would_record():
    other = sx.PZResp(2, 1, [-20 + 20j, -20 - 20j], [0, 0])
    got = counts().seis.translate_resp(other)
    assert_close(got, recorded(wavelet(derivative=1), other.p, 8e8), 1e-7)
    assert [got.attrs[key] for key in FIELDS] == [4e8, "m/s", other]


@pytest.mark.parametrize("output", ["DISP", "VEL", "ACC"])
@pytest.mark.parametrize("level", [None, 60, 20])
def test_water_level_and_pre_filter_act_as_in_obspy(output, level):
    source = made.channel(made.CHAINS["causal"]())
    da = pieces((0, noise(6000) * signal.windows.hann(6000) ** 2))
    da = sx.attach_meta(da, sx.read_meta(made.stationxml(source)))
    with quietly():
        got = da.seis.remove_resp(output, water_level=level, pre_filter=BAND)
    assert_close(got, by_obspy(da, source.response, output, water_level=level, pre_filt=BAND), 1e-4)


@needs_corpus
@pytest.mark.parametrize("name", ["IU_ANMO_BH.xml", "II.ABKT.xml", "1T_MONN_00_EDH.xml"])
def test_real_responses_are_removed_as_in_obspy(name):
    epoch = sx.read_meta(path := CORPUS / "stationxml" / name)[0]
    fields = {key: epoch.attrs[key] for key in ("fs", "gain", "units", "resp")}
    da = sx.channel(noise(40_000) * signal.windows.hann(40_000), **fields)
    band = [share * fields["fs"] for share in (0.001, 0.002, 0.4, 0.45)]
    expected = by_obspy(da, obspy.read_inventory(path)[0][0][0].response, "DEF", pre_filt=band)
    with quietly():
        assert_close(da.seis.remove_resp(pre_filter=band), expected, 1e-5)


def test_a_narrow_pre_filter_passes_its_band():
    wave = np.sin(2 * np.pi * 5.05 * np.arange(20_000) / 100) * signal.windows.hann(20_000)
    da = sx.channel(wave, fs=100, units="m", resp=sx.PZResp())
    assert_close(da.seis.remove_resp(pre_filter=(5, 5.01, 5.09, 5.1)), wave, 1e-3)


def test_interpolated_bins_equal_evaluated_ones_at_resonances_and_kinks():
    def curve(freqs):
        values = made.analytic(freqs, [-0.01 + 40j, -0.01 - 40j, -300], [-1])
        return values / np.maximum(abs(values), 1e-5) ** 2

    got = spectra.on_bins(curve, 1e-4, 400_001)
    np.testing.assert_allclose(got, curve(1e-4 * np.arange(400_001)), rtol=1e-7)


def test_gaps_and_nan_restart_and_an_offset_leaves_no_trace():
    x, motion = counts().values, wavelet(derivative=1)
    da = pieces((0, x + 5e3), (50, np.r_[x - 900, np.nan, 2 * x]), **FIELDS)
    got = da.seis.remove_resp()
    assert_close(got, np.r_[motion, motion, np.nan, 2 * motion], 1e-7)
    assert got.seis.gaps.equals(da.seis.gaps)


@settings(max_examples=8)
@given(st.integers(90, 700), st.integers(1, 4), st.booleans(), st.sampled_from(["i4", "f8"]))
def test_arrays_equal_their_channels_under_any_chunks(length, width, is_turned, dtype):
    kinds = [FIELDS, FIELDS | {"resp": sx.fctoresp(4.5)}, FIELDS | {"gain": 3}]
    kinds.append(FIELDS | {"units": "nm/s2"})
    S = sx.SeisData(
        pieces((0, noise(400, dtype, n)), (9, noise(300, dtype)), id=f"XX.{n}..HHZ", **fields)
        for n, fields in enumerate(kinds)
    )
    array = S.to_nodal().T if is_turned else S.to_nodal()
    chunked = array.chunk(time=length, channel=width)
    with never_computing():  # xarray chunks the coordinates too, and those have to be read
        lazy = array.copy(data=chunked.data).seis.remove_resp("velocity")
    for got in (lazy.compute(), (array if width % 2 else chunked).seis.remove_resp("velocity")):
        assert (got.dims, got.dtype) == (array.dims, "f8" if dtype == "f8" else "f4")
        for row, da in zip(sx.SeisData(got.compute()), S, strict=True):
            assert_close(row, da.seis.remove_resp("velocity"))
            assert [row.attrs[key] for key in FIELDS] == [1, "m/s", sx.PZResp()]


@pytest.mark.parametrize("samples", [noise(60_000), noise(60_000).cumsum()], ids=["white", "red"])
def test_windows_beyond_the_budget_keep_the_stated_error(monkeypatch, samples):
    da = sx.channel(samples + 500, fs=100, **FIELDS).seis.taper()
    options = {"output": "m", "water_level": None, "pre_filter": (0.25, 2.75, 30, 40)}
    expected = da.seis.remove_resp(**options)
    monkeypatch.setattr(whole, "LONGEST", 16_000)  # a margin of 20 s, so ramps of 2.5 Hz
    assert_close(windowed := da.seis.remove_resp(**options), expected, 1e-3)
    assert_close(da.chunk(7001).seis.remove_resp(**options), windowed)


def test_what_is_assumed_or_weakened_is_said():
    with pytest.warns(sx.SeisWarning, match="no response, so it is taken to be flat.*PZResp"):
        assert_close(counts(resp=None).seis.remove_resp(), counts().values / 4e8)
    stated = counts(resp=None).seis.update(resp=sx.PZResp())  # the remedy, without a warning
    assert_close(stated.seis.remove_resp(), counts().values / 4e8)
    with pytest.warns(sx.SeisWarning, match="water level weakens .* between"):
        counts().seis.remove_resp("displacement", pre_filter=BAND)


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"units": ""}, {}, "units are unknown"),
        ({"gain": 0}, {}, "gain that is 0"),
        ({"resp": sx.PolyResp([1, 2, 3])}, {}, "polynomial"),
        ({"resp": sx.PZResp(a0=0)}, {}, "0 or out of range at every frequency"),
        ({}, {"output": "speed"}, "in speed"),
        ({}, {"water_level": 0.001}, "dB below the peak"),
        ({}, {"pre_filter": (2, 1, 3, 4)}, "four rising"),
        ({}, {"pre_filter": (50, 60, 70, 80)}, "Nyquist"),
    ],
)
def test_mistakes_are_refused_before_anything_is_computed(fields, options, message):
    with never_computing(), pytest.raises(sx.SeisError, match=message):
        counts(**fields).chunk().seis.remove_resp(**options)


def process(flags):
    sx.write(sx.channel(counts().values, id=ID, fs=100, start=START), "a.mseed")
    Path("a.xml").write_bytes(made.stationxml())
    return CliRunner().invoke(main, f"process a.mseed -o b.nc {flags}")


@pytest.mark.parametrize(
    ("flags", "units", "expected"),
    [
        ("", "m/s", wavelet(derivative=1)),
        ("--output-unit nm --water-level none --pre-filter .1 .2 30 40", "nm", 1e9 * wavelet()),
    ],
)
def test_the_command_line_gives_ground_motion(flags, units, expected):
    assert process(f"--meta a.xml --demean --remove-response {flags}").output == "Wrote b.nc\n"
    (got,) = sx.read("b.nc")
    assert got.attrs["units"] == units
    assert_close(got, expected, 1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--remove-response", "units are unknown"),
        ("--meta a.xml --output-unit m", "need --remove-response"),
        ("--meta a.xml --remove-response --water-level deep", "in dB"),
        ("--meta missing.xml", "No file matches"),
    ],
)
def test_a_mistake_on_the_command_line_writes_nothing(flags, message):
    result = process(flags)
    assert (result.exit_code != 0, message in result.output) == (True, True)
    assert not Path("b.nc").exists()
