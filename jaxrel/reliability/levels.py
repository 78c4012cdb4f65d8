"""One run of subset simulation, by adaptive conditional sampling (Papaioannou, Betz, Zwirglmaier and Straub).

Each level keeps the tenth of its samples with the lowest margins, and grows a Markov chain from each. A proposal mixes
a state with fresh noise so as to leave the normal distribution unchanged, which works in any number of dimensions.

The error comes from the family tree. Were the samples independent, each chain would leave about as many descendants as
any other. The scatter in their numbers measures the correlation within chains, and between levels too. Few families
last for many levels, so the tree is begun again after every `_GENERATIONS`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.probability import points
from jaxrel.reliability.function import Function

LENGTH = 10  # of a chain
_ACCEPTANCE = 0.42
_GENERATIONS = 5
_NEGLIGIBLE = 1e-40


class Run(NamedTuple):
    pf: Array  # zero unless it arrived
    reached: Array  # the probability of the last level
    variance: Array  # relative
    families: Array  # the effective number from which the variance is known
    levels: Array
    evaluations: Array
    starved: Array
    witness: Array


class _State(NamedTuple):
    run: Run
    seeds: Array
    margins: Array
    ancestors: Array
    threshold: Array
    scale: Array  # of the margins, which are ranked as 32-bit floats
    step: Array
    over: Array


def climb(g: Function, stream: Array, lanes: int, chains: Array, budget: Any) -> Run:
    """Descend toward failure with `chains` chains, in arrays that have room for `lanes`."""
    active, count = np.arange(lanes) < chains, LENGTH * chains

    def ranked(margins: Array, scale: Array) -> Array:
        return (margins / scale).astype(jnp.float32)

    def grow(state: _State) -> tuple[Array, Array, Array, Array]:
        """A level's samples and margins, the next step size, and a point where the margin is NaN."""
        first = state.run.levels == 0  # its samples are independent, which is a step of 1 that is always accepted

        def move(carry: Any, t: Array) -> Any:
            u, margins, step, witness = carry
            moves = active & (first | (t > 0))
            noise = points.random_normals(stream, (state.run.levels * LENGTH + t) * lanes + jnp.arange(lanes), g.size)
            proposed = jnp.sqrt(1 - step**2) * u + step * noise
            values = jax.vmap(g)(g.only_if(moves, proposed))
            accept = moves & (first | (ranked(values, state.scale) < state.threshold))
            undefined = moves & jnp.isnan(values)
            witness = jnp.where(jnp.any(undefined), proposed[jnp.argmax(undefined)], witness)
            tuned = jnp.minimum(step * jnp.exp((accept.sum() / chains - _ACCEPTANCE) * (t > 0) / jnp.sqrt(t + 1.0)), 1)
            u, margins = jnp.where(accept[:, None], proposed, u), jnp.where(accept, values, margins)
            return (u, margins, tuned, witness), (u, margins)

        begin = state.seeds, state.margins, state.step, state.run.witness
        (_, _, step, witness), (u, margins) = jax.lax.scan(move, begin, jnp.arange(LENGTH))
        return u.reshape(-1, g.size), jnp.where(active, margins, jnp.inf), jnp.where(first, 0.6, 0.85 * step), witness

    def level(state: _State) -> _State:
        run, first = state.run, state.run.levels == 0
        u, margins, step, witness = grow(state)
        lowest = jnp.abs(jnp.min(margins))
        scale = jnp.where(first & (lowest > 0) & (lowest < jnp.inf), lowest, state.scale)
        ranks = ranked(margins, scale)
        best, order = jax.lax.top_k(-ranks.ravel(), lanes + 1)
        arrived = jnp.sum(margins <= 0) >= chains
        # Only what is strictly better goes on, so that ties, as on a plateau, count for what they are.
        kept = jnp.sum(jnp.where(arrived, margins <= 0, ranks < -best[chains]), axis=0)
        survivors = kept.sum()
        reached = run.reached * jnp.maximum(survivors, 1) / count
        undefined = ~jnp.isnan(witness[0])
        over = arrived | (survivors == 0) | (reached < _NEGLIGIBLE) | undefined

        closes = over | (run.levels % _GENERATIONS == _GENERATIONS - 1)
        crowding = jnp.sum((jnp.zeros(lanes).at[state.ancestors].add(kept) / jnp.maximum(survivors, 1)) ** 2)
        variance = jnp.maximum(crowding - 1 / chains, 0) / jnp.maximum(1 - crowding, 0.25)
        variance *= jnp.where(run.levels < _GENERATIONS, 1, 1.15)  # for the correlation across a fresh beginning
        offset = (points.bits(stream, 2**60 + run.levels) >> 33).astype(int)
        parents = order[(np.arange(lanes) + offset) % jnp.maximum(survivors, 1)]
        run = Run(
            pf=jnp.where(arrived, reached, 0.0),
            reached=reached,
            variance=run.variance + closes * variance,
            families=run.families + closes / jnp.maximum(crowding, 1 / chains),
            levels=run.levels + 1,
            evaluations=run.evaluations + (count - chains * ~first) * g.cost,
            starved=~over,
            witness=witness,
        )
        ancestors = jnp.where(closes, np.arange(lanes), state.ancestors[parents % lanes])
        return _State(run, u[parents], margins.ravel()[parents], ancestors, -best[chains], scale, step, over)

    def goes_on(state: _State) -> Array:
        return ~state.over & (state.run.evaluations + (count - chains * (state.run.levels > 0)) * g.cost <= budget)

    zero, one, none = jnp.zeros(()), jnp.ones(()), jnp.zeros((), int)
    run = Run(zero, one, zero, zero, none, none, jnp.asarray(True), jnp.full(g.size, jnp.nan))
    seeds, threshold = jnp.zeros((lanes, g.size)), jnp.zeros((), jnp.float32)
    begin = _State(run, seeds, jnp.zeros(lanes), jnp.arange(lanes), threshold, one, one, jnp.asarray(False))
    return jax.lax.while_loop(goes_on, level, begin).run
