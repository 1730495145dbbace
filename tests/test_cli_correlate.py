"""``seisxr correlate`` on a synthetic archive."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import seisxr as sx
from seisxr.cli import main
from tests.helpers import assert_close, noise

FIRST = np.datetime64("2024-03-01")
SIZE = 17_280  # a day at 0.2 Hz
COMMAND = "correlate data -o c.zarr --max-lag 50 --length 7000 "
ANGLES = {"Z": (0, 0), "1": (30, 90), "2": (120, 90)}
pytestmark = pytest.mark.filterwarnings("default::seisxr.SeisWarning")


def record(day, stations="ABC", letters="Z", fs=0.2):
    """Write one day. A wave takes 10 s from each station to the next."""
    for letter in letters:
        wave = noise(SIZE + 10, "i4", seed=day + ord(letter))
        for name in stations:
            samples = wave[10 - 2 * "ABCD".index(name) :][:SIZE]
            da = sx.channel(samples, id=f"XX.{name}..LH{letter}", fs=fs, start=FIRST + day)
            sx.write(da, f"data/{name}{letter}.{day}.mseed")


def describe():
    channels = []
    for number, name in enumerate("ABC"):
        for letter, angles in ANGLES.items():
            loc = sx.GeoLoc(number / 10, number / 5, 0, 0, *angles)
            fields = {"loc": loc, "gain": 1e9, "units": "m/s", "resp": sx.fctoresp(0.01)}
            channels.append(sx.channel([], id=f"XX.{name}..LH{letter}", fs=0.2, **fields))
    sx.write(sx.SeisData(channels), "meta.xml")


def run(flags=""):
    return CliRunner().invoke(main, COMMAND + flags, catch_exceptions=False)


def test_a_later_run_adds_only_the_new_days():
    record(0)
    record(1, "AC")
    assert run("--whiten 0.01 0.05").output == "Added 2 days to c.zarr\n"
    assert run("--whiten 0.01 0.05").output == "c.zarr is up to date\n"
    record(3)
    options = {"max_lag": 50, "length": 7000, "whiten": (0.01, 0.05), "stack": "day"}
    expected = sx.read("data").seis.correlate(**options)
    Path("data/AZ.0.mseed").unlink()  # it is not read again
    assert run("--whiten 0.01 0.05").output == "Added 1 day to c.zarr\n"
    got = sx.open_result("c.zarr")
    assert_close(got, expected)
    np.testing.assert_array_equal(got.time, FIRST + np.array([0, 1, 3]))
    assert got.windows.values.tolist() == [[12, 0, 12], [12, 12, 12], [12, 0, 12]]
    assert got.isel(time=2).idxmax("lag").values.tolist() == [10, 20, 10]


def test_what_cannot_join_the_store_is_reported():
    record(1)
    run()
    result = run("--one-bit")
    assert (result.exit_code, "--one-bit unset" in result.output) == (1, True)
    record(0)
    record(2, "ABCD")
    lines = run().output.splitlines()
    assert ("lacks 2024-03-01" in lines[0], "XX.D..LHZ" in lines[1]) == (True, True)
    assert run("--one-bit --overwrite --end 2024-03-03").output == "Added 2 days to c.zarr\n"
    assert sx.open_result("c.zarr").shape == (3, 2, 21)


@pytest.mark.parametrize("damage", ["header", "samples"])
def test_a_bad_file_gives_one_warning(damage):
    for day in range(3):
        record(day)
    content = bytearray(Path("data/BZ.1.mseed").read_bytes())
    content[8192 + 128 : 8192 + 4096] = bytes(3968)
    Path("data/BZ.1.mseed").write_bytes(content if damage == "samples" else content[:30])
    warning, last = run().output.splitlines()
    assert ("BZ.1.mseed" in warning, last) == (True, "Added 3 days to c.zarr")
    assert sx.open_result("c.zarr").windows.values.tolist() == [[12, 0, 12], [12] * 3, [12, 0, 12]]


def test_components_with_a_station_that_is_away():
    record(0, letters="Z12")
    record(1, "AC", letters="Z12")
    record(1, "B")
    describe()
    flags = "--meta meta.xml --components ZZ,RT --max-distance 30"
    record(2, "AB", letters="Z12")
    assert run(flags).output == "Added 2 days to c.zarr\n"
    got = sx.open_result("c.zarr")
    S = sx.read("data/*.0.mseed", meta="meta.xml")
    expected = S.seis.correlate(max_lag=50, length=7000, components=["ZZ", "RT"])[[0, 2]]
    assert_close(got.isel(time=0), expected)
    assert_close(got.distance, expected.distance)
    assert got.windows.values.tolist() == [[12, 12], [12, 0]]


def test_rates_must_agree_and_steps_keep_the_lag():
    record(0, "AB")
    record(0, "C", fs=0.4)
    describe()
    assert "Pass --resample" in run().output
    result = run("--resample 0.1 --bandpass 0.01 0.04 --remove-response --meta meta.xml")
    assert result.output.splitlines()[1:] == ["Added 1 day to c.zarr"]  # C's metadata is for 0.2 Hz
    assert sx.open_result("c.zarr")[0].idxmax("lag").values.tolist() == [10]
    shutil.rmtree("c.zarr")
    assert "shorter --length" in run("--resample 0.1 --length 80000 --ids XX.A,XX.C").output
