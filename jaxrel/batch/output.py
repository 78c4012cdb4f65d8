"""The files that a batch writes: where they may go, and the columns that it adds to the table."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from jaxrel.batch.journal import journal_path
from jaxrel.batch.results import BatchResult
from jaxrel.batch.solving import has_deterministic_limit
from jaxrel.batch.verdict import Check
from jaxrel.core.errors import ModelError

_PREFIX = "jaxrel_"
_JOINED = ("joined_rows", "joined_depth", "joined_length")


def check_place(file: Path, suffixes: tuple[str, ...], inputs: Iterable[Path]) -> None:
    """Refuse an output that is an input, has the wrong suffix or cannot be written, before any work is done."""
    written = [file, journal_path(file)]
    try:
        existing, places = [path for path in written if path.exists()], {path.resolve() for path in written}
        for path in inputs:
            with contextlib.suppress(OSError, ValueError, RuntimeError):  # such a file fails its own row
                if any(map(path.samefile, existing)) if path.exists() else path.resolve() in places:
                    break
        else:
            path = None
        if path is not None:
            raise ModelError(f"{file}: is an input of the batch, and would be overwritten. Choose another name.")
        if file.is_dir() or file.suffix.lower() not in suffixes:
            raise ModelError(f"{file}: is not a place for the results. Give a file name that ends in {suffixes[0]}.")
        if not file.parent.is_dir() or not all(os.access(path, os.W_OK) for path in [file.parent, *existing]):
            raise ModelError(f"{file}: cannot be written: it is read-only, or its folder is missing or read-only.")
    except OSError as error:
        raise ModelError(f"{file}: cannot be written: {error.strerror}.") from None


def _figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.6g}"


def added_columns(result: BatchResult, headings: Sequence[str], has_joins: bool) -> Iterator[list[str]]:
    """The headings of the results, and then their cells row by row. A heading that the table has gets a prefix."""
    checks, taken = Check._fields if has_deterministic_limit(result.case) else (), {h.casefold() for h in headings}

    def unused(name: str) -> str:
        return unused(_PREFIX + name) if name in taken else name

    yield [
        *map(unused, ("pf", "acceptable_size", "status", "verdict", "time_to_target", *checks, *_JOINED * has_joins))
    ]
    groups = {index: group for group in result.joined for index in group.rows}
    for index, time in enumerate(result.time_to_target):
        cells = [*map(_figure, (result.pf[index], result.acceptable_size[index])), result.status[index]]
        cells += [result.verdict[index], f"{time:.4g}" if time < math.inf else ""]
        cells += [_figure(getattr(result, name)[index]) for name in checks]
        if (group := groups.get(index)) is not None:
            cells += [group.name(result.labels), _figure(group.depth), _figure(group.length)]
        yield cells + [""] * len(_JOINED) * (has_joins and group is None)
