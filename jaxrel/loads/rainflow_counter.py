"""The rainflow count of ASTM E1049, block by block, in NumPy alone.

A range between turning points is a whole cycle when the one before is larger and the one after is no smaller. Taking
it out never spoils another such range, so all of them can go at once, in any stretch of the series and in any order.
What is left at the end is the residue, whose ranges are the standard's half cycles.

A nest is a run of ranges that shrink and then grow again, so that each cycle closes only after the one inside it.
Points are the columns of an array. Its first row holds their values, and a second row, if any, their positions.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

BLOCK = 1 << 16  # samples, so that every pass runs in the cache
_WORTH_A_PASS = 30  # a pass must close a cycle for every so many points, or it is quicker to follow each nest
_WORTH_A_STEP = 32  # nests; with fewer, a loop in Python is quicker
_WAITING = 4  # blocks of points that are gathered before their nests are closed, so that there are enough nests
_FEWEST_FOR_A_PASS = 64  # points; with fewer, the stack is quicker


class Pairs(NamedTuple):
    """The points at which some cycles start and turn back. Each cycle counts for `weight`."""

    first: np.ndarray
    second: np.ndarray
    weight: float


def _blocks(chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The samples in blocks of one size, so that not even the order of the cycles depends on how they came."""
    held: list[np.ndarray] = []
    room = BLOCK
    for chunk in chunks:
        while len(chunk) >= room:
            yield np.concatenate([*held, chunk[:room]]) if held else chunk[:room]
            held, chunk, room = [], chunk[room:], BLOCK
        if len(chunk):
            held.append(chunk.copy())  # the caller may fill the same buffer again
            room -= len(chunk)
    if held:
        yield np.concatenate(held)


def _turns(values: np.ndarray) -> np.ndarray:
    """Where the series turns. A level step counts as a fall, which at worst adds a cycle with no range."""
    rising = values[1:] > values[:-1]
    return np.flatnonzero(rising[1:] != rising[:-1]) + 1


def _turning_points(chunks: Iterable[np.ndarray], positions: bool) -> Iterator[np.ndarray]:
    """The peaks and valleys of each block, with the first and the last sample of the series."""

    def points(values: np.ndarray, at: np.ndarray, start: int) -> np.ndarray:
        return np.stack([values.take(at), at + start]) if positions else values.take(at)[None]

    tail, seen = np.zeros(0), 0
    for block in _blocks(chunks):
        values = np.concatenate([tail, block])
        turns = _turns(values)
        yield points(values, turns if seen else np.append(0, turns), seen - len(tail))
        tail, seen = values[-2:], seen + len(block)
    if seen > 1:
        yield points(tail, np.array([1]), seen - 2)


def _close_in_passes(points: np.ndarray, closed: list[Pairs], fewest: int) -> tuple[np.ndarray, bool]:
    """Move cycles to `closed` while that is quick. Give the points that are left, and whether they hold no more."""
    while points.shape[1] > fewest:
        ranges = points[0, 1:] - points[0, :-1]
        np.abs(ranges, out=ranges)
        shrinks = ranges[1:] < ranges[:-1]
        stays = shrinks[:-1] <= shrinks[1:]
        starts = np.flatnonzero(~stays)
        if len(starts) * _WORTH_A_PASS <= len(ranges):
            return points, len(starts) == 0
        starts += 1
        closed.append(Pairs(points.take(starts, axis=1), points.take(starts + 1, axis=1), 1.0))
        keep = np.ones(points.shape[1], bool)
        keep[1:-2] = stays
        keep[2:-1] &= stays
        points = points.take(np.flatnonzero(keep), axis=1)
    return points, False


def _close_outwards(points: np.ndarray, closed: list[Pairs]) -> np.ndarray:
    """Close deep nests of cycles, such as beats make, of which a pass takes only the innermost.

    Each nest has a hole from `left` to `right` that widens by a cycle a step, as far as the largest range on each side.
    """
    values = points[0]
    ranges = np.abs(np.diff(values))
    shrinks = ranges[1:] < ranges[:-1]
    left = np.flatnonzero(shrinks[:-1] > shrinks[1:]) + 1
    crests = np.r_[0, np.flatnonzero(shrinks[:-1] < shrinks[1:]) + 1, len(values) - 2]
    nest = np.searchsorted(crests, left)
    low, high, right = crests[nest - 1] + 1, crests[nest], left + 1
    firsts, seconds = [], []
    while len(left) >= _WORTH_A_STEP:
        window = np.array([left - 2, left - 1, left, right, right + 1, right + 2])
        around = values.take(window, mode="clip")
        ranges = np.abs(around[1:] - around[:-1])
        shrinks = ranges[1:] < ranges[:-1]
        closes = (shrinks[:-1] > shrinks[1:]) & (window[1:4] >= low) & (window[2:5] <= high)
        live = np.flatnonzero(closes.any(axis=0))
        which = closes.argmax(axis=0)[live]
        firsts.append(window[which + 1, live])
        seconds.append(window[which + 2, live])
        left, right, low, high = left[live] + which - 2, right[live] + which, low[live], high[live]
    if not firsts:
        return points
    first, second = np.concatenate(firsts), np.concatenate(seconds)
    closed.append(Pairs(points.take(first, axis=1), points.take(second, axis=1), 1.0))
    keep = np.ones(points.shape[1], bool)
    keep[first] = keep[second] = False
    return points.compress(keep, axis=1)


def _close_with_stack(points: np.ndarray, closed: list[Pairs]) -> np.ndarray:
    """Close every cycle with a stack, which takes linear time however deeply the cycles are nested."""
    values = points[0].tolist()
    stack: list[int] = []
    ends: list[int] = []
    for index, value in enumerate(values):
        while len(stack) > 2:
            first, second = values[stack[-2]], values[stack[-1]]
            if not abs(first - values[stack[-3]]) > abs(second - first) <= abs(value - second):
                break
            ends += stack[-2:]
            del stack[-2:]
        stack.append(index)
    closed.append(Pairs(points[:, ends[::2]], points[:, ends[1::2]], 1.0))
    return points[:, stack]


def _close_all(points: np.ndarray, closed: list[Pairs]) -> np.ndarray:
    """Close every cycle, by the quickest of the three ways that applies, and return the residue."""
    points, finished = _close_in_passes(points, closed, _FEWEST_FOR_A_PASS)
    if not finished:
        points, finished = _close_in_passes(_close_outwards(points, closed), closed, _FEWEST_FOR_A_PASS)
    return points if finished else _close_with_stack(points, closed)


def _close_by_repetition(residue: np.ndarray, closed: list[Pairs]) -> None:
    """Go once around from the highest peak (section 5.4.5), coming from so far below that every range closes."""
    top = int(np.argmax(residue[0]))
    loop = np.hstack([np.full((len(residue), 1), -np.inf), residue[:, top:], residue[:, : top + 1]])
    loop = loop[:, np.append(True, loop[0, 1:] != loop[0, :-1])]
    _close_all(loop[:, np.r_[0, _turns(loop[0]), -1]], closed)


def _joined(closed: list[Pairs]) -> Iterator[Pairs]:
    if closed:
        yield Pairs(np.hstack([pairs.first for pairs in closed]), np.hstack([pairs.second for pairs in closed]), 1.0)
        closed.clear()


def cycle_ends(chunks: Iterable[np.ndarray], *, repeat: bool, positions: bool = False) -> Iterator[Pairs]:
    """The cycles of a series of finite floats that comes in `chunks`, as they close. Some may have no range."""
    closed: list[Pairs] = []
    waiting: list[np.ndarray] = []
    size, most = 0, _WAITING * BLOCK
    for points in _turning_points(chunks, positions):
        # A pass over a few points is all overhead, so they wait for those of later blocks.
        waiting.append(_close_in_passes(points, closed, BLOCK // 16)[0])
        size += waiting[-1].shape[1]
        if size > most:
            waiting = [_close_all(np.hstack(waiting), closed)]
            size = waiting[0].shape[1]
            most = 2 * size + _WAITING * BLOCK  # a long residue is gone through again only once it has doubled
        yield from _joined(closed)
    if waiting:
        residue = _close_all(np.hstack(waiting), closed)
        if repeat:
            _close_by_repetition(residue, closed)
        yield from _joined(closed)
        if not repeat:
            yield Pairs(residue[:, :-1], residue[:, 1:], 0.5)
