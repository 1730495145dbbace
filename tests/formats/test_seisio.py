"""SeisIO files as users meet them: what comes back, laziness, versions and damage."""

import datetime as dt
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numcodecs import blosc

import seisxr as sx
from seisxr.formats.contract import File
from seisxr.formats.seisio import samples
from tests.formats import seisio_files as laid
from tests.formats.seisio_files import T0, f64, i64
from tests.formats.test_seisio_layout import SIZE, SIZE_BYTES, STAGES, X, written
from tests.helpers import (
    ROOT,
    START,
    at,
    never_computing,
    noise,
    pieces,
    quietly,
    varied_array,
    varied_channels,
)


def one(**fields):
    return laid.file((laid.SEIS_CHANNEL, laid.single(laid.channel(X, **fields))))


def varied_objects():
    """Synthetic objects that need every kind of exact value. tests/stored holds them: add only."""
    stages = [sx.PZResp(np.pi, p=[-1 / 3]), sx.DigitalPZResp(p=[0.9]), sx.CoeffResp([1], (), "odd")]
    fields = {"loc": sx.UTMLoc(10, "N", 0.5, 7.25), "misc": {"yes": True, 3: "key", "seisxr": 1}}
    odd = pieces((0, X), resp=sx.MultiStageResp(stages, sensitivity=5.0), **fields)
    hdr = sx.SeisHdr("e1", None, sx.EQLoc(1, 2, dz=0), sx.EQMag(1 / 3), misc={"list": [1, 2]})
    picks = {"P": sx.SeisPha(res=0, qual="good", time=START)}
    source = sx.SeisSrc(mt=[1, None], npol=0)
    event = sx.SeisEvent(hdr, source, odd.assign_attrs(pha=picks, az=0.0, epoch=(None, None)))
    stamps = sx.channel([1.0, 2.0], times=[at(1e-9), at(5)])
    return [varied_channels(), event, varied_array(), stamps, SIZE]


def assert_same_objects(got, expected):
    assert list(map(type, got)) == list(map(type, expected))
    for new, old in zip(got, expected, strict=True):
        is_array = isinstance(old, xr.DataArray)
        assert (sx.SeisData(new) == sx.SeisData(old)) if is_array else new == old


@pytest.mark.parametrize("compress", [False, True])
def test_objects_come_back_whole(compress):
    objects = varied_objects()[:2] if compress else varied_objects()
    sx.write(objects, "a.seis", compress=compress)
    assert_same_objects(sx.read_objects("a.seis"), objects)
    with never_computing():
        lazy = sx.read_objects("a.seis", lazy=True)
    assert lazy[0][0].chunks
    assert_same_objects(pickle.loads(pickle.dumps(lazy)), objects)
    assert lazy[0][0].attrs["notes"] == objects[0][0].attrs["notes"]


def test_what_version_1_of_the_exact_values_wrote_still_opens():
    stored = sx.read_objects(ROOT / "tests" / "stored" / "objects-1.seis")
    assert_same_objects(stored, varied_objects()[: len(stored)])
    assert len(stored) == 5


@pytest.mark.parametrize("compress", [False, True])
def test_lazy_data_gives_the_same_file(compress):
    S = varied_channels()
    assert written(S.chunk(64), compress=compress) == written(S, compress=compress)


@pytest.mark.parametrize("chunks", [None, {"time": 33, "channel": 2}])
@pytest.mark.parametrize("dims", [("time", "channel"), ("channel", "time")])
def test_an_array_keeps_its_coordinates(chunks, dims):
    array = varied_array().transpose(*dims).assign_coords(channel=[7, 8, 20])
    array = array.assign_coords(x=("channel", np.float32([1, 2, 3]), {"units": "km"}))
    sx.write(array.chunk(chunks) if chunks else array, "a.seis")
    expected = array.transpose("channel", "time").astype("f4")
    xr.testing.assert_identical(sx.read_nodal("a.seis"), expected)
    part = sx.open_nodal("a.seis", channels=slice(1, 3), chunks=50)[:, 60:80]
    xr.testing.assert_equal(part.compute(), expected[1:3, 60:80])
    assert sx.read("a.seis") == sx.SeisData(expected)


def test_an_array_made_of_channels_gives_them_back():
    fields = [{"name": name, "misc": {"n": name}, "resp": STAGES} for name in "AB"]
    S = sx.SeisData(pieces((0, X), id=f["name"], loc=sx.XYLoc(x=1), **f) for f in fields)
    assert sx.read(written(S.to_nodal())) == S


def test_nodal_channels_with_times_of_their_own_are_no_array():
    late = laid.channel(X, id="B", t=[(1, T0 + 1_000_000), (6, 0)])
    found = sx.read_objects(laid.file((laid.NODAL_DATA, laid.nodal(laid.channel(X), late))))
    assert found == [sx.SeisData([pieces((0, X)), pieces((1, X), id="B")])]


def test_each_reader_takes_its_part_of_a_mixed_file():
    S, event, array, *_ = varied_objects()
    hdr, source = sx.SeisHdr("e2"), sx.SeisSrc(eid="e2", m0=1)
    sx.write([S, event, array, source, hdr], "a.seis")
    assert sx.read("a.seis").ids == [*S.ids, *event.data.ids, *array.id.values]
    assert sx.read_events("a.seis") == [event, sx.SeisEvent(hdr, source)]
    with pytest.warns(sx.SeisWarning, match="skipped 6 channels"):
        assert sx.read_nodal("a.seis").shape == (3, 120)
    with pytest.raises(sx.FormatError, match="no waveform channels. Use sx.read_objects"):
        sx.read(written(hdr))
    with pytest.raises(sx.FormatError, match="no events"):
        sx.read_events(written(S))
    with pytest.raises(sx.FormatError, match="not a SeisIO file"):
        sx.read_objects(sx.write(pieces((0, X)), "a.sac"))
    assert sx.read_objects(written([])) == []


def test_read_joins_objects_but_not_twins_or_events():
    first, second = pieces((0, X)), pieces((0.06, X))
    assert sx.read(written([first, second])) == sx.SeisData(pieces((0, np.r_[X, X])))
    assert len(sx.read(written(sx.SeisData([first, second])))) == 2
    events = [sx.SeisEvent(sx.SeisHdr(str(n)), data=da) for n, da in enumerate([first, second])]
    assert len(sx.read(written(events))) == 2


@pytest.mark.parametrize("fs", [3, 60, 99.99, 16_000, 5e6, Fraction(10**17 + 3, 10**15)])
def test_times_do_not_drift(fs):
    da = pieces((1e-9, noise(5000)), (2000.0000004, noise(7)), (3000, X[:1]), fs=fs)[1:]
    (back,) = sx.read(written(da))
    np.testing.assert_array_equal(back.time, da.time)
    assert back.xindexes["time"].timeline.rate == da.xindexes["time"].timeline.rate


def test_a_day_at_60_hz_does_not_move_the_next_segment():
    size = 86_400 * 60
    rows = [(1, T0), (size + 1, 90_000_000_000 - size * 16_667), (size + 2, 0)]
    frame = blosc.compress(np.zeros(size + 2, "f4"), b"lz4", 5)
    content = laid.collection(laid.channel([], fs=60, t=rows), frames=[frame])
    assert sx.scan(laid.file((laid.SEIS_DATA, content))).start[1] == at(90_000)


def test_what_another_program_changed_wins_over_the_exact_values():
    da = pieces((1e-9, X), loc=sx.UTMLoc(E=77.5), misc={"on": [True], "n": [1234]})
    content = written(da)
    for old, new in [(T0, T0 + 10**6), (78, 99), (1234, 5)]:
        content = content.replace(i64(old), i64(new))
    (back,) = sx.read(content)
    assert (back.time.values[0], back.attrs["loc"].E) == (at(1), 99)
    assert (back.attrs["misc"]["on"], back.attrs["misc"]["n"].tolist()) == ([True], [5])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [(b'"version": 1', b'"version": 2', "Upgrade"), (b'"sizes"', b'"sizez"', "is damaged")],
)
def test_exact_values_that_cannot_be_used_give_a_warning(old, new, words):
    with pytest.warns(sx.SeisWarning, match=words):
        assert sx.read(written(pieces((1e-9, X))).replace(old, new))[0].time.values[0] == START


def test_misc_of_any_type_and_text_of_any_length_come_back():
    values = {"long": "é" * 40_000, "odd": "\ud800", "day": dt.date(2024, 3, 1), "huge": 2**200}
    values |= {"flags": np.array([True]), "tuple": (1, 2), "mixed": [1, "a"], "bytes": b"\0"}
    values |= {"wide": 2**100, "names": np.array(["a"]), "scalar": np.array(2.0), "k" * 70_000: 1}
    S = sx.SeisData(pieces((0, X), name="é" * 40_000, notes=["n" * 70_000], misc=values))
    (back,) = sx.read_objects(written(S))
    assert (back, back[0].attrs["notes"]) == (S, S[0].attrs["notes"])
    assert all(isinstance(back[0].attrs["misc"][key], type(v)) for key, v in values.items())


@pytest.mark.parametrize(
    ("given", "stored"), [("i2", "f4"), ("?", "f4"), ("i4", "f8"), ("u8", "f8")]
)
def test_integers_become_the_floats_that_hold_them(given, stored):
    x = np.array([1, 2**24 + 1]).astype(given)
    (back,) = sx.read(written(pieces((0, x))))
    assert (back.dtype, back.values.tolist()) == (stored, x.tolist())


@pytest.mark.parametrize(
    ("obj", "options", "words"),
    [
        (pieces((0, [2**53 + 1])), {}, "XX.STA..HHZ were rounded"),
        (pieces((0, [2**24 + 1])), {"dtype": "float32"}, "were rounded"),
        (sx.nodal([[0.1]], fs=1), {}, "an array were rounded"),
        (sx.nodal([[1]], fs=1), {"compress": True}, "cannot compress a nodal array"),
        (sx.UTMLoc(E=0.25), {}, "cannot hold all of this UTMLoc"),
        (pieces((0, X)).assign_coords(depth=3), {}, "coordinates depth"),
    ],
)
def test_a_loss_gives_a_warning(obj, options, words):
    with pytest.warns(sx.SeisWarning, match=words):
        written(obj, **options)


@pytest.mark.parametrize(
    ("obj", "options", "words"),
    [
        (pieces((0, [1j])), {}, "no type complex128"),
        (sx.PolyResp([1]), {}, "Put it on a channel"),
        (pieces((0, X), misc={"f": len}), {}, r"Cannot store .*\['f'\]"),
        (pieces((0, X), loc=(1, 2)), {}, "loc must be a location"),
        (["text"], {}, "A channel is"),
        (SIZE, {"compress": "yes"}, "compress is"),
        (SIZE, {"dtype": "i4"}, "dtype is"),
    ],
)
def test_what_cannot_be_written_leaves_the_old_file(obj, options, words):
    Path("a.seis").write_bytes(b"old")
    with pytest.raises(sx.SeisError, match=words):
        sx.write(obj, "a.seis", overwrite=True, **options)
    assert [path.read_bytes() for path in Path().iterdir()] == [b"old"]


def test_compression_above_a_size_takes_all_channels_or_none(monkeypatch):
    S = sx.SeisData([pieces((0, np.zeros(1000, "f4"))), pieces((0, np.zeros(99, "f4")), id="B")])
    assert written(S, compress=4000) == written(S)
    assert written(S, compress=3999) == written(S, compress=True)
    assert len(written(S, compress=True)) < len(written(S)) - 4000
    assert sx.read_objects(written(S[0], compress=True)) == [S[:1]]
    monkeypatch.setattr(samples, "LARGEST_FRAME", 3999)
    with pytest.warns(sx.SeisWarning, match="2 GiB"):
        assert written(S, compress=True) == written(S)


@settings(max_examples=25)
@given(st.sampled_from([b"lz4", b"blosclz", b"zstd", b"zlib"]), st.integers(1, 300_000), st.data())
def test_any_window_of_a_frame(codec, size, data):
    x = (np.arange(size) % 1009).astype("f4")
    frames = [blosc.compress(x, codec, 1, blosc.SHUFFLE, 4096)]
    content = laid.file((laid.SEIS_DATA, laid.collection(laid.channel(x), frames=frames)))
    (da,) = sx.open(content)
    for window in (data.draw(st.slices(size)), slice(-1, None)):
        np.testing.assert_array_equal(da.data[window], x[window])


@pytest.mark.parametrize("compress", [False, True])
def test_opening_and_a_window_read_little_of_the_file(compress, monkeypatch):
    x = noise(3_000_000, "i2").astype("f4")
    sx.write(sx.SeisData(pieces((0, x))), "a.seis", compress=compress)
    sizes, require = [], File.require
    monkeypatch.setattr(File, "require", lambda *args: (sizes.append(args[2]), require(*args)))
    np.testing.assert_array_equal(sx.open("a.seis")[0][2_000_000:2_000_100], x[2_000_000:][:100])
    assert sum(sizes) < Path("a.seis").stat().st_size / 4


def test_an_incidence_from_stationxml_counts_from_straight_up():
    places = [b"\1" + laid.text("") + f64(1, 2, 3, 0, 0, inc) for inc in (-180, -90, 90)]
    assert [sx.read(one(loc=loc))[0].attrs["loc"].inc for loc in places] == [0, 90, 90]


@pytest.mark.parametrize("magic", [b"SeisBase", b"SEISBASE"])
def test_the_fork_has_a_longer_first_word(magic):
    content = laid.file((0x45514D30, SIZE_BYTES), magic=magic)
    assert (sx.guess(content), sx.read_objects(content)) == ("seisio", [SIZE])


@pytest.mark.parametrize("version", [0.1, 0.3, 0.41, 0.55, 1.0])
def test_other_versions_are_refused_by_number(version):
    content = laid.file(version=version)
    assert sx.get_file_ver(content) == version
    with pytest.raises(sx.FormatError, match=f"version {version:g};"):
        sx.read(content)


def test_a_version_is_set_only_if_the_layout_fits():
    Path("a.seis").write_bytes(content := laid.file((0x20495233, i64(0, 0)), version=0.52))
    with pytest.raises(sx.FormatError):
        sx.read_objects("a.seis")
    with pytest.raises(sx.FormatError, match="stays as it was"):
        sx.set_file_ver("a.seis", 0.51)
    with pytest.raises(sx.SeisError, match="not 0.6"):
        sx.set_file_ver("a.seis", 0.6)
    assert Path("a.seis").read_bytes() == content
    sx.set_file_ver("a.seis")
    assert (sx.get_file_ver("a.seis"), sx.read_objects("a.seis")) == (0.54, [sx.CoeffResp()])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (one()[:-10], "index at the end"),
        (one(t=[]), "starts on 1970"),
        (one(t=[(1, T0), (9, 0)]), "6 samples, but times for 9"),
        (one(misc=laid.misc(nested=b"\xff", n=b"\x10\1")), r"skipped misc\['nested'\]"),
        (laid.file((0, b"raw"), (laid.SEIS_CHANNEL, laid.single(laid.channel(X)))), "unknown type"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_flaw_that_leaves_the_samples_whole_gives_a_warning(content, words):
    with pytest.warns(sx.SeisWarning, match=words):
        np.testing.assert_array_equal(sx.read(content)[0], X)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (one()[:-40], "cut short"),
        (one()[:18] + bytes(12) + one()[30:], "never finished"),
        (one()[:10] + i64(2**60) + one()[18:], "table of contents"),
        (one(t=[(1, T0), (9, 5), (6, 0)]), "not in order"),
        (one(t=[(1, 2**62), (6, 0)]), "outside 1678 to 2262"),
        (one(fs=0), "6 samples but 2 times"),
        (one(fs=-1), "sampling rate"),
        (one(loc=b"\x09"), "unknown type 9"),
        (one(misc=laid.misc(yes=b"\xff\1")), r"misc\['yes'\] has a type"),
        (one(misc=laid.misc(x=b"\xb2" + i64(2, 2**40, 2**40))), "bytes are needed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_an_error_with_its_place(content, words):
    with pytest.raises(sx.FormatError, match=rf"<bytes>: byte \d+: .*{words}"):
        sx.read(content)


with quietly():
    SOUND = [written(varied_objects()), written(varied_channels(), compress=True)]
SOUND.append(laid.old_file(b"D", b"\1\0\0\0" + laid.old_channel(np.arange(99), {"n": b"\x10\1"})))


@settings(max_examples=120)
@given(st.sampled_from(range(len(SOUND))), st.randoms(use_true_random=True))
def test_changed_bytes_give_objects_or_our_own_error(number, random):
    content = bytearray(SOUND[number])
    for _ in range(random.randint(1, 3)):
        content[random.randrange(len(content))] = random.choice([0, 1, 0x7F, 0xFF, 0x31])
    try:
        with quietly():
            assert len(sx.read_objects(bytes(content))) <= 5
    except sx.FormatError as error:
        assert str(error).startswith("<bytes>: ")  # noqa: PT017
