"""Products with (n, M, M) Hermitian matrices, each `packed` as its real plus its imaginary part.

A factor X is an ordinary Hermitian matrix. If it is complex, it takes twice the products.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array, ComplexArray, RealArray


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def packed(matrices: Array) -> RealArray:
    return matrices.real + matrices.imag if np.iscomplexobj(matrices) else matrices


def unpacked(matrices: RealArray) -> ComplexArray:
    return np.asarray(matrices + transposed(matrices) + 1j * (matrices - transposed(matrices))) / 2


def transformed(columns: Array, matrices: RealArray) -> RealArray:
    """U ρ U†, for an (M′, M) U."""
    if np.iscomplexobj(columns):
        return packed(columns @ unpacked(matrices) @ columns.conj().T)
    return columns @ matrices @ columns.T


def _times(matrices: Array, factor: RealArray) -> Array:
    return (matrices.reshape(-1, len(factor)) @ factor).reshape(matrices.shape)


def commutator(factor: Array, matrices: Array) -> Array:
    """−i[X, ρ]."""
    if np.iscomplexobj(factor):
        return commutator(factor.real, matrices) + transposed(commutator(factor.imag, matrices))
    return transposed(factor @ matrices - _times(matrices, factor))


def anticommutator(factor: Array, matrices: Array) -> Array:
    """{X, ρ}. For a real, antisymmetric u, that of the `transposed` matrices is {iu, ρ}."""
    if np.iscomplexobj(factor):
        imaginary = anticommutator(factor.imag, transposed(matrices))
        return anticommutator(factor.real, matrices) + imaginary
    return factor @ matrices + _times(matrices, factor)


def on_labels(operator: sparse.csr_array, matrices: Array) -> Array:
    """A (labels, labels) operator times the matrices."""
    return (operator @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])
