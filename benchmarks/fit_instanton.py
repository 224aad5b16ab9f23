"""Fits the factors of the instanton's own error, `FACTORS` in methods/instanton/own_error.py.

    python -m benchmarks.fit_instanton [CACHE.json]

The references are rates by HEOM, by the resonances without a bath, by Langevin in the classical
limit, and published ones. They take about an hour, so each is kept in the cache as it is found.
The factors are the least that cover every reference, with a margin.
"""

import itertools
import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.instanton.own_error import FACTORS, signs_of
from inchworm_fga.pipeline.methods.method import Method
from inchworm_fga.pipeline.request.request import Request
from tests.physics.settled import LINDOY_RATES, drude, dw1, lindoy, quietly, settled
from tests.physics.tunnelling import DW1_EXACT, SHAPES, barrier_at, cold_dw1

BATHS = (0.5, 2), (0.1, 2), (2, 3), (0.02, 2), (1, 0.3)  # friction, cut-off
POINTS = (3, 5), (3, 10), (1.5, 7), (1, 5), (1, 10), (0.7, 8), (0.45, 14), (0.25, 25)  # T/T₀, βv
OPEN = "x^2/2 - x^3/sqrt(54*v)", "x^2/2 - x^5/(5*(10*v/3)^1.5)"
OPEN += ("2*v*(1 - exp(-x/sqrt(4*v)))^2 - sqrt(v)*x/8",)
USEFUL = 0.2  # the largest estimate of a reference that is kept
CACHE = Path(tempfile.gettempdir()) / "instanton-references.json"
MARGIN = 1.1
LEAST = {"barrier": 0.5, "fluctuations": 0.1, "anharmonicity": 1, "crossover": 0.2}
LEAST |= {"depopulation": 0.25, "well": 0.1, "kinks": 1, "inversion": 1}
"""Factors that the references do not bound: a second valley's error is the whole of its sign."""

Case = tuple[str, ifga.Problem, Method | tuple[float, float]]
"""A name, a problem, and the reference's method; or else its ln k and the error of that."""


def cases() -> Iterator[Case]:
    for friction, rate in LINDOY_RATES.items():
        problem, unit = lindoy(friction)
        yield f"Lindoy {friction}", problem, (math.log(rate * unit), 0.01)
    for friction, rate in DW1_EXACT.items():
        problem, unit = cold_dw1(friction)
        yield f"DW1 {friction} 50 K", problem, (math.log(rate * unit), 0.1)
    for friction, rate in {0.1: 0.822, 1: 1.48, 2: 1.06}.items():  # by heom; see docs/tasks.md
        problem, unit = dw1(friction)
        yield f"DW1 {friction} 300 K", problem, (math.log(rate * unit), 0.03)
    for potential, v, beta in itertools.product(OPEN, (1, 2, 4, 10), (6, 9, 14, math.inf)):
        start = ifga.Thermal(beta=beta)
        problem = settled(potential, 1, None, initial=start, parameters={"v": v})
        yield f"{potential} {v} {beta}", problem, ifga.Exact(tolerance=0.01)
    for shape, bath, height in itertools.product(SHAPES, (*BATHS, (0.005, 1)), (5, 10, 20)):
        problem = settled(SHAPES[shape], 1e-3, drude(bath[0], height, bath[1]), parameters={"v": 1})
        yield f"classical {shape} {bath} {height}", problem, ifga.Langevin(tolerance=0.02)
    for shape, bath, point in itertools.product(SHAPES, BATHS, POINTS):
        name = " ".join(map(str, (shape, *bath, *point)))
        yield name, barrier_at(shape, *bath, *point), ifga.HEOM(tolerance=0.04, max_seconds=60)


def reference(problem: ifga.Problem, method: Method) -> list[float]:
    try:
        result = quietly(ifga.rate, problem, method=method, progress=False)
    except ifga.InputError:
        return [math.nan, math.inf]
    return [result.log_rate.item(), result.error_estimate.item()]


def main(cache: Path = CACHE) -> None:
    known = json.loads(cache.read_text()) if cache.exists() else {}
    names, rows, distances = [], [], []
    for name, problem, source in cases():
        if isinstance(source, Method) and name not in known:
            known[name] = reference(problem, source)
            cache.write_text(json.dumps(known))
        truth, error = known[name] if isinstance(source, Method) else source
        if error < USEFUL:
            solver = Request.of(problem, None, "instanton", None, None, "rate").solver
            signs = signs_of(solver.theory, solver.first_rates)
            names.append(name)
            rows.append([signs.get(each, 0.0) ** 2 for each in FACTORS])
            distances.append(max(abs(solver.first_rates.logarithms[0] - truth) - error, 0.0))
    squares, needed = np.array(rows), np.square(distances)
    weights = 1 / (needed + np.median(needed))
    bounds = [(LEAST.get(name, 0) ** 2, None) for name in FACTORS]
    fit = linprog(weights @ squares, -squares, -needed, bounds=bounds)
    estimates = np.sqrt(squares @ np.square(list(FACTORS.values())))
    for name, distance, estimate in zip(names, distances, estimates, strict=True):
        print(f"{name:<50} error in ln k {distance:.3f}, estimated {estimate:.3f}")
    ratios = np.array(distances) / estimates
    print(f"{len(names)} cases; error over estimate: median {np.median(ratios):.2f}, ", end="")
    print(f"largest {ratios.max():.2f}")
    print(dict(zip(FACTORS, (MARGIN * np.sqrt(fit.x)).round(3).tolist(), strict=True)))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
