"""The analyses that a cost or a constraint calls, and its value had they found another Pf."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state

from jaxrel.core.arrays import xp
from jaxrel.core.recording import recording
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_jax, steering


class AnalysisCalls(NamedTuple):
    value: Any
    calls: list[partial]
    results: list[Any]
    hidden: bool  # an analysis ran within the function's own `jit`, `vmap` or loop, and its result cannot leave that


def record(function: Callable[[Any], Any], design: Any) -> AnalysisCalls:
    level, calls, results, hidden = get_opaque_trace_state(), [], [], []

    def recorder(call: partial) -> Any:
        if get_opaque_trace_state() != level:
            hidden.append(True)
            return call()
        calls.append(call)
        results.append(call(throw=False))
        return results[-1]

    with recording(recorder):
        return AnalysisCalls(function(design), calls, results, bool(hidden))


def replay(function: Callable[[Any], Any], design: Any, results: Sequence[Any]) -> Any:
    """The value of `function` when its analyses return `results`, in the order in which they were recorded."""
    level, answers = get_opaque_trace_state(), iter(results)
    with recording(lambda call: next(answers) if get_opaque_trace_state() == level else call()):
        return function(design)


def _is_scheduled(result: Any) -> bool:
    return getattr(result, "scheduled", None) is not None


def _inside(pf: Array) -> Array:
    return xp.clip(pf, 1e-299, 1 - 1e-15)


def whole_pf(result: Any) -> Array:
    """The Pf that a target applies to. After a scheduled inspection, `pf` leaves out the failures before it."""
    return result.total_pf if _is_scheduled(result) else result.pf


def whole_cov(result: Any) -> Array:
    return result.total_cov if _is_scheduled(result) else result.cov


def whole_beta(result: Any) -> Array:
    return -normal.score(_inside(result.total_pf)) if _is_scheduled(result) else result.beta


@steering
def _restated(result: Any, pf: Array) -> dict[str, Array]:
    pf, own = _inside(pf), _inside(whole_pf(result))
    since = _inside(result.pf * pf / own) if _is_scheduled(result) else pf
    fields = dict.fromkeys(("beta", "form_beta"), -normal.score(since)) | {"total_pf": pf}
    fields |= dict.fromkeys(("pf", "tvedt", "hohenbichler", "breitung"), since)
    fields = {name: new for name, new in fields.items() if getattr(getattr(result, name, None), "shape", 0) == pf.shape}
    if getattr(result, "annual_pf", None) is not None:
        fields["annual_pf"] = result.annual_pf * pf / own
    return fields


def with_pf(result: Any, pf: Array) -> Any:
    """`result` with `pf` as its `whole_pf`, and each other field that states a failure probability in proportion."""
    return dataclasses.replace(result, **as_jax(_restated(result, pf)))


def forgets_early_failures(function: Callable[[Any], Any], design: Any, seen: AnalysisCalls) -> Any:
    """Whether `function` depends on the `pf` or `beta` of a result with scheduled inspections."""
    if not any(map(_is_scheduled, seen.results)):
        return False

    def value(pf: float, beta: float) -> Any:
        def changed(result: Any) -> Any:
            ones = jnp.ones(np.shape(result.pf))
            return dataclasses.replace(result, pf=pf * ones, beta=beta * ones) if _is_scheduled(result) else result

        return replay(function, design, list(map(changed, seen.results)))

    return jnp.any(value(1e-9, 6.0) != value(0.5, 0.0))
