"""What a task declares: its arguments, its error norm and its variables."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..spec.base import Spec, from_kind
from . import TASKS, task_class

if TYPE_CHECKING:
    import xarray as xr

    from ..execution.jobs import Chunk
    from ..methods.solver import Outcome, Rounds, Solver, Workspace
    from ..request.request import Request
    from ..storage.array_group import ArrayGroup, Layout


@dataclass(frozen=True)
class Publication:
    """The variables of a result, and the work that fills them."""

    layout: Layout
    chunks: Callable[[ArrayGroup], list[Chunk]]
    windows: dict[str, Any]
    """The ranges of its coordinates, as chosen."""
    warnings: list[str]


class Task(Spec):
    """What is asked about a problem. Its fields are the keys of ``[task]``."""

    kind: str

    @property
    @abstractmethod
    def duration(self) -> float:
        """How long a drive must be followed."""

    def describe(self, description: dict[str, Any]) -> None:
        """Enter the arguments in the tables of a configuration."""
        description["task"] = self.model_dump(mode="json", exclude_none=True)

    @abstractmethod
    def result_bytes(self, request: Request) -> float:
        """About how large the result is, for one point of a sweep."""

    @abstractmethod
    def conclude(self, solver: Solver, outcome: Outcome, workspace: Workspace) -> Rounds[list[str]]:
        """Write the group ``state`` that a solved point keeps, and return its warnings."""

    @abstractmethod
    def publication(self, request: Request, states: Sequence[ArrayGroup]) -> Publication:
        """The result, from each point's ``state``."""

    @abstractmethod
    def distance(self, first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
        """Between two results, in the norm of ``tolerance`` and ``error_estimate``."""


def as_task(value: Any) -> Task:
    return from_kind(value, {kind: task_class(kind) for kind in TASKS}, "dynamics")
