"""STA/LTA and triggers, against ObsPy and analytic answers. All samples are synthetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.signal.trigger import classic_sta_lta, recursive_sta_lta, trigger_onset

import seisxr as sx
from seisxr.analysis import sta_lta as ratios
from seisxr.analysis import triggers as triggering
from tests.analysis.layouts import each_layout, rows_of
from tests.helpers import START, assert_close, at, never_computing, noise, pieces, quietly

each_method = pytest.mark.parametrize("method", ["classic", "recursive"])


def obspys(x, short, long, method):
    if method == "classic":
        return classic_sta_lta(x, short, long) if len(x) >= long else np.zeros(len(x))
    # ObsPy leaves out the first sample, so it is given one more.
    ratio = recursive_sta_lta(np.r_[0, x, np.ones(long)], short, long)[1 : len(x) + 1]
    ratio[:long] = 0
    return ratio


@each_method
@settings(max_examples=15)
@given(
    sizes=st.lists(st.integers(1, 120), max_size=3),
    chunk=st.integers(7, 200),
    dtype=st.sampled_from(["f8", "f4", "i2"]),
)
def test_each_segment_is_obspys_under_any_chunks(method, sizes, chunk, dtype):
    runs = [noise(size, dtype, seed) for seed, size in enumerate([90, *sizes])]
    lazy = pieces(*((10 * n, x) for n, x in enumerate(runs))).chunk(time=chunk)
    with never_computing():
        got = lazy.seis.sta_lta(0.04, 0.25, method=method)
    assert_close(got, np.concatenate([obspys(x, 4, 25, method) for x in runs]))


@each_method
@each_layout
def test_an_array_with_nan_and_a_dead_channel(array, method, monkeypatch):
    monkeypatch.setattr(ratios, "_BATCH", 256)
    x = noise((4, 600))
    x[1, 125:135], x[2, 259], x[3] = np.nan, np.inf, 0
    expected = np.full_like(x, np.nan)
    for row, first, stop in [(0, 0, 600), (1, 0, 125), (1, 135, 600), (2, 0, 259), (2, 260, 600)]:
        expected[row, first:stop] = obspys(x[row, first:stop], 5, 20, method)
    expected[3] = 0
    got = array(x, gain=[1, 2, 3, 4], units="m/s").seis.sta_lta(0.05, 0.2, method=method)
    assert_close(rows_of(got), expected)
    assert (got.units, got.gain.values.tolist()) == ("1", [1, 1, 1, 1])


def test_the_quiet_after_a_huge_event_is_exact():
    x = np.ones(5000)
    x[1000:1100] = noise(100, scale=2e9)
    np.testing.assert_allclose(sx.channel(x, fs=100).seis.sta_lta(0.1, 2)[1300:], 1, rtol=1e-12)


@settings(max_examples=20)
@given(seed=st.integers(0, 99), chunk=st.integers(3, 80))
def test_triggers_are_obspys_under_any_chunks(seed, chunk):
    runs = [abs(np.convolve(noise(70, seed=seed + n, scale=1), np.ones(6))) for n in range(2)]
    table = pieces((0, runs[0]), (5, runs[1])).chunk(time=chunk).seis.triggers(2.5, 0.7)
    expected = [
        (
            at(t + a / 100),
            at(t + b / 100),
            x[a : b + 1].max(),
            at(t + (a + x[a : b + 1].argmax()) / 100),
        )
        for t, x in zip((0, 5), runs, strict=True)
        for a, b in trigger_onset(x, 2.5, 0.7)
    ]
    assert list(table[["start", "end", "peak", "peak_time"]].itertuples(False, None)) == expected


@each_layout
def test_triggers_of_an_array_come_in_order_of_time(array, monkeypatch):
    monkeypatch.setattr(triggering, "_BATCH", 200)
    x = np.zeros((5, 300), "f4")
    x[4, 20:200], x[4, 140], x[0, 290:], x[1, :10], x[1, 4] = 2, 9, 5, 5, np.nan
    table = array(x, start=START, ids=list("abcde")).seis.triggers(3, 1)
    assert list(table[["channel", "id", "start", "duration", "peak"]].itertuples(False, None)) == [
        (1, "b", at(0), 0.03, 5),
        (1, "b", at(0.05), 0.04, 5),
        (4, "e", at(1.4), 0.59, 9),
        (0, "a", at(2.9), 0.09, 5),
    ]


def test_a_gap_ends_a_trigger_and_a_collection_keeps_its_positions():
    broken = pieces((0, [5, 5]), (1, [5, 5]))
    S = sx.SeisData([sx.channel(id="XX.A..LOG"), broken, broken.chunk(2), broken * 0])
    table = S.seis.triggers(3, 1)
    assert table.channel.tolist() == [1, 2, 1, 2]
    assert table.end.tolist() == [at(0.01)] * 2 + [at(1.01)] * 2
    none = S.seis.triggers(9, 1)
    assert none.empty
    assert none.dtypes.equals(table.dtypes)


def test_a_long_window_that_never_fills_is_reported():
    da = sx.channel(noise(50), fs=100)
    with pytest.warns(sx.SeisWarning, match="fills the long window"):
        assert not da.seis.sta_lta(1e7, 1e8).any()
    with quietly():
        assert not da.seis.sta_lta(0.1, 1, method="recursive").any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda seis: seis.sta_lta(2, 1), "must be below long"),
        (lambda seis: seis.sta_lta(0.001, 1), "at least 0.01 s"),
        (lambda seis: seis.sta_lta(0.1, 1, method="z"), "method is"),
        (lambda seis: seis.triggers(1, 2), "must not be above"),
        (lambda seis: seis.triggers(np.nan, 2), "on must be a number"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(sx.SeisError, match=message):
        call(sx.channel(noise(400), fs=100).seis)


def test_a_long_run_of_zeros_has_a_recursive_ratio_of_zero():
    da = sx.channel(np.r_[noise(50), np.zeros(20_000)], fs=100)
    assert not da.seis.sta_lta(0.05, 0.2, method="recursive")[5000:].any()
