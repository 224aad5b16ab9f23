"""One run on a fixed Wigner grid, from Boltzmann's distribution to a short vector of values."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy.special import erfc

from .....kernels.arrays import Array, RealArray
from .....kernels.grid.axes import Axis
from .....kernels.heom.labels import BathLadder
from .....kernels.phase_space import stationary
from .....kernels.phase_space.grid import PhaseGrid
from .....kernels.phase_space.stationary import Outflow, Signals, Strides
from .....kernels.phase_space.stepper import PhaseStepper
from .....kernels.phase_space.system import PhaseSystem
from ....model.potentials import Repeated
from ..response import CorrelationCurve, LinearResponse, SpectrumCurves
from ..stationary import UNSOLVED
from ..truncation import Truncation

_VALUE_SECONDS, _STEP_SECONDS = 12e-9, 1e-4  # for each value in a step, and for a step's calls
SET_UP_SECONDS = 0.01
_MOST_VALUES = 2**23  # of a state, of which a model holds 16 or more: 1 GB
_EDGE = 2.0  # cells over which a side ends: a sharp end would count the ringing of the far wells


def step_seconds(values: int) -> float:
    return _STEP_SECONDS + _VALUE_SECONDS * values


@dataclass(frozen=True, eq=False)
class SteadyRun:
    """Its values are NaN where the hierarchy grows, or its slow modes are not found."""

    grid: PhaseGrid
    system: PhaseSystem
    truncation: Truncation
    strides: Strides
    heights: RealArray
    """(*x): the exponent of Boltzmann's distribution."""
    spreads: RealArray
    """(d,): its deviations of p."""
    quantity: "PhaseQuantity"

    @property
    def values(self) -> int:
        return self.grid.size * self.truncation.labels

    @property
    def seconds(self) -> float:
        steps = self.quantity.strides * self.strides.steps
        return SET_UP_SECONDS + steps * step_seconds(self.values)

    @property
    def memory(self) -> float:
        return 8.0 * self.values * (8 + 2 * min(self.strides.most, self.quantity.strides))

    @property
    def obstacle(self) -> str:
        size = f"{self.truncation.labels:,} Wigner functions on {self.grid.size:,} points"
        return f"{size} are too large: raise the tolerance" if self.values > _MOST_VALUES else ""

    def stepper(self) -> PhaseStepper:
        cut = self.truncation
        return PhaseStepper(self.grid, self.system, BathLadder(cut.fits, cut.depths))

    def guess(self, side: RealArray | float = 1.0) -> RealArray:
        """Boltzmann's Wigner function, within one ``side``."""
        each = zip(
            self.grid.momenta, self.system.mass * self.system.frame, self.spreads, strict=True
        )
        kinetic = sum(((p - mean) / spread) ** 2 / 2 for p, mean, spread in each)
        wigner = side * np.exp(-self.heights - kinetic)
        return wigner / (wigner.sum() * self.grid.cell)

    def solved(self) -> tuple[Array, float]:
        try:
            with np.errstate(all="ignore"):
                return self.quantity.on_grid(self)
        except np.linalg.LinAlgError:
            return np.empty(0), math.inf

    def chunk(self, size: int) -> dict[str, Array]:
        values, error = self.solved()
        values = values if error < UNSOLVED else np.full(size, np.nan)
        return {"values": values + 0j, "solve_error": np.array(error)}


class PhaseQuantity(Protocol):
    """What a task takes from the steady state in phase space."""

    @property
    def strides(self) -> int:
        """About how many it takes in all."""

    @property
    def sensitivity(self) -> float:
        """Its error, over the misfit of the baths."""

    @property
    def lowest_frequency(self) -> float:
        """At which it shows the baths' spectrum directly."""

    def on_grid(self, run: SteadyRun) -> tuple[Array, float]:
        """Its values, and what the Krylov models leave of error in the task's norm."""


@dataclass(frozen=True)
class SteadyHierarchy:
    """The whole state, for a run in time."""

    sensitivity: ClassVar[float] = 0.5
    lowest_frequency: ClassVar[float] = math.inf

    strides: int

    def on_grid(self, run: SteadyRun) -> tuple[Array, float]:
        return stationary.steady_state(run.stepper(), run.guess(), run.strides)


class _PhaseResponse(LinearResponse):
    """The same curves as in the eigenbasis, from `Signals` in place of poles."""

    strides: ClassVar[int] = 55

    def _horizon(self, strides: Strides) -> float:
        return strides.life

    def on_grid(self, run: SteadyRun) -> tuple[Array, float]:
        stepper, domain = run.stepper(), self.model.domain
        operators = [f if isinstance(f, int) else Repeated(f, domain) for f in (self.a, self.b)]
        state, error = stationary.steady_state(stepper, run.guess(), run.strides)
        symbols = np.array([stationary.symbol(stepper, each) for each in operators])
        weights = stepper.own(state).ravel() * run.grid.cell
        means = symbols.reshape(2, -1) @ weights
        deviations = symbols.reshape(2, -1) - means[:, None]
        sizes = np.abs(deviations).max(axis=1)  # whose squares might overflow
        scale = np.prod(sizes * np.sqrt((deviations / sizes[:, None]) ** 2 @ weights))
        starts = []
        for index in (1, 0)[: self._disturbing]:
            even, odd = stationary.products(stepper, state, operators[index])
            starts += [even - means[index] * state, odd][self._parts]
        signals: Any = Signals(stepper, starts, symbols, run.strides, self._horizon(run.strides))
        error = math.hypot(error, signals.error)
        curves = self._curves(signals, means.prod()) if error < UNSOLVED else np.empty(0)
        return np.r_[curves, means.prod(), scale], error


class PhaseCorrelationCurve(_PhaseResponse, CorrelationCurve):
    def _horizon(self, strides: Strides) -> float:
        return float(self.points.max())


class PhaseSpectrumCurves(_PhaseResponse, SpectrumCurves):
    pass


@dataclass(frozen=True)
class CrossingRates:
    """The logarithms of the rate out of each of the wells, and of the next decay's rate."""

    sensitivity: ClassVar[float] = 3.0
    lowest_frequency: ClassVar[float] = math.inf

    dividing: float
    sides: tuple[int, ...]
    """Of each well: −1 below the dividing point, and 1 above."""
    is_mirrored: bool = False
    """Whether the second well is the mirror image of the first."""

    @property
    def strides(self) -> int:
        return 12 * (len(self.sides) - self.is_mirrored)

    def size(self, states: int) -> int:
        return len(self.sides) + 1

    def on_grid(self, run: SteadyRun) -> tuple[Array, float]:
        stepper, (axis,), wells = run.stepper(), run.grid.x, []
        for sign in self.sides[: len(self.sides) - self.is_mirrored]:
            side = _side(axis, self.dividing, sign)
            wells.append(Outflow(stepper, run.guess(side), side, run.strides))
        rates, error = stationary.crossing_rates(wells * (1 + self.is_mirrored), run.strides)
        decay = np.fmin.reduce([well.next_decay(rates.sum()) for well in wells])
        return np.log([*rates, decay]), error

    def distance(self, first: Array, second: Array) -> RealArray:
        """(1,): relative, for the worse of the rates."""
        return np.abs(first - second)[:-1].max(keepdims=True)


def _side(axis: Axis, dividing: float, sign: int) -> RealArray:
    """1 above or below the dividing point, and 0 on its other side. A ring's ends divide too."""

    def above(place: float) -> RealArray:
        return erfc((place - axis.points) / (_EDGE * axis.step)) / 2

    upper = above(dividing)
    if axis.form == Axis.RING:
        low = axis.start - axis.step / 2
        upper = upper + 1 - above(low) - above(low + axis.length)
    return upper if sign > 0 else 1 - upper
