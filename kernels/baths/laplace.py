"""A bath's two memory kernels as sums of exponentials, to many digits and for any duration.

Their Laplace transforms are fitted on the line Re s = 1/duration, where even a spectrum with edges
is smooth. The poles come from the AAA algorithm (Nakatsukasa, Sète and Trefethen, SIAM J. Sci.
Comput. 40, A1494), in a form that SciPy's lacks: real, weighted, and shared by both kernels.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigvals

from ..arrays import ComplexArray, RealArray
from ..progress import checkpoint
from .spectrum import Spectrum

_HIGHEST = 1e5  # the highest frequency fitted, over the particle's
_MOST_SAMPLES = 700  # within the panels: each step of the fit factorises a matrix of that many rows


@dataclass(frozen=True)
class Memory:
    """Γ(τ) = cᵀ exp(Dτ) g and Re B̃(τ) = cᵀ exp(Dτ) r, with a block of D for each pole.

    A pole off the real axis stands for its conjugate too, and takes two entries of c, g and r.
    """

    poles: ComplexArray
    friction: RealArray
    noise: RealArray

    @classmethod
    def of_lines(cls, spectrum: Spectrum) -> "Memory":
        friction, noise = spectrum.kernel_factors(spectrum.lines) * spectrum.shares
        return cls(1j * spectrum.lines, np.kron(friction, [1, 0]), np.kron(noise, [1, 0]))

    def __add__(self, other: "Memory") -> "Memory":
        return Memory(*map(np.append, vars(self).values(), vars(other).values()))

    @property
    def readout(self) -> RealArray:
        return np.array([c for pole in self.poles for c in ((1.0, 0.0) if pole.imag else (1.0,))])

    @property
    def generator(self) -> RealArray:
        return _blocks(self.poles).T

    @property
    def covariance(self) -> RealArray:
        """A symmetric P with P c = r. It need not be positive, since only its moments are used."""
        parts = np.split(self.noise, np.flatnonzero(self.readout)[1:])
        return block_diag(*([part, part[::-1]] if len(part) == 2 else part for part in parts))


def _blocks(poles: ComplexArray) -> RealArray:
    blocks = ([[p.real, p.imag], [-p.imag, p.real]] if p.imag else p.real for p in poles)
    return block_diag(np.empty((0, 0)), *blocks)


def _frequencies(spectrum: Spectrum, shift: float, frequency: float) -> RealArray:
    """Every scale, every panel, and a close look at the ends of each band."""
    low, high = shift / 10, max(_HIGHEST * frequency, 1e3 * shift)
    everywhere, inside, ends = [np.geomspace(low, high, int(16 * np.log10(high / low)))], [], []
    for part in spectrum.continua:
        inside.append(np.linspace(part.lower, part.upper, 6, endpoint=False).ravel())
        wide = part.select(part.upper - part.lower > shift)
        ends += list(np.setxor1d(wide.lower, wide.upper))
    for end in ends[:: 1 + len(ends) // 12]:
        if end > 10 * shift:
            gaps = np.geomspace(shift / 3, end, int(8 * np.log10(3 * end / shift)))
            everywhere += [end - gaps, end + gaps]
    panels = np.sort(np.concatenate(inside))
    panels = panels[(panels > low) & (panels < high)]
    found = np.sort(np.concatenate([*everywhere, panels[:: 1 + len(panels) // _MOST_SAMPLES]]))
    found = found[(found >= low) & (found <= high)]
    return found[np.unique(np.round(found / low), return_index=True)[1]]


def _real(matrix: ComplexArray) -> RealArray:
    return np.concatenate([matrix.real, matrix.imag])


def shared_poles(
    s: ComplexArray, values: ComplexArray, weights: RealArray, accuracy: float, most: int
) -> ComplexArray:
    """Of one denominator that serves all (kernels, samples) values."""
    chosen: list[int] = []
    columns, fitted = [], np.zeros_like(values)
    while len(chosen) < most // 2:
        checkpoint("fitting the bath")
        misfit = (weights * np.abs(values - fitted)).max(axis=0)
        misfit[chosen] = 0
        if misfit.max() < accuracy:
            break
        chosen.append(new := int(misfit.argmax()))
        with np.errstate(all="ignore"):
            above, below = np.nan_to_num(1 / (s - s[new]), posinf=0), 1 / (s - s[new].conj())
        top = values[:, new, None] * above, values[:, new, None].conj() * below
        columns.append(np.vstack([top[0] + top[1], above + below]))
        columns.append(1j * np.vstack([top[0] - top[1], above - below]))
        basis = np.stack(columns, axis=-1)
        loewner = weights[..., None] * (values[..., None] * basis[-1] - basis[:-1])
        rows = _real(np.delete(loewner, chosen, axis=1).reshape(-1, len(columns)))
        scale = np.linalg.norm(rows, axis=0) + 1e-300
        mixture = np.linalg.svd(np.linalg.qr(rows / scale, mode="r"))[2][-1] / scale
        fitted = basis[:-1] @ mixture / (basis[-1] @ mixture)
    size = len(columns)
    pencil = np.zeros((size + 1, size + 1))
    # The weights span many decades, so they are shared between the row and the column.
    balance = np.sqrt(np.hypot(mixture[::2], mixture[1::2]) / np.abs(mixture).max())
    pencil[0, 1:] = mixture / np.abs(mixture).max() / np.repeat(balance + 1e-300, 2)
    pencil[1::2, 0], pencil[1:, 1:] = balance, _blocks(s[chosen])
    poles = eigvals(pencil, np.diag(np.arange(size + 1) > 0).astype(float))
    is_sound = (np.abs(poles) < 1e3 * np.abs(s).max()) & (poles.real < s[0].real)
    return poles[is_sound & (poles.imag >= 0)]


def residues(
    s: ComplexArray, poles: ComplexArray, values: ComplexArray, weights: RealArray
) -> RealArray:
    """(entries, …): the vector g of `Memory` that best gives (…, samples) values."""
    columns = []
    for pole in poles:
        above, below = 1 / (s - pole), 1 / (s - pole.conj())
        columns += [(above + below) / 2, 0.5j * (above - below)] if pole.imag else [above]
    rows = _real(np.transpose(columns) * weights[:, None])
    scale = np.linalg.norm(rows, axis=0)
    return (np.linalg.lstsq(rows / scale, _real((values * weights).T), 1e-13)[0].T / scale).T


def fit_memory(
    spectrum: Spectrum, duration: float, frequency: float, accuracy: float, most: int
) -> Memory:
    """At most ``most`` exponentials for the continua, and the lines as they are.

    ``accuracy`` is relative, and is relaxed above the particle's own ``frequency``.
    """
    lines = Memory.of_lines(spectrum)
    if not (duration and any(part.lower.size for part in spectrum.continua)):
        return lines
    s = 1 / duration + 1j * _frequencies(spectrum, 1 / duration, frequency)
    values = spectrum.laplace(s)
    weights = 1 / (np.abs(values) * (1 + np.abs(s) / (10 * max(frequency, 1 / duration))))
    poles = shared_poles(s, values, weights, accuracy, most)
    amounts = (residues(s, poles, *pair) for pair in zip(values, weights, strict=True))
    return lines + Memory(poles, *amounts)
