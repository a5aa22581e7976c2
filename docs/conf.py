"""Sphinx's settings. From the checkout: sphinx-build -W -c docs . build/manual

The source folder is the whole checkout, so that a link between a page, a notebook and the README
is the same in the repository and on the site.
"""

import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS.parent), str(DOCS)]

from casite import __version__  # noqa: E402

project = "casite"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click", "generated"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]  # not worth walking through

myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of a flag into a dash
nb_execution_mode = "off"  # notebooks are stored with their outputs

default_role = "code"  # docstrings put code between single backticks
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"casite {release}"
html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch the excerpts without a server
html_show_copyright = False
