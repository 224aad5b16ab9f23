"""The escape of an isolated particle from a metastable well, by its resonances, in one dimension.

The rate is the decay rate Γ of one level, or at a temperature the mean over all,

    k = Σ Γₙ exp(−βEₙ) / Σ exp(−βEₙ).

Levels above the barrier are too broad to tell apart, and are counted as a classical flux.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ....kernels.arrays import RealArray
from ....kernels.grid.resonances import held_levels, resonance
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...model.weyl import WeylCount
from ...request.request import Request
from ...tasks.rate.solver import RateSolver, RateValues
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial, refine
from ..solver import Cost, Outcome
from ..workspace import Workspace

_MOST_LEVELS = 60  # in a thermal sum; with more, the instanton is as good
_POINTS, _MOST_POINTS = 1024, 2**19  # across the well at first, and in all
_MOST_DOUBLINGS = 8  # of the first reach
_SECONDS = 3e-6  # for each point and level
_FLUX_ERROR = 0.5  # of the classical flux: the levels that it stands for lie half a spacing off
_HOT = "much of the flux passes over the barrier: lower the temperature, or use instanton"


class ResonanceGrid(NamedTuple):
    points: int
    """Across the well."""
    reach: int
    """How far it goes beyond the top, in lengths of the well."""


class ResonanceRate(RateSolver, Scheme[ResonanceGrid, RealArray]):
    """A round's answer is ln k, the share of the classical flux, and the levels' spacing."""

    finds_escape, needs_friction = True, False

    def __init__(self, request: Request) -> None:
        if request.model.baths:
            raise UnsuitableMethodError(
                "method.kind", "exact cannot find the rate; use heom, langevin, instanton, auto"
            )
        super().__init__(request)
        model = self.model
        if model.dimension > 1:
            raise UnsuitableMethodError(
                "method.kind", "resonances are found in one dimension only; use instanton"
            )
        assert self.barrier.escape  # or else it would have needed a bath
        self._escape, self._width = self.barrier.escape, float(np.ptp(self.barrier.box[0]))
        weyl = WeylCount(model.steady.scan(), model.mass, model.epsilon)
        self._held = math.floor(weyl.levels_below(self.barrier.height) + 0.5)
        self._is_warm = model.steady.beta < math.inf
        if self._held <= self.level:
            raise UnsuitableMethodError(
                "problem.initial.n" if self.level else "problem.potential",
                f"the well holds {self._held} levels below its barrier, so level {self.level} has "
                "no rate of decay; follow its survival with solve",
            )
        if self._is_warm and self._held > _MOST_LEVELS:
            raise UnsuitableMethodError(
                "problem.potential", f"the well holds over {_MOST_LEVELS} levels; use instanton"
            )
        self._levels = range(self._held) if self._is_warm else [self.level]
        self._solved = cache(self._solve)

    def _solve(self, grid: ResonanceGrid) -> RealArray:
        model, escape, beta = self.model, self._escape, self.model.steady.beta
        step = self._width / grid.points
        steps = np.arange(1 - grid.points, grid.points * grid.reach)
        potential = model.potential([escape.top + escape.outward * step * steps]) - escape.height
        hop = model.epsilon**2 / (2 * model.mass[0] * step**2)
        # The grid ends sooner where the potential falls so far that a wave would not fit on it.
        potential = potential[: np.argmax(np.r_[~(potential > -hop), True])]
        energies, states = held_levels(potential, grid.points - 1, hop, self._levels[-1] + 2)
        found = [resonance(potential, hop, energies[n], states[n]) for n in self._levels]
        levels, logarithms = np.transpose(found)
        spacing = float(energies[1] - energies[0])
        if not self._is_warm:
            return np.array([logarithms[0] - math.log(model.epsilon), 0.0, spacing])
        last = levels[-1] - levels[-2] if len(levels) > 1 else spacing
        over = -beta * max(levels[-1] + last / 2, 0) - math.log(2 * np.pi * beta)
        total = logsumexp(np.r_[logarithms - beta * levels, over])
        mean = total - logsumexp(-beta * levels) - math.log(model.epsilon)
        return np.array([mean, math.exp(over - total), spacing])

    def first(self) -> ResonanceGrid:
        """Out to where the potential is below the well, or else as low as it gets."""
        model, escape, reaches = self.model, self._escape, 2 ** np.arange(_MOST_DOUBLINGS)
        far = model.potential([escape.top + escape.outward * self._width * reaches])
        is_low = far <= max(model.steady.floor, np.nanmin(far) + model.steady.quantum / 100)
        points = _POINTS * 2 ** int(math.log2(1 + self._held / 4))
        return ResonanceGrid(points, int(reaches[is_low.argmax()]))

    def run(self, settings: ResonanceGrid) -> Rounds[Trial[ResonanceGrid, RealArray]]:
        yield from ()
        points, reach = settings
        grids = (2 * points, 2 * reach), (points, 2 * reach), (2 * points, reach)
        best, *others = (self._solved(ResonanceGrid(*each)) for each in grids)
        coarse, short = (0 if each[0] == best[0] else abs(each[0] - best[0]) for each in others)
        errors = {
            "grid": ErrorSource(coarse / 2, ""),
            "outgoing wave": ErrorSource(min(short, 1), ""),
            "levels above the barrier": ErrorSource(_FLUX_ERROR * best[1], _HOT),
        }
        return Trial(settings, best, errors, {"points": 4 * points * reach})

    def knobs(self, trial: Trial[ResonanceGrid, RealArray]) -> Sequence[Knob[ResonanceGrid]]:
        return [
            Knob("grid", lambda s: s._replace(points=2 * s.points), 1 / 4, most_steps=3),
            Knob("outgoing wave", lambda s: ResonanceGrid(2 * s.points, 2 * s.reach), 1 / 4),
        ]

    def seconds(self, settings: ResonanceGrid) -> float:
        return _SECONDS * len(self._levels) * 4 * math.prod(settings)

    def obstacle(self, settings: ResonanceGrid) -> str:
        is_large = 4 * math.prod(settings) > _MOST_POINTS
        return "the resonance needs too large a grid: smooth the potential" * is_large

    def cost(self, thorough: bool) -> Cost:
        return Cost(1, 2**27, 2**14, self.seconds(self.first()))

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[RateValues]]:
        best = yield from refine(self, workspace)
        if best.error == math.inf:
            raise UnsuitableMethodError(
                "method.kind", "a resonance is too narrow or too broad to be found; use instanton"
            )
        logarithm, _, spacing = best.answer
        with np.errstate(over="ignore"):
            gap = spacing / self.model.epsilon * float(np.exp(-logarithm))
        values = RateValues(math.exp(logarithm), 0, 1, 0, gap, logarithm)
        return Outcome(values, {}, best.errors, best.chosen, list(self._short_table()))

    def _short_table(self) -> Iterator[str]:
        potential = self.model.potential
        for ends in potential.domain or ():
            if potential([ends[self._escape.outward > 0]]) > self.model.steady.floor:
                yield (
                    "potential: the table ends above the well's bottom, so the particle tunnels "
                    "where it is continued as a straight line. Extend the table."
                )
