"""A stationary Gaussian process as a few linear variables w, which can drive a changed potential.

    z = readout w,        ẇ = generator w + white noise

The correlations of z = (x, p) go in, and are fitted by exponentials that share their poles.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import RealArray
from ..baths.laplace import Memory, residues, shared_poles
from ..grid.phase_space import kronecker_points
from .stationary import History

_HIGHEST = 1e6  # the highest frequency fitted, over the particle's
_MOST_SAMPLES = 900  # each step of the fit factorises a matrix of that many rows
_MIXTURES = 3  # of the correlations: a pole that one happens to lack, the others have


@dataclass(frozen=True)
class Process:
    generator: RealArray
    readout: RealArray
    covariance: RealArray
    """Of w. It need not be positive, since only its moments are used."""
    error: float
    """Of the correlations of z, over its spreads."""

    @classmethod
    def of(cls, history: History, frequency: float, accuracy: float, most: int) -> "Process":
        """From at most ``most`` exponentials."""
        panels, size = history.panels, len(history.spreads)
        values = panels.values[: size**2].reshape(size**2, -1)
        s = history.shift + 1j * panels.nodes.ravel()
        widths = np.repeat(panels.upper - panels.lower, panels.nodes.shape[1])
        near = np.flatnonzero(s.imag < _HIGHEST * frequency)
        some = near[:: 1 + len(near) // _MOST_SAMPLES]
        # Every entry has the same poles, so a few mixtures of them suffice to find those.
        mixed = (2 * kronecker_points(size**2, _MIXTURES + 7)[7:] - 1) @ values[:, some] / size
        poles = shared_poles(s[some], mixed, np.tile(widths[some], (_MIXTURES, 1)), accuracy, most)
        amounts = residues(s[near], poles, values[:, near], widths[near])
        single = Memory(poles, amounts[:, 0], amounts[:, 0])
        times = np.r_[0, np.geomspace(1e-6, 1, 37)] / history.shift
        waves = np.exp(np.outer(times, poles))
        basis = np.stack([waves.real, -waves.imag], axis=-1)[
            :, np.c_[poles == poles, poles.imag > 0]
        ]
        wanted = history(times).real / np.outer(history.spreads, history.spreads)
        error = np.abs(basis @ amounts - wanted.reshape(len(times), -1)).max()

        readout = np.kron(single.readout, np.eye(size))
        with_start, inverse = amounts.reshape(-1, size), readout / single.readout.sum()
        half = with_start @ inverse - inverse.T @ (readout @ with_start) @ inverse / 2
        generator = np.kron(single.generator, np.eye(size))
        return cls(generator, history.spreads[:, None] * readout, half + half.T, float(error))
