"""The generator of the hierarchy, from a `LevelSystem` and the baths' `BathLadder`.

With Φ = −i[F, ·], ladder operators b on the labels, and each bath's `Exponentials`:

    G = −(i/ε)[H, ·] − b†ᵀ A b + Φ cᵀb + b†ᵀ (r Φ + h Ψ)

The position form has Ψ = {F, ·}, h = −Ag, and the counter-term εΓ(0)F² in H. Multiplying its
matrices by exp(b†ᵀg {F, ·}) gives the velocity form: Ψ = {Ḟ, ·}, h = g, and no counter-term. They
agree at infinite depth, and grow in different cases once it is cut. Since [F, Ḟ] = iε (∇F)²/m, the
velocity form also has the contact term (iε/2) (b†ᵀh)² [(∇F)²/m, ·], which vanishes for a linear F.
The series ends there only if [F, [F, Ḟ]] = 0, as for a particle. Bare levels need
the position form.

The mixed form takes that product with only a part of g, and so has both Ψ. Under strong friction in
the cold, the bath's force is correlated with F one way in the position form and the other way in
the velocity form. Between them it hardly is, and half the depth suffices.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from ..arrays import Array, RealArray
from . import stepping
from .labels import BathLadder
from .superoperators import anticommutator, commutator, on_labels, transformed, transposed
from .system import LevelOperator, LevelSystem

_COMMUTING = 1e-11  # of a coupling's largest element: less off its diagonal is rounding


def shared_eigenbasis(couplings: Array) -> Array | None:
    """The unitary (M, M) that makes all of the (B, M, M) couplings diagonal, if there is one."""
    sizes = np.abs(couplings).max(axis=(1, 2), initial=1e-300)
    mixture = np.tensordot(np.sqrt(np.arange(2.0, len(sizes) + 2)) / sizes, couplings, 1)
    basis = np.linalg.eigh(mixture)[1]
    others = (basis.conj().T @ couplings @ basis) * (1 - np.eye(len(basis)))
    return basis if (np.abs(others).max(axis=(1, 2)) < _COMMUTING * sizes).all() else None


class HierarchyGenerator:
    """G on (labels, M, M) matrices, `rotated` to the eigenbasis of H with its counter-term.

    ``position_share`` is 0 for the velocity form, 1 for the position form, and between them for
    the mixed one. Each bath is coupled through F less its one of the ``offsets``, which keeps the
    deep tiers small; what an offset exerts is a classical force.

    Steps in the position form may take another basis: ``sites``, in which every F is diagonal. The
    baths then cost no products, and what H has off its diagonal is stepped as the ``hopping``.
    """

    def __init__(
        self,
        system: LevelSystem,
        ladder: BathLadder,
        position_share: float,
        offsets: Sequence[float],
        sites: Array | None = None,
    ) -> None:
        self.system, self.ladder, self.offsets = system, ladder, np.array(offsets)
        self.is_velocity_form = position_share < 1
        size, frequencies = len(system), system.frequencies
        self.shape = len(ladder.labels), size, size
        couplings = np.reshape(system.couplings, (-1, size, size))
        couplings = couplings - np.multiply.outer(self.offsets, np.eye(size))
        self._rotation: Array = np.eye(size)
        self.hopping: Array | None = None
        in_position = position_share * ladder.friction
        self.counter_terms = ladder.readout @ in_position
        """(B,): the factors of F² in H. They are the fit's, so as to cancel its pull exactly."""
        if in_position.any():
            counter_term = np.tensordot(self.counter_terms, couplings @ couplings, 1)
            hamiltonian = np.diag(frequencies) + counter_term
            if sites is None:
                frequencies, self._rotation = np.linalg.eigh(hamiltonian)
            else:
                self._rotation, hamiltonian = sites, sites.conj().T @ hamiltonian @ sites
                frequencies = hamiltonian.diagonal().real
                self.hopping = hamiltonian - np.diag(frequencies)
            couplings = self.rotated_operator(couplings)
        self.is_complex = np.iscomplexobj(couplings)
        self.couplings, self.gaps = couplings, frequencies[:, None] - frequencies
        self.sink = None if system.absorbers is None else self.rotated(system.absorbers[:-1].sum(0))
        """(M, M): the W of the term −{W, ·}."""
        self.velocities = self.gaps * couplings
        """(B, M, M): the u of Ḟ = iu, which is real and antisymmetric unless F is complex."""
        self.responses = [ladder.friction - in_position] * self.is_velocity_form
        """h, (K,), for each Ψ that the form has: first {Ḟ, ·}, then {F, ·}."""
        if position_share:
            self.responses.append(-ladder.decay @ in_position)
        # The compiled kernels know one Ψ, so the mixed form's second is added outside them.
        self._pulls = [
            ladder.raising(bath, h) for h in self.responses[1:] for bath in range(len(couplings))
        ]

        contacts = system.contacts if self.is_velocity_form else {}
        operators = self._label_operators(contacts)
        halved = [-matrix / (1 + (i == j)) for (i, j), matrix in contacts.items()]
        self.terms = stepping.Terms(
            operators.indptr.astype(np.int64),
            operators.indices.astype(np.int64),
            np.tile(operators.data, (3, 1)),
            *self._factors(),
            np.reshape(halved, (-1, size, size)),
            self.is_velocity_form,
        )
        # The entries that h multiplies, and the power of each term's h in them.
        block, rows = np.divmod(operators.tocoo().row, len(ladder.labels))
        (self._entries,) = np.nonzero((block % 2 == 1) | (block > 2 * len(couplings)))
        levels = ladder.labels.levels
        raised = (levels[rows] - levels[operators.indices])[self._entries]
        self._powers, places = np.unique(raised, axis=0, return_inverse=True)
        self._entry_powers = places.ravel()  # NumPy 2.0.0 gives a column
        self._entry_weights = operators.data[self._entries]
        self.set_response(self.terms, self.responses[0][None])
        self._scratch = stepping.Scratch.of(size)
        drives = np.empty((3, 0, 0)) if self.hopping is None else as_drives([self.hopping] * 3)
        self.undriven = drives, np.zeros((3, 2, len(couplings)))
        """The ``drives`` and the ``fields`` of a step that has neither drive nor mean field."""

    def _factors(self) -> tuple[RealArray, RealArray]:
        """The ``factors`` and the ``diagonals`` of `stepping.Terms`."""
        size, couplings, velocities = len(self.gaps), self.couplings, self.velocities
        if self.hopping is not None:
            rows = couplings.diagonal(0, 1, 2).real[:, None]
            pairs = np.stack([transposed(rows) - rows, transposed(rows) + rows], axis=1)
            return np.empty((0, 2, size, size)), pairs.reshape(-1, 2, size**2)
        parts = [couplings.real, velocities.real]
        parts += [couplings.imag, -velocities.imag] if self.is_complex else []
        return np.stack(parts, axis=1), np.empty((0, 2, size**2))

    def _label_operators(self, contacts: Iterable[tuple[int, int]]) -> sparse.csr_array:
        """Those that `stepping.Terms` lists, with h = 1."""
        ladder, blocks = self.ladder, []
        for bath in range(len(self.couplings)):
            blocks.append(ladder.lowering(bath) + ladder.raising(bath, ladder.noise))
            blocks.append(ladder.raising(bath, np.ones_like(ladder.noise)))
        twice = [blocks[2 * i + 1] @ blocks[2 * j + 1] for i, j in contacts]
        operators = sparse.vstack([*blocks, -ladder.mixing(), *twice], format="csr")
        operators.eliminate_zeros()
        return operators

    def set_response(self, terms: stepping.Terms, response: RealArray) -> None:
        """Write h into ``terms``: (3, K) at a step's start, middle and end, or else (1, K)."""
        factors = np.prod(response[:, None] ** self._powers, axis=2)
        terms.weights[:, self._entries] = self._entry_weights * factors[:, self._entry_powers]

    def rotated(self, matrices: RealArray) -> RealArray:
        """Packed ones, from the system's eigenbasis to the one that G works in."""
        return transformed(self._rotation.conj().T, matrices)

    def rotated_operator(self, hermitian: Array) -> Array:
        return self._rotation.conj().T @ hermitian @ self._rotation

    def rotated_back(self, matrices: RealArray) -> RealArray:
        return transformed(self._rotation, matrices)

    def explicit(self, matrices: RealArray) -> RealArray:
        """The ``terms`` times the matrices."""
        found = np.empty_like(flat := matrices.reshape(len(matrices), -1))
        stepping.apply(self.terms, flat, *self.undriven, found, self._scratch)
        return found.reshape(matrices.shape)

    def __call__(self, matrices: RealArray) -> RealArray:
        """G times the matrices, without the drive."""
        found = self.explicit(matrices)
        found -= self.ladder.decay_rates[:, None, None] * matrices
        found -= self.gaps * transposed(matrices)
        if self.sink is not None:
            found -= anticommutator(self.sink, matrices)
        for pull, coupling in zip(self._pulls, self.couplings, strict=False):
            found += on_labels(pull, anticommutator(coupling, matrices))
        return found

    def displace(self, matrices: RealArray, weights: RealArray, is_classical: bool = False) -> None:
        """Multiply in place by exp(b†ᵀ ``weights`` {F, ·}), or if it ``is_classical`` by
        exp(b†ᵀ ``weights``). The series ends at the last tier."""
        for bath in np.unique(self.ladder.owners[weights != 0]):
            raising, term = self.ladder.raising(bath, weights), matrices
            for power in range(1, self.ladder.labels.tiers[-1] + 1):
                term = on_labels(raising, term) / power
                term = term if is_classical else anticommutator(self.couplings[bath], term)
                matrices += term

    def products(
        self, matrices: RealArray, operator: LevelOperator, lag: RealArray | float = 0.0
    ) -> tuple[RealArray, RealArray]:
        """{b − ⟨b⟩, ρ}/2 and −i[b, ρ]/2, for an operator b of the system. Both are traceless.

        The velocity form's change of variables turns p into p + b†ᵀh [F, p], less any ``lag`` of h.
        """
        factor = self.rotated_operator(operator.hermitian)
        even, odd = anticommutator(factor, matrices), commutator(factor, matrices)
        if operator.is_complex and self.is_velocity_form:
            for bath, coupling in enumerate(self.couplings):
                slope = 1j * (coupling @ factor - factor @ coupling)
                raised = on_labels(self.ladder.raising(bath, self.responses[0] - lag), matrices)
                even, odd = even + commutator(slope, raised), odd - anticommutator(slope, raised)
        return (even - np.trace(even[0]) * matrices) / 2, np.ascontiguousarray(odd) / 2


def as_drives(matrices: Sequence[Array] | Array) -> RealArray:
    """Three Hermitian ones, as `stepping.step` takes them."""
    stack = np.asarray(matrices)
    return np.concatenate([stack.real, stack.imag]) if np.iscomplexobj(stack) else stack
