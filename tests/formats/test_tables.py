import csv
import io
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from tests.formats.table_files import CATALOGUE, CHANNELS, EVENTS, POSITIONS, SERIES

ORIGIN = np.datetime64("2024-03-21T12:00:01.25")


def separated(text, separator, decimal="."):
    out = io.StringIO()
    for row in csv.reader(io.StringIO(text)):
        cells = [cell if ":" in cell else cell.replace(".", decimal) for cell in row]
        csv.writer(out, delimiter=separator).writerow(cells)
    return out.getvalue()


def headed(text, change):
    first, _, rest = text.partition("\n")
    return f"{change(first)}\n{rest}"


SAVED = {
    "utf-16": lambda text: text.encode("utf-16"),
    "marked": lambda text: text.encode("utf-8-sig"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "tabs": lambda text: separated(text, "\t").encode(),
    "decimal commas": lambda text: separated(text, ";", ",").encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n").encode(),
    "title": lambda text: f"Survey by time, station and depth,,\n\n{text}".encode(),
    "capitals": lambda text: headed(text, str.upper).encode(),
    "twice": lambda text: (text + text.partition("\n")[0] + "\n").encode(),
}


def test_fdsn_events_are_as_obspy_reads_them():
    first, old = sx.read_events(EVENTS.encode())
    Path("a.txt").write_text(EVENTS.rpartition("008")[0])
    (theirs,) = obspy.read_events("a.txt", "EVENTTXT")
    origin = theirs.origins[0]
    assert first.hdr.ot == np.datetime64(origin.time.datetime) == ORIGIN
    assert first.hdr.loc == sx.EQLoc(origin.latitude, origin.longitude, 3.5, src="us")
    assert first.hdr.mag == sx.EQMag(theirs.magnitudes[0].mag, "ML", src="uw")
    assert (first.hdr.id, first.hdr.misc["description/text"]) == ("007", "Zürich, Höngg")
    assert (old.hdr.ot, old.hdr.loc.dep) == (np.datetime64("1700-01-27T05"), None)


def test_a_catalogue():
    first, second = (event.hdr for event in sx.read_events(CATALOGUE.encode()))
    assert (first.id, first.ot, first.mag) == ("007", ORIGIN, sx.EQMag(2.75, "ml"))
    assert first.loc == sx.EQLoc(46.25, -122.5, 3.5, dz=1.5, rms=0.25, nst=12)
    assert (second.mag, second.typ, second.loc.dep) == (sx.EQMag(), "quarry blast", -0.5)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_every_kind_of_table_however_it_was_saved(save):
    def summary(events, stations, samples):
        (da,) = sx.read(samples)
        return (
            [event.hdr for event in sx.read_events(events)],
            [(epoch.attrs["id"], epoch.attrs["loc"]) for epoch in sx.read_meta(stations)],
            (da.attrs["id"], da.attrs["units"], da.values.tolist(), da.time.values.tolist()),
        )

    texts = (CATALOGUE, POSITIONS, SERIES)
    assert summary(*map(save, texts)) == summary(*map(str.encode, texts))


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Origin Time (UTC)", "21/03/2024 12:00:01.25"),
        ("datetime", "3/21/2024 12:00:01.25 PM"),
        ("time", "21 Mar 2024 12:00:01.25"),
        ("time (JST)", "2024-03-21T21:00:01.25+09:00"),
        ("time", "1711022401.25"),
        ("time", "1711022401250"),
        ("Date,Time", "21.03.2024,12:00:01.25"),
        ("Year,Month,Day,Hour,Minute,Seconds", "2024,3,21,11,59,61.25"),
        ("yr,mo,dy,time", "2024,03,21,12:00:01.25"),
    ],
)
def test_spellings_of_a_time(titles, cells):
    text = f"{titles},LAT,Long,Depth [m],ML\n{cells},46.25 N,122.5°W,3500,2.5\n"
    (event,) = sx.read_events(text.encode())
    assert (event.hdr.ot, event.hdr.mag) == (ORIGIN, sx.EQMag(2.5, "ML"))
    assert event.hdr.loc == sx.EQLoc(46.25, -122.5, 3.5)


def test_a_row_of_units_counts():
    (event,) = sx.read_events(b"time,lat,lon,depth\nUTC,deg,deg,(m)\n2024-03-21,1,2,500\n")
    assert event.hdr.loc.dep == 0.5
    (da,) = sx.read(b"time,Z\n,m/s\n2024-03-21T00:00:00,1\n2024-03-21T00:00:01,2\n")
    assert (da.attrs["units"], da.size) == ("m/s", 2)


def test_one_telling_date_settles_the_others():
    text = b"date,lat,lon\n02/03/2024,1,2\n21/03/2024,1,2\n"
    assert sx.read_events(text)[0].hdr.ot == np.datetime64("2024-03-02")
    assert sx.read_events(text[:28], day_first=False)[0].hdr.ot == np.datetime64("2024-02-03")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,lat,lon\n02/03/2024,1,2", "line 2: .*day_first"),
        ("time;lat;lon\n2024-03-02;1,234;2", "line 2: the latitude .*decimal="),
        ("time,lat,lon\n2024-03-02,1,5,2,5", "line 2: it has 5 fields for 3"),
        ("time,lat,lon\n45372.5,1,2", "line 2: .*not of seconds since 1970"),
        ("time (local),lat,lon\n2024-03-02 10:00,1,2", "line 2: the time is in 'local'"),
        ("time,lat,lon,depth\n2024-03-02,1,2,3500", "line 2: .*metres"),
        ("time,lat,lon,depth (mi)\n2024-03-02,1,2,3", "line 2: the depth is in 'mi'"),
        ("time,lat,lon\n2024-03-02,120,2", "line 2: the latitude is 120"),
        ("time,lat,latitude,lon\n2024-03-02,1,2,3", "both the latitude"),
        ('time,lat,lon,place\n2024-03-02,1,2,"a\n2024-03-03,1,2,b', "line 2: a quote opens"),
        (POSITIONS, "table of stations.*sx.read_meta"),
        ("a,b\n1,2", "found no headings"),
    ],
)
def test_what_is_unclear_is_named(text, message):
    with pytest.raises(sx.FormatError, match=message):
        sx.read_events(text.encode(), "csv")


def test_another_code_page_is_reported_and_can_be_named():
    content = CATALOGUE.replace("Zürich, Höngg", "Камчатка").encode("cp1251")
    with pytest.warns(sx.SeisWarning, match="line 2: .*encoding="):
        sx.read_events(content)
    assert sx.read_events(content, encoding="cp1251")[0].hdr.misc["description/text"] == "Камчатка"


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from([1, 20, 250]), st.integers(5, 40), st.integers(2, 99), st.booleans())
def test_samples_that_pandas_wrote_keep_their_rate_and_gaps(fs, size, gap, is_newest_first):
    steps = np.r_[:size, size + gap : 2 * size + gap]
    times = ORIGIN + steps * np.timedelta64(10**9 // fs, "ns")
    frame = pd.DataFrame({"Time": times, "Z": steps, "XX.A..HHN": steps / 7})
    z, n = sx.read(frame[:: -1 if is_newest_first else 1].to_csv().encode())
    assert (z.attrs["id"], n.attrs["id"], z.attrs["fs"]) == ("...Z", "XX.A..HHN", fs)
    assert (z.values.tolist(), n.values.tolist()) == (steps.tolist(), (steps / 7).tolist())
    assert (z.time.values == times).all()
    assert len(z.seis.segments) == 2


def test_seconds_without_a_date_empty_cells_and_repeated_times():
    with pytest.warns(sx.SeisWarning, match="no date|became gaps") as caught:
        (da,) = sx.read(b"t (ms),value\n0,1\n10,2\n20,\n30,4\n40,5\n")
    assert (len(caught), da.attrs["fs"], da.values.tolist()) == (2, 100, [1, 2, 4, 5])
    assert da.time.values.astype(int).tolist() == [0, 10**7, 3 * 10**7, 4 * 10**7]
    with pytest.raises(sx.FormatError, match="line 3: .*more decimals"):
        sx.read(b"time,value\n2024-03-21 12:00,1\n2024-03-21 12:00,2\n")


def test_rows_that_name_their_station_are_not_mixed():
    rows = (f"{code},2024-03-21T00:00:0{n},{n}\n" for n in range(3) for code in "AB")
    data = sx.read(("station,time,HHZ\n" + "".join(rows)).encode())
    assert [(da.attrs["id"], da.size) for da in data] == [(".A..HHZ", 3), (".B..HHZ", 3)]


def frame_of_positions():
    return pd.read_csv(io.StringIO(POSITIONS))


@pytest.mark.parametrize(
    "table",
    [
        lambda: "positions.csv",
        lambda: sx.read_meta("positions.csv"),
        frame_of_positions,
        lambda: frame_of_positions().astype(float),
        lambda: frame_of_positions().set_index("Station"),
    ],
)
def test_positions_go_to_every_channel_of_a_station_and_change_nothing_else(table):
    Path("positions.csv").write_text(POSITIONS)
    facts = {"fs": 1, "gain": 5.0, "units": "m/s", "loc": sx.GeoLoc(az=30, inc=90)}
    ids = ["XX.101..DP1", "XX.101.00.DP2", "YY.0102..DP1"]
    data = sx.SeisData([sx.channel([1, 2], id=id, **facts) for id in ids])
    got = sx.attach_meta(data, table())
    assert got.ids == ids
    assert [da.attrs["loc"].lat for da in got] == [46.25, 46.25, 46.5]
    assert got[0].attrs["loc"] == sx.GeoLoc(46.25, -122.5, 1470.5, az=30, inc=90)
    assert {(da.attrs["gain"], da.attrs["units"]) for da in got} == {(5.0, "m/s")}


def test_positions_of_an_array_and_a_channel_that_has_none():
    array = sx.nodal(np.zeros((4, 3)), fs=100, coords={"x": [9.0] * 3, "y": [9.0] * 3})
    grid = pd.DataFrame({"channel": [2, 1, 0], "x (km)": [2, 1, 0], "y": [5, 6, 7]})
    got = sx.attach_meta(array, grid)
    assert (got.x.values.tolist(), got.y.values.tolist()) == ([0, 1000, 2000], [7, 6, 5])
    fibre = sx.nodal(np.zeros((4, 3)), fs=100, distance=[0, 5, 10])
    with pytest.warns(sx.SeisWarning, match="No metadata .*00002"):
        got = sx.attach_meta(fibre, b"channel,lat,lon\n0,46,7\n1,47,8\n")
    assert (got.lat.values[:2].tolist(), got.distance.values.tolist()) == ([46, 47], [0, 5, 10])


def test_a_node_that_was_moved_is_split_and_networks_are_kept_apart():
    table = (
        b"net,sta,lat,lon,start,end\nXX,A,1,2,2024-01-01,2024-01-01\nXX,A,3,4,2024-01-02,\n"
        b"YY,A,5,6,,\n"
    )
    da = sx.channel(np.arange(48), id="XX.A..UHZ", fs=1 / 3600, start="2024")
    got = sx.attach_meta(sx.SeisData([da]), table)
    assert [(part.size, part.attrs["loc"].lat) for part in got] == [(24, 1), (24, 3)]


def test_epochs_give_an_inventory_and_events_a_catalog():
    inventory = sx.to_obspy(sx.read_meta(CHANNELS.encode()))
    assert inventory.get_contents()["channels"] == ["XX.STA..HHZ", "XX.STA.00.HNE"]
    channel = inventory[0][0][0]
    assert (channel.dip, channel.response.instrument_sensitivity.value) == (-90, 4.5e8)
    events = sx.read_events(CATALOGUE.encode())
    for catalog in (sx.to_obspy(events), sx.to_obspy(events[0]), events[0].seis.to_obspy()):
        assert (catalog[0].origins[0].depth, catalog[0].magnitudes[0].mag) == (3500, 2.75)
    da = sx.channel([1, 2], id="XX.A..HHZ", fs=1, loc=sx.GeoLoc(1, 2, 3, 0))
    assert da.seis.to_obspy("inventory")[0][0][0].longitude == 2
    assert isinstance(sx.to_obspy(events[0].replace(data=da)), obspy.Stream)
    with pytest.raises(sx.SeisError, match="made from events"):
        sx.to_obspy(da, "catalog")


@pytest.mark.parametrize("heading", ["depth (m)", "depth\uff08m\uff09"])
def test_a_unit_in_full_width_brackets_counts_too(heading):
    text = f"time,latitude,longitude,{heading},mag\n2024-01-01T00:00:00,10,20,500,3\n"
    assert sx.read_events(text.encode())[0].hdr.loc.dep == 0.5
