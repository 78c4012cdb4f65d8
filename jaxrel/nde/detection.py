"""Detection curves: the probability of finding a flaw, against its size."""

import abc
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.model import Fixed, Model


class DetectionCurve(Model):
    """The base of detection curves. A subclass gives its fields and `probability`."""

    @abc.abstractmethod
    def probability(self, size: Array) -> Array:
        """The probability of finding a flaw, for each positive entry of `size`."""


class LogLogisticPOD(DetectionCurve):
    """A logistic curve in ln(size), which finds half the flaws of size `a50`, and 90 % of those of size `a90`."""

    a50: Fixed
    a90: Fixed

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("a90", self.a90 > self.a50, "must be above a50", self.a90)

    def probability(self, size: Array) -> Array:
        return jax.nn.sigmoid(math.log(9) * jnp.log(size / self.a50) / jnp.log(self.a90 / self.a50))


class ExponentialPOD(DetectionCurve):
    """1 − exp(−size/mean)."""

    mean: Fixed

    def probability(self, size: Array) -> Array:
        return -jnp.expm1(-size / self.mean)
