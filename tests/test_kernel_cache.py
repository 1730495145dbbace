"""Compiled code is kept on disk where it can be, and never comes from other source or types."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from seisxr.kernels import numba_internals
from tests.helpers import ROOT

KERNELS = ROOT / "seisxr" / "kernels"
MODULES = {
    "constants": "FACTOR = 2\n",
    "unrelated": "OTHER = 1\n",
    "scaling": """
from seisxr.kernels import constants
from seisxr.kernels.compiling import kernel

@kernel(inner=True)
def scale(value):
    return constants.FACTOR * value
""",
    "first": """
from seisxr.kernels.compiling import kernel
from seisxr.kernels.scaling import scale

@kernel
def first(values):
    return scale(values[0])
""",
}
SCRIPT = """
import numba, numpy as np
{before}
from seisxr.kernels.first import first
{after}
print(int(first(np.full(1, 21, "{dtype}"))), "loaded" if first.stats.cache_hits else "compiled")
"""


@pytest.fixture(autouse=True)
def package():
    """The decorator with a few tiny kernels, in the working folder."""
    folder = Path("seisxr/kernels")
    folder.mkdir(parents=True)
    Path("seisxr/__init__.py").touch()
    for name in ("__init__.py", "compiling.py", "notice.py", "numba_internals.py"):
        shutil.copy(KERNELS / name, folder)
    for name, source in MODULES.items():
        (folder / f"{name}.py").write_text(source, encoding="utf-8")
    return folder


def start(before="", after="", dtype="int32", **variables):
    script = SCRIPT.format(before=before, after=after, dtype=dtype)
    environment = os.environ | {"PYTHONPATH": ".", "NUMBA_CACHE_DIR": "cache"} | variables
    command = [sys.executable, "-B", "-c", script]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def run(**options):
    return start(**options).communicate()[0].strip()


def test_code_is_compiled_again_only_when_something_that_it_uses_changes(package):
    assert run() == "42 compiled"
    (package / "unrelated.py").write_text("OTHER = 2\n", encoding="utf-8")
    assert run(before="import seisxr.kernels.unrelated") == "42 loaded"
    assert run(NUMBA_BOUNDSCHECK="0") == "42 compiled"
    (package / "constants.py").write_text("FACTOR = 3\n", encoding="utf-8")
    assert run() == "63 compiled"


def test_a_process_that_outlives_an_upgrade_does_not_pass_on_its_old_code():
    upgrade = """
import pathlib, seisxr.kernels.scaling
pathlib.Path("seisxr/kernels/constants.py").write_text("FACTOR = 3")
"""
    assert run(before=upgrade) == "42 compiled"
    assert run() == "63 compiled"


def test_processes_that_compile_for_different_types_share_no_file():
    processes = [start(dtype=dtype, NUMBA_CACHE_DIR=dtype) for dtype in ("int32", "float32")]
    assert [process.communicate()[0] for process in processes] == ["42 compiled\n"] * 2
    # Neither saw the other's files, as in a race. Any name in common could mix their code.
    names = [{path.name for path in Path(dtype).rglob("*.nb?")} for dtype in ("int32", "float32")]
    assert all(names)
    assert not names[0] & names[1]
    shutil.copytree("float32", "int32", dirs_exist_ok=True)
    assert run(dtype="int32", NUMBA_CACHE_DIR="int32") == "42 loaded"
    assert run(dtype="float32", NUMBA_CACHE_DIR="int32") == "42 loaded"


def test_a_damaged_cache_is_mended():
    run()
    for path in Path("cache").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:20])
    assert [run(), run()] == ["42 compiled", "42 loaded"]


def test_kernels_need_no_writable_folder(package):
    assert run(after="import shutil; shutil.rmtree('cache'); open('cache', 'x')") == "42 compiled"
    (package / "__pycache__").touch()
    blocked = os.path.abspath("cache")
    assert run(HOME=blocked, XDG_CACHE_HOME=blocked) == "42 compiled"


def test_an_unknown_numba_is_used_without_its_internals():
    changed = """
from numba.core.caching import IndexDataCacheFile
IndexDataCacheFile.save = lambda self, entry: None
numba.version_info = numba.version_info._replace(short=(9, 0))
"""
    check = "assert '_nrt' not in first.targetoptions and first.stats.cache_path is None"
    assert run(before=changed, after=check) == "42 compiled"


def test_this_numba_has_been_checked():
    assert numba.version_info.short in numba_internals.CHECKED_VERSIONS, (
        f"Check seisxr/kernels/numba_internals.py against numba {numba.__version__}, "
        "and add that to CHECKED_VERSIONS."
    )


def test_only_the_decorator_compiles_and_only_one_file_knows_the_internals():
    sources = {path.name: path.read_text("utf-8") for path in KERNELS.parent.rglob("*.py")}

    def holding(pattern):
        return [name for name, source in sources.items() if re.search(pattern, source)]

    assert holding(r"\bn?jit\b") == ["compiling.py"]
    assert holding(r"numba\.core|\b_nrt\b|no_c\w+_wrapper") == ["numba_internals.py"]
