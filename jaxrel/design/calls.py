"""The analyses that a cost or a constraint calls, and its value had they found another Pf."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.extend.core import get_opaque_trace_state

from jaxrel.core.compiling import compiled
from jaxrel.core.watching import watching
from jaxrel.probability import normal


class Record(NamedTuple):
    value: Any
    calls: list[partial]
    results: list[Any]
    hidden: bool  # an analysis ran within the function's own `jit`, `vmap` or loop, and its result cannot leave that


def record(function: Callable[[Any], Any], design: Any) -> Record:
    level, calls, results, hidden = get_opaque_trace_state(), [], [], []

    def watcher(call: partial) -> Any:
        if get_opaque_trace_state() != level:
            hidden.append(True)
            return call()
        calls.append(call)
        results.append(call(throw=False))
        return results[-1]

    with watching(watcher):
        return Record(function(design), calls, results, bool(hidden))


def replay(function: Callable[[Any], Any], design: Any, results: Sequence[Any]) -> Any:
    """The value of `function` when its analyses return `results`, in the order in which they were recorded."""
    level, answers = get_opaque_trace_state(), iter(results)
    with watching(lambda call: next(answers) if get_opaque_trace_state() == level else call()):
        return function(design)


@compiled
def _pf_and_beta(pf: Array) -> tuple[Array, Array]:
    pf = jnp.clip(pf, 1e-299, 1 - 1e-15)
    return pf, -normal.score(pf)


def with_pf(result: Any, pf: Array) -> Any:
    """`result` with `pf` in each field that states the failure probability."""
    pf, beta = _pf_and_beta(pf)
    fields = {"beta": beta, "form_beta": beta} | dict.fromkeys(("pf", "tvedt", "hohenbichler", "breitung"), pf)
    fields = {name: new for name, new in fields.items() if getattr(getattr(result, name, None), "shape", 0) == pf.shape}
    if getattr(result, "annual_pf", None) is not None:
        fields["annual_pf"] = result.annual_pf * pf / _pf_and_beta(result.pf)[0]
    return dataclasses.replace(result, **fields)
