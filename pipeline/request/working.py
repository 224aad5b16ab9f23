"""A request as solvers see it, in working units, and their choices as users see them."""

from typing import Any

from ..errors import within
from ..physics.converter import Converter
from ..physics.field_dimensions import dimension_at
from ..physics.scales import Scales
from ..quantities.dimensions import LENGTH, MOMENTUM, NUMBER

_TIMES = ("trajectory_step", "plateau_time")


def plain_parts(request: Any, converter: Converter) -> dict[str, Any]:
    """The fields of a request without its units."""
    parts = {"problem": request.problem.in_working_units(converter)}
    for name in ("task", "method", "output"):
        with within(request.task.table if name == "task" else name):
            parts[name] = converter.plain(getattr(request, name), name)
    return parts


def as_stated(value: Any, path: str, scales: Scales) -> Any:
    """A method's settings, or the facts of a run, in the user's units."""
    if isinstance(value, dict):
        return {key: as_stated(part, f"{path}.{key}", scales) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [as_stated(part, path, scales) for part in value]
    dimension = dimension_at("t" if path.endswith(_TIMES) else path)
    is_scaled = dimension != NUMBER and isinstance(value, int | float) and any(scales)
    return float(f"{value * scales.of(dimension):.15g}") if is_scaled else value


def stated_windows(windows: dict[str, Any], scales: Scales) -> dict[str, Any]:
    return {
        name: window
        | {
            end: float(f"{window[end] * scales.of(MOMENTUM if name[0] == 'p' else LENGTH):.15g}")
            for end in ("min", "max")
        }
        for name, window in windows.items()
    }
