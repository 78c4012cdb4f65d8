"""The extreme-value distributions (Gumbel, Weibull and GEV), and the exponential and Rayleigh distributions.

Each is a monotone function of a unit exponential variable E. Its logarithm is computed from the normal score directly,
so that both tails keep their digits.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, xlogy
from numpyro import distributions as dist

from jaxrel.core.checks import Rule, positive
from jaxrel.core.compiling import concrete
from jaxrel.core.extrema import minimum
from jaxrel.core.roots import find_root
from jaxrel.probability import normal
from jaxrel.probability.marginal import MOMENTS, Marginal, above_shift, outside_support

_GUMBEL_STD = math.pi / math.sqrt(6)
_APERY = 1.2020569031595942  # ζ(3), in the series of ln Γ(1 + x)
_TINY_LOG = -40.0  # below this ln e, 1 − exp(−e) equals e to rounding
_LARGEST_LOG = 700.0  # of a float, with a margin
_SERIES_BELOW = 1e-4  # where four terms of the series of expm1 or log1p are exact to rounding
_MOMENT_SERIES_BELOW = 1e-3  # where a difference of two ln Γ would lose more digits than three terms of its series
_LOG_SHAPES = (-6.0, 40.0)  # the range in which a Weibull shape is sought, for a c.o.v. from 1e-17 to 1e120


def exponential_tails(log_e: Array) -> tuple[Array, Array]:
    """ln P(E ≤ e) and ln P(E > e), from ln e."""
    above = -jnp.exp(minimum(log_e, _LARGEST_LOG))
    is_tiny = log_e < _TINY_LOG
    return jnp.where(is_tiny, log_e, normal.log_complement(jnp.where(is_tiny, -1.0, above))), above


class _GumbelFamily(Marginal):
    forms = (("loc", "scale"), *MOMENTS)
    _sign: ClassVar[int]  # X = loc + sign · scale · ln E

    def _native(self) -> tuple[Any, ...]:
        scale = self._given_std / _GUMBEL_STD
        return self.mean + self._sign * np.euler_gamma * scale, scale

    def _moments(self) -> tuple[Any, Any]:
        return self.loc - self._sign * np.euler_gamma * self.scale, (_GUMBEL_STD * self.scale) ** 2

    def from_normal(self, u: Array) -> Array:
        return self.loc + self._sign * self.scale * normal.log_exponential(self._sign * jnp.asarray(u, float))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        below, above = exponential_tails(self._sign * (x - self.loc) / self.scale)
        return (below, above) if self._sign > 0 else (above, below)

    def _log_density(self, x: Array) -> Array:
        log_e = self._sign * (x - self.loc) / self.scale
        return log_e - jnp.exp(log_e) - jnp.log(self.scale)


class Gumbel(_GumbelFamily):
    """The Gumbel distribution of maxima, such as the largest load in a year: F = exp(−exp(−(x − loc) / scale)).

    Give `mean` with `std` or `cov`, or give `loc` and `scale`.

    Args:
        mean: The mean, in the variable's unit.
        std: The standard deviation, in the variable's unit.
        cov: The coefficient of variation, std / |mean|, in place of `std`.
        loc: The mode, in the variable's unit.
        scale: √6 std / π, in the variable's unit.
    """

    _sign = -1

    if TYPE_CHECKING:

        def __init__(
            self, *, mean: Any = ..., cov: Any = ..., std: Any = ..., loc: Any = ..., scale: Any = ...
        ) -> None: ...

    def entropy(self) -> Array:
        return jnp.log(self.scale) + jnp.euler_gamma + 1


class GumbelMin(_GumbelFamily):
    """The Gumbel distribution of minima, the mirror image of `Gumbel`: F = 1 − exp(−exp((x − loc) / scale)).

    Give `mean` with `std` or `cov`, or give `loc` and `scale`.

    Args:
        mean: The mean, in the variable's unit.
        std: The standard deviation, in the variable's unit.
        cov: The coefficient of variation, std / |mean|, in place of `std`.
        loc: The mode, in the variable's unit.
        scale: √6 std / π, in the variable's unit.
    """

    _sign = 1

    if TYPE_CHECKING:

        def __init__(
            self, *, mean: Any = ..., cov: Any = ..., std: Any = ..., loc: Any = ..., scale: Any = ...
        ) -> None: ...


class GEV(Marginal):
    """The generalised extreme-value distribution: F = exp(−(1 + shape (x − loc) / scale)^(−1 / shape)).

    Args:
        loc: The value at which F = 1/e, in the variable's unit.
        scale: Positive, in the variable's unit.
        shape: Positive for a heavy upper tail (Fréchet), zero for Gumbel's, and negative for an upper bound. SciPy's
            `c` has the opposite sign. The variance is infinite from 0.5, and the mean from 1. It is read back by
            `parameter("shape")`.
    """

    forms = (("loc", "scale", "shape"),)

    if TYPE_CHECKING:

        def __init__(self, *, loc: Any, scale: Any, shape: Any) -> None: ...

    @property
    def typical(self) -> Any:
        return self.loc

    @property
    def has_variance(self) -> Any:
        return self._shape < 0.5

    @property
    def bounds(self) -> tuple[Any, Any]:
        end = self.loc - self.scale / jnp.where(self._shape == 0, 1.0, self._shape)
        return jnp.where(self._shape > 0, end, -jnp.inf), jnp.where(self._shape < 0, end, jnp.inf)

    @property
    def _support_ends(self) -> tuple[Any, Any]:
        shape, (low, high) = concrete(self._shape), self.bounds
        if shape is None:
            return None, None
        return low if np.all(shape > 0) else None, high if np.all(shape < 0) else None

    def _moments(self) -> tuple[Any, Any]:
        small = jnp.abs(self._shape) < _MOMENT_SERIES_BELOW
        xi = jnp.where(small, 0.1, self._shape)
        # Series of ln Γ(1 − ξ)/ξ and of [ln Γ(1 − 2ξ) − 2 ln Γ(1 − ξ)]/ξ², which cancel badly near ξ = 0.
        s, zeta2, zeta4 = self._shape, math.pi**2 / 6, math.pi**4 / 90
        first = jnp.where(small, np.euler_gamma + s * (zeta2 / 2 + s * _APERY / 3), gammaln(1 - xi) / xi)
        series = zeta2 + s * (2 * _APERY + s * 3.5 * zeta4)
        second = jnp.where(small, series, (gammaln(1 - 2 * xi) - 2 * gammaln(1 - xi)) / xi**2)
        mean = self.loc + self.scale * first * _exprel(s * first)
        variance = self.scale**2 * jnp.exp(2 * s * first) * second * _exprel(s**2 * second)
        return jnp.where(s < 1, mean, jnp.inf), jnp.where(s < 0.5, variance, jnp.inf)

    def from_normal(self, u: Array) -> Array:
        gumbel = -normal.log_exponential(-jnp.asarray(u, float))
        return self.loc + self.scale * gumbel * _exprel(self._shape * gumbel)

    def _log_e(self, x: Array) -> tuple[Array, Array]:
        """ln E at `x`, and whether `x` is beyond the end of the support."""
        z = (x - self.loc) / self.scale
        w = self._shape * z
        small, outside = jnp.abs(w) < _SERIES_BELOW, w <= -1
        safe = jnp.where(small | outside, 1.0, w)
        return -z * jnp.where(small, 1 - w * (1 / 2 - w * (1 / 3 - w / 4)), jnp.log1p(safe) / safe), outside

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        log_e, outside = self._log_e(x)
        above, below = exponential_tails(log_e)
        under, over = (outside & (self._shape > 0)) | (x == -jnp.inf), (outside & (self._shape < 0)) | (x == jnp.inf)
        return outside_support(under, over, (below, above))

    def _log_density(self, x: Array) -> Array:
        log_e, outside = self._log_e(x)
        return jnp.where(outside, -jnp.inf, (1 + self._shape) * log_e - jnp.exp(log_e) - jnp.log(self.scale))


def _exprel(w: Array) -> Array:
    """(e^w − 1) / w, by its series where that is 0/0."""
    small = jnp.abs(w) < _SERIES_BELOW
    safe = jnp.where(small, 1.0, w)
    return jnp.where(small, 1 + w * (1 / 2 + w * (1 / 6 + w / 24)), jnp.expm1(safe) / safe)


def _log_moment_ratio(shape: Array) -> Array:
    """ln(E[X²]/E[X]²) of a Weibull variable. For a large shape the difference cancels, so its series is used."""
    r = 1 / shape
    series = r * r * (math.pi**2 / 6 + r * (-2 * _APERY + r * 3.5 * math.pi**4 / 90))
    return jnp.where(r < _MOMENT_SERIES_BELOW, series, gammaln(1 + 2 * r) - 2 * gammaln(1 + r))


def _cov_gap(log_shape: Array, cov: Array) -> Array:
    """Zero where a Weibull variable of this shape has the coefficient of variation `cov`."""
    return jnp.log(_log_moment_ratio(jnp.exp(log_shape)) / jnp.log1p(cov**2))


@jax.jit
@jnp.vectorize
def _weibull_shape(cov: Array) -> Array:
    """The shape for a coefficient of variation, by a search in ln shape that starts from shape = 1 / cov."""
    return jnp.exp(find_root(_cov_gap, cov, -jnp.log(cov), *_LOG_SHAPES, slope=-2.0, tolerance=1e-9).x)


class _WeibullFamily(Marginal):
    @property
    def _weibull(self) -> tuple[Any, Any, Any]:
        """The shape, scale and shift in X = shift + scale · E^(1/shape)."""
        return self._shape, self.scale, self.shift

    @property
    def typical(self) -> Any:
        return self.mean if "mean" in self.given else self._weibull[1] + self._weibull[2]

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.given.get("shift", 0.0), None

    def rules(self) -> Iterator[Rule]:
        yield from above_shift(self)
        yield from super().rules()
        if "shape" in self.given:
            yield positive("shape", self._shape)

    def _moments(self) -> tuple[Any, Any]:
        shape, scale, shift = self._weibull
        excess = scale * jnp.exp(gammaln(1 + 1 / shape))
        return shift + excess, excess**2 * jnp.expm1(_log_moment_ratio(shape))

    def _in_numpyro(self) -> dist.Distribution | None:
        shape, scale, _ = self._weibull
        return None if "shift" in self.given else dist.Weibull(scale, shape)

    def from_normal(self, u: Array) -> Array:
        shape, scale, shift = self._weibull
        return shift + scale * jnp.exp(normal.log_exponential(jnp.asarray(u, float)) / shape)

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        shape, scale, shift = self._weibull
        log_e = shape * jnp.log(jnp.where(x <= shift, 1.0, (x - shift) / scale))
        return outside_support(x <= shift, jnp.asarray(False), exponential_tails(log_e))

    def _log_density(self, x: Array) -> Array:
        shape, scale, shift = self._weibull
        z = (x - shift) / scale
        return jnp.log(shape / scale) + xlogy(shape - 1, z) - z**shape


class Weibull(_WeibullFamily):
    """The Weibull distribution of minima, such as a toughness: F = 1 − exp(−((x − shift) / scale)^shape).

    Give `mean` with `std` or `cov`, or give `shape` and `scale`.

    Args:
        mean: The mean, in the variable's unit.
        std: The standard deviation, in the variable's unit.
        cov: The coefficient of variation, std / |mean|, in place of `std`.
        shape: Positive, with no unit. It is read back by `parameter("shape")`.
        scale: Positive, in the variable's unit.
        shift: The lower bound, in the variable's unit. By default 0. `mean`, `std` and `cov` still describe the
            variable itself.
    """

    forms = (("shape", "scale"), *MOMENTS)
    optional: ClassVar = {"shift": 0.0}

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            mean: Any = ...,
            cov: Any = ...,
            std: Any = ...,
            shape: Any = ...,
            scale: Any = ...,
            shift: Any = ...,
        ) -> None: ...

    def _native(self) -> tuple[Any, ...]:
        excess = self.mean - self.shift
        shape = _weibull_shape(self._given_std / excess)
        return shape, excess * jnp.exp(-gammaln(1 + 1 / shape))


class Exponential(_WeibullFamily):
    """The exponential distribution, such as that of the depth of a weld flaw: F = 1 − exp(−x / mean).

    Args:
        mean: The mean, which is also the standard deviation, in the variable's unit.
    """

    forms = (("mean",),)

    if TYPE_CHECKING:

        def __init__(self, *, mean: Any) -> None: ...

    @property
    def _weibull(self) -> tuple[Any, Any, Any]:
        return 1.0, self.mean, 0.0

    def _in_numpyro(self) -> dist.Distribution:
        return dist.Gamma(1.0, 1 / self.mean)


class Rayleigh(_WeibullFamily):
    """The Rayleigh distribution, that of the peaks of a narrow-band process: F = 1 − exp(−x² / (2 scale²)).

    Args:
        scale: The mode, in the variable's unit. For such peaks it is the standard deviation of the process.
    """

    forms = (("scale",),)

    if TYPE_CHECKING:

        def __init__(self, *, scale: Any) -> None: ...

    @property
    def _weibull(self) -> tuple[Any, Any, Any]:
        return 2.0, math.sqrt(2) * self.scale, 0.0
