"""Products with (n, M, M) Hermitian matrices, each held as its real plus its imaginary part."""

from scipy import sparse

from ..arrays import Array, RealArray


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _times(matrices: Array, factor: RealArray) -> Array:
    return (matrices.reshape(-1, len(factor)) @ factor).reshape(matrices.shape)


def commutator(factor: RealArray, matrices: Array) -> Array:
    """−i[X, ρ] for a symmetric X."""
    return transposed(factor @ matrices - _times(matrices, factor))


def anticommutator(factor: RealArray, matrices: Array) -> Array:
    """{X, ρ} for a symmetric X; of the `transposed` matrices, {iu, ρ} for an antisymmetric u."""
    return factor @ matrices + _times(matrices, factor)


def on_labels(operator: sparse.csr_array, matrices: Array) -> Array:
    """A (labels, labels) operator times the matrices."""
    return (operator @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])
