"""SAC against ObsPy and the manual's byte offsets."""

import struct
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

import seisxr as sx
from tests.helpers import ID, assert_close, at, noise, pieces

X = noise(503, "f4")


def by_obspy(byteorder="little", ascii=False, **fields):
    known = {"knetwk": "XX", "kstnm": "STA", "kcmpnm": "HHZ", "nzyear": 2024, "nzjday": 61}
    known |= {"delta": 0.01, "b": 0.25, "data": X}
    SACTrace(**known | fields).write("in.sac", byteorder=byteorder, ascii=ascii)
    return Path("in.sac")


@pytest.mark.parametrize("order", ["little", "big"])
def test_both_byte_orders_read_with_position_and_gain(order):
    (da,) = sx.read(by_obspy(order, stla=46.2, stlo=-122.19, cmpinc=0, scale=4e8))
    assert da.equals(pieces((0.25, X)))
    assert da.attrs["loc"] == sx.GeoLoc(lat=46.2, lon=-122.19, inc=0)
    assert (da.attrs["id"], da.attrs["gain"]) == (ID, 4e8)


def test_the_alphanumeric_form_reads():
    assert_close(sx.read(by_obspy(ascii=True))[0], X, 1e-6)


@pytest.mark.parametrize("fs", [250, 128, 1024, 3000])
def test_the_float32_interval_gives_the_exact_rate(fs):
    assert sx.read(by_obspy(delta=1 / fs))[0].seis.fs == fs


def test_version_7_takes_its_times_from_the_footer():
    data = bytearray(by_obspy(b=86_400.1234567).read_bytes())
    data[304:308] = struct.pack("<i", 7)
    data += struct.pack("<22d", 0.01, 86_400.1234567, *[-12345.0] * 20)
    assert sx.read(data)[0].equals(pieces((86_400.1234567, X)))


def test_the_whole_header_is_kept_on_request_and_picks_keep_their_time():
    (da,) = sx.read(by_obspy(a=2.0, kevnm="synthetic", user3=1.5), full=True)
    assert da.attrs["misc"]["kevnm"] == "synthetic"
    sx.write(da[75:], "out.sac")
    back = SACTrace.read("out.sac")
    assert (back.reftime + back.a, back.user3) == (obspy.UTCDateTime(str(at(2))), 1.5)


def test_rubbish_in_text_and_a_cut_file_still_give_samples():
    data = bytearray(by_obspy().read_bytes())
    data[440:448] = b"S\xe9\0junk!"
    with pytest.warns(sx.SeisWarning, match="counts 503 samples, but the file has 493"):
        (da,) = sx.read(data[:-40])
    assert da.attrs["id"].startswith("XX.S")
    assert "junk" not in da.attrs["id"]
    np.testing.assert_array_equal(da, X[:493])


def test_day_366_of_a_common_year_is_refused():
    data = bytearray(by_obspy().read_bytes())
    data[280:288] = struct.pack("<2i", 2023, 366)
    with pytest.raises(sx.FormatError, match="2023 has no day 366"):
        sx.read(data)


@pytest.mark.parametrize("options", [{}, {"byte_order": "big"}, {"alphanumeric": True}], ids=str)
def test_obspy_reads_what_we_write(options):
    da = pieces((0.123456, X[:500]), loc=sx.GeoLoc(lat=1.5, lon=2.5))
    sx.write(da.chunk(100), "out.sac", **options)
    (trace,) = obspy.read("out.sac")
    assert (trace.id, trace.stats.starttime.ns) == (ID, at(0.123456).view("i8"))
    assert (trace.stats.sampling_rate, trace.stats.sac.stla) == (100, 1.5)
    assert_close(trace.data, da, 1e-6)


def test_a_rate_that_float32_cannot_hold_makes_version_7():
    da = pieces((0, X), fs=99.999987654)
    with pytest.warns(sx.SeisWarning, match="version 7"):
        assert sx.read(sx.write(da, "out.sac"))[0].equals(da)
    with pytest.warns(sx.SeisWarning, match="version=7"):
        sx.write(da, "six.sac", version=6)


def test_a_folder_gets_a_file_for_each_segment_under_seisios_names():
    da = pieces((0, X), (3661.5, X))
    assert sx.write(da, "out", "sac") == [
        "out/2024.061.00.00.00.000.XX.STA..HHZ.R.SAC",
        "out/2024.061.01.01.01.500.XX.STA..HHZ.R.SAC",
    ]
    assert sx.read("out")[0].equals(da)


def test_rounding_to_float32_is_reported():
    with pytest.warns(sx.SeisWarning, match="rounded"):
        sx.write(pieces((0, [2**24 + 1])), "out.sac")
