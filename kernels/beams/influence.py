"""The Feynman-Vernon influence functional along beams: the closed form of all orders.

A *path* is the coupling function along a beam, F_b(Q(t)), with shape (baths, nodes).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray
from ..baths.parts import Parts
from ..baths.spectrum import BathModes
from ..progress import checkpoint


@dataclass(frozen=True)
class SampledBaths:
    """Independent baths at the nodes 0, dt, 2 dt, …"""

    dt: float
    correlation: ComplexArray
    """(baths, nodes): B̃ at each lag."""
    static_shift: RealArray
    """(baths,): the rate of phase, per F², that the trapezoid rule on ``correlation`` misses."""

    parts: Mapping[int, Parts] = field(default_factory=dict)
    """By index, the baths that are not harmonic, whose ``correlation`` is then zero."""

    def with_parts(self, parts: Mapping[int, Parts]) -> "SampledBaths":
        """In place of the harmonic baths that stood in for them, whose static shift they share."""
        is_harmonic = ~np.isin(np.arange(len(self.correlation)), list(parts))
        return replace(self, correlation=self.correlation * is_harmonic[:, None], parts=parts)

    @classmethod
    def from_modes(cls, baths: list[BathModes], dt: float, steps: int) -> "SampledBaths":
        """Modes too fast for the grid would alias, so they enter through the static shift."""
        lags = dt * np.arange(steps + 1)
        correlation = np.zeros((len(baths), steps + 1), complex)
        shift = np.zeros(len(baths))
        for index, modes in enumerate(baths):
            slow = modes.frequencies < np.pi / dt
            frequencies, response = modes.frequencies[slow], modes.response[slow]
            angles = np.outer(lags, frequencies)
            correlation[index] = np.cos(angles) @ modes.noise[slow] - 1j * np.sin(angles) @ response
            sampled = response @ (dt / 2 / np.tan(frequencies * dt / 2))
            shift[index] = np.sum(modes.response / modes.frequencies) - sampled
        return cls(dt, correlation, shift)

    def between(self, later: IndexArray, earlier: IndexArray) -> ComplexArray:
        """(baths, len(later), len(earlier)): B̃(t_later − t_earlier)."""
        lag = later[:, None] - earlier
        values = self.correlation[:, np.abs(lag)]
        return np.where(lag < 0, values.conj(), values)

    def weights(self, node: int) -> RealArray:
        """(node + 1,): the trapezoid rule from 0 to ``node``."""
        weights = np.full(node + 1, self.dt)
        weights[0] -= self.dt / 2
        weights[-1] -= self.dt / 2
        return weights

    def static_phase(self, paths: RealArray, node: int) -> ComplexArray:
        """(beams,): the static shift's factor. It is local in time, so it leaves every diagram."""
        squares = paths[..., : node + 1] ** 2 @ self.weights(node)
        return np.exp(1j * (squares @ self.static_shift))


class Influence:
    """The exponent −A_k − A_l* + C_kl of ϱ_kl, for (beams, baths, nodes) paths up to a node."""

    def __init__(self, baths: SampledBaths, paths: RealArray, node: int) -> None:
        nodes = np.arange(node + 1)
        self._correlation = baths.between(nodes, nodes)
        self._weighted = paths[..., : node + 1] * baths.weights(node)
        # Halving the diagonal makes A + A* equal C_kk, and so ϱ_kk = 1, to rounding.
        ordered = np.tril(self._correlation) - self._correlation * np.eye(node + 1) / 2
        self._own = np.einsum("kbs,kbs->k", self._weighted, _apply(self._weighted, ordered))

    def exponent(self, bras: "Influence", columns: slice = slice(None)) -> ComplexArray:
        """(beams, bras): these beams as kets, against ``columns`` of ``bras``."""
        force = _apply(bras._weighted[columns], self._correlation)
        kets = self._weighted.reshape(len(self._weighted), -1)
        cross = _real_times_complex(kets, force.reshape(len(force), -1).T)
        cross -= self._own[:, None]
        cross -= bras._own[columns].conj()
        return cross


def _real_times_complex(real: RealArray, matrix: ComplexArray) -> ComplexArray:
    return (real @ np.ascontiguousarray(matrix).view(float)).view(complex)


def _apply(paths: RealArray, matrices: ComplexArray) -> ComplexArray:
    result = np.empty(paths.shape, complex)
    for bath, matrix in enumerate(matrices):
        result[:, bath] = _real_times_complex(paths[:, bath], matrix)
    return result


def closed_form(
    kets: RealArray, bras: RealArray, baths: SampledBaths, nodes: IndexArray, order: int | None
) -> ComplexArray:
    """(nodes, kets, bras): ϱ to all orders, or the bare Dyson series up to an even ``order``."""
    result = np.empty((len(nodes), len(kets), len(bras)), complex)
    for matrix, node in zip(result, nodes, strict=True):
        checkpoint()
        exponent = Influence(baths, kets, node).exponent(Influence(baths, bras, node))
        if order is None:
            np.exp(exponent, out=matrix)
            continue
        matrix[:] = 1
        for power in range(order // 2, 0, -1):
            matrix[:] = 1 + matrix * exponent / power
    return result
