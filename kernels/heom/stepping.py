"""One step of the hierarchy: exponential Runge-Kutta of order 4, in the interaction picture.

A Hermitian matrix S + iA is held as the real R = S + A. For real symmetric X and antisymmetric u,

    −i[X, ρ] → [X, R]ᵀ        {X, ρ} → {X, R}        {iu, ρ} → {u, Rᵀ}

The energies are integrated exactly, and so is each label's decay, by the weights of Cox and
Matthews, J. Comput. Phys. 176, 430 (2002). Each matrix is gathered from its neighbours, multiplied
and updated in one pass, while it is in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import IndexArray, RealArray
from ..jit import inlined, kernel

SCRATCH = 8  # matrices


class Terms(NamedTuple):
    """The part of the generator that is not integrated exactly, for B baths."""

    starts: IndexArray
    """((2B + 1 + C) labels + 1,): the rows, in CSR form, of the operators on labels: for each bath
    the factor of Φ and that of Ψ, then the part of A that is off its diagonal, and last the factor
    of each of the ``contacts``."""
    columns: IndexArray
    weights: RealArray
    """(3, entries): at a step's start, middle and end."""
    left: RealArray
    """(B, M, 2M): F and −u side by side, with Ḟ = iu."""
    right: RealArray
    """(B, 2M, M): F above u."""
    contacts: RealArray
    """(C, M, M): each X of a further term −i[X, ·]."""
    is_velocity_form: bool


def step_weights(decays: RealArray, dt: float) -> RealArray:
    """(5, labels): the decay over half a step, and the weights of a stage and of the final sum."""
    # Means over a circle, since the closed forms lose all digits for a slow decay.
    z = -dt * decays[:, None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    whole = np.exp(z)
    weights = [
        np.expm1(z / 2) / z,
        (whole * (4 - 3 * z + z**2) - 4 - z) / z**3,
        2 * (whole * (z - 2) + 2 + z) / z**3,
        (whole * (4 - z) - 4 - 3 * z - z**2) / z**3,
    ]
    return np.vstack([np.exp(-dt * decays / 2), dt * np.mean(weights, axis=2).real])


@inlined
def _gather(
    terms: Terms,
    weights: RealArray,
    row: int,
    source: RealArray,
    first: RealArray,
    factor: float,
    out: RealArray,
) -> None:
    """out = factor × first + one row of an operator on labels; all matrices are flat."""
    entry, end = terms.starts[row], terms.starts[row + 1]
    if (end - entry) % 2:
        a, x = weights[entry], source[terms.columns[entry]]
        for i in range(len(out)):
            out[i] = factor * first[i] + a * x[i]
        entry += 1
    else:
        for i in range(len(out)):
            out[i] = factor * first[i]
    for pair in range(entry, end, 2):
        a, x = weights[pair], source[terms.columns[pair]]
        b, y = weights[pair + 1], source[terms.columns[pair + 1]]
        for i in range(len(out)):
            out[i] += a * x[i] + b * y[i]


@inlined
def _add_transposed_difference(first: RealArray, second: RealArray, out: RealArray) -> None:
    for a in range(len(out)):
        for b in range(len(out)):
            first[a, b] -= second[a, b]
    for a in range(len(out)):
        for b in range(len(out)):
            out[a, b] += first[b, a]


@kernel
def _rate(
    terms: Terms,
    matrices: RealArray,
    label: int,
    when: int,
    drives: RealArray,
    fields: RealArray,
    scratch: RealArray,
) -> None:
    """scratch[0] = the rate of one matrix, but for its rotation and decay."""
    weights, drive, field = terms.weights[when], drives[when], fields[when]
    count, size, baths = len(matrices), matrices.shape[1], len(terms.left)
    flat, work = matrices.reshape(count, -1), scratch.reshape(SCRATCH, -1)
    out, first, second, own = scratch[0], scratch[1], scratch[2], flat[label]
    stacked, beside = scratch[3:5].reshape(2 * size, size), scratch[5:7].reshape(size, 2 * size)
    _gather(terms, weights, 2 * baths * count + label, flat, own, 0.0, work[0])
    if len(drive):
        np.dot(drive, matrices[label], first)
        np.dot(matrices[label], drive, second)
        _add_transposed_difference(first, second, out)
    for index in range(len(terms.contacts)):
        _gather(terms, weights, (2 * baths + 1 + index) * count + label, flat, own, 0.0, work[3])
        np.dot(terms.contacts[index], scratch[3], first)
        np.dot(scratch[3], terms.contacts[index], second)
        _add_transposed_difference(first, second, out)
    for bath in range(baths):
        _gather(terms, weights, 2 * bath * count + label, flat, own, field[0, bath], work[3])
        _gather(terms, weights, (2 * bath + 1) * count + label, flat, own, 0.0, work[4])
        for i in range(size * size):
            work[0, i] -= field[1, bath] * work[4, i]
        if terms.is_velocity_form:
            for a in range(size):
                for b in range(size):
                    beside[a, b] = scratch[3, a, b]
                for b in range(size):
                    beside[a, size + b] = scratch[4, a, b]
            np.dot(terms.left[bath], stacked, first)
            np.dot(beside, terms.right[bath], second)
            _add_transposed_difference(first, second, out)
        else:
            for a in range(size):
                for b in range(size):
                    scratch[7, a, b] = scratch[3, b, a]
            for i in range(size * size):
                work[5, i], work[6, i] = work[4, i] - work[7, i], work[4, i] + work[7, i]
            np.dot(terms.right[bath, :size], scratch[5], first)
            np.dot(scratch[6], terms.right[bath, :size], second)
            for i in range(size * size):
                work[0, i] += work[1, i] + work[2, i]


@kernel
def apply(terms: Terms, matrices: RealArray, out: RealArray, scratch: RealArray) -> None:
    """out = ``terms`` applied to (labels, M, M) matrices, without a drive."""
    drives, fields = np.empty((3, 0, 0)), np.zeros((3, 2, len(terms.left)))
    for label in range(len(matrices)):
        _rate(terms, matrices, label, 0, drives, fields, scratch)
        out[label] = scratch[0]


@kernel
def _rotate(
    matrix: RealArray, turn: RealArray, decay: float, spare: RealArray, out: RealArray
) -> None:
    """``decay`` times half a step under H. ``turn`` is cos and sin of (E_a − E_b) dt/2ε."""
    for a in range(len(out)):
        for b in range(len(out)):
            spare[a, b] = matrix[b, a]
    x, y, z, waves = matrix.ravel(), spare.ravel(), out.ravel(), turn.reshape(2, -1)
    for i in range(len(z)):
        z[i] = decay * (waves[0, i] * x[i] - waves[1, i] * y[i])


@kernel
def _combine(a: float, first: RealArray, b: float, second: RealArray, out: RealArray) -> None:
    x, y, z = first.ravel(), second.ravel(), out.ravel()
    for i in range(len(z)):
        z[i] = a * x[i] + b * y[i]


@kernel
def _accumulate(factor: float, term: RealArray, out: RealArray) -> None:
    y, z = term.ravel(), out.ravel()
    for i in range(len(z)):
        z[i] += factor * y[i]


@kernel
def step(
    terms: Terms,
    matrices: RealArray,
    turn: RealArray,
    weights: RealArray,
    drives: RealArray,
    fields: RealArray,
    stages: RealArray,
    scratch: RealArray,
) -> None:
    """Advance (labels, M, M) ``matrices`` in place. ``stages`` is (3, labels, M, M) of workspace.

    ``drives``, (3, M, M) or (3, 0, 0), add to H/ε at the step's start, middle and end. ``fields``
    (3, 2, B) hold at those times each bath's mean force, as a factor of F in H/ε, and the number
    that is taken from its Ψ. ``weights`` come from `step_weights`.
    """
    centre, even, total = stages[0], stages[1], stages[2]
    rate, spare, other = scratch[0], scratch[1], scratch[2]
    halves, inner, first, middle, last = weights[0], weights[1], weights[2], weights[3], weights[4]
    for n in range(len(matrices)):
        _rate(terms, matrices, n, 0, drives, fields, scratch)
        _rotate(matrices[n], turn, halves[n], spare, centre[n])
        _rotate(rate, turn, 1.0, spare, other)
        _combine(halves[n], centre[n], first[n], other, total[n])
        _combine(1.0, centre[n], inner[n], other, even[n])
    for n in range(len(matrices)):
        _rate(terms, even, n, 1, drives, fields, scratch)
        _accumulate(middle[n], rate, total[n])
        _combine(1.0, centre[n], inner[n], rate, matrices[n])
    for n in range(len(matrices)):
        _rate(terms, matrices, n, 1, drives, fields, scratch)
        _accumulate(middle[n], rate, total[n])
        _combine(1.0, centre[n], 2 * inner[n], rate, other)
        _accumulate(halves[n] - 1, even[n], other)
        _rotate(other, turn, 1.0, spare, even[n])
    for n in range(len(matrices)):
        _rate(terms, even, n, 2, drives, fields, scratch)
        _rotate(total[n], turn, 1.0, spare, matrices[n])
        _accumulate(last[n], rate, matrices[n])
