"""Servers that are slow, busy, broken or moved."""

import gzip
import itertools
import pickle
import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.clients.fdsn import client, servers, transport, turns
from tests.clients.fdsn.conftest import held, holdings
from tests.clients.fdsn_holdings import Channel
from tests.clients.fdsn_server import Response
from tests.helpers import START, at, quietly

DAY = 86_400
ID = "XX.A..BHZ"
SAMPLES = held(ID)[1200:2401]
RECORDS = b"".join(holdings()[0].select(60, 120, False))
THREE_DAYS = {"start": START, "end": 3 * DAY}


@pytest.mark.parametrize(
    "fault",
    [
        *(Response(status, b"later") for status in (429, 500, 502, 503, 504)),
        Response(0),
        Response(body=[RECORDS[:1024]], headers={"Content-Length": len(RECORDS)}),
        Response(
            body=[b"400\r\n" + RECORDS[:1024] + b"\r\n"], headers={"Transfer-Encoding": "chunked"}
        ),
    ],
)
def test_passing_faults_are_retried(server, get, fault):
    server.fail(fault, fault)
    np.testing.assert_array_equal(get(ID)[0], SAMPLES)
    assert len(server.asked()) == 3


def test_waits_double_and_obey_retry_after(server, get, monkeypatch):
    class Unslept(threading.Event):
        def wait(self, seconds):
            waits.append(seconds)

    def start(self, where, original=client.Client.__init__):
        original(self, where)
        self.stop = Unslept()

    waits, pauses = [], []
    monkeypatch.setattr(client.Client, "__init__", start)
    monkeypatch.setattr(client, "_FIRST_WAIT", 1.0)
    monkeypatch.setattr(turns, "hold_back", lambda url, seconds: pauses.append(seconds))
    server.fail(*[Response(502)] * 3, Response(503, headers={"Retry-After": "120"}))
    assert get(ID).ids == [ID]
    assert ([int(np.log2(wait)) for wait in waits[:3]], waits[3], pauses) == ([0, 1, 2], 120, [120])


def test_retry_after_may_be_a_date():
    headers = {"Date": "Fri, 01 Mar 2024 00:00:00 GMT"}
    texts = ["Fri, 01 Mar 2024 00:01:30 GMT", "Thu, 29 Feb 2024 00:00:00 GMT", "7", "soon", "-1"]
    found = [transport.retry_after(headers | {"Retry-After": text}) for text in texts]
    assert found == [90, 0, 7, None, None]


def test_a_pause_holds_back_every_request_to_that_host(server, other):
    turns.hold_back(server.url, 1000)
    assert turns._host(server.url).delay(()) > 0 > turns._host(other.url).delay(())


def test_a_long_pause_ends_the_download(server, get):
    server.fault = lambda request: Response(429, headers={"Retry-After": "10800"})
    with pytest.warns(sx.SeisWarning, match="pause of 10800 s"):
        S = get("XX.S..VHZ", **THREE_DAYS, connections=1)
    assert (len(S), len(server.asked())) == (3, 1)


@pytest.mark.parametrize("status", [400, 401, 403, 404, 410])
def test_refusals_are_not_retried_and_keep_the_message(server, get, status):
    server.fault = lambda request: Response(status, b"Because\n\x1b[2Jwe say so")
    with pytest.warns(sx.SeisWarning, match=f"{ID} from 2024-03-01T00:01:00 .* HTTP {status}"):
        (failed,) = get(ID)
    misc = failed.attrs["misc"]
    assert (failed.attrs["id"], misc["status"], misc["channels"]) == ("XX.FAIL..001", status, [ID])
    assert ("we say so" in misc["msg"], "\x1b" in misc["msg"]) == (True, False)
    assert ("replaced by FDSN dataselect" in misc["msg"]) == (status == 410)
    assert len(server.asked()) == 1
    with pytest.raises(sx.ServerError, match="we say so") as caught:
        get(ID, errors="raise")
    assert pickle.loads(pickle.dumps(caught.value)).status == status


def test_a_failed_day_does_not_lose_the_others(server, get):
    server.fault = lambda request: Response(503) if request.lines[0][1] == DAY else None
    with pytest.warns(sx.SeisWarning, match="from 2024-03-02T00:00:00 to 2024-03-03T00:00:00"):
        da, failed = get("XX.S..VHZ", **THREE_DAYS, retries=2)
    assert (failed.attrs["misc"]["start"], len(server.asked())) == (at(DAY), 2 + 3)
    positions = (da.time.values - START) // np.timedelta64(10, "s")
    np.testing.assert_array_equal(da, held("XX.S..VHZ")[positions])
    assert {*range(8640), *range(2 * 8640, 3 * 8640)} <= set(positions)


def test_a_channel_that_breaks_the_server_does_not_lose_its_neighbours(server, get):
    server.fault = lambda request: Response(500) if "XX.A.--.BHN" in request.patterns else None
    with pytest.warns(sx.SeisWarning, match="for XX.A..BHN from"):
        S = get("XX.A..BH[ZNE], XX.B..BHZ")
    assert S.ids == [ID, "XX.A..BHE", "XX.B..BHZ", "XX.FAIL..001"]


def test_a_server_that_keeps_refusing_is_left_in_peace(server, get):
    server.fault = lambda request: Response(503)
    with quietly():
        S = get(ID, days=2 / DAY, connections=1, retries=0)
    assert (len(S), len(server.asked())) == (30, 6)


def test_data_comes_without_the_station_service(server, get):
    server.fail(Response(404), Response(body=b"<html>"), Response(404), service="station")
    for _ in range(2):
        with pytest.warns(sx.SeisWarning, match="metadata is missing"):
            np.testing.assert_array_equal(get(ID, attach_meta=True)[0], SAMPLES)
    with pytest.raises(sx.ServerError):
        get(ID, attach_meta=True, errors="raise")


def test_a_step_that_fails_does_not_lose_the_download(server, get):
    server.fail(Response(204), service="station")
    with pytest.warns(sx.SeisWarning) as caught:
        (da,) = get(ID, attach_meta=True, remove_resp=True)
    assert "No metadata was found" in str(caught[0].message)
    assert ("remove_resp" in str(caught[-1].message), da.attrs["units"]) == (True, "")
    np.testing.assert_array_equal(da, SAMPLES)


def test_an_unreadable_reply_is_kept(server, get):
    page = b"<html>Please accept the terms of this network</html>"
    server.fault = lambda request: (
        Response(body=page) if request.patterns == ["XX.B.--.BHZ"] else None
    )
    with pytest.warns(sx.SeisWarning, match="not miniSEED"):
        S = get([ID, "XX.B..BHZ"], save="raw", cache="cache")
    assert (S.ids, S[1].attrs["misc"]["raw"]) == ([ID, "XX.FMT..001"], page)
    assert [path.read_bytes() for path in Path("raw").glob("*.bin")] == [page]
    assert len(list(Path("cache").glob("*/*"))) == 1
    with pytest.raises(sx.FormatError):
        get("XX.B..BHZ", errors="raise")


@pytest.mark.parametrize(
    "damaged",
    [RECORDS[:1024] + b"#STREAMERROR", RECORDS[:1300], RECORDS[:1088] + bytes(448)],
    ids=["error text", "cut short", "bad samples"],
)
def test_the_sound_records_of_a_damaged_reply_are_read(server, get, damaged):
    server.fail(Response(body=damaged))
    with pytest.warns(sx.SeisWarning, match="could not all be read"):
        da, rest = get(ID)
    assert (rest.attrs["misc"]["raw"], da.size > 100) == (damaged, True)
    np.testing.assert_array_equal(da, SAMPLES[: da.size])


def test_too_large_requests_are_split_again(server, get):
    server.most_bytes = 8192
    S = get("XX.A..BH[ZN], XX.B..BH?, YY.C..BHZ", start=START, end=600)
    assert len(S.segments) == 4
    for da in S:
        np.testing.assert_array_equal(da, held(da.attrs["id"]))


def test_splitting_ends_when_nothing_is_small_enough(server, get):
    server.fault = lambda request: Response(413)
    with pytest.warns(sx.SeisWarning, match="to 2024-03-02T00:00:00 failed"):
        assert get(ID, start=START, end=DAY).ids == ["XX.FAIL..001"]
    assert len(server.asked()) < 20


def test_the_size_of_a_reply_is_limited(server, get):
    packed = {"Content-Encoding": "gzip"}
    with sx.set_options(reply_bytes=8192):
        np.testing.assert_array_equal(get(ID, start=START, end=600)[0], held(ID))  # split to fit
        server.fail(Response(body=gzip.compress(RECORDS), headers=packed))
        np.testing.assert_array_equal(get(ID)[0], SAMPLES)
        endless = Response(body=itertools.repeat(RECORDS))
        for fault in (endless, Response(body=gzip.compress(bytes(1 << 22)), headers=packed)):
            server.fail(fault)
            with pytest.raises(sx.ServerError, match="over the limit of 8,192 bytes"):
                get(ID, errors="raise")
    server.fail(Response(400, itertools.repeat(b"no " * 1000)))
    with pytest.raises(sx.ServerError, match="HTTP 400"):
        get(ID, errors="raise")


def test_silent_and_trickling_servers_time_out(server, get):
    def trickle():
        while not server.closing.wait(0.01):
            yield b"."

    for fault in (lambda r: server.closing.wait() and None, lambda r: Response(body=trickle())):
        server.fault = fault
        with pytest.raises(sx.ServerError, match="timeout of 0.05 s"):
            get(ID, timeout=0.05, retries=0, errors="raise")


def test_a_closed_port(get):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        url = f"http://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(sx.ServerError, match="cannot connect") as caught:
            get(ID, server=url, errors="raise", timeout=1)
    assert caught.value.status is None


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_gets_the_same_request(server, other, get, status):
    server.fault = lambda request: Response(status, headers={"Location": other.url + request.path})
    np.testing.assert_array_equal(get(ID)[0], SAMPLES)
    assert (other.asked()[0].method, other.asked()[0].body) == ("POST", server.asked()[0].body)


@pytest.mark.parametrize(("target", "message"), [("query", "more than 5"), ("file:x", "no web")])
def test_a_redirect_that_leads_nowhere(server, get, target, message):
    server.fault = lambda request: Response(307, headers={"Location": target})
    with pytest.raises(sx.ServerError, match=message):
        get(ID, errors="raise")


def test_requests_run_together_and_calls_share_the_limit(server, get):
    together = threading.Barrier(3)
    server.latency, server.fault = 0.01, lambda request: together.wait(10) and None
    with ThreadPoolExecutor(3) as pool:
        sizes = list(pool.map(lambda _: len(get("XX.A..BH[ZNE]", errors="raise")), range(3)))
    assert (sizes, server.most_busy) == ([3] * 3, 3)


def test_a_named_centre_has_its_own_limits(server, get, monkeypatch):
    monkeypatch.setitem(servers._URLS, "INGV", server.url)
    with pytest.warns(sx.SeisWarning, match="gets 5 connections"):
        get(ID, server="ingv", connections=20)


def test_a_cache_resumes_an_interrupted_download(server, get):
    server.fault = lambda request: Response(400) if request.lines[0][1] == 2 * DAY else None
    options = {**THREE_DAYS, "cache": "cache", "errors": "raise"}
    with pytest.raises(sx.ServerError):
        get("XX.S..VHZ", connections=1, **options)
    server.fail()
    server.requests.clear()
    np.testing.assert_array_equal(get("XX.S..VHZ", **options)[0], held("XX.S..VHZ"))
    assert [request.lines[0][1] for request in server.asked()] == [2 * DAY]
    path = next(Path("cache").glob("fdsn-1/*"))
    path.write_bytes(path.read_bytes()[:700])  # a damaged file is fetched again
    np.testing.assert_array_equal(get("XX.S..VHZ", **options)[0], held("XX.S..VHZ"))
    assert len(server.asked()) == 2


def test_the_cache_tells_requests_apart_and_leaves_out_recent_data(server, other, get, monkeypatch):
    for options in ({}, {"end": 61}, {"parameters": "quality=M"}, {"server": other.url}, {}):
        get(ID, cache="cache", **options)
    assert (len(server.asked()), len(other.asked())) == (3, 1)
    monkeypatch.setattr(time, "time_ns", lambda: int(at(600).astype(int)))
    get(ID, cache="recent")
    assert not list(Path("recent").rglob("*.mseed"))


def test_a_cache_that_cannot_be_written_does_not_lose_the_data(get):
    Path("cache").mkdir()
    Path("cache/fdsn-1").touch()
    with pytest.warns(sx.SeisWarning, match="could not be written"):
        np.testing.assert_array_equal(get(ID, cache="cache")[0], SAMPLES)


def test_proxies_are_used_except_for_this_machine(server, other, get, monkeypatch):
    monkeypatch.delenv("no_proxy")
    for name in ("http_proxy", "HTTPS_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, other.url)
    get(ID)
    assert (len(server.requests), len(other.requests)) == (1, 0)
    monkeypatch.setattr(transport, "is_loopback", lambda url: False)
    get(ID)
    assert (len(server.requests), len(other.requests)) == (1, 1)


@pytest.mark.parametrize("cache", [None, "cache"])
def test_a_wrong_check_value_is_treated_as_in_a_file(server, get, cache):
    server.fail(Response(body=RECORDS[:72] + b"\x7f" + RECORDS[73:]))  # in Steim's last sample
    with pytest.warns(sx.SeisWarning, match="fail their check value"):
        (da,) = get(ID, cache=cache)
    np.testing.assert_array_equal(da, SAMPLES)


@given(st.lists(st.tuples(st.integers(0, 1535), st.integers(0, 255)), max_size=6), st.booleans())
def test_any_damage_gives_data_or_a_warning(server, get, changes, is_cached):
    damaged = bytearray(RECORDS)
    for place, value in changes:
        damaged[place // 512 * 512 + place % 96] = value  # headers, and the first samples
    server.fault = lambda request: Response(body=bytes(damaged))
    with quietly(), tempfile.TemporaryDirectory() as folder:
        S = get(ID, days=30 / DAY, cache=folder if is_cached else None)
    last = S.seis.select(ID).seis.window(at(119), 1)  # from a record that was not touched
    assert any(np.array_equal(da.values[-20:], SAMPLES[-21:-1]) for da in last)


def test_odd_codes_in_the_metadata_do_not_spoil_a_request(server, get):
    server.channels.append(Channel("XX.A B..BHZ"))
    with pytest.warns(sx.SeisWarning, match="Left out XX.A B..BHZ"):
        assert get("*.*..BHZ", circle=(46, -122, 0, 1)).ids == [ID]
