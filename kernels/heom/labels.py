"""The labels n = (n₁ … n_K) of the auxiliary matrices, and the baths as operators on them.

Each bath's fit cᵀ exp(−Aτ) (r, g) and the depths go in. Out come the sparse (labels, labels)

    b†ᵀ A b        cᵀb        b†ᵀw  for any weights w

with b†_k |n⟩ = √(n_k + 1) |n + e_k⟩. None of them depends on how the particle is represented.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..arrays import IndexArray, RealArray
from ..baths.exponentials import Exponentials


def count_labels(depths: Sequence[int], is_pruned: bool = False) -> int:
    """How many `Labels` these depths give."""
    if is_pruned:
        found = 1
        for depth in set(depths):
            deeper = sum(each > depth for each in depths)
            found += math.comb(deeper + depths.count(depth) + depth, depth)
            found -= math.comb(deeper + depth, depth)
        return found
    by_tier = [1]
    for depth in sorted(depths):
        by_tier = [sum(by_tier[: tier + 1]) for tier in range(depth + 1)]
    return sum(by_tier)


def _as_keys(levels: IndexArray) -> np.ndarray:
    """(labels,): each as one string of bytes, which can be sorted and sought."""
    rows = np.ascontiguousarray(np.pad(levels + 1, ((0, 0), (0, 1)), constant_values=1), np.uint16)
    return rows.view(f"S{2 * rows.shape[1]}").ravel()


class Labels:
    """Each term has a depth, which bounds Σ n_k over all terms that are no deeper.

    With many baths that keeps too many labels in which weak terms join strong ones. If it
    ``is_pruned``, a term's depth bounds the whole tier of every label that holds it.

    The labels are in order of their tier, Σ n_k. The first is that of the particle's own ρ.
    """

    def __init__(self, depths: Sequence[int], is_pruned: bool = False) -> None:
        labels = np.zeros((1, len(depths)), int)
        for term in np.argsort(depths, kind="stable")[:: -1 if is_pruned else 1]:
            levels = np.arange(depths[term] + 1)
            tiers = labels.sum(axis=1, keepdims=True) + levels
            row, level = np.nonzero((tiers <= depths[term]) | (levels == 0))
            labels = labels[row]
            labels[:, term] = level
        order = np.argsort(labels.sum(axis=1), kind="stable")
        self.levels: IndexArray = labels[order]
        """(labels, K)."""
        self.tiers: IndexArray = self.levels.sum(axis=1)
        known = _as_keys(self.levels)
        by_key = np.argsort(known)
        self.raising: list[sparse.csr_array] = []
        """b†_k, each (labels, labels). Its transpose is b_k."""
        for term, step in enumerate(np.eye(len(depths), dtype=int)):
            (rows,) = np.nonzero(self.levels[:, term])
            below = by_key[
                np.searchsorted(known, _as_keys(self.levels[rows] - step), sorter=by_key)
            ]
            entries = np.sqrt(self.levels[rows, term]), (rows, below)
            self.raising.append(sparse.csr_array(entries, shape=(len(self),) * 2))

    def __len__(self) -> int:
        return len(self.levels)


class BathLadder:
    """The K terms of all baths' ``fits``, each with one of the ``depths``.

    The last tier decays faster by ``damping``. Each bath's b† is divided by its ``scales``, and its
    b multiplied by them, so that all auxiliary matrices are of like size.
    """

    def __init__(
        self,
        fits: Sequence[Exponentials],
        depths: Sequence[int],
        damping: float = 0.0,
        is_pruned: bool = False,
    ) -> None:
        self.labels, empty = Labels(depths, is_pruned), np.empty((0, 0))
        self.owners = np.repeat(np.arange(len(fits)), [len(fit) for fit in fits])
        """(K,): the bath of each term."""
        self.decay = block_diag(empty, *(fit.decay for fit in fits))
        """A, (K, K)."""
        self.readout = block_diag(empty, *(fit.readout for fit in fits))
        """(B, K): each bath's c."""
        self.noise = np.concatenate([[], *(fit.noise for fit in fits)])
        self.friction = np.concatenate([[], *(fit.friction for fit in fits)])
        self.scales = np.sqrt([np.abs(fit.noise).max() for fit in fits])[self.owners]
        self.damping = damping * (self.labels.tiers == self.labels.tiers[-1])
        self.decay_rates = self.labels.levels @ np.diag(self.decay) + self.damping
        """(labels,): the diagonal of b†ᵀ A b, with the damping."""

    def raising(self, bath: int, weights: RealArray) -> sparse.csr_array:
        """b†ᵀ ``weights``, over the terms of one bath."""
        terms = np.flatnonzero(self.owners == bath)
        return sum(weights[k] / self.scales[k] * self.labels.raising[k] for k in terms)

    def lowering(self, bath: int) -> sparse.csr_array:
        """cᵀb, over the terms of one bath."""
        return self.raising(bath, self.readout[bath] * self.scales**2).T

    @cached_property
    def first_tier(self) -> RealArray:
        """(B, labels): the first row of each bath's `lowering`, which gives its force."""
        return np.vstack([self.lowering(b).tocsr()[:1].toarray() for b in range(len(self.readout))])

    def mixing(self) -> sparse.csr_array:
        """The rest of b†ᵀ A b, which turns the two terms of a complex pole into each other."""
        total, up = sparse.csr_array((len(self.labels),) * 2), self.labels.raising
        for row, column in np.argwhere(self.decay - np.diag(np.diag(self.decay))):
            total = total + self.decay[row, column] * up[row] @ up[column].T
        return total
