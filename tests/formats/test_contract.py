"""What every registered format must do, on the `SAMPLES` of tests/formats/*_files.py."""

import contextlib
import dataclasses
import functools
import gzip
import importlib
import io
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import seisxr as sx
from seisxr.formats import registry
from seisxr.formats.contract import File
from seisxr.model.time.syntax import SECOND
from tests.helpers import at, never_computing, noise, pieces, quietly

FORMATS = {known.name: known for known in registry.all_formats()}
SAMPLES = {
    name: build
    for module in sorted(Path(__file__).parent.glob("*_files.py"))
    for name, build in getattr(
        importlib.import_module(f"tests.formats.{module.stem}"), "SAMPLES", {}
    ).items()
}
FACTS = {
    "gain": (2.0, 4.0),
    "units": ("m/s", "m/s2"),
    "loc": (sx.GeoLoc(lat=46.0, lon=8.0), sx.GeoLoc(lat=47.0, lon=8.0)),
    "resp": (sx.PZResp(p=[-1 + 1j, -1 - 1j], z=[0]), sx.PZResp(p=[-2 + 2j, -2 - 2j], z=[0])),
}
READERS = {
    "scan": "read",
    "scan_array": "read_nodal",
    "read_meta": "read_meta",
    "read_events": "read_events",
}


def having(*roles):
    """Run a test on each format that has one of these functions."""
    names = [n for n in SAMPLES if any(getattr(FORMATS.get(n), role, None) for role in roles)]
    return pytest.mark.parametrize("sample", names, indirect=True)


every_format = having(*READERS)
waveforms = having("scan", "scan_array")


@dataclasses.dataclass
class Sample:
    name: str
    path: Path
    options: dict

    @property
    def known(self):
        return FORMATS[self.name]

    @property
    def content(self):
        if self.path.is_dir():
            pytest.skip("a store is a folder")
        return self.path.read_bytes()

    @functools.cached_property
    def whole(self):
        return self.read(self.path)

    def read(self, source, format=None, **selection):
        """Read with the format's first reader. Waveforms come as SeisData."""
        role = next(role for role in READERS if getattr(self.known, role))
        reader = sx.read if role == "scan_array" else getattr(sx, READERS[role])
        return reader(source, format, **self.options, **selection)

    def copy(self, content):
        """Save other bytes under the same name, which some formats take the id from."""
        (path := Path(self.path.name)).write_bytes(content)
        return path


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    @functools.cache
    def build(name):
        path, options = SAMPLES[name](tmp_path_factory.mktemp("sample"))
        return Sample(name, Path(path), options)

    return build


@pytest.fixture
def sample(request, built):
    return built(request.param)


def assert_same(got, expected, facts=("id", *FACTS)):
    if not isinstance(expected, sx.SeisData):
        assert [event.hdr for event in got] == [event.hdr for event in expected]
        return
    assert len(got) == len(expected)
    for ours, theirs in zip(got, expected, strict=True):
        np.testing.assert_array_equal(ours.values, theirs.values, strict=True)
        np.testing.assert_array_equal(ours.time.values, theirs.time.values)
        for key in facts:  # SACPZ stores the gain as a product, which may cost its last bit
            value = theirs.attrs[key]
            assert ours.attrs[key] == (pytest.approx(value, rel=1e-15) if key == "gain" else value)


@contextlib.contextmanager
def recording():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sx.SeisWarning)
        yield caught


def claims(content, store=None):
    def is_claimed(known):
        file = File("sample", io.BytesIO(content), len(content), store)
        with contextlib.closing(file):
            return known.detect and known.detect(file)

    return [name for name, known in FORMATS.items() if is_claimed(known)]


def test_every_format_has_a_sample():
    assert sorted(SAMPLES) == sorted(FORMATS)


def test_no_two_formats_share_a_name_or_an_ending_for_the_same_content():
    known = list(registry.all_formats())
    labels = [label for k in known for label in (k.name, *k.aliases)]
    for role in ("write", "write_events", "write_objects"):
        labels += [role + ending for k in known if getattr(k, role) for ending in k.suffixes]
    assert sorted(labels) == sorted({label.lower() for label in labels})


@every_format
def test_a_sample_is_recognised_by_its_own_format_and_no_other(sample):
    assert sx.guess(sample.path) == sample.name
    if sample.path.is_file():
        assert set(claims(sample.content)) <= {sample.name}
    assert len(sample.whole)
    assert_same(sample.read(sample.path, sample.name), sample.whole)


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(b"", id="empty"),
        pytest.param(b"\0" * 8192, id="zeros"),
        pytest.param(b"\xff" * 8192, id="ones"),
        pytest.param(b" " * 8192, id="blanks"),
        pytest.param(b"Field notes, 2024-03-01\nThe vault was dry.\n" * 200, id="prose"),
        pytest.param(b"time,value\n" + b"1.5,2\n" * 900, id="csv"),
        pytest.param(b"1 2 3 4 5\n" * 900, id="numbers"),
        pytest.param(b'<?xml version="1.0"?><svg></svg>', id="xml"),
        pytest.param(b'{"samples": [1, 2, 3]}', id="json"),
        pytest.param(np.arange(2048, dtype="<i4").tobytes(), id="ramp"),
        pytest.param(noise(2048, ">f4").tobytes(), id="floats"),
        *(pytest.param(np.random.default_rng(n).bytes(8192), id=f"random{n}") for n in range(5)),
    ],
)
def test_other_files_match_no_format(content):
    with pytest.raises(sx.FormatError, match=r"not recognised|is empty"):
        sx.guess(content)


@every_format
def test_a_file_of_another_format_is_an_error(sample, built):
    other = built("sac" if sample.name == "mseed" else "mseed")
    with quietly(), pytest.raises(sx.SeisError, match=other.path.name):
        sample.read(other.path, sample.name)


@every_format
def test_file_objects_and_compressed_files_give_the_same(sample):
    content = sample.content
    with open(sample.path, "rb") as file:
        assert_same(sample.read(file), sample.whole)
    (packed := Path(sample.path.name + ".gz")).write_bytes(gzip.compress(content))
    assert_same(sample.read(packed), sample.whole)
    for nameless in (content, io.BytesIO(content)):
        with recording() as caught:
            got = sample.read(nameless)
        # A format that needs the file's name must say so.
        if any("count from 1970" in str(warning.message) for warning in caught):
            np.testing.assert_array_equal(got[0], sample.whole[0])
            continue
        assert_same(got, sample.whole, ("gain", "loc", "resp") if caught else ("id", *FACTS))


@every_format
def test_what_was_read_pickles(sample):
    assert_same(pickle.loads(pickle.dumps(sample.whole)), sample.whole)


@waveforms
def test_lazy_equals_eager_after_pickling_and_in_any_chunks(sample):
    assert all(da.dtype.isnative for da in sample.whole)
    for chunks in ("auto", 77):
        with never_computing():
            lazy = pickle.loads(pickle.dumps(sx.open(sample.path, chunks=chunks, **sample.options)))
        assert all(da.chunks for da in lazy)
        assert_same(lazy.compute(scheduler="sync"), sample.whole)
    assert sx.scan(sample.path, **sample.options).equals(sample.whole.segments)


@waveforms
def test_a_window_is_that_part_of_the_whole(sample):
    times = sample.whole[0].time.values
    tick, n = np.timedelta64(1, "ns"), len(times)
    for start, end in [
        (times[n // 3], times[2 * n // 3]),
        (times[1] + tick, times[-2] - tick),
        (times[0], times[0]),
        (times[-1], times[-1] + 10**12 * tick),
    ]:
        inside = ((da, (da.time.values >= start) & (da.time.values <= end)) for da in sample.whole)
        expected = sx.SeisData([da[np.flatnonzero(kept)] for da, kept in inside if kept.any()])
        assert_same(sample.read(sample.path, start=start, end=end), expected)
    lazy = sx.open(sample.path, **sample.options)[0]
    np.testing.assert_array_equal(lazy[5:-3:7], sample.whole[0][5:-3:7])


@having("scan_array")
def test_part_of_an_array_is_that_part_of_the_whole(sample):
    path = sample.path
    if sample.name in ("zarr", "netcdf", "seisio"):  # their samples hold channels
        path = sx.write(sx.nodal(noise((90, 4), "f4"), fs=100), "array", sample.name)
    whole = sx.read_nodal(path, **sample.options)
    lazy = sx.open_nodal(path, chunks={"time": 37, "channel": 2}, **sample.options)
    assert pickle.loads(pickle.dumps(lazy)).compute(scheduler="sync").equals(whole)
    start, end = whole.time.values[[10, 41]]
    part = sx.read_nodal(path, channels=[2, 0], start=start, end=end, **sample.options)
    assert part.equals(whole.isel(time=slice(10, 42), channel=[2, 0]))


@waveforms
def test_an_index_gives_what_the_file_does(sample):
    Path("data").mkdir()
    copy = shutil.copytree if sample.path.is_dir() else shutil.copy
    copy(sample.path, path := Path("data", sample.path.name))
    archive = sx.Archive("data", **sample.options)
    got = archive.open() if sample.known.scan else sx.SeisData(archive.open_nodal())
    assert_same(got.compute(scheduler="sync"), sample.whole)
    report = archive.coverage().channels
    assert report.equals(sx.coverage(path, **sample.options).channels)
    assert (report["samples"] * report["width"]).sum() == sum(da.size for da in sample.whole)


@every_format
def test_a_cut_file_is_an_error_or_a_warning_and_never_other_samples(sample):
    content = sample.content
    size = len(content)
    for stop in (1, 7, 41, size // 5 | 1, size // 2 | 1, size * 9 // 10 | 1, size - 3):
        if content.isascii() and content[stop - 1 :].strip().isdigit():
            continue  # a cut last integer looks just like a missing line end
        path = sample.copy(content[:stop])
        for name in (None, sample.name):
            try:
                with recording() as caught:
                    got = sample.read(path, name)
            except sx.SeisError as error:
                assert path.name in str(error), stop  # noqa: PT017
                continue
            if sample.known.scan or sample.known.scan_array:
                lost_correction = any("time correction" in str(w.message) for w in caught)
                assert_part_of(got, sample.whole, stop, with_times=not lost_correction)
                if not caught:
                    assert sum(da.size for da in got) == sum(da.size for da in sample.whole), stop


def assert_part_of(got, whole, note, with_times):
    def points(da):
        places = da.time.values.tolist() if with_times else range(da.size)
        return set(zip(places, map(repr, da.values.tolist()), strict=True))

    for da in got:
        alike = (other for other in whole if other.attrs["id"] == da.attrs["id"])
        assert not da.size or any(points(da) <= points(other) for other in alike), note


@having("write", "write_events")
def test_what_was_read_can_be_written_and_read_again(sample):
    paths = sx.write(sample.whole, "copy", sample.name)
    assert sx.guess(paths) == sample.name
    assert_same(sample.read(paths), sample.whole)


def awkward_channels():
    """Yield channels that some format cannot hold, each in one respect."""
    x, steps = noise(20, "f4"), np.arange(20)
    yield from (pieces((0, x), **{fact: values[0]}) for fact, values in FACTS.items())
    yield from (pieces((0, y)) for y in (noise(20), steps + 2**30 + 1, steps + 2**60, x * 1j))
    yield pieces((0, np.where(x > 0, x, np.nan)))
    yield pieces((1.000_123_456, x))
    yield pieces((0, x), fs=0.0123456789)
    yield pieces((0, x), (0.1, x + 1), (9, x))
    yield pieces((0, x), id="NETWORK123.STATION123.LOC.HHZZ")
    yield sx.channel(x[:3], id="XX.A..LKO", times=[at(0), at(1), at(7.25)])


@pytest.mark.parametrize(
    "name", [n for n, k in FORMATS.items() if k.scan and k.write and n not in ("zarr", "netcdf")]
)  # those two have round trips of their own, which keep everything
def test_a_writer_changes_nothing_without_saying_so(name):
    for number, da in enumerate(awkward_channels()):
        try:
            with recording() as caught:
                paths = sx.write(da, f"{number}.part", name)
        except sx.SeisError:
            continue
        if not caught:
            (got,) = sx.read(paths)
            assert np.array_equal(got, da, equal_nan=True), number
            assert_same(sx.SeisData([got.astype(da.dtype)]), sx.SeisData([da]))


@having("scan")
@pytest.mark.parametrize("fact", [None, *FACTS])
def test_pieces_join_only_if_every_fact_agrees(sample, fact, monkeypatch):
    """The format's own first header is followed by a copy, which differs in one fact."""

    def twice(file, **options):
        first = next(iter(sample.known.scan(file, **sample.options)))
        span = first.size * SECOND / first.rate
        attrs = {**first.attrs, **({fact: FACTS[fact][1]} if fact else {})}
        if fact:
            first.attrs = {**first.attrs, fact: FACTS[fact][0]}
        first.times = None
        return [first, dataclasses.replace(first, start=first.start + round(span), attrs=attrs)]

    monkeypatch.setattr(
        registry, "by_name", lambda name: dataclasses.replace(sample.known, scan=twice)
    )
    assert sx.scan(sample.path, sample.name)["channel"].tolist() == ([0, 1] if fact else [0])


@pytest.mark.parametrize(
    ("name", "fact"),
    [
        *((name, fact) for name in ("netcdf", "zarr") for fact in FACTS),
        *(("sac", fact) for fact in ("gain", "loc")),
        *(("geocsv", fact) for fact in ("gain", "units", "loc")),
    ],
)
def test_consecutive_files_that_differ_in_a_fact_stay_separate(name, fact):
    first, second = FACTS[fact]
    for n, value in enumerate([first, first, second]):
        sx.write(pieces((n, noise(100, "f4")), **{fact: value}), f"data/{n}.part", name)
    for data in (sx.read("data"), sx.Archive("data").open()):
        assert [(da.size, da.attrs[fact]) for da in data] == [(200, first), (100, second)]
        assert data[1].time.values[0] == at(2)
