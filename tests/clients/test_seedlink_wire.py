"""Reading packets off the socket, and the limits on what a server can make the client hold."""

import pytest

import seisxr as sx
from seisxr.clients.seedlink import connection
from tests.clients.seedlink_fixtures import (
    IDS,
    SAMPLES,
    assert_holds,
    each_version,
    fetched,
    serving,  # noqa: F401
)
from tests.clients.seedlink_server import records


def test_an_info_document_is_read_no_further_than_the_limit(serve, monkeypatch):
    monkeypatch.setattr(connection, "_LARGEST_INFO", 100)
    with pytest.raises(sx.SeisError, match="has no end"):
        sx.seedlink_info("streams", server=serve(3).address)


@each_version
@pytest.mark.parametrize("order", ["<", ">"])
def test_records_of_either_byte_order_come_a_byte_at_a_time(serve, version, order):
    held = records(IDS[0], SAMPLES[IDS[0]][:200], length=256, order=order)
    S = fetched(serve(version, held, piece=1)).snapshot()
    assert_holds(S, IDS[:1], slice(200))


@pytest.mark.parametrize(
    ("version", "rubbish", "message"),
    [
        (4, b"SE2D\xff\xff\xff\xff" + bytes(9), "announced a packet of 4294967295 bytes"),
        (4, b"ERROR " + b"x" * 9000, "has no end"),
        (3, b"SL-00001", "as the number of a packet"),
        (3, b"SLINFO  " + bytes(512), "INFO packet is damaged"),
        (3, b"SE2D", "where a packet should start"),
    ],
    ids=["size", "line", "number", "info", "version"],
)
def test_a_broken_frame_is_a_drop(serve, version, rubbish, message):
    server = serve(version)
    with sx.seedlink("XX.B", server=server.address, retries=0) as link:
        server.until(lambda: server.streaming)
        server.inject(rubbish)
        with pytest.raises(sx.SeisError, match=message):
            link.wait(20)
