"""The paper's hardest example, against its scheme written plainly under Numba."""

import tempfile

import numpy as np
from threadpoolctl import threadpool_limits

from inchworm_fga.kernels.beams.inchworm import inchworm
from inchworm_fga.kernels.beams.influence import SampledBaths
from tests.physics.systems import EPSILON, example
from tests.plain import plain_first_order

from .measuring import CORES, PAPER_SETTINGS, python, run_example, show, timed

BEAMS, STEPS, DT = 16_641, 60, 0.05


def _kernel_seconds() -> tuple[float, float]:
    """For one pair: plain, and tuned."""
    modes = example("double-well").bath.spectrum(EPSILON).modes(STEPS * DT, np.pi / DT)
    baths, nodes = SampledBaths.from_modes([modes], DT, STEPS), np.arange(STEPS + 1)
    size, phase = np.random.default_rng(0).random((2, 96, 1, 1))
    paths = size * np.cos(2 * DT * nodes + 6 * phase)

    def plain() -> None:
        for bra in paths[:40, 0]:
            plain_first_order(paths[0, 0], bra, baths.correlation[0], DT)

    tuned = timed(lambda: inchworm(paths, paths, baths, nodes, 1), repeats=4)[0]
    return timed(plain, repeats=4)[0] / 40, tuned / len(paths) ** 2


def main() -> None:
    with threadpool_limits(1):
        plain, tuned = _kernel_seconds()
        matrix = np.ones((1500, 1500))
        dgemm = 2 * 1500**3 / timed(lambda: matrix @ matrix, repeats=4)[0]
    # The block across t = 0 has n² entries, each a sum of n complex products on average.
    rate = 8 * (STEPS + 1) ** 2 * STEPS / tuned
    show("plain scheme, one pair", 1e3 * plain, "ms")
    show("tuned kernel, one pair", 1e6 * tuned, "µs")
    show("tuned kernel over plain", plain / tuned, "×", low=40)
    show("DGEMM on one core", dgemm / 1e9, "GF/s")
    show("tuned kernel's share of it", 100 * rate / dgemm, "%")

    baseline = plain * BEAMS * (BEAMS + 1) / 2 / CORES
    paper, converged = run_example(*PAPER_SETTINGS, repeats=4), run_example(repeats=3)
    with tempfile.TemporaryDirectory() as cache:
        cold = run_example(*PAPER_SETTINGS, environment={"NUMBA_CACHE_DIR": cache})
    show(f"plain scheme, all pairs on {CORES} cores (scaled)", baseline / 3600, "h")
    show("whole command on the paper's grid", paper.seconds, "s")
    show("  over the plain scheme", baseline / paper.seconds, "×", low=20_000)
    show("  peak memory", paper.gigabytes, "GB", high=1.5)
    show("  with a cold compile cache", cold.seconds, "s", high=60)
    show("whole command, converged", converged.seconds, "s")
    show("  over the paper's grid", converged.seconds / paper.seconds, "×", high=5)
    helps = (python("-m", "inchworm_fga", "--help").seconds for _ in range(5))
    show("--help", min(helps), "s", high=0.5)
