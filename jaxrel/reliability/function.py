"""A limit state as a function of standard normal coordinates."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.derivatives import push_forward, refuse_derivative
from jaxrel.core.tracing import Program
from jaxrel.probability.transform import Transform
from jaxrel.reliability.black_box import FIRST_ORDER_ONLY, Boxes
from jaxrel.reliability.systems import Logic


class Function(eqx.Module):
    """The margin at a point of normal space. Failure is where it is at most zero."""

    programs: tuple[Program, ...]  # one for each member of a system
    transform: Transform
    scales: Array | None  # which bring the members to like units
    member: Array | None  # the one member that counts, in place of the system
    logic: Logic | None = eqx.field(static=True)
    boxes: tuple[Boxes, ...] = eqx.field(static=True)

    def __call__(self, u: Array) -> Array:
        return _differenced(self, u) if self.differenced else self.plain(u)

    def plain(self, u: Array) -> Array:
        if self.logic is None:
            return self.programs[0](*self.values(u))
        if self.member is not None:
            return jax.lax.switch(self.member, [program.__call__ for program in self.programs], *self.values(u))
        return self.logic.margin(list(self.margins(u) / (1 if self.scales is None else self.scales)))

    def margins(self, u: Array) -> Array:
        """Of every member."""
        values = self.values(u)
        return jnp.stack([program(*values) for program in self.programs])

    def alone(self, member: Array | None) -> "Function":
        return dataclasses.replace(self, member=member)

    def values(self, u: Array) -> list[Array]:
        values = self.transform.values(u)
        return [jnp.where(jnp.isnan(u[0]), jnp.nan, value) for value in values] if self.external else values

    def only_if(self, active: ArrayLike, u: Array) -> Array:
        """The points `u`, with those that are not `active` marked so that no black box is called for them."""
        return jnp.where(jnp.asarray(active)[..., None], u, jnp.nan) if self.external else u

    @property
    def size(self) -> int:
        return self.transform.layout.size

    @property
    def external(self) -> bool:
        return any(boxes.solvers for boxes in self.boxes)

    @property
    def differenced(self) -> bool:
        return any(solver.gradient is None for boxes in self.boxes for solver in boxes.solvers)

    @property
    def resolution(self) -> float:
        """The distance in normal space below which the margin cannot be trusted to change smoothly."""
        return max((solver.options.step for boxes in self.boxes for solver in boxes.solvers), default=0.0)

    @property
    def cost(self) -> int:
        """The evaluations that one margin takes."""
        calls = [boxes.calls for boxes in self.boxes]
        return max(1, sum(calls) if self.member is None else max(calls))

    @property
    def gradient_cost(self) -> int:
        """The evaluations that a margin and its gradient take."""
        return self.cost * (self.size + 1 if self.differenced else 1)


@eqx.filter_custom_jvp
def _differenced(g: Function, u: Array) -> Array:
    return g.plain(u)


@_differenced.def_jvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Differences in normal space, where one step suits every variable. They serve the distributions' numbers too."""
    (g, u), (changes, move) = refuse_derivative(primals, FIRST_ORDER_ONLY), tangents
    margins = jax.vmap(g.plain)(u + g.resolution * jnp.eye(g.size + 1, g.size, -1))
    move = 0 * u if move is None else move
    if jax.tree.leaves(changes.transform):
        values = g.transform.values(u)
        move -= push_forward(lambda transform: transform.coordinates(values), g.transform, changes.transform)
    change = jnp.sum((margins[1:] - margins[0]) / g.resolution * move)
    if jax.tree.leaves(changes.programs):
        change += push_forward(
            lambda programs: eqx.tree_at(lambda g: g.programs, g, programs).plain(u), g.programs, changes.programs
        )
    return margins[0], change
