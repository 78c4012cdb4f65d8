"""Correlated inputs, by the Nataf model: the normal scores of the variables are jointly normal."""

from collections.abc import Mapping
from typing import Any

from jaxrel.probability.dependence import Correlated, Pair
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.transform import check_variables


class Joint(Correlated):
    """Inputs with correlations between some of their variables. It may wrap a whole model, or any part of one.

    Args:
        inputs: A dict, a list, a component or any other tree that holds distributions.
        correlation: Coefficients by pairs of paths within `inputs`, as in `{("a", "b"): 0.5}`. An entry of a vector is
            written `"loads[0]"`. A pair that is left out has a correlation of zero.
        space: "physical" (the default) for Pearson's coefficients of the variables themselves, or "normal" for those of
            their normal scores.

    Raises:
        ModelError: If a coefficient is impossible for its two marginals, or the coefficients contradict each other.

    Source:
        The Nataf model, which is a Gaussian copula.

    Example:
        ```python
        import jaxrel as rel

        bar = {"r": rel.Normal(mean=5, std=1), "s": rel.Normal(mean=2, std=1)}
        print(f"{rel.form(lambda x: x['r'] - x['s'], rel.Joint(bar, {('r', 's'): 0.5})).beta:.1f}")  # 3.0
        ```
    """

    def __init__(self, inputs: Any, correlation: Mapping[Pair, Any], *, space: str = "physical") -> None:
        super().__init__(inputs, correlation, space)
        check_variables(take_apart(self)[0])
