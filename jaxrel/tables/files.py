"""Reading a user's text file however it was saved, and writing one so that nothing is lost. No JAX is imported."""

import contextlib
import io
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from charset_normalizer import from_bytes

from jaxrel.core.errors import ModelError

PARTIAL = ".partial"  # ends the name of a file that is being written
ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "utf_16_le", "utf_16_be", "utf_32"]  # the likeliest first
_SAMPLE_BYTES = 1 << 16
_SIGNATURES = {
    (ZIP, OLD_OFFICE): "a workbook or an archive",
    (b"%PDF",): "a PDF document",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0"): "an image",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd", b"Rar!"): "a compressed archive",
    (b"PAR1\x15",): "a Parquet file",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "an HDF5 or NetCDF file",
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): "a MATLAB file",
    (b"TDSm",): "a TDMS file",
    (b"SQLite format 3",): "an SQLite database",
}


def too_large(most_bytes: int) -> ModelError:
    limit = f"{most_bytes / 1e9:g} GB" if most_bytes >= 1e9 else f"{most_bytes / 1e6:g} MB"
    return ModelError(f"is larger than the limit of {limit}.")


@contextlib.contextmanager
def opened(path: Path) -> Iterator["io.BufferedReader[Any]"]:
    """A file to read. Errors do not name it, so that the caller can."""
    try:
        if "\0" in str(path):
            raise FileNotFoundError
        with io.BufferedReader(io.FileIO(path), 1 << 20) as file:
            yield file
    except FileNotFoundError:
        raise ModelError("there is no such file.") from None
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror or error}.") from None


def encoding_of(sample: bytes) -> str:
    """The encoding of a text file that starts with these bytes. Any other kind of file is refused by name."""
    what = next((name for marks, name in _SIGNATURES.items() if sample.startswith(marks)), None)
    # Figures and symbols are no language, so the library's scores are set aside, and any clean decoding serves.
    matches = from_bytes(sample, steps=1, threshold=1e9, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    texts = [match.encoding for match in matches if _is_text(str(match), match.encoding)]
    if what or (not texts and b"\0" in sample):
        raise ModelError(f"is {what or 'a binary file'}, not text. Export its content, for example as CSV.")
    if not texts:
        raise ModelError("is not in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    return min(texts, key=_ENCODINGS.index).replace("utf_8", "utf_8_sig")


def _is_text(text: str, encoding: str) -> bool:
    """Almost any bytes decode as UTF-16 with no mark, but not to figures and letters."""
    return "\0" not in text and (not encoding.endswith("e") or 2 * len(text.encode("ascii", "ignore")) > len(text))


def as_text(file: "io.BufferedReader[Any]", newline: str | None = None, *, search: bool = True) -> io.TextIOWrapper:
    """With `search`, the encoding is told from the first stretch that is not ASCII, however far in that lies."""
    sample = file.peek()[:_SAMPLE_BYTES]
    if search and file.seekable() and sample.isascii() and b"\0" not in sample:
        blocks = iter(lambda: file.read(_SAMPLE_BYTES), b"")
        sample = next((block + file.read(128) for block in blocks if not block.isascii()), sample)
        file.seek(0)
    while len(sample) > _SAMPLE_BYTES // 2 and sample[-1] > 127:  # it may end within a character
        sample = sample[:-2]
    # A stray byte elsewhere then spoils only its own cell.
    return io.TextIOWrapper(file, encoding_of(sample), errors="replace", newline=newline)


def read_text(path: Path, most_bytes: int) -> str:
    """The text, with plain line ends."""
    with opened(path) as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise too_large(most_bytes)
    return data.decode(encoding_of(data), "replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.replace("\n", os.linesep).encode("utf-8"))


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def _take_permissions(path: Path, old: os.stat_result) -> None:
    """Only root can give a file away. If the group cannot be kept either, the new group gets what everyone has."""
    mode = stat.S_IMODE(old.st_mode)
    if sys.platform != "win32":
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(path, owner, group)
        if path.stat().st_gid != old.st_gid:
            mode = mode & ~0o070 | (mode & 0o007) << 3
    with contextlib.suppress(OSError):  # some file systems have no modes
        path.chmod(mode)


@contextlib.contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """A file that replaces `path` in one step when it is complete, so that a failure leaves what was there.

    It has the permissions of the file that it replaces. A `private` one is the user's alone, whatever was there.
    """
    old = None if private or not path.exists() else path.stat()
    if old is not None and not stat.S_ISREG(old.st_mode):  # a pipe or a device cannot be replaced
        with path.open("wb") as file:
            yield file
        return
    path = path if private else path.resolve()
    partial = path.with_name(f".{secrets.token_hex(6)}{PARTIAL}")
    mode = 0o666 if old is None and not private else 0o600
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _take_permissions(partial, old)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
