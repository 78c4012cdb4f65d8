"""The probability that a structure has failed, from those of its hot spots, where these are independent.

It fails when more hot spots are lost than it tolerates, or when a loss makes it collapse. The distribution of the count
is built up one hot spot at a time (a Poisson-binomial recursion), from positive terms, so small figures keep their
digits. A pass back through the same steps gives the structure's Pf with each hot spot lost, and with it standing.

Every probability has a first axis of hot spots, and any further axes.
"""

import functools
import itertools
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxrel.core.arrays import Array, put, scan, xp
from jaxrel.core.extrema import maximum

MOST_STATES = 2048  # of one cluster of overlapping groups, whose states are worked through one by one


class _Count(NamedTuple):
    """The distribution of the number of losses among some hot spots."""

    standing: Array  # the probability that so many are lost, along a first axis, and the structure stands
    fallen: Array  # the probability that they have brought the structure down


class Redundancy(eqx.Module):
    """How the losses of hot spots bring a structure down."""

    alone: Array  # the chance of collapse when each hot spot is lost
    together: Array  # and when all of each group are
    groups: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    clusters: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # the hot spots that groups tie to each other
    tolerates: int | None = eqx.field(static=True)  # None sets no limit on the count

    @property
    def has_reserve(self) -> bool:
        """Whether what one hot spot's failure does may depend on the others."""
        return bool(self.tolerates or self.groups)

    def _one_more(self, rows: Array) -> tuple[Array, Any]:
        """Shift a count by one more loss. Also returns the probability that this takes beyond what is tolerated."""
        return (rows, 0.0) if self.tolerates is None else (xp.concatenate([0 * rows[:1], rows[:-1]]), rows[-1])

    def _none(self, like: Array) -> _Count:
        """The count of no hot spots: nothing is lost."""
        first = (np.arange((self.tolerates or 0) + 1) == 0).reshape(-1, *[1] * like.ndim)
        return _Count(first + xp.zeros(like.shape), xp.zeros(like.shape))

    def _joined(self, first: _Count, second: _Count) -> _Count:
        """The count of two independent sets of hot spots together, by convolution."""
        standing, fallen, moved = 0 * first.standing, first.fallen + (1 - first.fallen) * second.fallen, first.standing
        beyond = 0.0
        for row in second.standing:
            standing, fallen = standing + moved * row, fallen + beyond * row
            moved, more = self._one_more(moved)
            beyond = beyond + more
        return _Count(standing, fallen)

    def states(self, cluster: tuple[int, ...]) -> np.ndarray:
        """A row for each combination of losses in a cluster that is tolerated. It stops soon after `MOST_STATES`."""
        counts = range(min(len(cluster), len(cluster) if self.tolerates is None else self.tolerates) + 1)
        lost = itertools.chain.from_iterable(itertools.combinations(cluster, count) for count in counts)
        return np.array([np.isin(cluster, some) for some in itertools.islice(lost, MOST_STATES + 1)])

    def _of_cluster(self, cluster: tuple[int, ...], pf: Array) -> _Count:
        """The count of a cluster, state by state.

        A lost group's chance is the whole chance of collapse in that state, unless its members alone give more.
        """
        states, own = self.states(cluster), [number for number, group in enumerate(self.groups) if group[0] in cluster]
        kept = xp.prod(xp.where(states, 1 - self.alone[np.array(cluster)], 1.0), axis=1)
        is_lost = np.stack([states[:, np.isin(cluster, self.groups[number])].all(axis=1) for number in own], axis=1)
        kept = xp.minimum(kept, xp.min(xp.where(is_lost, 1 - self.together[np.array(own)], 1.0), axis=1))
        columns = states.T.reshape(*states.T.shape, *[1] * (pf.ndim - 1))
        chances = functools.reduce(xp.multiply, (xp.where(lost, p, 1 - p) for lost, p in zip(columns, pf, strict=True)))
        counts = states.sum(axis=1) * (self.tolerates is not None) == np.arange((self.tolerates or 0) + 1)[:, None]
        beyond = 0 * pf[0] if self.tolerates is None else self._through(self._none(pf[0]), pf, 0 * pf)[0].fallen
        return _Count(xp.tensordot(counts * kept, chances, 1), xp.tensordot(1 - kept, chances, 1) + beyond)

    def _through(self, count: _Count, pf: Array, chances: Array, keeps: bool = False) -> tuple[_Count, Any]:
        """Add hot spots that are in no group, one at a time. If it `keeps` them, also return the count before each."""

        def step(count: _Count, at: Any) -> tuple[_Count, Any]:
            (moved, beyond), p, chance = self._one_more(count.standing), pf[at], chances[at]
            fallen = count.fallen + p * (chance * count.standing.sum(axis=0) + (1 - chance) * beyond)
            return _Count(count.standing * (1 - p) + moved * (p * (1 - chance)), fallen), count if keeps else None

        return scan(step, count, len(pf))

    def _untied(self, pf: Array) -> Array:
        """The Pf of the hot spots that are in no group, and zero for the others."""
        is_tied = np.isin(np.arange(len(pf)), [*itertools.chain(*self.clusters)])
        return pf * ~is_tied.reshape(-1, *[1] * (pf.ndim - 1)) if self.clusters else pf

    def _of_clusters(self, pf: Array) -> list[_Count]:
        return [self._of_cluster(cluster, pf[np.array(cluster)]) for cluster in self.clusters]

    def failure(self, pf: Array) -> Array:
        """The structure's Pf, from that of each hot spot."""
        start = functools.reduce(self._joined, self._of_clusters(pf), self._none(pf[0]))
        return self._through(start, self._untied(pf), self.alone)[0].fallen

    def given_each(self, pf: Array) -> tuple[Array, Array]:
        """The structure's Pf if each hot spot stands, and if it is lost."""
        tied, untied, none = self._of_clusters(pf), self._untied(pf), self._none(pf[0])
        earlier = list(itertools.accumulate(tied, self._joined, initial=none))
        before = self._through(earlier[-1], untied, self.alone, keeps=True)[1]

        def back(later: Array, number: Any) -> tuple[Array, tuple[Array, Array]]:
            """`later` is the Pf through the hot spots after this one, for each count so far."""
            at = len(pf) - 1 - number
            onward = later if self.tolerates is None else xp.concatenate([later[1:], 1 + 0 * later[:1]])
            lost = self.alone[at] + (1 - self.alone[at]) * onward
            both = tuple(before.fallen[at] + xp.sum(before.standing[at] * rows, axis=0) for rows in (later, lost))
            return later + untied[at] * (lost - later), both

        stands, lost = (rows[::-1] for rows in scan(back, 0 * none.standing, len(pf))[1])
        # A member of a cluster is forced to stand and to be lost, and its cluster is counted again.
        rest = self._through(none, untied, self.alone)[0] if tied else none
        for cluster, first, own in reversed([*zip(self.clusters, earlier, tied, strict=False)]):
            others, members = self._joined(first, rest), np.array(cluster)
            forced = np.eye(len(members)).reshape(len(members), 1, len(members), *[1] * (pf.ndim - 1)) > 0
            cases = xp.where(forced, np.array([0.0, 1.0]).reshape(2, *[1] * pf.ndim), pf[members][:, None, None])
            found = self._joined(
                _Count(others.standing[:, None, None], others.fallen), self._of_cluster(cluster, cases)
            )
            stands, lost = put(stands, members, found.fallen[0]), put(lost, members, found.fallen[1])
            rest = self._joined(rest, own)
        return stands, lost


def consequence(stands: Array, lost: Array) -> Array:
    """The chance that the loss of a hot spot brings down a structure that would stand without that loss."""
    return xp.where(stands < 1 - 1e-9, (lost - stands) / maximum(1 - stands, 1e-9), 1.0)
