"""Scattering, escape and drift against closed forms, and against the unbounded problem."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import erf, ndtr

import inchworm_fga as ifga
from inchworm_fga.pipeline.methods.heom import propagation
from tests.physics.escape import ECKART, WASHBOARD, eckart_transmission, stratonovich
from tests.physics.settled import drude
from tests.physics.systems import cautions, l1, report, solve, solve_like
from tests.runs.cases import assert_same_store, interrupt

slow = pytest.mark.slow
FREE = ECKART.replace(
    potential=0, initial=ifga.Gaussian(momentum=2, width=1), boundary=ifga.Absorbing(x=(-6, 6))
)
CUBIC = FREE.replace(
    potential="x^2/2 - x^3/8", initial=ifga.Gaussian(), boundary=ifga.Absorbing(x=("-inf", 6))
)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "end"), [("split-step", 60), (None, 1e5)])
def test_the_eckart_barrier_transmits_as_it_should(method, end):
    result = solve(ECKART, [0, 9, end], method)
    error = abs(result.escaped.sel(edge="x_max")[-1] - eckart_transmission())
    assert error < min(5e-4, result.error_estimate[-1] + 1e-5)
    assert result.edge.values.tolist() == ["x_min", "x_max"]
    np.testing.assert_allclose(result.survival + result.escaped.sum("edge"), 1, atol=1e-9)
    np.testing.assert_allclose(result.density.integrate("x"), result.survival, atol=1e-4)
    np.testing.assert_allclose(result.trace, 1, atol=1e-5)
    assert not cautions(result)
    assert result.mean_x[-1].isnull()
    assert "absorber" in report(result)["errors"]


@pytest.mark.parametrize(
    ("method", "tolerance"), [("split-step", 1e-3), ("heom", 1e-3), ("langevin", 1e-2)]
)
def test_within_the_range_a_free_packet_is_the_unbounded_one(method, tolerance):
    output = {"x": (-8, 8, 1601), "regions": {"right": [0, "inf"]}}
    result = solve(FREE, [0, 3, 6], {"kind": method, "tolerance": tolerance}, output=output)
    time, x = result.time, result.x.sel(x=slice(-6, 6))
    width = np.sqrt(1 + time**2 / 4)
    density = np.exp(-((x - 2 * time) ** 2) / (2 * width**2)) / (np.sqrt(2 * np.pi) * width)
    beyond = ndtr((2 * time - 6) / width)
    error = l1(result.density, density) + abs(result.escaped.sel(edge="x_max") - beyond)
    assert (error < 1.2 * result.error_estimate + 2e-5).all()
    assert result.error_estimate.max() <= tolerance
    assert not result.density.sel(x=slice(6.01, None)).any()
    right = ndtr(2 * time / width) - beyond
    np.testing.assert_allclose(result.probability_right, right, atol=tolerance)
    mean = (x * density).integrate("x") / density.integrate("x")
    np.testing.assert_allclose(result.mean_x, mean, atol=5 * tolerance)
    slope = time / 4 / width**2
    np.testing.assert_allclose(result.mean_p, 2 + slope * (mean - 2 * time), atol=5 * tolerance)


def test_a_thin_absorber_shows_in_the_estimate():
    thin = solve(FREE, [0, 5], ifga.SplitStep(box=[-9, 9]))
    error = l1(thin.density, solve_like(thin, FREE.replace(boundary=None), "exact").density)[1]
    assert 2e-3 < error < 1.5 * report(thin)["errors"]["absorber"]
    assert "the absorber reflects" in cautions(thin)
    with pytest.raises(ifga.InputError, match=r"method.box: must reach beyond the edge x_max"):
        solve(FREE, [0, 5], ifga.SplitStep(box=[-9, 6]))


@pytest.mark.slow
def test_a_state_behind_a_barrier_decays_at_the_width_of_its_resonance():
    """Between a wall and a square barrier, where matching the waves gives the complex k."""
    k = 2.6 + 0j
    for _ in range(60):
        q = np.sqrt(k**2 - 24)
        inside = q * (1j * k + q * np.tan(q / 4)) / (q - 1j * k * np.tan(q / 4))
        k = np.pi + np.arctan(k / inside)
    ends = [ifga.Wall(x=(0, "inf")), ifga.Absorbing(x=("-inf", 2))]
    trap = FREE.replace(
        potential="12*step(x - 1)*step(1.25 - x)",
        initial=ifga.Gaussian(centre=0.55, width=0.22),
        boundary=ends,
    )
    survival = solve(trap, [3, 6], ifga.SplitStep(tolerance=3e-3)).survival.values
    assert np.log(survival[0] / survival[1]) / 3 == pytest.approx(-(k**2).imag, rel=1e-2)


@slow
def test_noise_and_the_hierarchy_agree_on_escape_from_a_cubic_well():
    problem = CUBIC.replace(bath=drude(0.02, 1))
    first = solve(problem, [4, 8], ifga.HEOM(tolerance=2e-3))
    second = solve_like(first, problem, ifga.SplitStep(tolerance=4e-3))
    assert l1(first.density, second.density).max() < 5e-3
    np.testing.assert_allclose(first.escaped, second.escaped, atol=2e-3)
    np.testing.assert_allclose(first.purity, second.purity, atol=1e-2)
    assert first.escaped[-1] > solve(CUBIC, [8], "heom").escaped + 0.01
    assert not cautions(first)


@slow
def test_a_drive_and_a_quench_from_equilibrium_under_friction():
    before = ifga.Equilibrium(potential="x^2/2")
    falling = CUBIC.replace(potential="-x*(1 + sin(t)/3)", initial=before, bath=drude(0.1, 2))
    result = solve(falling, [0, 3, 5], ifga.HEOM(tolerance=3e-3))
    unbounded = solve_like(result, falling.replace(boundary=None), "exact")
    assert l1(result.density, unbounded.density).max() < 3e-3
    assert 0.2 < result.survival[1] < 0.9


@slow
def test_what_has_been_absorbed_survives_a_checkpoint(monkeypatch, tmp_path):
    problem, method = CUBIC.replace(bath=drude(0.05, 1)), ifga.HEOM(tolerance=3e-2)
    case = {"problem": problem, "times": [0, 5, 9], "method": method}
    unbroken = solve(**case)
    monkeypatch.setattr(propagation, "_SEGMENT_SECONDS", 1e-3)
    segmented = solve(**case, store=tmp_path / "whole.zarr")
    assert 0 < abs(segmented.escaped - unbroken.escaped).max() < 1e-4
    interrupt(case, tmp_path / "again.zarr", lambda _, written: written[-1][2] == (1,))
    solve(**case, store=tmp_path / "again.zarr")
    assert_same_store(tmp_path / "again.zarr", tmp_path / "whole.zarr")


def test_a_diffusing_particle_is_taken_at_its_first_passage():
    """From Milne's length beyond the edge, 1.46 v/γ, which is where the density would vanish."""
    start = ifga.Gaussian(width=1e-2)
    walker = FREE.replace(
        initial=start, epsilon=1e-5, bath=drude(5, 1, 100), boundary=CUBIC.boundary
    )
    result = solve(walker, [100], ifga.Langevin(tolerance=3e-2))
    assert result.survival.item() == pytest.approx(erf((6 + 1.46 / 5) / np.sqrt(80)), abs=1e-2)


@pytest.mark.parametrize("method", ["split-step", "langevin"])
def test_a_packet_leaves_a_plane_by_the_edge_that_it_heads_for(method):
    start = ifga.Gaussian(momentum=[0, -4], width=1)
    plane = FREE.replace(initial=start, boundary=ifga.Absorbing(x=(-9, 9), y=(-5, 5)))
    result = solve(plane, [0, 1.25], {"kind": method, "tolerance": 2e-2})
    np.testing.assert_allclose(result.escaped[1], [0, 0, 0.5, 0], atol=1e-2)
    np.testing.assert_allclose(result.marginal_x.integrate("x"), result.survival, atol=2e-3)


@pytest.mark.parametrize(
    ("fields", "end", "message"),
    [
        ({"potential": "x^2/30"}, 6, "the potential rises beyond x_max"),
        ({"initial": ifga.Gaussian(centre=3.5, momentum=3, width=1)}, 1, "reaches beyond an abs"),
        ({"bath": drude(0.6, 3), "initial": ifga.Gaussian(centre=3.5, momentum=2)}, 2, "friction"),
        (
            {
                "initial": ifga.Gaussian(momentum=[4, 4], width=1),
                "boundary": ifga.Absorbing(x=("-inf", 5), y=("-inf", 5)),
            },
            3,
            "near the corners",
        ),
    ],
    ids=["rising", "outside", "friction", "corner"],
)
def test_an_edge_in_a_poor_place_is_warned_of(fields, end, message):
    method = ifga.HEOM(tolerance=0.03) if "bath" in fields else "split-step"
    assert message in cautions(solve(FREE.replace(**fields), [0, end], method))


def test_what_makes_no_sense_with_an_absorber_is_refused():
    with pytest.raises(ifga.InputError, match=r"boundary: .*lies beyond the absorbing edges"):
        solve(FREE.replace(initial=ifga.Gaussian(centre=-7)), [0, 1])
    with pytest.raises(ifga.InputError, match=r"no rate; follow its survival"):
        ifga.rate(CUBIC.replace(bath=drude(1, 1)))
    with pytest.raises(ifga.InputError, match="changes which edges absorb"):
        solve(CUBIC, [0], sweep={"boundary.x.0": ["-inf", -5]})


@pytest.mark.slow
def test_an_edge_can_be_swept_stored_and_verified(tmp_path):
    result = solve(FREE, [0, 2], "heom", sweep={"boundary.x.1": [4, 6]}, store=tmp_path / "s")
    expected = ndtr(np.array([0, -2]) / np.sqrt(2))
    np.testing.assert_allclose(result.escaped[:, 1, 1], expected, atol=1e-3)
    assert ifga.load(tmp_path / "s")["problem"] == FREE
    check = ifga.verify(tmp_path / "s")
    assert check.distance.max() < 2e-3
    moved = result.assign(escaped=result.escaped + 0.1)
    assert ifga.verify(moved).distance.min() == pytest.approx(0.2, abs=2e-3)
    ifga.export(result, tmp_path / "s.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "s.nc").escaped, result.escaped)


@slow
def test_an_overdamped_washboard_drifts_and_diffuses_as_stratonovich_says():
    result = solve(WASHBOARD, [100, 400], ifga.Langevin(tolerance=3e-2))
    drift, diffusion = stratonovich(1, 0.8, 20)
    assert result.mean_x.diff("time").item() / 300 == pytest.approx(drift, rel=1e-2)
    assert result.variance_x.diff("time").item() / 600 == pytest.approx(diffusion, rel=4e-2)
