"""The distribution of the stress that a cracked component can carry, over time (Beck 2003, ch. 10)."""

from collections.abc import Callable, Sequence
from typing import Any

from jax.typing import ArrayLike

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.sizes.methods import distribution
from jaxrel.assessment.sizes.results import StrengthDistribution
from jaxrel.probability.dependence import Correlated


def strength(
    component: Component | Correlated | Callable[[], Any],
    *,
    times: ArrayLike | Sequence[float],
    method: str | None = None,
    compare: Sequence[str] | str = (),
    key: Any = None,
    samples: int | None = None,
    throw: bool = True,
) -> StrengthDistribution:
    """The distribution at each of `times` of the membrane stress that a cracked section can carry.

    It is the strength that the crack leaves, whether or not the load has exceeded it before.

    Args:
        component: A `Component` with a `fracture` criterion and a `stress`; or a NumPyro model that returns one.
        times: One time or several, in the model's unit.
        method: By default the accurate one: "exact" for random variables, and "line-sampling" with a noise process. The
            others are "form", "second-moment" and "simulation". A model with `Samples` takes only the last.
        compare: The names of more methods to run beside it, or "all" for all that suit the model. By default none.
        key: A seed or a JAX key. The default is a fixed one.
        samples: The number of lines, by default 512; or of cracks for "simulation", by default 65,536.
        throw: Whether a failed analysis raises `AnalysisError`, the default, or gives NaN.

    Returns:
        A `StrengthDistribution`. By every method but "simulation" it has derivatives; by "form", only the first.

    Raises:
        ModelError: If there is no fracture criterion, or the method does not suit the model.
        AnalysisError: If the model is NaN, or the method cannot follow it.

    Source:
        Line sampling by default. "form" and "second-moment" are those of Beck (2003, ch. 10).
    """
    return distribution("strength", component, times, method, compare, key, samples, throw)
