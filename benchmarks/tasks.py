"""Equilibria, spectra and rates against closed forms and published values."""

import numpy as np

import inchworm_fga as ifga
from tests.physics.settled import DW1_CLASSICAL, LINDOY_RATES, drude, dw1, lindoy, quietly, settled
from tests.physics.systems import l1

from .measuring import show, timed


def harmonic() -> None:
    omega = np.linspace(-1, 4, 101)
    for friction, beta in ((0.01, 2), (2, 1), (0.3, np.inf), (1, np.inf), (2, np.inf)):
        well, name = settled("x^2/2", 1, drude(friction, beta)), f"γ = {friction}, β = {beta}"
        seconds, found = timed(lambda p=well: ifga.equilibrium(p, "heom"))
        truth = ifga.equilibrium(well, "exact", output={"x": found.x.values})
        show(f"Harmonic, {name}: equilibrium", seconds, "s")
        show("  L1 error", float(l1(found.density, truth.density)), high=1e-3)
        seconds, found = timed(lambda p=well: ifga.spectrum(p, omega, method="heom"))
        truth = ifga.spectrum(well, omega, method="exact").spectrum
        show(f"Harmonic, {name}: spectrum", seconds, "s")
        show(
            "  error over the peak",
            float(abs(found.spectrum - truth).max() / truth.max()),
            high=1e-3,
        )


def turnover() -> None:
    problem, unit = lindoy(1)
    sweep = {"bath.reorganisation": problem.bath.reorganisation * np.array(list(LINDOY_RATES))}
    seconds, result = timed(lambda: ifga.rate(problem, sweep=sweep))
    show("Lindoy, Mandal and Reichman: seven rates", seconds, "s")
    errors = abs(result.rate / unit / list(LINDOY_RATES.values()) - 1)
    show("  largest distance from theirs", errors.max().item(), high=0.02)
    show("  largest estimate", result.error_estimate.max().item())


def double_well() -> None:
    for friction, published in DW1_CLASSICAL.items():
        problem, unit = dw1(friction)
        seconds, result = timed(lambda p=problem: quietly(ifga.rate, p, method="langevin"))
        show(f"DW1 at γ/ω_b = {friction}: Langevin", seconds, "s")
        show("  rate over the harmonic well's TST", rate := result.rate.item() / unit)
        show("  distance from the published rate", abs(rate / published - 1), high=0.05)
        method = ifga.HEOM(tolerance=0.05)
        seconds, result = timed(lambda p=problem, m=method: quietly(ifga.rate, p, method=m))
        show(f"DW1 at γ/ω_b = {friction}: HEOM", seconds, "s")
        show("  rate over the harmonic well's TST", result.rate.item() / unit)
        show("  estimate", result.error_estimate.item(), high=0.05)


def main() -> None:
    turnover()
    harmonic()
    double_well()
