"""The gap and rate-change report, and the commands that print it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import seisxr as sx
from seisxr.cli import main
from tests.helpers import ID, at, noise, pieces, varied_channels

X = noise(100, "i4")


def run(command):
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture
def changing():
    """100 Hz, at once 50 Hz, a gap of 2 s, and 100 Hz with an overlap of half a second."""
    runs = [pieces((0, X)), pieces((1, X), fs=50), pieces((5, X), (5.5, X))]
    return sx.write(runs, "data/a.mseed")


def test_a_change_of_rate_is_listed_and_is_no_gap(changing):
    report = sx.coverage(changing)
    assert report.rate_changes.values.tolist() == [[0, ID, at(1), 100, 50], [0, ID, at(5), 50, 100]]
    assert report.gaps["duration"].tolist() == [2, -0.5]
    assert report.gaps.iloc[0][["start", "end"]].tolist() == [at(2.98), at(5)]
    (row,) = report.channels.itertuples()
    assert (row.samples, row.rates, row.gaps, row.overlaps, row.width) == (400, 2, 1, 1, 1)
    assert row.coverage == pytest.approx(4.5 / 6.5)
    assert repr(report).startswith("1 channel, 1 gap, 1 overlap, 2 rate changes\n")


def test_a_change_of_gain_is_a_new_segment_but_no_gap():
    for n in (0, 1):
        sx.write(pieces((n, X.astype("f4")), gain=n + 1), f"{n}.sac")
    report = sx.coverage("*.sac")
    assert (len(report.channels), len(report.segments), len(report.gaps)) == (1, 2, 0)


def test_ids_and_a_window_narrow_the_report(changing):
    assert sx.coverage(changing, start=at(1), end=at(2)).segments["samples"].tolist() == [51]
    with pytest.warns(sx.SeisWarning, match="no id matches"):
        assert repr(sx.coverage(changing, ids="YY")) == "No channels"


def test_channels_of_one_rate_have_the_gaps_of_their_data():
    data = varied_channels()[:2] + varied_channels()[3:]
    report = sx.coverage(sx.write(data, "a.nc"))
    pd.testing.assert_frame_equal(report.gaps, data.gaps)
    pd.testing.assert_frame_equal(report.segments, data.segments)
    assert "irregular" in repr(report)


def test_ids_stay_text_in_every_display():
    report = sx.coverage(sx.write(pieces((0, X), id="<b>\x1b[2J"), "a.nc"))
    assert "<b>" not in report._repr_html_()
    assert "white-space:nowrap" in report._repr_html_()  # a time is not broken at its dashes
    assert "\x1b" not in repr(report)


def test_info_lists_gaps_and_changes_of_rate(changing):
    output = run("info data --gaps --segments")
    assert "69.23%" in output
    assert all(f"\n{title}\n" in output for title in ("Segments", "Gaps", "Rate changes"))
    assert list(Path("data").iterdir()) == [Path("data/a.mseed")]


def test_info_shows_a_nodal_array_as_its_shape():
    for n in (0, 1, 3):
        sx.write(sx.nodal(np.zeros((100, 2000), "i1"), fs=100, start=at(n)), f"data/{n}.nc")
    title, _, row = run("info data").splitlines()
    assert title == "1 nodal array, 1 gap"
    assert "300 x 2,000 channels" in row
    run("index data")
    assert run("info data").splitlines()[2] == row


def test_index_lists_bad_files_and_info_uses_it(changing, monkeypatch):
    unindexed = run("info data --gaps")
    Path("data/notes.txt").write_text("no seismogram")
    output = run("index data --index a.db")
    assert "notes.txt: byte 0: the format is not recognised" in output
    assert "Files: 2 scanned, 0 unchanged, 0 removed, 1 unreadable" in output
    Path("data/notes.txt").unlink()
    run("index data")
    assert "1 scanned" in run("index data --rebuild")
    monkeypatch.setattr("seisxr.io.files.sources.Source.walk", None)
    assert run("info data --gaps") == run("info data --gaps --index a.db") == unindexed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("index missing", "no such folder"),
        ("info data --index missing.db", "no such index"),
        ("info data data --index a.db", "takes one folder"),
        ("info data --ids YY", "No channel was found"),
    ],
)
def test_a_mistake_is_one_line(changing, command, message):
    result = CliRunner().invoke(main, command)
    assert result.exit_code
    assert message in result.output
    assert result.output.count("\n") == 1
