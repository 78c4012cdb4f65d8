"""The distribution by integration along lines in normal space. It is the accurate method, and suits every model.

Along each line the level rises, so the chance of being under a given one is Φ of a root. Sobol points place the lines.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes.curve import TIE, Curve, deviation, lifted, monotone, score_of
from jaxrel.assessment.sizes.failure import REPLICATES, failure, places_of, standard_error
from jaxrel.assessment.sizes.subject import State, Subject
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.extrema import clip, largest, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.probability import normal
from jaxrel.probability.normal import FARTHEST
from jaxrel.reliability.search import across, length, unit_and_length

_STEP = 0.25
_NODES = np.arange(-7, 7.1, _STEP)
_WIDEST = 1.6  # the stretch of the lines toward failure
_MOST_TWISTED = 2e-3  # the probability of the stretches of line on which the level falls


def _toward_larger(subject: Subject) -> Array:
    """A direction in which the level rises and every gate opens. Wide differences see past a level stretch."""
    steps = 0.3 * np.eye(subject.size)
    states = jax.vmap(subject)(jnp.concatenate([steps, -steps]))

    def unit(values: Array, kept: np.ndarray | bool = True) -> Array:
        direction, norm = unit_and_length(kept * (values[: subject.size] - values[subject.size :]))
        return direction * (norm > 1e3 * TIE)

    larger = unit(states.levels[:, -1], np.arange(subject.size) != subject.problem.critical_at)
    larger -= jnp.where(jnp.all(states.life > 0), 1e-3, 1) * unit(states.life) + sum(map(unit, states.gates))
    direction, norm = unit_and_length(larger)
    return jnp.where(norm > 0, direction, np.eye(subject.size)[0])


def _places(direction: Array, failing: Array, key: Array, count: int) -> tuple[Array, Array]:
    """A point on each line, and the line's weight. They spread further toward failure, where the upper tail lies."""
    size = len(direction)
    axes = jnp.linalg.qr(jnp.column_stack([direction, failing, jnp.eye(size)]))[0]
    scores = places_of(key, 0, count, size)
    stretch = minimum(1 + 4 * length(across(failing, direction)), _WIDEST)
    stretched = scores * jnp.where(np.arange(size) == 1, stretch, 1)
    weights = jnp.exp(jnp.sum(scores**2 - stretched**2, axis=1) / 2).reshape(REPLICATES, -1)
    return stretched @ axes.T, (weights / weights.mean(axis=1, keepdims=True)).ravel()


def _passing(levels: Array, values: Array, scores: Array) -> Array:
    """The scores at which rising `values` pass `levels`."""
    values, rises = lifted(values), jnp.diff(values)
    # After a level stretch, the rise starts somewhere within a step. The next step tells where.
    kinked = (rises[:-2] <= TIE) & (rises[1:-1] > TIE) & (rises[2:] > rises[1:-1])
    starts = scores[2:-1] - jnp.diff(scores)[2:] * rises[1:-1] / jnp.where(kinked, rises[2:], 1.0)
    scores = scores.at[1:-2].set(jnp.where(kinked, starts, scores[1:-2]))
    roots = monotone(levels, values, scores)
    return jnp.where(levels + TIE < values[0], -FARTHEST, jnp.where(levels + TIE >= values[-1], FARTHEST, roots))


def _root(margins: Array, scores: Array) -> Scalar:
    return _passing(jnp.asarray(-2 * TIE), -margins, scores)


def _between(low: Array, high: Array) -> Array:
    side = jnp.where(low > 0, -1, 1)
    return side * (normal.cdf(side * high) - normal.cdf(side * low))


def _weights(scores: Array) -> Array:
    return _STEP * jnp.exp(normal.log_density(scores))


def _misjudged(margins: Array, scores: Array) -> Scalar:
    """The probability on a line that its one root puts on the wrong side."""
    return _weights(scores) @ ((margins > 0) & (scores > _root(margins, scores) + _STEP))


def _ends(line: State, scores: Array) -> Array:
    """Of the phases on a line, from the start of the first to where the crack has failed."""
    ends = [jnp.asarray(-FARTHEST)]
    for gate in line.gates:
        ends.append(maximum(ends[-1], _root(gate, scores)))
    return jnp.stack([*ends, jnp.asarray(FARTHEST)])


def _tables(line: State, scores: Array) -> tuple[Array, Array]:
    """The levels of each phase and their scores. That of growth ends where it reaches the critical size."""
    end, past = clip(_root(line.life, scores), scores[0], scores[-1]), line.life <= 0
    grown = jnp.where(past, jnp.interp(end, scores, line.last), line.levels[:, -1])
    levels = line.levels.T.at[-1].set(grown)
    return levels, jnp.broadcast_to(scores, levels.shape).at[-1].set(jnp.where(past, minimum(end, scores), scores))


def _levels(tables: Array) -> Array:
    """Those of a middling line, and evenly spaced ones for where it has failed and others have not."""
    middling = jnp.sort(tables, axis=0)[len(tables) // 2]
    low, top = middling[-1, len(_NODES) // 2], largest(tables.ravel())
    return jnp.sort(jnp.concatenate([middling.ravel(), jnp.linspace(low, minimum(top, low + 5), 25)[1:], top[None]]))


def _moments(lines: State, scores: Array, ends: Array, shares: Array, sign: int) -> tuple[Scalar, Scalar]:
    """A step that holds the end of a phase is shared out, which gives the jump there its derivative."""
    passed = clip((scores[..., None] - ends[:, None]) / _STEP + 0.5, 0, 1)
    weights = -jnp.diff(passed) * (shares[:, None] * _weights(scores))[..., None]
    values, weights = jnp.exp(sign * lines.levels), weights / weights.sum()
    mean = jnp.sum(weights * values)
    return mean, deviation(jnp.sum(weights * (values - mean) ** 2), mean)


def by_lines(subject: Subject, key: Array, count: int) -> Curve:
    """`count` lines, a power of two, in each of the replicates."""
    direction = _toward_larger(frozen(subject))
    failed, alive, failed_cov, failing = failure(subject, direction, key, count)
    places, shares = _places(direction, failing, key, count)

    def along(place: Array) -> tuple[State, Array]:
        # Each line has its steps in other places, so that the errors of interpolation average out.
        scores = _NODES + _STEP * (normal.cdf(place @ direction) - 0.5)
        return jax.vmap(subject)(across(place, direction) + scores[:, None] * direction), scores

    lines, scores = jax.lax.map(jax.checkpoint(along), places, batch_size=REPLICATES)
    ends, (tables, table_scores) = jax.vmap(_ends)(lines, scores), jax.vmap(_tables)(lines, scores)
    levels, limits = _levels(tables), minimum(ends, jax.vmap(_root)(lines.margin, scores)[:, None])[..., None]
    cuts = jax.vmap(jax.vmap(lambda *table: _passing(levels, *table)))(tables, table_scores)
    cuts = clip(cuts, limits[:, :-1], limits[:, 1:])
    below, above = _between(limits[:, :-1], cuts).sum(axis=1), _between(cuts, limits[:, 1:]).sum(axis=1)
    below, above = shares[:, None] * below, shares[:, None] * above
    surviving = jnp.mean(below + above, axis=0)
    scale = jnp.where(surviving > 1e-100, alive / maximum(surviving, 1e-100), 0)

    inside = (scores[:, None, :-1] > limits[:, :-1]) & (scores[:, None, 1:] < limits[:, 1:])
    twisted = jnp.sum(inside * (jnp.diff(tables) < -1e-6) * _weights(scores)[:, None, 1:], axis=(1, 2))
    twisted = jnp.mean(shares * (twisted + jax.vmap(_misjudged)(lines.margin, scores)))
    table = lifted(score_of(scale * below.mean(axis=0), failed + scale * above.mean(axis=0)))
    moments = _moments(lines, scores, ends, shares, subject.sign)
    curve = Curve(levels, table, failed, *moments, jnp.max(standard_error(below)), failed_cov)
    is_defined = ~jnp.isnan(sum(jnp.sum(leaf) for leaf in jax.tree.leaves(lines)))
    return nan_unless(is_defined, curve)._replace(sound=twisted < _MOST_TWISTED)
