"""Escape from a metastable well in the eigenbasis: the slowest decay of G − {W, ·}.

Beyond the barrier the potential levels off, well under the floor of the well, and the sink W takes
what arrives. Each widening of the box lets it fall further and lengthens the sink. Truncation moves
the rate by an amount that does not shrink with it, so a rate that is too small is refused.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.grid.domain import Domain, Ends, real_mesh
from ....kernels.heom.system import LevelOperator, LevelSystem
from ...errors import UnsuitableMethodError
from ...model.escape import Escape
from ...model.model import Model
from ...model.potentials import RelaxedPotential
from ...model.weyl import WeylCount
from .basis import BasisRecipe, Eigenbasis, StaticPotential
from .confinement import WIDER_BOX, Confinement
from .phase_space.escape import LevelledPotential
from .planner import PilotBasis
from .rate import RelaxationMode
from .settings import HierarchySettings
from .steady_planners import LEAST_RATE, RatePlanner
from .steady_state import SteadySearch, SteadyState
from .system import sinks, static_system

_SURVEY = np.geomspace(1e-3, 1e2, 2000)  # beyond the top, over its distance from the well's bottom
_FALL = 3.0  # times T*, under the floor at least: what has fallen so far does not return
_SINK_WAVES = 8.0  # k × its length at first, which reflects a few percent; more is slow to solve
_SLOWING = 100  # by which friction may lower the rate, as far as the solves' accuracy goes
# What refined fits add to the rate, over γ. In a cubic well it grew as (βεω/2)², up to this ratio.
_HEATING, _COLDEST = 1e-6, 10.0
_REFLECTION = 0.6  # by which a widening multiplies the sink's error, whose sign may change too
_SINK_STATES = 3  # more than the well needs, to show how the fastest waves are absorbed
_MOST_STATES = 44  # beyond which the preconditioner's blocks hold too little of the sink
_SINK_DEPTH = 0.5  # of the fall under the floor: there the wave is free, and the sink begins


def _refusal(reason: str) -> UnsuitableMethodError:
    return UnsuitableMethodError("method.kind", f"{reason}; use the method instanton, or auto")


def _in_well(basis: Eigenbasis, escape: Escape) -> Eigenbasis:
    """The levels of the well alone: the ground beyond the top is raised above all others."""
    is_beyond = escape.outward * (real_mesh(basis.grid)[0] - escape.top) > 0
    raised = np.diag(basis.energies) + np.ptp(basis.energies) * basis.matrix(1.0 * is_beyond)
    energies, mixtures = np.linalg.eigh(raised)
    return Eigenbasis(basis.model, basis.grid, energies, mixtures.T @ basis.states)


class EscapeConfinement(Confinement):
    """Each widening has a model of its own, with a deeper fall and an absorbing edge on it."""

    has_box = True

    def __init__(self, model: Model, escape: Escape) -> None:
        self._escape, self._open, steady = escape, model, model.steady
        self._held: dict[int, Confinement] = {}
        self._relaxed = RelaxedPotential(model.potential, model.baths, model.domain.box)
        x = escape.top + (escape.top - steady.minimum[0]) * _SURVEY
        depths = np.nan_to_num(steady.floor - self._relaxed([x]), nan=-np.inf)
        has_risen = np.maximum.accumulate(depths) - depths > steady.temperature
        count = depths[np.cumsum(has_risen) == 0].argmax() + 1
        self._x, self._depths = x[:count], depths[:count]
        """Down the slope, until it rises again: places, and their depth under the floor."""
        self._least_depth = max(escape.height - steady.floor, _FALL * steady.temperature)
        if self._depths[-1] < steady.temperature:
            raise _refusal("the potential beyond the barrier does not fall well below the well")

    def _of(self, widenings: int) -> Confinement:
        if widenings not in self._held:
            model, escape, steady = self._open, self._escape, self._open.steady
            barrier, (ends,) = escape.height - steady.floor, model.domain.ends
            depth = self._least_depth * WIDER_BOX**widenings
            edge = self._x[np.argmax(self._depths >= _SINK_DEPTH * min(depth, self._depths[-1]))]
            if escape.outward > 0:
                ends = Ends(ends.low, edge, ends.low_kind, "absorbing")
            else:
                ends = Ends(edge, ends.high, "absorbing", ends.high_kind)
            stiffness = model.mass[0] * model.equilibrium_frequency**2
            levelled = LevelledPotential(
                self._relaxed, escape, barrier + depth, self._x[-1], stiffness
            )
            baths = tuple(replace(bath, counter_term=True) for bath in model.baths)
            model = replace(model, potential=levelled, baths=baths, domain=Domain((ends,)))
            vars(model)["frequencies"] = self._open.frequencies  # the levelled V has no derivatives
            momentum = math.sqrt(
                2 * model.mass[0] * (steady.quantum / 2 + min(self._least_depth, self._depths[-1]))
            )
            margins = _SINK_WAVES * model.epsilon / momentum * model.domain.where("absorbing")
            self._held[widenings] = Confinement(model, 0.0, margins)
        return self._held[widenings]

    def at(self, widenings: int) -> tuple[StaticPotential, WeylCount]:
        return self._of(widenings).at(widenings)

    def states_in_wider_box(self, states: int, widenings: int) -> int:
        energy = self.at(widenings)[1].energy_below(states)
        return max(self.states_below(energy, widenings + 1), states)

    def recipe(self, states: int, widenings: int) -> BasisRecipe:
        return self._of(widenings).recipe(states, widenings)


class _LeakingResolvent:
    """(−G)⁻¹, from the `Resolvent` of a state that is fed at ω(1 − tr ρ), which equals its flux."""

    shift = 0.0

    def __init__(self, steady: SteadyState) -> None:
        self._steady, self.residual = steady, 0.0
        self.flux = 2 * float(np.vdot(steady.generator.sink, steady.matrices[0]))

    def solve(self, given: RealArray, accuracy: float) -> RealArray:
        steady = self._steady
        found = steady.resolvent.solve(given, accuracy)
        self.residual = steady.resolvent.residual
        return found + steady.matrices * steady.search.frequency * np.trace(found[0]) / self.flux


@dataclass(frozen=True)
class EscapeMode(RelaxationMode):
    """The mode that carries the survival. All of its rate is forward."""

    escape: Escape = None  # type: ignore[assignment]

    def system(self, basis: Eigenbasis) -> LevelSystem:
        well = _in_well(basis, self.escape)
        levels = basis.states @ well.states.T
        start = levels * well.populations(basis.model.steady.beta) @ levels.T
        return replace(static_system(basis), start=start, absorbers=sinks(basis))

    def of(self, steady: SteadyState) -> tuple[Array, float]:
        resolvent, survival = _LeakingResolvent(steady), LevelOperator(np.eye(len(steady.system)))
        total, gap, error = self._slowest(steady, steady.matrices, resolvent, survival)
        # What the steady state's solve leaves acts as a source, and flows into the sink as well.
        error = math.hypot(error, steady.residual * math.sqrt(len(steady.system)) / resolvent.flux)
        return np.log([total, 1.0, gap]), error

    def distance(self, first: Array, second: Array) -> RealArray:
        return np.abs(first - second)[:1]


class EscapePlanner(RatePlanner):
    """Its first guesses come from the well alone."""

    poor_prospects, _may_be_slow = "the rate is lost in its errors", True
    uneven = MappingProxyType({"box": _REFLECTION})

    def _confinement(self) -> Confinement:
        if self.model.dimension > 1:
            raise _refusal("heom follows an escape only in one dimension")
        coldness = np.clip(self.model.steady.beta * self.model.steady.quantum / 2, 1, _COLDEST)
        blur = _HEATING * coldness**2 * min(self._damping_ratio, 1) / self.tolerance
        if (rate := self._highest_rate) < max(blur, LEAST_RATE):
            raise _refusal(
                f"the rate, under {rate:.0e} of the well's frequency, is lost in heom's errors"
            )
        return EscapeConfinement(self.model, self._escape)

    @property
    def _escape(self) -> Escape:
        assert self._barrier.escape
        return self._barrier.escape

    def _steady_search(self, level: int) -> SteadySearch:
        return replace(super()._steady_search(level), escape_rate=self._highest_rate / _SLOWING)

    @cached_property
    def _highest_rate(self) -> float:
        """Over ω, without friction: Boltzmann's factor times the WKB one, at the best energy."""
        model, steady, escape = self.model, self.model.steady, self._escape
        x = steady.minimum[0] + (escape.top - steady.minimum[0]) * np.linspace(0, 3, 600)
        ground = steady.floor + steady.quantum / 2
        energies = np.linspace(ground, max(escape.height, ground), 50)[:, None]
        excess = RelaxedPotential(model.potential, model.baths, model.domain.box)([x]) - energies
        is_under = (excess > 0) & (np.cumsum((excess < 0) & (np.arange(600) > 200), axis=1) == 0)
        momenta = np.sqrt(2 * model.mass[0] * np.where(is_under, excess, 0))
        action = 2 * momenta.sum(axis=1) * abs(x[1] - x[0]) / model.epsilon
        climb = min(steady.beta, 1e200) * (energies[:, 0] - ground)
        return float(np.exp(-action - climb).max() / (2 * np.pi))

    @cached_property
    def _pilot(self) -> PilotBasis:
        states, basis, _ = super()._pilot
        well = _in_well(basis, self._escape)
        return PilotBasis(
            self.method.states or states + _SINK_STATES,
            well,
            well.populations(self.model.steady.beta),
        )

    @cached_property
    def _wells(self) -> RealArray:
        """The mean of F in the well, less and plus its deviation."""
        _, well, populations = self._pilot
        moments = [LevelOperator(each).moments(np.diag(populations)) for each in well.couplings]
        return np.array(moments) @ [[1, 1], [-1, 1]]

    def obstacle(self, settings: HierarchySettings) -> str:
        if settings.states > max(_MOST_STATES, 1.5 * (self.method.states or 0)):
            return f"a sink with {settings.states} levels is slow to solve: raise the tolerance"
        return super().obstacle(settings)
