"""SEG-D, SEG-2 and Seismic Unix, against the standards' layouts and ObsPy."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from tests.formats import recorder_files as files
from tests.formats.segy_files import UNDATED
from tests.helpers import at, noise, quietly

OBSPY = Path(obspy.__file__).parent / "io"
NODE = noise((3, 40, 25), "f4")
ROWS = noise((3, 60), "i2")


def saved(name, content):
    (path := Path(name)).parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("north", [False, True])
@pytest.mark.parametrize("path", sorted(OBSPY.glob("rg16/tests/data/*.fcnt")), ids=lambda p: p.name)
def test_real_nodes_are_as_obspy_reads_them(path, north):
    stream = obspy.read(path, "RG16", merge=True, contacts_north=north)
    data = sx.read(path, contacts_north=north)
    assert sorted(data.ids) == sorted(trace.id for trace in stream)
    for trace in stream:
        np.testing.assert_array_equal(data[trace.id], trace.data)
        assert data[trace.id].time.values[0] == np.datetime64(trace.stats.starttime.ns, "ns")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "path",
    sorted([*OBSPY.glob("seg2/tests/data/*.seg2*"), *OBSPY.glob("segy/tests/data/*.su*")]),
    ids=lambda path: path.name,
)
def test_real_shots_are_as_obspy_reads_them(path):
    with quietly():
        data = sx.read(path)
    for da, trace in zip(data, obspy.read(path), strict=True):
        np.testing.assert_array_equal(da, trace.data)
        assert da.attrs["fs"] == trace.stats.sampling_rate
        if "seg2" in trace.stats:
            stack = int(trace.stats.seg2.get("STACK", 1))
            assert da.attrs["gain"] == pytest.approx(stack / trace.stats.calib)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 1000), st.booleans())
def test_any_window_of_a_node_crosses_its_slices(first, size, interleaved):
    lazy = sx.open_nodal(files.rg16(NODE, interleaved=interleaved))
    window = slice(first, first + size)
    np.testing.assert_array_equal(lazy[:, window], NODE.reshape(3, -1)[:, window])


def test_gaps_overlaps_and_drift_between_slices_are_kept():
    seconds = [0, 0.05, 1, 1.04, 1.0906, 1.1412]  # the last strays by 0.6 of a sample
    (da,) = sx.read(files.rg16(NODE[:1, :6], seconds))
    assert sx.SeisData([da]).segments["start"].tolist() == [at(0), at(1), at(1.04), at(1.1412)]
    assert (da.attrs["units"], da.attrs["gain"]) == ("mV", 1)
    assert da.attrs["loc"] == sx.NodalLoc(x=12, y=5_280_709.7)


def test_a_folder_of_nodes_is_one_array_also_through_an_index():
    for point in (1, 2):
        for half in (0, 1):
            part = NODE[:, 20 * half : 20 * half + 20] * point
            content = files.rg16(part, half + np.arange(20) / 20, point)
            saved(f"survey/{point}.{half}.fcnt", content)
    expected = np.concatenate([NODE, 2 * NODE]).reshape(6, -1)
    for array in (sx.open_nodal("survey"), sx.Archive("survey").open_nodal()):
        assert array.chunks
        np.testing.assert_array_equal(array, expected)
        assert array.x.values.tolist() == [1, 1, 1, 2, 2, 2]
    vertical = sx.Archive("survey").open_nodal(ids="*.*.*.DP2", start=at(0.5), end=at(1.5))
    np.testing.assert_array_equal(vertical, expected[[2, 5], 250:751])


def test_smartsolo_files_join_by_node_and_component_in_utc():
    slices = noise((4, 251), "f4")
    for component in "EZ":
        saved(f"n/1.9.{component}.segd", files.smartsolo(slices[:2], index=9))
        saved(f"n/1.10.{component}.segd", files.smartsolo(slices[2:], 1.004, index=10))
    saved("n/2.1.Z.segd", files.smartsolo(slices, 2.008, serial=2))
    data = sx.read("n")
    assert data.ids == ["3.4..DPE", "3.4..DPZ", "3.4..DPZ"]
    np.testing.assert_array_equal(data[0], slices.ravel())
    assert data[0].time.values[[0, -1]].tolist() == np.array([at(0), at(2.006)]).tolist()
    assert (data[0].attrs["gain"], data[0].attrs["units"]) == (8, "mV")
    assert data[0].attrs["loc"] == sx.GeoLoc(lat=19.5, lon=-155.25)


def test_the_samples_that_smartsolo_repeats_in_the_next_file_are_read_once():
    whole = noise(4002, "f4")
    for index in range(4):
        slices = whole[1000 * index :][:1002].reshape(2, 501)
        saved(f"n/1.{index}.Z.segd", files.smartsolo(slices, 2 * index, index=index))
    archive = sx.Archive("n")
    np.testing.assert_array_equal(sx.open_nodal("n")[0], whole)
    for first in (998, 2000, 2001, 2005):
        part = archive.open_nodal(start=at(first / 500), end=at(6.002))
        np.testing.assert_array_equal(part[0], whole[first:3002])
    assert archive.gaps.empty


@pytest.mark.parametrize("code", [7, 2, 5, 6])
def test_a_shot_has_a_channel_for_each_receiver(code):
    content = files.sercel(ROWS, [1, 2, 3], code)
    assert sx.read(content).ids == [".00001.01.YYY", "2.101.1.DP2", "2.102.1.DP2", "2.103.1.DP2"]
    array = sx.read_nodal(content, auxiliary=False)
    np.testing.assert_array_equal(array, ROWS)
    assert array.x.values.tolist() == [1000, 1025, 1050]
    # Full scale is 1600 mV r.m.s. in 23 bits.
    np.testing.assert_allclose(array.gain, 2**23 / (1600 * 2**0.5), rtol=1e-3)


def test_a_tape_has_a_label_and_several_shots():
    label = b"0001SD2.1".ljust(128)
    tape = label + files.sercel(ROWS) + files.sercel(-ROWS, general={15: "30"})
    array = sx.read_nodal(tape)
    np.testing.assert_array_equal(array, np.hstack([ROWS, -ROWS]))
    assert array.time.values[60] == at(30)


@pytest.mark.parametrize("size", [60, 61])
def test_traces_without_extensions_have_the_length_of_their_set(size):
    rows = noise((2, size), "f4")
    traces = [files.segd_trace(1, row, {}, 0, fields={4: f"000{n}"}) for n, row in enumerate(rows)]
    content = files.segd_record("99", "0100", [{2: ("HH", 5, 65), 8: "0002"}], traces)
    array = sx.read_nodal(content)
    np.testing.assert_array_equal(array, rows)
    assert array.time.values[0] == at(0.01)


@pytest.mark.parametrize(("field", "text"), [({42: "03"}, "revision 3"), ({2: "8015"}, "8015")])
def test_other_seg_d_is_refused_by_name(field, text):
    with pytest.raises(sx.FormatError, match=text):
        sx.read(files.sercel(ROWS, general=field))


def test_a_node_that_lacks_whole_slices_says_so():
    with pytest.warns(sx.SeisWarning, match="counts 120 traces, but the file has 119"):
        sx.read(files.rg16(NODE)[: -(340 + 100)])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 4, 5])
def test_seg2_in_each_type_and_byte_order(code, order):
    own = {"DESCALING_FACTOR": "0,25", "STACK": 2, "DELAY": "-0.01", "NOTE": "caf\xe9"}
    content = files.seg2(ROWS, code, order, {"UNITS": "FEET"}, own)
    array = sx.read_nodal(content, timing="date+delay")
    np.testing.assert_array_equal(array, ROWS)
    np.testing.assert_allclose(array.distance, [0, 0.6096, 1.2192])
    assert (array.time.values[0], array.gain[0], array.attrs["units"]) == (at(-0.01), 8, "mV")
    assert sx.read(content, timing="date")[0].attrs["misc"]["NOTE"] == "café"


def test_seg2_packed_samples_by_window():
    words = [0x3210, 1, 1, 0xFFFE, 5, 0x000F, 0x7FFF, 0xFFFF, 7, 0x8000]
    lazy = sx.open(files.seg2([words], 3))[0]
    expected = [1, 2, -4, 40, 0x7FFF << 15, 0, 7, -0x7FFF]
    assert lazy.values.tolist() == expected
    assert lazy[3:6].values.tolist() == expected[3:6]


@pytest.mark.parametrize(
    ("date", "clock"),
    [
        ("13/mar/2024", "14:05:06.5"),
        ("13.03.2024", "14:05:06.50"),
        ("2024-03-13", "2:05:06.5 PM"),
        ("March 13, 24", "14:05:06.5"),
        ("03/13/2024", "14:05:06.5"),
    ],
)
def test_seg2_dates(date, clock):
    content = files.seg2(ROWS, shared={"ACQUISITION_DATE": date, "ACQUISITION_TIME": clock})
    assert sx.read(content)[0].time.values[0] == np.datetime64("2024-03-13T14:05:06.5")


def test_a_monitoring_station_goes_on_from_file_to_file_in_utc():
    own = {"STATION_CODE": "BA1", "REGISTRATION_DIRECTION": "Z"}
    for second in (0, 1):
        shared = {"ACQUISITION_TIME": f"01:00:0{second}", "TIME_ZONE": "CET"}
        shared |= {"ACQUISITION_DATE_UTC": "01/MAR/2024", "ACQUISITION_TIME_UTC": f"0:0:{second}"}
        saved(f"s/{second}.seg2", files.seg2([np.arange(500)], shared=shared, own=own))
    (da,) = sx.read("s")
    assert (da.attrs["id"], da.size, da.time.values[0]) == (".BA1..DPZ", 1000, at(0))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("interval", [2000, 257])
def test_su_finds_its_byte_order_when_the_count_fits_both(order, interval):
    rows = noise((2, 257), "f4")
    content = files.su(rows, order, UNDATED | {117: ("H", interval)})
    np.testing.assert_array_equal(sx.read_nodal(content, timing="none"), rows)


def test_su_asks_for_what_it_cannot_tell():
    silent = files.su(np.zeros((2, 257)), trace=UNDATED | {117: ("H", 257)})
    with pytest.raises(sx.FormatError, match="Pass byte_order="):
        sx.read(silent)
    assert len(sx.read(silent, byte_order="big", timing="none")) == 2
    rateless = files.su(ROWS, trace={117: ("H", 0)})
    with pytest.raises(sx.FormatError, match=r"byte 116.*Pass fs"):
        sx.read(rateless)
    assert sx.read_nodal(rateless, fs=40).seis.fs == 40


def test_the_last_bytes_of_an_su_header_are_not_seg_y():
    array = sx.read_nodal(files.su(ROWS, trace={181: ("15f", *range(1, 16))}), full=True)
    assert not {"cdp_x", "trans_mant"} & {*array.coords, *array.attrs["misc"]}
    assert (array.gain == 1).all()


@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<i4", ">i4", "<f4"])
def test_one_number_repeated_is_no_su_or_sentek_file(dtype):
    with pytest.raises(sx.FormatError, match="not recognised"):
        sx.guess(np.full(1300, 5, dtype).tobytes())
