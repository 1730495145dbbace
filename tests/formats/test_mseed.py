"""miniSEED against libmseed and ObsPy."""

import io
import struct

import numpy as np
import obspy
import pymseed
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.formats.contract import File
from tests.helpers import ID, START, at, noise, pieces, quietly

ENCODINGS = {"steim1": "i4", "steim2": "i4", "int16": "i2", "int32": "i4"}
ENCODINGS |= {"float32": "f4", "float64": "f8"}


def by_obspy(samples, start=0.0, fs=100, id=ID, **options):
    stats = dict(zip(("network", "station", "location", "channel"), id.split("."), strict=True))
    stats |= {"sampling_rate": fs, "starttime": obspy.UTCDateTime(str(at(start)))}
    obspy.Trace(samples, stats).write(file := io.BytesIO(), "MSEED", **{"reclen": 512} | options)
    return file.getvalue()


def records(data):
    return [data[i : i + 512] for i in range(0, len(data), 512)]


def every_step_size(size=3000, seed=0):
    """Samples whose differences need each of Steim's widths."""
    random = np.random.default_rng(seed)
    limits = 1 << random.integers(1, 28, size // 10 + 1).repeat(10)[:size]
    return random.integers(-limits, limits).astype("i4")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_reads_in_both_byte_orders(encoding, order):
    x = every_step_size().astype(ENCODINGS[encoding])
    (da,) = sx.read(by_obspy(x, 0.123456, encoding=encoding.upper(), byteorder=order))
    assert da.equals(pieces((0.123456, x)))
    assert (da.dtype, da.attrs["id"]) == (x.dtype, ID)


@pytest.mark.parametrize(("version", "order"), [(2, "big"), (2, "little"), (3, "big")])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_what_we_write_libmseed_and_obspy_read(encoding, version, order):
    x = every_step_size().astype(ENCODINGS[encoding])
    da = pieces((0.000123, x[:2000]), (60, x[2000:]))
    sx.write(da.chunk(777), "a.mseed", encoding=encoding, version=version, byte_order=order)
    (trace,) = pymseed.MS3TraceList("a.mseed", unpack_data=True)
    assert trace.sourceid == "FDSN:XX_STA__H_H_Z"
    assert [part.starttime for part in trace] == [at(t).view("i8") for t in (0.000123, 60)]
    np.testing.assert_array_equal(np.concatenate([part.np_datasamples for part in trace]), x)
    assert sx.read("a.mseed")[0].equals(da)
    if version == 2:
        np.testing.assert_array_equal(np.concatenate(obspy.read("a.mseed").traces), x)


@given(st.integers(0, 99), st.integers(0, 2999), st.integers(0, 2999), st.sampled_from("12"))
def test_any_window_equals_the_slice(seed, first, last, steim):
    x, (first, last) = every_step_size(seed=seed), sorted((first, last))
    data = by_obspy(x, encoding="STEIM" + steim)
    (da,) = sx.read(data, start=at(first / 100), end=at(last / 100))
    assert da.equals(pieces((0, x))[first : last + 1])
    np.testing.assert_array_equal(sx.open(data)[0][first : last + 1 : 3], x[first : last + 1 : 3])


def test_a_lazy_window_reads_few_bytes(monkeypatch):
    sx.write(pieces((0, noise(2_000_000, "i4"))), "a.mseed", record_length=512)
    (da,) = sx.open("a.mseed")
    counts, read_into = [], File.read_into
    monkeypatch.setattr(
        File, "read_into", lambda f, at, out: counts.append(out.nbytes) or read_into(f, at, out)
    )
    da.sel(time=slice(at(9000), at(9010))).load()
    assert 0 < sum(counts) < 300_000


def test_interleaved_channels_of_mixed_lengths_and_encodings_come_in_order_of_appearance():
    x, y = noise(4000, "i4"), noise(2000, "i4", 1)
    first, second = records(by_obspy(x[:2000])), records(by_obspy(y, id="AA.B..BHN"))
    data = b"".join(a + b for a, b in zip(first[:5], second, strict=False))
    data += by_obspy(x[2000:], 20, reclen=4096, encoding="INT32", byteorder="<")
    S = sx.read(data + b"".join(first[:4:-1] + second[5:]))
    assert S.ids == [ID, "AA.B..BHN"]
    assert S[0].equals(pieces((0, x)))
    assert S[1].equals(pieces((0, y)))


@pytest.mark.parametrize(("flags", "seconds"), [(0, 1.5), (2, 0)])
def test_a_time_correction_counts_unless_it_is_flagged_as_applied(flags, seconds):
    record = bytearray(by_obspy(noise(50, "i4")))
    record[36], record[40:44] = flags, struct.pack(">i", 15_000)
    assert sx.read(record)[0].time[0] == at(seconds)


def test_a_record_in_a_leap_second_keeps_its_samples():
    record = bytearray(by_obspy(x := noise(50, "i4"), -1))
    record[26] = 60
    assert sx.read(record)[0].equals(pieces((0, x)))


def test_a_creeping_clock_starts_new_segments_before_it_is_half_a_sample_off():
    stamps = [n * 0.501 for n in range(20)]
    (da,) = sx.read(b"".join(by_obspy(noise(50, "i4"), stamp) for stamp in stamps))
    errors = da.time.values[::50] - np.array([at(stamp) for stamp in stamps])
    assert np.abs(errors).max() <= np.timedelta64(5, "ms")
    assert len(da.seis.segments) == 4


@pytest.mark.parametrize(
    ("damage", "place", "lost"),
    [
        (lambda r: b"".join(r)[:-100], 2048, [4]),
        (lambda r: b"".join([*r[:2], bytes(512), *r[2:]]), 1024, []),
        (lambda r: b"".join([*r[:2], b"rubbish", *r[2:]]), 1024, []),
        (lambda r: b"".join([*r[:2], r[2][:200], *r[3:]]), 1024, [2]),
        (lambda r: b"".join([b"x" * 33, *r]), 0, []),
    ],
    ids=["cut", "blank", "unaligned", "half a record", "start"],
)
def test_damage_loses_no_whole_record_and_warns_with_the_offset(damage, place, lost):
    x = noise((5, 100), "i4")
    data = damage([by_obspy(row, n) for n, row in enumerate(x)])
    with pytest.warns(sx.SeisWarning, match=f"<bytes>: byte {place}"):
        (da,) = sx.read(data)
    np.testing.assert_array_equal(da, np.delete(x, lost, 0).ravel())


def test_a_flipped_bit_is_never_silent():
    data = bytearray(by_obspy(noise(1000, "i4")))
    data[512 + 203] ^= 1
    with pytest.warns(sx.SeisWarning, match="byte 512.*check value"):
        sx.read(data)
    with pytest.warns(sx.SeisWarning, match="left out 1 record"):
        assert len(sx.read(data, verify=True).gaps) == 1
    sx.write(pieces((0, noise(1000, "i4"))), file := io.BytesIO(), "mseed", version=3)
    data = bytearray(2 * file.getvalue())
    data[300] ^= 1
    with pytest.warns(sx.SeisWarning, match="damaged"):
        assert sx.read(data)[0].size == 1000


@given(st.lists(st.tuples(st.integers(0, 1023), st.integers(0, 255)), min_size=1, max_size=6))
def test_any_damage_gives_data_or_our_error(changes):
    data = bytearray(by_obspy(noise(400, "i4")))
    for place, value in changes:
        data[place % 70 if place % 3 else place] = value
    with quietly():
        try:
            sizes = [da.size for da in sx.read(data, "mseed")]
        except sx.SeisError:
            return
    assert sum(sizes) <= 7 * len(data) // 4


def test_log_records_are_text_and_go_back_out():
    data = by_obspy(np.frombuffer(b"GPS locked", "S1"), 5, fs=0, id="XX.STA..LOG", encoding="ASCII")
    sx.write(sx.read(data), "log.mseed")
    assert sx.read("log.mseed")[0].attrs["misc"]["log"] == [(at(5), "GPS locked")]
    assert obspy.read("log.mseed")[0].data.tobytes() == b"GPS locked"


@pytest.mark.parametrize("fs", [0.1, 1 / 600, 3, 99.99, 20_000])
@pytest.mark.parametrize("name", ["a.mseed", "a.mseed3"])
def test_rates_come_back_exactly(fs, name):
    da = pieces((0, noise(5000, "i4")), fs=fs)
    assert sx.read(sx.write(da, name, record_length=256))[0].equals(da)


def test_version_3_keeps_nanoseconds_and_long_codes_where_version_2_says_it_cannot():
    da = sx.channel([1, 2], id="LONGNET.STATION.00.B_H_Z1", fs=1, start=START + 7)
    (back,) = sx.read(sx.write(da, "a.mseed3"))
    assert (back.attrs["id"], back.time.values[0]) == (da.attrs["id"], START + 7)
    with pytest.raises(sx.SeisError, match="LONGNET"):
        sx.write(da, "a.mseed")
    with pytest.warns(sx.SeisWarning, match="microsecond"):
        sx.write(da.assign_attrs(id=ID), "a.mseed")


def test_samples_that_do_not_fit_are_refused_and_lost_fields_are_named():
    for samples, encoding in (([0.5], "steim2"), ([40_000], "int16"), ([0, 2**30], "steim2")):
        with pytest.raises(sx.SeisError, match="do not fit"):
            sx.write(pieces((0, samples)), "a.mseed", encoding=encoding)
    with pytest.warns(sx.SeisWarning, match="gain"):
        sx.write(pieces((0, [0, 2**31 - 1]), gain=2), "a.mseed")
    assert sx.read("a.mseed")[0].values.tolist() == [0, 2**31 - 1]
