"""The analyses that a cost or a constraint calls, and its value had they found another Pf."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from jax import Array
from jax.extend.core import get_opaque_trace_state

from jaxrel.core.arrays import xp
from jaxrel.core.recording import recording
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_jax, steering


class Record(NamedTuple):
    value: Any
    calls: list[partial]
    results: list[Any]
    hidden: bool  # an analysis ran within the function's own `jit`, `vmap` or loop, and its result cannot leave that


def record(function: Callable[[Any], Any], design: Any) -> Record:
    level, calls, results, hidden = get_opaque_trace_state(), [], [], []

    def recorder(call: partial) -> Any:
        if get_opaque_trace_state() != level:
            hidden.append(True)
            return call()
        calls.append(call)
        results.append(call(throw=False))
        return results[-1]

    with recording(recorder):
        return Record(function(design), calls, results, bool(hidden))


def replay(function: Callable[[Any], Any], design: Any, results: Sequence[Any]) -> Any:
    """The value of `function` when its analyses return `results`, in the order in which they were recorded."""
    level, answers = get_opaque_trace_state(), iter(results)
    with recording(lambda call: next(answers) if get_opaque_trace_state() == level else call()):
        return function(design)


@steering
def _restated(result: Any, pf: Array) -> dict[str, Array]:
    pf, own = (xp.clip(each, 1e-299, 1 - 1e-15) for each in (pf, result.pf))
    fields = dict.fromkeys(("beta", "form_beta"), -normal.score(pf))
    fields |= dict.fromkeys(("pf", "tvedt", "hohenbichler", "breitung"), pf)
    fields = {name: new for name, new in fields.items() if getattr(getattr(result, name, None), "shape", 0) == pf.shape}
    if getattr(result, "annual_pf", None) is not None:
        fields["annual_pf"] = result.annual_pf * pf / own
    return fields


def with_pf(result: Any, pf: Array) -> Any:
    """`result` with `pf` in each field that states the failure probability."""
    return dataclasses.replace(result, **as_jax(_restated(result, pf)))
