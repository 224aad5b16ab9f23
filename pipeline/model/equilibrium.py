"""Whether a particle has a steady state with its baths, and about where. Solvers find the state.

The relaxed potential goes in, and an outline comes out: a box, typical points and the scales of
energy. The outline is Boltzmann's distribution at the effective temperature

    T* = (εω/2) coth(βεω/2),

which gives an oscillator its true quantum spread. Here εω comes from Weyl's law, so that a well
need not be harmonic. A well of finite depth counts if the particle can seldom leave it.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.arrays import RealArray
from ...kernels.grid.axes import marginal, support
from ...kernels.grid.domain import Domain
from ...kernels.grid.phase_space import kronecker_points
from ..errors import FieldError, InputError
from ..functions.function import Function
from .escape import Escape
from .landscape import HUGE, Landscape
from .potentials import CoupledBath, RelaxedPotential
from .scan import clipped, enclosing, unlimited
from .wells import MetastableWell, PotentialWell, wells_from
from .weyl import zero_point_energy

TAIL = 25
"""In units of T*: the energy above which a Boltzmann factor, 1e-11, no longer counts."""
HIGHEST_BARRIER = 600
"""Likewise: that above which a rate underflows."""
MOST_HEAT = 1e9
"""kT/ħω, beyond which a unit is surely mistyped: a molecular bond would be at 1e12 K."""
_MOST_ESCAPE = 0.01  # the Boltzmann factor of a rim, above which the well holds nothing for long
_BELOW_RIM = 0.98  # of the depth, so that a box ends before the plateau of a Morse well
_ZERO_POINTS = 16  # under this many zero-point energies lie four deviations of a ground state
_SAMPLES = 256  # typical points, which give a mean to about 1%
_MOST_SEEDS = 4096  # of wells: a plateau makes a minimum of each of its points


@dataclass(frozen=True, eq=False)
class Equilibration:
    """The steady state that a run starts from, in outline."""

    potential: Function
    """In which the particle has relaxed. If it depends on time, its value at t = 0 counts."""
    relaxed: RelaxedPotential
    mass: RealArray
    epsilon: float
    beta: float
    """Of the hottest bath."""
    is_thermal: bool
    """Whether all baths have one temperature."""
    quantum: float
    """About εω, the spacing of the lowest levels."""
    floor: float
    rim: float
    """The least energy at which the particle can leave for good."""
    box: RealArray
    """(d, 2): what holds all but about 1e-10 of the state."""
    minimum: RealArray
    """(d,): the lowest point."""
    typical_points: RealArray
    """(d, n), spread as the Boltzmann distribution at `temperature`."""
    way_out: Escape | None = None
    """Of a metastable well. All else then describes that well, closed at the barrier's top."""
    is_the_start: bool = True
    """Or else it only gives the scales of a state under a drive."""

    @classmethod
    def of(
        cls,
        potential: Function,
        baths: Sequence[CoupledBath],
        mass: RealArray,
        epsilon: float,
        domain: Domain,
        tail: float,
    ) -> "Equilibration":
        """A wall that lies far from all but ``tail`` of the state does not count as holding it, or
        else the plateau of a deep Morse well, out to the wall, would be outlined as part of it."""
        if not baths:
            raise FieldError(
                "bath",
                "is missing or has no strength, so nothing brings the particle to equilibrium; "
                "give one with some friction, or start from a state such as Thermal(beta=…)",
            )
        betas = [bath.spectrum.beta for bath in baths]
        walls, beta = domain.closed, min(betas)
        relaxed = RelaxedPotential(potential, baths, walls.box)
        if walls:
            is_far = walls.far_from(_occupied(relaxed.scan(epsilon), beta, mass, epsilon, tail))
            if is_far.any():
                near = np.where(is_far, unlimited(len(mass)), walls.box)
                opened = RelaxedPotential(potential, baths, near, walls.box)
                with suppress(FieldError):  # the walls are needed after all
                    found = cls._outline(potential, opened, baths, betas, mass, epsilon)
                    return replace(found, relaxed=relaxed)
        return cls._outline(potential, relaxed, baths, betas, mass, epsilon)

    @classmethod
    def metastable(
        cls,
        potential: Function,
        baths: Sequence[CoupledBath],
        beta: float,
        mass: RealArray,
        epsilon: float,
        domain: Domain,
        dividing: float | None,
    ) -> "Equilibration | None":
        """Within a well that has an open side, if there is one. ``beta`` serves without a bath."""
        walls = domain.box
        way_out = Escape.of(RelaxedPotential(potential, baths, walls), epsilon, domain, dividing)
        if not way_out:
            return None
        well = clipped(np.array([way_out.ends, *walls[1:]]), walls)
        relaxed = RelaxedPotential(potential, baths, well, walls)
        betas = [bath.spectrum.beta for bath in baths] or [beta]
        found = cls._outline(potential, relaxed, baths, betas, mass, epsilon)
        return replace(found, way_out=way_out)

    @classmethod
    def _outline(
        cls,
        potential: Function,
        relaxed: RelaxedPotential,
        baths: Sequence[CoupledBath],
        betas: Sequence[float],
        mass: RealArray,
        epsilon: float,
    ) -> "Equilibration":
        d, beta, land, rim = len(mass), min(betas), relaxed.scan(epsilon), math.inf
        # The tail of a pulse tilts an open well, so that the potential is lowest far away.
        is_tilted = potential.time_dependent and not land.confines(land.floor)
        if is_tilted and (well := MetastableWell.of(land)):
            relaxed = RelaxedPotential(potential, baths, land.hull(well.inside))
            land, rim = relaxed.scan(epsilon), well.rim
        if land.falls_at_a_wall():
            raise FieldError(
                potential.field,
                "falls to −∞ at a wall, where no equilibrium can be outlined; soften it, or move "
                "the wall in a little",
            )
        rim = min(rim, land.rim())
        depth = rim - land.floor
        zero_point = zero_point_energy(land, mass, epsilon) if depth > 0 else math.inf
        if not (depth > zero_point and beta * (depth - zero_point) > -math.log(_MOST_ESCAPE)):
            raise _unbound(land, baths, beta, depth)
        quantum = zero_point / (math.factorial(d) / 2) ** (1 / d)  # Weyl's law, for an oscillator
        temperature = _effective_temperature(quantum, beta)
        box = clipped(land.box_below(min(TAIL * temperature, _BELOW_RIM * depth)), relaxed.box)
        near = Landscape.over(relaxed, box)
        weights = near.boltzmann(temperature).cumsum()
        drawn = np.searchsorted(weights, weights[-1] * kronecker_points(1, _SAMPLES)[:, 0])
        return cls(
            potential,
            relaxed,
            mass,
            epsilon,
            beta,
            is_thermal=math.isclose(beta, max(betas), rel_tol=1e-9),
            quantum=quantum,
            floor=min(land.floor, near.floor),
            rim=rim,
            box=box,
            minimum=near.points(int(near.heights.argmin())),
            typical_points=near.points(drawn),
        )

    @property
    def temperature(self) -> float:
        """T*, at which a classical particle would spread as far."""
        return _effective_temperature(self.quantum, self.beta)

    @property
    def ceiling(self) -> float:
        """The energy up to which the particle counts as held in its well."""
        return self.floor + _BELOW_RIM * (self.rim - self.floor)

    @property
    def escape(self) -> float:
        """The Boltzmann factor of the rim."""
        return math.exp(-self.beta * max(self.rim - self.floor - self.quantum / 2, 1e-300))

    @property
    def name(self) -> str:
        if not self.is_thermal:
            return "steady state between baths at different temperatures"
        return "thermal equilibrium" + " within the well" * (self.escape > 1 / HUGE)

    def scan(self) -> Landscape:
        """The relaxed potential on all scales. It is too large to keep and to send to workers."""
        return self.relaxed.scan(self.epsilon)

    def wells(self, depth: float) -> Iterator[PotentialWell]:
        """All that are at least ``depth`` deep, and low enough to hold any of the state."""
        # A coarse scan sees a narrow well too high, so no minimum is passed over for its height.
        seeds = self.scan().minima(self.ceiling)
        if self.escape > 1 / HUGE:  # what lies beyond the rim is no part of the state
            seeds = seeds[:, ((self.box[:, :1] < seeds) & (seeds < self.box[:, 1:])).all(axis=0)]
        seeds = np.c_[self.minimum, seeds[:, :_MOST_SEEDS]]
        widths = self.epsilon / self.quantum * np.sqrt(self.temperature / self.mass)
        top = min(self.floor + TAIL * self.temperature, self.ceiling)
        return wells_from(self.relaxed, seeds, widths, depth, top)

    def occupied(self, tail: float) -> RealArray:
        """(d, 2): the `box`, with all but ``tail`` of the weight on a plateau, and other wells."""
        return enclosing(self.box, _occupied(self.scan(), self.beta, self.mass, self.epsilon, tail))

    def probability_beyond(self, box: RealArray) -> float:
        """Outside a (d, 2) box, by Boltzmann's distribution at `temperature`."""
        land = Landscape.over(self.relaxed, self.box)
        weights = land.boltzmann(self.temperature)
        inside = ((low <= x) & (x <= high) for x, (low, high) in zip(land.axes, box, strict=True))
        return float(1 - weights[np.ix_(*inside)].sum() / weights.sum())

    def _jumps_at_start(self) -> bool:
        if self.potential.time_dependent and self.is_the_start:
            with suppress(InputError):  # a Python function may know no earlier time
                before, at = (self.potential(self.typical_points, time) for time in (-1e-30, 0.0))
                return bool(np.ptp(before - at) > 1e-6 * self.temperature)
        return False

    def cautions(self, tolerance: float) -> Iterator[str]:
        if self._jumps_at_start():
            yield (
                f"{self.potential.field}: jumps at t = 0, and the equilibrium is that of its value "
                "at t = 0 itself, where step(t) is 1/2. For a quench, give the potential before "
                "the jump as Equilibrium(potential=…)."
            )
        if self.escape > tolerance / 10:
            yield (
                f"{self.potential.field}: the particle can leave its well, whose rim has a "
                f"Boltzmann factor of {self.escape:.1g}, so there is no true equilibrium. This is "
                "the state within the well. Add a wall to say where the well ends."
            )


def _effective_temperature(quantum: float, beta: float) -> float:
    return quantum / 2 / math.tanh(beta * quantum / 2)


def _occupied(
    land: Landscape, beta: float, mass: RealArray, epsilon: float, tail: float
) -> RealArray:
    """(d, 2): the box that holds the ground state and all but ``tail`` of Boltzmann's weight.

    It also holds what lies behind any barrier along x, since a rate may be asked for.
    """
    land = replace(land, values=land.heights.clip(-HUGE, HUGE))
    zero_point = zero_point_energy(land, mass, epsilon)
    ground, temperature = land.floor + zero_point, zero_point + 1 / beta
    excess = np.maximum(land.heights - ground, 0)
    weights = np.exp(-min(beta, HUGE) * excess) * land.volumes
    tops = land.profile[land.barriers(temperature)[0]] - ground
    top = tops[tops < HIGHEST_BARRIER * temperature].max(initial=0)
    thermal = [support(x, marginal(weights, n), tail) for n, x in enumerate(land.axes)]
    return enclosing(land.hull(excess <= top + _ZERO_POINTS * zero_point), np.array(thermal))


def _unbound(
    land: Landscape, baths: Sequence[CoupledBath], beta: float, depth: float
) -> FieldError:
    """Why a potential whose rim lies ``depth`` above its floor has no equilibrium."""
    potential = land.function
    # In a periodic potential, the depth only shows how near the mesh came to the minima.
    is_well = depth > 1e-3 * (np.quantile(land.heights, 0.25, method="lower") - land.floor)
    if is_well and beta * MOST_HEAT < 1:
        return FieldError(
            next((bath.field for bath in baths if bath.spectrum.beta == beta), "initial"),
            f"is at kT = {1 / beta:.3g}, far above any energy of the problem; check the value and "
            "the unit of its beta or temperature",
        )
    reason = "leaves the particle unbound"
    if is_well:
        reason = f"has a well of depth ΔV = {depth:.3g}, too shallow to hold the particle at "
        reason += f"the temperature kT = {1 / beta:.3g}"
    cure = "confine it along every axis" + ", or extend the table" * bool(potential.domain)
    if not all(bath.counter_term for bath in baths):
        cure += ", or set counter_term = true"
    return FieldError(
        potential.field,
        f"{reason}, so there is no equilibrium; {cure}, or follow an initial state with solve",
    )
