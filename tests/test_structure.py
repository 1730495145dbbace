"""Imports run one way, and heavy libraries wait until they are needed."""

import ast
import subprocess
import sys

from tests.helpers import ROOT

PACKAGE = ROOT / "seisxr"
# A package may import itself and those of a higher number. Top-level modules count as 0.
LAYERS = {"cli": 0, "accessor": 0, "clients": 1, "viz": 1, "io": 2, "formats": 3, "analysis": 3}
LAYERS |= {"processing": 4, "model": 5, "chunked": 6, "kernels": 7}


def runtime_imports(node):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING":
            continue
        if isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            assert not child.level, "write imports in full"
            yield from (f"{child.module}.{alias.name}" for alias in child.names)
        yield from runtime_imports(child)


def test_imports_run_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0]
        for name in runtime_imports(ast.parse(path.read_text("utf-8"))):
            top, other, *_ = [*name.split("."), ""]
            is_ours = top == "seisxr" and other not in (own, "__version__")
            if is_ours and LAYERS.get(own) and LAYERS.get(other, 0) <= LAYERS[own]:
                wrong.append(f"{path.relative_to(ROOT)} imports {name}")
            if own == "kernels" and top in ("xarray", "pandas", "dask"):
                wrong.append(f"{path.relative_to(ROOT)} imports {name}")
    assert wrong == []


def test_importing_seisxr_loads_no_heavy_library_that_xarray_does_not():
    script = (
        "import sys, xarray; old = set(sys.modules); import seisxr; print(*set(sys.modules) - old)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True, cwd=ROOT
    )
    packages = {name.partition(".")[0] for name in loaded.stdout.decode().split()}
    assert packages - set(sys.stdlib_module_names) - {"numpy", "pandas", "xarray"} == {"seisxr"}
