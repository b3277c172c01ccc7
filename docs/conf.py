"""Sphinx's settings for `make docs`.

The source folder is the whole checkout, so that a link which works on a git host works here too.
"""

import html
import inspect
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import pinch_env
from pinch_env import envs

project = "pinch-env"
copyright = "The pinch-env developers"
release = pinch_env.__version__

root_doc = "docs/index"
include_patterns = ["docs/**", "README.md", "CHANGELOG.md", "CONTRIBUTING.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False  # Gymnasium has its own manual
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
myst_enable_extensions = ["html_image"]
smartquotes = False  # they would turn the two hyphens of a flag into a dash

html_theme = "furo"
html_title = f"pinch-env {release}"
html_math_renderer = "mathml"  # browsers typeset it themselves, so the pages need no network
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]


def _write_formula(writer: Any, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    formula = convert(node.astext(), display=display)
    if "\\" in html.unescape(formula):  # the converter passes on what it does not know
        raise ValueError(f"cannot typeset {node.astext()!r}")
    writer.body.append(f"<p>{formula}</p>" if display == "block" else formula)
    raise nodes.SkipNode


def _add_environments(app: Sphinx, page: str, source: list[str]) -> None:
    """Append the docstring of each uplink environment, which is Markdown, to the page of spaces."""
    if page != "docs/spaces":
        return
    for name, member in vars(envs).items():
        if name.startswith("PinchingUplink"):
            title, _, text = inspect.cleandoc(member.__doc__).partition(": ")
            text = text.replace("\n## ", "\n### ")
            source[0] += f"\n## {title}\n\n{text[0].upper()}{text[1:]}\n"


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
    app.connect("source-read", _add_environments)
