"""Text from a store, made fit to show. Anyone may have written it."""

import html
import math
import re
from collections.abc import Sequence
from typing import Any

import xarray as xr

from ..pipeline.results.reading import stated_unit

_SYMBOLS = {"xi": "ξ", "beta": "β", "epsilon": "ε", "time": "t"}
_MOST_WARNINGS = 20  # a large sweep may have one for each point
_LEAST_PERCENT = 1e-3  # a title gives a smaller error as this bound
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain(text: Any, length: int = 60) -> str:
    """One line for a canvas, with nothing in it that Bokeh would hand to MathJax."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    line = re.sub(r"(?<=\$)(?=\$)|(?<=\\)(?=[(\[])", " ", line)
    return line if len(line) <= length else line[: length - 1] + "…"


def label_of(array: xr.DataArray) -> str:
    return plain(array.attrs.get("long_name", array.name)) + in_brackets(array)


def unit_label(array: xr.DataArray) -> str:
    return typeset(stated_unit(array))


def typeset(unit: str) -> str:
    """Such as ``cm⁻¹`` or ``Å²·fs``."""
    unit = re.sub(r"^1/(\w+)$", r"\1**-1", plain(unit, 40))
    unit = re.sub(r"\*\*(-?\d+)(?![.\d])", lambda power: power[1].translate(_RAISED), unit)
    return unit.replace("**", "^").replace("*", "·").replace("a_u_time", "a.u.")


def in_brackets(array: xr.DataArray) -> str:
    """The unit, to follow a name."""
    return f" ({unit})" if (unit := unit_label(array)) else ""


def symbol(dimension: str) -> str:
    """Letters and digits only, since Panel's sliders read their labels as HTML."""
    return _SYMBOLS.get(dimension) or re.sub(r"\W", "_", dimension)


def value_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else plain(value, 40)


def setting(dimension: str, value: Any) -> str:
    """Such as ``ξ = 1.6``."""
    return f"{symbol(dimension)} = {value_text(value)}"


def error_text(relative: float) -> str:
    """Such as ``≤ 0.42%``, rounded up."""
    if not math.isfinite(relative):
        return "unknown"
    percent = max(100 * relative, _LEAST_PERCENT)
    unit = 10.0 ** (math.floor(math.log10(percent)) - 1)
    return f"≤ {math.ceil(percent / unit - 1e-9) * unit:g}%"


def number_label(value: float, size: float | None = None) -> str:
    """Such as ``0.02``, or ``1.2×10⁻⁷`` among numbers of a very small or large ``size``."""
    if value == 0 or not math.isfinite(value) or 1e-3 <= abs(size or value) < 1e5:
        return f"{value:z.6g}".replace("-", "−")
    digits, power = f"{value:.5e}".split("e")
    factor = f"{float(digits):g}×".replace("-", "−") * (float(digits) != 1)
    return f"{factor}10{str(int(power)).translate(_RAISED)}"


def warnings_html(warnings: Sequence[str]) -> str:
    shown = [plain(warning, 2000) for warning in warnings[:_MOST_WARNINGS]]
    if hidden := len(warnings) - len(shown):
        shown.append(f"{hidden} more are in the result's attribute 'warnings'.")
    style = "background:#fff6e0;border-left:4px solid #e69f00;margin:6px 0;padding:6px 10px"
    return "".join(
        f'<p class="warning" style="{style}"><b>Warning.</b> {html.escape(warning)}</p>'
        for warning in shown
    )
