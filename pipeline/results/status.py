"""How far a run has got, read from its receipts. Safe while it is being written."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import dataclass, replace

from ..display import progress_table
from ..methods import METHODS, method_class
from ..storage.array_group import ArrayGroup
from ..storage.location import Location
from ..storage.run_store import SCRATCH, RunStore
from ..storage.set_aside import SetAside
from .reading import StorageOptions, StoreName


@dataclass(frozen=True)
class Status:
    """``stages`` maps each stage to its finished chunks and its total so far."""

    store: str
    complete: bool
    stages: dict[str, tuple[int, int]]
    is_extension: bool = False
    """Whether it is about the later times of a finished run, whose result can still be read."""

    def _title(self) -> str:
        if self.is_extension:
            return f"{self.store} holds a finished run, whose extension is unfinished"
        return f"{self.store} is {'complete' if self.complete else 'unfinished'}"

    def __str__(self) -> str:
        rows = (f"  {name:<22}{done:>7}/{total}" for name, (done, total) in self.stages.items())
        return "\n".join([self._title(), *rows])

    def _repr_html_(self) -> str:
        return progress_table(self.stages, self._title())


def status(store: StoreName, *, storage_options: StorageOptions = None) -> Status:
    """How far a run has got. It is safe to ask while the run goes on.

    Parameters
    ----------
    store : str or path
        The path or URL of the run's store.
    storage_options : dict, optional
        For fsspec, when the store is a URL. They are never stored or logged.

    Returns
    -------
    Status
        It prints as a table. It has the ``store``, whether it is ``complete``, and for each of its
        ``stages`` the finished chunks and their total, which grows as a run refines itself.
        While a finished run is taken on to later times, these are those of the longer run.

    Examples
    --------
    >>> import inchworm_fga as ifga
    >>> well = ifga.Problem(potential="x^2/2", initial=ifga.Gaussian(centre=1), epsilon=0.1)
    >>> _ = ifga.solve(well, [0, 1], "exact", store="run.zarr")
    >>> ifga.status("run.zarr").complete
    True
    """
    return read_status(Location.of(store, storage_options))


def read_status(location: Location) -> Status:
    store = RunStore(location)
    root = store.existing()
    complete = root.get("status") == "complete"
    if complete and (place := SetAside.interrupted(store)).inner_root():
        longer = read_status(place.inner.location)
        return replace(longer, store=str(location), complete=False, is_extension=True)
    # Points that have left a sweep stay in the store, but are no part of its result.
    prefixes = tuple(point["group"] for point in json.loads(root["points"])) if complete else ("",)
    done: Counter[str] = Counter()
    total: Counter[str] = Counter()
    paths = []
    for group in ArrayGroup.all_in(location):
        if not group.path or group.path.startswith(prefixes):
            paths.append(group.path)
            finished, count = group.progress()
            done[group.stage] += finished
            total[group.stage] += count
    at_work = {path.partition(f"{SCRATCH}/")[0] for path in paths if f"{SCRATCH}/" in path}
    for path in paths:
        if path.split("/")[-1] == "state" and path.removesuffix("state") not in at_work:
            deleted = store.report(path).get("scratch_tasks", {})
            done.update(deleted)
            total.update(deleted)
    own = [stage for kind in METHODS for stage in method_class(kind).stages]
    order = [*own, *sorted(total.keys() - own)]
    stages = {stage: (done[stage], total[stage]) for stage in order if stage in total}
    return Status(str(location), complete, stages)
