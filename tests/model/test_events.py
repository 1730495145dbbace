import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.model.encoding import dumps, loads
from tests.helpers import ID, at, never_computing, noise

HDR = sx.SeisHdr(
    "e1",
    at(0),
    sx.EQLoc(46.2, -122.2, 3, nst=9, flags=0x20),
    sx.EQMag(2.5, "ML"),
    "earthquake",
    (4, "MMI"),
    misc={"description/text": "Near the dome", "weights": np.array([1.0, np.nan])},
)
SOURCE = sx.SeisSrc(m0=1e13, mt=np.arange(6), planes=[(49, 30, None)], st=sx.SourceTime(dur=2))
PICKS = sx.PhaseCat({"P": sx.SeisPha(tt=1.25, pol="U"), "S": sx.SeisPha(tt=2.5)})
PATH = {"az": 10.0, "baz": 190.0, "dist": 0.1, "pha": PICKS}


def trace(id=ID, start=0, **fields):
    return sx.channel(noise(500, "f4"), id=id, fs=100, start=at(start), **fields)


def picked(id, pha=PICKS):
    return sx.channel(id=id).assign_attrs(pha=pha)


EVENT = sx.SeisEvent(HDR, SOURCE, [trace().assign_attrs(PATH), picked("XX.FAR..HHZ")])


@pytest.mark.parametrize("value", [HDR, SOURCE, PICKS, sx.SeisPha(time="1556-02-02"), sx.SeisHdr()])
def test_values_survive_encoding_and_pickling(value):
    for again in (loads(dumps(value)), pickle.loads(pickle.dumps(value)), copy.deepcopy(value)):
        assert (type(again), again, hash(again)) == (type(value), value, hash(value))


def test_values_cannot_change():
    with pytest.raises(AttributeError):
        HDR.loc.lat = 0
    with pytest.raises(TypeError, match="replace"):
        HDR.misc["new"] = 1
    with pytest.raises(TypeError):
        PICKS["P"] = sx.SeisPha()
    assert HDR.replace(misc=HDR.misc | {"new": 1}) != HDR == HDR.replace(src="a", notes=["b"])


def test_origin_times_reach_beyond_nanoseconds():
    assert str(sx.SeisHdr(ot="1556-02-02").ot) == "1556-02-02T00:00:00.000000"
    assert sx.SeisHdr(ot=pd.NaT).ot is sx.SeisHdr(ot=np.datetime64("NaT")).ot is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sx.EQLoc(lat="north"), "EQLoc.lat"),
        (lambda: sx.EQMag(nst=1.5), "whole number"),
        (lambda: sx.SeisHdr(ot="yesterday"), "SeisHdr.ot"),
        (lambda: sx.SeisHdr(mag=5), "EQMag"),
        (lambda: sx.SeisSrc(planes=[1, 2, 3]), "SeisSrc.planes"),
        (lambda: sx.PhaseCat({"P": 1.5}), "SeisPha"),
        (lambda: PICKS["Pn"], "The phases are: P, S"),
        (lambda: HDR.replace(depth=3), "no field 'depth'"),
        (lambda: sx.SeisEvent(SOURCE), "SeisHdr"),
        (lambda: sx.gcdist((-122, 46), (0, 0)), r"order is \(lat, lon\)"),
        (lambda: sx.gcdist((0, 0), [1, 2, 3]), "receivers"),
        (lambda: sx.distaz(sx.SeisEvent()), "no lat and lon"),
        (lambda: sx.write([EVENT, trace()], "a.mseed"), "Cannot write SeisEvent and DataArray"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sx.SeisError, match=message):
        make()


def test_every_channel_of_an_event_has_the_event_fields():
    da = trace()
    attrs = sx.SeisEvent(data=da).data[0].attrs
    assert [attrs[key] for key in PATH] == [None, None, None, {}]
    assert "pha" not in da.attrs


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("detrend", ()), ("filtfilt", (1, 8)), ("resample", (20,)), ("ungap", ()), ("merge", ())],
)
def test_processing_keeps_header_source_and_picks(name, arguments):
    with never_computing():
        result = getattr(EVENT.replace(data=EVENT.data.chunk(200)).seis, name)(*arguments)
    assert (result.hdr, result.source) == (HDR, SOURCE)
    pd.testing.assert_frame_equal(result.phases, EVENT.phases)
    expected = getattr(trace().seis, name)(*arguments)
    np.testing.assert_allclose(result.compute().data[ID], expected, atol=0.05)


def test_merging_keeps_the_picks_of_every_part():
    parts = [trace(start=5 * n).assign_attrs(pha={k: PICKS[k]}) for n, k in enumerate("PS")]
    (merged,) = sx.SeisEvent(data=parts).seis.merge().data
    assert (merged.size, merged.attrs["pha"]) == (1000, PICKS)


def test_every_way_to_get_channels_gives_an_event():
    chosen, unique = EVENT.seis.only(ID).demean(), EVENT.seis.drop_duplicates()
    for result in (chosen, unique, next(EVENT.seis.windows(2))):
        assert (result.hdr, result.source) == (HDR, SOURCE)
        pd.testing.assert_frame_equal(result.phases, EVENT.phases)
    np.testing.assert_allclose(chosen.data[ID], trace() - trace().mean(), atol=0.01)
    da, rest = EVENT.seis.pull(ID)
    assert (da.attrs["pha"], rest.hdr, rest.data.ids) == (PICKS, HDR, ["XX.FAR..HHZ"])


def test_the_accessor_passes_other_results_on():
    assert EVENT.seis.gaps.empty
    assert "filtfilt" in dir(EVENT.seis)


def test_picks_move_to_the_channels_that_they_fit():
    first, second = {"P": PICKS["P"]}, {"S": PICKS["S"]}
    event = sx.SeisEvent(data=[picked("XX.A..HHZ", first), picked(".A..", second), picked(".B..")])
    moved = event.with_data([trace("XX.A..HHZ"), trace("XX.A.10.HHZ"), trace("XX.C..HHZ")])
    assert {da.attrs["id"]: list(da.attrs["pha"]) for da in moved.data} == {
        "XX.A..HHZ": ["P", "S"],
        "XX.A.10.HHZ": ["S"],
        "XX.C..HHZ": [],
        ".B..": ["P", "S"],
    }


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_stores_keep_everything(name):
    events = [EVENT, sx.SeisEvent(sx.SeisHdr("bare")), EVENT.replace(hdr=HDR.replace(id="e3"))]
    sx.write(events, name)
    assert sx.read_events(name) == events
    sx.write(EVENT.data, name, overwrite=True)
    assert sx.read(name) == EVENT.data
    with pytest.raises(sx.FormatError, match="not written as part of an event"):
        sx.read_events(name)


def test_a_waveform_format_warns_that_the_header_is_lost():
    with pytest.warns(sx.SeisWarning, match="cannot hold an event's header or picks"):
        sx.write(iter([EVENT]), "a.mseed")
    np.testing.assert_array_equal(sx.read("a.mseed")[ID], trace())


def test_the_table_of_phases_has_times():
    table = EVENT.phases
    assert list(table.id + " " + table.phase)[1:3] == [f"{ID} S", "XX.FAR..HHZ P"]
    assert list(table.time) == [at(1.25), at(2.5)] * 2
    assert list(sx.SeisEvent().phases) == list(table)


def test_a_catalogue_is_a_table():
    table = sx.event_table([EVENT, sx.SeisHdr(ot="1556-02-02")])
    row = table.loc[0, ["id", "dep", "mag", "strike", "description", "phases"]]
    assert list(row) == ["e1", 3, 2.5, 49, "Near the dome", 4]
    assert (table.ot[1].year, np.isnan(table.mag[1])) == (1556, True)
    assert list(sx.event_table([])) == list(table)


def test_displays_show_the_facts_and_keep_text_as_text():
    assert "2024-03-01T00:00:00, 46.2000 N, 122.2000 W, 3 km deep" in repr(EVENT)
    evil = "<script>\x1b[2J"
    hdr = sx.SeisHdr(evil, mag=sx.EQMag(1, evil), typ=evil)
    pha = sx.PhaseCat({evil: sx.SeisPha(pol=evil)})
    event = sx.SeisEvent(hdr, data=trace(evil).chunk().assign_attrs(pha=pha))
    with never_computing():
        assert "\x1b" not in repr(event)
        assert "<script" not in event._repr_html_() + pha._repr_html_()


def test_distances_on_the_equator_and_a_meridian():
    found = sx.gcdist((0, 170), [(0, -170), (0, -10), (45, 170), (0, 170)])
    np.testing.assert_allclose(found.dist, [20, 180, 44.807577, 0], atol=1e-6)  # geocentric
    np.testing.assert_allclose([found.az[::2], found.baz[::2]], [[90, 0], [270, 180]], atol=1e-9)


@given(*[st.tuples(st.integers(-80, 80), st.integers(-70, 70))] * 2)
def test_distances_agree_with_obspy(source, receiver):
    geodetics = pytest.importorskip("obspy.geodetics")
    metres, az, baz = geodetics.gps2dist_azimuth(*source, *receiver)
    found = sx.gcdist(source, receiver)
    assert found.dist * 111_195 == pytest.approx(metres, rel=6e-3, abs=1)
    if 1 < found.dist < 120:
        turns = np.array([found.az - az, found.baz - baz])
        assert np.abs((turns + 180) % 360 - 180).max() < 0.5


def test_distaz_sets_located_channels_and_names_the_others():
    channels = [trace(loc=sx.GeoLoc(0, -30)), trace("XX.LOST..HHZ").assign_attrs(dist=7.0)]
    with pytest.warns(sx.SeisWarning, match="XX.LOST"):
        near, lost = sx.distaz(sx.SeisEvent(sx.SeisHdr(loc=sx.EQLoc(0, 0)), data=channels)).data
    assert [near.attrs[key] for key in ("dist", "az", "baz")] == pytest.approx([30, 270, 90])
    assert lost.attrs["dist"] == 7
