"""Rival solvers of one request, run in turn until one meets the tolerance. The best is kept.

They are the methods that `Auto` ranks, or the representations of the hierarchy.
"""

import math
from collections.abc import Callable, Iterable

from ..errors import FieldError
from ..execution.clock import OutOfTime
from ..execution.jobs import Rounds
from .solver import Outcome
from .workspace import Workspace

Rival = tuple[str, Callable[[Workspace], Rounds[Outcome]]]
"""A name, and the rounds of its solver."""


class Attempts:
    """What has become of each rival so far, by name. One that ran out of time has only a part."""

    def __init__(self) -> None:
        self.parts: dict[str, Workspace] = {}
        self.outcomes: dict[str, Outcome] = {}
        self.failures: dict[str, FieldError] = {}

    @property
    def least_error(self) -> float:
        return min((each.error for each in self.outcomes.values()), default=math.inf)

    def best_of(
        self, rivals: Iterable[Rival], workspace: Workspace, tolerance: float
    ) -> Rounds[str | None]:
        """Its name, or None if all fail. Each rival is drawn only once the last has ended."""
        try:
            for name, rounds in rivals:
                self.parts[name] = workspace.part(name)
                try:
                    self.outcomes[name] = yield from rounds(self.parts[name])
                except FieldError as error:
                    self.failures[name] = error
                    continue
                if self.least_error <= tolerance:
                    break
                workspace.clock.await_result()
                workspace.clock.check()
        except OutOfTime:
            if not self.outcomes:
                raise
        if not self.outcomes:
            return None
        workspace.clock.finish()
        best = min(self.outcomes, key=lambda name: self.outcomes[name].error)
        workspace.adopt(self.parts[best], self.parts.values())
        return best
