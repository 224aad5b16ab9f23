"""Landmark beams, whose pairs stand in for all pairs.

A pivoted Cholesky factorisation ϱ ≈ L Lᴴ of the closed form gives each beam a row of L. The rows
of the landmarks J are triangular, and any order's pair matrix is ϱ ≈ L (L_J⁻¹ ϱ_JJ L_J⁻ᴴ) Lᴴ.
The first r columns alone give the same approximation with r landmarks.
"""

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray
from ..progress import checkpoint
from .influence import Influence, SampledBaths

# Earlier times count too: a structured bath can give back by the end what it took midway.
_SHARES_OF_RUN = (1.0, 0.62, 0.31)
_ROUNDING = 1e-12  # a residual below this is noise, and must not be a pivot
# With fewer, the error falls in stairs, and leaving some out says little about it.
FEWEST_LANDMARKS = 16


class Similarity:
    """The closed form averaged over a few times: positive, with a unit diagonal."""

    def __init__(self, baths: SampledBaths, paths: RealArray) -> None:
        last = paths.shape[-1] - 1
        self._parts = [Influence(baths, paths, round(share * last)) for share in _SHARES_OF_RUN]

    def against(self, bras: "Similarity", columns: slice = slice(None)) -> ComplexArray:
        """(beams, columns of bras)."""
        pairs = zip(self._parts, bras._parts, strict=True)
        return np.mean([np.exp(mine.exponent(theirs, columns)) for mine, theirs in pairs], axis=0)


def choose_landmarks(
    similarity: Similarity,
    amplitude: RealArray,
    check_weight: RealArray,
    target: float,
    most: int,
) -> tuple[IndexArray, ComplexArray, RealArray]:
    """Pivot on residual × amplitude until the beams held out are interpolated well.

    ``amplitude`` (beams,) is zero for those held out, and ``check_weight`` (beams,), which sums
    to 1, for all others. Returns the landmarks (R,), their factor L_J (R, R), and the held-out
    beams' mean residual (R,) after each.
    """
    factor = np.zeros((most, len(amplitude)), complex)
    residual = np.ones(len(amplitude))
    pivots: list[int] = []
    history: list[float] = []
    for rank in range(most):
        checkpoint("choosing landmarks")
        score = np.where(residual > _ROUNDING, residual * amplitude, 0)
        pivot = int(np.argmax(score))
        if score[pivot] == 0:
            break
        column = similarity.against(similarity, slice(pivot, pivot + 1))[:, 0]
        column -= factor[:rank, pivot].conj() @ factor[:rank]
        factor[rank] = column / np.sqrt(residual[pivot])
        residual -= np.abs(factor[rank]) ** 2
        pivots.append(pivot)
        history.append(abs(float(check_weight @ residual)))
        if history[-1] <= target and len(pivots) >= FEWEST_LANDMARKS:
            break
    return np.array(pivots), np.tril(factor[: len(pivots), pivots].T), np.array(history)


def inverse_factor(factor: ComplexArray) -> ComplexArray:
    """L_J⁻¹, kept exactly triangular so that its leading blocks serve fewer landmarks."""
    inverse = np.eye(len(factor), dtype=complex)
    for row in range(len(factor)):
        inverse[row] = (inverse[row] - factor[row, :row] @ inverse[:row]) / factor[row, row]
    return inverse


def factor_rows(beams: Similarity, landmarks: Similarity, inverse: ComplexArray) -> ComplexArray:
    """(beams, R): the rows of L for beams that took no part in the choice."""
    return beams.against(landmarks) @ inverse.conj().T


def core_matrix(pairs: ComplexArray, inverse: ComplexArray) -> ComplexArray:
    """L_J⁻¹ ϱ_JJ L_J⁻ᴴ for (..., R, R) landmark pairs."""
    return inverse @ pairs @ inverse.conj().T
