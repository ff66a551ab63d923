"""The manual's site. `make docs` builds it, and nothing in it needs the network."""

import re
import sys
from pathlib import Path

import planning

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = author = "banditplan"
release = planning.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "generated_pages",
]
exclude_patterns = ["_build", "_ext", "_templates"]
templates_path = ["_templates"]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
# The notebooks are saved with their outputs, and CI runs them.
nb_execution_mode = "off"

default_role = "literal"
smartquotes = False  # They would turn the two hyphens of an option into a dash.
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

html_theme = "pydata_sphinx_theme"
html_title = "banditplan"
html_show_copyright = html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_theme_options = {"footer_start": ["version"], "footer_end": [], "header_links_before_dropdown": 6}


def link_notebooks(app, name, source):
    """A page links to a notebook where the repository has it, and the site has a copy."""
    source[0] = re.sub(r"\]\((?:\.\./)+notebooks/", "](/_generated/notebooks/", source[0])


def setup(app):
    app.connect("source-read", link_notebooks)
