"""Settings of the manual's site, which `make docs` builds."""

from pygments.lexers.special import TextLexer

import sojourn

project = "Sojourn"
release = sojourn.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
html_title = f"Sojourn {release}"
html_show_copyright = False
myst_heading_anchors = 4
default_role = "code"
autodoc_typehints = "none"
numpydoc_show_class_members = False
autodoc_default_options = {"exclude-members": "model_config, model_post_init"}


def setup(app):
    app.add_lexer("csv", TextLexer)  # Pygments has none for CSV
