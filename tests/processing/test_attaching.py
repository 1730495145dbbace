import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from tests import inventories as made
from tests.helpers import ID, START, at, never_computing, noise, pieces

RAW = sx.channel(np.arange(100), id=ID, fs=1, start=START)


def epoch(start=None, end=None, gain=10, id=ID, **fields):
    span = tuple(None if t is None else at(t).astype("M8[us]") for t in (start, end))
    return sx.channel(id=id, gain=gain, units="m/s", **fields).assign_attrs(epoch=span)


def stretches(S):
    return [(da.attrs["gain"], int(da[0]), int(da[-1])) for da in S]


def test_fields_come_from_the_file_and_the_input_stays():
    meta, S = sx.read_meta(made.stationxml()), sx.SeisData(pieces((0, noise(50))))
    for data in (S, S[0], S.to_dataset(), S.to_datatree()):
        got = sx.attach_meta(data, meta)
        assert type(got) is type(data)
        (da,) = sx.SeisData.from_dataset(got) if hasattr(got, "data_vars") else sx.SeisData(got)
        for key in ("gain", "units", "loc", "resp", "name"):
            assert da.attrs[key] == meta[0].attrs[key]
        assert "+meta" in da.attrs["notes"][-1]
    assert (S[0].attrs["gain"], S[0].attrs["notes"]) == (1, [])


def test_a_channel_is_split_lazily_where_its_metadata_changes():
    meta = [epoch(40, 70.5, 20), epoch(None, 40), epoch(70.5, None, 30), epoch(-9, -5, 10)]
    with never_computing():
        got = sx.attach_meta(sx.SeisData(RAW.chunk(30)), meta)
    assert stretches(got) == [(10, 0, 39), (20, 40, 70), (30, 71, 99)]
    assert xr.concat([da.drop_attrs() for da in got], "time").equals(RAW)


def test_epochs_that_say_the_same_do_not_split():
    assert sx.attach_meta(RAW, [epoch(None, 40), epoch(40)]).attrs["gain"] == 10


def test_the_second_before_midnight_belongs_to_its_epoch():
    got = sx.attach_meta(
        sx.SeisData(pieces((-2, np.arange(400)))), [epoch(None, -1), epoch(0, None, 20)]
    )
    assert stretches(got) == [(10, 0, 199), (20, 200, 399)]


def test_segments_out_of_order_and_irregular_times_find_their_epochs():
    shuffled = pieces((50, [5, 6]), (0, [0, 1]), (60, [7, 8]), fs=1)
    irregular = sx.channel([0, 1, 5, 8], id=ID, times=[at(t) for t in (0, 3, 50, 57.5)])
    for da in (shuffled, irregular):
        got = sx.attach_meta(sx.SeisData(da), [epoch(None, 40), epoch(40, None, 20)])
        assert stretches(got) == [(10, 0, 1), (20, 5, 8)]


def test_data_without_metadata_is_kept_and_named():
    S = sx.SeisData([RAW, RAW.assign_attrs(id="XX.TWO..HHZ")])
    with pytest.warns(sx.SeisWarning, match=f"No metadata .* {ID}, XX.TWO..HHZ"):
        assert stretches(sx.attach_meta(S, epoch(50))) == [(1, 0, 49), (10, 50, 99), (1, 0, 99)]


def test_doubtful_epochs_are_used_with_a_warning():
    with pytest.warns(sx.SeisWarning, match="overlap and differ"):
        assert sx.attach_meta(RAW, [epoch(-9), epoch(-5, None, 20)]).attrs["gain"] == 20
    with pytest.warns(sx.SeisWarning, match="another sampling rate"):
        sx.attach_meta(RAW, epoch(fs=40))


def test_one_array_cannot_span_two_epochs():
    with pytest.raises(sx.SeisError, match="changes at 2024-03-01T00:00:40"):
        sx.attach_meta(RAW, [epoch(None, 40), epoch(40, None, 20)])


def test_a_lone_epoch_without_an_id_applies_to_all():
    assert sx.attach_meta(RAW, epoch(id="")).attrs["gain"] == 10


@pytest.mark.parametrize("step", ["unscale", "remove_resp", "convert_seis"])
def test_attaching_again_cannot_undo_a_correction(step):
    meta = epoch(resp=sx.fctoresp(0.1), loc=sx.GeoLoc(1, 2))
    done = getattr(sx.attach_meta(RAW, meta).seis, step)(*["m"] * (step != "unscale"))
    with pytest.warns(sx.SeisWarning, match="corrected already"):
        again = sx.attach_meta(done, meta)
    assert all(again.attrs[key] == done.attrs[key] for key in ("gain", "units", "resp"))


def test_the_corrections_of_seisio_are_known_too():
    done = RAW.assign_attrs(notes=["2020-01-01T00:00:00 ¦ processing ¦ unscale!(S) ¦ divided"])
    with pytest.warns(sx.SeisWarning, match="corrected already"):
        assert sx.attach_meta(done, epoch()).attrs["gain"] == 1


@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
def test_each_channel_of_an_array_gets_its_own(dims):
    ids = ["XX.A..HHZ", "XX.B..HHZ"]
    array = sx.nodal(np.ones((9, 2)), fs=1, ids=ids, distance=[0, 5]).transpose(*dims)
    meta = [
        epoch(id=id, gain=n + 2, resp=sx.fctoresp(n + 1), loc=sx.GeoLoc(n, 7))
        for n, id in enumerate(ids)
    ]
    got = sx.attach_meta(array.chunk(), meta[::-1])
    assert got.chunks
    assert (got.dims, got.attrs["units"]) == (dims, "m/s")
    columns = {key: got[key].values.tolist() for key in ("gain", "lat", "distance")}
    assert columns == {"gain": [2, 3], "lat": [0, 1], "distance": [0, 5]}
    assert list(got["resp"].values) == [sx.fctoresp(1), sx.fctoresp(2)]


@pytest.mark.parametrize("wrap", [lambda da: da, sx.SeisData])
def test_a_channel_picked_from_an_array_is_matched_by_its_id(wrap):
    array = sx.nodal(np.full((9, 2), 60.0), fs=1, ids=["XX.A..HHZ", ID], gain=[2, 3])
    (got,) = sx.SeisData(sx.attach_meta(wrap(array.isel(channel=1)), epoch()))
    assert (got.attrs["gain"], float(got.seis.unscale()[0])) == (10, 6)
    with pytest.warns(sx.SeisWarning, match="No metadata .* XX.A..HHZ"):
        (got,) = sx.SeisData(sx.attach_meta(wrap(array.isel(channel=0)), epoch()))
    assert float(got.seis.unscale()[0]) == 30


@pytest.mark.parametrize(
    ("steps", "units"),
    [("differentiate", "m/s2"), ("integrate", "m"), ("integrate differentiate", "m/s")],
)
def test_metadata_follows_derivatives_of_raw_counts(steps, units):
    done = RAW
    for step in steps.split():
        done = getattr(done.seis, step)()
    meta = epoch(gain=-10, resp=sx.fctoresp(1))
    got = sx.attach_meta(done, meta)
    for da in (got, sx.attach_meta(got, meta)):
        assert (da.attrs["gain"], da.attrs["units"]) == (-10, units)
        assert da.attrs["resp"] == meta.attrs["resp"]


def test_metadata_does_not_move_a_bin():
    meta = [epoch(id=f"XX.S{lat}..HHZ", loc=sx.GeoLoc(lat=lat, lon=0)) for lat in (0, 1, 5)]
    raw = sx.SeisData(sx.channel([1, 2], id=da.attrs["id"], fs=1) for da in meta)
    binned = sx.attach_meta(raw, meta).seis.bin_channels(3)
    assert sx.attach_meta(binned, meta)[0].attrs["loc"].lat == 2


def test_metadata_does_not_undo_the_common_gain_of_a_bin():
    meta = [epoch(gain=gain, id=f"XX.S{gain}..HHZ") for gain in (10, 20, 40)]
    raw = [sx.channel([gain] * 2, id=f"XX.S{gain}..HHZ", fs=1) for gain in (10, 20, 40)]
    binned = sx.attach_meta(sx.SeisData(raw), meta).seis.bin_channels(3)
    with pytest.warns(sx.SeisWarning, match="corrected already"):
        again = sx.attach_meta(binned, meta)
    assert again[0].seis.unscale().values.tolist() == [1, 1]
    with pytest.warns(sx.SeisWarning, match="as raw counts"):
        sx.attach_meta(sx.SeisData(raw).seis.bin_channels(3), meta)
