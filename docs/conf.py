"""Sphinx settings: ``sphinx-build docs docs/_build``."""

import subar_sm

project = "subar_sm"
copyright = "2026, the subar_sm developers"
release = subar_sm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
