"""The last states of a finished hierarchy's runs, and the round that takes them on in time.

An answer is a weighted sum of runs, and each error is a multiple of the distance between two of
them. All those runs go on, so that the distances still hold every error made since t = 0. Nothing
is refined: finer settings would have to start from t = 0, which the caller then does.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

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

S = TypeVar("S")

MOST_VALUES = 2**25  # that a finished point keeps of all its runs: 256 MB
_SLACK = 1.5  # over an earlier error that was above the tolerance already, and warned of
_SAME = 1e-6  # relative, between the numbers that describe a run when it is planned again


class Origin(NamedTuple):
    """Where a run takes up its state, in place of starting at t = 0."""

    time: float
    group: ArrayGroup
    row: int

    def checkpoint(self, identity: RealArray, size: int) -> RealArray:
        """(size,): NaN unless it was kept by a run of the same ``identity``."""
        stored = self.group.read("values", (self.row,))
        count, kept, state = stored[0], *np.split(stored[1:], [len(identity)])
        if count != len(identity) + size or not np.allclose(kept, identity, _SAME, _SAME):
            return np.full(size, np.nan)
        return state[:size]


class Comparison(NamedTuple, Generic[S]):
    """A ``source`` of error is ``factor`` times the distance of two runs."""

    source: str
    coarse: S
    fine: S
    factor: float


@dataclass(frozen=True)
class Restart(Generic[S]):
    """How an answer and its estimate were made of runs, whose settings ``S`` are dataclasses."""

    method: dict[str, Any]
    """The options that lead to the same solver."""
    planned: tuple[float, float]
    """The duration and the tolerance that the runs were planned for."""
    time: float
    settings: S
    weights: Mapping[S, int]
    comparisons: Sequence[Comparison[S]]
    errors: Mapping[str, ErrorSource]
    """At that time."""
    worst: float
    """The estimate, over all times."""

    @property
    def runs(self) -> list[S]:
        compared = (each for c in self.comparisons for each in (c.coarse, c.fine))
        return list(dict.fromkeys([self.settings, *self.weights, *compared]))

    def origins(self, group: ArrayGroup) -> dict[S, Origin]:
        return {each: Origin(self.time, group, row) for row, each in enumerate(self.runs)}

    def kept(self, workspace: Workspace, stored: Callable[[S], Any]) -> list[Chunk]:
        """The work that keeps it, if it fits. What is ``stored`` of a run has its ``group``, and
        gives its ``last_state()`` of ``kept_size`` numbers: its identity, then its checkpoint."""
        runs, row = list(map(stored, self.runs)), self.runs.index
        size = 1 + max(run.kept_size for run in runs)
        if size * len(runs) > MOST_VALUES:
            return []
        attributes = {
            **{name: getattr(self, name) for name in ("method", "planned", "time", "worst")},
            "runs": [asdict(each) for each in self.runs],  # type: ignore[call-overload]
            "weights": [self.weights.get(each, 0) for each in self.runs],
            "comparisons": [[n, row(a), row(b), factor] for n, a, b, factor in self.comparisons],
            "errors": {
                n: [float(np.ravel(e.values)[-1]), e.advice] for n, e in self.errors.items()
            },
        }
        variables = {"values": Variable(("restart_run", "restart_value"), float, attributes)}
        sizes = {"restart_run": len(runs), "restart_value": size}
        recipe = str([run.group.token for run in runs])
        group = workspace.kept(
            RESTART, Layout("hierarchy", variables, sizes, {"restart_run": 1}, {}, recipe)
        )
        return [Chunk(group, (i,), _row, (run, size)) for i, run in enumerate(runs)]

    @classmethod
    def read(cls, group: ArrayGroup, settings: Callable[..., S]) -> "Restart[S]":
        """``settings`` makes them of their fields."""
        kept = group.nodes["values"]["attributes"]
        runs = [settings(**fields) for fields in kept["runs"]]
        return cls(
            kept["method"],
            tuple(kept["planned"]),
            kept["time"],
            runs[0],
            {run: weight for run, weight in zip(runs, kept["weights"], strict=True) if weight},
            [Comparison(n, runs[a], runs[b], factor) for n, a, b, factor in kept["comparisons"]],
            {name: ErrorSource(*error) for name, error in kept["errors"].items()},
            kept["worst"],
        )


def keeping(
    best: Trial[S, Mapping[S, int]],
    scheme: Any,
    graph: Any,
    workspace: Workspace,
    method: dict[str, Any],
    planned: tuple[float, float],
    time: float,
) -> list[Chunk]:
    """The work that keeps the restart of a trial, whose ``scheme`` gives its ``comparisons``."""
    if workspace.is_temporary or not (time and best.error < np.inf):
        return []
    found = best.settings, best.answer, scheme.comparisons(best.settings), best.errors, best.error
    return Restart(method, planned, float(time), *found).kept(workspace, graph.stored)


def _row(stored: Any, size: int) -> dict[str, Array]:
    state = stored.last_state()
    return {"values": np.r_[len(state), state, np.zeros(size - 1 - len(state))]}


@dataclass
class RestartedScheme(Scheme[S, Mapping[S, int]]):
    """One round of a ``graph`` whose runs have their origins. It raises if they do not suffice."""

    restart: Restart[S]
    graph: Any
    """Gives the ``distances`` of pairs of runs, and what is ``chosen`` by settings."""
    unseen: Callable[[S], dict[str, ErrorSource]]
    planned: Callable[[S], Any]
    """Gives the run of some settings, with its ``seconds``."""
    tolerance: float

    def first(self) -> S:
        return self.restart.settings

    def knobs(self, trial: Trial[S, Mapping[S, int]]) -> list[Knob[S]]:
        return []

    def seconds(self, settings: S) -> float:
        return sum(self.planned(each).seconds for each in self.restart.runs)

    def comparisons(self, settings: S) -> Sequence[Comparison[S]]:
        return self.restart.comparisons

    def run(self, settings: S) -> Rounds[Trial[S, Mapping[S, int]]]:
        restart, compared = self.restart, self.restart.comparisons
        found = yield from self.graph.distances([(each.coarse, each.fine) for each in compared])
        if np.isnan(found).any():
            raise UnsuitableMethodError("method", "the kept hierarchy does not last that long")
        seen = {
            c.source: c.factor * distances for c, distances in zip(compared, found, strict=True)
        }
        # An error that no comparison shows does not go away.
        errors = {n: replace(e, values=seen.get(n, e.values)) for n, e in restart.errors.items()}
        for name, unseen in self.unseen(settings).items():
            known = errors.get(name, unseen)
            errors[name] = replace(known, values=np.maximum(known.values, unseen.values))
        trial = Trial(settings, restart.weights, errors, self.graph.chosen(settings))
        was_missed = restart.worst > self.tolerance
        if trial.error > (_SLACK * restart.worst if was_missed else self.tolerance):
            source = max(errors, key=lambda name: errors[name].worst)
            reason = (
                f"its settings would leave an error of {trial.error:.1e}, most from the {source}"
            )
            raise UnsuitableMethodError("method", reason)
        return trial
