"""The curvature of the Lagrangian, from its gradients alone, by optax's L-BFGS."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax  # type: ignore[import-untyped]
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.compiling import compiled

_MEMORY = 20  # steps. Twice the usual number, since each step costs an analysis


class Memory(NamedTuple):
    """Steps and the changes of gradient over them, in the user's units, the newest last. Unused rows are zero."""

    steps: Array
    changes: Array


def empty_memory(size: int) -> Memory:
    return Memory(xp.zeros((_MEMORY, size)), xp.zeros((_MEMORY, size)))


def remember(memory: Memory, step: Array, change: Array, expected: Array) -> Memory:
    """A Lagrangian need not be convex, so the change is mixed with the `expected` one (Powell's damping)."""
    seen, foreseen = step @ change, step @ expected
    share = xp.where(seen < 0.2 * foreseen, 0.8 * foreseen / (foreseen - seen), 1.0)
    newest = Memory(step, share * change + (1 - share) * expected)
    return jax.tree.map(
        lambda old, new: xp.where(foreseen > 0, xp.concatenate([old[1:], new[None]]), old), memory, newest
    )


@compiled
def curvature_of(memory: Memory, span: Array, cost_unit: Array) -> Array:
    """A positive definite matrix, for a design in units of `span` and a cost in units of `cost_unit`."""
    steps, changes = memory.steps / span, memory.changes * span / cost_unit
    products = jnp.sum(steps * changes, axis=1)
    lbfgs, size = optax.scale_by_lbfgs(_MEMORY), jnp.max(jnp.abs(changes[-1]))
    state = lbfgs.init(0 * span)._replace(
        count=jnp.asarray(_MEMORY, jnp.int32),
        diff_params_memory=steps,
        diff_updates_memory=changes,
        weights_memory=jnp.where(products > 0, 1 / products, 0),
    )

    def column(vector: Array) -> Array:
        # optax takes the newest pair as the difference between its arguments and those that it saw last.
        return jnp.asarray(lbfgs.update(vector, state._replace(updates=vector - changes[-1]), steps[-1])[0])

    identity = jnp.eye(len(span))
    inverse = jax.vmap(column)(size * identity) / size
    inverse = jnp.where((products[-1] > 0) & jnp.all(jnp.isfinite(inverse)), inverse, identity)
    compliances, axes = jnp.linalg.eigh(inverse)
    return (axes / jnp.clip(jnp.abs(compliances), 1e-12, 1e8)) @ axes.T
