"""An approximate inverse of σ − G, by eliminating the hierarchy's tiers from the deepest up.

In the modes that make A diagonal, with poles λ, each label n is left with the M² × M² block

    S_n = σ + n·λ + (i/ε)[H, ·] − Σ_k (n_k + 1) c_k Φ S⁻¹_{n + e_k} (r_k Φ + h_k Ψ)

once the couplings that elimination makes within a tier are dropped. For one term that is exact:
the matrix continued fraction of Risken, The Fokker-Planck Equation (Springer, 1989), chapter 9.
Labels of one tier that decay about equally fast share a block. In a large basis a block holds
only the elements near the diagonal, and each of the others is left to itself.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, IndexArray, RealArray
from ..progress import checkpoint
from .blocks import kept_elements, shared_blocks
from .generator import HierarchyGenerator
from .normal_modes import label_rotation, normal_modes
from .superoperators import anticommutator, commutator, transposed

_OUTER_DECAY = 1.7  # of the exchange with the next tier, which keeps the sweeps from growing


class Elimination:
    """For σ = ``shift``. ``source`` is the (M, M) that tr ρ multiplies in σ − G, if σ = 0.

    Each tier adds ``softening`` to the decay: terms of the fit that cancel would else make the
    blocks nearly singular.
    """

    def __init__(
        self, generator: HierarchyGenerator, shift: float, source: RealArray, softening: float = 0.0
    ) -> None:
        self._generator, ladder = generator, generator.ladder
        labels, tiers = ladder.labels, ladder.labels.tiers
        poles, modes = normal_modes(ladder.decay)
        self._rotation = label_rotation(labels, modes) if np.iscomplexobj(modes) else None
        feeds = np.array([ladder.noise, *generator.responses]) / ladder.scales
        readout = ladder.readout.sum(axis=0) * ladder.scales
        self._weights = np.vstack([readout @ modes, feeds @ modes.conj()])
        """c, r and each h, in the normal modes."""
        self._kept = kept_elements(generator.gaps, generator.sink is not None)
        self._exchange = self._coupling_rates()
        self._is_whole = len(self._kept) == generator.gaps.size
        self._rates = rates = shift + labels.levels @ poles + ladder.damping + softening * tiers
        shared = shared_blocks(labels, rates + 1e-9 * abs(poles).min(), len(self._kept))
        members = np.split(np.argsort(shared, kind="stable"), np.cumsum(np.bincount(shared))[:-1])
        self._inverses = self._eliminated(rates, shared, members, source)

        starts = np.searchsorted(tiers, np.arange(tiers[-1] + 2))
        self._tiers = list(map(slice, starts[:-1], starts[1:]))
        self._blocks: list[list[tuple[IndexArray, Array]]] = [[] for _ in self._tiers]
        for rows, inverse in zip(members, self._inverses, strict=True):
            self._blocks[tiers[rows[0]]].append((rows - starts[tiers[rows[0]]], inverse))
        ladders: list[list[Any]] = [
            [
                sum(row[k] * labels.raising[k] for k in np.flatnonzero(ladder.owners == bath))
                for row in self._weights
            ]
            for bath in range(len(generator.couplings))
        ]
        self._ladders = [
            [(c[high, low].T.tocsr(), *(w[high, low] for w in rest)) for c, *rest in ladders]
            for low, high in zip(self._tiers, self._tiers[1:], strict=False)
        ] + [[]]

    def _feeding(self, bath: int, row: int, matrices: Array) -> Array:
        """What multiplies a ``row`` of the weights after c: Φ, or else a Ψ."""
        if not row:
            return commutator(self._generator.couplings[bath], matrices)
        if self._generator.is_velocity_form and row == 1:
            if self._generator.is_complex:
                return anticommutator(1j * self._generator.velocities[bath], matrices)
            return anticommutator(self._generator.velocities[bath], transposed(matrices))
        return anticommutator(self._generator.couplings[bath], matrices)

    def _embedded(self, rows: Array) -> Array:
        """(n, M, M), from (n, kept) elements."""
        size = len(self._generator.gaps)
        if self._is_whole:
            return rows.reshape(-1, size, size)
        matrices = np.zeros((len(rows), size**2), rows.dtype)
        matrices[:, self._kept] = rows
        return matrices.reshape(-1, size, size)

    def _restricted(self, matrices: Array) -> Array:
        flat = matrices.reshape(len(matrices), -1)
        return flat if self._is_whole else flat.take(self._kept, axis=1)

    def _eliminated(
        self, rates: Array, shared: IndexArray, members: Sequence[IndexArray], source: RealArray
    ) -> list[Array]:
        """The transposes of S⁻¹, whose rows are therefore the images of the unit matrices."""
        generator, readout, feeds = self._generator, self._weights[0], self._weights[1:]
        labels = generator.ladder.labels
        units, above = np.eye(len(self._kept)), [up.T.tocsr() for up in labels.raising]
        free = self._restricted(generator.gaps * transposed(self._embedded(units)))
        if generator.sink is not None:
            free = free + self._restricted(anticommutator(generator.sink, self._embedded(units)))
        inverses: list[Array] = [free] * len(members)
        for block in reversed(range(len(members))):
            checkpoint("eliminating the tiers")
            rows = members[block]
            total = free + rates[rows].mean() * units
            for bath, coupling in enumerate(generator.couplings):
                shares = np.zeros((len(members), len(feeds)), self._weights.dtype)
                for k in np.flatnonzero(generator.ladder.owners == bath):
                    links = above[k][rows]
                    strengths = readout[k] * links.data**2 / len(rows)
                    weights = np.outer(strengths, feeds[:, k])
                    np.add.at(shares, shared[links.indices], weights)
                if len(used := np.flatnonzero(shares.any(axis=1))):
                    sums: Any = [
                        sum(shares[j, i] * inverses[j] for j in used) for i in range(len(feeds))
                    ]
                    # Transposed back, each row is a matrix on which Φᵀ = −Φ and Ψᵀ = Ψ act.
                    fed = [self._feeding(bath, i, self._embedded(s.T)) for i, s in enumerate(sums)]
                    inner = self._embedded(self._restricted(sum(fed[1:]) - fed[0]).T)
                    total = total - self._restricted(commutator(coupling, inner))
            if not block:
                total += np.outer(*self._restricted(np.array([np.eye(len(source)), source])))
            inverses[block] = np.linalg.inv(total)
        return inverses

    def _coupling_rates(self) -> RealArray:
        """(M, M): about how fast each element is exchanged with the next tier, over √tier."""
        generator, squares = self._generator, np.zeros(self._generator.gaps.shape)
        for bath, coupling in enumerate(generator.couplings):
            readout, noise, response = np.abs(self._weights[:3, generator.ladder.owners == bath])
            other = generator.velocities[bath] if generator.is_velocity_form else coupling
            own, others = np.square(np.abs([coupling, other])).sum(axis=2)
            means = np.diag(coupling).real
            spread = np.abs(own[:, None] + own - 2 * np.outer(means, means))
            squares += readout @ noise * spread
            squares += readout @ response * np.sqrt(spread * (others[:, None] + others))
        return np.sqrt(squares)

    def _divided(self, tier: int, matrices: Array) -> Array:
        kept = self._restricted(matrices)
        for rows, inverse in self._blocks[tier]:
            kept[rows] = np.dot(kept[rows], inverse)  # @ would hold the GIL for a single row
        if self._is_whole:
            return kept.reshape(matrices.shape)
        gaps, decay = self._generator.gaps, self._rates[self._tiers[tier], None, None]
        decay = decay + _OUTER_DECAY * np.sqrt(tier + 1) * self._exchange
        if (sink := self._generator.sink) is not None:
            decay = decay + np.add.outer(np.diag(sink), np.diag(sink))
        found = (decay * matrices - gaps * transposed(matrices)) / (decay**2 + gaps**2)
        found.reshape(len(found), -1)[:, self._kept] = kept
        return found

    def __call__(self, matrices: RealArray) -> RealArray:
        """About (σ − G)⁻¹ times (labels, M, M) matrices."""
        couplings, flat = self._generator.couplings, matrices.reshape(len(matrices), -1)
        flat = flat.copy() if self._rotation is None else self._rotation.conj().T @ flat
        found, shape = flat.reshape(matrices.shape), (-1, *matrices.shape[1:])
        for tier, rows in reversed(list(enumerate(self._tiers))):
            for bath, (lowering, *_) in enumerate(self._ladders[tier]):
                deeper = (lowering @ flat[self._tiers[tier + 1]]).reshape(shape)
                found[rows] += commutator(couplings[bath], deeper)
            found[rows] = self._divided(tier, found[rows])
        for tier, ladders in enumerate(self._ladders[:-1]):
            lower = flat[self._tiers[tier]]
            fed: Any = sum(
                raising @ self._feeding(bath, row, lower.reshape(shape)).reshape(lower.shape)
                for bath, (_, *raisings) in enumerate(ladders)
                for row, raising in enumerate(raisings)
            )
            found[self._tiers[tier + 1]] += self._divided(tier + 1, fed.reshape(shape))
        return (
            found if self._rotation is None else (self._rotation @ flat).real.copy().reshape(shape)
        )
