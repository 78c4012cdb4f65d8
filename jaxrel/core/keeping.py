"""The hook by which the command keeps compiled programs between runs. The library leaves it unset."""

from collections.abc import Callable
from typing import Any

# Given a function, its `jax.jit` and that one's arguments, of which only the first is traced, it gives the result.
keeper: Callable[[Callable[..., Any], Any, tuple[Any, ...]], Any] | None = None
