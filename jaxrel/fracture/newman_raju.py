"""K of elliptical cracks in a plate (Newman and Raju 1981 and 1984), at the two ends of their axes.

    K = S √(πa/Q) (M1 + M2 u² + M3 u⁴) g fφ fw

a is the half axis through the wall, and c the half length. Each result has two entries: the end of a (φ = π/2), and
then the end of c (φ = 0). Most terms have one fit for a/c ≤ 1 and another for a/c > 1.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import minimum
from jaxrel.core.model import Scalar
from jaxrel.core.trigonometry import quarter_sine


def shape_factor(r: Scalar) -> Scalar:
    """Q = 1 + 1.464 r^1.65, where r is the shorter axis of the ellipse over the longer."""
    return 1 + 1.464 * jnp.exp(1.65 * jnp.log(r))


def _ellipse(a: Scalar, c: Scalar, u: Scalar, span: Any) -> tuple[Scalar, Array]:
    """The shorter axis over the longer; and √(πa/Q) fφ fw, for a crack that takes the share `span` of the width."""
    r = minimum(a / c, c / a)
    fw_squared = 1.0 if span is None else 1 / quarter_sine(1 - span * jnp.sqrt(u))  # sec(π (c/W) √u)
    ends_shorter_axis = (a <= c) == jnp.array([True, False])
    f_phi = jnp.where(ends_shorter_axis, 1.0, jnp.sqrt(r))
    return r, jnp.sqrt(jnp.pi * a / shape_factor(r) * fw_squared) * f_phi


def surface_crack(a: Scalar, c: Scalar, u: Scalar, span: Any) -> tuple[Array, Array]:
    """K under a unit uniform stress, and under the stress x/a at the depth x.

    u is a/t, and `span` is 2c/W, or None for a wide plate. The second K follows from the first, Km, and from the factor
    H for bending, as Km (1 − H)/(2u). The u is cancelled by hand, so that a shallow crack loses no digits.
    """
    (r, ellipse), long = _ellipse(a, c, u, span), a <= c
    r15 = r * jnp.sqrt(r)
    r075 = jnp.sqrt(r15)
    m1 = jnp.where(long, 1.13 - 0.09 * r, jnp.sqrt(r) * (1 + 0.04 * r))
    m2 = jnp.where(long, -0.54 + 0.89 / (0.2 + r), 0.2 * r**4)
    m3 = jnp.where(long, 0.5 - 1 / (0.65 + r) + 14 * (1 - r) ** 24, -0.11 * r**4)
    g = 1.1 + 0.35 * jnp.where(long, 1.0, r) * u**2
    membrane = (m1 + m2 * u**2 + m3 * u**4) * jnp.stack([1.0, g]) * ellipse

    # (1 − H)/u is `at_surface` at the end of c, and −G1 − G2 u at the deepest point.
    at_surface = jnp.where(long, 0.34 + 0.11 * r, 0.04 + 0.41 * r - (0.55 - 1.93 * r075 + 1.38 * r15) * u)
    g1 = jnp.where(long, -1.22 - 0.12 * r, -2.11 + 0.77 * r)
    g2 = jnp.where(long, 0.55 - 1.05 * r075 + 0.47 * r15, 0.55 - 0.72 * r075 + 0.14 * r15)
    return membrane, jnp.stack([-g1 - g2 * u, at_surface]) * membrane / 2


def embedded_crack(a: Scalar, c: Scalar, u: Scalar, span: Any) -> Array:
    """K per unit of membrane stress, where u is `a` over the distance from the centre to the nearer surface."""
    (r, ellipse), shape = _ellipse(a, c, u, span), a / c * jnp.sqrt(a / c)
    m1, m2, m3 = jnp.where(a <= c, 1.0, jnp.sqrt(r)), 0.05 / (0.11 + shape), 0.29 / (0.23 + shape)
    g = 1 - u**4 * jnp.sqrt(2.6 - 2 * u) / (1 + 4 * a / c)
    return (m1 + m2 * u**2 + m3 * u**4) * jnp.stack([1.0, g]) * ellipse
