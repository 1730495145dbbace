import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.imaging.beachball import aux_plane

import seisxr as sx
from tests.formats.legacy_files import UW_PICKS, saved, uw
from tests.helpers import CORPUS, at, needs_corpus, noise, quietly

X = noise(500, "i2")
DATA = uw([("AAA", "EHZ", X, 0), ("BBB", "EHZ", X, 0)])
ORIGIN = "A 9410061352 39.02 45S1200 121E4500  3.03  0.9  8/013  90  4 0.14  0.5AA O0"


def event_of(text, **options):
    (event,) = sx.read_events(text.encode(), **options)
    return event


@pytest.mark.parametrize("order", "<>")
def test_each_sample_type_reads_with_its_own_time_correction(order):
    channels = [(t.upper(), "EHZ", X.astype(t), 61_500_000) for t in ("i2", "i4", "f4")]
    S = sx.read(uw(channels, order, corrections=[(1, -21_999)]), full=True)
    assert list(S.ids) == ["UW.I2..EHZ", "UW.I4..EHZ", "UW.F4..EHZ"]
    assert [da.time.values[0] for da in S] == [at(61.5), at(61.478001), at(61.5)]
    assert [(da.dtype, da.seis.fs) for da in S] == [("i2", 100), ("i4", 100), ("f4", 100)]
    assert all(np.array_equal(da, X) for da in S)
    misc = S[1].attrs["misc"]
    assert (misc["bias"], misc["comment"], misc["time_correction"]) == (550, "synthetic", -21_999)


def test_numbered_pieces_are_one_channel():
    (da,) = sx.read(uw([("A", "EHZ0", X, 0), ("A", "EHZ1", X, 9_000_000)]))
    assert (da.attrs["id"], len(da.seis.segments)) == ("UW.A..EHZ", 2)


def test_a_damaged_channel_costs_no_other():
    with pytest.warns(sx.SeisWarning, match="left out UW.A..EHZ"):
        (da,) = sx.read(uw([("A", "EHZ", X * 1.0, 0), ("B", "EHZ", X, 0)]))
    assert da.attrs["id"] == "UW.B..EHZ"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (DATA[:-30], "cut short"),
        (uw([("A", "EHZ", X, 0)], version="1"), "UW-1"),
        (uw([("A", "EHZ", X, 0)], corrections=[(-1, 5)]), "for no channel"),
        (UW_PICKS.encode(), "sx.read_events"),
    ],
    ids=range(4),
)
def test_a_file_without_readable_waveforms_says_why(content, cause):
    with pytest.raises(sx.FormatError, match=cause):
        sx.read(content)


def test_a_pick_file_gives_its_origin_errors_and_picks():
    event = event_of(UW_PICKS)
    hdr, loc = event.hdr, event.hdr.loc
    assert (hdr.id, hdr.ot, hdr.mag) == ("000123", at(1.5), sx.EQMag(3, "Md"))
    assert (loc.lat, loc.lon, loc.dep) == pytest.approx((46.2, -122.19, 7.02))
    assert (loc.dx, loc.dy, loc.dz, loc.dt, loc.flags) == (32.94, 36.86, 99.9, None, 0x20)
    assert (loc.rms, loc.gap, loc.nst, round(loc.dmin, 3)) == (0.21, 37, 33, 0.099)
    assert dict(event.data["UW.AAA..EHZ"].attrs["pha"]) == {
        "P": sx.SeisPha(1.006, 0.02, -0.137, pol="U", qual="0"),
        "S": sx.SeisPha(1.75, 0.05, 0.249, qual="2"),
    }
    assert hdr.misc["coda_durations"] == {"UW.FAR..EHZ": 60}
    assert hdr.misc["description"] == "a synthetic place"
    misc = event_of(UW_PICKS, full=True).hdr.misc
    assert (misc["unpicked"], len(misc["comments"]), len(misc["mechanisms"])) == (["BBB.EHZ"], 3, 2)


def test_the_first_mechanism_is_given_as_strike_dip_and_rake():
    source = event_of(UW_PICKS).source  # a thrust on a plane that dips 30 degrees to the east
    assert source.planes == ((0, 30, 90), (180, 60, 90))
    assert source.pax == ((90, 75, None), (270, 15, None))


@needs_corpus
def test_the_planes_of_a_real_mechanism_are_auxiliary_to_each_other():
    first, second = sx.read_events(CORPUS / "uw" / "99011116541o")[0].source.planes
    assert aux_plane(*first) == pytest.approx(second, abs=2)


@pytest.mark.parametrize(
    ("seconds", "time"), [(" 39.02", "13:52:39.02"), ("100.25", "13:53:40.25")]
)
def test_two_digit_years_and_the_other_hemispheres(seconds, time):
    hdr = event_of(ORIGIN.replace(" 39.02", seconds)).hdr
    assert (hdr.ot, hdr.loc.lat, hdr.loc.lon) == (
        np.datetime64(f"1994-10-06T{time}"),
        -45.2,
        121.75,
    )


def test_an_unlikely_two_digit_year_is_reported():
    with pytest.warns(sx.SeisWarning, match="taken to be 1902"):
        event_of(ORIGIN.replace("A 94", "A 02"))


def test_an_unlocated_event_keeps_the_times_of_its_picks():
    event = event_of("A 202403010000\n.AAA.EHZ (P P U 62.5 0 0.02 _)\n")
    assert (event.hdr.ot, event.hdr.loc) == (None, sx.EQLoc())
    assert event.data[0].attrs["pha"]["P"].time == at(62.5)


def test_pick_files_put_end_to_end_are_a_catalogue():
    first, second = sx.read_events((UW_PICKS + ORIGIN).encode())
    assert (first, second) == (event_of(UW_PICKS), event_of(ORIGIN))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_pick_file_reads_as_windows_saves_it(encoding):
    content = ("\n" + UW_PICKS).replace("\n", " \r\n\r\n").encode(encoding)
    assert sx.read_events(content) == [event_of(UW_PICKS)]


@pytest.mark.parametrize(
    "line", [" ".join(ORIGIN.split()), ORIGIN[:40], ORIGIN.replace("S12", "S72"), "A 9413061352"]
)
def test_an_origin_out_of_its_columns_is_refused(line):
    with pytest.raises(sx.FormatError, match="line 1: cannot read the origin"):
        event_of(line)


@pytest.mark.parametrize(
    "line",
    [
        ".A.EHZ (P P U 4",
        ".A.EHZ (P P U 4,5)",
        "M F 90",
        " TDH 22 PU 40.4",
        f".A.EHZ (P P U {10**20})",
    ],
)
def test_a_line_that_cannot_be_read_is_reported(line):
    with pytest.warns(sx.SeisWarning, match="line 2: skipped"):
        assert event_of(f"{ORIGIN}\n{line}") == event_of(ORIGIN)


@given(
    st.integers(0, len(UW_PICKS)), st.integers(0, 3), st.text("0123456789 .-*_()\nAEM", max_size=4)
)
def test_an_edited_pick_file_never_gives_a_stray_error(place, removed, added):
    with quietly(), contextlib.suppress(sx.FormatError):
        events = sx.read_events((UW_PICKS[:place] + added + UW_PICKS[place + removed :]).encode())
        assert all(isinstance(event, sx.SeisEvent) for event in events)


@pytest.mark.parametrize("source", ["24022923595o", "24022923595W", "2402*"])
def test_a_pair_of_files_is_one_event(source, tmp_path):
    saved(tmp_path / "24022923595W", DATA)
    saved(tmp_path / "24022923595o", UW_PICKS.encode())
    (event,) = sx.read_events(source, full=True)
    assert event.hdr.ot == at(1.5)
    assert [(da.attrs["id"], da.size, list(da.attrs["pha"])) for da in event.data] == [
        ("UW.AAA..EHZ", 500, ["P", "S"]),
        ("UW.BBB..EHZ", 500, []),
        ("UW.FAR..EHZ", 0, ["P"]),
    ]
    assert event.data[0].attrs["misc"]["bias"] == 550


def test_either_file_alone_is_an_event_named_after_it(tmp_path):
    (recorded,) = sx.read_events(saved(tmp_path / "24022923595W", DATA))
    assert (recorded.hdr.id, recorded.hdr.ot, len(recorded.data)) == ("24022923595", None, 2)
    (located,) = sx.read_events(saved(tmp_path / "94100613522o", ORIGIN.encode()))
    assert (located.hdr.id, len(located.data)) == ("94100613522", 0)
