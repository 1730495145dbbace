"""A few inputs for each parser, and proof that the fuzzer sees each kind of fault."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from seisxr.formats import registry

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")

PLANTED = """
import os, pathlib, signal, sys, types
import seisxr as sx
from tests.fuzz import running

running.CPU_SECONDS = 0.3
def refuse(): raise sx.FormatError
faults = [int, refuse, [].pop, lambda: bytearray(1 << 30),
          lambda: os.kill(os.getpid(), signal.SIGSEGV), lambda: sum(range(10**12))]
running.Random = lambda seed: types.SimpleNamespace(choice=lambda makers: makers[0], seed=seed)
make = lambda random, is_sound=False: (b"", [int if is_sound else faults[int(random.seed[-1])]])
count, read, found = running.run("x", lambda _: [make], range(6), 0, pathlib.Path(sys.argv[1]))
print(count, read, *(kind.partition(" at ")[0] for _, kind, _ in found), sep=", ")
"""


def python(*arguments):
    command, root = [sys.executable, *map(str, arguments)], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
    assert not done.returncode, done.stdout + done.stderr
    return done.stdout


def test_every_parser_survives_a_few_damaged_inputs(tmp_path):
    tally = tmp_path / "tally.json"
    python("-m", "tests.fuzz", "--inputs=5", "--verbose", "--tally", tally, "--keep", tmp_path)
    counts = {name: total["inputs"] for name, total in json.loads(tally.read_text("utf-8")).items()}
    assert {counts[known.name] for known in registry.all_formats()} == {5}


def test_the_fuzzer_sees_stray_errors_allocations_crashes_and_hangs(tmp_path):
    found = python("-c", PLANTED, tmp_path)
    assert found == "6, 1, IndexError, MemoryError, crash (SIGSEGV), hang\n"
