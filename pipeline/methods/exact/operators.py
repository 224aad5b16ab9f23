"""The operators of a correlation function, as Hermite series in a Gaussian state."""

from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Array, ComplexArray, RealArray
from ....kernels.exact.hermite import MOST_DEGREES, HermiteSeries, mehler_terms
from ....kernels.exact.quadratic import GaussianState
from ...errors import FieldError, UnsuitableMethodError
from ...expressions.formula import names_in
from ...functions.function import Function
from ...model.model import Model
from ...request.request import Request
from ...tasks.correlation.pair import PairTask
from ...tasks.growth import require_finite_means
from .linearity import expansion_of, has_degree, other_methods

_MOST_VALUES = 2**21  # complex numbers at once: 32 MiB


@dataclass(frozen=True, eq=False)
class Expanded:
    """An operator in one state: a series in u = ``whitening`` (z − mean)."""

    series: HermiteSeries
    whitening: RealArray


@dataclass(frozen=True, eq=False)
class Observable:
    """offset + slope · z, or else a function of some ``axes`` of the position."""

    slope: RealArray
    offset: float = 0.0
    function: Function | None = None
    axes: tuple[int, ...] = ()

    @classmethod
    def pair(cls, request: Request) -> list["Observable"]:
        """a and b."""
        model, task, found = request.model, request.task_as(PairTask), []
        d = model.dimension
        for spec, operator in zip((task.a, task.b), task.operators(request.problem), strict=True):
            if isinstance(operator, int):
                found.append(cls(np.eye(2 * d)[d + operator]))
            elif _is_linear(operator, model):
                offset, slope, _ = expansion_of(operator, model, 0.0)
                found.append(cls(np.r_[slope, 0 * slope], offset))
            else:
                named = names_in(spec) if isinstance(spec, str) else model.axes
                axes = tuple(n for n, axis in enumerate(model.axes) if axis in named)
                found.append(cls(np.zeros(2 * d), 0.0, operator, axes))
        return found

    def expanded(
        self, state: GaussianState, most: int = MOST_DEGREES[0], is_rough: bool = False
    ) -> Expanded:
        if (function := self.function) is None:
            spread = np.sqrt(self.slope @ state.covariance @ self.slope)
            mean = self.offset + self.slope @ state.mean
            series = HermiteSeries(float(mean), float(spread**2), [np.array([spread])])
            return Expanded(series, self.slope[None] / (spread or 1))
        axes, d = list(self.axes), len(state.mean) // 2
        root = np.linalg.cholesky(state.covariance[np.ix_(axes, axes)])

        def values(normals: RealArray) -> RealArray:
            points = list(state.mean[:d])
            for axis, row in zip(axes, root, strict=True):
                points[axis] = points[axis] + np.tensordot(row, normals, 1)
            return function(points)

        series = HermiteSeries.of(values, len(axes), most, is_rough)
        return Expanded(series, np.linalg.solve(root, np.eye(2 * d)[axes]))

    def require_series(self, name: str, state: GaussianState, request: Request) -> None:
        """Refuse an operator whose series does not converge in this state."""
        with np.errstate(all="ignore"):
            series = self.expanded(state).series
        is_finite, allowed = 0 < series.variance < np.inf, max(request.tolerance, 1e-10)
        if is_finite and series.remainder(len(series.terms)) <= allowed * series.variance:
            return
        require_finite_means(filter(None, [self.function]), request.model, power=2)
        if not is_finite:
            raise FieldError(f"task.{name}", "must be finite, and vary, where the particle is")
        raise UnsuitableMethodError(
            f"task.{name}",
            "is too rough for the method 'exact', which expands it in polynomials; smooth it, "
            f"raise the tolerance, or use {other_methods(request.model, request.task.kind)}",
        )


def _is_linear(function: Function, model: Model) -> bool:
    with np.errstate(all="ignore"):
        return has_degree(function, 1, model, 0.0)


def connected(
    first: list[RealArray], second: list[RealArray], correlations: Array, lowest: int = 1
) -> ComplexArray:
    """(T,): the sum of `mehler_terms` from the ``lowest`` degree on."""
    count, degree = len(correlations), min(len(first), len(second))
    size = 3 * first[degree - 1].shape[-1] * len(second[degree - 1])
    found = np.zeros(count, complex)
    for part in np.array_split(np.arange(count), 1 + count * size // _MOST_VALUES):
        found[part] = sum(list(mehler_terms(first, second, correlations[part]))[lowest - 1 :])
    return found
