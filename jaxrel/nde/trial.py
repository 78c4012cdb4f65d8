"""The results of a trial of an inspection method: checking them, and saying why they give no curve."""

from typing import Any, Literal, get_args

import numpy as np

from jaxrel.core.checks import Rule, as_floats, enforce, not_negative
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import ModelError, quoted
from jaxrel.core.words import CHOICES, TRUTHS

Scale = Literal["log", "linear"]
SCALES: tuple[Scale, ...] = get_args(Scale)
MOST_FLAWS = 100_000


def as_sizes(sizes: Any) -> tuple[Any, list[Rule]]:
    """The sizes, and their rules for where they are traced."""
    sizes = as_floats(sizes, "sizes")
    if sizes.ndim != 1 or not 3 <= len(sizes) <= MOST_FLAWS:
        raise ModelError(f"must be a list of 3 to {MOST_FLAWS:,} numbers.", "sizes")
    vary = ((sizes > 0) & (sizes < sizes.max())).any()
    enforce(rules := [not_negative("sizes", sizes), Rule("sizes", vary, "must hold flaws of more than one size")])
    return sizes, rules


def as_readings(values: Any, name: str, count: int) -> tuple[Any, list[Rule]]:
    """A row for each of `count` flaws, and a column for each inspection."""
    values = as_floats(values, name)
    if values.ndim not in (1, 2) or len(values) != count or not values.size:
        raise ModelError(
            f"must have an entry or a row for each of the {count} sizes, but has shape {values.shape}.", name
        )
    values = values.reshape(count, -1)
    enforce(rules := [Rule(name, (abs(values) < np.inf).all(axis=1), "must be finite", values.sum(axis=1))])
    return values, rules


def as_hits(hits: Any, count: int) -> tuple[Any, list[Rule]]:
    """1 for a hit and 0 for a miss, from numbers, booleans or words."""
    if not hasattr(hits, "dtype") or hits.dtype.kind not in "fiub":
        words = np.asarray(hits, object)
        for at, word in np.ndenumerate(words):
            if str(word).strip().lower() not in TRUTHS:
                problem = f"must be {CHOICES}, but entry {at[0] + 1 if at else 1} is {quoted(word)}."
                raise ModelError(problem, "hits")
        hits = np.reshape([TRUTHS[str(word).strip().lower()] for word in words.flat], words.shape)
    hits, _ = as_readings(hits * 1.0, "hits", count)
    enforce(rules := [Rule("hits", ((hits == 0) | (hits == 1)).all(axis=1), "must be 1 or 0", abs(hits).max(axis=1))])
    return hits, rules


def why_no_curve(sizes: Any, hits: Any) -> str | None:
    """What makes the likelihood of these hits and misses have no maximum, if that is known."""
    sizes, hits = concrete(sizes), concrete(hits)
    if sizes is None or hits is None:
        return None
    found, missed = (sizes[(hits == outcome).any(axis=1) & (sizes > 0)] for outcome in (1, 0))
    if not len(missed):
        return f"There are no misses, so no curve can be fitted. Add flaws smaller than {found.min():g} to the trial."
    if not len(found):
        return f"There are no hits, so no curve can be fitted. Add flaws larger than {missed.max():g} to the trial."
    if missed.max() <= found.min():
        return (
            f"Hits and misses are perfectly separated: none is missed above {missed.max():g}, and none is found below "
            f"{found.min():g}. The slope of the curve is then unknown. Add flaws of about those sizes to the trial."
        )
    if found.max() <= missed.min():
        return "Detection falls as the size grows. Check the columns, and that 1 stands for a hit."
    return None
