"""Results in Zarr and netCDF. All samples are synthetic."""

import dask.array
import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from tests.helpers import never_computing, noise, varied_array, varied_channels

both = pytest.mark.parametrize("name", ["a.zarr", "a.nc"])

MADE = {
    "psd": lambda seis: seis.psd(4),
    "spectrogram": lambda seis: seis.spectrogram(4),
    "correlate": lambda seis: seis.correlate(0, max_lag=1, length=4),
}


def day(number, calls=None, pairs=7):
    """Correlations of one day, with a lazy count that comes from the same tasks."""

    def count(block):
        if calls is not None and block.size:
            calls.append(block.shape)
        return block

    values = noise((pairs, 2, 5), "f4") + number
    lazy = dask.array.from_array(values, ((3, pairs - 3), 1, 5)).map_blocks(count, meta=values[:0])
    time = sx.channel([0, 0], fs=1 / 3600, start=86400 * number).time
    coords = {
        "time": time,
        "lag": ("lag", np.arange(-2.0, 3), {"units": "s"}),
        "source": ("pair", [f"XX.S{n}" for n in range(pairs)]),
        "windows": (("pair", "time"), (lazy > 0).sum(axis=2)),
        "kept": ("time", [True, False]),
        "label": ("time", ["x" * (number + 1), ""]),
        "origin": np.datetime64("2024-01-01T00:00:00.000000001"),
    }
    return xr.DataArray(
        lazy, coords, ("pair", "time", "lag"), "ccf", {"units": "1", "notes": ["a"]}
    )


@both
@pytest.mark.parametrize("made", MADE)
@pytest.mark.parametrize("lazy", [False, True])
def test_results_come_back_whole(name, made, lazy):
    for da in (varied_array(), varied_channels()[0].seis.ungap()):
        result = MADE[made]((da.chunk(time=300) if lazy else da).seis)
        sx.write(result, name, overwrite=True)
        with never_computing():
            back = sx.open_result(name)
        xr.testing.assert_identical(back.compute(), result.compute())
    xr.testing.assert_identical(sx.read_nodal(name), result.compute())


@both
def test_coordinates_of_every_kind_come_back_and_plain_xarray_sees_them(name):
    sx.write(day(0), name)
    xr.testing.assert_identical(sx.open_result(name).compute(), day(0).compute())
    with xr.open_dataarray(name) as plain:
        for key in ("time", "origin", "source", "windows"):
            np.testing.assert_array_equal(plain[key], day(0)[key])
        np.testing.assert_array_equal(plain, day(0))


@both
def test_a_dataset_and_a_single_number(name):
    dataset = xr.Dataset({"ccf": day(0), "peak": day(0).max("lag")}, attrs={"band": (1, 2)})
    sx.write(dataset, name)
    xr.testing.assert_identical(sx.open_result(name).compute(), dataset.compute())
    sx.write(xr.DataArray(2.5), name, overwrite=True)
    xr.testing.assert_identical(sx.open_result(name), xr.DataArray(2.5))


def test_a_series_keeps_its_coordinates_along_time():
    series = day(0).isel(pair=0, lag=0).compute()
    xr.testing.assert_identical(sx.open_result(sx.write(series, "a.zarr")).compute(), series)


def test_days_are_appended_and_each_chunk_is_computed_once():
    for number in (0, 1, 5):
        calls = []
        sx.write(day(number, calls), "a.zarr", append=True)
        assert len(calls) == 4
    back = sx.open_result("a.zarr")
    expected = xr.concat([day(number).compute() for number in (0, 1, 5)], "time")
    xr.testing.assert_identical(back.compute(), expected)
    np.testing.assert_array_equal(xr.open_zarr("a.zarr").time, expected.time)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: day(0), "Only later times"),
        (lambda: day(1, pairs=8), "8 along pair"),
        (lambda: day(1).assign_coords(lag=("lag", np.arange(5.0), {"units": "s"})), "lag number 0"),
        (lambda: day(1).assign_attrs(units="m"), "units 'm'"),
        (lambda: day(1).drop_vars("source"), "only the store has source"),
        (lambda: day(1).astype("f8"), "float64"),
        (lambda: varied_array(), "holds a result"),
    ],
)
def test_what_does_not_fit_is_refused(other, message):
    sx.write(day(0), "a.zarr")
    with pytest.raises(sx.SeisError, match=message):
        sx.write(other(), "a.zarr", append=True)
    xr.testing.assert_identical(sx.open_result("a.zarr").compute(), day(0).compute())


def test_the_wrong_reader_or_format_names_the_right_one():
    sx.write(day(0), "a.zarr")
    with pytest.raises(sx.FormatError, match="sx.open_result"):
        sx.read("a.zarr")
    with pytest.raises(sx.FormatError, match="Use sx.read"):
        sx.open_result(sx.write(varied_channels(), "b.zarr"))
    with pytest.raises(sx.SeisError, match="netcdf, .*zarr"):
        sx.write(day(0), "a.mseed")


@pytest.mark.parametrize("path", ["a.zarr", "a.nc"])
def test_plain_xarray_sees_counts_where_a_polynomial_gives_the_units(path):
    resp = sx.PolyResp(coefficients=(1000.0, 2.0))
    barometer = sx.channel(np.arange(9), id="XX.A..LDO", fs=1, units="Pa", resp=resp)
    sx.write(barometer, path)
    with xr.open_dataset(path) as plain:
        assert plain["XX.A..LDO"].attrs["units"] == "count"
    assert sx.read(path)[0].attrs["units"] == "Pa"
