import re

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from tests.formats import legacy_files as files
from tests.formats.legacy_files import suds_correction, suds_slice, suds_station, suds_trace
from tests.helpers import CORPUS, at, needs_corpus, noise

X = noise((3, 300), "<i2")
STATIONS = b"".join(map(suds_station, ["AAA", "BBB  ", "CCCCC"]))


def slices(block, seconds=(0, 1, 2)):
    return b"".join(suds_slice(X[:, 100 * t : 100 * t + 100], t, block) for t in seconds)


@pytest.mark.parametrize(
    ("letter", "dtype"),
    [("i", "i2"), ("s", "u2"), ("u", "u2"), ("l", "i4"), ("f", "f4"), ("d", "f8")],
)
def test_a_trace_keeps_its_type_and_finds_a_station_that_follows_it(letter, dtype):
    samples = X[0].astype("<" + dtype)
    (da,) = sx.read(
        suds_trace("AAA", samples, letter, 0.934) + files.suds_item(28, b"x") + STATIONS
    )
    assert (da.attrs["id"], da.dtype, da.seis.fs) == ("USGS.AAA..v", dtype, 200)
    assert np.array_equal(da, samples)
    assert da.time[0] == at(0.934)
    assert da.attrs["loc"] == sx.GeoLoc(37.5, -121.25, 107, az=30, inc=90)
    assert (da.attrs["gain"], da.attrs["units"], da.attrs["misc"]) == (1, "", {})


@given(st.sampled_from([0, 1, 20, 100]), st.integers(0, 299), st.integers(0, 299))
def test_any_window_of_multiplexed_channels_is_right(block, first, length):
    S = sx.read(STATIONS + slices(block, (1, 0, 2)), start=at(first / 100), end=length / 100)
    assert list(S.ids) == ["USGS.AAA..v", "USGS.BBB..v", "USGS.CCCCC..v"]
    assert np.array_equal([da.values for da in S], X[:, first : first + length + 1])


def test_the_first_good_correction_applies_once_to_all_slices():
    corrections = suds_correction(9, 9, "0") + suds_correction(-3.5, 25) + suds_correction(1, 1)
    for da in sx.read(STATIONS + slices(100) + corrections):
        assert (da.seis.fs, da.time[0], len(da.seis.segments)) == (125, at(-3.5), 1)


def test_a_lost_slice_moves_no_other_sample():
    whole, holed = (
        sx.read(STATIONS + slices(100, seconds) + suds_correction(-3.5, 25))[1]
        for seconds in [(0, 1, 2), (0, 2)]
    )
    assert np.array_equal(holed.time, np.delete(whole.time.values, slice(100, 200)))
    assert np.array_equal(holed, np.delete(X[1], slice(100, 200)))


def test_a_trace_prefers_its_own_corrections():
    traces = suds_trace("A", X[0], corrections=(0.5, -1)) + suds_trace("B", X[0])
    own, other = sx.read(traces + suds_correction(2, 1))
    assert (own.time[0], own.seis.fs, other.time[0], other.seis.fs) == (at(0.5), 199, at(2), 201)


def test_inputs_with_one_name_or_none_stay_apart():
    with pytest.warns(sx.SeisWarning, match="named by number"):
        S = sx.read(2 * suds_station("XXX") + slices(100))
    assert list(S.ids) == ["USGS.XXX..v", "USGS.XXX..v", "USGS.2.."]
    assert np.array_equal([da.values for da in S], X)


def test_unset_values_are_left_out_and_reversed_polarity_is_told():
    content = suds_station("A", 0, 0, 0, "r") + suds_trace("A", X[0])
    attrs = sx.read(content)[0].attrs
    assert (attrs["loc"], attrs["misc"]) == (sx.GeoLoc(az=30, inc=90), {"polarity": "r"})
    misc = sx.read(content + files.suds_item(20, bytes(8), b"a note"), full=True)[0].attrs["misc"]
    assert (misc["largest_gain"], misc["local_time_offset"], misc["comments"]) == (
        8,
        420,
        ["a note"],
    )
    assert "clip_level" not in misc


@pytest.mark.parametrize(
    ("content", "message", "size"),
    [
        (suds_trace("A", X[0])[:-3], "Read 298 of the 300", 298),
        (suds_trace("A", X[0], count=999), "room for 300", 300),
        (STATIONS + slices(20)[:-1], "slice is cut short", 280),
        (STATIONS + slices(20) + suds_correction(1, 1)[:-1], "correction .* not applied", 300),
    ],
    ids=range(4),
)
def test_damage_is_reported_and_the_rest_is_read(content, message, size):
    with pytest.warns(sx.SeisWarning) as caught:
        assert np.array_equal(sx.read(content)[0], X[0, :size])
    assert re.search(message, str(caught[-1].message))
    assert ("time correction" in str(caught[0].message)) == ("room" not in message)


def test_a_blank_station_does_not_make_a_horizontal_vertical():
    ident = files.pack("<4s5s1sh", "USGS", "A", "E", 1)
    trace = suds_trace("A", X[0])
    content = files.suds_item(5, ident + bytes(64)) + trace[:12] + ident + trace[24:]
    assert sx.read(content)[0].attrs["loc"] is None


def test_the_dmx_example_of_obspy_reads_as_in_obspy():
    path = obspy.core.util.get_example_file("131114_090600.dmx")
    for da, trace in zip(sx.read(path), obspy.read(path, "DMX"), strict=True):
        assert (da.attrs["id"], da.seis.fs) == (trace.id, trace.stats.sampling_rate)
        assert da.time[0] == np.datetime64(trace.stats.starttime.datetime)
        assert np.array_equal(da, trace.data)


def test_complex_samples_are_refused():
    with pytest.raises(sx.FormatError, match="complex"):
        sx.read(suds_trace("A", X[0], "c"))


def test_an_event_has_the_preferred_origin_and_its_picks_on_the_waveforms():
    parts = [files.suds_origin(1, 5), files.suds_origin(preferred="p"), suds_trace("A", X[0])]
    parts += [files.suds_pick(*pick) for pick in [("A", 50, 0.5), ("A", 100, None), ("B", 107, 2)]]
    (event,) = sx.read_events(b"".join(parts))
    hdr = event.hdr
    assert (hdr.id, hdr.ot, hdr.mag) == ("77", at(-1.25), sx.EQMag(2.4, "ML", 2))
    assert hdr.loc.dmin == pytest.approx(0.1, rel=1e-4)
    assert hdr.loc.replace(dmin=None) == sx.EQLoc(
        37.25, -121.5, 8.1, 0.2, 0.2, rms=0.02, gap=64, nst=4, flags=0x20, src="Hypo71"
    )
    assert [origin["number"] for origin in hdr.misc["other_origins"]] == [1]
    recorded, unrecorded = event.data
    assert np.array_equal(recorded, X[0])
    assert dict(recorded.attrs["pha"]) == {"P": sx.SeisPha(1.75, amp=12.5, pol="U", qual="1")}
    assert (unrecorded.size, unrecorded.attrs["pha"]["Sn"].tt) == (0, 3.25)


def test_without_an_origin_picks_keep_their_times_and_without_picks_there_is_no_event():
    (event,) = sx.read_events(suds_trace("A", X[0]) + files.suds_pick("A", 50, 0.5))
    assert (event.hdr.ot, event.data[0].attrs["pha"]["P"].time) == (None, at(0.5))
    with pytest.warns(sx.SeisWarning, match="no origin"):
        assert sx.read_events(suds_trace("A", X[0])) == []


@needs_corpus
@pytest.mark.parametrize(
    ("name", "id", "converted"),
    [
        ("eq_wvm1", "USGS.BSRE..E", "BSRE_E.1991191072247.wvm1"),
        ("rotate", "fnc.S000..v", "S000.v.1993258220247"),
    ],
)
def test_real_stations_agree_with_their_sac_conversions(name, id, converted):
    (da,) = sx.read(CORPUS / "suds" / f"{name}.sud", ids=id)
    (trace,) = obspy.read(CORPUS / "suds" / f"{converted}.sac", round_sampling_interval=False)
    loc, sac = da.attrs["loc"], trace.stats.sac
    assert np.array_equal(da, trace.data)
    # The converter copied the unfilled zeros of an east component, which would make it vertical.
    angles = [None, None] if id.endswith("E") else [sac.cmpaz, sac.cmpinc]
    expected = [sac.stla, sac.stlo, sac.stel, *angles]
    assert [loc.lat, loc.lon, loc.el, loc.az, loc.inc] == pytest.approx(expected)
