"""A start from equilibrium: the draw, the rate of its burn-in, and how far both may be off.

A model goes in. Each of its wells gets the population Z_classical × Z_quantum/Z_classical, where
the ratio is that of the damped oscillator most like it, and `boltzmann.py` draws points from them.

The draw and the trajectories' own steady state are both exact if the wells are harmonic or the
particle is classical. So their errors are forecast as the product of how far it is from each:

    departure = (quantum part of the kinetic energy) × (nonlinear part of the force)
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ....kernels.arrays import RealArray
from ....kernels.grid.phase_space import kronecker_points
from ....kernels.langevin.memory import BathMemory
from ....kernels.langevin.oscillator import DampedOscillator, Matsubara, mode_temperature
from ...errors import UnsuitableMethodError
from ...model.drive import Drive
from ...model.model import Model
from ..exact.flow import obstacle
from .baths import BathFitter
from .boltzmann import Boltzmann
from .forces import force_program
from .moyal import wall_error
from .survey import TrajectorySurvey, require_no_jumps
from .wells import ThermalWell, thermal_wells

COLDEST = 3e3
"""The βεω that stands for T = 0. Beyond it, rounding would choose between equal wells."""
DENSITY_WEIGHT, DEPHASING_WEIGHT = 1.8, 0.8
"""Fitted to HEOM, so that the forecasts err high: ``python -m benchmarks.langevin_weights``."""
_LEAST_USE = 0.05  # the effective share of a draw with uneven weights, below which it is refused
_NEGLIGIBLE = 0.03  # of the tolerance, as a well's population
_FITTED_RADIANS = 200  # of the motion, that the rough fits cover which give the relaxation rate
_SURVEYED_RADIANS = 30  # a few periods, in which trajectories go round their wells


def require_continua(model: Model) -> None:
    for bath in model.baths:
        if bath.spectrum.lines.size:
            raise UnsuitableMethodError(
                bath.field,
                "has discrete modes, with which trajectories never reach a steady state; give a "
                "continuum, or use exact if the problem is linear",
            )


def relaxation_of(
    model: Model, oscillators: Sequence[DampedOscillator], frequency: float
) -> tuple[float, bool]:
    """The slowest decay rate of any motion that is damped, and whether all is."""
    fitters = [BathFitter(bath, _FITTED_RADIANS / frequency, frequency) for bath in model.baths]
    memories = [fitter.memory(fitter.smallest(3e-3, 8)) for fitter in fitters]
    rates, are_damped = zip(*(each.relaxation(memories) for each in oscillators), strict=True)
    return min(rates), all(are_damped)


UNDAMPED = (
    "Some of the motion is hardly damped by any bath, so that it would not relax by itself. It is "
    "taken to be in thermal equilibrium."
)


class ThermalStart:
    """The state before t = 0, of a model that starts from equilibrium."""

    def __init__(self, model: Model) -> None:
        require_continua(model)
        steady = model.steady
        closed = model.domain.closed
        self.model = replace(model, potential=steady.potential, drive=Drive(), domain=closed)
        self.forces = force_program(self.model, True)
        self.is_linear = not (closed or obstacle(self.model, 0))
        self._beta = min(steady.beta, COLDEST / steady.quantum)
        self._wells = thermal_wells(model)
        self.populations = self._populations(self._beta, [well.stiff for well in self._wells])
        self.source = Boltzmann(
            steady.relaxed, tuple(self._wells), self.populations, steady.beta, model.epsilon
        )
        self.main = self._wells[self.populations.argmax()]
        self.frequency = max(float(well.stiff.frequencies[-1]) for well in self._held)
        oscillators = [well.soft for well in self._held]
        self.rate, self.is_damped = relaxation_of(model, oscillators, self.frequency)
        self._require_a_draw()
        self.survey = TrajectorySurvey.of(
            self.model, self.forces, self.source, _SURVEYED_RADIANS / self.frequency
        )
        require_no_jumps(self.model, self.survey)

    @cached_property
    def _held(self) -> list[ThermalWell]:
        """The wells whose populations matter."""
        least = min(_NEGLIGIBLE * self.model.tolerance, self.populations.max())
        return [w for w, p in zip(self._wells, self.populations, strict=True) if p >= least]

    def _require_a_draw(self) -> None:
        if not (self.model.steady.is_thermal or (self.is_damped and len(self._held) == 1)):
            raise UnsuitableMethodError(
                "bath",
                "between baths at different temperatures, trajectories find the steady state only "
                "in a single well in which all motion is damped; use heom, or follow an initial "
                "state with solve",
            )
        weights = self.sample[1]
        if not weights.mean() ** 2 > _LEAST_USE * np.mean(weights**2):
            raise UnsuitableMethodError(
                self.model.potential.field,
                "has a valley too narrow for Langevin trajectories to start in; turn the axes to "
                "lie along it, or use exact if the problem is linear",
            )

    @cached_property
    def sample(self) -> tuple[RealArray, RealArray]:
        """Some (2d, n) points as they are drawn, and their weights."""
        uniform = kronecker_points(2 * self.model.dimension, 4097)[1:]
        return self.source.draw(uniform, np.random.default_rng(0))

    @cached_property
    def _rule(self) -> Matsubara:
        return self._rule_at(self._beta)

    def _rule_at(self, beta: float) -> Matsubara:
        return Matsubara.of([bath.spectrum for bath in self.model.baths], beta, self.model.epsilon)

    def _populations(self, beta: float, oscillators: list[DampedOscillator]) -> RealArray:
        rule, pairs = self._rule_at(beta), zip(self._wells, oscillators, strict=True)
        return softmax(
            [well.log_partition(beta) - each.quantum_action(rule) for well, each in pairs]
        )

    @property
    def horizon(self) -> float:
        """The time over which the fits of the baths must hold: 20 relaxations, within reason."""
        return float(np.clip(20 * self.frequency / self.rate, 100, 1e4)) / self.frequency

    @cached_property
    def spreads(self) -> RealArray:
        """(2d,): about those of x and p within a well."""
        return np.sqrt(np.concatenate([np.diag(v) for v in self.main.stiff.variances(self._rule)]))

    def _quantum_parts(self, well: ThermalWell) -> tuple[float, float]:
        """Of the kinetic energy of the fastest mode: without the baths, and with them."""
        model = self.model
        bare = mode_temperature(model.epsilon * well.stiff.frequencies, self._beta)[-1]
        dressed = np.max(np.diag(well.stiff.variances(self._rule)[1]) / model.mass)
        return 1 - 1 / (self._beta * bare), 1 - 1 / (self._beta * dressed)

    @cached_property
    def _departure(self) -> float:
        """As above, over all wells. A curved coupling counts as a nonlinear force."""
        parts = [np.dot(self._quantum_parts(w), [w.anharmonicity, w.bending]) for w in self._wells]
        return float(self.populations @ parts)

    @cached_property
    def mismatch(self) -> float:
        """A forecast of the L1 distance that the burn-in has to cover."""
        if self.model.steady.is_thermal:
            return self._departure
        return self.main.anharmonicity + self.main.bending

    def misfit(self, memories: Sequence[BathMemory]) -> float:
        """The L1 error that these fits make in a harmonic well, against the closed form."""
        if not self.model.steady.is_thermal:
            return 0.0
        d, oscillator = self.model.dimension, self.main.soft
        found = oscillator.covariance(memories, self.source.beta, self.model.epsilon)[:d, :d]
        ratios = np.linalg.eigvals(np.linalg.solve(oscillator.variances(self._rule)[0], found))
        return float(np.linalg.norm(np.log(np.abs(ratios)))) / 2

    @cached_property
    def method_error(self) -> float:
        """A forecast, which errs high, of the L1 distance from the quantum equilibrium."""
        if self.is_linear:
            return 0.0
        # The populations are as uncertain as they differ between the two oscillators of a well.
        colder = min(self.model.steady.beta, 3 * self._beta)
        others = self._populations(colder, [well.soft for well in self._wells])
        error = 2 * np.abs(others - self.populations).sum()
        points, weights = self.sample
        momenta = self.spreads[self.model.dimension :]
        error += wall_error(self.model, points[: len(momenta), weights > 0], momenta)
        return float(min(DENSITY_WEIGHT * max(self._departure, self._coldest_departure) + error, 2))

    @property
    def _coldest_departure(self) -> float:
        """Between two temperatures, the colder bath may bring in what the hotter would hide."""
        beta = max(bath.spectrum.beta for bath in self.model.baths)
        if self.model.steady.is_thermal:
            return 0.0
        heat = mode_temperature(self.model.epsilon * self.main.stiff.frequencies, beta)[-1]
        return float(1 - 1 / (beta * heat)) * self.mismatch

    def dephasing_error(self, duration: float) -> float:
        """What is added to that in a correlation function, as the levels' spacings differ.

        Trajectories have a continuum of frequencies, so they dephase otherwise, and never revive.
        """
        errors, epsilon = [], self.model.epsilon
        for well in self._wells:
            frequency = well.stiff.frequencies[-1]
            spread = well.frequency_spread
            quanta = mode_temperature(epsilon * frequency, self._beta) / (epsilon * frequency)
            # The phases part until damping ends that, and the levels revive after 2π/(their shift).
            rate = self.rate * self.is_damped + 1e-300
            phase = min(spread * min(duration, 1 / rate), 1)
            revival = 2 * np.pi * quanta / (spread + 1e-300)
            revived = min(duration / revival, 1) ** 4 * math.exp(
                -min(2 * quanta * rate * revival, 700)
            )
            errors.append(DEPHASING_WEIGHT * self._quantum_parts(well)[0] * phase + revived)
        return 0.0 if self.is_linear else float(self.populations @ errors)
