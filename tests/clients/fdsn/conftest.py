"""Servers for the FDSN tests, and a fence that keeps their traffic on this machine."""

import datetime as dt
import functools
import ipaddress
import os
import socket
import ssl

import pytest

import seisxr as sx
from seisxr.clients.fdsn import client, turns
from tests.clients.fdsn_holdings import Channel, Event
from tests.clients.fdsn_server import FdsnServer
from tests.helpers import noise


@pytest.fixture(autouse=True)
def _only_loopback(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "*")  # also overrules the proxies of macOS and Windows
    resolve = socket.getaddrinfo

    def fenced(host, *arguments, **options):
        if host != "127.0.0.1":
            pytest.fail(f"A test tried to reach {host}.")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", fenced)
    monkeypatch.setattr(client, "_FIRST_WAIT", 0.001)
    monkeypatch.setattr(client, "_exchanged", {})  # a port may come again
    monkeypatch.setattr(turns, "_hosts", {})


@functools.cache
def holdings():
    """Ten minutes at 20 Hz from three stations, and three days at 0.1 Hz."""
    quick = [Channel(f"XX.A..BH{code}", 20) for code in "ZNE"]
    quick += [Channel("XX.A.10.BHZ", 20), Channel("XX.B..BHZ", 20, lat=10, lon=179)]
    quick += [Channel("YY.C..BHZ", 20, lat=10, lon=-179)]
    quick += [Channel("ZZ.R..BHZ", 20, lat=-60, restricted=True)]
    slow = [Channel(f"XX.S..VH{code}", 0.1, lat=-30) for code in "ZN"]
    for seed, channel in enumerate(quick + slow):
        channel.add(0, noise(12_000 if channel.fs == 20 else 3 * 8640, "i4", seed))
    return quick + slow


EVENTS = [
    Event("early", -500, 6.5, 5, 179.5),
    Event("near", 20, 7.1, 46, -122.5, depth=30),
    Event("small", 5, 3.0, 46, -122),
    Event("late", 300, 6.2, 5, -179.5, depth=500),
    Event("old", -86_400, 8.0),
]


@pytest.fixture
def server():
    with FdsnServer(holdings(), EVENTS) as running:
        yield running


@pytest.fixture
def other():
    with FdsnServer(holdings(), [Event("elsewhere", -10, 6.9)]) as running:
        yield running


@pytest.fixture
def get(server):
    """`sx.get_data` at the server, by default for a minute and without metadata."""
    defaults = {"start": "2024-03-01T00:01", "end": 60, "attach_meta": False}
    return functools.partial(sx.get_data, server=server.url, **defaults)


@pytest.fixture
def secure(tmp_path, monkeypatch):
    """A server with a certificate made for the test, which the environment names."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), dt.datetime.now(dt.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), dt.timedelta(days=1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(address, False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    (path := tmp_path / "test.pem").write_bytes(certificate.public_bytes(pem) + secret)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    for variable in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"):
        monkeypatch.setenv(variable, str(path))
    with FdsnServer(holdings(), tls=context) as running:
        yield running


def held(id):
    """The samples that the server has."""
    return next(channel for channel in holdings() if channel.id == id).runs[0][1]
