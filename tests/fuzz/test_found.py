"""Damage that the fuzzer found to be mishandled, and others of each kind."""

import json
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import seisxr as sx
from tests.formats.das_files import change
from tests.helpers import ROOT, noise, pieces

NAME = "XX.STA..HHZ"


@pytest.fixture
def netcdf():
    sx.write(pieces((0, noise(20, "f4")), gain=2.0), "a.nc")
    return "a.nc"


@pytest.fixture
def store():
    sx.write(sx.nodal(noise((20, 2), "f4"), fs=100, start="2024"), "a.zarr")
    return Path("a.zarr")


def contents(**changes):
    entry = {"name": NAME, "time": "time", "rate": "100", "segments": [0, 1]} | changes
    return {"@seisxr_contents": json.dumps([entry])}


def test_an_hdf5_file_with_a_damaged_root_is_refused_when_recognised(netcdf):
    content = bytearray(Path(netcdf).read_bytes())
    content[content.index(b"OHDR") + 30] ^= 0xFF
    with pytest.raises(sx.FormatError):
        sx.read(bytes(content))


@pytest.mark.parametrize(
    "items",
    [
        contents(rate="1e999999999"),
        contents(rate="-100"),
        contents(rate="1/1000000000"),  # its samples would end after 2262
        contents(name="/"),
        contents(name=7),
        {"@seisxr_contents": "[" * 50_000},
        {"@seisxr_contents": '["coords"]'},
        {"@seisxr_format": [1, 1]},
        {f"{NAME}@loc": '{"$value": ["GeoLoc", {"datum": []}]}', f"{NAME}@seisxr_json": '["loc"]'},
        {"segment_phase": [-1]},
        {"segment_start": [np.nan]},
        {"segment_start": [2**63 - 2]},
        {"segment_size": h5py.ExternalLink("other.nc", "segment_size")},
    ],
    ids=lambda items: str(items)[:70],
)
def test_an_impossible_layout_is_refused(netcdf, items):
    assert sx.read(change(netcdf, contents()))[0].size == 20
    with pytest.raises(sx.FormatError, match="a.nc"):
        sx.read(change(netcdf, items), "netcdf")


@pytest.mark.parametrize(("size", "words"), [(10**10, "too small"), (1, "never written")])
def test_a_netcdf_variable_without_stored_values_is_refused(netcdf, size, words):
    with h5py.File(change(netcdf, {"segment_start": None}), "r+") as root:
        root.create_dataset("segment_start", (size,), "i8", chunks=True)
    with pytest.raises(sx.FormatError, match=words):
        sx.read(netcdf)


@pytest.mark.parametrize("field", ["id", "gain", "units", "loc", "resp", "misc", "notes"])
def test_a_field_of_the_wrong_type_is_set_aside(field):
    sx.write(pieces((0, noise(20, "f4"))), "a.nc")
    items = {f"{NAME}@{field}": '{"$complex": "2j"}', f"{NAME}@seisxr_json": f'["{field}"]'}
    with pytest.warns(sx.SeisWarning, match=f"wrong type: .*{field}"):
        assert sx.read(change("a.nc", items))[0].attrs["misc"][field] == 2j


def test_notes_that_are_not_text_are_set_aside(netcdf):
    items = {f"{NAME}@notes": '["fine", 7]', f"{NAME}@seisxr_json": '["notes"]'}
    with pytest.warns(sx.SeisWarning, match="wrong type: .*notes"):
        assert sx.read(change(netcdf, items))[0].attrs["misc"]["notes"] == ["fine", 7]


def test_a_zarr_variable_with_too_long_a_name_is_our_error(store):
    root = store / "zarr.json"
    root.write_text(root.read_text("utf-8").replace("samples", "9" * 5000))
    with pytest.raises(sx.SeisError, match="a.zarr"):
        sx.read_nodal(store)


def chunks(*shape):
    return {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}}}


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("segment_start", {"shape": [10**10]}),
        ("segment_start", {"shape": [10**6]}),  # a million chunks to ask for
        ("segment_start", {"shape": [10**10]} | chunks(10**10)),
        ("samples", {"dimension_names": None}),
        ("samples", {"node_type": "group"}),
        ("gain", {"shape": [1]}),
        ("", None),
    ],
)
def test_damaged_zarr_metadata_is_refused(store, name, changes):
    root = json.loads((store / "zarr.json").read_text("utf-8"))
    if changes:
        root["consolidated_metadata"]["metadata"][name] |= changes
    (store / "zarr.json").write_text(json.dumps(root if changes else "text"))
    with pytest.raises(sx.FormatError, match="a.zarr"):
        sx.read_nodal(store)


def test_a_remote_store_of_several_chunks_passes_the_check():
    da, url = pieces((0, np.arange(2**20 + 5, dtype="i4"))), "memory://fuzz/several.zarr"
    sx.write(da, url, overwrite=True)
    np.testing.assert_array_equal(sx.read(url)[0], da)


@pytest.mark.parametrize(("chunk", "at"), [("gain", 4), ("gain", 12), ("id", 16)])
def test_a_count_in_a_zarr_chunk_is_not_believed(chunk, at):
    zipfile.ZipFile(ROOT / "tests/stored/array-1.zarr.zip").extractall("old.zarr")  # no checksums
    store = Path("old.zarr")
    content = bytearray((path := store / chunk / "c" / "0").read_bytes())
    struct.pack_into("<I", content, at, 2**31 - 100)
    path.write_bytes(content)
    with pytest.raises(sx.FormatError, match="size that it states"):
        sx.read_nodal(store)


def test_an_impossible_reference_time_in_alphanumeric_sac_is_refused():
    origin = sx.SeisHdr(ot="2024-03-01T00:00:00.123")
    event = sx.SeisEvent(origin, data=sx.SeisData([pieces((0.123, [1.0, 2.0]))]))
    text = Path(sx.write(event, "a.sac", alphanumeric=True)[0]).read_bytes()
    assert sx.read_events(text)[0].hdr.ot == origin.ot
    with pytest.raises(sx.FormatError, match="nzmsec"):
        sx.read_events(text.replace(b"       123 ", b" 1" + b"0" * 30 + b" ", 1))


def test_a_miniseed_record_with_two_encodings_is_refused():
    sx.write(pieces((0, np.arange(9, dtype="i2"))), "a.mseed", encoding="int16", record_length=256)
    record = bytearray(Path("a.mseed").read_bytes())
    record[39], record[44:48] = 2, struct.pack(">HH", 64, 48)
    record[48:56] = struct.pack(">HH4B", 1000, 56, 30, 1, 8, 0)  # the gain-ranged SRO
    record[56:64] = struct.pack(">HH4B", 1000, 0, 0, 1, 8, 0)  # text
    with pytest.raises(sx.FormatError, match="samples are damaged"):
        sx.read(bytes(record))
