"""The hierarchy's periodic state under a periodic drive: the fixed point of its one-period map M.

GMRES solves (1 − M) ρ + s tr ρ = s, for any state s. Under weak friction M has M² eigenvalues near
the unit circle, and that would take as many periods as relaxing does. So it is preconditioned by
the Floquet-Markov map (Kohler, Dittrich and Hänggi, Phys. Rev. E 55, 300 (1997)),

    M ≈ 𝒰 (1 − R)⁻¹        R ρ = −∮ [F(t), Λ(t) ρ − ρ Λ†(t)] dt

where 𝒰 is a period without the baths, and R is Redfield's tensor in that interaction picture.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning, lapack, lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import ComplexArray, RealArray
from ..progress import checkpoint
from .heat import bath_rates, own_hamiltonian
from .labels import BathLadder
from .resolvent import KRYLOV_BYTES
from .stepper import HierarchyStepper
from .superoperators import unpacked
from .system import LevelOperator, LevelSystem

MOST_LEVELS = 60
"""Of a `MarkovMap`, whose matrix then takes 100 MB and a second to factorise."""
_INSIDE = 1e-9  # of a stretch: a drive may jump at its ends
_MOST_PERIODS, _MOST_SAMPLES = 300, 512  # of GMRES; and times at which R is summed at once
_SINGULAR = 1e-13  # a reciprocal condition number, at which some state never relaxes


class Stretch(NamedTuple):
    """A part of the period, within which the drive is smooth. It has an even number of steps."""

    start: float
    end: float
    steps: int

    @property
    def times(self) -> RealArray:
        inside = np.linspace(_INSIDE, 1 - _INSIDE, self.steps + 1)
        return self.start + (self.end - self.start) * inside

    @property
    def weights(self) -> RealArray:
        """Simpson's."""
        pattern = np.r_[1, np.resize([4, 2], self.steps - 1), 1]
        return pattern * (self.end - self.start) / (3 * self.steps)


def _unitaries(system: LevelSystem, stretches: Sequence[Stretch]) -> Iterator[ComplexArray]:
    """At the times of each stretch, by Magnus's series to fourth order."""
    levels, found = np.diag(system.frequencies), np.eye(len(system), dtype=complex)

    def hamiltonian(time: float) -> RealArray:
        return levels + (system.drive(time) if system.drive else 0)

    for stretch in stretches:
        times = stretch.times
        last = hamiltonian(times[0])
        yield found
        for start, end in pairwise(times):
            first, middle, last = last, hamiltonian((start + end) / 2), hamiltonian(end)
            mean = (first + 4 * middle + last) / 6
            energies, states = np.linalg.eigh(
                mean + 1j * (end - start) / 12 * (first @ last - last @ first)
            )
            found = states * np.exp(-1j * (end - start) * energies) @ states.conj().T @ found
            yield found


def _filtered(system: LevelSystem, ladder: BathLadder) -> Iterator[ComplexArray]:
    """Each bath's Λ = ∫ B̃(τ) F(−τ) dτ, without the drive."""
    gaps = system.frequencies[:, None] - system.frequencies
    poles, vectors = np.linalg.eig(ladder.decay)
    noise, friction = np.linalg.solve(vectors, np.c_[ladder.noise, ladder.friction]).T
    parts = (noise - gaps[..., None] * friction) / (poles + 1j * gaps[..., None])
    for coupling, readout in zip(system.couplings, ladder.readout, strict=True):
        yield coupling * (parts @ (readout @ vectors))


def _packed(tensor: ComplexArray) -> RealArray:
    """(M², M²): the map ρ_ab → Σ ``tensor``[a, c, d, b] ρ_cd, on packed matrices."""
    real = tensor.real.transpose(0, 3, 1, 2) + tensor.imag.transpose(0, 3, 2, 1)
    return real.reshape(len(tensor) ** 2, -1)


class MarkovMap:
    """Of the system's own matrix. It raises LinAlgError unless it has one fixed point."""

    def __init__(
        self, system: LevelSystem, ladder: BathLadder, stretches: Sequence[Stretch]
    ) -> None:
        size, one = len(system), np.eye(len(system))
        weights = np.concatenate([each.weights for each in stretches])
        every = 1 + 2 * (len(weights) // (2 * _MOST_SAMPLES))  # odd, to take both kinds of weight
        turns = []
        for index, whole in enumerate(_unitaries(system, stretches)):
            checkpoint("finding the Floquet states")
            turns += [whole] * (index % every == 0)
        ahead, weights = np.array(turns), weights[::every] * weights.sum() / weights[::every].sum()
        back, half = ahead.conj().swapaxes(1, 2), np.zeros((size,) * 4, complex)
        for coupling, filtered in zip(system.couplings, _filtered(system, ladder), strict=True):
            f, memory = back @ coupling @ ahead, weights[:, None, None] * (back @ filtered @ ahead)
            half += np.tensordot(memory, f, (0, 0))
            np.einsum("acbb->acb", half)[:] -= (f @ memory).sum(axis=0)[..., None]
        self._damping = np.eye(size**2) - _packed(half + half.conj().transpose(3, 2, 1, 0))
        matrix = self._damping - _packed(np.multiply.outer(whole, whole.conj().T))
        self.source = system.start
        matrix += np.outer(self.source, one)
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            self._factors = lu_factor(matrix, check_finite=False)
        if not lapack.dgecon(self._factors[0], np.linalg.norm(matrix, 1))[0] > _SINGULAR:
            raise np.linalg.LinAlgError

    def solve(self, given: RealArray) -> RealArray:
        """(M, M). For the ``source``, that is the fixed point."""
        found = lu_solve(self._factors, given.ravel(), check_finite=False)
        return (self._damping @ found).reshape(given.shape)


class Cycle:
    """One period of a ``stepper`` in double precision, which this makes linear."""

    def __init__(self, stepper: HierarchyStepper, stretches: Sequence[Stretch]) -> None:
        self._stepper, self._generator, self._stretches = stepper, stepper.generator, stretches
        stepper.make_linear()

    def _once(
        self, matrices: RealArray, look: Callable[[RealArray], None] | None = None
    ) -> RealArray:
        """M times the matrices. ``look`` sees them at the times of each stretch."""
        state = self._stepper.state_of(matrices.copy())

        def report(time: float) -> None:
            checkpoint("finding the periodic state")
            if look:
                look(state.matrices)

        for start, end, steps in self._stretches:
            self._stepper.advance(state, (start, end), steps, report)
            report(end)
        return state.matrices

    def fixed_point(self, accuracy: float, lifetime: float) -> tuple[RealArray, float]:
        """The (labels, M, M) matrices at t = 0, and about their error.

        ``lifetime`` is that of the slowest mode in periods, for where there is no `MarkovMap`.
        """
        generator, system = self._generator, self._generator.system
        markov = None
        if len(system) <= MOST_LEVELS:
            markov = MarkovMap(system, generator.ladder, self._stretches)
        source = np.zeros(generator.shape)
        source[0] = generator.rotated(system.start)

        def preconditioned(matrices: RealArray) -> RealArray:
            if markov:
                matrices[0] = generator.rotated(markov.solve(generator.rotated_back(matrices[0])))
            return matrices.ravel()

        def product(flat: RealArray) -> RealArray:
            matrices = flat.reshape(source.shape)
            return preconditioned(matrices - self._once(matrices) + source * np.trace(matrices[0]))

        given, gain = preconditioned(source.copy()), 1.0 if markov else lifetime
        length = max(min(_MOST_PERIODS, KRYLOV_BYTES // source.nbytes), 10)
        operator = LinearOperator((source.size,) * 2, product, dtype=float)
        limits = {"restart": length, "maxiter": _MOST_PERIODS // length}
        found = gmres(operator, given, rtol=0, atol=accuracy / gain, **limits)[0]
        error = gain * np.linalg.norm(product(found) - given) * math.sqrt(len(system))
        return found.reshape(source.shape), float(error)

    def averages(
        self, matrices: RealArray, operators: Sequence[LevelOperator], harmonics: int
    ) -> tuple[float, ComplexArray]:
        """The drive's mean power over ε, −∮ tr H(t) dρ/dt; and (operators, harmonics) aₙ, with
        which each mean is Re Σ aₙ exp(−inΩt)."""
        generator = self._generator
        times = np.concatenate([each.times for each in self._stretches])
        weights = np.concatenate([each.weights for each in self._stretches])
        period, seen, rates = weights.sum(), list[RealArray](), list[ComplexArray]()

        def look(now: RealArray) -> None:
            seen.append(generator.rotated_back(now[0]))
            hamiltonian, own = own_hamiltonian(generator, times[len(rates)]), unpacked(now[0])
            unitary = -1j * (hamiltonian @ own - own @ hamiltonian)
            rates.append(np.array([hamiltonian, unitary + bath_rates(generator, now).sum(axis=0)]))

        self._once(matrices, look)
        hamiltonians, changes = np.swapaxes(rates, 0, 1)
        # The static part does no work, and to leave it out keeps the digits of a weak drive.
        hamiltonians = hamiltonians - np.tensordot(weights / period, hamiltonians, 1)
        power = -np.einsum("t,tab,tba->", weights / period, hamiltonians, changes).real
        orders = np.arange(harmonics)
        waves = np.exp(2j * np.pi * np.outer(times / period, orders)) * (1 + (orders > 0))
        means = np.reshape(
            [np.tensordot(seen, each.matrix) for each in operators], (-1, len(times))
        )
        return float(power), means * weights / period @ waves
