"""The two compiled halves of a step, in place on (p blocks, x blocks, labels, WIDTH, WIDTH) tiles.

Each takes one block of columns through its transform, its label operators and the inverse while
that block is in the cache. Two labels share a complex transform; an odd one out is taken twice.
"""

from typing import Any, NamedTuple

from ..arrays import Array, IndexArray
from ..jit import bare_kernel, inlined
from .fourier import FourierPlan, get, put, transform
from .vectors import WIDTH, conjugate, load, store, times_i, transpose


class Shears(NamedTuple):
    """exp(Σ α_k b†_k) as successive additions of α_k × weight × one label to another."""

    places: IndexArray
    """(shears, 3): the upper label, the lower one, and the term k."""
    weights: Array


class Decay(NamedTuple):
    """exp(−t b†ᵀAb), in compressed rows."""

    starts: IndexArray
    columns: IndexArray
    weights: Array


@inlined
def _raise(work: Array, first: int, shears: Shears, amplitudes: Array, place: int) -> None:
    for n, weight in enumerate(shears.weights):
        upper, lower = first + shears.places[n, 0], first + shears.places[n, 1]
        added = get(amplitudes, place + shears.places[n, 2]) * get(work, lower)
        put(work, upper, get(work, upper) + weight * added)


@inlined
def _lower(work: Array, shears: Shears, amplitudes: Array, place: int) -> None:
    for n in range(len(shears.weights) - 1, -1, -1):
        upper, lower = shears.places[n, 0], shears.places[n, 1]
        added = get(amplitudes, place + shears.places[n, 2]) * get(work, upper)
        put(work, lower, get(work, lower) + shears.weights[n] * added)


@inlined
def _add_power(powers: Array, n: int, value: Any) -> None:
    put(powers, n, get(powers, n) + value * conjugate(value))


@bare_kernel
def kick(
    tiles: Array,
    size: int,
    plan: FourierPlan,
    factors: Array,
    turns: Array,
    amplitudes: Array,
    shears: Shears,
    decay: Decay,
    z: Array,
    work: Array,
    sums: Array,
    powers: Array,
) -> None:
    """For each y of ``size`` momenta: lower, decay, raise, and multiply by a factor and a turn.

    ``amplitudes`` are (x blocks or 1, y, 2, K) vectors, of the lowering and of the raising. W is
    added to the ``sums`` for each p, and |ρ|² to the ``powers`` for each y.
    """
    _, blocks, labels, _, _ = tiles.shape
    terms, bins, pairs = amplitudes.shape[3], plan.bins, (labels + 1) // 2
    stride, moved = size + 1, 2 * pairs  # an odd stride keeps pairs apart in the cache
    for block in range(blocks):
        for pair in range(pairs):
            gap = WIDTH * (2 * pair + 1 < labels)
            for p in range(size):
                row = ((p // WIDTH * blocks + block) * labels + 2 * pair) * WIDTH + p % WIDTH
                put(z, pair * stride + p, load(tiles, row, row + gap))
            transform(z, pair * stride, size, plan, False)
        for y in range(len(bins)):
            here, there = bins[y, 0], bins[y, 1]
            place = 2 * terms * (min(block, len(amplitudes) - 1) * len(bins) + y)
            for pair in range(pairs):
                a, b = get(z, pair * stride + here), conjugate(get(z, pair * stride + there))
                put(work, 2 * pair, a + b)
                put(work, 2 * pair + 1, times_i(b - a))
            _add_power(powers, y, get(work, 0))
            _lower(work, shears, amplitudes, place)
            factor = turns[y] * get(factors, block * len(bins) + y)
            for label in range(labels):
                first = decay.starts[label]
                total = decay.weights[first] * get(work, decay.columns[first])
                for n in range(first + 1, decay.starts[label + 1]):
                    total = total + decay.weights[n] * get(work, decay.columns[n])
                put(work, moved + label, factor * total)
            _raise(work, moved, shears, amplitudes, place + terms)
            for pair in range(pairs):
                a = get(work, moved + 2 * pair)
                b = times_i(get(work, moved + min(2 * pair + 1, labels - 1)))
                put(z, pair * stride + here, conjugate(a + b))
                put(z, pair * stride + there, a - b)
        for pair in range(pairs):
            transform(z, pair * stride, size, plan, True)
            gap = WIDTH * (2 * pair + 1 < labels)
            for p in range(size):
                row = ((p // WIDTH * blocks + block) * labels + 2 * pair) * WIDTH + p % WIDTH
                store(tiles, row, row + gap, conjugate(get(z, pair * stride + p)))
        for p in range(size):
            put(sums, p, get(sums, p) + get(z, p))


@bare_kernel
def drift(
    tiles: Array,
    size: int,
    plan: FourierPlan,
    factors: Array,
    amplitudes: Array,
    shears: Shears,
    z: Array,
    work: Array,
    sums: Array,
    powers: Array,
) -> None:
    """For each of ``size`` positions raise the labels and damp them; multiply each k by a factor.

    ``amplitudes`` are (p blocks, K + 2) vectors, the last two of which multiply W and the upper
    tiers. W is added to the ``sums`` for each x, and its square to the ``powers`` for each k.
    """
    _, blocks, labels, _, _ = tiles.shape
    bins, pairs, count = plan.bins, (labels + 1) // 2, amplitudes.shape[1]
    stride = blocks * WIDTH + 1
    for block in range(len(tiles)):
        for other in range(blocks):
            for label in range(labels):
                row = ((block * blocks + other) * labels + label) * WIDTH
                transpose(
                    tiles, row, 1, z, 2 * (label // 2 * stride + other * WIDTH) + label % 2, 2
                )
        own, upper = (
            get(amplitudes, (block + 1) * count - 2),
            get(amplitudes, (block + 1) * count - 1),
        )
        for x in range(0, size, 2):  # the amplitudes are real, so two positions share a vector
            for label in range(labels):
                row = 2 * (label // 2 * stride + x) + label % 2
                put(work, label, load(z, row, row + 2))
            _raise(work, 0, shears, amplitudes, block * count)
            for label in range(2 * pairs):
                row = 2 * (label // 2 * stride + x) + label % 2
                source = min(label, labels - 1)
                store(z, row, row + 2, (upper if source else own) * get(work, source))
        for pair in range(pairs):
            first = pair * stride
            transform(z, first, size, plan, False)
            for k in range(0 if pair else len(bins)):
                _add_power(powers, k, get(z, bins[k, 0]) + conjugate(get(z, bins[k, 1])))
            for k in range(len(bins)):
                factor = get(factors, block * len(bins) + k)
                a, b = get(z, first + bins[k, 0]), get(z, first + bins[k, 1])
                put(z, first + bins[k, 0], conjugate(factor * a))
                put(z, first + bins[k, 1], factor * conjugate(b))
            transform(z, first, size, plan, True)
            for x in range(size):
                put(z, first + x, conjugate(get(z, first + x)))
        for x in range(size):
            put(sums, x, get(sums, x) + get(z, x))
        for other in range(blocks):
            for label in range(labels):
                row = ((block * blocks + other) * labels + label) * WIDTH
                transpose(
                    z, 2 * (label // 2 * stride + other * WIDTH) + label % 2, 2, tiles, row, 1
                )
