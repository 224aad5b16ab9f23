"""Two and three dimensions."""

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.physics.systems import coupled_well, l1, ohmic, oscillator, solve, solve_like


def test_a_separable_problem_is_the_product_of_its_parts():
    cat = "exp(-(x - 0.3)^2/epsilon) + exp(-(x + 0.3)^2/epsilon)"
    along_x = oscillator(initial=cat, bath=ohmic(12.8))
    along_y = oscillator(potential="x^2", initial="exp(-(x - 0.2)^2/epsilon)", mass=2)
    both = along_x.replace(
        potential="x^2/2 + y^2", initial=f"({cat})*exp(-(y - 0.2)^2/epsilon)", mass=[1, 2]
    )
    result = solve(both, [1.5], "exact", output={"regions": {"corner": {"y": [0, 1]}}})
    first = solve(along_x, [1.5], "exact", output={"x": result.x.values})
    second = solve(
        along_y, [1.5], "exact", output={"x": result.y.values, "regions": {"corner": [0, 1]}}
    ).rename(x="y")
    assert l1(result.density, first.density * second.density) < 1e-5
    assert l1(result.marginal_y, second.density) < 1e-5
    np.testing.assert_allclose(result.energy, first.energy + second.energy, rtol=1e-6)
    np.testing.assert_allclose(result.purity, first.purity, atol=1e-3)
    np.testing.assert_allclose(result.probability_corner, second.probability_corner, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        ifga.Inchworm(tolerance=1e-2),
        ifga.Inchworm(tolerance=1e-2, order=1, beams={"spacing": 0.125}),
        ifga.SplitStep(tolerance=1e-2),
    ],
    ids=["sobol", "grid", "split-step"],
)
def test_coupled_oscillators_in_two_dimensions(method):
    exact = solve(coupled_well(2), [1], "exact", output={"momentum_density": True, "p": (-1, 1)})
    result = solve_like(exact, coupled_well(2), method, momentum_density=True, p=exact.px.values)
    assert l1(result.density, exact.density) < 1.5e-2
    assert l1(result.momentum_density, exact.momentum_density) < 1.5e-2
    assert 1 - result.purity.item() == pytest.approx(1 - exact.purity.item(), rel=0.1)


@pytest.mark.slow
def test_the_coupled_well_with_nothing_tuned():
    exact = solve(coupled_well(2), [0, 1, 2, 3], "exact")
    assert l1(solve_like(exact, coupled_well(2), None).density, exact.density).max() < 1e-2


@pytest.mark.slow
def test_three_dimensions():
    exact = solve(coupled_well(3), [1, 3], "exact")
    beams = solve_like(exact, coupled_well(3), None)
    for axis in "xyz":
        assert l1(beams[f"marginal_{axis}"], exact[f"marginal_{axis}"]).max() < 5e-2
    assert (l1(beams.density, exact.density) < 2 * beams.error_estimate).all()


@pytest.mark.slow
def test_the_double_slits_fringes_fade():
    result = solve(**ifga.load("double-slit"))
    screen = result.marginal_y.isel(time=-1).sel(y=slice(-0.15, 0.15))
    visibility = (1 - screen.min("y") / screen.max("y")).values
    assert visibility[0] > 0.95
    assert (np.diff(visibility) < -0.15).all()
    assert ifga.verify(result).distance.max() < 0.06
