"""The two problems that the benchmarks solve."""

from typing import Any

import jaxrel as rel

BAR = {"strength": rel.LogNormal(mean=300, cov=0.1), "load": rel.Gumbel(mean=150, std=20)}
VARIABLES = {"flaw": (1.2, 0.8), "critical": (20, 0.1), "c": (2.5e-13, 0.5), "bias": (1, 0.15)}  # mean and c.o.v.


def margin(x: dict[str, Any]) -> Any:
    return x["strength"] - x["load"]


def riser(scale: float = 5, flaw_mean: float = 1.2) -> Any:
    variables = VARIABLES | {"flaw": (flaw_mean, VARIABLES["flaw"][1])}
    flaw, critical, c, bias = (rel.LogNormal(mean=mean, cov=cov) for mean, cov in variables.values())
    cycles = rel.WeibullRanges(scale=scale, shape=1, rate=4e6, bias=bias)
    return rel.Component(flaw, critical, rel.FixedShape(y=1.12, aspect=0.2), rel.Paris(c=c, m=3), cycles)
