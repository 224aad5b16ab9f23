"""Points (x, p) drawn from a state's Wigner function, with signed weights of mean 1."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, ComplexArray, RealArray
from ..grid.axes import Axis, resample
from ..grid.moments import wigner
from ..grid.phase_space import kronecker_points
from ..grid.wavefunction import Wavefunction
from ..progress import checkpoint

_MOST_POINTS = (1024, 256, 256)  # along an axis of the state
_MOST_ENTRIES = 2**22  # of ρ between the state's own functions
_MOST_OPERATORS = (
    1,
    128,
    48,
)  # of an axis. With the next, it bounds what each chunk is sent
_TABLE_VALUES = 2**23
_MOST_CANDIDATES = 16  # beyond which drawing a point would cost more than following it


@dataclass(frozen=True, eq=False)
class GaussianWigner:
    """A mean (2d,), and a root (2d, 2d) of the covariance."""

    mean: RealArray
    root: RealArray
    error = 0.0
    candidates = 1

    def draw(self, uniform: RealArray, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        """(2d, n) points and (n,) weights, from (n × candidates, 2d) uniform numbers."""
        return self.mean[:, None] + self.root @ ndtri(uniform).T, np.ones(len(uniform))


@dataclass(frozen=True, eq=False)
class _Plane:
    """Wigner functions of one axis, as the heights (x × p cells, operators) of tent functions."""

    x: RealArray
    p: RealArray
    heights: RealArray
    chances: RealArray

    @cached_property
    def _below(self) -> RealArray:
        return np.r_[0, np.cumsum(self.chances)]

    def draw(self, uniform: RealArray, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        """x and then p by their inverse distributions, which keeps Sobol points even."""
        below, size = self._below, len(self.p)
        rows = below[::size]
        x = np.interp(uniform[:, 0] * rows[-1], rows, np.arange(len(rows)))
        row = np.minimum(x.astype(int), len(self.x) - 1)
        target = rows[row] + uniform[:, 1] * (rows[row + 1] - rows[row])
        cell = np.clip(np.searchsorted(below, target) - 1, row * size, row * size + size - 1)
        p = cell % size + np.clip((target - below[cell]) / self.chances[cell], 0, 1)
        cells = np.array([x, p]) - rng.random((2, len(x)))
        starts, seconds = np.c_[self.x[:2], self.p[:2]][..., None]
        return starts + (seconds - starts) * cells, self.heights[cell] / self.chances[cell, None]


@dataclass(frozen=True, eq=False)
class TabulatedWigner:
    """W = Σ core[a, b, c] W_a(x, px) W_b(y, py) W_c(z, pz). Each plane is drawn on its own."""

    planes: tuple[_Plane, ...]
    core: RealArray
    error: float
    """What the tables leave out of the state."""
    candidates: int = 1
    """Drawn for each point that is kept: entangled axes give most of them little weight."""

    def draw(self, uniform: RealArray, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        """(2d, n) points and (n,) weights, from (n × candidates, 2d) uniform numbers."""
        blocks = np.array_split(uniform, 1 + len(uniform) * self.core[..., 0].size // 2**21)
        points, weights = map(np.hstack, zip(*(self._weighed(b, rng) for b in blocks), strict=True))
        if self.candidates == 1:
            return points, weights
        sizes, count = np.cumsum(np.abs(weights)), len(uniform) // self.candidates
        kept = np.searchsorted(sizes, (np.arange(count) + rng.random()) / count * sizes[-1])
        return points[:, kept], np.sign(weights[kept]) * sizes[-1] / len(uniform)

    def _weighed(self, uniform: RealArray, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        checkpoint()
        d = len(self.planes)
        drawn = [plane.draw(uniform[:, axis::d], rng) for axis, plane in enumerate(self.planes)]
        weights = np.tensordot(drawn[-1][1], self.core, (1, -1))
        for _, ratios in drawn[-2::-1]:
            weights = np.einsum("n...a,na->n...", weights, ratios)
        return np.stack([points for points, _ in drawn], axis=1).reshape(2 * d, -1), weights


Wigner = GaussianWigner | TabulatedWigner


def wigner_of(state: Wavefunction, epsilon: float, accuracy: float) -> Wigner:
    return _as_gaussian(state, epsilon) or _tabulated(state, epsilon, accuracy)


def purity_of(state: Wavefunction) -> float:
    components = state.core.reshape(state.components, -1)
    return float(np.sum(np.abs(components @ components.conj().T) ** 2))


def _as_gaussian(state: Wavefunction, epsilon: float) -> GaussianWigner | None:
    """The Gaussian with the state's characteristic function, if there is one."""
    d = len(state.grid)
    mean, spreads = np.array([mass @ z for z, mass in state.marginals]), state.spreads()

    def characteristic(duals: RealArray) -> ComplexArray:
        return state.ambiguity(duals[:, :d], duals[:, d:]) * np.exp(-1j * duals @ mean)

    unit = np.diag(0.5 / spreads)
    pairs = (unit[:, None] + unit).reshape(-1, 2 * d)
    sums = -8 * np.log(np.abs(characteristic(pairs)) + 1e-300).reshape(2 * d, 2 * d)
    correlations = (sums - (np.diag(sums)[:, None] + np.diag(sums)) / 4) / 2
    if not np.linalg.eigvalsh(correlations)[0] > 1e-10:
        return None
    root = spreads[:, None] * np.linalg.cholesky(correlations)
    probes = (2 * kronecker_points(2 * d, 49)[1:] - 1) * 3 / math.sqrt(d)
    found = characteristic(np.linalg.solve(root.T, probes.T).T)
    if np.abs(found - np.exp(-np.sum(probes**2, axis=1) / 2)).max() > max(1e-7, 3 * state.error):
        return None
    units = np.repeat([1, epsilon], d)
    return GaussianWigner(units * mean, units[:, None] * root)


def _kept(sizes: RealArray, accuracy: float) -> int:
    """How many of some falling amplitudes hold all but ``accuracy`` of their norm."""
    return max(int(np.sum(np.cumsum(sizes[::-1] ** 2) > accuracy**2 * np.sum(sizes**2))), 1)


def _unfolded(tensor: Array, position: int) -> Array:
    return np.moveaxis(tensor, position, 0).reshape(tensor.shape[position], -1)


def _operator_tensor(state: Wavefunction, accuracy: float) -> tuple[RealArray, float]:
    """ρ (r₁², r₂², …) in a real basis of each axis's Hermitian matrices, and what is left out."""
    d = len(state.grid)
    sizes = (np.linalg.norm(_unfolded(state.core, 1 + axis), axis=1) for axis in range(d))
    ranks = [_kept(each, accuracy) for each in sizes]
    while math.prod(ranks) ** 2 > _MOST_ENTRIES:
        ranks[np.argmax(ranks)] -= 1
    core = state.core[(slice(None), *map(slice, ranks))]
    tensor: Array = np.tensordot(core, core.conj(), (0, 0))
    for axis in range(d):
        tensor = ((1 - 1j) * tensor + (1 + 1j) * tensor.swapaxes(axis, d + axis)) / 2
    paired = tensor.real.transpose(np.arange(2 * d).reshape(2, d).T.ravel())
    return paired.reshape(np.square(ranks)), math.sqrt(max(1 - np.sum(np.abs(core) ** 2), 0))


def _trimmed_axis(state: Wavefunction, position: int, accuracy: float) -> tuple[Axis, float]:
    """An axis that holds the state, and the error. A kink's long tails would add only noise."""
    d = len(state.grid)

    def covering(tail: float) -> Axis:
        return Axis.covering(*state.ranges(tail**2)[position::d])

    fine, rough = accuracy / 10, 4 * accuracy
    tail = fine if covering(fine).size < 3 * covering(rough).size else rough
    while covering(tail).size > _MOST_POINTS[d - 1]:
        if (tail := 1.5 * tail) > 0.25:
            raise ValueError(f"needs over {_MOST_POINTS[d - 1]} points along an axis")
    return covering(tail), 2 * tail


def _tabulated(state: Wavefunction, epsilon: float, accuracy: float) -> TabulatedWigner:
    d, planes = len(state.grid), []
    core, error = _operator_tensor(state, accuracy)
    for position, (own, functions) in enumerate(zip(state.grid, state.factors, strict=True)):
        axis, lost = _trimmed_axis(state, position, accuracy)
        cells = int(np.clip(4 * axis.size, 512 // d, 2560))
        operators, sizes, _ = np.linalg.svd(_unfolded(core, position), full_matrices=False)
        count = min(_kept(sizes, accuracy), _MOST_OPERATORS[d - 1], _TABLE_VALUES // cells**2)
        error = math.hypot(error, lost, np.linalg.norm(sizes[count:]) / np.linalg.norm(sizes))
        core = np.moveaxis(np.tensordot(core, operators[:, :count], (position, 0)), -1, position)
        rank = math.isqrt(len(operators))
        values = resample(functions[:rank], own, 1, axis.points)
        basis = operators.T[:count].reshape(count, rank, rank)
        matrices = (values.T @ ((1 + 1j) * m + (1 - 1j) * m.T) @ values.conj() / 2 for m in basis)
        x = axis.start + axis.length * np.arange(cells) / cells
        p = epsilon * (axis.carrier + 2 * np.pi / axis.step * (np.arange(cells) / cells - 0.5))
        heights = np.array([_tent_heights(wigner(m, axis, epsilon, x, p)) for m in matrices]).T
        heights *= (x[1] - x[0]) * (p[1] - p[0])
        chances = np.linalg.norm(heights * sizes[:count], axis=1)
        chances += 1e-6 * chances.mean()
        planes.append(_Plane(x, p, np.ascontiguousarray(heights), chances / chances.sum()))
    found = TabulatedWigner(tuple(planes), core, error)
    weights = found.draw(kronecker_points(2 * d, 4096), np.random.default_rng(0))[1]
    unevenness = np.mean(weights**2) / np.mean(np.abs(weights)) ** 2
    return replace(found, candidates=min(2 ** int(math.log2(1.3 * unevenness)), _MOST_CANDIDATES))


def _tent_heights(values: RealArray) -> RealArray:
    """(cells²,): tents of these heights add up to the square table's own Fourier series."""
    checkpoint("tabulating the Wigner function")
    rows, columns = np.fft.fftfreq(len(values)), np.fft.rfftfreq(len(values))
    tent = np.outer(np.sinc(rows), np.sinc(columns)) ** 2
    return np.fft.irfft2(np.fft.rfft2(values) / tent, values.shape).ravel()
