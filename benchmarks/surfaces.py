"""Several surfaces: the closed forms, and whole solves from a tolerance beside tuned peers.

A peer's settings are the cheapest of those listed that come within the tolerance of a much finer
run of ours; its time is that of this one run. OQuPy needs an older NumPy, so it runs in the Python
that the variable OQUPY_PYTHON names, if any.
"""

import json
import os
import subprocess
import warnings

import numpy as np

import inchworm_fga as ifga
from tests.physics import vibronic
from tests.physics.levels import X, Z, by_qutip, excitons, trace_distance

from .measuring import show, timed

TOLERANCE = 1e-3
# By temperature: Padé terms and depths, in the order of their cost.
EXCITON_SETTINGS = {
    300: [(0, 7), (0, 8), (0, 9), (0, 10)],
    77: [(1, 3), (1, 4), (2, 3)],
}
SPIN_SETTINGS = [(terms, depth) for terms in (2, 3, 4, 5, 6) for depth in (2, 3, 4, 5)]
TEMPO_SETTINGS = (0.1, 4, 1e-6)
TEMPO = """
import json, sys, time, numpy as np, oqupy
x, z = np.array([[0, 1], [1, 0]]), np.diag([1.0, -1.0])
start = time.perf_counter()
noise = oqupy.CustomSD(lambda w: 0.2 / np.pi * w / (1 + w**2), 200, "hard", temperature=0.1)
dt, memory, cut = map(float, sys.argv[1:])
settings = oqupy.TempoParameters(dt=dt, tcut=memory, epsrel=cut)
problem = oqupy.System(z / 2 + x), oqupy.Bath(z, noise), np.diag([1.0, 0])
run = oqupy.tempo_compute(*problem, 0, 10.001, settings, progress_type="silent")
states = run.states[:: round(0.2 / dt)]
print(json.dumps([time.perf_counter() - start, states.real.tolist(), states.imag.tolist()]))
"""


def closed_forms() -> None:
    detunings = np.linspace(-3, 6, 91)
    problem, exact = vibronic.shifted_oscillators(1.5, 400), vibronic.line(1.5, detunings)
    seconds, line = timed(lambda: ifga.spectrum(problem, 400 + detunings, X, X))
    show(
        "a shifted oscillator's line: error",
        abs(line.spectrum - exact).max().item() / exact.max(),
        high=1e-3,
    )
    show("  time", seconds, "s")
    for gap in (-1, -6):
        seconds, found = timed(
            lambda gap=gap: ifga.rate(vibronic.shifted_oscillators(2, gap, 0.01))
        )
        ratio = found.rate.item() / (1e-4 * vibronic.line(2, -gap))
        show(f"the golden rule, {-gap} downhill: error", abs(ratio - 1), high=0.02)
        show("  time", seconds, "s")
    seconds, found = timed(lambda: ifga.rate(vibronic.electron_transfer()))
    show(
        "electron transfer: from the published rate", abs(found.rate.item() / 1.6e-6 - 1), high=0.03
    )
    show("  time", seconds, "s")


def beside_qutip(
    name: str, problem: ifga.Problem, times: np.ndarray, settings: list, least: float
) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        reference = ifga.solve(problem, times, ifga.HEOM(tolerance=TOLERANCE / 4)).coherence
    seconds, result = timed(lambda: ifga.solve(problem, times, ifga.HEOM(tolerance=TOLERANCE)), 2)
    show(f"{name}: time", seconds, "s")
    show("  error", trace_distance(result.coherence, reference), high=TOLERANCE)
    for terms, depth in settings:
        theirs, states = timed(lambda n=terms, d=depth: by_qutip(problem, times, n, d, 1e-4))
        error = trace_distance(states, reference)
        show(f"    {terms} Padé terms, depth {depth}, in {theirs:.3g} s: error", error)
        if error <= TOLERANCE:
            break
    bound = "" if error <= TOLERANCE else ", which still misses the tolerance"
    show(f"  QuTiP's last time over ours{bound}", theirs / seconds, low=least)
    return reference.values


def spin() -> None:
    bath = ifga.DrudeLorentz(reorganisation=0.1, gamma=1, beta=10, coupling=Z)
    problem = ifga.Problem(potential=Z / 2 + X, dimension=0, initial=[1, 0], epsilon=1, bath=bath)
    reference = beside_qutip("a cold spin", problem, np.linspace(0, 10, 51), SPIN_SETTINGS, 1)
    if python := os.getenv("OQUPY_PYTHON"):
        command = [python, "-c", TEMPO, *map(str, TEMPO_SETTINGS)]
        seconds, real, imaginary = json.loads(subprocess.check_output(command))
        error = trace_distance(np.array(real) + 1j * np.array(imaginary), reference)
        show(f"  OQuPy with dt, memory, cut = {TEMPO_SETTINGS}: error", error)
        show("  its time", seconds, "s")


def seven_sites() -> None:
    for kelvin, settings in EXCITON_SETTINGS.items():
        beside_qutip(
            f"seven sites at {kelvin} K", excitons(kelvin), np.linspace(0, 1000, 51), settings, 5
        )


def main() -> None:
    ifga.solve(excitons(300, sites=3), [0, 10])  # which compiles
    closed_forms()
    spin()
    seven_sites()
