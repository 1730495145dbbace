from pathlib import Path

import numpy as np
import obspy
import pytest

import seisxr as sx
from tests.formats.table_files import CHANNELS, STATIONS

REPLIES = Path(obspy.__file__).parent / "io/stationtxt/tests/data"


def test_channels():
    z, e = (da.attrs for da in sx.read_meta(CHANNELS.encode()))
    assert (z["id"], z["fs"], z["gain"], z["units"]) == ("XX.STA..HHZ", 100, 4.5e8, "m/s")
    assert z["loc"] == sx.GeoLoc(lat=46.25, lon=-122.5, el=1470, dep=1.5, az=0, inc=0)
    assert z["epoch"] == (np.datetime64("2013"), np.datetime64("2020-05-06T07:08:09.5"))
    assert (e["id"], e["units"], e["loc"].inc, e["epoch"][1]) == ("XX.STA.00.HNE", "m/s2", 90, None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
def test_stations_however_they_were_saved(encoding):
    (da,) = sx.read_meta(STATIONS.replace("\n", "\r\n").encode(encoding))
    assert (da.attrs["id"], da.attrs["name"]) == ("XX.STA..", "Zürich, Höngg")


def test_a_bar_in_a_name_bars_at_the_end_and_joined_replies():
    text = STATIONS.replace(", ", "|") + STATIONS.replace("\n", "|\n") + CHANNELS
    names = [da.attrs["name"] for da in sx.read_meta(text.encode())]
    assert names == ["Zürich|Höngg", "Zürich, Höngg", "", ""]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("46.25", "46,25", "line 2: the latitude is '46,25'"),
        ("46.25", "146.25", "line 2: the latitude is 146.25"),
        ("|2013-01-01T00:00:00|", "", "line 2: it has 6 fields"),
        ("2013-01", "2013-13", "line 2"),
        ("|STA|", "||", "line 2: the station code"),
    ],
)
def test_damage_is_named(old, new, message):
    with pytest.raises(sx.FormatError, match=message):
        sx.read_meta(STATIONS.replace(old, new).encode())


@pytest.mark.parametrize("level", ["network", "station", "channel"])
def test_real_replies_as_obspy_reads_them(level):
    path = REPLIES / f"{level}_level_fdsn.txt"
    if not path.exists():
        pytest.skip("ObsPy was installed without its test files.")
    nodes = list(obspy.read_inventory(path))
    for _ in range(["network", "station", "channel"].index(level)):
        nodes = [child for node in nodes for child in node]
    found = []
    for da in sx.read_meta(path):
        code = da.attrs["id"].strip(".").rpartition(".")[2]
        found.append((code, da.attrs["epoch"][0].item(), getattr(da.attrs["loc"], "lat", None)))
    assert found == [(n.code, n.start_date.datetime, getattr(n, "latitude", None)) for n in nodes]
