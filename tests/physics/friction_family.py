"""Seeded anharmonic problems over ε, friction and temperature, each with an independent answer."""

from typing import NamedTuple

import numpy as np
import qutip

import inchworm_fga as ifga
from inchworm_fga.pipeline.model.scan import widened
from tests.physics.heom import heom_density
from tests.physics.systems import cautions, l1, report, solve, solve_like

_SPLIT_STEP_SECONDS = 60


def member(seed):
    """A problem, its times, and a tolerance."""
    random = np.random.default_rng([10, seed])
    epsilon, (a, b) = 1 / (1, 4, 16, 64)[seed % 4], random.uniform(0.3, 1, 2).round(2)
    potentials = [
        f"{a}*x^2 + {b / 4}*x^4",
        f"-{a}*x^2/2 + {b / 2}*x^4",
        f"{a}*x^2 + {b / 10}*x^3 + {b / 10}*x^4",
        f"x^2/2 + {a / 3}*(1 - cos(2*x))",
    ]
    friction = float(10 ** random.uniform(-3, -0.3))
    temperature = epsilon * float(random.choice([0.2, 0.5, 1, 3][: 3 + (epsilon < 1)]))
    bath = ifga.DrudeLorentz(friction=friction, gamma=2, temperature=temperature)
    if friction < 0.01:
        cold = 0.0 if random.random() < 0.3 else temperature
        bath = ifga.Ohmic(friction=friction, omega_c=2.5, temperature=cold)
    centre = random.uniform(0.3, 0.8)
    initial = f"exp(-(x - {centre:.2f})^2/({random.uniform(1.4, 2.4):.2f}*epsilon))"
    potential = str(random.choice(potentials))
    problem = ifga.Problem(potential=potential, initial=initial, epsilon=epsilon, bath=bath)
    times = random.uniform(2, 8) * np.array([0.4, 1])
    return problem, times, float(random.choice([1e-3, 3e-3, 1e-2, 3e-2]))


class Trial(NamedTuple):
    chosen: str
    witness: str
    distance: float
    reported: float
    witness_error: float
    has_warned: bool

    @property
    def is_honest(self):
        return self.distance <= 2 * np.hypot(self.reported, self.witness_error)


def _by_qutip(problem, result):
    """The densities, and their change from a hierarchy that is coarser in every way."""
    bath, epsilon = problem.bath, problem.epsilon
    environment = qutip.DrudeLorentzEnvironment(
        T=bath.temperature / epsilon, lam=bath.reorganisation_energy() / epsilon, gamma=bath.gamma
    )
    ours, found = report(result)["method"], []
    x = np.linspace(*widened(result.x.values[[0, -1]][None], 1.4)[0], 201)
    for more in (0, 1):
        terms, rest = environment.approximate("pade", Nk=2 + more, compute_delta=True)
        size = ours["states"] + 2 + 3 * more, ours["depth"] + 1 + more
        options = {"terminator": rest, "rtol": 1e-5, "atol": 1e-7}
        found.append(heom_density(problem, result.time.values, x, terms, *size, **options))
    return x, found[1], np.abs(found[1] - found[0]).sum(axis=1).max() * (x[1] - x[0])


def trial(seed):
    """`auto` against an exact method other than the one that it chose."""
    problem, times, tolerance = member(seed)
    result = solve(problem, times, ifga.Auto(tolerance=tolerance))
    chosen, reported = report(result)["method"]["kind"], float(result.error_estimate.max())
    finer = max(reported / 2, 1e-4)
    witness = ifga.HEOM(tolerance=finer)
    if chosen == "heom":
        witness = ifga.SplitStep(tolerance=max(finer, 5e-4))
        try:
            is_affordable = ifga.plan(problem, times, witness).core_seconds < _SPLIT_STEP_SECONDS
        except ifga.InputError:
            is_affordable = False
        if not is_affordable and isinstance(problem.bath, ifga.DrudeLorentz):
            x, density, error = _by_qutip(problem, result)
            again = solve(problem, times, ifga.Auto(tolerance=tolerance), output={"x": x})
            distance = l1(again.density, density).max()
            return Trial(chosen, "QuTiP", distance, reported, error, bool(cautions(result)))
    other = solve_like(result, problem, witness)
    distance, error = l1(result.density, other.density).max(), float(other.error_estimate.max())
    return Trial(chosen, witness.kind, distance, reported, error, bool(cautions(result)))
