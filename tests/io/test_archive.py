import gzip
import json
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
import threading
import zipfile
from contextlib import closing
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from seisxr.io.archive import database, indexing, querying
from seisxr.io.files.sources import Source
from seisxr.model.time.timeline import join_pieces
from tests.helpers import (
    ID,
    ROOT,
    at,
    never_computing,
    noise,
    pieces,
    quietly,
    varied_array,
    varied_channels,
)

X = noise(900, "i4")
STORED = ROOT / "tests" / "stored"


@pytest.fixture
def tree():
    """Nine seconds of one channel in three files, and a second channel with a gap."""
    for n in range(3):
        sx.write(pieces((3 * n, X[300 * n : 300 * n + 300])), f"data/{n}/z.mseed")
    sx.write(pieces((0, X[:100]), (5, X[:200]), id="XX.B..HHN"), "data/n.mseed")
    return Path("data")


@pytest.fixture
def opened(monkeypatch):
    """The files that are opened, by their path from the tree."""
    seen, real = [], Source._open_packed

    def spy(source):
        seen.append(os.path.relpath(source.location, "data"))
        return real(source)

    monkeypatch.setattr(Source, "_open_packed", spy)
    return seen


def execute(archive, script):
    with closing(sqlite3.connect(archive.index)) as connection:
        connection.executescript(script)


def assert_same(got, expected):
    assert got.ids == expected.ids
    for ours, theirs in zip(got, expected, strict=True):
        assert ours.equals(theirs)
        assert ours.dtype == theirs.dtype
        assert all(ours.attrs[k] == theirs.attrs[k] for k in ("gain", "units", "loc", "resp"))


def test_a_window_joins_files_and_touches_no_other(tree, opened):
    archive = sx.Archive(tree)
    opened.clear()
    with never_computing():
        (da,) = archive.open(ids="*.STA", start=at(2.5), end=at(4))
    assert opened == []
    assert np.array_equal(da.values, X[250:401])
    assert da.time.values[0] == at(2.5)
    assert sorted(opened) == ["0/z.mseed", "1/z.mseed"]


def test_segments_and_gaps_are_tables(tree):
    archive = sx.Archive(tree)
    assert archive.segments[["id", "start", "samples"]].values.tolist() == [
        [ID, at(0), 900],
        ["XX.B..HHN", at(0), 100],
        ["XX.B..HHN", at(5), 200],
    ]
    assert archive.gaps.values.tolist() == [[1, "XX.B..HHN", at(0.99), at(5), 4.0]]
    pd.testing.assert_frame_equal(archive.segments, sx.scan(tree))
    assert repr(archive).endswith("4 files, 2 ids")


def test_a_mix_of_formats_and_packings_opens_as_the_folder_does(tree):
    sx.write(varied_channels(), tree / "varied.zarr")
    sx.write(varied_channels()[:2], tree / "varied.nc")
    (sac,) = sx.write(pieces((20, noise(50, "f4")), gain=2.5, loc=sx.GeoLoc(lat=1)), "a.sac")
    (tree / "a.sac.gz").write_bytes(gzip.compress(Path(sac).read_bytes()))
    with zipfile.ZipFile(tree / "two.zip", "w") as packed:
        for n in (1, 2):
            packed.write(*sx.write(pieces((0, X[:n]), id=f"ZZ.{n}..HHZ"), f"{n}.mseed"))
    archive = sx.Archive(tree)
    assert_same(archive.open(chunks=250), sx.read(tree))
    window = {"start": at(0.5), "end": at(41)}
    assert_same(archive.open(**window), sx.read(tree, **window))
    assert archive.open(ids="XX.A")[0].attrs["misc"]["text"] == "é <&>"


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 0.3, -0.3, 0.45, 7, -12]), st.integers(1, 20))),
    st.integers(0, 100),
    st.integers(0, 30),
)
def test_jitter_before_the_window_leaves_the_times_of_the_whole_folder(steps, first, length):
    shutil.rmtree("data", ignore_errors=True)
    runs, position = [], 0
    for step, size in [(0, 5), *steps[:8]]:
        runs.append(pieces(((position + step) / 4, X[position + 100 :][:size]), fs=4))
        position += size + round(step)
    for n, da in enumerate(runs):
        sx.write(da, f"data/{n}.mseed")
    window = {"start": at(first / 4), "end": at((first + length) / 4)}
    with quietly():
        assert_same(sx.Archive("data").open(**window), sx.read("data", **window))


@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 0, 3, -3, 5, -5, 6, 40, -25]), st.integers(1, 4))),
    st.sampled_from([(0, 0), (-2, 0), (0, 3)]),
)
def test_summing_up_earlier_pieces_leaves_the_last_segment(steps, drift):
    rate, rows, due = Fraction(10**8), [], 10**18
    for step, size in [(0, 1), *steps]:
        rows.append((due + step * (1000 if step == 40 else 1), size, *drift))
        due = rows[-1][0] + 10 * size

    def last_segments(table):
        _, timeline = join_pieces(rate, ((t, n, (a, b)) for t, n, a, b in table.tolist()))
        is_open = timeline.ends >= max(row[0] for row in rows) - 20
        return timeline.starts[is_open].tolist(), timeline.sizes[is_open].tolist()

    table = np.array(sorted(rows))
    assert last_segments(querying._shortened(table, 10.0)) == last_segments(table)


def test_only_what_changed_is_scanned_again(tree, opened):
    archive = sx.Archive(tree)
    sx.write(pieces((6, X[:10])), tree / "2/z.mseed", overwrite=True)
    sx.write(pieces((50, X[:10])), tree / "new.mseed")
    (tree / "n.mseed").unlink()
    opened.clear()
    assert archive.update() == {"scanned": 2, "unchanged": 2, "removed": 1}
    assert opened == ["2/z.mseed", "new.mseed"]
    assert archive.segments["samples"].tolist() == [610, 10]
    assert archive.update(rebuild=True)["scanned"] == 4


@pytest.mark.parametrize("size", [5000, 300_000], ids=["summed", "large"])
def test_a_rewritten_file_is_refused_even_with_its_old_size_and_date(size):
    (path,) = sx.write(pieces((0, np.zeros(size, "f4"))), "data/a.sac")
    archive, before = sx.Archive("data"), os.stat(path)
    with open(path, "r+b") as file:
        file.seek(632 + 4 * 2500)
        file.write(np.float32(7).tobytes())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(sx.SeisError, match="a.sac has changed since it was indexed"):
        archive.open()
    assert archive.update()["scanned"] == 1
    assert archive.open()[0].values[2500] == 7


def test_a_changed_chunk_of_a_store_is_noticed():
    sx.write(pieces((0, X)), "data/a.zarr")
    archive = sx.Archive("data")
    next(Path("data/a.zarr").glob("XX*/c/0")).write_bytes(b"other")
    with pytest.raises(sx.SeisError, match="has changed"):
        archive.open()


def test_a_file_that_changes_after_opening_or_is_gone_is_refused(tree):
    archive = sx.Archive(tree)
    data = archive.open(ids=ID)
    sx.write(pieces((3, -X[:300])), tree / "1/z.mseed", overwrite=True)
    with pytest.raises(sx.SeisError, match="changed after it was opened"):
        data.compute()
    (tree / "0/z.mseed").unlink()
    with pytest.raises(FileNotFoundError, match="indexed, but gone"):
        archive.open(end=at(1))
    assert archive.open(start=at(7))[0].size == 200


def test_a_growing_file_gives_what_was_indexed_until_the_next_update(tree):
    archive = sx.Archive(tree)
    (more,) = sx.write(pieces((9, X[:50])), "more.mseed")
    with open(tree / "2/z.mseed", "ab") as file:
        file.write(Path(more).read_bytes())
    assert np.array_equal(archive.open(ids=ID)[0].values, X)
    archive.update()
    assert np.array_equal(archive.open(ids=ID)[0].values, np.r_[X, X[:50]])


def test_an_index_that_disagrees_with_its_file_gives_no_samples(tree):
    archive = sx.Archive(tree)
    execute(archive, "UPDATE segments SET start = start + 1000000000")
    with pytest.raises(sx.FormatError, match="not as the index describes it"):
        archive.open().compute()


@pytest.mark.skipif(os.name != "posix", reason="it needs links, a pipe and a name that is no text")
def test_unreadable_files_are_reported_and_the_rest_is_indexed(tree):
    (tree / "notes.txt").write_text("no seismogram")
    (tree / os.fsdecode(b"empty\xff")).touch()
    (tree / "lost").symlink_to("nowhere")
    (tree / "loop").symlink_to(".")
    os.mkfifo(tree / "pipe")
    with pytest.warns(sx.SeisWarning, match="Skipped 4 unreadable files"):
        archive = sx.Archive(tree)
    errors = dict(zip(archive.files["path"], archive.files["error"], strict=True))
    assert "not recognised" in errors["notes.txt"]
    assert "not a regular file" in errors["pipe"]
    assert errors["n.mseed"] == ""
    assert np.array_equal(archive.open(ids=ID)[0].values, X)


def test_a_warning_from_scanning_comes_when_that_file_is_opened(tree):
    with open(tree / "n.mseed", "ab") as file:
        file.write(b"rubbish")
    archive = sx.Archive(tree)
    assert archive.files["warning"].str.contains("skipped 7 bytes").sum() == 1
    archive.open(ids=ID)
    with pytest.warns(sx.SeisWarning, match="skipped 7 bytes"):
        data = archive.open(ids="XX.B")
    assert data.compute()[0].size == 300


def test_an_update_that_is_killed_in_mid_transaction_goes_on_from_its_last_batch(tree):
    script = """if True:
        import os, seisxr as sx
        from seisxr.io.archive import indexing
        indexing._BATCH_SECONDS, store = 0, indexing._store
        def dying(connection, index, reader, batch):
            connection.execute("PRAGMA cache_size = 1")
            store(connection, index, reader, batch)
            if batch[0].path == "2/z.mseed":  # spill into the file, so that the journal is needed
                connection.execute("INSERT INTO settings VALUES ('x', zeroblob(500000))")
                os.kill(os.getpid(), 9)
        indexing._store = dying
        sx.Archive("data")
    """
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    assert subprocess.run([sys.executable, "-c", script], env=environment).returncode == -9
    assert (tree / f"{database.NAME}-journal").exists()
    archive = sx.Archive(tree, update=False)
    with pytest.warns(sx.SeisWarning, match="cut short"):
        assert np.array_equal(archive.open()[0].values, X[:600])
    assert archive.update() == {"scanned": 2, "unchanged": 2, "removed": 0}
    assert_same(archive.open(), sx.read(tree))


def test_readers_see_a_whole_index_while_it_is_written(tree):
    archive, sizes = sx.Archive(tree), []
    with database.transaction(archive.index, writing=True) as writer:
        writer.execute("DELETE FROM files")

        def query():
            sizes.append(sx.Archive(tree, update=False).open(ids=ID)[0].values.size)

        readers = [threading.Thread(target=query) for _ in range(3)]
        for step in (threading.Thread.start, threading.Thread.join):
            for reader in readers:
                step(reader)
    assert sizes == [900] * 3


def test_two_updates_at_once_leave_each_file_once(tree, monkeypatch):
    scan = indexing._scan

    def with_a_rival(*args):
        monkeypatch.setattr(indexing, "_scan", scan)
        sx.Archive(tree)
        return scan(*args)

    monkeypatch.setattr(indexing, "_scan", with_a_rival)
    assert_same(sx.Archive(tree).open(), sx.read(tree))


def test_a_read_only_tree_is_left_alone(tree, monkeypatch, tmp_path):
    before = sorted(tree.rglob("*"))
    assert len(sx.Archive(tree, index="elsewhere/a ?#%.db").segments) == 3
    assert Path("elsewhere/a ?#%.db").exists()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # modes do not bind root
    assert Path(sx.Archive(tree).index).parent == tmp_path / "cache" / "seisxr"
    assert len(sx.Archive(tree, update=False).segments) == 3
    assert sorted(tree.rglob("*")) == before


def test_an_index_inside_the_tree_does_not_index_itself(tree):
    assert len(sx.Archive(tree, index=tree / "index.db").files) == 4


def test_options_are_remembered_and_others_rebuild_the_index():
    sx.write(pieces((0, noise(50, "f4"))), "data/a.sac")
    assert "nvhdr" not in sx.Archive("data").open()[0].attrs["misc"]
    sx.Archive("data", full=True)
    assert sx.Archive("data").open()[0].attrs["misc"]["npts"] == 50


def test_the_archive_and_its_data_pickle(tree):
    archive = pickle.loads(pickle.dumps(sx.Archive(tree)))
    assert np.array_equal(pickle.loads(pickle.dumps(archive.open()))[0].values, X)


def test_nodal_files_are_one_array(tree, opened):
    x = noise((300, 5), "f4")
    for n in (0, 1, 2):
        sx.write(sx.nodal(x[100 * n :][:100], fs=10, start=at(10 * n)), tree / f"das{n}.nc")
    archive = sx.Archive(tree)
    assert archive.segments.query("id == 'netcdf-5'")["samples"].tolist() == [300]
    opened.clear()
    assert np.array_equal(archive.open_nodal(start=10, end=21, channels=[1, 3]), x[100:211, 1::2])
    assert set(opened) == {"das1.nc", "das2.nc"}
    assert len(archive.open()) == 2
    with pytest.raises(sx.SeisError, match="No nodal array"):
        archive.open_nodal(start=100)


def test_an_empty_selection_warns(tree):
    with pytest.warns(sx.SeisWarning, match="Nothing was selected"):
        assert len(sx.Archive(tree).open(start="2599")) == 0


def test_an_index_of_version_1_still_opens():
    """Its synthetic files are copies, so their dates differ and their checksums decide."""
    shutil.copytree(STORED / "archive-1", "data")
    for name in ("channels-1.nc", "array-1.nc"):
        shutil.copy(STORED / name, "data")
    with closing(sqlite3.connect(f"data/{database.NAME}")) as connection:
        connection.executescript((STORED / "archive-1.sql").read_text("utf-8"))
    archive = sx.Archive("data", update=False)
    expected = pieces((0, np.arange(100)), (2, np.arange(50)), id="XX.M..HHZ")
    assert archive.open(ids="XX.M")[0].equals(expected)
    (sac,) = archive.open(ids="XX.S")
    assert (sac.values.tolist(), sac.attrs["gain"], sac.attrs["loc"].lat) == ([1, 2, 3], 2.5, 46)
    assert_same(archive.open(ids="XX.[A-D]"), sx.read(STORED / "channels-1.nc"))
    assert np.array_equal(archive.open_nodal(), varied_array())
    assert archive.gaps.query("id == 'XX.M..HHZ'")["duration"].tolist() == [1.0]
    assert archive.files.query("error != ''")["path"].tolist() == ["notes.txt"]
    segments = archive.segments
    with quietly():
        archive.update()
    pd.testing.assert_frame_equal(archive.segments, segments)


@pytest.mark.parametrize(("version", "update"), [(1, True), (2, False)])
def test_an_index_gives_the_quality_from_version_2_on(version, update):
    shutil.copytree(STORED / "archive-1", "data")
    with closing(sqlite3.connect(f"data/{database.NAME}")) as connection:
        connection.executescript((STORED / f"archive-{version}.sql").read_text("utf-8"))
    with quietly():
        (da,) = sx.Archive("data", update=update).open(ids="XX.M")
    assert da.values.tolist() == [*range(100), *range(50)]
    assert [facts for _, _, facts in da.attrs["misc"]["mseed"].rows] == [{"quality": "D"}] * 2


@pytest.mark.parametrize("update", [True, False])
def test_a_newer_index_is_refused_and_left_as_it_is(tree, update):
    archive = sx.Archive(tree)
    execute(archive, f"PRAGMA user_version = {database.VERSION + 1}")
    before = Path(archive.index).read_bytes()
    with pytest.raises(sx.FormatError, match="has version 3.*Upgrade seisxr"):
        sx.Archive(tree, update=update)
    assert Path(archive.index).read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA application_id = 0", "no seisxr index"),
        ("CREATE VIEW more AS SELECT 1", "views or triggers"),
        ("DROP TABLE segments", "damaged"),
        ("UPDATE segments SET dtype = 'O'", "damaged"),
        ("UPDATE segments SET size = 'x'", "damaged"),
        ("UPDATE channels SET rate = '1/0'", "damaged"),
        ("UPDATE files SET path = '../a.mseed' WHERE file = 1", "outside the folder"),
        (
            f"UPDATE members SET source = '{json.dumps(['a', [['this', 0]], [1, 1, 1]])}'",
            "packed in an unknown way",
        ),
    ],
)
def test_a_damaged_index_is_an_error_that_names_it(tree, damage, message):
    archive = sx.Archive(tree)
    execute(archive, damage)
    with pytest.raises(sx.FormatError, match=f"{database.NAME}.*{message}"):
        archive.open()


def test_wrong_arguments_are_explained(tree):
    before = (tree / "n.mseed").read_bytes()
    for arguments, message in [
        ({"folder": "missing"}, "no such folder"),
        ({"folder": "memory://data"}, "local or mounted"),
        ({"folder": None}, "must be a path"),
        ({"folder": tree, "index": tree / "n.mseed"}, "damaged, or no index"),
        ({"folder": tree, "index": tree / "n.mseed" / "a"}, "cannot use the index"),
        ({"folder": tree, "fool": True}, "Unknown option"),
        ({"folder": tree, "update": False}, "no index yet"),
    ]:
        with pytest.raises(sx.SeisError, match=message):
            sx.Archive(**arguments).open()
    assert (tree / "n.mseed").read_bytes() == before
