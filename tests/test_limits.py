"""The limits in docs/limits.md. Each is refused before the memory that it guards is taken.

Those on servers are tested with their clients.
"""

import contextlib
import gzip
import io
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import seisxr as sx
from seisxr.formats import registry
from seisxr.io.files import compression
from tests.formats import asdf_files, das_files, quakeml_files
from tests.helpers import noise, pieces, quietly

YEAR = 365 * 86_400
SACPZ = b"* INPUT UNIT : M\nZEROS %d\nPOLES 0\nCONSTANT 2"


@contextlib.contextmanager
def refused_early(words):
    """Expect a refusal, with under 64 MiB allocated on the way."""
    tracemalloc.start()
    try:
        with pytest.raises(sx.SeisError, match=words):
            yield
        assert tracemalloc.get_traced_memory()[1] < 64 << 20
    finally:
        tracemalloc.stop()


def test_an_archive_member_that_states_over_4_gib_is_not_unpacked():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a", b"a few bytes")
        archive.getinfo("a").file_size = (4 << 30) + 1
    with refused_early("unpacks to over 4,294,967,296 bytes"):
        sx.read(buffer.getvalue())


def test_a_compressed_stream_is_unpacked_no_further_than_the_limit(monkeypatch):
    monkeypatch.setattr(compression, "LIMIT", 1 << 20)
    content = gzip.compress(bytes(1 << 20)) * 5000
    with refused_early("unpacks to over"):
        sx.read(content)


def test_archives_nest_four_deep():
    content = SACPZ % 0
    for _ in range(4):
        content = gzip.compress(content)
    assert len(sx.read_meta(content)) == 1
    with refused_early("nested over 4 deep"):
        sx.read_meta(gzip.compress(content))


@pytest.mark.parametrize(
    ("inside", "words"),
    [("<a>" * 256 + "</a>" * 256, "depth"), (f"<a>{'x' * 10_000_001}</a>", "too long|limit")],
    ids=["depth", "text"],
)
def test_xml_is_bounded(inside, words):
    content = quakeml_files.document(inside)
    with refused_early(words):
        sx.read_events(content, "quakeml")


def test_an_hdf5_shape_is_bounded_by_the_size_of_the_file():
    path = das_files.optodas(Path("a.h5"), das_files.counts())
    with h5py.File(das_files.change(path, {"header/channels": None}), "r+") as root:
        root.create_dataset("header/channels", (10**9,), "i4", chunks=True)
    with refused_early("too small"):
        sx.read_nodal(path)


def test_a_gap_of_a_year_is_not_filled():
    da = pieces((0, noise(100)), (YEAR, noise(100)))
    with refused_early("would add 3,153,599,900 samples"):
        da.seis.ungap()


def test_resampling_grows_a_channel_100_000_times_at_most():
    with refused_early("over 100000 times"):
        sx.channel(np.zeros(10**4), fs=1).seis.resample(100_001)


def test_a_sacpz_file_has_under_1000_roots():
    assert len(sx.read_meta(SACPZ % 999)[0].attrs["resp"].z) == 999
    with refused_early("line 2"):
        sx.read_meta(SACPZ % 1000, "sacpz")


def test_a_list_of_channels_is_bounded():
    with refused_early("over 1000 choices"):
        sx.codes.parse_channels(f"XX.{'[ABCDEFGHIJ]' * 5}..HHZ")
    with open("list.txt", "wb") as file:
        file.truncate(1 << 27)
    with refused_early("over 16 MiB"):
        sx.codes.parse_channels(Path("list.txt"))


WRITERS = [known.name for known in registry.all_formats() if known.write]


@pytest.mark.parametrize("format", WRITERS)
def test_no_id_steers_a_writer_out_of_its_folder(format):
    (folder := Path("a/b/c/out").resolve()).mkdir(parents=True)
    ids = ["../../x", f"{folder.parent}/x", "..", "../.../.../.x", "..\\..\\x", "x/../../y"]
    facts = {"loc": asdf_files.PLACE, "units": "m/s", "resp": sx.PZResp(p=[-1], z=[0])}
    written = []
    for number, id in enumerate(["XX.STA..HHZ", *ids]):
        da = pieces((0, noise(9, "f4")), id=id, name=id, **facts)
        for target in (folder, folder / f"{number}.out"):
            with quietly(), contextlib.suppress(sx.SeisError):
                written += sx.write(da, target, format)
    assert written
    outside = {path for path in Path.cwd().rglob("*") if not path.is_relative_to(folder)}
    assert outside == set(folder.parents[:3])
