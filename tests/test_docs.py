"""The examples in the README and the docs run, and their links lead somewhere."""

import doctest
import re
from pathlib import Path

import pytest

from seisxr.demo import write_archive
from tests.helpers import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_examples_run(page):
    """Blocks fenced as `py` need the reader's own files or servers, and are only compiled."""
    names = {"__name__": "example"}
    if page.name == "README.md":
        write_archive(Path("seisxr-demo/archive"))
    for language, code in re.findall(
        r"^```(python|py)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        if code.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert (
                not doctest.DocTestRunner(optionflags=flags).run(example, clear_globs=False).failed
            )
            names = example.globs
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            compile(code, str(page), "exec")


@each_page
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
