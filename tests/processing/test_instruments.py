import numpy as np
import pytest
from scipy import signal

import seisxr as sx
from seisxr.formats.stations.epochs import Stage, coefficient_stage
from tests import inventories as made
from tests.helpers import noise
from tests.inventories import FREQS


def read(*args, **fields):
    return sx.read_meta(made.stationxml(made.channel(*args, **fields)))[0]


@pytest.mark.parametrize("chain", made.CHAINS)
def test_every_kind_of_stage_agrees_with_evalresp(chain):
    expected = made.evalresp(made.channel(made.CHAINS[chain]()))
    got = read(made.CHAINS[chain]()).seis.response(FREQS)
    np.testing.assert_allclose(got, expected, rtol=1e-4 if chain == "list" else 1e-9)


def test_single_stages_agree_with_scipy():
    b, a = noise(301), [1, -0.5, 0.1]
    for resp, expected in [
        (sx.CoeffResp(b), signal.freqz(b, 1, FREQS, fs=100)),
        (sx.CoeffResp(b[:3], a), signal.freqz(b[:3], a, FREQS, fs=100)),
        (sx.DigitalPZResp(2, 1, [0.9], [1]), signal.freqz_zpk([1], [0.9], 2, FREQS, fs=100)),
        (
            coefficient_stage("A", [0, 3], a, Stage()),
            signal.freqs([3, 0], a[::-1], 2 * np.pi * FREQS),
        ),
    ]:
        got = sx.channel(fs=100, gain=5, resp=resp).seis.response(FREQS)
        np.testing.assert_allclose(got, 5 * expected[1], rtol=1e-9)


def test_frequencies_keep_their_shape_and_negative_ones_are_conjugates():
    (low, zero), (high, _) = read().seis.response([[-2, 0], [2, 1]])
    assert (low, zero) == (high.conjugate(), 0)


def test_arrays_and_collections_give_a_row_a_channel():
    S = sx.SeisData(
        sx.channel([0, 0], id=f"XX.{n}..Z", fs=9, gain=n, resp=sx.PZResp(p=[-n])) for n in (1, 2, 3)
    )
    expected = [n / (2j * np.pi * FREQS + n) for n in (1, 2, 3)]
    for data in (S, S.to_dataset(), S.to_nodal(), S.to_nodal().T):
        np.testing.assert_allclose(data.seis.response(FREQS), expected)


@pytest.mark.parametrize(("sensitivity", "message"), [(8e8, "0.5 times"), (-4e8, "opposite signs")])
def test_stages_that_contradict_the_sensitivity_win_with_a_warning(sensitivity, message):
    with pytest.warns(sx.SeisWarning, match=message):
        got = read(sensitivity=sensitivity).seis.response(FREQS)
    np.testing.assert_allclose(got, 4e8 * made.A0 * made.analytic(FREQS))


def test_a_list_says_where_it_ends():
    with pytest.warns(sx.SeisWarning, match="listed only from 0.005 to 50 Hz"):
        below, edge = read(made.CHAINS["list"]()).seis.response([0.001, 0.005])
    assert below == edge


@pytest.mark.parametrize(
    ("resp", "message"),
    [(sx.PolyResp([1, 2]), "polynomial"), (sx.GenResp("table", [[1]]), "GenResp")],
)
def test_a_response_without_a_value_is_refused(resp, message):
    with pytest.raises(sx.SeisError, match=message):
        sx.channel(fs=1, resp=resp).seis.response([1])


@pytest.mark.parametrize("damping", [0.2, 0.707, 1, 2.5])
def test_a_geophone_is_a_damped_pendulum(damping):
    resp, s, w = sx.fctoresp(4.5, damping), 2j * np.pi * FREQS, 2 * np.pi * 4.5
    expected = 2 * damping * s**2 / (s**2 + 2 * damping * w * s + w**2)
    np.testing.assert_allclose(sx.channel(resp=resp).seis.response(FREQS), expected)
    assert abs(sx.channel(resp=resp).seis.response(resp.f0)) == pytest.approx(1)
    assert sx.resptofc(resp) == pytest.approx(4.5)


def test_the_corner_of_a_chain_is_that_of_its_sensor():
    assert sx.resptofc(read().attrs["resp"]) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a0_is_recomputed_and_polarity_kept(sign):
    resp = sx.PZResp(sign * 9.0, 5, made.POLES, [0, 0])
    S = sx.SeisData([sx.channel([1], fs=1, units="m/s", resp=resp), sx.channel([1], fs=1)])
    assert sx.resp_a0(resp).a0 == pytest.approx(sign * made.A0)
    assert [da.attrs["resp"] for da in sx.resp_a0(S)] == [sx.resp_a0(resp), None]
    with pytest.raises(sx.SeisError, match="another f0"):
        sx.resp_a0(resp, 0)
