"""The hybrid method for riser welds: sorted flaw samples, growth by simulation, the last step by FORM, and bisection.

Flaws are drawn from the largest down, in narrow strata, so one sample of any size is sorted and summed in constant
memory. Each sample's growth is simulated, and FORM gives the probability that the critical size is under its final
size. The sweep stops where a bound shows that all smaller flaws are negligible; stopping when samples merely add
little would bias Pf low. The limit is then bisected within that one sample.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaincc
from scipy.special import ndtr

from jaxrel.assessment.acceptance.criterion import FOUND, GIVEN, Criterion, Limit, Population, Schedule, scan
from jaxrel.assessment.acceptance.smooth import Answer, Job
from jaxrel.assessment.fragility.diagnostics import Health
from jaxrel.assessment.fragility.directions import frames_of, pulls_of
from jaxrel.assessment.fragility.population import Outcome, log_of
from jaxrel.assessment.model.limit_state import ComponentLimitState, Flaw
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import interpolate
from jaxrel.core.roots import locate_root
from jaxrel.probability import normal, points

_EDGES = np.linspace(7.0, -5.0, 241)  # of the strata, as normal scores of the flaw
_SHARES = ndtr(-_EDGES[1:]) - ndtr(-_EDGES[:-1])
_CHUNK = 256
_STRATUM_OF_CHUNK = np.repeat(np.arange(len(_SHARES)), np.maximum(1, np.round(1024 * _SHARES)).astype(int))
_SWEEPS_BETWEEN = np.clip(1 / (4096 * _SHARES), 1, 1e6).astype(int)  # a rare stratum is not drawn in every sweep
_LANES = 16  # samples near failure that are solved at once
_WEAKEST = 7.0  # a sample that survives with its critical size this many standard deviations down counts as safe
_WINDOW = np.geomspace(1.6, 1 / 1.6, 25)


class _Sample(NamedTuple):
    """Sums for each stratum, or each trial size. The last axis is the schedule's times."""

    sums: Array
    squares: Array  # of what a sample adds to the probability that the target applies to; one column for each period
    counts: Any
    evaluations: Array
    undefined: Any


def _increments(schedule: Schedule, probabilities: Array) -> Array:
    if schedule.window is None:
        return probabilities
    now, before = jnp.split(probabilities, 2, axis=-1)
    return (now - jnp.where(schedule.window.is_first, 0, before)) / schedule.window.periods


def _simulate(problem: ComponentLimitState, schedule: Schedule, flaws: Flaw, others: Array) -> _Sample:
    """Sum P(failure | flaw, growth) over a chunk. `flaws` has a row for each sample, with its largest flaw first."""
    axis = np.zeros(problem.others)
    if problem.critical_at is not None and problem.critical_at != problem.flaw_at:
        axis[problem.critical_at - (problem.flaw_at is not None and problem.flaw_at < problem.critical_at)] = -1
    others = others * (axis == 0)

    def margin(s: Any, flaw: Flaw, time: Scalar, others: Array) -> Scalar:
        return problem.margins(flaw, others + s * axis, time).total

    def by_form(flaw: Flaw, time: Scalar, others: Array) -> tuple[Scalar, Array]:
        """With one variable left, the design point is the root along it, and FORM is exact."""
        root = locate_root(
            lambda s: margin(s, flaw, time, others), 0.0, -_WEAKEST, _WEAKEST, slope=-0.05, tolerance=1e-4
        )
        return jnp.where(root.found, normal.cdf(-root.x), root.x < 0), root.evaluations

    largest = jax.tree.map(lambda rows: rows[:, 0], flaws)
    margins = jax.vmap(margin, (None, 0, None, 0))(_WEAKEST, largest, jnp.max(schedule.times), others)
    ranks = jnp.cumsum(margins <= 0)

    def solve(batch: Array, total: _Sample) -> _Sample:
        wanted = batch * _LANES + np.arange(_LANES)
        lanes = jnp.minimum(jnp.sum(ranks <= wanted[:, None], axis=1), _CHUNK - 1)
        every = jax.vmap(jax.vmap(jax.vmap(by_form, (None, 0, None)), (0, None, None)), (0, None, 0))
        chosen = jax.tree.map(lambda rows: rows[lanes], flaws)
        probabilities, evaluations = (
            (wanted < ranks[-1])[:, None, None] * part for part in every(chosen, schedule.times, others[lanes])
        )
        squares = _increments(schedule, probabilities) ** 2
        return jax.tree.map(jnp.add, total, _Sample(probabilities.sum(0), squares.sum(0), 0, evaluations.sum(), 0))

    empty = jnp.zeros((flaws.size.shape[1], len(schedule.times)))
    begin = _Sample(
        empty, _increments(schedule, empty), jnp.full(len(empty), _CHUNK), jnp.asarray(_CHUNK), jnp.isnan(margins).sum()
    )
    return jax.lax.fori_loop(0, -(-ranks[-1] // _LANES), solve, begin)


class _Strata(Population):
    """The paper's equation for the welds that are kept, with a stratum in place of each sample."""

    skipped: Array  # a bound on P(failure | flaw) in each stratum that was not simulated, and zero in the others

    def weights(self, limit: Scalar) -> Array:
        sizes = self.problem.flaw_of_score(jnp.asarray(_EDGES)).size
        width = sizes[:-1] - sizes[1:]
        under = jnp.where(width > 0, jnp.clip((limit - sizes[1:]) / width, 0, 1), 1.0)
        middles = sizes[1:] + width / 2
        kept = _SHARES * self.sieve.screening.blurred(middles, width / 12**0.5).outcomes(middles, limit, under)[0]
        kept = kept if self.problem.flaw_at is not None else jnp.asarray(_SHARES)
        return kept / jnp.sum(kept)

    def pf(self, data: _Sample, limit: Scalar) -> Scalar:
        pf = self.weights(limit) @ (data.sums / jnp.maximum(data.counts, 1)[:, None])
        pf = jnp.where(jnp.isnan(pf), 1.0, pf)  # nothing is kept
        return self.schedule.measure(Outcome(pf, 1 - pf))

    def error(self, data: _Sample, limit: Scalar) -> Scalar:
        """The standard error of `pf`, plus the bound on what was skipped."""
        weights, counts = self.weights(limit), jnp.maximum(data.counts, 1)
        means = _increments(self.schedule, data.sums) / counts[:, None]
        worst = jnp.argmax(weights @ means)
        variance = jnp.sum(weights**2 * (data.squares[:, worst] / counts - means[:, worst] ** 2) / counts)
        unseen = jnp.max(jnp.where(data.counts > 0, weights / counts, 0))  # one more failure could always have come
        return jnp.sqrt(jnp.maximum(variance, 0) + unseen**2) + weights @ self.skipped

    def resolution(self, position: Scalar) -> Scalar:
        """The width of a stratum, as a share of the limit."""
        step = _EDGES[0] - _EDGES[1]
        return (self.limit(position + step) - self.limit(position)) / self.limit(position + step)

    def span(self, data: Any) -> Array:
        return jnp.array([_EDGES[-2], 8.5])


class _Window(Criterion):
    """One flaw of known size, tried at several sizes with the same samples of growth."""

    centre: Scalar

    def _at(self, values: Array, limit: Scalar) -> Scalar:
        return jnp.exp(interpolate(jnp.log(limit / self.centre), jnp.log(_WINDOW[::-1]), log_of(values[::-1])))

    def pf(self, data: _Sample, limit: Scalar) -> Scalar:
        pfs = data.sums / data.counts[:, None]
        return self._at(jax.vmap(self.schedule.measure)(Outcome(pfs, 1 - pfs)), limit)

    def error(self, data: _Sample, limit: Scalar) -> Scalar:
        return self._at(jnp.sqrt(jnp.max(data.squares, axis=1) + 1) / data.counts, limit)

    def limit(self, position: Array) -> Array:
        return self.centre * jnp.exp(position)

    def resolution(self, position: Scalar) -> Scalar:
        return jnp.log(_WINDOW[0] / _WINDOW[1])

    def span(self, data: Any) -> Array:
        return jnp.log(_WINDOW[np.array([-1, 0])])


def _bisect(criterion: Criterion, sample: _Sample, target: Scalar) -> Limit:
    limit, bracket = scan(criterion, sample, target)

    def halve(_: Array, bracket: Array) -> Array:
        passes = criterion.pf(sample, criterion.limit(bracket.mean())) <= target
        return jnp.where(np.array([True, False]) == passes, bracket.mean(), bracket)

    return limit._replace(position=jax.lax.fori_loop(0, 30, halve, bracket)[0])


def _until_accurate(
    job: Job, criterion: _Strata | _Window, sweep: Callable[[Array], _Sample], target: Any, size: Any
) -> Answer:
    effort, valid = job.effort, job.problem.valid

    def answer(sample: _Sample) -> Answer:
        limit = _bisect(criterion, sample, jnp.asarray(jnp.inf) if size is not None else target)
        limit = limit if size is None else limit._replace(status=jnp.asarray(GIVEN))
        at = criterion.limit(limit.position) if size is None else size
        pf = criterion.pf(sample, at)
        pf_cov = criterion.error(sample, at) / pf
        # The slope is taken over a wide step, since a noisy curve is steep wherever it has just met the target.
        logs = log_of(
            jnp.maximum(jax.vmap(lambda step: criterion.pf(sample, at * jnp.exp(step)))(np.array([-0.1, 0.1])), pf / 3)
        )
        cov = pf_cov * jnp.where(
            limit.status == FOUND, 0.2 / jnp.abs(logs[1] - logs[0]), 1.0 if size is not None else 0.3
        )
        ok = valid & (sample.undefined == 0)
        accurate = ok & (cov <= effort.cov) & ((pf_cov < 0.3) | (effort.samples > 0))
        health = Health(
            ok,
            accurate,
            cov,
            jnp.zeros(()),
            [jnp.full(shape, jnp.nan) for shape in job.problem.transform.layout.shapes],
        )
        # A stratum smears Pf over its width. That matters as far as Pf is steep, and more samples cannot help.
        width = criterion.resolution(limit.position)
        smear = 0.6 * width * jnp.minimum(1, width * jnp.abs(logs[1] - logs[0]) / 0.2)
        return Answer(limit, at, jnp.hypot(cov, smear), pf, pf_cov, health, sample.evaluations, None)

    def again(state: Any) -> Any:
        count, sample, _ = state
        sample = jax.tree.map(jnp.add, sample, sweep(count))
        return count + 1, sample, answer(sample)

    def unfinished(state: Any) -> Array:
        count, sample, latest = state
        drawn = count * len(_STRATUM_OF_CHUNK) * _CHUNK
        more = ~latest.health.accurate & (sample.evaluations * (count + 1) <= effort.max_evaluations * count)
        return (count == 0) | (latest.health.ok & jnp.where(effort.samples > 0, drawn < effort.samples, more))

    sweep, answer = jax.jit(sweep), jax.jit(answer)  # each is traced once
    sample = jax.eval_shape(sweep, jnp.zeros((), int))
    begin = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), (sample, jax.eval_shape(answer, sample)))
    return jax.lax.while_loop(unfinished, again, (jnp.zeros((), int), begin[0], begin[1]))[2]


def _draw(job: Job, sweep: Array, chunk: Array) -> Array:
    index = (sweep * len(_STRATUM_OF_CHUNK) + chunk) * _CHUNK + np.arange(_CHUNK)
    return points.random_normals(points.stream(job.effort.key), index, job.problem.others + 1)


def _skipped(problem: ComponentLimitState, life: Scalar, negligible: Scalar) -> Array:
    """Nothing fails within the design point's distance, so P(failure | flaw) is at most that of lying beyond it."""
    pulls = pulls_of(problem, life)

    def bound(score: Scalar) -> Scalar:
        flaw = problem.flaw_of_score(score)
        guess = locate_root(lambda b: problem.margins(flaw, b * pulls.together, life).total, 0.0, 0.0, normal.FARTHEST)
        beta = jnp.min(frames_of(problem, flaw, life, pulls, guess.x)[0].beta)
        return jnp.maximum(gammaincc(problem.others / 2, jnp.maximum(beta, 0) ** 2 / 2), 1e-300)

    bounds = jax.vmap(bound)(jnp.asarray(_EDGES[:-1]))
    return jnp.where(jax.lax.cummax(bounds, reverse=True) <= negligible, bounds, 0.0)


def for_population(job: Job, population: Population, target: Scalar | None, size: Scalar | None) -> Answer:
    problem, schedule = job.problem, population.schedule
    negligible = 0.0 if target is None else 0.3 * jnp.minimum(job.effort.cov, 0.03) * target
    criterion = _Strata(
        schedule, problem, population.sieve, _skipped(problem, jnp.max(schedule.times), jnp.asarray(negligible))
    )
    last_chunk = jnp.sum(criterion.skipped[_STRATUM_OF_CHUNK] == 0)

    def sweep(number: Array) -> _Sample:
        def add(chunk: Array, total: _Sample) -> _Sample:
            due = number % jnp.asarray(_SWEEPS_BETWEEN)[jnp.asarray(_STRATUM_OF_CHUNK)[chunk]] == 0
            return jax.lax.cond(due, simulate, lambda _, total: total, chunk, total)

        def simulate(chunk: Array, total: _Sample) -> _Sample:
            stratum, z = jnp.asarray(_STRATUM_OF_CHUNK)[chunk], _draw(job, number, chunk)
            above = jnp.asarray(ndtr(-_EDGES))[stratum] + jnp.asarray(_SHARES)[stratum] * normal.cdf(z[:, :1])
            new = _simulate(problem, schedule, problem.flaw_of_score(-normal.score(above)), z[:, 1:])
            rows = (old.at[stratum].add(row[0]) for old, row in zip(total[:3], new[:3], strict=True))
            return _Sample(*rows, total.evaluations + new.evaluations, total.undefined + new.undefined)  # type: ignore[call-arg]

        empty, none = jnp.zeros((len(_SHARES), len(schedule.times))), jnp.zeros((), int)
        begin = _Sample(empty, _increments(schedule, empty), jnp.zeros(len(_SHARES), int), none, none)
        return jax.lax.fori_loop(0, last_chunk, add, begin)

    return _until_accurate(job, criterion, sweep, target, size)


def for_flaw(job: Job, schedule: Schedule, target: Scalar, centre: Scalar) -> Answer:
    """The limit for a flaw of known size, sought within a factor of 1.6 of `centre`."""
    flaws = job.problem.flaw_of_size(jnp.broadcast_to(centre * _WINDOW, (_CHUNK, len(_WINDOW))))

    def sweep(number: Array) -> _Sample:
        def simulate(chunk: Array) -> _Sample:
            return _simulate(job.problem, schedule, flaws, _draw(job, number, chunk)[:, 1:])

        begin = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), jax.eval_shape(simulate, number))
        return jax.lax.fori_loop(
            0, len(_STRATUM_OF_CHUNK), lambda i, total: jax.tree.map(jnp.add, total, simulate(i)), begin
        )

    return _until_accurate(job, _Window(schedule, centre), sweep, target, None)
