"""Fits of a model's baths, and a second set by which to judge them."""

from dataclasses import dataclass

from ....kernels.baths.exponentials import KernelFitter
from ....kernels.langevin.memory import BathMemory
from ...model.potentials import CoupledBath
from .options import MOST_EXPONENTIALS

_SIZES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, MOST_EXPONENTIALS)
_REACH = 300  # fast poles cost nothing here
_ROUGHER = 8
_POOR = 1e-2


@dataclass(frozen=True)
class Fit:
    """A bath's memory. Its error is ``share`` of what the ``other`` in its place would change."""

    memory: BathMemory
    other: BathMemory
    share: float


class BathFitter:
    """For a run of some duration, by a particle of some frequency."""

    def __init__(self, bath: CoupledBath, duration: float, frequency: float) -> None:
        self._fitter = KernelFitter(bath.spectrum, duration, frequency, _REACH)
        self._arguments = bath.spectrum.epsilon, duration, frequency
        self._memories: dict[int, BathMemory] = {}

    def memory(self, terms: int) -> BathMemory:
        if terms not in self._memories:
            self._memories[terms] = BathMemory.of(self._fitter.fit(terms), *self._arguments)
        return self._memories[terms]

    def smallest(self, misfit: float, most: int = MOST_EXPONENTIALS) -> int:
        """The fewest terms that are within ``misfit``, or else the best number."""
        sizes = [terms for terms in _SIZES if terms <= most]
        likely = (terms for terms in sizes if self._fitter.fit(terms).misfit <= misfit)
        enough = (terms for terms in likely if self.memory(terms).misfit <= misfit)
        return next(enough, 0) or min(sizes, key=lambda terms: self.memory(terms).misfit)

    def fit(self, terms: int) -> Fit:
        """A much rougher fit shows the error above the sampling noise; a poor one needs a finer."""
        memory = self.memory(terms)
        if terms == 1 or memory.misfit > _POOR:
            finer = self.memory(self.smallest(max(memory.misfit / _ROUGHER, 1e-6)))
            if terms == 1 or finer.misfit < memory.misfit / 2:
                return Fit(memory, finer, 1.3)
        fewer = (self.memory(size) for size in reversed(_SIZES) if size < terms)
        rough = next((m for m in fewer if m.misfit > _ROUGHER * memory.misfit), self.memory(1))
        return Fit(memory, rough, min(2 * memory.misfit / rough.misfit, 1.3))
