"""Our own packing of Steim-2, against libmseed's and read by ObsPy."""

import io

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.formats.mseed import steim2, writing


def written(da, **options):
    file = io.BytesIO()
    sx.write(da, file, "mseed", **options)
    return file.getvalue()


def of_every_width(seed, size):
    """Steps at the limits of each kind of word, in runs."""
    random = np.random.default_rng(seed)
    limits = 1 << random.choice([3, 4, 5, 7, 9, 14, 22], size).repeat(5)[:size]
    steps = np.choose(random.integers(0, 4, size), [-limits, limits - 1, limits, limits // 3])
    return steps.cumsum().astype(np.int32)


@given(
    seed=st.integers(0, 99),
    size=st.integers(1, 3000),
    fs=st.sampled_from([0.1, 1, 40, 100, 2000]),
    fraction=st.sampled_from(["0", "9999", "000073", "99996"]),
    length=st.sampled_from([128, 512, 4096]),
)
def test_obspy_reads_every_sample_at_its_time(seed, size, fs, fraction, length):
    start = f"2024-12-31T23:59:59.{fraction}"
    da = sx.channel(of_every_width(seed, size), id="XX.A..HHZ", fs=fs, start=start)
    by_libmseed = written(da, record_length=length)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "_KERNEL", 1)
        ours = written(da, record_length=length)
    (trace,) = obspy.read(io.BytesIO(ours))
    np.testing.assert_array_equal(trace.data, da.values)
    assert trace.stats.starttime == obspy.UTCDateTime(start)
    (last,) = obspy.read(io.BytesIO(ours[-length:]))
    assert last.stats.endtime == trace.stats.endtime
    assert len(ours) <= 1.1 * len(by_libmseed) + length
    assert ours[:30] + ours[32:64] == by_libmseed[:30] + by_libmseed[32:64]  # all but the count


@pytest.mark.parametrize("options", [{}, {"byte_order": "little"}, {"record_length": 32768}])
def test_a_long_run_with_the_widest_steps(options):
    samples = np.zeros(2 * steim2._RUN + 5, np.int32)
    samples[1000:1004] = 2**29 - 1, -1, 2**29 - 2, 0
    content = written(sx.channel(samples, id="XX.A..HHZ", fs=100), **options)
    (trace,) = obspy.read(io.BytesIO(content))
    assert trace.stats.mseed.encoding == "STEIM2"
    np.testing.assert_array_equal(trace.data, samples)
