"""Closed forms for an oscillator of unit mass and frequency in Drude baths, at ε = 1."""

import itertools

import numpy as np
from scipy.integrate import quad

import inchworm_fga as ifga

X = np.array([[0, 1], [1, 0]])
TWO_BATHS = (
    ifga.DrudeLorentz(friction=0.2, gamma=2, beta=1),
    ifga.DrudeLorentz(friction=0.3, gamma=3, beta=3),
)
MORSE = ifga.Problem(
    potential="12.5*(1 - exp(-x/5))^2",  # its steps are 0.96, 0.92, …
    epsilon=1,
    bath=ifga.DrudeLorentz(friction=0.01, gamma=2, beta=5),
)


def memory(bath, omega):
    return bath.friction * bath.gamma / (bath.gamma - 1j * omega)


def susceptibility(baths, omega):
    return 1 / (1 - omega**2 - 1j * omega * sum(memory(bath, omega) for bath in baths))


def landauer(baths):
    """The heat that flows from the first of two baths to the second."""

    def density(omega):
        first, second = (omega * memory(bath, omega).real for bath in baths)
        hot, cold = (1 / np.expm1(bath.beta * omega) for bath in baths)
        return omega * 4 * first * second * abs(susceptibility(baths, omega)) ** 2 * (hot - cold)

    return quad(density, 0, 60, points=[1], limit=200)[0] / (2 * np.pi)


def forced(friction, omega, force, anharmonicity=0):
    potential = f"x^2/2 + {anharmonicity}*x^4 - {force}*x*cos({omega}*t)"
    bath = ifga.DrudeLorentz(friction=friction, gamma=3, beta=2)
    return ifga.Problem(potential=potential, epsilon=1, bath=bath)


def by_pulses(problem, delays, last, area=0.05, width=0.02):
    """R(*delays, last), from the part of ⟨x⟩ that is odd in each of three short, real pulses."""
    centres = 8 * width + np.r_[0, np.cumsum(delays)]
    shape = "x*exp(-((t - {})/{})^2/2)/" + str(width * np.sqrt(2 * np.pi))
    pulses = "".join(
        f" - {a}*{shape.format(c, width)}" for a, c in zip("abc", centres, strict=True)
    )
    driven = problem.replace(
        potential=problem.potential + pulses, parameters=dict.fromkeys("abc", 0)
    )
    # The signal is 4e-5 of the width of the state, and needs more levels than that does.
    method, total = ifga.HEOM(states=10, exponentials=4, depth=3, weak_depth=2, dt=0.01), 0
    for signs in itertools.product((1, -1), repeat=3):
        own = driven.replace(parameters=dict(zip("abc", area * np.array(signs), strict=True)))
        total += np.prod(signs) * ifga.solve(own, centres[-1] + last, method).mean_x.values
    return total / (2 * area) ** 3
