"""Our own layout, in Zarr and netCDF."""

import json
import zipfile
from pathlib import Path

import dask.array
import h5py
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import seisxr as sx
from seisxr.formats.common.layout.composing import as_content, lay_out
from seisxr.formats.zarr import grid
from tests.formats.test_store_results import day
from tests.helpers import ROOT, at, never_computing, noise, pieces, varied_array, varied_channels

both = pytest.mark.parametrize("name", ["a.zarr", "a.nc"])


def number(variable):
    return int(variable.dims[0].removeprefix("time_"))


def assert_same_array(got, expected):
    assert sx.SeisData(got) == sx.SeisData(expected)
    assert (got.dims, got.dtype) == (expected.dims, expected.dtype)
    xr.testing.assert_identical(got.drop_attrs(deep=False), expected.drop_attrs(deep=False))


@both
@pytest.mark.parametrize("chunks", [None, 64])
def test_channels_come_back_whole(name, chunks):
    S = varied_channels()
    sx.write(S.chunk(chunks) if chunks else S, name)
    with never_computing():
        lazy = sx.open(name)
    for back in (sx.read(name), lazy.compute()):
        assert back == S
        assert [(da.dtype, da.attrs["src"]) for da in back] == [
            (d.dtype, d.attrs["src"]) for d in S
        ]
        assert back[0].attrs["notes"][:1] == ["a note"]


@both
@pytest.mark.parametrize("chunks", [None, {"time": 33, "channel": 2}])
@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
def test_arrays_come_back_whole(name, chunks, dims):
    array = varied_array().transpose(*dims)
    sx.write(array.chunk(chunks) if chunks else array, name)
    assert_same_array(sx.read_nodal(name), array)
    assert_same_array(sx.open_nodal(name, chunks=50).compute(), array)
    assert sx.read(name) == sx.SeisData(array)


@both
def test_plain_xarray_opens_the_samples(name):
    sx.write(S := varied_channels(), name)
    options = {"consolidated": False} if name == "a.zarr" else {"engine": "h5netcdf"}
    with xr.open_dataset(name, **options) as dataset:
        seen = dataset["XX.A..HHZ"]
        np.testing.assert_allclose(seen, S[0].values / 6.3e8, rtol=1e-15)
        np.testing.assert_allclose(seen.seis.unscale(), seen)
        for da, stored in zip(S, sorted(dataset.data_vars.values(), key=number), strict=True):
            np.testing.assert_array_equal(stored[stored.dims[0]], da.time)
        assert dataset["segment_start"].values[1] == at(10.003)
        assert dataset["XX.A..HHZ"].attrs["units"] == "m/s"


@pytest.mark.parametrize("ending", ["zarr.zip", "nc"])
@pytest.mark.parametrize("version", [1, 2])
def test_what_each_layout_wrote_still_opens(version, ending):
    def sample(kind):
        path = ROOT / "tests" / "stored" / f"{kind}-{version}.{ending}"
        if ending == "nc":
            return path
        zipfile.ZipFile(path).extractall(path.stem)
        return path.stem

    assert sx.read(sample("channels")) == varied_channels()
    assert_same_array(sx.read_nodal(sample("array")), varied_array())
    if version > 1:  # its Zarr stores were written in two parts
        assert sx.read(sample("packed")) == varied_channels()
        xr.testing.assert_identical(sx.open_result(sample("result")).compute(), day(0).compute())


@both
@pytest.mark.parametrize("lazy", [False, True])
def test_many_channels_are_packed(name, lazy):
    counts = noise((300, 50), "i4")
    many = [
        sx.channel(row[n % 7 :], id=f"XX.{n % 290}..Z", fs=1 + n % 2, start=n, gain=2, units="m")
        for n, row in enumerate(counts)
    ]
    S = sx.SeisData([varied_channels()[1], *many, *varied_channels()[2:]])
    sx.write(S.chunk(45) if lazy else S, name)
    assert sx.read(name) == S
    assert sx.open(name, ids="XX.123..Z", start=0, end=7)[0].equals(many[123][:15])
    with xr.open_dataset(name) as plain:
        assert len(plain.data_vars) < 20
        first = int(plain.packed_1_count[:123].sum())
        seen = plain.packed_1[first:][: int(plain.packed_1_count[123])]
        assert (plain.packed_1_id[123], seen.units) == ("XX.123..Z", "m")
        np.testing.assert_array_equal(seen, many[123].values / 2)
        np.testing.assert_array_equal(seen.packed_1_time, many[123].time)


@both
@pytest.mark.parametrize("fs", [100, 3, 1024, 0.1])
@pytest.mark.parametrize("start", [0, 0.25, 1e-9, -2e9])
def test_plain_xarray_sees_exact_times(name, fs, start):
    da = pieces((start, noise(600)), (start + 864_000, noise(9)), fs=fs)
    sx.write(da, name)
    with xr.open_dataarray(name) as plain:
        np.testing.assert_array_equal(plain.time, da.time)


def test_counts_take_about_the_room_of_steim_2_in_few_files():
    counts = signal.lfilter([1], [1, -0.99], noise(3_000_000, scale=50)).astype("i4")
    da = pieces((0, counts))
    sx.write(da, "a.zarr")
    sx.write(da, "a.mseed", encoding="steim2")
    sizes = {path: path.stat().st_size for path in Path("a.zarr").rglob("*") if path.is_file()}
    assert sum(sizes.values()) < 1.1 * Path("a.mseed").stat().st_size
    assert sum(size for path, size in sizes.items() if "time" in path.parts) < 0.03 * da.size
    assert len(sizes) < 15
    np.testing.assert_array_equal(xr.open_dataarray("a.zarr"), counts)


def test_a_terabyte_makes_thousands_of_files():
    samples = dask.array.empty((250_000_000, 1000), dtype="f4", chunks=(10_000, -1))
    variable = lay_out(as_content([sx.nodal(samples, fs=1000)])).variables["samples"]
    shard = grid.shard_shape(grid.describe(variable, will_grow=False))
    assert samples.size / np.prod(shard) < 40_000


def test_a_changed_byte_is_an_error_not_other_samples():
    sx.write(pieces((0, noise(5000, "f4"))), "a.zarr")
    path = Path("a.zarr/XX.STA..HHZ/c/0")
    content = bytearray(path.read_bytes())
    content[1000] ^= 1
    path.write_bytes(content)
    with pytest.raises(sx.FormatError, match="checksum"):
        sx.read("a.zarr")


def test_time_takes_no_room():
    sx.write(pieces((0, np.zeros(500_000, "i1")), (1e4, np.zeros(500_000, "i1"))), "a.nc")
    assert Path("a.nc").stat().st_size < 1_050_000


def test_a_newer_layout_is_refused():
    sx.write(varied_channels(), "a.nc")
    with h5py.File("a.nc", "r+") as file:
        file.attrs["seisxr_format"] = 99
    with pytest.raises(sx.FormatError, match="layout 99.*Upgrade"):
        sx.read("a.nc")


def test_a_lost_chunk_is_an_error_not_zeros():
    sx.write(pieces((0, noise(100))), "a.zarr")
    Path("a.zarr/XX.STA..HHZ/c/0").unlink()
    with pytest.raises(sx.FormatError, match="is missing"):
        sx.read("a.zarr")


def test_stores_of_consecutive_days_open_as_one():
    x = noise(200)
    sx.write(pieces((0, x[:100])), "days/1.zarr")
    sx.write(pieces((1, x[100:])), "days/2.zarr")
    assert sx.open("days/*.zarr")[0].equals(pieces((0, x)))


def test_ids_are_no_paths():
    sx.write(S := sx.SeisData([pieces((0, [1]), id="../../out")]), "deep/a.zarr")
    assert [path.name for path in Path().iterdir()] == ["deep"]
    assert (
        json.loads(Path("deep/a.zarr/zarr.json").read_text("utf-8"))["attributes"]["seisxr_format"]
        == 2
    )
    assert sx.read("deep/a.zarr") == S


@both
def test_an_event_is_read_lazily_or_as_its_channels(name):
    event = sx.random.event(2, seed=1, size=100)
    sx.write(event.replace(data=event.data.chunk(30)), name)
    with never_computing():
        (lazy,) = sx.read_events(name, lazy=True)
    assert lazy.data[0].chunks
    assert lazy.compute() == event
    S = sx.read(name)
    assert S[0].equals(event.data[0])
    assert S[0].attrs["event"] == (0, event.hdr, event.source)


@both
def test_a_store_of_no_events_and_one_of_channels(name):
    assert sx.read_events(sx.write([], name)) == []
    sx.write(varied_channels(), name, overwrite=True)
    with pytest.raises(sx.FormatError, match="not written as part of an event. Use sx.read"):
        sx.read_events(name)
