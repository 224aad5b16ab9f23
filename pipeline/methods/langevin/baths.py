"""A bath goes in. Out come its fit by K exponentials, and a second fit by which to judge that.

The fit stands for both the friction kernel and the noise's correlation (`BathMemory`). Trajectories
that run again under the second fit show what its misfit does, and the error scales with the misfit.
"""

from dataclasses import dataclass

from ....kernels.baths.exponentials import KernelFitter
from ....kernels.langevin.memory import BathMemory
from ...model.potentials import CoupledBath
from .options import MOST_EXPONENTIALS

_SIZES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, MOST_EXPONENTIALS)
_FASTEST_POLE = 300  # times the particle's frequency: a step is exact for any, so they cost nothing
_CONTRAST = 8  # between the misfits of the two fits, so that the change stands out from the noise
_POOR = 1e-2  # a misfit beyond which a rougher fit's effect is no longer in proportion
_MOST_SHARE = 1.3  # of the change, where the other fit is the better one and has an error too


@dataclass(frozen=True)
class CheckedFit:
    """A bath's memory. Its error is ``share`` of what the ``other`` in its place would change."""

    memory: BathMemory
    other: BathMemory
    share: float


class BathFitter:
    """For a run of some duration, by a particle of some frequency."""

    def __init__(self, bath: CoupledBath, duration: float, frequency: float) -> None:
        self._fitter = KernelFitter(bath.spectrum, duration, frequency, _FASTEST_POLE)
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

    def fit(self, terms: int) -> CheckedFit:
        """A much rougher fit shows the error above the sampling noise; a poor one needs a finer."""
        memory = self.memory(terms)
        if terms == 1 or memory.misfit > _POOR:
            finer = self.memory(self.smallest(max(memory.misfit / _CONTRAST, 1e-6)))
            if terms == 1 or finer.misfit < memory.misfit / 2:
                return CheckedFit(memory, finer, _MOST_SHARE)
        fewer = (self.memory(size) for size in reversed(_SIZES) if size < terms)
        rough = next((m for m in fewer if m.misfit > _CONTRAST * memory.misfit), self.memory(1))
        return CheckedFit(memory, rough, min(2 * memory.misfit / rough.misfit, _MOST_SHARE))
