"""The inchworm equation against series, plain sums over diagrams, and the closed form."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j1

from inchworm_fga.kernels.beams.diagrams import linked_diagrams, partner_table
from inchworm_fga.kernels.beams.inchworm import inchworm
from inchworm_fga.kernels.beams.influence import SampledBaths, closed_form
from inchworm_fga.kernels.beams.lanes import WIDTH, pack, unpack
from tests.plain import linked_pairings, pairings, plain_any_order, plain_first_order

# How many pairings of 0, 2, 4, … points each order sums.
DIAGRAM_COUNTS = {
    1: [1, 1, 2, 5, 14, 42, 132],
    3: [1, 1, 3, 11, 46, 207, 979],
    5: [1, 1, 3, 15, 78, 427, 2483],
}


def rough(kets, bras, baths, nodes, dt=0.3):
    """Paths and correlations without any symmetry that could hide a swapped index."""
    rng = np.random.default_rng(nodes)
    correlation = rng.normal(size=(baths, nodes)) + 1j * rng.normal(size=(baths, nodes))
    correlation[:, 0] = 1
    paths = rng.uniform(-1, 1, (kets + bras, baths, nodes))
    return paths[:kets], paths[kets:], SampledBaths(dt, correlation, np.zeros(baths))


def smooth(steps, strength):
    """One pair in two baths, at time 1."""
    t = np.linspace(0, 1, steps + 1)
    correlation = [np.exp(-(t**2) - 1.5j * t), 0.5 * np.cos(2 * t) - 0.3j * np.sin(2 * t)]
    ket, bra = [np.cos(1.3 * t + 0.2), 0.5 + t], [0.4 - t, np.sin(2 * t - 1)]
    baths = SampledBaths(1 / steps, strength * np.array(correlation), np.zeros(2))
    return np.array([ket]), np.array([bra]), baths, np.array([steps])


def constant(steps, time, ket, bra):
    """One pair of constant paths, with B ≡ 1."""
    ones = np.ones((1, 1, steps + 1))
    baths = SampledBaths(time / steps, ones[0].astype(complex), np.zeros(1))
    return ket * ones, bra * ones, baths, np.array([steps])


def without_step_error(solve, steps=6):
    """Richardson's extrapolation, which removes the errors in dt² and dt³."""
    values = np.array([solve(n * steps).item() for n in (1, 2, 4)])
    coarse, fine = (4 * values[1:] - values[:-1]) / 3
    return (8 * fine - coarse) / 7


@pytest.mark.parametrize(("arcs", "count"), [(1, 1), (2, 1), (3, 4), (4, 27)])
def test_linked_diagrams(arcs, count):
    assert len(linked_diagrams(arcs)) == count
    assert set(linked_diagrams(arcs)) == set(map(tuple, linked_pairings(2 * arcs)))
    for partners, diagram in zip(partner_table(arcs), linked_diagrams(arcs), strict=True):
        assert all(partners[u] == v and partners[v] == u for u, v in diagram)


def largest_linked_part(pairing):
    parts = []
    for u, v in pairing:
        met = [part for part in parts if any(a < u < b < v for a, b in part)]
        parts = [part for part in parts if part not in met]
        parts.append([(u, v), *(arc for part in met for arc in part)])
    return max(map(len, parts), default=0)


def test_the_series_count_pairings_whose_linked_parts_are_small():
    for arcs in range(7):
        sizes = np.array([largest_linked_part(p) for p in pairings(list(range(2 * arcs)))])
        for order, counts in DIAGRAM_COUNTS.items():
            assert np.sum(2 * sizes - 1 <= order) == counts[arcs]


@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize(("ket", "bra"), [(1, 0), (0, 1), (0.5, -0.5)])
def test_constant_paths_give_the_series(order, ket, bra):
    # The orders differ by over 4e-4 here, and the series' next term is under 3e-7.
    terms = enumerate(DIAGRAM_COUNTS[order])
    series = sum(count * (-1) ** k / math.factorial(2 * k) for k, count in terms)
    value = without_step_error(lambda n: inchworm(*constant(n, 1.0, ket, bra), order))
    assert value == pytest.approx(series, abs=5e-6)


def test_first_order_gives_the_bessel_function():
    *pair, _ = constant(200, 4.0, 1, 0)
    nodes = np.arange(1, 201)
    times = nodes * 4.0 / 200
    assert_allclose(inchworm(*pair, nodes, 1).ravel(), j1(2 * times) / times, rtol=0, atol=2e-4)


@pytest.mark.parametrize(("order", "nodes"), [(1, 6), (3, 6), (5, 4)])
def test_each_order_equals_a_plain_sum_over_diagrams(order, nodes):
    kets, bras, baths = rough(2, 3, baths=2, nodes=nodes)
    expected = [
        [plain_any_order(ket, bra, baths.correlation, baths.dt, order) for bra in bras]
        for ket in kets
    ]
    tile = inchworm(kets, bras, baths, np.arange(nodes), order)
    assert_allclose(tile, np.moveaxis(expected, -1, 0), rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("ket_count", "bra_count", "nodes"),
    [(1, 1, 1), (1, 2, 2), (WIDTH - 1, WIDTH + 1, 7), (WIDTH, WIDTH, 8), (2 * WIDTH + 1, 3, 21)],
)
def test_tuned_first_order_equals_the_plain_scheme(ket_count, bra_count, nodes):
    kets, bras, baths = rough(ket_count, bra_count, baths=1, nodes=nodes, dt=0.1)
    expected = [
        [plain_first_order(ket[0], bra[0], baths.correlation[0], baths.dt) for bra in bras]
        for ket in kets
    ]
    tile = inchworm(kets, bras, baths, np.arange(nodes), 1)
    assert_allclose(tile, np.moveaxis(expected, -1, 0), rtol=0, atol=1e-13)


@pytest.mark.parametrize("order", [1, 3, 5])
def test_second_order_in_the_step(order):
    coarse, middle, fine = (inchworm(*smooth(n, 1.0), order).item() for n in (6, 12, 24))
    assert abs(coarse - middle) / abs(middle - fine) == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize(("order", "power"), [(1, 2), (3, 3), (5, 4)])
def test_the_error_at_weak_coupling_is_the_first_diagram_left_out(order, power):
    def error(strength):
        exact = without_step_error(lambda n: closed_form(*smooth(n, strength), None))
        return abs(without_step_error(lambda n: inchworm(*smooth(n, strength), order)) - exact)

    assert math.log2(error(0.4) / error(0.2)) == pytest.approx(power, abs=0.15)


@pytest.mark.parametrize("count", [1, WIDTH, 2 * WIDTH + 1])
def test_lanes_hold_consecutive_values(count):
    values = np.arange(6 * count).reshape(count, 2, 3) * (1 + 2j)
    packed = pack(values)
    group, lane = divmod(count - 1, WIDTH)
    assert_array_equal(packed[group, ..., 1, lane], values[-1].imag)
    assert_array_equal(unpack(packed, count), values)
