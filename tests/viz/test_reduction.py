import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from seisxr.model.channel import span_of, times_of
from seisxr.viz.reduction import column_edges, computed, even_groups, for_image, for_lines
from tests.helpers import at, noise, pieces


@settings(max_examples=25)
@given(
    segments=st.lists(st.tuples(st.floats(0, 60), st.integers(1, 80)), min_size=1, max_size=4),
    fs=st.sampled_from([3, 10, 99.99]),
    most=st.tuples(st.integers(2, 40), st.integers(1, 6)),
    chunks=st.none() | st.tuples(st.integers(9, 100), st.integers(2, 5)),
    is_transposed=st.booleans(),
)
def test_each_cell_has_the_extremes_of_its_samples(segments, fs, most, chunks, is_transposed):
    parts = [sx.nodal(noise((n, 5), seed=n), fs=fs, start=at(t)) for t, n in segments]
    da = xr.concat(parts, "time")
    da.values[::7, 1] = np.nan
    values, times = da.values, da.time.values.view("i8")
    edges = column_edges(times_of(da), span_of([times_of(da)]), most[0])
    groups = even_groups(5, most[1])
    assert len(edges) - 1 <= most[0]
    assert edges[0] <= times.min() <= times.max() < edges[-1]

    expected = np.full((2, len(groups), len(edges) - 1), np.nan)
    places = np.ix_(np.digitize(range(5), groups) - 1, np.digitize(times, edges) - 1)
    np.fmin.at(expected[0], places, values.T)
    np.fmax.at(expected[1], places, values.T)
    da = da if chunks is None else da.chunk(time=chunks[0], channel=chunks[1])
    (reduced,) = computed([for_image(da.T if is_transposed else da, edges, groups)])
    np.testing.assert_array_equal(reduced.cells(len(edges) - 1), expected)


def test_chunks_do_not_change_a_line():
    da = pieces((0, noise(5000, "i4")), (70, noise(3000, "i4", 1)), (60, noise(2000, "i4", 2)))
    span = span_of([times_of(da)])
    uneven = da.copy(data=da.chunk().data.rechunk(((1, 0, 4999, 777, 4223),)))
    whole, chunked = (
        one.line() for one in computed([for_lines(x, span, 50) for x in (da, uneven)])
    )
    np.testing.assert_array_equal(whole, chunked)
    assert np.isnan(whole[1]).sum() == 2


def test_a_line_stays_short_however_many_gaps_there_are():
    da = sx.channel(np.ma.masked_array(np.ones(200_000), np.arange(200_000) % 4 == 3), fs=100)
    axes = da.seis.plot().axes[0]
    assert len(axes.lines[0].get_xdata()) < 8000
    assert sum(len(marks.get_paths()) for marks in axes.collections) < 10


def test_infinite_samples_are_reported():
    with pytest.warns(sx.SeisWarning, match="infinite"):
        sx.channel([1, np.inf, 2], fs=1).seis.plot()
