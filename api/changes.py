"""What ``--method`` and ``--set`` mean for the rest of a configuration."""

import logging
from collections.abc import Sequence
from typing import Any

from .pipeline.errors import FieldError, suggest
from .pipeline.io import toml
from .pipeline.request.configuration import other_names
from .pipeline.spec.keys import covers, flatten, sweep_path
from .pipeline.tasks import DEFAULT_TASK, TASKS
from .pipeline.tasks.task import task_class
from .pipeline.tasks.values import ValuesTask

logger = logging.getLogger("inchworm_fga")

_NOT_PHYSICS = ("method", "cluster", "output", "reference")


def apply(tables: dict[str, Any], settings: Sequence[str], method: str | None) -> list[str]:
    """Change the tables, and return the keys that no longer are as the file has them."""
    changed = [setting.partition("=")[0].strip() for setting in settings]
    swept = list(flatten(_table(tables, "sweep")))
    old = tables.get("method", {})
    if method and isinstance(old, dict) and method != old.get("kind"):
        is_same = method == old.get("kind", "inchworm")
        kept = {key: value for key, value in old.items() if is_same or key == "tolerance"}
        tables["method"] = {"kind": method} | kept
        changed.append("method")
    asked: dict[str, Any] = {}
    toml.override(
        asked, [s for s, key in zip(settings, changed, strict=False) if key == "task.kind"]
    )
    if asked:
        _change_task(tables, asked["task"]["kind"])
    if "reference" in tables and (key := next((k for k in changed if _is_physics(k, swept)), "")):
        del tables["reference"]
        logger.warning("The reference points are left out, since %s is changed.", key)
    toml.override(tables, settings, other_names)
    for key in changed:
        for each in (s for s in swept if covers(s, ".".join(sweep_path(key)))):
            logger.warning(
                "%s is swept, so setting it has no effect; set sweep.%s=[…] instead.", key, each
            )
    return changed


def _table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    """Whatever is no table is left for the reader to refuse."""
    return tables[name] if isinstance(tables.get(name), dict) else {}


def _is_physics(key: str, swept: Sequence[str]) -> bool:
    """Other values of what is swept already leave the picture's axes as they are."""
    is_swept = any(f"{key}.".startswith(f"sweep.{each.removesuffix('.min')}.") for each in swept)
    axes = (f"task.{name}" for kind in TASKS for name in task_class(kind).coordinate_names)
    return not (is_swept or key.startswith((*_NOT_PHYSICS, *axes)))


def _change_task(tables: dict[str, Any], kind: Any) -> None:
    """Keep the arguments and outputs that the new kind has."""
    task, output = _table(tables, "task"), _table(tables, "output")
    if str(kind) not in TASKS:
        raise FieldError("task.kind", f"{kind!r:.60} is unknown; {suggest(str(kind), TASKS)}")
    if kind == task.get("kind", DEFAULT_TASK):
        return
    new = task_class(kind)
    given = task | ({"times": output.pop("times")} if "times" in output else {})
    tables["task"] = {key: value for key, value in given.items() if key in new.model_fields}
    if kind == DEFAULT_TASK and "times" in given:
        tables["output"] = output | {"times": tables["task"].pop("times")}
    if issubclass(new, ValuesTask):
        output.clear()
