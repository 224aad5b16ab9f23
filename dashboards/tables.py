"""The chief numbers of an equilibrium, a spectrum or a rate: a row for each point of a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..pipeline.display import html_table
from .runs import Selection
from .text import in_brackets, plain, value_text

_RATE = {
    **dict.fromkeys(("rate", "reverse_rate"), "{:.4e}"),
    "error_estimate": "{:.1e}",
    **dict.fromkeys(("transmission", "reactant_population"), "{:.4g}"),
    "gap": "{:.3g}",
    "dividing": "{:z.4g}",
}
_MOMENTS = ("mean_", "variance_")
_OTHERS = ("energy", "purity")
_REQUESTED = ("probability_", "expectation_")


def number_text(value: Any, form: str = "{:z.5g}") -> str:
    if np.iscomplexobj(value):
        return f"{form.format(value.real)}{form.replace(':', ':+').format(value.imag)}i"
    return form.format(value)


def _formats(selection: Selection) -> dict[str, str]:
    result = selection.run.result
    if selection.run.task == "rate":
        return _RATE
    names = [prefix + axis for axis in selection.run.axes for prefix in _MOMENTS]
    names += [*_OTHERS, *(str(name) for name in result if str(name).startswith(_REQUESTED))]
    return {"error_estimate": "{:.1e}"} | dict.fromkeys(
        names, "{:z.5g}" if selection.run.has_units else "{:z.4f}"
    )


def _highest(selection: Selection) -> dict[str, str]:
    """Among the frequencies that were asked for."""
    spectrum, omega = selection.values("spectrum"), selection.run.result["omega"].values
    peak = np.nan_to_num(abs(spectrum)).argmax()
    return {
        "highest at omega": number_text(omega[peak]),
        "spectrum": number_text(spectrum[peak]),
        "static": number_text(selection.values("static")),
        "error_estimate": f"{selection.values('error_estimate').max():.1e}",
    }


def row_of(selection: Selection) -> dict[str, str]:
    """As text, under the names and units of the result's variables."""
    result, row = selection.run.result, {}
    for heading, text in _bare_row(selection).items():
        name = heading.removeprefix("highest at ")
        row[heading + (in_brackets(result[name]) if name in result.variables else "")] = text
    return row


def _bare_row(selection: Selection) -> dict[str, str]:
    swept = {plain(name): value_text(value) for name, value in selection.swept.items()}
    if selection.run.task == "spectrum":
        return swept | _highest(selection)
    return swept | {
        plain(name): form.format(selection.values(name))
        for name, form in _formats(selection).items()
        if name in selection.run.result
    }


def html_tables(selections: Sequence[Selection]) -> str:
    """HTML, with a table for each run."""
    runs, parts = dict.fromkeys(each.run for each in selections), []
    for run in runs:
        rows = [row_of(each) for each in selections if each.run is run]
        title = run.name if len(runs) > 1 else ""
        parts.append(html_table([list(row.values()) for row in rows], title, list(rows[0])))
    return f'<div class="numbers">{"".join(parts)}</div>'


STYLE = """
.numbers table { border-collapse: collapse; margin-bottom: 1.5em; font-size: 14px; }
.numbers th, .numbers td { padding: 4px 14px; text-align: right; white-space: nowrap; }
.numbers th { border-bottom: 1px solid #999; }
.numbers td { font-family: ui-monospace, monospace; }
"""
