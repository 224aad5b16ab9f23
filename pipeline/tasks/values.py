"""The tasks whose answer is a few numbers or curves, small enough to pass through the client."""

import math
from abc import abstractmethod

from ..errors import FieldError
from ..functions.function import Function
from ..physics.problem import Problem
from ..request.output import Output
from ..storage.array_group import Variable
from .task import Coordinates, Task


def labelled(long_name: str, units: str = "", *dims: str, dtype: type = float) -> Variable:
    """``units`` is "1" or in words, as "1/time" or "length²/time", and becomes the user's unit."""
    return Variable(dims, dtype, {"long_name": long_name} | ({"units": units} if units else {}))


class ValuesTask(Task):
    """Each point keeps the variables of the result, which only stacks them."""

    publisher = "values_solver:stack_points"

    @abstractmethod
    def variables(self) -> dict[str, Variable]:
        """Of one point, ``error_estimate`` among them. A method may leave some out."""

    def own_coordinates(self, problem: Problem) -> Coordinates:
        """Those of its variables' dimensions that no argument gives."""
        return {}

    def functions(self, problem: Problem) -> list[Function]:
        """Those among its arguments."""
        return []

    def check(self, problem: Problem, output: Output) -> None:
        if output != Output():
            raise FieldError(
                "output", f"describes a density, which {self.kind} lacks; leave it out"
            )
        super().check(problem, output)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.variables(), *self.coordinate_names.values())

    @property
    def sizes(self) -> dict[str, int]:
        return {name: len(values) for name, (values, _) in self.coordinates().items()}

    def result_bytes(self, problem: Problem, output: Output) -> float:
        # Complex at worst, and held twice: by the point and by the root.
        return 32.0 * len(self.variables()) * math.prod(self.sizes.values())
