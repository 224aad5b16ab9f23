"""How far a run has got, read from its receipts. Safe while it is being written."""

import json
import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from ..problem.spec import html_table
from ..storage.location import Location
from ..storage.run_store import RunStore
from ..storage.table import RECEIPTS
from .reading import StorageOptions, StoreName

_ORDER = (
    *("beam-chunks", "landmarks", "pair-tiles", "projection", "linear-flow", "calibration"),
    *("noise-batches", "density-accumulation", "observables"),
)


@dataclass(frozen=True)
class Status:
    """``stages`` maps each stage to its finished chunks and its total so far."""

    store: str
    complete: bool
    stages: dict[str, tuple[int, int]]

    def _title(self) -> str:
        return f"{self.store} is {'complete' if self.complete else 'unfinished'}"

    def __str__(self) -> str:
        rows = (f"  {name:<22}{done:>7}/{total}" for name, (done, total) in self.stages.items())
        return "\n".join([self._title(), *rows])

    def _repr_html_(self) -> str:
        rows = ((name, f"{done}/{total}") for name, (done, total) in self.stages.items())
        return html_table(self._title(), rows)


def status(store: StoreName, *, storage_options: StorageOptions = None) -> Status:
    """Each stage's progress. Totals grow as a run refines itself."""
    return read_status(Location.of(store, storage_options))


def read_status(location: Location) -> Status:
    store = RunStore(location)
    complete = store.existing().get("status") == "complete"
    done: Counter[str] = Counter()
    total: Counter[str] = Counter()
    for name in location.children(RECEIPTS):
        # A run may create or delete a table at any moment.
        with suppress(OSError, ValueError, KeyError):
            metadata = json.loads(location.read(f"{RECEIPTS}/{name}/zarr.json") or "")
            stage, path = metadata["attributes"]["stage"], metadata["attributes"]["path"]
            done[stage] += location.count_files(f"{RECEIPTS}/{name}/c")
            total[stage] += math.prod(metadata["shape"])
            if path.split("/")[-1] == "state":
                deleted = json.loads(store.attributes(path)["report"])["scratch_tasks"]
                done.update(deleted)
                total.update(deleted)
    stages = {stage: (done[stage], total[stage]) for stage in _ORDER if stage in total}
    return Status(str(location), complete, stages)
