import numpy as np
import pytest

import seisxr as sx
from tests.helpers import CORPUS, ID, at, needs_corpus, never_computing, noise, pieces

obspy = pytest.importorskip("obspy")
SACTrace = pytest.importorskip("obspy.io.sac").SACTrace

REFERENCE = {"nzyear": 2024, "nzjday": 61, "nzhour": 0, "nzmin": 0, "nzsec": 0, "nzmsec": 0}
HDR = sx.SeisHdr("1234", at(-2.5), sx.EQLoc(46.2, -122.19, 3.5), sx.EQMag(2.7, "ML"), "earthquake")
PICKS = sx.PhaseCat({"P": sx.SeisPha(tt=4.25), "S": sx.SeisPha(tt=7.5)})


def sac_file(path, **fields):
    """A file written by ObsPy."""
    fields = REFERENCE | {"kstnm": "A", "kcmpnm": "HHZ", "delta": 0.01, "b": 0.0} | fields
    SACTrace(data=noise(100, "f4"), **fields).write(path)
    return path


def recorded(hdr=HDR, pha=PICKS, id=ID):
    da = sx.channel(noise(1000, "f4"), id=id, fs=100, start=at(0))
    return sx.SeisEvent(hdr, data=da.assign_attrs(pha=pha, az=45.0, baz=225.5, dist=0.25))


def test_the_event_header_is_read():
    fields = {"evla": 46.2, "evlo": -122.19, "evdp": 3.5, "mag": 2.7, "o": -2.5, "nevid": 1234}
    fields |= {"imagtyp": "iml", "ievtyp": "iquake", "az": 45, "baz": 225.5, "gcarc": 0.25}
    fields |= {"a": 1.75, "ka": "IPU0", "t0": 5.0, "kt0": "S", "t3": 6.0}
    (event,) = sx.read_events(sac_file("a.sac", **fields))
    attrs = event.data[0].attrs
    assert event.hdr == HDR
    assert (attrs["az"], attrs["baz"], attrs["dist"]) == (45, 225.5, 0.25)
    assert attrs["pha"] == {
        "P": sx.SeisPha(tt=4.25, pol="U", qual="0"),
        "S": sx.SeisPha(tt=7.5),
        "t3": sx.SeisPha(tt=8.5),
    }
    np.testing.assert_array_equal(event.data[0], noise(100, "f4"))


def test_files_of_one_event_join_though_their_references_differ():
    sac_file("1.sac", kevnm="first", o=0.1, a=2.0)
    sac_file("2.sac", kevnm="first", kstnm="B", nzhour=1, o=-3599.8995, a=-3597.0)
    sac_file("3.sac", kevnm="first", o=60.0)
    first, second = sx.read_events("*.sac")
    assert (first.data.ids, second.data.ids) == ([".A..HHZ", ".B..HHZ"], [".A..HHZ"])
    assert list(first.phases.time) == [at(2), at(3)]


def test_waveforms_can_stay_lazy():
    with never_computing():
        (event,) = sx.read_events(sac_file("a.sac", o=0.0), lazy=True)
    assert event.data[0].chunks
    assert event.compute() == sx.read_events("a.sac")[0]


def test_a_depth_in_metres_is_converted_with_a_warning():
    with pytest.warns(sx.SeisWarning, match="metres"):
        assert sx.read_events(sac_file("a.sac", evdp=33000))[0].hdr.loc.dep == 33


def test_a_file_without_an_event_is_refused():
    with pytest.raises(sx.FormatError, match="not set. Use sx.read"):
        sx.read_events(sac_file("a.sac"))


def test_writing_fills_the_event_header():
    sx.write(recorded(), "a.sac")
    sac = SACTrace.read("a.sac")
    assert sac.reftime + sac.o == obspy.UTCDateTime("2024-02-29T23:59:57.5")
    assert (sac.evla, sac.evlo, sac.evdp, sac.mag) == pytest.approx((46.2, -122.19, 3.5, 2.7))
    assert (sac.nevid, sac.imagtyp, sac.ievtyp) == (1234, "iml", "iquake")
    assert (sac.kt0, sac.t0, sac.kt1, sac.t1) == ("P", 1.75, "S", 5.0)
    assert (sac.az, sac.baz, sac.gcarc, sac.dist) == pytest.approx((45, 225.5, 0.25, 27.79873))


@pytest.mark.parametrize("options", [{}, {"alphanumeric": True}])
def test_a_list_of_events_with_gaps_comes_back(options):
    gappy = pieces((0, noise(50, "f4")), (100.003, noise(50, "f4"))).assign_attrs(pha=PICKS)
    events = [sx.SeisEvent(HDR, data=gappy), recorded(HDR.replace(id="named"), id="XX.T..HHZ")]
    sx.write(events, "folder", "sac", **options)
    assert sx.read_events("folder") == events


def test_an_origin_far_from_the_samples_keeps_its_time():
    event = recorded(HDR.replace(ot=at(-86400.123456)))
    with pytest.warns(sx.SeisWarning, match="version 7"):
        sx.write(event, "a.sac")
    assert sx.read_events("a.sac") == [event]
    with pytest.warns(sx.SeisWarning, match="rounds an origin"):
        sx.write(event, "b.sac", version=6)


@pytest.mark.parametrize(
    ("event", "named"),
    [
        (recorded(HDR.replace(id="smi:example.org/query?eventid=1234")), "whole id"),
        (recorded().replace(source=sx.SeisSrc(m0=1e15)), "the source"),
        (recorded(pha={f"P{n}": sx.SeisPha(tt=n) for n in range(12)}), "more than 11"),
        (recorded(HDR.replace(ot=None)), "time is not known"),
        (recorded().data, "picks without their event"),
    ],
)
def test_what_the_header_cannot_hold_is_reported(event, named):
    with pytest.warns(sx.SeisWarning, match=named):
        sx.write(event, "a.sac")
    assert SACTrace.read("a.sac").nevid in (1234, None)


def test_an_event_without_waveforms_is_refused():
    with pytest.raises(sx.SeisError, match="no channels"):
        sx.write(HDR, "a.sac")


@needs_corpus
def test_our_distances_are_those_that_sac_computed():
    (event,) = sx.read_events(CORPUS / "sac" / "seism.sac")
    ours, theirs = sx.distaz(event).data[0].attrs, event.data[0].attrs
    for key in ("dist", "az", "baz"):
        assert ours[key] == pytest.approx(theirs[key], abs=1e-4)
