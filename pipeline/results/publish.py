"""The root of the store: observables of every point, and the attributes that describe them."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..execution.jobs import Rounds
from ..request.request import Request
from ..storage.array_group import ArrayGroup
from ..storage.chunk_reader import damaged
from ..storage.listing import Listing
from ..storage.run_store import RunStore, to_json
from ..tasks.publication import publication_of
from ..versions import all_versions, build
from .labelling import in_stated_units, working_units
from .point import Point


def _kept_groups(store: RunStore, points: Sequence[Point]) -> list[ArrayGroup]:
    kept = (point.group(name) for point in points for name in point.report()["tables"])
    return list(filter(None, [ArrayGroup.open(store.location, ""), *kept]))


def is_published(
    request: Request, store: RunStore, points: Sequence[Point], listing: Listing
) -> bool:
    """Whether the store shows the result of these solved points, undamaged."""
    root = store.ours()
    if root.get("status") != "complete":
        return False
    stored, wanted = json.loads(root["request"]), json.loads(to_json(request.description))
    if list(stored.get("sweep", {}).items()) != list(wanted.get("sweep", {}).items()):
        return False
    group = ArrayGroup.open(store.location, "")
    is_whole = group is not None and group.is_whole(listing)
    return is_whole and store.shows(_kept_groups(store, points), listing)


def publish(request: Request, store: RunStore, points: Sequence[Point]) -> Rounds[None]:
    listing = Listing.of(store.location)
    if not all(point.is_solved(listing) for point in points):
        raise damaged(store.location, "a file was lost while the run went on")
    states = list(filter(None, (point.group("state") for point in points)))
    result = in_stated_units(request, publication_of(request.working, states))
    layout, chosen, warnings = result.layout, result.windows, result.warnings
    recipe = to_json([chosen, request.description.get("sweep"), [s.token for s in states]])
    layout = replace(layout, recipe=f"{build()} {zlib.crc32(recipe.encode()):08x}")
    store.mark_unfinished(request.description, [*layout.variables, *layout.coordinates])
    yield result.chunks(ArrayGroup.declare(store.location, "", layout))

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
    if request.converter:
        texts["working_units"] = to_json(working_units(request.converter))
    if choices := [
        f"At {each['label']}, {each['choice']}" if each["label"] else each["choice"]
        for each in reports
        if "choice" in each
    ]:
        texts["method_choice"] = "\n".join(choices)
    if states_named := {each.get("stationary_state") for each in reports} - {None}:
        texts["stationary_state"] = "; ".join(sorted(map(str, states_named)))
    store.publish(texts, _kept_groups(store, points))
