"""Where a straight line in normal space, or in the logarithm of the time, meets a margin of a component.

Every root of an assessment is of this one form. So all are found by the limit state's kernel, and all get their
derivatives from one more.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.margins import LIFE, THRESHOLD, TOTAL
from jaxrel.core.arrays import Array, choose, for_loop, xp
from jaxrel.core.compiling import is_traced
from jaxrel.core.extrema import maximum
from jaxrel.core.roots import Root, follow_root, locate_root
from jaxrel.probability import normal
from jaxrel.reliability.drive import is_plain, last_step, steering
from jaxrel.reliability.limit_state import LimitState
from jaxrel.reliability.stopping import follow_terms

LINES = 8  # of a cell, in a chunk


class Line(NamedTuple):
    """A straight line of points, along which the time may grow too. The fields broadcast to a batch of lines."""

    origin: Array
    direction: Array
    time: Any
    given: Any  # the limit state's last argument: for a component, whether its flaw is `by_size`
    which: Any = TOTAL  # of the margins
    ageing: Any = 0.0  # the rise in the logarithm of the time, for a unit of distance

    def at(self, distance: Array) -> tuple[Array, Array, Any]:
        """The arguments of the limit state."""
        stands_still = type(self.ageing) is float and self.ageing == 0
        time = self.time if stands_still else self.time * xp.exp(self.ageing * distance)
        return self.origin + distance[..., None] * self.direction, time, self.given


def roots_on(model: LimitState, line: Line, start: Any, low: Any, high: Any, **options: Any) -> Root:
    """Where along each line its margin is zero, with no derivative. A line that starts at NaN is idle."""
    batch = np.broadcast_shapes(line.origin.shape[:-1], np.shape(line.time), np.shape(start))

    def margin(distance: Array) -> Array:
        return model.evaluate(*line.at(distance)).pick(line.which)

    return locate_root(margin, start + xp.zeros(batch), low, high, frugal=True, **options)


def failure_on(model: Any, line: Line, start: Array, low: float, **options: Any) -> tuple[Root, Array]:
    """Where each line passes into failure, which is where both its margins have; and which of them decides."""

    def past_margin(which: Any, state: tuple[Root, Any]) -> tuple[Root, Any]:
        # The threshold has mostly been passed where the life runs out, and one evaluation then tells.
        last = state[0]
        first = xp.where(last.found, last.x, start)
        root = roots_on(model, line._replace(which=which), first, last.x, normal.FARTHEST, **options)
        decides = (root.x > last.x) | (which == LIFE)
        x, found = choose(decides, root[:2], last[:2])
        root = Root(x, found, root.undefined | last.undefined, root.evaluations + last.evaluations, last.slope)
        return root, xp.where(decides, which, LIFE)

    no, none = xp.zeros(start.shape, bool), xp.zeros(start.shape, int)
    state = Root(low + xp.zeros(start.shape), no, no, none, xp.zeros(start.shape)), none
    return for_loop(LIFE, THRESHOLD + 1, past_margin, state) if model.can_arrest else past_margin(LIFE, state)


class Crossing(NamedTuple):
    """A known root, and what it adds to its cell: the distance itself, or else a probability beyond it."""

    line: Line  # whose origin is from the cell's point, and whose time is the cell's
    distance: Array
    found: Array
    fallback: Array  # a distance at which the model is known to be defined
    weight: Array
    side: Array  # 1 for the probability beyond, −1 for that before, and 0 for the distance
    begin: Array  # where the line enters the part of space that it stands for
    continuous: Any = True  # else a root at a jump has a derivative of NaN

    def in_cells(self, axes: int) -> "Crossing":
        """From lines with `axes` axes before those of the cells, to (first axis, cells, the other lines)."""
        shape = self.distance.shape

        def arranged(leaf: Array, *own: int) -> Array:
            rows = xp.broadcast_to(leaf, (*shape, *own)).reshape(shape[0], int(np.prod(shape[1:axes])), -1, *own)
            return xp.swapaxes(rows, 1, 2)

        vectors = (arranged(vector, vector.shape[-1]) for vector in self.line[:2])
        return Crossing(Line(*vectors, *map(arranged, self.line[2:])), *map(arranged, self[1:]))


def _margin_along(distance: Array, args: tuple[ComponentLimitState, Line]) -> Array:
    model, line = args
    return model.at(*line.at(distance)).pick(line.which)


def term(model: ComponentLimitState, cell: Array, crossings: Crossing) -> Array:
    """What the crossings of one cell add up to. A cell is a point, and then a time."""

    def of_line(crossing: Crossing) -> Array:
        line = crossing.line._replace(origin=cell[:-1] + crossing.line.origin, time=cell[-1])
        distance = follow_root(_margin_along, (model, line), *crossing[1:4], continuous=crossing.continuous)
        probability = normal.cdf(-crossing.side * maximum(distance, crossing.begin))
        return crossing.weight * jnp.where(crossing.side == 0, distance, probability)

    return jax.vmap(of_line)(crossings).sum()


@last_step
def _cells(origin: Array, time: Array, shape: tuple[int, ...]) -> Array:
    """A row of the point and the time for each line."""
    columns = xp.broadcast_to(origin, (*shape, origin.shape[-1])), xp.broadcast_to(time, shape)[..., None]
    return xp.concatenate(columns, axis=-1).reshape(-1, origin.shape[-1] + 1)


@steering
def _as_crossings(line: Line, root: Root, fallback: Any, continuous: bool, copies: int) -> Crossing:
    """Roots as the crossings of cells, each repeated so many times with its weight shared out."""
    distance = xp.broadcast_to(root.x, (1, copies, *root.x.shape))
    line = line._replace(
        origin=0 * line.origin, time=0.0, which=xp.asarray(line.which, int), ageing=xp.asarray(line.ageing, float)
    )
    numbers = (xp.asarray(x, float) for x in (fallback, 1 / copies, 0, 0))
    crossing = Crossing._make([line, distance, root.found, *numbers, continuous])
    return jax.tree.map(lambda leaf: leaf[0], crossing.in_cells(2))


def followed(model: ComponentLimitState, line: Line, root: Root, fallback: Any, *, continuous: bool) -> Array:
    """The roots, flattened, with their derivatives with respect to the model, and to the origins and times."""
    distances = root.x.ravel()
    if not is_traced():
        return distances
    # As many copies as a cell has lines, so that the kernel of a probability's gradient serves here too.
    crossings = _as_crossings(line, root, fallback, continuous, LINES if is_plain((model, line)) else 1)
    return follow_terms(term, model, _cells(line.origin, line.time, root.x.shape), crossings, distances)
