"""Drift and diffusion through a lattice, from the steady state W on one cell.

Let Y be W weighted by the distance travelled, less its mean. With G the generator,

    v = ∫ (p/m) W        −G Y = (p/m − v) W        D = ∫ (p/m − v) Y

Here the distance is counted in each drift of the split step itself. So the motion within a well
cancels exactly, and a diffusion by rare hops keeps its relative accuracy.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import RealArray
from ..slow_modes import KrylovModel
from .stationary import Strides, l1_per_norm, stepped
from .stepper import PhaseStepper

_ROUNDING = 1e-15  # of a state's norm, in one stride


class Cell:
    """One cell of the lattice, under the force of the ``stepper``'s system."""

    def __init__(self, stepper: PhaseStepper, strides: Strides) -> None:
        self._stepper, self._strides = stepper, strides
        speeds = np.broadcast_to(
            stepper.speeds[0][:, None, None], (stepper.p.size, 1, stepper.x.size)
        )
        self._speeds, self._ones = stepper.tiled(speeds), stepper.tiled(np.ones_like(speeds))
        self.errors: list[float] = []
        """For each solve so far, a bound on the relative error of what was sought."""

    def with_force(self, force: float) -> "Cell":
        own = self._stepper
        stepper = PhaseStepper(own.grid, replace(own.system, force=force), own.operators)
        other = Cell(stepper, self._strides)
        other.errors = self.errors
        return other

    def _stride(self, state: RealArray) -> RealArray:
        return self._strides.of(self._stepper)(state)

    def _halves(self, state: RealArray) -> list[RealArray]:
        """The tiles before each drift of one step."""
        seen: list[RealArray] = []
        stepped(self._stepper, state, self._strides.dt, 1, lambda tiles, _: seen.append(+tiles))
        return seen

    def _mean(self, weights: RealArray, halves: list[RealArray]) -> float:
        return self._stepper.grid.cell * sum(np.vdot(weights, h[:, :, :1]) for h in halves) / 2

    def velocity(self, state: RealArray) -> float:
        return self._mean(self._speeds, self._halves(state))

    def _solved(
        self, source: RealArray, start: RealArray | float, sought: Callable[[RealArray], float]
    ) -> RealArray:
        """``start`` plus Σₖ Mᵏ ``source``, for the stride M and a source without a trace.

        It is accurate enough for what is ``sought``, which is a velocity's mean in it.
        """

        def advance(flat: RealArray) -> RealArray:
            if flat[0]:
                return np.r_[1.0, source.ravel()]
            return np.r_[0.0, self._stride(flat[1:].reshape(source.shape)).ravel()]

        strides, size = self._strides, math.inf
        model = KrylovModel(advance, np.r_[1.0, np.zeros(source.size)])
        gain = l1_per_norm(self._stepper) * np.ptp(self._speeds) / 2
        gain *= 1 + strides.life / strides.duration
        rounding = _ROUNDING * (np.linalg.norm(source) + np.linalg.norm(start))
        while True:
            if model.can_grow(strides.most):
                model.grow()
            residual = float(model.residual(weights := model.fixed_point()))
            is_over = residual < rounding or not model.can_grow(strides.most)
            if is_over or gain * residual <= strides.accuracy * size:
                state = start + model.combine(weights)[1:].reshape(source.shape)
                size = abs(sought(state))
                if is_over or gain * residual <= strides.accuracy * size:
                    self.errors.append(gain * (residual + rounding) / size)
                    return state

    def steady(self, guess: RealArray, least_velocity: float = 0.0) -> RealArray:
        """W, from a Wigner function. It resolves its own velocity, or at least this one."""
        start = self._stepper.start(guess)
        change = self._stride(start) - start
        return self._solved(change, start, lambda w: math.hypot(self.velocity(w), least_velocity))

    def pushed(self, unforced: "Cell", rest: RealArray) -> tuple[RealArray, float]:
        """W under this cell's weak force, and v/f, from the state at ``rest`` in one without.

        What is solved for is (W − W₀)/f. So no digits cancel, and any drift that the truncation
        leaves at rest is taken off.
        """
        force = float(self._stepper.system.force)
        at_once = (self.velocity(rest) - unforced.velocity(rest)) / force

        def mobility(change: RealArray) -> float:
            return at_once + self.velocity(change)

        change = self._solved((self._stride(rest) - unforced._stride(rest)) / force, 0.0, mobility)
        return rest + force * change, mobility(change)

    def diffusion(self, steady: RealArray) -> float:
        stepper, (dt, steps) = self._stepper, (self._strides.dt, self._strides.steps)
        halves = self._halves(steady)
        excess = self._speeds - self._mean(self._speeds, halves) * self._ones
        gains = [dt / 2 * excess * each for each in halves]

        def travel(tiles: RealArray, half: int) -> None:
            tiles += gains[half]

        def coefficient(weighted: RealArray) -> float:
            seen: list[RealArray] = []

            def look(tiles: RealArray, half: int) -> None:
                seen.append(tiles + gains[half] / 2)
                travel(tiles, half)

            stepped(stepper, weighted, dt, 1, look)
            return self._mean(excess, seen)

        source = stepped(stepper, np.zeros_like(steady), dt, steps, travel)
        return coefficient(self._solved(source, 0.0, coefficient))
