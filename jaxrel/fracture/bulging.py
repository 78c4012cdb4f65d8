"""Folias' factor MT, by which the bulging of a pressurised pipe raises the stress at an axial crack.

It is a function of z = c²/(R t), for a half length c, a radius R and a wall t. The shell parameter is λ = 1.818 √z.
"""

from typing import Any

import jax.numpy as jnp

from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar

LAMBDA_SQUARED = 1.818**2  # λ²/z, for a Poisson's ratio of 0.3
LONGEST = 12.2  # the λ up to which the rational form has been checked against published values


def two_terms(z: Any) -> Scalar:
    """MT as BS 7910 gives it."""
    return jnp.sqrt(1 + 1.6 * z)


def rational(z: Any) -> Scalar:
    """MT as API 579-1 gives it.

    Beyond its range the fit turns down, so there MT goes on in proportion to the length.
    """
    x = minimum(LAMBDA_SQUARED * z, LONGEST**2)
    squared = (1.02 + 0.4411 * x + 0.006124 * x**2) / (1 + 0.02642 * x + 1.533e-6 * x**2)
    return jnp.sqrt(squared * maximum(LAMBDA_SQUARED * z / LONGEST**2, 1))


def of_surface_flaw(share: Any, through_wall: Any) -> Scalar:
    """Ms of a surface flaw through the `share` a/t of the wall, from its MT (Kiefner and others 1973)."""
    return (1 - share / through_wall) / (1 - share)
