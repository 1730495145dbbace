"""Files of DASCore, Xdas, Neubrex and Sentek, and conversions to and from the two libraries."""

import os
import pickle
from pathlib import Path

import dascore as dc
import h5py
import numpy as np
import pytest
import xdas
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from seisxr.model.time.ties import tied_timeline
from tests.formats import das_library_files as files
from tests.formats.das_files import change, counts
from tests.helpers import at, never_computing, noise

SAMPLES = noise((100, 4), "f4")
DISTANCE = np.array([8.0, 10, 12, 14])
STEP = np.timedelta64(2, "ms")
TIMES = at(0) + np.r_[0:60, 500:540] * STEP  # with a gap


def patch(first=0, stop=100, seconds=0, distance=DISTANCE, **attrs):
    time = at(seconds) + np.arange(first, stop) * STEP
    coords = {"time": time, "distance": distance}
    return dc.Patch(SAMPLES[first:stop], coords, ("time", "distance"), attrs)


def gapped(**fields):
    array = sx.nodal(SAMPLES, fs=500, start=at(0), distance=DISTANCE, **fields)
    return array.isel(time=np.r_[0:40, 70:100])


def assert_holds(array, times=None):
    np.testing.assert_array_equal(array.transpose("time", ...), SAMPLES)
    np.testing.assert_array_equal(array.time, TIMES if times is None else times)
    np.testing.assert_allclose(array.distance, DISTANCE)
    assert array.seis.fs == 500


@pytest.mark.parametrize(
    ("name", "units"),
    [("dasdae", "m/s"), ("xdas", ""), ("h5simple", ""), ("neubrex", "um/m/s"), ("sentek", "")],
)
def test_axes_and_units(name, units):
    array = sx.read_nodal(files.BUILDERS[name](Path("a"), SAMPLES))
    assert_holds(array, at(0) + np.arange(100) * STEP)
    assert array.attrs["units"] == units


@pytest.mark.parametrize("through_file", [False, True])
@pytest.mark.parametrize(
    ("attrs", "units", "gain"),
    [
        ({"data_units": "nanostrain/s"}, "nm/m/s", 1),
        ({"data_units": "microstrain"}, "um/m", 1),
        ({"data_units": "1/s", "data_type": "strain_rate"}, "m/m/s", 1),
        ({"data_units": "1e-3 m/s**2"}, "m/s2", 1000),
        ({"gauge_length": None}, "", 1),
    ],
)
def test_dascore_units_lengths_and_positions(attrs, units, gain, through_file):
    given = patch(distance=DISTANCE / 0.3048, **attrs).set_units(distance="ft")
    given = given.update_coords(latitude=("distance", DISTANCE + 30)).transpose()
    if attrs.get("data_units"):
        given = given.update_attrs(**attrs)
    if through_file:
        given.io.write("a.h5", "dasdae")
    array = sx.read_nodal("a.h5") if through_file else sx.from_dascore(given)
    assert_holds(array, given.get_array("time"))
    assert (array.attrs["units"], array.gain.values[0]) == (units, pytest.approx(gain))
    assert array.lat.values.tolist() == [38, 40, 42, 44]


def test_patches_of_one_fibre_join_and_others_are_named():
    dc.write(dc.spool([patch(0, 60), patch(60, 100, 0.88)]), "a.h5", "dasdae")
    assert_holds(sx.read_nodal("a.h5"))
    patch(distance=DISTANCE + 1, tag="z").io.write("a.h5", "dasdae")
    with h5py.File("a.h5") as file:
        (other,) = (name for name in file["waveforms"] if "z" in name)
    with pytest.warns(sx.SeisWarning, match="Choose with group="):
        sx.read_nodal("a.h5")
    assert sx.read_nodal("a.h5", group=other).distance[0] == 9


def test_a_spectrum_is_no_recording():
    patch().dft("time").abs().io.write("a.h5", "dasdae")
    with pytest.raises(sx.FormatError, match="ft_time"):
        sx.read_nodal("a.h5")
    with pytest.raises(sx.SeisError, match="ft_time"):
        sx.from_dascore(patch().dft("time"))


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_no_pickle_in_a_file_is_loaded():
    path = files.dasdae(Path("a.h5"), SAMPLES)
    trap = np.bytes_(pickle.dumps(Trap(), 0))
    names = ("coords", "data_units", "gauge_length", "history")
    change(path, {f"waveforms/patch@_attrs_{name}": trap for name in names})
    with pytest.warns(sx.SeisWarning, match="pickle"):
        array = sx.read_nodal(path)
    assert not Path("sprung").exists()
    assert (array.attrs["units"], array.attrs["misc"]) == ("", {})


AXES = {
    "tied": {"tie_indices": [0, 30, 59, 60, 99], "tie_values": TIMES[[0, 30, 59, 60, 99]]},
    "runs": {"tie_lengths": [60, 40], "tie_values": TIMES[[0, 60]], "sampling_interval": STEP},
    "full": TIMES,
}


@pytest.mark.parametrize("name", [None, "strain"])
@pytest.mark.parametrize("axis", AXES)
def test_each_kind_of_xdas_axis_keeps_its_gap(axis, name):
    given = xdas.DataArray(SAMPLES.T, {"distance": DISTANCE, "time": AXES[axis]}, name=name)
    given.to_netcdf("a.nc")
    assert_holds(sx.read_nodal("a.nc"))
    assert_holds(sx.from_xdas(given))


def test_an_xdas_collection_joins():
    whole = xdas.DataArray(SAMPLES, {"time": AXES["tied"], "distance": DISTANCE})
    parts = xdas.DataCollection([whole[:60], whole[60:]])
    parts.to_netcdf("a.nc")
    assert_holds(sx.read_nodal("a.nc"))
    assert [part.sizes["time"] for part in sx.from_xdas(parts)] == [60, 40]


def test_a_virtual_xdas_array_converts_lazily_but_its_file_is_refused():
    xdas.DataArray(SAMPLES, {"time": AXES["tied"], "distance": DISTANCE}).to_netcdf("a.nc")
    lazy = sx.from_xdas(xdas.open_dataarray("a.nc"))
    assert lazy.chunks
    assert_holds(lazy)
    layout = h5py.VirtualLayout(SAMPLES.shape, SAMPLES.dtype)
    layout[:] = h5py.VirtualSource("a.nc", "__values__", SAMPLES.shape)
    with h5py.File(change(files.xdas(Path("b.nc"), SAMPLES), {"__values__": None}), "r+") as file:
        file.create_virtual_dataset("__values__", layout)
    with pytest.raises(sx.FormatError, match=r"other files.*from_xdas"):
        sx.open_nodal("b.nc")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 5000), st.floats(-3e-4, 3e-4)), min_size=1, max_size=5))
def test_drifting_tie_points_stay_within_half_a_sample(spans):
    spans = [(6000, 0), *spans]
    positions = np.cumsum([0] + [steps for steps, _ in spans])
    times = np.cumsum([0] + [round(steps * 1e6 * (1 + drift)) for steps, drift in spans])
    expected = np.interp(np.arange(positions[-1] + 1), positions, times)
    assert np.abs(tied_timeline(positions, times).labels() - expected).max() <= 5e5 + 1


def test_a_change_of_rate_is_refused():
    ties = {"tie_indices": [0, 60, 99], "tie_values": [at(0), at(0.12), at(1)]}
    with pytest.raises(sx.SeisError, match="500 Hz and at"):
        sx.from_xdas(xdas.DataArray(SAMPLES, {"time": ties, "distance": DISTANCE}))


def test_to_xdas_is_lazy_and_in_physical_units():
    array = gapped(gain=[1, 2, 4, 8], units="nm/m/s", gauge_length=10)
    array = array.copy(data=array.chunk(time=30).data)
    with never_computing():
        converted = array.seis.to_xdas()
        back = sx.from_xdas(converted)
    np.testing.assert_array_equal(converted.values, array.values / [1, 2, 4, 8])
    np.testing.assert_array_equal(converted["time"].values, array.time)
    assert back.equals(array.seis.unscale())
    converted.to_netcdf("a.nc")
    stored = sx.read_nodal("a.nc")
    assert stored.equals(back)
    assert (stored.attrs["units"], stored.attrs["gauge_length"]) == ("nm/m/s", 10)


@pytest.mark.parametrize(
    ("units", "theirs"), [("nm/m/s", "nanostrain/s"), ("m/m", "strain"), ("m/s2", "m/s**2")]
)
def test_to_dascore_gives_a_patch_for_each_segment(units, theirs):
    array = gapped(gain=4, units=units, gauge_length=10).isel(channel=slice(1, None))
    spool = array.seis.to_dascore()
    np.testing.assert_array_equal(np.vstack([p.data for p in spool]), array.values / 4)
    np.testing.assert_array_equal(np.hstack([p.get_array("time") for p in spool]), array.time)
    assert spool[0].attrs.data_units == dc.get_quantity(theirs)
    back = sx.from_dascore(spool)
    assert back.equals(array.seis.unscale())
    assert (back.attrs["units"], back.attrs["gauge_length"]) == (units, 10)


def test_nodes_keep_their_ids_and_stay_writable():
    nodes = sx.nodal(SAMPLES.copy(), fs=3000, ids=[f"XX.N{n}..GPZ" for n in range(4)])
    assert sx.from_xdas(nodes.seis.to_xdas()).equals(nodes)
    assert nodes.seis.to_dascore().dims == ("time", "channel")
    nodes[0, 0] = 1


def test_a_step_that_dascore_must_round_is_reported():
    with pytest.warns(sx.SeisWarning, match="whole nanoseconds"):
        sx.nodal(np.zeros((60_000, 1), "i2"), fs=30_000).seis.to_dascore()


def test_a_spool_of_files_is_lazy_whatever_was_selected():
    Path("das").mkdir()
    for first in range(0, 100, 20):
        patch(first, first + 20, 0.88 * (first >= 60)).io.write(f"das/{first}.h5", "dasdae")
    spool = dc.spool("das").update(progress=None)
    lazy = sx.from_dascore(spool)
    assert lazy.chunks[0] == (20,) * 5
    assert_holds(lazy)
    np.testing.assert_array_equal(lazy[25:30, 1], SAMPLES[25:30, 1])
    part = sx.from_dascore(spool.select(time=(at(0.0051), at(1.0511))))
    assert part.equals(lazy.sel(time=slice(at(0.0051), at(1.0511))))
    with pytest.raises(sx.SeisError, match="differ in distance"):
        sx.from_dascore([patch(), patch(seconds=1, distance=DISTANCE + 1)])


def test_a_square_bare_file_needs_its_axes_named():
    path = files.h5simple(Path("a.h5"), counts(4, 4))
    with pytest.raises(sx.FormatError, match="square"):
        sx.read_nodal(path)
    assert sx.read_nodal(change(path, {"@dims": "distance,time"})).dims == ("channel", "time")


def test_neubrex_says_what_it_cannot_be_sure_of():
    path = change(files.neubrex(Path("a.h5"), SAMPLES), {"Acoustic@GPSTimeStamp(UTC)": ""})
    with pytest.warns(sx.SeisWarning, match="no GPS time"):
        assert sx.read_nodal(path).time.values[0] == at(8)
    path = change(files.neubrex(path, SAMPLES), {"Acoustic@TimeDecimationFilter": 4})
    with pytest.raises(sx.FormatError, match="decimated by 4"):
        sx.read_nodal(path)


def test_a_dasdae_coordinate_may_state_its_own_unit():
    path = files.dasdae(Path("a.h5"), SAMPLES)
    change(path, {"waveforms/patch/_coord_distance@units": "1 ft"})
    np.testing.assert_allclose(sx.read_nodal(path).distance, DISTANCE * 0.3048)


@pytest.mark.parametrize("fs", [100, 3, 250.00344827586207, 36678.403755868545])
def test_xdas_is_told_the_steps_that_its_filters_ask_for(fs):
    array = sx.nodal(noise((900, 40)), fs=fs, start=at(0), distance=1.0209 * np.arange(40) + 7)
    array = array.isel(time=np.r_[0:301, 400, 500:900])
    converted = array.seis.to_xdas()
    assert converted["time"].sampling_interval / np.timedelta64(1, "ns") == pytest.approx(
        1e9 / fs, abs=1
    )
    assert converted["distance"].sampling_interval == pytest.approx(1.0209)
    assert np.abs(converted["time"].values - array.time.values).max() <= np.timedelta64(1, "ns")
