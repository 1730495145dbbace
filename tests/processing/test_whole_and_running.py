import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import seisxr as sx
from seisxr.chunked import whole
from seisxr.model.channel import timeline_of
from seisxr.model.record import Record
from tests.helpers import assert_close, never_computing, noise


def hilbert(samples, means):
    return signal.hilbert(samples - means, axis=0).imag


def transformed(da):
    record = Record.of(da)
    samples = whole.transformed(hilbert, record.samples, record.segments, np.dtype(float))
    return record.with_samples(samples).array()


def by_runs(function, da):
    """Apply a 1-D function to each stretch between gaps and NaN."""
    columns = da.transpose("channel", "time").values.copy()
    for column in columns:
        for segment in np.split(column, timeline_of(da).bounds[1:-1]):
            for run in np.ma.clump_unmasked(np.ma.masked_invalid(segment)):
                segment[run] = function(segment[run])
    return columns if da.dims[0] == "channel" else columns.T


@st.composite
def arrays(draw):
    samples = noise((60, 3))
    samples.ravel()[draw(st.lists(st.integers(0, 179), max_size=3))] = np.nan
    missing = draw(st.lists(st.integers(0, 59), max_size=3))
    da = sx.nodal(samples, fs=10).isel(time=np.setdiff1d(np.arange(60), missing))
    chunks = {"time": draw(st.integers(4, 60)), "channel": draw(st.integers(1, 3))}
    return (da.T if draw(st.booleans()) else da), chunks


@given(arrays())
def test_segments_are_transformed_whole_under_any_chunks(case):
    da, chunks = case
    expected = by_runs(lambda x: signal.hilbert(x - x.mean()).imag, da)
    with never_computing():
        lazy = transformed(da.chunk(chunks))
    assert_close(lazy, expected)
    assert_close(transformed(da), expected)


@given(arrays())
def test_running_sums_cross_chunks_and_restart_at_gaps(case):
    da, chunks = case
    da = da.assign_attrs(units="m/s")
    expected = by_runs(np.cumsum, da) / 10
    with never_computing():
        lazy = da.chunk(chunks).seis.convert_seis("m")
    assert_close(lazy, expected)
    assert_close(da.seis.convert_seis("m"), expected)


@pytest.mark.parametrize("channels", [1, 3])
def test_windows_keep_the_stated_error_and_ignore_chunks(monkeypatch, channels):
    monkeypatch.setattr(whole, "LONGEST", 16_000)  # a margin of 2,000 samples
    monkeypatch.setattr(whole.Transformed, "most_values", 16_000)
    phase = 2 * np.pi * np.arange(60_000)[:, None] / 20 + np.arange(channels)
    swell = signal.windows.tukey(60_000, 0.1)[:, None]
    da = sx.nodal(7 + swell * np.cos(phase), fs=1)
    eager = transformed(da)
    lazy = transformed(da.chunk(time=7001))
    assert lazy.chunks == ((12_000,) * 5, (1,) * channels)
    assert_close(lazy, eager)
    assert_close(eager, swell * np.sin(phase), 1e-5)


def test_pointwise_operands_follow_their_channels():
    da = sx.nodal(noise((20, 5), "i4"), fs=1, gain=np.arange(1.0, 6))
    lazy = da.chunk(time=7, channel=2).seis.unscale()
    assert lazy.compute().dtype == lazy.dtype == np.float32
    assert_close(lazy, da.values / np.arange(1.0, 6))
