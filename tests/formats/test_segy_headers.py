"""SEG-Y headers through cuts in time and channels, with segyio as the judge. Data is synthetic."""

from pathlib import Path

import obspy
import pytest
import segyio

import seisxr as sx
from tests.formats.segy_files import segy
from tests.helpers import at, noise, quietly

ROWS = noise((4, 600), "f4")
IN_FILE, RECORD, CHANNEL, OFFSET, SOURCE_X, DELAY, SECOND = 5, 9, 13, 37, 73, 109, 165


def shot(path, number=0, delay=0):
    def trace(n):
        own = {1: ("4i", n + 1, n + 1, 7 + number, n + 1), OFFSET: ("i", 10 * n - number)}
        return own | {SOURCE_X: ("i", 100 + number), DELAY: ("h", delay), SECOND: ("h", 9 * number)}

    Path(path).write_bytes(segy(ROWS, binary={3213: ("h", 4)}, trace=trace))
    return path


def written(data, *bytes):
    with quietly():
        sx.write(data, "out.sgy", overwrite=True)
    with segyio.open("out.sgy", ignore_geometry=True) as file:
        return [[header[byte] for header in file.header] for byte in bytes]


ROUTES = {
    "read": sx.read,
    "open": sx.open,
    "array": sx.read_nodal,
    "split": lambda path: sx.SeisData(sx.read_nodal(path)),
    "stacked": lambda path: sx.read(path).to_nodal(),
    "zarr": lambda path: sx.read(sx.write(sx.read(path), "a.zarr")),
    "obspy": lambda path: sx.from_obspy(obspy.read(path, "SEGY")),
}


@pytest.mark.parametrize("route", ROUTES)
def test_headers_survive_without_being_asked_for(route):
    data = ROUTES[route](shot("a.sgy")).seis.demean()
    assert written(data, RECORD, OFFSET, SOURCE_X) == [[7] * 4, [0, 10, 20, 30], [100] * 4]
    assert sx.header("out.sgy")["text_header"].startswith("C 1 SYNTHETIC")


@pytest.mark.parametrize("reader", [sx.read, sx.read_nodal])
def test_a_cut_in_channels_is_counted_and_numbered_anew(reader):
    found = written(reader(shot("a.sgy"))[1:3], IN_FILE, CHANNEL, OFFSET)
    assert found == [[1, 2], [2, 3], [10, 20]]
    assert sx.header("out.sgy")["traces_per_ensemble"] == 2


@pytest.mark.parametrize("route", ["files", "records", "zarr", "archive"])
def test_each_shot_of_an_array_keeps_its_own_headers(route):
    paths = [shot("a.sgy"), shot("b.sgy", 1)]

    with quietly():
        array = sx.Archive(".").open_nodal() if route == "archive" else sx.read_nodal(paths)
        if route in ("records", "zarr"):
            array = sx.read_nodal(sx.write(array, "c.sgy" if route == "records" else "c.zarr"))
    assert written(array, RECORD) == [[7] * 4 + [8] * 4]
    found = written(array[2:, 650:], RECORD, OFFSET, SOURCE_X, DELAY)
    assert found == [[8, 8], [19, 29], [101, 101], [100, 100]]


@pytest.mark.parametrize("reader", [sx.read, sx.read_nodal])
@pytest.mark.parametrize(
    ("timing", "second", "delay"), [("date", 1, 1040), ("date+delay", 0, 1000)]
)
def test_a_cut_in_time_reads_back_at_its_time(reader, timing, second, delay):
    cut = reader(shot("a.sgy", delay=40), timing=timing, start=at(1))
    assert written(cut, SECOND, DELAY) == [[second] * 4, [delay] * 4]
    for again in (None, "date+delay"):
        assert sx.read("out.sgy", timing=again)[0].time[0] == at(1)


def test_an_undated_file_stays_undated_after_a_cut():
    raw = segy(ROWS, trace={157: ("2h", 0, 0), DELAY: ("h", -100)})
    sx.write(sx.read_nodal(raw, timing="delay")[:, 75:], "out.sgy")
    assert (sx.header("out.sgy")["year"], sx.header("out.sgy")["delay"]) == (0, 50)


@pytest.mark.parametrize("reader", [sx.read, sx.open_nodal])
def test_fs_gives_the_rate_of_a_file_that_states_none(reader):
    raw = segy(ROWS, binary={3217: ("h", 0)}, trace={117: ("h", 0)})
    with pytest.raises(sx.FormatError, match="Pass fs"):
        reader(raw)
    assert sx.SeisData(reader(raw, fs=250))[0].seis.fs == 250
    with pytest.warns(sx.SeisWarning, match="500 Hz"):
        assert sx.SeisData(reader(segy(ROWS), fs=250))[0].seis.fs == 500
