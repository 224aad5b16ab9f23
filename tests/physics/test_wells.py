"""A potential's wells, saddles, rim and levels, against closed forms."""

import math

import numpy as np
import pytest

import inchworm_fga as ifga
from inchworm_fga.kernels.grid.basins import escape_energies
from inchworm_fga.kernels.progress import Stopped, watched
from inchworm_fga.pipeline.model.build import build_model
from inchworm_fga.pipeline.model.landscape import Landscape
from inchworm_fga.pipeline.model.ratios import ratios
from inchworm_fga.pipeline.model.scan import unlimited
from inchworm_fga.pipeline.model.wells import MetastableWell, StationaryPoint, wells_in
from inchworm_fga.pipeline.model.weyl import WeylCount, zero_point_energy

BATH = ifga.DrudeLorentz(friction=0.2, gamma=3, beta=4)
CUBIC = "x^2/2 - x^3/(3*sqrt(12))"  # its top is at √12, and is 2 high
BENT = "x^4/16 - x^2 + 2*(y - x/2 - 1)^2"  # wells at x = ±√8, and a saddle 4 above at (0, 1)


def problem(potential, **fields):
    return ifga.Problem(**{"potential": potential, "epsilon": 1, "bath": BATH} | fields)


def scanned(potential):
    given = problem(potential)
    return Landscape.everywhere(given.function(potential, "V"), 1.0, unlimited(len(given.axes)))


def steady(potential, **fields):
    return build_model(problem(potential, **fields), 1e-3, 0, True).steady


def test_a_cubic_well_is_metastable_behind_its_saddle():
    land, one = scanned(CUBIC), np.ones(1)
    well = MetastableWell.of(land)
    assert not land.confines(land.floor)
    assert well.rim == pytest.approx(2, abs=1e-5)
    assert land.hull(well.inside)[0] == pytest.approx([-math.sqrt(3), math.sqrt(12)], abs=0.01)
    top = StationaryPoint.saddle_near(land.function, land.lowest_at(land.barriers(1)[0][0]), one)
    assert (*top.position, top.energy) == pytest.approx((math.sqrt(12), 2), abs=1e-5)
    assert top.squared_frequencies(4 * one) == pytest.approx([-1 / 4], abs=1e-5)


@pytest.mark.parametrize(
    "potential", [BENT, lambda x, y: x**4 / 16 - x**2 + 2 * (y - x / 2 - 1) ** 2]
)
def test_the_minima_and_the_saddle_of_a_bent_double_well(potential):
    function, scale = problem(potential).function(potential, "V"), np.ones(2)
    land = Landscape.over(function, np.array([[-5.0, 6], [-4, 5]]), 101)
    wells = wells_in(land, depth=1)
    assert len(wells) == 2
    for well in wells:
        bottom = StationaryPoint.minimum_near(function, land.points(well.bottom), scale)
        x = math.copysign(math.sqrt(8), bottom.position[0])
        assert (*bottom.position, bottom.energy) == pytest.approx((x, x / 2 + 1, -4), abs=1e-4)
        assert bottom.hessian == pytest.approx(np.array([[5, -2], [-2, 4]]), abs=1e-3)
        way_out = land.points(well.way_out(np.ones((2, 2), bool)))
        top = StationaryPoint.saddle_near(function, way_out, scale)
        assert (*top.position, top.energy) == pytest.approx((0, 1, 0), abs=1e-4)
        assert top.squared_frequencies(scale) == pytest.approx(
            1.5 + np.r_[-1, 1] * 41**0.5 / 2, 1e-4
        )


@pytest.mark.parametrize("potential", ["x^2", "x", "-abs(x)", "-x^2 - y^2"])
def test_no_saddle_is_found_where_there_is_none(potential):
    given = problem(potential)
    point = np.full(len(given.axes), 0.3)
    assert StationaryPoint.saddle_near(given.function(potential, "V"), point, point) is None


def test_a_bath_without_a_counter_term_softens_the_well():
    relaxed = steady("(x - 1)^2/2", bath=BATH.replace(counter_term=False)).relaxed
    bottom = StationaryPoint.minimum_near(relaxed, np.zeros(1), np.ones(1))
    stiffness = 1 - 0.2 * 3
    assert (*bottom.position, *bottom.hessian[0]) == pytest.approx((1 / stiffness, stiffness), 1e-4)


@pytest.mark.parametrize(
    ("potential", "places"),
    [
        (BENT, [-math.sqrt(8), math.sqrt(8)]),
        ("(x^2 - 300^2)^2/300^2", [-300, 300]),
        ("x^2*(x^2 - 4)^2", [-2, 0, 2]),
        ("12*(1 - exp(-x/5))^2", [0]),
        ("x^2*(x - 8)^2/8 + 10*x", [-0.52]),  # the second well is too high to hold anything
    ],
)
def test_an_equilibrium_has_each_of_its_wells_once(potential, places):
    found = [well.land.points(well.bottom)[0] for well in steady(potential).wells(depth=0.5)]
    assert sorted(found) == pytest.approx(places, abs=0.05)


def test_the_rim_of_a_morse_well_and_of_a_valley_between_the_points_of_the_scan():
    assert scanned("12*(1 - exp(-x/5))^2").rim() == pytest.approx(12)
    assert scanned("-3/(1 + x^2) + (y - 0.37*x)^2").rim() == pytest.approx(0, abs=1e-6)
    assert scanned("cos(x) - x/10").is_washboard()
    assert not scanned("cos(x) + x^2/10").is_washboard()


@pytest.mark.parametrize(
    ("potential", "falls"), [("-1/x", True), ("1/x^2 - 1/x", False), ("x", False)]
)
def test_a_pole_at_a_wall_is_seen(potential, falls):
    function = problem(potential).function(potential, "V")
    assert Landscape.everywhere(function, 1.0, np.array([[0, np.inf]])).falls_at_a_wall() == falls


def test_weyls_law_counts_an_oscillators_levels():
    line = WeylCount(scanned("2*(x - 3)^2"), np.array([4.0]), 0.5)
    assert [line.levels_below(10), line.energy_below(4)] == pytest.approx([20, 1.75], rel=2e-3)
    plane = WeylCount(scanned("x^2/2 + 2*y^2"), np.ones(2), 1.0)
    assert plane.levels_below(20) == pytest.approx(20**2 / 4, rel=1e-2)
    narrow = zero_point_energy(scanned("5000*(x - 777)^2"), np.ones(1), 1.0)
    assert narrow == pytest.approx(50, rel=1e-2)


@pytest.mark.parametrize("shape", [(200,), (23, 17), (7, 8, 9)])
def test_escape_energies_are_the_least_highest_points_of_the_paths_out(shape):
    heights = np.random.default_rng(0).integers(0, 30, shape).astype(float)
    heights[heights == 29] = np.inf
    expected = np.pad(np.full(shape, np.inf), 1, constant_values=-np.inf)
    inner = (slice(1, -1),) * len(shape)
    for _ in range(200):
        beside = [np.roll(expected, way, axis) for axis in range(len(shape)) for way in (1, -1)]
        expected[inner] = np.maximum(heights, np.min(beside, axis=0)[inner])
    assert np.array_equal(escape_energies(heights), expected[inner])


def test_the_ratios_are_those_of_the_minimum_and_the_saddle():
    given = problem(BENT)
    found = ratios(given, build_model(given, 1e-3, 0, True))
    omega = math.sqrt(4.5 - math.sqrt(17) / 2)
    assert list(found.values()) == pytest.approx([4 * omega, 0.2 / omega, 16], rel=1e-4)


@pytest.mark.parametrize("initial", [ifga.Eigenstate(), "exp(-abs(x))"])
def test_a_growing_grid_can_be_interrupted(initial):
    def stop(activity, done):
        if activity == "finding the initial state":
            raise Stopped

    with watched(stop), pytest.raises(Stopped):
        build_model(problem("x^4", initial=initial), 1e-3, 1)
