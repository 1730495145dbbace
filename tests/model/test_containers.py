"""Channels, SeisData, nodal arrays, and the ways between them."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from tests.helpers import START, at, never_computing, noise, pieces, varied_channels

S = varied_channels()


def test_a_channel_is_an_ordinary_array_with_every_field():
    da = sx.channel(np.arange(3, dtype=">i4"), id="XX.A..HHZ", fs=10)
    assert type(da) is xr.DataArray
    assert da.dtype.isnative
    assert set(da.attrs) == set("id name fs gain units loc resp src misc notes".split())


def test_masked_samples_become_gaps():
    da = sx.channel(np.ma.masked_equal([1, 2, 0, 0, 5], 0), fs=1, start=START)
    assert da.values.tolist() == [1, 2, 5]
    assert da.seis.gaps[["start", "end", "duration"]].values.tolist() == [[at(1), at(4), 2.0]]


@pytest.mark.parametrize(
    ("samples", "fields", "message"),
    [
        (np.zeros((2, 2)), {"fs": 1}, "one dimension"),
        ([1, 2], {}, "Give fs"),
        ([1, 2], {"fs": -1}, "sampling rate"),
        ([1, 2], {"fs": float("nan")}, "sampling rate"),
        (["a"], {"fs": 1}, "must be numbers"),
        ([1], {"times": [np.datetime64("NaT", "ns")]}, "NaT"),
    ],
)
def test_bad_channels_are_refused(samples, fields, message):
    with pytest.raises(sx.SeisError, match=message):
        sx.channel(samples, **fields)


def test_locations_and_responses_are_values():
    for make in (lambda: sx.GeoLoc(lat=46.2, lon=-122.2), lambda: sx.PZResp(p=np.array([1j]))):
        value = make()
        assert value == make() == pickle.loads(pickle.dumps(value))
        assert len({value, make()}) == 1
        assert eval(repr(value), vars(sx)) == value


def test_channels_are_chosen_by_position_id_slice_and_list():
    assert S["XX.B..HHZ"].identical(S[1])
    assert S[1:3].ids == S[[1, 2]].ids == (S - [0, *range(3, len(S))]).ids
    with pytest.raises(KeyError, match="The ids are: XX.A..HHZ"):
        S["nothing"]
    with pytest.raises(IndexError, match="no channel 99"):
        S[99]


def test_a_collection_does_not_change_through_its_channels():
    channel = S[0]
    channel.attrs["id"] = "other"
    channel.attrs["misc"]["new"] = 1
    channel.attrs["notes"].append("new")
    assert (S, S[0].attrs["notes"]) == (varied_channels(), ["a note"])


def test_equality_sees_samples_times_and_fields():
    one = sx.SeisData([pieces((0, [1, 2]), (5, [3]))])
    assert one == sx.SeisData([pieces((0, [1, 2]), (5, [3]))])
    assert one != sx.SeisData([pieces((0, [1, 2]), (5, [4]))])
    assert one != sx.SeisData([pieces((0, [1, 2]), (6, [3]))])
    assert one != sx.SeisData([pieces((0, [1, 2]), (5, [3]), gain=2)])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "convert",
    [lambda S: S.to_dataset(), lambda S: S.to_dataset(split=True), lambda S: S.to_datatree()],
)
def test_xarray_containers_give_the_collection_back(convert, lazy):
    with never_computing():
        back = sx.SeisData.from_dataset(convert(S.chunk(100) if lazy else S))
    assert back == S
    assert [da.dtype for da in back] == [da.dtype for da in S]


def test_every_container_has_the_same_methods():
    regular = S[:3]
    expected = regular.seis.detrend().seis.resample(10)
    for container in (regular.to_dataset(), regular.to_datatree()):
        result = container.seis.detrend().seis.resample(10)
        assert type(result) is type(container)
        assert sx.SeisData.from_dataset(result) == expected


def test_all_channels_compute_in_one_graph():
    calls = []

    def counting(*args, **kwargs):
        calls.append(1)
        return dask.get(*args, **kwargs)

    with dask.config.set(scheduler=counting):
        loaded = S.chunk(100).compute()
    assert (len(calls), loaded) == (1, S)
    assert dask.compute(S.chunk(100))[0] == dask.persist(S.chunk(100))[0] == S
    assert pickle.loads(pickle.dumps(S.chunk(100))) == S


def test_displays_show_the_facts_without_computing_and_escape_text():
    da = pieces((0, noise(100)), (5, noise(100)), id="<b>.A..HHZ").chunk(50)
    with never_computing():
        text, html = repr(sx.SeisData([da])), sx.SeisData([da])._repr_html_()
    for fact in (".A..HHZ", "100", "2024-03-01T00:00:05.99", "1 gap"):
        assert fact in text
        assert fact in html
    assert "<b>." not in html


def test_the_plain_form_goes_through_xarrays_own_writers():
    S[0].seis.to_plain().to_netcdf("plain.nc", engine="h5netcdf")
    assert sx.SeisData([xr.load_dataarray("plain.nc", engine="h5netcdf")]) == S[:1]


def nodes(*starts, size=50, **fields):
    return sx.SeisData(
        sx.channel(noise(size, seed=n), id=f"XX.N{n}..DPZ", fs=10, start=at(start), **fields)
        for n, start in enumerate(starts)
    )


@pytest.mark.parametrize("chunks", [None, 20])
def test_channels_become_an_array_and_come_back(chunks):
    channels = sx.SeisData(
        da.assign_attrs(gain=n + 2.0, loc=sx.GeoLoc(lat=n, lon=5), name=f"node {n}")
        for n, da in enumerate(nodes(0, 0, 0, units="m/s"))
    )
    with never_computing():
        array = (channels.chunk(chunks) if chunks else channels).to_nodal()
        back = sx.SeisData(array)
    assert (array.gain.values.tolist(), array.lat.values.tolist()) == ([2, 3, 4], [0, 1, 2])
    np.testing.assert_array_equal(array[1], channels[1])
    assert back == channels


def test_an_array_becomes_channels_and_comes_back():
    array = sx.nodal(noise((40, 3)), fs=10, distance=[0.0, 2.0, 4.0], gain=3, gauge_length=10)
    back = sx.SeisData(array).to_nodal().T
    xr.testing.assert_equal(back, array)
    assert back.attrs["gauge_length"] == 10


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (nodes(0, 1), "XX.N1..DPZ.*trim=True"),
        (nodes(0, 0.03), "0.30 of a sample"),
        (nodes(0) + nodes(0, 0)[1].seis.resample(5), "at 5 Hz.*resample"),
        (nodes(0) + pieces((0, noise(9)), (0.5, noise(9)), fs=10), "overlaps itself"),
    ],
    ids=["span", "phase", "rate", "overlap"],
)
def test_channels_that_cannot_be_aligned_say_why(channels, message):
    with pytest.raises(sx.SeisError, match=message):
        channels.to_nodal()


def test_trimming_keeps_the_times_that_all_cover():
    channels = nodes(0, 1, 2.0001)
    array = channels.to_nodal(trim=True)
    assert (array.time.values[0], array.time.values[-1]) == (at(2), at(4.9))
    np.testing.assert_array_equal(array[1], channels[1][10:40])
