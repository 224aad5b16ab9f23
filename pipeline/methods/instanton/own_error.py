"""The error of the semiclassical theory itself, which no refinement removes.

Each sign is a number that grows as one of the theory's assumptions fails. The error in ln k is
√Σ (factor × sign)², with factors that `benchmarks/fit_instanton.py` fits to rates by HEOM.
"""

import math

import numpy as np

from ..accuracy import in_quadrature
from .theory import TWO_LEVELS, InstantonTheory, SemiclassicalRates

FACTORS = {
    "barrier": 1.0,
    "tunnelling": 2.0,
    "anharmonicity": 1.0,
    "crossover": 0.3,
    "depopulation": 0.3,
    "recurrence": 1.0,
    "two levels": 0.3,
    "kinks": 0.7,
    "well": 0.2,
}
_LOW = "the barrier is too low for the instanton, beside the temperature or the zero-point energy"
REASONS = {
    "barrier": _LOW,
    "tunnelling": _LOW,
    "anharmonicity": "the wells or the barrier's top are far from harmonic, or there are several",
    "crossover": "the barrier is too low or too flat for the instanton near its crossover",
    "depopulation": "the friction is weak, and the depopulation factor is only approximate",
    "recurrence": "the friction is too weak to blur the product's levels, so resonances matter",
    "two levels": TWO_LEVELS,
    "kinks": "the instanton is known to be rough for deep tunnelling between two wells",
    "well": "a well is not harmonic, and the rate out of it is rough",
}
_MOST = 7.0  # of the error in ln k: beyond a factor of 1000, its size says nothing


def signs_of(theory: InstantonTheory, rates: SemiclassicalRates) -> dict[str, float]:
    """By the names of `FACTORS`."""
    reaction, flux, epsilon = theory.reaction, rates.flux, theory.model.epsilon
    cold = math.erfc(flux.z) / 2  # the share of the flux that goes through the barrier
    exponent = rates.period * reaction.height / epsilon - min(flux.z, 0) ** 2
    warmth = min(rates.period / theory.family.first_period, 1)
    signs = {
        "barrier": 1 / exponent,
        "tunnelling": warmth**2 / exponent,
        "anharmonicity": reaction.anharmonicity,
        "crossover": flux.correction,
        "depopulation": abs(rates.depopulation),
    }
    if rough := [well for well in reaction.wells if not well.is_harmonic]:
        damped, bare = (reaction.log_weight(rough[0], rates.period, b) for b in (True, False))
        signs["well"] = theory.model.dimension - 0.7 + abs(damped - bare)
    if len(reaction.wells) == 1:
        return signs
    well = min(reversed(reaction.wells), key=lambda each: each.bottom.energy)
    top, bottom = reaction.saddle.position[0], well.bottom.position
    turn, quanta = top, theory.quanta[reaction.wells.index(well)]
    if orbit := flux.orbit:
        depths = (orbit.path[0] - top) / (bottom[0] - top)
        turn = top + min(depths.max(), 0.99) * (bottom[0] - top)
        quanta = theory.loss.quanta(turn, bottom, well.end)
        signs["two levels"] = cold * flux.z**2 / (1 + flux.z**2) / orbit.rigidity
        signs["kinks"] = min(depths.max(), 1) ** 4
    energy = reaction.potential([turn, *bottom[1:]]) - well.bottom.energy
    excitation = min(float(energy) / (epsilon * reaction.frequency), 1) if orbit else 1
    echo = math.exp(-theory.loss.decoherence(quanta, rates.period))
    signs["recurrence"] = excitation * warmth**4 * echo / math.sqrt(1 - echo**2 + 1e-6)
    return signs


def own_error(signs: dict[str, float]) -> tuple[float, str]:
    """The relative error, and its chief reason."""
    shares = {name: FACTORS[name] * abs(sign) for name, sign in signs.items()}
    total = np.nan_to_num(in_quadrature(shares.values())[0], nan=_MOST)
    return math.expm1(min(total, _MOST)), REASONS[max(shares, key=lambda name: shares[name])]
