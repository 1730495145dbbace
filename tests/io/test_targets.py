"""A failed write leaves what was there."""

import io
from pathlib import Path

import numpy as np
import pytest

import seisxr as sx
from tests.helpers import noise, pieces

OLD, NEW = pieces((0, noise(100, "f4"))), pieces((0, noise(300, "f4", 1)))
NAMES = ["a.mseed", "a.sac", "a.zarr", "a.nc"]


def failing(da):
    def fail(block, block_id=None):
        if block_id == (2,):
            raise RuntimeError("lost the source")
        return block

    return da.copy(data=da.chunk(100).data.map_blocks(fail, meta=np.empty(0, da.dtype)))


@pytest.mark.parametrize("name", NAMES + [f"memory://targets/{name}" for name in NAMES])
def test_a_target_is_replaced_only_on_request_and_only_by_a_complete_one(name):
    assert sx.write(OLD, name) == [name]
    with pytest.raises(FileExistsError, match="overwrite=True"):
        sx.write(NEW, name)
    with pytest.raises(RuntimeError, match="lost the source"):
        sx.write(failing(NEW), name, overwrite=True)
    assert sx.read(name)[0].equals(OLD)
    assert {path.name for path in Path().iterdir()} <= {name}
    sx.write(NEW, name, overwrite=True)
    assert sx.read(name)[0].equals(NEW)


@pytest.mark.parametrize("name", NAMES)
def test_a_file_can_be_replaced_by_its_own_lazy_result(name):
    sx.write(NEW, name)
    sx.write(sx.open(name, chunks=100).seis.demean(), name, overwrite=True)
    np.testing.assert_allclose(sx.read(name)[0], NEW - NEW.mean(), atol=1e-3)


def test_a_folder_of_other_files_is_never_replaced_by_a_store():
    Path("thesis.zarr").mkdir()
    Path("thesis.zarr/chapter.tex").write_text("years of work")
    with pytest.raises(sx.SeisError, match="is not a Zarr store"):
        sx.write(NEW, "thesis.zarr", overwrite=True)


def test_an_id_cannot_lead_out_of_the_folder():
    (path,) = sx.write(NEW.assign_attrs(id="/./x./y./z"), "deep/out", "sac")
    assert Path(path).resolve().parent == Path("deep/out").resolve()


def test_a_file_object_gets_the_same_bytes():
    sx.write(NEW, file := io.BytesIO(), "mseed")
    assert file.getvalue() == Path(sx.write(NEW, "a.mseed")[0]).read_bytes()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [("a.wav", {}, "Cannot tell a format"), ("a.sac", {"encoding": 1}, "Unknown option")],
)
def test_mistakes_are_refused_before_anything_is_written(name, options, message):
    with pytest.raises(sx.SeisError, match=message):
        sx.write(NEW, name, **options)
    assert not list(Path().iterdir())
