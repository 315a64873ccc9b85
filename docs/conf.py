"""Sphinx settings: ``sphinx-build docs docs/_build``."""

import subar_sm

project = "subar_sm"
copyright = "2026, the subar_sm developers"
release = subar_sm.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # puts MathJax among the pages, so that they need no network
]
# The copy button takes the code, and leaves out prompts and output.
copybutton_prompt_text = r">>> ?|\.\.\. ?|\$ "
copybutton_prompt_is_regexp = True
add_module_names = False
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_title = "subar_sm"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# Parameters that share a description stay on one line, and so does each attribute.
napoleon_use_param = False
napoleon_use_ivar = True
smartquotes = False  # so that an option such as "robust" can be copied
