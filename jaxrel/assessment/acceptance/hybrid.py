"""The hybrid method for riser welds: sorted flaw samples, growth by simulation, the last step by FORM, and bisection.

Flaws are drawn from the largest down, in narrow strata, so one sample of any size is sorted and summed in constant
memory. Each sample's growth is simulated, and FORM gives the probability that the critical size is under its final
size. The sweep stops where a bound shows that all smaller flaws are negligible; stopping when samples merely add
little would bias Pf low. The limit is then found within that one sample.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.scipy.special import gammaincc
from scipy import special

from jaxrel.assessment.acceptance.criterion import ABOVE_EVERY_FLAW, FOUND, GIVEN, Population, Schedule, find_limit
from jaxrel.assessment.acceptance.screened_flaws import ScreenedFlaws, TrialLimit
from jaxrel.assessment.acceptance.smooth import Answer, Job
from jaxrel.assessment.fragility.axes import ByScore, Occasions, Slices
from jaxrel.assessment.fragility.curve import Outcome, log_of
from jaxrel.assessment.fragility.diagnostics import Diagnostics
from jaxrel.assessment.fragility.directions import failure_directions, important_directions
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.lines import Line, roots_on
from jaxrel.core.arrays import Array, for_loop, is_on_host, running_maximum, with_host_version, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal, points
from jaxrel.reliability.drive import fused, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.kernel import Kernel
from jaxrel.reliability.stopping import Loop, Span, Tally, sample

_EDGES = np.linspace(7.0, -5.0, 241)  # of the strata, as normal scores of the flaw, from the largest down
_ABOVE = special.ndtr(-_EDGES)  # the share of flaws above each edge
_SHARES = np.diff(_ABOVE)  # and in each stratum
# A sweep draws about 1,024 groups of samples, from the strata in proportion to their shares, and one or more from each.
_GROUP = 256
_STRATUM_OF_GROUP = np.repeat(np.arange(len(_SHARES)), np.maximum(1, np.round(1024 * _SHARES)).astype(int))
_SWEEP = _GROUP * len(_STRATUM_OF_GROUP)
_SWEEPS_BETWEEN = np.clip(1 / (4096 * _SHARES), 1, 1e6).astype(int)  # a rare stratum is not drawn in every sweep
_GROUPS = 64  # that are drawn at once, which bounds the memory
_LANES = 64  # in compiled code, the samples near failure that are solved at once
_WEAKEST = 7.0  # a sample that survives with its critical size this many standard deviations down counts as safe
_WINDOW = np.log(np.geomspace(1 / 1.6, 1.6, 25))  # the trial sizes of one flaw, as ln(size / the smooth method's limit)
_SLOPE_STEP = 0.1  # in ln(limit). It is wide, since a noisy curve is steep wherever it has just met the target
_ROUGHEST_PF = 0.3  # a Pf with a larger c.o.v. rests on a dozen failures or fewer, so its error is not trusted
_SKIPPED_SHARE = 0.3  # of the error that is allowed in Pf, which the strata that are skipped may take up
# P(χ² > β²): the chance of lying outside a sphere of radius β.
_beyond_sphere = with_host_version(special.gammaincc)(gammaincc)


class _Sums(NamedTuple):
    """Running sums of P(failure | sample), with a row for each stratum or trial size, and a column for each time."""

    sums: Array
    squares: Array  # of what a sample adds to the probability that the target applies to; one column for each period
    counts: Array
    evaluations: Array
    undefined: Array


def _increments(schedule: Schedule, probabilities: Array) -> Array:
    """What the target applies to: the probabilities at the life, or their increase in each period."""
    if schedule.window is None:
        return probabilities
    now, before = xp.split(probabilities, 2, axis=-1)
    return (now - xp.where(schedule.window.is_first, 0, before)) / schedule.window.periods


def _kept(screened: ScreenedFlaws, limit: Array) -> Array:
    """The share of the kept welds that each stratum holds. Within a stratum, sizes are taken as uniform."""
    sizes = screened.size_of(xp.asarray(_EDGES))
    width = sizes[:-1] - sizes[1:]
    under = xp.where(width > 0, clip((limit[0] - sizes[1:]) / width, 0, 1), 1.0)
    middles = sizes[1:] + width / 2
    kept = screened.screening.outcomes(middles, limit[0], under, size_std=width / 12**0.5)[0]
    kept = _SHARES * (xp.ones(()) if screened.flaw is None else kept)
    return kept / kept.sum()


_KEPT = Kernel(_kept)


class _Strata(NamedTuple):
    """The paper's equation for the welds that are kept, with a stratum in place of each sample."""

    schedule: Schedule
    screened: ScreenedFlaws
    skipped: Array  # a bound on P(failure | flaw) in each stratum that is not simulated, and zero in the others

    @property
    def by_size(self) -> bool:
        return False

    def flaws(self, groups: Array, sweep: Array, chance: Array) -> tuple[Array, Array]:
        """For the samples of some groups: their first coordinates, NaN where none is due; and the rows of the sums."""
        stratum = xp.asarray(_STRATUM_OF_GROUP)[groups]
        is_due = (sweep % xp.asarray(_SWEEPS_BETWEEN)[stratum] == 0) & (self.skipped[stratum] == 0)
        above = xp.asarray(_ABOVE)[stratum] + xp.asarray(_SHARES)[stratum] * normal.cdf(chance)
        return xp.where(is_due, -normal.score(above), xp.nan)[:, None], stratum[:, None]

    @property
    def rows(self) -> int:
        return len(_SHARES)

    def trial(self, value: Array, *, is_position: bool = False) -> TrialLimit:
        return self.screened.trial(value, is_position=is_position)

    def pf(self, data: _Sums, trial: TrialLimit) -> Array:
        pf = _KEPT(self.screened, trial.limit[..., None], chunk=4) @ (data.sums / maximum(data.counts, 1)[:, None])
        pf = xp.where(xp.isnan(pf), 1.0, pf)  # nothing is kept
        return self.schedule.measure(Outcome(pf, 1 - pf))

    def error(self, data: _Sums, trial: TrialLimit) -> Array:
        """The standard error of `pf`, plus the bound on what was skipped."""
        weights, counts = _KEPT(self.screened, trial.limit[None], chunk=4), maximum(data.counts, 1)
        means = _increments(self.schedule, data.sums) / counts[:, None]
        worst = xp.argmax(weights @ means)
        variance = xp.sum(weights**2 * (data.squares[:, worst] / counts - means[:, worst] ** 2) / counts)
        unseen = xp.max(xp.where(data.counts > 0, weights / counts, 0))  # one more failure could always have come
        return xp.sqrt(maximum(variance, 0) + unseen**2) + weights @ self.skipped

    def resolution(self, position: Array) -> Array:
        """The width of a stratum, as a share of the limit."""
        low, high = self.trial(position + np.array([0, _EDGES[0] - _EDGES[1]]), is_position=True).limit
        return 1 - low / high

    def span(self, data: Any) -> tuple[Any, Any]:
        return _EDGES[-2], ABOVE_EVERY_FLAW


class _Window(NamedTuple):
    """One flaw of known size, tried at several sizes with the same samples of growth."""

    schedule: Schedule
    centre: Array

    @property
    def by_size(self) -> bool:
        return True

    def flaws(self, groups: Array, sweep: Array, chance: Array) -> tuple[Array, Array]:
        return xp.log(self.centre) + _WINDOW + 0 * chance[:, None], np.arange(self.rows) + 0 * groups[:, None]

    @property
    def rows(self) -> int:
        return len(_WINDOW)

    def trial(self, value: Array, *, is_position: bool = False) -> TrialLimit:
        return (
            TrialLimit(self.centre * xp.exp(value), value)
            if is_position
            else TrialLimit(value, xp.log(value / self.centre))
        )

    def pf(self, data: _Sums, trial: TrialLimit) -> Array:
        pfs = data.sums / data.counts[:, None]
        return xp.exp(xp.interp(trial.scores, _WINDOW, log_of(self.schedule.measure(Outcome(pfs, 1 - pfs)))))

    def error(self, data: _Sums, trial: TrialLimit) -> Array:
        return xp.exp(xp.interp(trial.scores, _WINDOW, log_of(xp.sqrt(data.squares.max(axis=1) + 1) / data.counts)))

    def resolution(self, position: Array) -> Array:
        return _WINDOW[1] - _WINDOW[0]

    def span(self, data: Any) -> tuple[Any, Any]:
        return _WINDOW[0], _WINDOW[-1]


class _Plan(NamedTuple):
    criterion: _Strata | _Window
    effort: Effort
    target: Any
    size: Any


@fused
def _scores(key: Array, first: Array, size: int) -> Array:
    return points.random_normals(points.stream(key), first + xp.arange(_GROUPS * _GROUP), size)


def _by_row(rows: Array, values: Array, count: int) -> Array:
    """The sums of `values`, which have one more axis than `rows`."""
    rows, values = rows.ravel(), values.reshape(rows.size, -1)
    if is_on_host():
        return np.stack([np.bincount(rows, column, count) for column in values.T], axis=-1)
    return jax.ops.segment_sum(values, rows, count)


def _simulate(model: ComponentLimitState, plan: _Plan, sweep: Array, block: Array) -> _Sums:
    """Sum P(failure | flaw, growth) over some groups of samples. Each has a row of flaws, with its largest last."""
    criterion, times = plan.criterion, plan.criterion.schedule.times
    weak = np.zeros(model.size)  # the direction in which the critical size falls, along which FORM is a root
    if model.critical_at is not None and model.critical_at != model.flaw_at:
        weak[1 + model.critical_at - (model.flaw_at is not None and model.flaw_at < model.critical_at)] = -1
    groups = block * _GROUPS + np.arange(_GROUPS * _GROUP) // _GROUP
    z = _scores(plan.effort.key, 2 * _SWEEP * sweep + groups[0] * _GROUP, model.size)
    firsts, rows = criterion.flaws(minimum(groups, len(_STRATUM_OF_GROUP) - 1), sweep, z[:, 0])
    is_due = (groups < len(_STRATUM_OF_GROUP)) & ~xp.isnan(firsts[:, 0])
    others = z[:, 1:] * (weak[1:] == 0)

    # Only a sample that fails with its largest flaw and a very small critical size needs its root.
    largest = xp.concatenate([xp.where(is_due[:, None], firsts[:, -1:], xp.nan), others], axis=1)
    margins = model.evaluate(largest + _WEAKEST * weak, times.max(), criterion.by_size).total
    ranks = xp.cumsum(is_due & (margins <= 0))
    lanes = max(_LANES, 2**16 // (firsts.shape[1] * len(times))) if is_on_host() else _LANES

    def solve(batch: Array, total: _Sums) -> _Sums:
        """With one variable left, the design point is the root along it, and FORM is exact."""
        wanted = batch * lanes + np.arange(min(lanes, ranks[-1] - batch * lanes) if is_on_host() else lanes)
        chosen = minimum(xp.searchsorted(ranks, wanted + 1), len(ranks) - 1)
        is_wanted = wanted[:, None, None] < ranks[-1]
        rest = xp.broadcast_to(others[chosen][:, None], (*firsts[chosen].shape, model.others))
        origins = xp.concatenate([firsts[chosen][..., None], rest], axis=-1)[:, :, None]
        line, start = Line(origins, xp.asarray(weak), times, criterion.by_size), xp.where(is_wanted, 0.0, xp.nan)
        root = roots_on(model, line, start, -_WEAKEST, _WEAKEST, slope=-0.05, tolerance=1e-4)
        probabilities = xp.where(root.found, normal.cdf(-root.x), root.x < 0)
        squares = _increments(criterion.schedule, probabilities) ** 2
        sums = (_by_row(rows[chosen], values, criterion.rows) for values in (probabilities, squares))
        return jax.tree.map(xp.add, total, _Sums._make([*sums, 0, root.evaluations.sum(), 0]))

    empty = xp.zeros((criterion.rows, len(times)))
    counts = _by_row(rows, is_due[:, None] + 0.0 * rows, criterion.rows)[:, 0]
    begin = _Sums(
        empty, _increments(criterion.schedule, empty), counts, is_due.sum(), (is_due & xp.isnan(margins)).sum()
    )
    return for_loop(0, -(-ranks[-1] // lanes), solve, begin)


def _sweep(model: ComponentLimitState, cells: Array, plan: _Plan, span: Span, active: Array) -> tuple[Tally, None]:
    """One pass over the strata that are not skipped, a block of groups at a time."""
    criterion = plan.criterion
    empty = xp.zeros((criterion.rows, len(criterion.schedule.times)))
    groups = (
        (criterion.skipped[_STRATUM_OF_GROUP] == 0).sum() if isinstance(criterion, _Strata) else len(_STRATUM_OF_GROUP)
    )

    def add(block: Array, total: _Sums) -> _Sums:
        return jax.tree.map(xp.add, total, _simulate(model, plan, span.numbers[0], block))

    begin = _Sums(empty, _increments(criterion.schedule, empty), empty[:, 0], xp.zeros((), int), xp.zeros((), int))
    return Tally(xp.zeros(1), for_loop(0, -(-groups // _GROUPS), add, begin), xp.zeros(0)), None


def _judge(tally: Tally, sweeps: Array, model: ComponentLimitState, plan: _Plan) -> tuple[Array, Answer]:
    """How many sweeps are wanted in all, and the answer from those so far."""
    criterion, effort, target, size = plan
    sums = tally.sums
    limit = find_limit(criterion, sums, target if size is None else xp.inf)
    limit = limit if size is None else limit._replace(status=xp.asarray(GIVEN))
    trial = criterion.trial(limit.position, is_position=True) if size is None else criterion.trial(size)
    pf = criterion.pf(sums, trial)
    pf_cov = criterion.error(sums, trial) / pf
    logs = log_of(
        maximum(criterion.pf(sums, criterion.trial(trial.limit * np.exp([-_SLOPE_STEP, _SLOPE_STEP]))), pf / 3)
    )
    slope = xp.abs(logs[1] - logs[0]) / (2 * _SLOPE_STEP)
    # With no root there is no size, and Pf need only be known roughly to tell that from the target.
    cov = pf_cov * xp.where(limit.status == FOUND, 1 / slope, 0.3 if size is None else 1.0)
    ok = model.valid & (sums.undefined == 0)
    accurate = ok & (cov <= effort.cov) & ((pf_cov < _ROUGHEST_PF) | (effort.samples > 0))
    diagnostics = Diagnostics(ok, accurate, cov, xp.zeros(()), xp.full(model.size, xp.nan), xp.asarray(False))
    # A stratum smears Pf over its width. That matters as far as Pf is steep, and more samples cannot help.
    width = criterion.resolution(limit.position)
    size_cov = xp.hypot(cov, 0.6 * width * minimum(1, width * slope))
    more = ~accurate & (sums.evaluations * (sweeps + 1) <= effort.max_evaluations * sweeps)
    wanted = ok * xp.where(effort.samples > 0, -(-effort.samples // _SWEEP), more * (sweeps + 1 + sweeps // 8))
    return wanted, Answer(limit, trial.limit, size_cov, pf, pf_cov, diagnostics, sums.evaluations, None)


def _skipped(model: ComponentLimitState, life: Array, negligible: Any) -> Array:
    """For each stratum of negligible flaws, a bound on P(failure | flaw); and zero for those that must be simulated.

    Nothing fails nearer the origin than the design point, so the probability is at most that of lying beyond it.
    """
    slices, scores = Slices(model, ByScore(), Occasions(life)), xp.asarray(_EDGES[:-1])
    directions = failure_directions(model, slices.occasions)
    guess = roots_on(
        model, slices.line(scores, 0 * directions.together, directions.together), 0.0, 0.0, normal.FARTHEST
    ).x
    betas = important_directions(slices, scores, directions, guess)[0].beta.min(axis=0)
    bounds = maximum(_beyond_sphere(model.others / 2, maximum(betas, 0) ** 2 / 2), 1e-300)
    return xp.where(running_maximum(bounds[::-1])[::-1] <= negligible, bounds, 0.0)


def _until_accurate(model: ComponentLimitState, plan: _Plan) -> Answer:
    return sample(Loop(_sweep, _judge), model, xp.zeros((1, 1)), plan)[1]


@steering
def for_population(job: Job, population: Population, target: Array | None, size: Array | None) -> Answer:
    """The limit at which the welds that are kept meet the `target`, or their Pf at a given `size`."""
    negligible = 0.0 if target is None else _SKIPPED_SHARE * minimum(job.effort.cov, 0.03) * target
    skipped = _skipped(job.model, population.schedule.times.max(), negligible)
    return _until_accurate(job.model, _Plan(_Strata(*population[:2], skipped), job.effort, target, size))


@steering
def for_flaw(job: Job, schedule: Schedule, target: Array, smooth: Answer) -> Answer:
    """The limit for a flaw of known size, sought within a factor of 1.6 of the smooth method's."""
    found = _until_accurate(job.model, _Plan(_Window(schedule, smooth.size), job.effort, target, None))
    # A sample that puts the limit outside that window is too small to tell.
    is_lost, diagnostics = (found.limit.status != FOUND) & (smooth.limit.status == FOUND), found.diagnostics
    diagnostics = diagnostics._replace(
        accurate=diagnostics.accurate & ~is_lost, cov=xp.where(is_lost, 0.5, diagnostics.cov)
    )
    limit = found.limit._replace(status=smooth.limit.status)
    return found._replace(limit=limit, diagnostics=diagnostics, size_cov=maximum(diagnostics.cov, found.size_cov))
