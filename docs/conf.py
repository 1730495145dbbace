"""Sphinx settings: `make docs` builds the manual, runs the tutorial, and writes the reference."""

import sys
from pathlib import Path

import seisxr

sys.path.insert(0, str(Path(__file__).with_name("extensions")))

project = "seisxr"
release = seisxr.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "reference"]
exclude_patterns = ["**/.ipynb_checkpoints"]
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["outputs.css"]
html_show_copyright = False
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 300  # seconds a cell: the first ones may compile kernels
nb_execution_raise_on_error = True
nb_merge_streams = True

default_role = "code"
add_module_names = False
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False  # types are prose, not references
napoleon_use_rtype = False
