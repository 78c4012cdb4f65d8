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

_MAY_VARY = ("inspections", "times", "period")  # the options that may be functions of the design
_USAGE = (
    "Write the analysis and then its arguments, with a function of the design in place of the last: "
    "Target(rel.form, g, lambda design: inputs, beta=3), or "
    "Target(rel.assess, lambda design: component, times=25, pf=1e-4)."
)


class Target:
    """A reliability constraint: the demand that an analysis gives at most `pf`, or at least `beta`.

    Write the analysis and its arguments, with a function of the design in place of the inputs or the component:

        Target(rel.form, margin, lambda area: {"load": load, "area": area}, beta=3.8)
        Target(rel.assess, weld_of_thickness, times=[10, 25], pf=[1e-5, 1e-4])
        Target(rel.assess, weld, times=25, inspections=inspections_at, pf=1e-4)

    Where the analysis has one Pf for each time, the target holds at every time. With scheduled inspections it applies
    to `total_pf`, which counts the failures before them too.

    Args:
        analysis: `form`, `sorm`, `line_sampling`, `directional_simulation`, `failure_probability` or `assess`.
        *arguments: Its positional arguments. The last is a function of the design, unless one of the options is.
        pf: The largest probability of failure that is allowed: one number, or one for each time. Give this or `beta`.
        beta: The least reliability index that is allowed, likewise.
        **options: Keywords of the analysis. Each of `inspections`, `times` and `period` may be a function of the
            design.
    """

    def __init__(
        self, analysis: Callable[..., Any], *arguments: Any, pf: Any = None, beta: Any = None, **options: Any
    ) -> None:
        self._varying = [name for name in _MAY_VARY if callable(options.get(name))]
        if not callable(analysis) or not arguments or not (callable(arguments[-1]) or self._varying):
            raise ModelError(_USAGE, "Target")
        require_arguments(analysis, "Target", _USAGE, *arguments, **options)
        for name in self._varying:
            require_arguments(options[name], f"Target.{name}", "It must take the design as its one argument.", None)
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
        *leading, model = self.arguments
        options = self.options | {name: self.options[name](design) for name in self._varying}
        result = self.analysis(*leading, model(design) if callable(model) else model, **options)
        if not hasattr(result, "beta"):
            raise ModelError(f"the analysis returns {type(result).__name__}, not a result with a beta. {_USAGE}")
        if self.beta.shape not in ((), result.beta.shape):
            raise ModelError(f"the target has shape {self.beta.shape}, but the Pf has shape {result.beta.shape}.")
        return clip(whole_beta(result), -normal.FARTHEST, normal.FARTHEST) - self.beta
