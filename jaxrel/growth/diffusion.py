"""Noise in the growth rate that is a stationary process of time: a function of an Ornstein-Uhlenbeck process G."""

import abc
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError, unknown
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Positive, Quantity, Random, Scalar
from jaxrel.growth.block_means import BLOCKS, SCORES, WEIGHTS, Translation
from jaxrel.growth.crack import Crack
from jaxrel.growth.noise import GrowthNoise
from jaxrel.probability.dependence import SPACES
from jaxrel.probability.process import Held, Instantaneous

_LARGEST_COV = 2.0  # beyond it, three moments no longer describe the mean over a block
_MOST_TERMS = 7  # of the polynomial


class DiffusionNoise(GrowthNoise):
    """The base of noises that are a function of G. A subclass gives that function, `at_score`.

    `correlation_time` is the integral of the factor's correlation over the lag, from which that of G is solved for.
    With `space="normal"` it is G's own.
    """

    correlation_time: Positive = eqx.field(kw_only=True)
    space: Literal["physical", "normal"] = eqx.field(default="physical", kw_only=True, static=True)

    coordinates: ClassVar[int] = BLOCKS

    def rules(self) -> Iterator[Rule]:
        yield Rule("space", self.space in SPACES, unknown("space", self.space, SPACES))
        yield from super().rules()

    @abc.abstractmethod
    def at_score(self, score: Array) -> Array:
        """The factor at an instant, where G is `score`."""

    def translation(self, span: Scalar) -> tuple[Translation, Scalar]:
        """The process, and the `span` in correlation times of G."""
        process = Translation.of(self.at_score)
        length = span / maximum(self.correlation_time, 1e-100)
        return process, length * (process.memory() if self.space == "physical" else 1)

    def factors(self, scores: Array, span: Scalar, crack: Crack) -> Array:
        process, length = self.translation(span)
        return process.blocks(scores, length)

    def moments(self, span: Scalar, crack: Crack) -> tuple[Scalar, Scalar]:
        process, length = self.translation(span)
        return process.mean, process.variance(length)


class LogNormalNoise(DiffusionNoise):
    """A factor on the growth rate that is a stationary lognormal process of time. It is a component's `noise`.

    Args:
        cov: The factor's coefficient of variation at an instant, at most 2.
        mean: Its mean. By default 1.
        correlation_time: The integral of the factor's correlation over the lag, in the model's unit of time. It is λ
            where the correlation is exp(−τ/λ).
        space: Whose correlation time that is: "physical", the default, for the factor's; or "normal", for that of the
            underlying Gaussian process.

    Source:
        Yang and Manning (1996).
    """

    cov: Positive
    mean: Positive = eqx.field(default=1.0, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        cov = self.cov.typical if isinstance(self.cov, Random) else self.cov
        yield Rule(
            "cov", cov <= _LARGEST_COV, f"is a ratio, not a percentage, and may be at most {_LARGEST_COV:g}", cov
        )

    def at_score(self, score: Array) -> Array:
        spread = jnp.sqrt(jnp.log1p(maximum(self.cov, 1e-6) ** 2))
        return maximum(self.mean, 1e-30) * jnp.exp(spread * score - spread**2 / 2)


class PolynomialNoise(DiffusionNoise):
    """A factor on the growth rate that is b₀ + b₁G + b₂G² + ..., where G is a standard Ornstein-Uhlenbeck process.

    It is a component's `noise`. Where the polynomial is negative, the factor is zero. Give either `coefficients` or
    `marginal`.

    Args:
        coefficients: From 2 to 7 numbers b₀, b₁, ..., which must give a factor that mainly rises with G.
        marginal: The distribution of the factor at an instant, which it then has exactly.
        correlation_time: The integral of the factor's correlation over the lag, in the model's unit of time. It is λ
            where the correlation is exp(−τ/λ).
        space: Whose correlation time that is: "physical", the default, for the factor's; or "normal", for that of the
            underlying Gaussian process.

    Source:
        Zheng and Ellingwood (1998).
    """

    coefficients: Annotated[Any, Quantity(dimensions=1)] | None = None
    marginal: Instantaneous | None = eqx.field(default=None, kw_only=True)

    def _stored(self, name: str, value: Any) -> Any:
        if name == "marginal" and value is not None and not isinstance(value, Held):
            return Held(value, "PolynomialNoise.marginal")
        return super()._stored(name, value)

    def rules(self) -> Iterator[Rule]:
        yield Rule(
            "", (self.coefficients is None) != (self.marginal is None), "needs coefficients or a marginal, and not both"
        )
        yield from super().rules()
        if self.marginal is not None:
            marginal = self.marginal.distribution
            yield Rule("marginal", marginal.mean > 0, "must have a positive mean", marginal.mean)
            is_moderate = marginal.variance <= (_LARGEST_COV * marginal.mean) ** 2
            yield Rule("marginal", is_moderate, f"must have a coefficient of variation of at most {_LARGEST_COV:g}")
            return
        coefficients: Any = self.coefficients
        count = coefficients.shape[-1]
        yield Rule(
            "coefficients", 2 <= count <= _MOST_TERMS, f"must be from 2 to {_MOST_TERMS} numbers, the constant first"
        )
        values = coefficients @ SCORES ** np.arange(count)[:, None]
        mean, slope = values @ WEIGHTS, values @ (WEIGHTS * SCORES)
        variance = values**2 @ WEIGHTS - mean**2
        yield Rule("coefficients", mean > 0, "must give a positive mean factor, not {:.3g}", mean)
        rises = (slope > 0) & (2 * slope**2 > variance)
        yield Rule("coefficients", rises, "must give a factor that mainly rises with G. Put the constant first")

    def at_score(self, score: Array) -> Array:
        if self.marginal is not None:
            return maximum(self.marginal.distribution.native().from_normal(score), 0)
        return maximum(jnp.polyval(jnp.asarray(self.coefficients)[::-1], score), 0)

    @classmethod
    def fit(cls, marginal: Any, *, degree: int = 2, **correlation: Any) -> Self:
        """The least-squares polynomial for a distribution, as Zheng and Ellingwood (1998) fit it.

        Args:
            marginal: The distribution of the factor at an instant.
            degree: 2, the default, which is fitted out to G = ±4; or 3, out to ±3. Both are fitted in steps of ½.
            **correlation: `correlation_time`, and `space` if it is wanted, as for the class.
        """
        if degree not in (2, 3):
            raise ModelError("must be 2 or 3. For any closer fit, give marginal= itself.", "degree")
        scores = np.linspace(-4, 4, 17) if degree == 2 else np.linspace(-3, 3, 13)
        values = Held(marginal, "marginal").distribution.from_normal(jnp.asarray(scores))
        return cls(np.linalg.pinv(np.vander(scores, int(degree) + 1, increasing=True)) @ values, **correlation)
