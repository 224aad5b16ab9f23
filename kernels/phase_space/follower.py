"""Steps that follow the state: its grid is fitted anew as it moves, and friction acts on p − ⟨p⟩.

The hierarchy is held as exp(b†ᵀs) times what is stepped, with ds/dt = −As + 2g⟨Ḟ⟩. So the mean
friction is the classical force −ε ∇F cᵀs, and the depth need only match the spread of p. The layer
in p begins where the state ends at that moment.

A step of length h is Chin's, Phys. Lett. A 226, 344 (1997): kicks of h/6, 2h/3 and h/6 around two
drifts, the middle one by V − h²|∇V|²/48m. It is of fourth order in V, and of second in the baths.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import RealArray
from ..progress import checkpoint
from .extents import AxisProfile, GridRule, tail_norms, union
from .grid import PhaseGrid
from .hierarchy import Drag, Hierarchy
from .side import Side
from .stepper import PhaseStepper, Steppers, rounded

MEMORY = 5
"""The most calls of `advance` whose extents a new grid holds; together about a period."""
_SPILL = 8.0  # times what the rule allows at the edges, beyond which the steps are taken again
_SHRINKING = 0.7  # of the size, below which a smaller grid pays for its tables
_LAYER_WIDTH = 0.12  # of the range of p that the state takes up
_LARGEST_PURITY = 1.5  # that of a true state is at most 1


class GrowthError(ArithmeticError):
    """The hierarchy has grown beyond any true state, or its grid beyond all room."""


@dataclass
class FollowedState:
    """All that a run needs to go on."""

    hierarchy: Hierarchy
    shift: RealArray
    """s, (K,)."""
    absorbed: RealArray
    """(parts of the sink,)."""
    history: RealArray
    """(MEMORY, 2d, 3): the extents in the last calls of `advance`, the latest first."""
    calls: int = 0
    is_cramped: bool = False
    """Whether it reached the grid's edges in the last of them."""


class Follower:
    """``steppers`` makes that of any grid, which may have up to ``most_values``."""

    def __init__(
        self,
        state: FollowedState,
        steppers: Steppers,
        rule: GridRule,
        most_values: int,
    ) -> None:
        self.state, self._steppers = state, steppers
        self._rule, self._most_values = rule, most_values
        self.work = 0
        """The values that have been through a drift and a kick."""

    @property
    def stepper(self) -> PhaseStepper:
        return self.state.hierarchy.stepper

    def _move_to(self, grid: PhaseGrid) -> None:
        if grid.size * len(self.stepper.ladder.labels) > self._most_values:
            raise GrowthError
        self.state.hierarchy = self.state.hierarchy.on(self._steppers(grid))

    @property
    def wigner(self) -> RealArray:
        """(*p, *x)."""
        return self.state.hierarchy.wigner.astype(float)

    def heat_currents(self) -> RealArray:
        """(B,): the mean of each bath's force times the velocity, and its white noise's heating."""
        stepper, state, grid = self.stepper, self.state, self.stepper.grid
        system, ladder = stepper.system, stepper.ladder
        weights = grid.cell * np.r_[stepper.speeds, np.ones((1, stepper.p.size))]
        sums = state.hierarchy.momentum_sums(weights).astype(float)
        currents, density = sums[:-1], sums[-1, 0]
        rates = np.sum(stepper.slopes[:, :, None] * currents, axis=(1, 3))  # Ḟ, (B, labels)
        work = (
            np.sum(ladder.first_tier * rates, axis=1) + ladder.readout @ state.shift * rates[:, 0]
        )
        heating = system.white_noise * (
            np.sum(stepper.slopes**2 * density, axis=2) @ (1 / system.mass)
        )
        return grid.epsilon * (grid.epsilon * heating - work)

    def advance(self, start: float, end: float, steps: int) -> None:
        """By a few equal steps, which are taken again on a larger grid if the state spills over."""
        rule, held = self._rule, self.state.history[: 1 + self.state.calls // 2]
        epsilon = self.stepper.grid.epsilon
        fitted = rule.grid(union(held), epsilon)
        if self.state.is_cramped or fitted.size < _SHRINKING * self.stepper.grid.size:
            self._move_to(fitted)
        while True:
            run = _Steps(self.state, rule.tail)
            with np.errstate(all="ignore"):
                run.take(start, rounded((end - start) / steps), steps)
            self.work += 2 * steps * self.stepper.padded_size
            if not run.purity < _LARGEST_PURITY:
                raise GrowthError
            extents, excess = rule.measured(self.stepper.grid, run.profiles())
            if excess < _SPILL:
                break
            held = np.r_[extents[None], held]
            self._move_to(rule.grid(union(held), epsilon))
        state = self.state
        state.hierarchy = run.hierarchy
        state.history = np.r_[extents[None], state.history[:-1]]
        state.is_cramped = excess > 1
        state.shift, state.absorbed, state.calls = run.shift, run.absorbed, state.calls + 1


class _Steps:
    """One attempt at some steps, on a copy of the state, and what it saw on the way."""

    def __init__(self, state: FollowedState, tail: float) -> None:
        self.hierarchy, self._tail = state.hierarchy.copy(), tail
        stepper = self._stepper = state.hierarchy.stepper
        self.shift, self.absorbed = state.shift, state.absorbed
        self._masses: dict[Side, list[RealArray]] = {stepper.x: [], stepper.p: []}
        stepper.x.powers[:] = stepper.p.powers[:] = stepper.x.sums[:] = stepper.p.sums[:] = 0
        self._speeds = [
            a.points / m for a, m in zip(stepper.grid.p, stepper.system.mass, strict=True)
        ]
        self._density: RealArray = np.zeros(0)
        if stepper.system.sink is not None:
            own = self.hierarchy.wigner.reshape(stepper.p.size, -1)
            self._density = stepper.grid.cell * own.sum(axis=0, dtype=float)

    def take(self, start: float, step: float, steps: int) -> None:
        bend = step**2 / 48 * self._stepper.system.is_smooth
        self._kick(step / 6, start)
        for count in range(1, steps + 1):
            checkpoint()
            self._drift(step / 2)
            self._kick(2 * step / 3, start + (count - 0.5) * step, bend)
            self._drift(step / 2)
            self._kick(step / (3 if count < steps else 6), start + count * step)

    def _collected(self, side: Side) -> RealArray:
        masses = self._stepper.grid.cell * side.sums[:, 0].sum(axis=1).astype(float)
        side.sums[:] = 0
        self._masses[side].append(masses)
        return masses

    def _kick(self, length: float, time: float, bend: float = 0.0) -> None:
        stepper, system = self._stepper, self._stepper.system
        flow = stepper.operators.flow(length)
        impulses = stepper.ladder.readout @ flow.memory @ self.shift
        self.hierarchy.kick(length, time, bend, impulses)
        self.shift = flow.kept @ self.shift
        self._collected(stepper.p)
        if system.sink is not None:
            lost = -self._density * np.expm1(-length * system.sink.ravel())
            self.absorbed = self.absorbed + system.sink_parts @ lost

    def _drift(self, length: float) -> None:
        stepper, p = self._stepper, self._stepper.p
        masses = self._masses[p][-1]
        speeds, layer, mean = np.empty_like(stepper.speeds), 0.0, np.empty(len(p.shape))
        ends = []
        for n, (own, mass) in enumerate(zip(stepper.speeds, p.marginals(masses), strict=True)):
            below, values = np.cumsum(mass), self._speeds[n]
            mean[n] = mass @ values / max(below[-1], self._tail)
            low = values[np.argmax(below > self._tail)]
            high = values[-1 - np.argmax(below[::-1] < below[-1] - self._tail)]
            width = _LAYER_WIDTH * (high - low) + values[1] - values[0]
            held = np.minimum(np.maximum(own, low - width), high + width)
            speeds[n] = held - mean[n]
            ends.append((low - width, high + width))
            layer = layer + (np.maximum(np.maximum(low - held, held - high), 0) / width) ** 2
        kept = np.exp(np.outer([0, -length * stepper.system.layer_rate], layer))
        drag = Drag(speeds, kept)
        if stepper.curved:
            drag = self._with_curved(drag, length, ends, max(masses.sum(), self._tail))
        self.hierarchy.drift(length, drag)
        self.shift = self.shift + length * stepper.drags @ mean
        self._density = self._collected(stepper.x)

    def _with_curved(
        self, drag: Drag, length: float, ends: list[tuple[float, float]], trace: float
    ) -> Drag:
        """The same for the nonlinear couplings: velocities are held within their ``ends``, and the
        mean change of F goes into the shift."""
        ladder = self._stepper.ladder
        means = self._stepper.grid.cell / trace * self.hierarchy.summed_changes(length)
        self.shift = self.shift + 2 * ladder.friction * means[ladder.owners]
        pairs = zip(self._speeds, ends, strict=True)
        rows = [np.arange(len(v)).clip(*np.searchsorted(v, pair)) for v, pair in pairs]
        return drag._replace(rows=rows, means=means)

    @property
    def purity(self) -> float:
        """About its mean over the steps."""
        grid, p = self._stepper.grid, self._stepper.p
        powers = p.powers[:, 0].sum(axis=1, dtype=float) / len(self._masses[p])
        norm = (powers.sum() / 2 - powers[0] / 4) / p.size
        return float((2 * np.pi * grid.epsilon) ** grid.dimension * grid.cell * norm)

    def profiles(self) -> list[AxisProfile]:
        found = []
        for side, moments in self._masses.items():
            powers, left = side.powers[:, 0].sum(axis=1, dtype=float), moments[0].sum()
            for harmonics, masses in zip(
                side.plan.harmonics, side.marginals(np.array(moments)), strict=True
            ):
                found.append(
                    AxisProfile(
                        masses, left * tail_norms(1.0 * np.bincount(abs(harmonics), powers))
                    )
                )
        return found
