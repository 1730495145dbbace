"""Reading synthetic SEG-Y, as channels and as nodal arrays."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seisxr as sx
from seisxr.formats.contract import File
from tests.formats.segy_files import DTYPES, REVISION_2, UNDATED, segy, text
from tests.helpers import CORPUS, START, at, needs_corpus, never_computing, noise, quietly

ROWS = noise((4, 50), "f4")
EXTENDED = REVISION_2 | {3507: ("i", 1)}
NAME = {233: ("8s", b"SEG00001")}


def assert_holds(raw, rows, **options):
    channels = sx.read(raw, **options)
    assert [da.values.tolist() for da in channels] == [np.asarray(row).tolist() for row in rows]
    return channels


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16])
def test_every_sample_format_keeps_its_extremes_and_dtype(code, order):
    dtype = np.dtype(DTYPES.get(code, "i4" if code == 7 else "u4"))
    info = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    low, high = {7: (-(2**23), 2**23 - 1), 15: (0, 2**24 - 1)}.get(code, (info.min, info.max))
    rows = np.array([[low, high, 0, 1], [2, 3, high, low]], dtype)
    raw = segy(rows, code, order)
    assert assert_holds(raw, rows)[0].dtype == dtype
    np.testing.assert_array_equal(sx.read_nodal(raw, start=0.002).values, rows[:, 1:], strict=True)


@pytest.mark.parametrize("order", "<>")
def test_ibm_floats_decode_even_if_not_normalised(order):
    words = [0xC276A000, 0x41100000, 0x42010000, 0x40800000, 0, 0x46FFFFFF]
    assert_holds(segy([words], 1, order), [[-118.625, 1, 1, 0.5, 0, 2**24 - 1]])


def test_ibm_floats_beyond_float32_are_reported():
    with pytest.warns(sx.SeisWarning, match="became infinite"):
        assert_holds(segy([[0x7FFFFFFF, 0x41100000]], 1), [[np.inf, 1]])


def test_fixed_point_with_gain_is_read_with_a_warning():
    with pytest.warns(sx.SeisWarning, match="format 4"):
        assert_holds(segy([[0x00000005, 0x00028006]], 4), [[5, -1.5]])


@pytest.mark.parametrize("size", [32_768, 65_535])
def test_a_count_above_32767_is_unsigned(size):
    rows = noise((2, size), "i2")
    np.testing.assert_array_equal(sx.read_nodal(segy(rows, 3)).values, rows)


def test_revision_2_has_long_traces_and_exact_intervals():
    rows = noise((2, 70_000), "i2")
    binary = REVISION_2 | {3269: ("i", 70_000), 3273: ("d", 1e6 / 3000), 3217: ("H", 333)}
    array = sx.read_nodal(segy(rows, 3, binary=binary, trace={117: ("H", 333)}))
    np.testing.assert_array_equal(array.values, rows)
    assert array.time.values[60_000] == at(20)


@pytest.mark.parametrize(
    ("order", "count"),
    [(">", {3507: ("i", 2)}), ("<", {3507: ("i", 2)}), (">", {3502: ("B", 1), 3507: ("2h", 2, 9)})],
)
def test_extra_trace_headers_replace_the_standard_fields(order, count):
    def extra(n):
        own = {113: ("d", 0.125 + n), 141: ("i", 250_000_001), 145: ("d", 62.5)}
        return [NAME | own, {1: ("i", 77), 233: ("8s", b"VENDOR01")}]

    binary = REVISION_2 | count | {3217: ("H", 0)}
    array = sx.read_nodal(segy(ROWS, 5, order, binary=binary, trace={81: ("i", 9)}, extra=extra))
    np.testing.assert_array_equal(array.values, ROWS)
    assert array.x.values.tolist() == [0.125, 1.125, 2.125, 3.125]
    assert (array.time.values[0], array.seis.fs) == (at(0.250000001), 16_000)


def test_traces_may_have_fewer_extra_headers_than_the_most():
    def extra(n):
        return [NAME | {157: ("H", 1 + n % 2)}, {}][: 1 + n % 2]

    raw = segy(ROWS, binary=REVISION_2 | {3507: ("i", 2)}, extra=extra)
    assert_holds(raw, ROWS)
    with pytest.raises(sx.FormatError, match="differ in size"):
        sx.read_nodal(raw)


@pytest.mark.parametrize("count", [2, -1])
@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_extended_text_is_skipped_and_kept(count, encoding):
    texts = text("((Site: notes))", "second line", encoding=encoding)
    texts += text("((SEG: EndText))", encoding=encoding)
    channels = assert_holds(segy(ROWS, binary={3505: ("h", count)}, texts=texts), ROWS, full=True)
    assert channels[0].attrs["misc"]["extended_text"].splitlines()[1] == "second line"


def test_extended_text_without_an_end_is_an_error():
    with pytest.raises(sx.FormatError, match="no end"):
        sx.read(segy(ROWS, binary={3505: ("h", -1)}, texts=text("((Site))")))


def test_revision_0_ignores_rubbish_in_the_bytes_of_later_revisions():
    rows = noise((40, 50), "f4")
    binary = {3501: ("2B", 0, 0), 3505: ("h", 1), 3269: ("i", 7), 3507: ("i", 3)}
    raw = segy(rows, binary=binary, trace={205: ("ihh", 5, 2, 6)})
    assert assert_holds(raw, rows)[0].attrs["gain"] == 1


@pytest.mark.parametrize("count", [1, -1])
def test_a_trailer_and_a_stated_first_trace_are_respected(count):
    binary = REVISION_2 | {3513: ("Q", 4), 3521: ("Q", 3610), 3529: ("i", count)}
    assert_holds(segy(ROWS, binary=binary, texts=bytes(10)) + text("((Trailer))"), ROWS)


@pytest.mark.parametrize("card", [bytes(3200), b"\xff\xfe rubbish".ljust(3200)])
def test_any_text_header_is_recognised(card):
    assert_holds(segy(ROWS, card=card), ROWS, full=True)


@given(st.lists(st.integers(1, 200), min_size=1, max_size=5), st.integers(0, 200))
def test_traces_of_any_lengths_read_whatever_the_binary_header_counts(sizes, stated):
    rows = [noise(size, "i2", seed) for seed, size in enumerate(sizes)]
    assert_holds(segy(rows, 3, binary={3221: ("H", stated)}), rows)


def test_a_wrong_count_in_the_traces_gives_way_to_the_file_size():
    assert_holds(segy(ROWS, binary={3503: ("h", 1)}, trace={115: ("H", 462)}), ROWS)
    with pytest.warns(sx.SeisWarning, match="count 462"):
        assert_holds(segy(ROWS, trace={115: ("H", 462)}), ROWS)


@pytest.mark.parametrize("rows", [ROWS, [ROWS[0], ROWS[1, :9], ROWS[2, :20], ROWS[3]]])
@pytest.mark.parametrize("cut", [1, 300])
def test_a_cut_file_gives_its_whole_traces(rows, cut):
    with pytest.warns(sx.SeisWarning, match="after the last whole trace, 2"):
        assert_holds(segy(rows)[:-cut], rows[:3])


@pytest.mark.parametrize("size", [3300, 3600, 3900])
def test_a_file_without_a_whole_trace_is_an_error(size):
    with pytest.raises(sx.FormatError, match="cut short"):
        sx.read(segy(ROWS)[:size], "segy")


def test_intervals_that_disagree_or_are_missing_are_reported():
    other = {117: ("H", 4000)}
    with pytest.warns(sx.SeisWarning, match="those of the traces"):
        assert sx.read(segy(ROWS, trace=other))[0].seis.fs == 250
    with pytest.warns(sx.SeisWarning, match="declared to be alike"):
        assert sx.read(segy(ROWS, binary={3503: ("h", 1)}, trace=other))[0].seis.fs == 500
    with pytest.raises(sx.FormatError, match="interval is 0"):
        sx.read(segy(ROWS, binary={3217: ("H", 0)}, trace={117: ("H", 0)}))


@given(st.lists(st.tuples(st.integers(3200, 4090), st.integers(0, 255)), max_size=12), st.data())
def test_damage_gives_data_or_our_error(changes, data):
    raw = bytearray(segy(ROWS, binary=EXTENDED, extra=lambda n: [NAME]))
    for position, value in changes:
        raw[position] = value
    for reader in (sx.read, sx.read_nodal):
        with quietly():
            try:
                size = len(reader(raw[: len(raw) - data.draw(st.sampled_from([0, 9]))], "segy"))
            except sx.SeisError as error:
                size = str(error).count("<bytes>")
        assert size


def test_a_delay_is_added_to_a_date_only_on_request():
    raw = segy(ROWS, trace={109: ("h", -1005), 215: ("h", -10)})
    with pytest.warns(sx.SeisWarning, match="delay of -100.5 ms"):
        assert sx.read(raw)[0].time.values[0] == START
    epoch = np.datetime64(0, "ns")
    expected = {"date": START, "date+delay": at(-0.1005), "none": epoch}
    for timing, start in (expected | {"delay": epoch - 100_500_000}).items():
        assert sx.read_nodal(raw, timing=timing).time.values[0] == start
    with pytest.raises(sx.SeisError, match="timing must be"):
        sx.read(raw, timing="shot")


def test_undated_traces_start_at_their_delay():
    with pytest.warns(sx.SeisWarning, match="no date"):
        da = sx.read(segy(ROWS, trace=UNDATED | {109: ("h", 4)}))[0]
    assert da.time.values[0] == np.datetime64(4, "ms")


def test_day_366_needs_a_leap_year():
    last = sx.read(segy(ROWS, trace={157: ("2h", 2024, 366)}))[0]
    assert last.time.values[0] == np.datetime64("2024-12-31")
    with pytest.raises(sx.FormatError, match="trace 0: the year 2023 has no day 366"):
        sx.read(raw := segy(ROWS, trace={157: ("2h", 2023, 366)}))
    assert_holds(raw, ROWS, timing="none")


@pytest.mark.parametrize(
    ("trace", "match"), [({157: ("2h", 24, 61)}, "two digits"), ({167: ("h", 5)}, "GPS")]
)
def test_doubtful_dates_are_reported(trace, match):
    with pytest.warns(sx.SeisWarning, match=match):
        assert sx.read(segy(ROWS, trace=trace))[0].time.values[0] == START


@pytest.mark.parametrize(
    ("units", "scalar", "x", "y"),
    [(2, -10, -4_401_000, 1_674_000), (3, -100, -12_225, 4650), (4, 100, -12_215, 4630)],
)
def test_angular_positions_become_degrees(units, scalar, x, y):
    trace = {41: ("i", 144), 69: ("2h", 10, scalar), 81: ("iih", x, y, units)}
    place = sx.read(segy(ROWS, trace=trace))[0].attrs["loc"]
    assert place == sx.GeoLoc(lat=46.5, lon=-122.25, el=1440)


def test_feet_become_metres_and_impossible_angles_are_left_out():
    raw = segy(ROWS, binary={3255: ("h", 2)}, trace=lambda n: {81: ("ii", 100 * n, 0)})
    np.testing.assert_allclose(sx.read_nodal(raw).x, [0, 30.48, 60.96, 91.44])
    with pytest.warns(sx.SeisWarning, match="no latitude"):
        assert sx.read(segy(ROWS, trace={81: ("iih", 5, 500, 3)}))[0].attrs["loc"].lat is None


@pytest.mark.parametrize(
    ("trace", "expected"),
    [
        ({205: ("ihh", 25, -4, 6)}, (400, "m/s")),
        ({169: ("h", 10)}, (1024, "V")),
        ({203: ("h", 1)}, (1, "Pa")),
        ({205: ("ihh", 25, 4, 800)}, (1, "")),
    ],
)
def test_gain_and_units_come_from_the_trace_header(trace, expected):
    attrs = sx.read(segy([[1, 2]], 3, trace=trace))[0].attrs
    assert (attrs["gain"], attrs["units"]) == expected


@pytest.mark.parametrize("field", ["channel_no", 4])
def test_a_header_field_gives_the_location_code_in_base_36(field):
    raw = segy(ROWS, trace=lambda n: {13: ("i", (7, 36, 1295, 1296)[n]), 29: ("h", 11 + n)})
    ids = [".00000.07.DDH", ".00001.10.DHZ", ".00002.ZZ.DH2", ".00003.100.DH1"]
    assert list(sx.read(raw, location_field=field).ids) == ids
    with pytest.raises(sx.SeisError, match="location_field must"):
        sx.read(raw, location_field=28)


def test_traces_of_different_files_stay_apart():
    assert len(sx.read([segy(ROWS), segy(ROWS + 1)])) == 8


def test_fields_that_vary_are_coordinates_and_the_rest_are_in_misc():
    raw = segy(ROWS, trace=lambda n: {9: ("i", 12), 71: ("h", -10), 181: ("i", 15 * n)})
    array = sx.read_nodal(raw, channels=[3, 1])
    assert array.cdp_x.values.tolist() == [4.5, 1.5]
    assert array.attrs["misc"]["rec_no"] == 12
    assert array.attrs["misc"]["text_header"] == "C 1 SYNTHETIC"
    assert sx.read_nodal(raw, full=True).rec_no.values.tolist() == [12] * 4
    assert sx.read(raw, full=True)[1].attrs["misc"]["cdp_x"] == 1.5
    assert list(sx.read(raw)[1].attrs["misc"]) == ["segy"]


def test_consecutive_files_open_as_one_lazy_array():
    whole = noise((3, 1500), "f4")
    for n in range(3):
        trace = {9: ("i", n + 1), 165: ("h", n)}
        Path(f"{n}.sgy").write_bytes(segy(whole[:, 500 * n : 500 * (n + 1)], trace=trace))
    with never_computing():
        array = sx.open_nodal("*.sgy", chunks={"time": 333, "channel": 2})
    np.testing.assert_array_equal(array.values, whole)
    assert array.time.values[-1] == at(2.998)


def test_records_of_the_same_channels_follow_each_other_in_time():
    raw = segy(ROWS, trace=lambda n: {1: ("i", n), 13: ("i", n % 2), 165: ("h", n // 2 * 9)})
    array = sx.read_nodal(raw)
    np.testing.assert_array_equal(array.values, np.hstack([ROWS[:2], ROWS[2:]]))
    assert array.time.values[50] == at(9)


def test_traces_that_are_no_array_are_refused_with_the_reason():
    raw = segy(ROWS, trace=lambda n: {81: ("i", n), 165: ("h", n)})
    with pytest.raises(sx.FormatError, match="trace 1: .* another time"):
        sx.read_nodal(raw)
    assert sx.read_nodal(raw, timing="none").shape == (4, 50)
    with pytest.raises(sx.FormatError, match="it has 9 samples"):
        sx.read_nodal(segy([ROWS[0], ROWS[1, :9]]))


def test_a_window_reads_only_its_own_bytes(monkeypatch):
    rows = noise((10, 5000), "f4")
    Path("a.sgy").write_bytes(segy(rows))
    array, counts, real = sx.open_nodal("a.sgy"), [], File.read_into

    def counting(file, offset, out):
        counts.append(out.nbytes)
        real(file, offset, out)

    monkeypatch.setattr(File, "read_into", counting)
    np.testing.assert_array_equal(array[2:5, 100:150].values, rows[2:5, 100:150])
    assert sum(counts) == 3 * 50 * 4


@needs_corpus
def test_real_trace_headers_equal_those_of_segyio():
    import segyio

    array = sx.read_nodal(path := CORPUS / "segy" / "f3.sgy", timing="delay")
    with segyio.open(path) as theirs:
        np.testing.assert_array_equal(array.inline_3d, theirs.attributes(189)[:])
        np.testing.assert_array_equal(array.cdp_y, theirs.attributes(185)[:] / 10)
        np.testing.assert_array_equal(array.time.values.astype(int) / 1e6, theirs.samples)
