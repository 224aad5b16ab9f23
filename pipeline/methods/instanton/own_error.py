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
    "fluctuations": 2.0,
    "anharmonicity": 1.0,
    "crossover": 0.3,
    "depopulation": 0.3,
    "recurrence": 1.0,
    "two levels": 0.3,
    "kinks": 0.7,
    "well": 0.2,
    "exit": 0.5,
    "inversion": 1.0,
    "activation": 0.5,
}
_LOW = "the barrier is too low for the instanton, beside the temperature or the zero-point energy"
REASONS = {
    "barrier": _LOW,
    "fluctuations": _LOW,
    "anharmonicity": "the wells or the barrier's top are far from harmonic, or there are several",
    "crossover": "the barrier is too low or too flat for the instanton near its crossover",
    "depopulation": "the friction is weak, and the depopulation factor is only approximate",
    "recurrence": "the friction is too weak to blur the product's levels, so resonances matter",
    "two levels": TWO_LEVELS,
    "inversion": TWO_LEVELS,
    "exit": "the potential falls too little beyond the barrier, beside the zero-point energy",
    "activation": "the bath is too slow to lift the particle from the bottom of its well",
    "kinks": "the instanton is known to be rough for deep tunnelling between two wells",
    "well": "a well is not harmonic, and the rate out of it is rough",
}
_FAST = 0.7  # of a well's frequency: under Ohmic friction, half of a loop's loss lies above it
_MOST = 7.0  # of the error in ln k: beyond a factor of 1000, its size says nothing


def signs_of(theory: InstantonTheory, rates: SemiclassicalRates) -> dict[str, float]:
    """By the names of `FACTORS`."""
    reaction, flux, epsilon = theory.reaction, rates.flux, theory.model.epsilon
    mass = theory.model.mass
    cold = math.erfc(flux.z) / 2  # the share of the flux that goes through the barrier
    exponent, higher = rates.action / epsilon, reaction.wells.index(reaction.higher_well)
    prefactor = rates.logarithms[higher] - rates.depopulation + exponent
    prefactor += math.log(theory.family.first_period)  # by which fluctuations lower the exponent
    warmth = min(rates.period / theory.family.first_period, 1)
    signs = {
        "barrier": 1 / exponent,
        "fluctuations": prefactor**2 / (10 * exponent),
        "anharmonicity": reaction.anharmonicity(exponent),
        "crossover": flux.correction,
        "depopulation": abs(rates.depopulation),
    }
    if theory.model.baths:
        signs["activation"] = (1 - cold) * _bottleneck(theory, rates)
    if rough := [well for well in reaction.wells if not well.is_harmonic]:
        damped, bare = (reaction.log_weight(rough[0], rates.period, b) for b in (True, False))
        signs["well"] = theory.model.dimension - 0.7 + abs(damped - bare)
    orbit, grown = flux.orbit, cold * flux.z**4 / (1 + flux.z**4)  # an orbit starts as a point
    if len(reaction.wells) == 1:
        if orbit:
            # Where the potential levels off, the zero-point energy moves the exit a long way.
            force = reaction.action.potential(orbit.path[:, -1:])[1][:, 0]
            omega = reaction.wells[0].bottom.squared_frequencies(mass).clip(0)[0] ** 0.5
            power = math.sqrt(2 * reaction.height * force**2 @ (1 / mass))
            signs["exit"] = grown * reaction.height * omega / (power * exponent)
        return signs
    well = min(reversed(reaction.wells), key=lambda each: each.bottom.energy)
    top, bottom = reaction.saddle.position[0], well.bottom.position
    turn, quanta = top, theory.quanta[reaction.wells.index(well)]
    if orbit:
        depths = (orbit.path[0] - top) / (bottom[0] - top)
        turn = top + min(depths.max(), 0.99) * (bottom[0] - top)
        quanta = theory.loss.quanta(turn, bottom, well.end)
        signs["two levels"] = grown / orbit.rigidity
        # The orbit rests in the higher well, which zero-point energy may have made the lower.
        signs["inversion"] = grown * max(rates.logarithms.max() - rates.logarithms[higher], 0)
        signs["kinks"] = min(depths.max(), 1) ** 4
    energy = reaction.potential([turn, *bottom[1:]]) - well.bottom.energy
    excitation = min(float(energy) / (epsilon * reaction.frequency), 1) if orbit else 1
    echo = math.exp(-theory.loss.decoherence(quanta, rates.period))
    signs["recurrence"] = excitation * warmth**4 * 2 * math.atanh(min(echo, 1 - 1e-9))
    return signs


def _bottleneck(theory: InstantonTheory, rates: SemiclassicalRates) -> float:
    """How much slower the rate would be if it had to wait for friction at the wells' frequency.

    The depopulation factor counts all that a loop loses, and a slow bath takes that at the top.
    """
    omega, waits = theory.loss.omega, []
    for well, quanta in zip(theory.reaction.wells, theory.quanta, strict=True):
        compliance = np.linalg.inv(well.bottom.hessian)[0, 0] if well.is_harmonic else math.inf
        own = _FAST / math.sqrt(compliance * theory.model.mass[0])
        losses = rates.period * omega * quanta + 1e-300  # over kT
        waits.append(max(0.5 / (losses[omega > own].sum() + 1e-300) - 1 / losses.sum(), 0))
    return math.log1p(math.exp(rates.depopulation) * sum(waits))


def own_error(signs: dict[str, float]) -> tuple[float, str]:
    """The relative error, and its chief reason."""
    shares = {name: FACTORS[name] * abs(sign) for name, sign in signs.items()}
    total = np.nan_to_num(in_quadrature(shares.values())[0], nan=_MOST)
    return math.expm1(min(total, _MOST)), REASONS[max(shares, key=lambda name: shares[name])]
