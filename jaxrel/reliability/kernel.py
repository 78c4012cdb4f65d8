"""A function of one point, compiled once and then evaluated for any number of points.

The compiled program holds the function for one chunk of points, in a loop over as many chunks as are in use. Every
number of the model is an argument. So all the questions on one model share the program, whatever their size.
"""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, in_jax, is_on_host, xp
from jaxrel.core.compiling import NUMBERS, compiled, jit
from jaxrel.core.derivatives import frozen
from jaxrel.core.kernel_cache import executable
from jaxrel.core.threads import FirstAlone, cores, spread

_CHUNKS_IN_A_CALL = 16  # more would only make a small call copy a larger buffer
_WORTH_A_THREAD = 4e-3  # seconds of work, against about 0.3 ms to start one
_WORTH_A_SORT = 3e-6  # seconds for a point, against about 0.5 µs to tell whether it is a repeat
_first_alone = FirstAlone()


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Layout:
    """How the leaves of a tree lie side by side in one row of floats."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[Any, ...]

    @classmethod
    def of(cls, tree: Any, batch_axes: int = 0) -> "_Layout":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(leaf.shape[batch_axes:] for leaf in leaves), tuple(leaf.dtype for leaf in leaves))

    def pack(self, tree: Any, batch: tuple[int, ...]) -> Array:
        columns = [xp.zeros((*batch, 0))]
        for leaf, shape in zip(jax.tree.leaves(tree), self.shapes, strict=True):
            leaf = leaf if leaf.shape == batch + shape else xp.full(batch + shape, leaf)
            columns.append(leaf.reshape(*batch, math.prod(shape)))
        return xp.concatenate(columns, axis=-1)

    def unpack(self, rows: Array) -> Any:
        leaves, start = [], 0
        for shape, dtype in zip(self.shapes, self.dtypes, strict=True):
            end = start + math.prod(shape)
            leaf = rows[..., start:end].reshape(rows.shape[:-1] + shape) if shape else rows[..., start]
            leaves.append(leaf if dtype == leaf.dtype else xp.where(leaf == leaf, leaf, 0).astype(dtype))
            start = end
        return self.structure.unflatten(leaves)


class _Model(NamedTuple):
    """The shared argument, flattened once. Its floats go as one vector, since each argument costs a call 2 µs."""

    form: Hashable
    floats: Any
    others: list[Any]

    @classmethod
    def of(cls, shared: Any) -> "_Model":
        leaves, structure = jax.tree.flatten(shared)
        numbers = [np.asarray(leaf) for leaf in leaves if isinstance(leaf, NUMBERS)]
        floats, others = (
            [leaf for leaf in numbers if (leaf.dtype == np.float64) == wanted] for wanted in (True, False)
        )
        static = tuple(... if isinstance(leaf, NUMBERS) else leaf for leaf in leaves)
        form = structure, static, tuple((leaf.shape, leaf.dtype) for leaf in numbers)
        return cls(form, *jax.device_put((np.concatenate([np.zeros(0), *map(np.ravel, floats)]), others)))

    def shared(self) -> Any:
        """The argument again, rebuilt from its numbers."""
        (structure, static, kinds), others, start, numbers = self.form, iter(self.others), 0, []  # type: ignore[misc]
        for shape, dtype in kinds:  # type: ignore[has-type]
            size = math.prod(shape) * (dtype == np.float64)
            numbers.append(self.floats[start : start + size].reshape(shape) if dtype == np.float64 else next(others))
            start += size
        values = iter(numbers)
        return structure.unflatten([next(values) if leaf is ... else leaf for leaf in static])  # type: ignore[has-type]


def _in_chunks(
    function: Callable[..., Any], layout: _Layout, rows: Array, count: Any, chunk: int
) -> tuple[Array, _Layout]:
    """The packed results for the first `count` rows, and their layout."""
    layouts = []

    @jax.jit  # so that it is traced once, although the width of its result is needed before the loop
    def of_chunk(rows: Array) -> Array:
        results = jax.vmap(function)(*layout.unpack(rows))
        layouts.append(_Layout.of(results, 1))
        return layouts[0].pack(results, (chunk,))

    def step(number: Array, results: Array) -> Array:
        start = jnp.minimum(number * chunk, len(rows) - chunk)
        found = of_chunk(jax.lax.dynamic_slice_in_dim(rows, start, chunk))
        return jax.lax.dynamic_update_slice_in_dim(results, found, start, 0)

    width = of_chunk.eval_shape(rows[:chunk]).shape[1]
    return jax.lax.fori_loop(0, -(-count // chunk), step, jnp.zeros((len(rows), width))), layouts[0]


@dataclasses.dataclass(frozen=True, eq=False)
class _CacheKey:
    """What a kernel is known by on disk. It is hashed by its identity, which costs a call nothing."""

    form: Hashable


class _Program:
    """The executable for one form of model and of row."""

    def __init__(self, function: Callable[..., Any], form: Hashable, layout: _Layout, chunk: int, exact: bool) -> None:
        def program(numbers: tuple[Any, ...], *_: Any) -> tuple[Array, _Layout]:
            floats, others, rows, count = numbers
            with in_jax():
                of_point = functools.partial(function, _Model(form, floats, others).shared())
                return _in_chunks(of_point, layout, rows, count, chunk)

        program.__name__ = f"kernel_{function.__name__.strip('_')}"
        self._source = function, jit(program, static_argnums=1), _CacheKey((form, layout, chunk))
        self._run: Any = None
        self.chunk, self.exact = chunk, exact
        self.results: Any = None  # their layout, once it is traced
        self.seconds: float | None = None  # for one point, once a call has been timed

    def _call(self, model: _Model, rows: np.ndarray) -> np.ndarray:
        """Run the executable once, with the last chunk padded, and note the time that a point takes."""
        buffer = np.empty((self.chunk * _CHUNKS_IN_A_CALL, rows.shape[1]))
        used = -(-len(rows) // self.chunk) * self.chunk
        buffer[: len(rows)], buffer[len(rows) : used] = rows, np.nan if self.exact else rows[:1]
        numbers, was_compiled = (model.floats, model.others, buffer, np.int64(len(rows))), self.results is not None
        if not was_compiled:
            self._run = executable(*self._source[:2], (numbers, self._source[2]))
        start = time.perf_counter()
        results, self.results = self._run(numbers)
        results = np.asarray(results)
        if was_compiled and used and not self.exact:
            self.seconds = min((time.perf_counter() - start) / used, self.seconds or math.inf)
        return results[: len(rows)]

    def _spread(self, model: _Model, rows: np.ndarray) -> np.ndarray:
        """Share the rows among the cores if that pays. A point's result does not depend on the others in its chunk."""
        is_long = (self.seconds or 0) * len(rows) > _WORTH_A_THREAD
        size = self.chunk * min(-(-len(rows) // (self.chunk * (cores() if is_long else 1))), _CHUNKS_IN_A_CALL)
        if len(rows) <= size:
            return self._call(model, rows)
        call, parts = functools.partial(self._call, model), np.split(rows, range(size, len(rows), size))
        return np.concatenate(spread(call, parts) if is_long else [*map(call, parts)])

    def __call__(self, model: _Model, rows: np.ndarray) -> np.ndarray:
        if self.results is None:
            with _first_alone(self):
                return self._spread(model, rows)
        if (self.seconds or 0) < _WORTH_A_SORT or len(rows) <= self.chunk:
            return self._spread(model, rows)
        # The end of one period is the start of the next, so an analysis of many times asks for many points twice.
        as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}")[:, 0]
        _, first, places = np.unique(as_bytes, return_index=True, return_inverse=True)
        order = np.argsort(first)  # neighbours are alike, and a chunk of like points leaves its loops sooner
        return self._spread(model, rows[first[order]])[np.argsort(order)[places]]


_program = functools.lru_cache(maxsize=256)(_Program)


class Kernel:
    """`function(shared, point, *given)` for a batch of points, along any leading axes.

    Each leaf of `given` has those axes too, or is one number a point and broadcasts to them. A point whose first
    coordinate is NaN is idle, which is how an estimator drops a finished line: its results mean nothing.

    A call from the host runs the kernel. A traced call maps the function, with nothing padded, and has derivatives;
    unless it `skips_idle`, which pays for a costly model, and has none.

    A model that calls a black box is `exact`: its chunks are filled with idle points, which the box never sees, and it
    is neither spread over threads nor spared a repeated point.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(
        self, shared: Any, points: Array, *given: Any, chunk: int = 64, skips_idle: bool = False, exact: bool = False
    ) -> Any:
        batch, columns = np.shape(points)[:-1], jax.tree.map(xp.asarray, (points, *given))
        if not is_on_host():
            is_worth_it = skips_idle and math.prod(batch) >= 2 * chunk
            return _mapped(self._function, shared, columns, chunk if is_worth_it else None)
        layout = _Layout.of(columns, len(batch))
        rows = layout.pack(columns, batch).reshape(math.prod(batch), -1)
        key = self, layout, chunk, *map(id, shared if type(shared) is tuple else [shared])
        if key not in xp.scratch:
            model = _Model.of(shared)
            # The entry holds `shared`, so that no other object can take its identity.
            xp.scratch[key] = _program(self._function, model.form, layout, chunk, exact), model, shared
        program, model, _ = xp.scratch[key]
        is_active = rows[:, 0] == rows[:, 0]
        if is_active.all():
            results = program(model, rows)
        else:
            found = program(model, rows[is_active])
            results = np.full((len(rows), found.shape[1]), np.nan)
            results[is_active] = found
        return program.results.unpack(results.reshape(*batch, results.shape[1]))


@compiled
def _mapped(function: Callable[..., Any], shared: Any, columns: tuple[Any, ...], chunk: int | None) -> Any:
    """The traced version of a kernel. With a `chunk`, the active points are gathered and the idle ones skipped."""
    batch, count = columns[0].shape[:-1], math.prod(columns[0].shape[:-1])
    if not batch:
        return function(shared, *columns)
    if chunk is None:

        def as_rows(leaf: Array) -> Array:
            own = leaf.shape[len(batch) :]
            return jnp.broadcast_to(leaf, batch + own).reshape(count, *own)

        results = jax.vmap(functools.partial(function, shared))(*jax.tree.map(as_rows, columns))
        return jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), results)
    layout, (shared, columns) = _Layout.of(columns, len(batch)), frozen((shared, columns))
    rows = layout.pack(columns, batch).reshape(count, -1)
    is_active = ~jnp.isnan(rows[:, 0])
    order = jnp.nonzero(is_active, size=count, fill_value=jnp.argmax(is_active))[0]
    results, of_results = _in_chunks(functools.partial(function, shared), layout, rows[order], is_active.sum(), chunk)
    results = jnp.where(is_active[:, None], results[jnp.cumsum(is_active) - 1], jnp.nan)
    return of_results.unpack(results.reshape(*batch, -1))
