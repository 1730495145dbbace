"""Writes that are killed, and what comes after them. All samples are synthetic."""

import json
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
import fsspec
import pytest
import xarray as xr
from distributed import LocalCluster

import seisxr as sx
from seisxr.formats.zarr import shards, writing
from seisxr.io.assemble.stored import Stored
from seisxr.io.files import owners
from tests.helpers import ROOT, assert_close, at, noise
from tests.io.interrupted import CHUNKS, job
from tests.io.test_remote import s3  # noqa: F401

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs kill -9")

ARRAY = sx.nodal(noise((2000 * CHUNKS, 3), "f4"), fs=100, start=at(0))


@pytest.fixture(autouse=True)
def source():
    sx.write(ARRAY, "in.nc")


@pytest.fixture
def written(monkeypatch):
    """The first rows of the shards of samples that this process writes."""
    rows = []
    put = shards.Output.put

    def noting(self, block, corner):
        put(self, block, corner)
        if self.name == "samples":
            rows.append(corner[0])

    monkeypatch.setattr(shards.Output, "put", noting)
    return rows


def kill(**settings):
    """Run the job in a process that dies, and give the first rows of the shards that it wrote."""
    command = [sys.executable, "-m", "tests.io.interrupted", json.dumps(settings)]
    env = {**os.environ, "PYTHONPATH": str(ROOT)}
    assert subprocess.run(command, env=env, timeout=240).returncode == -signal.SIGKILL
    return {int(path.name.removeprefix("wrote-")) for path in Path().glob("wrote-*")}


def interrupt(monkeypatch, data, target, **options):
    put = shards.Output.put
    calls = []

    def failing(self, block, corner):
        calls.append(corner)
        if len(calls) > 4:
            raise KeyboardInterrupt
        put(self, block, corner)

    with monkeypatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(shards.Output, "put", failing)
        with pytest.raises(KeyboardInterrupt):
            sx.write(data, target, resume=True, **options)


def hidden():
    return sorted(path.name for path in Path().rglob(".*"))


def check_resumed(target, done, written, **options):
    with pytest.raises(sx.SeisError):
        sx.read_nodal(target, **options)
    with pytest.raises(sx.SeisError, match="another job"):
        sx.write(job(corner=31), target, resume=True, **options)
    sx.write(job(), target, resume=True, **options)
    assert len(done) >= 4
    assert not done & set(written)
    assert 0 < len(written) <= CHUNKS - len(done)
    expected = ARRAY.seis.detrend().seis.filtfilt(15, 30)
    assert_close(sx.read_nodal(target, **options), expected)
    assert hidden() == []


def test_a_job_killed_on_threads_computes_only_the_rest(written):
    check_resumed("a.zarr", kill(target="a.zarr", resume=True), written)


def test_a_job_killed_on_a_cluster_computes_only_the_rest(written):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        done = kill(target="a.zarr", resume=True, scheduler=cluster.scheduler_address)
    check_resumed("a.zarr", done, written)


def test_a_job_killed_on_s3_computes_only_the_rest(written, s3):  # noqa: F811
    url = "s3://data/resumed/a.zarr"
    check_resumed(url, kill(target=url, resume=True, **s3), written, **s3)
    bucket = fsspec.filesystem("s3", **s3["storage_options"])
    bucket.invalidate_cache()
    assert [path for path in bucket.find("data/resumed") if "/." in path] == []


def test_a_killed_write_is_cleared_away_by_the_next_one_in_its_folder():
    kill(target="a.zarr")
    (dead,) = hidden()
    live = f".b.nc.{owners.new_tag()}.part"
    elsewhere = ".c.nc.00000000-1-00000000.part"
    only_copy = dead.replace("a.zarr", "d.nc").replace(".part", ".old")
    for name in (live, elsewhere):
        Path(name).touch()
    sx.write(ARRAY[:9], "other.nc")
    assert hidden() == [live, elsewhere]
    Path(only_copy).touch()
    sx.write(ARRAY[:9], "another.nc")
    assert only_copy in hidden()
    sx.write(ARRAY[:9], "d.nc")
    assert hidden() == [live, elsewhere]


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("is_remote", [False, True])
def test_a_write_that_does_not_resume_discards_the_remains(monkeypatch, is_remote, overwrite):
    folder = f"memory://discarding-{overwrite}" if is_remote else "out"
    interrupt(monkeypatch, job(), f"{folder}/a.zarr", overwrite=overwrite)
    sx.write(ARRAY[:9], f"{folder}/a.zarr")
    assert sx.read_nodal(f"{folder}/a.zarr").equals(ARRAY[:9])
    fs, path = fsspec.url_to_fs(folder)
    assert not any("/." in name.removeprefix(path) for name in fs.find(path))


@pytest.mark.parametrize("resume", [True, False])
def test_an_interrupted_append_is_resumed_or_undone(monkeypatch, written, resume):
    earlier = sx.nodal(ARRAY.values[:5000], fs=100, start=at(-50))
    sx.write(earlier.chunk(time=2000), "a.zarr")
    interrupt(monkeypatch, sx.open_nodal("in.nc"), "a.zarr", append=True)
    assert sx.read_nodal("a.zarr").equals(earlier)
    half = Path(f"a.zarr/samples/c/0/0.{32 * 'a'}.partial")
    half.touch()
    written.clear()
    sx.write(sx.open_nodal("in.nc"), "a.zarr", append=True, resume=resume)
    assert not half.exists()
    assert len(written) == (9 if resume else 13)
    assert sx.read_nodal("a.zarr")[5000:].equals(ARRAY)
    assert hidden() == []


def test_a_resumed_job_does_not_find_its_trend_again(monkeypatch):
    interrupt(monkeypatch, job(), "a.zarr")
    rows = []
    read = Stored.read
    monkeypatch.setattr(Stored, "read", lambda self, own: rows.append(own.total) or read(self, own))
    sx.write(job(), "a.zarr", resume=True)
    assert 0.6 < sum(rows) / ARRAY.sizes["time"] < 0.9  # eight chunks of twelve, with their edges
    assert_close(sx.read_nodal("a.zarr"), ARRAY.seis.detrend().seis.filtfilt(15, 30))


def test_an_append_that_dies_after_its_last_step_is_kept(monkeypatch):
    def die(*arguments):
        raise KeyboardInterrupt

    sx.write(ARRAY[:100], "a.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(writing, "_publish", die)
        with pytest.raises(KeyboardInterrupt):
            sx.write(ARRAY[100:], "a.zarr", append=True, resume=True)
    sx.write(ARRAY[100:], "a.zarr", append=True, resume=True)
    assert sx.read_nodal("a.zarr").equals(ARRAY)
    assert xr.open_zarr("a.zarr", consolidated=False).samples.shape == ARRAY.shape
    assert hidden() == []


def test_a_changed_source_is_another_job(monkeypatch):
    interrupt(monkeypatch, job(), "a.zarr")
    sx.write(-ARRAY, "in.nc", overwrite=True)
    with pytest.raises(sx.SeisError, match="another job"):
        sx.write(job(), "a.zarr", resume=True)


def test_a_finished_job_is_not_done_again_and_no_other_replaces_it(written):
    sx.write(job(), "a.zarr", resume=True)
    written.clear()
    assert sx.write(job(), "a.zarr", resume=True) == ["a.zarr"]
    with pytest.raises(sx.SeisError, match="exists"):
        sx.write(job(corner=31), "a.zarr", resume=True)
    assert written == []


def test_a_writer_on_another_machine_is_given_up_when_it_falls_silent():
    lease = Path(".a.zarr.writer")
    lease.write_text("00000000-1-00000000")
    with pytest.raises(sx.SeisError, match="Another writer"):
        sx.write(ARRAY, "a.zarr", resume=True)
    os.utime(lease, (0, 0))
    sx.write(ARRAY, "a.zarr", resume=True)
    assert hidden() == []
