"""⟨a(t) b(0)⟩ in closed form: for linear operators in any state, and for any in a Gaussian one.

The flow gives the correlations R(t) of z(t) with z(0), scaled to unit variances. With a and b as
Hermite series, Mehler's formula gives ⟨a(t) b(0)⟩ = Σₙ aₙ bₙ R(t)ⁿ.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.exact.quadratic import GaussianState, distance_from_gaussian, moments_of
from ...errors import FieldError, UnsuitableMethodError, within
from ...execution.jobs import Chunk, Rounds
from ...model.initial import initial_state
from ...request.request import Request
from ...storage.array_group import Layout, Variable
from ...tasks.correlation.solver import CorrelationSolver, CorrelationValues
from ...tasks.growth import CURE
from ..accuracy import ErrorSource
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .flow import Flow
from .linearity import other_methods
from .operators import Observable, connected
from .refinement import ROUNDING, TOO_LONG, TOO_SHARP, refined
from .steady import SECONDS, SteadyFlow

_SERIES_SECONDS = (0.0, 2e-3, 1e-2, 5e-2)  # at each time, by the number of axes
_ROUGH = "a or b is too rough for a series of polynomials: smooth it, or use heom"


def _moments(flow: Flow, start: GaussianState) -> dict[str, Array]:
    """As `SteadyFlow.rows` gives them."""
    if isinstance(flow, SteadyFlow):
        return flow.rows(slice(None), with_start=True)
    matrix, shift, noise = flow.map(flow.times)
    return {
        "mean": matrix @ start.mean + shift,
        "covariance": matrix @ start.covariance @ matrix.swapaxes(1, 2) + noise,
        "with_start": matrix @ start.covariance + flow.half_commutators(flow.times),
        "error": np.zeros(len(shift)),
    }


def _summed(
    rows: dict[str, Array], start: GaussianState, a: Observable, b: Observable, is_rough: bool
) -> tuple[ComplexArray, RealArray, RealArray]:
    """The correlation, a bound on the terms left out, and its slope with respect to R."""
    second, count = b.expanded(start, is_rough=is_rough), len(rows["mean"])
    found, left, slopes = np.empty(count, complex), np.empty(count), np.empty(count)
    moments = np.c_[rows["mean"], rows["covariance"].reshape(count, -1)]
    changes = np.flatnonzero(np.any(moments[1:] != moments[:-1], axis=1)) + 1
    for begin, end in itertools.pairwise([0, *changes, count]):
        state = GaussianState(start.epsilon, rows["mean"][begin], rows["covariance"][begin])
        first = a.expanded(state, len(second.series.terms), is_rough)
        one, other = first.series, second.series
        correlations = first.whitening @ rows["with_start"][begin:end] @ second.whitening.T
        found[begin:end] = one.mean * other.mean + connected(one.terms, other.terms, correlations)
        degree = len(one.terms)
        decay = np.linalg.norm(correlations, 2, axis=(1, 2)) ** (degree + 1)
        left[begin:end] = decay * math.sqrt(one.remainder(degree) * other.remainder(degree))
        sizes = zip(one.terms, other.terms, strict=False)
        slopes[begin:end] = sum(n * math.sqrt(u @ u * (v @ v)) for n, (u, v) in enumerate(sizes, 1))
    return found, left, slopes


def _correlate(
    flow: Flow, start: GaussianState, a: Observable, b: Observable, start_error: float
) -> dict[str, Array]:
    """With absolute errors."""
    with within("task"), np.errstate(all="ignore"):
        rows = _moments(flow, start)
        if not all(np.isfinite(part).all() for part in rows.values()):
            raise UnsuitableMethodError("times", "the motion grows without bound; end sooner")
    with np.errstate(all="ignore"):
        found, left, slopes = _summed(rows, start, a, b, is_rough=False)
        if a.function or b.function:
            left += np.abs(found - _summed(rows, start, a, b, is_rough=True)[0])
    if not (is_finite := np.isfinite(found + slopes)).all():
        raise FieldError(
            "task.a",
            f"is not finite, or overflows, where the particle is at t = "
            f"{flow.times[is_finite.argmin()]:g}; end sooner, or {CURE}",
        )
    return {"correlation": found, "series": left, "start": slopes * (rows["error"] + start_error)}


class ExactCorrelationSolver(CorrelationSolver):
    """Refines the flow as `ExactSolver` does."""

    knows_tails = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        model, setting = self.model, (self.times, self.tolerance, request.task.kind)
        self._pair = Observable.pair(request)
        self._ways: Sequence[Flow]
        if model.equilibrium:
            self._ways = ways = SteadyFlow.ways(model, *setting)
            self._start, self._start_error = ways[0].steady.state, 0.0
        else:
            self._ways = Flow.ways(model, *setting)
            self._start, self._start_error = self._initial_moments()
        for name, each in zip("ab", self._pair, strict=True):
            each.require_series(name, self._start, request)
        variances = (each.expanded(self._start).series.variance for each in self._pair)
        self._scale = math.sqrt(math.prod(variances))

    def _initial_moments(self) -> tuple[GaussianState, float]:
        # What a state's error leaves out lies in its tails, which weigh more in a moment.
        state = initial_state(self.request.problem, self.tolerance / 100)
        error = state.error * (1 - math.log(min(state.error, 1)))
        for name in (name for name, each in zip("ab", self._pair, strict=True) if each.function):
            if (distance := distance_from_gaussian(state)) > max(self.tolerance / 10, 1e-7):
                raise UnsuitableMethodError(
                    f"task.{name}",
                    "is not linear, as the method 'exact' needs unless the initial state is "
                    f"Gaussian; use {other_methods(self.model, 'correlation')}",
                )
            error = max(error, distance)
        return moments_of(state, self.model.epsilon), error

    def cost(self, thorough: bool) -> Cost:
        first, times = self._ways[0], len(self.times)
        seconds = SECONDS + 2 * (first.seconds + first.finer.seconds) + 5e-4 * times
        is_moving = self.model.potential.time_dependent or self.request.problem.initial is not None
        seconds += 4 * _SERIES_SECONDS[len(self._pair[0].axes)] * (times if is_moving else 1)
        return Cost(5, 2**27, 200 * times, seconds)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[CorrelationValues]]:
        return refined(self._ways, partial(self._attempt, workspace), workspace)

    def _chunk(self, workspace: Workspace, flow: Flow) -> Chunk:
        variables = dict.fromkeys(("series", "start"), Variable(("time",)))
        variables["correlation"] = Variable(("time",), complex)
        sizes = {"time": len(self.times)}
        group = workspace.scratch(flow.name, Layout("linear-flow", variables, sizes, sizes))
        return Chunk(group, (0,), _correlate, (flow, self._start, *self._pair, self._start_error))

    def _attempt(self, workspace: Workspace, compared: list[Flow]) -> Rounds[Outcome]:
        yield (chunks := [self._chunk(workspace, each) for each in compared])
        best, scale = chunks[-1].group, self._scale
        other, found = (chunks[n].group.read("correlation") for n in (0, -1))
        start = "equilibrium" if self.model.equilibrium else "initial state"
        advice = TOO_SHARP if self.model.equilibrium else self.initial_error.advice
        errors = {
            "bath modes": ErrorSource(np.abs(found - other) / scale, TOO_LONG),
            start: ErrorSource(best.read("start") / scale, advice),
            "series": ErrorSource(best.read("series") / scale, _ROUGH),
            "integration": ROUNDING,
        }
        return Outcome(CorrelationValues(found, scale), {}, errors)
