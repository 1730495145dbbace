"""The exchange with ObsPy. Its own reading, response removal and evalresp give the answers."""

import pickle
import sys
import warnings

import numpy as np
import obspy
import pytest
from obspy.core import event as quake

import seisxr as sx
from tests import inventories
from tests.helpers import ID, START, assert_close, at, noise, pieces, varied_array, varied_channels

INVENTORY = inventories.inventory(inventories.channel())


def trace(samples, seconds=0, id=ID, **stats):
    codes = dict(zip(("network", "station", "location", "channel"), id.split("."), strict=True))
    start = obspy.UTCDateTime(ns=int(at(seconds).astype(int)))
    return obspy.Trace(samples, codes | {"starttime": start, "sampling_rate": 100} | stats)


def calibrated():
    return sx.attach_meta(pieces((0, noise(2000, "i4"))), sx.from_obspy(INVENTORY))


def calibration(da):
    return da.attrs["gain"], da.attrs["units"], da.attrs["resp"]


def test_a_stream_is_joined_like_files():
    x = noise(400, ">i4")
    stream = [
        trace(x[300:], 9),
        trace(x[:100]),
        trace(x[:5], id="XX.B..HHZ"),
        trace(x[100:300], 1.004),
    ]
    S = sx.from_obspy(obspy.Stream(stream))
    assert S.ids == [ID, "XX.B..HHZ"]
    assert S[0].equals(pieces((0, x[:300]), (9, x[300:])))
    assert S[0].dtype == np.dtype("=i4")


def test_masked_samples_become_gaps_and_nanoseconds_stay():
    merged = trace(np.arange(5), 1e-9, sampling_rate=3) + trace(np.arange(2), 3, sampling_rate=3)
    da = sx.from_obspy(merged)
    assert da.values.tolist() == [0, 1, 2, 3, 4, 0, 1]
    assert list(da.time.values[[0, 3, 5]]) == [at(1e-9), at(1 + 1e-9), at(3 + 1e-9)]
    assert (
        sx.from_obspy(trace(np.ma.masked_all(3))).size
        == sx.from_obspy(trace(np.empty(0))).size
        == 0
    )


def test_each_segment_becomes_a_trace():
    da = pieces((1e-9, noise(30, "i4")), (10, noise(20, "i4", 1)), fs=0.1 * 3 / 0.03).chunk(7)
    first, second = da.seis.to_obspy()
    assert (first.id, first.stats.npts, first.stats.sampling_rate) == (ID, 30, da.seis.fs)
    assert first.stats.starttime.ns == START.astype(int) + 1
    assert second.stats.starttime == obspy.UTCDateTime("2024-03-01T00:00:10")
    np.testing.assert_array_equal(second.data, noise(20, "i4", 1), strict=True)


def test_neither_side_can_change_the_samples_of_the_other():
    da, own = pieces((0, np.ones(50))), trace(np.ones(50))
    copy = sx.from_obspy(own)
    own.taper(0.5)
    da.seis.to_obspy().taper(0.5)
    assert (da == 1).all()
    assert (copy == 1).all()


def test_a_round_trip_keeps_every_field():
    S = varied_channels()
    with pytest.warns(sx.SeisWarning, match="left out .*XX.C..LKO, XX.D..LOG"):
        stream = S.seis.to_obspy()
    assert stream == stream.copy()
    back = sx.from_obspy(pickle.loads(pickle.dumps(stream)))
    assert back[[0, 2]] == S[[0, 2]]
    assert back[0].attrs["notes"] == ["a note"]
    assert np.abs(back[1].time.values - S[1].time.values).max() <= np.timedelta64(1, "ns")
    assert sx.from_obspy(sx.channel([1], id="no code", fs=1).seis.to_obspy()).ids == ["no code"]


def test_an_array_goes_out_as_its_channels():
    array = varied_array()
    stream = array.chunk(time=50).seis.to_obspy()
    assert [t.stats.calib for t in stream] == [1, 1, 0.5, 0.5, 0.25, 0.25]
    np.testing.assert_array_equal(sx.from_obspy(stream).to_nodal().T, array)


def test_an_inventory_gives_epochs_whose_response_is_evalresps():
    for given in (INVENTORY, INVENTORY[0]):
        (epoch,) = sx.from_obspy(given)
        assert (epoch.attrs["id"], epoch.attrs["loc"].lat, epoch.attrs["loc"].inc) == (ID, 46.5, 0)
        assert epoch.attrs["epoch"] == (np.datetime64("2020-01-01"), None)
        assert_close(
            epoch.seis.response(inventories.FREQS), inventories.evalresp(INVENTORY[0][0][0])
        )
    assert len(sx.from_obspy(obspy.Inventory([]))) == 0


def test_a_catalogue_gives_events_with_picks():
    time = obspy.UTCDateTime("2024-03-01")
    pick = quake.Pick(
        time=time + 4.25, phase_hint="P", waveform_id=quake.WaveformStreamID(seed_string=ID)
    )
    origin = quake.Origin(time=time, latitude=46.2, longitude=-122.19, depth=3500)
    event = quake.Event(origins=[origin], picks=[pick], magnitudes=[quake.Magnitude(mag=2.7)])
    (found,) = sx.from_obspy(obspy.Catalog([event]))
    assert (found.hdr.ot, found.hdr.loc.dep, found.hdr.mag.val) == (START, 3.5, 2.7)
    assert found.data[ID].attrs["pha"]["P"].tt == 4.25
    assert sx.from_obspy(event).hdr.loc == found.hdr.loc
    assert sx.from_obspy(obspy.Catalog()) == []


def test_an_attached_response_comes_in():
    own = trace(noise(50), response=INVENTORY[0][0][0].response)
    assert calibration(sx.from_obspy(own)) == calibration(calibrated())
    assert sx.from_obspy(own).attrs["gain"] == 4e8


@pytest.mark.parametrize(("output", "units"), [("DISP", "m"), ("VEL", "m/s"), ("ACC", "m/s2")])
def test_a_response_that_obspy_removed_is_not_applied_again(output, units):
    stream = calibrated().seis.to_obspy().remove_response(output=output)
    expected = trace(noise(2000, "i4")).remove_response(INVENTORY, output)
    assert_close(stream[0].data, expected.data)
    for da in (sx.from_obspy(stream)[0], sx.from_obspy(expected)):
        assert calibration(da) == (1, units, sx.PZResp())
        with pytest.warns(sx.SeisWarning, match="corrected already"):
            assert sx.attach_meta(da, sx.from_obspy(INVENTORY)).attrs["gain"] == 1


def test_units_follow_the_other_steps_of_obspy():
    def after(*steps):
        (own,) = calibrated().seis.to_obspy()
        for step in steps:
            getattr(own, step)()
        return calibration(sx.from_obspy(own))

    resp = calibrated().attrs["resp"]
    assert after("detrend") == (4e8, "m/s", resp)
    assert after("remove_sensitivity", "integrate") == (1, "m", resp)
    assert after("differentiate", "remove_response") == (1, "m/s2", sx.PZResp())
    with pytest.warns(sx.SeisWarning, match="not known"):
        assert after("normalize") == (1, "", None)


def test_pressure_stays_pressure_when_obspy_calls_it_velocity():
    da = pieces((0, noise(200)), id="XX.STA..BDF", gain=50, units="Pa", resp=sx.fctoresp(0.1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stream = da.seis.to_obspy().remove_response()
    assert sx.from_obspy(stream)[0].attrs["units"] == "Pa"


def test_corrected_data_stays_corrected_if_a_response_is_attached_to_it():
    (own,) = calibrated().seis.remove_resp().seis.to_obspy()
    own.stats.response = INVENTORY[0][0][0].response
    assert sx.from_obspy(own).attrs["gain"] == 1


def test_calib_is_the_inverse_of_the_gain_except_for_the_scale_of_sac():
    assert sx.from_obspy(trace(np.ones(3), calib=0.25)).attrs["gain"] == 4
    place = sx.GeoLoc(lat=46.2, lon=-122.19, az=30, inc=90)
    sx.write(pieces((0, noise(50, "f4")), gain=6.3e8, loc=place), "a.sac")
    da = sx.from_obspy(obspy.read("a.sac"))[0]
    assert (da.attrs["gain"], da.attrs["loc"]) == (6.3e8, place)
    sx.write(da, "a.zarr")  # its misc can be stored
    sx.read("a.zarr").seis.to_obspy().write("b.sac", "SAC")
    assert sx.read("b.sac") == sx.read("a.sac")


def test_the_traces_of_a_gather_stay_apart_and_keep_their_headers():
    shot = sx.nodal(noise((20, 3), "f4"), fs=100, start=START, coords={"offset": [5, 10, 15]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sx.write(shot, "a.segy")
    S = sx.from_obspy(obspy.read("a.segy", "SEGY"))
    S.seis.to_obspy().write("b.segy", "SEGY", data_encoding=5)
    again = sx.read_nodal("b.segy")
    assert again["offset"].values.tolist() == [5, 10, 15]
    np.testing.assert_array_equal(again.transpose("time", ...), shot)


def test_an_orientation_that_obspy_may_have_changed_is_unset():
    def component(code, az):
        place = sx.GeoLoc(lat=1, lon=2, az=az, inc=90)
        return pieces((0, noise(50)), id=ID[:-1] + code, loc=place).assign_attrs(baz=40.0, dist=1.0)

    stream = sx.SeisData([component("N", 0), component("E", 90)]).seis.to_obspy()
    assert stream[0].stats.distance == pytest.approx(111_195, abs=1)
    assert sx.from_obspy(stream.detrend())[1].attrs["loc"].az == 90
    turned = sx.from_obspy(stream.rotate("NE->RT"))
    assert [(da.attrs["id"][-1], da.attrs["loc"].az) for da in turned] == [("R", None), ("T", None)]
    askew = component("N", 7).seis.to_obspy()
    assert sx.from_obspy(askew)[0].attrs["loc"].az == 7
    with pytest.warns(sx.SeisWarning, match="does not record a rotation"):
        assert sx.from_obspy(askew.detrend())[0].attrs["loc"] == sx.GeoLoc(lat=1, lon=2)


def test_a_log_becomes_text():
    da = sx.from_obspy(trace(np.frombuffer(b"GPS lock", "S1"), sampling_rate=0))
    assert (da.size, da.attrs["misc"]["log"]) == (0, [(START, "GPS lock")])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("a.mseed", "use sx.read"),
        ([trace(np.ones(2)), 3], "not this list"),
        (trace(np.ones(2), sampling_rate=0), "XX.STA..HHZ. A sampling rate"),
        (trace(np.ones(2), starttime=obspy.UTCDateTime(1500, 1, 1)), "outside 1678"),
    ],
)
def test_what_cannot_be_converted_is_refused(given, message):
    with pytest.raises(sx.SeisError, match=message):
        sx.from_obspy(given)


def test_without_obspy_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(ImportError, match="pip install obspy"):
        sx.channel([1], fs=1).seis.to_obspy()


def test_an_inventory_serves_as_metadata():
    inventory = obspy.read_inventory()
    da = sx.channel([1, 2], id="GR.FUR..BHZ", fs=20, start="2010")
    response = inventory.get_response("GR.FUR..BHZ", obspy.UTCDateTime(2010, 1, 1))
    gain = response.instrument_sensitivity.value
    assert sx.attach_meta(da, inventory).attrs["gain"] == gain
    sx.write(da, "counts.mseed")
    ground = sx.read("counts.mseed", meta=inventory, unscale=True)[0]
    assert ground.values == pytest.approx(np.array([1, 2]) / gain, rel=1e-6)
