"""Every kind of source gives the same channel."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import shutil
import zipfile
from pathlib import Path

import fsspec
import lz4.frame
import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from seisxr.io.files import compression
from tests.helpers import ID, at, never_computing, noise, pieces

WHOLE = pieces((0, noise(3000, "i4")))


@pytest.fixture
def files():
    """Three consecutive files, whose names are not in the order of time."""
    names = ["tree/b/2.mseed", "tree/a/9.mseed", "tree/b/1.mseed"]
    for number, name in enumerate(names):
        sx.write(WHOLE[1000 * number :][:1000], name)
    return [Path(name) for name in names]


def packed(compress):
    def make(files):
        Path("packed").write_bytes(compress(b"".join(file.read_bytes() for file in files)))
        return "packed"

    return make


def in_memory_filesystem(files):
    folder = f"memory://{Path.cwd().name}"
    for file in files:
        fsspec.filesystem("memory").pipe(f"{folder}/{file}", file.read_bytes())
    return folder + "/**/*.mseed"


SOURCES = {
    "paths": lambda files: files,
    "pattern": lambda files: "tree/**/*.mseed",
    "folder": lambda files: "tree",
    "bytes": lambda files: [file.read_bytes() for file in files],
    "file objects": lambda files: [io.BytesIO(file.read_bytes()) for file in files],
    "url": lambda files: Path("tree").absolute().as_uri(),
    "fsspec": in_memory_filesystem,
    "zip": lambda files: shutil.make_archive("all", "zip", "tree"),
    "tar.gz": lambda files: shutil.make_archive("all", "gztar", "tree"),
} | {module.__name__: packed(module.compress) for module in (gzip, bz2, lzma, lz4.frame)}


@pytest.mark.parametrize("kind", SOURCES)
def test_files_of_one_channel_become_one_array(kind, files):
    with never_computing():
        (lazy,) = sx.open(SOURCES[kind](files), chunks=700)
    assert pickle.loads(pickle.dumps(lazy)).equals(WHOLE)
    assert sx.read(SOURCES[kind](files))[0].equals(WHOLE)
    assert sx.guess(SOURCES[kind](files)) == "mseed"
    assert sx.scan(SOURCES[kind](files))[["id", "samples"]].values.tolist() == [[ID, 3000]]


def test_tasks_carry_no_samples_and_outlive_a_change_of_folder():
    sx.write(da := pieces((0, noise(300_000, "i4"))), "a.mseed")
    (lazy,) = sx.open("a.mseed")
    assert len(pickle.dumps(lazy)) < 10_000
    os.chdir("..")
    assert lazy.equals(da)


def test_ids_and_windows_select_and_an_empty_choice_warns(files):
    sx.write(WHOLE.assign_attrs(id="YY.STA..BHN"), "tree/other.mseed")
    assert sx.read("tree", ids="*.STA..?HN").ids == ["YY.STA..BHN"]
    assert sx.read("tree", ids=[ID], start=at(9.995), end=10)[0].equals(WHOLE[1000:2000])
    for choice in ({"ids": "ZZ.*"}, {"start": "2025"}):
        with pytest.warns(sx.SeisWarning, match="Nothing was selected"):
            assert len(sx.read("tree", **choice)) == 0


def test_a_stray_file_is_skipped_if_found_and_refused_if_named(files):
    Path("tree/notes.txt").write_text("field notes")
    with pytest.warns(sx.SeisWarning, match="notes.txt.*not recognised"):
        assert sx.read("tree")[0].equals(WHOLE)
    with pytest.raises(sx.FormatError, match="notes.txt.*format="):
        sx.read([*files, "tree/notes.txt"])


@pytest.mark.parametrize(
    ("source", "options", "kind", "message"),
    [
        ("none/*.sac", {}, FileNotFoundError, "No file matches"),
        (b"", {}, sx.FormatError, "empty"),
        (io.StringIO("text"), {}, TypeError, "binary"),
        (7, {}, TypeError, "Give a path"),
        ("tree", {"format": "flac"}, ValueError, "The formats are"),
        ("tree", {"ful": True}, TypeError, "Unknown option 'ful'"),
        (b"\x1f\x8b\x08" + bytes(50), {}, sx.FormatError, "cannot unpack"),
    ],
)
def test_mistakes_give_our_error_and_the_fitting_built_in(source, options, kind, message, files):
    with pytest.raises(kind, match=message) as caught:
        sx.read(source, **options)
    assert isinstance(caught.value, sx.SeisError)


def test_unpacking_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(compression, "LIMIT", 1 << 20)
    with zipfile.ZipFile("big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros", bytes(1 << 23))
    with pytest.raises(sx.FormatError, match="unpacks to over"):
        sx.read("big.zip")


def test_a_file_that_grew_still_reads_and_one_that_changed_is_an_error(files):
    (lazy,) = sx.open(files[0])
    with files[0].open("ab") as file:
        file.write(files[1].read_bytes())
    assert lazy.equals(WHOLE[:1000])
    sx.write(WHOLE + 1, files[0], overwrite=True)
    with pytest.raises(sx.SeisError, match="2.mseed changed"):
        lazy.load()


@pytest.mark.parametrize("chunks", [None, {}, 500])
def test_the_xarray_engine_gives_the_dataset(chunks, files):
    sx.write(WHOLE[::2].assign_attrs(id="XX.STA..BHZ"), "tree/slow.mseed")
    dataset = xr.open_dataset("tree", engine="seisxr", chunks=chunks)
    np.testing.assert_array_equal(dataset[ID][[5, 2500]], WHOLE[[5, 2500]])
    assert sx.SeisData.from_dataset(dataset) == sx.read("tree")
    assert xr.open_dataset(files[0])[ID].seis.demean().seis.fs == 100
