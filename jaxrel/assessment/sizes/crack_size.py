"""The distribution of a crack's size over time."""

from collections.abc import Callable, Sequence
from typing import Any

from jax.typing import ArrayLike

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.sizes.methods import distribution
from jaxrel.assessment.sizes.results import SizeDistribution
from jaxrel.probability.dependence import Correlated


def crack_size(
    component: Component | Correlated | Callable[[], Any],
    *,
    times: ArrayLike | Sequence[float],
    method: str | None = None,
    compare: Sequence[str] | str = (),
    key: Any = None,
    samples: int | None = None,
    throw: bool = True,
) -> SizeDistribution:
    """The distribution of a crack's size at each of `times`, and the share that has reached the critical size.

    Overload removes no crack here. `assess` gives the probability of failing in either way.

    Args:
        component: A `Component`, with or without noise in its growth rate; or a NumPyro model that returns one.
        times: One time or several, in the model's unit.
        method: By default the accurate one: "exact" for random variables, and "line-sampling" with a noise process. The
            others are "simulation", "kolmogorov", "lognormal", "diffusion", "convolution", "markov-chain", "jumps",
            "second-moment", "lognormal-fit" and "weibull-fit". The manual says where each holds.
            A model with `Samples` takes only "simulation", which is then the default, and the two fits.
        compare: The names of more methods to run beside it, or "all" for all that suit the model. By default none.
        key: A seed or a JAX key. The default is a fixed one.
        samples: The number of lines, by default 512; or of cracks for "simulation", by default 65,536.
        throw: Whether a failed analysis raises `AnalysisError`, the default, or gives NaN.

    Returns:
        A `SizeDistribution`. By every method but "simulation" it has derivatives.

    Raises:
        ModelError: If the method does not suit the model. The message names one that does.
        AnalysisError: If the model is NaN, or the method cannot follow it.

    Source:
        Line sampling by default. The classical methods are those of Beck (2003, ch. 9) and of Zheng and Ellingwood
        (1998).

    Example:
        ```python
        import jaxrel as rel

        plate = rel.Component(
            initial_size=rel.LogNormal(mean=1, cov=0.3),
            critical_size=20,
            geometry=rel.ConstantGeometry(y=1.12),
            growth=rel.Paris(c=1e-12, m=3),
            cycles=rel.ConstantRanges(range=40, rate=1e5),
        )
        print(f"{rel.crack_size(plate, times=10).quantile(0.5):.2f}")  # 1.68
        ```
    """
    return distribution("size", component, times, method, compare, key, samples, throw)
