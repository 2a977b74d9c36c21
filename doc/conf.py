from neo_csd import __version__

project = "neo_csd"
author = "The neo_csd developers"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_preserve_defaults = True
default_role = "code"
napoleon_google_docstring = False
# This style keeps entries that name several attributes at once.
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = f"neo_csd {release}"
html_show_copyright = False
