"""A digest of source code, by which caches and stores tell one build from another."""

import hashlib
from functools import cache
from pathlib import Path

KERNELS = Path(__file__).parent


@cache
def source_digest(*folders: Path) -> str:
    """Of the Python files below these folders, as they were when first asked."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            if not any(part.startswith(".") for part in path.parts[-2:]):  # editors' copies
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
