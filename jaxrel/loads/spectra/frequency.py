"""The two measures of frequency and the two ways to count a density. Neither ever has a default.

Inside jaxrel, a frequency is in radians per unit of time, and a density is one-sided and for each such radian.
"""

import math
from typing import Any, Literal, TypeAlias

import numpy as np

from jaxrel.core.checks import Rule

Sides: TypeAlias = Literal["one", "two"]
TURN = 2 * math.pi  # radians in a cycle
OCTAVES = 2.0 ** np.arange(-8, 25)  # panels about a frequency, which hold all but 1e-7 of a tail that falls as ω^−2


def one_measure(omega: Any, hertz: Any) -> Rule:
    requirement = "needs omega (radians per unit of time) or hertz (cycles per unit of time), and not both"
    return Rule("", (omega is None) != (hertz is None), requirement)


def sides_stated(density: Any, sides: Any) -> Rule:
    if density is None:
        return Rule("sides", sides is None, "describes a density, and there is none. Remove it")
    requirement = 'must be "one" if the density gives the variance over positive frequencies, or "two" if over all'
    return Rule("sides", sides in ("one", "two"), requirement)


def given_frequencies(omega: Any, hertz: Any) -> tuple[str, Any]:
    """The keyword that was given, and its value."""
    return ("hertz", hertz) if omega is None else ("omega", omega)


def radians(omega: Any, hertz: Any) -> Any:
    """Whichever of the two was given, in radians."""
    return TURN * hertz if omega is None else omega


def per_radian(density: Any, sides: Any, hertz: Any) -> Any:
    """The one-sided density for each radian, from one that was given for each hertz unless `hertz` is None."""
    return density * (2 if sides == "two" else 1) / (1 if hertz is None else TURN)


def ascending(key: str, values: Any) -> Rule:
    steps = values[..., 1:] - values[..., :-1]
    return Rule(key, values.shape[-1] > 1 and steps > 0, "must be two or more frequencies, in rising order")
