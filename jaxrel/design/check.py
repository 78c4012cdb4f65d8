"""Checking a design by simulation, whatever analyses the search relied on.

Each analysis that a function calls at the optimum gets a second opinion from `failure_probability`. The function is
then evaluated with that Pf in its place, so a disagreement counts only as far as it changes the cost or a constraint.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.checks import as_count
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import held_warnings, warn
from jaxrel.design.calls import forgets_early_failures, record, replay, whole_cov, whole_pf, with_pf
from jaxrel.probability.points import key_data
from jaxrel.reliability.drive import steering
from jaxrel.reliability.methods.failure_probability import failure_probability
from jaxrel.reliability.source import adapt

_MARGIN = 1.25  # FORM is often out by 10 or 20 %, which changes no design. A second way to fail doubles Pf.
_SAFE_MARGIN = 2.0  # a design that is safer than its analysis says by more than this is needlessly dear
_COST_TOLERANCE = 1e-3  # a smaller share of the cost is not worth a warning
_BLACK_BOX: dict[str, Any] = {"cov": 0.05, "max_evaluations": 20_000}
_OTHER_STREAM = np.array([0x9E3779B9, 0x7F4A7C15], np.uint32)  # any bits that change the key would do


class Opinion(NamedTuple):
    """What one analysis found, and what its simulation did."""

    pf: Array
    simulated_pf: Array
    interval: Array  # along the last axis
    converged: Array  # the simulation


class Values(NamedTuple):
    """A function's value, with each Pf taken from its analysis or from its simulation."""

    own: Array
    simulated: Array
    lenient: Array  # the margin under the low end of the interval
    strict: Array  # the margin, twice over, under its high end
    ample: Array  # the safe margin above its high end
    remote: Array  # ten times its high end


class Check(NamedTuple):
    opinions: list[Opinion]
    values: Values
    hidden: bool
    own_doubts: list[str]  # the warnings of the analyses
    doubts: list[str]  # those of the simulations
    forgetful: Any  # it leaves out the failures before a scheduled inspection

    @property
    def missed(self) -> Array:
        return (self.values.lenient < self.values.own) & (self.values.lenient < 0)


def budget_of(check: Any) -> dict[str, int] | None:
    """The options of the simulation, or None for no check."""
    if isinstance(check, bool | np.bool_):
        return {} if check else None
    return {"max_evaluations": as_count(check, "check")}


def _simulate(call: partial, budget: dict[str, int]) -> Any:
    given = inspect.signature(call.func).bind(*call.args, **call.keywords).arguments
    options: dict[str, Any] = {"key": key_data(given.get("key")) ^ _OTHER_STREAM, "throw": False, **budget}
    if "g" not in given:  # `assess` is the only simulation of a component, so it runs again on other samples
        return call(samples=None, cov=None, **options)
    is_costly = adapt(given["g"], given["inputs"], takes_samples=True)[0].external
    return failure_probability(given["g"], given["inputs"], **(_BLACK_BOX if is_costly else {}) | options)


@steering
def _opinion(own: Any, other: Any) -> Opinion:
    if hasattr(other, "interval"):
        return Opinion(own.pf, other.pf, other.interval, other.converged)
    pf = whole_pf(other)
    spread = xp.exp(2.2 * xp.where(pf > 0, whole_cov(other), 0))
    interval = xp.stack([pf / spread, xp.minimum(pf * spread, 1)], axis=-1)
    return Opinion(whole_pf(own), pf, interval, other.converged)


def check_at(function: Callable[[Any], Array], design: Any, budget: dict[str, int]) -> Check:
    """Run the analyses of `function` at this design, simulate each, and compare. The figures have no derivative."""
    # A target that is met by far may show no failure at all, so a warning is held until it is known to matter.
    with held_warnings() as own_doubts:
        seen = record(function, design)
    with held_warnings() as doubts:
        pairs = frozen([(own, _simulate(call, budget)) for own, call in zip(seen.results, seen.calls, strict=True)])
    opinions = [_opinion(own, other) for own, other in pairs]
    results = [other if type(other) is type(own) else own for own, other in pairs]

    def value(pfs: list[Array]) -> Array:
        with held_warnings():
            return replay(function, design, list(map(with_pf, results, pfs)))

    ends = (0, 1 / _MARGIN), (1, 1 / _MARGIN**2), (1, _SAFE_MARGIN), (1, 10.0)
    shifted = [value([opinion.interval[..., end] * factor for opinion in opinions]) for end, factor in ends]
    values = steering(Values)(seen.value, value([opinion.simulated_pf for opinion in opinions]), *shifted)
    with held_warnings():
        forgetful = forgets_early_failures(function, design, seen)
    return Check(opinions, values, seen.hidden or not opinions, own_doubts, doubts, forgetful)


def _finding(opinions: list[Opinion], sign: int = 1) -> str:
    """The entry where simulation is farthest above its analysis, or with a `sign` of −1 below it."""
    own, pf, ends, _ = (np.concatenate([np.ravel(concrete(x)) for x in field]) for field in zip(*opinions, strict=True))
    at = np.argmax(sign * (np.log(pf + 1e-300) - np.log(own + 1e-300)))
    interval = f"95 % interval {ends[2 * at]:.3g} to {ends[2 * at + 1]:.3g}"
    return f"Simulation gives Pf = {pf[at]:.3g} ({interval}) where the analysis gives {own[at]:.3g}."


def _known(name: str, check: Check, matters: bool) -> Values | None:
    """The values, if there are any to judge. It warns of whatever could not be checked."""
    values = jax.tree.map(concrete, check.values)
    if any(value is None for value in values):
        return None
    unchecked = f"{name}: it could not be checked by simulation, because"
    if matters and check.own_doubts:
        warn(" ".join([f"{name}: at this design its analysis warns:", *check.own_doubts]))
    if concrete(check.forgetful):
        warn(f"{name}: pf and beta leave out the failures before the last scheduled inspection. Use total_pf.")
    if check.hidden:
        warn(f"{unchecked} it calls an analysis under jit, vmap or a JAX loop. Call it directly, or pass check=False.")
    elif np.isnan(values.simulated).any():
        warn(f"{unchecked} the simulation failed. Run failure_probability at this design to see why.")
    elif matters and np.array_equal(values.lenient, values.remote):
        warn(f"{unchecked} it does not depend on the pf or beta of its analysis. {_finding(check.opinions)}")
    return values if check.opinions else None


_ADVICE = "FORM errs so with a curved limit state or a second design point: use failure_probability in its place."


def judge_constraint(name: str, check: Check, active: Any) -> None:
    values = _known(name, check, bool(np.any(active)))
    if values is None:
        return
    floor, unsure = np.minimum(values.own, 0), not all(opinion.converged for opinion in check.opinions)
    if len(check.opinions) == 1 and np.all(values.remote >= values.lenient) and np.any(values.remote > values.lenient):
        warn(f"{name}: a higher Pf helps to meet it, so its sign may be wrong. It is met where it is at least zero.")
    elif np.any(values.lenient < floor):
        warn(f"{name}: the design misses its target. {_finding(check.opinions)} {_ADVICE}")
    elif np.any(values.strict < floor) or (unsure and np.any(values.remote < floor)):
        warn(" ".join([f"{name}: simulation could not confirm the target.", _finding(check.opinions), *check.doubts]))
    elif np.any(active & (values.ample > values.own)):
        warn(f"{name}: the design is safer and dearer than it need be. {_finding(check.opinions, -1)} {_ADVICE}")


def judge_cost(check: Check) -> None:
    values = _known("cost", check, True)
    if values is None:
        return
    slack = _COST_TOLERANCE * abs(values.own)
    higher, lower = values.lenient > values.own + slack, values.ample < values.own - slack
    if higher or lower:
        warn(
            f"cost: by simulation it is {values.simulated:.5g}, not {values.own:.5g}, so this design is not the "
            f"optimum. {_finding(check.opinions, 1 if higher else -1)} {_ADVICE}"
        )
    elif not all(opinion.converged for opinion in check.opinions) and values.remote > values.own + slack:
        warn(" ".join(["cost: simulation could not confirm it.", _finding(check.opinions), *check.doubts]))
    elif all(np.all(concrete(opinion.pf) > 0.99) for opinion in check.opinions):  # type: ignore[operator]
        warn("cost: failure is all but certain at this optimum. A safe design may cost less: start from one.")
