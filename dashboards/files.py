"""Where pictures and pages go, and files that appear whole or not at all."""

import tempfile
from pathlib import Path, PurePosixPath


def beside(store: str, suffix: str) -> Path:
    """The store's path with another suffix; for a URL, in the current folder."""
    path = Path(PurePosixPath(store).name if "://" in store else store)
    return path.with_name(path.name.removesuffix(".zarr") + suffix)


def write_whole(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, "draft")
        draft.write_bytes(content)
        draft.replace(path)
