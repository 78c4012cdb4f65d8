"""The failure of a system as a sum of disjoint events, in each of which some members fail and some survive.

They come from pivotal decomposition: one member after another is taken as failed and as surviving, until the state of
the system is decided. The probabilities of such events only add, so nothing cancels in the tail.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxrel.core.errors import ModelError
from jaxrel.reliability.multinormal import Regions
from jaxrel.reliability.systems import Logic

Event = dict[int, int]  # from a member to 1 if it fails, and −1 if it survives
MOST_EVENTS = 5000  # each is one multinormal integral; beyond these limits a simulation is quicker
MOST_MEMBERS = 100


def _given(part: Any, member: int, fails: bool) -> Any:
    """What is left of a part when the state of one member is known. It is True or False once that decides it."""
    if not isinstance(part, Logic):
        return fails if part == member else part
    parts = [_given(inner, member, fails) for inner in part.parts]
    if any(inner is (not part.needs_all) for inner in parts):
        return not part.needs_all
    undecided = tuple(inner for inner in parts if not isinstance(inner, bool))
    return Logic(part.needs_all, undecided) if undecided else part.needs_all


def _paths(part: Any, known: Event) -> Iterator[Event]:
    """The disjoint events in which `part` fails, given the `known` states of some members."""
    if part is True:
        yield known
    elif part is not False:
        member = part
        while isinstance(member, Logic):
            member = member.parts[0]
        for side in (1, -1):
            yield from _paths(_given(part, member, side > 0), known | {member: side})


def too_large(what: str) -> ModelError:
    return ModelError(f"this system has {what}, too many for FORM and SORM. Use failure_probability.")


def events_of(part: Any) -> list[Event]:
    events = list(itertools.islice(_paths(part, {}), MOST_EVENTS + 1))
    if len(events) > MOST_EVENTS:
        raise too_large(f"over {MOST_EVENTS:,} disjoint ways to fail")
    return events


def regions_of(events: Sequence[Event]) -> Regions:
    """The events as arrays, padded to one length."""
    table = np.zeros((2, len(events), max(map(len, events))), int)
    for i, event in enumerate(events):
        table[:, i, : len(event)] = list(event), list(event.values())
    return Regions(*table)
