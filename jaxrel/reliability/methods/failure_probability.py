"""Pf by a method that is chosen for the limit state, and checked by another.

A short run of plain Monte Carlo settles a common event. A rare one goes to importance sampling, which finds the ways to
fail by searching for design points. Subset simulation, which finds them by Markov chains, checks either. If that leaves
doubt, directional simulation, a long Monte Carlo run and a longer subset simulation follow until it is gone.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxrel.core.arrays import Array, choose, cond, for_loop, put, switch, xp
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless, split_moving
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.results import Choice, Table, show
from jaxrel.reliability.drive import as_jax, last_step, steering
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import Estimate, SimulationResult, Trouble, announce
from jaxrel.reliability.function import Function
from jaxrel.reliability.importance import Importance, Moments, importance_of
from jaxrel.reliability.methods.directional_simulation import DirectionalSimulation
from jaxrel.reliability.methods.importance_sampling import ImportanceSampling
from jaxrel.reliability.methods.line_sampling import LineSampling
from jaxrel.reliability.methods.monte_carlo import MonteCarlo
from jaxrel.reliability.methods.subset_simulation import FEWEST_SAMPLES, by_subsets, lanes_for
from jaxrel.reliability.review import METHODS, Review, review
from jaxrel.reliability.simulation import Sampler, run
from jaxrel.reliability.source import Source, adapt

_COUNTING, _IMPORTANCE, _SUBSETS, _DIRECTIONS = range(len(METHODS))
_STAGES = (_COUNTING, _IMPORTANCE, _SUBSETS, _DIRECTIONS, _COUNTING, _SUBSETS)
_DEFAULT_COV = 0.02
_FEWEST_FAILURES = 10  # that a long Monte Carlo run must expect, to be worth making
_KEY_STEP = np.array([0x9E3779B9, 0], np.uint32)  # 2³² over the golden ratio: it gives each stage its own key


_Found = tuple[Estimate, Importance]  # by one method


class _Counting(MonteCarlo):
    """Monte Carlo that also sums what the importance measures need."""

    sums_moments: ClassVar[bool] = True


class _Weighted(ImportanceSampling):
    """Importance sampling that does so too."""

    sums_moments: ClassVar[bool] = True


class CheckedResult(SimulationResult):
    """What `failure_probability` found: an estimate of Pf by one method, and those of the methods that checked it.

    Attributes:
        pf: The probability of failure.
        beta: The reliability index, −Φ⁻¹(pf).
        cov: The coefficient of variation of `pf` as an estimate. It has no derivative.
        interval: The two ends of a range that holds the true Pf 95 % of the time. It has no derivative.
        converged: Whether the estimate reached its accuracy, and another method bore it out.
        evaluations: Of the limit state, by all the methods together.
        method: The name of the method whose estimate is reported. Compare it with a string.
        estimates: Pf and its c.o.v. by each method; NaN for one that was not needed or gave none. They have no
            derivative.
        importance: The share of each variable in failure, by name; they sum to 1. It is the squared mean of the
            variable's normal score over the failures, plus the size of the change in its variance. For a plane limit
            state that is FORM's α², and several design points each count by their share of Pf. A share is good to a few
            hundredths at the default `cov`, and has no derivative. All are NaN if nothing or everything fails, or if
            only directional simulation found the Pf.
        samples: Always None.
    """

    method: Choice
    estimates: dict[str, Array]
    importance: dict[str, Array]

    def _tables(self) -> list[Table]:
        known = {name: concrete(pair) for name, pair in self.estimates.items()}
        rows = [[name, *map(show, pair.T)] for name, pair in known.items() if pair is not None and (pair >= 0).any()]
        summary = self._fields("pf", "beta", "cov", "interval", "method", "converged", "evaluations")
        shares = [[name, show(share)] for name, share in self.importance.items()]
        return [summary, [["method", "pf", "cov"], *rows] if rows else [], [["variable", "importance"], *shares]]


class _Progress(NamedTuple):
    each: Estimate  # a row for each method, with the evaluations of all its runs
    review: Review
    importance: Importance  # a row for each method


def _no_progress(size: int) -> _Progress:
    """The progress before any method has run."""
    nan, no, none = np.full(len(METHODS), np.nan), np.zeros(len(METHODS), bool), np.zeros(len(METHODS), int)
    witness = np.full((len(METHODS), size), np.nan)
    each = Estimate._make([nan, nan, nan, np.stack([nan, nan], 1), no, none, none + Trouble.STARVED, witness])
    return _Progress(each, Review._make([none[0], no, no, no, no[0], no[0], no[0]]), Importance(witness, 0.0 * none))


def _cov_of_check(cov: Array, external: bool) -> Array:
    """The c.o.v. that is asked of a check: looser than that of the estimate, and much looser for a black box."""
    return xp.maximum(1.5 * cov, 0.15 if external else 0.03)


def _effort_for(stage: Any, progress: _Progress, effort: Effort, size: int, external: bool) -> Effort:
    """The accuracy and the budget of a stage. The budget is zero where the stage is not needed."""
    each, verdict, _ = progress
    left, fixed = effort.max_evaluations - each.evaluations.sum(), effort.samples > 0
    # A method that has taken this many evaluations without converging does not suit the problem.
    patience = (2**18 if external else 2**27 // max(size, 8)) * xp.maximum(_DEFAULT_COV / effort.cov, 1) ** 2

    def unless_fixed(limit: Array) -> Array:
        return xp.where(fixed, xp.inf, limit)

    # Each stage takes a share of what is left, so that those after it can still run.
    pilot = xp.minimum(left // 20, 512) if external else xp.minimum(left // 5, min(2**20, max(2**14, 2**23 // size)))
    importance = xp.minimum(left * 0.6, unless_fixed(xp.maximum(patience / 8, 2**17)))
    check = xp.minimum(left * xp.where(left < 20_000, 1, 0.6), unless_fixed(xp.maximum(patience / 2, 2**19)))
    directions = xp.minimum(left // 3, patience)
    long_count, long_subsets = xp.minimum(left // 2, 2 * patience), xp.minimum(left, 16 * patience)
    pf = xp.where(verdict.usable.any(), each.pf[verdict.best], xp.inf)
    budgets = (
        pilot,
        importance * (fixed | ~each.converged[_COUNTING]),
        check,
        directions,
        long_count * (pf * long_count > _FEWEST_FAILURES) * ~fixed,
        long_subsets * verdict.usable[_SUBSETS] * (each.cov[_SUBSETS] > effort.cov),
    )
    checks = stage == _STAGES.index(_SUBSETS)
    needed = (~verdict.settled | checks) & xp.all(each.trouble != Trouble.UNDEFINED)
    budget = xp.array(budgets, float)[stage].astype(int) * needed
    cov = xp.where(checks, _cov_of_check(effort.cov, external), effort.cov)
    return Effort(effort.key + stage.astype(np.uint32) * _KEY_STEP, cov, effort.samples, budget)


def _record(progress: _Progress, method: Any, found: _Found, cov: Array, external: bool) -> _Progress:
    """Enter a method's new estimate, unless its earlier run was longer, and review all the estimates again."""
    (new, _), table = found, (progress.each, progress.importance)
    old, _ = before = jax.tree.map(lambda rows: rows[method], table)
    worse = (new.trouble == Trouble.STARVED) | (new.evaluations < old.evaluations)
    kept, importance = choose(worse & (new.trouble != Trouble.UNDEFINED), before, found)
    kept = kept._replace(evaluations=old.evaluations + new.evaluations)
    each, importance = jax.tree.map(lambda rows, row: put(rows, method, row), table, (kept, importance))
    return _Progress(each, review(each, cov, _cov_of_check(cov, external)), importance)


@last_step
def _explore(g: Function, effort: Effort, lanes: int) -> _Progress:
    """Run the stages in turn. It has no derivative. Under `jit` it is one program, which holds each method once."""

    def with_importance(estimate: Estimate, moments: Moments | None) -> _Found:
        if moments is None:  # rays keep no failed samples
            return estimate, Importance.unknown(g.size)
        return estimate, importance_of(moments, g.transform, estimate.cov)

    def by(sampler: Sampler, share: Effort) -> _Found:
        outcome = run(sampler, g, share)[1]
        return with_importance(outcome.estimate, outcome.sums.moments)

    methods = (
        lambda share: by(_Counting(), share),
        lambda share: by(_Weighted(), share),
        lambda share: with_importance(*by_subsets(g, share, lanes)),
        lambda share: by(DirectionalSimulation(), share),
    )

    def stage(number: Array, progress: _Progress) -> _Progress:
        method, share = xp.asarray(_STAGES)[number], _effort_for(number, progress, effort, g.size, g.external)
        if g.transform.row_variables:  # a ray would cross from one row of `Samples` to another countless times
            share = share._replace(max_evaluations=share.max_evaluations * (method != _DIRECTIONS))
        return cond(
            (number == 0) | (share.max_evaluations != 0),
            lambda: _record(progress, method, switch(method, methods, share), effort.cov, g.external),
            lambda: progress,
        )

    return for_loop(0, len(_STAGES), stage, _no_progress(g.size))


@steering
def _for_lines(effort: Effort, spent: Array) -> Effort:
    """The effort of the line sampling that gives a derivative."""
    return effort._replace(cov=effort.cov / 2, max_evaluations=xp.minimum(effort.max_evaluations - spent, 2 * 10**7))


@last_step
def _factor(pf: Array, cov: Array, found: Array, error: Array) -> tuple[Array, Array]:
    """What turns a change in the Pf that lines `found` into one in `pf`, and whether they are too far apart."""
    # Lines must be within 10 % themselves, and within four standard errors and 1 % of the estimate.
    agrees = (error < 0.1) & (xp.abs(xp.log(found / pf)) < 4 * xp.hypot(error, cov) + 0.01)
    return nan_unless(agrees, pf / found), ~agrees & ~xp.isnan(pf)


@eqx.filter_custom_jvp
def _with_derivative(g: Function, pf: Array, cov: Array, effort: Effort, *, throw: bool) -> Array:
    """`pf` itself, with the derivative below."""
    return pf


@_with_derivative.def_jvp
def _(primals: Any, tangents: Any, *, throw: bool) -> tuple[Array, Array]:
    """Counts have no derivative, so line sampling gives that of ln Pf, provided that it finds the same Pf."""
    g, _, cov, effort = primals
    values, changes, rebuild = split_moving(g, tangents[0])

    def by_lines(values: list[Array]) -> tuple[Array, Estimate]:
        estimate = run(LineSampling(), rebuild(values), effort)[1].estimate
        return estimate.pf, frozen(estimate)

    found, change, lines = jax.jvp(by_lines, (values,), (changes,), has_aux=True)
    pf = _with_derivative(*primals, throw=throw)
    factor, is_doubtful = _factor(pf, cov, found, lines.cov)
    if throw and concrete(is_doubtful):
        raise AnalysisError(
            f"This Pf of {show(pf)} has no derivative that can be trusted. Line sampling, which would give it, finds "
            f"{show(lines.pf)} with a c.o.v. of {show(lines.cov)}. Raise max_evaluations, or differentiate "
            "directional_simulation."
        )
    return pf, change * factor


@last_step
def _chosen(progress: _Progress, pf: Array | None) -> tuple[Estimate, list[Array], Array]:
    """The estimate that stands, Pf and its c.o.v. by each method, and the importance measures."""
    each, verdict, importance = progress
    best = jax.tree.map(lambda rows: rows[verdict.best], each)
    figures = best.cov, best.interval, verdict.converged, each.evaluations.sum(), best.trouble, best.witness
    best = Estimate.of(best.pf if pf is None else pf, *figures)
    shares = importance.pooled(verdict.agree)
    return best, *diagnostic((list(xp.stack([each.pf, each.cov], axis=1)), shares), best.pf)


def _announce_review(best: Estimate, progress: _Progress, source: Source, effort: Effort, throw: bool) -> None:
    """Warn of methods that disagree, or of an estimate that none could check."""
    each, verdict, _ = jax.tree.map(concrete, progress)
    found = [f"{name} gives {each.pf[i]:.3g} with a c.o.v. of {each.cov[i]:.2g}" for i, name in enumerate(METHODS)]
    stands = best.trouble <= Trouble.CROWDED and verdict.usable.any()
    others = verdict.low if verdict.converged else verdict.usable & ~verdict.agree
    if stands and others.any():
        borne_out = "another method bears it out, and " if verdict.converged else ""
        rest = ", and ".join(found[i] for i in np.flatnonzero(others))
        warn(
            f"The methods disagree: {found[verdict.best]}, but {rest}. The first is reported, since {borne_out}a "
            "method that misses a way to fail comes out low. Pf may be higher still."
        )
    elif stands and not verdict.confirmed:
        warn(f"No second method could check this Pf: {found[verdict.best]}. Raise max_evaluations, if that is low.")
    else:
        announce("failure_probability", best, source, effort, throw)


def failure_probability(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> CheckedResult:
    """The probability that `g(x) <= 0`, by a method that suits the limit state, checked by one of another kind.

    This is the call to use unless there is a reason for a particular method. `jax.grad` gives the derivative of `pf`
    and `beta`, by line sampling.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        key: A JAX key or a whole number. By default a fixed one, so that a run repeats.
        cov: The coefficient of variation of Pf at which to stop. By default 0.02.
        samples: A fixed number of samples for each method, at least 100, in place of `cov`. By default, as many as
            `cov` needs.
        max_evaluations: The most evaluations of `g`. By default 2e8, and 1e6 for a black box, or no limit if `samples`
            is given.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN with `converged`
            False. Under `jit` and `vmap` it always returns NaN.

    Returns:
        Pf, β, their error, the method that gave them, and the importance of each variable. It warns where the methods
        disagree, or the budget ends first. `converged` is then False, unless two methods agree and only a third is
        lower.

    Raises:
        ModelError: An input or an option is wrong.
        AnalysisError: The limit state is NaN where that matters, or the budget is too small for any estimate; or a
            derivative is asked for, and line sampling does not find the same Pf.

    Source:
        Monte Carlo for a common event and importance sampling for a rare one, checked by subset simulation. Directional
        simulation and longer runs follow while there is doubt.

    Example:
        ```python
        import jaxrel as rel

        inputs = {"strength": rel.Normal(mean=10, std=1.6), "load": rel.Normal(mean=4, std=1.2)}
        result = rel.failure_probability(lambda x: x["strength"] - x["load"], inputs)
        print(f"{result.beta:.1f}", max(result.importance, key=result.importance.get))  # 3.0 strength
        ```
    """
    model, source = adapt(g, inputs, takes_samples=True)
    budget = 10**6 if model.external else 2 * 10**8
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=_DEFAULT_COV, default_budget=budget)
    if 0 < effort.samples < FEWEST_SAMPLES:
        raise ModelError(f"failure_probability needs at least {FEWEST_SAMPLES}.", "samples")
    progress = _explore(*frozen((model, effort)), lanes_for(model, effort))
    best, estimates, shares = _chosen(progress, None)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(model)):
        pf = _with_derivative(model, best.pf, best.cov, _for_lines(effort, best.evaluations), throw=throw)
        best, estimates, shares = _chosen(progress, pf)
    figures = best.figures(source)
    if concrete(best.converged) is not None:
        _announce_review(best, progress, source, effort, throw)
    by_name = model.transform.layout.by_name(shares)
    method, estimates, by_name = as_jax((Choice(progress.review.best, METHODS), estimates, by_name))
    by_method = dict(zip(METHODS, estimates, strict=True))
    return CheckedResult(samples=None, method=method, estimates=by_method, importance=by_name, **figures)
