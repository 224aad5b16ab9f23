"""An absorber in the eigenbasis: ρ → U ρ U†, with U = exp(−i H t/ε − W t), for every label."""

import math

import numpy as np
from scipy.linalg import expm

from ..arrays import Array, RealArray
from .superoperators import transposed

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Absorber:
    """``parts`` is (edges + 1, M, M), as `Domain.absorbers` gives them.

    With the (M,) ``rates`` of a closed system, any interval is one step.
    """

    def __init__(self, parts: RealArray, rates: RealArray | None = None) -> None:
        self._parts, self._generator = parts, -parts[:-1].sum(axis=0)
        if rates is not None:
            self._generator = self._generator - 1j * np.diag(rates - rates.mean())
        self._flows: dict[str, tuple[Array, RealArray]] = {}

    def _flow(self, duration: float) -> tuple[Array, RealArray]:
        """U, and the operators ∫ U† 2W U dt whose means are absorbed, by doubling a short step."""
        doublings = max(math.frexp(duration * np.linalg.norm(self._generator, 2))[1], 0)
        step = duration / 2**doublings
        inner = [expm(self._generator * step * (1 + node) / 2) for node in _NODES]
        losses = step * sum(
            weight * each.conj().T @ self._parts @ each
            for weight, each in zip(_WEIGHTS, inner, strict=True)
        )
        flow = expm(self._generator * step)
        for _ in range(doublings):
            losses, flow = losses + flow.conj().T @ losses @ flow, flow @ flow
        return flow, losses.real + losses.imag

    def __call__(self, matrices: RealArray, absorbed: RealArray, duration: float) -> None:
        """Advance (labels, M, M) matrices in place, and add to what has been ``absorbed``."""
        if (key := f"{duration:.11g}") not in self._flows:
            self._flows = dict([*self._flows.items()][-3:]) | {key: self._flow(duration)}
        flow, losses = self._flows[key]
        absorbed += np.tensordot(losses, matrices[0])
        moved = flow @ matrices @ flow.conj().T
        matrices[:] = moved.real - transposed(moved.imag) if flow.dtype == complex else moved
