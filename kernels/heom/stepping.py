"""One step of the hierarchy: exponential Runge-Kutta of order 4, in the interaction picture.

A Hermitian matrix S + iA is held as the real R = S + A. For real symmetric X and antisymmetric u,

    −i[X, ρ] → [X, R]ᵀ        {X, ρ} → {X, R}        −i[iu, ρ] → [u, R]        {iu, ρ} → {u, Rᵀ}

The energies are integrated exactly, and so is each label's decay, by the weights of Cox and
Matthews, J. Comput. Phys. 176, 430 (2002). Each matrix is gathered from its neighbours, multiplied
and updated in one pass, while it is in the processor's cache. Matrices are flat, of M² elements,
and all real arrays have one precision.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import IndexArray, RealArray
from ..jit import bare_kernel, inlined, subroutine
from .products import product


class Terms(NamedTuple):
    """The part of the generator that is not integrated exactly, for B baths."""

    starts: IndexArray
    """((2B + 1 + C) labels + 1,): the rows, in CSR form, of the operators on labels: for each bath
    the factor of Φ and that of Ψ, then the part of A that is off its diagonal, and last the factor
    of each of the ``contacts``."""
    columns: IndexArray
    weights: RealArray
    """(3, entries): at a step's start, middle and end."""
    factors: RealArray
    """(B, 2, M, M): Re F and Im Ḟ. For complex couplings (B, 4, M, M), with Im F and Re Ḟ."""
    diagonals: RealArray
    """(B, 2, M²): if each F is diagonal, F_a − F_b and F_a + F_b in place of the factors."""
    contacts: RealArray
    """(C, M, M): each X of a further term −i[X, ·]."""
    is_velocity_form: bool


def transposed_terms(terms: Terms, labels: int) -> Terms:
    """Those of Gᵀ. Each operator on the labels is transposed, and each commutator changes sign."""
    shape = len(terms.starts) - 1, labels
    whole = sparse.csr_array((terms.weights[0], terms.columns, terms.starts), shape)
    baths = len(terms.factors) or len(terms.diagonals)
    signs = [*(-1, 1) * baths, 1, *[-1] * len(terms.contacts)]
    blocks = [sign * whole[n * labels : (n + 1) * labels].T for n, sign in enumerate(signs)]
    found = sparse.vstack(blocks, format="csr")
    starts, columns = found.indptr.astype(np.int64), found.indices.astype(np.int64)
    return terms._replace(starts=starts, columns=columns, weights=np.tile(found.data, (3, 1)))


class Scratch(NamedTuple):
    """Eight matrices, in two shapes, since a kernel's own reshaping costs as much as a product."""

    square: RealArray
    flat: RealArray

    @classmethod
    def of(cls, size: int, dtype: type = float) -> "Scratch":
        square: RealArray = np.empty((8, size, size), dtype)
        return cls(square, square.reshape(8, -1))


def step_weights(decays: RealArray, dt: float) -> RealArray:
    """(5, labels): the decay over half a step, and the weights of a stage and of the final sum."""
    # Means over a circle, since the closed forms lose all digits for a slow decay.
    z = -dt * decays[:, None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    whole, cube = np.exp(z), z * z * z
    weights = [
        np.expm1(z / 2) / z,
        (whole * (4 - 3 * z + z**2) - 4 - z) / cube,
        2 * (whole * (z - 2) + 2 + z) / cube,
        (whole * (4 - z) - 4 - 3 * z - z**2) / cube,
    ]
    return np.vstack([np.exp(-dt * decays / 2), dt * np.mean(weights, axis=2).real])


@inlined
def _gather(terms: Terms, when: int, row: int, source: RealArray, out: RealArray) -> None:
    """Add one row of an operator on labels, times the matrices."""
    weights, end = terms.weights[when], terms.starts[row + 1]
    for entry in range(terms.starts[row], end - 1, 2):
        a, x = weights[entry], source[terms.columns[entry]]
        b, y = weights[entry + 1], source[terms.columns[entry + 1]]
        for i in range(len(out)):
            out[i] += a * x[i] + b * y[i]
    if (end - terms.starts[row]) % 2:
        a, x = weights[end - 1], source[terms.columns[end - 1]]
        for i in range(len(out)):
            out[i] += a * x[i]


@inlined
def _transpose(matrix: RealArray, out: RealArray) -> None:
    for a in range(len(out)):
        for b in range(len(out)):
            out[a, b] = matrix[b, a]


@inlined
def _add_commutator(factor: RealArray, scratch: Scratch) -> None:
    """scratch[1] += [``factor``, scratch[2]]."""
    square, work = scratch
    product(factor, square[2], square[4])
    product(square[2], factor, square[5])
    for i in range(work.shape[1]):
        work[1, i] += work[4, i] - work[5, i]


@inlined
def _add_imaginary(terms: Terms, bath: int, scratch: Scratch) -> None:
    """What Im F adds to Φ and to Ψ."""
    square, work = scratch
    coupling = terms.factors[bath, 2]
    other, sign = (terms.factors[bath, 3], 1) if terms.is_velocity_form else (coupling, -1)
    product(coupling, square[2], square[4])
    product(square[2], coupling, square[5])
    product(other, square[3], square[6])
    product(square[3], other, square[7])
    row = 0 if terms.is_velocity_form else 1
    for i in range(work.shape[1]):
        work[0, i] += work[4, i] - work[5, i]
        work[row, i] += sign * (work[6, i] + work[7, i])


@inlined
def _add_diagonal_baths(
    terms: Terms, matrices: RealArray, label: int, when: int, fields: RealArray, work: RealArray
) -> None:
    """Φ and Ψ then multiply element by element, and most labels have few neighbours."""
    weights, count = terms.weights[when], len(matrices)
    for bath in range(len(terms.diagonals)):
        row, mean = 2 * bath * count + label, fields[when, 1, bath]
        for entry in range(terms.starts[row], terms.starts[row + 1]):
            a, other = weights[entry], terms.columns[entry]
            for i in range(work.shape[1]):
                work[1, i] += a * terms.diagonals[bath, 0, i] * matrices[other, i]
        for entry in range(terms.starts[row + count], terms.starts[row + count + 1]):
            a, other = weights[entry], terms.columns[entry]
            for i in range(work.shape[1]):
                work[0, i] += a * (terms.diagonals[bath, 1, i] - mean) * matrices[other, i]


@subroutine
def _rate(
    terms: Terms,
    matrices: RealArray,
    label: int,
    when: int,
    drives: RealArray,
    fields: RealArray,
    scratch: Scratch,
) -> None:
    """scratch[0] = the rate of one matrix, but for its rotation and decay.

    scratch[1] sums what is to be transposed, and scratch[2] and [3] are what Φ and Ψ act on.
    """
    (square, work), own = scratch, matrices[label]
    count, baths, elements = len(matrices), fields.shape[2], range(len(own))
    for i in elements:
        work[0, i] = work[1, i] = 0
    _gather(terms, when, 2 * baths * count + label, matrices, work[0])
    if drives.shape[1]:
        for i in elements:
            work[2, i] = own[i]
        _add_commutator(drives[when], scratch)
        if len(drives) > 3:
            product(drives[3 + when], square[2], square[4])
            product(square[2], drives[3 + when], square[5])
            for i in elements:
                work[0, i] += work[4, i] - work[5, i]
    _add_diagonal_baths(terms, matrices, label, when, fields, work)
    for index in range(len(terms.contacts)):
        for i in elements:
            work[2, i] = 0
        _gather(terms, when, (2 * baths + 1 + index) * count + label, matrices, work[2])
        _add_commutator(terms.contacts[index], scratch)
    for bath in range(len(terms.factors)):
        force, mean = fields[when, 0, bath], fields[when, 1, bath]
        for i in elements:
            work[2, i], work[3, i] = force * own[i], 0
        _gather(terms, when, 2 * bath * count + label, matrices, work[2])
        _gather(terms, when, (2 * bath + 1) * count + label, matrices, work[3])
        coupling, velocity = terms.factors[bath, 0], terms.factors[bath, 1]
        if terms.is_velocity_form:
            product(coupling, square[2], square[4])
            product(square[2], coupling, square[5])
            product(velocity, square[3], square[6])
            product(square[3], velocity, square[7])
            for i in elements:
                work[0, i] -= mean * work[3, i]
                work[1, i] += work[4, i] - work[5, i] - work[6, i] - work[7, i]
        else:
            _transpose(square[2], square[4])
            for i in elements:
                work[5, i], work[6, i] = work[3, i] - work[4, i], work[3, i] + work[4, i]
            product(coupling, square[5], square[4])
            product(square[6], coupling, square[7])
            for i in elements:
                work[0, i] += work[4, i] + work[7, i] - mean * work[3, i]
        if terms.factors.shape[1] > 2:
            _add_imaginary(terms, bath, scratch)
    _transpose(square[1], square[2])
    for i in elements:
        work[0, i] += work[2, i]


def apply(
    terms: Terms,
    matrices: RealArray,
    drives: RealArray,
    fields: RealArray,
    out: RealArray,
    scratch: Scratch,
) -> None:
    """out = ``terms`` applied to (labels, M²) matrices. The other arguments are those of `step`."""
    step(terms, matrices, out[:0], out[:0], drives, fields, out[None], scratch)


@subroutine
def _rotate(matrix: RealArray, turn: RealArray, scratch: Scratch, out: RealArray) -> None:
    """Half a step under H. ``turn`` is cos and sin of (E_a − E_b) dt/2ε."""
    square, work = scratch
    for i in range(len(out)):
        work[6, i] = matrix[i]
    _transpose(square[6], square[7])
    for i in range(len(out)):
        out[i] = turn[0, i] * work[6, i] - turn[1, i] * work[7, i]


@bare_kernel
def step(
    terms: Terms,
    matrices: RealArray,
    turn: RealArray,
    weights: RealArray,
    drives: RealArray,
    fields: RealArray,
    stages: RealArray,
    scratch: Scratch,
) -> None:
    """Advance (labels, M²) ``matrices`` in place. ``stages`` is (3, labels, M²) of workspace.

    ``drives``, (3, M, M) or (3, 0, 0), add to H/ε at the step's start, middle and end; three more
    are their imaginary parts. ``fields`` (3, 2, B) hold at those times each bath's mean force, as a
    factor of F in H/ε, and the number that is taken from its Ψ. With ``diagonals``, that force must
    be in the drives. ``weights`` come from `step_weights`. Without any, the rates are left in
    ``stages[0]``, which spares compiling them a second time for `apply`.
    """
    rate, elements = scratch.flat[0], range(matrices.shape[1])
    for stage in range(4 if len(weights) else 1):
        for n in range(len(matrices)):
            source = stages[1] if stage % 2 else matrices
            _rate(terms, source, n, (stage + 1) // 2, drives, fields, scratch)
            if not len(weights):
                for i in elements:
                    stages[0, n, i] = rate[i]
                continue
            own, centre, even, total = matrices[n], stages[0, n], stages[1, n], stages[2, n]
            half, inner, weight = weights[0, n], weights[1, n], weights[2 + (stage + 1) // 2, n]
            if stage == 0:
                _rotate(own, turn, scratch, centre)
                _rotate(rate, turn, scratch, rate)
                for i in elements:
                    centre[i] *= half
                for i in elements:
                    even[i] = centre[i] + inner * rate[i]
                for i in elements:
                    total[i] = half * centre[i]
            elif stage == 1:
                for i in elements:
                    own[i] = centre[i] + inner * rate[i]
            elif stage == 2:
                for i in elements:
                    even[i] = centre[i] + (inner + inner) * rate[i] + half * even[i] - even[i]
                _rotate(even, turn, scratch, even)
            else:
                _rotate(total, turn, scratch, own)
                total = own
            for i in elements:
                total[i] += weight * rate[i]
