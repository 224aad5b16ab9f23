"""The base of the solvers that follow a state in time."""

import numpy as np

from ....kernels.arrays import RealArray
from ....kernels.grid.moments import OptionalMoments
from ...methods.solver import Solver
from ...request.request import Request
from ..growth import require_finite_means


class DynamicsSolver(Solver):
    """Its `Outcome` holds a group laid out by `state_layout`, and errors in L1 of the density."""

    has_absorber = True
    """Whether an imaginary potential takes what leaves, and so lets some of it come back."""
    has_moving_grids = False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.times, output = np.array(request.task.times), request.output
        self.optional = OptionalMoments(
            matrix=output.density_matrix or output.wigner,
            momentum_density=output.momentum_density or output.wigner,
            domain=self.model.domain,
        )
        self.expectations = [
            request.problem.function(spec, f"output.expectations.{name}", allow_time=True)
            for name, spec in output.expectations.items()
        ]
        if not self.times[0]:
            require_finite_means(self.expectations, self.model, power=1)

    @property
    def evolved(self) -> RealArray:
        return 1.0 * ((self.times > 0) | bool(self.model.equilibrium))
