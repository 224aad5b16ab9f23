"""The real, factored generator against the textbook's complex one."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.heom.hierarchy import Hierarchy, HierarchyBath
from inchworm_fga.kernels.heom.labels import Labels, count_labels

FIT = Exponentials(np.array([1.3 + 0j]), np.array([0.2]), np.array([0.15]), 0.0)
SIZE, DEPTH, DURATION = 3, 12, 2.0


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 4), min_size=1, max_size=4))
def test_labels_are_all_that_their_depths_allow(depths):
    def is_allowed(label):
        pairs = list(zip(label, depths, strict=True))
        return all(sum(n for n, own in pairs if own <= depth) <= depth for depth in depths)

    expected = set(filter(is_allowed, itertools.product(range(5), repeat=len(depths))))
    assert set(map(tuple, Labels(depths).levels.tolist())) == expected
    assert count_labels(depths) == len(expected)


@pytest.fixture(scope="module")
def system():
    random = np.random.default_rng(1)
    coupling, wave = random.normal(size=(SIZE, SIZE)), random.normal(size=(SIZE, 2)) @ [1, 1j]
    density = np.outer(wave, wave.conj()) / np.vdot(wave, wave)
    return np.sort(random.uniform(0, 3, SIZE)), (coupling + coupling.T) / 3, density


def textbook(rates, coupling, density):
    """For B̃(τ) = (r − iνg) exp(−ντ), with the counter-term gF²."""
    one, rate, (r,), (g,) = np.eye(SIZE), FIT.poles[0].real, FIT.noise, FIT.friction
    left, right = (lambda a: np.kron(a, one)), (lambda a: np.kron(one, a.T))
    hamiltonian, weight = np.diag(rates) + g * coupling @ coupling, r - 1j * rate * g
    tiers = np.arange(DEPTH + 1)
    generator = (
        np.kron(np.eye(DEPTH + 1), -1j * (left(hamiltonian) - right(hamiltonian)))
        - np.kron(np.diag(rate * tiers), np.eye(SIZE**2))
        - 1j * np.kron(np.eye(DEPTH + 1, k=1), left(coupling) - right(coupling))
        - 1j * np.kron(np.diag(tiers[1:], -1), weight * left(coupling))
        + 1j * np.kron(np.diag(tiers[1:], -1), weight.conjugate() * right(coupling))
    )
    final = expm(generator * DURATION)[: SIZE**2, : SIZE**2] @ density.ravel()
    return (final.real + final.imag).reshape(SIZE, SIZE)


def ours(rates, coupling, density, is_velocity_form, steps):
    bath = HierarchyBath(FIT, coupling, 0.2, False, [DEPTH])
    hierarchy = Hierarchy(rates, [bath], is_velocity_form)
    state = hierarchy.start(hierarchy.rotated(density.real + density.imag))
    hierarchy.advance(state, (0, DURATION), steps)
    return hierarchy.rotated_back(state.matrices[0])


@pytest.mark.parametrize("is_velocity_form", [False, True])
def test_both_forms_converge_to_it_at_fourth_order(system, is_velocity_form):
    expected = textbook(*system)
    coarse, fine = (np.abs(ours(*system, is_velocity_form, n) - expected).max() for n in (80, 160))
    assert fine < 1e-6
    assert 12 < coarse / fine < 20
