"""A bath as the solvers see it: its correlation function, and modes that reproduce it.

    B̃(τ) = (1/πε) ∫ J(ω) [coth(βεω/2) cos ωτ − i sin ωτ] dω

J goes in as fitted continua and discrete lines. Each is held as its share of κ = ∫ J/πω dω.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import ComplexArray, RealArray
from .continuum import Continuum
from .gauss_rules import Rule, oscillatory_rules, tail_rule

MAX_PHASE = 2e6  # band × duration; half a million modes
_PIECE_PHASE = 8.0  # what the Gauss nodes of one piece integrate to rounding


@dataclass(frozen=True, eq=False)
class BathModes:
    """B̃(τ) = Σ noise cos ωτ − i Σ response sin ωτ, over ascending frequencies ω; all (L,).

    response = c²/(2εω) and noise = response · coth(βεω/2), so that κ = ε Σ response/ω.
    """

    frequencies: RealArray
    noise: RealArray
    response: RealArray

    def correlation(self, tau: RealArray) -> ComplexArray:
        """B̃ at the times ``tau``, (T,)."""
        batches = np.array_split(tau, 1 + tau.size * self.frequencies.size // 2**20)
        phases = (np.outer(batch, self.frequencies) for batch in batches)
        return np.concatenate(
            [np.cos(phase) @ self.noise - 1j * (np.sin(phase) @ self.response) for phase in phases]
        )


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Continua and discrete lines at one temperature."""

    epsilon: float
    beta: float
    continua: tuple[Continuum, ...] = ()
    lines: RealArray = field(default_factory=lambda: np.empty(0))  # (L,) frequencies
    shares: RealArray = field(default_factory=lambda: np.empty(0))  # (L,) their κ, c²/(2ω²)
    recurrence_time: float = math.inf  # when the lines stop passing for a continuum

    def __add__(self, other: "Spectrum") -> "Spectrum":
        return Spectrum(
            self.epsilon,
            self.beta,
            self.continua + other.continua,
            np.append(self.lines, other.lines),
            np.append(self.shares, other.shares),
            min(self.recurrence_time, other.recurrence_time),
        )

    @property
    def reorganisation(self) -> float:
        """κ = Σ c²/(2ω²) = (1/π) ∫ J/ω dω."""
        continuous = sum(part.shares.sum() + part.below + part.above for part in self.continua)
        return float(continuous + self.shares.sum())

    def recurrence_time_at(self, frequency: float) -> float:
        """When the lines recur for motion at ``frequency``, which much faster ones only follow."""
        if math.isinf(self.recurrence_time):
            return math.inf
        resonant = self.shares * self.lines / (1 + (self.lines / frequency) ** 4)
        period = min(_period(self.lines, resonant, 0.02), _period(self.lines, self.shares, 0.1))
        return max(period, self.recurrence_time)

    def bandwidth(self, fraction: float) -> float:
        """The frequency, to 2%, above which lies at most ``fraction`` of κ; 0 if uncoupled."""
        found = 0.0
        for _ in range(2):  # first the octave, and then within it
            rules = [(self.lines, self.shares), *self._ends()]
            for part in self.continua:
                is_near = (part.upper >= found / 2) & (part.lower <= found)
                lower, upper, panel = part.divide(100 * (1 - part.lower / part.upper) * is_near)
                rules.append((upper, part.rule(lower, upper, panel)[1].sum(axis=1)))
            omega, shares = _merge(rules)
            from_here_up = shares[::-1].cumsum()[::-1]
            found = float(omega[from_here_up > fraction * shares.sum()].max(initial=0.0))
        return found

    def modes(self, duration: float, band: float) -> BathModes:
        """The lines, and Gauss nodes for the continua.

        Nodes up to ``band`` give that part of B̃ for |τ| ≤ ``duration``, to about 1e-9 of its
        size. The few above it keep only κ and ∫ J coth(βεω/2)/ω² dω.
        """
        omega, shares = _merge(
            [*self._ends(), *(rule for c in self.continua for rule in _sample(c, duration, band))]
        )
        slow = omega <= band
        rules = [(self.lines, self.shares)]
        rules += self._compress(omega[slow], shares[slow], duration)
        if not slow.all():
            rules.append(tail_rule(omega[~slow], shares[~slow], lambda w: self._noise(w) / w**2))
        return self._as_modes(rules)

    def resolved_modes(self, width: float, share: float, band: float) -> BathModes:
        """Nodes that integrate a peak of ``width``, or that ``share`` of ω, up to ``band``."""
        rules = [(self.lines, self.shares), *self._ends()]
        for part in self._coupled():
            pieces = (part.upper - part.lower) / (4 * np.maximum(width, share * part.lower))
            rules.append(part.rule(*part.divide(np.where(part.lower < band, pieces, 1))))
        return self._as_modes(rules)

    def correlation(self, tau: RealArray) -> ComplexArray:
        """B̃ at the times ``tau`` (T,), from all frequencies."""
        duration = np.abs(tau).max(initial=0.0)
        result = self._as_modes([(self.lines, self.shares)]).correlation(tau)
        for part in self._coupled():
            # Panels over which the phase barely turns are cheaper as a few modes between them.
            narrow = duration * (part.upper - part.lower) < _PIECE_PHASE
            lowest = (part.lower[:1] / 2, np.array([part.below]))
            dense = part.rule(part.lower[narrow], part.upper[narrow], np.flatnonzero(narrow))
            rules = self._compress(*_merge([lowest, dense]), duration)
            result += self._as_modes(rules).correlation(tau)
            noise, response = part.select(~narrow).fourier(self._noise_and_response, tau)
            result += noise.real - 1j * response.imag
            if part.heavy_tail:
                result.real[tau == 0] = np.inf
        return result

    def kernel_factors(self, omega: RealArray) -> RealArray:
        """(2, *omega): the amplitudes of cos ωτ in Γ and in Re B̃, for a mode with unit κ."""
        return np.stack([self._response(omega) / omega, self._noise(omega)])

    def laplace(self, s: ComplexArray) -> ComplexArray:
        """(2, S): the Laplace transforms of Γ and of Re B̃, from the continua alone."""
        omega, shares = _merge(self._ends())
        ends = s / (s**2 + omega[:, None] ** 2)
        result: ComplexArray = np.dot(self.kernel_factors(omega) * shares, ends)
        for part in self._coupled():
            above, below = np.split(part.cauchy(self.kernel_factors, np.r_[1j * s, -1j * s]), 2, 1)
            result += 0.5j * (above - below)
        return result

    def _coupled(self) -> list[Continuum]:
        return [part for part in self.continua if part.lower.size]

    def _ends(self) -> list[Rule]:
        """The κ outside each continuum's panels, as a line at either end."""
        return [
            (np.array([part.lower[0] / 2, part.upper[-1] * 2]), np.array([part.below, part.above]))
            for part in self._coupled()
        ]

    def _response(self, omega: RealArray) -> RealArray:
        """The response of a mode with unit κ."""
        return omega / self.epsilon

    def _noise(self, omega: RealArray) -> RealArray:
        """The noise of a mode with unit κ."""
        return self._response(omega) / np.tanh(self.beta * self.epsilon * omega / 2)

    def _noise_and_response(self, omega: RealArray) -> RealArray:
        return np.stack([self._noise(omega), self._response(omega)])

    def _compress(self, omega: RealArray, shares: RealArray, duration: float) -> Iterable[Rule]:
        return oscillatory_rules(omega, shares, duration, (self._noise, self._response))

    def _as_modes(self, rules: Iterable[Rule]) -> BathModes:
        omega, shares = _merge(rules)
        return BathModes(omega, shares * self._noise(omega), shares * self._response(omega))


def _merge(rules: Iterable[Rule]) -> Rule:
    """All nodes of positive weight, in ascending order."""
    nodes, weights = np.hstack([np.empty((2, 0)), *([a.ravel(), b.ravel()] for a, b in rules)])
    order = np.argsort(nodes)
    order = order[weights[order] > 0]
    return nodes[order], weights[order]


def _sample(part: Continuum, duration: float, band: float) -> list[Rule]:
    """Dense rules for the two sides of ``band``, the lower resolving exp(iω·duration)."""
    phases = duration * (np.minimum(part.upper, band) - part.lower).clip(0)
    if phases.sum() > MAX_PHASE:
        raise ValueError(
            f"following the bath up to omega = {band:.3g} until t = {duration:.3g} takes over "
            f"{MAX_PHASE / 4:,.0f} modes; lower its cut-off, or shorten the run"
        )
    # The panel that holds the band's edge is cut as finely beyond that edge as before it.
    counts = np.where(part.lower < band, duration * (part.upper - part.lower) / _PIECE_PHASE, 1)
    lower, upper, panel = part.divide(counts)
    slow, fast = lower < band, upper > band
    return [
        part.rule(lower[slow], np.minimum(upper[slow], band), panel[slow]),
        part.rule(np.maximum(lower[fast], band), upper[fast], panel[fast]),
    ]


def recurrence_time(lines: RealArray, shares: RealArray) -> float:
    """2π over the spacing of ``lines``, ignoring the sparsest 2% of Σ c²/ω."""
    return _period(lines, shares * lines, ignored=0.02)


def _period(lines: RealArray, weights: RealArray, ignored: float) -> float:
    omega, index = np.unique(lines, return_inverse=True)
    totals = np.bincount(index, weights)
    if not totals.any():
        return math.inf
    gaps = np.diff(omega, prepend=0.0, append=np.inf)
    spacing = np.minimum(gaps[:-1], gaps[1:])
    widest = np.quantile(spacing, 1 - ignored, weights=totals, method="inverted_cdf")
    return float(2 * np.pi / widest)
