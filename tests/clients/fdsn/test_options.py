"""Every option of the web clients changes what is asked, or what comes back."""

from pathlib import Path

import numpy as np
import pytest

import seisxr as sx
from tests.clients.fdsn_server import Response
from tests.helpers import START, at, quietly

ID, MINUTE = "XX.A..BHZ", {"start": at(60), "end": 60}


@pytest.fixture(autouse=True)
def _defaults(server):
    with sx.set_options(server=server.url, event_server=server.url):
        yield


def event_ids(**options):
    with sx.set_options(**options):
        return [event.hdr.id.rpartition("/")[2] for event in sx.get_events(START)]


def test_what_is_asked_of_dataselect(server):
    with sx.set_options(request_days=0.5, request_parameters={"quality": "M"}, attach_meta=False):
        (da,) = sx.get_data("XX.S..VHZ", start=START, end=86_399)
    assert [request.query["quality"] for request in server.asked()] == ["M", "M"]
    assert (da.size, da.attrs["gain"], server.asked("station")) == (8640, 1, [])


def test_what_is_done_after_a_download():
    with quietly(), sx.set_options(prune=False):
        assert sx.get_data([ID, "XX.Q..BHZ"], **MINUTE).ids == [ID, "XX.Q..BHZ"]
    with sx.set_options(sync=True):
        S = sx.get_data([ID, "XX.S..VHZ"], start=at(61), end=60)
    assert set(S.segments.start.values) == {at(70)}


def test_what_is_kept_on_disk(server):
    with sx.set_options(cache_folder="cache"):
        assert sx.get_data(ID, **MINUTE) == sx.get_data(ID, **MINUTE)
    assert len(server.asked()) == 1
    with sx.set_options(save_folder="saved", request_format="sacbl", attach_meta=False):
        sx.get_data(ID, **MINUTE)
    assert [sx.guess(path) for path in Path("saved").iterdir()] == ["sac"]


def test_how_long_and_how_often_a_server_is_tried(server):
    server.fault = lambda request: Response(502)
    with sx.set_options(retries=1), pytest.raises(sx.ServerError):
        sx.get_stations(ID)
    assert len(server.requests) == 2
    server.fault = lambda request: server.closing.wait(20) and None
    with sx.set_options(timeout=0.05, retries=0), pytest.raises(sx.ServerError, match="0.05 s"):
        sx.get_stations(ID)


def test_connections(server):
    server.latency = 0.01
    with sx.set_options(connections=1, attach_meta=False):
        sx.get_data("XX.S..VHZ", start=START, end=2.5 * 86_400)
    assert (len(server.asked()), server.most_busy) == (3, 1)


def test_lazy_downloads_keep_the_options_that_they_were_made_with(server):
    with sx.set_options(request_parameters={"quality": "M"}):
        lazy = sx.get_data(ID, **MINUTE, lazy=True)
    with sx.set_options(request_parameters={"quality": "D"}, reply_bytes=1024):
        assert not np.isnan(lazy[0].values).any()
    assert {request.query["quality"] for request in server.asked()} == {"M"}


def test_regions():
    with sx.set_options(box=(0, 20, 178, -178)):
        assert sorted(sx.get_stations().ids) == ["XX.B..BHZ", "YY.C..BHZ"]
    assert event_ids(circle=(46, -122, 0, 5)) == ["near"]


def test_which_events_are_found():
    assert event_ids() == ["near", "late", "early"]
    assert event_ids(event_magnitude=(None, 4)) == ["small"]
    assert len(event_ids(event_magnitude=None)) == 4
    assert event_ids(event_depth=(100, None)) == ["late"]
    assert event_ids(event_limit=2) == ["near", "late"]
    assert event_ids(event_window=(600, 0)) == ["early"]


def test_the_records_and_phases_of_an_event():
    with sx.set_options(event_seconds=10, phases="p, s", earth_model="ak135"):
        event = sx.get_event_data(START, ID, around="origin")
    assert (event.data[0].size, event.phases.phase.tolist()) == (201, ["p", "s"])
    assert "ak135" in event.data[0].attrs["notes"][-1]
