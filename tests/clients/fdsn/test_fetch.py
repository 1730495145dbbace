from pathlib import Path

import numpy as np
import obspy
import pytest
from click.testing import CliRunner

import seisxr as sx
from seisxr.cli import main
from tests.clients.fdsn.conftest import held
from tests.clients.fdsn_server import BEARER, PASSWORD, USER, Response
from tests.helpers import assert_close

pytestmark = pytest.mark.filterwarnings("always::seisxr.SeisWarning")  # the command prints them


@pytest.fixture
def fetch(server):
    def run(line, **options):
        times = ["--start", "2024-03-01T00:01", "--end", "60"]
        arguments = ["fetch", "--server", server.url, *times, *line.split()]
        return CliRunner().invoke(main, arguments, catch_exceptions=False, **options)

    return run


def test_fetch_writes_what_the_server_has(server, fetch):
    result = fetch("XX.A..BH? XX.B -o a.mseed --no-meta --xml-file a.xml --parameter quality=B")
    assert (result.exit_code, result.output) == (0, "Wrote a.mseed\n")
    stream = obspy.read("a.mseed")
    assert len(stream) == 4
    for trace in stream:
        np.testing.assert_array_equal(trace.data, held(trace.id)[1200:2401])
    assert (server.asked()[0].query, len(sx.read_meta("a.xml"))) == ({"quality": "B"}, 4)


def test_a_region_with_processing(fetch):
    assert fetch("--circle 10 -179 0 1 --unscale -o a.zarr").exit_code == 0
    (da,) = sx.read("a.zarr")
    assert_close(da, held("YY.C..BHZ")[1200:2401] / 1000)
    assert da.attrs["units"] == "m/s"


def test_a_failure_keeps_the_rest_and_a_rerun_resumes(server, fetch):
    line = "XX.A..BH[ZN] -o a.mseed --no-meta --cache cache"
    server.fault = lambda request: Response(400) if "XX.A.--.BHN" in request.patterns else None
    assert (fetch(f"{line} --strict").exit_code, Path("a.mseed").exists()) == (1, False)
    result = fetch(line)
    assert (result.exit_code, sx.read("a.mseed").ids) == (1, ["XX.A..BHZ"])
    assert "Warning: The request for XX.A..BHN" in result.stderr
    server.fail()
    server.requests.clear()
    assert fetch(f"{line} --overwrite").exit_code == 0
    assert (len(sx.read("a.mseed")), len(server.asked())) == (2, 1)


def test_logins(fetch):
    Path("token").write_text(BEARER)
    line = "ZZ.R -o a.mseed --no-meta --overwrite"
    assert fetch(f"{line} --token-file token").exit_code == 0
    assert fetch(f"{line} --user {USER}", env={"SEISXR_PASSWORD": PASSWORD}).exit_code == 0
    result = fetch(f"{line} --user {USER}", input=PASSWORD, env={"SEISXR_PASSWORD": None})
    assert (result.exit_code, PASSWORD in result.output) == (0, False)


def test_slips_are_told_before_the_download(server, fetch):
    Path("a.mseed").touch()
    cases = {"XX.A -o a.mseed": "--overwrite", "XX.A -o a.what": "--to", "-o b.mseed": "channels"}
    for line, message in cases.items():
        result = fetch(line)
        assert (result.exit_code, message in result.stderr) == (1, True)
    assert not server.requests
    assert "No data was found" in fetch("XX.NO -o b.mseed").stderr
