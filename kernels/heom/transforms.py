"""∫₀^∞ exp(iωt) tr a (ρ(t) − ρ_∞) dt of a `ContinuedHierarchy`, at any frequency.

An optical gap may turn the particle's matrix many times in one step. So its elements are sorted by
their gaps Ω into bins. Each bin's signal is exp(−iΩt) times a smooth function, whose piecewise
polynomial is integrated exactly (Filon's method). The Krylov model sums that over all steps.
"""

import numpy as np

from ..arrays import Array, ComplexArray, RealArray
from .long_times import ContinuedHierarchy
from .superoperators import unpacked

_NODES = np.arange(-2, 4)  # of the polynomial on the step from 0 to 1
_BIN = 0.5  # radians in a step, at which that polynomial is off by 1e-6
_NEGLIGIBLE = 1e-9  # of the strongest bin
_RECURRING = 6.0  # radians, from which on the moments' recurrence is stable
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(14)
_LAGRANGE = np.linalg.inv(np.vander(_NODES, increasing=True))
# From the first six values, those at −2 and −1.
_BACKWARD = np.vander([-2, -1], 6, increasing=True) @ np.linalg.inv(
    np.vander(range(6), increasing=True)
)


def _filon_weights(phases: RealArray) -> ComplexArray:
    """(…, 6): ∫₀¹ exp(iθs) L_j(s) ds, for the Lagrange polynomials L of the `_NODES`."""
    places = (1 + _GAUSS_NODES) / 2
    waves = np.exp(1j * np.multiply.outer(phases, places)) * _GAUSS_WEIGHTS / 2
    moments = waves @ np.vander(places, len(_NODES), increasing=True)
    large = phases[is_large := np.abs(phases) > _RECURRING]
    moment = np.expm1(1j * large) / (1j * large)
    for power in range(len(_NODES)):
        moments[is_large, power] = moment
        moment = (np.exp(1j * large) - (power + 1) * moment) / (1j * large)
    return np.asarray(moments @ _LAGRANGE, complex)


def half_transform(
    later: ContinuedHierarchy, operator: Array, omega: RealArray
) -> tuple[ComplexArray, float]:
    """(frequencies,), and the tr a ρ_∞ that it leaves out. ``operator`` is rotated."""
    model, dt, records = later.model, later.dt, later.records
    centres, bins = np.unique(np.round(later.gaps * dt / _BIN), return_inverse=True)
    terms = (unpacked(records) * operator.T).reshape(*records.shape[:2], -1)
    signals = terms @ (bins.reshape(-1, 1) == np.arange(len(centres)))
    is_kept = np.abs(signals).max(axis=(0, 1)) >= _NEGLIGIBLE * np.abs(signals).max()
    signals, centres, steps = signals[..., is_kept], _BIN * centres[is_kept], records.shape[1]
    final, first = model.fixed_point(), np.arange(len(_NODES))
    starts = np.einsum(
        "nm,mnb->nb", model.weights(first // steps) - final, signals[:, first % steps]
    )
    smooth = starts * np.exp(1j * np.outer(first, centres))
    smooth = np.r_[_BACKWARD @ smooth, smooth[:3]]  # at the steps from −2 to 2
    sums = np.tensordot(model.transform(np.exp(1j * omega * dt * steps)), signals, 1)
    sums = np.einsum("wn,wnb->wb", np.exp(1j * np.outer(omega * dt, np.arange(steps))), sums)
    phases = omega[:, None] * dt - centres
    turns = np.exp(1j * phases[..., None] * _NODES)
    # For each node j, the sum from the step j on.
    early = np.cumsum(turns[..., :-1] * smooth.T, axis=-1)
    tails = (sums + early[..., 1])[..., None] - np.concatenate([0 * early[..., :1], early], axis=-1)
    values = dt * np.sum(_filon_weights(phases) * tails / turns, axis=(1, 2))
    return values, float((final @ signals.sum(axis=2)).mean().real)
