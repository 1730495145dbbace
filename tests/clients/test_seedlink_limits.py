"""A SeedLink server cannot make the client hold a document of any size."""

import pytest

import seisxr as sx
from seisxr.clients.seedlink import connection
from tests.clients.seedlink_fixtures import serving  # noqa: F401


def test_an_info_document_is_read_no_further_than_the_limit(serve, monkeypatch):
    monkeypatch.setattr(connection, "_LARGEST_INFO", 100)
    with pytest.raises(sx.SeisError, match="has no end"):
        sx.seedlink_info("streams", server=serve(3).address)
