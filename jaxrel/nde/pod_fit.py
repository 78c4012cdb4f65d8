"""A detection curve fitted to the results of a trial, by the two methods of MIL-HDBK-1823A (2009), appendix G."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.checks import Rule, all_hold, as_scalar, enforce, finite, positive
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import absent_unless, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.fits import Fit, inline
from jaxrel.core.results import Table, show
from jaxrel.nde.detection import LogisticPOD, LogLogisticPOD, LogNormalPOD, NormalPOD, Sigmoid
from jaxrel.nde.pod_likelihood import Z95, Estimate, fit_hits, fit_signals
from jaxrel.nde.trial import SCALES, Scale, as_hits, as_readings, as_sizes, why_no_curve
from jaxrel.probability.gaussian import LogNormal, Normal

_FEWEST_FLAWS = 30  # under this, the large-sample confidence bound gets a warning
_CURVES: dict[tuple[str, str], tuple[str, type[Sigmoid]]] = {
    ("logit", "log"): ("log-logistic", LogLogisticPOD),
    ("logit", "linear"): ("logistic", LogisticPOD),
    ("probit", "log"): ("lognormal", LogNormalPOD),
    ("probit", "linear"): ("normal", NormalPOD),
}


class PODFit(Fit):
    """What `fit_pod` found: POD = F((x − mu)/sigma), where x is the size or its natural logarithm.

    Attributes:
        a50: The size that is found half of the time, in the unit of the trial.
        a90: The size that is found 90 % of the time.
        a90_95: The size that is found 90 % of the time, with 95 % confidence. NaN if the trial gives no such bound.
        mu: The x at which the POD is 0.5.
        sigma: The spread of the curve, in x.
        covariance: The covariance matrix of `mu` and `sigma`.
        false_call: The share of indications at sites with no flaw, which the fit leaves out. NaN if there were none.
        sizes: The true sizes, as they were given.
        hits: 1 for a hit and 0 for a miss, with a row for each size and a column for each inspection.
        signals: The signals likewise, if the fit is to those.
        line: For signals, their regression on x: the intercept, the slope and the standard deviation about it.
        threshold: For signals, the level above which a flaw counts as found.
        scale: "log" or "linear", for the size.
        link: "logit" or "probit", which is F.
        signal_scale: "log" or "linear", for the signals.
        curve: The best fit, as a detection curve.
        cautious: That curve, moved so that it finds 90 % at a90/95.
        uncertain: That curve, with the uncertainty of the trial as a random `a50`.
        lines: The three curves as lines for a case file.
        converged: Whether there is a fit with a confidence bound.
    """

    a50: Array
    a90: Array
    a90_95: Array
    mu: Array
    sigma: Array
    covariance: Array
    false_call: Array
    sizes: Array
    hits: Array
    signals: Array | None
    line: Array | None
    threshold: Array | None
    scale: str = eqx.field(static=True)
    link: str = eqx.field(static=True)
    signal_scale: str = eqx.field(static=True)

    def _excess(self) -> Array:
        """How far a90/95 lies above a90, in x."""
        return jnp.log(self.a90_95 / self.a90) if self.scale == "log" else self.a90_95 - self.a90

    def _cautious_a50(self) -> Array:
        return self.a50 * jnp.exp(self._excess()) if self.scale == "log" else self.a50 + self._excess()

    def _curve(self, a50: Any) -> Sigmoid:
        return _CURVES[self.link, self.scale][1](a50, spread=self.sigma)

    @property
    def curve(self) -> Sigmoid:
        """The best fit."""
        return self._curve(self.a50)

    @property
    def cautious(self) -> Sigmoid:
        """That curve, moved so that it finds 90 % at a90/95."""
        return self._curve(self._cautious_a50())

    @property
    def uncertain(self) -> Sigmoid:
        """That curve, moved by a random amount that puts its a90 under a90/95 with a probability of 95 %."""
        std = self._excess() / Z95
        return self._curve(
            LogNormal(log_mean=self.mu, log_std=std) if self.scale == "log" else Normal(mean=self.mu, std=std)
        )

    def _tables(self) -> list[Table]:
        method = f"{'hit/miss' if self.signals is None else 'signal response'}, {self.link} on {self.scale} size"
        flaws, repeats = self.hits.shape[-2:]
        rows = [["method", method], ["sites", f"{flaws:,}" + f", each inspected {repeats} times" * (repeats > 1)]]
        rows += [["a50", show(self.a50)], ["a90", show(self.a90)], ["a90/95", show(self.a90_95)]]
        has_blanks = self._is_plain() and math.isfinite(self.false_call)
        return [rows + self._fields("mu", "sigma", *["false_call"] * int(has_blanks))]

    def _lines(self) -> list[str]:
        def line(a50: Any) -> str:
            return f"pod = {inline(kind=_CURVES[self.link, self.scale][0], a50=a50, spread=self.sigma)}"

        if not self.converged:
            return ["# The best fit, which has no confidence bound.", f"# {line(self.a50)}"] * int(
                math.isfinite(self.a50)
            )
        std = self._excess() / Z95
        random = {"distribution": "normal", "mean": self.mu, "std": std}
        if self.scale == "log":
            random = {"distribution": "lognormal", "log_mean": self.mu, "log_std": std}
        return [
            "# The best fit. Its sizes are in the unit of the trial.",
            line(self.a50),
            "# Moved so that it finds 90 % at a90/95.",
            f"# {line(self._cautious_a50())}",
            "# With the uncertainty of the trial, for inspections in service.",
            f"# {line(random | {'shared': 'pod'})}",
        ]


def _censored(signals: Any, limits: dict[str, Any], is_log: bool) -> tuple[Array, Array, list[Rule]]:
    """The signals held within their limits; the side on which each is censored; and the rules."""
    low, high = limits.get("noise", -np.inf), limits.get("saturation", np.inf)
    rules = [(positive if is_log else finite)(name, limit) for name, limit in limits.items()]
    rules += [Rule("saturation", high > low, "must be above the noise", high)]
    rules += [
        Rule(
            "threshold",
            (low <= limits["threshold"]) & (limits["threshold"] <= high),
            "must lie from the noise to the saturation",
        )
    ]
    if is_log:
        problem = "must be positive on a log scale, and {:g} is not. Give the level of the noise"
        rules += [Rule("signals", (signals > 0) | (low > 0), problem, signals)]
    enforce(rules)
    side = 1.0 * (signals >= high) - 1.0 * (signals <= low)
    return jnp.where(side > 0, high, jnp.where(side < 0, low, signals)), side, rules


def _warn_of_ties(signals: np.ndarray, limits: dict[str, Any]) -> None:
    """Many equal signals at one end are probably a noise floor or a saturation that has not been declared."""
    counts = np.unique(signals, return_counts=True)[1]
    for name, count, value in (("noise", counts[0], signals.min()), ("saturation", counts[-1], signals.max())):
        if name not in limits and int(count) >= max(3, int(counts[1:-1].max(initial=0)) + 1):
            warn(f"{count} signals are exactly {value:g}, and none is beyond. If that is a limit, give it as {name}.")


def _warn_or_raise(fit: PODFit, estimate: Estimate, problem: str | None, throw: bool) -> None:
    found, rises, is_bounded, sizes, a90_95 = map(
        concrete, (estimate.found, estimate.rises, estimate.is_bounded, fit.sizes, fit.a90_95)
    )
    if found is None or sizes is None or a90_95 is None:
        return
    if problem is None and not found:
        problem = "The fit did not converge. Check for sizes or signals that are far from the rest, or have no scatter."
    if problem is None and not rises:
        problem = "Detection falls as the size grows. Check the columns, and that 1 stands for a hit."
    if problem is not None:
        if throw:
            raise AnalysisError(f"{problem} There is no a90/95.")
    elif not is_bounded:
        warn("There is no a90/95: the trial does not show that detection rises to 90 %, with 95 % confidence.")
    else:
        if a90_95 > sizes.max():
            warn(f"a90/95 is beyond the largest flaw, {sizes.max():g}, so it rests on the form of the curve alone.")
        if (flaws := np.sum(sizes > 0)) < _FEWEST_FLAWS:
            warn(f"The confidence bound is a large-sample one, and the trial has only {flaws} flaws.")


def _weights(sizes: Array, readings: Array) -> Array:
    """Repeated inspections of a flaw count as one, and a site with no flaw as none."""
    return (sizes > 0)[:, None] / readings.shape[1]


def _from_hits(sizes: Array, x: Array, hits: Array, link: str) -> Estimate:
    estimate = fit_hits(x[:, None], hits, _weights(sizes, hits), np.asarray(link == "probit"))
    # Where hits and misses do not overlap, the likelihood has no maximum, however level it has become.
    largest_missed = jnp.max(jnp.where(hits == 0, sizes[:, None], 0))
    smallest_found = jnp.min(jnp.where((hits == 1) & (sizes > 0)[:, None], sizes[:, None], jnp.inf))
    return estimate._replace(found=estimate.found & (largest_missed > smallest_found))


def _from_signals(
    sizes: Array, x: Array, signals: Array, limits: dict[str, Any], is_log: bool
) -> tuple[Estimate, list[Rule]]:
    held, side, rules = _censored(signals, limits, is_log)
    uncensored = ((side == 0) & (sizes > 0)[:, None]).sum()
    rules.append(Rule("signals", uncensored > 2, "must hold at least 3 that are not censored"))
    enforce(rules)
    if (known := concrete(signals)) is not None and (flawed := concrete(sizes > 0)) is not None:
        _warn_of_ties(known[flawed], limits)
    y, threshold = (jnp.log(value) if is_log else value for value in (held, limits["threshold"]))
    return fit_signals(x[:, None], y, _weights(sizes, signals), side, threshold), rules


def fit_pod(
    sizes: Any,
    hits: Any = None,
    *,
    signals: Any = None,
    threshold: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    saturation: ArrayLike | None = None,
    scale: Scale = "log",
    link: str | None = None,
    signal_scale: Scale = "linear",
    throw: bool = True,
) -> PODFit:
    """Fit a detection curve to the hits and misses of a trial, or to its signals, and find a90/95.

    Args:
        sizes: The true size of each flaw, in any one unit of length. Zero is a site with no flaw.
        hits: For each size, whether it was found: 1 or 0, a boolean, or a word such as "hit". A row of them is for
            repeated inspections, which together count as one flaw. Give this or `signals`.
        signals: For each size, the amplitude of its signal, or a row of them.
        threshold: The signal above which a flaw counts as found. It is needed with `signals`.
        noise: A signal at or under this level is censored. By default none is.
        saturation: A signal at or over this level is censored. By default none is.
        scale: "log" (the default) or "linear": whether the size enters by its logarithm.
        link: For hits, "logit" (the default) or "probit".
        signal_scale: "linear" (the default), or "log" to fit the logarithm of the signals.
        throw: Whether a trial that gives no curve raises (the default), or gives NaN.

    Returns:
        The sizes a50, a90 and a90/95, and the detection curves that go with them.

    Raises:
        ModelError: If the data or the options are wrong.
        AnalysisError: If no curve can be fitted, as when hits and misses do not overlap.

    Source:
        MIL-HDBK-1823A (2009), appendix G: maximum likelihood, with the profile-likelihood bound for hits and Wald's
        for signals.
    """
    scale, signal_scale = one_of("scale", scale, SCALES), one_of("signal_scale", signal_scale, SCALES)
    given = {"threshold": threshold, "noise": noise, "saturation": saturation}
    limits = {name: as_scalar(limit, name) for name, limit in given.items() if limit is not None}
    if (hits is None) == (signals is None):
        raise ModelError("give hits or signals, and not both.")
    sizes, rules = as_sizes(sizes)
    x = jnp.log(jnp.where(sizes > 0, sizes, 1.0)) if scale == "log" else jnp.asarray(sizes)
    if signals is None:
        for name in [*limits, *["signal_scale"] * (signal_scale != "linear")]:
            raise ModelError("is only for signals, not for hits and misses.", name)
        link = one_of("link", link or "logit", ("logit", "probit"))
        hits, more = as_hits(hits, len(sizes))
        problem = why_no_curve(sizes, hits)
        estimate = _from_hits(sizes, x, hits, link)
    else:
        if link is not None:
            raise ModelError("is only for hits.", "link")
        if threshold is None:
            raise ModelError("is needed: it is the signal above which a flaw counts as found.", "threshold")
        link, problem = "probit", None
        signals, more = as_readings(signals, "signals", len(sizes))
        estimate, of_censoring = _from_signals(sizes, x, signals, limits, signal_scale == "log")
        more += of_censoring
        hits = 1.0 * (signals > limits["threshold"])

    ok = all_hold(rules + more) & estimate.found & estimate.rises
    mu, sigma, covariance, x90, bound, line = nan_unless(ok, (*estimate[:5], estimate.line))
    a50, a90, a90_95 = (jnp.exp(x) if scale == "log" else x for x in (mu, x90, bound))
    a90_95 = absent_unless(estimate.is_bounded, a90_95)
    false_call = jnp.sum(hits.mean(axis=1) * (sizes == 0)) / jnp.sum(sizes == 0)
    figures = a50, a90, a90_95, mu, sigma, covariance, false_call, sizes, hits, signals, line, limits.get("threshold")
    fit = PODFit(ok & estimate.is_bounded, *figures, scale, link, signal_scale)
    _warn_or_raise(fit, estimate, problem, throw)
    return fit
