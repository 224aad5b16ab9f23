"""Runs the candidates in turn, until one meets the tolerance or none can do better.

Each refines itself. Its error estimate is then joined by that of the method's own approximation.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ...errors import FieldError, UnsuitableMethodError
from ...execution.jobs import Rounds
from ...execution.progress import duration
from ...request.request import Request
from ..accuracy import ErrorSource, total_error
from ..attempts import Attempts, Rival
from ..solver import Cost, Outcome, Solver, logger
from ..workspace import Workspace
from .advice import under_auto
from .candidates import Candidate, candidates, ranked
from .options import Auto

_WORTH_TRYING = 0.5  # of the least error so far, which another's forecast must be under
_OUTWEIGHED = "refining would not help, beside the method's own error"


class AutomaticSolver(Solver):
    """Hands any task to another method's solver, and adds that method's own error."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        patience = max(request.method_as(Auto).max_seconds / Auto().max_seconds, 1)
        self._candidates, self._refusals = candidates(request, self.tolerance, patience=patience)
        if not self._candidates:
            raise self._no_method()

    def _in_order(self) -> Iterator[Candidate]:
        return ranked(self._candidates, self.request.method_as(Auto).max_seconds)

    def _no_method(self) -> FieldError:
        """A fault that several methods find in the input itself, or else each one's reason."""
        faults = [e for e in self._refusals.values() if not isinstance(e, UnsuitableMethodError)]
        for first, second in itertools.combinations(faults, 2):
            if first.args == second.args:
                return first
        reasons = self._refusals | {c.kind: c.refusal for c in self._candidates if c.refusal}
        lines = "".join(f"\n  {k}: {under_auto(str(why), k)}" for k, why in reasons.items())
        return UnsuitableMethodError("method.kind", f"no method can solve this problem{lines}")

    def cost(self, thorough: bool) -> Cost:
        hopeful = [each for each in self._candidates if each.may_suffice] or self._candidates
        cheapest = min(hopeful, key=lambda each: each.least_seconds)
        if (chosen := next(self._in_order(), None) if thorough else cheapest) is None:
            raise self._no_method()
        return replace(chosen.sharing.cost(thorough), chosen=chosen.kind)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        attempts = Attempts()
        kind = yield from attempts.best_of(self._rivals(attempts), workspace, self.tolerance)
        if kind is None:
            raise self._no_method()
        logger.info("Method %s", choice := self._explanation(kind, attempts))
        best = attempts.outcomes[kind]
        return replace(best, facts=best.facts | {"choice": choice})

    def conclude(self, outcome: Outcome, workspace: Workspace) -> Rounds[list[str]]:
        assert outcome.solver
        return outcome.solver.conclude(outcome, workspace)

    def _rivals(self, attempts: Attempts) -> Iterator[Rival]:
        for candidate in self._in_order():
            if candidate.error <= _WORTH_TRYING * attempts.least_error:
                logger.info("Trying %s, for about %s", candidate.kind, duration(candidate.seconds))
                yield candidate.kind, partial(self._attempt, candidate.sharing, attempts)
                self._refusals |= attempts.failures

    def _is_outdone(self, attempts: Attempts, error: float) -> bool:
        """By an approximate method that is yet to be tried. The cheap tests come first."""
        least, seconds = _WORTH_TRYING * error, self.request.method_as(Auto).max_seconds
        return any(
            0 < each.solver.method_error <= least
            and each.error <= least
            and each.seconds <= seconds
            for each in self._candidates
            if each.kind not in attempts.parts
        )

    def _attempt(self, solver: Solver, attempts: Attempts, workspace: Workspace) -> Rounds[Outcome]:
        if workspace.clock.limit < math.inf:
            workspace.is_outdone = partial(self._is_outdone, attempts)
        return self._with_own_error(solver, (yield from solver.rounds(workspace)), attempts)

    def _with_own_error(self, solver: Solver, outcome: Outcome, attempts: Attempts) -> Outcome:
        method, kind = self.request.method_as(Auto), solver.request.method.kind
        errors = {
            n: replace(e, advice=under_auto(e.advice, kind)) for n, e in outcome.errors.items()
        }
        if own := outcome.facts.get("method_error", solver.method_error):
            if total_error(errors).max() <= solver.tolerance:  # no budget has run out
                errors = {name: replace(e, advice=_OUTWEIGHED) for name, e in errors.items()}
            advice = f"{kind} is not exact here, and no exact method is "
            slow = [c for c in self._candidates if c.may_suffice and not c.solver.method_error]
            if slow := [c for c in slow if c.kind not in self._refusals and not c.refusal]:
                quickest = min(slow, key=lambda each: each.seconds)
                advice += f"within method.max_seconds = {method.max_seconds:g}: "
                advice += f"{quickest.kind} {self._notes(attempts)[quickest.kind]}"
            else:
                advice += "able to solve it"
            if "method" in errors:  # its own estimate has it too, with the reason
                advice = f"{outcome.errors['method'].advice}; {advice}"
            errors["method"] = ErrorSource(own * solver.evolved, advice)
        resolution = {"tolerance": solver.tolerance} | outcome.resolution
        solver.tolerance = self.tolerance  # which the task holds the whole error against
        warnings = [under_auto(message, kind) for message in outcome.warnings]
        return replace(
            outcome, errors=errors, resolution=resolution, warnings=warnings, solver=solver
        )

    def _notes(self, attempts: Attempts) -> dict[str, str]:
        """For each method, what came of it, or else what was forecast."""
        tried = {
            k: "failed" if k in attempts.failures else "ran out of time" for k in attempts.parts
        }
        tried |= {k: f"reached {each.error:.1g}" for k, each in attempts.outcomes.items()}
        return {each.kind: each.drawback() for each in self._candidates} | tried

    def _explanation(self, kind: str, attempts: Attempts) -> str:
        best = attempts.outcomes[kind]
        if kind == "exact" and self.request.task.kind == "rate":
            return "exact: without a bath, the rate is that of the well's resonances"
        if kind == "exact" and len(self._candidates) == 1:
            return "exact: the problem is linear, and has a closed solution"
        why = f"the cheapest that meets the tolerance, {self.tolerance:g}"
        if best.error > self.tolerance:
            why = f"none meets the tolerance, {self.tolerance:g}; this may be {best.error:.1g} off"
        others = self._notes(attempts)
        notes = "; ".join(f"{other} {note}" for other, note in others.items() if other != kind)
        return f"{kind}: {why} ({notes or 'no other can solve this problem'})"
