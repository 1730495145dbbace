"""Run each writer in a process whose files may not grow past a limit, and print what is left.

At the limit the system kills the process, or if it ignores that signal, fails the write.
"""

import json
import os
import signal
import sys
import warnings
from pathlib import Path

import seisxr as sx
from seisxr.formats import registry
from tests.helpers import START, noise

WRITERS = [known.name for known in registry.all_formats() if known.write or known.write_events]
SHARES = (0.02, 0.99)  # of the largest file


def content(name, seed):
    if not registry.by_name(name).write:
        return [sx.random.event(0, seed=seed + n) for n in range(9)]
    response = sx.PZResp(p=[-1.0 - seed], z=[0])
    fields = {"id": "XX.A..HHZ", "units": "m/s", "resp": response, "loc": sx.GeoLoc(lat=1, lon=2)}
    return sx.channel(noise(20_000, "f4", seed), fs=100, start=START, **fields)


def files_of(path):
    return {str(p): p.read_bytes() for p in [path, *path.rglob("*")] if p.is_file()}


def write_under_limit(name, path, limit, fault):
    """Give how the process ended."""
    import resource

    if not (child := os.fork()):
        status = 2
        try:
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL if fault == "killed" else signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
            sx.write(content(name, 1), path, name, overwrite=True)
            status = 0
        except sx.SeisError as error:
            status = 1 if isinstance(error, OSError) and path.name in str(error) else 2
        finally:
            os._exit(status)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return signal.Signals(-code).name if code < 0 else ["written", "SeisError", "other"][code]


def try_writer(name, folder, fault):
    outcomes = []
    for number, share in enumerate(SHARES):
        old = folder / name / f"{fault}{number}" / "old.data"
        sx.write(content(name, 0), old, name)
        sx.write(content(name, 1), model := folder / "model" / f"{name}.data", name, overwrite=True)
        before, limit = files_of(old), int(share * max(map(len, files_of(model).values())))
        ends = {write_under_limit(name, p, limit, fault) for p in (old, old.with_stem("new"))}
        stems = sorted(path.stem for path in old.parent.iterdir())
        outcome = {"end": " ".join(sorted(ends)), "whole": files_of(old) == before}
        outcome["seen"] = [stem for stem in stems if not stem.startswith(".")]
        outcomes.append(outcome | {"hidden": [stem for stem in stems if stem.startswith(".")]})
    return outcomes


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, faults = Path(sys.argv[1]), ("killed", "full")
    print(json.dumps({n: {f: try_writer(n, folder, f) for f in faults} for n in WRITERS}))
