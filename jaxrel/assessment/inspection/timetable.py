"""A user's inspections, laid out so that like ones are worked together, however many there are."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_max

from jaxrel.assessment.inspection.inspection import MOST_INSPECTIONS, Inspection
from jaxrel.core.arrays import Array, choose
from jaxrel.core.checks import Rule, enforce, rules_of
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, maximum, smallest
from jaxrel.core.model import require_single
from jaxrel.growth.track import NEVER
from jaxrel.probability.adoption import is_distribution
from jaxrel.probability.dependence import Correlated, Shared

T = TypeVar("T")
MOST_RENEWALS = MOST_TESTS = 50
_UNTESTED = 1e3  # the margin of a crack that has met no proof test
ROOMS = (16, 128, 1024, MOST_INSPECTIONS)  # a plain call pads each group to one of these, so that it shares a kernel


def _stack(entries: Sequence[Inspection]) -> Inspection:
    def stack(*leaves: Any) -> Any:
        return jnp.stack(leaves) if any(isinstance(leaf, jax.Array) for leaf in leaves) else np.stack(leaves)

    return jax.tree.map(stack, *entries)


class Group(eqx.Module):
    """Entries of one form. Each of their visits has the `row` of its entry, and counts its `repeat` from zero.

    Padding has a repeat of −1.
    """

    stacked: Inspection | None  # None if they hold distributions, and so are stacked for each sample
    rows: Array
    repeats: Array
    names: tuple[str, ...] = eqx.field(static=True)  # of those that hold distributions

    def visits(self, samples: dict[str, Inspection]) -> Inspection:
        """With a leading axis of visits."""
        stacked = _stack([samples[name] for name in self.names]) if self.stacked is None else self.stacked
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[self.rows], stacked)


class Timetable(eqx.Module):
    observed: tuple[Group, ...]
    scheduled: tuple[Group, ...]
    uncertain: dict[str, Inspection]  # by their numbers, from 1
    is_padded: bool = eqx.field(static=True)
    tests: int = eqx.field(static=True)  # how many of the findings are proof tests


class Visits(NamedTuple):
    """The visits of some groups. All that goes in and comes out is in the order of time, and padding comes last."""

    groups: list[Inspection]
    times: Array
    order: Array
    ranks: Array  # its inverse
    loop: Callable[..., Any] | None = None  # if there is padding, which a loop leaves out

    @classmethod
    def of(cls, groups: Sequence[Group], samples: dict[str, Inspection]) -> "Visits":
        """At one time, a visit that ends a crack comes last."""
        each = [group.visits(samples) for group in groups]
        if not each:
            return cls([], jnp.zeros(0), jnp.zeros(0, int), jnp.zeros(0, int))
        repeats = jnp.concatenate([group.repeats for group in groups])
        every = jnp.concatenate([0 * visits.time if visits.every is None else visits.every for visits in each])
        times = jnp.where(repeats < 0, NEVER, jnp.concatenate([visits.time for visits in each]) + repeats * every)
        renews = np.concatenate([np.full(len(visits.time), visits.renews) for visits in each])
        order = jnp.lexsort((renews, jax.lax.stop_gradient(times)))
        return cls(each, times[order], order, jnp.zeros_like(order).at[order].set(np.arange(len(order))))

    @property
    def gaps(self) -> Array:
        """The time since the visit before, but never nothing."""
        return jax.lax.stop_gradient(maximum(jnp.diff(self.times, prepend=0), 1e-3 * self.times + 1e-100))

    def _spans(self) -> Iterator[tuple[Inspection, int, int]]:
        ends = np.cumsum([0, *(len(group.time) for group in self.groups)]).tolist()
        return zip(self.groups, ends, ends[1:], strict=False)

    def _by_group(self, function: Callable[..., T], zero: T, after: Array, before: Array, summed: bool) -> Iterator[T]:
        def of_visit(visit: Inspection, rank: Array) -> T:
            return choose((rank > after) & (rank < before), function(visit, rank), zero)

        for group, start, end in self._spans():
            rows, count = (group, self.ranks[start:end]), end - start
            if self.loop is None:
                found = jax.vmap(of_visit)(*rows)
                yield jax.tree.map(jnp.sum, found) if summed else found
                continue

            def step(state: tuple[Array, T], rows: Any = rows) -> tuple[Array, T]:
                i, found = state[0], of_visit(*jax.tree.map(lambda leaf: leaf[state[0]], rows))
                return i + 1, jax.tree.map(
                    lambda old, new: old + new if summed else old.at[i].set(new), state[1], found
                )

            stop = jnp.max((np.arange(count) + 1) * (rows[1] < unvmap_max(before)))
            blank = jax.tree.map(lambda _: jnp.zeros(() if summed else count), zero)  # noqa: B023
            yield self.loop(lambda state: state[0] < stop, step, (jnp.zeros((), int), blank), count)[1]  # noqa: B023

    def total(self, function: Callable[[Inspection, Array], T], zero: T, after: Array, before: Array) -> T:
        """The sum of `function(visit, rank)` over the visits between two ranks."""
        return jax.tree.map(lambda *parts: sum(parts), zero, *self._by_group(function, zero, after, before, True))

    def each(self, function: Callable[[Inspection, Array], T], zero: T, after: Array, before: Array) -> T:
        """The terms of that sum."""
        parts = self._by_group(function, zero, after, before, False)
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[self.order], *parts)

    def of_tests(self, function: Callable[[Inspection, Array], Array], after: Array, before: Array) -> Array:
        """The least of `function(visit, rank)` over the proof tests between two ranks."""
        found = []
        for group, start, end in self._spans():
            if group.proof_load is not None:
                ranks = self.ranks[start:end]
                values = jax.vmap(function)(group, ranks)
                found.append(choose((ranks > after) & (ranks < before), values, _UNTESTED))
        return jax.vmap(smallest, 1)(jnp.concatenate(found))

    def marked(self, flag: Callable[[Inspection], bool]) -> Array:
        """Whether each visit is of a form that has the flag."""
        flags = np.concatenate([np.zeros(0, bool), *(np.full(len(group.time), flag(group)) for group in self.groups)])
        return jnp.asarray(flags)[self.order] & (self.times < NEVER)

    def one(self, function: Callable[[Inspection], Array], index: Array) -> Array:
        place, found = self.order[index], None
        for group, start, end in self._spans():
            value = function(jax.tree.map(lambda leaf: leaf[clip(place - start, 0, end - start - 1)], group))  # noqa: B023
            found = value if found is None else jnp.where(place >= start, value, found)
        return jnp.asarray(found)


def _is_random(node: Any) -> bool:
    return isinstance(node, Shared | Correlated) or is_distribution(node)


def visit_count(entry: Inspection, until: Any) -> int:
    if entry.every is None or entry.count is not None:
        return entry.count or 1
    first, every, last = map(concrete, (entry.time, entry.every, until))
    if first is None or every is None or last is None:
        raise ModelError("is needed under jit or vmap, where the times are not known.", "count")
    return max(1, math.floor(min((last - first) / every, 1e15) + 1e-9) + 1)


def as_entries(inspections: Any) -> tuple[Inspection, ...]:
    entries = (inspections,) if isinstance(inspections, Inspection) else inspections
    if not isinstance(entries, list | tuple):
        raise ModelError(f"must be a list of Inspection, but is a {type(entries).__name__}.", "inspections")
    if len(entries) > MOST_INSPECTIONS:
        raise ModelError(f"there are {len(entries):,}, and the limit is {MOST_INSPECTIONS:,}.", "inspections")
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, Inspection):
            raise ModelError(f"must be an Inspection, but is a {type(entry).__name__}.", f"inspections.{number}")
    return tuple(entries)


def last_time(entry: Inspection) -> Any:
    return entry.time if entry.count is None or entry.every is None else entry.time + (entry.count - 1) * entry.every


def _check_order(entries: Sequence[Inspection]) -> None:
    known = [time for entry in entries if not entry.is_scheduled and (time := concrete(last_time(entry))) is not None]
    problem = (
        "it has no finding, but comes before an inspection at time {:g} that has. Say what was found, or remove it"
    )
    latest = max(known, default=0.0)
    enforce(
        Rule(f"inspections.{number}", entry.time >= latest, problem, latest)
        for number, entry in enumerate(entries, 1)
        if entry.is_scheduled
    )


def timetable_of(entries: Sequence[Inspection], until: Any, *, padded: bool = False) -> Timetable:
    """An entry that recurs with no `count` does so `until` that time."""
    forms: dict[Any, list[tuple[str, Inspection, int]]] = {}
    for number, entry in enumerate(entries, 1):
        leaves, structure = jax.tree.flatten(entry)
        try:
            if (form := (structure, tuple(map(np.shape, leaves)))) not in forms:
                require_single(entry)
            forms.setdefault(form, []).append((str(number), entry, visit_count(entry, until)))
        except ModelError as error:
            raise error.within(f"inspections.{number}") from None
    total = sum(count for members in forms.values() for _, _, count in members)
    if total > MOST_INSPECTIONS:
        raise ModelError(f"with repeats there are {total:,}, and the limit is {MOST_INSPECTIONS:,}.", "inspections")
    if sum(entry.renews and not entry.is_scheduled for entry in entries) > MOST_RENEWALS:
        raise ModelError(f"at most {MOST_RENEWALS} may record a repair or a replacement.", "inspections")
    tests = sum(count for members in forms.values() for _, entry, count in members if entry.proof_load is not None)
    if tests > MOST_TESTS:
        raise ModelError(f"at most {MOST_TESTS} may be proof tests.", "inspections")
    _check_order(entries)

    groups: tuple[list[Group], list[Group]] = ([], [])
    uncertain: dict[str, Inspection] = {}
    for members in forms.values():
        names, alike, counts = zip(*members, strict=True)
        rows, repeats = np.repeat(np.arange(len(counts)), counts), np.concatenate([np.arange(n) for n in counts])
        is_padded = padded and alike[0].proof_load is None  # a test costs too much to be worked in vain
        if is_padded:
            room = next(room for room in ROOMS if room >= len(rows))
            rows, repeats = np.pad(rows, (0, room - len(rows))), np.append(repeats, np.full(room - len(rows), -1))
        if any(map(_is_random, jax.tree.leaves(alike[0], is_leaf=_is_random))):
            uncertain |= dict(zip(names, alike, strict=True))
            group = Group(None, rows, repeats, names)
        else:
            spare = alike[:1] * (len(rows) - len(alike)) if is_padded else ()
            group = Group(_stack(alike + spare), rows, repeats, ())
        groups[alike[0].is_scheduled].append(group)
    return Timetable(tuple(groups[0]), tuple(groups[1]), uncertain, padded, tests)


def check_entries(entries: Sequence[Inspection]) -> None:
    """Raise for whatever is known to be wrong in an entry that has skipped its constructor."""
    enforce(rules_of({"inspections": {str(number): entry for number, entry in enumerate(entries, 1)}}))
