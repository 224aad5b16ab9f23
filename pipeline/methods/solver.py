"""What every method implements, and what it is given to work with."""

import logging
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ...kernels.arrays import RealArray
from ..errors import UnsuitableMethodError
from ..execution.jobs import Chunk, Step
from ..physics.states import DensityMatrix, Eigenstate, Thermal
from ..request.request import Request
from ..storage.array_group import ArrayGroup, Layout, delete_rows
from ..storage.location import Location
from ..storage.ownership import delete_group
from ..storage.run_store import SCRATCH
from ..versions import build
from . import METHODS, method_class

logger = logging.getLogger("inchworm_fga")


_DELETED_BYTES = 2**24
_Value = TypeVar("_Value")
Rounds = Generator[Sequence[Chunk | Step], None, _Value]
"""Yields jobs, and is resumed once they are all done."""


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
class ErrorSource:
    """One approximation's share of the error."""

    values: RealArray | float
    """In the task's norm: one number, or one for each time or frequency."""
    advice: str
    """The setting that limits it, and what to do."""

    @property
    def worst(self) -> float:
        return float(np.nan_to_num(self.values, nan=np.inf, posinf=np.inf).max())


def total_error(errors: dict[str, ErrorSource]) -> RealArray:
    """Sources of error are independent, so their squares add."""
    return np.sqrt(sum((np.square(source.values) for source in errors.values()), np.zeros(1)))


def missed_tolerance(errors: dict[str, ErrorSource], tolerance: float) -> list[str]:
    """A warning with what limits the accuracy, unless the tolerance is met."""
    if (estimate := total_error(errors).max()) <= tolerance:
        return []
    ranked = sorted(errors.items(), key=lambda item: -item[1].worst)
    least = max(tolerance / 3, ranked[0][1].worst / 20)
    limits = [f"{s.advice} ({name}: {s.worst:.2g})" for name, s in ranked if s.worst >= least]
    return [
        f"The estimated error, {estimate:.2g}, is above the tolerance, "
        f"{tolerance:g}: {'; '.join(limits or [ranked[0][1].advice])}."
    ]


@dataclass(frozen=True)
class Outcome:
    """What a solver hands to its task."""

    state: Any
    """As the task asks: a group that holds densities, or the values themselves."""
    resolution: dict[str, Any]
    """The method's settings as chosen, under the keys that would fix them."""
    errors: dict[str, ErrorSource]
    facts: dict[str, Any] = field(default_factory=dict)
    """Numbers that describe the run and are not settings."""
    warnings: list[str] = field(default_factory=list)
    truncation: RealArray | None = None
    """(times,): the L1 distance from the sum of all orders."""
    solver: "Solver | None" = None
    """The one that found it, if the work was handed on."""


@dataclass
class Workspace:
    """The part of a store that belongs to one point of a sweep."""

    location: Location
    prefix: str
    groups: dict[str, Layout] = field(default_factory=dict)
    """Each group declared so far."""
    tag: str = ""
    """Keeps apart the scratch groups of methods that are tried in turn."""

    def kept(self, name: str, layout: Layout) -> ArrayGroup:
        """A group that stays in the finished store."""
        self.groups[name] = layout
        recipe = f"{build()} {layout.recipe}"
        return ArrayGroup.declare(self.location, self.prefix + name, replace(layout, recipe=recipe))

    def scratch(self, name: str, layout: Layout) -> ArrayGroup:
        """A group that is deleted once the point is solved."""
        return self.kept(f"{SCRATCH}/{self.tag}{name}", layout)

    def part(self, kind: str) -> "Workspace":
        return replace(self, groups={}, tag=f"{self.tag}{kind}-")

    def adopt(self, chosen: "Workspace", parts: Iterable["Workspace"]) -> None:
        """Keep what ``chosen`` keeps, and of the other parts nothing that outlasts the scratch."""
        for part in parts:
            for name, layout in part.groups.items():
                if name.startswith(f"{SCRATCH}/"):
                    self.groups[name] = layout
                elif name not in chosen.groups:
                    delete_group(self.location, self.prefix + name)
        self.groups |= chosen.groups

    def scratch_tasks(self) -> dict[str, int]:
        tasks: Counter[str] = Counter()
        for name, layout in self.groups.items():
            if name.startswith(f"{SCRATCH}/"):
                tasks[layout.stage] += math.prod(layout.tasks)
        return tasks

    def bulk_deletions(self) -> list[Step]:
        """Workers empty the large scratch groups, which would keep the client busy."""
        steps = []
        for name, layout in self.groups.items():
            parts = min(layout.nbytes // _DELETED_BYTES, layout.tasks[0])
            for part in range(parts if name.startswith(f"{SCRATCH}/") else 0):
                rows = range(part, layout.tasks[0], parts)
                arguments = self.location, self.prefix + name, list(layout.variables), tuple(rows)
                steps.append(Step("clean-up", delete_rows, arguments))
        return steps


class Solver(ABC):
    """Solves one request. Making one checks the input, and touches no store."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.tolerance: float = request.tolerance
        self.model = request.model
        if self.model.domain and not request.method.has_boundaries:
            able = [kind for kind in METHODS if method_class(kind).has_boundaries]
            raise UnsuitableMethodError(
                "boundary",
                f"the method {request.method.kind} needs open axes; use {', '.join(able)}",
            )
        correlated = {"initial": "equilibrium"} if self.model.equilibrium else {}
        correlated |= {
            f"{b.field}.start": "a relaxed one" for b in self.model.baths if b.is_relaxed
        }
        for name, start in correlated.items() if not request.method.can_start_relaxed else ():
            able = [kind for kind in METHODS if method_class(kind).can_start_relaxed]
            raise UnsuitableMethodError(
                name,
                f"the method {request.method.kind} needs a factorised start; for {start} use "
                f"{', '.join(able)}",
            )
        request.task.check_model(self.model, request.problem)
        if not request.method.takes_any_scale:
            from ..model.plausibility import require_plausible  # the kernels load only now

            require_plausible(request.problem, self.model)

    @abstractmethod
    def cost(self, thorough: bool) -> Cost:
        """An estimate; unless ``thorough``, a quick one that errs on the low side."""

    @abstractmethod
    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        """Refine until the tolerance is met. Decisions may depend on stored chunks only, so that
        a resumed run takes the same ones."""

    @property
    def method_error(self) -> float:
        """A quick forecast, in the task's norm, of the error that no refinement removes."""
        return 0.0

    @property
    def omission(self) -> str:
        """The dominant mechanism, if the method leaves it out. `Auto` then never takes it."""
        return ""

    @property
    def exposure(self) -> RealArray | float:
        """The part of `method_error` that each of the task's values has."""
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

    def log(self, errors: dict[str, ErrorSource], **settings: Any) -> None:
        chosen = ", ".join(f"{name} = {value}" for name, value in settings.items())
        found = ", ".join(f"{name} {source.worst:.1e}" for name, source in errors.items())
        logger.info("With %s, the errors are: %s", chosen, found)
