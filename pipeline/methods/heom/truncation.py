"""A hierarchy cut to a finite size, which is then propagated or solved for its steady state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ....kernels.arrays import Array
from ....kernels.baths.exponentials import Exponentials
from ....kernels.grid.axes import Grid
from ....kernels.heom.hierarchy import Hierarchy, HierarchyBath
from ....kernels.heom.labels import count_labels
from ...model.model import Model
from ...storage.array_group import ArrayGroup, Layout
from .basis import Eigenbasis, StaticPotential


@dataclass(frozen=True, eq=False)
class Truncation:
    """All that fixes the generator."""

    model: Model
    potential: StaticPotential
    grid: Grid
    states: int
    fits: tuple[Exponentials, ...]
    depths: tuple[tuple[int, ...], ...]
    """For each term of each fit."""
    is_velocity_form: bool
    position_share: float
    damping: float

    @cached_property
    def labels(self) -> int:
        return count_labels([depth for depths in self.depths for depth in depths])

    def baths(self, basis: Eigenbasis, levels: Sequence[float]) -> list[HierarchyBath]:
        """Each with its F measured from one of the ``levels``."""
        each = self.fits, basis.couplings(self.model), levels, self.model.baths, self.depths
        return [
            HierarchyBath(fit, coupling, level, bath.is_relaxed, depths)
            for fit, coupling, level, bath, depths in zip(*each, strict=False)
        ]

    def hierarchy(self, basis: Eigenbasis, baths: Sequence[HierarchyBath]) -> Hierarchy:
        rates = basis.energies / self.model.epsilon
        contacts = basis.contacts(self.model) if baths else {}
        form = self.is_velocity_form, self.damping, contacts, self.position_share
        return Hierarchy(rates, baths, *form)


@dataclass(frozen=True, eq=False)
class Run(Truncation, ABC):
    """The work of one `Settings`: a chain of ``segments``, each a chunk of one group."""

    segments: int

    @property
    @abstractmethod
    def seconds(self) -> float:
        """Its core-time, from counts of operations and typical rates."""

    @property
    def memory(self) -> float:
        """In bytes."""
        return 56.0 * self.labels * self.states**2

    @abstractmethod
    def layout(self, recipe: str) -> Layout: ...

    @abstractmethod
    def chunk(self, bases: ArrayGroup, group: ArrayGroup, segment: int) -> dict[str, Array]: ...
