"""Random metadata, events and arrays come back too. ASDF's channels: test_asdf_writing.py."""

from operator import attrgetter

import numpy as np
import pytest
from hypothesis import given

import seisxr as sx
from tests.formats.test_round_trips import PARTIAL, few, round_trip, seeds

FREQUENCIES = np.array([0.003, 0.04])
ARRAYS = {"zarr": {}, "netcdf": {}, "seisio": {}, "asdf": {}}
ARRAYS |= {"segy": {"revision": 2, "extension": True}}
METADATA = ["stationxml", "sacpz"]


def test_no_writer_is_left_out():
    tested = {*ARRAYS, *METADATA, "quakeml", *(row[0] for row in PARTIAL)}
    assert tested == {name for name, info in sx.formats.items() if info.writes}


@pytest.mark.parametrize("format", METADATA)
@few
@given(seeds)
def test_metadata_keeps_positions_and_responses(format, seed):
    S = sx.random.collection(3, seed=seed, irregular=0.3, size=20)
    back = round_trip(S, format, sx.read_meta)
    assert sorted(back.ids) == sorted(S.ids)
    for old in S:
        new = back[old.attrs["id"]]
        assert (new.attrs["loc"], new.attrs["fs"]) == (old.attrs["loc"], old.attrs["fs"])
        start, end = new.attrs["epoch"]
        assert start <= old.time.values.min() <= old.time.values.max() <= end
        steps = {"m/s": 1, "m/s2": 2}.get(old.attrs["units"], 0) if format == "sacpz" else 0
        assert new.attrs["units"] == ("m" if steps else old.attrs["units"])
        expected = old.seis.response(FREQUENCIES) * (2j * np.pi * FREQUENCIES) ** steps
        np.testing.assert_allclose(new.seis.response(FREQUENCIES), expected, rtol=1e-5)


@few
@given(seeds)
def test_quakeml_keeps_the_header_the_source_and_the_picks(seed):
    old = sx.random.event(2, seed=seed, size=10)
    (new,) = round_trip(old, "quakeml", sx.read_events)
    for path in "id ot typ mag loc.lat loc.lon loc.dt loc.rms loc.gap loc.nst loc.dmin".split():
        assert attrgetter(path)(new.hdr) == attrgetter(path)(old.hdr)
    for path in "hdr.loc.dep hdr.loc.dx hdr.loc.dy hdr.loc.dz source.m0 source.mt".split():
        np.testing.assert_allclose(attrgetter(path)(new), attrgetter(path)(old), rtol=1e-9)
    for field in ("dm", "planes", "pax", "npol", "gap", "st", "id", "eid"):
        assert getattr(new.source, field) == getattr(old.source, field)
    for da in old.data:
        for name, pick in da.attrs["pha"].items():
            found = vars(new.data[da.attrs["id"]].attrs["pha"][name])
            assert found | {"ia": pick.ia} == pytest.approx(vars(pick))  # it has no incidence


@few
@given(seeds)
def test_sac_keeps_the_origin_and_the_times_of_picks(seed):
    old = sx.random.event(2, seed=seed, irregular=0, size=50)
    (new,) = round_trip(old, "sac", sx.read_events)
    assert abs(new.hdr.ot - old.hdr.ot) <= np.timedelta64(1, "ms")
    for path in ("id", "loc.lat", "loc.lon", "loc.dep", "mag.val"):
        assert attrgetter(path)(new.hdr) == pytest.approx(attrgetter(path)(old.hdr))
    picks = [{(row.id, row.phase): row.tt for row in e.phases.itertuples()} for e in (new, old)]
    assert picks[0] == pytest.approx(picks[1], abs=2e-3)


@few
@given(seeds)
def test_geocsv_keeps_irregular_times(seed):
    old = sx.random.channel(seed=seed, irregular=True)
    (new,) = round_trip(old, "geocsv")
    np.testing.assert_array_equal(new.values.astype(old.dtype), old)
    np.testing.assert_array_equal(new.time, old.time)


@pytest.mark.parametrize("format", ARRAYS)
@few
@given(seeds)
def test_lazy_arrays_keep_samples_times_and_gains(format, seed):
    da = sx.random.channel(seed=seed, size=120).astype("f4", keep_attrs=True)
    rows = (da.copy(data=da.values + n).seis.update(station=f"S{n}", gain=2**n) for n in range(3))
    old = sx.SeisData(rows).seis.clear_notes().to_nodal()
    new = round_trip(old.chunk(time=50), format, sx.read_nodal, **ARRAYS[format])
    np.testing.assert_array_equal(new.transpose(*old.dims), old)
    np.testing.assert_array_equal(new.time, old.time)
    np.testing.assert_array_equal(new.gain, [1, 2, 4])
