"""The operators of correlation functions: functions of position, and momenta."""

import numpy as np

from ..errors import FieldError
from ..functions.function import Function, FunctionSpec
from ..functions.matrix_function import MatrixFunction
from ..functions.momenta import known_momenta, momenta_in
from ..functions.operators import OperatorSpec, is_matrix
from ..physics.problem import Problem

Operator = Function | int
"""A function of position, or the axis of a momentum."""


def is_plain(problem: Problem, spec: OperatorSpec) -> bool:
    """Whether it is an `Operator`, and no matrix or mixture of position and momentum."""
    return not is_matrix(spec) and (
        not momenta_in(spec, problem.momenta) or spec.strip() in problem.momenta
    )


def operator_of(problem: Problem, spec: FunctionSpec, field: str) -> Operator:
    known = known_momenta(problem.axes, {})
    if isinstance(spec, str) and spec.strip() in known:
        if spec.strip() in problem.parameters:
            raise FieldError(field, f"{spec} is a momentum and a parameter; rename the latter")
        return known[spec.strip()]
    return problem.function(spec, field)


def is_function(problem: Problem, spec: OperatorSpec) -> bool:
    """Of position alone, so that its mean follows from the density."""
    return not (is_matrix(spec) or momenta_in(spec, problem.momenta))


def require_varying(matrix: MatrixFunction) -> None:
    is_same = (matrix.constant == matrix.constant[0, 0] * np.eye(len(matrix))).all()
    if is_same and not (matrix.functions or matrix.momenta):
        raise FieldError(matrix.field, "is a constant times the identity; give another")
