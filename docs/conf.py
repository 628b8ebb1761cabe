"""Sphinx's settings for the manual. `make docs` builds it."""

import sys
from pathlib import Path

import ctglm

sys.path.insert(0, str(Path(__file__).parent))

project = "ctglm"
release = ctglm.__version__
language = "en"

extensions = [
    "myst_parser",
    "sphinx_copybutton",
    "_extensions.api_pages",
    "_extensions.equations",
    "_extensions.links",
]
default_role = "py:obj"
highlight_language = "text"
# Options such as --by must keep their two hyphens, and "urban" its straight quotes.
smartquotes = False
# A docstring may list a source that its text does not cite.
suppress_warnings = ["ref.footnote"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_dmath_allow_space = False
myst_heading_anchors = 4

# Nothing is fetched when the site is read: the theme uses the reader's own fonts.
html_theme = "pydata_sphinx_theme"
html_math_renderer = "mathml"
html_title = f"ctglm {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_search_scorer = str(Path(__file__).parent / "_extensions" / "search_scorer.js")
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False
html_sidebars = {"index": [], "tutorial": [], "mulai-cepat": []}
html_context = {"default_mode": "auto"}
html_theme_options = {
    "collapse_navigation": True,
    "navbar_align": "left",
    "primary_sidebar_end": [],
    "search_bar_text": "Search the manual",
    "secondary_sidebar_items": {"**": ["page-toc"]},
    "footer_start": ["sphinx-version"],
}

copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True
