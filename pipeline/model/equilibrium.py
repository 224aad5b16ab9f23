"""Whether a particle settles with its baths, and about where. Solvers find the state itself."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...kernels.arrays import Array, RealArray
from ...kernels.grid.phase_space import kronecker_points
from ..errors import FieldError, InputError
from ..functions.function import Function
from .landscape import Landscape, heights_in
from .metastable import Basin
from .scan import Scan

if TYPE_CHECKING:
    from .model import CoupledBath

_FAR = 0.04  # of the scan, at either end of each axis
_MOST_ESCAPE = 0.01
_BELOW_RIM = 0.98
_TAIL = 25  # in units of the temperature
_SAMPLES = 256
MOST_HEAT = 1e9
"""kT/ħω, beyond which a unit is surely mistyped: a molecular bond would be at 1e12 K."""


class RelaxedPotential(Function):
    """V at t = 0, less κF² of baths without a counter-term: what relaxed baths leave of it."""

    def __init__(self, potential: Function, baths: Sequence["CoupledBath"], box: RealArray) -> None:
        """It is infinite outside the (d, 2) ``box``."""
        self.box = box
        self._potential, self._bare = potential, [b for b in baths if not b.counter_term]
        self.field, self.domain = potential.field, potential.domain
        self.smooth, self.symbolic = potential.smooth, potential.symbolic

    def _evaluate(self, arrays: list[Array], shape: tuple[int, ...], time: float) -> Array:
        inside = [x.clip(*ends) for x, ends in zip(arrays, self.box, strict=True)]
        lowering = sum(b.spectrum.reorganisation * b.coupling(inside) ** 2 for b in self._bare)
        values = np.asarray(self._potential(inside) - lowering)
        for x, (low, high) in zip(arrays, self.box, strict=True):
            np.copyto(values, np.inf, where=(x < low) | (x > high))
        return values

    def scan(self, epsilon: float) -> Scan:
        return Scan(self, len(self.box), epsilon, self.box)

    def _differentiate(self, points: Array, time: float, step: Any) -> list[Any]:
        raise NotImplementedError("only its values are scanned")


@dataclass(frozen=True, eq=False)
class Equilibration:
    """The stationary state that a run starts from, in outline."""

    potential: Function
    """In which the particle has settled. If it depends on time, its value at t = 0 counts."""
    relaxed: RelaxedPotential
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

    @classmethod
    def of(
        cls,
        potential: Function,
        baths: Sequence["CoupledBath"],
        mass: RealArray,
        epsilon: float,
        bounds: RealArray,
    ) -> "Equilibration":
        if not baths:
            raise FieldError(
                "bath",
                "is missing or has no strength, so nothing brings the particle to equilibrium; "
                "give one with some friction, or start from a state such as Thermal(beta=…)",
            )
        betas, d = [bath.spectrum.beta for bath in baths], len(mass)
        beta, relaxed = min(betas), RelaxedPotential(potential, baths, bounds)
        scan = relaxed.scan(epsilon)
        if potential.time_dependent and (basin := _tilted_basin(scan)):
            bounds = scan.hull(basin.inside).clip(*bounds.T[..., None])
            relaxed = RelaxedPotential(potential, baths, bounds)
            scan = relaxed.scan(epsilon)
        else:
            basin = None
        land = Landscape(relaxed, scan.axes, np.nan_to_num(scan.values, nan=np.inf))
        far = np.ceil(_FAR * np.c_[list(land.heights.shape)]).astype(int)
        margins = np.where(np.isfinite(bounds) | bool(potential.domain), 1, far)
        is_far = np.ones(land.heights.shape, bool)
        is_far[tuple(slice(low, -high) for low, high in margins)] = False
        _require_finite_at_walls(land, bounds)
        floor, rim = float(land.heights.min()), float(land.heights[is_far].min())
        rim = min(rim, land.lowest_on_faces()) if d > 1 else rim
        rim = min(rim, basin.rim) if basin else rim
        depth = rim - floor
        zero_point = land.zero_point(mass, epsilon) if depth > 0 else math.inf
        if not (depth > zero_point and beta * (depth - zero_point) > -math.log(_MOST_ESCAPE)):
            # In a periodic potential, the depth only shows how near the mesh came to the minima.
            is_well = depth > 1e-3 * (np.quantile(land.heights, 0.25, method="lower") - floor)
            raise _unbound(relaxed, baths, depth if is_well else 0.0, beta)
        quantum = zero_point / (math.factorial(d) / 2) ** (1 / d)  # Weyl's law, for an oscillator
        temperature = _effective_temperature(quantum, beta)
        box = land.box_below(min(_TAIL * temperature, _BELOW_RIM * depth)).clip(
            *bounds.T[..., None]
        )
        axes, heights = heights_in(relaxed, box)
        weights = np.exp((heights.min() - heights.ravel()) / temperature).cumsum()
        drawn = np.searchsorted(weights, weights[-1] * kronecker_points(1, _SAMPLES)[:, 0])
        indices = np.unravel_index(np.r_[heights.argmin(), drawn], heights.shape)
        points = np.array([axis[index] for axis, index in zip(axes, indices, strict=True)])
        is_thermal = math.isclose(beta, max(betas), rel_tol=1e-9)
        floor = min(floor, float(heights.min()))
        sizes = quantum, floor, rim, box, points[:, 0], points[:, 1:]
        return cls(potential, relaxed, beta, is_thermal, *sizes)

    @property
    def temperature(self) -> float:
        """At which a classical particle would spread as far."""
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
        return "thermal equilibrium" + " within the well" * (self.escape > 1e-100)

    def _jumps_at_start(self) -> bool:
        if self.potential.time_dependent:
            with suppress(InputError):  # a Python function may know no earlier time
                before, at = (self.potential(self.typical_points, time) for time in (-1e-30, 0.0))
                return bool(np.ptp(before - at) > 1e-6 * self.temperature)
        return False

    def probability_beyond(self, box: RealArray) -> float:
        """Outside a (d, 2) box, by Boltzmann's distribution at `temperature`."""
        axes, heights = heights_in(self.relaxed, self.box)
        weights = np.exp((heights.min() - heights) / self.temperature)
        inside = ((low <= x) & (x <= high) for x, (low, high) in zip(axes, box, strict=True))
        return float(1 - weights[np.ix_(*inside)].sum() / weights.sum())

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


def _tilted_basin(scan: Scan) -> Basin | None:
    """The well of a potential that falls lower far away, as the tail of a pulse makes it do."""
    heights = np.nan_to_num(scan.values, nan=np.inf)
    return Basin.of(scan.axes, heights) if scan.touches_edge(heights <= heights.min()) else None


def _require_finite_at_walls(land: Landscape, bounds: RealArray) -> None:
    for axis, side in np.argwhere(np.isfinite(bounds)):
        rows = land.heights.take(np.arange(1, 5) * (1 - 2 * side) - side, axis)
        first, second, _, last = np.moveaxis(rows, axis, 0).reshape(4, -1).min(axis=1)
        if second - first > 1e3 * abs(last - second) + 1e-9 * abs(first):
            raise FieldError(
                land.potential.field,
                "falls to −∞ at a wall, where no equilibrium can be outlined; soften it, or move "
                "the wall in a little",
            )


def _effective_temperature(quantum: float, beta: float) -> float:
    return quantum / 2 / math.tanh(beta * quantum / 2)


def _unbound(
    potential: Function, baths: Sequence["CoupledBath"], depth: float, beta: float
) -> FieldError:
    if depth > 0 and beta * MOST_HEAT < 1:
        hottest = min(baths, key=lambda bath: bath.spectrum.beta)
        return FieldError(
            hottest.field,
            f"is at kT = {1 / beta:.3g}, far above any energy of the problem; check the value and "
            "the unit of its beta or temperature",
        )
    reason = "leaves the particle unbound"
    if depth > 0:
        reason = f"has a well of depth ΔV = {depth:.3g}, too shallow to hold the particle at "
        reason += f"the temperature kT = {1 / beta:.3g}"
    cure = "confine it along every axis" + ", or extend the table" * bool(potential.domain)
    if not all(bath.counter_term for bath in baths):
        cure += ", or set counter_term = true"
    return FieldError(
        potential.field,
        f"{reason}, so there is no equilibrium; {cure}, or follow an initial state with solve",
    )
