"""The linear-flow stage: the map from (x, p) at time 0 to each output time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ....kernels.arrays import Array, RealArray
from ....kernels.baths.laplace import fit_memory
from ....kernels.exact.embedding import Embedding
from ....kernels.exact.modes import LinearBath, linear_flow
from ....kernels.grid.phase_space import kronecker_points
from ...errors import UnsuitableMethodError
from ...functions.function import Function
from ...model.drive import over_time
from ...model.features import suspects
from ...model.model import Model

_MOST_PHASE = 3e4  # band × duration, which the number of steps and of modes both follow
_MOST_EXPONENTIALS = (50, 70, 100, 140)
_MOST_SECONDS = 300


def _polynomial(function: Function, model: Model, times: RealArray) -> RealArray:
    """(times, d + 1, d + 1): Q with f = (x, 1)·Q(x, 1)/2, from values where the state is."""
    d, centre = model.dimension, model.typical_points.mean(axis=1)
    reach = np.maximum(model.typical_points.std(axis=1), np.abs(centre) / 100)
    pairs = np.array(list(combinations_with_replacement(range(d + 1), 2))).T
    corners = np.eye(d, d + 1) - 1 / (d + 1)
    local = corners[:, pairs[0]] + corners[:, pairs[1]]
    values = over_time(function, centre[:, None] + reach[:, None] * local, times)
    local = np.vstack([local, np.ones(local.shape[1])])
    form = np.zeros((len(times), d + 1, d + 1))
    form[:, *pairs] = values @ np.linalg.inv(local[pairs[0]] * local[pairs[1]])
    to_local = np.eye(d + 1)
    to_local[:d] = np.c_[np.eye(d), -centre] / reach[:, None]
    return to_local.T @ (form + form.swapaxes(1, 2)) @ to_local


def _expansion(function: Function, model: Model, time: float) -> tuple[float, RealArray, RealArray]:
    """The value, gradient and Hessian at the origin, from those where the state is."""
    centre = model.typical_points.mean(axis=1)
    value, gradient, hessian = (
        part[..., 0] for part in function.derivatives(centre[:, None], time, model.length)
    )
    slope = gradient - hessian @ centre
    return float(value - slope @ centre - centre @ hessian @ centre / 2), slope, hessian


def _has_degree(function: Function, degree: int, model: Model, duration: float) -> bool:
    """By its expression if that shows it, and otherwise by its values near and far."""
    if (written := function.degree()) is not None and written <= degree:
        return True
    box = np.array(function.domain or model.initial.ranges()[: model.dimension])
    offsets = (kronecker_points(model.dimension, 8192) - 0.5) * np.diff(box)[:, 0]
    times, moments = np.zeros(1), model.drive.moments
    if function.time_dependent:
        times = np.r_[moments, model.drive.pulses[:100, :2].mean(1), np.linspace(0, duration, 101)]
    for scale in (1,) if function.domain else (1, 4, 16, 64):
        x = box.mean(axis=1) + scale * offsets
        wide = np.c_[x.min(axis=0), x.max(axis=0)]
        x = np.r_[x, suspects(function, wide, moments, model.breakpoints)[1]].T
        for time in times:
            value, slope, hessian = _expansion(function, model, time)
            bend = np.sum(x * (hessian @ x), axis=0) / 2 if degree == 2 else 0
            true = function(x, time)
            allowed = (1e-6 if function.domain else 1e-9) * np.ptp(true) + 1e-11 * abs(value)
            if not np.abs(value + slope @ x + bend - true).max() <= allowed < np.inf:
                return False
    return True


def obstacle(model: Model, duration: float) -> UnsuitableMethodError | None:
    """Why the model has no closed solution, if it has none."""
    for function in model.functions:
        degree, name = (2, "quadratic") if function is model.potential else (1, "linear")
        with np.errstate(all="ignore"):
            if not _has_degree(function, degree, model, duration):
                other = "split-step, heom" if model.dimension < 3 else "inchworm, langevin"
                return UnsuitableMethodError(
                    function.field,
                    f"is not {name}, as the method 'exact' needs; use {other} or auto",
                )
    return None


@dataclass(frozen=True)
class Flow:
    """One way to compute the flow, at a ``level`` of refinement."""

    model: Model
    times: RealArray
    tolerance: float
    by_modes: bool
    """Whether the baths are oscillators. Exponentials are approximate, but cheap at any time."""
    level: int = 0

    @property
    def name(self) -> str:
        return f"{'modes' if self.by_modes else 'exponentials'}-{self.level}"

    @property
    def finer(self) -> "Flow":
        return replace(self, level=self.level + 1)

    @cached_property
    def _bands(self) -> tuple[float, float]:
        """Up to which frequency the modes follow the continua, and where those end."""
        continua = [bath.spectrum for bath in self.model.baths if bath.spectrum.continua]
        bulk, whole = (max((s.bandwidth(f) for s in continua), default=0.0) for f in (0.1, 1e-12))
        widest = _MOST_PHASE / max(self.times[-1], 1e-300)
        first = min(max(12 * self.model.frequencies.max(), bulk), widest / 2)
        return first * 2**self.level, whole

    @property
    def is_whole(self) -> bool:
        """Whether refining it would change nothing."""
        if self.by_modes:
            return self._bands[0] >= self._bands[1]
        return not (self._bands[1] or self.model.potential.time_dependent)

    @cached_property
    def _changes(self) -> RealArray:
        """(d, d + 1): the most that the drive changes the Hessian and the gradient."""
        times = np.r_[self.model.drive.moments, np.linspace(0, self.times[-1], 37)]
        return np.ptp(self._expansions(times), axis=0)

    @cached_property
    def _is_parametric(self) -> bool:
        return bool(self._changes[:, :-1].any())

    @cached_property
    def _frequency(self) -> float:
        model = self.model
        stiffening = np.abs(self._changes[:, :-1]).max() / model.mass.min()
        return math.hypot(
            model.frequencies.max(), math.sqrt(stiffening) * (not len(model.drive.pulses))
        )

    @property
    def _step(self) -> float:
        rate = self._frequency + 2 / self.model.drive.timescale
        return (1.0 if self._is_parametric else 2.0) / rate / 2**self.level

    @cached_property
    def seconds(self) -> float:
        """From counts of operations and typical rates; infinite if it is out of reach."""
        model, duration, is_driven = self.model, self.times[-1], self.model.potential.time_dependent
        lines = np.concatenate([[], *(bath.spectrum.lines for bath in model.baths)])
        if self.by_modes:
            band = min(self._bands)
            fastest = max(
                3 * band, lines.max(initial=0), self._frequency, 2 / model.drive.timescale
            )
            if max(band, fastest / 10) * duration > 1.01 * _MOST_PHASE:
                return math.inf
            modes = len(lines) + len(model.baths) * (band * duration / 4 + 40)
            calls = 30 * fastest * (self.times.sum() if is_driven else duration)
            calls += 30 * len(model.drive.stops) * len(self.times)
            return calls * (3e-5 + 1e-4 * is_driven + 3e-8 * modes * model.dimension)
        if self.level >= len(_MOST_EXPONENTIALS) and not is_driven:
            return math.inf
        continua = sum(bool(bath.spectrum.continua) for bath in model.baths)
        product = 3e-6 + 2 * (2 * model.dimension + 2 * len(lines) + 50 * continua) ** 3 / 3e10
        ends = model.drive.divide(self.times, np.inf)[0]
        lengths = len(np.unique(np.diff(ends, prepend=0).round(10)))
        seconds = 0.15 * continua + product * (2 * len(ends) + 60 * lengths * (1 + 8 * is_driven))
        if is_driven:
            each = (3e-6 if model.potential.symbolic else 1e-4) + self._is_parametric * 12 * product
            seconds += each * model.drive.divide(self.times, self._step)[1].sum()
        return seconds if seconds < _MOST_SECONDS else math.inf

    @cached_property
    def _still(self) -> RealArray:
        _, gradient, hessian = _expansion(self.model.potential, self.model, 0.0)
        return np.c_[hessian, gradient]

    def _expansions(self, times: RealArray) -> RealArray:
        """(times, d, d + 1): the Hessian, then the gradient at the origin."""
        model, still = self.model, self._still
        if not model.potential.time_dependent:
            return np.broadcast_to(still, (len(times), *still.shape))
        found = _polynomial(model.potential, model, times)[:, :-1]
        # Rounding must not make a plain force look like a change of the Hessian.
        scale = np.abs(found[..., -1]).max(axis=1) / model.length.min()
        scale += (model.mass * model.frequencies**2).max()
        is_same = np.abs(found - still)[..., :-1].max(axis=(1, 2)) < 1e-11 * scale
        found[is_same, :, :-1] = still[:, :-1]
        return found

    def rows(self, region: slice) -> dict[str, Array]:
        model, times, baths = self.model, self.times[region], []
        for bath in model.baths:
            offset, slope, _ = _expansion(bath.coupling, model, 0.0)
            lowering = bath.spectrum.reorganisation - bath.kappa
            baths.append(LinearBath(slope, offset, lowering, bath.is_relaxed))
        found = (self._by_modes if self.by_modes else self._by_exponentials)(times, baths)
        return dict(zip(("matrix", "shift", "covariance"), found, strict=True))

    def _by_modes(self, times: RealArray, baths: list[LinearBath]) -> tuple[RealArray, ...]:
        model, drive = self.model, self.model.drive
        modes = [bath.modes(times[-1], self._bands[0]) for bath in model.baths]
        ends = drive.divide(times, np.inf)[0]
        return linear_flow(
            lambda time: self._expansions(np.array([time]))[0],
            (ends, drive.timescale / drive.paces(ends)) if model.potential.time_dependent else None,
            list(zip(baths, modes, strict=True)),
            model.mass,
            model.epsilon,
            times,
        )

    def _by_exponentials(self, times: RealArray, baths: list[LinearBath]) -> tuple[RealArray, ...]:
        model, level = self.model, min(self.level, len(_MOST_EXPONENTIALS) - 1)
        accuracy = max(min(self.tolerance, 1e-5) / 30 ** (level + 1), 1e-12)
        frequency = max(self._frequency, min(2 / model.drive.timescale, 100 * self._frequency))
        fits = [
            fit_memory(bath.spectrum, times[-1], frequency, accuracy, _MOST_EXPONENTIALS[level])
            for bath in model.baths
        ]
        system = Embedding(
            self._still, list(zip(baths, fits, strict=True)), model.mass, model.epsilon
        )
        ends, counts = model.drive.divide(times, self._step * 2**self.level)
        expansion = self._expansions if model.potential.time_dependent else None
        found = system.flow(ends, counts * 2**self.level, expansion)
        return tuple(part[np.isin(ends, times)] for part in found)
