"""``seisxr compile`` reaches every kernel, and a process says when it compiles."""

import importlib
import io
import pkgutil
import sys

import numba
import pytest

from seisxr import kernels
from seisxr.cli import exercises
from seisxr.kernels import notice


def entry_points():
    """Yield the kernels that Python calls."""
    for found in pkgutil.iter_modules(kernels.__path__):
        module = importlib.import_module(f"seisxr.kernels.{found.name}")
        for name, value in vars(module).items():
            is_own = numba.extending.is_jitted(value) and value.__module__ == module.__name__
            if is_own and value.stats.cache_path:
                yield f"{found.name}.{name}", value


def test_the_exercises_reach_every_kernel(monkeypatch):
    called = set()

    def spy(name, kernel):
        return lambda *arguments: called.add(name) or kernel(*arguments)

    def run_all():
        for exercise in exercises.FOR_EACH_DTYPE + exercises.ONCE:
            exercises.run(exercise, "float32" if exercise in exercises.FOR_EACH_DTYPE else "int32")

    run_all()
    every = dict(entry_points())
    for name, kernel in every.items():
        monkeypatch.setattr(f"seisxr.kernels.{name}", spy(name, kernel))
    run_all()
    assert called == set(every)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(notice, "_waiting", [notice._say])
    importlib.import_module("seisxr.kernels.compiling")
    for step in (1, 2):
        function = lambda value, step=step: value + step  # noqa: E731
        function.__module__ = "seisxr.kernels.toy"
        assert numba.njit(function)(1, step) == 1 + step
    assert stream.getvalue().count("compiling kernels") == is_terminal
