"""Escape and deep tunnelling: the instanton against tables and HEOM, and the time that it takes."""

import numpy as np

import inchworm_fga as ifga
from tests.physics.settled import drude, quietly, settled
from tests.physics.test_meaningful_rates import DEUTERIUM
from tests.physics.tunnelling import (
    CUBIC,
    DW1_INSTANTON,
    barrier_at,
    cold_dw1,
    cubic_by_fourier_modes,
    cubic_exponent_and_prefactor,
)

from .measuring import show, timed

BATH = drude(0.1, 20, 5)


def _instanton(problem: ifga.Problem) -> float:
    return quietly(ifga.rate, problem, method="instanton").rate.item()


def tables() -> None:
    for damping in (0, 0.1, 0.5, 2, 5):
        expected = cubic_by_fourier_modes(damping)
        errors = np.abs(np.divide(cubic_exponent_and_prefactor(damping), expected) - 1)
        show(f"Cubic at γ/2ω₀ = {damping}: distance of σ", errors[0], high=0.002)
        show("  distance of χ", errors[1], high=0.02)
    for friction, published in DW1_INSTANTON.items():
        problem, unit = cold_dw1(friction)
        distance = abs(_instanton(problem) / unit / published - 1)
        show(f"DW1 at 50 K, γ/ω_b = {friction}: distance from the published", distance, high=0.05)
    for beta in (2, 20):
        line = _instanton(settled(CUBIC, 1, drude(0.1, beta)))
        plane = _instanton(settled(f"{CUBIC} + y^2 + y^4/10", 1, drude(0.1, beta)))
        show(f"Separable 2D at β = {beta}: distance from 1D", abs(plane / line - 1), high=0.01)
        brownian = ifga.Brownian(reorganisation=1 / 8, omega_0=2, gamma=0.5, beta=beta)
        line = _instanton(settled(CUBIC, 1, brownian))
        plane = _instanton(
            settled(f"{CUBIC} + 2*(y - x/4)^2", 1, drude(0.5, beta, 1e5, coupling="y"))
        )
        show("  a harmonic y: distance from the Brownian bath", abs(plane / line - 1), high=0.01)


def times() -> None:
    cubic = settled(CUBIC, 1, BATH)
    show("Instanton: one point", timed(lambda: _instanton(cubic), 2)[0], "s", high=1.5)
    sweep = {"bath.beta": np.linspace(2, 100, 50)}
    seconds = timed(lambda: quietly(ifga.rate, cubic, method="instanton", sweep=sweep))[0]
    show("Instanton: an Arrhenius sweep of 50 points", seconds, "s", high=60)
    walled = cubic.replace(boundary=ifga.Wall(x=(-np.inf, 8)))
    for name, problem in {"cubic": cubic, "walled cubic": walled, "deuterium": DEUTERIUM}.items():
        seconds, result = timed(lambda p=problem: quietly(ifga.rate, p))
        show(
            f"The cold {name} by auto ({result.method_choice.split(':')[0]})", seconds, "s", high=60
        )
        show("  rate", result.rate.item())
        show("  estimate", result.error_estimate.item())


def against_heom() -> None:
    for shape in ("cubic", "wells"):
        for warmth, height in ((3, 5), (1.5, 7), (1, 10), (0.7, 8)):
            problem, method = barrier_at(shape, 0.1, 2, warmth, height), ifga.HEOM(tolerance=0.04)
            found, exact = (quietly(ifga.rate, problem, method=m) for m in ("instanton", method))
            allowed = np.log1p(found.error_estimate) + exact.error_estimate
            distance = abs(found.log_rate - exact.log_rate).item()
            show(f"{shape} at {warmth} T₀, barrier {height} T: distance in ln k", distance)
            show("  over the estimates", distance / allowed.item(), high=1)


def main() -> None:
    tables()
    times()
    against_heom()
