"""Recording the analyses that a user's function calls, and answering in their place.

An optimiser gets a constraint as a plain function. This is how it learns what to check by simulation.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

Recorder = Callable[[functools.partial], Any]  # it takes the call, not yet made, and gives its result
_recorder: ContextVar[Recorder | None] = ContextVar("recorder", default=None)


@contextlib.contextmanager
def recording(recorder: Recorder | None) -> Iterator[None]:
    token = _recorder.set(recorder)
    try:
        yield
    finally:
        _recorder.reset(token)


def recorded(analysis: Callable[..., Any]) -> Callable[..., Any]:
    """The analysis as users get it. What it calls in its turn is not recorded."""

    @functools.wraps(analysis)
    def call(*args: Any, **options: Any) -> Any:
        recorder = _recorder.get()
        if recorder is None:
            return analysis(*args, **options)
        with recording(None):
            return recorder(functools.partial(analysis, *args, **options))

    call.__module__ = "jaxrel"  # where pickle will find it
    return call
