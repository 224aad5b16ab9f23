"""Refusing, before any work, a friction or a temperature that only a mistyped unit would give.

Both are measured against the particle without its baths. The limits lie orders of magnitude beyond
those of any experiment. A closed solution does not mind them, and is not held to them.
"""

import math
from functools import partial

import numpy as np

from ..errors import FieldError
from ..physics.baths.bath import STRENGTHS
from ..physics.problem import Problem
from .equilibrium import MOST_HEAT
from .model import Model
from .potentials import DIFFERENCE_STEP

# γ/ω. Such a particle needs as many periods to relax, each of them many steps.
_MOST_FRICTION = 1e7
_CURE = "check its value and its unit"


def _own_frequency(model: Model) -> float:
    """The fastest of oscillating in V alone, of spreading, of crossing a box, and of the run."""
    step = DIFFERENCE_STEP * model.length
    rates = [model.frequencies_from(partial(model.potential.derivatives, step=step))]
    if model.equilibrium:
        rates.append(model.speeds / np.diff(model.equilibrium.box)[:, 0])
    return max(float(np.max(rates)), 1 / (model.duration or math.inf))


def _field(problem: Problem, bath: str, names: tuple[str, ...]) -> str:
    """The dotted key of the first of these fields that the bath was given."""
    given = (name for name in names if getattr(problem.named_baths[bath], name, None) is not None)
    return next((f"{bath}.{name}" for name in given), bath)


def require_plausible(problem: Problem, model: Model) -> None:
    """Each bath's friction must be under `_MOST_FRICTION`, and its heating under `MOST_HEAT`."""
    if not (model.baths and (model.duration or model.equilibrium)):
        return
    frequency = _own_frequency(model)
    quantum = model.equilibrium.quantum if model.equilibrium else model.epsilon * frequency
    for bath in model.baths:
        friction = model.friction(bath, frequency)
        if friction > _MOST_FRICTION * frequency:
            cure = _CURE + ", and the size of the coupling" * (bath.coupling.degree() != 1)
            raise FieldError(
                _field(problem, bath.field, (*STRENGTHS, "couplings", "J")),
                f"makes the friction {friction / frequency:.0e} times the particle's own "
                f"frequency, too strong for any motion to be followed; {cure}",
            )
        # A very hot bath that is as weakly coupled is a fair model of pure decoherence.
        share = 1.0 if model.equilibrium else min(2 * friction * model.duration, 1.0)
        # A tiny ε is a fair classical limit, so kT must be large as a bare number too.
        if share > MOST_HEAT * max(quantum, 1.0) * bath.spectrum.beta:
            raise FieldError(
                _field(problem, bath.field, ("temperature", "beta")),
                f"heats the particle to kT = {share / bath.spectrum.beta:.1g}, far above any "
                f"energy of the problem; {_CURE}",
            )
