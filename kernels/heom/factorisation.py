"""(σ − G)⁻¹ by a sparse LU factorisation, for a deep hierarchy of very few levels.

There an `Elimination` would spend its time on tiny blocks, and leave much to the iterations.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import RealArray
from ..progress import checkpoint
from .generator import HierarchyGenerator
from .superoperators import anticommutator, commutator, transposed

_MOST_LEVELS = 4
_WIDEST = 1500  # values in one tier, which the factors hold as a dense block


def can_factorise(generator: HierarchyGenerator) -> bool:
    """It knows only the position form."""
    size, widest = generator.shape[1], np.bincount(generator.ladder.labels.tiers).max()
    is_plain = not generator.is_velocity_form and generator.sink is None
    return bool(is_plain and size <= _MOST_LEVELS and widest * size**2 <= _WIDEST)


class Factorisation:
    """Its arguments are those of `Elimination`, and it is called in the same way."""

    def __init__(self, generator: HierarchyGenerator, shift: float, source: RealArray) -> None:
        checkpoint("factorising the hierarchy")
        ladder, (count, size, _) = generator.ladder, generator.shape
        units, (response,) = np.eye(size**2).reshape(-1, size, size), generator.responses

        def both(on_labels: sparse.sparray, images: RealArray) -> sparse.sparray:
            return sparse.kron(on_labels, images.reshape(size**2, -1).T, format="csc")

        total = both(sparse.diags_array(shift + ladder.decay_rates) + ladder.mixing(), units)
        total += both(sparse.eye_array(count), generator.gaps * transposed(units))
        first = sparse.csr_array(([1.0], ([0], [0])), shape=(count, count))
        total += both(first, np.multiply.outer(np.eye(size).ravel(), source))
        for bath, coupling in enumerate(generator.couplings):
            exchange = ladder.lowering(bath) + ladder.raising(bath, ladder.noise)
            total -= both(exchange, commutator(coupling, units))
            total -= both(ladder.raising(bath, response), anticommutator(coupling, units))
        try:
            self._factors = splu(total.tocsc())
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def __call__(self, matrices: RealArray) -> RealArray:
        return np.reshape(self._factors.solve(matrices.ravel()), matrices.shape)
