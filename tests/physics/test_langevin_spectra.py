"""Langevin's correlation functions and spectra against closed forms and HEOM."""

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.physics.settled import drude, quietly, settled
from tests.physics.systems import cautions, report
from tests.runs.cases import assert_same_store, writes

slow = pytest.mark.slow
TIMES = np.linspace(0, 6, 7)
WELL = settled("(x - 0.5)^2/2", 1, drude(1, 2))
PLANE = settled("x^2/2 + y^2 + x*y/2", 0.5, [drude(1, 1, 4), drude(1, 4, 4, coupling="y")])
CAT = "exp(-(x - 1)^2) + exp(-(x + 1)^2)"


def correlation(problem, a="x", b="x", times=TIMES, **options):
    method = ifga.Langevin(**{"tolerance": 3e-2} | options)
    return quietly(ifga.correlation, problem, times, a, b, method)


def spectrum(problem, frequencies, a="x", b="x", **options):
    method = ifga.Langevin(**{"tolerance": 3e-2} | options)
    return quietly(ifga.spectrum, problem, frequencies, a, b, method)


def assert_within_estimate(result, name, truth, tolerance=3e-2):
    """The estimate holds at each point but for chance, so their largest are compared."""
    distance = abs(result[name] - truth) / result.error_scale
    assert distance.max() < result.error_estimate.max() <= tolerance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "a", "b"),
    [
        (WELL, "x", "x"),
        (WELL.replace(mass=3, bath=drude(1, np.inf)), "p", "p"),
        (WELL.replace(potential="x^2/2 - x*sin(2*t)", initial=CAT), "x", "p"),
        (PLANE, "py", "x + y"),
    ],
    ids=["equilibrium", "T = 0", "a driven cat", "two temperatures"],
)
def test_a_linear_problem_has_its_closed_correlation_function(problem, a, b):
    result, truth = (
        correlation(problem, a, b),
        quietly(ifga.correlation, problem, TIMES, a, b, "exact"),
    )
    assert_within_estimate(result, "correlation", truth.correlation)
    np.testing.assert_allclose(result.correlation.imag, truth.correlation.imag, atol=5e-3)
    assert result.error_scale.item() == pytest.approx(truth.error_scale.item(), rel=2e-2)
    assert report(result)["method_error"] == 0


@pytest.mark.slow
def test_squares_obey_wicks_theorem_in_a_cold_well_and_cubes_are_warned_of():
    problem = settled("x^2/2", 1, drude(0.3, 20))
    plain = ifga.correlation(problem, TIMES, method="exact").correlation
    squares, cubes = (
        correlation(problem, "x^2", lambda x: x * x),
        correlation(problem, "x^3", "x^3"),
    )
    assert_within_estimate(squares, "correlation", 2 * plain**2 + plain[0] ** 2)
    assert not cautions(squares)
    missed = (
        abs(cubes.correlation - 6 * plain**3 - 9 * plain[0] ** 2 * plain).max() / cubes.error_scale
    )
    assert missed < report(cubes)["method_error"] + cubes.error_estimate.max() < 4 * missed
    assert "too anharmonic" in cautions(cubes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("friction", "beta"),
    [(0.8, 2), pytest.param(0.04, 1, marks=slow), pytest.param(1, np.inf, marks=slow)],
)
def test_a_harmonic_line_has_its_closed_form(friction, beta):
    omega = np.r_[-1, 1e-9, 0.5, np.linspace(0.9, 1.1, 21), 2]
    result = spectrum(WELL.replace(bath=drude(friction, beta)), omega, tolerance=1e-2)
    absorption = (1 / (1 - omega**2 - 1j * omega * friction * 2 / (2 - 1j * omega))).imag
    truth = absorption * (1 + 1 / np.tanh(beta * omega / 2))
    assert_within_estimate(result, "spectrum", truth, 1e-2)
    np.testing.assert_allclose(result.absorption, absorption, atol=1e-2 * absorption.max())
    assert result.static.item() == pytest.approx(0.25, abs=5e-3)
    assert not cautions(result)


def test_a_cross_spectrum_between_two_temperatures_needs_no_detailed_balance():
    omega = np.linspace(-2, 2, 9)
    result = spectrum(PLANE, omega, "x", "py", tolerance=5e-2)
    truth = quietly(ifga.spectrum, PLANE, omega, "x", "py", "exact")
    assert_within_estimate(result, "spectrum", truth.spectrum, 5e-2)
    np.testing.assert_allclose(result.absorption, truth.absorption, atol=1e-2)


@slow
@pytest.mark.parametrize(
    ("task", "name", "points"),
    [(ifga.correlation, "correlation", TIMES), (ifga.spectrum, "spectrum", np.linspace(-2, 3, 11))],
)
def test_a_warm_anharmonic_well_agrees_with_heom(task, name, points):
    problem, dipole = settled("x^2/2 + 0.1*x^4 + 0.15*x^3", 0.4, drude(0.3, 1)), "x + x^2/5"
    result = quietly(task, problem, points, dipole, dipole, ifga.Langevin(tolerance=2e-2))
    truth = quietly(task, problem, points, dipole, dipole, ifga.HEOM(tolerance=5e-3))
    assert_within_estimate(result, name, truth[name], 2e-2)


def test_hopping_too_slow_to_see_leaves_the_lines_clean_and_only_its_own_peak_uncertain():
    problem = settled("(abs(x) - 9)^2/2", 0.01, drude(1, 1))
    omega = np.array([0, 0.3, 0.7, 1, 1.5, 2])
    result = spectrum(problem, omega, tolerance=5e-2)
    within = ifga.spectrum(problem.replace(potential="x^2/2"), omega, method="exact").spectrum
    assert_within_estimate(result.isel(omega=slice(1, None)), "spectrum", within[1:], 5e-2)
    assert result.error_estimate[0] >= 0.5
    assert "hopping between wells" in cautions(result)


@slow
def test_the_peak_of_hopping_is_as_wide_as_the_reactive_flux_says():
    problem = settled("4*(x^2 - 1)^2", 0.01, drude(3, 1, 8))
    rates = ifga.rate(problem, method=ifga.Langevin(tolerance=2e-2))
    total = 2 * rates.rate.item()
    result = spectrum(problem, [0, total], tolerance=5e-2)
    assert (result.spectrum[0] / result.spectrum[1]).item() == pytest.approx(2, rel=0.07)


def test_a_line_cut_short_is_owned_up_to():
    result = spectrum(WELL.replace(bath=drude(0.05, 1)), [0.9, 1], duration=20, samples=1)
    assert result.error_estimate.max() > 0.1
    assert "raise method.duration" in cautions(result)


@pytest.mark.parametrize(
    ("problem", "frequencies", "operator", "message"),
    [
        (WELL, [1e5], "x", "task.frequencies: reach omega = 100000.*heom or exact"),
        (WELL.replace(bath=drude(1e-7, 1)), [1], "x", "hardly damps.*heom or exact"),
        (WELL, [1], "step(x - 50)", "constant or undefined"),
    ],
)
def test_what_it_cannot_resolve_is_refused(problem, frequencies, operator, message):
    with pytest.raises(ifga.InputError, match=message):
        spectrum(problem, frequencies, operator, operator)


@slow
def test_an_interrupted_sweep_resumes_to_the_same_bits_and_plan_foresees_its_size(tmp_path):
    method, sweep = ifga.Langevin(tolerance=2e-2), {"bath.beta": [1, 2]}

    def run(name):
        return ifga.correlation(WELL, TIMES, method=method, sweep=sweep, store=tmp_path / name)

    def stop(group, written):
        if sum("trajectories" in path for path, *_ in written) > 10:
            raise KeyboardInterrupt

    with writes() as whole:
        result = run("whole")
    with writes(stop), pytest.raises(KeyboardInterrupt):
        run("resumed")
    with writes() as rest:
        run("resumed")
    assert len(rest) < len(whole) - 8
    assert_same_store(tmp_path / "resumed", tmp_path / "whole")
    task = {"kind": "correlation", "times": TIMES}
    planned = ifga.plan(WELL.replace(bath=drude(1, 1)), method=method, task=task)
    assert 1 / 3 < planned.samples / report(result)["method"]["samples"] < 3
