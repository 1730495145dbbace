"""The tutorial's notebooks run, which checks the answers that they assert, and hold no output."""

import ast
import json
import sys

import matplotlib.pyplot as plt
import pytest

from tests.helpers import ROOT

NOTEBOOKS = sorted((ROOT / "docs" / "tutorial").glob("*.ipynb"))


def run_cell(source, name, names):
    """Run a cell, and print its value as a notebook would show it."""
    code = ast.parse(source)
    has_value = isinstance(code.body[-1], ast.Expr) and not source.endswith(";")
    last = code.body.pop() if has_value else None
    exec(compile(code, name, "exec"), names)
    if last:
        print(repr(eval(compile(ast.Expression(last.value), name, "eval"), names)))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_no_path_of_this_machine(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)  # as the site's build does
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    cells = [cell for cell in cells if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] for cell in cells)
    names = {"__name__": "notebook"}
    try:
        for number, cell in enumerate(cells):
            run_cell("".join(cell["source"]), f"{path.name}, cell {number}", names)
    finally:
        plt.close("all")
        if "client" in names:  # it would be the scheduler of every later test
            names["client"].close()
    shown = capsys.readouterr().out
    for folder in (tmp_path, ROOT, sys.prefix):
        assert str(folder) not in shown
