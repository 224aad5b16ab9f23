"""The real, factored generator against the textbook's complex one."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import expm_multiply

from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.heom.hierarchy import Hierarchy, HierarchyBath
from inchworm_fga.kernels.heom.labels import Labels, count_labels

FIT = Exponentials(np.array([1.3 + 0j]), np.array([0.2]), np.array([0.15]), 0.0)
SIZE, DEPTH, DURATION = 12, 6, 2.0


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
    """An oscillator coupled through sin x, which changes its levels by little."""
    levels = np.arange(60)
    nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(levels[1:] / 8), -1))
    coupling, contact = (
        ((vectors * values) @ vectors.T)[:SIZE, :SIZE]
        for values in (np.sin(nodes), np.cos(nodes) ** 2 / 4)
    )
    wave = np.r_[1, 0.7j, 0.4, np.zeros(SIZE - 3)]
    return 1.0 * levels[:SIZE], coupling, np.outer(wave, wave.conj()) / np.vdot(wave, wave), contact


def textbook(rates, coupling, density, _):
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
    final = expm_multiply(generator * DURATION, np.kron(tiers == 0, density.ravel()))[: SIZE**2]
    return (final.real + final.imag).reshape(SIZE, SIZE)


def ours(rates, coupling, density, contact, is_velocity_form, steps):
    bath = HierarchyBath(FIT, coupling, 0.2, False, [DEPTH])
    hierarchy = Hierarchy(rates, [bath], is_velocity_form, contacts={(0, 0): contact})
    state = hierarchy.start(hierarchy.rotated(density.real + density.imag))
    hierarchy.advance(state, (0, DURATION), steps)
    return hierarchy.rotated_back(state.matrices[0])


@pytest.mark.parametrize("is_velocity_form", [False, True])
def test_both_forms_converge_to_it_at_fourth_order(system, is_velocity_form):
    expected = textbook(*system)
    coarse, fine = (np.abs(ours(*system, is_velocity_form, n) - expected).max() for n in (10, 20))
    assert fine < 1e-6
    assert 12 < coarse / fine < 20
