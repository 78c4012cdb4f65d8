"""Sums over as many chunks of samples as an accuracy needs, in constant memory, with derivatives.

Reverse mode cannot pass through a loop of unknown length. So under differentiation the same loop also sums each
cell's gradient, and the tangent is that Jacobian applied afterwards.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.derivatives import frozen, is_none, split_moving


class Tally(NamedTuple):
    """What a chunk adds for one cell. Only `total` is differentiated."""

    total: Array
    sums: Any
    witness: Array  # the first point at which the model was NaN; NaN where there is none


class Span(NamedTuple):
    """A chunk's number, and the samples of the whole run that are wanted now."""

    number: Array
    start: Array
    stop: Array


class Loop(NamedTuple):
    """Neither function may close over traced values."""

    chunk: Callable[[Any, Any, Any], Tally]  # of the shared arguments, one cell, and the chunk's number
    judge: Callable[[Tally, Array, Any], tuple[Array, Any]]  # to the chunks wanted in all, and a verdict
    batch: int  # cells that are worked at once
    # With the samples in a chunk, the judge counts samples and is asked before the first, and a chunk gets a Span.
    size: int | None = None


def _run(step: Callable[[Any], tuple[Tally, Any]], loop: Loop, context: Any, first: Array) -> tuple[Tally, Any, Any]:
    def add(index: Any, state: tuple[Tally, Any]) -> tuple[Tally, Any]:
        (old, old_extra), (new, extra) = state, step(index)
        total, sums, extra = jax.tree.map(jnp.add, (old.total, old.sums, old_extra), (new.total, new.sums, extra))
        return Tally(total, sums, jnp.where(jnp.isnan(old.witness), new.witness, old.witness)), extra

    def stage(state: Any) -> Any:
        done, wanted, so_far, _ = state
        if loop.size is None:
            so_far = jax.lax.fori_loop(done, wanted, add, so_far)
        else:
            first, last = jnp.maximum(done, 0) // loop.size, -(-wanted // loop.size)
            so_far = jax.lax.fori_loop(first, last, lambda i, so_far: add(Span(i, done, wanted), so_far), so_far)
        more, verdict = judged(frozen(so_far[0]), wanted)
        return wanted, jnp.asarray(more, int), so_far, verdict

    def zeros(shapes: Any) -> Any:
        return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)

    # Each is traced once, although its shapes are needed before the loop.
    step, judged = jax.jit(step), jax.jit(lambda tally, count: loop.judge(tally, count, frozen(context)))
    none = jnp.zeros((), int)
    tally, extra = zeros(jax.eval_shape(step, none if loop.size is None else Span(none, none, none)))
    tally = tally._replace(witness=tally.witness + jnp.nan)
    done, wanted = (none, first) if loop.size is None else (none - 1, none)
    begin = done, wanted, (tally, extra), zeros(jax.eval_shape(judged, tally, none)[1])
    _, _, (tally, extra), verdict = jax.lax.while_loop(lambda state: state[1] > state[0], stage, begin)
    return tally, extra, verdict


def _over(function: Callable[[Any], Any], cells: Any, batch: int) -> Any:
    if batch >= len(jax.tree.leaves(cells)[0]):
        return jax.vmap(function)(cells)
    return jax.lax.map(function, cells, batch_size=batch)


@eqx.filter_custom_jvp
def _sum(shared: Any, cells: Any, context: Any, first: Array, *, loop: Loop) -> tuple[Tally, Any]:
    def step(index: Any) -> tuple[Tally, None]:
        return _over(lambda cell: loop.chunk(shared, cell, index), cells, loop.batch), None

    tally, _, verdict = _run(step, loop, context, first)
    return tally, verdict


@_sum.def_jvp
def _(primals: Any, tangents: Any, *, loop: Loop) -> Any:
    shared, cells, context, first = primals
    shared_values, shared_changes, with_shared = split_moving(shared, tangents[0])
    moving = jax.tree.map(lambda _, change: change is not None, cells, tangents[1], is_leaf=is_none)
    cell_changes = jax.tree.leaves(tangents[1])

    def total(values: list[Array], moved: Any, still: Any, index: Any) -> tuple[Array, Tally]:
        tally = loop.chunk(with_shared(values), eqx.combine(moved, still), index)
        return tally.total, tally

    def step(index: Any) -> tuple[Tally, Any]:
        def with_gradient(cell: Any) -> tuple[Tally, Any]:
            gradient, tally = jax.grad(total, (0, 1), has_aux=True)(shared_values, *eqx.partition(cell, moving), index)
            return tally, gradient

        return _over(with_gradient, cells, loop.batch)

    tally, (by_shared, by_cell), verdict = _run(step, loop, context, first)
    pairs = zip([*by_shared, *jax.tree.leaves(by_cell)], [*shared_changes, *cell_changes], strict=True)
    terms = ((rows * change).reshape(len(rows), -1).sum(axis=1) for rows, change in pairs)
    still = jax.tree.map(lambda _: None, (tally, verdict))
    return (tally, verdict), (still[0]._replace(total=sum(terms, jnp.zeros_like(tally.total))), still[1])


def sum_chunks(loop: Loop, shared: Any, cells: Any, context: Any, first: Any = 1) -> tuple[Tally, Any]:
    """Add up chunks for every cell, at least `first`, until the judge is content. Return the sums and its verdict."""
    tally, verdict = _sum(shared, cells, frozen(context), jnp.asarray(first, int), loop=loop)
    return frozen(tally)._replace(total=tally.total), frozen(verdict)
