"""Calibration of a crack model to an S-N class, as is usual before offshore inspections are planned (DNV-RP-C210)."""

import math
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.assessment.assess import assess
from jaxrel.assessment.life import median_of
from jaxrel.assessment.model.component import Component, with_fields
from jaxrel.assessment.model.detail import FatigueDetail
from jaxrel.assessment.model.from_numpyro import as_component
from jaxrel.core.checks import as_times, enforce, positive
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.growth.sn_curve import FatigueCurve
from jaxrel.probability.dependence import Shared, without_correlation
from jaxrel.probability.derived import refuse_derived
from jaxrel.probability.marginal import Marginal

FITS = ("initial_size", "initiation")
_PROPORTIONAL = ("mean", "std", "scale", "loc", "low", "high", "shift", "values", "base")
_STEP, _MOST_STEPS, _WIDEST, _TOLERANCE, _POOR = 0.02, 30, 14.0, 2e-3, 0.3


class Calibration(Result):
    """What `calibrate` found. `component` is the calibrated one, in which `value` is `factor` times what it was."""

    component: Any
    value: Any
    factor: Array
    times: Array
    pf: Array
    beta: Array
    class_pf: Array  # by the S-N curve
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
    bare = without_correlation(component)
    return bare.initial_size if fit == "initial_size" else without_correlation(bare.initiation).time


def calibrate(
    component: Any,
    curve: FatigueCurve,
    *,
    times: Any,
    capacity: Any = 1.0,
    fit: str = "initial_size",
    key: Any = None,
    throw: bool = True,
) -> Calibration:
    """Scale the initial size, or with `fit="initiation"` the initiation time, until β at `times` is nearest, in least
    squares, to that by Miner's sum on the S-N `curve` under the same cycles.

    The distribution keeps its kind and its coefficient of variation. The curve needs its scatter, as an `offset`.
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
    counts = np.abs(wanted.beta) < 8
    if not counts.any():
        raise ModelError("gives a Pf of 0 or 1 at every time. Give it its scatter, or choose later times.", "curve")

    def trial(log_factor: float) -> tuple[Any, Any, np.ndarray]:
        value = _scaled(_place(component, fit), math.exp(log_factor))
        changed = with_fields(component, **{fit: value})
        found = assess(changed, times=times, period=times.max(), key=key, cov=0.005)
        return changed, found, np.clip(np.asarray(found.beta - wanted.beta)[counts], -12, 12)

    log_factor, is_settled = 0.0, False
    for _ in range(_MOST_STEPS):
        changed, found, gaps = trial(log_factor)
        slopes = (trial(log_factor + _STEP)[2] - gaps) / _STEP
        is_flat = slopes @ slopes < 1e-8
        blind = np.sign(gaps.sum()) * (1 if fit == "initial_size" else -1)
        step = float(np.clip(blind if is_flat else -(slopes @ gaps) / (slopes @ slopes), -1, 1))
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
    return Calibration(np.asarray(is_settled), changed, _place(changed, fit), *map(np.asarray, figures), fit=fit)  # type: ignore[arg-type]
