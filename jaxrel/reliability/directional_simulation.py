"""Directional simulation: the probability along each ray from the origin is exact, and only the rays are sampled.

Choose it for up to about ten variables. It needs no design point and no gradient, and looks in every direction alike,
so it finds ways to fail that searches miss. With many variables, few rays come near the failure region.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, gammaincc
from scipy.special import gammainccinv, gammaincinv

from jaxrel.probability import normal
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.problem import Problem
from jaxrel.reliability.search import dot, length
from jaxrel.reliability.simulation import Draw, Plan, Sampler, simulate, sobol_chunk
from jaxrel.reliability.stretches import Line, Measure, Stretches, integrate, most_margins


def radial_density(radius: Array, size: int) -> Array:
    """Of the length of a standard normal vector."""
    power = (size - 1) * jnp.log(radius) if size > 1 else 0
    return jnp.exp(power - radius**2 / 2 - (size / 2 - 1) * math.log(2) - math.lgamma(size / 2))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def beyond_radius(radius: Array, size: int) -> Array:
    """The probability beyond a radius. For few variables its finite series is far quicker than the general function."""
    x = radius**2 / 2
    if size > 60:
        return gammaincc(size / 2, x)
    series = jnp.zeros_like(x)
    for order in np.arange(size / 2, 0.75, -1):
        series = 1 + series * x / order
    if size % 2 == 0:
        return jnp.exp(-x) * series
    return erfc(radius * math.sqrt(0.5)) + jnp.exp(-x) * series * radius * math.sqrt(2 / math.pi)


@beyond_radius.defjvp
def _(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return beyond_radius(primals[0], size), -radial_density(primals[0], size) * tangents[0]


def _stations(g: Function) -> tuple[np.ndarray, float, float]:
    """The radii that are tried, and the range in which they are close."""
    near = math.sqrt(2 * gammaincinv(g.size / 2, 1e-6))
    far, *remote = np.sqrt(2 * gammainccinv(g.size / 2, [1e-13, 1e-25, 1e-60, 1e-250]))
    close = np.linspace(near, far, 8 if g.external else 13)
    return np.array([*close, *remote[: 1 if g.external else None]]), near, far


class DirectionalSimulation(Sampler):
    smooth: ClassVar[bool] = True

    @classmethod
    def plan(cls, problem: Problem, effort: Effort) -> Plan:
        return Plan(cls())

    def chunk_size(self, g: Function) -> int:
        return 512

    def most_margins(self, g: Function) -> int:
        return most_margins(len(_stations(g)[0]))

    def draw(self, g: Function, state: Array, chunk: Array, active: Array) -> Draw:
        z = sobol_chunk(state, chunk, len(active), g.size + 1)
        stations, near, far = _stations(g)
        measure = Measure(lambda r, signs: dot(signs, beyond_radius(r, g.size)), lambda r: radial_density(r, g.size))

        def one(z: Array, active: Array) -> Stretches:
            line = Line(g, jnp.zeros(g.size), z[:-1] / length(z[:-1]))
            spot = near + (far - near) * normal.cdf(z[-1]), jnp.asarray(far - near)
            return integrate(line, measure, jnp.zeros(()), jnp.asarray(stations), spot, active)

        probability, rough, undefined, shown, evaluations = jax.vmap(one)(z, active)
        return Draw(shown, probability, probability != 0, undefined, evaluations, rough=jnp.abs(rough))


def directional_simulation(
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
    """The probability that `g(x) <= 0`, by integrating exactly along rays from the median point.

    It stops when the estimate's coefficient of variation is `cov` (0.01 by default), or after `samples` rays. `keep`
    returns the point where each ray meets the limit state, weighted by the ray's probability. The estimate is smooth,
    so `jax.grad` gives the derivative of Pf.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01, default_budget=10**8)
    return simulate("directional_simulation", DirectionalSimulation, g, inputs, effort, keep, throw)
