"""A film's times, most of them interpolated, against the closed solution."""

import numpy as np
import pytest

import inchworm_fga as ifga
from tests.physics.settled import drude
from tests.physics.systems import l1, report, solve, solve_like
from tests.runs.cases import assert_same_store, interrupt

WELL = ifga.Problem(
    potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.5, bath=drude(0.02, 1)
)
TIMES = np.linspace(0, 3, 200)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "tolerance"), [("split-step", 2e-3), ("heom", 1e-3), ("langevin", 2e-2)]
)
def test_every_frame_is_within_its_estimate(method, tolerance):
    result = solve(WELL, TIMES, {"kind": method, "tolerance": tolerance})
    truth = solve_like(result, WELL, "exact")
    assert "interpolation" in report(result)["errors"]
    assert (l1(result.density, truth.density) < 2 * result.error_estimate + 1e-5).all()
    assert result.error_estimate.max() <= tolerance
    for name in ("energy", "mean_p", "purity"):
        np.testing.assert_allclose(result[name], truth[name], atol=3 * tolerance)


def test_beams_interpolate_their_trajectories_under_a_drive():
    problem = WELL.replace(potential="x^2*(1 + sin(t)/4)/2 - x*cos(2*t)", epsilon=0.05, bath=None)
    result = solve(problem, TIMES, "inchworm")
    assert l1(result.density, solve_like(result, problem, "exact").density).max() < 1e-4


def test_the_wigner_function_is_interpolated_too():
    problem, output = WELL.replace(bath=None), {"wigner": True, "p": (-3, 3, 33), "x": (-3, 3, 33)}
    result = solve(problem, TIMES, "heom", output=output)
    x, p = result.x - np.cos(result.time), result.p + np.sin(result.time)
    assert abs(result.wigner - 2 / np.pi * np.exp(-2 * (x**2 + p**2))).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("level", "is_interpolated"), [(45, True), (199, False)])
def test_a_beat_that_the_first_times_miss_is_found(level, is_interpolated):
    """A faint high level of a box, which hardly shows in the state's typical frequency."""
    beating = ifga.Problem(
        potential=0,
        initial=f"sin(x) + sin({level}*x)/1000",
        epsilon=1,
        mass=50,
        boundary=ifga.Wall(x=(0, np.pi)),
    )
    result = solve(beating, np.linspace(0, 3, 400), ifga.SplitStep(tolerance=1e-5))
    phase = np.exp(-0.01j * (level**2 - 1) * result.time)
    wave = np.sin(result.x) + phase * np.sin(level * result.x) / 1000
    assert l1(result.density, 2 / np.pi * abs(wave) ** 2).max() < 1e-5
    assert ("interpolation" in report(result)["errors"]) == is_interpolated


def test_what_escapes_is_interpolated_and_a_film_resumes(tmp_path):
    packet, edges = ifga.Gaussian(momentum=2, width=1), ifga.Absorbing(x=(-6, 6))
    free = ifga.Problem(potential=0, initial=packet, epsilon=1, boundary=edges)
    case = {"problem": free, "times": TIMES, "method": "auto"}
    result = solve(**case, store=tmp_path / "whole.zarr")
    inside = solve_like(result, free.replace(boundary=None), "exact").density.integrate("x")
    np.testing.assert_allclose(result.survival, inside, atol=1e-3)
    interrupt(case, tmp_path / "again.zarr", lambda _, done: "interpolation" in done[-1][0])
    solve(**case, store=tmp_path / "again.zarr")
    assert_same_store(tmp_path / "again.zarr", tmp_path / "whole.zarr")
