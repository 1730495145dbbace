"""A server cannot choose where a download is saved."""

from pathlib import Path

import pytest

import seisxr as sx
from tests.clients.fdsn_server import Response
from tests.helpers import noise, pieces, quietly


@pytest.mark.parametrize("format", ["sacbl", "geocsv"])
def test_codes_in_a_reply_cannot_lead_out_of_the_folder(server, get, format):
    sx.write(pieces((60, noise(50, "i4")), id="XX.AAAAA..BHZ"), "reply.mseed")
    server.fail(Response(body=Path("reply.mseed").read_bytes().replace(b"AAAAA", b"A/B/C")))
    with quietly():
        get("XX.*..BHZ", save="deep/out", format=format)
    (path,) = (path for path in Path("deep").rglob("*") if path.is_file())
    assert path.parent == Path("deep/out")
