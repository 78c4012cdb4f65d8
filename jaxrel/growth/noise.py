"""The interface of noise in the growth rate: a factor on the rate, which may change with time."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxrel.core.model import Positive, Scalar
from jaxrel.growth.crack import Crack
from jaxrel.probability.part import Part


class GrowthNoise(Part):
    """The base of growth noise. A subclass gives its fields, `factors`, and how many normal `coordinates` it takes."""

    coordinates: ClassVar[int] = 0

    @abc.abstractmethod
    def factors(self, scores: Array, span: Scalar, crack: Crack) -> Array:
        """The mean factor in each of some equal blocks of the time `span`, from independent normal `scores`."""

    def moments(self, span: Scalar, crack: Crack) -> tuple[Scalar, Scalar] | None:
        """The mean and the variance of the mean factor over the whole `span`, where they have a closed form."""
        return None


class ConstantNoise(GrowthNoise):
    """A factor on the growth rate that is drawn once for each crack. It is a component's `noise`.

    Args:
        factor: The factor's distribution.
    """

    factor: Positive

    def factors(self, scores: Array, span: Scalar, crack: Crack) -> Array:
        return jnp.reshape(self.factor, 1)
