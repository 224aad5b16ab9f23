"""Langevin's reactive flux against the published classical rates of the double well DW1."""

import inchworm_fga as ifga
from tests.physics.langevin_tasks import DW1_CLASSICAL, dw1, quietly

from .measuring import show, timed


def main() -> None:
    for friction, published in DW1_CLASSICAL.items():
        problem, unit = dw1(friction)
        seconds, result = timed(lambda p=problem: quietly(ifga.rate, p, method="langevin"))
        name, rate = f"DW1 at γ/ω_b = {friction}", result.rate.item() / unit
        show(f"{name}: time", seconds, "s")
        show(f"{name}: rate over the harmonic well's TST", rate)
        show(f"{name}: transmission", result.transmission.item())
        show(f"{name}: distance from the published rate", abs(rate / published - 1), high=0.05)
