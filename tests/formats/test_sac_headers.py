"""SAC headers through processing, with ObsPy as the judge. All data is synthetic."""

import pickle
import tempfile

import numpy as np
import obspy
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.io.sac import SACTrace

import seisxr as sx
from seisxr.cli import main
from tests.helpers import at, noise

EVENT = {"o": 0.0, "a": 5.0, "ka": "IPU0", "t3": 7.5, "kt3": "S", "evla": 10.0, "evlo": 20.0}
EVENT |= {"evdp": 8.0, "kevnm": "first", "user4": 0.5, "kuser0": "note", "iztype": "io"}
LATER = EVENT | {"nzjday": 100, "a": 6.0, "evla": -40.0, "kevnm": "second"}


def sac(path, data=None, **fields):
    known = {"knetwk": "XX", "kstnm": "STA", "kcmpnm": "HHZ", "nzyear": 2024, "nzjday": 61}
    known |= {"delta": 0.01, "b": -10.0, "stla": 46.0, "stlo": 8.0}
    SACTrace(data=noise(3000, "f4") if data is None else data, **known | fields).write(path)
    return path


def written(data, folder="out/"):
    return [SACTrace.read(path) for path in sx.write(data, folder, "sac")]


def assert_has(trace, fields):
    assert {name: getattr(trace, name) for name in fields} == fields


def stored(ending):
    return lambda pattern: sx.read(sx.write(sx.read(pattern), f"store.{ending}"))


ROUTES = {
    "read": sx.read,
    "full": lambda pattern: sx.read(pattern, full=True),
    "open": sx.open,
    "archive": lambda pattern: sx.Archive(".").open(),
    "from_obspy": lambda pattern: sx.from_obspy(obspy.read(pattern)),
    "both ways": lambda pattern: sx.from_obspy(sx.read(pattern).seis.to_obspy()),
    "merge": lambda pattern: (sx.read("2.sac", full=True) + sx.read("1.sac")).seis.merge(),
    "pickle": lambda pattern: pickle.loads(pickle.dumps(sx.read(pattern))),
    "array": lambda pattern: sx.SeisData(sx.read_nodal(pattern)),
    **{ending: stored(ending) for ending in ("zarr", "nc", "seis")},
}


@pytest.mark.parametrize("route", ROUTES)
def test_each_segment_keeps_its_own_header(route):
    sac("1.sac", **EVENT)
    sac("2.sac", **LATER)
    first, second = written(ROUTES[route]("*.sac").seis.filtfilt(1, 8).seis.resample(50))
    assert_has(first, EVENT | {"b": -10, "nzjday": 61, "npts": 1500})
    assert_has(second, LATER | {"b": -10})
    header = sx.header(min(sx.write(sx.read("out"), "again/", "sac")))
    assert header["depmax"] == pytest.approx(first.data.max())


def test_the_process_command_keeps_the_header():
    result = CliRunner().invoke(main, ["process", sac("1.sac", **EVENT), "-o", "2.sac", "--demean"])
    assert result.exit_code == 0
    assert_has(SACTrace.read("2.sac"), EVENT)


def test_obspy_gets_the_header_of_each_segment():
    data = sx.read([sac("1.sac", **EVENT, scale=4e8), sac("2.sac", **LATER, scale=4e8)])
    data[0][100:].seis.to_obspy()[1].write("3.sac", "SAC")
    assert_has(SACTrace.read("3.sac"), LATER | {"b": -10, "scale": 4e8})


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 12), st.integers(500, 3000), st.integers(-9, 0), st.integers(5, 25))
def test_overlapping_records_of_two_events_never_swap(lag, size, start, end):
    with tempfile.TemporaryDirectory() as folder:
        sac(f"{folder}/1.sac", np.full(3000, 1, "f4"), user0=1, a=1.0)
        sac(f"{folder}/2.sac", np.full(size, 2, "f4"), user0=2, a=2.0, nzsec=lag)
        traces = written(sx.read(folder, start=at(start), end=at(end)), f"{folder}/out/")
    assert [(trace.user0, trace.a) for trace in traces] == [(t.data[0],) * 2 for t in traces]


def test_files_that_follow_each_other_keep_their_events_or_say_so():
    data = sx.read([sac("1.sac", **EVENT), sac("2.sac", **EVENT | {"nzsec": 30, "evla": 1.0})])
    assert [(trace.evla, trace.npts) for trace in written(data)] == [(10, 3000), (1, 3000)]
    with pytest.warns(sx.SeisWarning, match="holds one event"):
        sx.write(data, "one.sac")


def test_a_cut_moves_begin_and_end_but_not_the_reference():
    (trace,) = written(sx.read(sac("1.sac", **EVENT))[0][1200:1401])
    assert_has(trace, EVENT | {"b": 2, "nzsec": 0})
    assert sx.header(sx.write(sx.read("out"), "2.sac")[0])["e"] == 4


def test_a_reference_that_float32_cannot_reach_moves_and_picks_stay():
    day = sac("1.sac", np.zeros(900_000, "f4"), b=0.0, delta=0.1, a=89_000.0)
    with pytest.warns(sx.SeisWarning, match="reference time"):
        (trace,) = written(sx.read(day)[0][880_001:])
    assert trace.reftime + trace.b == obspy.UTCDateTime(str(at(88_000.1)))
    assert trace.a == pytest.approx(999.9)


@pytest.mark.parametrize(("idep", "units"), [("idisp", "nm"), ("ivel", "nm/s"), ("ivolts", "V")])
def test_idep_gives_the_units_and_the_units_idep(idep, units):
    assert sx.read(sac("1.sac", idep=idep))[0].attrs["units"] == units
    assert sx.from_obspy(obspy.read("1.sac"))[0].attrs["units"] == units
    assert written(sx.channel([1.0], fs=1, units=units))[0].idep == idep


def test_idep_never_calls_metres_or_counts_nanometres():
    (velocity,) = sx.read(sac("1.sac", idep="ivel"))
    assert written(velocity.seis.convert_seis("nm/s2"), "a/")[0].idep == "iacc"
    with pytest.warns(sx.SeisWarning, match="units"):
        assert written(velocity.seis.convert_seis("m/s"), "b/")[0].idep == "iunkn"
    (counts,) = sx.read(sac("2.sac", idep="ivel", scale=4e8))
    assert (counts.attrs["units"], written(counts, "c/")[0].idep) == ("", "ivel")
    assert_has(written(counts.seis.unscale(), "d/")[0], {"idep": "iunkn", "scale": 1})


@pytest.mark.parametrize("full", [False, True])
def test_rotate_takes_each_events_back_azimuth(full):
    for day, place in ((61, {"baz": 90.0}), (62, {"evla": 0.0, "evlo": 8.0})):  # east, and south
        for code, value in (("N", 3), ("E", 4)):
            angles = {"cmpaz": 90.0 * (code == "E"), "cmpinc": 90.0, "kcmpnm": "HH" + code}
            sac(f"{day}{code}.sac", np.full(9, value, "f4"), nzjday=day, **place, **angles)
    traces = written(sx.read("*.sac", full=full).seis.rotate("ZRT"))
    found = {(t.nzjday, t.kcmpnm): (t.cmpaz % 360, t.data[0]) for t in traces}
    assert found[61, "HHR"] == pytest.approx((270, -4))
    assert found[62, "HHR"] == pytest.approx((0, 3), abs=1e-4)
    assert found[62, "HHT"] == pytest.approx((90, 4))


def test_distances_follow_a_station_that_is_moved():
    (da,) = sx.read(sac("1.sac", evla=0.0, evlo=0.0, gcarc=46.5, baz=191.0))
    (trace,) = written(da.assign_attrs(loc=sx.GeoLoc(lat=0, lon=90)))
    assert (trace.gcarc, trace.baz) == (90, 270)


def test_a_change_to_the_full_header_is_written_for_its_own_event():
    (da,) = sx.read([sac("1.sac", **EVENT), sac("2.sac", **LATER)], full=True)
    misc = da.attrs["misc"] | {"a": 5.5, "kuser1": "new"}
    del misc["t3"]
    found = [(t.a, t.t3, t.kuser1) for t in written(da.assign_attrs(misc=misc))]
    assert found == [(5.5, None, "new"), (6, 7.5, "new")]


def test_an_event_keeps_its_picks_in_their_fields_and_a_deleted_one_goes():
    (event,) = sx.read_events(sac("1.sac", **EVENT))
    assert_has(written(event)[0], EVENT)
    unpicked = event.replace(data=[event.data[0].assign_attrs(pha=sx.PhaseCat())])
    assert_has(written(unpicked, "none/")[0], {"a": None, "t3": None, "user4": 0.5})


def test_the_headers_of_an_array_survive_plain_xarray():
    array = sx.read_nodal([sac("1.sac", a=1.0), sac("2.sac", a=2.0, kstnm="TWO")])
    array.seis.to_plain().to_netcdf("plain.nc", engine="h5netcdf")
    plain = xr.load_dataarray("plain.nc", engine="h5netcdf")
    assert [trace.a for trace in written(sx.SeisData(plain))] == [1, 2]
    assert written(plain.isel(channel=1), "one/")[0].a == 2


def test_a_segment_that_lost_its_header_does_not_borrow_one():
    parts = [sx.read(path)[0] for path in (sac("1.sac", **EVENT), sac("2.sac", **LATER))]
    with pytest.warns(sx.SeisWarning, match="No SAC header"):
        assert [trace.a for trace in written(xr.concat(parts, "time"))] == [5, None]
