"""Timing, peak memory, and the rows of the table."""

import statistics
import subprocess
import sys
import time

import numpy as np

_MEMORY_PROBE = """
def _status(field):
    lines = open("/proc/self/status").read().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))
{setup}
open("/proc/self/clear_refs", "w").write("5")  # forget the peak so far
_before = _status("VmRSS")
{job}
print(_before, _status("VmHWM"))
"""


def timed(*jobs, repeats=7):
    """Give each job's median seconds and its result. Jobs take turns, after one warm-up each."""
    results = [job() for job in jobs]
    times = [[] for _ in jobs]
    for _ in range(repeats):
        for job, own in zip(jobs, times, strict=True):
            begin = time.perf_counter()
            job()
            own.append(time.perf_counter() - begin)
    return [(statistics.median(own), result) for own, result in zip(times, results, strict=True)]


def peak_memory(job, setup=""):
    """Run code in a new process (Linux). Give its resident bytes before the job, and at most."""
    script = _MEMORY_PROBE.format(setup=setup, job=job)
    output = subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.PIPE)
    before, peak = map(int, output.stdout.split()[-2:])
    return before, peak


def check_close(ours, theirs, tolerance):
    """Fail unless two outputs agree to this share of the peak."""
    error = np.abs(np.asarray(ours, float) - theirs).max() / np.abs(theirs).max()
    assert error <= tolerance, f"the outputs differ by {error:.2g} of the peak"


def duration(seconds):
    """Write a time with three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def report(job, ours, peer, result, target):
    """Print one row."""
    print(f"| {job} | {ours} | {peer} | {result} | {target} |", flush=True)


def report_speed(job, ours, peer, theirs, target):
    """Print how many times faster we are; `ours` and `theirs` are seconds."""
    report(job, duration(ours), f"{peer} {duration(theirs)}", f"{theirs / ours:.1f}x", target)
