"""The last states of a finished hierarchy's runs, and the round that takes them on in time.

An answer is a weighted sum of runs, and each error is a multiple of the distance between two of
them. All those runs go on, so that the distances still hold every error made since t = 0. Nothing
is refined: finer settings would have to start from t = 0, which the caller then does.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ....kernels.arrays import Array, RealArray
from ...errors import UnsuitableMethodError
from ...execution.jobs import Chunk, Rounds
from ...storage.array_group import ArrayGroup, Layout, Variable
from ...storage.earlier import RESTART
from ..accuracy import ErrorSource
from ..controller import Knob
from ..driver import Scheme, Trial
from ..workspace import Workspace
from .settings import HierarchySettings

_Weights = Mapping[HierarchySettings, int]

MOST_KEPT = 2**25  # numbers that a finished point keeps of all its runs: 256 MB
_SLACK = 1.5  # over an earlier error that was above the tolerance already, and warned of
_SAME = 1e-6  # between the numbers that describe a run when it is planned again


class RunOrigin(NamedTuple):
    """Where a run takes up its state, in place of starting at t = 0."""

    time: float
    group: ArrayGroup
    row: int

    def checkpoint(self, identity: RealArray) -> RealArray | None:
        """None unless it was kept by a run of the same ``identity``."""
        stored = self.group.read("values", (self.row,))
        kept, state = np.split(stored[2:], np.cumsum(stored[:2].astype(int)))[:2]
        is_same = len(kept) == len(identity) and np.allclose(kept, identity, _SAME, _SAME)
        return state if is_same else None


class Comparison(NamedTuple):
    """A ``source`` of error is ``factor`` times the distance of two runs."""

    source: str
    coarse: HierarchySettings
    fine: HierarchySettings
    factor: float


@dataclass(frozen=True)
class Restart:
    """How an answer and its estimate were made of runs, which have got to ``time``."""

    representation: str
    planned: tuple[float, float, float]
    """The duration, the tolerance and the frequency that the runs were planned for."""
    time: float
    settings: HierarchySettings
    weights: _Weights
    comparisons: Sequence[Comparison]
    errors: Mapping[str, ErrorSource]
    """Only their values at the last time are kept."""
    worst: float
    """The estimate, over all times."""

    @property
    def runs(self) -> list[HierarchySettings]:
        compared = (each for c in self.comparisons for each in (c.coarse, c.fine))
        return list(dict.fromkeys([self.settings, *self.weights, *compared]))

    def origins(self, group: ArrayGroup) -> dict[HierarchySettings, RunOrigin]:
        return {each: RunOrigin(self.time, group, row) for row, each in enumerate(self.runs)}

    def chunks(self, workspace: Workspace, graph: Any) -> list[Chunk]:
        """The work that keeps it, if it fits. Each run that the graph has ``stored`` gives its
        ``last_state()``, an identity and a checkpoint, which have ``kept_size`` numbers in all."""
        runs, row = list(map(graph.stored, self.runs)), self.runs.index
        if (most := max(run.kept_size for run in runs)) * len(runs) > MOST_KEPT:
            return []
        size = 2 + int(most)
        last = {name: [np.ravel(e.values)[-1].item(), e.advice] for name, e in self.errors.items()}
        attributes = {
            "method": {"kind": "heom", "representation": self.representation},
            **{name: getattr(self, name) for name in ("planned", "time", "worst")},
            "runs": list(map(asdict, self.runs)),
            "weights": [self.weights.get(each, 0) for each in self.runs],
            "comparisons": [[n, row(a), row(b), factor] for n, a, b, factor in self.comparisons],
            "errors": last,
        }
        sizes = {"restart_run": len(runs), "restart_value": size}
        variables = {"values": Variable(tuple(sizes), float, attributes)}
        recipe = str([run.tokens for run in runs])
        layout = Layout("hierarchy", variables, sizes, {"restart_run": 1}, recipe=recipe)
        group = workspace.kept(RESTART, layout)
        return [Chunk(group, (index,), _row, (run, size)) for index, run in enumerate(runs)]

    @classmethod
    def read(cls, group: ArrayGroup) -> "Restart":
        kept = group.nodes["values"]["attributes"]
        runs = [HierarchySettings(**fields) for fields in kept["runs"]]
        return cls(
            kept["method"]["representation"],
            tuple(kept["planned"]),
            kept["time"],
            runs[0],
            {run: weight for run, weight in zip(runs, kept["weights"], strict=True) if weight},
            [Comparison(n, runs[a], runs[b], factor) for n, a, b, factor in kept["comparisons"]],
            {name: ErrorSource(*error) for name, error in kept["errors"].items()},
            kept["worst"],
        )


def _row(stored: Any, size: int) -> dict[str, Array]:
    identity, state = stored.last_state()
    row = np.r_[len(identity), len(state), identity, state]
    return {"values": np.pad(row, (0, size - len(row)))}


@dataclass
class RestartedScheme(Scheme[HierarchySettings, _Weights]):
    """One round of a ``graph`` whose runs have their origins. It raises if they do not suffice."""

    restart: Restart
    graph: Any
    unseen: Callable[[HierarchySettings], dict[str, ErrorSource]]
    tolerance: float

    def first(self) -> HierarchySettings:
        return self.restart.settings

    def knobs(self, trial: Trial[HierarchySettings, _Weights]) -> list[Knob[HierarchySettings]]:
        return []

    def seconds(self, settings: HierarchySettings) -> float:
        return sum(self.graph.planner.run(each).seconds for each in self.restart.runs)

    def comparisons(self, settings: HierarchySettings) -> Sequence[Comparison]:
        return self.restart.comparisons

    def run(self, settings: HierarchySettings) -> Rounds[Trial[HierarchySettings, _Weights]]:
        restart, compared = self.restart, self.restart.comparisons
        found = yield from self.graph.distances([(each.coarse, each.fine) for each in compared])
        if np.isnan(found).any():
            raise UnsuitableMethodError("method", "its hierarchy does not suit the longer run")
        seen = {c.source: c.factor * sizes for c, sizes in zip(compared, found, strict=True)}
        # An error that no comparison shows does not go away.
        errors = {n: replace(e, values=seen.get(n, e.values)) for n, e in restart.errors.items()}
        for name, unseen in self.unseen(settings).items():
            known = errors.get(name, unseen)
            errors[name] = replace(known, values=np.maximum(known.values, unseen.values))
        trial = Trial(settings, restart.weights, errors, self.graph.chosen(settings))
        was_missed = restart.worst > max(self.tolerance, restart.planned[1])
        if trial.error > (_SLACK * restart.worst if was_missed else self.tolerance):
            reason = f"its settings would leave an error of {trial.error:.1e}"
            raise UnsuitableMethodError("method", reason)
        return trial
