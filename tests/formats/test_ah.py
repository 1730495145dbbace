import numpy as np
import obspy
import pytest

import seisxr as sx
from tests.formats.legacy_files import ah1, ah2, saved
from tests.helpers import CORPUS, START, at, needs_corpus, noise

X = noise(300, "f4")
POLES = (-4.4 + 4.4j, -4.4 - 4.4j)


@pytest.mark.parametrize("content", [ah1(X), ah2(X, is_bare=True)], ids=["ah1", "ah2"])
def test_a_record_reads_as_in_obspy(content, tmp_path):
    path = saved(tmp_path / "a", content)
    (da,), (trace,) = sx.read(path), obspy.read(path, "AH")
    assert da.dtype == np.float32
    assert np.array_equal(da, trace.data)
    assert (da.attrs["id"], da.seis.fs, da.attrs["gain"]) == (trace.id, 100, 1500)
    assert da.time[0] == START == np.datetime64(trace.stats.starttime.datetime)
    assert da.attrs["resp"] == sx.PZResp(a0=2.5, p=POLES, z=[-0.1])
    assert (da.attrs["loc"].lat, da.attrs["loc"].lon, da.attrs["loc"].el) == (46.2, -122.19, 1440)


def test_single_precision_times_are_the_decimals_that_were_typed():
    (da,) = sx.read(ah1(X, second=54.49, interval=0.312))
    assert list(da.time.values[[0, 125]]) == [at(54.49), at(54.49 + 39)]


def test_records_of_one_channel_join_unless_their_gains_differ():
    records = ah1(X), ah1(X, second=3), ah1(X, second=10), ah1(X, second=13, gain=2)
    assert [[part.size for part in da.seis.segments] for da in sx.read(b"".join(records))] == [
        [600, 300],
        [300],
    ]


def test_codes_stop_at_a_nul_and_may_fill_their_field():
    assert sx.read(ah1(X, "AB\0\xffzz", "lE21xy"))[0].attrs["id"] == ".AB..lE21xy"


def test_double_precision_samples_mix_with_single():
    double = noise(50)
    for content in ah1(double, "B", code=6) + ah1(X), ah2(double, "E", code=3) + ah2(X):
        first, second = sx.read(content)
        assert np.array_equal(first, double)
        assert np.array_equal(second, X)


def test_full_keeps_the_header():
    misc = sx.read(ah1(X), full=True)[0].attrs["misc"]
    assert misc["event_time"] == np.datetime64("1556-02-02T05:00:07.5")
    assert (misc["event_latitude"], misc["comment"], misc["history"]) == (
        34.5,
        "a comment",
        "made;",
    )
    assert list(misc["extras"]) == list(range(21))
    attrs = sx.read(ah2(X), full=True)[0].attrs
    assert (attrs["units"], attrs["misc"]["sensor"]) == ("nm", "S1234")
    assert attrs["misc"]["attributes"] == {"operator": "model"}
    assert "event_latitude" not in attrs["misc"]
    assert sx.read(ah2(X))[0].attrs["misc"] == {}


@pytest.mark.parametrize(
    ("channel", "azimuth", "dip", "expected"),
    [
        ("Z", 0, -90, (0, 0)),
        ("E", 90, 0, (90, 90)),
        ("N", 0, 0, (0, 90)),
        ("Z", 0, 0, (None, None)),
    ],
)
def test_orientation_is_given_unless_it_is_a_converters_default(channel, azimuth, dip, expected):
    loc = sx.read(ah2(X, channel, azimuth=azimuth, dip=dip))[0].attrs["loc"]
    assert (loc.az, loc.inc) == expected


def test_an_unknown_gain_is_one_and_an_unusable_response_is_reported():
    with pytest.warns(sx.SeisWarning, match="left out the response"):
        (da,) = sx.read(ah1(X, gain=0, a0=0))
    assert (da.attrs["gain"], da.attrs["resp"]) == (1, None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ah1(X) + ah1(X, code=2), "byte 2280: .STA..HHZ has complex"),
        (ah1(X, code=3), "vector"),
        (ah2(X, code=2), "complex"),
        (ah1(X, month=13), "not a date"),
        (ah1(X, interval=0), "sample interval"),
        (ah1(X)[:500], "cut short"),
    ],
    ids=range(6),
)
def test_what_is_no_time_series_is_refused(content, cause):
    with pytest.raises(sx.FormatError, match=cause):
        sx.read(content)


@pytest.mark.parametrize("record", [ah1(X), ah2(X)], ids=["ah1", "ah2"])
def test_a_cut_file_gives_what_it_has(record):
    with pytest.warns(sx.SeisWarning, match="Read 297 of the 300"):
        assert np.array_equal(sx.read(record[:-9])[0], X[:297])
    with pytest.warns(sx.SeisWarning, match="skipped the last 70 bytes"):
        assert np.array_equal(sx.read(record + record[:70])[0], X)


@needs_corpus
@pytest.mark.parametrize("name", ["ah1.f", "ah2.f", "st.ah"])
def test_real_responses_agree_with_obspy(name):
    path = CORPUS / "ah" / name
    attrs, station = sx.read(path)[0].attrs, obspy.read(path)[0].stats.ah.station
    ours = [attrs["gain"], attrs["resp"].a0, *attrs["resp"].p, *attrs["resp"].z]
    theirs = [station.gain, station.normalization, *station.poles, *station.zeros]
    np.testing.assert_allclose(ours, theirs, rtol=1e-7)
