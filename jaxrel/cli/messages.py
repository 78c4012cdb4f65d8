"""How every command shows warnings and errors. No JAX is imported."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from jaxrel.core.errors import AnalysisError, ModelError, ReliabilityWarning, printable

FAILED_ANALYSIS, BAD_INPUT, INTERRUPTED = 1, 2, 130


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


@contextlib.contextmanager
def messages(path: Path) -> Iterator[None]:
    """Show each warning once and an error as one line, with the exit status that belongs to it."""
    seen = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"{path}: warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", ReliabilityWarning)
        warnings.showwarning = show
        try:
            yield
        except ModelError as error:
            tell(str(error))
            raise typer.Exit(BAD_INPUT) from None
        except AnalysisError as error:
            tell(f"{path}: {error}")
            raise typer.Exit(FAILED_ANALYSIS) from None


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ModelError(f"{path}: cannot be written: {error.strerror}.") from None
