"""Correlated inputs."""

from collections.abc import Mapping
from typing import Any

from jaxrel.probability.dependence import Correlated, Pair
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.transform import check_variables


class Joint(Correlated):
    """`inputs` with correlations between its variables, by the Nataf model. It may wrap any subtree of a model.

    `correlation` maps pairs of paths within `inputs` to Pearson coefficients, as in `{("a", "b"): 0.5}`. With
    `space="normal"` they are the correlations of the variables' normal scores instead.
    """

    def __init__(self, inputs: Any, correlation: Mapping[Pair, Any], *, space: str = "physical") -> None:
        super().__init__(inputs, correlation, space)
        check_variables(take_apart(self)[0])
