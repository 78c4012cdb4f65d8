"""A marginal that interpolates its map from standard normal space in a table, by monotone cubic Hermite splines.

The table holds y(u), where u is the normal score and y is a coordinate that stretches the support over the whole
line: a logarithm, a logit or an inverse hyperbolic sine of x. Beyond the table each tail decays exponentially in y,
which is a power law in x. `inversion` makes such a table from a density or a CDF.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import clip
from jaxrel.probability import normal
from jaxrel.probability.by_score import ByScore

LARGEST_LOG = 690.0  # e^690 is 1e300, which leaves room for a scale factor
_STEEPEST = 3.0  # times the chord: a cubic with steeper ends may not be monotone (Fritsch and Carlson 1980)


class Axis(NamedTuple):
    """The map between a value x within a support and the unbounded coordinate y. The fields may be arrays.

    Each method takes the array library, since a table is made in NumPy and is read in JAX.
    """

    low: Any
    high: Any
    median: Any
    spread: Any  # half the interquartile range

    def _ends(self) -> tuple[Any, Any, Any, Any]:
        """Whether the support has a lower and an upper end, and those ends, with 0 for a missing one."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        return has_low, has_high, np.where(has_low, self.low, 0.0), np.where(has_high, self.high, 0.0)

    def value(self, y: Any, xp: Any = np) -> Any:
        """x at the coordinate `y`. Between two ends it is measured from the nearer, to keep its digits."""
        has_low, has_high, low, high = self._ends()
        from_low = xp.where(has_low & has_high, y < 0, has_low)
        growth = xp.exp(xp.where(from_low, y, -y))
        distance = xp.where(has_low & has_high, (high - low) / (1 + growth), 1.0) * growth
        bounded = xp.where(from_low, low + distance, high - distance)
        return xp.where(has_low | has_high, bounded, self.median + self.spread * xp.sinh(y))

    def coordinate(self, x: Any, xp: Any = np) -> Any:
        """y at the value `x`, which must lie within the support."""
        has_low, has_high, low, high = self._ends()
        bounded = xp.log(xp.where(has_low, x - low, 1.0)) - xp.log(xp.where(has_high, high - x, 1.0))
        return xp.where(has_low | has_high, bounded, xp.arcsinh((x - self.median) / self.spread))

    def log_stretch(self, x: np.ndarray) -> np.ndarray:
        """ln(dx/dy), for one variable."""
        has_low, has_high, low, high = self._ends()
        if has_low and has_high:
            return np.log(x - low) + np.log((high - x) / (high - low))
        return np.log(x - low if has_low else high - x if has_high else np.hypot(self.spread, x - self.median))


class Table(NamedTuple):
    """The knots of y(u) for one variable, in rising order."""

    axis: Axis
    scores: np.ndarray  # u
    coordinates: np.ndarray  # y
    slopes: np.ndarray  # dy/du


def reversed_hazard(u: np.ndarray) -> np.ndarray:
    """φ(u)/Φ(u), the slope of ln Φ."""
    return np.sqrt(2 / np.pi) / special.erfcx(-u / np.sqrt(2))


def relative_slope(slope: np.ndarray, rise: np.ndarray, run: np.ndarray) -> np.ndarray:
    """A slope at the end of a panel over that of its chord, limited so that the cubic and its inverse both rise."""
    with np.errstate(all="ignore"):
        return np.clip(np.nan_to_num(slope * run / rise, nan=1.0), 1 / _STEEPEST, _STEEPEST)


def hermite(t: Any, first_slope: Any, last_slope: Any) -> Any:
    """The cubic from (0, 0) to (1, 1) with these slopes at its ends."""
    return t + t * (1 - t) * ((first_slope - 1) * (1 - t) - (last_slope - 1) * t)


class Interpolated(ByScore):
    """One variable, or an array of them, each with a table of its own. The tables lie end to end.

    Its arrays are constants of a compiled program, and never its arguments, so it is only used within another marginal.
    """

    forms = (("scores", "coordinates", "first_slopes", "last_slopes", "first", "last", "decay", "axis"),)

    @classmethod
    def of(cls, tables: Sequence[Table], which: np.ndarray) -> "Interpolated":
        """The array of variables whose entries have the tables numbered `which`."""
        scores, coordinates, slopes = (np.concatenate([table[column] for table in tables]) for column in (1, 2, 3))
        rise, run = np.diff(coordinates), np.diff(scores)
        counts = np.array([len(table.scores) for table in tables])
        first, last = (np.cumsum(counts) - counts)[which], (np.cumsum(counts) - 1)[which]
        # The rate at which the log of each tail falls with y beyond the table. It keeps the density continuous.
        ends, depths = np.stack([first, last]), np.stack([scores[first], -scores[last]])
        decay = reversed_hazard(depths) / slopes[ends]
        axis = Axis(*(np.array(column)[which] for column in zip(*(table.axis for table in tables), strict=True)))
        at_ends = relative_slope(slopes[:-1], rise, run), relative_slope(slopes[1:], rise, run)
        return cls.tree_unflatten(cls.forms[0], (scores, coordinates, *at_ends, first, last, decay, axis))

    def rules(self) -> Iterator[Rule]:
        yield from ()

    @property
    def value_shape(self) -> tuple[int, ...]:
        return np.shape(self.first)

    @property
    def may_be_rough(self) -> bool:
        return True

    @property
    def typical(self) -> Any:
        return self.axis.median

    @property
    def _inner_point(self) -> Array:
        return jnp.asarray(self.axis.median)

    @property
    def bounds(self) -> tuple[Any, Any]:
        low, high = (None if np.isinf(end).all() else end for end in (self.axis.low, self.axis.high))
        return low, high

    def _panel(self, at: Array, knots: Array) -> Array:
        """The number of the last knot that is not above `at`, by bisection within each variable's own table."""

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) >> 1
            is_above = at >= knots[middle]
            return jnp.where(is_above, middle, ends[0]), jnp.where(is_above, ends[1], middle)

        shape = np.broadcast_shapes(at.shape, self.value_shape)
        ends = jnp.broadcast_to(self.first, shape), jnp.broadcast_to(self.last, shape)
        return jax.lax.fori_loop(0, int(np.max(self.last - self.first)).bit_length(), halve, ends)[0]

    def _spline(self, at: Array, *, inverse: bool) -> Array:
        """y at the score `at`, or the score at y for the `inverse`. It is constant beyond the table."""
        knots, values = map(
            jnp.asarray, (self.coordinates, self.scores) if inverse else (self.scores, self.coordinates)
        )
        i = self._panel(jax.lax.stop_gradient(at), knots)
        slopes = (jnp.asarray(1 / each if inverse else each)[i] for each in (self.first_slopes, self.last_slopes))
        t = clip((at - knots[i]) / (knots[i + 1] - knots[i]), 0.0, 1.0)
        return values[i] + (values[i + 1] - values[i]) * hermite(t, *slopes)

    def _nearer_end(self, is_lower: Array) -> tuple[Array, Array, Array, Array]:
        """The outward direction at an end of the table, y there, the log of the tail beyond it, and its decay."""
        end = jnp.where(is_lower, self.first, self.last)
        outward = jnp.where(is_lower, -1.0, 1.0)
        log_tail = jnp.where(
            is_lower, special.log_ndtr(self.scores[self.first]), special.log_ndtr(-self.scores[self.last])
        )
        return outward, jnp.asarray(self.coordinates)[end], log_tail, jnp.where(is_lower, self.decay[0], self.decay[1])

    def from_normal(self, u: Array) -> Array:
        u = jnp.asarray(u, float)
        is_under, is_over = u < self.scores[self.first], u > self.scores[self.last]
        outward, end, log_tail, decay = self._nearer_end(is_under)
        beyond = end + outward * (log_tail - normal.log_cdf(-outward * u)) / decay
        y = jnp.where(is_under | is_over, beyond, self._spline(u, inverse=False))
        return self.axis.value(clip(y, -LARGEST_LOG, LARGEST_LOG), jnp)

    def _score(self, x: Array) -> Array:
        y = self.axis.coordinate(x, jnp)
        is_under, is_over = y < self.coordinates[self.first], y > self.coordinates[self.last]
        outward, end, log_tail, decay = self._nearer_end(is_under)
        log_beyond = jnp.where(is_under | is_over, log_tail - decay * outward * (y - end), -1.0)
        return jnp.where(is_under | is_over, -outward * normal.score_of_log(log_beyond), self._spline(y, inverse=True))
