"""A smooth distribution with tails, given by its quantiles at some normal scores.

The map from the score to the value is Gregory and Delbourgo's rational quadratic spline, which rises everywhere and has
an inverse in closed form. It is laid through w = asinh((y − middle) / width), in which a tail like Student's is close
to a parabola, and goes on straight beyond the last quantile. Here y is the value, or the log of its distance from
`low`.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import clip
from jaxrel.core.quadrature import panel_of
from jaxrel.probability import normal
from jaxrel.probability.marginal import Marginal, outside_support

_WIDTH = 3.0  # in normal scores, beyond which the spline is in the logarithm of the distance from the middle
_LARGEST_W, _LARGEST_LOG = 200.0, 300.0  # which keep a value finite at any score, and its square too


def _slopes(xs: Array, ys: Array) -> Array:
    """The slope at each knot, from the parabola through it and its neighbours. Those at the ends stay positive."""
    widths = jnp.diff(xs)
    chords = jnp.diff(ys) / widths
    inner = (widths[1:] * chords[:-1] + widths[:-1] * chords[1:]) / (widths[1:] + widths[:-1])
    first, last = (chords[i] * clip(2 - inner[i] / chords[i], 0.5, 2) for i in (0, -1))
    return jnp.concatenate([first[None], inner, last[None]])


def _beyond(x: Array, xs: Array, slopes: Array) -> Array:
    """What the straight continuation adds beyond the knots. At an end itself, the slope is left to the spline."""
    return jnp.where(x < xs[0], slopes[0] * (x - xs[0]), jnp.where(x > xs[-1], slopes[-1] * (x - xs[-1]), 0.0))


class Quantiles(Marginal):
    """A smooth distribution through given quantiles, such as `fit_distribution` returns.

    Its tails beyond the quantiles are heavier than a normal's, so it may have no mean.

    Args:
        scores: Three or more rising normal scores.
        values: Rising values, in the variable's unit. The variable is under each with the probability Φ(score).
        low: A lower bound, under all the values. By default there is none.

    Source:
        The rational quadratic spline of Gregory and Delbourgo.
    """

    forms = (("scores", "values"),)
    optional: ClassVar[dict[str, Any]] = {"low": None}
    lists = ("scores", "values")

    if TYPE_CHECKING:

        def __init__(self, *, scores: Any, values: Any, low: Any = ...) -> None: ...

    def rules(self) -> Iterator[Rule]:
        scores, values = self.scores, self.values
        yield Rule("scores", np.ndim(scores) == 1 and len(scores) > 2, "must be a list of three or more numbers")
        yield Rule("values", np.shape(values) == np.shape(scores), "must have one entry for each score")
        yield from super().rules()
        yield Rule("scores", scores[1:] > scores[:-1], "must increase")
        yield Rule("values", values[1:] > values[:-1], "must increase")
        if self.low is not None:
            yield Rule("low", np.ndim(self.low) == 0 and self.low < values[0], "must be one number, under the values")

    @property
    def typical(self) -> Any:
        return self.values[abs(self.scores).argmin()]

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.low, None

    def _unbounded(self, x: Any) -> Array:
        """y: the value, or the log of its distance from `low`, so that it has no bound."""
        return jnp.asarray(x) if self.low is None else jnp.log(jnp.where(x > self.low, x - self.low, 1.0))

    def _knots(self) -> tuple[Array, Array, Array, Array, Array]:
        """The scores of the knots, w and dw/du at each, and the middle and the width that define w."""
        us, ys = jnp.asarray(self.scores), self._unbounded(self.values)
        i = clip(jnp.argmin(jnp.abs(us)), 1, len(us) - 2)
        middle, width = ys[i], _WIDTH * (ys[i + 1] - ys[i - 1]) / (us[i + 1] - us[i - 1])
        ws = jnp.arcsinh((ys - middle) / width)
        return us, ws, _slopes(us, ws), middle, width

    def from_normal(self, u: Array) -> Array:
        u, (us, ws, slopes, middle, width) = jnp.asarray(u, float), self._knots()
        i = panel_of(u, us)
        step, rise = us[i + 1] - us[i], ws[i + 1] - ws[i]
        t, chord = clip((u - us[i]) / step, 0, 1), rise / step
        bend = slopes[i] + slopes[i + 1] - 2 * chord
        w = ws[i] + rise * t * (chord * t + slopes[i] * (1 - t)) / (chord + bend * t * (1 - t))
        w += _beyond(u, us, slopes)
        y = middle + width * jnp.sinh(clip(w, -_LARGEST_W, _LARGEST_W))
        return y if self.low is None else self.low + jnp.exp(clip(y, -_LARGEST_LOG, _LARGEST_LOG))

    def _score(self, x: Array) -> Array:
        us, ws, slopes, middle, width = self._knots()
        w = jnp.arcsinh((self._unbounded(x) - middle) / width)
        i = panel_of(w, ws)
        step, rise = us[i + 1] - us[i], ws[i + 1] - ws[i]
        z, chord = clip((w - ws[i]) / rise, 0, 1), rise / step
        # The place t within the panel is the root of a quadratic, in the form that does not cancel.
        b = slopes[i] - z * (slopes[i] + slopes[i + 1] - 2 * chord)
        t = 2 * chord * z / (b + jnp.sqrt(b**2 + 4 * (chord - b) * chord * z))
        return us[i] + step * t + _beyond(w, ws, 1 / slopes)

    def _is_under(self, x: Array) -> Array:
        return jnp.asarray(False) if self.low is None else x <= self.low

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        u = self._score(x)
        return outside_support(self._is_under(x), jnp.asarray(False), (normal.log_cdf(u), normal.log_cdf(-u)))

    def _log_density(self, x: Array) -> Array:
        u, slope = jax.jvp(self._score, (x,), (jnp.ones_like(x),))
        under = self._is_under(x)
        return jnp.where(under, -jnp.inf, normal.log_density(u) + jnp.log(jnp.where(under, 1.0, slope)))
