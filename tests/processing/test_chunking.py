"""Chunks never change the answer."""

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import seisxr as sx
from seisxr.chunked import overlap
from tests.helpers import assert_close, at, never_computing, noise, pieces, quietly


def moving_maximum(da):
    return ndimage.maximum_filter1d(da, 61, da.get_axis_num("time"))


OPERATIONS = {
    "demean": lambda da: da.seis.demean(),
    "detrend": lambda da: da.seis.detrend(3),
    "taper": lambda da: da.seis.taper(0.3),
    "bandpass": lambda da: da.seis.filtfilt(10, 30),
    "ringing": lambda da: da.seis.filtfilt(0.2, design="elliptic"),
    "decimate": lambda da: da.seis.resample(20),
    "interpolate": lambda da: da.seis.resample(230),
    "ungap": lambda da: da.seis.ungap(),
    "merge": lambda da: da.seis.merge(max_shift=0),
    "first": lambda da: da.seis.merge(max_shift=0, keep="first"),
    "lines": lambda da: da.seis.ungap("interpolate"),
    "causal": lambda da: da.seis.filter(high=10),
    "calculus": lambda da: da.seis.integrate().seis.differentiate(),
    "rms": lambda da: da.seis.normalize("rms"),
    "running": lambda da: da.seis.normalize("running", 1),
    "whiten": lambda da: da.seis.whiten(2, 20, smooth=1),
    "align": lambda da: da.seis.align(70.3),
    "apply": lambda da: da.seis.apply(moving_maximum, overlap=0.3),
    "chain": lambda da: da.seis.detrend().seis.taper().seis.filtfilt(20).seis.resample(50),
}


@st.composite
def chunkings(draw, size):
    cuts = draw(st.sets(st.integers(1, size), max_size=8))
    return tuple(np.diff(sorted({0, size, *cuts})).tolist())


@st.composite
def arrays(draw):
    """A channel or a nodal array, with an offset, gaps and overlaps."""
    dtype = draw(st.sampled_from(["i4", "f4", "f8"]))
    width = draw(st.sampled_from([0, 3, 18]))
    parts = []
    for number, size in enumerate(draw(st.lists(st.integers(1, 2500), min_size=1, max_size=3))):
        x = noise((size, width) if width else size, dtype, number) + 50_000
        parts.append((sx.nodal if width else sx.channel)(x, fs=100, start=at(20 * number)))
    da = xr.concat(parts, "time")
    return da.T.copy() if draw(st.booleans()) else da


@pytest.mark.parametrize("name", OPERATIONS)
@settings(max_examples=15)
@given(da=arrays(), data=st.data())
def test_any_chunking_gives_the_result_in_memory(name, da, data):
    before = da.copy()
    chunked = da.chunk({dim: data.draw(chunkings(size)) for dim, size in da.sizes.items()})
    with quietly():
        expected = OPERATIONS[name](da)
        with never_computing():
            lazy = OPERATIONS[name](chunked)
    got = lazy.compute(scheduler="synchronous")
    assert lazy.chunks is not None
    assert lazy.dtype == got.dtype == expected.dtype
    assert got.time.equals(expected.time)
    assert_close(got, expected)
    assert len(got.attrs["notes"]) > len(da.attrs["notes"])
    xr.testing.assert_identical(da, before)


@pytest.mark.parametrize("name", OPERATIONS)
def test_empty_data_passes_through(name):
    for da in (sx.channel(id="XX.A..HHZ"), pieces((0, noise(9)))[:0].chunk()):
        assert OPERATIONS[name](da).compute().size == 0


def test_chunks_far_shorter_than_the_ringing_make_no_seams():
    da = sx.channel(noise(6000, "f4") + 1e6, fs=100)
    assert_close(da.chunk(7).seis.filtfilt(0.5, 2), da.seis.filtfilt(0.5, 2))


def test_statistics_do_not_make_dask_hold_every_chunk():
    held = []

    class Watch(dask.callbacks.Callback):
        def _posttask(self, key, result, graph, state, worker):
            held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    samples = dask.array.random.default_rng(0).normal(size=1_000_000, chunks=10_000)
    with Watch():
        OPERATIONS["chain"](sx.channel(samples, fs=100)).max().compute(scheduler="synchronous")
    assert max(held) < samples.nbytes / 5


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
def test_wide_chunks_in_strips_give_the_result_in_memory(name, dims, monkeypatch):
    monkeypatch.setattr(overlap, "_BLOCK", 2000)
    monkeypatch.setattr(overlap.Step, "most_values", 40_000)
    array = sx.nodal(noise((3000, 77), "f4") + np.arange(77, dtype="f4"), fs=100)
    array = xr.concat([array[:1200], array[1300:]], "time").transpose(*dims).copy()
    assert_close(OPERATIONS[name](array.chunk(time=700)).compute(), OPERATIONS[name](array))


@pytest.mark.parametrize("step", ["env", "integrate"])
def test_a_step_that_needs_whole_pieces_follows_others_in_a_chunk_of_many_blocks(step, monkeypatch):
    monkeypatch.setattr(overlap, "_BLOCK", 500)
    da = pieces((0, noise(3000)), (40, noise(2000)))
    expected = getattr(da.seis.rescale(2).seis, step)()
    assert_close(getattr(da.chunk(-1).seis.rescale(2).seis, step)(), expected)


def test_tasks_grow_in_step_with_chunks():
    def tasks(count):
        da = sx.channel(dask.array.zeros(count * 10_000, chunks=10_000), fs=100)
        return len(OPERATIONS["chain"](da).data.dask)

    assert tasks(400) < 10.5 * tasks(40)
