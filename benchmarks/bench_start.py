"""Whole processes: importing, one command, and the first run with its compilation."""

import os
import subprocess
import sys
import time

import seisxr as sx
from benchmarks.measure import duration, report, timed
from benchmarks.synthetic import broadband


def run(folder):
    (path,) = sx.write(sx.channel(broadband(360_000), id="XX.A..HHZ", fs=100), folder / "a.mseed")
    _beside("`import seisxr`", ["-c", "import seisxr"], "import xarray", "under 1.3")
    info = ["-m", "seisxr", "info", path]
    _beside("`seisxr info` on one file", info, "import xarray, numba", "under 1.5")
    seconds = []
    for _ in range(2):
        begin = time.perf_counter()
        _python("-m", "seisxr", "demo", "-o", folder / "demo", NUMBA_CACHE_DIR=str(folder / "new"))
        seconds.append(duration(time.perf_counter() - begin))
    report("`seisxr demo`, first run with compilation", seconds[0], "", "", "under 15 s")
    report("`seisxr demo`, second run", seconds[1], "", "", "")


def _beside(job, arguments, imports, target):
    (ours, _), (theirs, _) = timed(lambda: _python(*arguments), lambda: _python("-c", imports))
    peer = f"`{imports}` {duration(theirs)}"
    report(job, duration(ours), peer, f"{ours / theirs:.2f} of its time", target)


def _python(*arguments, **variables):
    # An installed package has its bytecode; a checkout must be allowed to write it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
