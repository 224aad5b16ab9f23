"""The labels n = (n₁ … n_K) of the auxiliary matrices, and the ladder operators between them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays import IndexArray


def count_labels(depths: Sequence[int]) -> int:
    """How many `Labels` these depths give."""
    by_tier = [1]
    for depth in sorted(depths):
        by_tier = [sum(by_tier[: tier + 1]) for tier in range(depth + 1)]
    return sum(by_tier)


class Labels:
    """Each term has a depth, which bounds Σ n_k over all terms that are no deeper.

    The labels are in order of their tier, Σ n_k. The first is that of the particle's own ρ.
    """

    def __init__(self, depths: Sequence[int]) -> None:
        labels = np.zeros((1, len(depths)), int)
        for term in np.argsort(depths, kind="stable"):
            tiers = labels.sum(axis=1, keepdims=True) + np.arange(depths[term] + 1)
            row, level = np.nonzero(tiers <= depths[term])
            labels = labels[row]
            labels[:, term] = level
        order = np.argsort(labels.sum(axis=1), kind="stable")
        self.levels: IndexArray = labels[order]
        """(labels, K)."""
        place = {label: row for row, label in enumerate(map(tuple, self.levels.tolist()))}
        self.raising: list[sparse.csr_array] = []
        """b†_k, each (labels, labels). Its transpose is b_k."""
        for term, step in enumerate(np.eye(len(depths), dtype=int)):
            (rows,) = np.nonzero(self.levels[:, term])
            below = [place[tuple(label)] for label in (self.levels[rows] - step).tolist()]
            entries = np.sqrt(self.levels[rows, term]), (rows, below)
            self.raising.append(sparse.csr_array(entries, shape=(len(self),) * 2))

    def __len__(self) -> int:
        return len(self.levels)
