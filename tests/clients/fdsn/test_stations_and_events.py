import sys

import numpy as np
import obspy
import pytest
from obspy.taup import TauPyModel

import seisxr as sx
from seisxr.clients import traveltimes
from seisxr.clients.fdsn import events as event_client
from tests.clients.fdsn_holdings import POLES, Channel, Event
from tests.clients.fdsn_server import Response
from tests.helpers import START, at, quietly


def names(events):
    return [event.hdr.id.rpartition("/")[2] for event in events]


def test_stations(server):
    meta = sx.get_stations("XX.A..BH?, XX.A..BHZ", server=server.url, simple=True, xml_file="s.xml")
    assert meta.ids == ["XX.A..BHZ", "XX.A..BHN", "XX.A..BHE"]
    attrs = meta[0].attrs
    assert (attrs["fs"], attrs["gain"], attrs["loc"].lat, attrs["resp"].p) == (20, 1000, 46, POLES)
    assert obspy.read_inventory("s.xml").source == "synthetic"
    assert sx.get_stations("XX.B", server=server.url, level="channel")[0].attrs["resp"] is None
    with pytest.warns(sx.SeisWarning, match="no metadata for XX.NO"):
        assert not len(sx.get_stations("XX.NO", server=server.url))


def test_stations_by_time(server):
    server.channels = [Channel("XX.E..LHZ", epochs=((-100, 50, 1.5), (60, None, 2.5)))]
    for times, gains in (({}, [1.5, 2.5]), ({"start": at(55)}, [2.5]), ({"end": START}, [1.5])):
        meta = sx.get_stations("XX.E", server=server.url, **times)
        assert [da.attrs["gain"] for da in meta] == gains


def test_a_long_list_of_stations_is_split_and_a_failure_is_raised(server):
    server.fault = lambda request: Response(413) if len(request.lines) > 1 else None
    assert len(sx.get_stations("XX.A..BH[ZNE]", server=server.url)) == 3
    server.fail(Response(body=b"<html/>"), Response(400), service="station")
    for error in (sx.FormatError, sx.ServerError):
        with pytest.raises(error, match="fdsnws/station/1/query"):
            sx.get_stations("XX.A", server=server.url)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"time": "202403010000"}, "near late early"),
        ({"time": START, "limit": 1}, "near"),
        ({"time": START, "magnitude": (None, None), "window": (0, 30)}, "small near"),
        ({"time": START, "magnitude": (None, 6.3)}, "small late"),
        ({"time": START, "depth": (100, None)}, "late"),
        ({"time": START, "box": (0, 10, 179, -179)}, "late early"),
        ({"time": START, "circle": (46, -122, 0, 1)}, "near"),
        ({"start": "2024", "end": "2025"}, "late near early old"),
        ({"start": "2024", "limit": 2, "parameters": "orderby=magnitude"}, "old near"),
        ({"id": "small"}, "small"),
    ],
)
def test_events(server, options, expected):
    assert names(sx.get_events(server=server.url, **options)) == expected.split()


def test_no_event_names_the_magnitudes(server):
    with pytest.warns(sx.SeisWarning, match="No event was found with minmagnitude=6.0"):
        assert sx.get_events("2020", server=server.url) == []
    with pytest.raises(sx.SeisError, match="Give one of these"):
        sx.get_events(server=server.url)


def test_several_servers(server, other, monkeypatch):
    monkeypatch.setattr(event_client, "EVENT_SERVERS", (server.url, other.url))
    for both in (f"{server.url}, {other.url}", [server.url, other.url], "all"):
        found = sx.get_events(START, server=both, limit=2, xml_file="e.xml", overwrite=True)
        assert names(found) == ["elsewhere", "near"]
    assert found[0].hdr.src == f"{other.url}/fdsnws/event/1/query"
    assert [len(obspy.read_events(name)) for name in ("e.xml", "e.2.xml")] == [3, 1]
    with pytest.raises(sx.SeisError, match="for one server"):
        sx.get_events(START, server="all", token="abc")
    server.fault = lambda request: Response(410)
    with pytest.warns(sx.SeisWarning, match="retired.*USGS"):
        assert names(sx.get_events(START, server="all")) == ["elsewhere"]
    for options in ({"server": "all", "errors": "raise"}, {"server": server.url}):
        with pytest.raises(sx.ServerError, match="410"):
            sx.get_events(START, **options)


def test_a_search_that_finds_too_many_is_split(server):
    server.events = [Event(str(number), 100 * number, 7) for number in range(9)]
    server.most_events = 3
    assert names(sx.get_events(start=START, end=800, server=server.url)) == list("876543210")


def on_the_equator(*distances, depth=0, **attrs):
    places = [sx.GeoLoc(lat=0, lon=lon) for lon in distances]
    data = [sx.channel(id=f"XX.D{p.lon:.0f}..BHZ", loc=p).assign_attrs(attrs) for p in places]
    return sx.SeisEvent(sx.SeisHdr("e", START, sx.EQLoc(0, 0, depth)), data=data)


def test_travel_times_in_the_upper_crust_are_those_of_a_straight_ray():
    event = sx.get_pha(on_the_equator(0.1, depth=10), ["p", "s"])
    phases, arc = event.data[0].attrs["pha"], np.radians(0.1)
    chord = np.sqrt(6371**2 + 6361**2 - 2 * 6371 * 6361 * np.cos(arc))
    assert (phases["p"].tt, phases["s"].tt) == pytest.approx((chord / 5.8, chord / 3.36), abs=2e-3)
    incidence = np.arcsin(6361 * np.sin(arc) / chord)
    assert phases["p"].ia == pytest.approx(np.degrees(incidence), abs=0.1)
    assert phases["p"].ta == pytest.approx(180 - np.degrees(incidence + arc), abs=0.1)
    assert phases["p"].rp == pytest.approx(np.radians(6371 * np.sin(incidence) / 5.8), abs=0.05)


def test_every_branch_is_kept_and_picks_are_not_replaced():
    picked = on_the_equator(20, depth=50, pha={"S": sx.SeisPha(tt=480.0)})
    event = sx.get_pha(picked, "P, S", model="ak135")
    phases = event.data[0].attrs["pha"]
    rays = TauPyModel("ak135").get_travel_times(50, 20, ["P", "S"])
    assert [phase.tt for phase in phases.values()] == pytest.approx([480, *(r.time for r in rays)])
    assert (phases["S"].tt, phases["P"].tt < phases["P#2"].tt) == (480, True)
    assert sx.get_pha(event, "P, S", model="ak135") == event
    assert list(sx.get_pha(event, "PcP", replace=True).data[0].attrs["pha"]) == ["PcP"]
    assert list(picked.data[0].attrs["pha"]) == ["S"]


def test_what_cannot_be_predicted_is_said(capsys, monkeypatch):
    with pytest.warns(sx.SeisWarning, match="no P at the distance of XX.D120..BHZ"):
        sx.get_pha(on_the_equator(120))
    with pytest.warns(sx.SeisWarning, match="distance is unknown"):
        sx.get_pha(on_the_equator(60, loc=None))
    with pytest.warns(sx.SeisWarning, match="above sea level"):
        assert (
            "P" in sx.get_pha(on_the_equator(1, depth=-1, loc=None, dist=60)).data[0].attrs["pha"]
        )
    assert {"Pdiff", "SKS"} <= set(sx.get_pha(on_the_equator(120), "ttall").data[0].attrs["pha"])
    cases = [({"phases": "P, Q"}, "'Q' is not a phase"), ({"model": "moon"}, "Unknown model")]
    for options, message in cases:
        with pytest.raises(sx.SeisError, match=message):
            sx.get_pha(on_the_equator(60), **options)
    with pytest.raises(sx.SeisError, match="depth None"):
        sx.get_pha(on_the_equator(60, depth=None))
    assert capsys.readouterr().out == ""
    monkeypatch.setitem(sys.modules, "obspy.taup", None)
    with pytest.raises(ImportError, match=r"seisxr\[traveltimes\]"):
        traveltimes._load.__wrapped__("iasp91")


@pytest.fixture
def spread(server):
    """Stations on the equator, whose samples count the seconds since the origin."""
    server.events = [Event("quake", 0, 7, depth=100)]
    server.channels = [
        Channel(f"XX.D{lon}..LHZ", lat=0, lon=lon).add(-100, np.arange(-100, 1500))
        for lon in (30, 60, 120)
    ]
    return {"server": server.url, "event_server": server.url}


def test_an_event_comes_with_its_traces_around_a_phase(spread):
    event = sx.get_event_data("2024-03-01T00:03", radius=(0, 90), phases="P,S", **spread)
    assert (names([event]), event.data.ids) == (["quake"], ["XX.D30..LHZ", "XX.D60..LHZ"])
    for da, distance in zip(event.data, (30, 60), strict=True):
        p, s = (ray.time for ray in TauPyModel().get_travel_times(100, distance, ["P", "S"]))
        assert da.values.tolist() == list(range(int(p) - 29, int(p) + 91))
        found = [da.attrs[key] for key in ("dist", "az", "baz", "gain")]
        found += [da.attrs["pha"][name].tt for name in "PS"]
        assert found == pytest.approx([distance, 90, 270, 1000, p, s])


def test_other_ways_to_place_the_window(spread):
    hdr = sx.SeisHdr("known", START, sx.EQLoc(0, 0, 100))
    event = sx.get_event_data(hdr, "XX.D30", around="origin", length=60, lazy=True, **spread)
    assert event.data[0].values.tolist() == list(range(61))
    event = sx.get_event_data(hdr, "XX.D30", around="S", before=0, attach_meta=False, **spread)
    assert event.data[0].values[0] == int(TauPyModel().get_travel_times(100, 30, ["S"])[0].time) + 1
    assert list(event.data[0].attrs["pha"]) == ["P"]
    with pytest.warns(sx.SeisWarning) as caught:
        event = sx.get_event_data(hdr, "XX.D120", before=0, **spread)
    assert "first arrival places the window" in str(caught[0].message)
    first = TauPyModel().get_travel_times(100, 120, ["Pdiff"])[0].time
    assert event.data[0].values[0] == int(first) + 1


def test_an_event_without_luck(server, spread):
    with pytest.raises(sx.SeisError, match="No event was found.*Widen"):
        sx.get_event_data("2020", "XX.D30", **spread)
    with pytest.raises(sx.SeisError, match="Unknown option 'start'"):
        sx.get_event_data(START, "XX.D30", start=0, **spread)
    server.fail(Response(400))
    with quietly():
        assert sx.get_event_data(START, "XX.D30", **spread).data.ids == ["XX.FAIL..001"]
