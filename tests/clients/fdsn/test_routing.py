"""Several centres in one call. The routing services, too, are on loopback."""

import ast
import threading
from pathlib import Path

import numpy as np
import obspy
import pytest
from click.testing import CliRunner
from obspy.clients.fdsn.routing.eidaws_routing_client import EIDAWSRoutingClient
from obspy.clients.fdsn.routing.federator_routing_client import FederatorRoutingClient

import seisxr as sx
from seisxr.cli import main
from seisxr.clients.fdsn import routing, servers
from tests.clients.fdsn.conftest import EVENTS
from tests.clients.fdsn_holdings import Channel
from tests.clients.fdsn_server import BEARER, EIDA_TOKEN, PASSWORD, USER, FdsnServer, Response
from tests.helpers import START, at

WINDOW = {"start": START, "end": 99}
TIMES = "2000-01-01T00:00:00 2599-12-31T23:59:59"


def holding(id, first, **more):
    return Channel(id, **more).add(0, first + np.arange(100))


def firsts(data):
    return {da.attrs["id"]: int(da[0]) for da in data if da.size}


@pytest.fixture
def router(server, other, monkeypatch):
    """Both routing services. EIDA's knows `server`, which is GFZ; the federator knows `other`."""
    server.channels = [holding("GE.A..LHZ", 100), holding("GE.B..LHZ", 200, lat=10)]
    other.channels = [holding("GE.A..LHZ", 300), holding("IU.C..LHZ", 400, lat=10)]
    monkeypatch.setitem(servers._URLS, "GFZ", server.url)
    monkeypatch.setitem(servers._URLS, "EARTHSCOPE", other.url)
    monkeypatch.setitem(servers._LIMITS, "GFZ", servers.Limits(paces=()))
    monkeypatch.setitem(servers._LIMITS, "EARTHSCOPE", servers.Limits(paces=()))

    def answer(request):
        if "routing" in request.path:
            assert request.query["format"] == "post"
            text = f"{server.url}/fdsnws/{request.query['service']}/1/query\nGE * * * {TIMES}\n"
        else:
            assert request.query["format"] == "request"
            text = (
                f"DATACENTER=X,http://127.0.0.1\nDATASELECTSERVICE={other.url}/fdsnws/dataselect/1/"
            )
            text += f"\nSTATIONSERVICE={other.url}/fdsnws/station/1/\n"
            text += "".join(f"{codes} -- LHZ {TIMES}\n" for codes in ("GE A", "IU C"))
        return Response(body=text.encode())

    with FdsnServer() as running:
        running.answer = answer
        eida = routing.Router(f"{running.url}/eidaws/routing/1", ("GFZ",))
        federator = routing.Router(f"{running.url}/irisws/fedcatalog/1", ("EARTHSCOPE",))
        monkeypatch.setattr(routing, "ROUTERS", {"ALL": (eida, federator)})
        yield running


EVERYTHING = {"GE.A..LHZ": 100, "GE.B..LHZ": 200, "IU.C..LHZ": 400}


@pytest.mark.parametrize("lazy", [False, True, "cache"])
def test_each_channel_comes_once_from_its_own_centre(router, server, other, lazy):
    S = sx.get_data("IU.C, GE.*", server="all", lazy=lazy, cache="c", xml_file="s.xml", **WINDOW)
    assert (S.ids, firsts(S)) == (["IU.C..LHZ", "GE.A..LHZ", "GE.B..LHZ"], EVERYTHING)
    assert [(da.size, da.attrs["gain"]) for da in S] == [(100, 1000)] * 3
    assert [da.attrs["src"].partition("/fdsnws")[0] for da in S] == [other.url, *[server.url] * 2]
    assert {pattern for r in other.asked() for pattern in r.patterns} == {"IU.C.--.LHZ"}
    assert sorted(obspy.read_inventory("s.xml").get_contents()["channels"]) == list(EVERYTHING)


def test_routes_do_not_widen_the_request(router):
    assert sx.get_data("GE.B", server="all", **WINDOW).ids == ["GE.B..LHZ"]
    assert sx.get_stations("GE.B", server="all").ids == ["GE.B..LHZ"]
    S = sx.get_data(box=(0, 20, -130, -120), server="all", **WINDOW)
    assert S.ids == ["GE.B..LHZ", "IU.C..LHZ"]


def test_centres_are_asked_at_the_same_time(router, server, other):
    both = threading.Barrier(2)
    server.fault = other.fault = lambda request: both.wait(20) and None
    assert len(sx.get_data("GE.B, IU.C", server="all", errors="raise", **WINDOW)) == 2


@pytest.mark.parametrize(
    "reply", [Response(410), Response(body=b"<html>Moved</html>"), Response(0)]
)
def test_without_routing_services_the_known_centres_are_asked(router, reply):
    router.fault = lambda request: reply
    with pytest.warns(sx.SeisWarning, match="asked directly") as caught:
        assert firsts(sx.get_data("*.*", server="all", **WINDOW)) == EVERYTHING
    assert len(caught) == 1
    with pytest.raises(sx.SeisError):  # nobody knows which centres a private one stands for
        sx.get_data("*.*", server=f"{router.url}/eidaws/routing/1/query", **WINDOW)


@pytest.mark.parametrize("services", [("dataselect",), ("dataselect", "station")])
def test_a_centre_that_fails_costs_only_its_own_channels(router, server, services):
    server.fault = lambda request: Response(503) if request.service in services else None
    with pytest.warns(sx.SeisWarning, match=server.url) as caught:
        S = sx.get_data("*.*", server="all", **WINDOW)
    assert (firsts(S), len(caught)) == ({"GE.A..LHZ": 300, "IU.C..LHZ": 400}, 1)
    assert S.ids[2:] == ["XX.FAIL..001"]
    with pytest.raises(sx.ServerError):
        sx.get_data("*.*", server="all", errors="raise", **WINDOW)


def test_a_centre_without_a_station_service_still_gives_its_data(router, server):
    server.fault = lambda request: Response(404) if request.service == "station" else None
    S = sx.get_data("GE.B, IU.C", server="all", attach_meta=False, **WINDOW)
    assert S.ids == ["GE.B..LHZ", "IU.C..LHZ"]
    with pytest.warns(sx.SeisWarning, match=server.url) as caught:
        assert sx.get_stations("*.*", server="all").ids == ["GE.A..LHZ", "IU.C..LHZ"]
    assert len(caught) == 1


def test_a_centre_that_lists_a_channel_but_lacks_its_data_gives_way(router, server):
    server.channels[0] = Channel("GE.A..LHZ")
    assert firsts(sx.get_data("GE.A", server="gfz, earthscope", **WINDOW)) == {"GE.A..LHZ": 300}


def test_a_channel_that_moved_to_another_centre_is_whole(router, server, other):
    server.channels = [Channel("GE.A..LHZ", epochs=((-1e8, 40, 5.0),)).add(0, np.arange(41))]
    other.channels = [Channel("GE.A..LHZ", epochs=((40, None, 5.0),)).add(40, np.arange(40, 100))]
    S = sx.get_data("GE.A", server=[other.url, server.url], **WINDOW)
    assert [(da.values.tolist(), da.attrs["gain"]) for da in S] == [(list(range(100)), 5)]


def test_each_login_goes_only_to_its_centre(router, server, other):
    for channel in server.channels + other.channels:
        channel.restricted = True
    logins = {"user": {"GFZ": USER}, "password": {"gfz": PASSWORD}, "token": {other.url: BEARER}}
    assert firsts(sx.get_data("*.*", server="all", **logins, **WINDOW)) == EVERYTHING
    kinds = [
        {request.headers.get("Authorization", "")[:6] for request in each.requests} - {""}
        for each in (server, other, router)
    ]
    assert kinds == [{"Digest"}, {"Bearer"}, set()]
    for plain in ({"token": BEARER}, {"user": USER, "password": PASSWORD}):
        with pytest.raises(sx.SeisError, match="whose login"):
            sx.get_data("*.*", server="all", **plain, **WINDOW)


def test_an_eida_token_goes_only_to_eidas_nodes(router, server, other):
    server.channels[1].restricted = True
    assert firsts(sx.get_data("*.*", server="all", token=EIDA_TOKEN, **WINDOW)) == EVERYTHING
    assert not [request for request in other.requests + router.requests if b"PGP" in request.body]


def test_a_node_that_takes_no_token_gives_its_open_data(router, server):
    server.fault = lambda request: Response(404) if request.path.endswith("/auth") else None
    with pytest.warns(sx.SeisWarning, match="takes no EIDA token"):
        assert firsts(sx.get_data("*.*", server="all", token=EIDA_TOKEN, **WINDOW)) == EVERYTHING


def test_stations_and_event_data_from_all_centres(router, server):
    assert sx.get_stations("*.*", server="all").ids == list(EVERYTHING)
    found = sx.get_stations("*.*", server="all", level="station", format="text")
    assert found.ids == ["GE.A..", "GE.B..", "IU.C.."]
    server.events = EVENTS
    options = {"around": "origin", "length": 10, "phases": "ttp", "event_server": server.url}
    event = sx.get_event_data(at(20), "*.*", server="all", **options)
    assert firsts(event.data) == {id: first + 20 for id, first in EVERYTHING.items()}


def test_the_command_takes_a_login_for_each_centre(router, server):
    server.channels[1].restricted = True
    line = "fetch *.* --server all --user GFZ=synthetic-user --start 2024-03-01 --end 99 -o out"
    result = CliRunner().invoke(main, line.split(), input=PASSWORD, env={"SEISXR_PASSWORD": None})
    assert (result.exit_code, firsts(sx.read("out/waveforms"))) == (0, EVERYTHING)


def test_lists_of_servers():
    url = "https://me:a,b@example.org"
    assert servers.split_names(url) == [url]
    assert servers.split_names(f"GFZ, ETH,{url}, IPGP") == ["GFZ", "ETH", url, "IPGP"]


@pytest.mark.parametrize(
    ("name", "split"),
    [
        ("eidaws", EIDAWSRoutingClient._split_routing_response),
        ("federator", lambda text: FederatorRoutingClient._split_routing_response(text, "station")),
    ],
)
def test_the_real_replies_in_obspys_tests(name, split):
    """They are only read: nothing is sent to the centres that they name."""
    path = Path(obspy.__file__).parent / f"clients/fdsn/tests/test_{name}_routing_client.py"
    if not path.exists():
        pytest.skip("ObsPy was installed without its tests.")
    texts = [
        n.value for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.Constant)
    ]
    replies = [t for t in texts if isinstance(t, str) and "/fdsnws/station/1/" in t and "\n" in t]
    assert replies
    for reply in replies:
        ours = {
            servers.host_of(route.station): [spec.id for spec in route.specs]
            for route in routing.parse(reply, name)
        }
        assert ours == {
            servers.host_of(url): [
                ".".join(line.split()[:4]).replace("--", "") for line in lines.splitlines()
            ]
            for url, lines in split(reply.strip()).items()
        }
