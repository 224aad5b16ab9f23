"""The steady state of the particle in its baths, found as dynamics at the one time 0."""

from typing import Literal

from ..dynamics.task import DensityTask


class EquilibriumState(DensityTask):
    """The density and observables in equilibrium. Its solvers are a `DynamicsSolver`."""

    is_stationary = True
    publisher = ".equilibrium.publisher:publish"

    kind: Literal["equilibrium"] = "equilibrium"

    @property
    def output_times(self) -> tuple[float, ...]:
        return (0.0,)
