"""Ends that the particle never gets to change nothing, and ends far too close are refused."""

import math

import numpy as np
import pytest
from scipy.special import erfc

import inchworm_fga as ifga
from inchworm_fga.kernels.grid.axes import Axis
from inchworm_fga.pipeline.methods.heom.basis import BasisRecipe, StaticPotential
from inchworm_fga.pipeline.methods.heom.confinement import Confinement
from inchworm_fga.pipeline.model import build, scan
from inchworm_fga.pipeline.model.build import build_model

BATH = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)
QUARTIC = ifga.Problem(
    potential="x^2/2 + 0.05*x^4", initial=ifga.Gaussian(centre=1), epsilon=1, bath=BATH
)
FREE = ifga.Problem(potential=0, initial=ifga.Gaussian(momentum=2, width=1), epsilon=1)
WALLS, RING = ifga.Wall(x=(-1e6, 1e6)), ifga.Periodic(x=(-1e6, 1e6))
EDGES = ifga.Absorbing(x=(-1e4, 1e4))
HEOM = ifga.HEOM(tolerance=0.02)


def kinds(problem, duration, is_stationary=False):
    """Of the ends along x that solvers are left with."""
    return build_model(problem, 1e-3, duration, is_stationary).domain.ends[0][2:]


@pytest.mark.parametrize(
    ("problem", "far", "near"),
    [
        (QUARTIC, WALLS, None),
        (QUARTIC, RING, None),
        (QUARTIC, ifga.Wall(x=(-1, 1e6)), ifga.Wall(x=(-1, math.inf))),
        (
            QUARTIC.replace(potential="12*(1 - exp(-x/5))^2", bath=BATH.replace(beta=5)),
            WALLS,
            None,
        ),
    ],
)
def test_far_ends_leave_an_equilibrium_as_it_is(problem, far, near):
    found, plain = (ifga.equilibrium(problem.replace(boundary=b), HEOM) for b in (far, near))
    assert found.energy.item() == pytest.approx(plain.energy.item(), abs=1e-4)


@pytest.mark.parametrize("boundary", [WALLS, RING, EDGES])
@pytest.mark.parametrize("method", ["auto", "heom", "split-step"])
def test_a_free_packet_spreads_as_ever_between_far_ends(boundary, method):
    found = ifga.solve(FREE.replace(boundary=boundary), [0, 4], method)
    assert found.mean_x.values == pytest.approx([0, 8], abs=2e-3)
    assert found.variance_x.values == pytest.approx([1, 5], rel=2e-3)
    if boundary is EDGES:
        assert found.survival.values == pytest.approx(1)
        assert found.escaped.sel(edge=["x_min", "x_max"]).values.tolist() == [[0, 0]] * 2


@pytest.mark.parametrize("initial", [ifga.Eigenstate(n=1), "x*exp(-x^2/2 - y^2)"])
def test_states_are_found_on_a_huge_torus(initial):
    torus = ifga.Periodic(x=(-1e6, 1e6), y=(-1e5, 1e5))
    problem = ifga.Problem(potential="x^2/2 + 2*y^2", initial=initial, epsilon=1, boundary=torus)
    assert ifga.solve(problem, [0], "split-step").energy.item() == pytest.approx(2.5, abs=1e-4)


def test_a_far_edge_that_is_reached_later_absorbs():
    problem = FREE.replace(boundary=ifga.Absorbing(x=(-1e4, 100)))
    found = ifga.solve(problem, [45], "split-step").escaped.isel(time=0)
    beyond = erfc((100 - 90) / math.sqrt(2 * (1 + 45**2 / 4))) / 2
    assert found.values == pytest.approx([0, beyond], abs=1e-3)


@pytest.mark.parametrize(
    ("potential", "duration", "is_kept"),
    [
        ("x^2/2", 1e9, False),
        ("x^2/2*exp(-x^2/14)", 1, False),
        ("x^2/2*exp(-x^2/14)", 1e9, True),  # it tunnels out
        ("-x^2/2", 2, False),
        ("-x^2/2", 8, True),
        ("x^2/2 - x*cos(t)", 20, False),
        ("x^2/2 - 100*x*cos(t)", 200, True),  # the amplitude grows as 50 t
        ("x^2/2*(1 + cos(2*t))", 60, True),  # parametric resonance
    ],
)
def test_an_edge_is_kept_if_the_particle_can_get_there(potential, duration, is_kept):
    problem = FREE.replace(potential=potential, initial=ifga.Gaussian(), boundary=EDGES)
    assert (kinds(problem, duration) == ("absorbing",) * 2) == is_kept


@pytest.mark.slow
def test_no_classical_path_gets_to_an_edge_that_is_left_out():
    random, left_out = np.random.default_rng(0), 0
    for _ in range(12):
        bend, force, drive, duration = random.uniform([-0.2, -1, 0, 1], [1, 1, 2, 15]).tolist()
        x, p = random.normal(size=(2, 500)) / math.sqrt(2)
        furthest, dt = 0.0, duration / 1000
        for time in dt * np.arange(1000):
            p += dt * (force + drive * np.cos(time) - bend * x)
            x += dt * p
            furthest = max(furthest, x.max())
        text = f"{bend}*x^2/2 - x*({force} + {drive}*cos(t))"
        for factor in (1.5, 1e3):
            edge = ifga.Absorbing(x=(-math.inf, factor * furthest))
            problem = FREE.replace(potential=text, initial=ifga.Gaussian(), boundary=edge)
            is_open = kinds(problem, duration)[1] == "open"
            assert not (is_open and factor < 2)
            left_out += is_open
    assert left_out >= 8


@pytest.mark.parametrize(
    "potential",
    ["16*(1 - exp(-x))^2", "60*(1 - exp(-x^2)) + 20*exp(-(x - 3)^2)"],
    ids=["dissociates", "product of a rate"],
)
def test_a_wall_is_kept_if_it_holds_a_plateau_that_matters(potential):
    problem = QUARTIC.replace(potential=potential, boundary=ifga.Wall(x=(-2, 1e6)))
    assert kinds(problem, 0, True)[1] == "wall"


def test_a_run_warns_if_it_gets_to_an_end_that_was_left_out(monkeypatch):
    monkeypatch.setattr(build, "without_far_ends", lambda m: m.domain.closed)
    with pytest.warns(ifga.AccuracyWarning, match="boundary: the particle got to x = 12"):
        ifga.solve(FREE.replace(boundary=ifga.Absorbing(x=(-99, 12))), [6], "split-step")


def test_nothing_is_evaluated_beyond_a_far_wall():
    def potential(x):
        assert np.abs(x).max() <= 2e4
        return x**2 / 2 + 0.05 * x**4

    problem = QUARTIC.replace(potential=potential, boundary=ifga.Wall(x=(-2e4, 2e4)))
    assert kinds(problem, 0, True) == kinds(problem, 10) == ("open", "open")


def test_far_walls_do_not_set_the_working_units():
    units = ifga.Units(length="angstrom", time="fs", energy="eV")
    plain = ifga.Problem(potential=0, initial="exp(-x^2/0.04)", mass="1 amu", units=units)
    assert plain.replace(boundary=WALLS).scales == plain.scales


def test_a_scan_between_far_walls_stays_fine_near_the_origin():
    found = scan.Scan.everywhere(QUARTIC.function("x^2", "potential"), 1.0, np.array([[-1e6, 1e6]]))
    assert np.diff(found.axes[0][np.abs(found.axes[0]) < 1]).max() < 0.01


def test_heom_resolves_a_well_that_its_scan_steps_over():
    problem = FREE.replace(potential="50*(x - 33000)^2", initial=ifga.Gaussian(centre=33000))
    found = ifga.solve(problem, [0, math.pi / 20], "heom")
    assert found.variance_x.values == pytest.approx([0.5, 0.005], rel=1e-2)


@pytest.mark.parametrize("points", [16, 24, 32, 64])
def test_the_aliasing_of_a_basis_covers_the_error_of_its_ground_level(points):
    well = build_model(FREE.replace(potential="x^2/2"), 1e-3, 0)
    grid = (Axis(-15.3, 30 / points, points),)
    basis = BasisRecipe(well, StaticPotential(well, 0), grid, 4).solve()
    assert abs(basis.energies[0] / 0.5 - 1) < basis.aliasing < (1e-9 if points == 64 else 3)


def test_coarse_grids_that_agree_do_not_pass_for_converged(monkeypatch):
    monkeypatch.setattr(Confinement, "grid", lambda *_: (Axis(-80.3, 1.25, 128),))
    with pytest.warns(ifga.AccuracyWarning, match=r"\(basis: 0\.0[1-9]"):
        ifga.solve(QUARTIC.replace(bath=None), [0], ifga.HEOM(max_states=40))


def test_heom_refuses_a_vast_grid_before_it_is_made():
    well = build_model(FREE, 1e-3, 0)
    with pytest.raises(ifga.InputError, match="a grid of 100,000 points"):
        BasisRecipe(well, StaticPotential(well, 0), (Axis(0, 1, 100_000),), 4).solve()


@pytest.mark.parametrize("kind", [ifga.Wall, ifga.Periodic])
@pytest.mark.parametrize(
    "task",
    [
        ifga.equilibrium,
        ifga.rate,
        lambda problem: ifga.spectrum(problem, [1]),
        lambda problem: ifga.correlation(problem, [0, 1]),
        lambda problem: ifga.solve(problem.replace(bath=None), [0], "auto"),
        lambda problem: ifga.solve(problem.replace(initial=ifga.Eigenstate()), [1], "auto"),
        lambda problem: ifga.solve(problem.replace(initial="sin(1e9*pi*x)^2", bath=None), [1]),
    ],
)
def test_ends_far_too_close_are_refused(kind, task):
    with pytest.raises(
        ifga.InputError, match=r"^boundary: its ends in x are only Δx = 1e-09 apart"
    ):
        task(QUARTIC.replace(boundary=kind(x=(0, 1e-9))))


def test_a_tiny_box_still_has_its_level():
    box = FREE.replace(initial=ifga.Eigenstate(), boundary=ifga.Wall(x=(0, 1e-7)))
    found = ifga.solve(box, [0, 1], "auto")
    assert found.energy.values == pytest.approx(math.pi**2 / 2e-14)
