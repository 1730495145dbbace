"""``seisxr detect``, from files to CSV and QuakeML."""

from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from click.testing import CliRunner
from obspy.io.quakeml.core import _validate
from obspy.signal.trigger import coincidence_trigger

import seisxr as sx
from seisxr.cli import main
from tests.analysis.test_coincidence import DATA
from tests.analysis.test_match import IDS, MOVEOUT, START, TEMPLATE, channels, recording, without

UH = str(DATA / "BW.UH?._.?HZ.D.2010.147.cut.slist.gz")
TIMES = ["2024-03-01T00:01:00.000000Z", "2024-03-01T00:05:00.000000Z"]


def detect(*arguments, status=0):
    result = CliRunner().invoke(main, ["detect", *arguments])
    assert result.exit_code == status, (result.output, result.exception)
    return result


@pytest.fixture
def archive():
    Path("archive").mkdir()
    Path("templates").mkdir()
    counts = (100 * recording({3000: 4, 15_000: 2}) + 5000).astype("i4")
    for da in channels(counts):
        sx.write(without(da, 8000, 9000), f"archive/{da.id}.mseed")
    sx.write(TEMPLATE, "templates/=a,b.mseed")


@pytest.mark.usefixtures("archive")
def test_templates_give_csv_and_valid_quakeml():
    common = ("archive", "--templates", "templates", "--bandpass", "1", "20")
    assert detect(*common, "-o", "found.csv").output == "Wrote 2 detections to found.csv\n"
    table = pd.read_csv("found.csv")
    assert table.time.tolist() == TIMES
    assert table.template.tolist() == ["'=a,b"] * 2
    np.testing.assert_allclose(table.amplitude, [400, 200], rtol=0.05)
    assert table[[f"lag:{id}" for id in IDS]].abs().max(axis=None) < 0.002

    detect(*common, "-o", "found.xml")
    assert _validate("found.xml")
    for event, time in zip(obspy.read_events("found.xml"), TIMES, strict=True):
        picks = {p.waveform_id.id: p.time - obspy.UTCDateTime(time) for p in event.picks}
        np.testing.assert_allclose([picks[id] for id in IDS], np.array(MOVEOUT) / 50, atol=0.002)
        assert event.comments[0].text.startswith("template==a,b, ")


@pytest.mark.usefixtures("archive")
@pytest.mark.filterwarnings("always::seisxr.SeisWarning")
@pytest.mark.parametrize("damage", ["header", "samples"])
def test_a_bad_file_costs_one_warning(damage):
    content = bytearray(b"not a recording" * 99)
    if damage == "samples":
        sound = Path(f"archive/{IDS[0]}.mseed")
        content = bytearray(sound.read_bytes())
        content[-8000:-6000] = bytes(2000)
        sound.unlink()
    Path("archive/broken.mseed").write_bytes(content)
    result = detect("archive", "--template-at", str(START + 60 * 10**9), "5", "-o", "found.csv")
    assert result.stderr.count("Warning") == 1
    assert "broken.mseed" in result.stderr
    assert pd.read_csv("found.csv").time.tolist() == TIMES


@pytest.mark.usefixtures("archive")
@pytest.mark.parametrize("output", ["none.csv", "none.xml"])
def test_no_detection_gives_an_empty_file(output):
    detect("archive", "--templates", "templates/*", "--end", "50", "-o", output)
    assert len(pd.read_csv(output) if output == "none.csv" else obspy.read_events(output)) == 0


def test_a_nodal_array_is_searched_as_one():
    sx.write(sx.nodal(recording({3000: 4, 15_000: 4}).T, fs=50, start=START, ids=IDS), "a.zarr")
    detect("a.zarr", "--template-at", TIMES[0], "5", "--bandpass", "1", "20", "-o", "found.xml")
    assert [len(event.picks) for event in obspy.read_events("found.xml")] == [4, 4]


def test_triggers_agree_with_obspy():
    stream = obspy.read(UH)
    for trace in stream:  # ObsPy's filter starts from 0, and ours from the first value
        trace.data = trace.data - trace.data[0]
    stream.filter("bandpass", freqmin=10, freqmax=20)
    theirs = coincidence_trigger("recstalta", 3.5, 1, stream, 3, sta=0.5, lta=10)
    common = (UH, "--bandpass", "10", "20", "--sta-lta", "0.5", "10", "--recursive")
    detect(*common, "-o", "found.csv")
    detect(*common, "-o", "found.xml")
    table = pd.read_csv("found.csv")
    assert table.ids.str.split().tolist() == [event["trace_ids"] for event in theirs]
    assert table.start.tolist() == [str(event["time"]) for event in theirs]
    firsts = [min(pick.time for pick in event.picks) for event in obspy.read_events("found.xml")]
    assert firsts == [event["time"] for event in theirs]


@pytest.mark.usefixtures("archive")
@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("-o a.csv", 2, "Give either"),
        ("-o a.txt --sta-lta 1 9", 2, ".csv or .xml"),
        ("-o a.csv --sta-lta 1 9 --threshold 9", 2, "--threshold needs --templates"),
        ("-o a.csv --sta-lta 1 9 --stations 5", 1, "the data has 4"),
        ("-o old.csv --sta-lta 1 9", 1, "--overwrite"),
        ("-o a.csv --template-at 2020-01-01 5", 1, "no data at 2020-01-01"),
    ],
)
def test_slips_are_explained(arguments, status, message):
    Path("old.csv").write_text("kept")
    assert message in detect("archive", *arguments.split(), status=status).stderr
    assert Path("old.csv").read_text("utf-8") == "kept"
