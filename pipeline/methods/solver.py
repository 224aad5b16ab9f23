"""What every method implements: a `Request` goes in, and an `Outcome` comes out."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ...kernels.arrays import Array, RealArray
from ..errors import UnsuitableMethodError
from ..execution.jobs import Chunk, Rounds
from ..physics.states import DensityMatrix, Eigenstate, Thermal
from ..request.request import Request
from . import METHODS, method_class
from .accuracy import ErrorSource, largest, total_error
from .workspace import Workspace

logger = logging.getLogger("inchworm_fga")

Found = TypeVar("Found")
"""What the solvers of one task find: a group that holds densities, or the values themselves."""


@dataclass(frozen=True)
class Cost:
    """What the first round takes. The time includes any refinement that can be foreseen."""

    tasks: int
    memory: float
    """Bytes that the largest task needs."""
    disk: float
    core_seconds: float
    beams: int = 0
    samples: int = 0
    error: float = 0.0
    """What is forecast to remain where the method's budget stops short of the tolerance."""
    chosen: str = ""
    """The kind of method that it is for, if that was left to choose."""


@dataclass(frozen=True)
class Outcome(Generic[Found]):
    """What a solver hands to its task."""

    state: Found
    resolution: dict[str, Any]
    """The method's settings as chosen, under the keys that would fix them."""
    errors: dict[str, ErrorSource]
    facts: dict[str, Any] = field(default_factory=dict)
    """Numbers that describe the run and are not settings."""
    warnings: list[str] = field(default_factory=list)
    truncation: RealArray | None = None
    """(times,): the L1 distance from the sum of all orders."""
    solver: "Solver[Found] | None" = None
    """The one that found it, if the work was handed on."""
    to_keep: Callable[[Workspace], list[Chunk]] | None = None
    """The work that stores a restart, which is done only for the outcome that is chosen."""
    series: dict[str, Array] = field(default_factory=dict)
    """(times, …) values that do not follow from the particle's state: `SERIES` has their names."""

    @property
    def error(self) -> float:
        return largest(total_error(self.errors))


class Solver(ABC, Generic[Found]):
    """Solves one request. Making one checks the input, and touches no store."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.tolerance: float = request.tolerance
        asked = request.task.kind, request.needs_matrices
        kinds = [kind for kind in METHODS if method_class(kind).solves(*asked)]
        self.model = request.model
        if self.model.domain and not request.method.has_boundaries:
            able = [kind for kind in kinds if method_class(kind).has_boundaries]
            raise UnsuitableMethodError(
                "boundary",
                f"the method {request.method.kind} needs open axes; use {', '.join(able)}",
            )
        correlated = {"initial": "equilibrium"} if self.model.equilibrium else {}
        correlated |= {
            f"{b.field}.start": "a relaxed one" for b in self.model.baths if b.is_relaxed
        }
        for name, start in correlated.items() if not request.method.can_start_relaxed else ():
            able = [kind for kind in kinds if method_class(kind).can_start_relaxed]
            raise UnsuitableMethodError(
                name,
                f"the method {request.method.kind} needs a factorised start; for {start} use "
                f"{', '.join(able)}",
            )
        request.task.check_model(self.model, request.problem)
        if not (request.method.takes_any_scale or request.needs_matrices):
            from ..model.plausibility import require_plausible  # the kernels load only now

            require_plausible(request.problem, self.model)

    @abstractmethod
    def cost(self, thorough: bool) -> Cost:
        """An estimate; unless ``thorough``, a quick one that errs on the low side."""

    @abstractmethod
    def rounds(self, workspace: Workspace) -> Rounds[Outcome[Found]]:
        """Refine until the tolerance is met. Decisions may depend on stored chunks only, so that
        a resumed run takes the same ones."""

    @abstractmethod
    def conclude(self, outcome: Outcome[Found], workspace: Workspace) -> Rounds[list[str]]:
        """Write the group ``state`` that a solved point keeps, and return its warnings. The
        task's own base class does this, and no method need."""

    @property
    def method_error(self) -> float:
        """A quick forecast, in the task's norm, of the error that no refinement removes."""
        return 0.0

    @property
    def omission(self) -> str:
        """The dominant mechanism, if the method leaves it out. `Auto` then never takes it."""
        return ""

    @property
    def shortcoming(self) -> str:
        """What it does poorly or not at all of what is wanted. `Auto` then prefers another."""
        return ""

    @property
    def evolved(self) -> RealArray | float:
        """1 for each value that the method computes, and 0 where the initial state gives it."""
        return 1.0

    @property
    def initial_error(self) -> ErrorSource:
        advice = "problem.initial is too rough or too wide for a grid: smooth its kinks and edges"
        if isinstance(state := self.request.problem.initial, DensityMatrix):
            advice = (
                "problem.initial is a density matrix with a narrow or coarse window, or with "
                "noise: give its run a wider, finer output.x or a tighter tolerance"
            )
        elif isinstance(state, Eigenstate | Thermal):
            advice += ", or if it leaks out of its well, give it a potential that confines it"
        rough, outside = self.model.initial.error, 2 * self.model.outside
        if outside > rough:
            advice = "problem.initial reaches beyond an absorbing edge: move that further out"
        return ErrorSource(math.hypot(rough, outside), advice)
