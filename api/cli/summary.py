"""Results as a few lines of text."""

import math
import shutil
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from ..dashboards.runs import Run
from ..dashboards.tables import number_text, row_of
from ..dashboards.text import in_brackets
from ..pipeline.tasks.views import ViewName

_MOST_ROWS, _MOST_SURFACES = 12, 4


def _wrapped(text: str) -> str:
    """Text may come from a store, so control characters are kept from the terminal."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, min(shutil.get_terminal_size().columns, 100))


def show_warning(message: str) -> None:
    sys.stdout.flush()
    print(f"\n{_wrapped(f'warning: {message}')}", file=sys.stderr)


def _table(dataset: xr.Dataset, formats: Mapping[str, str]) -> str:
    if "surface_population" in formats and "surface_population" in dataset:
        shown = dataset["surface_population"].isel(surface=slice(_MOST_SURFACES))
        each = {f"surface_{n}": shown.isel(surface=n, drop=True) for n in shown["surface"].values}
        dataset = dataset.drop_vars("surface_population").assign(each)
        formats = {**formats, **dict.fromkeys(each, formats["surface_population"])}
    columns = {n: partial(number_text, form=form) for n, form in formats.items() if n in dataset}
    if dims := dataset[next(iter(columns))].dims:
        frame = dataset[list(columns)].to_dataframe(dims).reset_index()
    else:
        frame = pd.DataFrame({name: [dataset[name].item()] for name in columns})
    header = [f"{name}{in_brackets(dataset[name])}" for name in frame.columns]
    return frame.to_string(index=False, header=header, formatters=columns, max_rows=_MOST_ROWS)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def _resolution(point: dict[str, Any]) -> str:
    method = point["method"]
    parts = [method["kind"] + (f", order {method['order']}" if "order" in method else "")]
    if "beams" in point:
        parts += [_count(point["beams"], "beam"), _count(method["landmarks"], "landmark")]
    if "points" in method:
        parts.append(f"{' × '.join(map(str, method['points']))} points")
    if "states" in method:
        parts.append(_count(method["states"], "state"))
    if "depth" in method:
        parts += [_count(method["exponentials"], "exponential"), f"depth {method['depth']}"]
    if "samples" in method:
        parts.append(_count(method["samples"], "sample"))
    if "dt" in method:
        parts.append(f"dt = {method['dt']:.3g}")
    return f"{', '.join(parts)}, tolerance {method['tolerance']:g}"


def _choices(points: Sequence[dict[str, Any]]) -> Iterator[str]:
    """What holds for a whole sweep is said once."""
    chosen = [f"chose {point['choice']}" if "choice" in point else "" for point in points]
    reasons = [text.partition(" (")[0] for text in chosen]  # without the others' forecasts
    chosen = reasons if len(set(reasons)) == 1 < len(set(chosen)) else chosen
    for texts in (chosen, list(map(_resolution, points))):
        if len(set(texts)) == 1:
            yield from filter(None, texts[:1])
        else:
            pairs = zip(points[:_MOST_ROWS], texts, strict=False)
            yield from (f"{point['label']}: {text}" for point, text in pairs if text)


def _values(run: Run) -> str:
    if ViewName.TABLE not in run.declared.views:
        return _table(run.result, run.declared.columns(run.result))
    rows = pd.DataFrame(map(row_of, run.selections({})))
    return rows.to_string(index=False, max_rows=_MOST_ROWS)


def summary(result: xr.Dataset) -> str:
    run = Run.of(result)
    lines = list(map(_wrapped, _choices(run.points)))
    if steady := result.attrs.get("stationary_state"):
        lines.append(_wrapped(f"{'In' if run.declared.is_stationary else 'From'} {steady}:"))
    lines.append(_values(run))
    if (caveat := result["error_estimate"].attrs.get("comment", "")) or not run.has_density:
        lines.append(_wrapped(f"error_estimate is {run.declared.error_norm}. {caveat}"))
    return "\n".join(lines)


def verification_summary(checked: xr.Dataset) -> str:
    names = ("distance", "method_error", "discretisation_error", "reference_error")
    note = (
        f"distance is the {checked['distance'].long_name}, by the method "
        f"{checked.reference_method}. "
        "method_error is the part that the two runs' own estimates leave unexplained: no finer "
        "resolution removes it."
    )
    if "omega" in checked.dims:  # the few rows that fit would show only the wings
        checked = checked.isel(omega=checked["distance"].fillna(math.inf).argmax("omega"))
        note = f"Each row is at the frequency where the distance is largest. {note}"
    return f"{_table(checked, dict.fromkeys(names, '{:.2e}'))}\n{_wrapped(note)}"
