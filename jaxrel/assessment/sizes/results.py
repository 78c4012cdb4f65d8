"""A distribution at each of some times, of a size or of a strength."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.assessment.sizes import fits
from jaxrel.assessment.sizes.curve import REACH, TIE, Curve, monotone
from jaxrel.core.arrays import xp
from jaxrel.core.checks import Rule, as_floats, enforce, fraction
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic, nan_unless
from jaxrel.core.errors import one_of, warn
from jaxrel.core.extrema import clip
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.loads.ranges import TINY
from jaxrel.probability import normal
from jaxrel.probability.marginal import Marginal
from jaxrel.reliability.drive import as_jax, last_step

_WORST_MISFIT = 0.05  # the error of a fit, in probability, that is worth a warning


@last_step
def _tail(levels: Array, scores: Array, values: Array, is_valid: Array, sign: int, side: int) -> Array:
    """The probability of being at or under each value for a `side` of 1, and above it for −1."""
    wanted = sign * xp.log(clip(values.ravel(), TINY, 1 / TINY)) - (sign < 0) * 2 * TIE
    found = sign * side * xp.where(wanted + TIE < levels[..., :1], -normal.FARTHEST, monotone(wanted, levels, scores))
    found = xp.where(found <= -normal.FARTHEST, 0.0, normal.cdf(found)) + 0 * scores[..., :1]
    return nan_unless(xp.all(is_valid), found.reshape(levels.shape[:-1] + values.shape))


@last_step
def _quantile(levels: Array, scores: Array, shares: Any, is_valid: Any, sign: int) -> Array:
    """The value with each share of the distribution at or under it."""
    wanted = sign * normal.score(shares.ravel())
    found = xp.exp(sign * monotone(wanted, scores, levels))
    found = xp.where(wanted > scores[..., -1:], np.inf if sign > 0 else 0.0, xp.where(found < 1e-90, 0.0, found))
    return nan_unless(xp.all(is_valid), (found + 0 * scores[..., :1]).reshape(levels.shape[:-1] + shares.shape))


class Spread(Result):
    """The base of both results: a distribution at each time."""

    method: str = eqx.field(static=True)
    times: Array
    failed: Array
    mean: Array
    std: Array
    error: Array
    failed_cov: Array
    levels: Array
    scores: Array
    reach: float = eqx.field(static=True, default=REACH, kw_only=True)
    methods: dict[str, Any] | None = eqx.field(default=None, kw_only=True)

    sign: ClassVar[int]
    shown: ClassVar[dict[str, float]]  # the quantiles that print

    def _tail(self, values: Any, side: int) -> Array:
        values = as_floats(values, "value")
        enforce([rule := Rule("value", values >= 0, "must be zero or more", values)])
        return as_jax(_tail(self.levels, self.scores, values, rule.holds, self.sign, side))

    def cdf(self, value: ArrayLike | Sequence[float]) -> Array:
        """The probability of being at most `value`.

        Args:
            value: A size or a stress in the model's unit, or an array of them.

        Returns:
            An array with the axes of `times`, and then those of `value`.
        """
        return self._tail(value, 1)

    def sf(self, value: ArrayLike | Sequence[float]) -> Array:
        """The probability of being above `value`. It is 1 − `cdf`, but keeps its digits where it is small."""
        return self._tail(value, -1)

    def quantile(self, share: ArrayLike | Sequence[float]) -> Array:
        """The inverse of `cdf`.

        Args:
            share: A probability, or an array of them, no nearer to 0 or 1 than `reach`.

        Returns:
            An array with the axes of `times`, and then those of `share`.
        """
        share = as_floats(share, "share")
        beyond = f'is further out than "{self.method}" reaches, which is {self.reach:.2g} in either tail'
        rules = [fraction("share", share), Rule("share", abs(share - 0.5) <= 0.5 - 0.999 * self.reach, beyond)]
        enforce(rules)
        return as_jax(_quantile(self.levels, self.scores, share, rules[0].holds & rules[1].holds, self.sign))

    def _figures(self) -> dict[str, Any]:
        quantiles = {
            name: _quantile(self.levels, self.scores, np.asarray(share), np.True_, self.sign)
            for name, share in self.shown.items()
        }
        return {"mean": self.mean, "std": self.std, **quantiles, "at critical size": self.failed}

    def _tables(self) -> list[Table]:
        compared, times = [], concrete(self.times)
        if self.methods and times is not None and np.ndim(self.converged) == 0:
            last = int(np.argmax(times))
            compared = [[f"at time {show(times.flat[last])}", *self._figures()]]
            for each in (self, *self.methods.values()):
                figures = map(concrete, each._figures().values())
                compared.append([each.method, *("traced" if row is None else show(row.flat[last]) for row in figures)])
        return [columns(time=self.times, **self._figures()), compared, self._fields("method", "converged")]


class SizeDistribution(Spread):
    """The distribution of a crack's size at each time, from `crack_size`. Read it with `cdf`, `sf` and `quantile`.

    A failed crack is beyond every size: `cdf` ends at 1 − `failed`, and higher quantiles are infinite. A crack that is
    not yet born has a size of zero. To differentiate `error`, `failed_cov` or `misfit` raises.

    Attributes:
        times: The times that were asked for.
        mean: The mean size, with a failed crack taken at its critical size.
        std: The standard deviation, likewise.
        failed: The share of cracks that have reached the critical size. Overload is not counted: `assess` does that.
        failed_cov: The numerical error of `failed`, as a coefficient of variation.
        error: The largest standard error of `cdf` that comes from sampling. It leaves out the error of the method. Both
            errors are NaN for a method that takes no samples.
        method: The method's name.
        methods: The result of each method in `compare`, by its name, or None.
        converged: Whether the method could follow the model at every time.
        reach: The smallest tail that `quantile` resolves.
        levels: The table behind `cdf`: logarithms of the size, or minus those of the strength.
        scores: The normal score of the probability of being at or under each of `levels`, and not failed.
        critical_sizes: The distribution of the critical size, as quantiles at evenly spaced normal scores.
        distribution: Of a fit, the fitted distribution, with a parameter for each time. Otherwise None.
        misfit: Of a fit, its largest distance from the `cdf` that it was fitted to. Otherwise None.
    """

    critical_sizes: Array
    distribution: Marginal | None = None
    misfit: Array | None = None

    sign: ClassVar[int] = 1
    shown: ClassVar[dict[str, float]] = {"median": 0.5, "99 %": 0.99, "99.9 %": 0.999}

    def fitted(self, family: str = "lognormal", *, by: str = "moments") -> Self:
        """Fit a distribution to the sizes at each time. It warns if the fit's `cdf` is off by more than 0.05.

        Args:
            family: "lognormal", the default, or "weibull".
            by: "moments", the default, "chi-square" or "least-squares".

        Returns:
            The fit as a result of the same kind, with its `distribution` and its `misfit`.
        """
        found = fitted(self, family, by)
        misfit = concrete(found.misfit)
        if misfit is not None and np.any(misfit > _WORST_MISFIT):
            warn(f"The {family} fit misses the distribution of sizes by up to {np.nanmax(misfit):.2g} in probability.")
        return found


class StrengthDistribution(Spread):
    """The distribution of the residual strength at each time, from `strength`. Read it with `cdf`, `sf` and `quantile`.

    To those three, a crack that has reached the critical size leaves no strength. To differentiate `error`,
    `failed_cov` or `load` raises.

    Attributes:
        times: The times that were asked for.
        mean: The mean strength, with that of a failed crack taken at its critical size.
        std: The standard deviation, likewise.
        load: The 1st, 50th and 99th percentiles of the largest stress so far, for each time.
        failed: The share of cracks that have reached the critical size. Overload is not counted: `assess` does that.
        failed_cov: The numerical error of `failed`, as a coefficient of variation.
        error: The largest standard error of `cdf` that comes from sampling. It leaves out the error of the method. Both
            errors are NaN for a method that takes no samples.
        method: The method's name.
        methods: The result of each method in `compare`, by its name, or None.
        converged: Whether the method could follow the model at every time.
        reach: The smallest tail that `quantile` resolves.
        levels: The table behind `cdf`: logarithms of the size, or minus those of the strength.
        scores: The normal score of the probability of being at or under each of `levels`, and not failed.
    """

    load: Array

    sign: ClassVar[int] = -1
    shown: ClassVar[dict[str, float]] = {"median": 0.5, "1 %": 0.01, "0.1 %": 0.001}


def figures_of(curves: Curve, ok: Array, shape: tuple[int, ...]) -> dict[str, Any]:
    """The fields of a result, from a curve for each time. Where one is not `ok`, its own are NaN."""
    figures = {name: nan_unless(ok, getattr(curves, name)).reshape(shape) for name in ("failed", "mean", "std")}
    for name in ("error", "failed_cov"):
        figures[name] = diagnostic(nan_unless(ok, getattr(curves, name)).reshape(shape), figures["mean"])
    for name in ("levels", "scores"):
        figures[name] = nan_unless(ok[:, None], getattr(curves, name)).reshape(*shape, -1)
    return figures


@last_step
def _fit(source: SizeDistribution, family: str, by: str) -> dict[str, Any]:
    shape, ok = source.mean.shape, ~xp.isnan(source.mean)
    tables = (table.reshape(-1, table.shape[-1]) for table in (source.levels, source.scores))
    curves = Curve(*tables, source.failed.ravel(), source.mean.ravel(), source.std.ravel())  # type: ignore[call-arg]
    found, parameters, misfit = fits.fit(curves, source.critical_sizes, fits.FAMILIES[family], by)
    # A distribution refuses a parameter that is NaN, so it gets the mark afterward.
    member = fits.FAMILIES[family].member(*(xp.where(ok, each.reshape(shape), 1.0) for each in parameters))
    extras = {"distribution": nan_unless(ok, member), "misfit": diagnostic(misfit.reshape(shape), found.mean)}
    return figures_of(found, ok.ravel(), shape) | extras


def fitted(source: SizeDistribution, family: str, by: str) -> Any:
    """`SizeDistribution.fitted`, without its warning."""
    family, by = one_of("family", family, tuple(fits.FAMILIES)), one_of("by", by, fits.CRITERIA)
    kept = {name: getattr(source, name) for name in ("converged", "times", "critical_sizes")}
    return SizeDistribution(method=f"{family}-fit", **kept, **as_jax(_fit(source, family, by)))
