"""A `World`: a weighted sample of cracks, which stands for all that may happen to a structure under a plan.

It has some samples of the common variables. For each of those, each kind of hot spot has two sets of many cracks: the
one that it has now, and the one that a repair would leave. Each crack is grown once. After that it is known only by the
year in which it fails, and by the probability of each outcome of an inspection in each year.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.inspection import windows
from jaxrel.assessment.inspection.inspection import Extent, Inspection
from jaxrel.assessment.inspection.limit_state import InspectedLimitState, Service
from jaxrel.assessment.inspection.lines import Integrand, Lines
from jaxrel.assessment.inspection.proposal import normalised
from jaxrel.core.arrays import Array, in_jax
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import AnalysisError
from jaxrel.core.model import Scalar
from jaxrel.nde.technique import Technique
from jaxrel.probability import points
from jaxrel.probability.process import Held
from jaxrel.reliability.kernel import Kernel
from jaxrel.structure.common_sampling import Purpose, Survey, common_alpha, stream_of, stretched, surveyed
from jaxrel.structure.conditional import ImportantDirections, important_directions
from jaxrel.structure.hot_spots import HotSpot, HotSpots

_CLASSES = np.array([0.05, 0.1, 0.2, 0.4])  # the edges of the classes of a measured size, over the critical size
_FLAWS = 4  # flaws that are drawn for each sample of the variables that a repair leaves as they are
# Samples are stretched toward failure by this share of what an assessment takes: a plan turns on the likelier cracks.
_REACH = 0.6


class Setting(NamedTuple):
    """What all the worlds of one question share."""

    spots: HotSpots
    survey: Survey
    aims: list[ImportantDirections]
    times: np.ndarray  # now, and the end of each year
    visit: Inspection  # an inspection by the technique, with the size that a repair leaves
    replaces: bool  # whether a repair draws all of a hot spot's own variables anew, and not only its flaw
    key: Any

    @property
    def edges(self) -> np.ndarray:
        """The edges of the classes of a measured size, which are the same for all hot spots."""
        return _CLASSES * min(kind.history.model.component.medians[1] for kind in self.spots.kinds)


class World(NamedTuple):
    """Set 2k holds the present cracks of hot spots of kind k, and set 2k + 1 those after a repair.

    The cracks of a set lie along the last three axes: the samples of the common variables, of the own variables that a
    repair leaves, and of those that it draws anew.
    """

    log_weights: np.ndarray  # of the common variables, given the findings
    kinds: np.ndarray  # of each hot spot
    weights: np.ndarray  # for each set
    years: np.ndarray  # for each set: the age in years by which each crack has failed
    outcomes: np.ndarray  # for each set, age and outcome. The first outcome is that nothing is found
    renews_all: bool  # whether a repair leaves nothing of what was learnt of the hot spot's own variables


def setting_of(
    spots: HotSpots, times: np.ndarray, technique: Technique, repaired_size: Any, replaces: bool, key: Any
) -> Setting:
    """Find the posterior of the common variables and the important directions. It runs on the host."""
    with in_jax():
        errors: dict[str, Any] = {"sizing_std": technique.sizing_std, "sizing": technique.sizing}
        visit = Inspection(0.0, pod=technique.pod, repair_above=1.0, repaired_size=repaired_size, **errors)
    aims = [group.each_kind(lambda spot: important_directions(spot, times[-1:])) for group in spots.groups]
    return Setting(spots, surveyed(spots, times[0], key), aims, times, visit, replaces, key)


def outcome_names(setting: Setting) -> list[str]:
    """The names of the outcomes in which a crack is found."""
    if setting.visit.sizing_std is None and setting.visit.sizing is None:
        return ["found"]
    edges = [f"{edge:.3g}" for edge in setting.edges]
    return [f"under {edges[0]}", *(f"{low} to {high}" for low, high in itertools.pairwise(edges)), f"over {edges[-1]}"]


def _crack_history(
    shared: tuple[InspectedLimitState, Inspection, Array], point: Array, times: Array, service: Service, size: Scalar
) -> Any:
    """When one crack fails, and the probability of each outcome at each time. A failed crack has the critical size."""
    model, visit, edges = shared
    crack = model.crack(point, times[-1], service, size)
    end, history, critical = crack.failure_time(), crack.history.stopped(), crack.sample.critical_size
    is_sized = visit.sizing_std is not None or visit.sizing is not None

    def chances(time: Scalar, sizes: Array) -> Array:
        sizes = jnp.where(time < history.birth, 0.0, sizes)
        seen = Extent(jnp.where(time >= end, critical, sizes[0]), crack.sample.geometry.full_length(sizes))
        above = jax.vmap(lambda edge: eqx.tree_at(lambda v: v.repair_above, visit, edge).chances(seen).repair)(
            edges[: len(edges) * is_sized]
        )
        # The probabilities of a find, and of a reading above each edge, fall in steps. Each step is an outcome.
        return -jnp.diff(jnp.exp(jnp.append(visit.chances(seen).find, above)), prepend=1.0, append=0.0)

    return end, jax.vmap(chances)(times, history.sizes(times))


_CRACK_HISTORY = Kernel(_crack_history)


@compiled
def _repaired_sizes(size: Any, scores: Array) -> Array:
    return size.distribution.from_normal(scores) if isinstance(size, Held) else size + 0 * scores


def _scores(stream: Array, shape: tuple[int, ...], alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sobol points in normal space, stretched toward failure, and their log weights."""
    size, count = len(alpha), int(np.prod(shape))
    if not size:
        return np.zeros((*shape, 0)), np.zeros(shape)
    proposal = stretched(np.zeros(size), np.eye(size), _REACH * alpha)
    return proposal.draw(points.sobol_normals(stream, 0, count, size).reshape(*shape, size))


def _own_scores(
    spot: HotSpot, aim: ImportantDirections, stream: Array, shape: tuple[int, int, int], replaces: bool
) -> tuple[Any, ...]:
    """A hot spot's own variables; the log weights of those that a repair leaves; and the weights of the rest."""
    is_new, alpha = spot.history.of_flaw | replaces, spot.own.T @ aim.alpha
    scores = np.zeros((*shape, len(alpha)))
    kept, of_kept = _scores(points.bits(stream, 0), shape[:2], alpha[~is_new])
    scores[..., ~is_new] = kept[:, :, None]
    scores[..., is_new], of_new = _scores(points.bits(stream, 1), shape, alpha[is_new])
    return scores, of_kept[..., None], normalised(of_new)[0]


def _sets(
    setting: Setting, spot: HotSpot, aim: ImportantDirections, common: np.ndarray, stream: Array, shape: Any
) -> tuple[Any, ...]:
    """For one kind: the log-likelihood of its findings by common sample, and its `weights`, `years` and `outcomes`."""
    history, model, times, none = spot.history, spot.history.model, setting.times, np.zeros(shape, int)
    scores, of_kept, of_new = _own_scores(spot, aim, stream, shape, setting.replaces)
    u = (common @ spot.common.T)[:, None, None] + scores @ spot.own.T
    prior = normalised(of_kept, axis=1)[0] * of_new
    survey, log = windows.survey(model), np.log(prior)
    if model.has_findings:
        window = jax.tree.map(lambda leaf: np.broadcast_to(leaf[0], (*shape, *leaf.shape[1:])), survey)
        fit, _, found = Integrand.of(history, Lines(window, none, none - 1, u, 0 * u, u)).sharp(np.zeros((1, *shape)))
        stood = (found.margins.total > 0) & (True if found.proof is None else found.proof[..., 1] > 0)
        log = log + np.where(stood, fit, -1e30)[0]  # a crack that would have failed already gets no weight
    weights, log_likelihood = normalised(log.reshape(len(common), -1))
    seen, last = survey.seen[0] + none, times[-1] + none
    point = history.points(u, seen, none - 1)[0][-1]
    service = jax.tree.map(lambda leaf: leaf[-1], history.cracks(last, last, seen, none - 1, none).service)
    edges, size = setting.edges, setting.visit.repaired_size
    with in_jax():
        visit = dataclasses.replace(setting.visit, repaired_size=None)
        size = np.nan + none if size is None else np.asarray(_repaired_sizes(size, point[..., -1]))
    sets = []
    present = times, service, np.nan + none  # NaN stands for the model's own initial size
    repaired = times - times[0], service._replace(finding=none - 1), size
    for ages, serves, first in (present, repaired):
        ends, outcomes = _CRACK_HISTORY(
            (model, visit, edges), point, np.broadcast_to(ages, (*shape, len(ages))), serves, first
        )
        if np.isnan(ends).any() or np.isnan(log_likelihood).any():
            raise AnalysisError("The growth at a hot spot, a detection curve or a sizing error is NaN for some values.")
        sets.append(
            (np.searchsorted(ages, ends).astype(np.int16), np.moveaxis(outcomes, (3, 4), (0, 1)).astype(np.float32))
        )
    renewed = prior if setting.replaces else of_new
    return (
        log_likelihood,
        np.stack([weights.reshape(shape), renewed]).astype(np.float32),
        *map(np.stack, zip(*sets, strict=True)),
    )


def world_of(setting: Setting, number: int, commons: int, cracks: int) -> World:
    """The world of that `number`, with `cracks` in each set over `commons` samples. It runs on the host."""
    spots, survey = setting.spots, setting.survey
    commons = commons if spots.common else 1
    proposal = stretched(survey.mean, survey.factor, _REACH * common_alpha(spots, setting.aims))
    scores = points.sobol_normals(stream_of(setting.key, Purpose.WORLD_COMMON, number), 0, commons, spots.size)
    common, log_weights = proposal.draw(scores)
    shape = (commons, 1, cracks // commons) if setting.replaces else (commons, cracks // commons // _FLAWS, _FLAWS)
    found: list[Any] = []
    kinds = []
    for group, aims in zip(spots.groups, setting.aims, strict=True):
        kinds.append(len(found) + np.array(group.which))
        for at, spot in enumerate(group.kinds):
            stream = points.bits(stream_of(setting.key, Purpose.WORLD_CRACKS, number), len(found))
            found.append(_sets(setting, spot, ImportantDirections(*(leaf[at] for leaf in aims)), common, stream, shape))
    logs, weights, years, outcomes = zip(*found, strict=True)
    every = spots.in_order(kinds)
    log_weights = log_weights + np.array(logs)[every].sum(axis=0)
    sets = np.concatenate(weights), np.concatenate(years), np.concatenate(outcomes)
    return World(log_weights - normalised(log_weights)[1], every, *sets, setting.replaces)
