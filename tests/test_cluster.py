"""A real cluster of two processes on loopback."""

import logging
import os
import time
from pathlib import Path

import dask.array
import numpy as np
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

import seisxr as sx
from seisxr.cli import main
from seisxr.formats.zarr import grid
from tests.helpers import assert_close, at, noise, pieces

pytestmark = pytest.mark.xdist_group("cluster")

ARRAY = sx.nodal(noise((8000, 20), "f4") + 1e4, fs=100, start=at(0))


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


@pytest.fixture
def lazy():
    for number in range(4):
        sx.write(ARRAY[2000 * number :][:2000], f"das/{number}.nc")
    return sx.open_nodal("das", chunks={"time": 1000, "channel": 10})


def chain(data):
    return data.seis.detrend().seis.taper().seis.filtfilt(2, 8).seis.resample(20)


def with_blocks(array, function):
    return array.copy(data=array.data.map_blocks(function, meta=array.data._meta))


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_a_cluster_gives_the_result_in_memory(name, client, lazy):
    sx.write(chain(lazy), name)
    assert_close(sx.read_nodal(name), chain(ARRAY))


def test_a_cluster_leaves_few_chunks_waiting_for_their_neighbours(client, monkeypatch):
    def log(block, block_id):
        with open(record, "a") as file:
            print(block_id[0], file=file)
        return block

    monkeypatch.setattr(grid, "SHARD_VALUES", 1024)  # so that the store has many chunks
    record = Path("order").absolute()
    long = sx.channel(dask.array.zeros(1_200_000, chunks=10_000), fs=100)
    sx.write(with_blocks(long, log).seis.filtfilt(1, 8).seis.resample(20), "out.zarr")
    order = np.loadtxt(record, int)
    assert sorted(order) == list(range(120))
    loose_ends = [np.diff(np.isin(range(120), order[:count])).sum() for count in range(120)]
    assert max(loose_ends) <= 16


def test_collections_compute_and_persist_there(client):
    sx.write(
        [pieces((0, noise(5000, "i4")), (99, noise(999, "i4")), id=f"A.{n}..Z") for n in "BC"],
        "a.mseed",
    )
    expected = chain(sx.read("a.mseed"))
    lazy = sx.open("a.mseed", chunks=900)
    for got in (chain(lazy.persist()).compute(), client.compute(chain(lazy)).result()):
        assert_close(got[1], expected[1])


def test_a_warning_on_a_worker_reaches_the_user(client):
    data = bytearray(Path(sx.write(pieces((0, noise(1000, "i4"))), "a.mseed")[0]).read_bytes())
    data[203] ^= 1
    with pytest.warns(sx.SeisWarning, match="check value") as caught:  # noqa: PT031
        sx.open(data).compute()
        for _ in range(500):  # it comes as an event of its own
            time.sleep(0 if caught else 0.01)


def test_the_command_line_uses_a_scheduler(cluster, lazy):
    steps = "process das -o out.zarr --detrend --taper --bandpass 2 8 --resample 20 --scheduler"
    before = cluster.scheduler.n_tasks
    result = CliRunner().invoke(main, [*steps.split(), cluster.scheduler_address])
    assert result.exit_code == 0, result.output
    assert cluster.scheduler.n_tasks > before
    assert_close(sx.read_nodal("out.zarr"), chain(ARRAY))


def test_an_interrupted_write_never_passes_for_a_store(client, lazy):
    def fail(block, block_id=None):
        if block_id == (6, 1):
            raise RuntimeError("interrupted")
        return block

    with pytest.raises(RuntimeError, match="interrupted"):
        sx.write(with_blocks(lazy, fail), "out.zarr")
    assert not Path("out.zarr").exists()


def test_a_worker_killed_in_mid_job_changes_nothing(client, lazy):
    mark = Path("killed").absolute()

    def die_once(block, block_id=None):
        if block_id == (4, 0) and not mark.exists():
            mark.touch()
            os._exit(1)  # as sudden as a kill, on any system
        return block

    sx.write(chain(with_blocks(lazy, die_once)), "out.zarr")
    assert mark.exists()
    assert_close(sx.read_nodal("out.zarr"), chain(ARRAY))


def test_the_command_line_starts_workers_of_its_own(lazy):
    result = CliRunner().invoke(main, "convert das -o out.zarr --channels 3:9 --workers 2")
    assert result.exit_code == 0, result.output
    np.testing.assert_array_equal(sx.read_nodal("out.zarr"), ARRAY[:, 3:9])


@pytest.mark.parametrize(("name", "options"), [("out.nc", {}), ("out.zarr", {"resume": True})])
def test_a_trend_that_was_found_first_does_not_reuse_its_key(name, options, lazy):
    needs = {}

    def get(graph, keys, **_):
        for key, task in dict(graph).items():
            assert needs.setdefault(key, bool(task.dependencies)) == bool(task.dependencies)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=get):
        sx.write(lazy.seis.detrend(), name, **options)
    assert_close(sx.read_nodal(name), ARRAY.seis.detrend())
