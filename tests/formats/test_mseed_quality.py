"""Quality, flags and timing quality, from synthetic records, against libmseed and ObsPy."""

import io
import json
import struct
from pathlib import Path

import numpy as np
import obspy
import pymseed
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from tests.helpers import ID, at, noise, pieces, quietly


def record(second, quality="D", flags=(0, 0, 0), timing=None, value=0, channel=b"HHZ"):
    """Give a second of samples at 100 Hz, laid out as the SEED manual says."""
    head = b"000001" + quality.encode() + b" STA    " + channel + b"XX"
    head += struct.pack(">HHBBBxHHhh", 2024, 61, 0, *divmod(second, 60), 0, 100, 100, 1)
    head += struct.pack(">4BiHH", *flags, 1 + (timing is not None), 0, 64, 48)
    head += struct.pack(">HHBBBx", 1000, 0 if timing is None else 56, 3, 1, 9)
    if timing is not None:
        head += struct.pack(">HHB", 1001, 0, timing)
    return (head.ljust(64, b"\0") + np.full(100, value, ">i4").tobytes()).ljust(512, b"\0")


def written(data, **options):
    sx.write(data, file := io.BytesIO(), "mseed", **options)
    return file.getvalue()


def stated(data):
    """Give what libmseed finds for each sample."""
    found = []
    for one in pymseed.MS3Record.from_buffer(data):
        found += [(one.pubversion, one.flags, json.loads(one.extra or "{}"))] * one.samplecnt
    return found


def letters(data):
    return "".join(" RDQM"[version] for version, _, _ in stated(data)[::100])


MIXED = record(0, "Q", timing=90) + record(1, "Q", (0, 32, 2), 80) + record(2, "R")
FLAGS = st.tuples(
    st.sampled_from([0, 1, 4, 8, 16, 32, 77]), st.integers(0, 63), st.integers(0, 255)
)
FACTS = st.tuples(st.sampled_from("RDQM"), FLAGS, st.none() | st.integers(0, 100))


@given(st.lists(FACTS, min_size=1, max_size=6), st.sampled_from([1, 2]), st.integers(50, 400))
def test_each_sample_keeps_its_facts_through_both_versions(facts, step, chunks):
    source = b"".join(record(step * number, *own) for number, own in enumerate(facts))
    third = written(sx.open(source, chunks=chunks), version=3)
    assert stated(third) == stated(source)
    assert stated(written(sx.read(third), byte_order="little")) == stated(source)


def test_the_facts_are_in_misc():
    rows = sx.read(MIXED)[0].attrs["misc"]["mseed"].rows
    assert [row[0] for row in rows] == [at(second).view("i8") for second in range(3)]
    flags = {"clock_locked": True, "digitizer_clipping": True}
    assert rows[1][2] == {"quality": "Q", "timing_quality": 80, **flags}


def test_processing_a_cut_and_a_store_keep_the_facts():
    (da,) = sx.read(MIXED)
    assert stated(written(da[150:].seis.demean().seis.filtfilt())) == stated(MIXED)[150:]
    assert stated(written(da.seis.resample(50))) == stated(MIXED)[::2]
    for name in ("a.nc", "a.zarr"):
        assert stated(written(sx.read(sx.write(da, name)))) == stated(MIXED)


def test_an_archive_keeps_the_facts_and_chooses_by_quality():
    Path("data").mkdir()
    for number in range(3):
        Path(f"data/{number}").write_bytes(MIXED[512 * number :][:512])
    assert stated(written(sx.Archive("data").open())) == stated(MIXED)
    assert letters(written(sx.Archive("data", quality="R").open())) == "R"


def test_a_filled_gap_has_the_quality_of_the_rest_and_no_flags():
    source = record(0, "Q", (0, 0, 2)) + record(2, "Q", (0, 0, 2))
    found = stated(written(sx.read(source).seis.ungap(0)))
    assert found == stated(source[:512] + record(1, "Q") + source[512:])


def test_repeated_records_keep_their_own_flags_and_merging_keeps_the_worst():
    source = record(0, flags=(0, 32, 1), timing=90) + record(0, flags=(0, 0, 4), timing=70)
    assert stated(written(sx.read(source))) == stated(source)
    worst = record(0, flags=(0, 0, 5), timing=70)
    assert stated(written(sx.read(source).seis.merge())) == stated(worst)


@pytest.mark.parametrize("reader", [sx.read, sx.open])
@pytest.mark.parametrize("quality", ["Q", 3, ["M", "Q"], "QM"])
def test_readers_choose_by_quality(reader, quality):
    source = record(0, "Q", value=1) + record(1, "D", value=2) + record(2, "Q", value=3)
    (da,) = reader(source, quality=quality)
    assert (da.values[::100].tolist(), len(da.seis.gaps)) == ([1, 3], 1)


def test_a_quality_that_is_absent_warns_and_an_unknown_one_is_refused():
    with pytest.warns(sx.SeisWarning, match="no record has the quality 'M'"):
        assert len(sx.read(MIXED, quality="M")) == 0
    with pytest.raises(sx.SeisError, match="R, D, Q, M"):
        sx.read(MIXED, quality="X")


@given(st.sets(st.tuples(st.integers(0, 5), st.sampled_from("RDQM")), min_size=1), st.randoms())
def test_the_best_quality_wins_in_reading_and_in_merging(held, random):
    held = random.sample(sorted(held), len(held))
    records = [record(second, letter, value="RDQM".index(letter)) for second, letter in held]
    seconds = sorted({second for second, _ in held})
    best = [max("RDQM".index(q) for s, q in held if s == second) for second in seconds]
    S = sx.read(b"".join(records))
    assert sum(da.size for da in S) == 100 * len(held)
    (lazy,) = sx.open(b"".join(records)).seis.merge()
    (apart,) = sx.SeisData([sx.read(one)[0] for one in records]).seis.merge()
    for da in (S[0], lazy, apart):
        assert (da.values.tolist(), da.dtype) == (np.repeat(best, 100).tolist(), np.int32)
        assert letters(written(da)) == "".join("RDQM"[number] for number in best)


def test_merge_goes_by_the_samples_that_a_cut_has_left():
    better = sx.read(record(0, "Q", value=1) + record(1, "Q", value=1))[0][:50]
    merged = better.seis.merge(sx.read(record(0, value=2) + record(1, value=2)))
    assert merged.values.tolist() == [1] * 50 + [2] * 150
    assert [version for version, _, _ in stated(written(merged))] == [3] * 50 + [2] * 150


def test_the_facts_go_to_obspy_and_come_back():
    S = sx.read(MIXED)
    stream = S.seis.to_obspy()
    assert [trace.stats.mseed.dataquality for trace in stream] == ["Q", "R"]
    assert sx.from_obspy(stream) == S
    assert stated(written(sx.from_obspy(stream))) == stated(MIXED)
    stream[1].stats.mseed.dataquality = "M"
    assert letters(written(sx.from_obspy(stream))) == "QQM"


def test_from_obspy_keeps_what_obspy_read():
    source = record(0, "Q", timing=90) + record(1, "R")
    stream = obspy.read(io.BytesIO(source), details=True)
    assert stated(written(sx.from_obspy(stream))) == stated(source)
    stream = obspy.read(io.BytesIO(record(0, "D", value=1) + record(0, "Q", value=5)))
    assert sx.from_obspy(stream).seis.merge()[0].values.tolist() == [5] * 100


def test_version_3_keeps_any_version_and_extra_headers_where_version_2_warns():
    one = pymseed.MS3Record()
    one.sourceid, one.samprate, one.encoding, one.pubversion = "FDSN:XX_A__H_H_Z", 1, 3, 7
    one.starttime = 12_000
    one.extra = '{"FDSN":{"Flags":{"Spikes":true,"MassPositionOffscale":true}},"Own":[1]}'
    source = b"".join(one.generate(np.arange(5, dtype="i4"), "i"))
    assert stated(written(sx.read(source), version=3)) == stated(source)
    with pytest.warns(sx.SeisWarning, match="version=3") as caught:
        written(sx.read(source))
    assert len(caught) == 3  # the version, the headers, and a timing quality of 0


def test_no_timing_quality_is_made_up_for_a_rate_between_the_ticks():
    (da,) = sx.read(record(0))
    fast = pieces((0, noise(3000, "i4")), fs=3000 / 7, misc=da.attrs["misc"])
    data = written(fast, record_length=512)
    assert all(extra == {} for _, _, extra in stated(data))
    assert sx.read(data)[0].equals(fast)


def test_a_log_keeps_its_quality():
    log = bytearray(record(0, "Q", channel=b"LOG"))
    log[32:36], log[52] = bytes(4), 0
    assert written(sx.read(log))[6:7] == b"Q"


@pytest.mark.parametrize("code", [b"Z  ", b"HZ ", b" HZ", b"  Z", b"   "])
def test_short_channel_codes_are_written_as_they_were_read(code):
    third = written(sx.read(record(0, channel=code)), version=3)
    assert written(sx.read(third))[15:18] == code


@pytest.mark.parametrize(
    "fs", [99.999993, 100.00001, 39.9999885559082, 0.0999999, 1.234e-5, 1e6 / 3]
)
@pytest.mark.parametrize("order", ["big", "little"])
def test_blockette_100_holds_an_odd_rate(fs, order):
    da = pieces((0.000051, noise(3000, "i4")), fs=fs)
    with quietly():
        data = written(da, record_length=512, byte_order=order)
    position = 0
    for one in pymseed.MS3Record.from_buffer(data):
        assert one.samprate == np.float32(fs)
        assert abs(one.starttime - da.time.values[position].view("i8")) <= 500
        position += one.samplecnt
    (trace,) = obspy.read(io.BytesIO(data))
    assert (trace.id, trace.data.tolist()) == (ID, da.values.tolist())


def components(second, quality, flags):
    """Give records of three components, of which only the last has the flags."""
    codes = {b"HHZ": 0, b"HHN": 0, b"HHE": flags}
    value = "RDQM".index(quality)
    return [record(second, quality, (0, 0, own), None, value, code) for code, own in codes.items()]


def test_nodal_arrays_merge_by_quality_and_each_channel_keeps_its_flags():
    worse = components(0, "R", 4) + components(1, "R", 4)
    better = components(1, "Q", 2)
    merged = sx.read_nodal(b"".join(worse)).seis.merge(sx.read_nodal(b"".join(better)))
    assert np.unique(merged).tolist() == [0, 2]
    expected = b"".join(a + b for a, b in zip(worse[:3], better, strict=True))
    assert stated(written(merged)) == stated(expected)


def test_a_much_lower_rate_pools_timing_qualities_and_keeps_the_lowest():
    source = b"".join(record(second, "Q", timing=90 + second % 2) for second in range(200))
    data = written(sx.read(source).seis.resample(1))
    assert len(data) <= 4096
    assert stated(data) == stated(source[:512])[:1] * 200


@pytest.mark.parametrize("reader", [sx.read, sx.read_nodal])
def test_both_rotated_horizontals_have_the_flags_of_either(reader):
    with quietly():
        rotated = reader(b"".join(components(0, "Q", 2))).seis.rotate("ZRT", back_azimuth=30)
        found = stated(written(rotated))[::100]
    assert [bool(extra) for _, _, extra in found] == [False, True, True]
