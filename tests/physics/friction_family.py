"""Seeded anharmonic problems over ε, friction and temperature, each with an independent answer."""

from typing import NamedTuple

import numpy as np
import qutip

import inchworm_fga as ifga
from inchworm_fga.pipeline.errors import UnsuitableMethodError
from tests.physics.heom import heom_density
from tests.physics.systems import cautions, l1, report, solve, solve_like

_SHARP = 5e-4
_WEAK = 0.1  # γt, up to which split-step converges


def member(seed):
    """A problem, its times, and a tolerance."""
    random = np.random.default_rng([10, seed])
    epsilon, (a, b) = 1 / (1, 4, 16, 64, 256)[seed % 5], random.uniform(0.3, 1, 2).round(2)
    potentials = [
        f"{a}*x^2 + {b / 4}*x^4",
        f"-{a}*x^2/2 + {b / 2}*x^4",
        f"{a}*x^2 + {b / 10}*x^3 + {b / 10}*x^4",
        f"x^2/2 + {a / 3}*(1 - cos(2*x))",
    ]
    friction = float(10 ** random.uniform(-3, -0.3))
    temperature = epsilon * float(random.choice([0.2, 0.5, 1, 3][: 3 + (epsilon < 1)]))
    if epsilon < 1 / 100:  # warm, damped and loosely toleranced, so that approximations may win
        friction, temperature = 3 * friction, 5 * epsilon
    bath = ifga.DrudeLorentz(friction=friction, gamma=2, temperature=temperature)
    if friction < 0.01:
        cold = 0.0 if random.random() < 0.3 else temperature
        bath = ifga.Ohmic(friction=friction, omega_c=2.5, temperature=cold)
    centre = random.uniform(0.3, 0.8)
    initial = f"exp(-(x - {centre:.2f})^2/({random.uniform(1.4, 2.4):.2f}*epsilon))"
    potential = str(random.choice(potentials))
    problem = ifga.Problem(potential=potential, initial=initial, epsilon=epsilon, bath=bath)
    times = random.uniform(2, 8) * np.array([0.4, 1])
    return problem, times, float(random.choice([1e-3, 3e-3, 1e-2, 3e-2][2 * (epsilon < 1 / 100) :]))


class Trial(NamedTuple):
    chosen: str
    witness: str
    distance: float
    reported: float
    witness_error: float
    has_warned: bool

    @property
    def is_honest(self):
        """A vague witness excuses nothing."""
        return self.distance <= 2 * np.hypot(self.reported, min(self.witness_error, _SHARP))


def _by_qutip(problem, result, x, wanted):
    """The densities, refined in every way until their change is under twice ``wanted``."""
    bath, epsilon = problem.bath, problem.epsilon
    environment = qutip.DrudeLorentzEnvironment(
        T=bath.temperature / epsilon, lam=bath.reorganisation_energy() / epsilon, gamma=bath.gamma
    )
    ours, found = report(result)["method"], []
    for more in range(3):
        poles = more + round(min(epsilon / bath.temperature, 2))
        terms, rest = environment.approximate("pade", Nk=poles, compute_delta=True)
        size = ours["states"] + 3 * more, ours["depth"] + 1 + min(more, 1)
        options = {"terminator": rest, "method": "vern7", "rtol": 1e-4, "atol": 1e-6}
        found.append(heom_density(problem, result.time.values, x, terms, *size, **options))
        error = np.abs(found[-1] - found[more - 1]).sum(axis=1).max() * (x[1] - x[0]) / 2
        if more and error < wanted:
            break
    return found[-1], error


def trial(seed):
    """`auto` against a method other than the one that it chose."""
    problem, times, tolerance = member(seed)
    method = ifga.Auto(tolerance=tolerance)
    result = solve(problem, times, method)
    chosen, reported = report(result)["method"]["kind"], float(result.error_estimate.max())
    wanted, has_warned = max(reported / 2, _SHARP), bool(cautions(result))
    is_strong = problem.bath.friction * times[-1] > _WEAK
    if chosen == "heom" and is_strong and isinstance(problem.bath, ifga.DrudeLorentz):
        # QuTiP's grid must hold the state at every time, and the start may reach furthest.
        reach = max(np.abs(each.x).max() for each in (result, solve(problem, [0], "heom")))
        x = 1.3 * float(reach) * np.linspace(-1, 1, 301)
        density, error = _by_qutip(problem, result, x, 2 * wanted)
        distance = l1(solve(problem, times, method, output={"x": x}).density, density).max()
        return Trial(chosen, "QuTiP", distance, reported, error, has_warned)
    witness = (ifga.SplitStep if chosen == "heom" else ifga.HEOM)(tolerance=wanted)
    try:
        other = solve_like(result, problem, witness)
    except UnsuitableMethodError:  # at small ε even weak noise is too much for split-step
        witness = ifga.Inchworm(tolerance=wanted)
        other = solve_like(result, problem, witness)
    distance, error = l1(result.density, other.density).max(), float(other.error_estimate.max())
    return Trial(chosen, witness.kind, distance, reported, error, has_warned)
