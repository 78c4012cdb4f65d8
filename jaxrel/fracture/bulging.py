"""How much a pressurised pipe bulges at an axial crack: Folias' factor MT, as a function of z = c²/(R t)."""

from typing import Any

import jax.numpy as jnp

from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar

LAMBDA_SQUARED = 1.818**2  # over z, for a Poisson's ratio of 0.3
LONGEST = 12.2  # the λ up to which the rational form is held against published values


def two_terms(z: Any) -> Scalar:
    """That of BS 7910."""
    return jnp.sqrt(1 + 1.6 * z)


def rational(z: Any) -> Scalar:
    """That of API 579-1. Beyond its range the fit turns down, so there it goes on in proportion to the length."""
    x = minimum(LAMBDA_SQUARED * z, LONGEST**2)
    squared = (1.02 + 0.4411 * x + 0.006124 * x**2) / (1 + 0.02642 * x + 1.533e-6 * x**2)
    return jnp.sqrt(squared * maximum(LAMBDA_SQUARED * z / LONGEST**2, 1))


def of_surface_flaw(share: Any, through_wall: Any) -> Scalar:
    """Ms, for a flaw through this share of the wall (Kiefner and others 1973)."""
    return (1 - share / through_wall) / (1 - share)
