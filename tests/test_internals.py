"""The private names of other libraries that seisxr uses. A failure here names what has changed."""

import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import seisxr as sx
from seisxr.chunked.internals import tasks_of
from seisxr.model import guard

PRIVATE_IMPORT = re.compile(
    r"^\s*(?:from|import) (dask\._|xarray\.(?:core|namedarray|structure)|numba\.core)", re.M
)


@pytest.mark.parametrize(
    "name",
    [
        "dask._task_spec:GraphNode.substitute",
        "dask._task_spec:convert_legacy_graph",
        "xarray.core.indexing:CoordinateTransformIndexingAdapter._repr_inline_",
        "xarray.core.indexing:explicit_indexing_adapter",
        "xarray.core.indexing:LazilyIndexedArray",
        "xarray:Variable._data",
        "xarray:Variable._dims",
        "xarray:Variable._attrs",
        "xarray:Variable._replace",
        "xarray:Variable._inplace_binary_op",
        *(f"xarray:{name}" for name in sorted(guard._ARITHMETIC)),
    ],
)
def test_the_name_exists(name):
    assert pkgutil.resolve_name(name) is not None


@pytest.mark.parametrize(
    ("kind", "parameter"),
    [(xr.Variable, "fastpath"), (xr.DataArray, "fastpath"), (xr.DataArray, "indexes")],
)
def test_xarray_builds_arrays_without_checks(kind, parameter):
    assert parameter in inspect.signature(kind).parameters


def test_a_variable_keeps_its_class_when_xarray_replaces_its_data():
    da = sx.SeisData([sx.channel([1, 2], fs=1)])[0]
    assert type(da.variable._replace(data=np.zeros(2))) is type(da.variable) is not xr.Variable


def test_dask_turns_tuples_into_tasks():
    assert tasks_of({"a": 1, "b": (abs, "a")})["b"].dependencies == {"a"}


def test_each_library_has_one_file_for_its_private_names():
    package = Path(sx.__file__).parent
    users = {
        path.name
        for path in package.rglob("*.py")
        if PRIVATE_IMPORT.search(path.read_text("utf-8"))
    }
    assert users <= {"internals.py", "xarray_internals.py", "numba_internals.py"}
