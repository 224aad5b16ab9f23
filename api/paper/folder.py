"""The files of a reproduction. Each carries a mark, and only marked files are replaced."""

import io
import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from ..dashboards.files import write_whole
from ..pipeline.errors import StoreError

MARK = "inchworm-fga reproduce"
# As they lie in the files, so that a user's notes on the command do not pass for ours.
PAGE_MARK = f'<meta name="generator" content="{MARK}">'
_IMAGE_MARK = f"tEXtSoftware\0{MARK}"
_HEAD_BYTES = 512  # every kind of file has its mark within these


@dataclass(frozen=True)
class Folder:
    """Where a reproduction keeps its stores, images and page."""

    path: Path

    @classmethod
    def claim(cls, path: str | os.PathLike[str], images: Iterable[str]) -> "Folder":
        """Make the folder, or refuse it before any work is done."""
        if "://" in str(path):
            raise StoreError("the figures need a local folder, not a URL")
        folder = cls(Path(path).expanduser())
        try:
            for name in images:
                _require_ours(folder.image(name), _IMAGE_MARK)
            _require_ours(folder.page, PAGE_MARK)
            (folder.path / "stores").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder.path).close()
        except OSError as error:
            raise StoreError(
                f"cannot write in {folder.path} ({error.strerror}); choose another folder"
            ) from None
        return folder

    @property
    def page(self) -> Path:
        return self.path / "index.html"

    def image(self, name: str) -> Path:
        return self.path / f"{name}.png"

    def store(self, name: str) -> Path:
        return self.path / "stores" / f"{name}.zarr"

    def save_image(self, name: str, figure: Figure) -> bytes:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=150, metadata={"Software": MARK})
        _replace(self.image(name), picture.getvalue(), _IMAGE_MARK)
        return picture.getvalue()

    def save_page(self, text: str) -> Path:
        _replace(self.page, text.encode(), PAGE_MARK)
        return self.page


def _require_ours(path: Path, mark: str) -> None:
    if not os.path.lexists(path):
        return
    if path.is_file() and not path.is_symlink():
        with path.open("rb") as file:
            if mark.encode() in file.read(_HEAD_BYTES):
                return
    raise StoreError(f"{path} was not made by this command; move it, or choose another folder")


def _replace(path: Path, content: bytes, mark: str) -> None:
    try:
        _require_ours(path, mark)
        write_whole(path, content)
    except OSError as error:
        raise StoreError(f"cannot write {path} ({error.strerror}); the stores are kept") from None
