import contextlib
import datetime as dt
import itertools
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from tests.helpers import (
    assert_close,
    at,
    never_computing,
    noise,
    pieces,
    varied_array,
    varied_channels,
)

SECOND = np.timedelta64(1, "s")


@st.composite
def channels(draw):
    """Numbered samples at an awkward rate, with gaps, overlaps and segments out of order."""
    runs = draw(
        st.lists(st.tuples(st.integers(0, 2000), st.integers(1, 40)), min_size=1, max_size=3)
    )
    numbers = itertools.count()
    parts = [(start / 100, list(itertools.islice(numbers, size))) for start, size in runs]
    return pieces(*parts, fs=draw(st.sampled_from([1, 3, 7.5, 100])))


def staggered():
    return sx.SeisData(
        [
            pieces((0, [1, 2, 3, 4, 5]), fs=1, id="XX.A..LHZ"),
            pieces((2, [10, 20, 30, 40, 50]), fs=1, id="XX.B..LHZ"),
        ]
    )


@given(channels(), st.integers(0, 2500), st.integers(0, 2500), st.booleans())
def test_a_window_holds_the_samples_from_its_start_up_to_its_end(da, begin, length, lazy):
    start, end = at(begin / 100), at((begin + length) / 100)
    inside = (da.time.values >= start) & (da.time.values < end)
    told = contextlib.nullcontext() if inside.any() else pytest.warns(sx.SeisWarning, match="Noth")
    with never_computing(), told:
        got = (da.chunk(7) if lazy else da).seis.window(start, end)
    np.testing.assert_array_equal(got.values, da.values[inside], strict=True)
    np.testing.assert_array_equal(got.time, da.time.values[inside])


@given(channels(), st.sampled_from([0.7, 10 / 3, 5, dt.timedelta(seconds=9)]))
def test_each_sample_is_in_exactly_one_window(da, length):
    found = np.concatenate([part.values for part in da.seis.windows(length)])
    assert sorted(found) == list(range(da.size))


@pytest.mark.parametrize(
    ("fs", "length", "size"), [(3, 2 / 3, 2), (100, 0.29, 29), (7, Fraction(3, 7), 3)]
)
def test_windows_of_whole_samples_never_differ_in_size(fs, length, size):
    da = pieces((0, np.arange(30 * size + 2)), fs=fs)[1:]
    assert [part.size for part in da.seis.windows(length, complete=True)] == [size] * 30


def test_numbers_count_from_the_other_end_or_from_the_earliest_sample():
    S = staggered()
    assert [da.values.tolist() for da in S.seis.window(1, 3)] == [[2, 3], [10]]
    assert [da.values.tolist() for da in S.seis.window(-2, at(6))] == [[5], [30, 40]]
    assert [da.values.tolist() for da in S.seis.window(end=2)] == [[1, 2], []]
    assert S.seis.window("1000", "2599") == S


def test_complete_windows_avoid_the_gaps_of_every_channel():
    S = staggered() + pieces((0, [0, 1, 2]), (3.5, np.arange(9)), fs=1, id="XX.C..LHZ")
    whole = S.seis.windows(1, complete=True)
    assert [part[0].values.tolist() for part in whole] == [[3], [4], [5]]
    (only,) = S.seis.windows(2, step=1, complete=True)
    assert [da.values.tolist() for da in only] == [[4, 5], [20, 30], [0, 1]]


def test_windows_start_and_stop_where_asked():
    da = pieces((1, np.arange(1, 20)), fs=1)
    for complete, expected in ((False, [[1, 2], [3, 4, 5], [6]]), (True, [[3, 4, 5]])):
        parts = da.seis.windows(3, start=at(0), end=7, complete=complete)
        assert [part.values.tolist() for part in parts] == expected


def test_years_without_samples_cost_nothing():
    da = pieces((0, [1, 2]), (1e9, [3]), fs=100)
    assert [part.values.tolist() for part in da.seis.windows(0.01)] == [[1], [2], [3]]


@pytest.mark.parametrize("length", [0, -1, "1h", float("nan"), None])
def test_a_bad_length_fails_at_once(length):
    with pytest.raises(sx.SeisError, match="length must be"):
        staggered().seis.windows(length)


@pytest.mark.parametrize(
    ("start", "end", "first", "second"),
    [
        ("last", None, [3, 4, 5], [10, 20, 30, 40, 50]),
        ("first", "none", [1, 2, 3, 4, 5], [30, 30, 10, 20, 30, 40, 50]),
        ("last", "first", [3, 4, 5], [10, 20, 30]),
        ("last", "last", [3, 4, 5, 4, 4], [10, 20, 30, 40, 50]),
        (None, "first", [1, 2, 3, 4, 5], [10, 20, 30]),
        ("2024-03-01T00:00:01", dt.timedelta(seconds=2), [2, 3, 4], [15, 10, 20]),
        (1709251200.5, 1709251203.5, [2, 3, 4], [15, 10, 20]),
    ],
)
def test_sync_in_every_mode(start, end, first, second):
    got = staggered().seis.sync(start, end)
    assert [da.values.tolist() for da in got] == [first, second]
    assert got[1].time.values[got[1].values == 10] == at(2)


@given(channels(), st.integers(-300, 2000), st.integers(0, 4000), st.booleans())
def test_sync_pads_as_far_as_the_grid_allows_and_moves_no_sample(da, begin, length, lazy):
    start, end = at(begin / 100), at((begin + length) / 100)
    inside = (da.time.values >= start) & (da.time.values <= end)
    if not inside.any():
        return
    with never_computing():
        got = (da.chunk(7) if lazy else da).seis.sync(start, end, fill=-1)
    real, times, period = got.values >= 0, got.time.values, 1 / da.seis.fs
    np.testing.assert_array_equal(got.values[real], da.values[inside])
    np.testing.assert_array_equal(times[real], da.time.values[inside])
    assert 0 <= (times.min() - start) / SECOND < period
    assert 0 <= (end - times.max()) / SECOND < period
    kept = times[real]
    assert ((times[~real] < kept.min()) | (times[~real] > kept.max())).all()


def test_sync_pads_from_inside_a_gap_and_without_padding_keeps_the_dtype():
    da = pieces((0, [9, 9]), (5, [1, 3]), fs=1)
    assert da.seis.sync(at(3)).values.tolist() == [2, 2, 1, 3]
    assert np.isnan(da.seis.sync(at(3), fill="nan")[:2]).all()
    assert da.seis.sync(at(3), pad=False).dtype == da.dtype


def test_sync_only_trims_irregular_channels_and_reports_those_it_drops():
    with pytest.warns(sx.SeisWarning, match="2 channel.*XX.A..HHZ, XX.D..LOG"):
        got = varied_channels().seis.sync(at(2), at(20))
    assert got["XX.C..LKO"].values.tolist() == [3.5]
    assert got.ids == ["XX.A..HHZ", "XX.B..HHZ", "XX.C..LKO"]


def test_sync_refuses_limits_that_make_no_sense():
    with pytest.raises(sx.SeisError, match="would add"):
        staggered().seis.sync("1970")
    with pytest.raises(sx.SeisError, match="to the earlier"):
        staggered().seis.sync("first", "2000")
    with pytest.raises(sx.SeisError, match="fill must be"):
        staggered().seis.sync(fill="zero")


def test_every_container_is_cut_alike():
    S = staggered()
    for cut in (lambda x: x.seis.sync("first", "last"), lambda x: x.seis.window(1, 4)):
        for container in (S.to_dataset(), S.to_datatree(), S.to_dataset().seis.to_plain()):
            assert sx.SeisData.from_dataset(cut(container)) == cut(S)
        assert sx.SeisData.from_dataset(cut(S.to_dataset(split=True))) == cut(S)
    assert S.seis.sync("first", "last").to_nodal().shape == (2, 7)


@pytest.mark.parametrize("chunks", [None, {"time": 11, "channel": 2}])
def test_a_nodal_array_is_padded_with_the_mean_of_each_channel(chunks):
    das = varied_array()
    got = (das.chunk(chunks) if chunks else das).T.seis.sync(at(-1), at(9.9))
    assert_close(got.T, np.vstack([np.tile(das.values[:30].mean(axis=0), (3, 1)), das[:30]]))
    xr.testing.assert_equal(got.distance, das.distance)


@pytest.mark.parametrize("chunks", [None, {"time": 7, "channel": 2}])
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_nan_becomes_the_mean_of_its_own_channel(chunks, dtype):
    x = noise((50, 3), dtype)
    x[::3, 0] = x[:, 2] = np.nan
    das = sx.nodal(x, fs=10)
    with never_computing():
        got = (das.chunk(chunks) if chunks else das).seis.nanfill()
    means = [np.nanmean(x[:, 0], dtype="f8"), 0, 0]
    assert_close(got, np.where(np.isnan(x), means, x))
    assert_close(das.seis.nanfill(7), np.where(np.isnan(x), 7, x))


def test_nanfill_keeps_gaps_and_treats_irregular_channels():
    before = varied_channels()
    after = before.seis.nanfill()
    assert after["XX.C..LKO"].values.tolist() == [1.5, 2.5, 3.5]
    assert after.gaps.equals(before.gaps)
