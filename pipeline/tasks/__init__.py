"""The tasks, a folder each, and the table that lists them. Each loads on first use."""

from pkgutil import resolve_name
from typing import Any

TASKS = {
    "dynamics": "dynamics.task:Dynamics",
    "equilibrium": "equilibrium.task:EquilibriumState",
    "correlation": "correlation.task:Correlation",
    "spectrum": "spectrum.task:Spectrum",
    "rate": "rate.task:Rate",
}


def task_class(kind: str) -> Any:
    """The subclass of `Task` that holds a kind's arguments, and makes its result."""
    return resolve_name(f"{__name__}.{TASKS[kind]}")
