"""Day files, checked with ObsPy's SDS client."""

import os
import warnings
from pathlib import Path

import dask.array
import numpy as np
import obspy
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.clients.filesystem.sds import Client

import seisxr as sx
from seisxr.cli import main

NEW_YEAR = np.datetime64("2024-12-31T22:00:00", "ns")
SAC_NAMES = "{id}.{year}.{doy}.sac"


def counts(first, stop, id="XX.A..VHZ", fs=0.1):
    """Each sample is its own number, counted from two hours before the new year."""
    start = NEW_YEAR + np.timedelta64(round(first / fs), "s")
    return sx.channel(np.arange(first, stop, dtype=np.int32), id=id, fs=fs, start=start)


def gappy():
    return sx.SeisData([counts(0, 1000), counts(1100, 1200), counts(20000, 20100)]).seis.merge()


def contents(root):
    return {str(path): path.read_bytes() for path in Path(root).rglob("*") if path.is_file()}


def by_obspy(root, **options):
    start = obspy.UTCDateTime(str(NEW_YEAR))
    stream = Client(root, **options).get_waveforms("XX", "A", "", "VHZ", start, start + 4e5)
    for trace in stream:
        assert trace.stats.starttime == start + 10 * float(trace.data[0])
    return np.concatenate([trace.data for trace in stream.sort()])


@pytest.mark.parametrize("chunks", [None, 333])
def test_sds_is_cut_at_midnight_and_keeps_gaps(chunks):
    data = gappy()
    paths = sx.write(data[0].chunk(chunks) if chunks else data, "sds", "mseed", layout="sds")

    days = ["2024.366", "2025.001", "2025.003"]
    assert paths == [f"sds/{day[:4]}/XX/A/VHZ.D/XX.A..VHZ.D.{day}" for day in days]
    assert obspy.read(paths[1])[0].stats.starttime == obspy.UTCDateTime(2025, 1, 1)
    np.testing.assert_array_equal(by_obspy("sds"), data[0].values)
    assert sx.Archive("sds").open()[0].equals(data[0])


def test_sac_in_sds_is_read_by_obspy():
    sx.write(counts(0, 1000), "sds", "sac", layout="sds")
    np.testing.assert_array_equal(by_obspy("sds", format="SAC"), np.arange(1000))


def test_a_sac_day_with_a_gap_gets_numbered_files_until_it_is_filled():
    with pytest.warns(sx.SeisWarning, match="one segment") as caught:
        paths = sx.write(gappy(), "d", layout=SAC_NAMES)
    assert len(caught) == 1
    assert "d/XX.A..VHZ.2025.001.2.sac" in paths

    sx.write(counts(900, 1150), "d", layout=SAC_NAMES, append=True)
    assert len(os.listdir("d")) == 3
    np.testing.assert_array_equal(obspy.read("d/*2025.001*")[0].data, np.arange(720, 1200))


@pytest.mark.parametrize(
    ("layout", "count"),
    [("{id}.{doy}.{hour}", 6), ("{year}/{doy:d}.ms", 2), ("{id}", 2), ("{id}.{month}.sac", 4)],
)
def test_the_shortest_field_sets_the_length_of_a_file(layout, count):
    data = sx.SeisData([counts(0, 1000, id).chunk(300) for id in ("XX.A..VHZ", "XX.B..VHZ")])
    assert len(sx.write(data, "d", layout=layout)) == count
    for ours, theirs in zip(sx.read("d"), data, strict=True):
        assert ours.equals(theirs)


@settings(max_examples=12)
@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(1, 600)), min_size=2, max_size=4))
def test_appends_in_any_order_give_each_sample_once(tmp_path_factory, runs):
    root = str(tmp_path_factory.mktemp("sds"))
    for first, size in runs:
        sx.write(counts(first, first + size), root, layout="sds", append=True)
    expected = np.unique(np.concatenate([np.arange(first, first + size) for first, size in runs]))
    np.testing.assert_array_equal(by_obspy(root), expected)
    assert sx.read(root)[0].size == len(expected)


def test_an_append_keeps_the_old_records_and_their_length():
    (path,) = sx.write(counts(300, 400), "d", layout="sds", record_length=512)
    old = Path(path).read_bytes()
    sx.write(counts(0, 350), "d", layout="sds", append=True)
    assert Path(path).read_bytes().endswith(old)
    assert obspy.read(path)[0].stats.mseed.record_length == 512


@pytest.mark.parametrize("format", ["mseed", "sac"])
def test_a_day_that_exists_changes_only_when_asked(format):
    sx.write(counts(800, 900), "d", format, layout="sds")
    before = contents("d")
    other = counts(0, 1000).copy(data=np.ones(1000, np.int32))
    with pytest.raises(FileExistsError, match="append=True"):
        sx.write(other, "d", format, layout="sds")
    with pytest.raises(sx.SeisError, match="other samples"):
        sx.write(other, "d", format, layout="sds", append=True)
    assert contents("d") == before
    sx.write(other, "d", format, layout="sds", overwrite=True)
    assert sx.read("d")[0].equals(other)


def test_a_damaged_day_is_not_added_to():
    (path,) = sx.write(counts(0, 100), "d", layout="sds")
    Path(path).write_bytes(Path(path).read_bytes() + b"half a record")
    with pytest.raises(sx.FormatError, match="would be lost"):
        sx.write(counts(100, 200), "d", layout="sds", append=True)


def test_resume_computes_the_rest_and_refuses_another_job(monkeypatch):
    monkeypatch.setattr("seisxr.chunked.schedule._HELD_BYTES", 1)
    monkeypatch.setattr("seisxr.chunked.schedule.TASK", 1)
    seen = []

    def job(fails_at, offset=0):
        def watch(block):
            if block[0] == fails_at:
                raise RuntimeError("interrupted")
            seen.append(int(block[0]))
            return block + offset

        da = counts(720, 720 + 4 * 8640)
        chunks = dask.array.from_array(da.values, 8640)
        return da.copy(data=chunks.map_blocks(watch, meta=np.empty(0, np.int32)))

    with pytest.raises(RuntimeError):
        sx.write(job(26640), "d", layout="sds")
    assert contents("d") == {}
    with pytest.raises(RuntimeError):
        sx.write(job(26640), "d", layout="sds", resume=True)
    with pytest.raises(sx.SeisError, match="other samples"):
        sx.write(job(None, offset=1), "d", layout="sds", resume=True)
    seen.clear()
    assert len(sx.write(job(None), "d", layout="sds", resume=True)) == 4
    assert seen == [720, 26640]
    np.testing.assert_array_equal(by_obspy("d"), np.arange(720, 720 + 4 * 8640))


def test_ids_cannot_lead_out_of_the_tree():
    ids = ["XX./a/b..VHZ", "...", "XX.A*?..VHZ"]
    paths = sx.write([counts(0, 9, id) for id in ids], "in/d", layout="{station}/{id}")
    assert sorted(contents(".")) == paths
    assert {Path(path).parent.parent for path in paths} == {Path("in/d")}
    assert sorted(sx.read("in/d").ids) == sorted(ids)


@pytest.mark.parametrize(
    "layout", ["bud", "../{id}", "/{id}", "{sta}", "{id.__class__}", "{id", "{id:d}", "{id}.zarr"]
)
def test_a_bad_layout_is_refused(layout):
    with pytest.raises(sx.SeisError, match="layout"):
        sx.write(counts(0, 9), "d", layout=layout)
    assert contents(".") == {}


def test_logs_get_files_of_their_own_type():
    lines = [("2024-03-01T12:00:00", "mass centred"), ("2024-03-02T01:00:00", "GPS lost")]
    log = sx.channel(id="XX.A..LOG", misc={"log": lines})
    for _ in range(2):
        paths = sx.write(log, "d", layout="sds", append=True)
    assert paths == [f"d/2024/XX/A/LOG.L/XX.A..LOG.L.2024.06{day}" for day in (1, 2)]
    assert [text for _, text in sx.read("d")[0].attrs["misc"]["log"]] == [t for _, t in lines]


def test_a_url_is_written_and_added_to(tmp_path):
    root = f"memory://{tmp_path.name}"
    sx.write(counts(0, 800), root, layout="sds")
    sx.write(counts(700, 900), root, layout="sds", append=True)
    assert sx.read(root)[0].equals(counts(0, 900))


def test_a_loss_is_one_warning_for_all_files():
    data = [counts(0, 1000, f"XX.{name}..VHZ") / 3 for name in "AB"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sx.write(data, "d", layout=SAC_NAMES)
    assert [str(one.message) for one in caught] == [
        "SAC holds float32, so samples of XX.A..VHZ, XX.B..VHZ were rounded."
    ]


def test_process_skips_the_channels_that_a_step_cannot_apply_to():
    fast = [counts(0, 4000, f"XX.A..HH{code}", fs=50) for code in "ZN"]
    sx.write([*fast, counts(0, 100), counts(0, 100, "XX.B..VHZ")], "in.mseed")
    command = "process in.mseed -o sds --layout sds --demean --bandpass 1 8"
    assert CliRunner().invoke(main, command).exit_code == 1

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        result = CliRunner().invoke(main, f"{command} --keep-going")
    assert result.exit_code == 0
    assert result.output.count("Warning") == 1
    assert "Skipped 2 channels: XX.A..VHZ, XX.B..VHZ" in result.output
    assert sx.read("sds").ids == ["XX.A..HHN", "XX.A..HHZ"]

    result = CliRunner().invoke(main, "process in.mseed -o a.zarr --remove-response --keep-going")
    assert result.exit_code == 1
    assert "apply to no channel" in result.output
