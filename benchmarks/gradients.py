"""The cost of a gradient with respect to every number of a model, over the cost of the value."""

from collections.abc import Callable, Iterator
from typing import Any

import jax

import jaxrel as rel
from benchmarks.models import BAR, margin, riser
from benchmarks.timing import Row, duration, warm

_JOBS: dict[str, tuple[Callable[[Any], Any], Any]] = {
    "form": (lambda inputs: rel.form(margin, inputs).beta, BAR),
    "line_sampling": (lambda inputs: rel.line_sampling(margin, inputs).pf, BAR),
    "assess": (lambda weld: rel.assess(weld, times=25).pf, riser()),
    "acceptable_flaw": (lambda weld: rel.acceptable_flaw(weld, life=25, target_pf=1e-5).size, riser()),
}


def rows() -> Iterator[Row]:
    for name, (value, model) in _JOBS.items():
        for how, wrap in (("under `jit`", jax.jit), ("plain", lambda function: function)):
            calls = (jax.tree_util.Partial(wrap(function), model) for function in (jax.grad(value), value))
            slow, quick = warm(*calls)
            yield Row(f"`{name}`, {how}", duration(slow), duration(quick), slow / quick, "3")
