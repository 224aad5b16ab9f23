"""`plan` against the run, on random problems from a seed that nothing was fitted on."""

import math
from functools import partial

import numpy as np

import inchworm_fga as ifga
from tests.physics.systems import solve

from .measuring import ONE_CORE, show, timed

SEED, COUNT = 19, 30
LONGEST = 40.0  # seconds forecast; longer runs would take the benchmark hours


def draw(generator: np.random.Generator) -> dict:
    """The arguments of one solve, with each scale spread over a decade or more."""

    def spread(low: float, high: float) -> float:
        return float(f"{math.exp(generator.uniform(math.log(low), math.log(high))):.2g}")

    kind = str(generator.choice(["inchworm", "split-step", "heom", "langevin", "exact", "auto"]))
    wells = [
        f"x^2/2 + {spread(0.01, 0.3)}*x^4",
        f"{spread(0.05, 0.3)}*(x^2 - {spread(1, 3)})^2",
        f"{spread(2, 6)}*(cosh(x/2) - 1)",
    ]
    potential = f"{spread(0.2, 2)}*x^2" if kind == "exact" else str(generator.choice(wells))
    is_weak = kind in ("inchworm", "split-step")
    bath = (
        ifga.Ohmic(xi=spread(0.3, 3), omega_c=spread(1.5, 5), beta=spread(1, 10))
        if is_weak
        else ifga.DrudeLorentz(friction=spread(0.02, 0.5), gamma=spread(1, 5), beta=spread(0.5, 4))
    )
    epsilon = spread(0.02, 0.12) if is_weak else spread(0.3, 1)
    start = {"initial": ifga.Gaussian(centre=spread(0.3, 1.2))}
    tasks = [None, None, {"kind": "equilibrium"}, {"kind": "correlation"}]
    task = None if is_weak else tasks[generator.integers(len(tasks))]
    times = np.linspace(0, spread(1, 4) if is_weak else spread(2, 30), generator.integers(2, 40))
    if task and task["kind"] == "correlation":
        task = task | {"times": times}
    tolerance = spread(5e-3, 3e-2) if kind == "langevin" else spread(5e-4, 1e-2)
    return {
        "problem": ifga.Problem(
            potential=potential, epsilon=epsilon, bath=bath, **({} if task else start)
        ),
        "times": None if task else times,
        "method": {"kind": kind, "tolerance": tolerance},
        "task": task,
        "cluster": ONE_CORE,
    }


def main(seed: int = SEED, count: int = COUNT) -> None:
    generator, misses, waits = np.random.default_rng(seed), [], []
    while len(misses) < count:
        arguments = draw(generator)
        try:
            waiting, plan = timed(partial(ifga.plan, **arguments))
        except ifga.InputError:
            continue
        waits.append(waiting)
        if plan.core_seconds <= LONGEST:
            seconds = timed(partial(solve, **arguments))[0]
            misses.append(abs(math.log(plan.core_seconds / seconds)))
            task = arguments["task"] or {"kind": "dynamics"}
            name = f"{arguments['method']['kind']}, {task['kind']}"
            show(
                f"{name}, {seconds:.1f} s: the plan over the run", plan.core_seconds / seconds, "×"
            )
    show("Plans within a factor of 3", np.mean(np.array(misses) < math.log(3)), low=0.9)
    show("Left out as too long", len(waits) - len(misses))
    bath = ifga.DrudeLorentz(friction=1e-4, gamma=2, beta=1)
    ringing = ifga.Problem(
        potential="x^2/2 + 0.1*x^4", initial=ifga.Gaussian(centre=1), epsilon=1, bath=bath
    )
    for method in ("auto", "langevin"):
        waits.append(timed(partial(ifga.plan, ringing, [0, 62_832], method))[0])
    show("The slowest plan, with 10⁴ periods at γ = 1e-4 among them", max(waits), "s", high=5)
