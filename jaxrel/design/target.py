"""A reliability target: an analysis that depends on the design, and the figure that it must reach."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxrel.core.checks import Rule, as_floats, enforce, fraction, require_arguments
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip
from jaxrel.design.calls import whole_beta
from jaxrel.probability import normal

_USAGE = (
    "Write the analysis and then its arguments, with a function of the design in place of the last: "
    "Target(rel.form, g, lambda design: inputs, beta=3), or "
    "Target(rel.assess, lambda design: component, times=25, pf=1e-4)."
)


class Target:
    """The demand that an analysis gives at most `pf`, or at least `beta`.

    Write the analysis and its arguments, with a function of the design in place of the inputs or the component:

        Target(rel.form, margin, lambda area: {"load": load, "area": area}, beta=3.8)
        Target(rel.assess, weld_of_thickness, times=[10, 25], pf=[1e-5, 1e-4])

    Other keywords go to the analysis. Where it has one Pf for each time, the target holds at every time. With
    scheduled inspections it applies to `total_pf`, which counts the failures before them too.
    """

    def __init__(
        self, analysis: Callable[..., Any], *arguments: Any, pf: Any = None, beta: Any = None, **options: Any
    ) -> None:
        if not callable(analysis) or not arguments or not callable(arguments[-1]):
            raise ModelError(_USAGE, "Target")
        require_arguments(analysis, "Target", _USAGE, *arguments, **options)
        if (pf is None) == (beta is None):
            raise ModelError("give either pf or beta.", "Target")
        if pf is not None:
            pf = as_floats(pf, "pf", "Target")
            enforce([fraction("pf", pf)], "Target")
            beta = -ndtri(pf) if isinstance(pf, np.ndarray) else -normal.score(pf)
        self.beta = as_floats(beta, "beta", "Target")
        enforce([Rule("beta", abs(self.beta) <= 30, "must lie between -30 and 30", self.beta)], "Target")
        self.analysis, self.arguments, self.options = analysis, arguments, options

    def __call__(self, design: Any) -> Array:
        """β over its target, which is far nearer to linear in the design than Pf is."""
        result = self.analysis(*self.arguments[:-1], self.arguments[-1](design), **self.options)
        if not hasattr(result, "beta"):
            raise ModelError(f"the analysis returns {type(result).__name__}, not a result with a beta. {_USAGE}")
        if self.beta.shape not in ((), result.beta.shape):
            raise ModelError(f"the target has shape {self.beta.shape}, but the Pf has shape {result.beta.shape}.")
        return clip(whole_beta(result), -normal.FARTHEST, normal.FARTHEST) - self.beta
