"""The periodic orbits that branch off a saddle point at the crossover, followed into the cold.

They start at the period 2π/λ, where λ is Grote and Hynes' frequency, as a small cosine. The family
is followed along its arc length, so that it may turn back in temperature. Each orbit gives

    k Z = √(∫ m ẋ² dτ / 2πε) exp(−S/ε) / √|det′ δ²S|,

with Z the weight of either well (Langer, Ann. Phys. 41, 108 (1967); Affleck, Phys. Rev. Lett. 46,
388 (1981)).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.optimize import brentq

from ..arrays import RealArray
from ..progress import checkpoint
from .action import PathAction, resampled

MOST_UNKNOWNS = 3072
"""Beads of half a period times axes: such a Hessian takes seconds to diagonalise."""
_FIRST_BEADS = 16
_UNRESOLVED = 1e-4  # of the orbit's size, in the last quarter of its cosines: beads are then added
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.05, 0.3, 1e-4  # of arc length
_MOST_STEPS = 400  # a smooth barrier takes 20 to 40
_NEWTON_STEPS, _EASY = 10, 4  # at most, and so few that the next step may be longer
_MOST_SPARE = 4  # times the beads, at which the count of unstable modes is believed
_CONVERGED = 1e-7  # of the way from the well: Newton's next move would be its square


class NoOrbitError(ValueError):
    """The family could not be followed. The text says why."""


@dataclass(frozen=True, eq=False)
class Orbit:
    """An instanton, and what it gives."""

    path: RealArray
    period: float
    action: float
    log_flux: float
    """log(k Z), with Z as `PathAction.log_weight` gives it."""
    rigidity: float
    """The curvature of S/ε against the length of the excursion. For two kinks it is Kondo's α."""


class OrbitFamily:
    """Those about a (d,) ``saddle``. Their first beads lie towards the (d,) ``well``."""

    def __init__(self, action: PathAction, saddle: RealArray, well: RealArray) -> None:
        self.action, self._saddle, self._root = action, saddle[:, None], np.sqrt(action.mass)
        self._size = float(np.linalg.norm(self._root * (well - saddle)))
        bare = math.sqrt(-self._softest(0.0)[0])
        logarithm = brentq(lambda x: self._softest(bare * math.exp(x))[0], -60, 1e-6, xtol=1e-14)
        self.frequency = bare * math.exp(logarithm)
        """Grote and Hynes' λ."""
        self.first_period = 2 * np.pi / self.frequency
        mode = self._softest(self.frequency)[1]
        mode *= math.copysign(1, mode @ (self._root * (well - saddle)))
        wave = np.cos(np.pi * np.arange(0.5, _FIRST_BEADS) / _FIRST_BEADS)
        # A state is the scaled path, and the logarithm of the period over the first.
        self._states: list[RealArray] = [np.zeros(len(saddle) * _FIRST_BEADS + 1)]
        self._tangent, self._step = np.r_[np.outer(mode, wave).ravel(), 0.0], _FIRST_STEP
        self._spare = 1

    def _softest(self, nu: float) -> tuple[float, RealArray]:
        stiffness = self.action.stiffness(self._saddle, 1.0, np.array([nu]))[0, 0]
        values, vectors = np.linalg.eigh(stiffness)
        return nu**2 + float(values[0]), vectors[:, 0]

    @property
    def shortest_period(self) -> float:
        """So far. It is below the first if the crossover is abrupt."""
        return self.first_period * math.exp(min(state[-1] for state in self._states))

    def _unpacked(self, state: RealArray) -> tuple[RealArray, float]:
        moves = state[:-1].reshape(len(self._root), -1) * self._size / self._root[:, None]
        return self._saddle + moves, self.first_period * math.exp(state[-1])

    def _with_beads(self, state: RealArray, size: int) -> RealArray:
        """With ``size`` unknowns in all, besides the period."""
        if size > MOST_UNKNOWNS:
            raise NoOrbitError(f"it needs over {2 * MOST_UNKNOWNS // len(self._root):,} beads")
        d = len(self._root)
        return np.r_[resampled(state[:-1].reshape(d, -1), size // d).ravel(), state[-1]]

    def _metric(self, vector: RealArray) -> RealArray:
        """Lengths are root mean squares over the beads."""
        return np.r_[vector[:-1] * len(self._root) / (len(vector) - 1), vector[-1]]

    def _residual(self, state: RealArray) -> RealArray:
        gradient = self.action.gradient(*self._unpacked(state))
        return (gradient / (self._size * self._root[:, None])).ravel()

    @np.errstate(all="ignore")
    def _corrected(self, state: RealArray, normal: RealArray) -> tuple[RealArray | None, int]:
        """By Newton's method, in the plane through ``state`` with this normal; and its steps."""
        nudge = np.r_[np.zeros(len(state) - 1), 1e-6]
        for count in range(_NEWTON_STEPS):
            checkpoint("following the instanton")
            residual = self._residual(state)
            column = (self._residual(state + nudge) - residual) / nudge[-1]
            matrix = np.r_[np.c_[self.action.hessian(*self._unpacked(state)), column], [normal]]
            move = np.linalg.solve(matrix, np.r_[-residual, 0.0])
            if not (length := np.abs(move).max()) < 1:
                break
            state = state + move
            if length < _CONVERGED:
                return state, count
        return None, _NEWTON_STEPS

    def _extend(self) -> None:
        """By one orbit."""
        last = self._with_beads(self._states[-1], len(self._tangent) - 1)
        tangent = self._tangent / math.sqrt(self._tangent @ self._metric(self._tangent))
        while self._step > _SHORTEST_STEP and len(self._states) < _MOST_STEPS:
            guess = last + self._step * tangent
            state, count = self._corrected(guess, self._metric(tangent))
            # A long correction may have jumped to another family.
            if state is None or (state - guess) @ self._metric(state - guess) > self._step**2:
                self._step /= 2
                continue
            self._step = min(self._step * (1.5 if count <= _EASY else 1), _LONGEST_STEP)
            self._states.append(state)
            cosines = np.abs(dct(state[:-1].reshape(len(self._root), -1)))[:, 1:]
            is_rough = cosines[:, -cosines.shape[1] // 4 :].max() > _UNRESOLVED * cosines.max()
            self._tangent = self._with_beads(state - last, (len(state) - 1) * (1 + is_rough))
            return
        raise NoOrbitError("Newton's method loses it")

    def orbit(self, period: float, refinement: int = 1) -> Orbit:
        """That of this period, with ``refinement`` times the beads that its shape needs."""
        goal = math.log(period / self.first_period)
        while self._states[-1][-1] < goal:
            self._extend()
        periods = np.array([state[-1] for state in self._states])
        index = (turn := periods.argmin() + 1) + np.argmax(periods[turn:] >= goal)
        after = self._states[index]
        before = self._with_beads(self._states[index - 1], len(after) - 1)
        share = (goal - before[-1]) / (after[-1] - before[-1])
        guess = before + (share if index > 1 else math.sqrt(share)) * (after - before)
        guess = self._with_beads(
            np.r_[guess[:-1], goal], self._spare * refinement * (len(after) - 1)
        )
        state = self._corrected(guess, np.r_[np.zeros(len(guess) - 1), 1.0])[0]
        if state is None:
            raise NoOrbitError("Newton's method loses it")
        path, action, epsilon = self._unpacked(state)[0], self.action, self.action.epsilon
        found, kinetic = action.fluctuations(path, period), action.kinetic(path, period)
        if found.negatives != 1:
            if self._spare < _MOST_SPARE:  # kinks that hardly attract each other stick to beads
                self._spare *= 2
                return self.orbit(period, refinement)
            raise NoOrbitError(f"it has {found.negatives} unstable modes, where one is needed")
        value = action.value(path, period)
        log_prefactor = (math.log(kinetic / (2 * np.pi * epsilon)) - found.log_determinant) / 2
        rigidity = -found.lowest * kinetic * period**2 / (8 * np.pi**2 * epsilon)
        return Orbit(path, period, value, log_prefactor - value / epsilon, rigidity)
