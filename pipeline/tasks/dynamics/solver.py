"""The base of the solvers that follow a state in time, or find the steady one.

They are given the model, the output times and the optional moments that the output needs. They
hand back a group laid out by `state_layout`, which `conclude` checks and keeps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.domain import real_mesh
from ....kernels.grid.moments import OptionalMoments
from ....kernels.grid.populations import EnergyLevels
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...methods.accuracy import missed_tolerance, total_error
from ...methods.solver import Outcome, Solver
from ...methods.workspace import Workspace
from ...model.absorbers import edge_cautions
from ...model.far_ends import far_end_cautions
from ...request.request import Request
from ...storage.array_group import ArrayGroup
from ..growth import Snapshot, mean_in_tails, require_finite_means
from ..operators import is_function
from ..tables import coarse_table
from .final_state import Finisher, final_chunks, final_layout
from .levels import energy_levels
from .series import for_all_baths
from .splicing import spliced
from .state import snapshots
from .task import DensityTask

# An error δ of a small eigenvalue λ changes the entropy by δ ln λ. With baths, split-step's and
# beams' entropies were off by up to this many times the L1 error of their densities.
_ENTROPY_FACTOR = 3.0
_MATERIALLY = 2  # times the tolerance, from which on an estimate that errs high is warned of


class DynamicsSolver(Solver[ArrayGroup]):
    """Its `Outcome` holds a group laid out by `state_layout`, and errors in L1 of the density."""

    has_absorber = True
    """Whether an imaginary potential takes what leaves, and so lets some of it come back."""
    has_moving_grids = False
    finds_populations = finds_entropy = False
    """Whether its states hold these. If not, it is asked for ρ(x, x′), which gives them."""
    refines_entropy = False
    """Whether its estimate takes in the `spectral_distance`, and not the density's alone."""
    finds_heat = False
    """Whether its `Outcome` has the heat currents among its ``series``, if it `needs_heat`."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        task, output = request.task_as(DensityTask), request.output
        self.times: RealArray = np.array(task.output_times)
        self.wanted = OptionalMoments(
            matrix=output.density_matrix or output.wigner,
            momentum_density=output.momentum_density or output.wigner,
            domain=self.model.domain,
            levels=self._levels(output.populations) if output.populations else None,
            entropy=output.entropy,
        )
        self.optional = self._own_share(self.wanted)
        self.expectations = [
            request.problem.function(spec, f"output.expectations.{name}", allow_time=True)
            for name, spec in output.expectations.items()
            if is_function(request.problem, spec)
        ]
        steady = None if self.model.duration or not task.is_stationary else self.model.equilibrium
        self._is_balanced = bool(steady and steady.is_thermal)
        can_find = self.finds_heat and not (self.model.domain.edges or request.problem.has_parts)
        is_wanted = request.has_heat and not self._is_balanced
        self.needs_heat = is_wanted and can_find
        self.refines_series = self.needs_heat and (output.heat_current or task.is_stationary)
        self._lacks_heat = is_wanted and not can_find and task.is_stationary
        if is_wanted and output.heat_current and not can_find:
            raise UnsuitableMethodError(
                "output.heat_current",
                "needs the method heom, or in a steady state exact; harmonic baths; and no "
                "absorbing edge",
            )
        if not (self.times[0] or request.needs_matrices):
            require_finite_means(self.expectations, self.model, power=1)

    def _levels(self, count: int) -> EnergyLevels:
        return energy_levels(self.request, count)

    def _own_share(self, wanted: OptionalMoments) -> OptionalMoments:
        """What the method is to leave in its state, for `conclude` to make the rest of."""
        own = replace(
            wanted,
            levels=wanted.levels if self.finds_populations else None,
            entropy=wanted.entropy and self.finds_entropy,
        )
        if own != wanted and self.model.dimension > 1:
            field = "entropy" if own.entropy != wanted.entropy else "populations"
            reason = f"{self.request.method.kind} gives this in one dimension only; use heom in two"
            reason += ", or exact for a Gaussian state" if field == "entropy" else ", or split-step"
            raise UnsuitableMethodError(f"output.{field}", reason)
        return replace(own, matrix=own.matrix or own != wanted)

    @property
    def shortcoming(self) -> str:
        if self.wanted.entropy and self.model.baths and not self.refines_entropy:
            return "cannot refine for the entropy"
        return "gives no heat currents" * self._lacks_heat

    @property
    def evolved(self) -> RealArray:
        return 1.0 * ((self.times > 0) | bool(self.model.equilibrium))

    def _with_series(self, outcome: Outcome[ArrayGroup]) -> Outcome[ArrayGroup]:
        coupled, series = [bath.field for bath in self.model.baths], outcome.series
        if self.request.has_heat and (self._is_balanced or not coupled):
            zeros = np.zeros((len(self.times), len(coupled)))
            series = {"heat_current": zeros, "heat_current_error": zeros}
        named = list(self.request.problem.named_baths)
        return replace(outcome, series=for_all_baths(series, coupled, named))

    def conclude(self, outcome: Outcome[ArrayGroup], workspace: Workspace) -> Rounds[list[str]]:
        edges, outcome = self.request.problem.domain.edges, self._with_series(outcome)
        layout = final_layout(outcome, self.times, self.wanted, edges)
        earlier, times = workspace.earlier, self.times
        state = workspace.scratch("later", layout) if earlier else workspace.kept("state", layout)
        finish = Finisher(self.model, edges, self.wanted, self.tolerance)
        yield final_chunks(state, outcome, finish, self._least_errors(outcome))
        if earlier:
            state, times = yield from spliced(earlier.state, state, layout, workspace)
        return list(_warnings(self, outcome, state, times))

    def _least_errors(self, outcome: Outcome[ArrayGroup]) -> dict[str, RealArray]:
        """Of a population and of the entropy. Unlike the estimate, they hold the method's own."""
        error = np.broadcast_to(total_error(outcome.errors), len(self.times))
        if (self.wanted.levels or self.wanted.entropy) and "method" not in outcome.errors:
            own = outcome.facts.get("method_error", self.method_error) * self.evolved
            error = np.hypot(error, own + (0 if outcome.truncation is None else outcome.truncation))
        is_kept = not (self.model.baths or self.model.domain.edges)  # by any unitary step
        factor = 1 if self.refines_entropy or is_kept else _ENTROPY_FACTOR
        return {"population_error": error, "entropy_error": factor * error}


def _warnings(
    solver: DynamicsSolver, outcome: Outcome[ArrayGroup], state: ArrayGroup, times: RealArray
) -> Iterator[str]:
    yield from missed_tolerance(outcome.errors, solver.tolerance)
    yield from _spectral_warnings(solver, outcome, state)
    if (beyond := state.read("beyond_tables").max()) > solver.tolerance / 10:
        yield (
            f"A probability of {beyond:.2g} lies beyond the table of the potential or a coupling, "
            "where it is continued as a straight line. Extend the table."
        )
    for function in (each for each in solver.model.functions if each.domain):
        yield from coarse_table(function, (each[1:] for each in _densities(state, times)))
    for function in solver.expectations:
        yield from mean_in_tails(function, solver.model, _densities(state, times), solver.tolerance)
    if solver.model.domain.edges and solver.has_absorber and solver.times[-1]:
        escaped, corners = state.read("escaped").max(axis=0), state.read("absorbed")[:, -1].max()
        kept = [solver.request.problem.domain.edges.index(e) for e in solver.model.domain.edges]
        yield from edge_cautions(solver.model, escaped[kept], corners)
    extents = state.read("extent")[:, : solver.model.dimension]
    yield from far_end_cautions(solver.request.problem.domain, solver.model.domain, extents)
    yield from outcome.warnings
    yield from solver.model.cautions(solver.times[-1])


def _spectral_warnings(
    solver: DynamicsSolver, outcome: Outcome[ArrayGroup], state: ArrayGroup
) -> Iterator[str]:
    """Of what the warning about the estimate does not cover."""
    levels, is_heom = solver.wanted.levels, solver.request.method.kind == "heom"
    for name in (each for each in ("population", "entropy") if each in state):
        error = np.nan_to_num(state.read(f"{name}_error")).max()
        cure = "Lower the tolerance" if is_heom else "The method heom refines for it"
        if name == "entropy" and solver.model.domain.edges:
            cure = "It is less certain, the less is left: lower the tolerance, or end sooner"
        if name == "population" and levels and levels.error > error / 2:
            cure = "A level reaches beyond a barrier, an edge or its grid: ask for fewer"
        if error > max(_MATERIALLY * solver.tolerance, 1.1 * outcome.error):
            yield f"The {name} may be off by {error:.2g}, as {name}_error shows. {cure}."


def _densities(state: ArrayGroup, times: RealArray) -> Iterator[Snapshot]:
    """At a few of the times."""
    for time in np.unique(np.linspace(0, len(times) - 1, 6).astype(int)).tolist():
        grid, now = next(snapshots(state, slice(time, time + 1)))
        yield (
            float(times[time]),
            real_mesh(tuple(axis.for_density() for axis in grid)),
            abs(now["density"]),
        )
