"""Adding to an ASDF file and overwriting its samples. A failure leaves every byte as it was."""

import datetime as dt
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pyasdf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisxr as sx
from tests.formats.asdf_files import PLACE, add_trace, assert_meets_the_definition, by_hand, stored
from tests.helpers import ID, ROOT, at, noise, pieces

NAN = np.nan
either_way = pytest.mark.parametrize("in_place", [False, True])


def assert_stored(*expected):
    np.testing.assert_equal(stored(), [(start, np.array(x)) for start, x in expected])


@either_way
def test_add_makes_aligned_traces_of_nan_and_fills_them(in_place):
    options = {"mode": "add", "length": dt.timedelta(seconds=4), "in_place": in_place}
    big = np.array([2**31 - 1, 2, 3], "i4")
    assert sx.write(pieces((2.25, big), (13.25, big[2:]), fs=1), "a.h5", **options) == ["a.h5"]
    assert sx.write(pieces((5.25, [4, 5, 6, 7]), fs=1), "a.h5", **options) == ["a.h5"]
    assert_stored(
        (0.25, [NAN, NAN, 2**31 - 1, 2]),
        (4.25, [3, 4, 5, 6]),
        (8.25, [7, NAN, NAN, NAN]),
        (12.25, [NAN, 3, NAN, NAN]),
    )
    assert_meets_the_definition()


def test_add_makes_a_day_by_default_and_stops_short_of_other_traces():
    sx.write(pieces((3600, [1.0, 2.0]), fs=1 / 3600), "a.h5", tag="raw")
    sx.write(pieces((0, [3.0]), (7200, [4.0, 5.0]), fs=1 / 3600), "a.h5", mode="add")
    assert_stored((0, [3]), (3600, [1, 4]), (10800, [5] + [NAN] * 20))
    assert set(sx.asdf.traces("a.h5").tag) == {"raw"}


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.integers(0, 900), st.integers(1, 600)), min_size=1, max_size=3),
    st.sampled_from([1, 3, 62.5]),
    st.sampled_from([7.3, 100, 1000]),
    st.booleans(),
)
def test_any_writes_in_add_mode_equal_those_into_an_array(runs, fs, samples, in_place):
    Path("a.h5").unlink(missing_ok=True)
    whole, expected = pieces((0.1, np.zeros(1500)), fs=fs), np.full(1500, NAN)
    for seed, (first, size) in enumerate(runs):
        size = min(size, round(3 * samples))
        expected[first : first + size] = values = noise(size, seed=seed)
        da = whole[first : first + size].copy(data=values).chunk(290)
        sx.write(da, "a.h5", mode="add", length=samples / fs, in_place=in_place)
    back = sx.read("a.h5")[0].dropna("time")
    np.testing.assert_array_equal(back, expected[~np.isnan(expected)])
    errors = back.time.values - whole.time.values[~np.isnan(expected)]
    assert np.abs(errors.astype("i8")).max() <= 2  # ns


@either_way
def test_overwrite_changes_only_samples_that_are_there(in_place):
    with by_hand(version="1.0.0") as root:
        settings = {"chunks": (2,), "compression": "gzip", "shuffle": True, "fletcher32": True}
        add_trace(root, np.zeros(6, ">i4"), fs=1.0, **settings).attrs["labels"] = "old"
        root["Provenance/p1"] = np.arange(3, dtype="i1")
    da = pieces((-1, [1, 2]), (2, [3, 4]), (5, [5, 6]), fs=1)
    with pytest.warns(sx.SeisWarning, match=f"Left out samples of {ID}"):
        sx.write(da, "a.h5", mode="overwrite", labels="new", in_place=in_place)
    assert_stored((0, [2, 0, 3, 4, 0, 5]))
    assert sx.read("a.h5")[0].attrs["misc"] == {"tag": "raw", "labels": ("old", "new")}
    with h5py.File("a.h5") as root:
        assert root["Provenance/p1"][:].tolist() == [0, 1, 2]


def test_overwrite_makes_no_file_and_touches_none_that_lacks_the_time():
    with pytest.warns(sx.SeisWarning, match="does not exist"):
        assert sx.write(pieces((0, [1])), "a.h5", mode="overwrite") == []
    sx.write(pieces((0, [1])), "a.h5")
    with pytest.warns(sx.SeisWarning, match="Left out"):
        assert sx.write(pieces((9, [1])), "a.h5", mode="overwrite") == []


@pytest.mark.parametrize(
    ("da", "message"),
    [
        (pieces((0.004, np.ones(2, "f4"))), "moved by up to half a sample"),
        (pieces((0, [1 + 1e-12, 1])), "rounded"),
        (pieces((0, [9.0, 9.0]), (0, [1.0, 1.0])), "overlap each other"),
    ],
)
def test_what_overwriting_bends_gets_a_warning(da, message):
    sx.write(pieces((0, np.zeros(3, "f4"))), "a.h5")
    with pytest.warns(sx.SeisWarning, match=message):
        sx.write(da, "a.h5", mode="overwrite")
    assert_stored((0, [1, 1, 0]))


def test_overwritten_samples_have_their_own_calibration():
    fields = {"units": "m/s", "loc": PLACE, "fs": 1}
    sx.write(pieces((0, np.zeros(6)), gain=10, **fields), "a.h5")
    sx.write(pieces((1, [1, 2]), gain=20, **fields), "a.h5", mode="overwrite")
    sx.write(pieces((2, [3, 4]), gain=1, **fields), "a.h5", mode="overwrite")
    sx.write(pieces((3, [5]), gain=10, **fields), "a.h5", mode="overwrite")
    got = [(da.attrs["gain"], da.values.tolist()) for da in sx.read("a.h5")]
    assert got == [(10, [0, 5, 0, 0]), (20, [1]), (1, [3])]
    assert sorted(da.attrs["gain"] for da in sx.read_meta("a.h5")) == [10, 10, 20]


@either_way
def test_a_file_takes_its_own_lazy_result_and_pyasdf_can_go_on(in_place):
    sx.write(pieces((0, x := noise(3000))), "a.h5", tag="raw")
    S = sx.open("a.h5", chunks=1000)
    sx.write(S.seis.demean(), "a.h5", append=True, tag="clean", in_place=in_place)
    with pytest.raises(OSError, match="changed after it was opened"):
        S.compute()
    with pyasdf.ASDFDataSet("a.h5", mpi=False) as data:
        (trace,) = data.waveforms.XX_STA.clean
        trace.stats.starttime += 30
        data.append_waveforms(trace, "clean")
    np.testing.assert_allclose(sx.read("a.h5", tag="clean")[0], np.tile(x - x.mean(), 2))


def test_our_additions_follow_a_trace_that_pyasdf_extends_and_go_with_one_that_it_deletes():
    sx.write(pieces((0, [1.0, 2.0]), fs=1, units="m/s"), "a.h5", tag="clean")
    with pyasdf.ASDFDataSet("a.h5", mpi=False) as data:
        (trace,) = data.waveforms.XX_STA.clean
        trace.stats.starttime += 2
        data.append_waveforms(trace, "clean")
    assert [(da.size, da.attrs["units"]) for da in sx.read("a.h5")] == [(4, "m/s")]
    with pyasdf.ASDFDataSet("a.h5", mpi=False) as data:
        del data.waveforms.XX_STA.clean
    sx.write(pieces((0, [1.0, 2.0]), fs=1), "a.h5", tag="clean", append=True)
    assert [(da.size, da.attrs["units"]) for da in sx.read("a.h5")] == [(2, "")]


def test_a_url_is_added_to_through_a_copy():
    url = "memory://asdf/a.h5"
    for start in (0, 1):
        sx.write(pieces((start, [start]), fs=1), url, append=True)
    assert sx.read(url)[0].values.tolist() == [0, 1]
    with pytest.raises(ValueError, match="in place"):
        sx.write(pieces((5, [1])), url, append=True, in_place=True)


def losing(da):
    def fail(block):
        raise sx.FormatError("lost the source")

    return da.copy(data=da.chunk().data.map_blocks(fail, meta=da.values[:0]))


GOOD = pieces((0, [7, 8]), id="XX.NEW..HHZ")
MISTAKES = [
    (pieces((0, [1, 2])), {"tag": "raw"}, "has the trace"),
    (pieces((0, [1, 2])), {"mode": "add"}, "under the tags other, raw"),
    (pieces((0, [0.5])), {"mode": "add", "tag": "raw"}, "fit int64"),
    (pieces((0, np.array([2**63], "u8"))), {}, "fit int64"),
    (pieces((0, [1j])), {}, "no type complex"),
    (pieces((0, [1]), id="XX.sta/x..HHZ"), {}, "its id must be"),
    (sx.channel([1], id=ID, times=[at(0)]), {}, "irregular"),
    (sx.channel([1], id=ID, fs=1, start="1799"), {}, "1800 to 2199"),
    (pieces((0, [1]), gain=0.0), {}, "gain"),
    (pieces((0, [1]), misc={"provenance_id": "é"}), {}, "ASCII"),
    (losing(pieces((0, [1]))), {}, "lost the source"),
    (GOOD, {"tag": "a/b"}, "a tag has only"),
    (GOOD, {"labels": ["a,b"]}, "no comma"),
    (GOOD, {"mode": "w"}, "mode must be"),
    (GOOD, {"mode": "add", "length": 0}, "positive time"),
    (GOOD, {"length": 60}, "Pass both"),
    (GOOD, {"compression": "gzip"}, "level of gzip"),
]


@either_way
@pytest.mark.parametrize(("da", "options", "message"), MISTAKES)
def test_a_mistake_changes_nothing(da, options, message, in_place):
    with by_hand() as root:
        add_trace(root, [1, 2])
        add_trace(root, [1, 2], tag="other")
    before, opened = Path("a.h5").read_bytes(), sx.open("a.h5")
    with pytest.raises(sx.SeisError, match=message):
        sx.write([GOOD, da], "a.h5", append=True, in_place=in_place, **options)
    assert [path.read_bytes() for path in Path().iterdir()] == [before]
    assert opened[0].values.tolist() == [1, 2]


def test_only_asdf_of_a_known_version_is_added_to():
    sx.write(GOOD, "a.h5", "netcdf")
    with by_hand("b.h5", "2.0.0"):
        Path("c.h5").write_text("notes")
    for name, message in (("a.h5", "not ASDF"), ("b.h5", "2.0.0"), ("c.h5", "not ASDF")):
        with pytest.raises(sx.FormatError, match=message):
            sx.write(GOOD, name, append=True)
    with pytest.raises(FileExistsError):
        sx.write(GOOD, "a.h5")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no flock")
@pytest.mark.parametrize(("mode", "in_place"), [("r+", False), ("r", True)])
def test_a_file_that_is_in_use_is_refused(mode, in_place):
    sx.write(pieces((0, [1])), "a.h5")
    with h5py.File("a.h5", mode, locking=True), pytest.raises(OSError, match="open elsewhere"):
        sx.write(GOOD, "a.h5", append=True, in_place=in_place)


def test_what_another_writer_added_meanwhile_is_not_lost():
    def interfere(block):
        sx.write(pieces((5, [2])), "a.h5", append=True)
        return block

    sx.write(pieces((0, [1])), "a.h5")
    slow = GOOD.copy(data=GOOD.chunk().data.map_blocks(interfere, meta=GOOD.values[:0]))
    with pytest.raises(OSError, match="another writer"):
        sx.write(slow, "a.h5", append=True)
    assert_stored((0, [1]), (5, [2]))


FAULTS = """
import os, resource, signal, h5py, numpy as np, seisxr as sx
from seisxr.formats.asdf import samples

new = [sx.channel(np.random.rand(9000), id=f"XX.S{n}..HHZ", fs=1) for n in range(6)]
write, calls = samples.write, []

def signalling(number):
    def wrapped(*arguments):
        write(*arguments)
        if len(calls.append(1) or calls) == 4:
            signal.raise_signal(number)
    samples.write = wrapped

def full(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("a.h5") + size,) * 2)

signal.signal(signal.SIGINT, signal.default_int_handler)
sx.read("a.h5")
faults = [(full, 0), (full, 5000), (full, 200_000)]
for fault, value in [*faults, (signalling, signal.SIGINT), (signalling, signal.SIGKILL)]:
    for in_place in (False, True):
        if not os.fork():
            fault(value)
            try:
                sx.write(new, "a.h5", append=True, in_place=in_place)
            except sx.SeisError as error:
                os._exit(3 if "a.h5: File too large" in str(error) else 1)
            except KeyboardInterrupt:
                os._exit(4)
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it needs fork and a limit on file size")
def test_a_full_disk_an_interrupt_and_a_kill_leave_the_old_content(monkeypatch):
    sx.write(pieces((0, [1, 2])), "a.h5")
    before = Path("a.h5").read_bytes()
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    run = subprocess.run([sys.executable, "-c", FAULTS], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["3"] * 6 + ["4"] * 2 + ["-9"] * 2
    assert Path("a.h5").read_bytes().startswith(before)
    sx.write(GOOD, "a.h5", append=True, in_place=True)
    assert_stored((0, [7, 8]), (0, [1, 2]))
