"""The root of the store: observables of every point, and the attributes that describe them."""

import itertools
import json
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...kernels.progress import checkpoint
from ..execution.activity import WRITING
from ..execution.jobs import Rounds, Step
from ..request.request import Request
from ..storage.array_group import ArrayGroup
from ..storage.chunk_reader import damaged
from ..storage.listing import Listing
from ..storage.run_store import RunStore, to_json
from ..tasks.publication import publication_of
from ..versions import all_versions, build
from .labelling import in_stated_units, working_units
from .point import Point

_POINTS_IN_A_TASK = 8  # each has some 25 files of metadata, which on a bucket take a second


def _show(store: RunStore, groups: Sequence[ArrayGroup]) -> None:
    checkpoint(WRITING)
    store.show(groups)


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
    if group is None or not group.is_whole(listing):
        return False
    kept = (point.group(name) for point in points for name in point.report()["tables"])
    return store.shows([group, *filter(None, kept)], listing)


def publish(request: Request, store: RunStore, points: Sequence[Point]) -> Rounds[None]:
    listing = Listing.of(store.location)
    reports: list[dict[str, Any]] = [
        {"label": point.label, "index": point.index, "group": point.prefix} | point.report()
        for point in points
    ]
    kept = [p.whole_groups(report, listing) for p, report in zip(points, reports, strict=True)]
    if not all(kept):
        raise damaged(store.location, "a file was lost while the run went on")
    states = [groups["state"] for groups in kept if "state" in groups]
    result = in_stated_units(request, publication_of(request.working, states))
    layout, chosen, warnings = result.layout, result.windows, result.warnings
    recipe = to_json([chosen, request.description.get("sweep"), [s.token for s in states]])
    layout = replace(layout, recipe=f"{build()} {zlib.crc32(recipe.encode()):08x}")
    store.mark_unfinished(request.description, [*layout.variables, *layout.coordinates])
    yield result.chunks(root := ArrayGroup.declare(store.location, "", layout))

    batches = [
        [group for groups in kept[first : first + _POINTS_IN_A_TASK] for group in groups.values()]
        for first in range(0, len(kept), _POINTS_IN_A_TASK)
    ]
    yield [Step("metadata", _show, (store, batch)) for batch in batches[1:]]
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
    store.publish(texts, [root, *batches[0]], shown=itertools.chain(*batches[1:]))
