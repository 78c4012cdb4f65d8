"""The folder in which the command keeps compiled kernels. No JAX is imported.

An entry is code, so it is read only if no other user can have written it. Any fault just means compiling again.
"""

import contextlib
import hashlib
import os
import sys
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from jaxrel.cli.messages import tell
from jaxrel.core import kernel_cache
from jaxrel.tables.files import PARTIAL, replacing

MOST_BYTES = 10**9
_MOST_ENTRIES = 2000
_SUFFIX = ".jaxrel-program"


def cache_folder() -> Path | None:
    """That of JAXREL_CACHE, or else the user's cache folder. None if the cache is off."""
    chosen = os.environ.get("JAXREL_CACHE", "")
    if chosen.lower() in ("off", "0", "no", "false"):
        return None
    try:
        folder = Path(chosen).expanduser() if chosen else user_cache_path("jaxrel", appauthor=False, opinion=False)
    except RuntimeError:  # there is no home
        return None
    return folder if chosen or folder.is_absolute() else None


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can write to it. Windows has no such bits, and keeps a user's own folders private."""
    return sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _checksum(key: str, data: bytes) -> bytes:
    return hashlib.sha256(key.encode() + data).digest()


class Cache:
    """A folder of entries, each with a checksum against damage."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def prepare(self) -> bool:
        """Make the folder, and say whether it can be used."""
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(self.folder.stat()):
                return True
        except OSError:
            return False
        tell(f"{self.folder}: warning: other users can write here, so no cache is kept. Set JAXREL_CACHE to your own.")
        return False

    def read(self, key: str) -> bytes | None:
        path = self.folder / f"{key}{_SUFFIX}"
        try:
            with path.open("rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum, data = file.read(32), file.read()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return data if checksum == _checksum(key, data) else None

    def write(self, key: str, data: bytes) -> None:
        """Write an entry in one step, so that another run sees all of it or none."""
        with contextlib.suppress(OSError):
            with replacing(self.folder / f"{key}{_SUFFIX}", private=True) as file:
                file.write(_checksum(key, data) + data)
            self._trim()

    def _trim(self) -> None:
        """Keep the folder within its limit, by removing the entries that were used longest ago."""
        paths = [*self.folder.glob(f"*{_SUFFIX}"), *self.folder.glob(f".*{PARTIAL}")]
        entries, total = [(path.stat(), path) for path in paths], 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            total += max(status.st_size, MOST_BYTES // _MOST_ENTRIES)
            if total > MOST_BYTES:
                path.unlink(missing_ok=True)


def turn_on() -> None:
    """Make later kernels use the cache. Nothing is imported or written until one is compiled."""

    def first(function: Any, jitted: Any, arguments: tuple[Any, ...]) -> Any:
        from jaxrel.cli.programs import Programs

        folder = cache_folder()
        kernel_cache.load = load = Programs(Cache(folder)) if folder is not None and Cache(folder).prepare() else None
        return load and load(function, jitted, arguments)

    kernel_cache.load = first
