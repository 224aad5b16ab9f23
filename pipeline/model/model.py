"""A problem in the form that solvers use: bound functions, bath spectra and a state on a grid.

    H = p²/2m + V(x, t) + Σ [κF(x)² + F(x) B + H_bath],    with ε in place of ħ.

`build.py` makes a `Model`. Its properties are the scales from which methods take their first
guesses: lengths, frequencies, speeds and friction, all measured where the particle starts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.axes import Grid
from ...kernels.grid.domain import Domain
from ...kernels.grid.phase_space import Husimi, kronecker_points
from ...kernels.grid.wavefunction import Wavefunction
from ..functions.function import Derivatives, Function
from ..spec.fields import UNNAMED
from .drive import Drive
from .equilibrium import Equilibration
from .features import HEADROOM, INSET, Breakpoints, Feature, features_of, suspects
from .potentials import DIFFERENCE_STEP, CoupledBath, RelaxedPotential, derivatives_with
from .sampling import continued
from .scan import unlimited

NEGLIGIBLE_PHASE = 0.03
"""Of the tolerance: the phase that a feature or a pulse may give, and be passed over."""
_BROADENING = 0.3  # of a frequency: friction is averaged over this width, to smooth discrete modes


@dataclass(frozen=True)
class Model:
    """H = p²/2m + V, its baths and its initial state, as arrays and bound functions."""

    axes: tuple[str, ...]
    epsilon: float
    mass: RealArray
    potential: Function
    baths: tuple[CoupledBath, ...]
    """Only those that are coupled at all."""
    initial: Wavefunction
    """With an ``equilibrium``, only a packet of about the ground state's size."""
    domain: Domain
    """The problem's, but open at the ends that the particle cannot get to."""
    drive: Drive = Drive()  # noqa: RUF009 (it is immutable)
    breakpoints: Breakpoints = UNNAMED
    duration: float = 0.0
    tolerance: float = 1e-3
    has_units: bool = False
    """If so, no choice may rest on the size of a bare number."""
    equilibrium: Equilibration | None = None
    """What the run starts from, unless that is ``initial``."""
    force: float = 0.0
    """A constant one along x, which on a ring no potential can give."""

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def steady(self) -> Equilibration:
        """The ``equilibrium``, for the solvers that always start from it."""
        assert self.equilibrium
        return self.equilibrium

    @property
    def equilibrium_frequency(self) -> float:
        """About that of small oscillations, without the baths."""
        return self.steady.quantum / self.epsilon

    @property
    def functions(self) -> list[Function]:
        return [self.potential, *(bath.coupling for bath in self.baths)]

    def on(self, function: Function, grid: Grid) -> Function:
        """One of its functions, as a grid with images or margins is to sample it."""
        return continued(function, self.domain, grid)

    @cached_property
    def outside(self) -> float:
        """About how much of the state at t = 0 lies beyond the absorbing edges."""
        box = np.where(self.domain.where("absorbing"), self.domain.box, unlimited(self.dimension))
        return self.probability_beyond(box) if self.domain.edges else 0.0

    @cached_property
    def length(self) -> RealArray:
        """(d,): the width of a minimal packet with the initial state's proportions."""
        position, wavenumber = np.split(self.initial.spreads(), 2)
        return np.sqrt(position / wavenumber)

    @cached_property
    def typical_points(self) -> RealArray:
        """(d, n) positions, spread like the initial state along each axis."""
        if self.equilibrium:
            return self.equilibrium.typical_points
        husimi = Husimi.of(self.initial, self.length / 4)
        uniform = kronecker_points(2 * self.dimension, 256)
        points = husimi.sample(uniform, husimi.ranges(1e-4), power=1)[0][:, : self.dimension].T
        return self.domain.bounced(points)[0]

    @cached_property
    def frequencies(self) -> RealArray:
        """(d,): how fast the initial state oscillates or spreads along each axis."""
        return self.frequencies_from(self.forces)

    def frequencies_from(self, forces: Callable[..., Derivatives]) -> RealArray:
        """The larger of √(⟨|V″|⟩/m) and ε/m length², for a potential with these derivatives."""
        with np.errstate(all="ignore"):
            curvature = np.abs(np.diagonal(forces(self.typical_points, 0.0)[2]))
        oscillation = np.sqrt(np.nan_to_num(curvature, posinf=0).mean(axis=0) / self.mass)
        return np.maximum(oscillation, self.epsilon / (self.mass * self.length**2))

    @cached_property
    def speeds(self) -> RealArray:
        """(d,): the root mean square of the initial velocity."""
        if self.equilibrium:
            return np.sqrt(self.equilibrium.temperature / self.mass)
        marginals = self.initial.marginals[self.dimension :]
        return self.epsilon / self.mass * np.sqrt([mass @ k**2 for k, mass in marginals])

    def probability_beyond(self, box: RealArray) -> float:
        """About how much of the state at t = 0 lies outside a (d, 2) box."""
        if self.equilibrium:
            return self.equilibrium.probability_beyond(box)
        pairs = zip(self.initial.marginals, box, strict=False)
        return sum(float(mass[(x < low) | (x > high)].sum()) for (x, mass), (low, high) in pairs)

    @cached_property
    def _headroom(self) -> float:
        """An energy far above any that the particle starts with, or gets from a bath."""
        heat = max((1 / bath.spectrum.beta for bath in self.baths), default=0.0)
        spread = self.potential(self.typical_points).std()
        return HEADROOM * float(self.mass @ self.speeds**2 + spread + heat)

    def watched_points(self) -> RealArray:
        """(d, n), at which to follow a drive: where the particle starts, at abrupt places of V, and
        at every distance that it may fly. Those that are too high for it to climb are left out."""
        near, d = self.typical_points, self.dimension
        with np.errstate(all="ignore"):
            pull = np.abs(np.nan_to_num(self.forces(near, 0.0)[1], posinf=0, neginf=0)).mean(axis=1)
        width, centre = 4 * near.std(axis=1), near.mean(axis=1)
        flight = width + self.duration * (3 * self.speeds + pull / self.mass * self.duration / 2)
        distances = np.geomspace(width / 2, np.minimum(flight, 300 * width), 48)
        far = centre + distances * np.sin(2 * np.pi * (kronecker_points(d, 48) + 0.1))
        box = self.domain.within(centre[:, None] + np.outer(distances[-1], [-1, 1]), INSET)
        marked = suspects(self.potential, box, np.zeros(1), self.breakpoints)[1]
        marked = marked[np.argsort(np.abs(marked - centre).sum(axis=1))[:24]]
        far = self.domain.bounced(np.r_[marked + 1e-7 * width, far].T)[0]
        ceiling = self.potential(near).mean() + self._headroom
        return np.c_[
            near[:, :16], far[:, np.abs(self.potential(far)) < abs(ceiling) + self._headroom]
        ]

    def features(self, box: RealArray) -> list[Feature]:
        """What a grid or a step must be fine enough to see, of V and each F in a (d, 2) box."""
        moments, least = self.drive.moments, NEGLIGIBLE_PHASE * self.tolerance
        box = self.domain.within(box, INSET)
        # An area A of V gives a passing particle the phase A/εv, each time that it passes.
        passes = np.maximum(self.duration * self.speeds / np.diff(box)[:, 0], 1)
        unit = self.epsilon * self.speeds / passes
        found = features_of(
            self.potential, box, moments, self.breakpoints, unit, least, self._headroom
        )
        for bath in self.baths:
            # A change of F is multiplied by the bath's force, at least the noise of one period.
            spectrum, frequency = bath.spectrum, self.frequencies.max()
            energy = self.epsilon * max(frequency, spectrum.bandwidth(0.5)) + 1 / spectrum.beta
            force = np.sqrt(2 * spectrum.reorganisation * energy)
            force += 2 * spectrum.reorganisation * np.abs(bath.coupling(self.typical_points)).mean()
            found += features_of(bath.coupling, box, moments, self.breakpoints, unit / force, least)
        return found

    def friction(self, bath: CoupledBath, frequency: float) -> float:
        """The γ that a bath exerts on motion at about this frequency, where the particle starts:
        ⟨F′²/m⟩ times the Laplace transform of the friction kernel, at z just off iω."""
        with np.errstate(all="ignore"):
            step = DIFFERENCE_STEP * self.length
            slopes = bath.coupling.derivatives(self.typical_points, 0.0, step)[1]
        mobility = np.nan_to_num(slopes**2, posinf=0).mean(axis=1) @ (1 / self.mass)
        z = frequency * (_BROADENING + 1j)
        modes = bath.spectrum.resolved_modes(z.real, _BROADENING, np.inf)
        kernel = z / (z**2 + modes.frequencies**2) @ (modes.response / modes.frequencies)
        return float(2 * self.epsilon * mobility * abs(kernel))

    @cached_property
    def damping(self) -> float:
        """γt, of all baths over the whole run."""
        return self.duration * sum(self.friction(b, self.frequencies.max()) for b in self.baths)

    def forces(self, points: RealArray, time: float) -> Derivatives:
        """The value, gradient and Hessian of V + Σ κF², at (d, K) points."""
        squares = ((bath.kappa, bath.coupling) for bath in self.baths if bath.kappa)
        step = DIFFERENCE_STEP * self.length
        return derivatives_with(self.potential, squares, points, time, step)

    def cautions(self, duration: float) -> Iterator[str]:
        """What the physics itself warrants a warning for."""
        if self.equilibrium:
            yield from self.equilibrium.cautions(self.tolerance)
        for bath in self.baths:
            fastest = max(self.frequencies.max(), 2 / self.drive.timescale)
            if duration > (recurrence := bath.spectrum.recurrence_time_at(fastest)):
                yield bath.recurrence_caution(duration, recurrence)
        if self._is_unbound_by_baths():
            yield (
                "bath.counter_term: without it, the bath lowers the potential by κF², which leaves "
                "the particle unbound. Set counter_term = true, unless that is what you want."
            )

    def _is_unbound_by_baths(self) -> bool:
        """Whether relaxing them makes V fall, far away in some direction in which it rose."""
        if all(bath.counter_term for bath in self.baths):
            return False
        near = self.typical_points
        directions = 2 * kronecker_points(self.dimension, 257)[1:].T - 1
        far = directions / np.linalg.norm(directions, axis=0) * 100 * np.abs(near).max()
        is_open = (self.domain.box[:, :1] < far) & (far < self.domain.box[:, 1:])
        far = far[:, is_open.all(axis=0)]
        relaxed = RelaxedPotential(self.potential, self.baths, unlimited(self.dimension))
        was_bound = self.potential(far) >= self.potential(near).min()
        return bool((was_bound & (relaxed(far) < relaxed(near).min())).any())
