"""The baths' part in a step, in closed form. With M = (1 − exp(−At))/A, normal ordering gives

    exp(t[−b†ᵀAb + βᵀb + b†ᵀα]) = exp(βᵀ(t − M)A⁻¹α) exp(b†ᵀMα) exp(−t b†ᵀAb) exp(βᵀMb)

Each factor is cut to the labels exactly, and is far sparser than their product.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from ..arrays import RealArray
from ..heom.labels import BathLadder
from .stepping import Decay, Shears

_POWERS = 15  # of a matrix whose norm is under 1/2, beyond which its series is lost in rounding


class BathFlow(NamedTuple):
    """What the terms do in some time t."""

    kept: RealArray
    """exp(−At), (K, K)."""
    memory: RealArray
    """M, (K, K)."""
    dephasing: RealArray
    """(B,): each bath's cᵀ(t − M)A⁻¹r."""
    decay: Decay


class LabelOperators:
    """Those of a ladder, in the precision ``dtype``."""

    def __init__(self, ladder: BathLadder, dtype: Any = float) -> None:
        self.ladder, self.dtype = ladder, dtype
        places, weights = [np.empty((0, 3), int)], [np.empty(0)]
        for term, levels in enumerate(ladder.labels.levels.T):
            # Pascal's triangle, as in shifting a polynomial. Upper labels come first in each row.
            upper, lower = (each[::-1] for each in ladder.labels.raising[term].nonzero())
            for least in range(1, levels.max() + 1):
                used = levels[upper] >= least
                places.append(np.c_[upper, lower, np.full(len(upper), term)][used])
                weights.append(levels[upper[used]] ** -0.5)
        self.shears = Shears(np.concatenate(places), np.concatenate(weights).astype(dtype))
        self._mixing = ladder.mixing()
        self._flows: dict[float, BathFlow] = {}

    def flow(self, time: float) -> BathFlow:
        if not (found := self._flows.get(time)):  # slabs on several threads share these
            self._flows = dict([*self._flows.items()][-8:]) | {time: (found := self._flow(time))}
        return found

    def _flow(self, time: float) -> BathFlow:
        ladder, size = self.ladder, len(self.ladder.decay)
        # The integrals of exp(−At), without the cancellation of a slow pole's formulas.
        whole = np.eye(3 * size, k=size)
        whole[:size, :size] = -ladder.decay
        kept, memory, twice = np.split(expm(time * whole)[:size], 3, axis=1)
        # The two terms of a complex pole decay alike, so their mixing commutes with the decay.
        rows = _exponential(-time * self._mixing)
        weights = rows.data * np.exp(-time * ladder.decay_rates)[rows.indices]
        decay = Decay(rows.indptr.astype(int), rows.indices.astype(int), weights.astype(self.dtype))
        return BathFlow(kept, memory, ladder.readout @ twice @ ladder.noise, decay)


def _exponential(matrix: sparse.csr_array) -> sparse.csr_array:
    """By Taylor's series and squaring, which keep small blocks sparse. SciPy's is far slower."""
    total = term = sparse.eye_array(matrix.shape[0], format="csr")
    halvings = max(math.frexp(abs(matrix).sum(axis=1).max())[1] + 1, 0)
    for power in range(1, _POWERS if matrix.nnz else 0):
        term = term @ matrix / (power * 2**halvings)
        total = total + term
    for _ in range(halvings if matrix.nnz else 0):
        total = total @ total
    return total
