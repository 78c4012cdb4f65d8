"""Line sampling: the probability along each line toward a design point is exact, and only the lines are sampled.

Choose it for a small Pf with a continuous limit state, and whenever a simulated Pf must be differentiated. With several
design points, each has the part of space that lies furthest beyond its own tangent plane.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.probability import normal, points
from jaxrel.reliability.design_point import probes_of
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.lines import entry, onto_plane, widen
from jaxrel.reliability.mixture import in_use, pick
from jaxrel.reliability.modes import Modes, survey
from jaxrel.reliability.row_order import across_rows
from jaxrel.reliability.search import across, length
from jaxrel.reliability.simulation import Draw, Plan, Sampler, simulate, sobol_chunks
from jaxrel.reliability.stretches import Crossings, Lines, Measure, integrate, most_margins, moving_part

# The stations of a line lie at scale × max(|β|, 2) + offset: close together just past the design point, where most
# of the probability is, and sparse back through the origin to the far side.
_SCALES = np.array([-1, -1, -1, -0.5, 0, 0.5, 1, 1, 1, 1, 1, 1, 1, 1])
_OFFSETS = np.array([-5, -1, -0.05, 0, 0, 0, -0.5, 0.05, 0.25, 0.5, 0.85, 1.4, 2.5, 5])


def _stations(betas: Array) -> Array:
    """Where each mode's lines are tried for a change of sign. One is just past the design point, for a thin band."""
    stations = _SCALES[:, None] * xp.maximum(xp.abs(betas), 2) + _OFFSETS[:, None]
    nearest = xp.argmin(xp.abs(stations - betas - 0.05), axis=0)
    return xp.where(np.arange(len(stations))[:, None] == nearest, betas + 0.05, stations)


def _beyond(s: Array, signs: Array) -> Array:
    """The sum of signs · Φ(−s), with its whole part kept apart so that a remote failed stretch does not cancel away."""
    sides = xp.where(s < 0, -1.0, 1.0)
    return xp.sum(signs * (s < 0), axis=0) + xp.sum(signs * sides * normal.cdf(-sides * s), axis=0)


_NORMAL = Measure(_beyond, lambda s: xp.exp(normal.log_density(s)))


def _tilted(g: Function, found: Modes, spent: Array, budget: Array) -> tuple[Modes, Array]:
    """Turn the lines a little if some of them never fail, and count the evaluations so far.

    Such lines may run beside a boundary, whose movement changes Pf but no crossing: the derivative would miss it.
    """
    (directions, betas, shares, _), count = found, 16 if g.external else 128
    affordable = budget - spent >= 40 * count * g.cost
    modes = pick(shares, (xp.arange(count) + 0.5) / count)
    z = points.random_normals(xp.full((), 2, np.uint64), xp.arange(count), g.size)
    along = (betas[modes] + np.array([[0.05], [4.0]]))[..., None] * directions[modes]
    margins = g.evaluate(g.only_if(affordable, 1.3 * across(z, directions[modes]) + along))
    aside = across(xp.asarray(probes_of(g.size)[0]), directions)
    # The turn moves the design point sideways by at most 0.6 standard deviations, which adds little variance.
    angles = affordable * xp.any(xp.all(margins > 0, axis=0)) * 0.6 / xp.maximum(xp.abs(betas), 3)
    turned = directions + (angles / xp.maximum(length(aside), 1e-9))[:, None] * aside
    return found._replace(directions=turned / length(turned)[:, None]), spent + affordable * 2 * count * g.cost


class LineSampling(Sampler):
    """Each sample is a line. Its last two Sobol coordinates choose its design point and its random point."""

    smooth: ClassVar[bool] = True
    modes: Modes = eqx.field(default=None)  # found by `plan`

    def plan(self, g: Function, effort: Effort) -> Plan:
        g, spent = g.balanced(effort.max_evaluations)
        found = survey(g, effort.max_evaluations // 2)
        modes, spent = _tilted(g, in_use(found.modes), spent + found.evaluations, effort.max_evaluations)
        modes = modes._replace(directions=across_rows(g.transform, modes.directions))
        return Plan(dataclasses.replace(self, modes=modes), spent, found.complete)

    def chunk_size(self, g: Function) -> int:
        return 256

    def most_margins(self, g: Function) -> int:
        return most_margins(len(_SCALES))

    def _begin(self, modes: Array, lines: Lines) -> Array:
        """Where each line enters the part of space that belongs to its mode."""
        directions, betas, shares, _ = self.modes
        rivals = (shares > 0)[:, None] & (np.arange(len(shares))[:, None] != modes)
        entries = entry(*lines, betas[modes], directions[:, None], betas[:, None])
        return xp.max(xp.where(rivals, entries, -np.inf), axis=0)

    def draw(self, g: Function, state: Array, chunks: Array, active: Array) -> Draw:
        z = sobol_chunks(state, chunks, self.chunk_size(g), g.size + 1)
        modes = pick(self.modes.shares, normal.cdf(z[:, -2]))
        # The widening is less in many dimensions, where it would soon spoil the weights.
        offsets, counts = widen(z[:, :-2], math.sqrt(1 + 1.25 / max(g.size - 1, 1) ** 0.75))
        directions, scale = self.modes.directions[modes], counts / self.modes.shares[modes]
        lines = Lines(onto_plane(offsets, directions), directions)
        begin = self._begin(modes, lines)
        stations = xp.maximum(_stations(self.modes.betas)[:, modes], begin)
        # The random point lies within three standard deviations of the design point.
        random_point = xp.maximum(xp.maximum(self.modes.betas[modes], 0) - 3 + 6 * normal.cdf(z[:, -1]), begin), 6.0
        found = integrate(g, lines, _NORMAL, begin, stations, random_point, active)
        weight, rough, undefined = scale * found.probability, scale * xp.abs(found.rough), scale * found.undefined
        return Draw(
            found.shown, weight, weight != 0, undefined, found.evaluations, counts, rough, (scale, found.crossings)
        )

    @classmethod
    def weights(cls, g: Function, found: tuple[Array, Crossings]) -> Array:
        return found[0] * moving_part(g, _NORMAL, found[1])


def line_sampling(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    keep: bool | int = False,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, by integrating exactly along lines toward the design points.

    Choose it for a small Pf with a continuous margin. The estimate is smooth, so `jax.grad` gives the derivative of
    `pf` and `beta`. That derivative is NaN if the margin jumps where it fails.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        key: A JAX key or a whole number. By default a fixed one, so that a run repeats.
        cov: The coefficient of variation of Pf at which to stop. By default 0.01.
        samples: A fixed number of lines, at least 32, in place of `cov`. By default, as many as `cov` needs.
        keep: True to return the point where each line meets the limit state, weighted by the line's probability, in
            `samples`, or a number for the first so many. By default False. It is refused for a black box.
        max_evaluations: The most evaluations of `g`. By default 2e7, or no limit if `samples` is given.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN with `converged`
            False. Under `jit` and `vmap` it always returns NaN.

    Returns:
        Pf, β, the coefficient of variation and a 95 % interval. It warns, and `converged` is False, if the budget ends
        first or no failure is seen.

    Raises:
        ModelError: An input or an option is wrong.
        AnalysisError: The limit state is NaN where that matters, or the budget is too small for any estimate.

    Source:
        Line sampling, with an important direction for each design point, and scrambled Sobol points.

    Example:
        ```python
        import jaxrel as rel

        inputs = {"strength": rel.Normal(mean=10, std=1.6), "load": rel.Normal(mean=4, std=1.2)}
        result = rel.line_sampling(lambda x: x["strength"] - x["load"], inputs)
        print(f"{result.beta:.2f}")  # 3.00
        ```
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01, default_budget=2 * 10**7)
    return simulate("line_sampling", LineSampling(), g, inputs, effort, keep, throw)
