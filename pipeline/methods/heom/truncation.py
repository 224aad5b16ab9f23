"""One run of the hierarchy: a basis for the particle, and the baths cut to finitely many labels."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ....kernels.arrays import Array
from ....kernels.baths.exponentials import Exponentials
from ....kernels.heom.generator import HierarchyGenerator
from ....kernels.heom.labels import BathLadder, count_labels
from ....kernels.heom.system import LevelSystem
from ...storage.array_group import ArrayGroup, Layout
from .basis import BasisRecipe

COPY_BYTES = 56  # for each value: the state, three stages, and the copies that rotate and store it


@dataclass(frozen=True, eq=False)
class Truncation:
    """The baths, as one run takes them."""

    fits: tuple[Exponentials, ...]
    is_relaxed: tuple[bool, ...]
    """For each bath, whether it starts displaced around the particle."""
    depths: tuple[int, ...]
    """For each term of the fits in turn."""
    position_share: float
    damping: float
    """Of the last tier."""
    is_pruned: bool = False
    """See `Labels`."""

    @cached_property
    def labels(self) -> int:
        return count_labels(self.depths, self.is_pruned)

    def generator(
        self, system: LevelSystem, offsets: Sequence[float], sites: Array | None = None
    ) -> HierarchyGenerator:
        ladder = BathLadder(self.fits, self.depths, self.damping, self.is_pruned)
        return HierarchyGenerator(system, ladder, self.position_share, offsets, sites)


@dataclass(frozen=True, eq=False)
class HierarchyRun(ABC):
    """A chain of `segments`, each a chunk of one group of the store."""

    basis: BasisRecipe
    truncation: Truncation

    @property
    def values(self) -> int:
        """In all its auxiliary matrices."""
        return self.truncation.labels * self.basis.states**2

    @property
    def segments(self) -> int:
        return 1

    @property
    @abstractmethod
    def seconds(self) -> float:
        """Its core-time, from counts of operations and typical rates."""

    @property
    @abstractmethod
    def memory(self) -> float:
        """In bytes."""

    @abstractmethod
    def layout(self, recipe: str) -> Layout: ...

    @abstractmethod
    def chunk(self, bases: ArrayGroup, group: ArrayGroup, segment: int) -> dict[str, Array]: ...
