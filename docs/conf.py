"""The manual as a site: ``sphinx-build -W docs build/site``."""

from importlib.metadata import version as version_of
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import inchworm_fga

project, release = "inchworm-fga", version_of("inchworm-fga")
author = copyright = "The inchworm-fga developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_math_renderer = "furo", project, "mathml"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_rtype = False
highlight_language = "none"


def _mathml(display: str) -> Any:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""

    def visit(writer: Any, node: nodes.Element) -> None:
        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def _is_left_out(app: Any, what: str, name: str, member: Any, skip: bool, _: Any) -> bool:
    """A class shows only the members that it offers to users."""
    return skip or name not in dir(getattr(inchworm_fga, app.env.current_document.autodoc_class))


def _with_readme(app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        readme = Path(__file__).parents[1].joinpath("README.md").read_text("utf-8")
        moved = readme.replace("](docs/", "](").replace("](notebooks/", "](../notebooks/")
        source[0] = f"{moved}\n{source[0]}"


def _with_plain_bars(app: Any, what: str, name: str, owner: Any, _: Any, lines: list[str]) -> None:
    """In a docstring, bars are absolute values."""
    lines[:] = [line if line.lstrip()[:3] == ">>>" else line.replace("|", r"\|") for line in lines]


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
    app.connect("source-read", _with_readme)
    app.connect("autodoc-process-docstring", _with_plain_bars)
    app.connect("autodoc-skip-member", _is_left_out)
