"""A job on synthetic samples that kills its own process: ``python -m`` this, with JSON settings."""

import contextlib
import json
import os
import signal
import sys
from pathlib import Path

import dask

import seisxr as sx
from seisxr.formats.zarr import shards

CHUNKS = 12


def job(source="in.nc", corner=30):
    return sx.open_nodal(source, chunks=2000).seis.detrend().seis.filtfilt(15, corner)


def die_after(count, victim):
    """Kill the process `victim` once this one has written `count` shards of samples."""
    put = shards.Output.put
    written = []

    def counted(self, block, corner):
        if len(written) >= count:
            with contextlib.suppress(ProcessLookupError):
                os.kill(victim, signal.SIGKILL)
            shards.Output.put = put  # a worker lives on
            raise RuntimeError("The job has been killed.")
        put(self, block, corner)
        if self.name == "samples":
            written.append(corner)
            Path(f"wrote-{corner[0]}").touch()

    shards.Output.put = counted


if __name__ == "__main__":
    settings = json.loads(sys.argv[1])
    scheduler = settings.pop("scheduler", None)
    if scheduler:
        from distributed import Client

        client = Client(scheduler)
        client.run(die_after, 4, os.getpid())
    else:
        dask.config.set(num_workers=2)
        die_after(4, os.getpid())
    sx.write(job(), **settings)
