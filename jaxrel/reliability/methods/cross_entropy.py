"""Importance sampling from a mixture that cross entropy has fitted to the failure region.

Choose it where there is no gradient to follow, in up to some tens of dimensions. It follows the margin downhill, so it
can miss a way to fail that the margin gives no sign of.
"""

from collections.abc import Callable
from typing import Any

from jaxrel.reliability.adaptation import fit_mixture
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.methods.importance_sampling import ImportanceSampling
from jaxrel.reliability.mixture import in_use
from jaxrel.reliability.simulation import Plan, simulate


class CrossEntropy(ImportanceSampling):
    def plan(self, g: Function, effort: Effort) -> Plan:
        """Fit the mixture with up to two thirds of the budget."""
        g, spent = g.balanced(effort.max_evaluations)
        mixture, more = fit_mixture(g, None, effort.key, effort.max_evaluations * 2 // 3)
        return Plan(ImportanceSampling(in_use(mixture)), spent + more)


def cross_entropy(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    keep: bool | int = False,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, by adaptive importance sampling that needs no gradient.

    Choose it for a margin that jumps or has no gradient, in up to some tens of variables. It follows the margin
    downhill, so it can miss a way to fail that the margin gives no sign of.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        key: A JAX key or a whole number. By default a fixed one, so that a run repeats.
        cov: The coefficient of variation of Pf at which to stop. By default 0.01.
        samples: A fixed number of samples from the fitted mixture, at least 32, in place of `cov`. By default, as many
            as `cov` needs.
        keep: True to return the weighted samples in `samples`, or a number for the first so many. By default False. It
            is refused for a black box.
        max_evaluations: The most evaluations of `g`. By default 1e7, or no limit if `samples` is given.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN with `converged`
            False. Under `jit` and `vmap` it always returns NaN.

    Returns:
        Pf, β, the coefficient of variation and a 95 % interval. It warns, and `converged` is False, if the budget ends
        first or no failure is seen.

    Raises:
        ModelError: An input or an option is wrong.
        AnalysisError: The limit state is NaN where that matters, or the budget is too small for any estimate; or the
            result is differentiated, since a count of failures has no derivative.

    Source:
        The cross-entropy method, with a mixture of normal densities that is fitted by expectation-maximisation.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01)
    return simulate("cross_entropy", CrossEntropy(), g, inputs, effort, keep, throw)
