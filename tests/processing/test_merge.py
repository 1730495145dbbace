"""The rules of merging."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from tests.helpers import at, noise, pieces

X = noise(100, "i4")


def merged(*channels, **options):
    return sx.SeisData(channels).seis.merge(**options)


def piece(first, stop, late=0.0, **fields):
    return pieces((first + late, X[first:stop]), fs=1, **fields)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "spans",
    [
        [(50, 100), (0, 50)],
        [(0, 60), (40, 100)],
        [(0, 100), (0, 100)],
        [(0, 100), (20, 30), (25, 90)],
    ],
)
def test_repeated_samples_appear_once_and_keep_their_type(spans, lazy):
    (da,) = merged(*(piece(*span).chunk(17) if lazy else piece(*span) for span in spans))
    assert da.equals(piece(0, 100))
    assert (da.dtype, da.chunks is not None) == (np.int32, lazy)


def test_differing_samples_are_averaged_and_nan_gives_way():
    (da,) = merged(pieces((0, [1, 2, 3, np.nan]), fs=1), pieces((2, [5.0, 6, 7]), fs=1))
    assert da.values.tolist() == [1, 2, 4, 6, 7]


def test_a_small_hole_stays_a_gap_and_no_sample_moves():
    (da,) = merged(piece(0, 50), piece(52, 100))
    assert da.seis.fs == 1
    assert list(da.time.values[49:51]) == [at(49), at(52)]


@pytest.mark.parametrize("late", [-0.7, -0.3, 0.3])
def test_time_increases_after_an_overlap_of_under_a_sample(late):
    (da,) = merged(piece(0, 50), piece(50, 100, late))
    assert (np.diff(da.time.values) > np.timedelta64(0)).all()
    assert da.size == (99 if late < -0.5 else 100)


@pytest.mark.parametrize("late", [-2, 1, 4])
def test_a_segment_with_a_wrong_clock_moves_to_where_it_repeats(late):
    with pytest.warns(sx.SeisWarning, match="moved 1 segment"):
        (da,) = merged(piece(0, 60), piece(30, 100, late))
    assert da.equals(piece(0, 100))
    assert merged(piece(0, 60), piece(30, 100, late), max_shift=0)[0].size == 100 + late


def test_pieces_years_apart_cost_only_their_samples():
    (da,) = merged(piece(0, 50), piece(50, 100, late=3e8))
    assert (da.size, len(da.seis.gaps)) == (100, 1)


@pytest.mark.parametrize(
    ("field", "one", "other"),
    [
        ("units", "m", "m/s"),
        ("loc", sx.GeoLoc(lat=1), sx.GeoLoc(lat=2)),
        ("resp", sx.PZResp(a0=1), sx.PZResp(a0=2)),
    ],
)
def test_channels_that_differ_stay_apart_but_an_unset_field_agrees(field, one, other):
    assert len(merged(piece(0, 50, **{field: one}), piece(50, 100, **{field: other}))) == 2
    (da,) = merged(piece(0, 50, **{field: one}), piece(50, 100))
    assert da.attrs[field] == one


def test_other_rates_and_ids_stay_apart_sorted_and_empty_channels_go():
    S = merged(piece(0, 9, id="B"), piece(0, 9, id="A"), pieces((0, X), id="A"), sx.channel(id="C"))
    assert [(da.attrs["id"], da.seis.fs) for da in S] == [("A", 1), ("A", 100), ("B", 1)]


def test_the_channel_that_ends_last_sets_gain_name_and_misc():
    early = piece(0, 50, gain=2, name="old", misc={"a": 1, "b": 1})
    (da,) = merged(piece(50, 100, gain=6, name="new", misc={"b": 2}), early)
    np.testing.assert_array_equal(da, np.r_[3 * X[:50], X[50:]])
    assert [da.attrs[key] for key in ("gain", "name", "misc")] == [6, "new", {"a": 1, "b": 2}]
    assert any("old" in note for note in da.attrs["notes"])


def test_irregular_samples_are_sorted_and_kept_once():
    first = sx.channel([1.0, 3.0], id="A", times=[at(1), at(3)])
    (da,) = merged(first, sx.channel([3.0, 2.0], id="A", times=[at(3), at(2)]))
    assert da.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize("raw_is_last", [False, True])
def test_counts_without_metadata_are_not_scaled(raw_is_last):
    described = {"gain": 1000, "units": "m/s"}
    first, last = (described, {}) if raw_is_last else ({}, described)
    with pytest.warns(sx.SeisWarning, match="took it to have the gain of the rest, 1000"):
        (da,) = merged(piece(0, 50, **first), piece(50, 100, **last))
    assert da.equals(piece(0, 100))
    assert (da.attrs["gain"], da.attrs["units"]) == (1000, "m/s")


def test_a_gain_of_one_with_units_is_a_real_gain():
    (da,) = merged(piece(0, 50, units="m/s"), piece(50, 100, gain=2, units="m/s"))
    np.testing.assert_array_equal(da, np.r_[2 * X[:50], X[50:]])


def test_nodal_arrays_merge_if_they_hold_the_same_channels():
    whole = sx.nodal(X.reshape(25, 4), fs=1, gain=[1, 2, 3, 4])
    assert whole[10:].seis.merge(whole[:15].T).equals(whole)
    with pytest.raises(sx.SeisError, match="differ in gain"):
        whole[10:].seis.merge(sx.nodal(X.reshape(25, 4), fs=1))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("other", ["floats", "gain", "overlap"])
def test_large_counts_stay_exact(other, lazy):
    counts = np.arange(10, dtype="i4") + 2**30 + 1
    first = pieces((10, counts), fs=1, gain=2)
    second = {
        "floats": pieces((0, np.full(10, 0.5, "f4")), fs=1, gain=2),
        "gain": pieces((0, counts), fs=1, gain=3),
        "overlap": pieces((0, np.zeros(11, "i4")), fs=1, gain=2),
    }[other]
    (da,) = merged(first.chunk(3) if lazy else first, second)
    assert da.values[11:].tolist() == counts[1:].tolist()


@pytest.mark.parametrize("gains", [(2, -2), (-3, 5), (-1, -4)])
def test_gains_of_either_sign_give_the_same_ground_motion(gains):
    early = pieces((0, X[:60] * gains[0]), fs=1, gain=gains[0], units="m/s")
    late = pieces((40, X[40:] * gains[1]), fs=1, gain=gains[1], units="m/s")
    (da,) = merged(early, late)
    np.testing.assert_allclose(da.values / da.attrs["gain"], X, rtol=1e-12)


@pytest.mark.parametrize("sizes", [(3000, 2000), (2000, 3000)])
def test_a_rounded_rate_joins_the_round_one(sizes):
    first = pieces((0, np.arange(sizes[0])), fs=1 / 5e-6)
    second = pieces((sizes[0] * 5e-6, np.arange(sizes[1])), fs=200_000)
    (da,) = merged(first, second)
    assert (da.seis.fs, da.size, len(da.seis.segments)) == (200_000, 5000, 1)


@given(st.lists(st.tuples(st.integers(-60, 60), st.integers(1, 9000)), min_size=2, max_size=8))
def test_a_wandering_clock_loses_no_sample_and_moves_none_by_half_a_period(files):
    parts = []
    start = 0.0
    count = 0
    for ppm, size in files:
        fs = round(100 + ppm * 1e-4, 4)
        parts.append(pieces((start, np.arange(count, count + size)), fs=fs))
        start += size / fs
        count += size
    true_times = np.concatenate([da.time.values for da in parts])
    S = merged(*parts)
    assert sorted(np.concatenate([da.values for da in S])) == list(range(count))
    for da in S:
        assert np.abs(da.time.values - true_times[da.values]).max() < np.timedelta64(5001, "us")
    if max(size for _, size in files) < 4000:  # any of the rates then fits all
        assert len(S) == 1


def test_rates_stay_apart_if_a_sample_would_move_too_far():
    assert len(merged(pieces((0, np.zeros(9000))), pieces((90, np.zeros(9000)), fs=100.01))) == 2
    assert len(merged(pieces((0, X[:3])), pieces((0.03, X[:3]), fs=101))) == 2
    # 0.4 of a period from the grid at its start, and 0.4 more at its end
    overlapping = pieces((10.004, np.zeros(4000)), fs=99.99)
    assert len(merged(pieces((0, np.zeros(9000))), overlapping)) == 2


def test_nodal_arrays_of_a_rounded_rate_merge():
    first = sx.nodal(X.reshape(25, 4), fs=200_000)
    assert first.seis.merge(sx.nodal(X.reshape(25, 4), fs=1 / 5e-6, start=1)).seis.fs == 200_000
    with pytest.raises(sx.SeisError, match="differ in rate"):
        first.seis.merge(sx.nodal(X.reshape(25, 4), fs=100))


def test_logs_are_joined_in_order_and_each_entry_is_kept_once():
    entries = [(at(0), "on"), (at(1), "locked"), (at(2), "off")]
    logs = [sx.channel(id="XX.A..LOG", misc={"log": part}) for part in (entries[1:], entries[:2])]
    S = merged(*logs, piece(0, 9))
    assert (len(S), S["XX.A..LOG"].attrs["misc"]["log"]) == (2, entries)


def test_one_warning_names_all_channels():
    parts = [piece(0, 50, id=id, gain=5, units="m") for id in "AB"]
    with pytest.warns(sx.SeisWarning, match="Part of A, B") as caught:
        merged(*parts, *(piece(50, 100, id=id) for id in "AB"))
    assert len(caught) == 1
