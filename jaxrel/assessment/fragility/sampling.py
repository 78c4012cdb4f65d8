"""Line sampling of the failure probability at many nodes at once, with scrambled Sobol points.

A node is one conditional probability: that of a flaw of the grid, or of one draw of the variables that are held. Each
has its own scrambles, in a few independent replicates whose scatter gives its error.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxrel.assessment.fragility.axes import Axis, Given, Occasions, Slices
from jaxrel.assessment.fragility.curve import NOTHING, Outcome
from jaxrel.assessment.fragility.directions import CERTAIN, ImportantDirections, place_lines
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.lines import LINES, Crossing, Line, failure_on, term
from jaxrel.core.arrays import Array, choose, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal, points
from jaxrel.reliability.stopping import Loop, Span, Tally

REPLICATES = LINES // 2  # of a node. Nodes are scrambled apart, so together they have many degrees of freedom
ROUGH_CHUNKS = 8  # the fewest that are likely to meet a hump in a rough input
SIDE_FIGURES = 10.0  # a figure beside the answer, such as the yearly Pf, may have this many times its c.o.v.
CHUNKS_FOR_SIDE_FIGURES = {False: 128, True: 16}  # the most, for a crack of one size and for one of several
_LINES_IN_A_DRAW = 2**14  # on the host; more would leave the processor's cache
_ROOT_TOLERANCE = 1e-4  # in standard deviations, which is under 0.1 % of a line's probability
_MOST_LOST = 1e-4  # the share of Pf that may lie where the model is NaN


class Nodes(NamedTuple):
    """The conditional probabilities to be sampled."""

    axis: Axis | Given
    occasions: Occasions
    positions: Array  # with the axes of the occasions, and then one of the nodes
    directions: ImportantDirections
    key: Array
    with_modes: bool  # whether to tell failure by overload from failure by growth
    most_chunks: Any = np.inf  # of each node


class Plan(Protocol):
    """What a stopping rule needs to know. Sampling reads only the nodes."""

    @property
    def nodes(self) -> Nodes: ...


class Sums(NamedTuple):
    """Over the lines of each node."""

    by_replicate: Array  # of the smaller of the two probabilities, of failing and of surviving
    counts: Array  # the weights of each replicate, which stand for its number of lines
    undefined: Array  # the probability that lies where the model is NaN
    evaluations: Array
    overloaded: Array  # the probability of failure by overload
    lines: Array

    def shaped(self, shape: tuple[int, ...]) -> "Sums":
        return Sums(*(leaf.reshape(*shape, *leaf.shape[1:]) for leaf in self))


def _scores(nodes: Nodes, chunks: Array, size: int) -> Array:
    """Sobol points, with axes of (chunks, replicates, halves, nodes). A node has the same ones on every occasion."""
    apart, ones = nodes.directions.are_apart, (1,) * nodes.positions.ndim
    of_node = points.bits(points.stream(nodes.key), np.arange(apart.shape[-1]))
    replicate, half = np.arange(REPLICATES).reshape(-1, 1, *ones), np.arange(2).reshape(-1, *ones)
    chunk = chunks.reshape(-1, 1, 1, *ones)
    # Two halves that are the same take turns in one sequence, which is more even than two.
    states = points.bits(of_node, replicate + REPLICATES * half * apart)
    return points.sobol_normals(states, xp.where(apart, chunk, 2 * chunk + half), 1, size)[..., 0, :]


def _draw(model: ComponentLimitState, cells: Array, plan: Plan, span: Span, active: Array) -> tuple[Tally, Crossing]:
    """The sums of some chunks of lines, and the roots from which `term` gives their derivatives."""
    nodes = plan.nodes
    slices, lines, shape = Slices(model, nodes.axis, nodes.occasions), nodes.directions, nodes.positions.shape
    active = active.reshape(shape) & (span.numbers.reshape(-1, *[1] * (2 + len(shape))) < nodes.most_chunks)
    across = len(slices.others) - 1
    z = _scores(nodes, span.numbers, across + nodes.with_modes)
    place = place_lines(lines, z[..., :across], slices.is_rough)
    line = slices.line(nodes.positions, place.origin, lines.direction)
    start = xp.where(active, lines.beta, xp.nan) + 0 * place.weight
    root, which = failure_on(model, line, start, CERTAIN, slope=-lines.slope, tolerance=_ROOT_TOLERANCE)
    distance, side = maximum(root.x, place.begin), lines.side
    failed = xp.where(active, place.weight * normal.cdf(-distance), 0)
    smaller = xp.where(active, place.weight * normal.cdf(-side * distance), 0)
    overloaded = 0 * failed
    if nodes.with_modes:  # one point of the line's failed part tells which way of failing came first
        within = -normal.score(clip(normal.cdf(-distance) * normal.cdf(z[..., -1]), 1e-300, 1 - 1e-16))
        overloaded = failed * (model.evaluate(*line.at(within)).overload <= 0)

    def by_line(values: Array) -> Array:
        return values.reshape(-1, len(cells), *values.shape[root.x.ndim :])

    def by_replicate(values: Array) -> Array:
        return values.sum(axis=(0, 2)).reshape(REPLICATES, -1).T

    lost = by_line(xp.where(root.undefined, failed, 0))
    just_past = by_line(line.at(root.x + 1e-3)[0])
    worst = xp.take_along_axis(just_past, xp.argmax(lost, axis=0)[None, :, None], 0)[0]
    sums = Sums(
        by_replicate(smaller),
        by_replicate(place.normaliser * active),
        lost.sum(axis=0),
        *(by_line(values).sum(axis=0) for values in (root.evaluations, overloaded, root.evaluations > 0)),
    )
    # A cell of a curve holds the flaw's coordinate, which moves with the grid. Any other cell holds only the time.
    is_offset = (np.arange(model.size) > 0) | isinstance(nodes.axis, Given)
    from_cell = Line(line.origin * is_offset, line.direction, 0.0, line.given, which)
    fallback = clip(lines.beta, CERTAIN, normal.FARTHEST)
    found = Crossing(from_cell, root.x, root.found, fallback, place.weight, side, place.begin)
    return Tally(sums.by_replicate.sum(axis=1), sums, choose(lost.sum(axis=0) > 0, worst, xp.nan)), found.in_cells(3)


def sampling_loop(judge: Callable[..., tuple[Array, Any]], cells: Array) -> Loop:
    """Line sampling of these cells, under the stopping rule `judge`."""
    return Loop(_draw, judge, term, together=max(1, _LINES_IN_A_DRAW // (LINES * len(cells))))


def undefined_part(lost: Array, pf: Array, witnesses: Array) -> tuple[Array, Array]:
    """Whether the model is NaN where that matters to `pf`, and the point of the node that has `lost` most there."""
    leading = lost.shape[:-2]
    worst = xp.argmax(lost.reshape(*leading, -1), axis=-1)[..., None, None]
    witness = xp.take_along_axis(witnesses.reshape(*leading, -1, witnesses.shape[-1]), worst, axis=-2)[..., 0, :]
    return xp.any(lost.sum(axis=-1) > _MOST_LOST * pf + NOTHING, axis=-1), witness


def relative_slopes(probabilities: Callable[[Outcome], tuple[Array, Array]], outcome: Outcome) -> tuple[Array, Array]:
    """The relative change in each of some `probabilities` for a small step in each occasion's Pf; and those steps.

    The two are kept apart because their ratio overflows where a Pf is at its floor.
    """
    step, count = 1e-6 * minimum(*outcome) + 1e-306, outcome.pf.shape[-1]
    moves = np.eye(count + 1, count, -1).reshape(-1, *[1] * (step.ndim - 1), count) * step
    values, scales = probabilities(Outcome(outcome.pf + moves, outcome.survival - moves))
    return xp.moveaxis((values[:, 1:] - values[:, :1]) / scales[:, :1], 1, -1), step
