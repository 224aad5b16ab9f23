"""Fits again the weights in Langevin's forecasts of its own error, and prints them beside today's.

    python -m benchmarks.langevin_weights [PROBLEMS]

Each seeded problem is solved by trajectories and by an exact method. The weights are those with
which the forecast is nearest to the true distance while it is too low 1 time in 40: a quantile
regression of logarithms. A problem takes about ten seconds, and a fit needs well over a hundred.
"""

import contextlib
import sys
from collections.abc import Callable
from unittest import mock

import numpy as np
from scipy.optimize import minimize

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.langevin import moyal, thermal_start
from inchworm_fga.pipeline.request.request import Request
from tests.physics.anharmonic import anharmonic
from tests.physics.settled import quietly
from tests.physics.systems import l1, solve, solve_like

from .measuring import show

_LOW = 1 / 40
_LANGEVIN, _HEOM = ifga.Langevin(tolerance=5e-3), ifga.HEOM(tolerance=5e-3)
_SATURATED = 1.0  # a distance beyond which no forecast is in proportion
Row = tuple[float, float, float, list[float]]
"""The true distance, its uncertainty, the part of the forecast that has no weight, and the rest."""


def _distance(distances: np.ndarray, *results: object) -> tuple[float, float]:
    return float(distances.max()), float(np.hypot(*(r.error_estimate.max() for r in results)))


def _motion(seed: int) -> Row:
    problem, times = anharmonic(seed)
    truth = solve(problem, times, _HEOM if problem.bath else _HEOM.as_kind("split-step"))
    result = solve_like(truth, problem, _LANGEVIN)
    run = Request.of(problem, times, _LANGEVIN).solver.preparation
    terms = moyal.MoyalTerms.of(run.model, run.survey, run.negativity, run.duration)
    weighted = [getattr(terms, name) for name in moyal.WEIGHTS]
    return *_distance(l1(result.density, truth.density), result, truth), terms.obstacles, weighted


def _split(problem: ifga.Problem, task: object, weight: str) -> tuple[float, list[float]]:
    """The forecast is linear in a weight of `thermal_start`, so two values of it give its term."""
    forecasts, small = [], 1e-3
    for value in (0, small):
        with mock.patch.object(thermal_start, weight, value):
            forecasts.append(Request.of(problem, None, _LANGEVIN, task=task).solver.method_error)
    return forecasts[0], [(forecasts[1] - forecasts[0]) / small]


def _equilibrium(seed: int) -> Row:
    problem = anharmonic(seed)[0].replace(initial=None)
    truth = quietly(ifga.equilibrium, problem, _HEOM)
    result = quietly(ifga.equilibrium, problem, _LANGEVIN, output={"x": truth.x.values})
    found = _distance(l1(result.density, truth.density), result, truth)
    return *found, *_split(problem, "equilibrium", "DENSITY_WEIGHT")


def _correlation(seed: int) -> Row:
    problem, times = anharmonic(seed)
    problem = problem.replace(initial=None)
    truth, result = (
        quietly(ifga.correlation, problem, times, method=m) for m in (_HEOM, _LANGEVIN)
    )
    found = _distance(
        abs(result.correlation - truth.correlation) / truth.error_scale, result, truth
    )
    return *found, *_split(problem, {"kind": "correlation", "times": times}, "DEPHASING_WEIGHT")


def _fit(row_of: Callable[[int], Row], problems: int, weights: dict[str, float]) -> None:
    rows = []
    for seed in range(problems):
        with contextlib.suppress(ifga.InputError):  # it has no equilibrium, or a method refuses it
            rows.append(row_of(seed))
    rows = [row for row in rows if 2 * row[1] < row[0] < _SATURATED]
    show(f"{row_of.__name__[1:]}: problems with a distance that stands out", len(rows))
    if not rows:
        return
    distances, _, rest, terms = map(np.array, zip(*rows, strict=True))

    def excess(logarithms: np.ndarray) -> np.ndarray:
        return np.log(np.minimum(rest + terms @ np.exp(logarithms), 2) / distances)

    def loss(logarithms: np.ndarray) -> float:
        return np.maximum(_LOW * excess(logarithms), (_LOW - 1) * excess(logarithms)).sum()

    today = np.log(list(weights.values()))
    show("  today's forecast over the distance, typically", np.exp(np.median(excess(today))), "×")
    show("  problems on which it is too low", np.sum(excess(today) < 0))
    fitted = np.exp(minimize(loss, today, method="Nelder-Mead").x)
    for (name, value), found in zip(weights.items(), fitted, strict=True):
        show(f"  {name}, today {value:g}", found)


def main(problems: int = 130) -> None:
    _fit(_motion, problems, moyal.WEIGHTS)
    _fit(_equilibrium, problems, {"DENSITY_WEIGHT": thermal_start.DENSITY_WEIGHT})
    _fit(_correlation, problems, {"DEPHASING_WEIGHT": thermal_start.DEPHASING_WEIGHT})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
