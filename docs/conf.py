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
# The problems' docstrings have the sections of Gymnasium's envs.
napoleon_custom_sections = [
    "Description",
    "Actions",
    "Observations",
    "Rewards",
    "Start",
    "Episode end",
    ("Attributes", "params_style"),  # One line may describe several attributes.
]
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
html_theme = "furo"
html_title = f"katinv-gym {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]


def _write_math(translator: Any, node: Any) -> None:
    """Write each line of a block as an equation of its own."""
    for line in node.astext().strip().splitlines():
        equation = convert(line.removesuffix(r"\\"), display="block")
        translator.body.append(f'<div class="equation">{equation}</div>')
    raise nodes.SkipNode


def _examples_as_code(app: Any, what: str, name: str, *more: Any) -> None:
    """Mark the docstrings' examples as code, which Sphinx would otherwise run together as prose.

    An example is indented, either under "Example:" or as a paragraph of its own.
    """
    lines = more[-1]
    text = "\n".join(lines)
    text = re.sub(r"^(\S.*(?<!::))\n\n(?=    )", r"\1\n\n::\n\n", text, flags=re.M)
    text = re.sub(r"^Example:\n(?=    )", "Example::\n\n", text, flags=re.M)
    lines[:] = text.split("\n")


def setup(app: Any) -> None:
    """Register the two functions above. Examples are marked before napoleon reads them."""
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
    app.connect("autodoc-process-docstring", _examples_as_code, priority=400)
