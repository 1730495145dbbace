import numpy as np
import pytest
from scipy.signal import hilbert

import seisxr as sx
from seisxr.chunked import whole
from tests.helpers import assert_close, never_computing, noise, pieces, varied_array


@pytest.mark.parametrize("dtype", ["i4", "f4", "f8"])
@pytest.mark.parametrize("chunks", [None, 37])
def test_each_segment_is_the_magnitude_of_its_analytic_signal(dtype, chunks):
    runs = [noise(size, dtype, size) + 300 for size in (256, 101, 1, 2)]
    da = pieces(*zip((0, 10, 20, 30), runs, strict=True))
    with never_computing():
        got = (da.chunk(chunks) if chunks else da).seis.env()
    assert got.dtype == ("f8" if dtype == "f8" else "f4")
    assert_close(got, np.concatenate([abs(hilbert(run.astype(float))) for run in runs]))


def test_nan_acts_as_a_gap():
    x = noise(90)
    x[40] = np.nan
    expected = np.r_[abs(hilbert(x[:40])), np.nan, abs(hilbert(x[41:]))]
    assert_close(sx.channel(x, fs=1).seis.env(), expected)


def test_the_channels_of_an_array_are_independent_in_either_layout():
    das = varied_array()
    expected = np.vstack([abs(hilbert(part, axis=0)) for part in np.split(das.values, [70])])
    assert_close(das.seis.env(), expected)
    assert_close(das.T.chunk({"time": 9, "channel": 2}).seis.env().T, expected)


def test_windows_of_a_long_segment_keep_the_stated_error(monkeypatch):
    monkeypatch.setattr(whole, "LONGEST", whole.SHORTEST)
    k = np.arange(600_000)
    outline = np.sin(np.pi * k / len(k)) ** 2
    got = sx.channel(outline * np.sin(2 * np.pi * k / 650), fs=100).seis.env()
    assert_close(got, outline, 1e-5)


def test_irregular_channels_are_left_with_a_warning():
    da = sx.channel([-1.0, 2.0], times=[0, 7])
    with pytest.warns(sx.SeisWarning, match="not regularly sampled"):
        assert da.seis.env().equals(da)
