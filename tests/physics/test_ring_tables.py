"""Tables that go round a ring, as torsion scans do."""

import numpy as np
import pytest
from scipy.special import mathieu_a

import inchworm_fga as ifga

TURN = 2 * np.pi
GROUND = 5 + mathieu_a(0, 5) / 2
RING = ifga.Periodic(x=(0, TURN))
BATH = ifga.DrudeLorentz(friction=0.3, gamma=2, beta=1)


def torsion(x):
    return 5 * (1 - np.cos(2 * x))


def table(degrees, function=torsion):
    x = np.radians(degrees)
    return ifga.Table(rows=np.c_[x, function(x)])


def on_ring(potential, ring=RING, **more):
    fields = {"initial": ifga.Eigenstate(), "epsilon": 1, "boundary": ring} | more
    return ifga.Problem(potential=potential, **fields)


def bound(potential, ring=RING):
    return on_ring(potential, ring).function(potential, "potential")


def energy(problem):
    return ifga.solve(problem, [0], "split-step").energy.item()


@pytest.mark.parametrize(
    ("degrees", "start"),
    [
        (range(0, 360, 10), 0),
        (range(5, 360, 10), 0),
        (range(0, 360, 10), -np.pi),
        (range(0, 361, 10), -np.pi),
        (range(-180, 541, 10), 1),
    ],
)
def test_a_torsion_scan_has_mathieus_level(degrees, start):
    ring = ifga.Periodic(x=(start, start + TURN))
    assert energy(on_ring(table(degrees), ring)) == pytest.approx(GROUND, abs=1e-5)


def test_any_fourier_series_is_recovered_from_uneven_rows():
    random, orders = np.random.default_rng(0), np.arange(1, 4)[:, None]
    for _ in range(20):
        sizes, phases = random.normal(size=(2, 3, 1))
        period, count = 10 ** random.uniform(-1, 2), random.integers(40, 80)
        first, start = period * random.uniform(-2, 2, 2)
        waves, places = TURN / period * orders, period * random.uniform(-3, 3, (1, 200))
        x = first + period * (np.arange(count) + random.uniform(0, 0.6, count)) / count
        x = np.r_[x, x[: random.integers(2)] + period]
        rows = np.c_[x, (sizes * np.cos(waves * x + phases)).sum(axis=0)]
        function = bound(ifga.Table(rows=rows), ifga.Periodic(x=(start, start + period)))
        value, slope, _ = function.derivatives(places, 0.0, 1.0)
        angles = waves * places + phases
        assert value == pytest.approx((sizes * np.cos(angles)).sum(axis=0), abs=1e-4)
        assert slope[0] == pytest.approx(
            -(sizes * waves * np.sin(angles)).sum(0), abs=1e-2 / period
        )


def test_a_rounded_scan_is_smoothed_round_the_ring_and_keeps_its_wells_alike():
    function, x = bound(table(range(360), lambda x: torsion(x).round(2))), np.linspace(-1, 1, 99)
    assert function.derivatives(x[None], 0.0, 1.0)[2][0, 0] == pytest.approx(
        20 * np.cos(2 * x), abs=0.02
    )
    assert function([x + np.pi]) == pytest.approx(function([x]), abs=1e-9)


def test_a_kink_where_the_ends_meet_stays_sharp():
    function, x = bound(table(range(-180, 181, 10), np.square)), np.linspace(0, TURN, 200)
    assert function([x]) == pytest.approx(np.minimum(x, TURN - x) ** 2, abs=1e-9)


@pytest.mark.parametrize("is_torus", [True, False])
def test_a_surface_repeats_along_its_rings(is_torus):
    def surface(x, y):
        return np.cos(x + 1) * (np.sin(y) if is_torus else y**2)

    x, y = np.meshgrid(np.radians(range(0, 360, 10)), np.radians(range(-175, 180, 10)))
    rows = np.c_[x.ravel(), y.ravel(), surface(x, y).ravel()]
    ring = ifga.Periodic(x=(-np.pi, np.pi), y=(0, TURN) if is_torus else None)
    points = np.random.default_rng(0).uniform(-3, 3, (2, 300)) * [[3], [1 + 2 * is_torus]]
    assert bound(ifga.Table(rows=rows), ring)(points) == pytest.approx(surface(*points), abs=1e-6)


@pytest.mark.parametrize(
    ("state", "text"),
    [
        (table(range(5, 360, 10), lambda x: np.exp(np.cos(x))), "exp(cos(x))"),
        (table(range(-120, 121, 3), lambda x: np.exp(9 * np.cos(x))), "exp(9*cos(x))"),
    ],
)
def test_a_tabulated_state_goes_round(state, text):
    found, wanted = (energy(on_ring("5*(1 - cos(2*x))", initial=each)) for each in (state, text))
    assert found == pytest.approx(wanted, abs=1e-4)


def test_a_tabulated_coupling_goes_round():
    found, wanted = (
        ifga.solve(on_ring("-cos(x)", bath=BATH.replace(coupling=each)), [0.3], "split-step")
        for each in (table(range(0, 360, 10), np.sin), "sin(x)")
    )
    assert found.energy.item() == pytest.approx(wanted.energy.item(), abs=1e-4)


def test_a_scan_in_other_than_working_units_goes_round():
    x, units = np.radians(range(0, 360, 10)), ifga.Units(length="nm", time="ps", energy="kJ/mol")
    fields = {"initial": ifga.Eigenstate(), "mass": "2e5 amu", "units": units}
    fields["boundary"] = ifga.Periodic(x=(-np.pi / 1000, np.pi / 1000))
    scan = ifga.Table(rows=np.c_[x / 1000, 1 - np.cos(x)])
    found, wanted = (ifga.Problem(potential=v, **fields) for v in (scan, "1 - cos(1000*x)"))
    assert found.scales.length
    assert energy(found) == pytest.approx(energy(wanted), rel=1e-5)


def test_a_table_with_flat_ends_need_not_go_round():
    bump = table(range(60, 301, 2), lambda x: np.exp(-4 * (x - np.pi) ** 2))
    with pytest.warns(ifga.AccuracyWarning, match="beyond the table"):
        found = energy(on_ring(bump))
    assert found == pytest.approx(energy(on_ring("exp(-4*(x - pi)^2)")), abs=1e-5)


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        (table(range(0, 181, 10)), "runs from x = 0 to x = 3.142, .* does not go round"),
        (table(range(0, 301, 10)), "does not go round"),
        (table(range(0, 360, 10), lambda x: torsion(x) + 0.1 * x), "or is not periodic"),
        (table(range(0, 361, 10), lambda x: torsion(x) + 0.1 * x), "differs at the two ends"),
        (ifga.Table(rows=[(d, torsion(np.radians(d))) for d in range(0, 360, 10)]), "in degrees"),
    ],
)
def test_a_table_that_does_not_go_round_is_refused(potential, message):
    with pytest.raises(ifga.InputError, match=f"^potential: .*{message}"):
        energy(on_ring(potential))
