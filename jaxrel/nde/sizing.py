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
        return safe_log(size) if self.in_logs else jnp.asarray(size)

    def _unscaled(self, value: Array) -> Array:
        return jnp.exp(value) if self.in_logs else value

    def score(self, measured: Any, size: Any) -> Array:
        return (self.scaled(measured) - self.intercept - self.slope * self.scaled(size)) / maximum(self.std, _LEAST)

    def measured(self, size: Any, score: Any) -> Array:
        return self._unscaled(self.intercept + self.slope * self.scaled(size) + self.std * score)

    def size(self, measured: Any, score: Any) -> Array:
        return self._unscaled((self.scaled(measured) - self.intercept - self.std * score) / self.slope)


class SizingError(Part):
    """The base of sizing errors. A subclass gives its fields and `score`."""

    @abc.abstractmethod
    def score(self, measured: Any, size: Any) -> Array:
        """The standard normal score of a measurement: one at most as large has the probability Φ(score)."""

    def log_density(self, measured: Any, size: Any) -> Array:
        """ln of the probability density of the measurement. It is −∞ for one that cannot occur."""
        measured = jnp.asarray(measured, float)
        score, slope = jax.jvp(lambda measured: self.score(measured, size), (measured,), (jnp.ones_like(measured),))
        return jnp.where(slope <= 0, -jnp.inf, normal.log_density(score) + safe_log(slope))


class StraightSizing(SizingError):
    """An error about a straight line, which is all that screening can use."""

    @abc.abstractmethod
    def line(self) -> SizingLine: ...

    def score(self, measured: Any, size: Any) -> Array:
        return self.line().score(measured, size)


class AdditiveSizing(StraightSizing):
    """measured = size + `offset` + a normal error with the standard deviation `std`."""

    std: Positive
    offset: Parameter = eqx.field(default=0.0, kw_only=True)

    def line(self) -> SizingLine:
        return SizingLine(self.offset, 1.0, self.std)


class ProportionalSizing(StraightSizing):
    """measured = size × a lognormal factor, with the mean `bias` and the coefficient of variation `cov`."""

    cov: Positive
    bias: Positive = eqx.field(default=1.0, kw_only=True)

    def line(self) -> SizingLine:
        spread = jnp.sqrt(jnp.log1p(maximum(self.cov, _LEAST) ** 2))
        return SizingLine(safe_log(self.bias) - spread**2 / 2, 1.0, spread, in_logs=True)


class RegressionSizing(StraightSizing):
    """measured = `intercept` + `slope` × size + a normal error with the standard deviation `std`.

    With `scale="log"`, that holds for the natural logarithms of the two sizes.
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
