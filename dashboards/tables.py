"""A task's chief numbers as text: a row for each point of a sweep."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from ..pipeline.display import html_table
from .runs import Selection
from .text import in_brackets, plain, value_text


def number_text(value: Any, form: str = "{:z.5g}") -> str:
    if np.iscomplexobj(value):
        return f"{form.format(value.real)}{form.replace(':', ':+').format(value.imag)}i"
    return form.format(value)


def row_of(selection: Selection) -> dict[str, str]:
    """As text, under the names and units of the result's variables."""
    result, row = selection.run.result, {}
    for heading, text in _bare_row(selection).items():
        name = heading.removeprefix("highest at ").partition(" of bath ")[0]
        row[heading + (in_brackets(result[name]) if name in result.variables else "")] = text
    return row


def _bare_row(selection: Selection) -> dict[str, str]:
    """Curves are given where the chief one is highest, with their largest error anywhere."""
    run = selection.run
    row = {plain(name): value_text(value) for name, value in selection.swept.items()}
    if run.coordinate:
        sizes = np.nan_to_num(abs(selection.values(chief := run.declared.compared[0])))
        peak = np.unravel_index(sizes.argmax(), sizes.shape)
        dims = (dim for dim in run.result[chief].dims if dim not in run.sweep)
        for dim, index in zip(dims, peak, strict=True):
            row[f"highest at {dim}"] = number_text(run.result[dim].values[index])
    for name, form in run.declared.columns(run.result).items():
        if name in run.result:
            value = selection.values(name)
            if np.ndim(value):
                value = value.max() if name == "error_estimate" else value[peak]
            row[plain(name)] = number_text(value, form)
    if "heat_current" in run.result and not run.is_timed:
        currents = enumerate(selection.values("heat_current").tolist())
        row |= {f"heat_current of bath {n}": number_text(each) for n, each in currents}
    return row


def html_tables(selections: Sequence[Selection]) -> str:
    """HTML, with a table for each run."""
    runs, parts = dict.fromkeys(each.run for each in selections), list[str]()
    for run in runs:
        rows = [row_of(each) for each in selections if each.run is run]
        title = run.name if len(runs) > 1 else ""
        parts.append(html_table([list(row.values()) for row in rows], title, list(rows[0])))
        parts.append(f"<p>error_estimate is {escape(run.declared.error_norm)}.</p>")
    return f'<div class="numbers">{"".join(parts)}</div>'


STYLE = """
.numbers table { border-collapse: collapse; font-size: 14px; }
.numbers th, .numbers td { padding: 4px 14px; text-align: right; white-space: nowrap; }
.numbers th { border-bottom: 1px solid #999; }
.numbers td { font-family: ui-monospace, monospace; }
"""
