"""The tasks, a folder each, and the table that lists them. Each loads on first use."""

from pkgutil import resolve_name
from typing import Any

TASKS = {"dynamics": "dynamics.task:Dynamics"}


def task_class(kind: str) -> Any:
    """The subclass of `Task` that holds a kind's arguments, and makes its result."""
    return resolve_name(f"{__name__}.{TASKS[kind]}")
