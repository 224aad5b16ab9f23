"""The two operators that a correlation function and its spectrum are of."""

from typing import ClassVar

import numpy as np

from ...errors import FieldError
from ...functions.function import Function
from ...functions.matrix_function import MatrixFunction
from ...functions.operators import OperatorSpec
from ...physics.converter import Converter
from ...physics.problem import Problem
from ...quantities.dimensions import Dimension
from ...request.output import Output
from ..operators import Operator, is_plain, operator_of, require_varying
from ..task import VariableUnits
from ..values import ValuesTask


class PairTask(ValuesTask):
    """``a`` and ``b`` are each a function of position, the name of a momentum, or a matrix."""

    beyond_operators: ClassVar[dict[str, Dimension]]
    """By variable, its dimension over that of a × b."""

    a: OperatorSpec = "x"
    b: OperatorSpec = "x"

    @property
    def is_autocorrelation(self) -> bool:
        return bool(self.a is self.b or self.a == self.b)

    def operators(self, problem: Problem) -> tuple[Operator, Operator]:
        """One object twice, if they are the same."""
        a = operator_of(problem, self.a, "task.a")
        return a, a if self.is_autocorrelation else operator_of(problem, self.b, "task.b")

    def needs_matrices(self, problem: Problem) -> bool:
        return problem.needs_matrices or not all(is_plain(problem, f) for f in (self.a, self.b))

    def matrices(self, problem: Problem) -> tuple[MatrixFunction, MatrixFunction]:
        """The `operators`, if it `needs_matrices`."""
        a = problem.matrix(self.a, "task.a")
        return a, a if self.is_autocorrelation else problem.matrix(self.b, "task.b")

    def functions(self, problem: Problem) -> list[Function]:
        if self.needs_matrices(problem):
            return [f for matrix in dict.fromkeys(self.matrices(problem)) for f in matrix.entries]
        return [f for f in dict.fromkeys(self.operators(problem)) if isinstance(f, Function)]

    def units_from_functions(self, converter: Converter) -> VariableUnits:
        a, b = converter.dimension_of(self.a), converter.dimension_of(self.b)
        size = converter.size_of(self.a) * converter.size_of(self.b)
        return {
            name: (a and b and a * b * more, size * converter.scales.of(more))
            for name, more in self.beyond_operators.items()
        }

    def check(self, problem: Problem, output: Output) -> None:
        super().check(problem, output)
        if self.needs_matrices(problem):
            for matrix in self.matrices(problem):
                require_varying(matrix)
            return
        for each in self.functions(problem):
            if each.degree() == 0:
                value = each(np.zeros(len(problem.axes)))
                raise FieldError(each.field, f"is the constant {value:g}; let it depend on x")
