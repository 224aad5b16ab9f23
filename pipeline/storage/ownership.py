"""Which files in a store's folder are ours. Only those are ever moved or deleted."""

from collections.abc import Iterable

from ..errors import ObstacleError
from .location import Location
from .nodes import METADATA, RECEIPTS, is_written_by_us, lineage, read_node, receipts_path


def array_paths(path: str, names: Iterable[str]) -> list[str]:
    """The chunks and the metadata of a group's arrays. No name is taken for a path."""
    arrays = (f"{path}/{name}".lstrip("/") for name in names if is_name(name))
    return [f"{array}/{part}" for array in arrays for part in ("c", METADATA)]


def is_name(name: object) -> bool:
    return isinstance(name, str) and name.strip(".") != "" and not set(name) & set("/\\\0")


def group_paths(location: Location, receipts: str, shared: bool = False) -> list[str]:
    """All that belongs to the group with these receipts, which come last.

    With ``shared``, also the metadata of the groups above it.
    """
    attributes = read_node(location, receipts).get("attributes", {})
    path, arrays, paths = attributes.get("path"), attributes.get("arrays"), []
    if isinstance(path, str) and isinstance(arrays, dict) and receipts_path(path) == receipts:
        groups = lineage(path) if shared else lineage(path)[-1:]
        paths = array_paths(path, arrays) + [f"{group}/{METADATA}" for group in groups]
    return [*paths, f"{receipts}/c", f"{receipts}/{METADATA}"]


def all_receipts(location: Location) -> list[str]:
    return [f"{RECEIPTS}/{name}" for name in location.folders(RECEIPTS)]


def delete_group(location: Location, path: str) -> None:
    for owned in group_paths(location, receipts_path(path)):
        location.delete(owned)


def require_free(location: Location, name: str) -> None:
    """Refuse to write below a name at the root that holds a user's file, link or Zarr node.

    A user's plain folder is shared: our files lie beside theirs.
    """
    node = location.path and location.path / name
    if node and node.is_symlink():
        raise location.is_a_link(name)
    metadata = location.read(f"{name}/{METADATA}")
    if metadata is None:
        is_foreign = bool(node and node.is_file()) or any(
            location.read(f"{name}/{older}") is not None for older in (".zgroup", ".zarray")
        )
    else:
        is_foreign = not is_written_by_us(metadata) and not any(
            f"{receipts}-".startswith(f"{RECEIPTS}/{name}-") for receipts in all_receipts(location)
        )
    if is_foreign:
        raise ObstacleError(
            f"{location} holds '{name}', which is not ours, and this run needs that name; move it "
            "elsewhere, or choose another store"
        )
