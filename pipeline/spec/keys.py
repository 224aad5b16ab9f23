"""Dotted keys into a description, and how two descriptions differ."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

# The hashes of a Python function, with what has changed if one differs; its code alone only warns.
_HASHES = {
    "fingerprint": "the Python function's values, by its fingerprint, are",
    "samples": "the Python function's values during the run are",
    "numbers": "the numbers in the Python function are",
    "form": "",
    "code": "",
}


def sweep_path(key: str) -> list[str]:
    """The fields of a request that lead to a swept key."""
    path = re.sub(r"^(problem\.)?hbar$", "epsilon", key).split(".")
    return path if path[0] in ("problem", "method", "task") else ["problem", *path]


def covers(swept: str, key: str) -> bool:
    """Whether sweeping sets ``key``. A key without a number reaches every item of a list."""
    pattern = r"(\.\d+)*\.".join(map(re.escape, sweep_path(swept)))
    return bool(re.fullmatch(rf"{pattern}(\..*)?", key))


def flatten(tables: Mapping[str, Any], lists: bool = False) -> dict[str, Any]:
    """Nested tables as one, with dotted keys; with ``lists``, lists of tables too."""
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        if lists and isinstance(value, list) and any(isinstance(item, dict) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": item for inner, item in flatten(value, lists).items()}
        else:
            flat[str(key)] = value
    return flat


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    """A line for each way in which two descriptions differ, other than in their swept values."""
    swept = [list(description.get("sweep", ())) for description in (stored, wanted)]
    if set(swept[0]) != set(swept[1]):
        yield f"sweep: over {swept[0] or 'nothing'} in the store, over {swept[1] or 'nothing'} here"
    old, new = flatten(stored, lists=True), flatten(wanted, lists=True)
    for key in old | new:
        is_swept = any(covers(each, ".".join(sweep_path(key))) for each in swept[1])
        function, _, aspect = key.rpartition(".")
        if aspect in _HASHES and f"{function}.callable" in old.keys() | new.keys():
            if _first_change(old, new, function) == aspect:
                yield f"{function}: {_HASHES[aspect]} not those that the store was solved with"
        elif old.get(key) != new.get(key) and not is_swept and not key.startswith("sweep."):
            was, now = old.get(key, "left out"), new.get(key, "left out")
            was, now = _around_difference(str(was), str(now))
            yield f"{key}: {was} in the store, {now} here"


def _first_change(old: dict[str, Any], new: dict[str, Any], function: str) -> str | None:
    """Of a Python function's hashes that both sides have, the first that shows a change."""
    keys = {aspect: f"{function}.{aspect}" for aspect, meaning in _HASHES.items() if meaning}
    if old.get(f"{function}.form") != new.get(f"{function}.form"):
        del keys["numbers"]  # rewritten, as x**2/2 to 0.5*x*x, it needs other numbers
    return next((a for a, k in keys.items() if k in old and k in new and old[k] != new[k]), None)


def possible_changes(stored: dict[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    """A line for each Python function that shows no difference, but may yet have changed."""
    old, new = flatten(stored, lists=True), flatten(wanted, lists=True)
    for key in new:
        function = key.removesuffix(".code")
        if key != function and f"{function}.callable" in new and old.get(key) != new[key]:
            reason = (
                "its code or data has changed since the store was written"
                if key in old
                else "the store, from an earlier release, has no record of its code"
            )
            yield (
                f"{function}: the Python function agrees with the stored one wherever it was "
                f"sampled, but {reason}. If it now differs anywhere, as in a short pulse, this "
                "result is stale: solve again with overwrite=True."
            )


def _around_difference(*texts: str) -> list[str]:
    """Long texts, cut to the part where they begin to differ."""
    same = sum(
        1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], zip(*texts, strict=False))
    )
    start = max(same - 30, 0) if max(map(len, texts)) > 70 else 0
    return ["…" * bool(start) + t[start : start + 70] + "…" * (len(t) > start + 70) for t in texts]
