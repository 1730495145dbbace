"""Adding to Zarr stores. All samples are synthetic."""

import itertools
import shutil
import zipfile
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from seisxr.cli import main
from seisxr.formats.common.layout import composing
from seisxr.formats.zarr import grid
from tests.helpers import ROOT, at, noise, pieces, varied_array, varied_channels

X = noise(3000, "i4")


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    for name, values in (
        ("CHUNK_VALUES", 128),
        ("SMALL_SHARD_VALUES", 512),
        ("SHARD_VALUES", 2048),
    ):
        monkeypatch.setattr(grid, name, values)


def add(data, target="a.zarr"):
    assert sx.write(data, target, append=True) == [target]


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def fibre(first, stop, channels=range(4), **fields):
    samples = np.add.outer(np.arange(first, stop), 10_000 * np.array(channels)).astype("i4")
    fields = {"fs": 100, "units": "m/s", "gain": 4.0, "distance": np.array(channels) * 2.0} | fields
    return sx.nodal(samples, start=at(first / 100), ids=[f"XX.{n}..Z" for n in channels], **fields)


def failing(da):
    def fail(block, block_id):
        if block_id[0] == 2:
            raise RuntimeError("no more")
        return block

    lazy = da.chunk(time=600)
    return lazy.copy(data=lazy.data.map_blocks(fail, meta=lazy.data._meta))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.sets(st.integers(1, 1999), max_size=3), st.sampled_from([3, 100]), st.booleans())
def test_a_channel_added_in_any_parts_equals_the_whole(cuts, fs, lazy):
    whole = pieces((0, X[:1200]), (5000, X[1200:2000]), fs=fs)
    shutil.rmtree("a.zarr", ignore_errors=True)
    edges = [0, *sorted(cuts), 2000]
    for first, stop in itertools.pairwise(edges):
        add(whole[first:stop].chunk(300) if lazy else whole[first:stop])
    assert sx.read("a.zarr") == sx.SeisData(whole)
    for consolidated in (True, False):
        plain = xr.open_zarr("a.zarr", consolidated=consolidated, chunks=None)[whole.name]
        np.testing.assert_array_equal(plain.time, whole.time)
        np.testing.assert_array_equal(plain, whole)


@pytest.mark.parametrize("most", [256, 1], ids=["variables", "packed"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_collection_gets_later_times_and_other_channels(most, lazy, monkeypatch):
    monkeypatch.setattr(composing, "MOST_UNPACKED", most)
    S = varied_channels()
    new = pieces((7, X[:50]), id="XX.E..HHZ")
    later = sx.SeisData([S[3][2:], new, S[0][400:]])
    for part in (sx.SeisData([S[0][:400], S[1], S[2], S[3][:2], S[4]]), later):
        add(part.chunk(70) if lazy else part)
    assert sx.read("a.zarr") == sx.SeisData([*S, new])
    assert sx.open("a.zarr", ids="XX.A*", start=at(10))[0].equals(S[0][300:])
    with pytest.raises(sx.SeisError, match="Only later times"):
        add(S[1])


@pytest.mark.parametrize("turned", [False, True])
def test_an_array_gets_later_times_and_other_channels(turned):
    add(fibre(0, 333).T if turned else fibre(0, 333))
    add(fibre(333, 700).chunk(time=100, channel=3))
    add(fibre(0, 700, range(4, 11)))
    add(fibre(900, 950, range(11)).T)
    expected = xr.concat([fibre(0, 700, range(11)), fibre(900, 950, range(11))], "time")
    xr.testing.assert_equal(sx.read_nodal("a.zarr").transpose("time", ...), expected)
    plain = xr.open_dataarray("a.zarr").transpose("time", ...)
    np.testing.assert_array_equal(plain, expected.values / 4)
    np.testing.assert_array_equal(plain.time, expected.time)
    np.testing.assert_array_equal(plain.seis.unscale(), expected.values / 4)


def test_channels_of_another_gain_make_plain_xarray_see_counts():
    add(fibre(0, 10))
    add(fibre(0, 10, [4], gain=8.0))
    plain = xr.open_dataarray("a.zarr")
    assert plain.units == "count"
    np.testing.assert_array_equal(plain, fibre(0, 10, range(5)))
    for seen in (plain, sx.read_nodal("a.zarr")):
        assert seen.seis.unscale().units == "m/s"
        np.testing.assert_array_equal(seen.seis.unscale()[0], [0, 2500, 5000, 7500, 5000])


def test_a_packed_channel_is_found_among_namesakes_of_another_type(monkeypatch):
    monkeypatch.setattr(composing, "MOST_UNPACKED", 1)
    S = varied_channels()
    add([S[0][:400], S[2]])
    add(S[0][400:])
    assert sx.read("a.zarr") == sx.SeisData([S[0], S[2]])


def test_jitter_makes_no_gap():
    add(pieces((0, X[:100])))
    add(pieces((1.004, X[100:200])))
    add(pieces((2.006, X[200:300])))
    assert sx.read("a.zarr")[0].equals(pieces((0, X[:200]), (2.006, X[200:300])))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (pieces((0, X)), pieces((99, X), fs=50), "50 Hz, but the stored one is 100 Hz"),
        (pieces((0, X)), pieces((99, X), gain=2), "gain 2.0"),
        (pieces((0, X)), pieces((99, X), units="m"), "units 'm'"),
        (pieces((0, X)), pieces((99, X + 0.5)), "float64"),
        (pieces((0, X)), [pieces((0, X), id="A.B..C"), pieces((29.99, X))], "without overlap"),
        (pieces((0, X)), pieces((-99, X)), "Only later"),
        (pieces((0, X)), [pieces((99, X)), pieces((999, X))], "Merge"),
        (pieces((0, X)), fibre(0, 9), "holds channels"),
        (fibre(0, 9), fibre(9, 20, fs=50), "50 Hz"),
        (fibre(0, 9), fibre(9, 20, range(5)), "5 along channel"),
        (fibre(0, 9), fibre(9, 20, distance=[0, 2, 4, 7]), "distance number 3 is 7"),
        (fibre(0, 9), fibre(9, 20, gain=1), "gain number 0"),
        (fibre(0, 9), fibre(9, 20, units="m"), "units"),
        (fibre(0, 9), fibre(9, 20, gauge_length=8), "gauge_length"),
        (fibre(0, 9), fibre(8, 20), "overlap"),
        (fibre(0, 9), fibre(0, 9), "overlap"),
        (fibre(0, 9), fibre(9, 20, range(4, 8)), "id number 0"),
    ],
)
def test_what_does_not_fit_changes_nothing(old, new, message):
    add(old)
    before = files()
    with pytest.raises(sx.SeisError, match=message):
        add(new)
    assert files() == before


def test_only_the_last_shard_is_written_again_and_readers_keep_their_state():
    add(pieces((0, X[:2100])))
    opened = sx.open("a.zarr")
    shards = sorted(Path("a.zarr").glob("XX*/c/*"))
    before = [path.stat().st_ino for path in shards]
    add(pieces((21, X[2100:])))
    same = [path.stat().st_ino == old for path, old in zip(shards, before, strict=True)]
    assert same == [True, True, True, True, False]
    assert opened[0].equals(pieces((0, X[:2100])))
    sx.write(pieces((0, -X)), "a.zarr", overwrite=True)
    with pytest.raises(sx.SeisError, match="changed after it was opened"):
        opened.compute()


def test_a_failed_append_leaves_the_old_state():
    add(pieces((0, X[:100])))
    before = set(files())
    with pytest.raises(RuntimeError, match="no more"), dask_in_order():
        add([pieces((0, X), id="A.B..C").chunk(999), failing(pieces((1, X)))])
    assert set(files()) == before
    add(pieces((1, X[100:200])))
    assert sx.read("a.zarr") == sx.SeisData(pieces((0, X[:200])))


def dask_in_order():
    return dask.config.set(scheduler="synchronous")


@pytest.mark.parametrize("target", ["a.zarr", "memory://appends/a.zarr"])
@pytest.mark.parametrize("option", ["append", "overwrite", "resume"])
def test_meanwhile_readers_see_the_old_state_and_writers_are_refused(target, option):
    seen = []

    def meanwhile(block):
        seen.append(sx.read(target)[0].size)
        with pytest.raises(sx.SeisError, match="Another writer"):
            sx.write(pieces((500, X)), target, **{option: True})
        return block

    sx.write(pieces((0, X[:100])), target, overwrite=True)
    lazy = pieces((1, X[100:])).chunk(1500)
    with dask_in_order():
        add(lazy.copy(data=lazy.data.map_blocks(meanwhile, meta=X[:0])), target)
    assert seen == [100, 100]
    assert sx.read(target)[0].equals(pieces((0, X)))


def test_what_cannot_be_added_to_says_so():
    zipfile.ZipFile(ROOT / "tests/stored/array-1.zarr.zip").extractall("a.zarr")
    with pytest.raises(sx.SeisError, match="older layout"):
        add(varied_array())
    with pytest.raises(sx.SeisError, match="does not work for netCDF"):
        add(varied_array(), "a.nc")


def test_the_command_appends_and_resumes():
    for number in range(2):
        sx.write(pieces((10 * number, X[1000 * number :][:1000])), f"{number}.mseed")
    for name in ("0", "1", "1"):  # the job that has just been done has nothing left to do
        result = CliRunner().invoke(main, f"process {name}.mseed -o a.zarr --append --resume")
        assert result.exit_code == 0, result.output
    assert sx.read("a.zarr")[0].equals(pieces((0, X[:2000])))
