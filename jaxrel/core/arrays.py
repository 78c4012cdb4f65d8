"""One array namespace and one set of loops, so that an estimator is written once and runs two ways.

`xp` is `jax.numpy`, except within `on_host`, where it is NumPy. There the loops below are Python's own.

Code that runs both ways works on whole batches, since NumPy has no `vmap`. It never changes an array in place, so it
writes `x = x + 1` and not `x += 1`. And it keeps its indices in range, since only JAX clamps them.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = Any  # JAX's or NumPy's, as `xp` has it
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class _Namespace(threading.local):
    """Each name is looked up once and then kept, since an estimator asks for thousands."""

    library: Any = jnp
    scratch: dict[Any, Any] | None = None  # what the kernels keep while one analysis runs on the host

    def __getattr__(self, name: str) -> Any:
        value = self.__dict__[name] = getattr(self.library, name)
        return value


xp: Any = _Namespace()


def is_on_host() -> bool:
    return xp.library is np


@contextlib.contextmanager
def _switched(**names: Any) -> Iterator[None]:
    before = dict(xp.__dict__)
    xp.__dict__.clear()
    xp.__dict__.update(names)
    try:
        yield
    finally:
        xp.__dict__.clear()
        xp.__dict__.update(before)


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """NumPy, outside any JAX transformation. An estimator selects its NaN and infinities away, as it does in JAX."""
    with _switched(library=np, scratch={}), np.errstate(all="ignore"), jax.core.eval_context():
        yield


def in_jax() -> contextlib.AbstractContextManager[None]:
    """For tracing a model, or calling a user's code, from an estimator that may be on the host."""
    return _switched() if is_on_host() else contextlib.nullcontext()


def with_host_version(host: Callable[..., Any]) -> Callable[[F], F]:
    """For a JAX function that NumPy or SciPy has under another name."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function, updated=())
        def call(*args: Any) -> Any:
            return host(*args) if xp.library is np else function(*args)

        return call

    return decorate


def while_loop(goes_on: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
    if not is_on_host():
        return jax.lax.while_loop(goes_on, step, state)
    while goes_on(state):
        state = step(state)
    return state


def for_loop(start: Any, stop: Any, step: Callable[[Any, T], T], state: T) -> T:
    if not is_on_host():
        return jax.lax.fori_loop(start, stop, step, state)
    for number in np.arange(start, stop):
        state = step(number, state)
    return state


def cond(holds: Any, if_so: Callable[[], T], otherwise: Callable[[], T]) -> T:
    if not is_on_host():
        return jax.lax.cond(holds, if_so, otherwise)
    return if_so() if holds else otherwise()


def map_rows(function: Callable[[Any], T], rows: Any) -> T:
    """`function` of one row of a tree after another, stacked."""
    if not is_on_host():
        return jax.lax.map(function, rows)
    structure: Any
    leaves, structure = jax.tree.flatten(rows)
    return stacked([function(structure.unflatten(row)) for row in zip(*leaves, strict=True)])


def scan(step: Callable[[T, Any], tuple[T, Any]], state: T, count: int) -> tuple[T, Any]:
    """The last state of `step(state, number)`, and what each step gave beside it, stacked."""
    if not is_on_host():
        return jax.lax.scan(step, state, jnp.arange(count))
    given = []
    for number in np.arange(count):
        state, each = step(state, number)
        given.append(each)
    return state, stacked(given)


def switch(number: Any, branches: Sequence[Callable[..., T]], *args: Any) -> T:
    return branches[number](*args) if is_on_host() else jax.lax.switch(number, branches, *args)


def stacked(trees: list[T], axis: int = 0) -> T:
    return jax.tree.map(lambda *leaves: xp.stack(leaves, axis), *trees)


def put(array: Any, index: Any, values: Any) -> Any:
    """A copy of `array` with these values at `index`."""
    if not is_on_host():
        return jnp.asarray(array).at[index].set(values)
    array = np.array(array)
    array[index] = values
    return array


def running_maximum(values: Any) -> Any:
    """Along the last axis."""
    return np.maximum.accumulate(values, -1) if is_on_host() else jax.lax.cummax(values, values.ndim - 1)


def choose(condition: Any, yes: Any, no: Any) -> Any:
    """`where` on two trees. The condition belongs to the leading axes of each leaf."""
    shape = np.shape(condition)

    def select(a: Any, b: Any) -> Any:
        further = max(np.ndim(a), np.ndim(b)) - len(shape)
        return xp.where(condition[(..., *[None] * further)] if shape else condition, a, b)

    return jax.tree.map(select, yes, no)


def placeholder(function: Callable[..., Any], *args: Any) -> Any:
    """What stands for the result of `function` in the first state of a loop: zeros for JAX, and None on the host."""
    if is_on_host():
        return None
    return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), jax.eval_shape(function, *args))


def traced_once(function: F) -> F:
    """For the body of a loop that is also given to `placeholder`."""
    return function if is_on_host() else jax.jit(function)  # type: ignore[return-value]
