"""An approximate inverse of σ − G, by eliminating the hierarchy's tiers from the deepest up.

In the modes that make A diagonal, with poles λ, each label n is left with the M² × M² block

    S_n = σ + n·λ + (i/ε)[H, ·] − Σ_k (n_k + 1) c_k Φ S⁻¹_{n + e_k} (r_k Φ + h_k Ψ)

once the couplings that elimination makes within a tier are dropped. For one term that is exact:
the matrix continued fraction of Risken, The Fokker-Planck Equation (Springer, 1989), chapter 9.
Labels of one tier that decay about equally fast share a block.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import inv

from ..arrays import Array, ComplexArray, IndexArray, RealArray
from .labels import Labels, count_labels

BLOCK_BYTES = 2**30
_WANTED_BYTES = 2**27  # beyond which blocks are shared more widely
_WIDTHS = (0.35, 0.5, 0.7, 1.0, 1.5)  # of the logarithms of the rates that share a block


class Parts(NamedTuple):
    """The generator, term by term, for B baths."""

    labels: Labels
    gaps: RealArray
    """(M, M): (E_a − E_b)/ε."""
    couplings: RealArray
    """(B, M, M): F."""
    is_velocity_form: bool
    owners: IndexArray
    """(K,): the bath of each term."""
    decay: RealArray
    """(K, K): A."""
    weights: RealArray
    """(3, K): c, r and h."""
    damping: RealArray
    """(labels,): what adds to the decay."""


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _times(matrices: Array, factor: RealArray) -> Array:
    return (matrices.reshape(-1, len(factor)) @ factor).reshape(matrices.shape)


def _commutator(factor: RealArray, matrices: Array) -> Array:
    """Φ, on matrices that hold the real plus the imaginary part."""
    return _transposed(factor @ matrices - _times(matrices, factor))


def _anticommutator(factor: RealArray, matrices: Array) -> Array:
    return factor @ matrices + _times(matrices, factor)


def _normal_modes(decay: RealArray) -> tuple[Array, Array]:
    """The poles (K,), and the unitary (K, K) whose columns are their modes."""
    (firsts,) = np.nonzero(np.diag(decay, 1))
    modes = np.eye(len(decay), dtype=complex if len(firsts) else float)
    for first in firsts:
        modes[first : first + 2, first : first + 2] = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    return np.diag(modes.conj().T @ decay @ modes), modes


def _label_rotation(labels: Labels, modes: ComplexArray) -> sparse.csr_array:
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


def _most_blocks(states: int, is_complex: bool) -> float:
    return _WANTED_BYTES / (8 * (1 + is_complex) * states**4)


def block_cost(depths: Sequence[int], states: int, is_complex: bool) -> tuple[float, float]:
    """About the seconds that it takes to set up, and to apply once."""
    labels, size, work = count_labels(depths), states**4, 3.0 if is_complex else 1.0
    wanted = min(labels, 3 * len(depths) * max(depths))
    blocks = max(min(wanted, _most_blocks(states, is_complex)), 1 + max(depths))
    setup = blocks * (work * size * (states**2 / 1.5e10 + 4e-8) + 1e-3)
    return setup, work * size * (blocks * 1.5e-9 + labels * 2e-10) + blocks * 2e-5


def _sharing(labels: Labels, rates: Array, most: float) -> IndexArray:
    """(labels,): the block of each, numbered by tier, from the (labels,) ``rates`` of decay."""
    tiers = labels.levels.sum(axis=1)
    raisable = sum(np.diff(up.tocsc().indptr) for up in labels.raising)
    for width in _WIDTHS:
        sizes = np.round(np.log(rates + 0j) / width)
        keys = np.stack([tiers, raisable, sizes.real, sizes.imag], axis=1)
        if (shared := np.unique(keys, axis=0, return_inverse=True)[1].ravel()).max() < most:
            break
    return shared


class Elimination:
    """For σ = ``shift``. ``source`` is the (M, M) that tr ρ multiplies in σ − G, if σ = 0."""

    def __init__(self, parts: Parts, shift: float, source: RealArray) -> None:
        self._parts, labels = parts, parts.labels
        poles, modes = _normal_modes(parts.decay)
        self._rotation = _label_rotation(labels, modes) if np.iscomplexobj(modes) else None
        self._weights = np.vstack([parts.weights[0] @ modes, parts.weights[1:] @ modes.conj()])
        self._velocities = parts.gaps * parts.couplings
        rates = shift + labels.levels @ poles + parts.damping
        most = _most_blocks(len(parts.gaps), self._rotation is not None)
        shared = _sharing(labels, rates + 1e-9 * abs(poles).min(), most)
        members = np.split(np.argsort(shared, kind="stable"), np.cumsum(np.bincount(shared))[:-1])
        self._inverses = self._eliminated(rates, shared, members, source)

        tiers = labels.levels.sum(axis=1)
        starts = np.searchsorted(tiers, np.arange(tiers[-1] + 2))
        self._tiers = list(map(slice, starts[:-1], starts[1:]))
        self._blocks: list[list[tuple[IndexArray, Array]]] = [[] for _ in self._tiers]
        for rows, inverse in zip(members, self._inverses, strict=True):
            self._blocks[tiers[rows[0]]].append((rows - starts[tiers[rows[0]]], inverse))
        ladders: list[list[Any]] = [
            [
                sum(row[k] * labels.raising[k] for k in np.flatnonzero(parts.owners == bath))
                for row in self._weights
            ]
            for bath in range(len(parts.couplings))
        ]
        self._ladders = [
            [(c[high, low].T.tocsr(), r[high, low], h[high, low]) for c, r, h in ladders]
            for low, high in zip(self._tiers, self._tiers[1:], strict=False)
        ] + [[]]

    def _response(self, bath: int, matrices: Array) -> Array:
        """Ψ, which is its own transpose as an M² × M² matrix."""
        if self._parts.is_velocity_form:
            return _anticommutator(self._velocities[bath], _transposed(matrices))
        return _anticommutator(self._parts.couplings[bath], matrices)

    def _eliminated(
        self, rates: Array, shared: IndexArray, members: Sequence[IndexArray], source: RealArray
    ) -> list[Array]:
        """The transposes of S⁻¹, whose rows are therefore the images of the unit matrices."""
        parts, (readout, noise, response) = self._parts, self._weights
        size, above = len(parts.gaps), [up.T.tocsr() for up in parts.labels.raising]
        units = np.eye(size**2).reshape(-1, size, size)
        free = (parts.gaps * _transposed(units)).reshape(size**2, -1)
        inverses: list[Array] = [free] * len(members)
        for block in reversed(range(len(members))):
            rows = members[block]
            total = free + rates[rows].mean() * units.reshape(free.shape)
            for bath, coupling in enumerate(parts.couplings):
                shares = np.zeros((len(members), 2), self._weights.dtype)
                for k in np.flatnonzero(parts.owners == bath):
                    links = above[k][rows]
                    strengths = readout[k] * links.data**2 / len(rows)
                    np.add.at(
                        shares, shared[links.indices], np.outer(strengths, [noise[k], response[k]])
                    )
                if len(used := np.flatnonzero(shares.any(axis=1))):
                    # Transposed back, each row is a matrix on which Φᵀ = −Φ and Ψᵀ = Ψ act.
                    first, second = (
                        np.reshape(sum(shares[j, i] * inverses[j].T for j in used), units.shape)
                        for i in range(2)
                    )
                    inner = self._response(bath, second) - _commutator(coupling, first)
                    inner = inner.reshape(free.shape).T.reshape(units.shape)
                    total = total - _commutator(coupling, inner).reshape(free.shape)
            if not block:
                total[:: size + 1] += source.ravel()
            inverses[block] = inv(total, overwrite_a=True, check_finite=False)
        return inverses

    def _divided(self, tier: int, matrices: Array) -> Array:
        flat = matrices.reshape(len(matrices), -1)
        for rows, inverse in self._blocks[tier]:
            flat[rows] = flat[rows] @ inverse
        return flat.reshape(matrices.shape)

    def __call__(self, matrices: RealArray) -> RealArray:
        """About (σ − G)⁻¹ times (labels, M, M) matrices."""
        couplings, flat = self._parts.couplings, matrices.reshape(len(matrices), -1)
        flat = flat.copy() if self._rotation is None else self._rotation.conj().T @ flat
        found, shape = flat.reshape(matrices.shape), (-1, *matrices.shape[1:])
        for tier, rows in reversed(list(enumerate(self._tiers))):
            for bath, (lowering, _, _) in enumerate(self._ladders[tier]):
                deeper = (lowering @ flat[self._tiers[tier + 1]]).reshape(shape)
                found[rows] += _commutator(couplings[bath], deeper)
            found[rows] = self._divided(tier, found[rows])
        for tier, ladders in enumerate(self._ladders[:-1]):
            lower = flat[self._tiers[tier]]
            fed: Any = sum(
                noise @ _commutator(couplings[bath], lower.reshape(shape)).reshape(lower.shape)
                + response @ self._response(bath, lower.reshape(shape)).reshape(lower.shape)
                for bath, (_, noise, response) in enumerate(ladders)
            )
            flat[self._tiers[tier + 1]] += self._divided(tier + 1, fed)
        return (
            found if self._rotation is None else (self._rotation @ flat).real.copy().reshape(shape)
        )
