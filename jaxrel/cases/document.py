"""A case file as plain data, within the limits on its size. No JAX is imported, so a refusal is quick."""

import contextlib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxrel.core.errors import MOST_TIMES, ModelError, join_path
from jaxrel.tables.files import read_text

FORMAT = 1
MOST_BYTES = 1_000_000
MOST_DEPTH = 32

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\Z)|\'\'\'.*?(?:\'{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?|\'[^\'\n]*\'?|#[^\n]*''', re.DOTALL
)
_TOO_DEEP = f"is nested deeper than the limit of {MOST_DEPTH} levels."


@contextlib.contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name at the front of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        named = ModelError(f"{path}: {error}")
        named.key = error.key
        raise named from None


def tables_in(value: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each table at any depth, with its path. The `parts` of a sum are numbered from 0, and other lists from 1."""
    if isinstance(value, dict):
        yield path, value
        for key, item in value.items():
            yield from tables_in(item, join_path(path, key))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for number, item in enumerate(value, 0 if path.endswith("parts") else 1):
            yield from tables_in(item, join_path(path, str(number)))


def _refuse_deep_text(text: str) -> None:
    """The parser recurses on brackets, and takes quadratic time on a long dotted key."""
    depth = dots = 0
    for symbol in re.findall(r"[][{}.,=\n]", _STRING_OR_COMMENT.sub("", text)):
        depth += (symbol in "[{") - (symbol in "]}")
        dots = dots + 1 if symbol == "." else 0
        if max(depth, dots) > MOST_DEPTH:
            raise ModelError(_TOO_DEEP)


def _refuse_deep_data(value: Any, depth: int = 0) -> None:
    if isinstance(value, dict | list):
        if depth > MOST_DEPTH:
            raise ModelError(_TOO_DEEP)
        for item in value.values() if isinstance(value, dict) else value:
            _refuse_deep_data(item, depth + 1)


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a case file, once its size, its depth and its format have been checked."""
    with about(path):
        text = read_text(path, MOST_BYTES)
        _refuse_deep_text(text)
        try:
            document = tomllib.loads(text)
        except ValueError as error:
            raise ModelError(f"is not valid TOML: {error}.{_hint(text, str(error))}") from None
        _refuse_deep_data(document)
        version = document.get("format", FORMAT)
        if type(version) is not int or version < 1:
            raise ModelError(f"must be the number {FORMAT}.", "format")
        if version > FORMAT:
            raise ModelError(
                f"this case is of a newer format than this jaxrel reads, which is {FORMAT}. Upgrade jaxrel.", "format"
            )
        analysis = document.get("analysis")
        times = analysis.get("times") if isinstance(analysis, dict) else None
        if isinstance(times, list) and len(times) > MOST_TIMES:
            raise ModelError(f"has {len(times):,} entries, and the limit is {MOST_TIMES:,}.", "analysis.times")
        return document


def _hint(text: str, message: str) -> str:
    """Advice for the commonest mistakes on the line at which the TOML parser stopped."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].split("#")[0] if place else ""
    if re.search("[\u00a0\u202f\u200b]", line):
        return " That line has an invisible or no-break space. Type it again."
    if re.search("[“”‘’]", line):
        return ' Use straight quotes, as in "mm".'
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point, as in 1.5."
    if re.search(r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", line):
        return " A decimal point needs a digit on each side, as in 0.5."
    if re.search(r'=\s*"[^"]*\\', line):
        return " Write paths with forward slashes."
    return " Text needs quotes." if re.search(r"=\s*[A-Za-z]", line) else ""
