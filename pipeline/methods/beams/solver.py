"""A beam run: refuse what beams cannot follow, refine the rest, and warn of their own error."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ....kernels.arrays import RealArray
from ...errors import UnsuitableMethodError
from ...execution.clock import OutOfTime
from ...execution.jobs import Rounds
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.solver import DynamicsSolver
from ..accuracy import ErrorSource
from ..driver import out_of_time, refine
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .all_pairs import LiteralSum
from .cost import beam_cost
from .forecast import BeamForecast, damped_trace, error_at_rest
from .graph import landmarks_chunk
from .options import BeamMethod
from .preparation import MOST_PATH_NODES, BeamSetup
from .refinement import INSTEAD, LEAST_TRACE, BeamRefinement, BeamTrial
from .sampling import BeamRegion

_TRACE_LIMIT = 0.03  # of its distance from 1, past which normalising hides a loss worth knowing of
_LARGE_ERROR = 0.05  # as forecast; the true error then shows in a plot
_ROUGH, _TIGHTER = 1e-2, 100  # under a time limit: the first tolerance, and its ratio to the next
_UNFELT = "beams have an error of O(ε), and their paths do not feel the force of the bath's parts"
_OVERDAMPED = 20  # γt, at which no pilots are needed to tell


class BeamSolver(DynamicsSolver):
    """For `Inchworm` and `Dyson`. Making one traces the pilots, unless γt alone rules beams out."""

    finds_populations = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        model, method = self.model, request.method_as(BeamMethod)
        if model.damping > _OVERDAMPED:
            raise self._too_damped("they would lose nearly all of the trace")
        self._require_trace(damped_trace(model, self.times[-1] / MOST_PATH_NODES))
        self._setup_for = partial(BeamSetup, model, method, self.times, optional=self.optional)
        is_limited = method.time_limit < math.inf
        self.setup = self._setup_for(max(self.tolerance, _ROUGH * is_limited))
        self.forecast = BeamForecast.of(self.setup)
        self._require_trace(self.forecast.trace())

    @staticmethod
    def least_error(request: Request) -> float:
        """A bound on `method_error`, by which `Auto` may spare itself the pilots."""
        model, beams = request.model, request.method_as(BeamMethod).beams
        if model.domain or model.equilibrium:  # which the constructor refuses at once
            return 0.0
        sigma = BeamRegion.of(model, beams, request.tolerance).sigma
        return error_at_rest(model, sigma, request.task.duration)

    @property
    def method_error(self) -> float:
        """A forecast of the largest L1 distance of converged beams from the truth. It errs high."""
        return float(f"{self.forecast.error():.2g}")

    def _require_trace(self, trace: float) -> None:
        if trace < LEAST_TRACE:
            raise self._too_damped(f"the trace would fall to about {trace:.1g}")

    def _too_damped(self, sign: str) -> UnsuitableMethodError:
        return UnsuitableMethodError(
            "method.kind",
            f"beams follow paths that feel no friction and no noise, and in this bath {sign} by "
            f"t = {self.times[-1]:g}. {INSTEAD}",
        )

    def cost(self, thorough: bool) -> Cost:
        return beam_cost(self.setup, thorough)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[ArrayGroup]]:
        outcome = yield from self._discretised(workspace)
        if not self.request.problem.has_parts:
            return outcome
        own = ErrorSource(self.method_error * self.evolved, _UNFELT)
        return replace(outcome, errors=outcome.errors | {"method": own})

    def _discretised(self, workspace: Workspace) -> Rounds[Outcome[ArrayGroup]]:
        best = yield from self._tightened(workspace)
        setup = best.answer.graph.setup
        yield best.answer.graph.to_keep()
        checks, level = best.answer.checks, best.settings.level
        truncation = checks["all orders"] if setup.series.order is not None else None
        warnings = list(self._cautions(checks["trace"], truncation))
        facts = {"beams": setup.sampling.count(level), "level": level}
        others = {"trajectory_step": setup.tracer.step, "method_error": self.method_error}
        state, options = best.answer.state, setup.options(best.settings)
        outcome = Outcome(state, options, best.errors, facts | others, warnings, truncation)
        if setup.method.pairs != "all":
            return outcome
        errors = {name: source for name, source in best.errors.items() if name != "landmarks"}
        literal = LiteralSum(best.answer.graph, state, errors)
        try:
            summed = yield from refine(literal, workspace)
        except OutOfTime:
            late = f"method.pairs: landmarks stand in for all, as {out_of_time(workspace.clock)}."
            return replace(outcome, warnings=[*warnings, late])
        return replace(outcome, state=summed.answer, errors=errors)

    def _refined(self, setup: BeamSetup, workspace: Workspace) -> Rounds[BeamTrial]:
        # How many landmarks there are shapes the rest of the graph, and its cost.
        yield [landmarks := landmarks_chunk(setup, workspace, setup.method.landmarks)]
        scheme = BeamRefinement(setup, workspace, landmarks.group, self.initial_error)
        best = yield from refine(scheme, workspace)
        scheme.require_trace(best.answer, most=1 / LEAST_TRACE)
        return best

    def _tightened(self, workspace: Workspace) -> Rounds[BeamTrial]:
        """The set-up works to its tolerance before any round. So under a time limit, whole solves
        at looser tolerances come first, and leave a result to fall back on."""
        tolerance, clock = self.setup.tolerance, workspace.clock
        best = yield from self._refined(self.setup, workspace)
        while self.tolerance < best.error <= tolerance:
            tolerance, kept = max(best.error / _TIGHTER, self.tolerance), dict(workspace.groups)
            own = replace(workspace, tag=f"{workspace.tag}{tolerance:.1e}-")
            advice = dict.fromkeys(best.errors, out_of_time(clock))
            clock.await_result()
            with suppress(OutOfTime):
                trial = yield from self._refined(self._setup_for(tolerance), own)
                if trial.error < best.error:
                    best = trial
                    continue
                advice = {name: source.advice for name, source in trial.errors.items()}
            clock.finish()
            workspace.revert(kept)
            errors = {name: replace(e, advice=advice[name]) for name, e in best.errors.items()}
            return replace(best, errors=errors)
        return best

    def _cautions(self, trace: RealArray, truncation: RealArray | None) -> Iterator[str]:
        signs, worst = [], np.argmax(np.nan_to_num(np.abs(trace - 1), nan=np.inf))
        if not abs(trace[worst] - 1) < _TRACE_LIMIT:
            signs.append(
                f"The trace is {trace[worst]:.3g} at t = {self.times[worst]:g}, not 1: beams do "
                "not conserve probability, so the density has been normalised."
            )
        if self.forecast.of_potential() > _LARGE_ERROR / 2:
            signs.append(
                "The potential is far from quadratic across one beam, whose width is set by "
                f"problem.epsilon = {self.model.epsilon:.3g}."
            )
        if signs or self.method_error > _LARGE_ERROR:
            yield (
                f"{' '.join(signs)} The O(ε) error of beams, which error_estimate leaves out, may "
                f"be {self.method_error:.1g}: measure it with verify, or use the method "
                "split-step, heom or auto."
            ).lstrip()
        if truncation is not None and not truncation.max() <= 5 * self.tolerance:
            yield (
                f"method.order: order {self.setup.series.order} is {truncation.max():.2g} (L1) "
                "from the sum of all orders, which error_estimate leaves out. The inchworm method "
                "with order = 'all' has no such error, and is faster."
            )
