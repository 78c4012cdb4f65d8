"""Sizing error: the distribution of the measured size of a flaw that has been found, given its true size."""

import abc
from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Parameter, Positive
from jaxrel.loads.ranges import safe_log
from jaxrel.probability import normal
from jaxrel.probability.part import Part

_LEAST = 1e-30  # stands for a scatter that a far tail has made zero or negative


class SizingLine(eqx.Module):
    """measured = intercept + slope × size + a normal error; in the logarithms of both sizes, if `in_logs`."""

    intercept: Any
    slope: Any
    std: Any
    in_logs: bool = eqx.field(default=False, static=True)

    def scaled(self, size: Any) -> Array:
        """A size on the scale on which the line is straight."""
        return safe_log(size) if self.in_logs else jnp.asarray(size)

    def _unscaled(self, value: Array) -> Array:
        return jnp.exp(value) if self.in_logs else value

    def score(self, measured: Any, size: Any) -> Array:
        return (self.scaled(measured) - self.intercept - self.slope * self.scaled(size)) / maximum(self.std, _LEAST)

    def measured(self, size: Any, score: Any) -> Array:
        """The measurement of a flaw of this `size`, when the error has this normal `score`."""
        return self._unscaled(self.intercept + self.slope * self.scaled(size) + self.std * score)

    def size(self, measured: Any, score: Any) -> Array:
        """The true size that gives this measurement, when the error has this normal `score`."""
        return self._unscaled((self.scaled(measured) - self.intercept - self.std * score) / self.slope)


class SizingError(Part):
    """The base of sizing errors. A subclass gives its fields and `score`.

    It then works in an `Inspection`, in a plan and in `acceptable_flaw`.

    Example:
        ```python
        import jaxrel as rel


        class WiderWhenDeep(rel.SizingError):
            std: rel.Parameter

            def score(self, measured, size):
                return (measured - size) / (self.std + 0.1 * size)


        print(f"{WiderWhenDeep(0.2).score(3.5, 3.0):.1f}")  # 1.0
        ```
    """

    @abc.abstractmethod
    def score(self, measured: Any, size: Any) -> Array:
        """The standard normal score of a measurement: one at most as large has the probability Φ(score).

        It must rise with `measured`, and fall with `size`.

        Args:
            measured: An array of measured sizes, in the model's unit of length.
            size: The true sizes, which broadcast against those.
        """

    def log_density(self, measured: Any, size: Any) -> Array:
        """ln of the probability density of a measurement. It is −∞ for one that cannot occur.

        Args:
            measured: An array of measured sizes, in the model's unit of length.
            size: The true sizes.
        """
        measured = jnp.asarray(measured, float)
        score, slope = jax.jvp(lambda measured: self.score(measured, size), (measured,), (jnp.ones_like(measured),))
        return jnp.where(slope <= 0, -jnp.inf, normal.log_density(score) + safe_log(slope))


class StraightSizing(SizingError):
    """A normal error about a straight line, in the sizes or in their logarithms."""

    @abc.abstractmethod
    def line(self) -> SizingLine: ...

    def score(self, measured: Any, size: Any) -> Array:
        return self.line().score(measured, size)


class AdditiveSizing(StraightSizing):
    """A sizing error that is the same at every size: measured = size + offset + a normal error.

    Args:
        std: The standard deviation of the error, in the model's unit of length.
        offset: The mean error, by default 0. It is negative where flaws are undersized.
    """

    std: Positive
    offset: Parameter = eqx.field(default=0.0, kw_only=True)

    def line(self) -> SizingLine:
        return SizingLine(self.offset, 1.0, self.std)


class ProportionalSizing(StraightSizing):
    """A sizing error that grows with the size: measured = size × a lognormal factor.

    Args:
        cov: The coefficient of variation of the factor, such as 0.15.
        bias: The mean of the factor, by default 1. It is under 1 where flaws are undersized.
    """

    cov: Positive
    bias: Positive = eqx.field(default=1.0, kw_only=True)

    def line(self) -> SizingLine:
        spread = jnp.sqrt(jnp.log1p(maximum(self.cov, _LEAST) ** 2))
        return SizingLine(safe_log(self.bias) - spread**2 / 2, 1.0, spread, in_logs=True)


class RegressionSizing(StraightSizing):
    """The sizing error of a regression: measured = intercept + slope × size + a normal error. `fit_sizing` gives one.

    Args:
        intercept: In the model's unit of length, or on a log scale its natural logarithm.
        slope: The change in the measurement for each unit of the true size.
        std: The standard deviation of the error, on the same scale as the intercept.
        scale: "linear" (the default); or "log", for a line between the natural logarithms of the two sizes.
    """

    intercept: Parameter
    slope: Positive
    std: Positive
    scale: Literal["linear", "log"] = eqx.field(default="linear", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("scale", self.scale in ("linear", "log"), unknown("scale", self.scale, ("linear", "log")))
        yield from super().rules()

    def line(self) -> SizingLine:
        return SizingLine(self.intercept, self.slope, self.std, self.scale == "log")
