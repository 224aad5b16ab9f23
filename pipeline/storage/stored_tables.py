"""Configurations that come from a store, which may be someone else's."""

import json
import logging
from collections.abc import Iterator
from typing import Any

from ..errors import StoreError

logger = logging.getLogger(__name__)

_NAMED_BY_USERS = ("parameters", "regions", "expectations")


def _files(value: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    if isinstance(value, list) and path[-1:] != ("rows",):
        for item in value:
            yield from _files(item, path)
    for key, item in value.items() if isinstance(value, dict) else ():
        inner = (*path, *key.split("."))
        if inner[-1] == "file" and not (inner[-2:-1] and inner[-2] in _NAMED_BY_USERS):
            yield ".".join(inner)
        yield from _files(item, inner)


def stored_tables(text: Any, source: str) -> dict[str, Any]:
    """The tables in JSON ``text``. We store no cluster and no file's name, so we take none."""
    try:
        tables = json.loads(text)
        files = list(_files(tables))
    except (TypeError, ValueError, RecursionError) as error:
        raise StoreError(f"{source} is not valid JSON: {error}") from None
    if not isinstance(tables, dict):
        raise StoreError(f"{source} does not hold the tables of a configuration")
    if files:
        raise StoreError(
            f"{source} names a file in {files[0]!r:.60}, and no file is read on a store's word; "
            "if you trust it, write the configuration as a TOML file"
        )
    if tables.pop("cluster", None) is not None:
        logger.warning("%s has a cluster table, which is ignored: give your own.", source)
    return tables
