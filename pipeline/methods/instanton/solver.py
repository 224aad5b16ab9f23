"""The instanton's solver: what it refuses, its two knobs, and the values that it returns."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import softmax

from ....kernels.arrays import RealArray
from ....kernels.instanton.depopulation import valley
from ....kernels.instanton.orbits import MOST_UNKNOWNS, NoOrbitError
from ...errors import UnsuitableMethodError
from ...execution.jobs import Rounds
from ...model.model import Model
from ...request.request import Request
from ...tasks.rate.solver import RateSolver, RateValues
from ...tasks.rate.task import ORBIT_POINTS
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial, refine
from ..solver import Cost, Outcome
from ..workspace import Workspace
from .own_error import own_error, signs_of
from .theory import InstantonTheory, SemiclassicalRates

_ORBIT_TOLERANCE = 1e-3  # at least: it costs little, and keeps a sweep's curve smooth
_FIRST_COLDEST = 16  # T₀/T, where Ohmic friction's T² law holds to a part in a hundred
_SECONDS, _CUBE_SECONDS = 0.3, 3e-9  # of a round, and for each of a Hessian's rows cubed
_TOO_LOW = 0.5  # an own error at which a warning says so, whatever the tolerance
_MARGINS = 0.55, 0.8  # of the way to the top, that the profile shows behind a well, and beyond


class OrbitSettings(NamedTuple):
    refinement: int
    """The coarser of two numbers of beads, over the number that the orbit's shape needs."""
    coldest: int
    """T₀/T of the coldest orbit."""


class OrbitScheme(Scheme[OrbitSettings, SemiclassicalRates]):
    """A round compares the rates on two numbers of beads."""

    def __init__(self, theory: InstantonTheory, tolerance: float) -> None:
        self._theory, self.tolerance = theory, min(tolerance / 3, _ORBIT_TOLERANCE)
        self._unknowns = 1.0
        """Of the last round's finer orbit, over the product of its settings."""

    def first(self) -> OrbitSettings:
        return OrbitSettings(1, _FIRST_COLDEST)

    def run(self, settings: OrbitSettings) -> Rounds[Trial[OrbitSettings, SemiclassicalRates]]:
        yield from ()
        rough, fine = (
            self._theory.rates(n * settings.refinement, settings.coldest) for n in (1, 2)
        )
        path = fine.flux.orbit.path if fine.flux.orbit else np.zeros((1, 1))
        self._unknowns = path.size / math.prod(settings)
        errors = {
            "beads": ErrorSource(abs(fine.logarithms.max() - rough.logarithms.max()), ""),
            "coldest orbit": ErrorSource(fine.extrapolation, ""),
        }
        return Trial(settings, fine, errors, {"beads": 2 * path.shape[1]})

    def knobs(self, trial: Trial[OrbitSettings, SemiclassicalRates]) -> list[Knob[OrbitSettings]]:
        return [
            Knob("beads", lambda s: s._replace(refinement=2 * s.refinement), 1 / 8),
            Knob("coldest orbit", lambda s: s._replace(coldest=2 * s.coldest), 1 / 4),
        ]

    def seconds(self, settings: OrbitSettings) -> float:
        return _SECONDS + _CUBE_SECONDS * (self._unknowns * math.prod(settings)) ** 3

    def obstacle(self, settings: OrbitSettings) -> str:
        is_large = 2 * self._unknowns * math.prod(settings) > MOST_UNKNOWNS
        return "the orbit needs too many beads: smooth the potential, or warm the bath" * is_large


@contextmanager
def _refusing(model: Model) -> Iterator[None]:
    try:
        yield
    except (NoOrbitError, np.linalg.LinAlgError) as error:
        raise UnsuitableMethodError(
            "method.kind",
            f"the instanton cannot be followed to this temperature, since {error}. "
            + "It may run into a wall. " * model.domain.has("wall")
            + "Smooth the potential or warm the bath, or use heom",
        ) from None


class InstantonRate(RateSolver):
    """The first round is so quick that it serves as the forecast too."""

    finds_escape, needs_friction = True, False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        if not self.model.steady.is_thermal:
            raise UnsuitableMethodError("bath", "the instanton needs one temperature; use heom")
        if self.level:
            raise UnsuitableMethodError("initial", "the instanton has no excited levels; use exact")
        if self.model.domain.ends[0].low_kind == "periodic":
            raise UnsuitableMethodError(
                "boundary", "the instanton follows one barrier, and a ring has two; use heom"
            )
        with _refusing(self.model):
            self.theory = InstantonTheory(self.model, self.barrier)

    @cached_property
    def first_rates(self) -> SemiclassicalRates:
        with _refusing(self.model):
            return self._inside(self.theory.rates(1, _FIRST_COLDEST))

    @cached_property
    def method_error(self) -> float:
        return own_error(signs_of(self.theory, self.first_rates))[0]

    @property
    def slowness(self) -> float:
        """ln(ω/k), for the barrier's frequency and the slower of the rates."""
        return math.log(self.theory.reaction.frequency) - float(self.first_rates.logarithms.min())

    @property
    def coldness(self) -> float:
        """T₀/T."""
        return self.theory.period / self.theory.family.first_period

    def cost(self, thorough: bool) -> Cost:
        return Cost(1, 2**27, 2**14, _SECONDS * self.model.dimension**2)

    def _inside(self, rates: SemiclassicalRates) -> SemiclassicalRates:
        path = rates.flux.orbit.path if rates.flux.orbit else self.theory.reaction.saddle.position
        if not np.isfinite(self.theory.reaction.potential(path)).all():
            raise UnsuitableMethodError(
                "boundary", "the instanton's orbit runs into a wall; move that out, or use heom"
            )
        return rates

    def rounds(self, workspace: Workspace) -> Rounds[Outcome[RateValues]]:
        with _refusing(self.model):
            best = yield from refine(OrbitScheme(self.theory, self.tolerance), workspace)
        rates = self._inside(best.answer)
        error, reason = own_error(signs_of(self.theory, rates))
        facts = {"method_error": error, "depopulation": math.exp(rates.depopulation)}
        warnings = list(self._beyond_table(rates))
        if _TOO_LOW < error <= self.tolerance:
            warnings.append(f"The rate may be off by a factor of {1 + error:.2g}: {reason}.")
        errors = best.errors | {"method": ErrorSource(error, reason)}
        return Outcome(self._values(rates), {}, errors, facts | best.chosen, warnings)

    def _beyond_table(self, rates: SemiclassicalRates) -> Iterator[str]:
        for function in self.model.functions:
            if function.domain and rates.flux.orbit:
                path, (low, high) = rates.flux.orbit.path, np.array(function.domain).T[..., None]
                if ((path < low) | (path > high)).any():
                    yield (
                        f"{function.field}: the instanton's orbit leaves the table, which is "
                        "continued as a straight line. Extend the table."
                    )

    def _values(self, rates: SemiclassicalRates) -> RateValues:
        logarithms = np.r_[rates.logarithms, -math.inf][:2]
        with np.errstate(over="ignore"):
            gap = float(np.exp(math.log(self._relaxation()) - np.logaddexp(*logarithms)))
        shares = (
            softmax(logarithms[::-1]) if len(rates.logarithms) == 2 else self.barrier.populations
        )
        (forward, reverse), own = np.exp(logarithms), self._orbit_values(rates)
        return RateValues(forward, reverse, shares[0], shares[1], gap, logarithms[0], own)

    def _relaxation(self) -> float:
        """Roughly, within a well: the slower of losing the barrier's energy and of sliding down."""
        theory, reaction = self.theory, self.theory.reaction
        if not self.model.baths:
            return reaction.frequency
        energy = min(each @ theory.loss.omega for each in theory.quanta) * self.model.epsilon
        loops = max(energy, 1e-300) / reaction.height
        return float(min(loops * reaction.frequency / (2 * np.pi), theory.family.frequency))

    def _orbit_values(self, rates: SemiclassicalRates) -> dict[str, Any]:
        reaction, orbit, epsilon = self.theory.reaction, rates.flux.orbit, self.model.epsilon
        saddle, reactant = reaction.saddle, reaction.wells[0].bottom
        path = orbit.path if orbit else saddle.position[:, None]
        cosines = dct(path) / path.shape[1]
        cosines[:, 0] /= 2
        points = cosines @ np.cos(
            np.outer(range(path.shape[1]), np.linspace(0, 2 * np.pi, ORBIT_POINTS))
        )
        climb = reaction.higher_well.bottom.energy - reactant.energy
        x = self._profile_points(points[0])
        profile = valley(reaction.action, saddle.position, reactant.position, x)
        return {
            "crossover_temperature": epsilon / self.theory.family.first_period,
            "action": rates.action + (climb * self.theory.period if climb else 0),
            "orbit": points.T[None],
            "orbit_potential": reaction.potential(points)[None] - reactant.energy,
            "profile_x": x[None],
            "profile": reaction.potential(profile)[None] - reactant.energy,
        }

    def _profile_points(self, orbit: RealArray) -> RealArray:
        reaction = self.theory.reaction
        top, bottoms = reaction.saddle.position[0], [w.bottom.position[0] for w in reaction.wells]
        ends = [x + _MARGINS[0] * (x - top) for x in bottoms]
        ends = np.r_[ends, orbit, top + _MARGINS[1] * (top - bottoms[0]) * (len(ends) == 1)]
        ends = np.clip(ends, *self.model.domain.box[0])
        return np.linspace(np.min(ends), np.max(ends), ORBIT_POINTS)
