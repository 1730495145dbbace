"""Bulk requests, regions with priorities and spacing, and station lists of any level and size."""

import shutil
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from click.testing import CliRunner
from obspy.geodetics import gps2dist_azimuth

import seisxr as sx
from seisxr.cli import main
from tests.clients.fdsn.conftest import held
from tests.clients.fdsn_holdings import ORIGIN, Channel
from tests.clients.fdsn_server import Response
from tests.helpers import START, at

ROWS = [("XX.B..BHZ", 100, 130), ("XX.A..BHZ", 20, 50), ("XX.B..BHZ", 10, 40)]
ROWS += [("XX.B..BHZ", 110, 140)]  # overlaps the first


def as_file(text):
    Path("rows.txt").write_text(text, "utf-8-sig", newline="\r\n")
    return "rows.txt"


def table(**columns):
    return pd.DataFrame({"id": [id for id, _, _ in ROWS], **columns})


BULKS = {
    "table": lambda: table(start=[at(r[1]) for r in ROWS], end=[at(r[2]) for r in ROWS]),
    "lengths": lambda: table(StartTime=[str(at(r[1])) for r in ROWS], end_time=30),
    "ids": lambda: [(id, at(a), at(b)) for id, a, b in ROWS],
    "obspy": lambda: ((*id.split("."), ORIGIN + a, ORIGIN + b) for id, a, b in ROWS),
    "post": lambda: as_file(
        "".join(
            f"{id.replace('..', ' -- ').replace('.', ' ')} {at(a)} {at(b)}\n" for id, a, b in ROWS
        )
    ),
    "csv": lambda: as_file("id;start;end\n" + "".join(f"{id};{at(a)};30\n" for id, a, _ in ROWS)),
}


def assert_rows(data):
    assert [da.attrs["id"] for da in data] == [id for id, _, _ in ROWS]
    for da, (id, first, last) in zip(data, ROWS, strict=True):
        np.testing.assert_array_equal(da, held(id)[20 * first : 20 * last + 1])
        assert da.time.values[0] == at(first)


@pytest.mark.parametrize("bulk", BULKS.values(), ids=BULKS)
def test_each_row_gets_its_own_window(server, bulk):
    assert_rows(sx.get_data(bulk(), server=server.url))


@pytest.mark.parametrize("lazy", [False, True])
def test_windows_around_arrivals(server, lazy):
    arrivals = table(time=pd.to_datetime([at(r[1] + 10) for r in ROWS], utc=True))
    S = sx.get_data(arrivals, start=-10, end=20, server=server.url, lazy=lazy)
    assert_rows(S)
    assert {da.attrs["gain"] for da in S} == {1000}


def test_the_keywords_overrule_a_tables_columns(server, get):
    assert [da.size for da in get(BULKS["table"]())] == [1201] * 2


def test_a_row_without_data_or_without_a_time_is_named(server):
    rows = [("XX.B..BHZ", START, 10), ("XX.B..BHZ", at(5000), 10)]
    with pytest.warns(sx.SeisWarning, match="no data for XX.B..BHZ from 2024-03-01T01:23:20"):
        assert len(sx.get_data(rows, server=server.url)) == 1
    with pytest.raises(sx.SeisError, match="Row 1: A time is missing"):
        sx.get_data(table(start=[START, None, START, START], end=5), server=server.url)
    with pytest.raises(sx.SeisError, match="Leave out start and end"):
        sx.get_data(rows, start=START, end=5, server=server.url)


def station(code, lat, *channels, has_data=True):
    made = [Channel(f"XX.{code}.{name}", lat=lat, lon=10) for name in channels]
    return [channel.add(0, np.arange(100)) if has_data else channel for channel in made]


@pytest.fixture
def region(server):
    """A degree of latitude is 111 km."""
    server.channels = [
        *station("A", 46.0, ".BHZ"),
        *station("B", 46.05, ".BHZ", "00.HHZ", "00.HHN", "10.HHZ"),
        *station("C", 47.0, ".HHZ", has_data=False),
        *station("C", 47.0, ".BHZ"),
        *station("D", 48.0, ".HHZ", has_data=False),
        *station("E", 48.05, ".BHZ"),
        *station("F", 49.0, ".LHZ"),
        *station("FAR", 60.0, ".HHZ"),
    ]
    return {"server": server.url, "box": (40, 50, 0, 20), "start": START, "end": 99}


BEST = ["XX.B.00.HHZ", "XX.B.00.HHN", "XX.C..BHZ", "XX.E..BHZ"]


def test_priorities_and_spacing_pass_over_what_has_no_data(server, region):
    with pytest.warns(sx.SeisWarning, match="no data for XX.D..HHZ in"):
        S = sx.get_data(priority="HH?, BH?", spacing=20, **region)
    assert (S.ids, {da.attrs["resp"] is None for da in S}) == (BEST, {False})
    assert "XX.A.--.BHZ" not in [p for r in server.asked() for p in r.patterns]
    assert sx.get_data("XX.B", priority=["10.HH?", "BH?"], **region).ids == ["XX.B.10.HHZ"]
    assert sx.get_data("XX.B", priority="BH[ZN]", lazy=True, **region).ids == ["XX.B..BHZ"]


def test_stations_keep_their_distance_and_none_is_left_out_needlessly(server, region):
    lats = np.random.default_rng(0).uniform(45, 47, 20)
    server.channels = [station(f"S{n}", lat, ".LHZ")[0] for n, lat in enumerate(lats)]
    kept = [da.attrs["loc"].lat for da in sx.get_data(spacing=30, **region)]
    for lat in lats:
        nearest = min(gps2dist_azimuth(lat, 10, o, 10)[0] for o in kept if o != lat) / 1000
        assert nearest > 29.8 if lat in kept else nearest < 30.2


@pytest.mark.parametrize("bad", [{"priority": "hh?"}, {"priority": []}, {"spacing": -1}])
def test_a_bad_choice_is_refused(server, region, bad):
    with pytest.raises(sx.SeisError, match="priority is|spacing is"):
        sx.get_data(**bad, **region)


@pytest.mark.filterwarnings("always::seisxr.SeisWarning")
def test_a_second_run_into_a_folder_fetches_only_what_is_missing(server, region):
    def fetch(more="--box 40 50 0 20 --priority HH?,BH? --spacing 20"):
        server.requests.clear()
        line = f"fetch --server {server.url} --start 2024-03-01 --end 99 -o out {more}"
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    server.fault = lambda r: (
        Response(503) if r.service == "dataselect" and "XX.E.--.BHZ" in r.patterns else None
    )
    assert (fetch().exit_code, sorted(sx.read("out/waveforms").ids)) == (1, sorted(BEST[:3]))
    server.fail()
    assert fetch().exit_code == 0
    asked = {pattern for request in server.asked() for pattern in request.patterns}
    assert asked == {"XX.C.--.HHZ", "XX.D.--.HHZ", "XX.E.--.BHZ"}  # two have never had data
    assert fetch("XX.F").exit_code == 0
    stream, inventory = obspy.read("out/waveforms/*"), obspy.read_inventory("out/stations.xml")
    assert sorted(trace.id for trace in stream) == sorted([*BEST, "XX.F..LHZ"])
    for trace in stream:
        assert trace.data.tolist() == list(range(100))
        assert len(inventory.get_response(trace.id, ORIGIN).response_stages) == 1
    assert "raw counts" in fetch("XX.F --unscale").output


@pytest.mark.filterwarnings("always::seisxr.SeisWarning")
def test_a_file_is_only_replaced_by_a_fuller_one(server):
    line = f"fetch XX.S..VHZ --server {server.url} --start 2024-03-01 --end 2024-03-03 -o out"
    sizes = []
    for failing in (0, None, 86_400):
        server.fault = lambda r, at=failing: Response(400) if r.lines[0][1] == at else None
        CliRunner().invoke(main, [*line.split(), "--no-meta"], catch_exceptions=False)
        shutil.rmtree("out/.replies/fdsn-1")
        (trace,) = obspy.read("out/waveforms/*")
        sizes.append(trace.stats.npts)
    assert sizes[0] < sizes[1] == sizes[2] == 2 * 8640 + 1


def test_runs_that_meet_add_to_the_same_day_files(server):
    for start, end in (("01T12", "02T06"), ("02T06", "03T00"), ("01T00", "02T00")):
        line = f"fetch XX.S..VHZ --server {server.url} -o sds --layout sds"
        line += f" --start 2024-03-{start}:00 --end 2024-03-{end}:00"
        assert CliRunner().invoke(main, line.split(), catch_exceptions=False).exit_code == 0
    days = obspy.read("sds/2024/XX/S/VHZ.D/*").sort()
    assert [trace.stats.npts for trace in days] == [8640, 8640, 1]
    assert obspy.read_inventory("sds/stations.xml").get_contents()["channels"] == ["XX.S..VHZ"]


def test_the_command_takes_a_bulk_file(server):
    line = f"fetch {BULKS['post']()} --server {server.url} -o out"
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    sizes = [obspy.read(path)[0].stats.npts for path in Path("out/waveforms").iterdir()]
    assert sizes == [601] * 4


@pytest.mark.parametrize("format", ["xml", "text"])
def test_stations_at_each_level(server, format):
    options = {"server": server.url, "format": format}
    meta = sx.get_stations("XX.*.*.BHZ", level="station", **options)
    assert [(da.attrs["id"], da.attrs["name"], da.attrs["loc"].lat) for da in meta] == [
        ("XX.A..", "Synthetic", 46),
        ("XX.B..", "Synthetic", 10),
    ]
    (da,) = sx.get_stations("XX.B", level="channel", xml_file="b.xml", **options)
    assert (da.attrs["gain"], da.attrs["units"], da.attrs["fs"]) == (1000, "m/s", 20)
    assert obspy.read_inventory("b.xml", "STATIONXML")[0][0][0].sample_rate == 20


def test_a_reply_that_is_too_large_is_split_down_to_epochs(server):
    epochs = ((-1e8, -1e7, 1.0), (-1e7 + 1, -1e6, 2.0), (0, None, 3.0))
    server.channels.append(Channel("XX.E..LHZ", epochs=epochs))
    whole = sx.get_stations("*.*", server=server.url)
    server.most_epochs = 2
    split = sx.get_stations("*.*", server=server.url, xml_file="s.xml")
    assert sorted(split.ids) == sorted(whole.ids)
    assert len(obspy.read_inventory("s.xml").get_contents()["channels"]) == len(whole) == 12
    server.fault = lambda request: Response(413)
    server.requests.clear()
    with pytest.raises(sx.ServerError, match="413"):
        sx.get_stations("*.*", server=server.url)
    assert len(server.requests) < 30
