"""Sphinx settings: `make docs` builds the manual, with a reference from the docstrings."""

import inspect
from pathlib import Path

import seisxr
from seisxr.accessor import SeisAccessor

project = "seisxr"
release = seisxr.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False  # types are prose, not references


def _heading(text, mark):
    return ["", text, mark * len(text), ""]


def _entry(name, value):
    if value is seisxr.formats:  # a package, which users see as a mapping
        return [f".. autoclass:: {type(value).__module__}.Guide()", "   :members:", ""]
    if inspect.ismodule(value):
        return [f".. automodule:: {value.__name__}", "   :members:", ""]
    if inspect.isclass(value):
        return [f".. autoclass:: {name}", "   :members:", ""]
    if inspect.isfunction(value):
        return [f".. autofunction:: {name}", ""]
    return [f".. py:data:: {name}", "", "   " + inspect.getdoc(value).splitlines()[0], ""]


def _reference():
    """Give the page that lists every public name."""
    lines = [*_heading("API reference", "="), ".. currentmodule:: seisxr"]
    left = {name: getattr(seisxr, name) for name in seisxr.__all__}
    modules = {name: left.pop(name) for name in list(left) if inspect.ismodule(left[name])}
    classes = {name: left.pop(name) for name in list(left) if inspect.isclass(left[name])}
    for title, group in (("Functions", left), ("Classes", classes)):
        lines += _heading(title, "-")
        lines += [line for name, value in group.items() for line in _entry(name, value)]
    lines += _heading("The .seis accessor", "-")
    lines += [f".. autoclass:: {SeisAccessor.__module__}.SeisAccessor()", "   :members:"]
    lines += ["   :inherited-members:"]
    for name, module in modules.items():
        lines += [*_heading(f"sx.{name}", "-"), *_entry(name, module)]
    return "\n".join(lines)


Path(__file__).with_name("api.rst").write_text(_reference())
