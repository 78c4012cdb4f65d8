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
    @classmethod
    def plan(cls, g: Function, effort: Effort) -> Plan:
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

    It stops when the estimate's coefficient of variation is `cov` (0.01 by default), or after `samples` from the fitted
    mixture. `keep` returns the weighted samples too. Differentiating it raises an error.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01)
    return simulate("cross_entropy", CrossEntropy, g, inputs, effort, keep, throw)
