"""Reading a user's text file however it was saved, and writing one so that nothing is lost. No JAX is imported."""

import codecs
import contextlib
import io
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from jaxrel.core.errors import ModelError

ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
NOT_TEXT = "is not a text file. Save it as UTF-8."
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def too_large(most_bytes: int) -> ModelError:
    limit = f"{most_bytes / 1e9:g} GB" if most_bytes >= 1e9 else f"{most_bytes / 1e6:g} MB"
    return ModelError(f"is larger than the limit of {limit}.")


@contextlib.contextmanager
def opened(path: Path) -> Iterator["io.BufferedReader[Any]"]:
    """Errors do not name the file, so that the caller can."""
    try:
        if "\0" in str(path):
            raise FileNotFoundError
        with io.BufferedReader(io.FileIO(path), 1 << 20) as file:
            yield file
    except FileNotFoundError:
        raise ModelError("there is no such file.") from None
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror or error}.") from None


def encoding_of(start: bytes) -> str:
    """The encoding of a file that starts with these bytes, which may end within a character."""
    encodings = [encoding for mark, encoding in _MARKS if start.startswith(mark)][:1] or ["utf-8", "cp1252"]
    if start[:2].count(0) == 1:  # UTF-16 with no mark
        encodings = ["utf-16-le" if start[1:2] == b"\0" else "utf-16-be"]
    for encoding in encodings:
        with contextlib.suppress(UnicodeError):
            if "\0" not in codecs.getincrementaldecoder(encoding)().decode(start):
                return encoding
    raise ModelError(NOT_TEXT)


def read_text(path: Path, most_bytes: int) -> str:
    """The text, with plain line ends."""
    with opened(path) as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise too_large(most_bytes)
    if data.startswith((ZIP, OLD_OFFICE)):
        raise ModelError("is a workbook or an archive, not text.")
    return data.decode(encoding_of(data), "replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.replace("\n", os.linesep).encode("utf-8"))


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` in one step when it is complete, so that a failure leaves what was there."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
