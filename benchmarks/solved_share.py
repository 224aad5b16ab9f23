"""The share of seeded random problems that `auto` solves to 1e-3 within a minute.

It uses public names only, so any release can run it. ``python -m benchmarks.solved_share 0 10``
takes the first ten problems. The whole set also draws the manual's map of methods.
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import inchworm_fga as ifga

from .measuring import show

POTENTIALS = (
    "x^2/2 + 0.1*x^4",
    "-x^2 + x^4",
    "0.2*x - x^2/2 + 0.2*x^4",
    "4*(1 - exp(-x/3))^2",
    "1 - cos(x)",
)
TOLERANCE, SECONDS, PROBLEMS = 1e-3, 60, 40
CHART = Path(__file__).parents[1] / "docs" / "images" / "choice.png"
_STYLES = {
    "eigenbasis": ("#0072b2", "o", "heom, in the eigenbasis"),
    "phase-space": ("#e69f00", "s", "heom, in phase space"),
    "split-step": ("#009e73", "^", "split-step"),
}
_COLDEST = 30  # βε, at which T = 0 is drawn


class Solved(NamedTuple):
    seed: int
    how: str
    error: float
    seconds: float

    @property
    def is_met(self) -> bool:
        return self.error <= TOLERANCE and self.seconds <= SECONDS


def random_problem(seed: int, potentials: tuple[str, ...] = POTENTIALS) -> tuple:
    """A problem and its times. ε, γ and T are even in their logarithms; a fifth have T = 0."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")

    epsilon, friction = between(1 / 256, 1), between(1e-3, 3)
    beta = np.inf if random.random() < 0.2 else between(1, 10 / epsilon)
    fields = {"friction": friction, "beta": beta, "start": ("factorised", "relaxed")[seed % 2]}
    if random.random() < 0.6:
        bath = ifga.DrudeLorentz(gamma=between(1, 6), **fields)
    else:
        bath = ifga.Ohmic(omega_c=between(1.5, 6), **fields)
    start = ifga.Gaussian(centre=between(0.3, 1), momentum=round(random.uniform(-0.5, 0.5), 2))
    potential = str(random.choice(potentials))
    problem = ifga.Problem(potential=potential, initial=start, epsilon=epsilon, bath=bath)
    return problem, np.linspace(0, between(4, 20), 5)


def _solved(seed: int) -> Solved:
    (problem, times), start = random_problem(seed), time.perf_counter()
    try:
        method = ifga.Auto(tolerance=TOLERANCE, max_seconds=SECONDS)
        result = ifga.solve(problem, times, method, progress=False)
        used = json.loads(result.attrs["points"])[0]["method"]
        error, how = result.error_estimate.max().item(), used.get("representation", used["kind"])
    except ValueError:
        error, how = np.inf, "refused"
    seconds, bath = time.perf_counter() - start, problem.bath
    scales = f"ε = {problem.epsilon:<7g}γ = {bath.friction:<7g}β = {bath.beta:<7g}"
    print(f"{seed:3} {scales}{bath.kind:<14}{how:<12}{error:8.1e}{seconds:6.1f} s", flush=True)
    return Solved(seed, how, error, seconds)


def draw(runs: list[Solved]) -> None:
    figure = Figure(figsize=(9, 4.6), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    keys = {}
    for run in runs:
        problem = random_problem(run.seed)[0]
        colour, marker, label = _STYLES.get(run.how, ("#666666", "D", run.how))
        coldness, friction = (
            min(problem.bath.beta * problem.epsilon, _COLDEST),
            problem.bath.friction,
        )
        for axes, x in ((left, problem.epsilon), (right, coldness)):
            (keys[label],) = axes.loglog(x, friction, marker, color=colour, ms=8)
            if not run.is_met:
                (keys["tolerance missed"],) = axes.plot(x, friction, "kx", ms=13)
    left.set(xlabel="ε", ylabel="friction γ")
    right.set(xlabel="βε: from hot to cold")
    right.set_xticks([0.01, 0.1, 1, _COLDEST], ["0.01", "0.1", "1", "T = 0"])
    usual = np.median([run.seconds for run in runs])
    figure.suptitle(
        f"What auto takes for a tolerance of {TOLERANCE:g}, in a median of {usual:.1f} s"
    )
    keys = dict(sorted(keys.items()))
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(CHART)


def main(first: int = 0, last: int = PROBLEMS) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ifga.AccuracyWarning)
        runs = [_solved(seed) for seed in range(first, last)]
    if len(runs) == PROBLEMS:
        draw(runs)
    share = np.mean([run.is_met for run in runs])
    show(f"solved to {TOLERANCE:g} within {SECONDS} s", 100 * share, "%", low=95)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
