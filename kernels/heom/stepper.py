"""The hierarchy in time: a `HierarchyGenerator` and a state go in, and the state is advanced.

Two exact changes of variables keep the deep tiers small:

- After a factorised start the bath has yet to follow the particle, so the velocity form is entered
  gradually, with h = g − exp(−At) g and εΓ(t)F² in H.
- The mean of Ψ is taken out. It drives a classical α̇ = −Aα + h⟨Ψ⟩, which exerts the force Φ cᵀα.

A drive is part of each step of `stepping`. Absorbers act between the steps, by Strang's splitting.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..arrays import RealArray
from ..progress import checkpoint
from . import stepping
from .absorption import Absorber
from .generator import HierarchyGenerator, as_drives
from .heat import bath_rates, heat_currents
from .padded import SIDE
from .site_stepping import SiteStep
from .superoperators import packed

_POWER_ITERATIONS = 12  # they give the stiffness to a few percent
_LEAST_STIFFNESS = 0.72  # of the rate; steps were stable down to 0.6
_MARGIN = 1e-3  # of a step: a drive may jump at an interval's ends, so it is sampled inside them


@dataclass(frozen=True, eq=False)
class HierarchyState:
    """All that changes in time. The arrays are updated in place."""

    matrices: RealArray
    """(labels, M, M), rotated as the generator takes them."""
    mean_field: RealArray
    """α, (K,)."""
    lag: RealArray
    """(K,): what h still lacks of g; zero once the velocity form is reached."""
    absorbed: RealArray
    """The mean of each of the system's ``absorbers``, integrated over time."""


class HierarchyStepper:
    """For the velocity or the position form; it cannot step the mixed one.

    Steps are taken in the precision ``dtype``, and the state is kept in double precision.
    """

    def __init__(self, generator: HierarchyGenerator, dtype: type = np.float64) -> None:
        self.generator, self._ladder, system = generator, generator.ladder, generator.system
        (self._response,), size, self._dtype = generator.responses, len(system), dtype
        names = "weights", "factors", "diagonals", "contacts"
        reals = {name: getattr(generator.terms, name) for name in names}
        self._terms = generator.terms._replace(**{k: v.astype(dtype) for k, v in reals.items()})
        self._squares = (generator.couplings @ generator.couplings).reshape(-1, size**2)
        sensed = 1j * generator.velocities if generator.is_velocity_form else generator.couplings
        self._means = 2 * packed(sensed).reshape(-1, size**2)
        self._step = self._compiled_step(self._terms, dtype)
        self._distinct_rates = np.unique(self._ladder.decay_rates, return_inverse=True)
        self._absorber = None
        self.is_exact = system.absorbers is not None and not (len(system.couplings) or system.drive)
        """Whether the absorber's own flow takes any interval in one step."""
        if system.absorbers is not None:
            frequencies = system.frequencies if self.is_exact else None
            self._absorber = Absorber(generator.rotated(system.absorbers), frequencies)

    def _compiled_step(self, terms: stepping.Terms, dtype: type) -> Callable[..., None]:
        """It takes the ``matrices``, ``turn``, ``weights``, ``drives`` and ``fields``."""
        generator, (labels, size, _) = self.generator, self.generator.shape
        is_plain = not (generator.is_complex or generator.system.drive)
        if generator.hopping is not None and size <= SIDE and is_plain:
            return SiteStep(terms, labels, size, dtype)
        room: Any = np.empty((3, labels, size**2), dtype), stepping.Scratch.of(size, dtype)
        return lambda *arguments: stepping.step(terms, *arguments, *room)

    def make_linear(self) -> None:
        """Leave the mean of Ψ in the hierarchy, so that a state without a mean field keeps none."""
        self._means = np.zeros_like(self._means)

    def state_of(self, matrices: RealArray) -> HierarchyState:
        """With these rotated matrices, and no mean field, lag or loss."""
        absorbers, terms = self.generator.system.absorbers, len(self._response)
        absorbed = np.zeros(0 if absorbers is None else len(absorbers))
        return HierarchyState(matrices, np.zeros(terms), np.zeros(terms), absorbed)

    def start(self, is_relaxed: Sequence[bool]) -> HierarchyState:
        """At t = 0. Each bath is either relaxed about the system, or in its own equilibrium."""
        generator, ladder = self.generator, self._ladder
        state = self.state_of(np.zeros(generator.shape))
        state.matrices[0] = generator.rotated(generator.system.start)
        unrelaxed = ladder.friction * ~np.array(is_relaxed, bool)[ladder.owners]
        state.mean_field[:] = 2 * generator.offsets[ladder.owners] * unrelaxed
        if generator.is_velocity_form:
            state.lag[:] = unrelaxed
        else:
            generator.displace(state.matrices, unrelaxed - ladder.friction)
        return state

    def heat_currents(self, state: HierarchyState, time: float) -> RealArray:
        """(B,), over ε."""
        rates = bath_rates(self.generator, state.matrices, state.mean_field, state.lag)
        return heat_currents(self.generator, rates, time)

    def end_lag(self, state: HierarchyState) -> None:
        """Complete the change to the velocity form at one stroke."""
        self.generator.displace(state.matrices, state.lag)
        state.lag[:] = 0

    def stiffness(self) -> float:
        """About the largest rate among the terms that are stepped explicitly. It is that of the
        last tier, whose own decay, being integrated exactly, offsets a part of it."""
        source, growth = np.random.default_rng(0).random(self.generator.shape) - 0.5, []
        for _ in range(_POWER_ITERATIONS):
            checkpoint()
            image = self.generator.explicit(source)
            growth.append(np.linalg.norm(image) / np.linalg.norm(source))
            if not growth[-1]:
                return 0.0
            source = image / growth[-1]
        rate, tiers = np.prod(growth[-4:]) ** 0.25, self._ladder.labels.tiers
        decay = self._ladder.decay_rates[tiers >= tiers[-1] - 1].min()
        return float(max(rate - decay, _LEAST_STIFFNESS * rate))

    def _classical_flow(self, dt: float) -> RealArray:
        """(3, n, n): (α, ⟨Ψ⟩ lag, ⟨Ψ⟩) over none, half and all of a step, with ⟨Ψ⟩ held."""
        ladder, (baths, terms) = self._ladder, self._ladder.readout.shape
        rates = np.zeros((2 * terms + baths,) * 2)
        rates[:terms, :terms] = rates[terms : 2 * terms, terms : 2 * terms] = -ladder.decay
        rates[:terms, terms : 2 * terms] = -np.eye(terms)
        rates[np.arange(terms), 2 * terms + ladder.owners] = self._response
        half = expm(rates * dt / 2)
        return np.stack([np.eye(len(half)), half, half @ half])

    def _exact_parts(self, dt: float, dtype: type) -> tuple[RealArray, RealArray]:
        """The ``turn`` and the ``weights`` of `stepping.step`."""
        phases, (rates, places) = self.generator.gaps.ravel() * dt / 2, self._distinct_rates
        turn: RealArray = np.array([np.cos(phases), np.sin(phases)], dtype)
        return turn, stepping.step_weights(rates, dt).astype(dtype).take(places, axis=1)

    def linear_step(
        self, state: HierarchyState, dt: float
    ) -> Callable[[RealArray, RealArray], None]:
        """Undo both changes of variables in the ``state``. Without a drive a step is then a fixed
        linear map, which is returned, and changes the matrices and what is absorbed in place."""
        generator, absorb = self.generator, self._absorber or (lambda *_: None)
        self.end_lag(state)
        generator.displace(state.matrices, state.mean_field, is_classical=True)
        state.mean_field[:] = 0
        plain = self.plain_steps()

        def step(matrices: RealArray, absorbed: RealArray) -> None:
            checkpoint("finding the slow modes")
            absorb(matrices, absorbed, dt / 2)
            plain(matrices, dt)
            absorb(matrices, absorbed, dt / 2)

        return step

    def plain_steps(self, is_adjoint: bool = False) -> Callable[[RealArray, float], None]:
        """It takes matrices, in place, through a step of any length without a drive or a mean
        field. The adjoint's steps take an operator back in time, as in Heisenberg's picture."""
        generator, sign = self.generator, -1 if is_adjoint else 1
        terms, (drives, fields) = generator.terms, generator.undriven
        terms = stepping.transposed_terms(terms, generator.shape[0]) if is_adjoint else terms
        compiled, drives = self._compiled_step(terms, float), sign * drives

        @lru_cache(1)
        def exact_parts(dt: float) -> tuple[RealArray, RealArray]:
            turn, weights = self._exact_parts(dt, float)
            return turn * [[1], [sign]], weights

        def step(matrices: RealArray, dt: float) -> None:
            compiled(matrices.reshape(len(matrices), -1), *exact_parts(dt), drives, fields)

        return step

    def advance(
        self,
        state: HierarchyState,
        interval: tuple[float, float],
        steps: int,
        report: Callable[[float], None] = lambda time: checkpoint(),
    ) -> None:
        """Take equal steps, and ``report`` the time before each."""
        generator, ladder, absorb = self.generator, self._ladder, self._absorber
        (start, end), (baths, terms), size = interval, ladder.readout.shape, len(generator.gaps)
        if absorb and self.is_exact:
            report(start)
            absorb(state.matrices, state.absorbed, end - start)
            return
        dt, is_lagging, drive = (end - start) / steps, state.lag.any(), generator.system.drive
        (turn, weights), flows = self._exact_parts(dt, self._dtype), self._classical_flow(dt)
        to_fields = np.concatenate([ladder.readout @ flows[:, :terms], flows[:, 2 * terms :]], 1)
        classical = np.r_[state.mean_field, np.zeros(terms + baths)]
        fields = np.empty((3, 2 * baths), self._dtype)
        matrices: RealArray = state.matrices.astype(self._dtype, copy=False)
        flat = matrices.reshape(len(matrices), -1)
        hopping, couplings = generator.hopping, generator.couplings.reshape(baths, size**2)
        is_added = drive or is_lagging or hopping is not None
        driven = [generator.rotated_operator(drive(start + _MARGIN * dt))] if drive else []
        is_complex = generator.is_complex or np.iscomplexobj(driven)
        shape = (3 + 3 * is_complex, size, size) if is_added else (3, 0, 0)
        added: RealArray = np.empty(shape, self._dtype)
        hamiltonians = np.zeros((3, size, size), complex) if is_complex else added
        arguments = turn, weights, added, fields.reshape(3, 2, baths)
        generator.set_response(self._terms, self._response[None])
        for step in range(steps):
            report(start + step * dt)
            if absorb:
                absorb(matrices, state.absorbed, dt if step else dt / 2)
            means = np.matmul(self._means, flat[0], out=classical[2 * terms :])
            if is_lagging:
                lags = flows[:, :terms, :terms] @ state.lag
                classical[terms : 2 * terms], state.lag[:] = means[ladder.owners] * lags[0], lags[2]
                generator.set_response(self._terms, self._response - lags)
                np.matmul(lags @ ladder.readout.T, self._squares, out=hamiltonians.reshape(3, -1))
            if drive:
                later = start + (step + 0.5) * dt, min(start + (step + 1) * dt, end - _MARGIN * dt)
                driven = [driven[-1], *(generator.rotated_operator(drive(t)) for t in later)]
                hamiltonians[:] = hamiltonians + driven if is_lagging else driven
            np.matmul(to_fields, classical, out=fields)
            if hopping is not None:
                static = hopping + (fields[:, :baths] @ couplings).reshape(3, size, size)
                hamiltonians[:] = hamiltonians + static if drive else static
            if is_complex and is_added:
                added[:] = as_drives(hamiltonians)
            self._step(flat, *arguments)
            classical[:] = flows[2] @ classical
        state.matrices[:] = matrices
        if absorb:
            absorb(state.matrices, state.absorbed, dt / 2)
        state.mean_field[:] = classical[:terms]
