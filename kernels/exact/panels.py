"""Several functions of frequency as Legendre polynomials on shared, adaptive panels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..baths.continuum import ORDER, TO_LEGENDRE, Continuum, panel_nodes
from ..progress import checkpoint

_TOLERANCE = 1e-10  # on each panel: about that of the fit of J itself
_MOST_PANELS, _MOST_VALUES = 20_000, 2**23  # some seconds, and 130 MB; the rest counts as error


@dataclass(frozen=True, eq=False)
class Panels:
    """Functions whose integrals are of order 1, by their values at each panel's nodes."""

    lower: RealArray  # (P,), ascending
    upper: RealArray
    values: ComplexArray  # (functions, P, ORDER)
    error: float
    """About the largest ∫ |misfit| dω."""

    @classmethod
    def of(cls, functions: Callable[[RealArray], ComplexArray], edges: RealArray) -> "Panels":
        """Bisect until each is accurate. ``functions`` maps (n,) frequencies to (functions, n)."""
        lower, upper, kept, count = edges[:-1], edges[1:], [], 0
        while lower.size:
            checkpoint()
            values = functions(panel_nodes(lower, upper).ravel()).reshape(-1, lower.size, ORDER)
            tails = np.abs(values @ TO_LEGENDRE[:, -2:]).sum(axis=2).max(axis=0)
            errors = tails * (upper - lower)
            # Beside a narrow peak, the rounding of ω itself shows in the values.
            noise = 1e-14 * upper * np.abs(np.diff(values)).max(axis=(0, 2))
            split = (errors > np.maximum(_TOLERANCE, noise)) & (upper - lower > 1e-13 * upper)
            count += int(np.sum(~split))
            if count + 2 * split.sum() > min(_MOST_PANELS, _MOST_VALUES // (ORDER * len(values))):
                split[:] = False
            kept.append((lower[~split], upper[~split], values[:, ~split], errors[~split]))
            middle = (lower + upper)[split] / 2
            lower, upper = np.r_[lower[split], middle], np.r_[middle, upper[split]]
        lowers, uppers, parts, misfits = zip(*kept, strict=True)
        order = np.argsort(lower := np.concatenate(lowers))
        values, error = np.concatenate(parts, axis=1)[:, order], np.concatenate(misfits).sum()
        return cls(lower[order], np.concatenate(uppers)[order], values, float(error))

    @property
    def nodes(self) -> RealArray:
        """(P, ORDER)."""
        return panel_nodes(self.lower, self.upper)

    @property
    def _measure(self) -> Continuum:
        return Continuum(self.lower, self.upper, np.tile(np.eye(ORDER)[0], (len(self.lower), 1)))

    def integrals(self) -> ComplexArray:
        return self.values @ TO_LEGENDRE[:, 0] @ (self.upper - self.lower)

    def cosine_transforms(self, times: RealArray) -> RealArray:
        """(functions, T): ∫ Re f(ω) cos ωt dω."""
        return self._measure.fourier(lambda _: self.values.real, times).real

    def cauchy(self, z: ComplexArray) -> ComplexArray:
        """(functions, Z): ∫ f(ω) dω/(z − ω)."""
        return self._measure.cauchy(lambda _: self.values, z)  # type: ignore[arg-type, return-value]


def octaves(low: float, high: float) -> RealArray:
    """Edges from 0, then from ``low`` to beyond ``high``."""
    return np.r_[0, low * 2.0 ** np.arange(np.log2(high / low) + 1)]
