"""The complex modes that make A diagonal, where the real terms of a pair of poles mix."""

import numpy as np
from scipy import sparse

from ..arrays import Array, ComplexArray, RealArray
from .labels import Labels


def normal_modes(decay: RealArray) -> tuple[Array, Array]:
    """The poles (K,), and the unitary (K, K) whose columns are their modes."""
    (firsts,) = np.nonzero(np.diag(decay, 1))
    modes = np.eye(len(decay), dtype=complex if len(firsts) else float)
    for first in firsts:
        modes[first : first + 2, first : first + 2] = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    return np.diag(modes.conj().T @ decay @ modes), modes


def label_rotation(labels: Labels, modes: ComplexArray) -> sparse.csr_array:
    """The unitary (labels, labels) from labels of the normal modes to those of the terms."""
    levels, up = labels.levels, labels.raising
    first = (levels > 0).argmax(axis=1)
    steps = []
    for term, mode in enumerate(modes.T):
        raising = sum(weight * up[other] for other, weight in enumerate(mode) if weight)
        chosen = sparse.diags_array((first == term) / np.maximum(levels[:, term], 1))
        steps.append((raising, up[term].T @ chosen))
    total = tier = sparse.csr_array(([1.0 + 0j], ([0], [0])), shape=(len(labels),) * 2)
    for _ in range(levels[-1].sum()):
        tier = sum(raising @ tier @ lowering for raising, lowering in steps)
        total = total + tier
    return sparse.csr_array(total)
