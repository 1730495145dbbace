from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner

import seisxr as sx
from seisxr.cli import main
from tests import inventories
from tests.helpers import ID, START, noise, pieces


@pytest.fixture(autouse=True)
def _sources(_in_a_scratch_folder):
    sx.write(pieces((0, noise(600, "i4")), (9, noise(600, "i4", 1))), "a.mseed")
    Path("meta.xml").write_bytes(inventories.stationxml())
    picked = sx.channel(id=ID).assign_attrs(pha={"Pg": sx.SeisPha(tt=2)})
    sx.write(sx.SeisEvent(sx.SeisHdr("e1", START, sx.EQLoc(46, -122, 3)), data=picked), "event.xml")


@pytest.mark.parametrize(
    ("arguments", "texts"),
    [
        ("a.mseed --detrend --bandpass 1 8 --event event.xml", [ID, "Pg", "gap"]),
        ("a.mseed --nodal --plot-option show=peak", ["peak amplitude (counts)"]),
        ("a.mseed --kind section --event event.xml --meta meta.xml", ["Distance (km)", "Pg"]),
        ("a.mseed --kind spectrogram --plot-option band=[1,20]", ["Frequency (Hz)"]),
        ("a.mseed --kind coverage", ["80%"]),
        ("meta.xml --kind response", ["counts per m/s"]),
    ],
)
def test_each_kind_is_saved(arguments, texts):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        result = CliRunner().invoke(main, f"plot {arguments} -o a.svg")
    assert (result.exit_code, result.output) == (0, "Wrote a.svg\n")
    picture = Path("a.svg").read_text("utf-8")
    assert [text for text in texts if text not in picture] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.mseed", "Name a picture with -o"),
        ("a.mseed -o a.gif", "must end in"),
        ("a.mseed -o a.png --plot-option colour=red", "Its own are equal_scale"),
        ("a.mseed -o a.png --kind psd --event event.xml", "does not draw"),
        ("a.mseed -o a.png --kind coverage --detrend", "nothing to filter"),
    ],
)
def test_a_mistake_is_one_line(arguments, message):
    result = CliRunner().invoke(main, f"plot {arguments}")
    (line,) = result.output.splitlines()
    assert result.exit_code != 0
    assert message in line
    assert not Path("a.png").exists()
