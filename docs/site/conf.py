"""Sphinx's settings. `make docs` gathers the pages and builds the site with them."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import pysae

project = "pysae"
release = pysae.__version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_dmath_allow_digits = False
smartquotes = False
highlight_language = "text"

html_theme = "furo"
html_title = f"pysae {release}"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_use_index = False


def _mathml(node: nodes.Element, display: str) -> str:
    markup = convert(node.astext(), display=display)
    if "\\" in markup:  # The converter prints a command that it does not know.
        logging.getLogger(__name__).warning("Unknown TeX in %s", node.astext(), location=node)
    return markup


def _inline(writer: Any, node: nodes.Element) -> None:
    writer.body.append(f'<span class="formula">{_mathml(node, "inline")}</span>')
    raise nodes.SkipNode


def _block(writer: Any, node: nodes.Element) -> None:
    writer.body.append(f'<div class="formula">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Turn TeX into MathML while building, so that the pages fetch no script to show it."""
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
