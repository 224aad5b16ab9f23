"""The generator of the hierarchy, in the eigenbasis of the particle's Hamiltonian.

With Φ = −i[F, ·], ladder operators b on the labels, and each bath's `Exponentials`:

    G = −(i/ε)[H, ·] − b†ᵀ A b + Φ cᵀb + b†ᵀ (r Φ + h Ψ)

The position form has Ψ = {F, ·}, h = −Ag, and the counter-term εΓ(0)F² in H. Multiplying its
matrices by exp(b†ᵀg {F, ·}) gives the velocity form: Ψ = {Ḟ, ·}, h = g, and no counter-term. They
agree at infinite depth, and grow in different cases once it is cut. Since [F, Ḟ] = iε (∇F)²/m, the
velocity form also has the contact term (iε/2) (b†ᵀh)² [(∇F)²/m, ·], which vanishes for a linear F.

The mixed form takes that product with only a part of g, and so has both Ψ. Under strong friction in
the cold, the bath's force is correlated with F one way in the position form and the other way in
the velocity form. Between them it hardly is, and half the depth suffices.

Two more changes of variables are exact, and keep the deep tiers small:

- After a factorised start the bath has yet to follow the particle, so the velocity form is entered
  gradually, with h = g − exp(−At) g and εΓ(t)F² in H.
- The mean of Ψ is taken out. It drives a classical α̇ = −Aα + h⟨Ψ⟩, which exerts the force Φ cᵀα.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, expm

from ..arrays import RealArray
from ..baths.exponentials import Exponentials
from . import stepping
from .elimination import Parts
from .labels import Labels
from .superoperators import anticommutator, commutator, transposed

_POWER_ITERATIONS = 12
_EMPTY = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class HierarchyBath:
    """A bath coupled through F − ``level``; what the level exerts is a classical force."""

    kernels: Exponentials
    coupling: RealArray
    """(M, M): F."""
    level: float
    is_relaxed: bool
    depths: Sequence[int]
    """For each term."""


@dataclass(frozen=True, eq=False)
class HierarchyState:
    """All that changes in time. The arrays are updated in place."""

    matrices: RealArray
    """(labels, M, M), each the real plus the imaginary part of a Hermitian one."""
    mean_field: RealArray
    """α, (K,)."""
    lag: RealArray
    """(K,): what h still lacks of g; zero once the velocity form is reached."""


class Hierarchy:
    """``rates`` (M,) are the energies over ε. ``damping`` adds to the decay of the last tier.

    ``contacts`` holds the (M, M) of ε ∇F_i · ∇F_j / m, for the baths i ≤ j where it varies.
    A ``position_share`` makes the velocity form the mixed one, which `advance` cannot step.
    """

    def __init__(
        self,
        rates: RealArray,
        baths: Sequence[HierarchyBath],
        is_velocity_form: bool,
        damping: float = 0.0,
        contacts: Mapping[tuple[int, int], RealArray] | None = None,
        position_share: float = 0.0,
    ) -> None:
        size, fits = len(rates), [bath.kernels for bath in baths]
        self.labels = Labels([depth for bath in baths for depth in bath.depths])
        self._owners = np.repeat(np.arange(len(baths)), [len(fit) for fit in fits])
        self._decay = block_diag(_EMPTY, *(fit.decay for fit in fits))
        self._readout = block_diag(_EMPTY, *(fit.readout for fit in fits))
        self._friction = np.concatenate([[], *(fit.friction for fit in fits)])
        self._is_relaxed = np.array([bath.is_relaxed for bath in baths], bool)[self._owners]
        self._levels = np.array([bath.level for bath in baths])
        # Of b† against b, so that all matrices are of like size.
        self._scales = np.sqrt([np.abs(fit.noise).max() for fit in fits])[self._owners]

        couplings = np.reshape(
            [b.coupling - b.level * np.eye(size) for b in baths], (-1, size, size)
        )
        self._rotation = np.eye(size)
        kept = self._friction * (position_share if is_velocity_form else 1)
        if kept.any():
            # From the fit and the truncated F, so that it cancels the bath's pull exactly.
            counter_term = np.tensordot(self._readout @ kept, couplings @ couplings, 1)
            rates, self._rotation = np.linalg.eigh(np.diag(rates) + counter_term)
            couplings = self.rotated(couplings)
        self._couplings, self._squares = couplings, (couplings @ couplings).reshape(-1, size**2)
        self._gaps = rates[:, None] - rates
        velocities = self._gaps * couplings
        self._means = 2 * (velocities if is_velocity_form else couplings).reshape(-1, size**2)
        self._response = self._friction - kept if is_velocity_form else -self._decay @ kept
        pull = -self._decay @ kept * is_velocity_form
        self._pulls = [self._raising(bath, pull) for bath in range(len(baths) * int(pull.any()))]

        pairs = contacts if contacts and is_velocity_form else {}
        noise = np.concatenate([[], *(fit.noise for fit in fits)])
        operators = self._operators(noise, pairs)
        self._terms = stepping.Terms(
            operators.indptr.astype(np.int64),
            operators.indices.astype(np.int64),
            np.tile(operators.data, (3, 1)),
            np.concatenate([couplings, -velocities], axis=2),
            np.concatenate([couplings, velocities], axis=1),
            np.reshape([-w / (1 + (i == j)) for (i, j), w in pairs.items()], (-1, size, size)),
            is_velocity_form,
        )
        # The entries that h multiplies, and the power of each term's h in them.
        block, rows = np.divmod(operators.tocoo().row, len(self.labels))
        (self._entries,) = np.nonzero((block % 2 == 1) | (block > 2 * len(baths)))
        raised = (self.labels.levels[rows] - self.labels.levels[operators.indices])[self._entries]
        self._powers, places = np.unique(raised, axis=0, return_inverse=True)
        self._entry_powers = places.ravel()  # NumPy 2.0.0 gives a column
        self._entry_weights = operators.data[self._entries]
        self._set_response(self._response[None])

        tiers = self.labels.levels.sum(axis=1)
        damped = damping * (tiers == tiers[-1])
        self._decays = self.labels.levels @ np.diag(self._decay) + damped
        readout = self._readout.sum(axis=0) * self._scales**2
        responses = [self._response, pull] if self._pulls else [self._response]
        weights = np.array([readout, noise, *responses])
        self.parts = Parts(
            self.labels,
            self._gaps,
            couplings,
            is_velocity_form,
            self._owners,
            self._decay,
            weights / self._scales,
            damped,
        )
        self._stages = np.empty((3, len(self.labels), size, size))
        self._scratch = np.empty((stepping.SCRATCH, size, size))

    def _raising(self, bath: int, weights: RealArray) -> sparse.csr_array:
        """b†ᵀ ``weights``, over the terms of one bath."""
        terms = np.flatnonzero(self._owners == bath)
        return sum(weights[k] / self._scales[k] * self.labels.raising[k] for k in terms)

    def _operators(self, noise: RealArray, pairs: Iterable[tuple[int, int]]) -> sparse.csr_array:
        """The operators on labels that `stepping.Terms` lists, with h = 1."""
        blocks, mixing, up = [], sparse.csr_array((len(self.labels),) * 2), self.labels.raising
        for bath, readout in enumerate(self._readout):
            lowering = self._raising(bath, readout * self._scales**2).T
            blocks += [
                lowering + self._raising(bath, noise),
                self._raising(bath, np.ones_like(noise)),
            ]
        for row, column in np.argwhere(self._decay - np.diag(np.diag(self._decay))):
            mixing = mixing - self._decay[row, column] * up[row] @ up[column].T
        twice = [blocks[2 * i + 1] @ blocks[2 * j + 1] for i, j in pairs]
        operators = sparse.vstack([*blocks, mixing, *twice], format="csr")
        operators.eliminate_zeros()
        return operators

    def _set_response(self, response: RealArray) -> None:
        """h, (3, K) at a step's start, middle and end, or (1, K) throughout."""
        factors = np.prod(response[:, None] ** self._powers, axis=2)
        self._terms.weights[:, self._entries] = self._entry_weights * factors[:, self._entry_powers]

    def rotated(self, matrices: RealArray) -> RealArray:
        """From the particle's eigenbasis to the one that `advance` works in."""
        return self._rotation.T @ matrices @ self._rotation

    def rotated_back(self, matrices: RealArray) -> RealArray:
        return self._rotation @ matrices @ self._rotation.T

    def start(self, density: RealArray) -> HierarchyState:
        """At t = 0, from the particle's rotated (M, M) matrix."""
        matrices, is_velocity_form = np.zeros(self._stages.shape[1:]), self._terms.is_velocity_form
        matrices[0], unrelaxed = density, self._friction * ~self._is_relaxed
        if not is_velocity_form:
            self.displace(matrices, unrelaxed - self._friction)
        kick = 2 * self._levels[self._owners] * unrelaxed
        return HierarchyState(matrices, kick, unrelaxed * is_velocity_form)

    def displace(self, matrices: RealArray, weights: RealArray) -> None:
        """Multiply by exp(b†ᵀ ``weights`` {F, ·}) in place. The series ends at the last tier."""
        for bath in np.unique(self._owners[weights != 0]):
            raising, coupling, term = self._raising(bath, weights), self._couplings[bath], matrices
            for power in range(1, self.labels.levels[-1].sum() + 1):
                term = (raising / power @ term.reshape(len(term), -1)).reshape(term.shape)
                term = coupling @ term + term @ coupling
                matrices += term

    def products(
        self,
        matrices: RealArray,
        operator: RealArray,
        is_momentum: bool,
        lag: RealArray | float = 0.0,
    ) -> tuple[RealArray, RealArray]:
        """{b − ⟨b⟩, ρ}/2 and −i[b, ρ]/2, for the rotated (M, M) b, or u of a momentum b = iu.

        The velocity form's change of variables turns p into p + b†ᵀh [F, p].
        """
        even, odd = anticommutator(operator, matrices), commutator(operator, matrices)
        if is_momentum:
            even, odd = -transposed(even), transposed(odd)
            for bath, coupling in enumerate(self._couplings if self.parts.is_velocity_form else ()):
                slope = coupling @ operator - operator @ coupling
                raising = self._raising(bath, self._response - lag)
                raised = (raising @ matrices.reshape(len(odd), -1)).reshape(odd.shape)
                even, odd = even - commutator(slope, raised), odd + anticommutator(slope, raised)
        return (even - np.trace(even[0]) * matrices) / 2, np.ascontiguousarray(odd) / 2

    def end_lag(self, state: HierarchyState) -> None:
        """Complete the change to the velocity form at one stroke."""
        self.displace(state.matrices, state.lag)
        state.lag[:] = 0

    def generate(self, matrices: RealArray) -> RealArray:
        """G times (labels, M, M) matrices, with the mean of Ψ left in."""
        found = np.empty_like(matrices)
        stepping.apply(self._terms, matrices, found, self._scratch)
        found -= self._decays[:, None, None] * matrices + self._gaps * transposed(matrices)
        for pull, coupling in zip(self._pulls, self._couplings, strict=False):
            pulled = anticommutator(coupling, matrices).reshape(len(found), -1)
            found += (pull @ pulled).reshape(found.shape)
        return found

    def stiffness(self) -> float:
        """About the largest rate among the terms that are stepped explicitly."""
        source, image = self._stages[:2]
        source[:], growth = np.random.default_rng(0).random(source.shape) - 0.5, []
        self._set_response(self._response[None])
        for _ in range(_POWER_ITERATIONS):
            stepping.apply(self._terms, source, image, self._scratch)
            growth.append(np.linalg.norm(image) / np.linalg.norm(source))
            if not growth[-1]:
                return 0.0
            np.divide(image, growth[-1], out=source)
        return float(np.prod(growth[-4:]) ** 0.25)

    def _classical_flow(self, dt: float) -> RealArray:
        """(3, n, n): (α, ⟨Ψ⟩ lag, ⟨Ψ⟩) over none, half and all of a step, with ⟨Ψ⟩ held."""
        terms, baths = self._readout.T.shape
        rates = block_diag(-self._decay, -self._decay, np.zeros((baths, baths)))
        rates[:terms, terms : 2 * terms] = -np.eye(terms)
        rates[np.arange(terms), 2 * terms + self._owners] = self._response
        half = expm(rates * dt / 2)
        return np.stack([np.eye(len(half)), half, half @ half])

    def advance(
        self,
        state: HierarchyState,
        interval: tuple[float, float],
        steps: int,
        drive: Callable[[float], RealArray] | None = None,
        absorb: Callable[[float], None] | None = None,
    ) -> None:
        """Take equal steps. ``drive`` gives the rotated (M, M) that adds to H/ε at a time.

        ``absorb`` acts for a duration, between the steps.
        """
        (start, end), (terms, baths), size = interval, self._readout.T.shape, len(self._gaps)
        dt, is_lagging = (end - start) / steps, state.lag.any()
        turn = np.stack([np.cos(self._gaps * dt / 2), np.sin(self._gaps * dt / 2)])
        weights, flows = stepping.step_weights(self._decays, dt), self._classical_flow(dt)
        to_fields = np.concatenate(
            [self._readout @ flows[:, :terms], flows[:, 2 * terms :]], axis=1
        )
        classical, fields = (
            np.r_[state.mean_field, np.zeros(terms + baths)],
            np.empty((3, 2 * baths)),
        )
        added = np.empty((3, size, size) if drive or is_lagging else (3, 0, 0))
        arguments = turn, weights, added, fields.reshape(3, 2, baths), self._stages, self._scratch
        self._set_response(self._response[None])
        margin = 1e-3 * dt  # the drive may jump at either end
        driven = [drive(start + margin)] if drive else []
        for step in range(steps):
            if absorb:
                absorb(dt if step else dt / 2)
            means = np.dot(self._means, state.matrices[0].ravel(), out=classical[2 * terms :])
            if is_lagging:
                lags = flows[:, :terms, :terms] @ state.lag
                classical[terms : 2 * terms], state.lag[:] = means[self._owners] * lags[0], lags[2]
                self._set_response(self._response - lags)
                np.dot(lags @ self._readout.T, self._squares, out=added.reshape(3, -1))
            if drive:
                later = start + (step + 0.5) * dt, min(start + (step + 1) * dt, end - margin)
                driven = [driven[-1], *map(drive, later)]
                added[:] = added + driven if is_lagging else driven
            np.matmul(to_fields, classical, out=fields)
            stepping.step(self._terms, state.matrices, *arguments)
            classical[:] = flows[2] @ classical
        if absorb:
            absorb(dt / 2)
        state.mean_field[:] = classical[:terms]
