import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx


@pytest.mark.parametrize("name", sx.random.__all__)
def test_a_seed_fixes_the_object(name):
    def make(seed):
        made = getattr(sx.random, name)(seed=seed)
        return sx.SeisData(made) if name == "channel" else made

    assert make(1) == make(np.random.default_rng(1)) != make(2)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_a_collection_has_the_shares_asked_for_and_valid_ids(seed):
    S = sx.random.collection(10, seed=seed, irregular=0.3, seismic=0.5, size=40)
    assert [da.size for da in S] == [40] * 10
    assert [da.seis.fs for da in S].count(0) == 3
    assert len(S.seis.find(seismic=True)) >= 5
    assert [spec.id for spec in sx.codes.parse_channels(S)] == S.ids
    assert (S.gaps.duration > 0).all()


def test_seismic_wins_over_irregular_and_tiny_sizes_work():
    assert all(da.seis.fs for da in sx.random.collection(4, seed=0, irregular=1, seismic=1))
    for size in (0, 1):
        assert [da.size for da in sx.random.collection(5, seed=0, size=size)] == [size] * 5


@pytest.mark.parametrize(
    "arguments", [{"count": -1}, {"seed": "a"}, {"seismic": 60}, {"size": 1.5}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(sx.SeisError, match=next(iter(arguments))):
        sx.random.collection(**arguments)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_planes_and_axes_of_a_source_are_those_of_its_tensor(seed):
    source = sx.random.source(seed=seed)
    rr, tt, pp, rt, rp, tp = np.array(source.mt) / source.m0
    for strike, dip, rake in np.radians(source.planes):  # the textbook double couple
        along, up = np.cos(rake), np.sin(rake)
        assert rr == pytest.approx(np.sin(2 * dip) * up)
        assert rt == pytest.approx(
            -np.cos(dip) * along * np.cos(strike) - np.cos(2 * dip) * up * np.sin(strike)
        )
        assert tp == pytest.approx(
            -np.sin(dip) * along * np.cos(2 * strike)
            - np.sin(2 * dip) * up * np.sin(2 * strike) / 2
        )
    tensor = np.array([[rr, rt, rp], [rt, tt, tp], [rp, tp, pp]])
    for azimuth, plunge, length in source.pax:
        a, p = np.radians([azimuth, plunge])
        axis = np.array([-np.sin(p), -np.cos(p) * np.cos(a), np.cos(p) * np.sin(a)])
        np.testing.assert_allclose(tensor @ axis, length / source.m0 * axis, atol=1e-9)


def test_the_channels_of_an_event_follow_it_and_have_picks():
    event = sx.random.event(4, seed=3)
    assert (event.data.segments.start >= event.hdr.ot).all()
    assert set(event.phases.id) == set(event.data.ids)
    assert (event.phases.d == event.phases.dist).all()
