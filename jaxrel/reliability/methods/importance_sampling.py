"""Importance sampling from a mixture over the design points, with scrambled Sobol points.

Choose it for a small Pf. Where a way to fail has no design point, as at a corner or a jump, cross entropy moves the
mixture. It is unbiased whatever the shape of the limit state, but its error can be trusted only if the search finds
every way to fail that matters.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx

from jaxrel.core.arrays import Array, xp
from jaxrel.reliability.adaptation import fit_mixture
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.mixture import Mixture, in_use
from jaxrel.reliability.modes import survey
from jaxrel.reliability.simulation import Draw, Plan, Sampler, simulate, sobol_chunks


class ImportanceSampling(Sampler):
    mixture: Mixture = eqx.field(default=None)  # found by `plan`

    def plan(self, g: Function, effort: Effort) -> Plan:
        """A unit normal density at each design point. Cross entropy moves them unless every mode has one."""
        g, spent = g.balanced(effort.max_evaluations)
        found = survey(g, effort.max_evaluations // 2)
        # A search cannot move between the rows of `Samples`, so cross entropy must find those that matter.
        found = found._replace(smooth=found.smooth & (not g.transform.row_variables))
        (directions, betas, shares, _), spent = in_use(found.modes), spent + found.evaluations
        around = Mixture(xp.maximum(betas, 0)[:, None] * directions, xp.ones_like(betas), shares).guarded()
        allowed = xp.where(found.smooth, 0, (effort.max_evaluations - spent) // 2)
        fitted, more = fit_mixture(g, around, effort.key, allowed)
        mixture = in_use(fitted.blend(around, 1.0 * found.smooth))
        return Plan(dataclasses.replace(self, mixture=mixture), spent + more, found.complete)

    def chunk_size(self, g: Function) -> int:
        return 1024

    def draw(self, g: Function, state: Array, chunks: Array, active: Array) -> Draw:
        u = self.mixture.place(sobol_chunks(state, chunks, self.chunk_size(g), g.size + 1))
        weight, margin = xp.exp(self.mixture.log_weights(u)), g.evaluate(g.only_if(active, u))
        return Draw(u, weight, margin <= 0, xp.isnan(margin) * weight)


def importance_sampling(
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
    """The probability that `g(x) <= 0`, by sampling around all the design points.

    Choose it for a small Pf. Its error can be trusted only if its search finds every way to fail that matters.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        key: A JAX key or a whole number. By default a fixed one, so that a run repeats.
        cov: The coefficient of variation of Pf at which to stop. By default 0.01.
        samples: A fixed number of samples, at least 32, in place of `cov`. By default, as many as `cov` needs.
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
        Importance sampling from a mixture of normal densities at the design points, with scrambled Sobol points. Cross
        entropy moves the mixture where a way to fail has no design point.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01)
    return simulate("importance_sampling", ImportanceSampling(), g, inputs, effort, keep, throw)
