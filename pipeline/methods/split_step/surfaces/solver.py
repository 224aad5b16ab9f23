"""Split-step's solver for several surfaces: what it refuses, and what it costs."""

import math
from dataclasses import replace

import numpy as np

from ....errors import UnsuitableMethodError
from ....execution.jobs import Rounds
from ....request.request import Request
from ....storage.array_group import ArrayGroup
from ....tasks.dynamics.surface_solver import SurfaceDynamicsSolver
from ...driver import refine
from ...solver import Cost, Outcome
from ...workspace import Workspace
from ..options import SplitStep
from ..sampling import REPLICAS, USELESS
from .ensemble import SurfaceEnsemble
from .scheme import SurfaceScheme, values_of

_SCATTER = 0.5  # of one sample, in L1, under noise that is strong but does not yet grow
_USUAL_ROUNDS = 3  # in units of the first
_TOO_NOISY = "split-step's noise grows too fast for this bath and this long; use heom, or auto"


class SurfaceSplitStep(SurfaceDynamicsSolver):
    def __init__(self, request: Request) -> None:
        model, self._method = request.surface_model, request.method_as(SplitStep)
        self.finds_entropy = not (model.baths and model.axes)
        super().__init__(request)
        if any(each.momenta for each in (model.potential, *(b.coupling for b in model.baths))):
            reason = "split-step takes no momentum in the potential or a coupling; use heom"
            raise UnsuitableMethodError("method.kind", reason)
        if self.wanted.entropy and model.shows_surfaces and not self.finds_entropy:
            reason = "split-step cannot give this for several surfaces in a bath; use heom"
            raise UnsuitableMethodError("output.entropy", reason)
        self._ensemble = SurfaceEnsemble(model, self._method, self.times)
        self._scheme = SurfaceScheme(self._ensemble, self.measure, self.initial_error)
        if obstacle := self._scheme.obstacle(self._scheme.first()):
            raise UnsuitableMethodError("method.kind", f"split-step cannot start, since {obstacle}")

    def _forecast_scatter(self) -> float:
        """Of one sample. It grows with the phase ΔF² κt/ε that the baths' response gives."""
        model, duration = self._ensemble.model, self.times[-1]
        strengths = [bath.spectrum.reorganisation for bath in model.baths]
        phase = float(self._ensemble.couplings[1] ** 2 @ strengths) * duration / model.epsilon
        return _SCATTER * math.sqrt(math.expm1(min(2 * phase, 50)))

    def cost(self, thorough: bool) -> Cost:
        scheme, left = self._scheme, 0.0
        settings = scheme.first()
        while self._ensemble.is_noisy and not self._method.samples:
            left = self._forecast_scatter() / math.sqrt(scheme.samples(settings))
            more = replace(settings, doublings=settings.doublings + 1)
            if left <= self.tolerance or scheme.obstacle(more):
                break
            settings = more
        grid = self._ensemble.grid(settings)
        tasks = 5 + REPLICAS * (1 + settings.doublings) * self._ensemble.is_noisy
        disk = tasks * len(self.times) * self.measure.bytes_each(grid)
        seconds = scheme.seconds(settings) * (_USUAL_ROUNDS if thorough else 1)
        memory = 2**27 + 2000 * values_of(self._ensemble, grid)
        error = min(left, 2.0) * (left > self.tolerance)
        return Cost(tasks, memory, disk, seconds, samples=scheme.samples(settings), error=error)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[ArrayGroup]]:
        self._scheme.workspace = workspace
        best = yield from refine(self._scheme, workspace)
        is_asked_for = self._method.options.keys() & {
            "dt",
            "box",
            "points",
            "samples",
            "max_seconds",
        }
        if best.error == np.inf or (best.error > USELESS and not is_asked_for):
            worst = max(best.errors.values(), key=lambda source: source.worst)
            reason = f"split-step does not converge, since {worst.advice}; or use the method auto"
            raise UnsuitableMethodError(
                "method.kind", _TOO_NOISY if self._ensemble.is_noisy else reason
            )
        return Outcome(best.answer, best.chosen, best.errors)
