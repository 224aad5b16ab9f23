"""The root of the store: observables of every point, and the attributes that describe them."""

import json
import zlib
from collections.abc import Sequence
from typing import Any

from ..execution.jobs import Chunk
from ..problem.request import Request
from ..solvers.solver import Rounds
from ..storage.run_store import RunStore, to_json
from ..storage.table import Table
from ..versions import all_versions
from .observables import Observer
from .point import Point
from .schema import result_layout
from .windows import choose_windows


def _kept_tables(store: RunStore, points: Sequence[Point]) -> list[Table]:
    kept = (point.table(name) for point in points for name in point.report()["tables"])
    return list(filter(None, [Table.open(store.location, ""), *kept]))


def is_published(request: Request, store: RunStore, points: Sequence[Point]) -> bool:
    """Whether the store shows the result of these solved points, undamaged."""
    root = store.ours()
    if root.get("status") != "complete":
        return False
    stored, wanted = json.loads(root["request"]), json.loads(to_json(request.description))
    if list(stored.get("sweep", {}).items()) != list(wanted.get("sweep", {}).items()):
        return False
    table = Table.open(store.location, "")
    return table is not None and table.is_whole() and store.shows(_kept_tables(store, points))


def publish(request: Request, store: RunStore, points: Sequence[Point]) -> Rounds[None]:
    states = list(filter(None, (point.table("state") for point in points)))
    windows, warnings = choose_windows(request, states)
    chosen = {name: window.model_dump() for name, window in windows.items()}
    recipe = to_json([chosen, request.description.get("sweep"), [s.token for s in states]])
    layout = result_layout(request, windows, f"{zlib.crc32(recipe.encode()):08x}")
    store.mark_unfinished(request.description, [*layout.variables, *layout.coordinates])
    table = Table.declare(store.location, "", layout)
    values = {name: window.values for name, window in windows.items()}
    chunks = []
    for point, state in zip(points, states, strict=True):
        observer = Observer.of(point.request, values, table.names)
        for block in range(layout.tasks[-1]):
            index = (*point.index, block)
            arguments = observer, state, table.region(index)[-1]
            chunks.append(Chunk(table, index, Observer.observe, arguments))
    yield chunks

    reports: list[dict[str, Any]] = [
        {"label": point.label, "index": point.index, "group": point.prefix} | point.report()
        for point in points
    ]
    for report in reports:
        where = f"At {report['label']}: " if report["label"] else ""
        warnings += [where + warning for warning in report["warnings"]]
    configuration = dict(request.description)
    configuration["output"] = configuration["output"] | {
        name: window for name, window in chosen.items() if len(name) == 1
    }
    if not request.sweep:
        configuration["method"] = reports[0]["method"]
    attributes = {
        "request": request.description,
        "configuration": configuration,
        "points": reports,
        "warnings": warnings,
        "versions": all_versions(),
    }
    texts = {name: to_json(value) for name, value in attributes.items()}
    store.publish(texts, _kept_tables(store, points))
