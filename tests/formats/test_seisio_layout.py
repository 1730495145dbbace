"""SeisIO files laid out field by field: reading gives the object, and writing the bytes."""

import io
import struct

import numpy as np
import pytest
import xarray as xr
from numcodecs import blosc

import seisxr as sx
from seisxr.formats.seisio.footer import julia_hash, murmur3
from tests.formats import seisio_files as laid
from tests.formats.seisio_files import T0, f32, f64, i64, misc, strings, text
from tests.helpers import ID, START, at, noise, pieces

X = np.arange(6, dtype="f4")


def written(obj, **options):
    sx.write(obj, stream := io.BytesIO(), "seisio", **options)
    return stream.getvalue()


def without_footer(content):
    return content[: struct.unpack("<q", content[-32:-24])[0]]


def assert_both_ways(obj, code, content):
    assert without_footer(written(obj)) == laid.body((code, content))
    (back,) = sx.read_objects(laid.file((code, content)))
    assert type(back) is type(obj)
    if isinstance(obj, xr.DataArray):
        assert (back.attrs["notes"], back.attrs["src"]) == (obj.attrs["notes"], obj.attrs["src"])
        back, obj = sx.SeisData(back), sx.SeisData(obj)
    assert back == obj


POLES = sx.PZResp(2.5, 0.1, p=[-4.4 + 4.4j, -3], z=[1j])
POLE_BYTES = f32(2.5, 0.1) + i64(2) + f32(-4.4, 4.4, -3, 0) + i64(1) + f32(0, 1)
FILTER, FILTER_BYTES = sx.CoeffResp([1, 2], [3]), i64(2) + f64(1, 2) + i64(1) + f64(3)
STAGES = sx.MultiStageResp(
    [POLES, None, FILTER], *np.arange(1, 22).reshape(7, 3).tolist(), "abc", "def"
)
STAGE_NUMBERS = f64(*range(1, 16)) + i64(*range(16, 22))
STAGE_BYTES = i64(3) + b"\1\xff\3" + POLE_BYTES + FILTER_BYTES + STAGE_NUMBERS
STAGE_BYTES += strings(*"abc") + strings(*"def")
# Value, its code on a channel, its code as an object, and its bytes.
LOCATIONS = [
    (sx.GenLoc([3, 7], "shelf"), 0, 0x20495030, text("shelf") + i64(2) + f64(3, 7)),
    (sx.GeoLoc(1, 2, 3, 0, 5, 6, "WGS84"), 1, 0x20495031, text("WGS84") + f64(1, 2, 3, 0, 5, 6)),
    (
        sx.UTMLoc(10, "N", 562_500, 5_116_600, 1, 2, 3, 4, "é"),
        *(2, 0x20495032, text("é") + b"\x0aN" + i64(562_500, 5_116_600) + f64(1, 2, 3, 4)),
    ),
    (sx.XYLoc(*range(1, 9), "site"), 3, 0x20495033, text("site") + f64(*range(1, 9))),
    (sx.NodalLoc(1, 2, 3), 4, 0x20495034, f64(1, 2, 3)),
]
RESPONSES = [
    (
        sx.GenResp("any", [[1, 2, 3], [4, 5, 6j]]),
        *(0, 0x20495230, text("any") + i64(2, 3) + f64(1, 0, 4, 0, 2, 0, 5, 0, 3, 0, 0, 6)),
    ),
    (POLES, 1, 0x20495232, POLE_BYTES),
    (sx.PZResp64(2, 3, p=[-1 + 2j]), 2, 0x20495231, f64(2, 3) + i64(1) + f64(-1, 2) + i64(0)),
    (FILTER, 3, 0x20495233, FILTER_BYTES),
    (STAGES, 4, 0x20495234, STAGE_BYTES),
]

PLACE = sx.EQLoc(*range(1, 14), 0x30, "WGS84", "centroid", "95%", "XX")
PLACE_BYTES = f64(*range(1, 13)) + i64(13) + b"\x30" + text("WGS84") + text("centroid")
PLACE_BYTES += text("95%") + text("XX")
SIZE = sx.EQMag(4.2, "ML", 7, 90, "YY")
SIZE_BYTES = f32(4.2) + f64(90) + i64(7) + text("ML") + text("YY")
HEADER = sx.SeisHdr("e1", START, PLACE, SIZE, "blast", (6, "MMI"), "web", {"n": 5}, ["seen"])
HEADER_BYTES = text("e1") + b"\6" + text("MMI") + PLACE_BYTES + SIZE_BYTES
HEADER_BYTES += misc(n=b"\x23" + i64(5)) + strings("seen") + i64(T0) + text("web") + text("blast")
SHAPE, SHAPE_BYTES = sx.SourceTime("triangle", 3, 1, 2), text("triangle") + f64(3, 1, 2)
PLANES, AXES = [(49, 30, 106), (211, 61, 81)], np.arange(9).reshape(3, 3)
SOURCE = sx.SeisSrc("s1", "e1", 1e18, range(6), range(6, 12), PLANES, AXES, 40, 75, SHAPE, "web")
SOURCE_BYTES = text("s1") + text("e1") + f64(1e18) + i64(6) + f64(*range(6)) + i64(6)
SOURCE_BYTES += f64(*range(6, 12)) + i64(40) + f64(75) + i64(3, 3) + f64(*range(9)) + i64(3, 2)
SOURCE_BYTES += f64(49, 30, 106, 211, 61, 81) + text("web") + SHAPE_BYTES + misc() + strings()
PICK = sx.SeisPha(amp=1, d=2, ia=3, res=4, rp=5, ta=6, tt=7, unc=8, pol="↑")
PICK_BYTES = f64(*range(1, 9)) + "↑ ".encode()
PICKS = sx.PhaseCat({"P": PICK, "S": sx.SeisPha(tt=9)})
PICKS_BYTES = i64(2) + strings("P", "S") + PICK_BYTES + f64(0, 0, 0, 0, 0, 0, 9, 0) + b"  "
UNSET_HEADER = text("") + b"\0" + text("") + f64(*[0] * 12) + i64(0) + b"\0" + text("") * 4
UNSET_HEADER += f32(-5) + f64(0) + i64(0) + text("") * 2 + misc() + strings() + i64(0, 0, 0)
EVENT_PARTS = [
    (PLACE, 0x45514C30, PLACE_BYTES),
    (SIZE, 0x45514D30, SIZE_BYTES),
    (HEADER, 0x20534830, HEADER_BYTES),
    (sx.SeisHdr(), 0x20534830, UNSET_HEADER),
    (SHAPE, 0x20535430, SHAPE_BYTES),
    (SOURCE, 0x20535330, SOURCE_BYTES),
    (PICK, 0x20535030, PICK_BYTES),
    (PICKS, 0x20504330, PICKS_BYTES),
    (sx.PhaseCat(), 0x20504330, i64(0)),
]
VALUES = [(value, *rest) for value, _, *rest in LOCATIONS + RESPONSES] + EVENT_PARTS


@pytest.mark.parametrize(("value", "code", "content"), VALUES, ids=lambda v: type(v).__name__)
def test_a_value_by_itself(value, code, content):
    assert_both_ways(value, code, content)


def test_a_collection_with_every_location_and_response():
    ours, theirs = [], []
    for number, (loc, resp) in enumerate(zip(LOCATIONS, RESPONSES, strict=True)):
        dtype = "<f4" if number % 2 else "<f8"
        fields = {"id": f"XX.S{number}..HHZ", "name": "é" * number, "gain": 2.0 + number}
        fields |= {"units": "m/s", "src": "here", "notes": ["", "b"][:number], "fs": 10.0 + number}
        x = np.arange(number + 2, dtype=dtype)
        ours.append(sx.channel(x, start=START, loc=loc[0], resp=resp[0], **fields))
        coded = {"loc": bytes([loc[1]]) + loc[3], "resp": bytes([resp[1]]) + resp[3]}
        theirs.append(laid.channel(x, dtype=dtype, **fields, **coded))
    assert_both_ways(sx.SeisData(ours), laid.SEIS_DATA, laid.collection(*theirs))
    assert_both_ways(ours[1], laid.SEIS_CHANNEL, laid.single(theirs[1]))


def test_an_empty_collection_and_an_empty_channel():
    assert_both_ways(sx.SeisData(), laid.SEIS_DATA, laid.collection())
    empty = sx.channel(X[:0], id=ID, fs=100)
    assert_both_ways(empty, laid.SEIS_CHANNEL, laid.single(laid.channel([], t=[])))


def test_an_event_its_channels_and_one_of_them():
    first = pieces((0, X)).assign_attrs(az=1.0, baz=2.0, dist=3.0, pha=PICKS)
    event = sx.SeisEvent(HEADER, SOURCE, [first, pieces((0, X), id="B")])
    fields = f64(1, 0, 2, 0, 3, 0) + PICKS_BYTES + i64(0)
    data = laid.collection(laid.channel(X), laid.channel(X, id="B"), event=fields)
    assert_both_ways(event, laid.SEIS_EVENT, HEADER_BYTES + SOURCE_BYTES + data)
    assert_both_ways(event.data, 0x20474430, data)
    assert_both_ways(first, 0x20474330, laid.single(laid.channel(X), f64(1, 2, 3) + PICKS_BYTES))


def fibre(width=3):
    places = [b"\4" + f64(*(2.5 * n, 0, 0)[:width]) for n in range(2)]
    rows = [laid.channel(X + n, id=f"N{n}", loc=places[n], gain=n + 1.0) for n in range(2)]
    return rows, laid.nodal(*rows, origin=(-122, 46, 900), info=misc(n=b"\x23" + i64(5)))


def test_a_nodal_array_and_a_nodal_channel():
    rows, content = fibre()
    fields = {"fs": 100, "start": START, "ids": ["N0", "N1"], "gain": [1, 2], "misc": {"n": 5}}
    array = sx.nodal(np.c_[X, X + 1], distance=[0, 2.5], **fields)
    array = array.assign_attrs(origin=(-122.0, 46.0, 900.0))
    assert_both_ways(array, laid.NODAL_DATA, content)
    back = sx.read_nodal(laid.file((laid.NODAL_DATA, content)))
    assert (back.dims, back.distance.values.tolist()) == (("channel", "time"), [0, 2.5])
    one = sx.SeisData(array)[1].assign_attrs(misc={})
    assert_both_ways(one, 0x20474332, f64(-122, 46, 900) + laid.single(rows[1]))


def test_a_nodal_location_of_one_number_is_told_by_where_the_object_ends():
    content = laid.file((laid.NODAL_DATA, fibre(1)[1]), (0x20495034, f64(7)))
    array, loc = sx.read_objects(content)
    assert (array.distance.values.tolist(), loc) == ([0, 2.5], sx.NodalLoc(7))
    np.testing.assert_array_equal(array, [X, X + 1])


@pytest.mark.parametrize(
    ("fs", "runs", "rows"),
    [
        (100, [(0, 2), (1, 4)], [(1, T0), (3, 980_000), (6, 0)]),
        (100, [(0, 4), (0.015, 2)], [(1, T0), (5, -25_000), (6, 0)]),  # an overlap
        (100, [(0, 5), (1, 1)], [(1, T0), (6, 950_000)]),  # no closing row
        (100, [(0, 1), (1, 5)], [(1, T0), (2, 990_000), (6, 0)]),
        (100, [(0, 1)], [(1, T0), (1, 0)]),
        (60, [(0, 3), (1, 3)], [(1, T0), (4, 1_000_000 - 3 * 16_667), (6, 0)]),
    ],
)
def test_time_matrices(fs, runs, rows):
    da = pieces(*((start, X[:size]) for start, size in runs), fs=fs)
    assert_both_ways(da, laid.SEIS_CHANNEL, laid.single(laid.channel(da.values, fs=fs, t=rows)))


def test_irregular_times():
    da = sx.channel(X[:3], id=ID, times=[at(0), at(7.25), at(1)])
    rows = [(1, T0), (2, T0 + 7_250_000), (3, T0 + 1_000_000)]
    assert_both_ways(da, laid.SEIS_CHANNEL, laid.single(laid.channel(X[:3], fs=0, t=rows)))


def _misc_cases():
    """Give each of the 56 type codes with bytes, and the value that they stand for."""
    yield 0x00, "혍".encode(), "혍"
    yield 0x01, b"\3\0a\0\xff", "a\0\udcff"
    yield 0x80, i64(1, 2) + bytes.fromhex("008d98ed 00000041"), ["혍", "A"]
    yield 0x81, i64(2, 2, 2) + b"\1\0\0\0\1\0\2\0" + b"abcd", [["a", "b"], ["", "cd"]]
    for code in (*range(0x10, 0x15), *range(0x20, 0x25), *range(0x30, 0x33)):
        is_signed, width = code >= 0x20, 2 ** (code % 16)
        values = [1, 2, 3, -4 if is_signed else 2 ** (8 * width - 1)]
        if code >= 0x30:
            raws = [np.array(value, f"<f{2 * width}").tobytes() for value in values]
        else:
            raws = [value.to_bytes(width, "little", signed=is_signed) for value in values]
        pairs = [1 + 2j, complex(*values[2:])]
        yield code, raws[3], values[3]
        yield code + 0x40, raws[2] + raws[3], pairs[1]
        yield code + 0x80, i64(2, 2, 2) + b"".join(raws), [[1, 3], [2, values[3]]]
        yield code + 0xC0, i64(1, 2) + b"".join(raws), pairs


def test_every_type_in_misc_is_read_and_written_back_as_it_was():
    cases = {f"{code:x}": (bytes([code]) + raw, value) for code, raw, value in _misc_cases()}
    assert len(cases) == 56
    cases["none"] = (b"\x81" + i64(1, 0), [])
    cases["large"] = (b"\x63" + i64(2**62 + 1, -1), (2**62 + 1, -1))
    entries = misc(**{key: raw for key, (raw, _) in cases.items()})
    content = (laid.SEIS_CHANNEL, laid.single(laid.channel(X, misc=entries)))
    (da,) = sx.read_objects(laid.file(content))
    for key, value in da.attrs["misc"].items():
        assert (value.tolist() if isinstance(value, np.ndarray) else value) == cases[key][1], key
    assert without_footer(written(da)) == laid.body(content)


def test_the_table_of_contents_and_the_footer_of_several_objects():
    ids = ["IU.COR.00.BH1", "IU.COR.00.BH2", "IU.COR.00.BHZ"]
    hashes = struct.pack("<3Q", 0x1DF19B7053D979F5, 0x2AB0D9835AF40FA5, 0xFD99B68F5F50A4BF)
    ours = [pieces((n, X), id=id) for n, id in enumerate(ids)]
    starts = [T0, T0 + 10**6, T0 + 2 * 10**6]
    rows = [laid.channel(X, id=id, t=[(1, t), (6, 0)]) for id, t in zip(ids, starts, strict=True)]
    body = laid.body(
        (laid.SEIS_DATA, laid.collection(*rows[:2])),
        (0x45514D30, SIZE_BYTES),
        (laid.SEIS_CHANNEL, laid.single(rows[2])),
    )
    footer = hashes + i64(*starts, *(start + 60_000 for start in starts), 1, 1, 3)
    offsets = i64(*(len(body) + 24 * n for n in range(4)))
    assert written([sx.SeisData(ours[:2]), SIZE, ours[2]]) == body + footer + offsets
    assert body[6:10] == bytes.fromhex("713d0a3f")
    assert written(SIZE) == laid.file((0x45514D30, SIZE_BYTES))


def test_the_hash_of_ids_longer_than_a_block():
    fox = b"The quick brown fox jumps over the lazy dog"
    assert murmur3(fox, 0) == (0xE34BBC7BBC071B6C, 0x7A433CA9C49A9347)  # the published value
    assert julia_hash("IU.COR.00.BH1") == 0x1DF19B7053D979F5


def test_a_compressed_channel_is_one_blosc_frame_of_lz4():
    x = noise(5000, "i2").astype("f4")
    content = without_footer(written(sx.SeisData([pieces((0, x))]), compress=True))
    frame = content[-struct.unpack_from("<q", content, 30 + 8 + 4 + 8)[0] :]
    assert content == laid.body((laid.SEIS_DATA, laid.collection(laid.channel(x), frames=[frame])))
    version, _, flags, width, size, _, stored = struct.unpack_from("<4B3I", frame)
    assert (version, flags >> 5, flags & 3, width, size, stored) == (2, 1, 1, 4, 20_000, len(frame))
    assert blosc.decompress(frame) == x.tobytes()


def with_response(resp, version):
    content = laid.collection(laid.channel(X, resp=resp))
    return sx.read(laid.file((laid.SEIS_DATA, content), version=version))[0].attrs["resp"]


def test_version_50_has_no_normalisation():
    with pytest.warns(sx.SeisWarning, match="without a0"):
        resp = with_response(b"\1" + f32(0.7) + POLE_BYTES[8:], 0.50)
    assert resp == sx.PZResp(1, 1, POLES.p, POLES.z)


@pytest.mark.parametrize("version", [0.50, 0.51, 0.52])
def test_units_inside_filters_go_to_their_stage_even_under_an_older_stamp(version):
    stages = b"\1\xff\3" + POLE_BYTES + text("V") + text("counts") + FILTER_BYTES
    resp = with_response(b"\4" + i64(3) + stages + STAGE_NUMBERS, version)
    assert (resp.stage, resp.os) == (STAGES.stage, STAGES.os)
    assert (resp.i, resp.o) == (("", "", "V"), ("", "", "counts"))


def test_version_53_has_the_responses_of_54():
    assert with_response(b"\4" + STAGE_BYTES, 0.53) == STAGES


@pytest.mark.parametrize("julia", [b"", f32(0.7)])
def test_an_event_of_version_2(julia):
    values = {"s": b"\1" + text("é"), "dist": b"\x32" + f64(65)}
    values["names"] = b"\x81\1" + i64(2) + b"," + text("a,b")
    values["pairs"] = b"\xf2\1" + i64(2) + f64(1, 2, 3, 4)
    numbers = i64(77, T0, 3, 3, 3) + f32(9.1) + f64(38, 142, 20, *range(1, 7), 5e22, 0)
    numbers += f64(*PLANES[0], *PLANES[1], *[0] * 9)
    header = numbers + b"w ,\x09" + b"MMI" + b"web" + b"a,b" + laid.old_misc({})
    data = b"\1\0\0\0" + laid.old_channel(X, values, [1j, 2j, -3, 0], (1, 2, 3, 4, 90))
    with pytest.warns(sx.SeisWarning, match="without a0"):
        (event,) = sx.read_events(laid.old_file(b"E", header + data, julia))
    place, size = sx.EQLoc(38, 142, 20), sx.EQMag(9.1, "Mw")
    assert event.hdr == sx.SeisHdr("77", START, place, size, int=(9, "MMI"))
    assert event.source == sx.SeisSrc(eid="77", m0=5e22, mt=range(1, 7), planes=PLANES)
    fields = {"name": "name", "units": "m/s", "gain": 2, "loc": sx.GeoLoc(1, 2, 3, None, 4, 90)}
    fields["misc"] = {"s": "é", "dist": 65, "names": ["a", "b"], "pairs": [1 + 3j, 2 + 4j]}
    expected = pieces((0, X), resp=sx.PZResp64(p=[-3], z=[1j, 2j]), **fields)
    assert event.data == sx.SeisEvent(data=expected.assign_attrs(dist=65.0)).data
    assert (event.hdr.notes, event.data[0].attrs["notes"]) == (("a", "b"), ["one", "two"])
