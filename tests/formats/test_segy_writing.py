"""Writing SEG-Y, held against segyio and ObsPy."""

from pathlib import Path

import numpy as np
import obspy
import pytest
import segyio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.formats.segy import writing
from tests.formats.segy_files import UNDATED, segy
from tests.helpers import START, at, noise, pieces, quietly

ROWS = noise((5, 300), "f4")


def array_of(rows=ROWS, fs=500, start=START, **fields):
    return sx.nodal(rows, fs=fs, start=start, dims=("channel", "time"), **fields)


def by_segyio(path="a.sgy", **options):
    with segyio.open(path, ignore_geometry=True, **options) as file:
        return file.trace.raw[:], [dict(fields) for fields in file.header]


@pytest.mark.parametrize("as_channels", [False, True])
@pytest.mark.parametrize("dtype", ["i2", "i4", "f4"])
def test_segyio_and_obspy_read_back_what_was_written(dtype, as_channels):
    rows = ROWS.astype(dtype)
    channels = [sx.channel(row, fs=500, start=at(7)) for row in rows]
    sx.write(channels if as_channels else array_of(rows, start=at(7)), "a.sgy")
    np.testing.assert_array_equal(by_segyio()[0], rows, strict=True)
    stream = obspy.read("a.sgy")
    np.testing.assert_array_equal([trace.data for trace in stream], rows)
    assert {(t.stats.starttime.ns, t.stats.delta) for t in stream} == {(int(at(7)), 0.002)}


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("dtype", ["i1", "u1", "u2", "u4", "i8", "u8", "f8"])
def test_revision_2_keeps_the_dtype(dtype, order):
    rows = (np.abs(ROWS) % 100).astype(dtype)
    sx.write(array_of(rows), "a.sgy", revision=2, byte_order=order)
    np.testing.assert_array_equal(by_segyio(endian=order)[0], rows, strict=True)


@pytest.mark.parametrize("order", ["big", "little"])
def test_three_byte_integers_are_checked_against_their_range(order):
    rows = np.array([[-(2**23), 2**23 - 1, -2]])
    sx.write(array_of(rows), "a.sgy", encoding="int24", byte_order=order)
    assert Path("a.sgy").read_bytes()[-3:] == (-2).to_bytes(3, order, signed=True)
    assert sx.read_nodal("a.sgy").values.tolist() == rows.tolist()
    for encoding in ("int24", "uint24"):
        with pytest.raises(sx.FormatError, match=f"do not fit {encoding}"):
            sx.write(array_of(rows + 1), "b.sgy", encoding=encoding)


def test_ibm_floats_are_the_nearest_ones():
    sx.write(array_of(np.array([[-118.625, 1, 0]])), "a.sgy", encoding="ibm")
    assert Path("a.sgy").read_bytes()[-12:].hex() == "c276a0004110000000000000"
    rows = ROWS * 10 ** np.linspace(-30, 30, 300, dtype="f4")
    with pytest.warns(sx.SeisWarning, match="rounded to ibm"):
        sx.write(array_of(rows), "b.sgy", encoding="ibm")
    np.testing.assert_allclose(by_segyio("b.sgy")[0], rows, rtol=2**-21)


@pytest.mark.parametrize(
    ("samples", "encoding"),
    [([2**40], None), ([0.5], "int32"), ([np.nan], "ibm"), ([1e300], None), ([1j], None)],
)
def test_samples_that_do_not_fit_leave_no_file(samples, encoding):
    with pytest.raises(sx.FormatError, match="Cannot write"):
        sx.write(sx.channel(samples, fs=100), "a.sgy", encoding=encoding)
    assert not list(Path().iterdir())


def test_float64_is_rounded_with_a_warning():
    with pytest.warns(sx.SeisWarning, match="rounded to float32"):
        sx.write(sx.channel([0.1, np.nan], fs=100), "a.sgy")
    np.testing.assert_array_equal(by_segyio()[0], np.float32([[0.1, np.nan]]))


def test_65535_samples_fit_and_more_need_revision_2():
    rows = noise((2, 65_536), "i2")
    sx.write(array_of(rows[:, 1:]), "a.sgy")
    np.testing.assert_array_equal(by_segyio()[0], rows[:, 1:])
    np.testing.assert_array_equal(obspy.read("a.sgy", "SEGY")[1].data, rows[1, 1:])
    with pytest.raises(sx.FormatError, match="65536 samples .* revision=2"):
        sx.write(array_of(rows), "b.sgy")
    sx.write(array_of(rows), "b.sgy", revision=2)
    np.testing.assert_array_equal(by_segyio("b.sgy")[0], rows)
    np.testing.assert_array_equal(sx.read_nodal("b.sgy").values, rows)


@pytest.mark.parametrize("fs", [3000, 1, 99.99, 0.1])
def test_an_interval_that_revision_1_cannot_hold_is_exact_in_revision_2(fs):
    with pytest.raises(sx.FormatError, match="interval.*revision=2"):
        sx.write(array_of(fs=fs), "a.sgy")
    sx.write(array_of(fs=fs), "a.sgy", revision=2)
    assert sx.read_nodal("a.sgy").seis.fs == fs


def test_a_fraction_of_a_second_is_kept():
    array = array_of(start=at(1.123456789))
    with pytest.warns(sx.SeisWarning, match="whole seconds"):
        sx.write(array, "a.sgy")
    assert obspy.read("a.sgy")[0].stats.starttime.ns == int(at(1))
    sx.write(array, "b.sgy", extension=True)
    assert Path("b.sgy").read_bytes()[3980:3984] == (123_456_789).to_bytes(4)
    for path in ("a.sgy", "b.sgy"):
        assert sx.read_nodal(path).time.values[0] == at(1.123456789)


def test_segments_and_rates_become_traces_of_their_own():
    gappy = pieces((0, ROWS[0, :100]), (60, ROWS[1, :30]))
    with pytest.warns(sx.SeisWarning) as caught:
        sx.write([gappy, sx.channel(ROWS[2], fs=250, start=START)], "a.sgy")
    assert "became 2 traces" in str(caught[0].message)
    assert "cannot hold ids" in str(caught[1].message)
    expected = [(int(START), 100, 100), (int(at(60)), 100, 30), (int(START), 250, 300)]
    stream = obspy.read("a.sgy")
    assert [(t.stats.starttime.ns, t.stats.sampling_rate, len(t)) for t in stream] == expected
    assert [(int(da.time.values[0]), da.seis.fs, da.size) for da in sx.read("a.sgy")] == expected
    np.testing.assert_array_equal(stream[1].data, ROWS[1, :30])


def test_unlike_traces_beyond_revision_1_need_the_extension():
    channels = [sx.channel(noise(70_000, "f4"), fs=3000), sx.channel(ROWS[0], fs=1)]
    with pytest.raises(sx.FormatError, match="extension=True"):
        sx.write(channels, "a.sgy", revision=2)
    sx.write(channels, "a.sgy", extension=True)
    for got, expected in zip(sx.read("a.sgy"), channels, strict=True):
        xr.testing.assert_equal(got, expected)


@given(st.integers(20, 300), st.integers(2, 5), st.booleans())
def test_chunks_and_dimension_order_never_change_the_file(times, channels, is_transposed):
    array = array_of().isel(time=np.r_[0:100, 150:300])
    with quietly():
        sx.write(array, "a.sgy", overwrite=True)
        lazy = (array.T if is_transposed else array).chunk(time=times, channel=channels)
        sx.write(lazy, "b.sgy", overwrite=True)
    assert Path("a.sgy").read_bytes() == Path("b.sgy").read_bytes()


def test_an_array_with_a_gap_comes_back_whole(monkeypatch):
    monkeypatch.setattr(writing, "_TILE", 64)
    monkeypatch.setattr(writing, "_TILE_WIDTH", 16)
    fields = {"distance": np.arange(5) * 1.25, "gain": [1, 1500, 3, 4e9, -0.5], "units": "m/s"}
    parts = [array_of(**fields), array_of(start=at(9), **fields)]
    array = xr.concat(parts, "time", coords="minimal", compat="override")
    sx.write(array.copy(data=np.asfortranarray(array.values)), "a.sgy")
    back = sx.read_nodal("a.sgy")
    for name in ("time", "distance", "gain"):
        np.testing.assert_array_equal(back[name], array[name])
    np.testing.assert_array_equal(back.values, array.values)
    assert back.attrs["units"] == "m/s"


def test_positions_and_header_fields_go_where_the_standard_says():
    coords = {"lat": 46.5 + np.arange(5) / 1e4, "lon": -122.25, "el": 1440.5, "cdp": np.arange(5)}
    sx.write(array_of(coords=coords, misc={"rec_no": 77, "job_id": 3}), "a.sgy")
    expected = {9: 77, 21: 1, 41: 14_405, 69: -10, 71: -100, 81: -44_010_000, 85: 16_740_036, 89: 2}
    assert expected.items() <= {int(k): v for k, v in by_segyio()[1][1].items()}.items()
    assert sx.header("a.sgy")["job_id"] == 3
    np.testing.assert_allclose(sx.read_nodal("a.sgy").lat, coords["lat"], rtol=1e-14)


def test_positions_that_are_rounded_are_exact_with_the_extension():
    place = sx.GeoLoc(lat=46.123456789, lon=-122.987654321)
    with pytest.warns(sx.SeisWarning, match="rounds rec_x, rec_y"):
        sx.write(da := sx.channel(ROWS[0], fs=100, loc=place), "a.sgy")
    sx.write(da, "b.sgy", extension=True)
    assert sx.read("b.sgy")[0].attrs["loc"].lon == pytest.approx(place.lon, rel=1e-15)


@pytest.mark.parametrize("date", [{}, UNDATED])
@pytest.mark.parametrize("reader", [sx.read, sx.read_nodal])
def test_headers_that_were_read_are_written_back(reader, date):
    def trace(n):
        place = {71: ("h", -10), 73: ("4ih", 15, 25, 35 + n, 45, 1)}
        return date | place | {1: ("4i", n + 5, n + 1, 8, n + 2), 29: ("h", 12), 109: ("h", 4)}

    Path("a.sgy").write_bytes(segy(ROWS, binary={3255: ("h", 2)}, trace=trace))
    with quietly():
        data = reader("a.sgy", full=True)
    sx.write(data, "b.sgy")
    for old, new in zip(by_segyio()[1], by_segyio("b.sgy")[1], strict=True):
        assert {int(key) for key in old if old[key] != new[key]} <= {167}  # now marked as UTC
    assert sx.header("b.sgy")["text_header"].startswith("C 1 SYNTHETIC")
    assert sx.header("b.sgy")["measurement_system"] == 2


def test_the_delay_stays_the_time_since_the_shot():
    raw = segy(noise((2, 600), "f4"), trace={109: ("h", 40)})
    sx.write(sx.read_nodal(raw, start=1, timing="date"), "a.sgy")
    assert (sx.header("a.sgy")["second"], sx.header("a.sgy")["delay"]) == (1, 1040)


@pytest.mark.parametrize(
    ("fields", "match"),
    [
        ({"units": "rad"}, "units rad"),
        ({"gauge_length": 10, "coords": {"depth": 1}}, "depth, gauge_length"),
        ({"ids": list("abcde")}, "ids"),
        ({"coords": {"cable_no": 2}}, "cable_no only with extension"),
        ({"misc": {"text_header": "x" * 81}}, "text header changed"),
    ],
)
def test_what_is_lost_is_named(fields, match):
    with pytest.warns(sx.SeisWarning, match=match):
        sx.write(array_of(**fields), "a.sgy")


@pytest.mark.parametrize(
    ("data", "options", "match"),
    [
        (array_of(), {"revision": 0}, "revision is 1 or 2"),
        (array_of(), {"encoding": "steim"}, "no encoding"),
        (array_of(), {"revision": 1, "encoding": "float64"}, "needs revision=2"),
        (array_of(gain=0), {}, "gain"),
        (array_of(coords={"cdp": 2**31}), {}, "field cdp"),
        (array_of(coords={"cdp": 0.5}), {}, "field cdp"),
        (array_of(misc={"cdp": "x"}), {}, "must be a number"),
        (sx.channel([1, 2], times=["2024", "2025"]), {}, "irregular"),
    ],
)
def test_what_cannot_be_written_is_refused(data, options, match):
    with pytest.raises(sx.SeisError, match=match):
        sx.write(data, "a.sgy", **options)
