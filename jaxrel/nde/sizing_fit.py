"""The sizing error of a trial: the regression of measured on true size, by least squares."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, all_hold, as_floats, enforce, positive
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.fits import Fit, inline
from jaxrel.core.results import Table, show
from jaxrel.nde.sizing import RegressionSizing
from jaxrel.nde.trial import SCALES, Scale, as_sizes

_UNEVEN = 6.63  # the 99 % point of χ² with one degree of freedom, above which the scatter is not constant
_FEWEST_FLAWS = 15  # under this, the standard deviation is uncertain by about 20 % or more


class SizingFit(Fit):
    """What `fit_sizing` found: measured = intercept + slope × size + a normal error.

    Attributes:
        intercept: In the unit of the trial, or on a log scale its natural logarithm.
        slope: The change in the measurement for each unit of the true size.
        std: The standard deviation of the error, on the same scale as the intercept.
        standard_errors: Those of the intercept, the slope and `std`.
        sizes: The true sizes, as they were given.
        measured: The measured sizes, as they were given.
        scale: "linear", or "log" if the line is between the logarithms of the sizes.
        sizing: The fit as a `RegressionSizing`, for an inspection or `acceptable_flaw`.
        lines: The same as a line for a case file.
        converged: Whether the measurements rise with the size, and have some scatter.
    """

    intercept: Array
    slope: Array
    std: Array
    standard_errors: Array
    sizes: Array
    measured: Array
    scale: str = eqx.field(static=True)

    @property
    def sizing(self) -> RegressionSizing:
        scale: Any = self.scale
        return RegressionSizing(self.intercept, self.slope, self.std, scale=scale)

    def _tables(self) -> list[Table]:
        names = ("intercept", "slope", "std")
        rows = [[name, show(getattr(self, name)), show(self.standard_errors[..., i])] for i, name in enumerate(names)]
        about = [["flaws", f"{self.sizes.shape[-1]:,}"], ["scale", self.scale]]
        return [about, [["", "estimate", "standard error"], *rows]]

    def _lines(self) -> list[str]:
        line = inline(kind="regression", intercept=self.intercept, slope=self.slope, std=self.std, scale=self.scale)
        return ["# Its sizes are in the unit of the trial.", f"sizing = {line}"] if self.converged else []


@compiled
def _regress(x: Array, y: Array) -> tuple[Array, ...]:
    """The intercept, the slope, the standard deviation about the line, and the standard errors of the three.

    Last comes Koenker's statistic for a scatter that changes with x, with the sign of that change.
    """
    n, dx = len(x), x - x.mean()
    slope = dx @ y / (dx @ dx)
    squares = (y - y.mean() - slope * dx) ** 2
    std = jnp.sqrt(squares.sum() / (n - 2))
    errors = std * jnp.sqrt(jnp.stack([1 / n + x.mean() ** 2 / (dx @ dx), 1 / (dx @ dx), 1 / (2 * (n - 2))]))
    trend = jnp.corrcoef(dx, squares)[0, 1]
    return y.mean() - slope * x.mean(), slope, std, errors, n * trend * jnp.abs(trend)


def fit_sizing(sizes: Any, measured: Any, *, scale: Scale = "linear", throw: bool = True) -> SizingFit:
    """Fit a sizing error to a trial, by regressing the measured sizes on the true ones.

    Args:
        sizes: The true size of each flaw that was found, in any one unit of length.
        measured: The measured size of each, in the same unit.
        scale: "linear" (the default); or "log" to regress the logarithms, where the error grows with the size.
        throw: Whether a trial that shows no usable line raises (the default), or gives NaN.

    Returns:
        The line, the scatter about it, and their standard errors.

    Raises:
        ModelError: If a size is not positive, or the lists differ in length.
        AnalysisError: If the measurements do not rise with the size, or lie exactly on a line.

    Source:
        Ordinary least squares. Koenker's test warns of a scatter that changes with the size.
    """
    scale = one_of("scale", scale, SCALES)
    sizes, rules = as_sizes(sizes)
    measured = as_floats(measured, "measured")
    if measured.shape != sizes.shape:
        raise ModelError(f"must have one entry for each of the {len(sizes)} sizes.", "measured")
    requirement = "must be positive and finite (leave out false calls, and flaws that were missed)"
    rules += [
        Rule(name, positive(name, x).holds, requirement, x) for name, x in (("sizes", sizes), ("measured", measured))
    ]
    enforce(rules)
    x, y = (jnp.log(value) if scale == "log" else value for value in (sizes, measured))
    intercept, slope, std, errors, trend = _regress(x, y)
    has_scatter = std > 1e-12 * jnp.abs(y).max()
    ok = all_hold(rules) & (slope > 0) & has_scatter
    if (known := concrete(ok)) is not None and not known and throw:
        problem = "do not rise with the true ones" if has_scatter else "lie exactly on a line, and show no error"
        raise AnalysisError(f"The measured sizes {problem}. Check the columns.")
    if known and (change := concrete(trend)) is not None and abs(change) > _UNEVEN:
        other = "log" if scale == "linear" else "linear"
        advice = f' Try the scale "{other}".' if (change > 0) == (scale == "linear") else ""
        warn(
            f"The scatter {'grows' if change > 0 else 'falls'} with the size, and the fit takes it as constant.{advice}"
        )
    if known and len(sizes) < _FEWEST_FLAWS:
        warn(f"With only {len(sizes)} flaws, std is uncertain by {100 / np.sqrt(2 * len(sizes) - 4):.0f} %.")
    return SizingFit(ok, *nan_unless(ok, (intercept, slope, std, errors)), sizes, measured, scale)
