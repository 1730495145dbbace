"""Run the `run(folder)` of every ``bench_*`` module, or of those named."""

import importlib
import pkgutil
import sys
import tempfile
from pathlib import Path

import benchmarks

if __name__ == "__main__":
    found = (module.name for module in pkgutil.iter_modules(benchmarks.__path__))
    names = [name.removeprefix("bench_") for name in found if name.startswith("bench_")]
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"No benchmark {min(unknown)!r}. Choose from: {', '.join(names)}.")
    print("| Job | seisxr | Peer | Result | Target |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or names:
        with tempfile.TemporaryDirectory() as folder:
            importlib.import_module(f"benchmarks.bench_{name}").run(Path(folder))
