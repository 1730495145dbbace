"""Running inputs in a child process, under caps on memory and time. It needs Linux."""

import contextlib
import faulthandler
import gc
import json
import mmap
import os
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path
from random import Random

import numpy as np
import psutil

import seisxr as sx

MEMORY = 256 << 20  # bytes beyond what the process holds at its start; seeds are under 100 kB
CPU_SECONDS = 2  # for one input
WALL_SECONDS = 20
IN_HDF5 = "inside the HDF5 library"  # such faults are reported, but are not ours to fix
_NUMBER, _READ, _IS_READING = range(3)


def run(name, target, numbers, seed, kept, deadline=float("inf")):
    """Try the numbered inputs. Give how many ran, how many gave data, and the faults.

    A fault is (number, kind, details). Its input is saved in the folder `kept`.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _warm_up(makers := target(folder))
        state = np.frombuffer(mmap.mmap(-1, 24), np.int64)  # it outlives a child that dies
        state[_NUMBER] = numbers.start
        report, trace = folder / "faults", folder / "trace"

        def record(kind, details, content):
            kept.mkdir(parents=True, exist_ok=True)
            (kept / f"{name}-{state[_NUMBER]}").write_bytes(content)
            with report.open("a") as file:
                print(json.dumps([int(state[_NUMBER]), kind, details]), file=file)

        def current():
            random = Random(f"{seed} {name} {state[_NUMBER]}")
            return random.choice(makers)(random)

        def has_more():
            return state[_NUMBER] < numbers.stop and time.monotonic() < deadline

        report.touch()
        gc.freeze()
        while has_more():
            if not (child := os.fork()):
                try:
                    _apply_caps(log := trace.open("w"))
                    while has_more():
                        _try_one(*current(), state, record)
                    log.close()
                except BaseException:
                    traceback.print_exc()
                finally:
                    os._exit(0)
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            if state[_IS_READING]:
                details = trace.read_text("utf-8").partition("\nExtension modules")[0]
                record(_death(code, details), details, current()[0])
                state[_NUMBER], state[_IS_READING] = state[_NUMBER] + 1, False
            elif has_more():
                raise RuntimeError(f"The fuzzer could not make input {state[_NUMBER]} of {name}.")
        faults = [json.loads(line) for line in report.read_text("utf-8").splitlines()]
        return int(state[_NUMBER]) - numbers.start, int(state[_READ]), faults


def _warm_up(makers):
    """Import and compile before the caps apply, and check that the seeds are sound."""
    for make in makers:
        refusals = []
        for call in (calls := make(Random(0), is_sound=True)[1]):
            try:
                call()
            except sx.SeisError as error:
                refusals.append(error)
        if len(refusals) == len(calls):
            raise refusals[0]


def _apply_caps(log):
    most = psutil.Process().memory_info().data + MEMORY
    resource.setrlimit(resource.RLIMIT_DATA, (most, most))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    faulthandler.enable(log)
    for timer in (signal.SIGPROF, signal.SIGALRM):  # each ends the process, even in compiled code
        faulthandler.register(timer, log, chain=True)
    if events := sys.modules.get("numba.core.event"):

        class Compiling(events.Listener):
            """Compiling a kernel is no hang."""

            def on_start(self, event):
                _set_timers(0, 0)

            def on_end(self, event):
                _set_timers(WALL_SECONDS, 10 * WALL_SECONDS)

        events.register("numba:compiler_lock", Compiling())


def _set_timers(cpu, wall):
    signal.setitimer(signal.ITIMER_PROF, cpu)
    signal.alarm(wall)


def _try_one(content, calls, state, record):
    state[_IS_READING], gave_data = True, False
    _set_timers(CPU_SECONDS, WALL_SECONDS)
    try:
        for call in calls:
            with contextlib.suppress(sx.SeisError):
                call()
                gave_data = True
    except Exception as error:
        details = "".join(traceback.format_exception(error))
        own = "".join(traceback.format_tb(error.__traceback__))
        record(f"{type(error).__name__} at {_places(own)[-1]}", details, content)
    state += [1, gave_data, -1]


def _death(code, details):
    cause = signal.Signals(-code).name if code < 0 else f"exit {code}"
    what = "hang" if cause in ("SIGPROF", "SIGALRM") else f"crash ({cause})"
    innermost = re.search(r'(?:Current thread|Stack).*\n +File "(.*)"', details)
    if innermost and re.search(r"/h5py/|/formats/hdf5\.py", innermost[1]):
        return f"{IN_HDF5}: {what} at {_places(details)[0]}"
    return f"{what} at {_places(details)[0]}"


def _places(details):
    found = re.findall(r'/seisxr/(\S+\.py)", line (\d+)', details)
    return [":".join(place) for place in found] or ["no line of seisxr"]
