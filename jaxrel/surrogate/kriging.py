"""A Gaussian-process regression (kriging) of one margin over standard normal space, by scikit-learn.

The prior is a linear trend, plus a Matérn 5/2 process with a length scale for each coordinate, plus white noise for a
solver that rounds its result. Its hyperparameters maximise their posterior density.

Only the sign of a margin matters to Pf, and a margin may span many orders of magnitude. So the process may model
asinh(margin / scale) in place of the margin, if the calls are likelier that way.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

_JITTER = 1e-9  # on the diagonal, in units of the margins' mean square; it keeps two close calls from being singular
_OPTIMIZER_STEPS = 30  # of L-BFGS; further ones change the hyperparameters but hardly the predictions
_SMALLEST_STD = 1e-9  # a prediction at a call has no doubt, and is divided by its standard deviation
_OFFSET = 3.0  # the trend's constant may be as large as its change over this many standard deviations
_ROWS_AT_ONCE = 4096  # of a prediction, so that its covariances with the calls stay small in memory


def scikit_learn() -> Any:
    """Its module of Gaussian processes. It is an extra, so it is imported only when it is needed."""
    try:
        from sklearn import gaussian_process
    except ImportError as error:
        advice = 'Install it with: pip install "jaxrel[surrogate]"'
        raise ImportError(f"active_learning needs scikit-learn. {advice}") from error
    return gaussian_process


class _Prior(NamedTuple):
    """A lognormal prior on a hyperparameter. Without one, a few calls fit best with far too little doubt."""

    median: float
    log_std: float
    bounds: tuple[float, float]


_VARIANCE = _Prior(1.0, 3.0, (1e-4, 1e4))  # of the Matérn process, in units of the margins' mean square
_LENGTH = _Prior(5.0, 1.2, (0.1, 300.0))  # in standard deviations; the calls span about ten
_TREND = _Prior(0.1, 3.0, (1e-6, 1e2))  # the variance of each slope
_NOISE = _Prior(1e-8, 5.0, (1e-9, 1e-1))  # a variance; a solver is taken for exact until the calls show otherwise


class Hyperparameters(NamedTuple):
    logs: np.ndarray  # of the variance, each length scale, the trend and the noise
    scale: float  # of the margin, beyond which asinh compresses it; infinite for no compression


def _priors(size: int) -> list[_Prior]:
    return [_VARIANCE, *[_LENGTH] * size, _TREND, _NOISE]


def _regression(u: np.ndarray, targets: np.ndarray, logs: np.ndarray, optimizer: Any = None) -> Any:
    """The fitted regressor. Its hyperparameters are `logs`, or what `optimizer` finds from there."""
    kernels = scikit_learn().kernels
    variance, *lengths, trend, noise = np.exp(logs)
    process = kernels.ConstantKernel(variance, _VARIANCE.bounds) * kernels.Matern(lengths, _LENGTH.bounds, nu=2.5)
    linear = kernels.ConstantKernel(trend, _TREND.bounds) * kernels.DotProduct(_OFFSET, "fixed")
    kernel = process + linear + kernels.WhiteKernel(noise, _NOISE.bounds)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a hyperparameter at its bound
        return scikit_learn().GaussianProcessRegressor(kernel, alpha=_JITTER, optimizer=optimizer).fit(u, targets)


def _targets(margins: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    """The margins as the process models them, with a mean square of 1, and ln of that map's Jacobian."""
    unit = np.abs(margins).max() or 1.0
    if np.isinf(scale):
        values, log_slopes = margins / unit, np.full(len(margins), -np.log(unit))
    else:
        values, log_slopes = np.arcsinh(margins / scale), -np.log(np.hypot(margins, scale))
    spread = np.sqrt(np.mean(values**2)) or 1.0
    return values / spread, np.sum(log_slopes - np.log(spread))


def _most_probable(u: np.ndarray, margins: np.ndarray, start: Hyperparameters) -> tuple[float, Hyperparameters]:
    """The hyperparameters of highest posterior density for one scale, after minus ln of that density."""
    priors, (targets, log_jacobian) = _priors(u.shape[1]), _targets(margins, start.scale)
    centres, spreads = np.log([prior.median for prior in priors]), np.array([prior.log_std for prior in priors])

    def with_prior(likelihood: Callable[..., Any], logs: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
        def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
            (value, gradient), scores = likelihood(logs), (logs - centres) / spreads
            return value + scores @ scores / 2, gradient + scores / spreads

        options = {"maxfun": _OPTIMIZER_STEPS, "ftol": 1e-4}
        found = optimize.minimize(objective, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return found.x, found.fun

    fitted = _regression(u, targets, start.logs, with_prior)
    return -fitted.log_marginal_likelihood_value_ - log_jacobian, start._replace(logs=fitted.kernel_.theta)


def _scales(u: np.ndarray, margins: np.ndarray) -> list[float]:
    """No compression; compression beyond the margin at the median point; and beyond the failed margins, if smaller.

    The last suits a life less a required life, which falls over many orders of magnitude and then levels off.
    """
    sizes = np.abs(margins)
    typical = max(sizes[np.argmin(np.vecdot(u, u))], np.quantile(sizes, 0.1))
    deepest = -margins.min() if margins.min() < 0 else sizes.min()
    return [scale for scale in (np.inf, typical, deepest * (deepest < typical / 3)) if scale > 0]


def fit_hyperparameters(u: np.ndarray, margins: np.ndarray) -> Hyperparameters:
    """The most probable hyperparameters, with the most probable of a few scales."""
    logs, scales = np.log([prior.median for prior in _priors(u.shape[1])]), _scales(u, margins)
    fits = [_most_probable(u, margins, Hyperparameters(logs, scale)) for scale in scales]
    return min(fits, key=lambda fit: fit[0])[1]


class Kriging:
    """The posterior of one margin. Predictions have the sign of the margin, but not its unit."""

    def __init__(self, u: np.ndarray, margins: np.ndarray, hyperparameters: Hyperparameters) -> None:
        targets = _targets(margins, hyperparameters.scale)[0]
        self._process = _regression(u, targets, hyperparameters.logs)
        self._inflation = self._cross_validate(targets)

    def _cross_validate(self, targets: np.ndarray) -> float:
        """The factor by which the process understates its errors near the limit state, and at least 1.

        It is the root mean square of the leave-one-out errors, each over its predicted standard deviation (Rasmussen
        and Williams 2006, section 5.4.2), for the half of the calls whose margins are nearest to zero.
        """
        precision = linalg.cho_solve((self._process.L_, True), np.eye(len(targets)))
        errors = self._process.alpha_ / np.sqrt(np.diag(precision))
        near = np.abs(targets) <= np.median(np.abs(targets))
        return max(1.0, np.sqrt(np.mean(errors[near] ** 2)))

    def predict(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation at each point."""
        parts = np.split(u, range(_ROWS_AT_ONCE, len(u), _ROWS_AT_ONCE))
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a variance that rounds below zero
            mean, std = np.hstack([self._process.predict(part, return_std=True) for part in parts])
        return mean, np.maximum(self._inflation * std, _SMALLEST_STD)

    def correlation(self, u: np.ndarray) -> np.ndarray:
        """Between the errors of the predictions at each two points."""
        covariance = self._process.predict(u, return_cov=True)[1]
        std = np.sqrt(np.maximum(np.diag(covariance), _SMALLEST_STD**2))
        return np.clip(covariance / np.outer(std, std), -1, 1)
