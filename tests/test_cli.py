from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import seisxr as sx
from seisxr.cli import main
from tests.helpers import assert_close, at, noise, pieces

DA = pieces((0, noise(3000, "i4")), (60, noise(2000, "i4", 1)))


@pytest.fixture(autouse=True)
def _source(_in_a_scratch_folder):
    sx.write(DA, "a.mseed")


def run(command):
    return CliRunner().invoke(main, command)


def test_convert_selects_and_passes_options_on():
    window = "--start 2024-03-01T00:00:10 --end 5"
    result = run(f"convert a.mseed -o b.mseed {window} --write-option version=3")
    assert (result.exit_code, result.output) == (0, "Wrote b.mseed\n")
    assert Path("b.mseed").read_bytes()[:3] == b"MS\x03"
    assert sx.read("b.mseed")[0].equals(DA[1000:1501])


def test_process_runs_the_steps_of_the_library():
    steps = "--merge --demean --taper --ungap --highpass 1 --bandstop 5 6 --order 2 --resample 40"
    assert run(f"process a.mseed -o b.nc {steps}").exit_code == 0
    filled = DA.seis.demean().seis.taper().seis.ungap().seis.filtfilt(1, order=2)
    expected = filled.seis.filtfilt(5, 6, order=2, stop=True).seis.resample(40)
    assert_close(sx.read("b.nc")[0], expected)


def test_node_files_are_processed_as_an_array_on_request():
    sx.write(DA.assign_attrs(id="XX.TWO..HHZ"), "b.mseed")
    assert run("process *.mseed --nodal -o c.zarr --demean --plot c.png").exit_code == 0
    assert sx.read_nodal("c.zarr").shape == (2, 5000)


def test_the_demo_brings_the_earthquake_out():
    assert run("demo -o demo").exit_code == 0
    assert imread("demo/before-after.png").std() > 0.05
    for da in sx.read("demo/clean.zarr"):
        assert at(1020) < da.time.values[np.abs(da.values).argmax()] < at(1080)
        assert len(da.seis.gaps)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("info missing.sac", "No file matches"),
        ("convert a.mseed", "Name the output"),
        ("convert a.mseed -o a.mseed", "--overwrite"),
        ("convert a.mseed -o b.xyz", "--to"),
        ("convert a.mseed -o b.nc --start yesterday", "as a time"),
        ("convert a.mseed -o b.nc --channels x", "like 100:200"),
        ("process a.mseed -o b.nc --lowpass 70", "Nyquist"),
        ("process a.mseed -o b.nc --plot b.gif", "must end in"),
    ],
)
def test_a_mistake_is_one_line_and_a_non_zero_exit(command, message):
    result = run(command)
    assert result.exit_code != 0
    (line,) = result.output.splitlines()
    assert message in line
    assert [path.name for path in Path().iterdir()] == ["a.mseed"]


def test_a_number_that_could_be_a_year_is_refused():
    command = "convert a.mseed -o b.mseed --start 2024-03-01T00:00:10 --end "
    result = run(command + "2000")
    assert (result.exit_code, "Write 2000-01 or +2000" in result.output) == (2, True)
    assert run(command + "+2000").exit_code == 0
    assert sx.read("b.mseed")[0].equals(DA[1000:])


def test_info_describes_a_stored_result():
    sx.write(DA.seis.cut([at(5), at(9)], 1, 2), "windows.zarr")
    result = run("info windows.zarr")
    assert result.exit_code == 0
    assert "window: 2, channel: 1, lag: 300" in result.output
