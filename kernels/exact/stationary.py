"""A damped oscillator in its stationary state, which its susceptibility fixes.

    G(s) = (K + m s² + Σ 2ε s Γ̂(s) ∇F ∇Fᵀ)⁻¹,        χ(ω) = G(−iω)

At one temperature, moments are sums of G over Matsubara's frequencies. These give the Gibbs state
of particle and baths, even where a mode is not damped. Between several temperatures they are
integrals over real ω of each bath's noise, filtered by χ.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, ComplexArray, RealArray
from ..baths.continuum import Continuum
from ..baths.spectrum import Spectrum
from .panels import Panels, octaves

_TERMS = 64  # of Matsubara's sum, after which it is an integral
_HIGHEST = 1e13  # the highest frequency, over the particle's
_OFF_AXIS = 1e-10  # of ω, which keeps a Cauchy integral clear of its panels' edges
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def matsubara_rule(beta: float, epsilon: float, frequency: float) -> tuple[RealArray, RealArray]:
    """Nodes ν ≥ 0 and weights for (1/β) Σ f(|ν_n|), where f is singular only at imaginary ν."""
    step = 2 * np.pi / (beta * epsilon)
    start = max((_TERMS + 0.5) * step, 1e-20 * frequency)
    middles = np.arange(1, math.log(_HIGHEST * max(frequency / start, 1)) + 2, 2)
    nodes = start * np.exp(middles[:, None] + _NODES)
    weights = epsilon / np.pi * nodes * _WEIGHTS
    # The last two hold the first correction of Euler and Maclaurin.
    terms = np.r_[1, np.full(_TERMS - 1, 2), 2 - 1 / 12, 1 / 12] / beta
    return np.r_[step * np.arange(_TERMS + 2), nodes.ravel()], np.r_[terms, weights.ravel()]


def _friction(spectrum: Spectrum, s: ComplexArray) -> ComplexArray:
    """2ε Γ̂(s)."""
    found = 2 * spectrum.epsilon * spectrum.laplace(s)[0]
    for part in np.array_split(np.arange(s.size), 1 + s.size * spectrum.lines.size // 2**20):
        found[part] += (
            2 * s[part] * (1 / (s[part, None] ** 2 + spectrum.lines**2) @ spectrum.shares)
        )
    return found


def _located(spectrum: Spectrum, omega: RealArray) -> Iterator[tuple[Continuum, Array, Array]]:
    """Each continuum, which of the frequencies lie in it, and in which of its panels."""
    for part in (part for part in spectrum.continua if part.lower.size):
        panel = np.searchsorted(part.upper, omega).clip(max=len(part.upper) - 1)
        inside = (part.lower[panel] < omega) & (omega <= part.upper[panel])
        yield part, inside, panel[inside]


def _absorption(spectrum: Spectrum, omega: RealArray) -> RealArray:
    """J/ω of the continua, at ω > 0."""
    found = np.zeros_like(omega)
    for part, inside, panel in _located(spectrum, omega):
        found[inside] += np.pi * part.at(omega[inside, None], panel)[:, 0].clip(0)
    return found


def _quanta(spectrum: Spectrum, omega: RealArray) -> RealArray:
    """εω / (1 − exp(−βεω)), at ω ≠ 0."""
    with np.errstate(over="ignore"):
        return spectrum.epsilon * omega / -np.expm1(-spectrum.beta * spectrum.epsilon * omega)


@dataclass(frozen=True, eq=False)
class History:
    """Correlations of z = (x, p) up to a time 1/``shift``, by Laplace transforms along a line."""

    panels: Panels
    """Of ½⟨{z(t), z}⟩, then of ⟨[z(t), z]⟩/2i, in units of the ``spreads``, at s = shift + iω."""
    shift: float
    spreads: RealArray

    @property
    def error(self) -> float:
        return 2 * self.panels.error

    def __call__(self, times: RealArray) -> ComplexArray:
        """(T, 2d, 2d): ⟨z(t) z(0)ᵀ⟩ about the mean."""
        parts = 2 / np.pi * np.exp(self.shift * times) * self.panels.cosine_transforms(times)
        even, odd = parts.reshape(2, len(self.spreads), len(self.spreads), -1)
        return np.moveaxis(even + 1j * odd, -1, 0) * np.outer(self.spreads, self.spreads)


@dataclass(frozen=True, eq=False)
class Oscillator:
    """With the (d, d) ``stiffness`` K that relaxed baths leave, and each bath's (d,) slope ∇F."""

    stiffness: RealArray
    mass: RealArray
    slopes: RealArray
    spectra: tuple[Spectrum, ...]
    epsilon: float
    is_thermal: bool

    @cached_property
    def frequency(self) -> float:
        """The highest at which it would oscillate if the baths were frozen."""
        kappas = np.array([spectrum.reorganisation for spectrum in self.spectra])
        frozen = self.stiffness + 2 * kappas * self.slopes.T @ self.slopes
        return math.sqrt(np.linalg.eigvalsh(frozen / np.sqrt(np.outer(self.mass, self.mass)))[-1])

    def _responses(self, s: ComplexArray, frictions: Array) -> tuple[ComplexArray, ComplexArray]:
        """G and 1/m − s²G, both (S, d, d); the latter in a form that does not cancel."""
        pull = self.stiffness + np.einsum("bs,bi,bj->sij", s * frictions, self.slopes, self.slopes)
        response = np.linalg.inv(pull + s[:, None, None] ** 2 * np.diag(self.mass))
        return response, pull @ response / self.mass[:, None]

    def responses(self, s: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        return self._responses(s, np.array([_friction(each, s) for each in self.spectra]))

    def _in_phase_space(self, xx: Array, px: Array, pp: Array) -> Array:
        """(…, 2d, 2d) from the blocks for position and velocity, where xp is −px."""
        masses = np.r_[np.ones(len(self.mass)), self.mass]
        return np.block([[xx, -px], [px, pp]]) * np.outer(masses, masses)

    def _filters(self, omega: RealArray) -> tuple[ComplexArray, RealArray]:
        """For each bath, the response of z to its force (B, W, 2d), and its J/ω (B, W)."""
        size = np.abs(omega)
        absorptions = np.array([_absorption(each, size) for each in self.spectra])
        shifts = np.array([_friction(each, _OFF_AXIS * size - 1j * omega) for each in self.spectra])
        response = self._responses(1e-16 * size - 1j * omega, absorptions + 1j * shifts.imag)[0]
        x = np.moveaxis(response @ self.slopes.T, -1, 0)
        return np.concatenate([x, -1j * omega[:, None] * self.mass * x], axis=-1), absorptions

    def spectrum(self, omega: RealArray) -> tuple[ComplexArray, ComplexArray]:
        """S(ω) and χ″(ω) of z, both (W, 2d, 2d), without undamped lines.

        At ω = 0, S is not finite if a bath's noise is not.
        """
        at = np.where(omega == 0, 1e-30 * self.frequency, omega)
        filters, absorptions = self._filters(at)
        noise = 2 * absorptions * np.array([_quanta(each, at) for each in self.spectra])
        noise[:, omega == 0] = np.array([[static_noise(each)] for each in self.spectra])
        with np.errstate(invalid="ignore"):
            return _filtered(filters, noise), _filtered(filters, omega * absorptions)

    def fit_error(self, omega: RealArray) -> RealArray:
        """(W,): the relative error of the fit of J, which shows only far out in its tails."""
        size, misfit = np.abs(omega), np.zeros_like(omega)
        for spectrum in self.spectra:
            for part, inside, panel in _located(spectrum, size):
                misfit[inside] += np.pi * np.abs(part.coefficients[panel, -2:]).sum(axis=1)
        return misfit / (misfit + sum(_absorption(each, size) for each in self.spectra) + 1e-300)

    def _slowest(self, weights: list[float]) -> RealArray:
        """(d, d): the static response that is lost below the baths' panels, weighted by bath."""
        kappas = np.array([sum(part.below for part in each.continua) for each in self.spectra])
        shifts = np.linalg.solve(self.stiffness, self.slopes.T)
        return 2 * kappas * weights * shifts @ shifts.T

    @cached_property
    def _units(self) -> RealArray:
        """(2d,): about the spreads of z."""
        x, v = self._matsubara_sums
        return np.sqrt(np.r_[np.diag(x), np.diag(v) * self.mass**2])

    @cached_property
    def _matsubara(self) -> tuple[RealArray, ...]:
        """The nodes and weights at the highest temperature, and `responses` there."""
        beta = min(spectrum.beta for spectrum in self.spectra)
        nodes, weights = matsubara_rule(beta, self.epsilon, self.frequency)
        return nodes, weights, *(part.real for part in self.responses(nodes + 0j))

    @property
    def _matsubara_sums(self) -> list[RealArray]:
        return [np.tensordot(self._matsubara[1], part, 1) for part in self._matsubara[2:]]

    @cached_property
    def _continuum(self) -> Panels:
        """Over ω > 0, the symmetric spectrum over π; then the densities of two sum rules."""
        d, units = len(self.mass), np.outer(self._units, self._units)
        static = np.linalg.cholesky(self.stiffness)

        def densities(omega: RealArray) -> Array:
            filters, absorptions = self._filters(omega)
            quanta = np.array([_quanta(s, omega) + _quanta(s, -omega) for s in self.spectra])
            parts = [_filtered(filters, absorptions * quanta) / units]
            for whitened in (filters[..., :d] @ static, filters[..., d:] / np.sqrt(self.mass)):
                parts.append(2 * _filtered(whitened, absorptions))
            return np.hstack([part.reshape(len(omega), -1) for part in parts]).T / np.pi

        return Panels.of(densities, self._edges)

    def heat_currents(self) -> tuple[RealArray, float]:
        """(B,): the power that each bath gives, and a bound on its error.

        J_b = Σ_c ∫ (dω/2π) εω · 4 J_b J_c |∇F_b · χ ∇F_c|² (n_b − n_c)
        """
        unit = self.frequency * np.sum(self._units[len(self.mass) :] ** 2 / self.mass)

        def densities(omega: RealArray) -> Array:
            filters, absorptions = self._filters(omega)
            links = np.abs(filters[..., : len(self.mass)] @ self.slopes.T) ** 2
            # εωn, which keeps its digits in the cold.
            heat = np.array([_quanta(each, -omega) for each in self.spectra])
            flows = np.einsum("cwb,cw,bcw->bw", links, absorptions, heat[:, None] - heat)
            return 2 / np.pi * omega**2 * absorptions * flows / unit

        panels = Panels.of(densities, self._edges)
        currents = unit * panels.integrals().real
        return currents, float(unit * panels.error + self.undamped * np.abs(currents).max())

    @property
    def _edges(self) -> RealArray:
        """Of the first panels over ω > 0."""
        parts = [part for spectrum in self.spectra for part in spectrum.continua]
        edges = np.unique(np.concatenate([[0.0], *(np.r_[p.lower, p.upper] for p in parts)]))
        # Far from the particle's frequency there is little to find, and the sum rules check that.
        is_kept = (edges > 1e-3 * self.frequency) & (edges < 30 * self.frequency)
        is_kept[::6] = is_kept[-1] = True
        return np.union1d(edges[is_kept], self.frequency)

    @cached_property
    def damped_covariance(self) -> RealArray:
        """The part of `covariance` that `spectrum` accounts for."""
        size = len(self._units)
        found = self._continuum.integrals()[: size**2].real.reshape(size, size)
        slowest = self._slowest([1 / each.beta for each in self.spectra])
        return found * np.outer(self._units, self._units) + np.pad(slowest, (0, size // 2))

    @cached_property
    def undamped(self) -> float:
        """The share of the response that the integrals over real ω miss."""
        d = len(self.mass)
        sums = self._continuum.integrals()[4 * d * d :].real.reshape(2, d, d)
        static = np.linalg.cholesky(self.stiffness)
        sums[0] += static.T @ self._slowest([1.0] * len(self.spectra)) @ static
        return float(np.abs(sums - np.eye(d)).max())

    @cached_property
    def covariance(self) -> RealArray:
        """(2d, 2d), of z."""
        if not self.is_thermal:
            return self.damped_covariance
        x, v = self._matsubara_sums
        return self._in_phase_space((x + x.T) / 2, 0 * x, (v + v.T) / 2)

    @property
    def error(self) -> float:
        """Of `covariance`, relative, beyond rounding."""
        if self.is_thermal:
            return 0.0
        coldest = np.max(self._units**2 / np.diag(self.covariance))
        return float(coldest * (self.undamped + self._continuum.error))

    def _symmetric(self, s: ComplexArray, responses: tuple[ComplexArray, ...]) -> Array:
        """(S, 2d, 2d): the Laplace transform of ½⟨{z(t), z(0)ᵀ}⟩."""
        if not self.is_thermal:
            size = len(self._units)
            above, below = (self._continuum.cauchy(1j * z)[: size**2].T for z in (s, s.conj()))
            scaled: Array = 0.5j * (above - below.conj()).reshape(-1, size, size)
            slowest = np.pad(self._slowest([1 / b.beta for b in self.spectra]), (0, size // 2))
            return scaled * np.outer(self._units, self._units) + slowest / s[:, None, None]
        nodes, weights, *known = self._matsubara
        found: ComplexArray = np.empty((2, *responses[0].shape), complex)
        for part in np.array_split(np.arange(s.size), 1 + s.size // 2048):
            kernel = weights / (s[part, None] ** 2 - nodes**2)
            for each, there, here in zip(found, known, responses, strict=True):
                each[part] = np.tensordot(kernel, there, 1)
                each[part] -= kernel.sum(axis=1)[:, None, None] * here[part]
        factor = s[:, None, None]
        return self._in_phase_space(factor * found[0], -found[1], factor * found[1])

    def history(self, duration: float) -> History:
        shift = 1 / max(duration, 1 / self.frequency)
        spreads = np.sqrt(np.diag(self.covariance))

        def transforms(omega: RealArray) -> ComplexArray:
            s = shift + 1j * omega
            x, v = self.responses(s)
            commutator = -self.epsilon / 2 * self._in_phase_space(x, s[:, None, None] * x, v)
            both = np.stack([self._symmetric(s, (x, v)), commutator], axis=1)
            return (both / np.outer(spreads, spreads)).reshape(len(s), -1).T

        panels = Panels.of(transforms, octaves(shift / 2, _HIGHEST * self.frequency))
        return History(panels, shift, spreads)


def _filtered(filters: ComplexArray, weights: RealArray) -> Array:
    return np.einsum("bw,bwi,bwj->wij", weights, filters, filters.conj())


def static_noise(spectrum: Spectrum) -> float:
    """The limit of 2εJ/(1 − exp(−βεω)) as ω → 0."""
    tops = [part.upper[part.shares.argmax()] for part in spectrum.continua if part.lower.size]
    near, far = _absorption(spectrum, 1e-10 * min(tops, default=1.0) * np.array([1.0, 2.0]))
    if math.isinf(spectrum.beta) or near <= (1 - 1e-4) * far:
        return 0.0
    return 2 * near / spectrum.beta if near < (1 + 1e-4) * far else math.inf
