"""The labels and the baths' operators on them, without any particle."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from inchworm_fga.kernels.baths.exponentials import Exponentials
from inchworm_fga.kernels.heom.labels import BathLadder, Labels, count_labels

ONE = Exponentials(np.array([1.3 + 0j]), np.array([5.0]), np.array([0.1]), 0.0)
THREE = Exponentials(
    np.array([1.3, 2 + 1.5j]), np.array([0.2, 0.1, 0.03]), np.array([0.1, 0.02, -0.01]), 0.0
)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 4), min_size=1, max_size=4))
def test_labels_are_all_that_their_depths_allow(depths):
    def is_allowed(label):
        pairs = list(zip(label, depths, strict=True))
        return all(sum(n for n, own in pairs if own <= depth) <= depth for depth in depths)

    expected = set(filter(is_allowed, itertools.product(range(5), repeat=len(depths))))
    assert set(map(tuple, Labels(depths).levels.tolist())) == expected
    assert count_labels(depths) == len(expected)


def test_ladder_operators_commute_as_bosons_below_the_last_tier():
    labels = Labels([3, 3])
    inner = np.ix_(*[labels.tiers < 3] * 2)
    for (j, first), (k, second) in itertools.product(enumerate(labels.raising), repeat=2):
        commutator = (first.T @ second - second @ first.T).toarray()[inner]
        np.testing.assert_allclose(commutator, (j == k) * np.eye(len(commutator)), atol=1e-14)


def test_the_vacuum_has_each_baths_kernels_and_no_cross_correlation():
    ladder, fits = BathLadder([ONE, THREE], [2] * 4), (ONE, THREE)
    flow = expm(-0.7 * (np.diag(ladder.decay_rates) + ladder.mixing().toarray()))
    for read, raised, name in itertools.product(range(2), range(2), ("noise", "friction")):
        found = ladder.lowering(read) @ flow @ ladder.raising(raised, getattr(ladder, name))
        expected = fits[read].kernel(getattr(fits[read], name), np.array(0.7)) * (read == raised)
        np.testing.assert_allclose(found[0, 0], expected, atol=1e-14)


@pytest.mark.parametrize("depths", [(3, 1, 3, 2), (4, 4, 2, 2), (2,)])
def test_pruned_labels_end_at_the_least_depth_of_their_terms(depths):
    every = itertools.product(*(range(depth + 1) for depth in depths))
    expected = {n for n in every if all(sum(n) <= d for k, d in zip(n, depths, strict=True) if k)}
    assert set(map(tuple, Labels(depths, is_pruned=True).levels.tolist())) == expected
    assert count_labels(depths, is_pruned=True) == len(expected)
