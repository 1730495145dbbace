"""Plain xarray either keeps each gain, or a warning says that it does not."""

import operator
import pickle

import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from tests.helpers import at


def ground(gain, start=0, code="Z", units="m/s"):
    """Synthetic counts that stand for 1, 2, 3 ... in `units`."""
    counts = gain * np.arange(1.0, 21)
    return sx.channel(counts, id=f"XX.A..HH{code}", fs=10, start=at(start), gain=gain, units=units)


def array(gains, start=0):
    counts = np.arange(1.0, 21)[:, None] * gains
    return sx.nodal(counts, fs=10, start=at(start), gain=gains, units="m/s")


def later(da):
    return da.seis.update(start=at(2))


MIXTURES = {
    "add": operator.add,
    "divide": operator.truediv,
    "compare": operator.gt,
    "in place": operator.iadd,
    "ufunc": np.hypot,
    "where": lambda a, b: a.where(a > 0, b),
    "xr.where": lambda a, b: xr.where(a > 0, a, b),
    "fillna": lambda a, b: a.fillna(b),
    "combine_first": lambda a, b: a.combine_first(later(b)),
    "assignment": lambda a, b: a.__setitem__(slice(5), b[:5]),
    "concat": lambda a, b: xr.concat([a, later(b)], "time", coords="minimal", compat="override"),
    "combine_by_coords": lambda a, b: xr.combine_by_coords(
        [a.rename("x"), later(b).rename("x")],
        combine_attrs="override",
        compat="override",
        coords="minimal",
    ),
    "datasets": lambda a, b: a.to_dataset(name="x") - b.to_dataset(name="x"),
    "dataset and array": lambda a, b: a.to_dataset(name="x") - b,
}
OPERANDS = {
    "channels": lambda gain: ground(gain),
    "lazy": lambda gain: ground(gain).chunk(7),
    "relabelled": lambda gain: ground(1).assign_attrs(gain=float(gain)),
    "arrays": lambda gain: array([2, gain]),
    "picked": lambda gain: array([2, gain]).isel(channel=1, drop=False),
}


@pytest.fixture(params=[False, True], ids=["today's defaults", "coming defaults"])
def any_defaults(request):
    with xr.set_options(use_new_combine_kwarg_defaults=request.param):
        yield


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.usefixtures("any_defaults")
@pytest.mark.parametrize("kind", OPERANDS)
@pytest.mark.parametrize("name", MIXTURES)
def test_mixing_gains_gives_one_warning_and_equal_gains_none(name, kind):
    make, mix = OPERANDS[kind], MIXTURES[name]
    mix(make(100), make(100))
    for first, second in [(100, 400), (1, 400), (100, -100)]:
        with pytest.warns(sx.SeisWarning, match="different gains") as caught:
            mix(make(first), make(second))
        assert sum(issubclass(w.category, sx.SeisWarning) for w in caught) == 1


@pytest.mark.parametrize("mix", [operator.sub, np.hypot, operator.iadd])
def test_variables_of_one_dataset_are_guarded(mix):
    dataset = sx.SeisData([ground(100, code="N"), ground(400, code="E")]).to_dataset()
    with pytest.warns(sx.SeisWarning, match="100.0 and 400.0"):
        mix(dataset["XX.A..HHN"], dataset["XX.A..HHE"])


def test_joining_different_units_warns_but_their_product_does_not():
    with pytest.warns(sx.SeisWarning, match="m/s and nm/s"):
        xr.concat([ground(1), ground(1, 2, units="nm/s")], "time")
    assert (ground(1) * ground(1, units="Pa")).values[2] == 9


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.usefixtures("any_defaults")
def test_harmless_calls_give_no_warning():
    north, east = ground(100, code="N"), ground(400, code="E")
    dataset = xr.Dataset({"north": north, "east": east})
    dataset["again"] = east
    assert dataset["east"].seis.unscale().values[2] == 3
    assert xr.merge([north, east])["XX.A..HHE"].attrs["gain"] == 400
    assert xr.corr(north, east) == pytest.approx(1)
    assert north.where(east > 800).count() == 18
    assert xr.align(north, east)[1].identical(east)
    assert not north.equals(east)
    assert pickle.loads(pickle.dumps(east)).identical(east)
    assert (2 * dataset - dataset).equals(dataset)
    assert (east - east.mean()).attrs["gain"] == 400


@pytest.mark.parametrize("dim", ["channel", "component", xr.DataArray(list("ZN"), dims="axis")])
@pytest.mark.parametrize("gains", [(100, 400), (1, -400), (1, 1)])
def test_channels_stacked_by_concat_keep_their_ids_and_gains(dim, gains):
    parts = [ground(gain, code=code) for gain, code in zip(gains, "ZN", strict=True)]
    stack = xr.concat(parts, dim)
    assert sx.SeisData(stack).ids == ["XX.A..HHZ", "XX.A..HHN"]
    np.testing.assert_allclose(stack.seis.unscale(), [np.arange(1, 21)] * 2)
    np.testing.assert_allclose(stack[1].seis.demean().seis.unscale(), np.arange(20) - 9.5)
    assert list(parts[0].coords) == ["time"]


def test_stacking_under_the_coming_defaults_warns():
    with xr.set_options(use_new_combine_kwarg_defaults=True), pytest.warns(sx.SeisWarning):
        xr.concat([ground(100), ground(400, code="N")], "channel")


def test_arrays_side_by_side_keep_their_gains():
    both = xr.concat([array([2, 3]), array([5])], "channel")
    np.testing.assert_allclose(both.seis.unscale()[2], 3)


def test_a_gain_that_xarray_dropped_is_remembered():
    speed = ground(100, units="m").differentiate("time", datetime_unit="s")
    with pytest.warns(sx.SeisWarning, match="taken as 100"):
        np.testing.assert_allclose(speed.seis.unscale(), 10)
    with pytest.warns(sx.SeisWarning, match="lost its gain"):
        sx.SeisData(speed)


def test_the_gain_that_was_stated_last_counts():
    for da in (array([2, 2]), array([2, 2])[:, 0]):
        assert da.assign_attrs(gain=0.5).seis.unscale().max() == 80
        assert sx.SeisData(da.assign_attrs(gain=0.5))[0].attrs["gain"] == 0.5
    rows = ground(2).expand_dims(channel=2).assign_coords(gain=("channel", [2.0, 4.0]))
    assert rows.seis.unscale().max("time").values.tolist() == [20, 10]


def test_a_gain_that_changes_with_time_is_not_written():
    with pytest.warns(sx.SeisWarning):
        both = xr.concat([array([2]), array([3], 2)], "time", coords="different", compat="equals")
    with pytest.raises(sx.SeisError, match="changes with time"):
        sx.write(both, "a.zarr")


@pytest.mark.parametrize("rates", [(100, 50), (50, 100), (100, 98), (40, 100)])
def test_two_rates_in_one_array_are_refused(rates):
    first = sx.channel(np.ones(3000), fs=rates[0], start=at(0))
    second = sx.channel(np.ones(1000), fs=rates[1], start=at(3000 / rates[0]))
    with pytest.raises(sx.SeisError, match="one rate"):
        xr.concat([first, second], "time").seis.filtfilt(1, 8)


@pytest.mark.parametrize("join", ["outer", "inner", "left", "right"])
@pytest.mark.parametrize("lags", [(0, 0.03, 0.07), (0, 0.03, 0, 1, 0.05), (0, 1, 0.03)])
def test_joins_of_many_grids_equal_those_of_pandas_indexes(join, lags):
    parts = [ground(1, lag) for lag in lags]
    expected = xr.align(*(da.seis.to_plain() for da in parts), join=join)
    for found, plain in zip(xr.align(*parts, join=join), expected, strict=True):
        np.testing.assert_array_equal(found.time, plain.time)
        np.testing.assert_array_equal(found, plain)


@pytest.mark.parametrize("step", [-1, -3])
@pytest.mark.parametrize(
    "ends", [(at(1.25), at(0.3)), (None, at(1)), (at(1), None), (at(0), at(1))]
)
def test_selecting_backward_equals_a_pandas_index(ends, step):
    window = slice(*ends, step)
    expected = ground(1).seis.to_plain().sel(time=window)
    np.testing.assert_array_equal(ground(1).sel(time=window), expected)


def test_the_encoding_of_time_survives():
    da = ground(1)
    da.time.encoding["units"] = "seconds since 2024-01-01"
    for result in (da[2:5], da.copy(), da.rename(time="t").rename(t="time")):
        assert result.time.encoding == {"units": "seconds since 2024-01-01"}
