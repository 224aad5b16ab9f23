"""Where people wait: a film's output times, long linear runs, plans, and reopening a store."""

import tempfile
from functools import partial

import numpy as np

import inchworm_fga as ifga
from inchworm_fga.examples import example_files
from tests.physics.systems import ohmic, oscillator, solve

from .measuring import ONE_CORE, show, timed


def film() -> None:
    packet = ifga.Gaussian(centre=0.4)
    well = oscillator(potential="x^2/2 + 0.1*x^4", initial=packet, epsilon=1 / 32, bath=ohmic(1.6))
    for method in ("inchworm", "split-step", "heom", ifga.Langevin(tolerance=3e-3)):
        few, many = (
            timed(partial(solve, well, np.linspace(0, 3, count), method), 2)[0]
            for count in (100, 1000)
        )
        show(f"100 output times by {getattr(method, 'kind', method)}", few, "s")
        show("  1,000 over 100", many / few, "×", high=3)


def linear() -> None:
    bath = ifga.DrudeLorentz(reorganisation=0.05, gamma=2, temperature=0.5)
    driven = oscillator(potential="x^2/2 - x*cos(1.5*t)", epsilon=1, bath=bath)
    short, long = (timed(partial(solve, driven, [0, end], "exact"), 2)[0] for end in (50, 300))
    show("A driven oscillator to t = 50, by exact", short, "s")
    show("  to t = 300, over that", long / short, "×", high=3)


def plans() -> None:
    for name in example_files():
        arguments = ifga.load(name) | {"cluster": ONE_CORE}
        planning, plan = timed(partial(ifga.plan, **arguments))
        with tempfile.TemporaryDirectory() as store:
            seconds, again = (timed(partial(solve, **arguments, store=store))[0] for _ in range(2))
        ratio = plan.core_seconds / seconds
        show(f"{name}: the run, on one core", seconds, "s")
        show("  its plan takes", planning, "s")
        show(f"  and is {('low', 'high')[ratio > 1]} by", max(ratio, 1 / ratio), "×", high=3)
        show("  reopening takes", again, "s")


def main() -> None:
    film()
    linear()
    plans()
