"""Fits the factors of the instanton's own error, `FACTORS` in methods/instanton/own_error.py.

    python -m benchmarks.fit_instanton [CACHE.json]

The references are rates by HEOM, and without a bath by the resonances. They take most of an hour,
so they are kept in the cache, and a run that is stopped goes on where it was.
"""

import itertools
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.instanton.own_error import FACTORS, signs_of
from inchworm_fga.pipeline.request.request import Request
from tests.physics.settled import drude, quietly, settled

SHAPES = {  # each has the barrier's frequency 1, and the height v
    "cubic": "x^2/2 - x^3/sqrt(54*v)",
    "wells": "x^4/(16*v) - x^2/2",
    "tilted": "x^4/(16*v) - x^2/2 - 0.15*sqrt(v)*x",
}
BATHS = (0.5, 2), (0.1, 2), (2, 3), (0.02, 2), (1, 0.3)  # friction, cut-off
POINTS = (3, 5), (3, 10), (1.5, 7), (1, 5), (1, 10), (0.7, 8), (0.45, 14), (0.25, 25)  # T/T₀, βv


def problem_at(shape: str, friction: float, cutoff: float, warmth: float, height: float):
    """At ``warmth`` times the crossover temperature, and a barrier of ``height`` times kT."""
    roots = np.roots([1, cutoff, friction * cutoff - 1, -cutoff])  # Grote and Hynes' equation
    temperature = warmth * roots.real.max() / (2 * np.pi)
    bath = drude(friction, 1 / temperature, cutoff)
    return settled(SHAPES[shape], 1, bath, parameters={"v": height * temperature})
