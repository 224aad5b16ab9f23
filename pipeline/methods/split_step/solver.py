"""A split-step run: find a grid, calibrate it and the time step, then add samples."""

import math
from functools import partial

import numpy as np

from ....kernels.grid.axes import Grid, shape_of
from ...errors import UnsuitableMethodError, within
from ...execution.jobs import Rounds
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ...tasks.dynamics.dense_output import DenseOutput
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import require_room
from ..accuracy import ErrorSource
from ..driver import refine
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .calibration import Calibration, calibration_advice, calibration_seconds, first_discretisation
from .forecast import PathForecast
from .grid_search import unseen_feature
from .options import SplitStep
from .preparation import Discretisation, SplitSetup
from .sampling import REPLICAS, USELESS, Batching, NoiseSampling, too_noisy

# Of a time limit, for the calibration. Without noise, what follows is a seventh of its last round.
_NOISY_TIME_SHARE, _CLOSED_TIME_SHARE = 0.4, 0.8
_PILOT_WAVES = (400, 100)  # by dimension: kets and bras of a pilot, and their copies in a step


class SplitStepSolver(DynamicsSolver):
    """Refuses what is forecast to be hopeless, and joins the two loops."""

    finds_populations = True

    def __init__(self, request: Request) -> None:
        if len(request.problem.axes) > 2:
            raise UnsuitableMethodError(
                "method.kind", "split-step ends at two dimensions; use inchworm, langevin or exact"
            )
        super().__init__(request)
        method = request.method_as(SplitStep)
        self.setup = SplitSetup(self.model, method, self.times, self.tolerance)
        with within("method"):
            self.setup.check_input()
        self._require_room(self.setup.first_grid)
        self.forecast = PathForecast.of(self.model)
        if self.forecast.is_hopeless:
            raise too_noisy(self.setup)
        self.forecast.require_budget(self.setup)

    def _require_room(self, grid: Grid) -> None:
        require_room(shape_of(grid), self.optional, "output", "leave out density_matrix and wigner")

    def cost(self, thorough: bool) -> Cost:
        setup, method = self.setup, self.setup.method
        choice = Discretisation(setup.first_grid, setup.first_dt)
        if thorough:
            self._require_room(grid := self.forecast.grid(setup))
            choice = Discretisation(grid, setup.safe_dt(grid, choice.dt))
        batching, left = Batching(setup, choice, self.optional), 0.0
        wanted = self.forecast.samples(self.tolerance) * (1 if thorough else 0.5) / REPLICAS
        each = math.ceil(np.clip(wanted, batching.first, batching.most))
        if each < wanted:
            left = min(self.forecast.error(REPLICAS * each), 2.0)
        batches = batching.pairs * len(batching.ranges(0, each))
        values = self.model.initial.components * math.prod(shape_of(choice.grid))
        memory = 2**26 + 8 * batching.batch_bytes + 16 * _PILOT_WAVES[len(choice.grid) - 1] * values
        # The search for a grid, and a second round unless the step is given, cost a round each.
        rounds = 1 + thorough * (2 - bool(method.dt))
        seconds = batching.seconds(each) + rounds * calibration_seconds(setup, choice)
        disk, samples = (batches + 2) * batching.batch_bytes, REPLICAS * each * setup.is_noisy
        return Cost(batches + 5, memory, disk, seconds, samples=samples, error=left)

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[ArrayGroup]]:
        setup = self.setup
        start = yield from first_discretisation(setup, workspace)
        share = _NOISY_TIME_SHARE if setup.is_noisy else _CLOSED_TIME_SHARE
        calibrated = yield from refine(Calibration(setup, workspace, start), workspace, share)
        choice = calibrated.settings
        self._require_room(choice.grid)
        errors = self._fixed_errors(choice.grid, dict(calibrated.errors))
        batching = Batching(setup, choice, self.optional)
        sampling = NoiseSampling(batching, workspace, errors, self.tolerance)
        best = yield from refine(sampling, workspace)
        return Outcome(best.answer, best.chosen, best.errors)

    def _fixed_errors(self, grid: Grid, errors: dict[str, ErrorSource]) -> dict[str, ErrorSource]:
        """All that more samples will not reduce. Refuses if that leaves nothing of the result."""
        setup, method, advice = self.setup, self.setup.method, calibration_advice(self.setup)
        if np.isnan(errors["grid"].values).all():  # the pilot has exploded
            if setup.is_noisy:
                raise too_noisy(setup)
            errors = {name: ErrorSource(2.0 * (name == "grid"), advice[name]) for name in errors}
        worst = max(("box", "grid", "time step"), key=lambda name: errors[name].worst)
        is_chosen = method.box or method.points or method.dt or method.max_steps
        if errors[worst].worst > USELESS and not (is_chosen or method.max_seconds):
            if setup.is_noisy and self.forecast.error(method.max_samples) > self.tolerance:
                raise too_noisy(setup)
            reason = f"split-step does not converge, since {advice[worst]}; or use the method auto"
            raise UnsuitableMethodError("method.kind", reason)
        if feature := unseen_feature(self.model, grid):
            missed = min(feature.strength, 2.0) * self.evolved
            errors["narrow feature"] = ErrorSource(missed, f"{feature}, and {advice['grid']}")
        return errors | {"initial state": self.initial_error}


dynamics = partial(DenseOutput.of, SplitStepSolver)
