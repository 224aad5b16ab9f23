"""HEOM, given only a tolerance, against closed solutions and reference densities."""

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.heom import propagation
from tests.physics.systems import (
    FRICTION_WELL,
    FRICTION_WINDOW,
    WINDOW,
    cautions,
    damped_oscillator,
    example,
    l1,
    reference,
    report,
    solve,
    solve_like,
)
from tests.runs.cases import assert_same_store, interrupt, writes

DRUDE = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
slow = pytest.mark.slow


def well(potential="x^2/2", bath=DRUDE, **fields):
    usual = {"initial": ifga.Gaussian(centre=1), "epsilon": 1}
    return ifga.Problem(potential=potential, bath=bath, **(usual | fields))


def assert_matches_exact(problem, times, method="heom"):
    result = solve(problem, times, method)
    error = l1(result.density, solve_like(result, problem, ifga.Exact(tolerance=5e-5)).density)
    assert not cautions(result)
    assert error.max() < min(2e-3, 2 * result.error_estimate.max() + 1e-4)
    assert abs(result.trace - 1).max() < 1e-4
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        (0.01, ifga.DrudeLorentz, 0.5),
        (1, ifga.DrudeLorentz, 0.5),
        pytest.param((0.1, ifga.Ohmic, np.inf), marks=slow),
        pytest.param((0.3, ifga.Ohmic, 2), marks=slow),
        pytest.param((3, ifga.DrudeLorentz, 0.5), marks=slow),
    ],
    ids=lambda case: f"{case[0]}-{case[1].__name__}-{case[2]}",
)
def test_a_damped_oscillator(case):
    assert_matches_exact(*damped_oscillator(*case))


CAT = "exp(-(x - 3)^2/2) + exp(-(x + 3)^2/2)"
RESONANT = ifga.Brownian(reorganisation=0.2, gamma=0.3, omega_0=1.2, beta=2)
PLANE = "(x^2 + 1.5*y^2)/2 + 0.3*x*y"
LINEAR_PROBLEMS = {
    "driven": (well("x^2/2 - 0.5*x*cos(1.2*t)"), [0, 3, 10]),
    "parametric": (well("x^2/2*(1 + 0.5*sin(2*t))"), [0, 3, 6]),
    "kicked": (well("x^2/2 - 3*x*step(t - 1)*step(1.2 - t)"), [0, 1.1, 3]),
    "relaxed": (well(bath=DRUDE.replace(start="relaxed")), [0, 2, 10]),
    "no counter-term": (well(bath=DRUDE.replace(counter_term=False, friction=0.2)), [0, 2, 10]),
    "cat": (well(bath=DRUDE.replace(friction=0.02), initial=CAT), [0, 1.57, 10]),
    "sub-Ohmic": (well(bath=ifga.Ohmic(xi=0.1, s=0.5, omega_c=2, beta=2)), [0, 2, 10]),
    "two baths": (well(bath=[DRUDE, ifga.Ohmic(friction=0.1, omega_c=1, beta=4)]), [0, 2, 6]),
    "resonant": (well(bath=RESONANT), [0, 2, 20]),
    "falling": (well("-0.3*x"), [0, 2, 4]),
    "plane": (well(PLANE, initial=ifga.Gaussian(centre=[0.7, 0])), [0, 2]),
}
SLOW = {"two baths", "resonant", "falling", "plane"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name in SLOW)) for name in LINEAR_PROBLEMS]
)
def test_every_kind_of_linear_problem(name):
    assert_matches_exact(*LINEAR_PROBLEMS[name])


@pytest.mark.parametrize("start", ["factorised", "relaxed"])
@pytest.mark.parametrize("form", ["position", "velocity-damped"])
def test_the_forms_agree(form, start):
    problem = well(bath=DRUDE.replace(start=start))
    result = assert_matches_exact(problem, [0, 1, 3], ifga.HEOM(form=form))
    assert report(result)["method"]["form"] == form


def test_a_tilted_double_well():
    times, expected = reference("friction_well")
    result = solve(FRICTION_WELL, times, "heom", output=FRICTION_WINDOW)
    assert l1(result.density, expected).max() < min(1.5e-3, 2 * result.error_estimate.max())
    assert {"basis", "bath fit", "depth", "time step"} <= report(result)["errors"].keys()


@slow
def test_the_papers_double_well():
    times, expected = reference("double_well_exact")
    result = solve(example("double-well"), times, "heom", output=WINDOW)
    assert l1(result.density, expected).max() < 1.5e-3


@pytest.mark.parametrize(
    ("setting", "source"),
    [({"states": 7}, "basis"), ({"depth": 2}, "depth"), ({"exponentials": 1}, "bath fit")],
)
def test_a_coarse_setting_is_measured_and_named(setting, source):
    times, expected = reference("friction_well")
    method = ifga.HEOM(tolerance=3e-3, **setting)
    result = solve(FRICTION_WELL, times[:2], method, output=FRICTION_WINDOW)
    error = l1(result.density, expected[:2]).max()
    assert 3e-3 < error < 1.5 * report(result)["errors"][source] < 6 * error
    assert f"method.{next(iter(setting))} is too coarse" in cautions(result)


def test_growth_is_never_published():
    problem, times = damped_oscillator(3, ifga.DrudeLorentz, 1)
    with pytest.raises(ifga.InputError, match=r"grows.*langevin"):
        solve(problem, times, ifga.HEOM(form="position", depth=3, states=24))


def test_what_is_too_large_is_refused_with_a_method_that_works():
    for problem in (well(epsilon=1e-5), well("x^2 + y^2 + z^4", initial=ifga.Gaussian())):
        with pytest.raises(ifga.InputError, match="langevin"):
            solve(problem, [0, 10], ifga.HEOM(representation="eigenbasis"))


@slow
def test_the_forms_agree_where_the_friction_depends_on_position():
    """The velocity form would be 3e-3 off without its contact terms, and half that without the
    one between the baths."""
    bath = ifga.DrudeLorentz(friction=0.6, gamma=1, beta=1)
    baths = [bath.replace(coupling="sin(1.5*x)"), bath.replace(coupling="tanh(2*x)")]
    problem = well("x^2/2 + x^4/4", baths, initial=ifga.Gaussian(centre=0.5))
    first = solve(problem, [1, 2], ifga.HEOM(form="velocity"))
    second = solve_like(first, problem, ifga.HEOM(form="position"))
    assert l1(first.density, second.density).max() < 5e-4


@pytest.mark.slow
def test_a_propagation_resumes_from_its_checkpoints(monkeypatch, tmp_path):
    case = {"problem": well(), "times": [0, 0.7, 4], "method": ifga.HEOM(tolerance=1e-2)}
    unbroken = solve(**case)
    monkeypatch.setattr(propagation, "_SEGMENT_SECONDS", 5e-4)
    segmented = solve(**case, store=tmp_path / "whole.zarr")
    assert 0 < l1(segmented.density, unbroken.density).max() < 1e-4
    again = tmp_path / "again.zarr"
    before = interrupt(case, again, lambda _, written: written[-1][2] == (1,))
    with writes() as after:
        solve(**case, store=again)
    assert not set(before) & set(after)
    assert_same_store(again, tmp_path / "whole.zarr")


@pytest.mark.slow
def test_a_time_limit_gives_a_rough_result_with_an_estimate_that_covers_it():
    problem, times = damped_oscillator(3, ifga.DrudeLorentz, 2)  # a minute to the tolerance
    result = solve(problem, times, ifga.HEOM(max_seconds=4))
    error = l1(result.density, solve_like(result, problem, "exact").density).max()
    assert error < result.error_estimate.max() < 2
    assert "method.max_seconds = 4 allows no" in cautions(result)


def test_a_well_too_narrow_for_any_grid_is_refused():
    with pytest.raises(ifga.InputError, match=r"a grid of \de\+\d+ points"):
        ifga.plan(well("1e300*x^4", initial=None), [0, 1], ifga.HEOM(representation="eigenbasis"))
