"""Polynomials in place of two functions that XLA calls one element at a time on a CPU, at ten times the cost of exp."""

import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

_SINE = [(-1) ** n * (math.pi / 2) ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(10, -1, -1)]
_ARCTAN = [(-1) ** n / (2 * n + 1) for n in range(10, -1, -1)]


def _odd(terms: list[float], x: Any) -> Array:
    return x * functools.reduce(lambda total, term: total * x * x + term, terms)


def quarter_sine(x: Any) -> Array:
    """sin(πx/2) for x from −1 to 1, to rounding."""
    return _odd(_SINE, x)


def angle_of(sine: Any, cosine: Any) -> Array:
    """In the first quadrant, to rounding. The angle is halved three times, and then its tangent is under 0.2."""
    tangent = sine / (1 + cosine)
    for _ in range(2):
        tangent = tangent / (1 + jnp.sqrt(1 + tangent * tangent))
    return 8 * _odd(_ARCTAN, tangent)
