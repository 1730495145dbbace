"""What the SeedLink tests share."""

import itertools
import socket

import numpy as np
import pytest

import seisxr as sx
from seisxr.clients.seedlink import receiver
from tests.clients.seedlink_server import Server, interleaved, records
from tests.helpers import noise

IDS = ["XX.A..HHZ", "XX.A..HHN", "XX.A.00.HHZ", "XX.B..HHZ", "YY.C..BHZ"]
SAMPLES = {id: noise(1140, "i4", seed) for seed, id in enumerate(IDS)}  # ten records each
RECORDS = interleaved(*(records(id, samples) for id, samples in SAMPLES.items()))

each_version = pytest.mark.parametrize("version", [3, 4])
each_server = pytest.mark.parametrize(
    ("version", "ring"), [(3, False), (3, True), (4, False), (4, True)]
)


@pytest.fixture(name="serve")
def serving(monkeypatch):
    """Start servers, which are the only ones that the test can reach."""
    servers, look_up = [], socket.getaddrinfo

    def only_ours(host, port, *args, **kwargs):
        assert (host, port) in [("127.0.0.1", server.port) for server in servers]
        return look_up(host, port, *args, **kwargs)

    def serve(version=4, held=RECORDS, **settings):
        servers.append(Server((3,) if version == 3 else (3, 4), **settings).publish(held))
        return servers[-1]

    monkeypatch.setattr(socket, "getaddrinfo", only_ours)
    monkeypatch.setattr(receiver, "_FIRST_PAUSE", 0.002)
    yield serve
    for server in servers:
        server.close()


def fetched(server, channels="*.*", mode="fetch", **options):
    """Run a request to its end, and give the closed session."""
    with sx.seedlink(channels, mode, server=server.address, **options) as link:
        assert link.wait(20)
    return link


def take(link, count):
    packets = list(itertools.islice(link.packets(20), count))
    assert len(packets) == count
    return packets


def assert_holds(S, ids=IDS, part=slice(None)):
    """These channels and no others, each sample once."""
    assert sorted(S.ids) == sorted(ids)
    for id in ids:
        np.testing.assert_array_equal(S[id].values, SAMPLES[id][part])


def assert_once_each(packets, expected=RECORDS):
    assert [packet.record for packet in packets] == [record.data for record in expected]


def outage(server, change):
    """Take the server down, change it, and bring it back."""
    streaming, server.is_down = server.streaming, True
    server.hang_up()
    change()
    server.is_down = False
    server.until(lambda: server.streaming > streaming)
