"""One HTML file that needs no other: images are inlined, and all text is escaped."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

from matplotlib.figure import Figure

from ..dashboards.text import warnings_html
from ..pipeline.display import html_table
from ..pipeline.versions import package_version
from . import settings
from .folder import PAGE_MARK
from .text import fraction

_TITLE = "The paper's figures, beside the exact answers"
_INTRODUCTION = (
    "These are the numerical experiments of Wang, Yang and Cai, “Solving Caldeira-Leggett Model by "
    "Inchworm Method with Frozen Gaussian Approximation”, Quantum 9, 1667 (2025), computed afresh. "
    "The comparison is with the paper's text and with exact solutions, not with its plotted data.",
    "Unless a section says otherwise, the settings are the paper's: ε = 1/64, beams "
    f"{fraction(settings.SPACING)} apart in p and q, inchworm order 1, and an Ohmic bath of 400 "
    "modes with a cut-off at 2.5, a highest frequency of 10 and β = 5. It gives no time step; ours "
    f"is {settings.DT}. Negligible beams are dropped, and pairs of beams are interpolated from "
    "landmarks; the estimated error is that of discretisation, and includes both.",
    "Beams do not conserve probability, and the paper plots their density as it comes. We call "
    "that curve raw: it is density × trace in our results. Normalised means divided by the trace. "
    "L1 is ∫ |f − exact| dx, which is at most 2.",
)
_CSS = """
body {font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 66rem; margin: 2rem auto;
      padding: 0 1rem}
h2 {margin-top: 3rem; border-bottom: 1px solid #ccc}
img {display: block; max-width: 100%; margin: 1rem auto}
img.single {max-width: min(100%, 44rem)}
.finding {background: #eaf3fa; border-left: 4px solid #0072b2; margin: 6px 0; padding: 6px 10px}
.warning {font-size: 14px}
.table {overflow-x: auto; margin: 1.2rem 0}
table {border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums}
caption {text-align: left; font-weight: 600; white-space: nowrap}
th, td {padding: 2px 12px; text-align: right; white-space: nowrap; border-bottom: 1px solid #e4e4e4}
footer {margin-top: 3rem; color: #666}
"""


@dataclass(frozen=True)
class NumberTable:
    """Numbers under a figure, already formatted."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """One figure of the paper, with its setting and what it shows."""

    title: str
    setting: str
    figure: Figure
    findings: Mapping[str, str]
    """Paragraphs by their headlines."""
    tables: Sequence[NumberTable] = ()
    warnings: Sequence[str] = ()


def page(sections: Mapping[str, Section], images: Mapping[str, bytes]) -> str:
    links = (
        f'<li><a href="#{escape(name)}">{escape(section.title)}</a></li>'
        for name, section in sections.items()
    )
    return "\n".join(
        [
            f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{PAGE_MARK}',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<link rel="icon" href="data:,"><title>{escape(_TITLE)}</title>',
            f"<style>{_CSS}</style></head><body><h1>{escape(_TITLE)}</h1>",
            *(f"<p>{escape(paragraph)}</p>" for paragraph in _INTRODUCTION),
            f"<ol>{''.join(links)}</ol>",
            *(_section(name, section, images[name]) for name, section in sections.items()),
            f"<footer>Made by inchworm-fga {escape(package_version())}. Each figure is also a PNG "
            "beside this page, and each run is in the folder stores.</footer></body></html>\n",
        ]
    )


def _section(name: str, section: Section, image: bytes) -> str:
    title, source = escape(section.title), base64.b64encode(image).decode()
    kind = "single" if len(section.figure.axes) == 1 else "panels"
    return "\n".join(
        [
            f'<section id="{escape(name)}"><h2>{title}</h2><p>{escape(section.setting)}</p>',
            f'<img class="{kind}" alt="{title}" src="data:image/png;base64,{source}">',
            *(
                f'<p class="finding"><b>{escape(headline)}.</b> {escape(text)}</p>'
                for headline, text in section.findings.items()
            ),
            *map(_table, section.tables),
            warnings_html(section.warnings),
            "</section>",
        ]
    )


def _table(table: NumberTable) -> str:
    return f'<div class="table">{html_table(table.rows, table.caption, table.header)}</div>'
