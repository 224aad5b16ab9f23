"""Rates over a parabolic barrier, for the tests and the benchmarks."""

import numpy as np
from scipy.optimize import brentq

from tests.physics.settled import drude, settled

OVER_WOLYNES = {0.5: 0.970, 0.1: 0.980, 0.02: 0.981}
"""By ε, for `deep_wells`: from a separate program of ours, with its grid set by hand."""


def wolynes_rate(problem, well, barrier, height):
    """For unit mass, a Drude bath, and the frequencies of the ``well`` and the ``barrier``."""
    bath = problem.bath

    def stiffness(rate):
        return rate**2 + rate * bath.friction * bath.gamma / (bath.gamma + rate)

    growth = brentq(lambda rate: stiffness(rate) - barrier**2, 0, barrier)
    modes = stiffness(2 * np.pi * np.arange(1, 10**5) / (bath.beta * problem.epsilon))
    quantum = np.prod((modes + well**2) / (modes - barrier**2))
    return well / (2 * np.pi) * growth / barrier * np.exp(-bath.beta * height) * quantum


def deep_wells(epsilon):
    """Two, with a barrier of 12 T; and their rate by Wolynes' formula."""
    problem = settled("-x^2/2 + x^4/64", epsilon, drude(1, 3))
    return problem, wolynes_rate(problem, np.sqrt(2), 1, 4)
