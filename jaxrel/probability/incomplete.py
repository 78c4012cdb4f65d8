"""The incomplete beta and gamma functions and their inverses, in logarithms and with derivatives of any order.

A Beta(a, b) variable x is described by s = ln(x / (1 − x)) − ln(a / b). The density of s is log-concave, with its mode
at 0. A Gamma(a) variable is the limit of b·x for a large b, so the same code serves it, with s = ln(x / a).

- A far tail is the density over a continued fraction (DiDonato and Morris 1992, ACM Algorithm 708).
- About the middle that fraction needs ever more terms as the shapes grow. There the density is integrated as a
  polynomial instead, which is fitted once for each pair of shapes.
- The inverse starts from Paulson's cube-root approximation, and takes two or three steps of Householder's method.
- Derivatives in the shapes come from differentiating a quadrature of the tail.

So a value costs the same for any shapes, and is computed in vector instructions with no inner loop.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp
from numpy.polynomial import chebyshev

from jaxrel.core.derivatives import push_forward
from jaxrel.core.extrema import minimum
from jaxrel.probability import normal

Shapes = tuple[Array, Array]  # a and b, with a ≤ b, so that no two large terms of the log density cancel
Pair = tuple[Array, ...]  # for the lower side of the middle, and for the upper

_GAMMA_LIMIT = 1e100  # the b that makes a beta variable a gamma one to rounding, and whose square is still a float
_LARGEST_EXPONENT = 600.0  # beyond which the log density is a straight line in s, and e^s would soon overflow
_STIRLING_FROM = 15.0  # where five terms of Stirling's series are exact to rounding

# The central part reaches this many standard deviations to each side of the middle. For small shapes the standard
# deviation is taken with shapes that are larger by `_SHAPE_MARGIN`, since the fraction converges sooner there.
# With the two lengths below, a tail is good to about 1e-10 for all shapes.
_CENTRAL_REACH, _SHAPE_MARGIN = 4.0, 10.0
_FRACTION_TERMS, _CENTRAL_NODES = 20, 24

_LAST_STEP = 2e-3  # in standard deviations of s: the error after such a step is under its fourth power
_LONGEST_STEP = 2.0  # in s: an upper gamma tail falls as exp(−e^s), so a longer step would overshoot too far
_MOST_STEPS = 60

# The double-exponential rule for an integral from 0 to infinity of a function that decays on a scale near 1.
_STEP = 1 / 14
_T = np.arange(-3.4, 7.0, _STEP)
_NODES = np.exp(_T - np.exp(-_T))
_LOG_WEIGHTS = np.log(_STEP * _NODES * (1 + np.exp(-_T)))

# From values at Chebyshev points to the Chebyshev series of their integral from −1, and from that to powers. The two
# matrices stay apart, since their product would magnify rounding errors.
_CHEBYSHEV_POINTS = chebyshev.chebpts2(_CENTRAL_NODES)
_INTEGRAL = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_POINTS, _CENTRAL_NODES - 1)), lbnd=-1)
_POWERS = np.transpose(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _CENTRAL_NODES - k)) for k in range(_CENTRAL_NODES + 1)]
)


def _log_peak(shapes: Shapes) -> Array:
    """The log density of s at its mode. Stirling's formula takes the large terms out of ln B(a, b)."""
    a, b = shapes
    z = jnp.stack([a + b, a, b])
    is_large = z > _STIRLING_FROM
    r, small = 1 / jnp.where(is_large, z, _STIRLING_FROM), jnp.where(is_large, _STIRLING_FROM, z)
    series = r * jnp.polyval(np.array([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12]), r * r)
    direct = gammaln(small) - (small - 0.5) * jnp.log(small) + small - 0.5 * math.log(2 * math.pi)
    remainders = jnp.where(is_large, series, direct)
    return 0.5 * jnp.log(a / (1 + a / b) / (2 * math.pi)) + remainders[0] - remainders[1] - remainders[2]


def _log_fall(s: Array, shapes: Shapes) -> Array:
    """The log density at s, less that at the mode."""
    a, b = shapes
    capped = minimum(s, _LARGEST_EXPONENT)
    return a * capped - (a + b) * jnp.log1p(a / (a + b) * jnp.expm1(capped)) - b * (s - capped)


def _log_density(s: Array, shapes: Shapes) -> Array:
    return _log_peak(shapes) + _log_fall(s, shapes)


def _shares(s: Array, shapes: Shapes) -> tuple[Array, Array, Array]:
    """x, 1 − x, and the slope of the log density, which is a − (a + b) x."""
    a, b = shapes
    growth = jnp.expm1(minimum(s, _LARGEST_EXPONENT))
    rest = b / (a + b + a * growth)
    return a / b * (1 + growth) * rest, rest, -a * growth * rest


class _Sides(NamedTuple):
    """What depends on the shapes alone."""

    shapes: Shapes
    log_peak: Array
    middle: Array  # the s that parts the sides
    reach: Array  # of the central part, in s
    edge_density: Pair  # at the two edges of the central part
    powers: Pair  # of the polynomial for the probability between an edge and a point of the central part
    fraction: tuple[Pair, ...]  # three coefficients for each term of the continued fraction


def _fraction_coefficients(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """For a lower tail. Term n is constant + linear·λ + quadratic·x² / (term n + 1), where λ = a − (a + b) x."""
    n = np.arange(_FRACTION_TERMS, dtype=float)
    ratio = (a + n) / (a + 2 * n + 1)
    of_x = n * ((b - n) / jnp.where(n == 0, 1.0, a + (2 * n - 1)) - ratio) / (a + b)
    constant, linear = n + ratio * (1 + 2 * n) + of_x * a, ratio - of_x
    quadratic = ratio * (a + b + n) / (a + 2 * n + 1) * (n + 1) * (b - n - 1)
    return constant, linear, quadratic


def _sides(shapes: Shapes) -> _Sides:
    a, b = shapes
    log_peak, middle = _log_peak(shapes), jnp.log1p(1.5 / a) - jnp.log1p(1.5 / b)
    reach = _CENTRAL_REACH * jnp.sqrt(1 / (a + _SHAPE_MARGIN) + 1 / (b + _SHAPE_MARGIN))
    nodes = middle + reach * np.outer(1 - _CHEBYSHEV_POINTS, [-0.5, 0.5])  # from each edge to the middle
    densities = jnp.exp(log_peak + _log_fall(nodes, shapes))
    powers = _POWERS @ (_INTEGRAL @ (densities * reach / 2))
    fraction = tuple(zip(_fraction_coefficients(a, b), _fraction_coefficients(b, a), strict=True))
    return _Sides(shapes, log_peak, middle, reach, jnp.unstack(densities[0]), jnp.unstack(powers, axis=1), fraction)


def _log_tail_and_hazard(s: Array, is_lower: Array, sides: _Sides) -> tuple[Array, Array]:
    """The log of the lower or the upper tail at s, and the density over that tail."""
    on_lower_side = s < sides.middle
    outward = jnp.where(on_lower_side, -1.0, 1.0)

    def own(pair: Pair) -> Array:
        return jax.lax.select(on_lower_side, *pair)

    # Within the central part, the continued fraction gives the tail beyond its edge.
    depth = outward * (s - sides.middle) / sides.reach
    is_central = depth < 1
    x, rest, slope = _shares(jnp.where(is_central, sides.middle + outward * sides.reach, s), sides.shapes)
    squared, steepness = jnp.where(on_lower_side, x, rest) ** 2, -outward * slope

    def add_term(fraction: Array, coefficients: tuple[Pair, ...]) -> tuple[Array, None]:
        constant, linear, quadratic = map(own, coefficients)
        return constant + linear * steepness + quadratic * squared / fraction, None

    def add_power(total: Array, coefficient: Pair) -> tuple[Array, None]:
        return total * (1 - 2 * depth) + own(coefficient), None

    fraction, _ = jax.lax.scan(add_term, jnp.full_like(s, jnp.inf), sides.fraction, reverse=True, unroll=True)
    central, _ = jax.lax.scan(add_power, jnp.zeros_like(s), sides.powers, reverse=True, unroll=True)
    log_density = sides.log_peak + _log_fall(s, sides.shapes)
    density = jnp.exp(log_density)
    outer_tail = jnp.where(is_central, own(sides.edge_density) / fraction + central, density / fraction)
    tail = jnp.where(is_lower == on_lower_side, outer_tail, 1 - outer_tail)
    # A far tail may underflow, so its logarithm is that of the density less that of the fraction.
    is_far = (is_lower == on_lower_side) & ~is_central
    log = jnp.log(jnp.where(is_far, fraction, tail))
    return jnp.where(is_far, log_density - log, log), jnp.where(is_far, fraction, density / tail)


def _log_tail_by_quadrature(s: Array, shapes: Shapes) -> Array:
    """The tail away from the mode. It is slow, but is a short formula to differentiate in the shapes."""
    a, b = shapes
    scale = jax.lax.stop_gradient(1 / (jnp.abs(_shares(s, shapes)[2]) + jnp.sqrt(a / (1 + a / b))))
    nodes = s + jnp.where(s < 0, -scale, scale) * _NODES
    return _log_peak(shapes) + logsumexp(_log_fall(nodes, shapes) + _LOG_WEIGHTS) + jnp.log(scale)


@eqx.filter_custom_jvp
def _log_outer_tail(s: Array, shapes: Shapes) -> Array:
    """The log of the tail away from the mode."""
    return _log_tail_and_hazard(s, s < 0, _sides(shapes))[0]


@_log_outer_tail.def_jvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    s, shapes = primals
    value = _log_outer_tail(s, shapes)
    change = jnp.zeros_like(value)
    if tangents[0] is not None:
        change += jnp.where(s < 0, 1, -1) * jnp.exp(_log_density(s, shapes) - value) * tangents[0]
    if jax.tree.leaves(tangents[1]):
        change += push_forward(lambda shapes: _log_tail_by_quadrature(s, shapes), shapes, tangents[1])
    return value, change


def _log_tails(s: Array, shapes: Shapes) -> tuple[Array, Array]:
    outer = _log_outer_tail(s, shapes)
    inner = normal.log_complement(outer)
    return jnp.where(s < 0, outer, inner), jnp.where(s < 0, inner, outer)


def _first_guess(u: Array, log_tail: Array, sides: _Sides) -> Array:
    """Paulson's approximation, kept between the two bounds that follow from the straight ends of the log density."""
    a, b = sides.shapes
    log_rest = jnp.log1p(-jnp.exp(log_tail))
    log_below, log_above = jnp.where(u < 0, log_tail, log_rest), jnp.where(u < 0, log_rest, log_tail)
    lowest = (log_below + (jnp.log(a) - sides.log_peak - (a + b) * jnp.log1p(a / b))) / a
    highest = -(log_above + (jnp.log(b) - sides.log_peak - (a + b) * jnp.log1p(b / a))) / b

    # The cube roots of the two gamma variables whose ratio is e^s are nearly normal, with these variances and means.
    variance_a, variance_b = 1 / (9 * a), 1 / (9 * b)
    mean_a, mean_b = 1 - variance_a, 1 - variance_b
    denominator = mean_b**2 - u * u * variance_b
    cube_root = (mean_a * mean_b + u * jnp.sqrt(variance_a * denominator + variance_b * mean_a**2)) / denominator
    applies = (mean_b > 0) & (denominator > 0) & (cube_root > 0)
    nearer_bound = jnp.where((u > 0) & (highest > sides.middle) & ((mean_b <= 0) | (denominator <= 0)), highest, lowest)
    return jnp.where(applies, jnp.clip(3 * jnp.log(cube_root), lowest, highest), nearer_bound)


def _householder_step(s: Array, is_lower: Array, log_target: Array, sides: _Sides) -> Array:
    """The step of order four towards the s whose log tail is `log_target`."""
    log_tail, hazard = _log_tail_and_hazard(s, is_lower, sides)
    x, rest, slope = _shares(s, sides.shapes)
    # The first derivative of the log tail, and its second and third over the first.
    first = jnp.where(is_lower, hazard, -hazard)
    second = slope - first
    third = second * (second - first) - sum(sides.shapes) * x * rest
    newton = (log_target - log_tail) / first
    correction = (1 + second * newton / 2) / (1 + second * newton + third * newton**2 / 6)
    # Far from the root the correction is no guide. Newton's method alone converges, since the log tail is concave.
    return newton * jnp.where((correction > 0.5) & (correction < 2), correction, 1.0)


@eqx.filter_custom_jvp
def _invert(u: Array, shapes: Shapes) -> Array:
    """The s whose normal score is `u`, or NaN if the steps do not converge."""
    sides, log_target = _sides(shapes), normal.log_cdf(-jnp.abs(u))
    last_step = _LAST_STEP / (1 + jnp.sqrt(shapes[0]))

    def is_unsettled(state: tuple[Array, Array, Array]) -> Array:
        s, step, _ = state
        return jnp.abs(step) > last_step + 1e-13 * jnp.abs(s)  # the second term allows for rounding

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        s, step, count = state
        s += jnp.where(count == 0, 0.0, jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        return s, _householder_step(s, u < 0, log_target, sides), count + 1

    start = _first_guess(u, log_target, sides), jnp.asarray(jnp.inf), jnp.asarray(0, np.int8)
    state = jax.lax.while_loop(lambda state: is_unsettled(state) & (state[2] < _MOST_STEPS), advance, start)
    return jnp.where(jnp.isinf(u), u, jnp.where(is_unsettled(state), jnp.nan, state[0] + state[1]))


@_invert.def_jvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """By the implicit function theorem: the tail at s must stay that of u."""
    u, shapes = primals
    s = _invert(u, shapes)
    log_density, change = _log_density(s, shapes), jnp.zeros_like(s)
    if tangents[0] is not None:
        change += jnp.exp(normal.log_density(u) - log_density) * tangents[0]
    if jax.tree.leaves(tangents[1]):
        outward = jnp.where(s < 0, -1.0, 1.0)
        tail_change = push_forward(lambda shapes: _log_tail_by_quadrature(s, shapes), shapes, tangents[1])
        change += outward * jnp.exp(normal.log_cdf(-outward * u) - log_density) * tail_change
    return s, change


def _ordered(a: Array, b: Array) -> tuple[Array, Shapes]:
    """The shapes with the smaller first, and −1 if that mirrors the variable."""
    return jnp.where(a > b, -1.0, 1.0), (jnp.where(a > b, b, a), jnp.where(a > b, a, b))


@jax.jit
@jnp.vectorize
def gamma_from_normal(u: Array, shape: Array) -> Array:
    """ln x for the gamma variable x of unit scale whose normal score is `u`."""
    return jnp.log(shape) + _invert(u, (shape, jnp.asarray(_GAMMA_LIMIT)))


@jax.jit
@jnp.vectorize
def gamma_log_tails(log_x: Array, shape: Array) -> tuple[Array, Array]:
    """ln P(X ≤ x) and ln P(X > x) for a gamma variable of unit scale."""
    return _log_tails(log_x - jnp.log(shape), (shape, jnp.asarray(_GAMMA_LIMIT)))


@jax.jit
@jnp.vectorize
def beta_from_normal(u: Array, a: Array, b: Array) -> Array:
    """ln(x / (1 − x)) for the beta variable x whose normal score is `u`."""
    sign, shapes = _ordered(a, b)
    return jnp.log(a / b) + sign * _invert(sign * u, shapes)


@jax.jit
@jnp.vectorize
def beta_log_tails(logit: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """ln P(X ≤ x) and ln P(X > x) for a beta variable, from the `logit` ln(x / (1 − x))."""
    sign, shapes = _ordered(a, b)
    below, above = _log_tails(sign * (logit - jnp.log(a / b)), shapes)
    return jnp.where(sign > 0, below, above), jnp.where(sign > 0, above, below)
