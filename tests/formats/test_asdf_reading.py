"""Reading ASDF files that pyasdf wrote, or that were laid out with h5py."""

import io
import itertools
from pathlib import Path

import h5py
import numpy as np
import obspy
import pyasdf
import pytest

import seisxr as sx
from tests.formats.asdf_files import add_trace, by_hand, epoch
from tests.helpers import ID, at, never_computing, noise, quietly


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    """ObsPy's example recording, inventory and events, as pyasdf stores them."""
    path = str(tmp_path_factory.mktemp("asdf") / "theirs.h5")
    stream, events = obspy.read(), obspy.read_events()
    inventory = obspy.read_inventory().select(station="RJOB")
    links = {"event_id": events[:2], "origin_id": events[0].origins[0], "labels": ["a b", "äö"]}
    with pyasdf.ASDFDataSet(path, mpi=False) as data:
        data.add_quakeml(events)
        data.add_stationxml(inventory)
        data.add_waveforms(
            stream, "raw_recording", provenance_id="{http://example.org/prov}p1", **links
        )
        data.add_waveforms(stream[0].copy().detrend(), "processed")
        data.add_auxiliary_data(
            np.eye(3), "Kind", "deep/item", {"dt": 0.5, "by": "é"}, "{http://example.org/prov}p"
        )
    return path, stream, inventory, events


def test_traces_have_their_samples_ids_labels_and_the_metadata_of_their_time(theirs):
    path, stream, inventory, events = theirs
    S = sx.read(path, tag="raw*")
    assert len(S) == 3
    for trace in stream:
        da, misc = S[trace.id], S[trace.id].attrs["misc"]
        np.testing.assert_array_equal(da, trace.data)
        assert da.time.values[0].astype("i8") == trace.stats.starttime.ns
        response = inventory.get_response(trace.id, trace.stats.starttime)
        assert da.attrs["gain"] == response.instrument_sensitivity.value
        assert da.attrs["loc"].lat == inventory[0][0].latitude
        assert misc["event_ids"] == tuple(event.resource_id.id for event in events[:2])
        assert misc["origin_ids"] == (events[0].origins[0].resource_id.id,)
        assert (misc["labels"], misc["provenance_id"]) == (
            ("a b", "äö"),
            "{http://example.org/prov}p1",
        )


def test_tags_are_channels_of_their_own_and_choices_narrow_the_result(theirs):
    path, stream, _, events = theirs
    with never_computing():
        S = sx.open(path, ids="BW.*..??Z", start="2009-08-24T00:20:04", end=0.5)
    assert [da.attrs["misc"]["tag"] for da in S] == ["processed", "raw_recording"]
    np.testing.assert_array_equal(S[1], stream[0].data[100:151])
    assert len(sx.read(path, event_id=events[1].resource_id.id)) == 3
    assert sx.read(path, meta=False)[0].attrs["resp"] is None
    assert type(sx.read(path, simple=True)[0].attrs["resp"]) is sx.PZResp


@pytest.mark.parametrize(
    ("choice", "shown"),
    [({"tag": "x"}, "processed, raw_recording"), ({"event_id": "x"}, "emsc"), ({"ids": "X"}, "BW")],
)
def test_a_choice_that_matches_nothing_says_what_there_is(theirs, choice, shown):
    with pytest.warns(sx.SeisWarning, match=shown):
        assert not len(sx.read(theirs[0], **choice))


def test_events_come_with_the_traces_that_name_them(theirs):
    path, stream, _, events = theirs
    found = sx.read_events(path, lazy=True)
    assert [len(event.data) for event in found] == [3, 3, 0]
    assert [event.hdr.mag.val for event in found] == [e.magnitudes[0].mag for e in events]
    np.testing.assert_array_equal(found[1].data[stream[2].id], stream[2].data)
    (one,) = sx.read_events(path, event_id="*0000041", waveforms=False)
    assert (one.hdr.id, len(one.data)) == (events[0].resource_id.id, 0)


def test_listings_metadata_and_auxiliary_data(theirs):
    path, stream, inventory, _ = theirs
    assert sx.asdf.stations(path) == ["BW.RJOB"]
    assert sx.asdf.channels(path) == sorted(trace.id for trace in stream)
    table = sx.asdf.traces(path)
    assert table.tag.value_counts().to_dict() == {"raw_recording": 3, "processed": 1}
    assert set(table.end) == {np.datetime64(stream[0].stats.endtime.datetime)}
    assert len(sx.read_meta(path)) == len(inventory.get_contents()["channels"])
    assert sx.asdf.auxiliary(path) == ["Kind/deep/item"]
    item = sx.asdf.read_auxiliary(path, "Kind/deep")["Kind/deep/item"]
    np.testing.assert_array_equal(item, np.eye(3))
    assert item.attrs == {"dt": 0.5, "by": "é", "provenance_id": "{http://example.org/prov}p"}
    with pytest.raises(KeyError, match="No auxiliary data matches"):
        sx.asdf.read_auxiliary(path, "Other")


def test_the_rounding_of_a_start_by_pyasdf_is_undone():
    start = obspy.UTCDateTime("2024-03-01T00:00:00.123457")
    header = {"network": "XX", "station": "STA", "channel": "HHZ", "starttime": start}
    with pyasdf.ASDFDataSet("a.h5", mpi=False) as data:
        data.add_waveforms(obspy.Trace(np.arange(5.0), header), "raw")
    assert sx.read("a.h5")[0].time.values[0] == at(0.123457)


STORAGE = [
    {},
    {"chunks": (64,)},
    {"chunks": (16,), "compression": "gzip"},
    {"chunks": (64,), "compression": "gzip", "shuffle": True, "fletcher32": True},
    {"chunks": (64,), "compression": "lzf", "shuffle": True},
]


@pytest.mark.parametrize("settings", STORAGE)
def test_any_window_of_any_type_in_any_storage(settings):
    types = [order + kind for order in "<>" for kind in ("i2", "i4", "i8", "f4", "f8")]
    with by_hand() as root:
        for number, dtype in enumerate(types):
            add_trace(root, noise(300, dtype), id=f"XX.S{number}..HHZ", **settings)
    for first, last in ((0, 299), (63, 64), (70, 290), (200, 205)):
        S = sx.read("a.h5", start=at(first / 100), end=at(last / 100))
        for da, dtype in zip(S, types, strict=True):
            assert da.dtype == dtype[1:]
            np.testing.assert_array_equal(da, noise(300, dtype)[first : last + 1])


def test_a_chunk_that_skipped_its_filter_is_read():
    with by_hand() as root:
        dataset = add_trace(root, np.zeros(8, "i4"), chunks=(4,), compression="gzip")
        dataset.id.write_direct_chunk((4,), np.arange(4, dtype="i4").tobytes(), filter_mask=1)
    assert sx.read("a.h5")[0].values.tolist() == [0, 0, 0, 0, 0, 1, 2, 3]


def test_traces_join_and_are_split_where_the_metadata_changes():
    sx.write([epoch(None, 1.5, 10), epoch(1.5, 4, 20)], document := io.BytesIO(), "stationxml")
    with by_hand() as root:
        add_trace(root, np.arange(6), fs=3.0)
        add_trace(root, np.arange(6, 15), 2, fs=3.0)
        root["Waveforms/XX.STA/StationXML"] = np.frombuffer(document.getvalue() + b"\0", "u1")
    with pytest.warns(sx.SeisWarning, match=f"no epoch covers all or part of {ID}"):
        S = sx.read("a.h5")
    got = [(da.attrs["gain"], da.values.tolist()) for da in S]
    assert got == [(10, [0, 1, 2, 3, 4]), (20, [*range(5, 13)]), (1, [13, 14])]
    assert S[1].time.values[0] == at(5 / 3)


def test_stations_that_were_not_asked_for_are_not_looked_at():
    with by_hand() as root:
        add_trace(root, np.arange(3))
        add_trace(root, np.arange(3), id="XX.BAD..HHZ")
        root["Waveforms/XX.BAD/StationXML"] = np.frombuffer(b"<FDSNStationXML><", "i1")
    assert sx.read("a.h5", ids=ID).ids == [ID]
    with pytest.warns(sx.SeisWarning, match="XX.BAD are read without it"):
        assert len(sx.read("a.h5")) == 2


@pytest.mark.parametrize(
    ("settings", "attrs", "message"),
    [
        ({"samples": np.eye(2)}, {}, "not a row of numbers"),
        ({"samples": None, "shape": (99,), "dtype": "i4", "chunks": (9,)}, {}, "never written"),
        ({"samples": None, "shape": (2**40,), "dtype": "f4", "chunks": (9,)}, {}, "too small"),
        ({"samples": [1]}, {"sampling_rate": 0.0}, "sampling rate"),
        ({"samples": [1]}, {"starttime": 1.7e9}, "nanoseconds"),
    ],
)
def test_an_unsound_trace_is_left_out_with_a_warning(settings, attrs, message):
    with by_hand() as root:
        add_trace(root, np.arange(3))
        add_trace(root, id="XX.BAD..HHZ", **settings).attrs.update(attrs)
    with pytest.warns(sx.SeisWarning, match=f"a.h5.*XX.BAD.*{message}"):
        assert sx.read("a.h5").ids == [ID]


def test_links_to_other_files_and_unknown_versions_get_a_warning():
    with by_hand("b.h5") as root:
        add_trace(root, np.arange(3))
    with by_hand(version="2.0.0") as root:
        root["Waveforms/XX.STA"] = h5py.ExternalLink("b.h5", "Waveforms/XX.STA")
    with pytest.warns(sx.SeisWarning, match="2.0.0"), pytest.warns(match="links to other files"):
        assert not len(sx.read("a.h5"))


def test_damaged_samples_are_an_error():
    with by_hand() as root:
        dataset = add_trace(root, noise(300, "i4"), compression="gzip", shuffle=True)
        offset = dataset.id.get_chunk_info(0).byte_offset
    content = bytearray(Path("a.h5").read_bytes())
    content[offset + 200] ^= 1
    with pytest.raises(sx.FormatError, match="HHZ.*damaged"):
        sx.read(content)


def test_a_missing_filter_is_named():
    with by_hand() as root:
        settings = {"shape": (4,), "dtype": "i4", "compression": 300, "allow_unknown_filter": True}
        add_trace(root, None, **settings).id.write_direct_chunk((0,), b"packed")
    with pytest.raises(sx.FormatError, match="filter 300"):
        sx.read("a.h5")


@pytest.mark.parametrize(
    "text",
    [
        b"\xff",
        b"[]",
        b'{"version": 2}',
        b'{"version": 1, "traces": {"a": [[0, 1, {"gain": "high"}]]}}',
        b'{"version": 1, "traces": {"a": [[0, 1e999, {}]]}}',
    ],
)
def test_additions_that_cannot_be_used_are_an_error_with_a_way_out(text):
    with by_hand() as root:
        add_trace(root, np.arange(3))
        root["AuxiliaryData/Seisxr/XX.STA"] = np.frombuffer(text, "i1")
    with pytest.raises(sx.FormatError, match="meta=False"):
        sx.read("a.h5")
    assert sx.read("a.h5", meta=False).ids == [ID]


def test_additions_of_version_1_are_read():
    with by_hand() as root:
        name = add_trace(root, np.arange(3)).name.rpartition("/")[2]
        text = f'{{"version": 1, "traces": {{"{name}": [[1, 9, {{"gain": 2.0, "units": "Pa"}}]]}}}}'
        root["AuxiliaryData/Seisxr/XX.STA"] = np.frombuffer(text.encode(), "i1")
    assert [(da.attrs["units"], da.size) for da in sx.read("a.h5")] == [("", 1), ("Pa", 2)]
    assert sx.asdf.auxiliary("a.h5") == []


@pytest.mark.parametrize("read", [sx.read, sx.read_meta, sx.read_events, sx.asdf.read_auxiliary])
def test_a_damaged_group_is_an_error(read):
    with by_hand() as root:
        add_trace(root, np.arange(3))
    with pytest.raises(sx.FormatError, match="damaged"):
        read(Path("a.h5").read_bytes().replace(b"SNOD", b"????"))


def test_a_file_that_is_cut_short_is_an_error(theirs):
    content = Path(theirs[0]).read_bytes()
    for size, format in itertools.product((9, 2000, len(content) - 1), ("asdf", None)):
        with quietly(), pytest.raises(sx.FormatError, match="cut short"):
            sx.read(content[:size], format)
