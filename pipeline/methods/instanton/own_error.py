"""The error of the semiclassical theory itself, which no refinement removes.

Each sign is a number that grows as one of the theory's assumptions fails. The error in ln k is
√Σ (factor × sign)², with factors that `benchmarks/fit_instanton.py` fits to exact rates.
"""

import math

import numpy as np

from ..accuracy import in_quadrature
from .theory import TWO_LEVELS, InstantonTheory, SemiclassicalRates

FACTORS = {
    "barrier": 0.55,
    "fluctuations": 0.185,
    "zero point": 0.082,
    "anharmonicity": 1.1,
    "crossover": 0.22,
    "depopulation": 0.336,
    "activation": 0.565,
    "well": 0.11,
    "recurrence": 1.797,
    "two levels": 4.34,
    "kinks": 1.458,
    "inversion": 1.1,
}
_LOW = "the barrier is too low for the instanton, beside the temperature or the zero-point energy"
REASONS = {
    "barrier": _LOW,
    "fluctuations": _LOW,
    "zero point": _LOW,
    "anharmonicity": "the wells or the barrier's top are far from harmonic, or there are several",
    "crossover": "the barrier is too low or too flat for the instanton near its crossover",
    "depopulation": "the friction is weak, and the depopulation factor is only approximate",
    "recurrence": "the friction is too weak to blur the product's levels, so resonances matter",
    "two levels": TWO_LEVELS,
    "inversion": TWO_LEVELS,
    "activation": "the bath is too slow to lift the particle from the bottom of its well",
    "kinks": "the instanton is known to be rough for deep tunnelling between two wells",
    "well": "a well is not harmonic, and the rate out of it is rough",
}
_FAST = 0.7  # of a well's frequency: under Ohmic friction, half of a loop's loss lies above it
_DEEPEST = 0.99  # of the way to the bottom: a loop from further down would be lost in rounding
_HOPELESS = 100.0  # a sign, where the rate comes out faster than the barrier's own frequency
_MOST = 7.0  # of the error in ln k: beyond a factor of 1000, its size says nothing


def signs_of(theory: InstantonTheory, rates: SemiclassicalRates) -> dict[str, float]:
    """By the names of `FACTORS`."""
    reaction, epsilon, family = theory.reaction, theory.model.epsilon, theory.family
    exponent, higher = rates.action / epsilon, reaction.wells.index(reaction.higher_well)
    # How far fluctuations lower the exponent. The next order is about its square over that.
    lowering = rates.logarithms[higher] - rates.depopulation + exponent
    lowering += math.log(family.first_period)
    damped = reaction.well_frequency(reaction.higher_well) * family.frequency / reaction.frequency
    signs = {
        "barrier": 1 / exponent,
        "fluctuations": lowering**2 / exponent + _HOPELESS * (lowering > exponent),
        "zero point": min(rates.period, family.first_period)
        * epsilon
        * damped**2
        / reaction.height,
        "anharmonicity": reaction.anharmonicity(exponent),
        "crossover": rates.flux.correction,
        "depopulation": rates.depopulation,
    }
    if theory.model.baths:
        signs["activation"] = math.erfc(-rates.flux.z) / 2 * _bottleneck(theory, rates)
    if rough := [well for well in reaction.wells if not well.is_harmonic]:
        with_baths, bare = (reaction.log_weight(rough[0], rates.period, b) for b in (True, False))
        signs["well"] = theory.model.dimension + abs(with_baths - bare)
    return signs | (_of_two_wells(theory, rates) if len(reaction.wells) == 2 else {})


def _of_two_wells(theory: InstantonTheory, rates: SemiclassicalRates) -> dict[str, float]:
    """The theory takes the lower well for a continuum, from which nothing comes back in phase."""
    reaction, flux, signs = theory.reaction, rates.flux, {}
    higher = reaction.wells.index(reaction.higher_well)
    well, quanta, excitation = reaction.wells[1 - higher], theory.quanta[1 - higher], 1.0
    stay = rates.period / 2
    if flux.orbit:
        top, bottom = reaction.saddle.position[0], well.bottom.position
        depths = (flux.orbit.path[0] - top) / (bottom[0] - top)
        depth, stay = min(depths.max(), _DEEPEST), rates.period * np.mean(depths > 0)
        turn = top + depth * (bottom[0] - top)
        quanta = theory.loss.quanta(turn, bottom, well.end)
        energy = float(reaction.potential([turn, *bottom[1:]])) - well.bottom.energy
        excitation = min(energy / (theory.model.epsilon * reaction.frequency), 1)
        grown = flux.z**2 / (1 + flux.z**2)  # an orbit starts as a point
        signs["two levels"] = math.log1p(grown / flux.orbit.rigidity)
        signs["kinks"] = grown * depth**2
        # The orbit rests in the higher well, which zero-point energy may have made the lower.
        signs["inversion"] = grown * (rates.logarithms.max() - rates.logarithms[higher])
    bottoms = np.transpose([each.bottom.position for each in reaction.wells])
    loss = theory.loss.decoherence(quanta, rates.period)
    loss += theory.loss.dephasing(
        bottoms, 2 * np.pi / reaction.well_frequency(well), stay, rates.period
    )
    echo = min(math.exp(-loss), 1 - 1e-9)
    coldness = min(rates.period / theory.family.first_period, 1)
    # The largest ln of Fabry and Pérot's factor. Heat averages it out.
    return signs | {"recurrence": excitation * coldness**3 * 2 * math.atanh(echo)}


def _bottleneck(theory: InstantonTheory, rates: SemiclassicalRates) -> float:
    """How much slower the rate would be if it had to wait for friction at the wells' frequency.

    The depopulation factor counts all that a loop loses, and a slow bath takes that at the top.
    """
    omega, wait = theory.loss.omega, 0.0
    for well, quanta in zip(theory.reaction.wells, theory.quanta, strict=True):
        losses = rates.period * omega * quanta + 1e-300  # over kT
        fast = losses[omega > min(_FAST * theory.reaction.well_frequency(well), omega[-2])].sum()
        wait += max(0.5 / fast - 1 / losses.sum(), 0)
    return math.log1p(math.exp(rates.depopulation) * wait)


def own_error(signs: dict[str, float]) -> tuple[float, str]:
    """The relative error, and its chief reason."""
    shares = {name: FACTORS[name] * abs(sign) for name, sign in signs.items()}
    total = np.nan_to_num(in_quadrature(shares.values())[0], nan=_MOST)
    return math.expm1(min(total, _MOST)), REASONS[max(shares, key=lambda name: shares[name])]
