"""The finished rows of a batch, kept beside its output until that is written, so that it can resume."""

import contextlib
import math
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxrel.batch.solving import Outcome
from jaxrel.core.errors import ModelError

_BLANKS = ", ".join("?" * len(Outcome._fields))


def journal_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.resume")


class Journal:
    """An SQLite file, whose transactions survive a kill and whose lock keeps a second run out."""

    def __init__(self, path: Path | None, fingerprint: str) -> None:
        self._database = sqlite3.connect(":memory:" if path is None else path, timeout=0)
        try:
            self._database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; CREATE TABLE IF NOT EXISTS inputs (fingerprint);"
                f"CREATE TABLE IF NOT EXISTS outcomes (number INTEGER PRIMARY KEY, {', '.join(Outcome._fields[1:])});"
            )
            is_whole = self._database.execute("PRAGMA quick_check").fetchone() == ("ok",)
            if not is_whole or self._database.execute("SELECT * FROM inputs").fetchall() != [(fingerprint,)]:
                self._database.execute("DELETE FROM outcomes")
                self._database.execute("DELETE FROM inputs")
                self._database.execute("INSERT INTO inputs VALUES (?)", [fingerprint])
            self._database.commit()
        except sqlite3.Error:
            self.close()
            raise

    def add(self, outcomes: Iterable[Outcome]) -> None:
        with self._database:
            self._database.executemany(f"INSERT OR REPLACE INTO outcomes VALUES ({_BLANKS})", outcomes)

    def __iter__(self) -> Iterator[Outcome]:
        """In the order of the table."""
        for row in self._database.execute("SELECT * FROM outcomes ORDER BY number"):
            yield Outcome._make(math.nan if cell is None else cell for cell in row)

    def close(self) -> None:
        self._database.close()


def _opened(path: Path | None, fingerprint: str) -> Journal:
    try:
        return Journal(path, fingerprint)
    except sqlite3.DatabaseError as error:
        if path is None or error.sqlite_errorname not in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            raise
        path.unlink()
        return Journal(path, fingerprint)


@contextlib.contextmanager
def open_journal(out: Path | None, fingerprint: str) -> Iterator[Journal]:
    """The journal beside `out`, or one in memory if there is no output.

    It holds nothing from a run with another `fingerprint`, and is removed once the block has ended well.
    """
    path = None if out is None else journal_path(out)
    if out is not None and path is not None:
        with contextlib.suppress(OSError):  # it holds the results, so it is as private as an earlier output
            path.touch(out.stat().st_mode & 0o606 | 0o600, exist_ok=False)
    try:
        with contextlib.closing(_opened(path, fingerprint)) as journal:
            yield journal
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise ModelError(
                f"{out}: another batch is writing it. Wait for that one, or choose another name."
            ) from None
        raise ModelError(f"{path}: cannot be written: {error}. The same command will resume.") from None
    if path is not None:
        path.unlink(missing_ok=True)
