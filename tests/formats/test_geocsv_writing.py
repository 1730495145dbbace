"""Writing GeoCSV."""

import csv
import io
import tracemalloc
from fractions import Fraction
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.chunked import schedule
from seisxr.formats.textual import geocsv_writing
from tests.helpers import ID, START, at, noise, pieces

each_kind = pytest.mark.parametrize("format", ["geocsv", "geocsv.slist"])


def written(data, format="geocsv"):
    sx.write(data, file := io.BytesIO(), format)
    return file.getvalue()


def assert_same(got, expected):
    assert got.dtype == expected.dtype
    assert got.values.tobytes() == expected.values.tobytes()
    np.testing.assert_array_equal(got.time.values, expected.time.values)
    for key in ("id", "name", "fs", "gain", "units", "loc", "misc"):
        assert got.attrs[key] == expected.attrs[key]


def test_pandas_reads_what_is_written():
    da = sx.channel(noise(50, "f4"), id=ID, fs=100, start=START)
    sx.write(da, "a.csv")
    table = pd.read_csv("a.csv", comment="#", skipinitialspace=True, dtype=str)
    np.testing.assert_array_equal(table["Sample"].map(float), da.values)
    np.testing.assert_array_equal(pd.to_datetime(table["Time"]).dt.tz_localize(None), da.time)
    assert "# SID: XX_STA__HHZ\n# sample_count: 50\n" in Path("a.csv").read_text("utf-8")


@each_kind
@pytest.mark.parametrize("dtype", ["?", "i2", "i4", "i8", "u8", "f4", "f8"])
def test_every_value_comes_back(format, dtype):
    if dtype[0] == "f":
        info = np.finfo(dtype)
        values = [info.max, info.smallest_subnormal, -0.0, np.nan, -np.inf, 0.1, 1e16]
    else:
        values = [0, 1] if dtype == "?" else [np.iinfo(dtype).min, np.iinfo(dtype).max - 1]
    da = sx.channel(np.array(values, dtype), id=ID, fs=1)
    assert_same(sx.read(written(da, format))[0], da)


@each_kind
@pytest.mark.parametrize("fs", [100, 3, 1 / 60, 99.99, 2e6])
def test_fields_gaps_and_overlaps_come_back(format, fs):
    loc = sx.GeoLoc(lat=46.2, lon=-122.19, el=1440, dep=0, az=12.3, inc=0.1, datum="WGS84")
    fields = {"gain": 1 / 3e-9, "units": "m/s", "loc": loc, "name": "Sümmit, east"}
    fields["misc"] = {"instrument": "STS-2", "scale_frequency_hz": 0.02}
    runs = (0, noise(30)), (10 / fs, noise(7, seed=1)), (5000.000000123, noise(9))
    da = pieces(*runs, fs=fs, **fields)
    text = written(da, format)
    assert sx.guess(text) == format
    assert_same(sx.read(text)[0], da)
    assert written(sx.SeisData([da]).chunk(7), format) == text
    assert written(sx.read(text, full=True), format) == text


_TEXT = st.text(st.sampled_from(' \n\r\t\0,;"=+-@%#_.:0AaV\xa0\u2028\u0301\ufeffé'), max_size=9)


@given(id=_TEXT | st.tuples(*[_TEXT] * 4).map(".".join), name=_TEXT, units=_TEXT, remark=_TEXT)
def test_any_text_stays_text(id, name, units, remark):
    da = sx.channel(np.ones(2), id=id, fs=1, name=name, units=units, misc={"remark": remark})
    text = written(da)
    assert_same(sx.read(text)[0], da)
    for delimiter in ",;\t":
        cells = [
            c for row in csv.reader(text.decode().splitlines(), delimiter=delimiter) for c in row
        ]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


@pytest.mark.parametrize("units", ["V", "Pa", "MPa", "G", "counts", "m/s**2", "1"])
@pytest.mark.parametrize("gain", [1, 2])
def test_units_keep_their_case(units, gain):
    da = sx.channel(np.ones(2), id="01.1E5.00.007", fs=1, units=units, gain=gain)
    assert_same(sx.read(written(da))[0], da)


def test_irregular_data_needs_the_time_column():
    da = sx.channel([1.0, 2.0, 3.0], id=ID, times=[at(0), at(1e-9), at(70)])
    assert_same(sx.read(written(da))[0], da)
    with pytest.raises(sx.FormatError, match="irregular"):
        written(da, "geocsv.slist")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"resp": sx.PZResp()}, "resp"),
        ({"loc": sx.XYLoc(x=1)}, "loc"),
        ({"misc": {"picks": [1], "SID": "x", "a b": "c"}}, "misc lost SID, a b, picks"),
        ({"fs": Fraction(10**17 + 1, 10**17)}, "rounds the rate"),
    ],
)
def test_what_is_lost_is_reported(fields, words):
    with pytest.warns(sx.SeisWarning, match=words):
        written(sx.channel([1], **{"id": ID, "fs": 1} | fields))


@pytest.mark.parametrize("fields", [{"samples": [1j]}, {"gain": np.inf}, {"name": "\ud800"}])
def test_a_refusal_leaves_the_old_file(fields):
    Path("a.csv").write_text("old")
    with pytest.raises(sx.FormatError, match="Cannot write"):
        sx.write(sx.channel(**{"samples": [1], "fs": 1} | fields), "a.csv", overwrite=True)
    assert Path("a.csv").read_text("utf-8") == "old"


def test_lazy_data_is_never_all_in_memory(monkeypatch):
    monkeypatch.setattr(schedule, "_HELD_BYTES", 1 << 16)
    monkeypatch.setattr(geocsv_writing, "_ROWS", 500)
    da = sx.channel(dask.array.arange(100_000, chunks=4000), id=ID, fs=100)
    sx.write(da[:10], "warm.csv", "geocsv.slist")
    tracemalloc.start()
    try:
        sx.write(da, "a.csv", "geocsv.slist")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < da.nbytes / 2
    np.testing.assert_array_equal(sx.read("a.csv")[0].values, np.arange(100_000))
