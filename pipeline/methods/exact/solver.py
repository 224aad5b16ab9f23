"""The closed solution for quadratic potentials with linear couplings."""

import math
from typing import Any

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.exact.quadratic import EvolvedState, LinearBath, linear_flow
from ....kernels.grid.axes import Grid, common_shape, covering, shape_of
from ....kernels.grid.moments import OptionalMoments
from ....kernels.grid.phase_space import kronecker_points
from ...errors import FieldError
from ...execution.jobs import Chunk
from ...functions.function import Function
from ...model.model import Model
from ...request.request import Request
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...tasks.dynamics.solver import DynamicsSolver
from ...tasks.dynamics.state import (
    distance,
    moment_bytes,
    pack_grid,
    require_room,
    stacked,
    state_layout,
    times_in_a_block,
)
from ..solver import Cost, ErrorSource, Outcome, Rounds, Workspace

_MOST_PHASE = 3e4  # band × duration, which the number of steps and of modes both follow
_MOST_WORK = 3e9  # points of the density, times those of the initial state
_INTEGRATION_ERROR = 1e-8


def _expansion(function: Function, model: Model, time: float) -> tuple[float, RealArray, RealArray]:
    """The value, gradient and Hessian at the origin, from those where the state is."""
    centre = model.typical_points.mean(axis=1)
    value, gradient, hessian = (
        part[..., 0] for part in function.derivatives(centre[:, None], time, model.length)
    )
    slope = gradient - hessian @ centre
    return float(value - slope @ centre - centre @ hessian @ centre / 2), slope, hessian


def _has_degree(function: Function, degree: int, model: Model, duration: float) -> bool:
    """By its expression if that shows it, and otherwise by its values near and far."""
    if (written := function.degree()) is not None and written <= degree:
        return True
    box = np.array(function.domain or model.initial.ranges()[: model.dimension])
    offsets = (kronecker_points(model.dimension, 8192) - 0.5) * np.diff(box)[:, 0]
    for time in np.linspace(0, duration, 101 if function.time_dependent else 1):
        value, slope, hessian = _expansion(function, model, time)
        for scale in (1,) if function.domain else (1, 4, 16, 64):
            x = (box.mean(axis=1) + scale * offsets).T
            bend = np.sum(x * (hessian @ x), axis=0) / 2 if degree == 2 else 0
            true = function(x, time)
            allowed = (1e-6 if function.domain else 1e-9) * np.ptp(true) + 1e-11 * abs(value)
            if not np.abs(value + slope @ x + bend - true).max() <= allowed < np.inf:
                return False
    return True


def obstacle(model: Model, duration: float) -> FieldError | None:
    """Why the model has no closed solution, if it has none."""
    for function in model.functions:
        degree, name = (2, "quadratic") if function is model.potential else (1, "linear")
        with np.errstate(all="ignore"):
            if not _has_degree(function, degree, model, duration):
                other = "split-step" if model.dimension < 3 else "inchworm (split-step ends at 2D)"
                return FieldError(
                    function.field, f"is not {name}, as the method 'exact' needs; use {other}"
                )
    return None


def _flow(model: Model, times: RealArray, band: float) -> dict[str, Array]:
    baths = []
    for bath in model.baths:
        offset, slope, _ = _expansion(bath.coupling, model, 0.0)
        modes = bath.modes(times[-1], band)
        baths.append(LinearBath(modes, slope, offset, bath.kappa, bath.is_relaxed))
    matrix, shift, covariance = linear_flow(
        lambda time: _expansion(model.potential, model, time)[1:],
        model.drive.shortest_feature if model.potential.time_dependent else None,
        baths,
        model.mass,
        model.epsilon,
        times,
    )
    return {"matrix": matrix, "shift": shift, "covariance": covariance}


def _evolved(model: Model, flow: ArrayGroup, region: slice) -> list[EvolvedState]:
    parts = (flow.read(name, (region,)) for name in ("matrix", "shift", "covariance"))
    return [EvolvedState(model.initial, model.epsilon, *row) for row in zip(*parts, strict=True)]


def _measure(
    model: Model,
    flows: list[ArrayGroup],
    region: slice,
    grids: list[Grid],
    optional: OptionalMoments,
) -> dict[str, Array]:
    """The state by the last flow, checked against the first."""
    rows, d = [], model.dimension
    rough, best = (_evolved(model, flows[index], region) for index in (0, -1))
    for other, state, grid in zip(rough, best, grids, strict=True):
        fine = tuple(axis.for_density() for axis in grid)
        row: dict[str, Any] = {"density": state.distribution(fine, 0), "grid": pack_grid(grid)}
        row["purity"], row["wavenumber_moments"] = state.purity(), state.wavenumber_moments()
        row["checks"] = [distance(row["density"], other.distribution(fine, 0)) if flows[1:] else 0]
        if optional.momentum_density:
            momenta = tuple(axis.for_momentum_density(model.epsilon) for axis in grid)
            row["momentum_density"] = state.distribution(momenta, d)
        if optional.matrix:
            row["matrix"] = state.density_matrix(grid[0])
        rows.append(row)
    return stacked(rows)


class ExactSolver(DynamicsSolver):
    """Only the band of a continuous bath is approximate: it doubles until the density settles."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        duration = self.times[-1]
        if error := obstacle(self.model, duration):
            raise error
        self._widest = _MOST_PHASE / max(duration, 1e-300)
        for bath in self.model.baths:
            if bath.spectrum.lines.max(initial=0) > 10 * self._widest:
                raise FieldError(bath.field, "has modes too fast to follow so long; use split-step")
        continua = [bath.spectrum for bath in self.model.baths if bath.spectrum.continua]
        self._whole_band = max((spectrum.bandwidth(1e-12) for spectrum in continua), default=0.0)
        bulk = max((spectrum.bandwidth(0.1) for spectrum in continua), default=0.0)
        self._first_band = min(max(12 * self.model.frequencies.max(), bulk), self._widest / 2)

    def cost(self, thorough: bool) -> Cost:
        shape = shape_of(self.model.initial.grid)
        if thorough:
            flow = _flow(self.model, self.times, self._first_band)
            rows = zip(*flow.values(), strict=True)
            states = [EvolvedState(self.model.initial, self.model.epsilon, *row) for row in rows]
            shape = shape_of(self._grids(states)[0])
        size, times = moment_bytes(shape, self.optional), len(self.times)
        seconds = 0.2 + 1e-6 * size * times
        return Cost(2 + 3 * min(times, 8), 30 * size + 2**26, 3 * size * times, seconds)

    def _grids(self, states: list[EvolvedState]) -> list[Grid]:
        ranges = np.array([state.ranges() for state in states])
        cure = "shorten the run, or check that the potential and the bath confine the particle"
        lengths = np.nan_to_num(np.diff(ranges)[..., 0], nan=np.inf).clip(max=1e9)
        sizes = np.prod(np.split(lengths, 2, axis=1), axis=0).max(axis=0) / (2 * np.pi)
        require_room([math.ceil(size) for size in sizes], self.optional, "times", cure)
        if np.prod(2 * sizes) * sum(shape_of(self.model.initial.grid)) > _MOST_WORK:
            raise FieldError(
                "method.kind",
                "'exact' would take too long on a state so rough or so widely spread; raise the "
                "tolerance, shorten the run, smooth the initial state, or use split-step",
            )
        return common_shape([covering(each) for each in ranges])

    def _flow_chunks(self, workspace: Workspace, band: float) -> list[Chunk]:
        square = Variable(("time", "row", "column"))
        variables = {"matrix": square, "shift": Variable(("time", "row")), "covariance": square}
        size, times = 2 * self.model.dimension, len(self.times)
        sizes = {"time": times, "row": size, "column": size}
        # Under a drive, each time needs an integration of its own.
        block = math.ceil(times / 64) if self.model.potential.time_dependent else times
        layout = Layout("linear-flow", variables, sizes, {"time": block})
        group = workspace.scratch(f"flow-{band:.4g}", layout)
        return [
            Chunk(group, index, _flow, (self.model, self.times[group.region(index)], band))
            for index in group.indices
        ]

    def rounds(self, workspace: Workspace) -> Rounds[Outcome]:
        band = 2 * self._first_band
        while True:
            bands = [band] if band >= self._whole_band else [band / 2, band]
            flows = [self._flow_chunks(workspace, each) for each in bands]
            yield [chunk for chunks in flows for chunk in chunks]
            groups = [chunks[0].group for chunks in flows]
            grids = self._grids(_evolved(self.model, groups[-1], slice(None)))
            shape, times = shape_of(grids[0]), len(self.times)
            block = times_in_a_block(times, moment_bytes(shape, self.optional), least_blocks=8)
            layout = state_layout(shape, times, block, self.optional, 1, str(shape))
            state = workspace.scratch(f"state-{band:.4g}", layout)
            regions = {index: state.region(index)[0] for index in state.indices}
            yield [
                Chunk(state, index, _measure, (self.model, groups, at, grids[at], self.optional))
                for index, at in regions.items()
            ]
            advice = "the bath reaches frequencies too high to follow so long: give it an omega_max"
            errors = {
                "bath modes": ErrorSource(state.read("checks")[:, 0], advice),
                "initial state": self.initial_error,
                "integration": ErrorSource(_INTEGRATION_ERROR, "rounding: raise method.tolerance"),
            }
            self.log(errors, band=f"{band:.3g}")
            if errors["bath modes"].worst <= 0.9 * self.tolerance or 2 * band > self._widest:
                return Outcome(state, {}, errors)
            band *= 2
