"""Tables that are sparse, steep, rounded or repetitive still give the function they came from."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.functions.function import bind

BOND = np.array([1.2, 1.4, 1.6, 1.8, 2, 2.2, 2.5, 3, 3.5, 4, 5, 6, 20])


def morse(x):
    return 0.1994 * (1 - np.exp(-1.189 * (x - 1.821))) ** 2


def quartic(x):
    return x * x / 2 + 0.1 * x**4


def bound(*columns, variables="x"):
    table = ifga.Table(rows=np.column_stack(columns))
    return bind(table, field="f", variables=variables, constants={})


def printed(form, values):
    return np.array([float(form % value) for value in values])


def test_a_sparse_morse_curve_has_the_ground_state_of_the_closed_form():
    table, mass = ifga.Table(rows=np.c_[BOND, morse(BOND)]), 1728.5
    problem = ifga.Problem(potential=table, initial=ifga.Eigenstate(), epsilon=1, mass=mass)
    result = ifga.solve(problem, [0, 1], "split-step")
    omega = 1.189 * np.sqrt(2 * 0.1994 / mass)
    np.testing.assert_allclose(result.energy, omega / 2 - omega**2 / (16 * 0.1994), rtol=1e-3)
    np.testing.assert_allclose(result.mean_x, 1.850, atol=5e-4)
    assert result.attrs["warnings"] == "[]"


@pytest.mark.filterwarnings("ignore::inchworm_fga.AccuracyWarning")
@pytest.mark.parametrize(("rows", "is_coarse"), [(11, True), (21, False)])
def test_a_table_too_coarse_for_the_state_draws_a_warning(rows, is_coarse):
    x = np.linspace(-10, 10, rows)
    true, tabulated = (
        ifga.solve(
            ifga.Problem(potential=potential, initial=ifga.Gaussian(centre=1), epsilon=1),
            [3],
            "split-step",
            output={"x": (-8, 8, 201)},
        )
        for potential in ("-5*cos(x)", ifga.Table(rows=np.c_[x, -5 * np.cos(x)]))
    )
    assert (abs(true.density - tabulated.density).integrate("x") > 1e-3) == is_coarse
    assert ("too far apart" in tabulated.attrs["warnings"]) == is_coarse


@pytest.mark.parametrize(
    ("function", "x", "part", "error"),
    [
        (morse, BOND, (1.2, 20), 2e-3),
        (morse, np.r_[BOND[:8], 100], (1.5, 3), 2e-3),
        (lambda x: 4 * (x**-12 - x**-6), np.arange(0.5, 3, 0.1), (1, 2.9), 0.03),
        (lambda x: x * x + 1e6 * (abs(x) > 4.01), np.linspace(-5, 5, 101), (-4, 4), 1e-4),
        (lambda x: 1.0 * (abs(x) < 1.01), np.linspace(-5, 5, 101), (1.1, 5), 1e-9),
        (abs, np.linspace(-3, 3, 601), (0.01, 3), 1e-8),
        (np.square, np.array([-3, -2, -1, 10, 11.0]), (-3, 11), 1e-12),
        (np.cos, np.arange(-10, 11.0), (-8, 8), 3e-4),
    ],
    ids=["gap", "longer-gap", "steep", "wall", "barrier", "kink", "parabola", "coarse"],
)
def test_nothing_rings(function, x, part, error):
    points = np.linspace(*part, 2001)
    np.testing.assert_allclose(bound(x, function(x))([points]), function(points), atol=error)


@pytest.mark.parametrize("seed", range(40))
def test_rising_rows_give_a_rising_curve_with_a_continuous_curvature(seed):
    random = np.random.default_rng(seed)
    count = random.integers(5, 30)
    x, y = np.exp(random.normal(size=(2, count)) * [[1], [2]]).cumsum(axis=1)
    function = bound(x, y)
    np.testing.assert_allclose(function([x]), y, rtol=1e-9)
    inner = x[1:-2, None] + np.outer(np.diff(x)[1:-1], np.linspace(0, 1, 50))
    shares = (function([inner]) - y[1:-2, None]) / np.diff(y)[1:-1, None]
    assert -0.01 < shares.min() < shares.max() < 1.01
    left, right = (function.derivatives(x[None, 1:-1] + h, 0, 1)[2] for h in (-1e-10, 1e-10))
    np.testing.assert_allclose(left, right, atol=1e-4 * abs(left).max() + 1e-3)


def test_a_gap_digs_no_well_in_two_dimensions():
    x, y = (axis.ravel() for axis in np.meshgrid(BOND, BOND))
    surface = bound(x, y, morse(x) + morse(y), variables="xy")
    u, v = np.meshgrid(*[np.geomspace(1.2, 20, 200)] * 2)
    np.testing.assert_allclose(surface([u, v]), morse(u) + morse(v), atol=4e-3)


@pytest.mark.parametrize("form", ["%.4f", "%.4e", "%.6g"])
@pytest.mark.parametrize("count", [800, 801])
@pytest.mark.parametrize("function", [quartic, np.cos])
def test_rounding_does_not_reach_the_curvature(function, count, form):
    x, points = np.linspace(-4, 4, count), np.linspace(-3, 3, 999)
    table = bound(printed(form, x), printed(form, function(x)))
    value, _, curvature = table.derivatives(points[None], 0, 1)
    bend = 1 + 1.2 * points**2 if function is quartic else -np.cos(points)
    np.testing.assert_allclose(value, function(points), atol=1e-4)
    np.testing.assert_allclose(curvature[0, 0], bend, atol=3e-3)  # 1 or so, through the rows
    np.testing.assert_allclose(table([-points]), value, atol=1e-11)


@pytest.mark.parametrize("gap", [1e-16, 1e-9, 1e-6])
def test_rows_that_nearly_repeat_are_merged_unless_they_mark_a_jump(gap):
    x, points = np.r_[np.linspace(-4, 4, 81), gap], np.linspace(-1, 1, 400)
    merged = bound(x, (x - 1) ** 2 + 1e-9 * (x == gap))
    np.testing.assert_allclose(merged.derivatives(points[None], 0, 1)[2], 2, atol=1e-6)
    jump = bound(x, x * x + (x > 0))
    np.testing.assert_allclose(jump([points]), points**2 + (points > 0), atol=1e-6)
    assert (merged.smooth, jump.smooth) == (True, False)


def test_a_barrier_given_by_its_corners():
    barrier = bound([-5, -1, -0.9999, 0.9999, 1, 5], [0, 0, 1, 1, 0, 0])
    np.testing.assert_allclose(barrier([[-3, -1.01, -0.99, 0, 1.01]]), [0, 0, 1, 1, 0], atol=1e-12)


def test_a_grid_is_found_despite_rounding_in_its_coordinates():
    rows = np.array([[0, 0, 0], [0, 0.3, 0.3], [1, 0, 1], [1, 0.1 + 0.2, 1.3]])
    assert bound(*rows.T, variables="xy")([0.5, 0.1]) == pytest.approx(0.6)
