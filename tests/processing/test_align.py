"""Putting channels on one grid of times, and filling what they lack. Data is synthetic."""

from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from seisxr.cli import main
from tests.helpers import ID, START, assert_close, at, never_computing, noise, pieces


def wave(da, hertz):
    seconds = (da.time.values - START) / np.timedelta64(1, "s")
    return np.sin(2 * np.pi * hertz * seconds + 1)


def node(start, hertz=7, fs=100, size=3000, id=ID):
    da = sx.channel(np.zeros(size), id=id, fs=fs, start=at(start))
    return da.copy(data=wave(da, hertz))


@settings(max_examples=40)
@given(
    start=st.floats(0, 1),
    share=st.sampled_from([0.01, 0.3, 0.55, 0.75, 0.8]),
    rates=st.sampled_from([(100, None), (3, None), (99.9993, 100), (100, 40), (20, 50), (250, 30)]),
)
def test_a_wave_is_right_on_the_grid(start, share, rates):
    old, new = rates
    rate = new or old
    hertz = share * min(old, rate) / 2
    da = node(start, hertz, old)
    got = da.seis.align(new)
    inner = got[45:-45]
    assert_close(inner, wave(inner, hertz), 1e-4)
    period = Fraction(10**9, rate)
    first, last = got.time.values[[0, -1]].astype("i8").tolist()
    begin, end = da.time.values[[0, -1]].astype("i8").tolist()
    assert abs(first - round(first / period) * period) <= 0.5
    assert -1 <= first - begin < period
    assert -1 <= end - last < period + 1


def test_a_great_reduction_aligns_too_and_does_not_alias():
    da = node(0.4321, 0.3, 2000, 200_000)
    got = (da + wave(da, 0.62)).seis.align(1)[20:-20]
    assert_close(got, wave(got, 0.3), 2e-4)


@pytest.mark.parametrize("fs", [100, 3])
def test_what_is_on_the_grid_keeps_its_values(fs):
    da = sx.channel(noise(50), fs=fs, start=at(0))[1:]
    da[9] = np.nan
    xr.testing.assert_equal(da.seis.align(), da)


def test_each_segment_and_channel_has_its_own_delay():
    parts = [node(0.002), node(40.0077), node(80)]
    S = sx.SeisData([xr.concat(parts, "time"), node(0.0051, id="XX.B..HHZ")])
    for aligned in (S.seis.align(), S.chunk(700).seis.align().compute()):
        segments = aligned.seis.segments
        assert [da.size for da in segments] == [2999, 2999, 3000, 2999]
        for da in segments:
            assert_close(da[16:-16], wave(da[16:-16], 7), 1e-4)
    with pytest.warns(sx.SeisWarning, match="dropped 1 segment"):
        assert pieces((0.005, [1.0]), (1, [1.0, 2])).seis.align().size == 2


def nodes():
    starts = {"Z": 0, "N": 0.003, "E": -0.004}
    return sx.SeisData(node(start, id=f"XX.A..HH{code}") for code, start in starts.items())


@pytest.mark.filterwarnings("ignore:rotate (has no orientation|left out)")
def test_refusals_name_align():
    slow = node(0, fs=50)
    for refused in (
        lambda: nodes().to_nodal(),
        lambda: nodes().to_nodal(fill=0),
        lambda: nodes().seis.rotate("ZRT", back_azimuth=20),
        lambda: sx.SeisData([node(0), slow]).to_nodal(align=True),
        lambda: node(0).seis.merge(slow),
        lambda: sx.SeisData(node(0)).to_nodal().seis.merge(sx.SeisData(slow).to_nodal()),
    ):
        with pytest.raises(sx.SeisError, match=r"\.seis\.align\("):
            refused()
    assert len(nodes().seis.align().seis.rotate("ZRT", back_azimuth=20)) == 3


def test_nodes_with_different_clocks_become_one_array():
    sx.write(nodes(), "nodes.mseed")
    with never_computing():
        lazy = sx.open_nodal("nodes.mseed", align=True, chunks=900)
    for array in (nodes().to_nodal(align=True), sx.read_nodal("nodes.mseed", align=True), lazy):
        assert array.shape == (3, 2998)
        inner = array[:, 16:-16]
        assert_close(inner, np.tile(wave(inner, 7), (3, 1)), 1e-4)
    assert sx.open_nodal("nodes.mseed", align=True, fill="nan").isnull().sum() == 2


def test_the_command_aligns_and_filters_causally():
    def run(flags):
        return CliRunner().invoke(main, f"process nodes.mseed {flags}")

    sx.write(nodes(), "nodes.mseed")
    assert run("-o a.nc --highpass 1 --causal --resample 50 --align").exit_code == 0
    for got, da in zip(sx.read("a.nc"), nodes(), strict=True):
        xr.testing.assert_allclose(got, da.seis.filter(1).seis.align(50))
    assert run("-o b.nc --nodal --align").exit_code == 0
    assert_close(sx.read_nodal("b.nc"), nodes().to_nodal(align=True))
    assert "--bandpass" in run("-o c.nc --causal").output


def test_aligning_does_not_trim_more_than_it_must():
    S = sx.SeisData([node(0.003), node(5)])
    with pytest.raises(sx.SeisError, match="trim=True"):
        S.to_nodal(align=True)
    assert S.to_nodal(align=True, trim=True).shape == (2, 2500)


@pytest.mark.parametrize("chunks", [None, 2])
def test_fill_stands_where_only_other_channels_have_data(chunks):
    big = 2**30 + 1
    a = pieces((0, np.int32([1, 2])), (3, np.int32([big])), (9.5, np.int32([5, 6])), fs=1)
    b = pieces((1, np.int32([7, 8, 9, 1])), (10.5, np.int32([2])), fs=1)
    S = sx.SeisData([a, b]).chunk(chunks) if chunks else sx.SeisData([a, b])
    zeros = S.to_nodal(fill=0)
    assert zeros.dtype == np.int32
    assert zeros.values.tolist() == [[1, 2, 0, big, 0, 5, 6], [0, 7, 8, 9, 1, 0, 2]]
    assert list(zeros.time.values) == [at(t) for t in (0, 1, 2, 3, 4, 9.5, 10.5)]
    np.testing.assert_array_equal(S.to_nodal(fill=np.nan), np.where(zeros, zeros, np.nan))
    assert S.to_nodal(fill="mean").values[1, 0] == 5.4
    xr.testing.assert_equal(S.to_nodal(fill=0, trim=True), zeros[:, 1:])


@pytest.mark.parametrize("chunks", [None, 1])
def test_ungap_draws_a_line_across_each_gap(chunks):
    da = pieces((9, [0.0, 7]), (0, [5.0, 1]), (5, [9.0]), fs=1)
    got = (da.chunk(chunks) if chunks else da).seis.ungap("interpolate")
    expected = np.interp(np.arange(11), [0, 1, 5, 9, 10], [5, 1, 9, 0, 7])
    assert_close(got, expected)
    assert_close(got[3:8], expected[3:8])
    both = sx.SeisData([da, pieces((0, [0.0]), (2, [4.0]), fs=1)]).seis.ungap("interpolate")
    assert both[1].values.tolist() == [0, 2, 4]


@pytest.mark.parametrize(
    ("keep", "expected"), [("first", [1, 1, 1, 1, 2, 2]), ("last", [1, 3, 2, 2, 2, 2])]
)
def test_merge_keeps_the_piece_that_starts_first_or_last(keep, expected):
    parts = [pieces((t, np.full(n, x)), fs=1) for t, n, x in ((2, 4, 2), (0, 4, 1), (1, 2, 3))]
    for S in (sx.SeisData(parts), sx.SeisData(parts).chunk(3)):
        merged = S.seis.merge(keep=keep)[0]
        assert merged.values.tolist() == expected
        assert merged.dtype == parts[0].dtype


def test_pieces_that_start_together_count_in_the_order_given():
    regular = (pieces((0, [1, 1, 1])), pieces((0, [2, 2])))
    irregular = [sx.channel(da.values, id=ID, times=da.time.values) for da in regular]
    for long, short in (regular, irregular):
        assert long.seis.merge(short, keep="first").values.tolist() == [1, 1, 1]
        assert long.seis.merge(short, keep="last").values.tolist() == [2, 2, 1]
        assert short.seis.merge(long, keep="first").values.tolist() == [2, 2, 1]
    with pytest.raises(sx.SeisError, match="'last'"):
        regular[0].seis.merge(keep="newest")


@pytest.mark.parametrize("fill", [None, 0])
def test_an_aligned_window_of_files_is_true_to_its_ends(fill):
    def recorded(name, late, size=3000):
        blank = sx.channel(np.zeros(size), id=f"XX.{name}..HHZ", fs=100, start=at(late))
        return blank.copy(data=wave(blank, 17))

    stopped = recorded("C", 0, size=995)  # just before the window
    sx.write(sx.SeisData([recorded("A", 0), recorded("B", 0.004), stopped]), "data/nodes.mseed")
    asked = {"start": at(10), "end": at(20), "align": True, "fill": fill}
    for array in (
        sx.read_nodal("data/nodes.mseed", **asked),
        sx.open_nodal("data/nodes.mseed", **asked, chunks=300),
        sx.Archive("data").open_nodal(**asked),
    ):
        assert dict(array.sizes) == {"channel": 2, "time": 1001}
        assert np.abs(array.values - wave(array, 17)).max() < 1e-4
