"""What `fit_growth` gives: the law of a new specimen, and a check on specimens that were left out."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from jaxrel.core.errors import AnalysisError
from jaxrel.core.fits import Fit
from jaxrel.core.results import Result, Table, show
from jaxrel.fracture.geometry import Geometry
from jaxrel.growth.paris import Paris
from jaxrel.probability.dependence import Shared
from jaxrel.probability.derived import Derived
from jaxrel.probability.gaussian import LogNormal, Normal
from jaxrel.probability.joint import Joint
from jaxrel.probability.samples import Samples
from jaxrel.updating.chains import Chains
from jaxrel.updating.specimens import Curve
from jaxrel.updating.stretches import PARTS, Stretches, log_lives

BAND = 1.6448536  # the normal score of 95 %
_CONSTANTS = ("log_c", "m", "bias")
_POPULATION = ("log_c", "m", "log_c_std", "m_std", "correlation", "noise")
_MEANINGS = {
    "log_c": "mean of ln C",
    "m": "mean of m",
    "log_c_std": "deviation of ln C between specimens",
    "m_std": "deviation of m between specimens",
    "correlation": "correlation of ln C and m",
    "rate_std": "deviation of ln rate between specimens",
    "noise": "noise in ln rate within a specimen",
    "misfit": "misfit of Paris' law in ln rate",
}


class Law(eqx.Module):
    """Normal ln C and m, and the variance of the logarithm of a factor on the life whose mean is 1."""

    means: np.ndarray
    covariance: np.ndarray
    variance: float

    def life(self, geometry: Geometry, first: Any, last: Any, stress_range: Any) -> tuple[np.ndarray, np.ndarray]:
        """The median of the cycles from the size `first` to `last`, and the deviation of their logarithm."""
        logs, log_k = log_lives(geometry, float(self.means[1]), first, last, stress_range)
        variance = self.covariance[0, 0] + 2 * log_k * self.covariance[0, 1] + log_k**2 * self.covariance[1, 1]
        return np.exp(logs - self.means[0] - self.variance / 2), np.sqrt(variance + self.variance)

    def figures(self) -> tuple[float, ...]:
        """The mean and the deviation of ln C, of m and of ln bias, and the correlation."""
        stds = np.sqrt(np.diag(self.covariance))
        bias = self.variance / 2, self.variance**0.5
        return self.means[0], stds[0], self.means[1], stds[1], *bias, self.covariance[0, 1] / stds.prod()


class _OfSpecimen(eqx.Module):
    """One of the `_CONSTANTS` of a specimen, from the figures of its `_POPULATION` and from three normal scores."""

    constant: str = eqx.field(static=True)

    def __call__(self, *arguments: Any) -> Any:
        log_c, m, log_c_std, m_std, correlation, noise, scores = arguments
        if self.constant == "log_c":
            return log_c + log_c_std * scores[0]
        if self.constant == "m":
            return m + m_std * (correlation * scores[0] + jnp.sqrt(1 - correlation**2) * scores[1])
        variance = noise**2 / PARTS
        return jnp.exp(variance / 2 + jnp.sqrt(variance) * scores[2])


class GrowthCheck(Result):
    """The lives of some specimens, from first reading to last, beside those foretold by a fit to the others."""

    lives: np.ndarray
    medians: np.ndarray
    log_stds: np.ndarray
    specimens: tuple[str, ...] = eqx.field(static=True)

    @property
    def errors(self) -> np.ndarray:
        return np.log(self.lives / self.medians)

    @property
    def inside(self) -> float:
        """The share of the lives within their 90 % bands."""
        return float(np.mean(np.abs(self.errors) <= BAND * self.log_stds)) if self.converged else np.nan

    @property
    def life_ratio(self) -> float:
        """The measured life over the foretold, as a geometric mean."""
        return float(np.exp(self.errors.mean()))

    @property
    def predicted_scatter(self) -> float:
        """The deviation of ln life."""
        return float(np.sqrt(np.mean(self.log_stds**2)))

    @property
    def measured_scatter(self) -> float:
        return float(self.errors.std(ddof=1)) if len(self.lives) > 1 else np.nan

    def _tables(self) -> list[Table]:
        return [
            [
                ["specimens left out of a second fit", str(len(self.lives))],
                ["inside its 90 % band of life", f"{100 * self.inside:.0f} %"],
                ["measured over predicted life", show(self.life_ratio)],
                ["predicted deviation of ln life", show(self.predicted_scatter)],
                ["measured deviation of ln life", show(self.measured_scatter)],
            ]
        ]


class GrowthFit(Fit):
    """What `fit_growth` found.

    Attributes:
        growth: The law of a new specimen for a `Component`, with normal ln C and m that include the fit's uncertainty.
        hierarchical_growth: The same law, with that uncertainty kept apart as the variable "fit".
        posterior: Draws of the population's figures: "log_c", "m", "log_c_std", "m_std", "correlation", "rate_std",
            "noise" and "misfit".
        constants: The "log_c" and "m" of each specimen, as posterior means.
        check: How well a second fit foretold the lives of the specimens left out of it; or None.
        chains: The raw draws by chain, with the sampler's statistics.
        law: The means and the covariance of ln C and m for a new specimen.
        geometry: That of the specimens.
        curves: The readings of each specimen, made to rise.
        stretches: The growth rates that were fitted.
        specimens: Their names.
        knows_stress: Whether a stress range was given.
        lines: The law as text to paste into a case.
        converged: Whether the chains have mixed.
    """

    posterior: dict[str, np.ndarray]
    constants: dict[str, np.ndarray]
    check: GrowthCheck | None
    chains: Chains
    law: Law
    geometry: Geometry
    curves: tuple[Curve, ...]
    stretches: Stretches
    specimens: tuple[str, ...] = eqx.field(static=True)
    knows_stress: bool = eqx.field(static=True)

    def _figures(self) -> tuple[float, ...]:
        """Those of `law`. It raises if the chains have not mixed."""
        if not self.converged:
            raise AnalysisError("The chains of this fit have not mixed, so it has no law. Raise warmup and draws.")
        return self.law.figures()

    @property
    def growth(self) -> Joint:
        """The law of a new specimen, for a `Component`. It includes the fit's uncertainty, and the noise as `bias`."""
        log_c, log_c_std, m, m_std, bias, bias_std, correlation = self._figures()
        law = Paris(
            log_c=Normal(mean=log_c, std=log_c_std),
            m=Normal(mean=m, std=m_std),
            bias=LogNormal(log_mean=bias, log_std=bias_std),
        )
        return Joint(law, {("log_c", "m"): correlation})

    def samples(self, *, name: str = "growth") -> Samples:
        """The law of a new specimen as joint draws of "log_c", "m" and "bias", for `rel.Paris(**fit.samples())`.

        Each row takes one draw of the posterior, and one specimen from the population that it describes. A few thousand
        specimens have no far tail, so for a small Pf prefer `growth` or `hierarchical_growth`.

        Args:
            name: The name of the result, in importance measures and in `epistemic`.
        """
        self._figures()
        columns = [self.posterior[key] for key in _POPULATION]
        # Latin hypercube scores, so that the specimens add little noise of their own.
        count, generator = len(columns[0]), np.random.default_rng(0)
        scores = np.stack([generator.permutation(ndtri((np.arange(count) + 0.5) / count)) for _ in range(3)])
        return Samples({key: np.asarray(_OfSpecimen(key)(*columns, scores)) for key in _CONSTANTS}, name=name)

    @property
    def hierarchical_growth(self) -> Paris:
        """The law of a new specimen, with what the tests left unknown kept apart from the scatter between specimens.

        Its variable "fit" is the posterior draws of the population's figures, and "specimen" is the scatter about them.
        So `assess(component, times=..., epistemic="fit")` tells how much of the doubt on Pf more tests could remove.
        """
        self._figures()
        population = Samples({key: self.posterior[key] for key in _POPULATION}, name="fit")
        arguments = [*map(population.__getitem__, _POPULATION), Shared("specimen", Normal(mean=np.zeros(3), std=1))]
        log_c, m, bias = (Derived(_OfSpecimen(key), arguments) for key in _CONSTANTS)
        return Paris(log_c=log_c, m=m, bias=bias)

    def _lines(self) -> list[str]:
        """The correlation is so near −1 that it needs ten digits."""
        if not self.converged:
            return []
        log_c, log_c_std, m, m_std, bias, bias_std, correlation = self._figures()
        note = "" if self.knows_stress else "  # for a stress range of 1, which stands for that of the tests"
        return [
            f"[component.growth]{note}",
            'kind = "paris"',
            f'log_c = {{ distribution = "normal", mean = {log_c:.7g}, std = {log_c_std:.7g} }}',
            f'm = {{ distribution = "normal", mean = {m:.7g}, std = {m_std:.7g} }}',
            f'bias = {{ distribution = "lognormal", log_mean = {bias:.4g}, log_std = {bias_std:.4g} }}',
            "",
            "[[correlations]]",
            'between = ["growth.log_c", "growth.m"]',
            f"rho = {correlation:.10g}",
        ]

    def summary(self) -> Mapping[str, tuple[float, ...]]:
        """The posterior mean of each figure, and its 5th and 95th percentiles."""
        return {
            name: (draws.mean(), *np.quantile(draws, [0.05, 0.95]))
            for name in _MEANINGS
            for draws in [self.posterior[name]]
        }

    def _tables(self) -> list[Table]:
        rows = [[_MEANINGS[name], *map(show, figures)] for name, figures in self.summary().items()]
        r_hat, size = self.chains.worst()
        run = [["specimens", str(len(self.specimens))], ["highest R-hat", f"{r_hat:.3f}"]]
        run += [["least effective size", f"{size:,.0f}"], ["divergences", show(self.chains.divergences)]]
        checked = [] if self.check is None else self.check._tables()
        return [[["", "estimate", "5 %", "95 %"], *rows], *checked, run + self._fields("converged")]
