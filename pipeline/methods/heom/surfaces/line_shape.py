"""Spectra and correlation functions of operators that are matrices.

The poles of one surface are found about real shifts, which cannot reach a line at an optical gap.
So each disturbance of the steady state is stepped, continued by its slow modes, and transformed.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .....kernels.arrays import Array, ComplexArray, RealArray
from .....kernels.heom.long_times import ContinuedHierarchy
from .....kernels.heom.stepper import HierarchyState, HierarchyStepper
from .....kernels.heom.system import LevelOperator
from .....kernels.heom.transforms import half_transform
from ....functions.matrix_function import MatrixFunction
from ....tasks.spectrum.solver import error_scale
from ..long_times import most_strides
from ..response import CorrelationCurve
from .runs import LinearRun, SteppedQuantity

_STRIDE = 2.0  # radians, in which the baths forget much, and the phases part
_LONGER, _TRIES = 4, 3  # by which the stride grows, where the largest model did not suffice
_SHARE = 0.1  # of the tolerance, for the change that further strides make
_JUDGED = 400  # frequencies, at most, at which that change is looked for
_LIFETIMES, _MOST_RADIANS = 3.0, 300.0  # that are forecast to be stepped


@dataclass(frozen=True, eq=False)
class MatrixCorrelation(CorrelationCurve):
    """Its a and b are each a `MatrixFunction`."""

    def operators(self, basis: Any) -> list[LevelOperator]:
        return [basis.operator(self.a), basis.operator(self.b)]


class LineShape(SteppedQuantity):
    """S and χ″; then ⟨a⟩⟨b⟩ with what never decays, σ_a σ_b, and the system's frequency."""

    def __init__(
        self, a: MatrixFunction, b: MatrixFunction, omega: RealArray, epsilon: float
    ) -> None:
        self.operators, self.applied = (a, b), (b,) if a is b else (b, a)
        self._omega, self._epsilon = omega, epsilon
        is_optical = not any(each.links.diagonal().any() for each in (a, b))
        self.lowest_frequency = 0.0 if is_optical else float(np.abs(omega).min())

    def size(self) -> int:
        return 2 * len(self._omega) + 3

    def span(self, frequency: float, decay: float) -> float:
        return 2 * len(self.applied) * min(_LIFETIMES / decay, _MOST_RADIANS / frequency)

    def of(
        self, run: LinearRun, stepper: HierarchyStepper, state: HierarchyState, dt: float
    ) -> tuple[Array, float]:
        generator = stepper.generator
        (a, b), reduced = generator.system.operators, generator.rotated_back(state.matrices[0])
        static, scale = np.multiply(a.moments(reduced), b.moments(reduced))
        halves = []
        for applied, read in ((b, a), (a, b))[: len(self.applied)]:
            for part in generator.products(state.matrices, applied):
                start = stepper.state_of(part), generator.rotated_operator(read.hermitian)
                halves.append(self._transformed(run, stepper, *start, dt, scale))
        curves, lasting, errors = zip(*halves, strict=True)
        even, odd = curves[0] + curves[-2].conj(), 1j * (curves[1] - curves[-1].conj())
        ends = static + lasting[0], scale, run.frequency
        values = np.r_[even + odd, odd / self._epsilon, ends]
        return values, float(2 * np.linalg.norm(errors) / self.scale(values).min())

    def _transformed(
        self,
        run: LinearRun,
        stepper: HierarchyStepper,
        start: HierarchyState,
        read: Array,
        dt: float,
        deviations: float,
    ) -> tuple[ComplexArray, float, float]:
        """The half transform, what it leaves out at ω = 0, and its absolute error."""
        if not np.abs(start.matrices).max() > 1e-13 * math.sqrt(deviations):
            return np.zeros(len(self._omega), complex), 0.0, 0.0
        judged = self._omega[:: 1 + len(self._omega) // _JUDGED]
        steps, most = math.ceil(_STRIDE / (run.frequency * dt)), most_strides(start.matrices.size)
        for _ in range(_TRIES):
            later = ContinuedHierarchy(stepper, start, dt, steps)
            model, curve, changes = later.model, np.full(len(judged), np.inf + 0j), [math.inf] * 2
            while max(changes[-2:]) > _SHARE * run.tolerance and model.can_grow(most):
                for _ in range(3 + model.size // 8):
                    if model.can_grow(most):
                        model.grow()
                before, curve = curve, half_transform(later, read, judged)[0]
                scale = error_scale(judged, run.frequency, 2 * curve.real, deviations)
                changes.append(float(np.max(np.abs(curve - before) / scale)))
            if not model.can_grow(most + 1):  # the vectors span all that there is
                changes = [0.0 if model.size < most else math.inf]
            if max(changes[-2:]) <= _SHARE * run.tolerance:
                break
            steps *= _LONGER
        values, lasting = half_transform(later, read, self._omega)
        scale = error_scale(self._omega, run.frequency, 2 * values.real, deviations).min()
        return values, lasting, max(changes[-2:]) * scale

    def scale(self, values: Array) -> RealArray:
        spectrum, (deviations, own) = values[: len(self._omega)], values[-2:].real
        return error_scale(self._omega, own, spectrum, deviations)

    def distance(self, first: Array, second: Array) -> RealArray:
        """Of S, or of εχ″ if that is larger."""
        spectrum, absorption = np.abs(first - second)[:-3].reshape(2, -1)
        return np.maximum(spectrum, self._epsilon * absorption) / self.scale(second)
