"""Random objects come back from every writer with all that its format can hold."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from tests.helpers import quietly

seeds = st.integers(0, 2**32)
few = settings(max_examples=5)
# Format, options, the fields that it holds, and its type of sample if it has only one.
PARTIAL = [
    ("mseed", {"version": 2}, (), None),
    ("mseed", {"version": 3}, (), None),
    ("sac", {}, ("gain", "loc"), "f4"),
    ("geocsv", {}, ("gain", "units"), None),
    ("geocsv.slist", {}, ("gain", "units"), None),
]


def round_trip(obj, format, read=sx.read, **options):
    with tempfile.TemporaryDirectory(dir=".") as folder:
        with quietly():  # about the fields that the format lacks
            paths = sx.write(obj, Path(folder, "out"), format, **options)
        return read(paths)


@pytest.mark.parametrize("format", ["zarr", "netcdf"])
@few
@given(seeds)
def test_our_own_stores_keep_everything(format, seed):
    S = sx.random.collection(3, seed=seed, irregular=0.3, size=200)
    back = round_trip(S, format)
    assert back == S
    for new, old in zip(back, S, strict=True):
        assert new.dtype == old.dtype
        assert new.seis.history("note").equals(old.seis.history("note"))


@few
@given(seeds, st.booleans(), st.integers(0, 2))
def test_seisio_keeps_everything_but_the_type_of_integers(seed, compress, first):
    S = sx.random.collection(3, seed=seed, irregular=0.3, size=200)
    S = sx.SeisData(da[first:] for da in S)  # at 120 Hz, that starts between microseconds
    values = [make(seed=seed) for make in (sx.random.header, sx.random.source, sx.random.phases)]
    back, *others = round_trip([S, *values], "seisio", sx.read_objects, compress=compress)
    assert (back, others) == (S, values)
    for new, old in zip(back, S, strict=True):
        assert new.dtype == ("f8" if old.dtype == "i4" else old.dtype)
        assert (new.attrs["notes"], new.attrs["src"]) == (old.attrs["notes"], old.attrs["src"])


@pytest.mark.parametrize("format", ["zarr", "netcdf", "seisio"])
@few
@given(seeds)
def test_events_come_back_whole(format, seed):
    events = [sx.random.event(2, seed=seed, size=100), sx.SeisEvent(sx.random.header(seed=seed))]
    events += [events[0].with_data([]), events[0]]  # picks alone, and the same channels again
    back = round_trip(events, format, sx.read_events)
    assert back == events
    for new, old in zip(back, events, strict=True):
        assert (new.hdr.notes, new.source.notes) == (old.hdr.notes, old.source.notes)


@pytest.mark.parametrize(("format", "options", "fields", "dtype"), PARTIAL)
@few
@given(seeds)
def test_exchange_formats_keep_samples_times_and_their_fields(format, options, fields, dtype, seed):
    S = sx.random.collection(3, seed=seed, irregular=0, size=300)
    back = round_trip(S, format, **options)
    assert sorted(back.ids) == sorted(S.ids)
    for old in S:
        new = back[old.attrs["id"]]
        np.testing.assert_array_equal(
            new.values.astype(old.dtype), old.values.astype(dtype or old.dtype)
        )
        np.testing.assert_array_equal(new.time, old.time)
        for key in ("fs", *fields):
            stored = np.float32 if dtype and key == "gain" else lambda value: value
            assert stored(new.attrs[key]) == stored(old.attrs[key])


@few
@given(seeds)
def test_segy_keeps_each_segment_as_a_trace(seed):
    S = sx.random.collection(3, seed=seed, irregular=0, size=300)
    back = round_trip(S, "segy", revision=2, extension=True)
    for new, old in zip(back, S.seis.segments, strict=True):
        np.testing.assert_array_equal(new, old)
        np.testing.assert_array_equal(new.time, old.time)
