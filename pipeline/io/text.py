"""The one place that decodes a user's file."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError

MAX_FILE_BYTES = 64 * 2**20  # so that a wrong file is refused before it fills the memory

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BINARY_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word document",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"{\\rtf": "rich text",
}


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with ``\\n`` ending its lines.

    Bytes of a legacy code page become U+FFFD: harmless in a comment, and refused with their line
    by whoever parses a value.
    """
    return decode(read_bytes(path), path)


def decode(data: bytes, path: str | os.PathLike[str]) -> str:
    for signature, kind in _BINARY_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}; save it as plain text (UTF-8)")
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} holds binary data; save it as plain text (UTF-8)")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Concatenated files have a mark on later lines too, and DOS ends a file with Ctrl-Z.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's contents, unpacked if they are compressed by gzip, bzip2 or xz."""
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on "~name")
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"there is no file {file.absolute()}; check the path") from None
    except OSError as error:
        if os.path.isdir(file):  # noqa: PTH112 (Path.is_dir raises on too long a name)
            raise InputError(f"{path} is a folder; give the path of a file") from None
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r:.80} cannot be the name of a file; check it") from None
    for signature, unpack in _COMPRESSIONS.items():
        if data.startswith(signature) and len(data) <= MAX_FILE_BYTES:
            try:
                data = unpack(io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise InputError(f"{path} is compressed, but damaged; copy it again") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB; thin it out")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked wide encodings of mostly ASCII text show by which bytes of every four are zero.
    lanes = [data[offset:4096:4] for offset in range(4)]
    zero = "".join("0" if 2 * lane.count(0) > len(lane) else "x" for lane in lanes)
    wide = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return wide.get(zero, "utf-8")
