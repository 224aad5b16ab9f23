"""The semiclassical rates of a reaction at one temperature, with the signs of their own error.

Each rate is the flux over its well's weight. An orbit's cost grows with its period, so far below
the crossover the rate out of the higher well is extrapolated from three temperatures, as

    ln k(T) = ln k(0) + a Tᵖ,

where p is 2 for Ohmic friction (Grabert, Weiss and Hänggi, Phys. Rev. Lett. 52, 2193 (1984)), and 0
stands for the logarithm between two equal wells.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.instanton.crossover import Crossover, UniformFlux
from ....kernels.instanton.depopulation import EnergyLoss
from ....kernels.instanton.orbits import OrbitFamily
from ...errors import UnsuitableMethodError
from ...model.model import Model
from ...tasks.rate.barrier import Barrier
from .reaction import Reaction

TWO_LEVELS = (
    "the wells are nearly level and the bath is cold, so the particle tends to tunnel between two "
    "levels, at the rate of the two-level (spin-boson) model"
)
_ZERO = 1e9  # T₀/T that stands for zero temperature in the wells' weights
_SETTLED = 1e-3  # a change of ln k on halving T, which leaves nothing to extrapolate
_LEAST_GAIN = 1.3  # by which such changes must shrink, for ln k to have a limit at T = 0


@dataclass(frozen=True, eq=False)
class SemiclassicalRates:
    """Out of each well, the reactant first."""

    logarithms: RealArray
    action: float
    """From the bottom of the higher well."""
    flux: UniformFlux
    """At the coldest temperature that was solved."""
    period: float
    """That of ``flux``."""
    depopulation: float
    """ln Υ, which ``logarithms`` include."""
    extrapolation: float = 0.0
    """The error of going on from that temperature."""


class InstantonTheory:
    """It keeps the orbits that it has found."""

    def __init__(self, model: Model, barrier: Barrier) -> None:
        self.model, self.reaction = model, (reaction := Reaction(model, barrier))
        saddle = reaction.saddle.position
        self.family = OrbitFamily(reaction.action, saddle, reaction.wells[0].bottom.position)
        self._crossover = Crossover(self.family, saddle, reaction.height)
        self.period = model.steady.beta * model.epsilon
        self._solved = cache(self._at)

    @cached_property
    def loss(self) -> EnergyLoss:
        spectra, reaction = [bath.spectrum for bath in self.model.baths], self.reaction
        return EnergyLoss(reaction.action, spectra, reaction.saddle.position, reaction.frequency)

    @cached_property
    def quanta(self) -> list[RealArray]:
        """Emitted in each well, on the loop from the top of the barrier."""
        top, wells = self.reaction.saddle.position[0], self.reaction.wells
        return [self.loss.quanta(top, well.bottom.position, well.end) for well in wells]

    def _weights(self, period: float) -> RealArray:
        return np.array([self.reaction.log_weight(well, period) for well in self.reaction.wells])

    def _at(self, period: float, refinement: int) -> SemiclassicalRates:
        flux, first = self._crossover.at(period, refinement), self.family.first_period
        # Without a bath, the well is taken to be kept in equilibrium.
        factor = self.loss.log_factor(self.quanta, period, first, flux) if self.model.baths else 0.0
        logarithms = flux.log_flux + factor - self._weights(period)
        action = flux.orbit.action if flux.orbit else period * self.reaction.saddle.energy
        action -= period * self.reaction.higher_well.bottom.energy
        return SemiclassicalRates(logarithms, action, flux, period, factor)

    def rates(self, refinement: int, coldest: int) -> SemiclassicalRates:
        """With orbits down to T₀/``coldest``, on ``refinement`` times the beads that they need."""
        first = self.family.first_period
        if self.period <= (period := coldest * first):
            return self._solved(self.period, refinement)
        higher = self.reaction.wells.index(self.reaction.higher_well)
        found = [self._solved(period / n, refinement) for n in (1, 2, 4)]
        change, earlier = np.diff([each.logarithms[higher] for each in found])
        gain = float(np.clip(earlier / change, 1 + 1e-6, 16)) if abs(change) > _SETTLED else 16.0
        if gain < _LEAST_GAIN and self.period == math.inf:
            energies, gain = [well.bottom.energy for well in self.reaction.wells], _LEAST_GAIN
            if len(energies) == 2 and np.ptp(energies) * period < self.model.epsilon:
                raise UnsuitableMethodError(
                    "bath", f"is at T = 0, where the instanton has no limit: {TWO_LEVELS}"
                )
        onward = (1 - gain ** math.log2(period / self.period or 1e-300)) / (gain - 1)
        fall, action = (
            onward * change,
            found[0].action + onward * (found[0].action - found[1].action),
        )
        weights = self._weights(min(self.period, _ZERO * first))
        logarithms = found[0].logarithms[higher] - fall + (weights[higher] - weights)
        if self.period == math.inf:  # nothing goes uphill
            logarithms[weights > weights[higher]] = -math.inf
        error = abs(fall) * min(abs(gain / 4 - 1), 1.0)  # Ohmic friction gains 4
        return replace(found[0], logarithms=logarithms, action=action, extrapolation=error)
