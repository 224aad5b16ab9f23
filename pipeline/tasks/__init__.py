"""The tasks, a folder each, and the table that lists them. Each loads on first use.

A folder has two halves. ``task.py`` describes the task: its arguments, its variables and its
views. A `Request` holds that description, so it imports no solver. ``solver.py`` is the base of
each method's solver for the task: what they are given, and what they hand back.
"""

from pkgutil import resolve_name
from typing import Any

TASKS = {
    "dynamics": "dynamics.task:Dynamics",
    "equilibrium": "equilibrium.task:EquilibriumState",
    "correlation": "correlation.task:Correlation",
    "spectrum": "spectrum.task:SpectrumTask",
    "rate": "rate.task:Rate",
    "transport": "transport.task:Transport",
    "periodic-state": "periodic.task:PeriodicState",
    "response": "response.task:Response",
}
DEFAULT_TASK = "dynamics"
"""That of a configuration without ``[task]``. Its times stand under ``[output]``."""


def load(name: str) -> Any:
    """What ``folder.module:name`` names, within this folder."""
    return resolve_name(f"{__name__}.{name}")
