"""What we write meets the definition of ASDF, and pyasdf and we read the same values from it."""

import io
import json
import re

import dask.array
import h5py
import numpy as np
import pyasdf
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy import UTCDateTime

import seisxr as sx
from tests.formats.asdf_files import PLACE, assert_meets_the_definition, epoch, stored
from tests.helpers import CORPUS, ID, at, needs_corpus, noise, pieces, quietly

seeds = st.integers(0, 2**32)
few = settings(max_examples=6)
FREQUENCIES = np.array([0.05, 1.0])


def in_pyasdf(path="a.h5"):
    return pyasdf.ASDFDataSet(path, mode="r", mpi=False)


def assert_same_channels(back, original):
    assert sorted(back.ids) == sorted(original.ids)
    for old in original:
        new = back[old.attrs["id"]]
        assert new.dtype == old.dtype
        np.testing.assert_array_equal(new, old)
        np.testing.assert_array_equal(new.time, old.time)
        for key in ("fs", "name", "gain", "units", "loc"):
            assert new.attrs[key] == old.attrs[key]
        np.testing.assert_allclose(new.seis.response(FREQUENCIES), old.seis.response(FREQUENCIES))


@few
@given(seeds, st.sampled_from([None, 70, 300]), st.sampled_from([0, 3]))
def test_random_channels_come_back_to_us_and_to_pyasdf(seed, chunks, compression):
    S = sx.random.collection(3, seed=seed, irregular=0, size=700)
    sx.write(S.chunk(chunks) if chunks else S, "a.h5", overwrite=True, compression=compression)
    assert_meets_the_definition()
    assert_same_channels(sx.read("a.h5"), S)
    with in_pyasdf() as data:
        for da in S:
            network, station, _, code = (id := da.attrs["id"]).split(".")
            group = data.waveforms[f"{network}.{station}"]
            inventory = group.StationXML
            for trace, part in zip(group[code.lower()].sort(), da.seis.segments, strict=True):
                start = trace.stats.starttime
                np.testing.assert_array_equal(trace.data, part)
                assert abs(start.ns - int(part.time.values[0].astype("i8"))) < 500
                assert (trace.id, trace.stats.sampling_rate) == (id, da.attrs["fs"])
                sensitivity = inventory.get_response(id, start).instrument_sensitivity
                assert sensitivity.value == da.attrs["gain"]
                assert inventory.get_coordinates(id, start)["latitude"] == da.attrs["loc"].lat


@few
@given(seeds)
def test_random_events_come_back_with_their_own_traces(seed):
    events = [sx.random.event(2, seed=seed + n, irregular=0, size=200) for n in range(2)]
    with quietly():  # about what QuakeML lacks
        sx.write(events[0], "a.h5", overwrite=True)
        sx.write(events[1], "a.h5", append=True)
    assert_meets_the_definition()
    for new, old in zip(sx.read_events("a.h5"), events, strict=True):
        assert (new.hdr.id, new.hdr.ot, new.source.mt) == (old.hdr.id, old.hdr.ot, old.source.mt)
        assert_same_channels(new.data, old.data)
        for da in old.data:
            attrs = new.data[da.attrs["id"]].attrs
            assert all(attrs[key] == da.attrs[key] for key in ("az", "baz", "dist"))
            assert attrs["pha"]["P"].tt == pytest.approx(da.attrs["pha"]["P"].tt)
    with in_pyasdf() as data:
        for theirs, old in zip(data.events, events, strict=True):
            assert theirs.origins[0].latitude == old.hdr.loc.lat
            groups = data.ifilter(data.q.event == theirs)
            ids = {name.split("__")[0] for group in groups for name in group.list()}
            assert ids - {"StationXML"} == set(old.data.ids)


@needs_corpus
def test_names_match_the_official_schema():
    groups = json.loads((CORPUS / "schemas" / "ASDF_1.0.3.json").read_text("utf-8"))["properties"][
        "groups"
    ]
    waveforms = groups["properties"]["Waveforms"]["properties"]["groups"]["patternProperties"]
    ((station, inner),) = waveforms.items()
    (trace,) = inner["properties"]["datasets"]["patternProperties"]
    sx.write(pieces((0, [1, 2]), (0.5, [3, 4])), "a.h5")
    with h5py.File("a.h5") as root:
        assert re.match(station, *root["Waveforms"])
        assert [bool(re.match(trace, name)) for name in root["Waveforms/XX.STA"]] == [True, True]


def test_segments_in_one_second_and_twins_all_get_a_name():
    da = pieces((0, [1, 2]), (0.5, [3, 4]), (0.5, [5, 6]), (0.5, [7, 8]))
    sx.write(da, "a.h5")
    assert_meets_the_definition()
    assert sx.read("a.h5")[0].values.tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


@pytest.mark.parametrize("nanoseconds", [1, 123_456_789, 123_457_024])
def test_a_start_keeps_every_nanosecond(nanoseconds):
    """The last one is what pyasdf makes of 0.123457 s."""
    sx.write(da := pieces((nanoseconds / 1e9, [1, 2]), fs=1 / 3), "a.h5")
    assert sx.read("a.h5")[0].equals(da)


@pytest.mark.parametrize(
    ("given", "kept"), [("?", "i2"), ("u1", "i2"), ("u2", "i4"), ("u4", "i8"), ("f2", "f4")]
)
def test_other_types_are_widened(given, kept):
    samples = np.array([0, -1]).astype(given)
    sx.write(pieces((0, samples)), "a.h5")
    ((_, back),) = stored()
    assert (back.dtype, back.tolist()) == (kept, samples.tolist())


def test_ids_labels_and_tags_pass_from_file_to_file():
    misc = {"tag": "raw", "event_ids": ("smi:local/a", "é 1"), "magnitude_ids": ("smi:local/m",)}
    misc |= {"labels": ("a b", "äö"), "provenance_id": "{http://example.org/prov}p1"}
    sx.write(pieces((0, [1, 2]), misc=misc), buffer := io.BytesIO(), "asdf")
    sx.write(sx.open(buffer.getvalue()), "a.h5")
    assert_meets_the_definition()
    assert sx.read("a.h5")[0].attrs["misc"] == misc
    with in_pyasdf() as data:
        details = data.waveforms.XX_STA.raw[0].stats.asdf
    assert (details.labels, details.provenance_id) == (["a b", "äö"], "{http://example.org/prov}p1")
    assert details.event_ids[0].id == "smi:local/a"


@pytest.mark.parametrize("chunks", [None, {"time": 300}, {"time": 257, "channel": 2}])
@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
def test_a_nodal_array_is_a_trace_a_channel_and_comes_back_whole(chunks, dims):
    fields = {"distance": [0.0, 2.5, 5.0], "gain": [1, 2, 4], "gauge_length": 10, "units": "1/s"}
    array = sx.nodal(noise((700, 3), "f4"), fs=50, start=at(0), **fields).transpose(*dims)
    sx.write(array.chunk(chunks) if chunks else array, "a.h5")
    assert_meets_the_definition()
    np.testing.assert_array_equal([x for _, x in stored()], noise((700, 3), "f4").T)
    back = sx.read_nodal("a.h5").transpose(*dims)
    np.testing.assert_array_equal(back.time, array.time)
    for key in ("id", "distance", "gain"):
        np.testing.assert_array_equal(back[key], array[key])
    assert (back.attrs["units"], back.attrs["gauge_length"]) == ("1/s", 10)


def test_nodes_with_a_position_get_stationxml():
    coords = {"lat": [1.0, 2.0], "lon": [3.0, 4.0]}
    sx.write(sx.nodal(noise((9, 2)), fs=50, distance=[0.0, 7.0], coords=coords), "a.h5")
    with in_pyasdf() as data:
        assert data.get_all_coordinates()["N0.00001"]["longitude"] == 4
    assert sx.read_nodal("a.h5").distance.values.tolist() == [0, 7]


@pytest.mark.parametrize("raw_first", [True, False])
def test_corrected_samples_never_get_the_gain_of_the_counts(raw_first):
    raw = pieces((0, noise(50, "i4")), gain=8e8, units="m/s", loc=PLACE)
    for tag, da in [("raw", raw), ("physical", raw.seis.unscale())][:: 1 if raw_first else -1]:
        sx.write(da, "a.h5", tag=tag, append=True)
    sx.write(epoch(-100, None, 8e8), "a.h5", append=True)
    assert [(da.attrs["gain"], da.attrs["units"]) for da in sx.read("a.h5")] == [
        (1, "m/s"),
        (8e8, "m/s"),
    ]
    with in_pyasdf() as data:
        (channel,) = data.waveforms.XX_STA.StationXML[0][0]
    assert channel.response.instrument_sensitivity.value == 8e8


def test_stationxml_is_merged_and_its_epochs_do_not_pile_up():
    sx.write(epoch(-50, None, 5, "XX.STA..HHE"), "a.h5")
    for start, gain in ((0, 10), (1, 10), (9, 10), (4, 20)):
        da = pieces((start, noise(100)), gain=gain, units="m/s", loc=PLACE)
        sx.write(da, "a.h5", append=True)
    with in_pyasdf() as data:
        channels = data.waveforms.XX_STA.StationXML[0][0]
    zero = UTCDateTime("2024-03-01")
    assert sorted(
        (c.code, c.start_date - zero, c.response.instrument_sensitivity.value) for c in channels
    ) == [("HHE", -50, 5), ("HHZ", 0, 10), ("HHZ", 4, 20), ("HHZ", 5, 10)]
    assert [(da.attrs["gain"], da.size) for da in sx.read("a.h5")] == [(10, 300), (20, 100)]


def test_a_stated_epoch_stays_and_samples_that_disagree_keep_their_own_gain():
    da = pieces((0, [1, 2]), gain=7, units="m/s", loc=PLACE)
    with pytest.warns(sx.SeisWarning, match=f"describes {ID} differently"):
        sx.write([epoch(-50, None, 5), da], "a.h5")
    assert [each.attrs["gain"] for each in sx.read_meta("a.h5")] == [5]
    assert sx.read("a.h5")[0].attrs["gain"] == 7


def test_a_gain_without_a_position_is_kept_with_a_warning():
    with pytest.warns(sx.SeisWarning, match="at 0, 0"):
        sx.write(pieces((0, [1, 2]), gain=7, units="Pa"), "a.h5")
    attrs = sx.read("a.h5")[0].attrs
    assert (attrs["gain"], attrs["units"], attrs["loc"]) == (7, "Pa", None)


def test_an_event_is_stored_once_and_replaced_only_on_request():
    hdr = sx.SeisHdr("e1", "2024-03-01", sx.EQLoc(46.2, -122.2, 3))
    event = sx.SeisEvent(hdr, data=pieces((0, [1, 2])))
    sx.write([event, sx.SeisEvent(hdr.replace(id=""), data=pieces((0, [3, 4])))], "a.h5")
    sx.write(event, "a.h5", append=True, tag="again")
    sx.write(sx.read_events("a.h5", tag="again")[0], "a.h5", append=True, tag="third")
    moved = hdr.replace(loc=sx.EQLoc(40, -120, 9))
    with pytest.raises(sx.FormatError, match="has the event e1 already"):
        sx.write(moved, "a.h5", append=True)
    sx.write(moved, "a.h5", mode="overwrite")
    found = [(e.hdr.loc.lat, [da.values[0] for da in e.data]) for e in sx.read_events("a.h5")]
    assert sorted(found) == [(40, [1, 1, 1]), (46.2, [3])]
    with pytest.raises(sx.FormatError, match="several events have the id e1"):
        sx.write([event, event], "b.h5")


def test_auxiliary_data_is_added_replaced_and_read_by_pyasdf():
    sx.write(pieces((0, [1, 2])), "a.h5")
    attrs = {
        "dt": 0.5,
        "by": "é",
        "pair": ["A", "B"],
        "provenance_id": "{http://example.org/prov}p",
    }
    lazy = dask.array.arange(12, chunks=5).reshape(4, 3)
    sx.asdf.write_auxiliary({"Kind/a": [0], "Files/note": "é", "Kind/one": 1j}, "a.h5")
    sx.asdf.write_auxiliary({"Kind/a": xr.DataArray(lazy, attrs=attrs)}, "a.h5", in_place=True)
    with in_pyasdf() as data:
        item = data.auxiliary_data.Kind.a
        np.testing.assert_array_equal(item.data, np.arange(12).reshape(4, 3))
        assert (item.parameters["by"], item.provenance_id) == ("é", "{http://example.org/prov}p")
        assert data.auxiliary_data.Files.note.file.read() == "é".encode()
    back = sx.asdf.read_auxiliary("a.h5", "Kind/*")
    assert (back["Kind/a"].attrs, back["Kind/one"].item(), len(back)) == (attrs, 1j, 2)
    assert sx.read("a.h5")[0].values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ({"alone": [1]}, "a kind and a name"),
        ({"Kind/../Waveforms": [1]}, "a kind and a name"),
        ({"Seisxr/XX.STA": [1]}, "for itself"),
        ({"Kind/deep": [1]}, "a group of other items"),
        ({"Kind/deep/a/b": [1]}, "a is not a group"),
        ({"New/a": [1], "New/a/b": [1]}, "both an array and a group"),
        ({"Kind/a": [None]}, "Give numbers"),
        ({"Kind/a": xr.DataArray([1], attrs={"x": {}})}, "parameter x"),
        ({"Kind/a": xr.DataArray([1], attrs={"x": np.zeros(9000)})}, "too large"),
    ],
)
def test_auxiliary_data_that_does_not_fit_is_refused(items, message):
    sx.asdf.write_auxiliary({"Kind/deep/a": [1]}, "a.h5")
    with pytest.raises(sx.FormatError, match=message):
        sx.asdf.write_auxiliary(items, "a.h5")
    assert sx.asdf.auxiliary("a.h5") == ["Kind/deep/a"]
