"""The methods that can solve a request, in the order in which to try them.

Each is judged in three steps of rising cost, and drops out at the first that it fails: whether it
accepts the problem, its quick bounds on its own error and its time, and its thorough forecast.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...errors import FieldError, UnsuitableMethodError
from ...execution.clock import at_most
from ...execution.progress import duration
from ...request.request import Request
from .. import METHODS, method_class
from ..solver import Cost, Solver

_NEGLIGIBLE_SECONDS = 0.5  # looking for a cheaper method would take longer
_CLOSED_SECONDS = 1.0  # for which a closed solution is worth waiting, whatever else there is
_OWN_SHARE = 0.7  # of the tolerance, that a method's own error may take
_POLISH = 0.2  # of a method's own error, below which its discretisation need not go
_SIMILAR = 1.5  # the ratio of two forecast errors, within which the cheaper method comes first
_FAR_OFF = 0.05  # an own error at which a method is hardly of use even as the last resort
# The slowest rates that the hierarchy resolves, over the barrier's frequency: above the crossover,
# where it has phase space; below it; and far below it, within the budget that it gets there.
_LEAST_RATES = 1e-12, 1e-8, 1e-5
_DEEP, _DEEP_SHARE = 2, 0.005  # T₀/T, beyond which the hierarchy gets 3 s for each of its runs
_FIRST = "exact", "instanton"  # the one may end the search, and the other tells what is in reach
_FORECAST_SHARE = 0.1  # of a time limit, for each of up to four forecasts


@dataclass(frozen=True, eq=False)
class Candidate:
    """A method's solver, and the ``tolerance`` that its two kinds of error share."""

    solver: Solver
    tolerance: float
    forecast_seconds: float = math.inf
    """For the thorough forecast, after which the quick one must do."""

    @property
    def kind(self) -> str:
        return self.solver.request.method.kind

    @cached_property
    def _quick_cost(self) -> Cost:
        return self.sharing.cost(thorough=False)

    @property
    def least_seconds(self) -> float:
        return self._quick_cost.core_seconds

    @cached_property
    def _forecast(self) -> tuple[float, float, str]:
        try:
            cost = self._quick_cost
            with at_most(self.forecast_seconds):
                cost = self.sharing.cost(thorough=True)
        except FieldError as error:
            return math.inf, math.inf, str(error)
        return cost.core_seconds, math.hypot(self.solver.method_error, cost.error), ""

    @property
    def seconds(self) -> float:
        return self._forecast[0]

    @property
    def error(self) -> float:
        """What is forecast to remain after all the refinement that its budget allows."""
        return self._forecast[1]

    @property
    def refusal(self) -> str:
        return self._forecast[2]

    @property
    def may_suffice(self) -> bool:
        return (
            self.solver.method_error <= _OWN_SHARE * self.tolerance and not self.solver.shortcoming
        )

    @property
    def suffices(self) -> bool:
        return self.may_suffice and self.error <= self.tolerance

    @cached_property
    def sharing(self) -> Solver:
        """A solver whose tolerance is what the method's own error leaves, or makes worthwhile."""
        own, request = self.solver.method_error, self.solver.request
        if own < self.tolerance / 10 or self.kind == "instanton":  # which converges in any case
            return self.solver
        left = math.sqrt(self.tolerance**2 - own**2) if self.may_suffice else self.tolerance
        share = float(f"{min(max(0.95 * left, _POLISH * own), 0.1):.2g}")
        return request.with_method(request.method.replace(tolerance=share)).solver

    def drawback(self) -> str:
        """Why another was preferred, from what has been forecast so far."""
        if self.solver.shortcoming:
            return self.solver.shortcoming
        if not self.may_suffice:
            return f"may be off by {self.solver.method_error:.1g}"
        if "_forecast" not in vars(self):
            return f"needs over {duration(self.least_seconds)}"
        if self.refusal:
            return "cannot"
        return f"needs {duration(self.seconds)}" if self.suffices else f"ends at {self.error:.1g}"


def candidates(
    request: Request, tolerance: float, kinds: Collection[str] = METHODS, patience: float = 1.0
) -> tuple[list[Candidate], dict[str, FieldError]]:
    """Those that accept the request, and by kind the refusals of those that do not.

    Each method's own ``max_seconds`` is multiplied by ``patience``.
    """
    found: list[Candidate] = []
    refusals: dict[str, FieldError] = {}
    request.model  # noqa: B018 (a fault of the problem is no method's refusal)
    for kind in _in_order_of_survey(request, kinds):
        options = method_class(kind)
        try:
            method = options(tolerance=tolerance)
            share = patience * _share_beside_instanton(kind, found, request)
            if share != 1 and getattr(method, "max_seconds", None):
                method = method.replace(max_seconds=share * method.max_seconds)
            own = request.with_method(method)
            if own.problem.has_parts:
                method.require_parts()
            _require_a_chance(own, found, getattr(request.method, "max_seconds", None) or math.inf)
            solver = own.solver
            if solver.omission:
                raise UnsuitableMethodError("", solver.omission)
            candidate = Candidate(solver, tolerance, _FORECAST_SHARE * request.method.time_limit)
            is_cheap = candidate.may_suffice and candidate.least_seconds < _CLOSED_SECONDS
        except FieldError as error:
            refusals[kind] = error
            continue
        found.append(candidate)
        if kind == "exact" and is_cheap and request.task.kind != "rate":  # resonances can fail
            break
    return sorted(found, key=lambda each: list(METHODS).index(each.kind)), refusals


def _share_beside_instanton(kind: str, rivals: list[Candidate], request: Request) -> float:
    """Of its usual budget, for a method that might otherwise fail only after many minutes."""
    instanton: Any = next((each.solver for each in rivals if each.kind == "instanton"), None)
    if kind != "heom" or not instanton:
        return 1.0
    is_deep = instanton.coldness > _DEEP and "max_seconds" not in request.method.options
    if instanton.slowness > -math.log(_LEAST_RATES[(instanton.coldness > 1) + is_deep]):
        raise UnsuitableMethodError("", "would lose the rate in its errors")
    return _DEEP_SHARE if is_deep else 1.0


def _least_error(kind: str, request: Request) -> Callable[[Request], float] | None:
    """A method whose solver is slow to make may offer a quick bound on its own error."""
    solver = method_class(kind).solver_class(request.task.kind, request.needs_matrices)
    return getattr(solver, "least_error", None)


def _in_order_of_survey(request: Request, kinds: Collection[str]) -> Iterator[str]:
    """Last come those that a bound may rule out."""
    able = [
        kind
        for kind in METHODS
        if kind in kinds and method_class(kind).is_candidate
        if method_class(kind).solves(request.task.kind, request.needs_matrices)
    ]
    yield from (kind for kind in _FIRST if kind in able)
    others = (kind for kind in able if kind not in _FIRST)
    yield from sorted(others, key=lambda kind: _least_error(kind, request) is not None)


def _require_a_chance(request: Request, rivals: list[Candidate], most_seconds: float) -> None:
    """Refuse a method that is sure to be far off, beside an affordable one that may be closer."""
    bound = _least_error(request.method.kind, request)
    least = bound(request) if bound and rivals else 0.0
    if least > max(request.tolerance, _FAR_OFF) and any(
        each.solver.method_error < least and each.least_seconds <= most_seconds for each in rivals
    ):
        raise UnsuitableMethodError("", f"would be off by over {least:.1g}")


def ranked(found: list[Candidate], most_seconds: float) -> Iterator[Candidate]:
    """Those that suffice, cheapest first; then the rest within the budget, most accurate first.

    Thorough forecasts take time, so each is made only once it can change what comes next.
    """
    waiting = sorted((each for each in found if each.may_suffice), key=lambda c: c.least_seconds)
    ready: list[Candidate] = []
    left, is_first = list(found), True
    while waiting or ready:
        cheapest = min((each.seconds for each in ready), default=most_seconds)
        if waiting and waiting[0].least_seconds <= cheapest and cheapest > _NEGLIGIBLE_SECONDS:
            if (each := waiting.pop(0)).suffices and each.seconds <= most_seconds:
                ready.append(each)
        elif ready:
            ready.remove(each := min(ready, key=lambda each: each.seconds))
            left.remove(each)
            is_first = False
            yield each
        else:
            break
    affordable = [c for c in left if c.least_seconds <= most_seconds and c.seconds <= most_seconds]
    if not affordable and is_first:
        affordable = sorted((c for c in left if not c.refusal), key=lambda c: c.seconds)[:1]
    while affordable:
        least = min(each.error for each in affordable)
        similar = [each for each in affordable if each.error <= _SIMILAR * least]
        affordable.remove(each := min(similar, key=lambda each: each.seconds))
        yield each
