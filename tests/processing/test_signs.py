"""Counts give the physics of the ground, whatever the signs of gain and a0. Data is synthetic."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import seisxr as sx

pytestmark = pytest.mark.filterwarnings("error::seisxr.SeisWarning")

GROUND = np.random.default_rng(0).normal(size=(3, 400))
SENSOR = sx.resp_a0(sx.fctoresp(1), 20)
DIRECTIONS = {"Z": (0, 0), "1": (30, 90), "2": (120, 90)}

RECORDINGS = {
    "unscale": lambda x: x.seis.unscale(),
    "rescale": lambda x: x.seis.rescale(-3),
    "demean": lambda x: x.seis.demean(),
    "detrend": lambda x: x.seis.detrend(per_segment=True),
    "taper": lambda x: x.seis.taper(),
    "filtfilt": lambda x: x.seis.filtfilt(2, 10),
    "resample": lambda x: x.seis.resample(40),
    "nanfill": lambda x: x.seis.nanfill(),
    "ungap": lambda x: x.seis.ungap(),
    "filter": lambda x: x.seis.filter(2, 10),
    "align": lambda x: x.seis.align(30),
    "differentiate": lambda x: x.seis.differentiate(),
    "integrate": lambda x: x.seis.integrate(),
    "peak": lambda x: x.seis.normalize(),
    "one_bit": lambda x: x.seis.normalize("one_bit"),
    "running": lambda x: x.seis.normalize("running", 0.5),
    "whitened": lambda x: x.seis.whiten(2, 20),
    "simulate": lambda x: x.seis.simulate("wood-anderson"),
    "apply": lambda x: x.seis.apply(lambda da: 2 * da),
    "env": lambda x: x.seis.env(),
    "sta_lta": lambda x: x.seis.sta_lta(0.1, 1),
    "convert_seis": lambda x: x.seis.convert_seis("acceleration"),
    "remove_resp": lambda x: x.seis.remove_resp(),
    "translate_resp": lambda x: x.seis.translate_resp(sx.fctoresp(4)),
    "rotate": lambda x: x.seis.rotate("ZRT", back_azimuth=70),
    "remove_common_mode": lambda x: x.seis.remove_common_mode(),
}
ALONG_A_LINE = {
    "fk_filter": lambda x: x.seis.fk_filter(100, 1000),
    "along distance": lambda x: x.seis.demean(dim="distance"),
    "strain_rate": lambda x: x.seis.strain_rate(),
}
RESULTS = {
    "psd": lambda x: x.seis.psd(1),
    "spectrogram": lambda x: x.seis.spectrogram(1),
    "correlate": lambda x: x.seis.correlate(max_lag=0.1),
    "reference": lambda x: x.seis.correlate(1, max_lag=0.1, one_bit=True),
    "whiten": lambda x: x.seis.correlate(max_lag=0.1, whiten=(2, 20), normalize=False),
    "product": lambda x: x.seis.correlate(max_lag=0.1, normalize=False),
}


def recorded(instruments, container):
    channels = []
    for ground, code, (gain, sign) in zip(GROUND, DIRECTIONS, instruments, strict=True):
        az, inc = DIRECTIONS[code]
        resp = dataclasses.replace(SENSOR, a0=sign * SENSOR.a0)
        fields = {"gain": gain, "units": "m/s", "resp": resp, "loc": sx.GeoLoc(az=az, inc=inc)}
        channels.append(sx.channel(ground * gain * sign, id=f"XX.A..HH{code}", fs=100, **fields))
    S = sx.SeisData(channels)
    if container in ("channels", "dataset"):
        return S if container == "channels" else S.to_dataset()
    array = S.to_nodal().assign_coords(distance=("channel", [0.0, 5, 10]))
    return array.chunk(time=150) if container == "lazy" else array


@pytest.mark.parametrize("name", [*RECORDINGS, *ALONG_A_LINE, *RESULTS])
@settings(max_examples=8, phases=[Phase.generate], deadline=None, derandomize=True)
@given(
    instruments=st.lists(
        st.tuples(st.sampled_from([-4e8, -1.0, 1.0, 250.0]), st.sampled_from([-1, 1])),
        min_size=3,
        max_size=3,
    ),
    container=st.sampled_from(["array", "channels", "dataset", "lazy"]),
)
def test_an_operation_on_counts_agrees_with_it_on_ground_motion(name, instruments, container):
    if name in ALONG_A_LINE and container != "lazy":
        container = "array"

    def physical(data):
        if name in RESULTS:
            result = RESULTS[name](data)
            return (result.to_dataarray() if isinstance(result, xr.Dataset) else result).values
        result = (RECORDINGS | ALONG_A_LINE)[name](data).seis.unscale()
        if container == "dataset":
            result = sx.SeisData.from_dataset(result)
        return np.array([da.values for da in sx.SeisData(result)])

    expected = physical(recorded([(1.0, 1)] * 3, container))
    found = physical(recorded(instruments, container))
    np.testing.assert_allclose(found, expected, atol=1e-8 * np.nanmax(abs(expected)))


def test_unscale_puts_a_reversed_a0_right_and_says_so_in_the_response():
    da = recorded([(250.0, -1)] * 3, "channels")[0].seis.unscale()
    np.testing.assert_allclose(da, GROUND[0])
    assert (da.attrs["gain"], da.attrs["resp"]) == (1, SENSOR)


def test_a_negative_a0_that_makes_up_for_a_positive_zero_reverses_nothing():
    resp = sx.resp_a0(sx.PZResp(-1, 1, [-0.1 + 0.1j, -0.1 - 0.1j, -500], [0, 0, 900]))
    da = sx.channel([4.0], fs=100, gain=2, resp=resp)
    assert da.seis.response([1])[0].real > 1.9
    assert da.seis.unscale().item() == 2


def test_a_fir_filter_with_a_negative_sum_is_normalised_and_reverses():
    fir = sx.CoeffResp(b=(-0.001, -0.002, -0.004))
    resp = sx.MultiStageResp(stage=(fir,), fs=(100,), gain=(1000,), fg=(0,), f0=0, sensitivity=1000)
    da = sx.channel([-1000.0], fs=100, gain=1000, resp=resp)
    assert da.seis.response([0])[0] == pytest.approx(-1000)
    assert da.seis.unscale().item() == 1


def test_an_envelope_stays_positive_when_metadata_comes_after_it():
    envelope = sx.channel(GROUND[0], id="XX.A..HHZ", fs=100).seis.env()
    meta = sx.channel(id="XX.A..HHZ", gain=-2, units="m/s")
    np.testing.assert_allclose(sx.attach_meta(envelope, meta).seis.unscale(), envelope / 2)


def test_a_record_section_shows_the_polarity_of_the_ground():
    def heights(instruments):
        figure = recorded(instruments, "array").seis.plot_section()
        return [line.get_ydata() for line in figure.axes[0].lines]

    np.testing.assert_allclose(heights([(-2.0, 1), (3.0, -1), (-1.0, -1)]), heights([(1.0, 1)] * 3))
