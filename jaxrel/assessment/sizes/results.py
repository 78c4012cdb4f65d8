"""A distribution at each of some times, of a size or of a strength."""

from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes import fits
from jaxrel.assessment.sizes.curve import REACH, TIE, Curve, monotone
from jaxrel.core.checks import Rule, all_hold, as_floats, enforce, fraction
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import diagnostic, nan_unless
from jaxrel.core.errors import one_of, warn
from jaxrel.core.extrema import clip
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.loads.ranges import safe_log
from jaxrel.probability import normal
from jaxrel.probability.marginal import Marginal

_WORST_MISFIT = 0.05


def _at_each_time(function: Any, levels: Array, scores: Array, shape: tuple[int, ...]) -> Array:
    flat = (table.reshape(-1, table.shape[-1]) for table in (levels, scores))
    return jax.vmap(lambda levels, scores: function(levels, scores) + 0 * scores[0])(*flat).reshape(
        levels.shape[:-1] + shape
    )


@compiled
def _tail(levels: Array, scores: Array, values: Array, sign: int, side: int) -> Array:
    """The probability of being at or under each value for a `side` of 1, and above it for −1."""
    wanted = sign * safe_log(clip(values, 0, 1e100)) - (sign < 0) * 2 * TIE

    def at(levels: Array, scores: Array) -> Array:
        found = sign * side * jnp.where(wanted + TIE < levels[0], -normal.FARTHEST, monotone(wanted, levels, scores))
        return jnp.where(found <= -normal.FARTHEST, 0.0, normal.cdf(found))

    return _at_each_time(at, levels, scores, values.shape)


@compiled
def _quantile(levels: Array, scores: Array, shares: Array, sign: int) -> Array:
    wanted = sign * normal.score(shares)

    def at(levels: Array, scores: Array) -> Array:
        values = jnp.exp(sign * monotone(wanted, scores, levels))
        return jnp.where(wanted > scores[-1], jnp.inf if sign > 0 else 0.0, jnp.where(values < 1e-90, 0.0, values))

    return _at_each_time(at, levels, scores, shares.shape)


class Spread(Result):
    """The fields from `times` to `failed_cov` have one value for each time."""

    method: str = eqx.field(static=True)
    times: Array
    failed: Array  # the share that has reached the critical size. Overload is not counted: `assess` does that
    mean: Array  # with a failed crack taken as it was at the critical size
    std: Array
    error: Array  # the largest standard error of `cdf` that comes from sampling, and not from the method's assumptions
    failed_cov: Array
    levels: Array  # the table behind `cdf` and `quantile`
    scores: Array
    reach: float = eqx.field(static=True, default=REACH, kw_only=True)  # the smallest tail that it resolves
    methods: dict[str, Any] | None = eqx.field(default=None, kw_only=True)  # what `compare` asked for

    sign: ClassVar[int]
    shown: ClassVar[dict[str, float]]  # the quantiles that print

    def _tail(self, values: Any, side: int) -> Array:
        values = as_floats(values, "value")
        rules = [Rule("value", values >= 0, "must be zero or more", values)]
        enforce(rules)
        return nan_unless(all_hold(rules), _tail(self.levels, self.scores, values, self.sign, side))

    def cdf(self, value: Any) -> Array:
        """The probability of being at most `value`. For an array of values, the last axes are theirs."""
        return self._tail(value, 1)

    def sf(self, value: Any) -> Array:
        """1 − `cdf`, accurate where it is small."""
        return self._tail(value, -1)

    def quantile(self, share: Any) -> Array:
        """The inverse of `cdf`."""
        share = as_floats(share, "share")
        beyond = f'is further out than "{self.method}" reaches, which is {self.reach:.2g} in either tail'
        rules = [fraction("share", share), Rule("share", abs(share - 0.5) <= 0.5 - 0.999 * self.reach, beyond)]
        enforce(rules)
        return nan_unless(all_hold(rules), _quantile(self.levels, self.scores, share, self.sign))

    def _figures(self) -> dict[str, Any]:
        shares = jnp.array(list(self.shown.values()))
        quantiles = jnp.moveaxis(_quantile(self.levels, self.scores, shares, self.sign), -1, 0)
        return {
            "mean": self.mean,
            "std": self.std,
            **dict(zip(self.shown, quantiles, strict=True)),
            "at critical size": self.failed,
        }

    def _tables(self) -> list[Table]:
        compared, times = [], concrete(self.times)
        if self.methods and times is not None and np.ndim(self.converged) == 0:
            last = int(np.argmax(times))
            compared = [[f"at time {show(times.flat[last])}", *self._figures()]]
            for each in (self, *self.methods.values()):
                compared.append([each.method, *(show(jnp.ravel(figure)[last]) for figure in each._figures().values())])
        return [columns(time=self.times, **self._figures()), compared, self._fields("method", "converged")]


class SizeDistribution(Spread):
    """What `crack_size` found. A failed crack is beyond every size: `cdf` ends at 1 − `failed`, and higher quantiles
    are infinite. One that is not yet born has a size of zero.
    """

    critical_sizes: Array  # their distribution, as a table
    distribution: Marginal | None = None  # of a fit, with a parameter for each time
    misfit: Array | None = None  # of a fit: its largest distance from the `cdf` that it was fitted to

    sign: ClassVar[int] = 1
    shown: ClassVar[dict[str, float]] = {"median": 0.5, "99 %": 0.99, "99.9 %": 0.999}

    def fitted(self, family: str = "lognormal", *, by: str = "moments") -> Self:
        """The "lognormal" or "weibull" distribution that fits by "moments", "chi-square" or "least-squares"."""
        found = fitted(self, family, by)
        misfit = concrete(found.misfit)
        if misfit is not None and np.any(misfit > _WORST_MISFIT):
            warn(f"The {family} fit misses the distribution of sizes by up to {np.nanmax(misfit):.2g} in probability.")
        return found


class StrengthDistribution(Spread):
    """What `strength` found. To `cdf` and `quantile`, a crack that has reached the critical size leaves no strength."""

    load: Array  # the 1st, 50th and 99th percentiles of the largest stress so far, for each time

    sign: ClassVar[int] = -1
    shown: ClassVar[dict[str, float]] = {"median": 0.5, "1 %": 0.01, "0.1 %": 0.001}


def figures_of(curves: Curve, ok: Array, shape: tuple[int, ...]) -> dict[str, Any]:
    """The fields of a result, from a curve for each time. Where one is not `ok`, its own are NaN."""
    figures = jax.vmap(nan_unless)(ok, {name: value for name, value in curves._asdict().items() if name != "sound"})
    figures |= {name: diagnostic(figures[name], figures["mean"]) for name in ("error", "failed_cov")}
    return {name: value.reshape(shape + value.shape[1:]) for name, value in figures.items()}


@compiled
def _fit(curves: Curve, critical: Array, family: str, by: str) -> dict[str, Any]:
    shape = curves.mean.shape
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[len(shape) :]), curves)
    found, distribution, misfit = jax.vmap(lambda curve: fits.fit(curve, critical, family, by))(flat)
    figures = figures_of(found, ~jnp.isnan(flat.mean), shape)
    extras = {"distribution": distribution, "misfit": diagnostic(misfit, found.mean)}
    return figures | jax.tree.map(lambda leaf: leaf.reshape(shape), extras)


def fitted(source: SizeDistribution, family: str, by: str) -> Any:
    family, by = one_of("family", family, fits.FAMILIES), one_of("by", by, fits.CRITERIA)
    curves = Curve(source.levels, source.scores, source.failed, source.mean, source.std, None, None, None)
    kept = {name: getattr(source, name) for name in ("converged", "times", "critical_sizes")}
    return SizeDistribution(method=f"{family}-fit", **kept, **_fit(curves, source.critical_sizes, family, by))
