"""The views of several surfaces and of bare levels."""

import holoviews as hv
import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.cli.summary import summary
from inchworm_fga.dashboards.plots import surfaces
from inchworm_fga.dashboards.runs import Run
from inchworm_fga.dashboards.snapshot import draw
from tests.physics.levels import X, Z


@pytest.fixture(scope="module")
def two():
    potential, start = [["x^2/2", 0.3], [0.3, "(x - 1)^2/2"]], [ifga.Gaussian(), 0]
    return ifga.solve(ifga.Problem(potential=potential, initial=start, epsilon=1), [0, 1, 2])


@pytest.fixture(scope="module")
def bare():
    bath = ifga.DrudeLorentz(reorganisation=0.01, gamma=1, beta=1, coupling=Z)
    problem = ifga.Problem(potential=X + Z, dimension=0, initial=[1, 0], epsilon=1, bath=bath)
    return ifga.solve(problem, [0, 1, 2]), ifga.equilibrium(problem, ifga.HEOM(tolerance=0.01))


def test_each_surface_has_its_curve(two):
    (selection,) = Run.of(two).selections({}, 2.0)
    (populations,), (densities,) = (
        surfaces.populations([selection]),
        surfaces.densities([selection]),
    )
    np.testing.assert_array_equal([c.y for c in populations.series], two.surface_population.T)
    areas = [np.trapezoid(curve.y, curve.x) for curve in densities.series]
    np.testing.assert_allclose(areas, two.surface_population[-1], atol=2e-3)
    assert hv.render(ifga.dashboards.surface_density(two, time=1))


def test_every_result_has_a_picture_a_summary_and_a_report(two, bare, tmp_path):
    for number, result in enumerate([two, *bare]):
        assert draw(Run.of(result)).axes
        assert "error_estimate" in summary(result)
        ifga.dashboards.report(result, tmp_path / f"{number}.html")
        assert "Populations" in (tmp_path / f"{number}.html").read_text()
    assert "surface_1" in summary(two)


def test_a_view_that_does_not_apply_says_which_does(bare):
    for view in (ifga.dashboards.density, ifga.dashboards.surface_density, ifga.dashboards.wigner):
        with pytest.raises(ValueError, match="look at the view populations"):
            view(bare[0])
