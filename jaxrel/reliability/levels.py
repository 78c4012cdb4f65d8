"""One run of subset simulation, by adaptive conditional sampling (Papaioannou, Betz, Zwirglmaier and Straub).

Each level keeps the tenth of its samples with the lowest margins, and grows a Markov chain from each. A proposal mixes
a state with fresh noise so as to leave the normal distribution unchanged, which works in any number of dimensions.

The error comes from the family tree. Were the samples independent, each chain would leave about as many descendants as
any other. The scatter in their numbers measures the correlation within chains, and between levels too. Few families
last for many levels, so the tree is begun again after every `_GENERATIONS`.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.core.arrays import Array, scan, while_loop, with_host_version, xp
from jaxrel.probability import points
from jaxrel.reliability.drive import fused
from jaxrel.reliability.function import Function
from jaxrel.reliability.importance import Moments

CHAIN_LENGTH = 10  # of a chain, so that each level has a conditional probability of a tenth
_ACCEPTANCE = 0.42  # the rate to which the step is tuned; chains mix best near it
_FIRST_STEP = 0.6  # the standard deviation of a proposal's fresh noise, on the first level that has chains
_STEP_SHRINKAGE = 0.85  # from one level to the next, whose region is thinner
_GENERATIONS = 5
_RESTART_ALLOWANCE = 1.15  # on the variance, for the correlation that a new family tree cannot see
_NEGLIGIBLE = 1e-40  # a probability at which a run that has not reached failure gives up


class Run(NamedTuple):
    """What one run found."""

    pf: Array  # zero unless it reached failure
    reached: Array  # the probability of the last level
    variance: Array  # relative
    families: Array  # the effective number from which the variance is known
    levels: Array
    evaluations: Array
    starved: Array  # the budget ended first
    witness: Array
    moments: Moments  # of the failed samples of the last level, whose weights sum to `pf`


class _State(NamedTuple):
    run: Run
    seeds: Array
    margins: Array
    ancestors: Array
    threshold: Array
    scale: Array  # of the margins, which are ranked as 32-bit floats
    step: Array
    over: Array


def _ranked(margins: Array, scale: Array) -> Array:
    return (margins / scale).astype(np.float32)


def _lowest_on_host(values: Array, count: int) -> Array:
    lowest = np.argpartition(values, count - 1)[:count]
    return lowest[np.argsort(values[lowest], stable=True)]


@with_host_version(_lowest_on_host)
def _lowest(values: Array, count: int) -> Array:
    """The places of the lowest values, in rising order."""
    return jax.lax.top_k(-values, count)[1]


@with_host_version(np.bincount)
def _sums_by(groups: Array, values: Array, count: int) -> Array:
    """The sum of the values in each of `count` groups."""
    return xp.zeros(count).at[groups].add(values)


def _grow_chains(g: Function, state: _State, stream: Array, chains: Array) -> tuple[Array, Array, Array, Array]:
    """A level's samples and margins, the next step size, and a point where the margin is NaN."""
    lanes = len(state.seeds)
    active = np.arange(lanes) < chains
    first = state.run.levels == 0  # its samples are independent, which is a step of 1 that is always accepted

    def move(carry: Any, t: Array) -> Any:
        u, margins, step, witness = carry
        moves = active & (first | (t > 0))
        noise = points.random_normals(stream, (state.run.levels * CHAIN_LENGTH + t) * lanes + xp.arange(lanes), g.size)
        proposed = xp.sqrt(1 - step**2) * u + step * noise
        values = g.evaluate(g.only_if(moves, proposed))
        accept = moves & (first | (_ranked(values, state.scale) < state.threshold))
        undefined = moves & xp.isnan(values)
        witness = xp.where(xp.any(undefined), proposed[xp.argmax(undefined)], witness)
        surplus = (accept.sum() / chains - _ACCEPTANCE) * (t > 0)
        tuned = xp.minimum(step * xp.exp(surplus / xp.sqrt(t + 1.0)), 1)
        u, margins = xp.where(accept[:, None], proposed, u), xp.where(accept, values, margins)
        return (u, margins, tuned, witness), (u, margins)

    (_, _, step, witness), (u, margins) = scan(
        move, (state.seeds, state.margins, state.step, state.run.witness), CHAIN_LENGTH
    )
    next_step = xp.where(first, _FIRST_STEP, _STEP_SHRINKAGE * step)
    return u.reshape(-1, g.size), xp.where(active, margins, np.inf), next_step, witness


_kernel_of_chains = fused(_grow_chains)  # for a cheap margin, which takes less time than NumPy's work on each step


def run_levels(g: Function, stream: Array, lanes: int, chains: Array, budget: Any) -> Run:
    """Descend toward failure with `chains` chains, in arrays that have room for `lanes`."""
    count = CHAIN_LENGTH * chains

    def level(state: _State) -> _State:
        run, first = state.run, state.run.levels == 0
        u, margins, step, witness = (_kernel_of_chains if g.is_cheap else _grow_chains)(g, state, stream, chains)
        lowest = xp.abs(xp.min(margins))
        scale = xp.where(first & (lowest > 0) & (lowest < xp.inf), lowest, state.scale)
        ranks = _ranked(margins, scale)
        order = _lowest(ranks.ravel(), lanes + 1)
        threshold = ranks.ravel()[order[chains]]
        arrived = xp.sum(margins <= 0) >= chains
        # Only what is strictly better goes on, so that ties, as on a plateau, count for what they are.
        kept = xp.sum(xp.where(arrived, margins <= 0, ranks < threshold), axis=0)
        survivors = kept.sum()
        reached = run.reached * xp.maximum(survivors, 1) / count
        undefined = ~xp.isnan(witness[0])
        over = arrived | (survivors == 0) | (reached < _NEGLIGIBLE) | undefined

        # The chance that two survivors share an ancestor is 1 / chains for independent samples. Any excess is variance.
        ends_tree = over | (run.levels % _GENERATIONS == _GENERATIONS - 1)
        kinship = xp.sum((_sums_by(state.ancestors, kept, lanes) / xp.maximum(survivors, 1)) ** 2)
        variance = xp.maximum(kinship - 1 / chains, 0) / xp.maximum(1 - kinship, 0.25)
        variance = variance * xp.where(run.levels < _GENERATIONS, 1, _RESTART_ALLOWANCE)
        # The survivors seed the next chains in turn, from a random one on.
        offset = (points.bits(stream, 2**60 + run.levels) >> 33).astype(int)
        parents = order[(np.arange(lanes) + offset) % xp.clip(survivors, 1, lanes)]
        run = Run(
            pf=xp.where(arrived, reached, 0.0),
            reached=reached,
            variance=run.variance + ends_tree * variance,
            families=run.families + ends_tree / xp.maximum(kinship, 1 / chains),
            levels=run.levels + 1,
            evaluations=run.evaluations + (count - chains * ~first) * g.cost,
            starved=~over,
            witness=witness,
            moments=Moments.of(g.transform, u, (margins.ravel() <= 0) * arrived * run.reached / count),
        )
        ancestors = xp.where(ends_tree, np.arange(lanes), state.ancestors[parents % lanes])
        return _State(run, u[parents], margins.ravel()[parents], ancestors, threshold, scale, step, over)

    def goes_on(state: _State) -> Array:
        return ~state.over & (state.run.evaluations + (count - chains * (state.run.levels > 0)) * g.cost <= budget)

    zero, one, none = xp.zeros(()), xp.ones(()), xp.zeros((), int)
    run = Run(zero, one, zero, zero, none, none, xp.asarray(True), xp.full(g.size, xp.nan), Moments.none(g.size))
    seeds, threshold = xp.zeros((lanes, g.size)), xp.zeros((), np.float32)
    begin = _State(run, seeds, xp.zeros(lanes), xp.arange(lanes), threshold, one, one, xp.asarray(False))
    return while_loop(goes_on, level, begin).run
