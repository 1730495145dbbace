"""Writers that meet at one target lose nothing, and overwriting leaves nothing old."""

import contextlib
import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import seisxr as sx
from seisxr.io.files import changing, renaming
from seisxr.io.files.targets import staging, write_numbered
from tests.helpers import ROOT, pieces
from tests.io.faulty_writes import WRITERS
from tests.io.racing import COUNT, content
from tests.io.test_remote import s3  # noqa: F401

posix = pytest.mark.skipif(sys.platform == "win32", reason="it has no fork, and no modes")
pytestmark = pytest.mark.filterwarnings("ignore:.*(cannot hold|holds one segment)")
ALL_IDS = [f"XX.S{number}..HHZ" for number in range(COUNT)]
ONE_WINNER = ["SeisFileExistsError"] * (COUNT - 1) + ["written"]


@pytest.fixture(scope="module")
def race():
    command = [sys.executable, "-m", "tests.io.racing"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as referee:

        def run(target, format, **options):
            target = target if "://" in target else os.path.abspath(target)
            job = {"target": target, "format": format, **options}
            print(json.dumps(job), file=referee.stdin, flush=True)
            return json.loads(referee.stdout.readline())

        yield run


def segments(value, count):
    return pieces(*[(1000 * number, np.full(10, value, "f4")) for number in range(count)])


def meanwhile(action, da):
    """Give `da` lazily, with `action` run once while it is computed."""
    pending = [action]

    def block(samples):
        if pending:
            pending.pop()()
        return samples

    return da.copy(data=da.chunk().data.map_blocks(block, meta=da.values[:0]))


def names(folder="."):
    return sorted(os.listdir(folder))


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@posix
@pytest.mark.parametrize("format", WRITERS)
def test_of_processes_that_make_one_target_exactly_one_succeeds(format, race):
    ends = race("out.data", format)
    assert sorted(ends) == ONE_WINNER
    assert names() == ["out.data"]
    winner = ends.index("written")
    if format == "quakeml":
        assert sx.read_events("out.data")[0].hdr.ot == content(format, winner).hdr.ot
    elif format in ("stationxml", "sacpz"):
        assert f"S{winner}" in Path("out.data").read_text(encoding="utf-8")
    else:
        assert set(sx.read("out.data")[0].values) == {winner}


@posix
@pytest.mark.parametrize("without_fcntl", [False, True])
def test_processes_that_append_all_succeed_and_all_survive(without_fcntl, race):
    options = {"append": True, "without_fcntl": without_fcntl}
    assert race("a.h5", "asdf", **options) == ["written"] * COUNT
    assert sorted(sx.read("a.h5").ids) == ALL_IDS
    sx.write(content("quakeml", 9), "a.xml")
    assert race("a.xml", "quakeml", **options) == ["written"] * COUNT
    assert len(sx.read_events("a.xml")) == COUNT + 1
    assert names() == ["a.h5", "a.xml"]


@posix
@pytest.mark.parametrize("without_fcntl", [False, True])
def test_what_is_appended_in_place_survives_or_is_refused(without_fcntl, race):
    sx.write(content("asdf", 9), "a.h5")
    options = {"append": True, "in_place": True, "without_fcntl": without_fcntl}
    ends = race("a.h5", "asdf", together=False, **options)
    kept = [id for id, end in zip(ALL_IDS, ends, strict=True) if end == "written"]
    assert sorted(sx.read("a.h5").ids) == [*kept, "XX.S9..HHZ"]


@posix
@pytest.mark.parametrize("without_fcntl", [False, True])
def test_processes_that_overwrite_a_store_leave_one_whole(without_fcntl, race):
    assert (
        race("a.zarr", "zarr", overwrite=True, without_fcntl=without_fcntl) == ["written"] * COUNT
    )
    (da,) = sx.read("a.zarr")
    assert da.attrs["id"] == ALL_IDS[int(da[0])]
    assert names() == ["a.zarr"]


@posix
@pytest.mark.parametrize("format", ["sac", "zarr"])
def test_on_s3_exactly_one_process_makes_a_target(format, race, s3):  # noqa: F811
    url = f"s3://data/race.{format}"
    ends = race(url, format, together=format != "zarr", **s3)
    assert sorted(ends) == ONE_WINNER
    assert set(sx.read(url, **s3)[0].values) == {ends.index("written")}


@posix
def test_on_s3_all_appends_survive(race, s3):  # noqa: F811
    assert race("s3://data/race.h5", "asdf", append=True, **s3) == ["written"] * COUNT
    assert sorted(sx.read("s3://data/race.h5", **s3).ids) == ALL_IDS


def test_a_remote_store_that_two_writers_may_have_mixed_does_not_open():
    url = "memory://races/mixed.zarr"
    slow = meanwhile(lambda: sx.write(segments(1, 1), url, overwrite=True), segments(2, 1))
    with pytest.raises(sx.SeisError, match="another writer"):
        sx.write(slow, url)
    with pytest.raises(sx.SeisError):
        sx.read(url)
    sx.write(segments(3, 1), url, overwrite=True)
    assert sx.read(url)[0][0] == 3


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_folder_that_appears_meanwhile_is_not_deleted(overwrite):
    def start_thesis():
        os.mkdir("a.zarr")
        Path("a.zarr/chapter.tex").touch()

    with pytest.raises(FileExistsError):
        sx.write(meanwhile(start_thesis, segments(1, 1)), "a.zarr", overwrite=overwrite)
    assert (names(), names("a.zarr")) == (["a.zarr"], ["chapter.tex"])


@pytest.mark.parametrize("has_links", [True, False])
def test_a_name_taken_at_the_last_moment_calls_off_all_files(has_links, monkeypatch):
    link = os.link

    def late(staged, path):
        if path.endswith("a.2.sac"):
            Path(path).write_bytes(b"theirs")
        if not has_links:
            raise PermissionError
        link(staged, path)

    monkeypatch.setattr(os, "link", late)
    with pytest.raises(FileExistsError, match="a.2.sac"):
        sx.write(segments(1, 3), "a.sac")
    assert names() == ["a.2.sac"]
    assert Path("a.2.sac").read_bytes() == b"theirs"


@pytest.mark.parametrize(("before", "after"), [(3, 2), (3, 1), (1, 3), (12, 3), (3, 12)])
def test_overwriting_leaves_no_old_numbered_files(before, after):
    sx.write(segments(1, before), "a.sac")
    Path("a.2024.sac").touch()
    written = sx.write(segments(2, after), "a.sac", overwrite=True)
    assert names() == sorted([*written, "a.2024.sac"])


def test_overwriting_leaves_no_old_numbered_files_in_a_folder_or_at_a_url():
    sx.write([segments(1, 1)] * 3, "out", "sac")
    sx.write(segments(2, 1), "out", "sac", overwrite=True)
    sx.write(segments(1, 3), "memory://numbered/a.sac")
    sx.write(segments(2, 2), "memory://numbered/a.sac", overwrite=True)
    assert len(names("out")) == 1
    assert set(sx.read("memory://numbered")[0].values) == {2}


@pytest.mark.parametrize("ending", [".xml", ""])
def test_saved_documents_replace_an_older_series(ending):
    write_numbered(f"a{ending}", [b"old"] * 3, overwrite=False)
    write_numbered(f"a{ending}", [b"new"] * 2, overwrite=True)
    assert {name: Path(name).read_bytes() for name in names()} == {
        f"a{ending}": b"new",
        f"a.2{ending}": b"new",
    }


def test_files_that_a_user_numbered_are_kept():
    for number in (1, 2):
        sx.write(segments(number, 1), f"shot.{number}.sac")
        os.utime(f"shot.{number}.sac", (number, number))
    with pytest.warns(sx.SeisWarning, match="shot.1.sac"):
        sx.write(segments(3, 1), "shot.sac", overwrite=True)
    assert names() == ["shot.1.sac", "shot.2.sac", "shot.sac"]


@posix
@pytest.mark.parametrize(("folders", "files"), [(0o700, 0o600), (0o2770, 0o660), (0o555, 0o444)])
def test_overwriting_keeps_permissions(folders, files):
    def all_paths():
        return [Path("a.zarr"), *Path("a.zarr").rglob("*"), *Path().glob("*.sac")]

    def look():
        assert all(mode(path) & 0o077 == folders & 0o077 for path in Path().glob(".*.part"))

    for name in ("a.zarr", "a.sac"):
        sx.write(segments(1, 1), name)
    for path in all_paths():
        path.chmod(folders if path.is_dir() else files)
    sx.write(meanwhile(look, segments(2, 2)), "a.zarr", overwrite=True)
    sx.write(segments(2, 2), "a.sac", overwrite=True)
    assert {mode(path) for path in all_paths() if path.is_dir()} == {folders}
    assert {mode(path) for path in all_paths() if path.is_file()} == {files}
    assert names() == ["a.1.sac", "a.2.sac", "a.zarr"]


@pytest.mark.parametrize(("name", "count"), [("a.sac", 1), ("a.sac", 3), ("a.zarr", 1)])
@pytest.mark.parametrize("refusals", [2, 99])
def test_a_target_that_is_held_open_is_waited_for(name, count, refusals, monkeypatch):
    last = sx.write(segments(1, count), name)[-1]
    before = names()
    pending = [PermissionError(13, "Access is denied")] * refusals
    replace = os.replace

    def as_on_windows(source, destination):
        if pending and os.path.realpath(last) in (source, destination):
            raise pending.pop()
        replace(source, destination)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(renaming, "_PAUSES", (0, 0, 0))
    with pytest.raises(sx.SeisError) if refusals > 3 else contextlib.nullcontext():
        sx.write(segments(2, count), name, overwrite=True)
    assert set(sx.read(".")[0].values) == {1 if refusals > 3 else 2}
    assert names() == before


def test_a_marker_left_by_a_killed_writer_is_named(monkeypatch):
    monkeypatch.setattr(changing, "fcntl", None)
    monkeypatch.setattr(changing, "_PATIENCE", 0.05)
    os.mkdir(".a.zarr.lock")
    with pytest.raises(sx.SeisError, match=r"remove .*\.a\.zarr\.lock"):
        sx.write(segments(1, 1), "a.zarr")


def test_names_that_differ_only_by_case_are_refused_on_a_disk_that_ignores_it(monkeypatch):
    def exists(path):
        folder, name = os.path.split(os.path.abspath(path))
        return os.path.isdir(folder) and name.lower() in map(str.lower, os.listdir(folder))

    monkeypatch.setattr(os.path, "exists", exists)
    with staging("out", None, True) as target:
        with target.open("a.txt"):
            pass
        with pytest.raises(sx.SeisError, match="both"), target.open("A.txt"):
            pass
    assert names("out") == ["a.txt"]


@posix
def test_a_store_with_two_colons_in_its_name_opens():
    sx.write(segments(1, 1), "run::1.zarr")
    assert sx.open("run::1.zarr")[0].equals(segments(1, 1))
