"""Sphinx's settings. Build the site with `sphinx-build -W docs build/html`."""

import anofa

project = "anofa"
release = anofa.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["notebooks"]
default_role = "code"

# Docstrings quote values, such as "holm", that readers copy into code.
smartquotes = False

# The pages link to each other's headings as they do when read as plain Markdown.
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = "anofa"
html_show_copyright = False
html_show_sourcelink = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_sidebars = {"api": []}
html_theme_options = {"navigation_with_keys": False, "navbar_align": "left", "show_toc_level": 2}
