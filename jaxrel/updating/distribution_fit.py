"""A distribution fitted to test results, some of which may be censored, and that of the next result.

Each family is one of location and scale, in the variable or in its logarithm y. The likelihood is concave in a and b,
where b y − a is the standard variable. Averaging over the prior 1/scale gives the distribution of the next result,
whose intervals hold exactly as often as they claim to when nothing is censored; Student's t is one.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, all_hold, as_floats, as_scalar, enforce, finite, positive
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, one_of
from jaxrel.core.extrema import clip, minimum
from jaxrel.core.fits import Fit, inline
from jaxrel.core.newton import Maximum, maximise
from jaxrel.core.results import Table, columns
from jaxrel.core.roots import find_root
from jaxrel.probability import normal
from jaxrel.probability.extremes import Exponential, Gumbel, GumbelMin, Weibull, exponential_tails
from jaxrel.probability.gaussian import LogNormal, Normal
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.quantiles import Quantiles

MOST_RESULTS = 100_000
# The normal scores at which the distribution of the next result is tabulated.
SCORES = np.array([-6, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6.0])
_PERCENTILES = np.array([0.1, 5, 50, 95, 99.9])
# The posterior's nodes, in its standard deviations. With three results its tail toward a large scale is very long.
_ALONG_SCALE, _ALONG_LOCATION = np.linspace(-1.9, 3.6, 121), np.linspace(-2.5, 2.5, 61)


class Family(NamedTuple):
    """A location-scale family, in the variable or its logarithm. A `sign` of −1 mirrors minima into maxima."""

    kind: Any
    is_log: bool
    is_normal: bool  # or else Gumbel's distribution of minima
    sign: float = 1.0


FAMILIES = {
    "normal": Family(Normal, False, True),
    "lognormal": Family(LogNormal, True, True),
    "weibull": Family(Weibull, True, False),
    "gumbel": Family(Gumbel, False, False, -1.0),
    "gumbel-min": Family(GumbelMin, False, False),
    "exponential": Family(Exponential, True, False),
}


class DistributionFit(Fit):
    """What `fit_distribution` found.

    Attributes:
        fitted: The distribution with the most likely parameters.
        predictive: That of the next result, with the uncertainty of the parameters in it. Use this one in a model.
        log_likelihood: At the most likely parameters, by which to compare families.
        distribution: The name of the family.
        values: The results that were not censored.
        above: The limits of those known only to be above.
        below: The limits of those known only to be below.
        lines: Both distributions as text to paste into a case.
        converged: Whether the fit succeeded. If not, its figures are NaN.
    """

    fitted: Marginal
    predictive: Quantiles
    log_likelihood: Array
    values: Array
    above: Array
    below: Array
    distribution: str = eqx.field(static=True)

    def _tables(self) -> list[Table]:
        counts = [[label, f"{part.shape[-1]:,}"] for label, part in self._parts().items() if part.shape[-1]]
        about = [["distribution", self.distribution], *counts]
        if not self._is_plain() or not self.converged:
            return [about + self._fields("log_likelihood", "converged")]
        about += [["log_likelihood", f"{self.log_likelihood:.2f}"]]
        fitted, predictive = percentiles_of(self.fitted, self.predictive)
        return [about, columns(percentile=_PERCENTILES, fitted=fitted, predictive=predictive)]

    def _parts(self) -> dict[str, Array]:
        return {"results": self.values, "known only to be above": self.above, "known only to be below": self.below}

    def _lines(self) -> list[str]:
        if not self.converged:
            return []
        given = self.predictive.given
        low = float(given.get("low", -np.inf))
        return [
            "# With the uncertainty of the sample. Put the name of the input in place of x.",
            f"x = {inline(low, distribution='quantiles', **given)}",
            "# The best fit alone, as if its parameters were known.",
            f"# x = {inline(low, distribution=self.distribution, **self.fitted.given)}",
        ]


@compiled
def percentiles_of(*marginals: Marginal) -> list[Array]:
    return [marginal.from_normal(normal.score(_PERCENTILES / 100)) for marginal in marginals]


class _Sample(NamedTuple):
    y: Array
    side: Array  # 0 for a result, 1 where it is only known to be above y, and −1 for below
    is_normal: Array  # traced, so that the families share one compilation
    b: Array | None  # where it is known


def _log_tails(z: Array, is_normal: Array) -> Array:
    """ln of the lower and the upper tail of the standard variable."""
    extreme = jnp.stack(exponential_tails(minimum(z, 300)))
    return jnp.where(is_normal, jnp.stack([normal.log_cdf(z), normal.log_cdf(-z)]), extreme)


def _log_likelihood(x: Array, sample: _Sample) -> Array:
    """At x = (a, b). A censored result adds the logarithm of its tail."""
    b = x[1] if sample.b is None else sample.b
    z = b * sample.y - x[0]
    density = jnp.log(b) + jnp.where(sample.is_normal, normal.log_density(z), z - jnp.exp(minimum(z, 300)))
    under, over = _log_tails(z, sample.is_normal)
    return jnp.sum(jnp.where(sample.side == 0, density, jnp.where(sample.side > 0, over, under)))


def _posterior(best: Maximum, sample: _Sample) -> tuple[Array, Array, Array]:
    """Nodes in a and b, a row for each b, and their log weights. The nodes follow the ridge of the likelihood."""
    x, covariance = frozen((best.x, best.covariance))
    if sample.b is None:
        b = x[1] * jnp.exp(-minimum(jnp.sqrt(covariance[1, 1]) / x[1], 0.7) * 3 * np.sinh(_ALONG_SCALE))
        lean = covariance[0, 1] / covariance[1, 1]
        ridge, spread = x[0] + lean * (b - x[1]), jnp.sqrt(covariance[0, 0] - lean * covariance[0, 1])
        rows = jnp.log(np.cosh(_ALONG_SCALE)) - jnp.log(b)  # the prior is flat in ln b and in the location a/b
    else:
        b, ridge, spread, rows = sample.b[None], x[:1], jnp.sqrt(covariance[0, 0]), jnp.zeros(1)
    a = ridge[:, None] + spread * 3 * np.sinh(_ALONG_LOCATION)

    @jax.checkpoint
    def of_row(row: tuple[Array, Array]) -> Array:
        return jax.vmap(lambda a: _log_likelihood(jnp.stack([a, row[1]]), sample))(row[0])

    logs = jax.lax.map(of_row, (a, b)) + rows[:, None] + np.log(np.cosh(_ALONG_LOCATION))
    return a, b[:, None], logs - jax.nn.logsumexp(logs)


def _shortfall(w: Array, args: Any) -> Array:
    """Zero where the predictive distribution has the normal score `score`. The unknown w is stretched by sinh."""
    score, (a, b, log_weights), (middle, spread), is_normal = args
    tails = jax.nn.logsumexp(log_weights + _log_tails(b * (middle + spread * jnp.sinh(w)) - a, is_normal), axis=(1, 2))
    return jnp.where(score > 0, tails[1] - normal.log_cdf(-score), normal.log_cdf(score) - tails[0])


@compiled
def _fit(y: Array, side: Array, is_normal: Any, b: Array | None) -> tuple[Array, ...]:
    """The location, the scale, the log likelihood and the quantiles of the next y; and whether they were found."""
    exact = side == 0
    centre = frozen(jnp.sum(y * exact) / exact.sum())
    unit = frozen(jnp.max(jnp.abs(y - centre))) if b is None else 1.0
    sample = _Sample((y - centre) / unit, side, is_normal, b)
    first = jax.nn.logsumexp(sample.y * (1.0 if b is None else b)) - np.log(len(y))
    best = maximise(_log_likelihood, jnp.array([first, 1.0][: 2 if b is None else 1]), sample)
    scale = 1 / (best.x[1] if b is None else b)
    nodes, (middle, spread) = _posterior(best, sample), frozen((best.x[0] * scale, scale))

    def quantile(score: Array) -> Any:
        args = score, nodes, (middle, spread), is_normal
        return find_root(_shortfall, args, jnp.arcsinh(score), -40.0, 40.0, tolerance=1e-9, continuous=True)

    roots = jax.lax.map(quantile, jnp.asarray(SCORES))
    figures = centre + unit * best.x[0] * scale, unit * scale, best.value - exact.sum() * jnp.log(unit)
    return *figures, centre + unit * (middle + spread * jnp.sinh(roots.x)), best.found & roots.found.all()


def _marginal(kind: Any, **keywords: Any) -> Any:
    """With no check, since a fit that has failed holds NaN."""
    given = {name: keywords[name] for name in kind.keywords() if keywords.get(name) is not None}
    return kind.tree_unflatten(tuple(given), tuple(given.values()))


def _results(name: str, values: Any) -> Any:
    values = as_floats(values, name)
    if values.ndim != 1 or len(values) > MOST_RESULTS:
        raise ModelError(f"must be a list of at most {MOST_RESULTS:,} numbers.", name)
    return values


def _rules(parts: dict[str, Any], distribution: str, shift: Any, shape: Any) -> list[Rule]:
    values, least = parts["values"], 3 if shape is None else 2
    rules = [Rule("values", len(values) >= least, f"must hold at least {least} results that are not censored")]
    rules += [finite(name, part) for name, part in parts.items()]
    rules += [] if shift is None else [finite("shift", shift)]
    if FAMILIES[distribution].is_log:
        requirement = f"must be {'positive' if shift is None else 'above the shift'} for a {distribution} distribution"
        rules += [Rule(name, part > (0 if shift is None else shift), requirement, part) for name, part in parts.items()]
    if shape is None:
        return [*rules, Rule("values", (values != values[:1]).any(), "are all equal, so they show no scatter")]
    return [*rules, positive("shape", shape)]


def fit_distribution(
    values: Any,
    distribution: str = "lognormal",
    *,
    above: Any = (),
    below: Any = (),
    shift: Any = None,
    shape: Any = None,
    throw: bool = True,
) -> DistributionFit:
    """Fit a distribution to test results, some of which may be censored.

    Args:
        values: The results, in any one unit: at least three, or two with a known `shape`.
        distribution: "lognormal" (the default), "normal", "weibull", "gumbel", "gumbel-min" or "exponential".
        above: The limits of results known only to be above them, such as run-outs. By default none.
        below: The limits of results known only to be below them, such as flaws too small to size. By default none.
        shift: A known lower end, for a family that has that parameter. By default zero.
        shape: The known shape of a Weibull distribution. By default it is fitted.
        throw: Whether a failed fit raises `AnalysisError` (the default), or returns NaN.

    Returns:
        The fit. Use its `predictive` in a model: it carries the uncertainty that a small sample leaves.

    Raises:
        ModelError: If there are too few results, or they lie outside the family's support.

    Source:
        Maximum likelihood; and the Bayesian predictive distribution under the prior 1/scale, by quadrature.
    """
    distribution = one_of("distribution", distribution, tuple(FAMILIES))
    family = FAMILIES[distribution]
    for name, value in (("shift", shift), ("shape", shape)):
        if value is not None and name not in family.kind.keywords():
            raise ModelError(f"does not apply to a {distribution} distribution.", name)
    shape = 1.0 if distribution == "exponential" else shape
    shift, shape = (x if x is None else as_scalar(x, name) for name, x in (("shift", shift), ("shape", shape)))
    parts = {name: _results(name, part) for name, part in (("values", values), ("above", above), ("below", below))}
    enforce(rules := _rules(parts, distribution, shift, shape))

    low = 0.0 if shift is None else shift
    x, side = jnp.concatenate([*parts.values()]), np.repeat([0.0, 1, -1], [len(part) for part in parts.values()])
    y = jnp.log(x - low) if family.is_log else family.sign * x
    location, scale, log_likelihood, quantiles, ok = _fit(
        y, jnp.asarray(family.sign * side), np.asarray(family.is_normal), shape
    )
    if throw and (known := concrete(ok)) is not None and not known:
        raise AnalysisError(
            "The fit did not converge. Check for a result that is far from the rest, or in other units."
        )
    ok &= all_hold(rules)
    if family.is_log:
        log_likelihood -= jnp.sum(y * (side == 0))
        # From very few results the far quantiles are beyond the floats. These limits keep them distinct.
        reach = 1 + np.abs(SCORES) / 60
        rise = clip(quantiles - quantiles[len(SCORES) // 2], (-200 if shift is None else -25) * reach, 200 * reach)
        quantiles = low + jnp.exp(quantiles[len(SCORES) // 2] + rise)
        native = {"log_mean": location, "log_std": scale, "shape": 1 / scale, "scale": jnp.exp(location)}
        native |= {"mean": jnp.exp(location)} if distribution == "exponential" else {}
    else:
        quantiles = family.sign * quantiles[:: int(family.sign)]
        native = (
            {"mean": location, "std": scale} if family.is_normal else {"loc": family.sign * location, "scale": scale}
        )
    native, quantiles, log_likelihood = nan_unless(ok, (native, quantiles, log_likelihood))
    predictive = _marginal(
        Quantiles, scores=SCORES, values=quantiles, low=np.asarray(low) if family.is_log and shift is None else shift
    )
    fitted = _marginal(family.kind, **native, shift=shift)
    return DistributionFit(ok, fitted, predictive, log_likelihood, distribution=distribution, **parts)
