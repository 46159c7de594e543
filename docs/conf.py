"""Sphinx's settings. Equations become MathML as the site is built, so it needs no network."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

from katinv_gym import __version__

project = "katinv-gym"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
html_theme = "furo"
html_title = f"katinv-gym {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]


def _write_math(translator: Any, node: Any) -> None:
    """Each line of a block is an equation."""
    for line in node.astext().strip().splitlines():
        equation = convert(line.removesuffix(r"\\"), display="block")
        translator.body.append(f'<div class="equation">{equation}</div>')
    raise nodes.SkipNode


def _headings_as_fields(app: Any, what: str, name: str, *more: Any) -> None:
    """The problems' docstrings have Gymnasium's sections, as in "Actions: ..."."""
    if name.startswith("katinv_gym.problems."):
        lines = more[-1]
        lines[:] = [re.sub(r"^([A-Z][a-z]+(?: end)?): ", r":\1: ", line) for line in lines]


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
    app.connect("autodoc-process-docstring", _headings_as_fields)
