"""Subset simulation: a small Pf as a product of larger ones, each sampled by Markov chains.

Choose it for many variables, or many ways to fail. It needs no gradient, but follows the margin downhill, so it can
miss a way to fail that the margin gives no sign of. Independent runs are averaged until the error is small enough.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxrel.core.arrays import Array, while_loop, xp
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.errors import ModelError
from jaxrel.probability import points
from jaxrel.reliability.drive import drive
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import Estimate, SimulationResult, Trouble, announce, trouble_of
from jaxrel.reliability.function import Function
from jaxrel.reliability.importance import Moments
from jaxrel.reliability.levels import CHAIN_LENGTH, Run, run_levels
from jaxrel.reliability.simulation import NO_DERIVATIVE
from jaxrel.reliability.source import adapt

_FEWEST_CHAINS = 10  # with fewer, the family tree says nothing of the error
FEWEST_SAMPLES = CHAIN_LENGTH * _FEWEST_CHAINS
_RUNS_FOR_SCATTER = 4  # from which the scatter between runs is known well enough to count
_RUNS_WITHOUT_FAILURE = 3  # after which another is hopeless
_LEVELS_PLANNED = 8  # a small budget is spread so that one run reaches 1e-8


class _Sums(NamedTuple):
    """Over the runs that ended by themselves."""

    runs: Array
    total: Array
    squares: Array
    variance: Array
    families: Array
    evaluations: Array
    moments: Moments
    last: Run


def _error(sums: _Sums) -> tuple[Array, Array]:
    """The c.o.v. and the interval. The scatter between runs also shows a way to fail that only some of them find."""
    runs, pf = sums.runs, sums.total / sums.runs
    between = (sums.squares / sums.total**2 * runs - 1) / xp.maximum(runs - 1, 1)
    variance = xp.maximum(sums.variance / sums.total**2, xp.where(runs >= _RUNS_FOR_SCATTER, between, 0))
    variance = xp.maximum(variance, sums.evaluations.astype(float) ** -2)
    # The estimate is about lognormal, and Student's factor grows as the families that give its variance get fewer.
    spread, student = xp.sqrt(xp.log1p(variance)), 2.0 + 8 / sums.families
    interval = xp.minimum(pf * xp.exp(spread**2 / 2 + student * spread * xp.array([-1, 1])), 1)
    # With no failure, Pf lies below the probability of the last level, taken generously.
    bound = xp.minimum(4 * sums.last.reached * xp.exp(2 * xp.sqrt(sums.last.variance)), 1)
    return xp.where(pf > 0, xp.sqrt(variance), xp.inf), xp.where(pf > 0, interval, xp.array([0, bound]))


def lanes_for(g: Function, effort: Effort) -> int:
    """The most chains in a run. A black box gets few, so that a small budget still reaches failure."""
    return 100 if g.external or 0 < effort.samples <= 1000 else 512


@drive
def by_subsets(g: Function, effort: Effort, lanes: int) -> tuple[Estimate, Moments]:
    """The mean of independent runs, as many as the accuracy needs, and the moments of their failed samples."""
    g, spent = refuse_derivative(g, NO_DERIVATIVE).balanced(effort.max_evaluations)
    valid, fixed, stream = g.transform.valid, effort.samples > 0, points.stream(effort.key)
    budget = xp.where(valid, effort.max_evaluations - spent, 0)
    planned = -(-effort.samples // (CHAIN_LENGTH * lanes))
    affordable = xp.clip(budget // (g.cost * CHAIN_LENGTH * _LEVELS_PLANNED), _FEWEST_CHAINS, lanes)
    chains = xp.where(fixed, -(-effort.samples // (CHAIN_LENGTH * xp.maximum(planned, 1))), affordable)

    def add(sums: _Sums) -> _Sums:
        run = run_levels(g, points.bits(stream, sums.runs), lanes, chains, budget - sums.evaluations)
        ended = ~run.starved
        terms = ended, run.pf, run.pf**2, run.pf**2 * run.variance, ended * run.families, run.evaluations
        return _Sums._make([*jax.tree.map(xp.add, sums[:-1], (*terms, run.moments)), run])

    def reaches(sums: _Sums) -> Array:
        return (sums.total > 0) & xp.where(fixed, sums.runs >= planned, _error(sums)[0] <= effort.cov)

    def goes_on(sums: _Sums) -> Array:
        hopeless = (sums.total == 0) & (sums.runs >= xp.where(fixed, planned, _RUNS_WITHOUT_FAILURE))
        fits = sums.evaluations + sums.last.evaluations <= budget
        return ~reaches(sums) & ~hopeless & fits & ~sums.last.starved & xp.isnan(sums.last.witness[0])

    zero, none = xp.zeros(()), xp.zeros((), int)
    nothing = Run(zero, zero, zero, zero, none, none, xp.asarray(False), xp.full(g.size, xp.nan), Moments.none(g.size))
    sums = while_loop(goes_on, add, _Sums(none, zero, zero, zero, zero, none, nothing.moments, nothing))
    undefined, flat = ~valid | ~xp.isnan(sums.last.witness[0]), (sums.total == 0) & (sums.last.levels == 1)
    trouble = trouble_of(undefined, sums.runs == 0, flat, Trouble.FLAT)
    evaluations = spent + sums.evaluations
    pf, (cov, interval) = sums.total / sums.runs, _error(sums)
    return Estimate.of(pf, cov, interval, reaches(sums), evaluations, trouble, sums.last.witness), sums.moments


def subset_simulation(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, as a product of larger conditional probabilities.

    Choose it for many variables, or many ways to fail. It needs no gradient. Its error allows for the correlation in
    its Markov chains.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        key: A JAX key or a whole number. By default a fixed one, so that a run repeats.
        cov: The coefficient of variation of Pf at which to stop. By default 0.03.
        samples: A fixed number of samples on each level, at least 100, in place of `cov`. By default, as many as `cov`
            needs.
        max_evaluations: The most evaluations of `g`. By default 5e7, or no limit if `samples` is given.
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
        Subset simulation, by the adaptive conditional sampling of Papaioannou, Betz, Zwirglmaier and Straub.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.03, default_budget=5 * 10**7)
    if 0 < effort.samples < FEWEST_SAMPLES:
        raise ModelError(f"subset_simulation needs at least {FEWEST_SAMPLES} on each level.", "samples")
    model, source = adapt(g, inputs, takes_samples=True)
    estimate, _ = by_subsets(model, effort, lanes_for(model, effort))
    figures = estimate.figures(source)
    announce("subset_simulation", estimate, source, effort, throw)
    return SimulationResult(samples=None, **figures)
