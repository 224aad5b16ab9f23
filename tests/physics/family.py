"""A seeded family of problems, on which error estimates are held to account."""

import numpy as np

import inchworm_fga as ifga
from tests.physics.systems import l1, solve, solve_like


def _bath(random, epsilon):
    beta = float(random.choice([2, 5, 30, np.inf]))
    strength = random.uniform(0.5, 8)
    return [
        ifga.Ohmic(xi=strength, omega_c=random.uniform(1, 5), beta=beta),
        ifga.Ohmic(xi=strength / 3, omega_c=2, s=0.5, cutoff="gaussian", beta=beta),
        ifga.DrudeLorentz(reorganisation=strength * epsilon**2, gamma=2, beta=beta),
        ifga.Brownian(reorganisation=strength * epsilon**2, omega_0=2, gamma=0.5, beta=beta),
    ][random.integers(4)]


def member(seed, quadratic=False):
    """A problem, its times, and a tolerance."""
    random = np.random.default_rng(seed)
    epsilon, (a, b) = 1 / random.choice([16, 32, 64]), random.uniform(0.3, 1.2, 2)
    potentials = [f"{a}*x^2 + {b / 3}*x*cos(2*t)", f"{a}*x^2 + {b / 4}*x"]
    if not quadratic:
        potentials += [f"{a}*x^2 + {b}*x^4", f"-{a}*x^2 + {1 + b}*x^4", f"{a}*(1 - cos(2*x))"] * 2
    packets = [
        ifga.Gaussian(
            centre=random.uniform(-0.6, 0.6),
            momentum=random.uniform(-0.4, 0.4),
            width=np.sqrt(epsilon) * random.uniform(0.5, 1.2),
        )
        for _ in range(random.integers(1, 3))
    ]
    problem = ifga.Problem(
        potential=str(random.choice(potentials)),
        initial=ifga.Superposition(states=packets),
        epsilon=epsilon,
        bath=_bath(random, epsilon),
    )
    times = np.sort(random.uniform(0.3, 2.5, 2))
    return problem, times, float(random.choice([1e-2, 3e-3, 1e-3]))


def true_and_estimated(seed, kind):
    """The error of discretisation at each time, its estimate, and the tolerance."""
    problem, times, tolerance = member(seed, quadratic=kind == "split-step")
    method = ifga.SplitStep(seed=seed)
    if kind == "inchworm":
        method = ifga.Inchworm(order=[1, "all"][seed % 2])
    result = solve(problem, times, method.replace(tolerance=tolerance))
    finer = method.replace(tolerance=tolerance / 30) if kind == "inchworm" else ifga.Exact()
    truth = solve_like(result, problem, finer)
    return l1(result.density, truth.density), result.error_estimate.values, tolerance
