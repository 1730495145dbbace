"""Addresses, logins, refusals, questions to a server, and ``seisxr stream``."""

import datetime as dt
import ipaddress
import json
import logging
import os
import signal
import ssl
import threading
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.cli.streaming import stream
from seisxr.clients.seedlink.packets import Parser
from seisxr.clients.seedlink.server import find_server
from tests.clients.seedlink_fixtures import (
    IDS,
    RECORDS,
    assert_holds,
    each_version,
    fetched,
    serving,  # noqa: F401
    take,
)
from tests.clients.seedlink_server import records
from tests.helpers import at

pytestmark = pytest.mark.usefixtures("serve")  # it keeps every test on loopback


@pytest.mark.parametrize(
    ("access", "address", "tls"),
    [
        ({}, "rtserve.earthscope.org:18000", False),
        ({"server": "iris", "tls": True}, "rtserve.earthscope.org:18500", True),
        ({"server": "GEOFON", "port": 18500}, "geofon.gfz.de:18500", True),
        ({"server": "seedlink://Example.org:18500/", "tls": False}, "example.org:18500", False),
        ({"server": "[::1]:4000"}, "[::1]:4000", False),
    ],
)
def test_addresses_without_connecting(access, address, tls):
    server = find_server(access)
    assert (server.url, server.tls) == (f"seedlink://{address}", tls)


def test_a_moved_server_is_followed_without_connecting():
    with pytest.warns(sx.SeisWarning, match="has moved"):
        assert (
            find_server({"server": "rtserve.iris.washington.edu"}).host == "rtserve.earthscope.org"
        )


def test_options_name_the_server(serve):
    with sx.set_options(seedlink_server="127.0.0.1", seedlink_port=serve().port):
        assert sx.has_station("XX.A").all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"server": "http://example.org"}, "without http"),
        ({"server": "me:hunter2@example.org"}, "or a login"),
        ({"server": "example.org:99999"}, "from 1 to 65535"),
        ({"port": 1}, "names the port"),
        ({"mode": "live"}, "mode must be"),
        ({"mode": "time"}, "needs a start"),
        ({"end": 60}, "needs a start"),
        ({"mode": "data", "start": -60}, "starts now"),
        ({"start": "9999"}, "outside 1678"),
        ({"start": -60, "end": 0, "state": "s"}, "cannot take state"),
        ({"channels": "DATA", "mode": "XX.A"}, "channels come first"),
        ({"channels": []}, "No channel"),
        ({"selectors": "BH*"}, "not a SeedLink selector"),
        ({"selectors": "BHZ\r\nbye"}, "not a SeedLink selector"),
        ({"selectors": [1]}, "are text"),
        ({"sequence": "xyz"}, "hexadecimal"),
        ({"sequence": {"A": 1}}, "must be stations"),
        ({"timeout": 0}, "timeout must be"),
        ({"refresh": float("nan")}, "refresh must be"),
        ({"buffer_bytes": 0}, "buffer_bytes must be"),
        ({"save_folder": "memory://sds"}, "local path"),
        ({"save_folder": __file__}, "exists"),
        ({"protocol": 2}, "protocol must be"),
        ({"user": "me"}, "both user and password"),
        ({"token": "hunter2"}, "Without TLS"),
        ({"token": "hunter2\r\nBYE", "tls": False}, "without spaces"),
        ({"kai": 600}, "Unknown keyword"),
    ],
)
def test_bad_arguments_are_refused_before_connecting(serve, options, message):
    server = serve(held=[])
    with pytest.raises(sx.SeisError, match=message) as caught:
        sx.seedlink(**{"channels": "XX.A", "server": server.address, **options})
    assert ("hunter2" in str(caught.value), server.commands) == (False, [])


@pytest.mark.parametrize(
    ("reply", "message"),
    [(b"", "no answer within the 0.05 s"), (b"HTTP/1.1 400\r\n", "no SeedLink greeting")],
)
def test_what_is_no_seedlink_server_fails_at_once(serve, reply, message):
    server = serve(refuses={"HELLO": reply})
    with pytest.raises(OSError, match=f"{server.address}: .*{message}"):
        fetched(server, timeout=10 if reply else 0.05)


def test_versions(serve):
    assert fetched(serve(4), protocol=3).protocol == 3
    with pytest.raises(sx.SeisError, match="does not speak SeedLink 4"):
        fetched(serve(3), protocol=4)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_accents_in_the_greeting_and_in_replies(serve, encoding):
    name = "Université " + "é" * 500  # some are cut between records
    server = serve(3, organization=name.encode(encoding))
    assert_holds(fetched(server).snapshot())
    assert (
        ElementTree.fromstring(sx.seedlink_info(server=server.address)).get("organization") == name
    )


@each_version
@pytest.mark.parametrize("refused", ["STATION", "SELECT"])
def test_a_refusal_raises_or_warns(serve, version, refused):
    commands = {"STATION": ("STATION A", "STATION XX_A"), "SELECT": ("SELECT HHN", "SELECT _H_H_N")}
    server = serve(version, refuses={commands[refused][version - 3]: b"ERROR\r\n"})
    with pytest.raises(sx.SeisError, match="refused .*XX.A.*stop_on_error=False"):
        fetched(server, "XX.A..HHN, XX.B")
    with sx.set_options(seedlink_stop_on_error=False), pytest.warns(sx.SeisWarning) as caught:
        S = fetched(server, "XX.A..HHN, XX.B").snapshot()
    assert "refused" in str(caught[0].message)
    assert_holds(S, [IDS[3]] if refused == "STATION" else [IDS[1], IDS[3]])  # not all of XX.A


def test_unknown_stations(serve):
    with pytest.raises(sx.SeisError, match="none of the stations"):
        fetched(serve(3), "ZZ.*")
    with pytest.warns(sx.SeisWarning, match=r"does not list XX.Q, ZZ.\*"):
        sx.seedlink("XX.A, XX.Q, ZZ.*", server=serve(4).address).close()


@pytest.mark.parametrize("stop_on_error", [True, False])
def test_an_error_in_the_stream(serve, stop_on_error):
    server = serve()
    options = {"start": at(0), "server": server.address, "stop_on_error": stop_on_error}
    with sx.seedlink("XX.B", **options) as link:
        take(link, 10)
        server.inject("ERROR UNAUTHORIZED accès\r\n".encode())
        with pytest.raises(sx.SeisError if stop_on_error else sx.SeisWarning, match="accès"):
            link.wait(20)
        server.until(lambda: server.streaming == 2 - stop_on_error)
        assert (link.status == "closed") == stop_on_error
    assert_holds(link.snapshot(), [IDS[3]])


def test_a_server_that_ignores_info(serve):
    server = serve(3, refuses={"INFO": b""})
    assert_holds(fetched(server, "XX.B", timeout=0.3).snapshot(), [IDS[3]])


@pytest.mark.parametrize(
    ("login", "expected"),
    [
        ({"user": "me", "password": "hunter2"}, "USERPASS me hunter2"),
        ({"token": "hunter2" * 200}, "JWT " + "hunter2" * 200),
    ],
    ids=["password", "token"],
)
def test_a_login_is_used_and_never_shown(serve, caplog, login, expected):
    caplog.set_level(logging.DEBUG)
    server = serve(login=expected, cuts=[900])
    link = fetched(server, tls=False, state="state", **login)
    assert server.commands.count(f"AUTH {expected}") == 2
    with pytest.raises(sx.SeisError, match="refused the login") as refused:
        fetched(serve(login="other"), tls=False, **login)
    with pytest.raises(sx.SeisError, match="SeedLink 3 has no login"):
        fetched(serve(3), tls=False, **login)
    shown = [
        caplog.text,
        link,
        link.snapshot()[0].attrs,
        refused.value,
        Path("state").read_text("utf-8"),
    ]
    assert "hunter2" not in repr(shown)


def certified():
    """Make a certificate for loopback, and a server's context that presents it."""
    x509 = pytest.importorskip("cryptography.x509")
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives import serialization as pem
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), dt.datetime.now(dt.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), dt.timedelta(1)
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(host, False).sign(key, hashes.SHA256())
    private = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    Path("test.pem").write_bytes(certificate.public_bytes(pem.Encoding.PEM) + private)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("test.pem")
    return context


def test_tls(serve, monkeypatch):
    server = serve(tls=certified(), login="JWT abc", cuts=[3000])
    with pytest.raises(sx.SeisError, match="certificate fails.*SSL_CERT_FILE"):
        fetched(server, tls=True, token="abc")
    assert server.commands == []
    monkeypatch.setenv("SSL_CERT_FILE", "test.pem")
    with sx.seedlink("*.*", start=at(0), server=server.address, tls=True, token="abc") as link:
        take(link, 50)
    assert_holds(link.snapshot())


@each_version
def test_info(serve, version):
    address = serve(version).address
    text = sx.seedlink_info("stations", server=address)
    stations = json.loads(text)["station"] if version == 4 else ElementTree.fromstring(text)
    assert len(stations) == 3
    with pytest.raises(sx.SeisError, match="no such item|does not give INFO GAPS"):
        sx.seedlink_info("GAPS", server=address)
    with pytest.raises(sx.SeisError, match="level must be"):
        sx.seedlink_info("ID\r\nBYE", server=address)


@each_version
def test_which_stations_and_streams_exist(serve, version):
    recent = records("XX.B.10.LHZ", range(100), int(time.time()) - 700, fs=1)
    access = {"server": serve(version, RECORDS + recent).address}
    found = sx.has_station("YY.C, XX.Q, X?.*, ZZ.*", **access)
    assert found.to_dict() == {"YY.C": True, "XX.Q": False, "X?.*": True, "ZZ.*": False}
    channels = ["XX.B.10.LH?.D", "XX.B.10.LHZ.E", "XX.B..LHZ", "XX.B..HHZ", "XX.B"]
    assert sx.has_stream(channels, **access).tolist() == [True, False, False, False, True]
    assert sx.has_stream("XX.B..HHZ", gap=1e10, **access).to_dict() == {"XX.B..HHZ": True}
    assert not sx.has_stream("XX.B", selectors="!LHZ", **access).any()
    with sx.set_options(seedlink_gap=300):
        assert not sx.has_stream(channels, **access).any()
    table = sx.seedlink_streams("XX.B", **access)
    assert table.iloc[0].tolist() == [IDS[3], "D", at(0), at(11.4), False]
    assert table["online"].tolist() == [False, True]
    assert sx.seedlink_streams("ZZ.*", **access).dtypes.equals(table.dtypes)


@each_version
@pytest.mark.parametrize("text", [b"<a><station/></a>", b'{"station": [1]}', b"[" * 9000])
def test_a_malformed_list_is_an_error_but_stops_no_stream(serve, version, text):
    server = serve(version, documents={"STATIONS": text})
    with pytest.raises(sx.FormatError, match="INFO STATIONS"):
        sx.has_station("XX.B", server=server.address)
    assert_holds(fetched(server, "XX.B").snapshot(), [IDS[3]])


@given(st.integers(0, 63), st.binary(min_size=1, max_size=4))
def test_a_damaged_header_is_a_packet_or_a_format_error(at, damage):
    parser, record = Parser("test"), bytearray(RECORDS[0].data)
    record[at : at + len(damage)] = damage
    try:
        packet = parser.parse(bytes(record), 1, "?")
    except sx.FormatError:
        packet = parser.parse(RECORDS[0].data, 1, "?")
    assert packet.start <= packet.end
    assert parser.parse(RECORDS[0].data, 1, "?").id == IDS[0]


def run(server, command, **settings):
    arguments = f"{command} --server {server.address}"
    return CliRunner().invoke(stream, arguments, catch_exceptions=False, **settings)


def test_the_command_prints_packets(serve):
    result = run(serve(), "XX.B --start 2024-03-01T00:00:01 --end 1")
    assert result.output.splitlines() == [
        "XX.B..HHZ  2024-03-01T00:00:00  114 samples  100 Hz  000001",
        "XX.B..HHZ  2024-03-01T00:00:01.14  114 samples  100 Hz  000002",
    ]
    assert len(run(serve(), "XX.B --start 2024-01 --duration 0.5").output.splitlines()) == 10


def test_the_command_saves_and_resumes(serve):
    server = serve(4, RECORDS[:20], login="USERPASS me secret")
    Path("channels.txt").write_text("XX.A\nXX.B\n")
    command = "channels.txt YY.C --mode FETCH -o sds --state s --user me --no-tls"
    assert "Wrote 20 packets to sds" in run(server, command, input="secret\n").output
    result = run(server.publish(RECORDS[20:]), command, env={"SEISXR_SEEDLINK_PASSWORD": "secret"})
    assert "Wrote 30 packets" in result.output
    assert_holds(sx.read("sds"))


@pytest.mark.skipif(os.name != "posix", reason="it needs signals")
def test_the_command_saves_when_it_is_told_to_stop(serve):
    server = serve()

    def stop():
        server.until(lambda: server.commands.count("INFO ID") >= 2)  # so all data has been taken
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=stop).start()
    result = run(server, "*.* --start 2024-01 -o sds --keepalive 0.05 --duration 20")
    assert (result.exit_code, "Wrote 50 packets" in result.output) == (0, True)
    assert_holds(sx.read("sds"))


def test_the_command_lists_and_asks(serve):
    server = serve()
    rows = run(server, "XX.* --list --select !HHZ").output.splitlines()
    assert [row.split()[0] for row in rows] == ["id", "XX.A..HHN"]
    assert json.loads(run(server, "--info id").output)["organization"] == "Synthetic data"
    assert run(server, "").exit_code == 2
