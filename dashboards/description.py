"""What a run solved, in words and numbers, for the explorer and the report."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ..pipeline.results.reading import described
from ..pipeline.spec.keys import covers, flatten, sweep_path
from .runs import Run
from .text import plain, symbol

_LARGEST = 1e308  # stands for infinity in JSON
_MOST_LISTED = 4  # times or frequencies; more are given as a range
_METHOD_KEYS = ("kind", "order", "tolerance")
_USUAL = {"mass": "1", "s": "1", "coupling": "x", "counter_term": "true", "cutoff": "exponential"}


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return f"{value * 10 if abs(value) >= _LARGEST else value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def settings(run: Run) -> dict[str, str]:
    """The configuration by dotted key. A swept key has the values of the sweep."""
    tables = described(run.result, "configuration")
    swept = flatten(tables.pop("sweep", {}))
    values = {key: _text(value) for key, value in flatten(tables, lists=True).items()}
    for key, sweep in swept.items():
        path = ".".join(sweep_path(key)).replace("problem.bath", "bath")
        covered = [each for each in values if covers(key, ".".join(sweep_path(each)))]
        values |= dict.fromkeys(covered or [path], f"each of {_text(sweep)}")
    return values


def _listing(values: Mapping[str, str], table: str) -> str:
    """Such as ``ohmic, ξ = 1.6, β = 5``, without what goes without saying."""
    inside = {
        key.removeprefix(f"{table}."): re.sub(r"^\[([^,]*)]$", r"\1", text)
        for key, text in values.items()
        if key.startswith(f"{table}.") and not key.endswith((".fingerprint", ".matrix"))
    }
    if "rows" in inside:
        return "a table"
    kind = [inside.pop("kind")] if "kind" in inside else []
    unusual = {key: text for key, text in inside.items() if text not in (_USUAL.get(key), "null")}
    return ", ".join(kind + [f"{_name(key)} = {plain(text)}" for key, text in unusual.items()])


def _name(key: str) -> str:
    return symbol(key) if key.isidentifier() else key.removeprefix("parameters.")


def summary(run: Run) -> dict[str, str]:
    """A line each for the task, the potential, the particle, each bath and the method."""
    values, lines = settings(run), {}
    for key in run.declared.coordinate_names:
        if len(given := run.arguments.get(key, ())) > _MOST_LISTED:
            values[f"task.{key}"] = f"{len(given)} from {_text(given[0])} to {_text(given[-1])}"
    lines["Task"] = _listing(values, "task")
    for key, title in (("problem.potential", "Potential"), ("problem.initial", "Initial state")):
        lines[title] = values.get(key) or _listing(values, key)
        values = {name: text for name, text in values.items() if not name.startswith(key)}
    if steady := run.result.attrs.get("stationary_state"):
        start = lines.pop("Initial state")
        if not run.declared.is_stationary:
            lines["Initial state"] = start or steady
        else:
            lines["State"] = steady
    lines["Units"] = _listing(values, "units")
    lines["Particle"] = _listing(values, "problem")
    baths = dict.fromkeys(m[0] for key in values if (m := re.match(r"bath(\.\d+)?(?=\.)", key)))
    lines["Bath"] = "; ".join(_listing(values, bath) for bath in baths) or "none"
    # The points know which method an automatic choice fell on.
    used = dict.fromkeys(point["method"]["kind"] for point in run.points)
    method = {key: values[key] for name in _METHOD_KEYS if (key := f"method.{name}") in values}
    lines["Method"] = _listing(method | {"method.kind": " or ".join(used)}, "method")
    return {title: plain(text, 400) for title, text in lines.items() if text}
