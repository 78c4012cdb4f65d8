"""Directional simulation: the probability along each ray from the origin is exact, and only the rays are sampled.

Choose it for up to about ten variables. It needs no design point and no gradient, and looks in every direction alike,
so it finds ways to fail that searches miss. With many variables, few rays come near the failure region.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import numpy as np
from scipy import special

from jaxrel.core.arrays import Array, with_host_version, xp
from jaxrel.probability import normal
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.search import length
from jaxrel.reliability.simulation import Draw, Sampler, simulate, sobol_chunks
from jaxrel.reliability.stretches import Crossings, Lines, Measure, integrate, most_margins, moving_part

_LONGEST_SERIES = 60  # coordinates; with more, the incomplete gamma function is the quicker
_upper_gamma = with_host_version(special.gammaincc)(jax.scipy.special.gammaincc)


def radial_density(radius: Array, size: int) -> Array:
    """The density of the length of a standard normal vector of `size` coordinates: the chi distribution."""
    power = (size - 1) * xp.log(radius) if size > 1 else 0
    return xp.exp(power - radius**2 / 2 - (size / 2 - 1) * math.log(2) - math.lgamma(size / 2))


def _beyond_radius(radius: Array, size: int) -> Array:
    """The probability beyond a radius. For few variables its finite series is far quicker than the general function."""
    x = radius**2 / 2
    if size > _LONGEST_SERIES:
        return _upper_gamma(size / 2, x)
    series = xp.zeros_like(x)
    for order in np.arange(size / 2, 0.75, -1):
        series = 1 + series * x / order
    if size % 2 == 0:
        return xp.exp(-x) * series
    return 2 * normal.cdf(-radius) + xp.exp(-x) * series * radius * math.sqrt(2 / math.pi)


_with_slope = jax.custom_jvp(_beyond_radius, nondiff_argnums=(1,))
beyond_radius = with_host_version(_beyond_radius)(_with_slope)


@_with_slope.defjvp
def _(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return beyond_radius(primals[0], size), -radial_density(primals[0], size) * tangents[0]


def _measure(size: int) -> Measure:
    return Measure(lambda r, signs: xp.sum(signs * beyond_radius(r, size), axis=0), lambda r: radial_density(r, size))


def _stations(g: Function) -> tuple[np.ndarray, float, float]:
    """The radii at which each ray is tried, and the range in which they are close. That range leaves out a probability
    of 1e-6 near the origin and 1e-13 beyond it; a few remote radii follow.
    """
    near = math.sqrt(2 * special.gammaincinv(g.size / 2, 1e-6))
    far, *remote = np.sqrt(2 * special.gammainccinv(g.size / 2, [1e-13, 1e-25, 1e-60, 1e-250]))
    close = np.linspace(near, far, 8 if g.external else 13)
    return np.array([*close, *remote[: 1 if g.external else None]]), near, far


class DirectionalSimulation(Sampler):
    """Each sample is a ray. Its last Sobol coordinate chooses its random point."""

    takes_samples: ClassVar[bool] = False
    smooth: ClassVar[bool] = True

    def chunk_size(self, g: Function) -> int:
        return 512

    def most_margins(self, g: Function) -> int:
        return most_margins(len(_stations(g)[0]))

    def draw(self, g: Function, state: Array, chunks: Array, active: Array) -> Draw:
        z, (radii, near, far) = sobol_chunks(state, chunks, self.chunk_size(g), g.size + 1), _stations(g)
        rays, begin = Lines(xp.zeros((len(z), 1)), z[:, :-1] / length(z[:, :-1])[:, None]), xp.zeros(len(z))
        random_point = near + (far - near) * normal.cdf(z[:, -1]), far - near
        found = integrate(g, rays, _measure(g.size), begin, radii[:, None] + begin, random_point, active)
        weight, rough = found.probability, xp.abs(found.rough)
        return Draw(found.shown, weight, weight != 0, found.undefined, found.evaluations, 1.0, rough, found.crossings)

    @classmethod
    def weights(cls, g: Function, found: Crossings) -> Array:
        return moving_part(g, _measure(g.size), found)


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

    Choose it for up to about ten variables. It needs no design point, and looks in every direction alike. The estimate
    is smooth, so `jax.grad` gives the derivative of `pf` and `beta`.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        key: A JAX key or a whole number. By default a fixed one, so that a run repeats.
        cov: The coefficient of variation of Pf at which to stop. By default 0.01.
        samples: A fixed number of rays, at least 32, in place of `cov`. By default, as many as `cov` needs.
        keep: True to return the point where each ray meets the limit state, weighted by the ray's probability, in
            `samples`, or a number for the first so many. By default False. It is refused for a black box.
        max_evaluations: The most evaluations of `g`. By default 1e8, or no limit if `samples` is given.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN with `converged`
            False. Under `jit` and `vmap` it always returns NaN.

    Returns:
        Pf, β, the coefficient of variation and a 95 % interval. It warns, and `converged` is False, if the budget ends
        first or no failure is seen.

    Raises:
        ModelError: An input or an option is wrong.
        AnalysisError: The limit state is NaN where that matters, or the budget is too small for any estimate.

    Source:
        Directional simulation in standard normal space, where the squared distance along a ray has the chi-square
        distribution.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01, default_budget=10**8)
    return simulate("directional_simulation", DirectionalSimulation(), g, inputs, effort, keep, throw)
