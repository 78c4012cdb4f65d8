"""NumPyro's univariate families as marginals, under the names that NumPyro gives their parameters.

NumPyro's own `icdf` takes a probability, which rounds to 1 in the upper tail. Here each quantile function is written in
the normal score u, and takes each tail from its own side.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erf, erfinv

from jaxrel.core.checks import Rule
from jaxrel.probability import bounded, extremes, gamma, gaussian, incomplete, normal
from jaxrel.probability.by_score import ByScore
from jaxrel.probability.marginal import Marginal

_LN2, _ROOT2 = math.log(2), math.sqrt(2)


class _SameAsOurs(ByScore):
    """A family that jaxrel has too, under other names for its parameters. All the work is left to jaxrel's."""

    def _as_ours(self) -> tuple[type[Marginal], tuple[Any, ...]]:
        """jaxrel's family, and its native parameters."""
        raise TypeError(f"{type(self).__name__} must define _as_ours")

    def native(self) -> Any:
        family, parameters = self._as_ours()
        return family.tree_unflatten(family.forms[0], parameters)

    @property
    def typical(self) -> Any:
        return self.native().typical

    @property
    def has_variance(self) -> Any:
        return True

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.native().bounds

    def from_normal(self, u: Array) -> Array:
        return self.native().from_normal(u)

    def to_normal(self, x: Any) -> Array:
        return self.native().to_normal(x)

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        return self.native().log_tails(x)

    def _log_density(self, x: Array) -> Array:
        return self.native()._log_density(x)


class Normal(_SameAsOurs):
    forms = (("loc", "scale"),)

    def _as_ours(self) -> Any:
        return gaussian.Normal, (self.loc, self.scale)


class LogNormal(_SameAsOurs):
    forms = (("loc", "scale"),)

    def _as_ours(self) -> Any:
        return gaussian.LogNormal, (self.loc, self.scale)


class Gumbel(_SameAsOurs):
    forms = (("loc", "scale"),)

    def _as_ours(self) -> Any:
        return extremes.Gumbel, (self.loc, self.scale)


class Weibull(_SameAsOurs):
    forms = (("scale", "concentration"),)

    def _as_ours(self) -> Any:
        return extremes.Weibull, (self.concentration, self.scale)


class Exponential(_SameAsOurs):
    forms = (("rate",),)

    def _as_ours(self) -> Any:
        return extremes.Exponential, (1 / self.rate,)


class Gamma(_SameAsOurs):
    forms = (("concentration", "rate"),)

    def _as_ours(self) -> Any:
        return gamma.Gamma, (self.concentration, 1 / self.rate)


class Chi2(_SameAsOurs):
    forms = (("df",),)

    def _as_ours(self) -> Any:
        return gamma.Gamma, (self.df / 2, 2.0)


class Beta(_SameAsOurs):
    forms = (("concentration1", "concentration0"),)

    def _as_ours(self) -> Any:
        return bounded.Beta, (self.concentration1, self.concentration0)


class Uniform(_SameAsOurs):
    forms = (("low", "high"),)

    def rules(self) -> Iterator[Rule]:
        return self.native().rules()

    def _as_ours(self) -> Any:
        return bounded.Uniform, (self.low, self.high)


def _sign(x: Array) -> Array:
    """The sign, taken as 1 at zero. Unlike `abs(x)`, `_sign(x) * x` has a slope there, where every search starts."""
    return jnp.where(x < 0, -1.0, 1.0)


class Logistic(ByScore):
    forms = (("loc", "scale"),)

    def from_normal(self, u: Array) -> Array:
        return self.loc + self.scale * (normal.log_cdf(u) - normal.log_cdf(-u))

    def _score(self, x: Array) -> Array:
        z = (x - self.loc) / self.scale
        return normal.score_of_tails(jax.nn.log_sigmoid(z), jax.nn.log_sigmoid(-z))


class Laplace(ByScore):
    forms = (("loc", "scale"),)

    def from_normal(self, u: Array) -> Array:
        return self.loc - self.scale * _sign(u) * (_LN2 + normal.log_cdf(-_sign(u) * u))

    def _score(self, x: Array) -> Array:
        z = (x - self.loc) / self.scale
        return -_sign(z) * normal.score_of_log(-_sign(z) * z - _LN2)


class Cauchy(ByScore):
    """X = loc + scale · tan(π (Φ(u) − ½)), with the cosine taken from the nearer tail so that it keeps its digits."""

    forms = (("loc", "scale"),)

    def from_normal(self, u: Array) -> Array:
        angle = math.pi * normal.cdf(-_sign(u) * u)
        return self.loc + self.scale * jnp.sin(math.pi / 2 * erf(u / _ROOT2)) / jnp.sin(angle)

    def _score(self, x: Array) -> Array:
        z = (x - self.loc) / self.scale
        return -_sign(z) * normal.score(jnp.arctan2(1.0, _sign(z) * z) / math.pi)


class StudentT(ByScore):
    """T = √df sinh(Y/2), where Y is the logit of a Beta(df/2, df/2) variable."""

    forms = (("df", "loc", "scale"),)

    def from_normal(self, u: Array) -> Array:
        y = incomplete.beta_from_normal(jnp.asarray(u, float), self.df / 2, self.df / 2)
        return self.loc + self.scale * jnp.sqrt(self.df) * jnp.sinh(y / 2)

    def _score(self, x: Array) -> Array:
        y = 2 * jnp.arcsinh((x - self.loc) / (self.scale * jnp.sqrt(self.df)))
        return normal.score_of_tails(*incomplete.beta_log_tails(y, self.df / 2, self.df / 2))


class _Positive(ByScore):
    @property
    def bounds(self) -> tuple[Any, Any]:
        return 0.0, None


def _half_normal(u: Array) -> Array:
    """The unit half-normal variable whose normal score is `u`."""
    lower = _ROOT2 * erfinv(normal.cdf(jnp.where(u < 0, u, 0.0)))
    return jnp.where(u < 0, lower, -normal.score_of_log(normal.log_cdf(-u) - _LN2))


def _half_normal_score(z: Array) -> Array:
    """The normal score of the value `z` of a unit half-normal variable."""
    return normal.score_of_tails(jnp.log(erf(z / _ROOT2)), _LN2 + normal.log_cdf(-z))


class HalfNormal(_Positive):
    forms = (("scale",),)

    def from_normal(self, u: Array) -> Array:
        return self.scale * _half_normal(u)

    def _score(self, x: Array) -> Array:
        return _half_normal_score(x / self.scale)


class HalfCauchy(_Positive):
    forms = (("scale",),)

    def from_normal(self, u: Array) -> Array:
        return self.scale * jnp.sin(math.pi / 2 * normal.cdf(u)) / jnp.sin(math.pi / 2 * normal.cdf(-u))

    def _score(self, x: Array) -> Array:
        below, above = jnp.arctan(x / self.scale), jnp.arctan(self.scale / x)
        return normal.beta_of(above * 2 / math.pi, below * 2 / math.pi)


class Levy(ByScore):
    """X = loc + scale / Z², where Z is a unit half-normal variable."""

    forms = (("loc", "scale"),)

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.loc, None

    def from_normal(self, u: Array) -> Array:
        return self.loc + self.scale / _half_normal(-u) ** 2

    def _score(self, x: Array) -> Array:
        return -_half_normal_score(jnp.sqrt(self.scale / (x - self.loc)))


class InverseGamma(_Positive):
    forms = (("concentration", "rate"),)

    def from_normal(self, u: Array) -> Array:
        y = incomplete.gamma_from_normal(-jnp.asarray(u, float), self.concentration)
        return self.rate * jnp.exp(-y)

    def _score(self, x: Array) -> Array:
        y = jnp.log(self.rate / x)
        return -normal.score_of_tails(*incomplete.gamma_log_tails(y, self.concentration))


def _exponential(u: Array) -> Array:
    """The unit exponential variable whose normal score is `u`."""
    return -normal.log_cdf(-u)


def _exponential_score(e: Array) -> Array:
    """The normal score of the value `e` of a unit exponential variable."""
    return normal.score_of_tails(normal.log_complement(-e), -e)


class Pareto(ByScore):
    """X = scale · exp(E / alpha), where E is a unit exponential variable."""

    forms = (("scale", "alpha"),)

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.scale, None

    def from_normal(self, u: Array) -> Array:
        return self.scale * jnp.exp(_exponential(u) / self.alpha)

    def _score(self, x: Array) -> Array:
        return _exponential_score(self.alpha * jnp.log(x / self.scale))


class Gompertz(_Positive):
    """X = ln(1 + E / concentration) / rate, where E is a unit exponential variable."""

    forms = (("concentration", "rate"),)

    def from_normal(self, u: Array) -> Array:
        return jnp.log1p(_exponential(u) / self.concentration) / self.rate

    def _score(self, x: Array) -> Array:
        return _exponential_score(self.concentration * jnp.expm1(self.rate * x))


class Kumaraswamy(ByScore):
    """F = 1 − (1 − x^concentration1)^concentration0, between 0 and 1."""

    forms = (("concentration1", "concentration0"),)

    @property
    def bounds(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def from_normal(self, u: Array) -> Array:
        return jnp.exp(normal.log_complement(-_exponential(u) / self.concentration0) / self.concentration1)

    def _score(self, x: Array) -> Array:
        return _exponential_score(-self.concentration0 * normal.log_complement(self.concentration1 * jnp.log(x)))


class LogUniform(ByScore):
    """ln X is uniform. A value is measured from the nearer end, so that it keeps its digits there."""

    forms = (("low", "high"),)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("high", self.high > self.low, "must be above low", self.high)

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.low, self.high

    def from_normal(self, u: Array) -> Array:
        gap = jnp.log(self.high / self.low) * normal.cdf(-_sign(u) * u)
        return jnp.where(u < 0, self.low, self.high) * jnp.exp(-_sign(u) * gap)

    def _score(self, x: Array) -> Array:
        width = jnp.log(self.high / self.low)
        return normal.beta_of(jnp.log(self.high / x) / width, jnp.log(x / self.low) / width)
