"""Settings of the HTML book. `make book` builds it from the notebooks' saved outputs and docs/."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "ppls_nb"
author = "The ppls_nb developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "book_pages",
]

root_doc = "nbs/index"
include_patterns = [
    "nbs/**.ipynb",
    "docs/**.md",
    "README.md",
    "CHANGELOG.md",
    "ppls_nb/data/README.md",
]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False

html_theme = "sphinx_book_theme"
html_title = "Probabilistic PLS"
html_static_path = ["static"]
html_extra_path = ["extra"]
html_css_files = ["book.css"]
html_sourcelink_suffix = ""  # so that a notebook is downloaded as one
html_search_scorer = str(Path(__file__).with_name("search.js"))
html_show_copyright = False
html_theme_options = {
    "use_download_button": True,
    "collapse_navbar": True,
    "home_page_in_toc": True,
    "navbar_persistent": [],
}
# Saved figures have a white background.
html_context = {"default_mode": "light"}
