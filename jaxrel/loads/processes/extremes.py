"""The distributions of a process' peaks, and of its maximum over a period.

Each has a CDF that is a formula in z, the normal score of the level in the process' own marginal: Rice's for peaks, the
Poisson approximation for the maximum of a smooth process, and exact ones for Poisson and Wiener processes. The map from
normal space solves that formula for z, and then takes the marginal at z.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, not_negative
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.roots import find_root
from jaxrel.probability import normal
from jaxrel.probability.by_score import ByScore
from jaxrel.probability.marginal import Form

_LEAST = 1e-300  # the smallest probability, which keeps a score finite
_LEAST_LOG_CDF = -1e6  # far below the bulk, it keeps a score finite for a search
_LEAST_SQUARED_WIDTH = 1e-12  # of the spectrum, since Rice's formula divides by the width


def _score_of_log_cdf(log_below: Array) -> Array:
    log_below = clip(log_below, _LEAST_LOG_CDF, -_LEAST)
    return normal.score_of_tails(log_below, jnp.log(-jnp.expm1(log_below)))


def _score_of_tails(below: Array, above: Array) -> Array:
    return normal.score_of_tails(jnp.log(clip(below, _LEAST, 1)), jnp.log(clip(above, _LEAST, 1)))


def _shortfall(z: Array, args: tuple[type["_OfProcess"], Array, tuple[Array, ...]]) -> Array:
    """The score that is wanted, less the one at z. `args` are the class, that score, and the parameters."""
    return args[1] - args[0].rescored(z, *args[2])


class _OfProcess(ByScore):
    """A distribution that is defined by a map from the normal score in the process' marginal, `base`, to its own."""

    @staticmethod
    def rescored(z: Array, *parameters: Any) -> Array:
        """The normal score, in this distribution, of the value whose score in `base` is z."""
        raise TypeError("a subclass must define rescored")

    @property
    def _parameters(self) -> list[Any]:
        return [self.given[name] for name in self.forms[0][1:]]

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.base.bounds

    def _convert(self, name: str, value: Any) -> Any:
        return value if name == "base" else super()._convert(name, value)

    def rules(self) -> Iterator[Rule]:
        for name, value in zip(self.forms[0][1:], self._parameters, strict=True):
            yield Rule(name, value == value, "must be a number") if name in self.signed else not_negative(name, value)

    def _score(self, x: Array) -> Array:
        return self.rescored(clip(self.base.to_normal(x), -normal.FARTHEST, normal.FARTHEST), *self._parameters)

    def from_normal(self, u: Array) -> Array:
        def solve(u: Array, *parameters: Array) -> Array:
            ends = -normal.FARTHEST, normal.FARTHEST
            args = type(self), u, parameters
            return find_root(_shortfall, args, maximum(u, 0) + 1, *ends, tolerance=1e-9, continuous=True).x

        return self.base.from_normal(jnp.vectorize(solve)(jnp.asarray(u, float), *self._parameters))


class Peaks(_OfProcess):
    """Rice's (1945) distribution of the local maxima of a smooth process. It is Rayleigh's where `regularity` is 1."""

    forms: ClassVar[tuple[Form, ...]] = (("base", "regularity"),)

    @staticmethod
    def rescored(z: Array, *parameters: Any) -> Array:
        (regularity,) = parameters
        width = jnp.sqrt(maximum(1 - regularity**2, _LEAST_SQUARED_WIDTH))
        crest = regularity * jnp.exp(-(z**2) / 2) * normal.cdf(regularity * z / width)
        return _score_of_tails(normal.cdf(z / width) - crest, normal.cdf(-z / width) + crest)


class CrossingMaximum(_OfProcess):
    """The maximum of a smooth process with `crossings` up-crossings of its median, taking high ones as independent."""

    forms: ClassVar[tuple[Form, ...]] = (("base", "crossings"),)

    @staticmethod
    def rescored(z: Array, *parameters: Any) -> Array:
        start = normal.log_cdf(z)
        return _score_of_log_cdf(start - parameters[0] * jnp.exp(-(z**2) / 2 - start))


class ArrivalMaximum(_OfProcess):
    """The largest of a Poisson number of values, `arrivals` on average, and of one more with probability `present`.

    Where there may be none, it is never below zero.
    """

    forms: ClassVar[tuple[Form, ...]] = (("base", "arrivals", "present"),)

    @staticmethod
    def rescored(z: Array, *parameters: Any) -> Array:
        arrivals, present = parameters
        above = normal.cdf(-z)
        start = jnp.where(z > 0, jnp.log1p(-present * above), jnp.log(1 - present + present * normal.cdf(z)))
        return _score_of_log_cdf(start - arrivals * above)

    def _score(self, x: Array) -> Array:
        return jnp.where((x < 0) & (self.present < 1), -jnp.inf, super()._score(x))

    @property
    def bounds(self) -> tuple[Any, Any]:
        return None, self.base.bounds[1]

    def from_normal(self, u: Array) -> Array:
        none = (self.present < 1) & (u <= self._score(jnp.zeros(())))
        return jnp.where(none, 0.0, super().from_normal(u))


class WienerMaximum(_OfProcess):
    """The maximum of a Wiener process, by the reflection principle.

    `base` is the distribution of the end point, without any downward drift. `drift` is in standard deviations of that.
    """

    forms: ClassVar[tuple[Form, ...]] = (("base", "drift"),)
    signed: ClassVar[tuple[str, ...]] = ("drift",)

    @staticmethod
    def rescored(z: Array, *parameters: Any) -> Array:
        (drift,) = parameters
        z = z + maximum(drift, 0)
        mirrored = jnp.exp(2 * drift * maximum(z, 0) + normal.log_cdf(-maximum(z, 0) - drift))
        score = _score_of_tails(normal.cdf(z - drift) - mirrored, normal.cdf(drift - z) + mirrored)
        return jnp.where(z > 0, score, -math.inf)

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.base.mean - maximum(self.drift, 0) * self.base.std, None
