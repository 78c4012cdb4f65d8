"""The tree of finds and repairs under a schedule, for one sample of the variables that repairs do not change.

Each crack gives the chance of its repair at every later visit. One of those is drawn to start the next crack, which
carries their sum as its weight. So the work grows with the number of repairs, not with that of branches.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Chances, Inspection
from jaxrel.assessment.inspection.likelihood import as_seen, either
from jaxrel.assessment.inspection.record import Record, Weld
from jaxrel.assessment.model.crack_history import CrackHistory
from jaxrel.assessment.model.margins import overload_margin
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.probability import normal

_BAND = 0.1  # of the time between visits
_BEYOND = 1.1  # times the horizon, as far as a history is exact


class Flow(NamedTuple):
    """The probabilities, for each scheduled visit, that the component reaches it; and of a find and a repair there."""

    reach: Array
    find: Array
    repair: Array


def _overload_room(share: Scalar, args: Any) -> Scalar:
    sample, history, auxiliary, start, span, settings = args
    return overload_margin(sample, history, auxiliary, start, start + share * span, settings.crossings)


def failure_time(record: Record, weld: Weld, history: CrackHistory, horizon: Scalar) -> Scalar:
    """Beyond the horizon, it is only known to be beyond."""
    (sample, auxiliary), history = record.sample(weld), history.stopped()
    if sample.fracture is None:
        return history.end
    span = maximum(minimum(history.end, _BEYOND * horizon) - weld.start, 1e-100)
    args = sample, history, auxiliary, weld.start, span, record.settings
    root = find_root(_overload_room, args, 1.0, 0.0, 1.0, tolerance=1e-4, continuous=True)
    return jnp.where(root.found | (root.x < 0.5), weld.start + root.x * span, history.end)


def log_kept(record: Record, weld: Weld, born: Array, count: Array, horizon: Scalar) -> Scalar:
    """That a crack which began at visit `born` is left alone at the rest of the first `count`."""
    sample, visits = record.sample(weld)[0], record.inputs(weld.values)[2]
    numbers = np.arange(len(visits.times))

    def total(keeps: Array) -> Scalar:
        return jnp.sum(jnp.where((numbers > born) & (numbers < count), keeps, 0))

    history = record.history(weld, horizon)
    return as_seen(record, sample, history, horizon, visits, lambda visit, size: visit.chances(size).keep, total)


def _log_flow(record: Record, weld: Weld, born: Array, made: Array, horizon: Scalar) -> tuple[Flow, Scalar]:
    """Of one crack, from its birth to its repair; and that it stands at the horizon, after the visits `made`."""
    sample, visits = record.sample(weld)[0], record.inputs(weld.values)[2]
    history, is_later = record.history(weld, horizon), np.arange(len(visits.times)) > born

    def flow(chances: Chances) -> tuple[Flow, Scalar]:
        keeps = jnp.where(is_later, maximum(chances.keep, -1e3), 0)
        reach = jnp.cumsum(keeps) - keeps
        return Flow(reach, reach + chances.find, reach + chances.repair), keeps @ (np.arange(len(keeps)) < made)

    logs, kept = as_seen(record, sample, history, horizon, visits, Inspection.chances, flow)
    times, gaps = jnp.append(visits.times, horizon), jnp.append(visits.gaps, visits.gaps[maximum(made - 1, 0)])
    lasts = either((failure_time(record, weld, history, horizon) - times) / (_BAND * gaps), 0, IMPOSSIBLE)
    return Flow(*(jnp.where(is_later, log + lasts[:-1], IMPOSSIBLE) for log in logs)), kept + lasts[-1]


class Tree(NamedTuple):
    flow: Flow
    stands: Scalar  # at the horizon


def flow_of(record: Record, weld: Weld, draws: Array, last: Array, horizon: Scalar) -> tuple[Tree, Tree]:
    """Right as far as the visit `last`; and the part of it that is due to the last generation, if more could follow.

    `draws` has a row of normal scores for each generation.
    """
    visits = record.inputs(weld.values)[2]
    numbers = np.arange(len(visits.times))

    def generation(state: tuple[Weld, Array, Scalar], row: Array) -> tuple[tuple[Weld, Array, Scalar], Tree]:
        weld, born, log_weight = state
        logs, stands = _log_flow(record, weld, born, last, horizon)
        # The root gives an early repair, which leaves time for more, a fair share of the draws.
        odds = frozen(jax.nn.log_softmax(jnp.where(numbers < last, logs.repair / 2, 2 * IMPOSSIBLE)))
        born = minimum(jnp.sum(jnp.cumsum(jnp.exp(odds)) < normal.cdf(row[0])), maximum(last - 1, 0))
        onward = jnp.where(born < last, log_weight + logs.repair[born] - maximum(odds[born], -700), IMPOSSIBLE)
        tree = jax.tree.map(lambda log: jnp.exp(log_weight + log), Tree(logs, stands))
        return (record.renewed(weld, row[1:], visits, born), born, maximum(onward, IMPOSSIBLE)), tree

    trees = jax.lax.scan(generation, (weld, jnp.asarray(-1), jnp.zeros(())), draws)[1]
    is_cut = last >= len(draws)
    return jax.tree.map(lambda each: each.sum(axis=0), trees), jax.tree.map(lambda each: each[-1] * is_cut, trees)
