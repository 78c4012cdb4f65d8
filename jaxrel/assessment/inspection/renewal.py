"""The tree of finds and repairs under a schedule, for one sample of the variables that repairs do not change.

Each crack gives the chance of its repair at every later visit. One of those is drawn to start the next crack, which
carries their sum as its weight. So the work grows with the number of repairs, not with that of branches.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Chances, Inspection
from jaxrel.assessment.inspection.likelihood import Crack, either
from jaxrel.assessment.inspection.limit_state import InspectedLimitState, Service
from jaxrel.assessment.inspection.repairs import RepairHistory
from jaxrel.assessment.inspection.windows import LASTING, REPAIRED, Window
from jaxrel.core.arrays import Array, choose, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.growth.track import NEVER
from jaxrel.probability import normal, points
from jaxrel.reliability.kernel import Kernel

EVEN_DRAWS = 2  # the repairs in a row that have Sobol points; later ones matter less, and are pseudo-random
_BAND = 0.1  # failures within this share of the time between visits give the derivative of reaching a visit
_NEGLIGIBLE = 1e-5  # a crack whose weight is under this share of the figure so far is not followed


class Flow(NamedTuple):
    """The probabilities, for each scheduled visit, that the component reaches it; and of a find and a repair there."""

    reach: Array
    find: Array
    repair: Array


class _Generation(NamedTuple):
    figure: Scalar
    flow: Flow
    visit: Array  # that is drawn to begin the next crack
    onward: Scalar  # the weight of that crack


def _generation(
    model: InspectedLimitState, point: Array, service: Service, kind: Array, root_time: Scalar, score: Scalar
) -> _Generation:
    """Follow one crack through the scheduled visits, as far as the visit `service.made`, and draw its repair.

    Its figure depends on the `kind` of window: its repair there; that it stands at the horizon; or its cost.
    """
    crack, last = model.crack(point, service.horizon, service), service.made
    visits, end, zero = crack.scheduled, crack.failure_time(), jnp.zeros(())
    numbers = np.arange(len(visits.times))
    times, gaps = jnp.append(visits.times, crack.time), jnp.append(visits.gaps, visits.gaps[maximum(last - 1, 0)])
    is_due, is_stuck = (numbers > service.visit) & (numbers <= last), crack.history.path.arrest > 0

    def logs(crack: Crack, is_stopped: bool) -> tuple[Flow, Scalar]:
        of_visit = functools.partial(crack.seen, visits, Inspection.chances)
        chances = visits.each(of_visit, Chances(zero, zero, zero), service.visit, last + (kind != LASTING))
        keeps = maximum(chances.keep, -1e3)
        until = jnp.where(is_stuck == is_stopped, end, crack.history.end) if model.can_arrest else end
        lasts = either((until - times) / (_BAND * gaps), 0, IMPOSSIBLE)
        reach = jnp.where(is_due, jnp.cumsum(keeps) - keeps + lasts[:-1], IMPOSSIBLE)
        return Flow(reach, reach + chances.find, reach + chances.repair), keeps.sum() + lasts[-1]

    log_flow, log_stands = crack.stopped_or_not(logs, root_time)
    flow, cost = Flow(*map(jnp.exp, log_flow)), zero
    if (prices := model.prices) is not None:
        worth = jnp.exp(-prices.discount * jnp.where(visits.times < NEVER, visits.times, 0))
        cost = worth @ (prices.inspection * flow.reach + prices.repair * flow.repair)
    figure = jnp.where(kind == REPAIRED, flow.repair[last], jnp.where(kind == LASTING, jnp.exp(log_stands), cost))

    # The root gives an early repair, which leaves time for more, a fair share of the draws. Survival needs none.
    odds = jnp.where(numbers < last, log_flow.repair * jnp.where(kind == LASTING, 1, 0.5), 3 * IMPOSSIBLE)
    odds = frozen(jax.nn.log_softmax(odds))
    visit = minimum(jnp.sum(jnp.cumsum(jnp.exp(odds)) < normal.cdf(score)), maximum(last - 1, 0))
    onward = jnp.where(visit < last, jnp.exp(log_flow.repair[visit] - maximum(odds[visit], -700)), 0)
    # A control variate for the derivative of survival. Its value is zero, and so is its mean derivative, but it cancels
    # the noise of the draw: a repair moves probability from this crack to the next, and nearly all of that survives.
    surplus = jnp.sum(jnp.where(numbers < last, flow.repair, 0)) - onward
    figure += jnp.where(kind == LASTING, surplus - frozen(surplus), 0)
    return _Generation(figure + 0 * frozen(jnp.stack(flow).sum()), flow, visit, onward)  # a NaN must show


_GENERATION = Kernel(_generation)


def renewal(history: RepairHistory, point: Array, window: Window, last: Array, draws: Array) -> tuple[Array, Flow]:
    """The window's figure over all the cracks that follow the one at `point`; and their flow, as far as visit `last`.

    `draws` has a row of normal scores for each of the first repairs. A point that is NaN is idle.
    """
    model, batch, finding = history.model, point.shape[:-1], history.last_repair(window.seen)
    stream = (xp.abs(draws[..., 0, 0]) * 2.0**40).astype(np.uint64)[..., None]
    options: dict[str, Any] = {"chunk": 32 if model.component.is_costly else 128, "skips_idle": model.is_costly}

    def goes_on(state: Any) -> Array:
        so_far = state[2]
        return so_far.onward > _NEGLIGIBLE * minimum(so_far.figure, 1) + 1e-150 + _NEGLIGIBLE**2 * (so_far.figure == 0)

    def step(state: Any) -> Any:
        (number, point, so_far), is_live = state, goes_on(state)
        scores = points.random_normals(stream, number + xp.zeros(draws.shape[:-2], int), draws.shape[-1])
        scores = xp.where(number < EVEN_DRAWS, draws[..., minimum(number, EVEN_DRAWS - 1), :], scores)
        service = Service(window.end, finding, so_far.visit, 0 * last, last)
        root_time = xp.where((number == 0) & (window.kind != REPAIRED), window.start, -1.0)
        new = _GENERATION(
            model, choose(is_live, point, xp.nan), service, window.kind, root_time, scores[..., 0], **options
        )
        weight = xp.where(is_live, so_far.onward, 0)
        figure, flow, onward = (
            choose(is_live, tree, jax.tree.map(lambda _: 0, tree)) for tree in (new.figure, new.flow, new.onward)
        )
        flow = Flow(*(old + weight[..., None] * more for old, more in zip(so_far.flow, flow, strict=True)))
        so_far = _Generation(so_far.figure + weight * figure, flow, new.visit, weight * onward)
        return number + 1, history.renewed(point, scores[..., 1:]), so_far

    room = len(model.scheduled.times)
    none = Flow(*[xp.zeros((*batch, room))] * 3)
    first = _Generation(
        xp.zeros(batch), none, xp.full(batch, -1, int), xp.where(xp.isnan(point[..., 0]), 0.0, xp.ones(()))
    )
    return model.loop(lambda state: xp.any(goes_on(state)), step, (xp.zeros((), int), point, first), room + 1)[2][:2]
