"""The hook by which the command keeps compiled kernels between runs. The library leaves it unset."""

from collections.abc import Callable
from typing import Any

# Given a function, its `jax.jit` and that one's arguments, of which only the first is traced, it gives an executable
# that takes the first alone.
load: Callable[[Callable[..., Any], Any, tuple[Any, ...]], Callable[[Any], Any] | None] | None = None


def executable(function: Callable[..., Any], jitted: Any, arguments: tuple[Any, ...]) -> Callable[[Any], Any]:
    """From the cache on disk if there is one, and else `jitted` itself."""
    kept, static = load and load(function, jitted, arguments), arguments[1:]
    return kept or (lambda dynamic: jitted(dynamic, *static))
