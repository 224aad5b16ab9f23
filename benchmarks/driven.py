"""Transport, heat currents, periodic states and responses: their errors, and their cost."""

import numpy as np
from scipy.special import i0

import inchworm_fga as ifga
from tests.physics.driven import MORSE, TWO_BATHS, by_pulses, forced, landauer, susceptibility
from tests.physics.systems import l1
from tests.physics.washboard import drude_washboard, ring, stratonovich

from .measuring import ONE_CORE, show, timed

FINE = ifga.HEOM(tolerance=1e-3)


def off(found: object, expected: object) -> float:
    return float(np.abs(np.asarray(found) / np.asarray(expected) - 1).max())


def transport() -> None:
    def both(problem: ifga.Problem, force: float, method: object = FINE) -> list[float]:
        result = ifga.transport(problem, force, method)
        return [result.mobility.item(), result.diffusion.item()]

    free = ring(1).replace(potential="0", boundary=None)
    show("a free particle at ε = 1: error", off(both(free, 0.4), [2, 1]), high=1e-3)
    thick = ring(0.002).replace(bath=ifga.DrudeLorentz(friction=30, gamma=60, beta=1))
    show("overdamped, from 1/I₀²", off(both(thick, 0, "heom"), 1 / (30 * i0(1) ** 2)), high=1e-3)
    expected = np.array(stratonovich(0.5, 30, 1)) / [0.5, 1]
    show("  under a force, from Stratonovich's", off(both(thick, 0.5, "heom"), expected), high=1e-3)
    mobility, diffusion = both(ring(1), 0, "auto")
    show("Einstein's relation in a cosine at ε = 1: error", off(2 * diffusion, mobility), high=1e-2)
    for epsilon, velocity in ((1, 0.1916), (0.05, 0.1532)):
        seconds, found = timed(lambda e=epsilon: ifga.transport(ring(e), 0.4).velocity.item())
        show(
            f"the washboard at ε = {epsilon}: {found:.4f}, from {velocity}",
            off(found, velocity),
            high=1e-2,
        )
        show("  its time", seconds, "s", high=10)
    expected = np.array(drude_washboard(0.4, 0.5, 4, 2)) / [0.4, 1]
    for method in ("heom", "langevin"):
        seconds, found = timed(lambda m=method: both(ring(0.002), 0.4, m))
        show(f"the classical one by {method}: error", off(found, expected), high=1e-2)
        show("  its time", seconds, "s")
    sweep = {"task.force": np.linspace(0.05, 2, 40)}
    show("40 forces at ε = 1", timed(lambda: ifga.transport(ring(1), sweep=sweep))[0], "s", high=75)


def heat() -> None:
    problem = ifga.Problem(potential="x^2/2", epsilon=1, bath=TWO_BATHS)
    seconds, result = timed(lambda: ifga.equilibrium(problem, FINE))
    first, second = result.heat_current.values
    show("heat through an oscillator by heom: error", off(first, landauer(TWO_BATHS)), high=1e-3)
    show("  the currents' sum, relative", off(-first, second), high=1e-3)
    show("  its time", seconds, "s")


def periodic() -> None:
    problem, times = forced(0.01, 1, 0.01), np.arange(8) * np.pi / 4
    result, amplitude = (
        ifga.periodic_state(problem, "2*pi", times),
        0.01 * susceptibility([problem.bath], 1),
    )
    show(
        "a forced oscillator at γ = 0.01: amplitude's error",
        off(result.harmonics[1], amplitude),
        high=1e-3,
    )
    show("  the power's", off(result.absorbed_power, 0.005 * amplitude.imag), high=1e-3)
    show("  heat beside power", off(-result.heat_current.mean(), result.absorbed_power), high=1e-3)
    problem, period = forced(0.01, 1.1, 0.035, 0.03), 2 * np.pi / 1.1
    times, output = np.array([0, period / 4]), {"x": (-5, 5, 129)}
    seconds, found = timed(lambda: ifga.periodic_state(problem, period, times, output=output), 2)
    # Coherences decay as exp(−γt/2), so 240 periods leave 1e-3 of the start.
    slow, late = timed(lambda: ifga.solve(problem, 240 * period + times, "auto", output=output))
    show(
        "an anharmonic one: L1 from a long solve",
        l1(found.density, late.density.values).max(),
        high=2e-3,
    )
    show("  its time", seconds, "s")
    show("  times as fast", slow / seconds, low=10)


def response() -> None:
    well = MORSE.replace(
        potential="x^2/2 + 0.05*x^4", bath=MORSE.bath.replace(friction=0.1, beta=2)
    )
    last = np.array([0.7, 1.5, 3])
    found = ifga.response(well, [1.2, 0.9, last]).response.values.ravel()
    error = np.abs(by_pulses(well, [1.2, 0.9], last) - found).max() / np.abs(found).max()
    show("the third order, from runs with real pulses", error, high=1e-2)
    times, omega = np.linspace(0, 400, 64), np.linspace(0.88, 1.006, 64)
    one, _ = timed(lambda: ifga.correlation(MORSE, times), 2)
    seconds, result = timed(lambda: ifga.response(MORSE, [times, 0, times], frequencies=omega))
    show("a Morse bond's 64 × 64 spectrum", seconds, "s")
    show("  over a correlation function", seconds / one, high=5)
    cut = result.absorptive.sel(t2=0).sel(omega_1=0.962, method="nearest")
    show(
        "  its peaks' distance, over the anharmonicity", (cut.idxmax() - cut.idxmin()).item() / 0.04
    )
    waits = [times, np.linspace(0, 300, 4), times]
    seconds, _ = timed(lambda: ifga.response(MORSE, waits))
    show("with four waiting times", seconds, "s")
    show(
        "  on two workers over one",
        timed(lambda: ifga.response(MORSE, waits, cluster=ONE_CORE))[0] / seconds,
    )


def main() -> None:
    for part in (transport, heat, periodic, response):
        part()
