import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from tests import inventories as made
from tests.helpers import START, assert_close, at, never_computing, noise, pieces, quietly


def array(dims=("time", "channel")):
    samples = np.full((6, 3), 24, "i2")
    return sx.nodal(samples, fs=1, gain=[2, 3, -4], units="m/s").transpose(*dims)


def by_channel(da):
    return da.isel(time=0).values.tolist(), da["gain"].values.tolist()


@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
def test_each_channel_is_scaled_by_its_own_gain_and_only_once(dims):
    lazy = array(dims).chunk(2).seis.unscale().seis.unscale()
    assert lazy.chunks
    assert (by_channel(lazy), lazy.dtype) == (([12, 8, -6], [1, 1, 1]), "f4")
    assert by_channel(array(dims).seis.rescale()) == ([24, 16, -12], [2, 2, 2])
    assert by_channel(lazy.seis.rescale(array())) == ([24, 24, 24], [2, 3, -4])


def test_a_collection_takes_a_number_a_channel_or_the_gains_of_another():
    S = sx.SeisData(sx.channel([12], id=f"XX.{n}..Z", fs=1, gain=n) for n in (2, 3))
    for target, expected in [(None, [12, 8]), (6, [36, 24]), (S[1], [18, 12])]:
        assert [da.item() for da in S.seis.rescale(target)] == expected
    with pytest.warns(sx.SeisWarning, match="no gain for XX.2..Z"):
        assert [da.item() for da in S.seis.unscale().seis.rescale(S[1:])] == [6, 12]


def test_irregular_data_is_unscaled_on_request():
    da = sx.channel([4, 8], times=[at(0), at(7)], gain=4)
    assert da.seis.unscale(irregular=True).values.tolist() == [1, 2]
    with pytest.warns(sx.SeisWarning, match="not regularly sampled"):
        assert da.seis.unscale().attrs["gain"] == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (made.SACPZ.encode(), "holds only at 1 Hz"),
        (made.stationxml(made.channel(sensitivity=8e8)), "Using the sensitivity"),
    ],
    ids=["per metre", "contradiction"],
)
def test_unscale_warns_of_a_gain_that_would_mislead(content, message):
    with pytest.warns(sx.SeisWarning, match=message):
        sx.attach_meta(pieces((0, [1, 2])), sx.read_meta(content)).seis.unscale()


@pytest.mark.parametrize("step", ["unscale", "convert_seis", "remove_resp"])
def test_a_polynomial_is_not_taken_for_a_gain(step):
    meta = sx.read_meta(made.stationxml(made.channel([made.polynomial(), made.digitiser()])))
    with pytest.raises(sx.SeisError, match="polynomial"):
        getattr(sx.attach_meta(pieces((0, [1, 2])), meta).seis, step)()


@pytest.mark.parametrize("old", range(3))
@pytest.mark.parametrize("new", range(3))
def test_converted_motion_is_right_at_its_new_times(old, new):
    def motion(seconds, derivative):
        t = seconds - 8
        return np.exp(-(t**2) / 2) * [1, -t, t**2 - 1][derivative]

    units = ["m", "m/s", "m/s2"]
    da = pieces((0, motion(np.arange(1600) / 100, old)), units=f"m{units[old]}", gain=5)
    got = da.seis.convert_seis(units[new])
    seconds = (got.time.values - START) / np.timedelta64(1, "s")
    assert_close(got, motion(seconds, new) / 1000, 5e-5)  # half a sample off would be 5e-3
    assert (got.attrs["units"], got.attrs["gain"]) == (units[new], 5)


@given(st.integers(1, 30), st.sampled_from([-2, -1, 1, 2]), st.booleans())
def test_conversion_restarts_at_gaps_under_any_chunks(length, order, is_turned):
    x = noise((30, 2))
    da = sx.nodal(x, fs=2, units="m" if order > 0 else "m/s2").isel(time=np.r_[:9, 12:30])
    parts = [x[:9], x[12:]]
    for _ in range(-order):
        parts = [part.cumsum(0) / 2 for part in parts]
    if order > 0:
        steps = [np.diff(part, order, 0) * 2**order for part in parts]
        parts = [np.pad(step, [(order, 0), (0, 0)], "edge") for step in steps]
    with never_computing():
        lazy = (da.T if is_turned else da).chunk(time=length, channel=1)
        got = lazy.seis.convert_seis(["m", "m/s", "m/s2"][order if order > 0 else order + 2])
    assert_close(got.transpose("time", "channel"), np.concatenate(parts))
    assert set(da.time.values - got.time.values) == {np.timedelta64(250 * order, "ms")}


def test_strain_rate_becomes_strain():
    got = sx.nodal(np.ones((3, 1)), fs=2, units="nm/m/s").seis.convert_seis("strain")
    assert_close(got[:, 0], [0.5e-9, 1e-9, 1.5e-9])


def test_a_lone_sample_has_no_derivative():
    with pytest.warns(sx.SeisWarning, match="1 segment.* too short"):
        got = pieces((0, [1, 3]), (9, [5]), fs=1, units="m").seis.convert_seis()
    assert got.values.tolist() == [2, 2, 0]


@pytest.mark.parametrize(("units", "message"), [("", "unknown"), ("Pa", "measures Pa")])
def test_only_known_motion_is_converted(units, message):
    with pytest.raises(sx.SeisError, match=message):
        pieces((0, [1, 2]), units=units).seis.convert_seis()


@pytest.mark.parametrize(
    "combine",
    [
        lambda array: array.mean("channel"),
        lambda array: array[:, 0] - array[:, 1],
        lambda array: array.reset_coords(drop=True),
        lambda array: sx.SeisData(array)[0] + sx.SeisData(array)[1],
    ],
)
@pytest.mark.parametrize("use", [lambda da: da.seis.unscale(), lambda da: sx.write(da, "a.nc")])
def test_a_gain_that_xarray_dropped_is_not_silently_one(combine, use):
    with quietly():  # some warn here too: see test_guard.py
        combined = combine(sx.nodal(np.ones((9, 2)), fs=1, gain=[2, 4], units="m/s"))
    with pytest.warns(sx.SeisWarning, match="lost its gain"):
        use(combined)
    stated = combined.assign_attrs(gain=8)
    np.testing.assert_array_equal(stated.seis.unscale(), combined / 8)
