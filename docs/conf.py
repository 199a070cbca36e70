"""Sphinx's settings for `make docs`. The site must work from the disk, without a network."""

import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT / "docs" / "_sphinx"), str(ROOT)]

project = html_title = "sat-env"
author = copyright = "The sat-env authors"
release = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "api_reference",
    "included_pages",
    "mathml",
]
exclude_patterns = ["_sphinx"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nitpicky = True
# Other libraries' types could only be linked by fetching their indexes.
nitpick_ignore_regex = [
    ("py:.*", r"(collections|gymnasium|matplotlib|numpy|os|pandas|pathlib|pettingzoo|typing)\..*"),
    ("py:.*", r"ArrayLike|Figure|ndarray|pd\.DataFrame|Policy|Traffic|VecEnv"),
]

default_role = "literal"  # Docstrings put code between single backticks.
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "special-members": "__call__"}
napoleon_numpy_docstring = False
napoleon_use_ivar = True
maximum_signature_line_length = 90
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_sphinx/site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_search_summary = False  # Summaries fetch each page, which browsers forbid under file://.
