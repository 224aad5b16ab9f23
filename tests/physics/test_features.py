"""Narrow barriers, short pulses and singularities, which a grid and its own check both miss."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import inchworm_fga as ifga
from inchworm_fga.pipeline.model.build import build_model
from inchworm_fga.pipeline.model.features import longest_steps
from tests.physics.awkward import TIMES, X, awkward
from tests.physics.systems import cautions, l1, oscillator, report, solve

KICKED = oscillator(
    potential="x^2/2 - 200*x*step(t-61.3)*step(61.305-t)", initial=ifga.Gaussian(), epsilon=1
)
SCATTERED = ifga.Problem(
    potential="24*exp(-200*x^2)", initial=ifga.Gaussian(centre=-15, momentum=3, width=2), epsilon=1
)


@pytest.mark.slow
def test_a_thin_barrier_transmits_what_its_stationary_states_do():
    k = np.linspace(2, 4, 41)
    wave = solve_ivp(
        lambda x, z: np.r_[z[41:], (48 * np.exp(-200 * x**2) - k**2) * z[:41]],
        (0.5, -0.5),
        np.r_[np.ones(41), 1j * k],
        max_step=0.01,
    ).y[:, -1]
    passing = 4 / np.abs(wave[:41] + wave[41:] / (1j * k)) ** 2
    expected = np.average(passing, weights=np.exp(-8 * (k - 3) ** 2))
    assert expected == pytest.approx(0.437, abs=1e-3)
    result = ifga.solve(SCATTERED, [12], "split-step", output={"regions": {"right": [0, "inf"]}})
    assert result.probability_right.item() == pytest.approx(expected, abs=1e-3)


def test_a_grid_that_cannot_see_a_barrier_says_so():
    coarse = ifga.SplitStep(points=64, box=[-30, 45])
    assert "wide near x = 0" in cautions(solve(SCATTERED, [12], coarse))
    needle = SCATTERED.replace(potential="1e5*exp(-1e10*x^2)")
    with pytest.raises(ifga.InputError, match="potential has a feature only"):
        solve(needle, [12], "split-step")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exact", "heom", "inchworm", "split-step"])
def test_a_short_pulse_kicks(kind):
    expected = 200 * (np.cos(100 - 61.305) - np.cos(100 - 61.3))
    assert ifga.solve(KICKED, [100], kind).mean_x.item() == pytest.approx(expected, abs=1e-3)


def test_a_functions_author_names_its_pulse():
    problem = KICKED.replace(
        potential=lambda x, t: x**2 / 2 - 1e6 * x * (2 < t < 2 + 1e-6), breakpoints={"t": 2}
    )
    assert ifga.solve(problem, [3], "exact").mean_x.item() == pytest.approx(np.sin(1), abs=1e-4)
    with pytest.raises(ifga.InputError, match=r"breakpoints\.time"):
        problem.replace(breakpoints={"time": 2})


@pytest.mark.parametrize("seed", range(6))
def test_a_peak_is_found_at_any_place_and_width(seed):
    random = np.random.default_rng(seed)
    (a, b), width = random.uniform(-15, 15, 2), 10 ** random.uniform(-4, -1)
    square = [f"(x - {a})^2", f"(x - {a})^2 + (y - {b})^2"][seed % 2]
    problem = KICKED.replace(potential=f"x^2 + {1 / width}*exp(-({square})/{2 * width**2})")
    model = build_model(problem, 1e-6, 1)
    steps = longest_steps(model.features(np.array([[-20.0, 20]] * model.dimension)), 2, 0)
    assert width / 4 < steps[: model.dimension].min() <= steps[: model.dimension].max() < 2 * width


@pytest.mark.parametrize("potential", ["abs(x)", "5*step(x)", lambda x: x**4 - x**2])
def test_what_any_grid_sees_asks_for_no_points(potential):
    model = build_model(KICKED.replace(potential=potential), 1e-3, 1)
    assert not model.features(np.array([[-20.0, 21]]))


def test_exact_is_not_fooled_by_a_thin_barrier():
    with pytest.raises(ifga.InputError, match="not quadratic"):
        ifga.solve(KICKED.replace(potential="x^2/2 + 1e5*exp(-1e12*(x - 1.1)^2)"), [1], "exact")


@pytest.mark.parametrize("potential", ["-1/abs(x)", lambda x: 1 / x])
@pytest.mark.parametrize("initial", [ifga.Gaussian(centre=2), ifga.Gaussian(centre=-8, momentum=3)])
def test_a_singularity_is_named(potential, initial):
    with pytest.raises(ifga.InputError, match="singularity at x = 0"):
        ifga.solve(KICKED.replace(potential=potential, initial=initial), [4], "split-step")


@pytest.mark.parametrize("level", [0, 1])
def test_a_double_wells_lowest_states_are_even_and_odd(level):
    problem = ifga.Problem(
        potential="-(x-1)^2 + 2*(x-1)^4", initial=ifga.Eigenstate(n=level), epsilon=1 / 128
    )
    output = {"x": (0.5, 1.5, 3), "density_matrix": True}
    matrix = solve(problem, [0], "split-step", output=output).density_matrix.values[0]
    assert matrix[2, 2] == pytest.approx(matrix[0, 0], rel=1e-3)
    assert matrix[0, 2] == pytest.approx((-1) ** level * matrix[0, 0], rel=1e-3)


@pytest.mark.slow
def test_a_thin_barrier_raises_the_ground_state():
    # With g δ(x) in the harmonic well, 2Γ(3/4 − E/2)/Γ(1/4 − E/2) = −g: E = 0.8927 for g = 1.
    barrier = "x^2/2 + exp(-(x/0.01)^2)/(0.01*sqrt(pi))"
    result = solve(KICKED.replace(potential=barrier, initial=ifga.Eigenstate()), [0], "split-step")
    assert result.energy.item() == pytest.approx(0.8927, abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 12, 15])
def test_awkward_problems_are_within_their_estimates(seed):
    case = awkward(seed)
    for kind in ("split-step", "heom"):
        result = solve(case.problem, TIMES, {"kind": kind, "tolerance": 3e-3}, output={"x": X})
        admitted = np.hypot(result.error_estimate.max(), report(result).get("method_error", 0))
        assert l1(result.density, case.densities).max() < min(2 * admitted + 2e-4, 6e-3), case.name
