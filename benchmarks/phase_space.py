"""HEOM in phase space, as whole solves from a tolerance, and the rate of its step.

``python -m benchmarks.phase_space NAME`` runs one of its parts.
"""

import sys
from functools import partial

import numpy as np
import qutip
from scipy import fft
from threadpoolctl import threadpool_limits

import inchworm_fga as ifga
from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.heom.labels import BathLadder
from inchworm_fga.kernels.phase_space.grid import PhaseGrid
from inchworm_fga.kernels.phase_space.stepper import PhaseStepper
from inchworm_fga.kernels.phase_space.system import PhaseSystem
from tests.physics.heom import heom_density
from tests.physics.systems import WINDOW, l1, reference, solve, solve_like
from tests.physics.test_phase_space import DOUBLE_WELL, ECKART, TRANSMITTED

from .measuring import ONE_CORE, show, timed
from .solved_share import random_problem

TIMES, EXPECTED = reference("double_well_friction")
PHASE_SPACE = ifga.HEOM(representation="phase-space")


def _well(name: str, call: partial, repeats: int) -> float:
    seconds, found = timed(call, repeats)
    show(name, seconds, "s")
    errors = np.abs(np.asarray(getattr(found, "density", found)) - EXPECTED).sum(axis=1) / 64
    show("  L1 error", errors.max(), high=1e-3)
    return seconds


def double_well() -> None:
    """Against the eigenbasis, and against QuTiP with the cheapest settings that we found."""
    by = partial(solve, DOUBLE_WELL, TIMES, output=WINDOW, cluster=ONE_CORE)
    own = _well("the double well at γ = 0.3, by heom", partial(by, "heom"), 4)
    smaller = DOUBLE_WELL.replace(epsilon=1 / 256)
    seconds = timed(partial(solve, smaller, TIMES, "heom", cluster=ONE_CORE), 3)[0]
    show("  at ε = 1/256, over that", seconds / own, "×", high=3)
    by(ifga.HEOM(representation="eigenbasis", tolerance=0.2))  # compiles
    seconds = _well("in the eigenbasis", partial(by, ifga.HEOM(representation="eigenbasis")), 1)
    show("  over phase space", seconds / own, "×", low=10)
    epsilon, x = DOUBLE_WELL.epsilon, np.linspace(*WINDOW["x"])
    bath = qutip.DrudeLorentzEnvironment(T=1 / (5 * epsilon), lam=0.375 / epsilon, gamma=2.5)
    terms, rest = bath.approximate("pade", Nk=0, compute_delta=True)
    options = {"terminator": rest, "method": "vern7", "rtol": 1e-3, "atol": 1e-5}
    seconds = _well(
        "QuTiP", partial(heom_density, DOUBLE_WELL, TIMES, x, terms, 70, 8, **options), 1
    )
    show("  over phase space", seconds / own, "×", low=30)


def unbound() -> None:
    bath = ifga.DrudeLorentz(friction=0.5, gamma=2, beta=2)
    free = ifga.Problem(potential=0, initial=ifga.Gaussian(momentum=1), epsilon=1, bath=bath)
    seconds, found = timed(partial(solve, free, [5, 20], "heom", cluster=ONE_CORE), 2)
    show("a free packet at γ = 0.5, to t = 20", seconds, "s", high=10)
    show("  L1 error", l1(found.density, solve_like(found, free, "exact").density).max(), high=1e-3)
    seconds, found = timed(
        partial(solve, ECKART, [10], "heom", output=TRANSMITTED, cluster=ONE_CORE), 2
    )
    show("the Eckart barrier", seconds, "s", high=10)
    show(
        "  its transmission, off 0.562",
        100 * abs(found.probability_beyond.item() / 0.562 - 1),
        "%",
        high=1,
    )


def step_rates() -> None:
    """The step's operations are those of two real transform pairs, and of its label operators."""
    square = np.ones((1000, 1000), np.float32)
    gemm = 2e9 / timed(lambda: square @ square, 10)[0]
    show("SGEMM", gemm / 1e9, "GF/s")
    for shape, depths in (((96, 96), [8]), ((64, 64), [4, 4, 4, 2, 2]), ((24,) * 4, [4, 2, 4, 2])):
        d, weights = len(shape) // 2, np.full(len(depths), 0.01)
        ladder = BathLadder(
            [Exponentials(1 + np.arange(len(depths)) + 0j, weights, weights, 0)], depths
        )
        system = PhaseSystem(np.ones(d), lambda x, _: x[0] ** 2, np.ones((1, d)), 20.0)
        grid = PhaseGrid.over(np.tile([-4.0, 4.0], (2 * d, 1)), shape, 1.0)
        stepper = PhaseStepper(grid, system, ladder, np.float32)
        state = np.random.default_rng(0).random(stepper.shape, np.float32)
        tiles, drags = (
            stepper.tiled(state),
            stepper.drag(1e-3, stepper.speeds, np.ones((2, stepper.p.size))),
        )
        step = timed(partial(stepper.kick, tiles, 1e-3, 0.0), 20)[0]
        step += timed(partial(stepper.drift, tiles, 1e-3, drags), 20)[0]

        def transforms(state: np.ndarray = state, d: int = d) -> None:
            for axes in (range(d), range(-d, 0)):
                fft.irfftn(fft.rfftn(state, axes=axes), axes=axes)

        flops = 5 * np.log2(grid.size) + 18 * len(stepper.operators.shears.weights) / len(
            ladder.labels
        )
        show(f"a step of {len(ladder.labels)} labels on {shape}", 1e9 * step / state.size, "ns")
        show(
            "  its rate, over that of SciPy's transforms alone",
            timed(transforms, 5)[0] / step,
            "×",
            low=1,
        )
        show("  its share of SGEMM's rate", flops * state.size / step / gemm)


def _plane(potential: str) -> ifga.Problem:
    baths = [ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1, coupling=axis) for axis in "xy"]
    return ifga.Problem(
        potential=potential, initial=ifga.Gaussian(centre=[1, -0.5]), epsilon=1, bath=baths
    )


def quadratic_plane() -> None:
    problem = _plane("(x^2 + 1.5*y^2)/2 + 0.3*x*y")
    seconds, found = timed(partial(solve, problem, [2, 5], ifga.HEOM(tolerance=3e-3)))
    show("a coupled quadratic well in 2D, at ε = 1 and γ = 0.3", seconds, "s")
    show(
        "  L1 error",
        l1(found.density, solve_like(found, problem, "exact").density).max(),
        high=3e-3,
    )


def anharmonic_plane() -> None:
    """Equal baths on both axes look the same from any angle, so a well that separates along its
    diagonals is the product of two problems in 1D, which the eigenbasis solves."""
    wells = ("u^2/2 + 0.03*u^4", "0.75*u^2 + 0.05*u^4")
    diagonals = ("((x + y)/sqrt(2))", "((x - y)/sqrt(2))")
    problem = _plane(" + ".join(w.replace("u", u) for w, u in zip(wells, diagonals, strict=True)))
    method = ifga.HEOM(tolerance=3e-3, representation="phase-space")
    seconds, found = timed(partial(solve, problem, [2, 5], method))
    show("an anharmonic well in 2D", seconds, "s", high=300)
    show("  its estimate", found.error_estimate.max().item(), high=3e-3)
    expected, line = 1, {"x": np.linspace(-12, 12, 1201)}
    for well, sign in zip(wells, (1, -1), strict=True):
        start = ifga.Gaussian(centre=(1 - sign / 2) / np.sqrt(2))
        part = ifga.Problem(
            potential=well.replace("u", "x"), initial=start, epsilon=1, bath=problem.bath[0]
        )
        levels = ifga.HEOM(tolerance=1e-4, representation="eigenbasis")
        density = solve(part, [2, 5], levels, output=line).density.rename(x="u")
        expected = expected * density.interp(u=(found.x + sign * found.y) / np.sqrt(2))
    error = abs(found.density - expected).integrate(["x", "y"]).max().item()
    show("  L1 error", error, high=3e-3)


def slabs() -> None:
    """One plane on two worker processes, in one piece and in four slabs."""
    problem, cluster = _plane("(x^2 + 1.5*y^2)/2 + 0.05*x^2*y^2"), {"kind": "local", "workers": 2}
    method = ifga.HEOM(tolerance=3e-3, representation="phase-space")
    (whole, expected), (cut, found) = (
        timed(partial(solve, problem, [2, 5], method.replace(slabs=n), cluster=cluster))
        for n in (1, 4)
    )
    show("a plane in four slabs, over one piece", cut / whole, "×")
    show("  their L1 distance", l1(found.density, expected.density).max(), high=3e-3)


def curved() -> None:
    """Seeded nonlinear couplings and rings, against the eigenbasis."""
    rows = []
    for seed in range(24):
        random = np.random.default_rng(seed)
        problem, times = random_problem(seed, ("x^2/2 + 0.1*x^4", "0.2*x - x^2/2 + 0.2*x^4"))
        epsilon, friction, beta = np.exp(random.uniform(*np.log([[0.25, 0.02, 1], [1, 0.6, 4]])))
        bath = ifga.DrudeLorentz(friction=friction, gamma=2, beta=beta, start=problem.bath.start)
        couplings = [random.choice(["x + 0.3*x^2", "x^2/2", "tanh(x)", "1 - exp(-x/2)"])]
        if seed % 3 == 0:
            couplings = ["cos(x)", "sin(x)"][: random.integers(1, 3)]
            ring = ifga.Periodic(x=(-np.pi, np.pi))
            problem = problem.replace(
                potential=f"cos({1 + seed % 2}*x)/2", boundary=ring, bath=None
            )
        baths = [bath.replace(coupling=str(each)) for each in couplings]
        problem = problem.replace(epsilon=epsilon, bath=baths)
        method = PHASE_SPACE.replace(max_seconds=30)
        levels = ifga.HEOM(tolerance=2e-4, representation="eigenbasis", max_seconds=20)
        try:
            seconds, found = timed(partial(solve, problem, times / 2, method))
            other = solve_like(found, problem, levels)
        except ifga.InputError as refusal:
            print(f"{seed}: {couplings[0]}: {refusal}")
            continue
        error, estimate = l1(found.density, other.density).max(), found.error_estimate.max().item()
        show(f"{seed}: {couplings[0]}, {seconds:.0f} s, ± {estimate:.1e}", error)
        rows.append(error / np.hypot(estimate, other.error_estimate.max().item()))
    show("refused", 24 - len(rows), high=0.5)
    show("the largest distance, over both estimates", max(rows), high=1.5)


def estimates() -> None:
    """On seeded quadratic problems, the true error over the tolerance and over the estimate."""
    rows = []
    for seed in range(30):
        problem, times = random_problem(seed, ("x^2/2", "0", "0.1*x", "x^2/2 - 0.3*x*cos(0.8*t)"))
        found = solve(problem, times, PHASE_SPACE)
        error = l1(found.density, solve_like(found, problem, "exact").density).max()
        rows.append([error / 1e-3, error / found.error_estimate.max().item()])
    show("the largest error, over the tolerance", np.max(rows, axis=0)[0], high=1)
    show("  over its estimate", np.max(rows, axis=0)[1], high=1.5)


def main() -> None:
    with threadpool_limits(1):
        double_well()
        unbound()
        step_rates()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
