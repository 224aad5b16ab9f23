"""HEOM in phase space, against closed solutions, a reference file and the eigenbasis."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.kernels.phase_space import follower
from inchworm_fga.pipeline.errors import UnsuitableMethodError
from inchworm_fga.pipeline.methods.heom import representation
from inchworm_fga.pipeline.methods.heom.phase_space import propagation
from inchworm_fga.pipeline.methods.heom.phase_space.dynamics import PhaseDynamics
from tests.physics.systems import WINDOW, l1, reference, report, solve, solve_like

DOUBLE_WELL = ifga.Problem(
    potential="-x^2 + 2*x^4",
    initial="exp(-16*(x - 1/2)^2)",
    epsilon=1 / 64,
    bath=ifga.DrudeLorentz(friction=0.3, gamma=2.5, beta=5),
)
ECKART = ifga.Problem(
    potential="2/cosh(x)^2",
    initial="exp(-(x + 6)^2/4 + 2.5*i*x)",
    epsilon=1,
    bath=ifga.DrudeLorentz(friction=0.1, gamma=3, beta=2, start="relaxed"),
)
TRANSMITTED = {"regions": {"beyond": {"x": (0, np.inf)}}}
WARM = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
WELL = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.2, bath=WARM)


def in_phase_space(tolerance=1e-3, **options):
    return ifga.HEOM(tolerance=tolerance, representation="phase-space", **options)


def error_of(found, problem, method="exact"):
    return l1(found.density, solve_like(found, problem, method).density).max()


@pytest.mark.slow
def test_the_double_well_goes_to_phase_space_and_meets_its_reference():
    times, expected = reference("double_well_friction")
    found = solve(DOUBLE_WELL, times, "heom", output=WINDOW)
    assert report(found)["method"]["representation"] == "phase-space"
    assert l1(found.density, expected).max() < 1e-3
    assert found.error_estimate.max() < 1e-3


def test_the_eckart_barrier_transmits_its_known_share():
    found = solve(ECKART, [10], in_phase_space(5e-3), output=TRANSMITTED)
    assert found.probability_beyond.item() == pytest.approx(0.562, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"potential": 0, "bath": WARM.replace(beta=3, start="relaxed")},
        {
            "potential": "x^2 + step(t - 1)*x",
            "mass": 2,
            "bath": [WARM.replace(coupling="x/2 - 1", counter_term=False), WARM.replace(gamma=1)],
        },
    ],
    ids=["free", "driven, with two baths"],
)
def test_linear_problems_are_within_their_estimate(changes):
    problem = WELL.replace(**changes)
    found = solve(problem, [0, 1.5, 4], in_phase_space(3e-3))
    assert error_of(found, problem) < 1.5 * found.error_estimate.max() < 4.5e-3


@pytest.mark.slow
def test_every_output_of_a_mixed_state_is_that_of_the_closed_solution():
    packets = [ifga.Gaussian(centre=1), ifga.Gaussian(centre=-0.5, momentum=0.6)]
    problem = WELL.replace(initial=ifga.Mixture(states=packets))
    output = {"wigner": True, "density_matrix": True, "populations": 3, "entropy": True}
    found = solve(problem, [0, 1.5], in_phase_space(5e-3), output=output)
    exact = solve_like(found, problem, "exact", p=found.p.values, **output)
    for name in ("wigner", "density_matrix", "population", "entropy", "purity", "energy", "mean_p"):
        np.testing.assert_allclose(found[name], exact[name], atol=3e-3, err_msg=name)


def test_an_edge_counts_what_an_open_axis_has_beyond_it():
    start, bath = ifga.Gaussian(momentum=2), WARM.replace(friction=0.02, start="relaxed")
    free = WELL.replace(potential=0, initial=start, bath=bath)
    edged = free.replace(boundary=ifga.Absorbing(x=(-4, 4)))
    found = solve(edged, [2, 4], in_phase_space(5e-3), output={"momentum_density": True})
    exact = solve(free, [2, 4], "exact", output={"regions": {"inside": {"x": (-4, 4)}}})
    np.testing.assert_allclose(found.survival, exact.probability_inside, atol=2e-3)
    np.testing.assert_allclose(found.trace, 1, atol=1e-3)
    assert found.momentum_density.integrate("p")[0] == pytest.approx(
        found.survival[0].item(), abs=0.01
    )


def test_a_run_in_many_segments_is_the_same_as_in_one(monkeypatch):
    method, times = in_phase_space(1e-2), np.linspace(0, 2, 9)
    whole = solve(WELL, times, method)
    monkeypatch.setattr(propagation, "_segment_work", lambda values: 4 * values)
    room = propagation.PhasePropagation.room

    def cramped(run, before, last, *rest):
        found = room(run, before, last, *rest)
        return found if last else found._replace(snapshots=1)

    monkeypatch.setattr(propagation.PhasePropagation, "room", cramped)
    np.testing.assert_array_equal(solve(WELL, times, method).density, whole.density)


@pytest.mark.slow
def test_a_failure_falls_back_on_the_other_representation(monkeypatch):
    monkeypatch.setitem(representation._USUAL_EXCESS, "eigenbasis", 1e12)
    monkeypatch.setattr(follower, "_LARGEST_PURITY", 0)
    problem = WELL.replace(epsilon=1)
    found = solve(problem, [1], ifga.HEOM(tolerance=1e-2))
    assert "states" in report(found)["method"]
    assert error_of(found, problem) < 1e-2
    with pytest.raises(UnsuitableMethodError, match="does not converge"):
        solve(problem, [1], in_phase_space(1e-2))


def test_options_of_the_eigenbasis_keep_it(monkeypatch):
    monkeypatch.setattr(PhaseDynamics, "_planner", None)
    found = solve(WELL.replace(epsilon=1), [1], ifga.HEOM(tolerance=0.03, depth=3))
    assert "states" in report(found)["method"]


@pytest.mark.parametrize(
    ("changes", "options", "field"),
    [
        ({"boundary": ifga.Wall(x=(-4, 4))}, {}, "boundary"),
        ({}, {"states": 20}, "states"),
        ({}, {"form": "position"}, "form"),
    ],
)
def test_what_phase_space_cannot_do_is_refused_by_name(changes, options, field):
    with pytest.raises(ValueError, match=f"{field}.*eigenbasis"):
        solve(WELL.replace(**changes), [1], in_phase_space(**options))


@pytest.mark.slow
def test_an_anharmonic_well_agrees_with_the_eigenbasis():
    problem = WELL.replace(potential="0.2*x - x^2/2 + 0.2*x^4", epsilon=0.3)
    found = solve(problem, [1, 5], in_phase_space())
    assert error_of(found, problem, ifga.HEOM(tolerance=3e-4, representation="eigenbasis")) < 1e-3


def test_a_coupled_well_in_two_dimensions_is_that_of_the_closed_solution():
    problem = ifga.Problem(
        potential="(x^2 + 1.5*y^2)/2 + 0.3*x*y",
        initial=ifga.Gaussian(centre=[0.5, -0.3]),
        epsilon=0.5,
        bath=WARM.replace(coupling="x + y/2"),
    )
    found = solve(problem, [1.5], in_phase_space(1e-2))
    assert error_of(found, problem) < found.error_estimate.max() < 1e-2
