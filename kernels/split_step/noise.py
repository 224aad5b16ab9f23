"""The Gaussian noise whose mean reproduces a bath's Feynman-Vernon influence functional.

With Δ = F(x) − F(x′) and Σ = F(x) + F(x′) held constant over each time step, the functional is
exp(−Δᵀ Re η Δ − i Δᵀ Im η Σ): the mean of exp(−i(Δ·u + Σ·v)) over noise with
⟨u uᵀ⟩ = Re η + Re ηᵀ, ⟨u vᵀ⟩ = i Im η and ⟨v vᵀ⟩ = 0.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..baths.spectrum import BathModes
from ..grid.phase_space import sobol_normals
from ..progress import checkpoint

_NEGLIGIBLE = 1e-10  # of the strongest direction's variance
_SOBOL_DIMENSIONS = 48  # beyond which Sobol points are hardly more even than antithetic ones
_MIRRORED = 16  # samples that are drawn before their opposites; stored results rest on the first
_SOFTENING = 0.4  # the variance is flat around this value


def step_integrals(modes: BathModes, edges: RealArray, counter_term: bool) -> ComplexArray:
    """η (steps, steps), lower triangular: B̃ integrated over each pair of time steps."""
    steps, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    angles = np.outer(steps, modes.frequencies)
    waves = steps[:, None] * np.sinc(angles / (2 * np.pi))
    waves = waves * np.exp(1j * np.outer(middles, modes.frequencies))
    real = ((waves * modes.noise) @ waves.conj().T).real
    imag = -((waves * modes.response) @ waves.conj().T).imag
    # The counter-term cancels the part of the diagonal that grows linearly with the step.
    within = np.sin(angles) - (0 if counter_term else angles)
    diagonal = np.diag(real) / 2 + 1j * within @ (modes.response / modes.frequencies**2)
    return np.tril(real + 1j * imag, -1) + np.diag(diagonal)


@dataclass(frozen=True)
class Noise:
    """A linear map from independent standard normals to u and v, strongest directions first."""

    u: ComplexArray
    """(normals, baths, steps)."""
    v: ComplexArray
    drift: RealArray
    """(baths, steps): the part of u that is not random."""

    @property
    def tilts(self) -> RealArray:
        """(baths,): the largest standard deviation of the imaginary kicks summed up to a step."""
        summed = np.cumsum((self.u + self.v).imag, axis=-1)
        return np.sqrt(np.sum(summed**2, axis=0).max(axis=-1))

    def draw(self, normals: RealArray) -> ComplexArray:
        """(2, samples, baths, steps): the kicks that multiply F for kets and for bras."""
        u = np.tensordot(normals, self.u, 1) + self.drift
        v = np.tensordot(normals, self.v, 1)
        return np.stack([u + v, (u - v).conj()])


def _directions(eta: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """(steps, normals) maps to u and v for one bath."""
    variances, shapes = np.linalg.eigh(eta.real + eta.real.T)
    variances = np.maximum(variances, 0)
    # Where the bath's own noise is strong, v can be tied to it: u stays real and v stays small.
    scale = _SOFTENING * np.abs(eta.imag).sum(axis=1).max() + 1e-300
    share = variances / (variances + scale)
    tied = eta.imag.T @ shapes * (np.sqrt(variances) / (variances + scale))
    left, values, right = np.linalg.svd(eta.imag - (shapes * share) @ (shapes.T @ eta.imag))
    left, right = left * np.sqrt(values / 2), right.T * np.sqrt(values / 2)
    u = np.hstack([shapes * np.sqrt(variances), np.zeros_like(tied), left, 1j * left])
    return u, np.hstack([1j * tied, tied, 1j * right, right])


def factorise(
    etas: list[ComplexArray], levels: RealArray, spreads: RealArray, smoothing: RealArray
) -> Noise:
    """Noise for independent baths, to be applied with each F measured from its typical level.

    ``spreads`` (baths,) of F, and ``smoothing`` (steps, steps), the correlation of its paths, only
    rank the directions, because quasi-random points are most even in their first coordinates.
    """
    us: list[ComplexArray] = []
    vs: list[ComplexArray] = []
    strengths = []
    for bath, eta in enumerate(etas):
        checkpoint()
        maps = _directions(eta)
        for collection, columns in zip((us, vs), maps, strict=True):
            collection.append(np.zeros((columns.shape[1], len(etas), len(eta)), complex))
            collection[-1][:, bath] = columns.T
        visible = sum(np.sum((smoothing @ part * part.conj()).real, axis=0) for part in maps)
        strengths.append(visible * spreads[bath] ** 2)
    strength = np.concatenate(strengths)
    order = np.argsort(-strength, kind="stable")
    order = order[strength[order] > _NEGLIGIBLE * strength.max()]
    drift = np.array([2 * level * eta.imag.sum(1) for level, eta in zip(levels, etas, strict=True)])
    return Noise(np.concatenate(us)[order], np.concatenate(vs)[order], drift)


def standard_normals(directions: int, first: int, last: int, seed: tuple[int, ...]) -> RealArray:
    """(last − first, directions): a range of one replica's sequence of samples.

    The strongest directions take Sobol points. The rest are random, in antithetic pairs: they are
    weak, so their error is mostly linear in them, and a pair cancels that part.
    """
    skipped, blocks = first % (2 * _MIRRORED), []
    for start in range(first - skipped, last, 2 * _MIRRORED):
        drawn = np.random.default_rng((*seed, start)).normal(size=(_MIRRORED, directions))
        blocks += [drawn, -drawn]
    normals = np.concatenate(blocks)[skipped : skipped + last - first]
    if leading := min(directions, _SOBOL_DIMENSIONS):
        normals[:, :leading] = sobol_normals(leading, first, last, seed)
    return normals


def shared_out(kicks: ComplexArray, old: RealArray, new: RealArray) -> ComplexArray:
    """(..., steps) kicks between ``old`` edges, shared by duration among ``new`` ones."""
    if len(old) == len(new):
        return kicks
    total = np.cumsum(kicks, axis=-1) - kicks
    position = np.interp(new, old, np.arange(len(old)))
    before = np.minimum(position.astype(int), len(old) - 2)
    return np.diff(total[..., before] + (position - before) * kicks[..., before])
