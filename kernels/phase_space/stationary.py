"""Steady states, their responses, and rates, from long strides of a `PhaseStepper`.

A stride lasts a good part of the time in which friction relaxes the particle. Few modes outlive it,
so a `KrylovModel` of some tens of strides gives the fixed point and any later time. All is exact
for the split step, and so has that step's error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg
from scipy.interpolate import BarycentricInterpolator

from ..arrays import ComplexArray, RealArray
from ..progress import checkpoint
from ..slow_modes import KrylovModel
from .stepper import PhaseStepper

PhaseOperator = Callable[[Sequence[RealArray]], RealArray] | int
"""A function of coordinates that broadcast, or the axis of a momentum."""

_STENCIL = 8  # steps through which a signal is interpolated: far more exact than the splitting
_BETWEEN_CHECKS = 6  # strides, after which a model is searched for a growing mode
_GROWN = 30  # times its start, a state shows that the cut hierarchy is unstable
_SURE = 30  # residuals by which a Ritz value must exceed 1, as the map is far from normal
_LOOKAHEAD = 3  # times the strides taken: far enough to filter transients, and still safe
_MOST_RELAXED = 5.0  # e-folds of the populations, after which their change would lose digits
_SETTLED = 4  # successive rates that must agree: transients oscillate, so two may by chance
_ROUNDING = 1e-15  # of a population, in one stride
# Of the strongest transient. Far weaker is the false one of what lingers in the layer in p.
_VISIBLE = 0.05
_FOUND = 0.3  # the residual of a Ritz value, over its distance from 0 and 1, if it is a true mode


@dataclass(frozen=True)
class Strides:
    """Each is of ``steps`` steps of ``dt``."""

    dt: float
    steps: int
    most: int
    """That a model may take."""
    life: float
    """A high estimate of how long the slowest mode lives."""
    accuracy: float
    """At which to aim, in the relative error of what is sought."""

    @property
    def duration(self) -> float:
        return self.dt * self.steps

    def of(self, stepper: PhaseStepper) -> Callable[[RealArray], RealArray]:
        return lambda state: stepped(stepper, state, self.dt, self.steps)


def stepped(
    stepper: PhaseStepper,
    state: RealArray,
    dt: float,
    steps: int = 1,
    before_drift: Callable[[RealArray, int], None] = lambda tiles, half: None,
) -> RealArray:
    """After Chin's steps, as a `Follower` takes them, but linear in the state and undriven.

    ``before_drift`` may read or change the tiles, and is told which half of a step follows.
    """
    tiles, bend = stepper.tiled(state), dt**2 / 48 * stepper.system.is_smooth
    layer = np.exp(-dt / 2 * stepper.system.layer_rate * stepper.grid.momentum_layer.ravel())
    speeds = stepper.speeds - stepper.frame[:, None]
    drags = stepper.drag(dt / 2, speeds, np.array([np.ones_like(layer), layer]))
    stepper.kick(tiles, dt / 6, 0.0)
    for left in reversed(range(steps)):
        checkpoint()
        before_drift(tiles, 0)
        stepper.drift(tiles, dt / 2, drags)
        stepper.kick(tiles, 2 * dt / 3, 0.0, bend)
        before_drift(tiles, 1)
        stepper.drift(tiles, dt / 2, drags)
        stepper.kick(tiles, dt / (3 if left else 6), 0.0)
    return stepper.untiled(tiles)


def trace_weights(stepper: PhaseStepper) -> RealArray:
    """Their sum with a state is its trace."""
    return stepper.start(np.full(stepper.grid.shape, stepper.grid.cell))


def l1_per_norm(stepper: PhaseStepper) -> float:
    """The largest L1 norm of W, for a state whose 2-norm is 1."""
    return stepper.grid.cell * math.sqrt(stepper.grid.size)


def is_growing(model: KrylovModel) -> bool:
    """Whether it has surely found a mode that grows. A cut hierarchy may have one at large p."""
    modes = model.modes()
    return bool(np.any(np.abs(modes.multipliers) - 1 > _SURE * modes.residuals + 1e-6))


def converged(model: KrylovModel, aim: float, last: float, most: int) -> float:
    """As `KrylovModel.converge`, but one that grows is soon given up, with an infinite error."""
    while True:
        error = model.converge(aim, last, min(model.size + _BETWEEN_CHECKS, most))
        if error <= aim or not model.can_grow(most):
            size = np.linalg.norm(model.states(last)) / (np.linalg.norm(model.states(0)) + 1e-300)
            return error if size <= _GROWN else math.inf
        if is_growing(model):
            return math.inf


def steady_state(
    stepper: PhaseStepper, guess: RealArray, strides: Strides
) -> tuple[RealArray, float]:
    """The hierarchy's fixed point with the trace of the Wigner function ``guess``, and a bound on
    its L1 error: the residual acts as a source for as long as the slowest mode lives."""
    model = KrylovModel(strides.of(stepper), stepper.start(guess), trace_weights(stepper))
    gain = l1_per_norm(stepper) * (1 + strides.life / strides.duration)
    rounding = _ROUNDING * np.linalg.norm(guess)
    while True:
        model.grow()
        residual = float(model.residual(weights := model.fixed_point()))
        if residual <= max(strides.accuracy / gain, rounding) or not model.can_grow(strides.most):
            return model.combine(weights), gain * (residual + rounding)


def symbol(stepper: PhaseStepper, operator: PhaseOperator) -> RealArray:
    """(*p, *x): its mean is the integral of this times W."""
    grid = stepper.grid
    values = grid.momenta[operator] if isinstance(operator, int) else operator(grid.positions)
    return np.broadcast_to(values, grid.shape)


def products(stepper: PhaseStepper, state: RealArray, b: PhaseOperator) -> list[RealArray]:
    """{b, ρ}/2 and −i[b, ρ]/2, whose sum with the factors 1 and i is bρ.

    A momentum acts so in the position form, which is exp(−2FU) times this one. That turns its
    commutator's ∂/∂x into ∂/∂x − 2F′U.
    """
    grid, d = stepper.grid, stepper.grid.dimension
    if isinstance(b, int):
        axes = range(d + 1, 2 * d + 1)
        slope = 1j * grid.wavenumbers[b] * fft.rfftn(state, axes=axes)
        ladder, dragged = stepper.ladder, np.zeros_like(state)
        for bath, slopes in enumerate(stepper.slopes[:, b]):
            raised = np.tensordot(ladder.raising(bath, ladder.friction).toarray(), state, (1, d))
            slopes = np.broadcast_to(slopes, stepper.x.size).reshape(stepper.x.shape)
            dragged += np.moveaxis(slopes * raised, 0, d)
        odd = grid.epsilon * (dragged - fft.irfftn(slope, state.shape[d + 1 :], axes) / 2)
        return [np.expand_dims(symbol(stepper, b), d) * state, odd]
    pairs = list(zip(grid.positions, grid.separations, strict=True))
    ahead, behind = (b([x + side * y for x, y in pairs]) for side in (0.5, -0.5))
    spectrum = fft.rfftn(state, axes=range(d))
    factors = (ahead + behind) / 2, (ahead - behind) / 2j
    return [fft.irfftn(np.expand_dims(f, d) * spectrum, state.shape[:d], range(d)) for f in factors]


class Signals:
    """The means of (R, *p, *x) ``symbols`` in each of S ``starts``, up to the time ``horizon``."""

    def __init__(
        self,
        stepper: PhaseStepper,
        starts: Sequence[RealArray],
        symbols: RealArray,
        strides: Strides,
        horizon: float,
    ) -> None:
        self._strides, self._symbols = strides, symbols.reshape(len(symbols), -1)
        self._stepper, self._models = stepper, list[tuple[KrylovModel, RealArray]]()
        self.error = 0.0
        """A bound, relative to the starts' norms. It is infinite if one of them grows."""
        last = math.ceil((horizon / strides.dt + _STENCIL) / strides.steps)
        for start in starts:
            self._means: list[RealArray] = []
            norm = linalg.norm(start.ravel(), check_finite=False) or 1.0  # SciPy's cannot overflow
            model = KrylovModel(self._recorded, start / norm)
            error = converged(model, strides.accuracy, last, strides.most)
            self.error = max(self.error, error) if math.isfinite(error * norm) else math.inf
            means = norm * np.reshape(self._means, (-1, strides.steps, len(symbols)))
            self._models.append((model, means))

    def _recorded(self, state: RealArray) -> RealArray:
        stepper = self._stepper
        for _ in range(self._strides.steps):
            self._means.append(self._symbols @ stepper.own(state).ravel() * stepper.grid.cell)
            state = stepped(stepper, state, self._strides.dt)
        return state

    def decay(self, times: RealArray) -> RealArray:
        """(R, S, times)."""
        places = times / self._strides.dt
        first = np.maximum(places.astype(int) - _STENCIL // 2 + 1, 0)
        nodes = np.arange(_STENCIL)
        lagrange = BarycentricInterpolator(nodes, np.eye(_STENCIL), rng=0)(places - first)
        whole, within = np.divmod(first[:, None] + nodes, self._strides.steps)
        whole, index = np.unique(whole, return_inverse=True)
        found = [
            np.tensordot(m.weights(whole), means, 1)[index, within] for m, means in self._models
        ]
        return np.einsum("tn,stnr->rst", lagrange, found)

    def transform(self, omega: RealArray) -> ComplexArray:
        """(R, S, frequencies): the integral with exp(iωt) over t > 0, by the trapezoidal rule.

        What is faster than the steps can show is 0.
        """
        dt, found = self._strides.dt, []
        waves = np.exp(1j * np.outer(omega, dt * np.arange(self._strides.steps)))
        for model, means in self._models:
            sums = model.transform(np.exp(1j * omega * self._strides.duration))
            ends = (means[0, 0] - model.fixed_point() @ means[:, 0])[:, None] / 2
            found.append(np.einsum("wm,msr,ws->rw", sums, means, waves, optimize=True) - ends)
        return dt * np.stack(found, axis=1) * (np.abs(omega) * dt < np.pi)


class Outflow:
    """How the population of one well falls, from a Wigner function ``guess`` in it.

    ``side`` is 1 in that well and 0 beyond its barrier. Transients within the well hardly change
    that population, so a rate is known long before they have died down to its own size.
    """

    def __init__(
        self, stepper: PhaseStepper, guess: RealArray, side: RealArray, strides: Strides
    ) -> None:
        self._stepper, self._strides, self._rows = stepper, strides, list[list[float]]()
        self._side = side * stepper.grid.cell
        self.model = KrylovModel(self._recorded, stepper.start(guess))

    def _recorded(self, state: RealArray) -> RealArray:
        later = self._strides.of(self._stepper)(state)
        self._rows.append(
            [np.sum(self._side * self._stepper.own(s)) for s in (state, state - later)]
        )
        return later

    def after(self, strides: int) -> RealArray:
        """The population, and what it loses in the next stride."""
        return self.model.weights(strides) @ np.array(self._rows)

    def next_decay(self, total: float) -> float:
        """The slowest that shows in the population, but for the crossing's own, ``total``."""
        modes = self.model.modes()
        sizes = np.abs(modes.weights @ np.array(self._rows)[:, 0])
        room = np.minimum(np.abs(modes.multipliers), np.abs(1 - modes.multipliers))
        decays = -np.log(np.abs(modes.multipliers) + 1e-300) / self._strides.duration
        is_other = (modes.residuals < _FOUND * room) & (decays > 1.5 * total)
        is_other &= sizes >= _VISIBLE * sizes[is_other].max(initial=0)
        return float(decays[is_other][0]) if is_other.any() else math.nan


def crossing_rates(wells: Sequence[Outflow], strides: Strides) -> tuple[RealArray, float]:
    """The rates out of two wells, or out of one for good; and their relative error.

    Once only the crossing is left, a well's population P loses (1 − λ)(P − P∞) in a stride, with
    λ = exp(−(k + k′) t). The two runs give λ, and each gives its own rate, (k + k′)(1 − P∞).
    """
    found, share = list[RealArray](), 0.0
    while True:
        for model in dict.fromkeys(well.model for well in wells):  # mirror images are one run
            model.grow()
        size = wells[0].model.size
        ahead = max(int(min(_LOOKAHEAD * size, _MOST_RELAXED / max(share, 1e-300))), 1)
        held, lost = np.transpose([well.after(ahead) for well in wells])
        share = lost.sum() / (held.sum() - len(wells) + 1)
        gone = 1 - held + lost / share if len(wells) > 1 else np.ones(1)
        found.append(-np.log1p(-share) / strides.duration * gone)
        change = np.ptp(np.log(found[-_SETTLED:]), axis=0).max()
        is_settled = len(found) > _SETTLED and change < strides.accuracy
        is_over = not all(well.model.can_grow(strides.most) for well in wells)
        if is_settled or is_over or any(is_growing(well.model) for well in wells):
            return found[-1], float(np.hypot(change, _ROUNDING / (share * gone.min())))
