"""What real centres demand and do: limits, broken replies, defaults. And what a graph may hold."""

import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from obspy.clients.fdsn.header import URL_MAPPINGS

import seisxr as sx
from seisxr.clients.fdsn import client, login, sealing, servers, turns
from tests.clients.fdsn.conftest import held
from tests.clients.fdsn.test_logins import DIGEST, SECRETS, each_login
from tests.clients.fdsn_holdings import Channel, Event
from tests.clients.fdsn_server import BEARER, PASSWORD, Response
from tests.helpers import ROOT, START, at

DAY = 86_400


def longest(server):
    return max(end - start for request in server.asked() for _, start, end in request.lines)


def test_every_name_that_obspy_knows():
    ours = sx.fdsn_servers()
    assert [name for name, url in URL_MAPPINGS.items() if ours[name] != url] == ["RESIF"]  # moved


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("IPGP", [(5, 1)]),
        ("INGV", [(4, 1)]),
        ("RASPISHAKE", [(5, 1), (30, 60)]),
        ("GFZ", [(10, 1)]),
    ],
)
def test_the_published_pace_is_kept(name, limits, monkeypatch):
    clock = [1000.0]

    class Clock:
        def monotonic():
            return clock[0]

    def wait(self, seconds):
        clock[0] += max(seconds, 1e-6)

    monkeypatch.setattr(turns, "time", Clock)
    host = turns._host(url := sx.fdsn_servers()[name])
    host.changed = type("Waiting", (threading.Condition,), {"wait": wait})()
    starts = []
    for _ in range(70):
        with turns.turn(url, 3, threading.Event()):  # sends nothing
            starts.append(clock[0])
    for count, seconds in limits:
        assert min(np.subtract(starts[count:], starts[:-count])) >= seconds
    count, seconds = limits[-1]
    assert starts[-1] - starts[0] < 70 / count * seconds * 1.2


def test_ipgp_gets_two_connections(server, get, monkeypatch):
    assert servers.limits_of("http://eida.ipgp.fr:80").connections == 2
    monkeypatch.setitem(servers._URLS, "IPGP", server.url)
    server.latency = 0.05
    assert (len(get("XX.A..BH[ZNE]", server="IPGP")), server.most_busy <= 2) == (3, True)


@pytest.mark.parametrize("lazy", [False, True])
def test_raspberry_shake_gets_a_day_at_most(server, get, monkeypatch, lazy):
    monkeypatch.setitem(servers._URLS, "RASPISHAKE", server.url)
    (da,) = get("XX.S..VHZ", start=START, end=2 * DAY, days=7, lazy=lazy)
    np.testing.assert_array_equal(da, held("XX.S..VHZ")[: 2 * 8640 + 1])
    assert longest(server) == DAY


@settings(max_examples=15, suppress_health_check=list(HealthCheck))
@given(
    fs=st.sampled_from([0.1, 1, 3, 40]),
    phase=st.sampled_from([0, 0.0001, 0.25, 0.5, 0.9999]),
    by_sample=st.booleans(),
    lazy=st.booleans(),
)
def test_requests_that_only_touch_lose_no_sample(server, get, fs, phase, by_sample, lazy):
    samples = np.arange(round(200 * fs))
    server.channels = [Channel("XX.O..LHZ", fs).add(phase, samples)]
    server.by_sample = by_sample
    server.requests.clear()
    end = (len(samples) - 0.9) / fs
    (da,) = get("XX.O..LHZ", start=at(phase), end=end, days=50 / DAY, lazy=lazy)
    np.testing.assert_array_equal(da, samples)
    assert round(longest(server), 7) <= 50


def test_a_reply_marked_as_interrupted_is_asked_for_again(server, get):
    mark = (b"#STREAMERROR#" * 20)[:255] + b"\n"
    record = server.channels[0].records[0][2]
    server.fail(Response(body=record + mark))
    assert get("XX.A..BHZ")[0].size == 1201
    server.fail(Response(body=b"<FDSNStationXML>" + mark), service="station")
    assert sx.get_stations("XX.B", server=server.url).ids == ["XX.B..BHZ"]


def test_wildcards_need_no_station_service(server, get):
    server.fault = lambda request: Response(404) if request.service == "station" else None
    assert get("YY.*", end=7200, errors="raise").ids == ["YY.C..BHZ"]


def test_a_search_without_a_start_or_over_the_servers_limit(server):
    server.events = [Event(f"e{n}", -1000 * n, 7) for n in range(12)]
    server.most_events = 3

    def like_usgs(request):
        assert "starttime" in request.query
        return Response(400, b"Bad limit value") if int(request.query.get("limit", 0)) > 3 else None

    server.fault = like_usgs
    found = sx.get_events(end=at(1), limit=5, server=server.url)
    assert [event.hdr.ot for event in found] == [at(-1000 * n) for n in range(5)]


@pytest.mark.parametrize(
    "name", ["keys/token.asc", "token.txt", "keys/eida", "eidatoken", "a.b.jwt"]
)
def test_the_name_of_a_missing_file_is_not_sent_as_a_token(name):
    with pytest.raises(FileNotFoundError):
        login.make_login("https://example.org", None, None, name)
    assert login.make_login("https://example.org", None, None, f"Bearer {name}").secret == name


def test_options_show_no_secret():
    url = f"http://user:{PASSWORD}@127.0.0.1:8080"
    with sx.set_options(server=url, event_server=url, request_parameters={"key": BEARER}) as shown:
        assert (PASSWORD in repr(shown), BEARER in repr(shown), shown.server) == (False, False, url)


@each_login
def test_a_pickled_graph_holds_no_login(get, given):
    (da,) = get("ZZ.R..BHZ", lazy=True, **given)
    stored = pickle.dumps(da)
    assert [secret for secret in SECRETS if secret.encode() in stored] == []
    np.testing.assert_array_equal(pickle.loads(stored), held("ZZ.R..BHZ")[1200:2401])


def test_a_stored_graph_is_useless_elsewhere(server, get, monkeypatch):
    server.fault = lambda request: request.query.pop("key", None) and None
    stored = pickle.dumps(get("XX.A..BHZ", lazy=True, parameters={"key": BEARER}))
    assert BEARER.encode() not in stored
    monkeypatch.delenv(sealing._key_name())
    with pytest.raises(sx.SeisError, match="needs a login"):
        pickle.loads(stored).compute()


def test_a_worker_that_inherits_nothing_can_log_in(get, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.delenv(sealing._key_name())
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.Client(n_workers=0, processes=False, **local) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler.address]
        command += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard"]
        with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as worker:
            try:
                cluster.wait_for_workers(1, timeout=100)
                (da,) = get("ZZ.R..BHZ", lazy=True, **DIGEST)
                kept = da.persist()
                np.testing.assert_array_equal(kept, held("ZZ.R..BHZ")[1200:2401])
                cluster.dump_cluster_state("dump", exclude=(), format="yaml")
            finally:
                worker.kill()
    assert PASSWORD not in Path("dump.yaml").read_text("utf-8")


@pytest.mark.parametrize(("ids", "lazy"), [("ABCD", False), ("ABCD", "cache"), ("A", True)])
def test_a_cache_of_the_first_layout_still_answers(server, monkeypatch, ids, lazy):
    def metadata_only(session, url, *given, exchange=client.exchange, **more):
        assert "/station/" in url
        return exchange(session, url.replace("http://127.0.0.1:9", server.url), *given, **more)

    server.channels = [Channel("XX.A..LHZ")]
    monkeypatch.setattr(client, "exchange", metadata_only)
    shutil.copytree(ROOT / "tests/stored/cache-1", "cache")
    options = {"start": START, "end": 200, "days": 100 / DAY, "attach_meta": False, "lazy": lazy}
    S = sx.get_data(f"XX.[{ids}]..LHZ", server="http://127.0.0.1:9", cache="cache", **options)
    expected = [list(range(1000 * n, 1000 * n + 200)) for n in range(len(ids))]
    assert [da.values.tolist() for da in S] == expected


def test_a_stored_cache_finds_a_channel_inside_a_shared_reply(monkeypatch):
    monkeypatch.setattr(client, "exchange", lambda *given, **more: pytest.fail("It asked."))
    shutil.copytree(ROOT / "tests/stored/cache-1-lines", "cache")
    options = {"start": START, "end": 50, "attach_meta": False, "cache": "cache"}
    (da,) = sx.get_data("XX.B..LHZ", server="http://127.0.0.1:9", **options)
    assert da.values.tolist() == list(range(1000, 1050))


def test_a_dead_centre_is_named_in_one_warning(server, get):
    server.fault = lambda request: Response(400)
    with pytest.warns(sx.SeisWarning, match="metadata is missing.*2 more requests") as caught:
        get("XX.A..BH[ZNE]", attach_meta=True)
    assert len(caught) == 1


def test_a_cache_answers_a_channel_in_whatever_company(server, get):
    ids = ["XX.A..BHZ", "XX.A..BHN", "XX.A..BHE", "XX.A.10.BHZ", "XX.B..BHZ", "YY.C..BHZ"]
    get(ids[1:], cache="cache")
    server.requests.clear()
    for da, id in zip(get(ids, cache="cache"), ids, strict=True):
        np.testing.assert_array_equal(da, held(id)[1200:2401])
    assert get(ids[1], cache="cache").ids == [ids[1]]
    assert [request.patterns for request in server.asked()] == [["XX.A.--.BHZ"]]
