"""The flaw-size grid: intervals along the flaw's axis, placed where the answer comes from, and the error they leave.

A cheap pilot traces the limit state in the plane of the flaw's position and one direction of the other variables.
Its rays run at 45°, so it follows a curve that is flat, steep or a step equally well.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.assessment.fragility.axes import Given, Known, Slices
from jaxrel.assessment.fragility.curve import ORDER, Curve
from jaxrel.assessment.fragility.directions import CERTAIN
from jaxrel.assessment.model.lines import roots_on
from jaxrel.assessment.model.margins import ARREST, LIFE, START, TOTAL
from jaxrel.core.arrays import Array, running_maximum, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.core.roots import Root
from jaxrel.probability import normal
from jaxrel.reliability.search import dot

_RAYS = 1 + 4 * np.sinh(np.linspace(-3.65, 3.15, 48))  # where each meets the axis of the flaw's position
_FINE = np.linspace(0, len(_RAYS) - 1, 4 * len(_RAYS) - 3)
_REFINE = np.maximum(1 - np.abs(_FINE - np.arange(len(_RAYS))[:, None]), 0)  # linear interpolation, as a matrix
_TEMPER = 3.0  # intervals are as dense as the probability to this root, so that the tails get some
JUMP_START = 2.0  # the position from which a jump is sought
_NODES, _WEIGHTS = gauss_legendre(ORDER)
_HIGHEST = np.polynomial.legendre.Legendre.basis(ORDER - 1)(2 * _NODES - 1)
_TO_HIGHEST = (2 * ORDER - 1) * _HIGHEST * _WEIGHTS  # from a cubic's nodes to its highest Legendre coefficient
_TO_ENDS = np.vander([-1, 1], ORDER) @ np.linalg.inv(np.vander(2 * _NODES - 1))


def interpolated(x: Array, xs: Array, ys: Array) -> Array:
    """Linear interpolation along the last axis, constant beyond the ends."""
    i = xp.sum(x[..., None] >= xs[..., None, 1:-1], axis=-1)
    x0, x1, y0, y1 = (xp.take_along_axis(column, i + step, axis=-1) for column in (xs, ys) for step in (0, 1))
    return y0 + (y1 - y0) * clip((x - x0) / xp.where(x1 > x0, x1 - x0, 1.0), 0, 1)


class Grid(NamedTuple):
    """P(failure | flaw) jumps where a margin that no other variable moves passes zero, so there is an edge there.

    Such an edge follows the parameters, and so carries the jump's derivative.
    """

    edges: Array
    motion: Array  # of each edge, as each of the jumps moves
    jumps: Root
    pilot: tuple[Array, Array]  # positions, and how far along the pilot's direction the limit state lies there
    evaluations: Array

    def split(self, parts: np.ndarray) -> "Grid":
        """With each interval cut into so many equal parts."""
        places = np.concatenate([[0], np.cumsum(np.repeat(1 / parts, parts))]).round(9)
        matrix = np.maximum(1 - np.abs(places[:, None] - np.arange(len(parts) + 1)), 0)
        return self._replace(edges=self.edges @ matrix.T, motion=matrix @ self.motion)


def margins_that_jump(slices: Slices) -> np.ndarray:
    """The margins at whose zeros the curve may jump: those of life, of the start and of the threshold."""
    return np.array([] if isinstance(slices.axis, Known) else [LIFE, START, ARREST][: 2 + slices.model.can_arrest], int)


def grid_of(slices: Slices, direction: Array, inner: int) -> Grid:
    """`inner` intervals where it matters, one beyond each end, and an edge at each possible jump."""
    axis, which = slices.axis, margins_that_jump(slices)
    assert not isinstance(axis, Given)
    rays = _RAYS[23:24] if isinstance(axis, Known) else _RAYS
    count, is_ray = len(rays), np.arange(len(rays) + len(which)) < len(rays)
    # The jumps lie along the axis itself, and are found in the same batch as the rays.
    origins, which = np.append(rays, np.zeros(len(which))), np.append(np.full(count, TOTAL), which)
    line = slices.line(origins, 0 * direction, is_ray[:, None] * direction, 1.0, which)
    start, low, tolerance = np.where(
        is_ray, [-origins / 2, 0 * origins + CERTAIN, 0 * origins + 1e-2], [[JUMP_START], [-normal.FARTHEST], [1e-9]]
    )
    roots = roots_on(slices.model, line, start, low, normal.FARTHEST, tolerance=tolerance)
    reaches, jumps = roots.x[..., :count], Root(*(field[..., count:] for field in roots))
    positions, spent = running_maximum(rays + reaches), roots.evaluations.sum(axis=-1) + count
    if isinstance(axis, Known):
        edges = np.linspace(0, 1, 5) + xp.zeros(reaches.shape)
        return Grid(edges, xp.zeros((*edges.shape, 0)), jumps, (edges, reaches + 0 * edges), spent)

    point = slices.linearized(rays + reaches, reaches[..., None] * direction)
    cosines = xp.where(roots.found[..., :count] & (point.slope > 0), clip(dot(point.alpha, direction), 0.3, 1), 1.0)
    fine, betas = positions @ _REFINE, (reaches * cosines) @ _REFINE
    remoteness, first, last = axis.remoteness(fine, betas)
    density = xp.exp(-remoteness / (2 * _TEMPER))
    steps = (density[..., 1:] + density[..., :-1]) * xp.hypot(xp.diff(fine), xp.diff(maximum(betas, -4))) + 1e-12
    mass = xp.concatenate([0 * steps[..., :1], xp.cumsum(steps, axis=-1)], axis=-1)
    levels = 0.5 - 0.498 * np.cos(np.linspace(0, np.pi, inner + 1))
    edges = clip(interpolated(mass[..., -1:] * levels, mass, fine), first + 0.01, last - 0.01)

    jumps = jumps._replace(x=clip(jumps.x, first, last), found=jumps.found & (jumps.x > first) & (jumps.x < last))
    is_on_jump = xp.abs(edges[..., None] - jumps.x[..., None, :]).min(axis=-1) < 1e-6
    edges = edges - is_on_jump * 1e-5 * np.arange(1, inner + 2)
    # The edges beside the life's jump go along with it, which keeps a steep curve still.
    own, one = np.eye(len(which) - count), xp.ones(edges[..., :1].shape)
    beside = xp.exp(-4 * (edges - jumps.x[..., :1]) ** 2)[..., None] * own[0]
    motion = xp.concatenate([0 * beside[..., :1, :], beside, one[..., None] * own, 0 * beside[..., :1, :]], axis=-2)
    edges = xp.concatenate([first * one, edges, jumps.x, last * one], axis=-1)
    order = xp.argsort(edges, axis=-1, stable=True)
    edges, motion = xp.take_along_axis(edges, order, axis=-1), xp.take_along_axis(motion, order[..., None], axis=-2)
    return Grid(edges, motion, jumps, (positions, reaches), spent)


def grid_errors(curves: Curve, slopes: Array, is_rough: bool, jumps: Array) -> Array:
    """What each interval adds to the error of a figure, given its `slopes` with respect to the curves' β.

    For a smooth curve that is the effect of each cubic's highest term. The terms of a rough one do not cancel, and a
    step may hide between an edge and the nearest node. Then only the gap between neighbouring cubics shows it.
    """
    highest = curves.betas @ _TO_HIGHEST
    if not is_rough:
        return xp.abs(((slopes @ _HIGHEST) * highest).sum(axis=-2))
    slopes, widths, ends = xp.abs(slopes), maximum(xp.diff(curves.edges), 1e-12), curves.betas @ _TO_ENDS.T
    is_at_jump = xp.any(xp.abs(curves.edges[..., 1:-1, None] - jumps[..., None, :]) < 1e-9, axis=-1)
    gaps = minimum(xp.abs(ends[..., :-1, 1] - ends[..., 1:, 0]), 1) * ~is_at_jump
    hidden = gaps * maximum((slopes[..., -1] / widths)[..., :-1], (slopes[..., 0] / widths)[..., 1:])
    none = 0 * hidden[..., :1]
    hidden = widths * (xp.concatenate([none, hidden], axis=-1) + xp.concatenate([hidden, none], axis=-1))
    # Where a step lies is uncertain by about a fifth of the interval, or by a fifth of the last node's weight.
    return (0.2 * slopes.sum(axis=-1) * xp.abs(highest) + 0.2 * hidden).max(axis=-2)
