"""Results as a few lines of text."""

import shutil
import sys
import textwrap
from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..pipeline.results.reading import described

_MOST_ROWS = 12


def _wrapped(text: str) -> str:
    """Text may come from a store, so control characters are kept from the terminal."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, min(shutil.get_terminal_size().columns, 100))


def show_warning(message: str) -> None:
    sys.stdout.flush()
    print(f"\n{_wrapped(f'warning: {message}')}", file=sys.stderr)


def _table(dataset: xr.Dataset, formats: Mapping[str, str]) -> str:
    columns = {name: spec.format for name, spec in formats.items() if name in dataset}
    frame = dataset[list(columns)].to_dataframe(dataset[next(iter(columns))].dims).reset_index()
    return frame.to_string(index=False, formatters=columns, max_rows=_MOST_ROWS)


def _choices(point: dict[str, Any]) -> str:
    method = point["method"]
    parts = [method["kind"] + (f", order {method['order']}" if "order" in method else "")]
    if "beams" in point:
        parts += [f"{point['beams']:,} beams", f"{method['landmarks']} landmarks"]
    if "points" in method:
        parts.append(f"{' × '.join(map(str, method['points']))} points")
    if "states" in method:
        parts.append(f"{method['states']} states")
    if "depth" in method:
        parts += [f"{method['exponentials']} exponentials", f"depth {method['depth']}"]
    if "samples" in method:
        parts.append(f"{method['samples']:,} samples")
    if "dt" in method:
        parts.append(f"dt = {method['dt']:.3g}")
    label = f"{point['label']}: " if point["label"] else ""
    lines = [f"{label}chose {point['choice']}"] if "choice" in point else []
    lines.append(f"{label}{', '.join(parts)}, tolerance {method['tolerance']:g}")
    return "\n".join(map(_wrapped, lines))


def summary(result: xr.Dataset) -> str:
    formats = {"trace": "{:.4f}", "error_estimate": "{:.1e}", "truncation_error": "{:.1e}"}
    formats |= dict.fromkeys(("mean_x", "energy", "purity"), "{:z.4f}")
    lines = [*map(_choices, described(result, "points")[:_MOST_ROWS]), _table(result, formats)]
    if caveat := result["error_estimate"].attrs.get("comment"):
        lines.append(_wrapped(f"error_estimate is the L1 error of the density. {caveat}"))
    return "\n".join(lines)


def verification_summary(checked: xr.Dataset) -> str:
    names = ("distance", "method_error", "discretisation_error", "reference_error")
    note = (
        f"distance is the L1 distance from the density by the method {checked.reference_method}. "
        "method_error is the part that the two runs' own estimates leave unexplained: no finer "
        "resolution removes it."
    )
    return f"{_table(checked, dict.fromkeys(names, '{:.2e}'))}\n{_wrapped(note)}"
