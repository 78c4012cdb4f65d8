"""A user's function, system or black box as a limit state in standard normal coordinates.

`Function` maps a point u to the values of the variables, and gives them to the traced program of each member. It also
says what an evaluation costs, so that a method can keep to its budget.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, is_on_host, xp
from jaxrel.core.derivatives import push_forward, refuse_derivative
from jaxrel.core.tracing import Program, inner_programs
from jaxrel.probability import points
from jaxrel.probability.inputs import Variables
from jaxrel.probability.transform import Transform, transform_of
from jaxrel.reliability.black_box import FIRST_ORDER_ONLY, Boxes
from jaxrel.reliability.drive import prepared
from jaxrel.reliability.kernel import Kernel
from jaxrel.reliability.limit_state import LimitState
from jaxrel.reliability.search import Point
from jaxrel.reliability.systems import Logic

_BALANCING_POINTS = 12  # enough to tell each member's spread to within a factor, which is all that matters
_MOST_CHEAP_OPERATIONS = 300  # with more, or with a loop, a margin takes longer than NumPy's work around it
_transform_of = prepared(transform_of)  # once for an analysis, since a correlation takes a root and a factorisation


def _operations(jaxpr: Any) -> float:
    """The size of a program. One with a loop counts as infinite."""
    if any(equation.primitive.name in ("while", "scan") for equation in jaxpr.eqns):
        return np.inf
    return sum(1 + sum(map(_operations, inner_programs(equation))) for equation in jaxpr.eqns)


class Function(LimitState):
    """A limit state with one margin at each point. Failure is where it is at most zero."""

    programs: tuple[Any, ...]  # one for each member of a system
    transform: Transform
    scales: Array | None  # which bring the members to like units
    member: Array | None  # the one member that counts, in place of the system
    logic: Logic | None = eqx.field(static=True)
    boxes: tuple[Boxes, ...] = eqx.field(static=True)
    is_cheap: bool = eqx.field(static=True)  # whether it pays to compile a method's inner loop around the margin

    @classmethod
    def of(cls, programs: tuple[Any, ...], variables: Variables, logic: Logic | None = None) -> "Function":
        """Each program is a `Program`, or any other pytree that can be called with the values of the variables."""
        boxes = tuple(Boxes.of(each) if isinstance(each, Program) else Boxes((), 0) for each in programs)
        size = sum(_operations(each.code.jaxpr) if isinstance(each, Program) else np.inf for each in programs)
        is_cheap = size <= _MOST_CHEAP_OPERATIONS and not any(each.solvers for each in boxes)
        scales: Any = None if logic is None else np.ones(len(programs))
        return cls(programs, _transform_of(variables), scales, None, logic, boxes, is_cheap)

    def at(self, point: Array, *_: Any) -> Array:
        return _differenced(self, point) if self.differenced else self._margin(point)

    def _margin(self, u: Array) -> Array:
        if self.logic is None:
            return self.programs[0](*self._values(u))
        if self.member is not None:
            return jax.lax.switch(self.member, [program.__call__ for program in self.programs], *self._values(u))
        return self.logic.margin(list(self._members(u) / self.scales))

    def _members(self, u: Array) -> Array:
        values = self._values(u)
        return jnp.stack([program(*values) for program in self.programs])

    def _values(self, u: Array) -> list[Array]:
        """The variables at `u`. An idle point stays NaN for a black box, which is then not called."""
        values = self.transform.values(u)
        return [jnp.where(jnp.isnan(u[0]), jnp.nan, value) for value in values] if self.external else values

    def _run(self, kernel: Kernel, u: Array, chunk: int) -> Any:
        if u.ndim > 1 and not is_on_host() and not self.external:
            u = jnp.where(jnp.isnan(u[..., :1]), 0.0, u)  # a user's loop might never end on an idle point
        return kernel(self, u, chunk=min(chunk, self.chunk), exact=self.external)

    def evaluate(self, points: Array, *_: Any) -> Array:
        return self._run(_MARGIN, points, self.chunk)

    def members(self, points: Array) -> Array:
        """The margin of every member, in its own units, along a last axis."""
        return self._run(_MEMBERS, points, _BALANCING_POINTS)

    def gradients(self, points: Array, *_: Any, of: Callable[[Any], Any] | None = None) -> tuple[Array, Array]:
        """The margins and their gradients, by automatic differentiation unless a black box needs differences."""
        return self._run(_MARGIN_AND_GRADIENT, points, 4)

    def tangent(self, u: Array) -> Point:
        """The limit state linearised at `u`."""
        return Point.of(u, *self.gradients(u))

    def only_if(self, active: Any, u: Array) -> Array:
        """The points `u`, with those that are not `active` marked as idle wherever that saves work."""
        saves = not np.all(active) if is_on_host() else self.external
        return xp.where(xp.asarray(active)[..., None], u, xp.nan) if saves else u

    def alone(self, member: Array | None) -> "Function":
        """One member of a system, as a limit state of its own."""
        return self if member is None else dataclasses.replace(self, member=member)

    def balanced(self, budget: Any) -> tuple["Function", Any]:
        """With each member's margin in units of its own spread, and the evaluations that it took.

        Otherwise the member with the smallest units hides the others from whatever follows the margin downhill.
        """
        if self.logic is None:
            return self, np.int64(0)
        affordable = budget >= 4 * _BALANCING_POINTS * self.cost
        u = points.random_normals(xp.zeros((), np.uint64), xp.arange(_BALANCING_POINTS), self.size)
        margins, scales = self.members(self.only_if(affordable, u)), xp.ones(len(self.programs))

        def mean(values: Array) -> Array:
            return xp.nansum(values, axis=0) / xp.sum(~xp.isnan(margins), axis=0)

        # The standard deviation is preferred, and the mean size serves a member that hardly varies.
        for scale in (mean(xp.abs(margins)), xp.sqrt(mean((margins - mean(margins)) ** 2))):
            scales = xp.where(affordable & (scale > 1e-12 * xp.abs(margins[0])) & (scale < np.inf), scale, scales)
        return dataclasses.replace(self, scales=scales), affordable * _BALANCING_POINTS * self.cost

    @property
    def size(self) -> int:
        return self.transform.layout.size

    @property
    def chunk(self) -> int:
        """The points that a kernel takes at once. A black box gets many, to share among its workers."""
        if self.external:
            return max(16, min(1024, 2**15 >> self.size.bit_length()))
        return max(1, min(256 if self.is_cheap else 32, 2**12 >> self.size.bit_length()))

    @property
    def is_costly(self) -> bool:
        return not self.is_cheap

    @property
    def external(self) -> bool:
        """Whether it calls a black box."""
        return any(boxes.solvers for boxes in self.boxes)

    @property
    def differenced(self) -> bool:
        """Whether it calls a black box that has no `gradient=`."""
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


def _margin_and_gradient(g: Function, u: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(g.at)(u)


_MARGIN, _MEMBERS, _MARGIN_AND_GRADIENT = Kernel(Function.at), Kernel(Function._members), Kernel(_margin_and_gradient)


@eqx.filter_custom_jvp
def _differenced(g: Function, u: Array) -> Array:
    """The margin, with a derivative by forward differences."""
    return g._margin(u)


@_differenced.def_jvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Differences in normal space, where one step suits every variable. They serve the distributions' numbers too."""
    (g, u), (changes, move) = refuse_derivative(primals, FIRST_ORDER_ONLY), tangents
    margins = jax.vmap(g._margin)(u + g.resolution * jnp.eye(g.size + 1, g.size, -1))
    move = 0 * u if move is None else move
    if jax.tree.leaves(changes.transform):  # a change in a distribution acts as a move of the point
        values = g.transform.values(u)
        move -= push_forward(lambda transform: transform.coordinates(values), g.transform, changes.transform)
    change = jnp.sum((margins[1:] - margins[0]) / g.resolution * move)
    if jax.tree.leaves(changes.programs):
        change += push_forward(
            lambda programs: eqx.tree_at(lambda g: g.programs, g, programs)._margin(u), g.programs, changes.programs
        )
    return margins[0], change
