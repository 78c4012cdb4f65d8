"""With the variables fixed: the probability of being failed at one time, and the rate of entering failure.

The rate is the flow of probability through the limit state, by Rice's formula in the form that Belyaev gave it for
vectors:

    ν = ∫ φ(z) E[(speed of z toward failure, relative to the surface)⁺] dA

z holds the normal scores of the loads. The surface is reached along rays from the median load, or along parallel lines,
on a fixed rule. This is the kernel of a time-variant analysis, so it is written in JAX for one point.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf

from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.crossing.passage import Passage
from jaxrel.probability import normal
from jaxrel.probability.process import Motion
from jaxrel.reliability.lines import onto_plane
from jaxrel.reliability.methods.directional_simulation import beyond_radius, radial_density
from jaxrel.reliability.search import dot, unit_and_length

CrossingRate = Literal["rice", "vanmarcke", "envelope"]
CROSSINGS: tuple[CrossingRate, ...] = get_args(CrossingRate)
FARTHEST = 36.0  # the longest ray or line, in standard deviations. Its tail is near the smallest float
LEAST = 1e-300  # stands for a probability of zero
_FAR_NAN = 12  # standard deviations, beyond which a NaN counts as failure


class Scheme(NamedTuple):
    """How the loads are integrated over."""

    crossings: str = "rice"
    rule: str = "auto"  # or "rays", "lines", or "plane", which is one line through the loads' design point
    singly: bool = False  # each channel crosses while the others stand still, which is the point-crossing formula
    still: bool = False  # no rate is wanted, so the processes need no derivative
    slow: tuple[int, ...] = ()  # the channels that are held still, as if they were variables


class Loads(eqx.Module):
    """The limit state over the loads, for one sample of the variables. Its channels are those that are not slow."""

    passage: Passage
    values: list[Array]
    held: Array  # the scores of the slow channels
    motion: Motion
    scheme: Scheme = eqx.field(static=True)
    jumps: tuple[bool, ...] = eqx.field(static=True)
    pauses: tuple[bool, ...] = eqx.field(static=True)

    @classmethod
    def at(cls, passage: Passage, scheme: Scheme, u: Array) -> "Loads":
        """The loads at `u`, which has the coordinates of the variables and then the scores of the slow channels."""
        values, quick = passage.values(u), [i for i in range(len(passage.names)) if i not in scheme.slow]
        motion = jax.tree.map(lambda field: field[np.array(quick)], passage.motion(values))
        motion = motion._replace(speed=np.zeros(len(quick))) if scheme.still else motion
        kinds = (tuple(kind[i] for i in quick) for kind in (passage.jumps, passage.pauses))
        return cls(passage, values, u[passage.size :][: len(scheme.slow)], motion, scheme, *kinds)

    def _margin(self, z: Array, on: Array, time: Scalar) -> Scalar:
        slow = self.scheme.slow
        order = np.argsort([*(i for i in range(len(z) + len(slow)) if i not in slow), *slow])
        if slow:
            z, on = jnp.concatenate([z, self.held])[order], jnp.append(on, np.ones(len(slow)))[order]
        return self.passage.margin(self.values, z, on, time)

    def _enveloped(self) -> Array:
        """A mask of the channel that is replaced by its envelope: the quickest."""
        return np.arange(len(self.jumps)) == jnp.argmax(self.motion.speed)

    def margin(self, z: Array, on: Array, time: Scalar) -> Scalar:
        """The margin at the scores `z`, with the channels that are `on`.

        For an envelope, the quickest channel's score is that of its amplitude, which acts with either sign.
        """
        if self.scheme.crossings != "envelope":
            return self._margin(z, on, time)
        return minimum(*(self._margin(jnp.where(self._enveloped(), s * _amplitude(z), z), on, time) for s in (1, -1)))

    def speeds(self, z: Array) -> Array:
        """The standard deviation of the time derivative of each score."""
        speed, frequency = self.motion[:2]
        if self.scheme.crossings != "envelope":
            return speed
        stretch = _amplitude(z) * jnp.exp(normal.log_cdf(-z) - normal.log_density(z))
        return jnp.where(self._enveloped(), jnp.sqrt(maximum(speed**2 - frequency**2, LEAST)) * stretch, speed)


def _amplitude(z: Array) -> Array:
    """The Rayleigh amplitude that has the normal score `z`."""
    return jnp.sqrt(maximum(-2 * normal.log_cdf(-z), LEAST))


def falling_speed(drift: Array, spread: Array) -> Array:
    """E[max(−V, 0)] for a normal speed V with the mean `drift` and the standard deviation `spread`."""
    x = clip(drift / spread, -40, 40)
    return maximum(spread * jnp.exp(normal.log_density(x)) - drift * normal.cdf(-x), 0)


def first_of_clumps(flow: Array, drift: Array, narrowness: Array, beta: Array) -> Array:
    """The part of the flow across a level, `beta` deviations away, that starts a clump (Vanmarcke 1975).

    `narrowness` is (mean frequency / speed)², which is 1 for a single tone.
    """
    first = -jnp.expm1(-(maximum(1 - narrowness, 1e-16) ** 0.6) * math.sqrt(2 * math.pi) * maximum(beta, 1))
    # A barrier that falls onto the load is crossed once, and not in a clump.
    return first * flow + (1 - first) * maximum(-drift, 0)


class SurfaceElement(NamedTuple):
    """The limit state's surface where a line meets it."""

    unit: Array  # its normal, toward safety
    drift: Scalar  # how fast it moves away
    area: Scalar  # of the surface, for each unit of area across the line

    @classmethod
    def at(
        cls, margin: Callable[[Array, Scalar], Scalar], point: Array, direction: Array, time: Scalar
    ) -> "SurfaceElement":
        gradient, drift = jax.grad(margin, (0, 1))(point, time)
        unit, slope = unit_and_length(gradient)
        return cls(unit, drift / jnp.where(slope > 0, slope, 1), 1 / maximum(jnp.abs(dot(unit, direction)), 1e-6))

    def flow(self, speeds: Array) -> Scalar:
        """Rice's rate for a unit of density and of area. `speeds` are those of the coordinates."""
        return falling_speed(self.drift, jnp.sqrt(jnp.sum((self.unit * speeds) ** 2) + 1e-200))


class Instant(NamedTuple):
    """The probabilities of being failed and of being safe at one time, and the rate of entering failure."""

    failed: Array
    safe: Array
    flux: Array
    renewals: Any = None  # for each channel, the probability that a new draw of it turns safety into failure


def _on_surface(loads: Loads, z: Array, direction: Array, on: Array, time: Scalar) -> tuple[Array, Array]:
    """The flow for each unit of density along `direction`, and the chance that a new draw of each channel is safe."""
    element, speeds = SurfaceElement.at(lambda z, time: loads.margin(z, on, time), z, direction, time), loads.speeds(z)
    unit, beta = element.unit, jnp.abs(dot(z, element.unit))
    if loads.scheme.singly:
        flow = jnp.sum(jnp.abs(unit * speeds)) / math.sqrt(2 * math.pi) + maximum(-element.drift, 0)
    else:
        flow = element.flow(speeds)
    if loads.scheme.crossings == "vanmarcke":
        narrowness = dot(unit**2, loads.motion.mean_frequency) ** 2 / (dot(unit**2, speeds**2) + 1e-200)
        flow = first_of_clumps(flow, element.drift, narrowness, beta)
    return flow * element.area, erf(beta * jnp.abs(unit) / jnp.sqrt(4 - 2 * unit**2))


def _margin_along(s: Scalar, args: tuple[Loads, Array, Array, Array, Scalar, Scalar]) -> Scalar:
    loads, origin, direction, on, time, sense = args
    return sense * loads.margin(origin + s * direction, on, time)


def _root_on_line(args: Any, low: float, start: Any) -> tuple[Scalar, Array]:
    """The distance at which a line meets the limit state, and whether it does.

    A NaN far out counts as failure, which adds at most the probability of getting there.
    """
    root = find_root(_margin_along, args, start, low, FARTHEST, tolerance=1e-7, continuous=True)
    return nan_unless(~root.undefined | (root.x > _FAR_NAN), root.x), root.found


def _by_rays(loads: Loads, directions: Array, on: Array, time: Scalar) -> Instant:
    """Directional integration: the mean over rays from the median load, which may itself be safe or failed."""
    size = len(loads.jumps)
    centre = frozen(loads.margin(jnp.zeros(size), on, time))
    sense = jnp.where(centre > 0, 1.0, -1.0)

    def ray(direction: Array) -> tuple[Array, Array, Array]:
        radius, found = _root_on_line((loads, jnp.zeros(size), direction, on, time, sense), 0.0, 3.0)
        flow, renewals = _on_surface(loads, jnp.where(found, radius, 1.0) * direction, direction, on, time)
        beyond = beyond_radius(radius, size)
        return beyond, jnp.where(found, radial_density(maximum(radius, 1e-9), size) * flow, 0), beyond * renewals

    beyond, flux, renewals = (part.mean(axis=0) for part in jax.vmap(ray)(directions))
    beyond = nan_unless(~jnp.isnan(centre), beyond)
    return Instant(jnp.where(sense > 0, beyond, 1 - beyond), jnp.where(sense > 0, 1 - beyond, beyond), flux, renewals)


def toward_failure(loads: Loads, on: Array, time: Scalar) -> tuple[Array, Scalar]:
    """The direction and the distance of the loads' design point, by steps of Hasofer and Lind's method."""

    def step(z: Array, _: None) -> tuple[Array, tuple[Array, Scalar]]:
        value, gradient = jax.value_and_grad(loads.margin)(z, on, time)
        alpha, slope = unit_and_length(-gradient)
        alpha = jnp.where(slope > 0, alpha, len(z) ** -0.5)
        beta = clip(dot(z, alpha) + clip(value / jnp.where(slope > 0, slope, 1e-100), -8, 8), -FARTHEST, FARTHEST)
        return beta * alpha, (alpha, beta)

    alphas, betas = jax.lax.scan(step, jnp.linspace(0.1, 0.2, len(loads.jumps)), length=10)[1]
    return alphas[-1], betas[-1]


def _by_lines(loads: Loads, offsets: Array, on: Array, time: Scalar) -> Instant:
    """Line integration: the mean over lines that are parallel to the direction of the loads' design point."""
    size, is_plane = len(loads.jumps), loads.scheme.rule == "plane"
    alpha, beta = toward_failure(*((loads, on, time) if is_plane else frozen((loads, on, time))))

    def line(origin: Array) -> Instant:
        s, found = _root_on_line((loads, origin, alpha, on, time, 1.0), -FARTHEST, beta)
        flow, renewals = _on_surface(loads, origin + jnp.where(found, s, 1.0) * alpha, alpha, on, time)
        flux = jnp.where(found, jnp.exp(normal.log_density(s)) * flow, 0)
        return Instant(normal.cdf(-s), normal.cdf(s), flux, normal.cdf(-s) * renewals)

    if is_plane:
        return line(jnp.zeros(size))
    return jax.tree.map(lambda part: part.mean(axis=0), jax.vmap(line)(onto_plane(offsets, alpha)))


def instant(model: tuple[Passage, Scheme, Array], u: Array, time: Scalar) -> Instant:
    """The state at one time by one part of a rule, summed over every way for the pulses to be on or off.

    `flux` includes the entries into failure by a jump of a load.
    """
    loads, rule = Loads.at(*model[:2], u), jnp.asarray(model[2])
    size, integrate = len(loads.jumps), _by_rays if loads.scheme.rule == "rays" else _by_lines
    states = list(itertools.product(*([0.0, 1.0] if pauses else [1.0] for pauses in loads.pauses)))
    if len(states) == 1:
        each = jax.tree.map(lambda part: part[None], integrate(loads, rule, jnp.ones(size), time))
    else:
        each = jax.vmap(lambda on: integrate(loads, rule, on, time))(jnp.array(states))
    _, _, arrivals, presence = loads.motion
    chances = jnp.where(np.array(states) > 0, presence, 1 - presence)
    failed, safe, flux = (dot(jnp.prod(chances, axis=1), part) for part in each[:3])
    for i in np.flatnonzero(loads.jumps):
        for row, state in enumerate(states):
            if not state[i]:
                continue
            if size == 1:
                turns = each.failed[row] * safe
            elif loads.pauses[i]:
                # Wen's coincidences: the pulse arrives while the others are on, and they alone are safe.
                turns = maximum(each.failed[row] - each.failed[states.index((*state[:i], 0.0, *state[i + 1 :]))], 0)
            else:
                turns = each.renewals[row, i]
            flux += arrivals[i] * jnp.prod(jnp.delete(chances[row], i)) * turns
    return Instant(failed, safe, flux)
