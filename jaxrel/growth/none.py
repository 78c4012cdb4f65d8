"""The law of a component that has none, and is checked for fracture alone."""

from jax import Array

from jaxrel.growth.law import GrowthLaw


class NoGrowth(GrowthLaw):
    """The crack stays as it is."""

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        return 0 * delta_k
