"""Fuzz the parsers: python -m tests.fuzz [FORMAT ...] --inputs N."""

import argparse
import json
import os
import sys
import time
import warnings
from pathlib import Path

BUILD = Path(__file__).parents[2] / "build"
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ.setdefault("NUMBA_CACHE_DIR", str(BUILD / "numba-checked"))


def parse_arguments(names):
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    add = parser.add_argument
    add("formats", nargs="*", metavar="FORMAT", help=f"by default all: {', '.join(names)}")
    add("--inputs", type=int, default=1000, help="for each format")
    add("--first", type=int, default=0, help="number of the first input")
    add("--seed", type=int, default=0)
    add("--seconds", type=float, default=float("inf"), help="stop after this long")
    add("--tally", type=Path, help="JSON file of the counts so far, to go on from")
    add("--keep", type=Path, default=BUILD / "fuzz", help="folder for the inputs that fail")
    add("--verbose", action="store_true", help="show a traceback for each kind of fault")
    arguments = parser.parse_args()
    if unknown := set(arguments.formats) - set(names):
        parser.error(f"unknown format {min(unknown)!r}")
    return arguments


def main():
    began = time.monotonic()
    from tests.fuzz.running import IN_HDF5, run
    from tests.fuzz.targets import TARGETS

    given = parse_arguments(TARGETS)
    warnings.simplefilter("ignore")
    tally = (
        json.loads(given.tally.read_text("utf-8")) if given.tally and given.tally.exists() else {}
    )
    deadline, has_failed = began + given.seconds, False
    for name in given.formats or TARGETS:
        total = tally.setdefault(name, {"inputs": 0, "gave data": 0, "faults": {}})
        numbers = range(given.first + total["inputs"], given.first + given.inputs)
        if not numbers or (start := time.monotonic()) > deadline:
            continue
        count, read, faults = run(name, TARGETS[name], numbers, given.seed, given.keep, deadline)
        total["inputs"] += count
        total["gave data"] += read
        summary = f"{count} inputs, {read} gave data, {len(faults)} faults"
        print(f"{name}: {summary}, {time.monotonic() - start:.1f} s", flush=True)
        for kind in dict.fromkeys(kind for _, kind, _ in faults):
            alike = [fault for fault in faults if fault[1] == kind]
            total["faults"].setdefault(kind, []).extend(number for number, _, _ in alike)
            number, _, details = alike[0]
            shown = details if given.verbose else details.strip().rpartition("\n")[2].strip()[:120]
            print(f"  {len(alike)} x {kind}, first in input {number}: {shown}", flush=True)
            has_failed |= not kind.startswith(IN_HDF5)
        if given.tally:
            given.tally.write_text(json.dumps(tally))
    return has_failed


if __name__ == "__main__":
    sys.exit(main())
