"""The two errors and the one warning that jaxrel raises. This module does not import JAX."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import TypeVar, cast

from jaxrel.core.spelling import meant

Word = TypeVar("Word", bound=str)
MOST_TIMES = 10_000
_heard: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("heard", default=None)


class ModelError(ValueError):
    """The model or the request is wrong. The message names the input at fault, and what to do.

    Args:
        problem: What is wrong. It is kept as the attribute `problem`.
        key: The path of the input at fault, such as "growth.c", which is kept as `key`. By default none.
        owner: The class or function that the path starts from, for the message. By default none.
    """

    def __init__(self, problem: str, key: str = "", owner: str = "") -> None:
        self.problem = problem
        self.key = key
        place = join_path(owner, key)
        super().__init__(f"{place}: {problem}" if place else problem)

    def within(self, path: str) -> "ModelError":
        """The same error, for a model that sits at `path` in a larger one."""
        return ModelError(self.problem, join_path(path, self.key))


class AnalysisError(RuntimeError):
    """An analysis could not give an answer. The message says why, and what to try."""


class ReliabilityWarning(UserWarning):
    """A result is usable but doubtful."""


def join_path(*parts: str) -> str:
    return ".".join(part for part in parts if part)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """List what `warn` is given, and show none of it. Unlike `warnings.catch_warnings`, it is for one thread alone."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into jaxrel."""
    if (heard := _heard.get()) is not None:
        heard.append(message)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in ("jaxrel", "equinox"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReliabilityWarning, stacklevel=level)


def printable(text: str) -> str:
    """Without the control characters by which a title could command a terminal."""
    return "".join(c if c.isprintable() or c in "\n\u00a0" else "\ufffd" for c in text)


def quoted(text: object, longest: int = 60) -> str:
    """A user's text in quotes, cut short and with control characters escaped, so that a message stays one line."""
    text = str(text)
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:longest])
    return f'"{shown}…"' if len(text) > longest else f'"{shown}"'


def unknown(what: str, word: object, choices: Iterable[str]) -> str:
    """Say that `word` is not known, and give the choice that it misspells, or else all of them."""
    choices = list(dict.fromkeys(choices))
    if (choice := meant(str(word), choices)) is not None:
        return f'unknown {what} {quoted(word)}. Did you mean "{choice}"?'
    return f"unknown {what} {quoted(word)}. The choices are: {', '.join(choices[:30]) or 'none'}."


def one_of(key: str, word: object, choices: tuple[Word, ...]) -> Word:
    """The option `word` in lower case, or an error that names the choices."""
    if not isinstance(word, str) or word.lower() not in choices:
        raise ModelError(unknown(key, word, choices), key)
    return cast(Word, word.lower())
