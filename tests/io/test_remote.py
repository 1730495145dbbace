"""Sources and targets behind URLs, on loopback servers."""

import http.server
import re
import threading
from pathlib import Path

import fsspec
import numpy as np
import pytest
from moto.server import ThreadedMotoServer

import seisxr as sx
from tests.helpers import at, noise, pieces, varied_array

LONG = pieces((0, noise(1_000_000, "i4")))


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {"key": "test", "secret": "test", "client_kwargs": {"region_name": "eu-west-1"}}
    options["endpoint_url"] = "http://{}:{}".format(*server.get_host_and_port())
    fsspec.filesystem("s3", **options).makedirs("data", exist_ok=True)  # servers share buckets
    yield {"storage_options": options}
    server.stop()


class Files(http.server.SimpleHTTPRequestHandler):
    """Serves the working folder, with byte ranges if the server's `ranges` is true."""

    def do_GET(self):
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        path = Path(self.translate_path(self.path))
        if not (wanted and self.server.ranges and path.is_file()):
            return super().do_GET()
        body = path.read_bytes()[int(wanted[1]) : int(wanted[2]) + 1]
        self.server.sent += len(body)
        self.send_response(206)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Range", f"bytes {wanted[1]}-{wanted[2]}/{path.stat().st_size}")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def web():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Files) as server:
        server.ranges, server.sent = True, 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_an_archive_on_s3_goes_to_a_store_on_s3(s3):
    for number in range(2):
        sx.write(LONG[5000 * number :][:5000], f"s3://data/raw/{number}.mseed", **s3)
    for source in ("s3://data/raw", "s3://data/raw/*.mseed"):
        sx.write(sx.open(source, chunks=3000, **s3), "s3://data/all.zarr", overwrite=True, **s3)
        assert sx.read("s3://data/all.zarr", **s3)[0].equals(LONG[:10_000])
    names = fsspec.filesystem("s3", **s3["storage_options"]).ls("data", refresh=True)
    assert not [name for name in names if "/." in name]


@pytest.mark.parametrize("name", ["array.zarr", "array.nc"])
def test_an_array_on_s3_comes_back(name, s3):
    sx.write(varied_array().chunk(time=50), f"s3://data/{name}", **s3)
    assert sx.open_nodal(f"s3://data/{name}", chunks=40, **s3).equals(varied_array())


@pytest.mark.parametrize("name", ["a.sac", "a.nc"])
def test_a_window_over_http_fetches_a_small_part_of_the_file(name, web):
    sx.write(LONG, name)
    (da,) = sx.read(f"{web.url}/{name}", start=at(5000), end=10)
    np.testing.assert_array_equal(da, LONG[500_000:501_001])
    assert 0 < web.sent < Path(name).stat().st_size / 3


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("name", ["a.mseed", "a.zarr"])
def test_http_sources_open_lazily_with_or_without_ranges(name, ranges, web):
    web.ranges = ranges
    sx.write(LONG[:200_000], name)
    assert sx.open(f"{web.url}/{name}", chunks=70_000)[0].equals(LONG[:200_000])


def test_credentials_in_a_url_reach_no_note_and_no_error(web):
    sx.write(LONG[:100], "a.mseed")
    url = web.url.replace("//", "//user:hunter2@")
    assert "hunter2" not in str(sx.read(f"{url}/a.mseed?signature=hunter2")[0].attrs)
    with pytest.raises(FileNotFoundError, match="b.mseed") as caught:
        sx.read(f"{url}/b.mseed?signature=hunter2")
    assert "hunter2" not in str(caught.value)
