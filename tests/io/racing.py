"""Let processes write to one target at once, and print how each of them ended.

Each waits for the others just before it commits, so that all have found the target as it was.
"""

import json
import multiprocessing
import sys
import warnings

import numpy as np

import seisxr as sx
from seisxr.formats import registry
from seisxr.io.files import changing, targets

COUNT = 4


def content(format, number):
    if not registry.by_name(format).write:
        return sx.random.event(0, seed=number)
    fields = {"units": "m/s", "resp": sx.PZResp(p=[-1.0], z=[0]), "loc": sx.GeoLoc(lat=1, lon=2)}
    samples = np.full(500, number, "f4")
    return sx.channel(samples, id=f"XX.S{number}..HHZ", fs=100, start="2024-03-01", **fields)


def compete(number, barrier, outcomes, job):
    waiting = [barrier]

    def after_the_others(commit):
        def wrapper(target):
            if waiting:
                waiting.pop().wait(60)
            return commit(target)

        return wrapper

    if job.pop("together", True):
        for kind in (targets.StagedTarget, targets.RemoteTarget):
            kind.commit = after_the_others(kind.commit)
    else:
        barrier.wait(60)
    if job.pop("without_fcntl", False):
        changing.fcntl = None
    try:
        sx.write(content(job["format"], number), **job)
        outcomes.put((number, "written"))
    except Exception as error:
        outcomes.put((number, type(error).__name__))


def race(job):
    context = multiprocessing.get_context("fork")
    barrier = context.Barrier(COUNT)
    outcomes = context.Queue()
    for number in range(COUNT):
        context.Process(target=compete, args=(number, barrier, outcomes, job)).start()
    ends = sorted(outcomes.get(timeout=120) for _ in range(COUNT))
    return [end for _, end in ends]


if __name__ == "__main__":
    import h5netcdf  # noqa: F401  once, not in every process
    import zarr  # noqa: F401

    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(json.dumps(race(json.loads(line))), flush=True)
