"""The operators of correlation functions: functions of position, and momenta."""

from ..errors import FieldError
from ..expressions.formula import names_in
from ..functions.function import Function, FunctionSpec
from ..physics.problem import Problem

Operator = Function | int
"""A function of position, or the axis of a momentum."""


def momentum_names(axes: tuple[str, ...]) -> tuple[str, ...]:
    return ("p",) if len(axes) == 1 else tuple(f"p{axis}" for axis in axes)


def operator_of(problem: Problem, spec: FunctionSpec, field: str) -> Operator:
    momenta = momentum_names(problem.axes)
    if isinstance(spec, str):
        known = {"px": 0} | {name: axis for axis, name in enumerate(momenta)}
        if spec.strip() in known:
            if spec.strip() in problem.parameters:
                raise FieldError(field, f"{spec} is a momentum and a parameter; rename the latter")
            return known[spec.strip()]
        if names_in(spec) & {"p", "px", "py", "pz"} - problem.parameters.keys():
            raise FieldError(
                field, f"must be a function of position, or just {' or '.join(momenta)}"
            )
    return problem.function(spec, field)
