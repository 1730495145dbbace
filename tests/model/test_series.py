"""pandas objects bring their own times."""

import numpy as np
import pandas as pd
import pytest

import seisxr as sx
from tests.helpers import at

INDEX = pd.date_range("2024-03-01 09:00", periods=50, freq="100ms", tz="Asia/Tokyo")
TIMES = np.array([at(n / 10) for n in range(50)])


@pytest.mark.parametrize("options", [{}, {"fs": 10}])
def test_a_series_keeps_its_times_and_gaps(options):
    kept = np.r_[0:20, 30:50]
    da = sx.channel(pd.Series(np.arange(50), INDEX).iloc[kept], **options)
    assert (da.seis.fs, da.values.tolist()) == (10, kept.tolist())
    np.testing.assert_array_equal(da.time, TIMES[kept])


def test_uneven_times_are_not_moved_to_a_grid():
    times = [at(0), at(10), at(24)]
    da = sx.channel(pd.Series([1, 2, 3], pd.DatetimeIndex(times).as_unit("s")))
    assert da.seis.fs == 0
    np.testing.assert_array_equal(da.time, times)


def test_a_rate_must_agree_with_the_index_unless_a_start_replaces_it():
    series = pd.Series(np.arange(50), INDEX)
    with pytest.raises(sx.SeisError, match="not sampled at 100 Hz"):
        sx.channel(series, fs=100)
    assert sx.channel(series, fs=100, start=at(5)).time[1] == at(5.01)


def test_a_data_frame_gives_a_nodal_array_its_times():
    np.testing.assert_array_equal(
        sx.nodal(pd.DataFrame(np.ones((50, 2)), INDEX), fs=10).time, TIMES
    )


def test_sel_reads_times_as_the_readers_do():
    da = sx.channel(np.arange(72), fs=1 / 3600, start="2024-02-29")
    assert da.sel(time="2024.061").values.tolist() == list(range(24, 48))
    with pytest.raises(sx.SeisError, match="zone"):
        da.sel(time="2024-03-01T12-10")
