"""Joining coplanar flaws that lie close enough to interact, by the rules of the codes.

Two that interact are replaced by one flaw that fills the rectangle round both. That one may reach a third, so the rule
is applied until no more join. The rules are from secondary sources, and each says how well it is known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


class Flaws(NamedTuple):
    """Rectangles in one plane through the wall, with an entry for each."""

    middles: np.ndarray  # along the weld
    lengths: np.ndarray
    heights: np.ndarray
    ligaments: np.ndarray  # from the surface, which is zero for a flaw that is open to it


class _Pair(NamedTuple):
    """The dimensions of pairs of flaws. Each array has a first axis of two."""

    a: np.ndarray  # the depth of a surface flaw, and half the height of an embedded one
    c: np.ndarray  # half the length
    thickness: float


class InteractionRule(NamedTuple):
    """A code's rule: functions that give the widest gap along the weld at which two flaws interact.

    `of_embedded` is None where the rule has nothing for embedded flaws.
    """

    title: str
    status: str
    of_surface: Callable[[_Pair], np.ndarray]
    of_embedded: Callable[[_Pair], np.ndarray] | None = None


def _bs7910(pair: _Pair, share: float) -> np.ndarray:
    """A `share` of the greater a if both flaws have a/c < 1, and otherwise the shorter full length."""
    return np.where(np.all(pair.a < pair.c, axis=0), share * pair.a.max(axis=0), 2 * pair.c.min(axis=0))


RULES = {
    "bs7910": InteractionRule(
        "BS 7910:2013",
        "one secondary source for surface flaws with a/c < 1, and unconfirmed for all others",
        lambda pair: _bs7910(pair, 0.5),
        lambda pair: _bs7910(pair, 1.0),
    ),
    "bs7910-proposed": InteractionRule(
        "the change to BS 7910 that was proposed in 2018",
        "one secondary source",
        lambda pair: pair.a.max(axis=0) * np.where(pair.a.min(axis=0) > pair.thickness / 2, 1, 0.5),
    ),
    "asme-xi": InteractionRule(
        "ASME XI",
        "one secondary source, and that the deeper flaw counts is unconfirmed",
        lambda pair: pair.a.max(axis=0) / 2,
    ),
    "api579": InteractionRule(
        "API 579-1", "unconfirmed", lambda pair: pair.c.sum(axis=0), lambda pair: pair.c.sum(axis=0)
    ),
}
_ROUNDING = 1e-9  # of a flaw's length: a gap that is written as the limit itself interacts


def _pairs(flaws: Flaws, rule: InteractionRule, thickness: float, around: float | None) -> np.ndarray:
    """The indices of the pairs that interact, in two rows.

    The flaws are sorted along the weld. Each is compared with the next, then the next but one, and so on, until the gap
    is too wide for any rule.
    """
    count, is_buried = len(flaws.middles), bool(flaws.ligaments.any())
    a, c, starts = flaws.heights / (1 + is_buried), flaws.lengths / 2, flaws.middles - flaws.lengths / 2
    if around is not None:  # a second turn brings the first flaws to stand after the last
        starts = np.append(starts % around, starts % around + around)
    order = np.argsort(starts)
    widest = rule.of_embedded if is_buried and rule.of_embedded else rule.of_surface
    places, found = np.arange(len(order)), [np.zeros((2, 0), int)]
    for skip in range(1, count):
        places = places[places + skip < len(order)]
        first, second = order[places], order[places + skip]
        both, gaps = np.stack([first, second]) % count, starts[second] - starts[first] - flaws.lengths[first % count]
        between = flaws.ligaments[both].max(axis=0) - (flaws.ligaments + flaws.heights)[both].min(axis=0)
        is_near = gaps <= widest(_Pair(a[both], c[both], thickness)) + _ROUNDING * c[both].sum(axis=0)
        found.append(both[:, is_near & (between <= a[both].sum(axis=0))])
        if not len(places := places[gaps <= a.max() + 2 * c.max()]):  # which no rule reaches beyond
            break
    return np.concatenate(found, axis=1)


def _rectangle(flaws: Flaws, around: float | None) -> tuple[float, ...]:
    """The middle, length, height and ligament of the rectangle round them. On a ring it leaves out the widest gap."""
    starts = flaws.middles - flaws.lengths / 2
    order = np.argsort(starts := starts if around is None else starts % around)
    starts, ends = starts[order], np.maximum.accumulate((starts + flaws.lengths)[order])
    start, length = starts[0], ends[-1] - starts[0]
    if around is not None:
        gaps = starts - np.maximum(np.append(-np.inf, ends[:-1]), ends[-1] - around)
        start, length = starts[gaps.argmax()], around - max(gaps.max(), 0)
    ligament = flaws.ligaments.min()
    return start + length / 2, length, (flaws.ligaments + flaws.heights).max() - ligament, ligament


def joined(flaws: Flaws, rule: InteractionRule, thickness: float, around: float | None) -> tuple[np.ndarray, Flaws]:
    """Join the flaws that interact. Returns the index of the joined flaw that holds each one, and the joined flaws.

    `around` is the circumference, where the weld is a ring. The flaws are all open to one surface, or all embedded.
    """
    owners = np.arange(len(flaws.middles))
    while (pairs := _pairs(flaws, rule, thickness, around)).size:
        links = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(flaws.middles),) * 2)
        labels, columns = connected_components(links, directed=False)[1], np.stack(flaws)
        merged = columns[:, np.unique(labels, return_index=True)[1]]
        members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        for label in np.unique(labels[pairs]):
            merged[:, label] = _rectangle(Flaws(*columns[:, members[label]]), around)
        owners, flaws = labels[owners], Flaws(*merged)
    return owners, flaws
