"""Calibration of a crack model to an S-N class, as is usual before offshore inspections are planned (DNV-RP-C210)."""

import math
from typing import Any, Literal, get_args

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.assessment.assess import assess
from jaxrel.assessment.life import median_of
from jaxrel.assessment.model.component import Component, with_fields
from jaxrel.assessment.model.detail import FatigueDetail
from jaxrel.assessment.model.from_numpyro import ComponentLike, as_component
from jaxrel.core.checks import as_times, enforce, positive
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.growth.sn_curve import FatigueCurve
from jaxrel.probability.dependence import Shared, without_correlation
from jaxrel.probability.derived import refuse_derived
from jaxrel.probability.marginal import Marginal

Fitted = Literal["initial_size", "initiation"]
FITS: tuple[Fitted, ...] = get_args(Fitted)
# The parameters of a distribution that are multiplied when its variable is.
_PROPORTIONAL = ("mean", "std", "scale", "loc", "low", "high", "shift", "values", "base")
# The Gauss-Newton search is in the logarithm of the factor.
_STEP = 0.02  # of its finite difference: large beside the noise of β
_TOLERANCE, _MOST_STEPS = 2e-3, 30
_WIDEST = 14.0  # a factor of a million, beyond which it gives up
_POOR = 0.3  # a gap in β that remains after the fit, and draws a warning


class Calibration(Result):
    """What `calibrate` found.

    Attributes:
        component: The calibrated component.
        fit: The name of the input that was scaled.
        value: That input, as it now is.
        factor: What it was multiplied by.
        times: Those at which the two models were compared.
        pf: Of the calibrated crack model, at each time.
        beta: Its reliability index.
        class_pf: The probability of failure by the S-N curve, at each time.
        class_beta: Its reliability index.
        converged: Whether the search settled.
    """

    component: Any
    value: Any
    factor: Array
    times: Array
    pf: Array
    beta: Array
    class_pf: Array
    class_beta: Array
    fit: str = eqx.field(static=True, kw_only=True)

    def _tables(self) -> list[Table]:
        value = repr(self.value) if isinstance(self.value, Marginal | Shared) else show(self.value)
        return [
            [[self.fit, value], *self._fields("factor", "converged")],
            columns(time=self.times, pf=self.pf, class_pf=self.class_pf, beta=self.beta, class_beta=self.class_beta),
        ]


def _scaled(value: Any, factor: float) -> Any:
    """A number or a distribution times a factor, written as it was."""
    if isinstance(value, Shared):
        raise ModelError("names an input that is shared, so it cannot be fitted alone.", "fit")
    if not isinstance(value, Marginal):
        return np.asarray(value * factor)
    if not type(value).__module__.startswith("jaxrel") or not set(value.given) & {*_PROPORTIONAL, "log_mean"}:
        raise ModelError("names a distribution with no scale. Use one such as Exponential or LogNormal.", "fit")
    given = {key: _scaled(item, factor) if key in _PROPORTIONAL else item for key, item in value.given.items()}
    return type(value)(**given | {key: item + math.log(factor) for key, item in given.items() if key == "log_mean"})


def _place(component: Any, fit: str) -> Any:
    """The input that is fitted."""
    bare = without_correlation(component)
    return bare.initial_size if fit == "initial_size" else without_correlation(bare.initiation).time


def calibrate(
    component: ComponentLike,
    curve: FatigueCurve,
    *,
    times: Any,
    capacity: Any = 1.0,
    fit: Fitted = "initial_size",
    key: Any = None,
    throw: bool = True,
) -> Calibration:
    """Scale a component's initial size or initiation time until its reliability matches that of an S-N class.

    The factor minimises the squared gaps in β between the crack model and Miner's sum under the same cycles. The
    distribution keeps its kind and its coefficient of variation.

    Args:
        component: A `Component`, a `Joint` of one, or a NumPyro model each of whose sites fills one field.
        curve: The S-N curve of the class. It needs its scatter, as an `offset`.
        times: Those at which to compare the two, in the model's unit.
        capacity: Miner's sum at failure, as a number or a distribution. Default 1.
        fit: What to scale: "initial_size" (the default) or "initiation".
        key: A seed or a JAX key. By default a fixed one, so that a call can be repeated.
        throw: Whether a search that does not settle raises (the default), or returns with `converged=False`.

    Returns:
        The calibrated component, the factor, and both curves of Pf.

    Raises:
        ModelError: If the input to fit is shared or has no scale, or the curve gives a Pf of 0 or 1 at every time.
        AnalysisError: If no factor brings the two models together.

    Source:
        The practice of DNV-RP-C210, solved by the Gauss-Newton method.
    """
    component = as_component(component)
    bare, fit, times = without_correlation(component), one_of("fit", fit, FITS), np.atleast_1d(as_times(times))
    if not isinstance(bare, Component):
        raise ModelError(f"must be a Component, or a Joint of one, but is a {type(bare).__name__}.", "component")
    enforce([positive("times", times)])
    refuse_derived(component, "a calibration")
    if fit == "initiation" and (bare.initiation is None or _place(component, fit) is None):
        raise ModelError("needs an initiation time in the component to start from. Give it a distribution.", "fit")
    cycles = median_of(component).ranges if bare.cycles is None else bare.cycles
    wanted = assess(FatigueDetail(curve, cycles, capacity), times=times, period=times.max(), key=key)
    is_telling = np.abs(wanted.beta) < 8
    if not is_telling.any():
        raise ModelError("gives a Pf of 0 or 1 at every time. Give it its scatter, or choose later times.", "curve")

    def trial(log_factor: float) -> tuple[Any, Any, np.ndarray]:
        value = _scaled(_place(component, fit), math.exp(log_factor))
        changed = with_fields(component, **{fit: value})
        found = assess(changed, times=times, period=times.max(), key=key, cov=0.005)
        return changed, found, np.clip(np.asarray(found.beta - wanted.beta)[is_telling], -12, 12)

    log_factor, is_settled = 0.0, False
    for _ in range(_MOST_STEPS):
        changed, found, gaps = trial(log_factor)
        slopes = (trial(log_factor + _STEP)[2] - gaps) / _STEP
        is_flat = slopes @ slopes < 1e-8
        downhill = np.sign(gaps.sum()) * (1 if fit == "initial_size" else -1)
        step = float(np.clip(downhill if is_flat else -(slopes @ gaps) / (slopes @ slopes), -1, 1))
        if (is_settled := abs(step) < _TOLERANCE) or abs(log_factor) > _WIDEST:
            break
        log_factor += step
    if not is_settled and throw:
        raise AnalysisError(f"No {fit} brings the crack model to the S-N curve: β is still {abs(gaps).max():.2g} off.")
    if is_settled and abs(gaps).max() > _POOR:
        warn(
            f"After calibration, β is still {abs(gaps).max():.2g} from that of the S-N curve at some times. The two "
            "models differ in their scatter: review that of the growth rate."
        )
    figures = math.exp(log_factor), times, found.pf, found.beta, wanted.pf, wanted.beta
    return Calibration(np.asarray(is_settled), changed, _place(changed, fit), *map(np.asarray, figures), fit=fit)
