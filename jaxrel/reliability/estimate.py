"""What a simulation found, and how it reaches the user: as a result, a warning or an error."""

import enum
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import warn
from jaxrel.core.results import Result, Table
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_jax
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.source import Source


class Trouble(enum.IntEnum):
    NONE = 0
    CROWDED = 1  # there are more ways to fail than the method can follow
    # With these there is no estimate.
    STARVED = 2  # the budget ran out first
    FLAT = 3  # the margin gives no lead toward failure
    UNDEFINED = 4  # the margin is NaN, or an input is wrong


def trouble_of(undefined: Array, starved: Array, other: Array, kind: Trouble) -> Array:
    """The first that holds."""
    return xp.where(undefined, int(Trouble.UNDEFINED), xp.where(starved, int(Trouble.STARVED), other * int(kind)))


class Estimate(NamedTuple):
    pf: Array
    beta: Array
    cov: Array
    interval: Array
    converged: Array
    evaluations: Array
    trouble: Array
    witness: Array  # a point where the margin is NaN

    @classmethod
    def of(
        cls, pf: Array, cov: Array, interval: Array, converged: Array, evaluations: Any, trouble: Array, witness: Array
    ) -> "Estimate":
        ok = trouble <= Trouble.CROWDED
        pf = nan_unless(ok, pf)
        pf = pf + frozen(pf.clip(0, 1) - pf)
        cov, interval = diagnostic(nan_unless(ok, (cov, interval)), pf)
        beta = nan_unless(ok, -normal.score(pf))
        return cls(pf, beta, cov, interval, converged & (trouble == Trouble.NONE), evaluations, trouble, witness)

    def figures(self, source: Source) -> dict[str, Any]:
        names = "pf", "beta", "cov", "interval", "converged"
        return as_jax({name: getattr(self, name) for name in names} | {"evaluations": source.count(self.evaluations)})


class Samples(eqx.Module):
    """Kept samples, along the first axis. The sum of `weights` over those that `failed` estimates Pf."""

    values: Any  # shaped like the inputs
    u: Array
    weights: Array
    failed: Array


class SimulationResult(Result):
    """An estimate of Pf. `cov` is its own coefficient of variation, and `interval` holds the truth 95 % of the time."""

    pf: Array
    beta: Array
    cov: Array
    interval: Array
    evaluations: Array
    samples: Samples | None

    def _tables(self) -> list[Table]:
        return [self._fields("pf", "beta", "cov", "interval", "converged", "evaluations")]


def announce(name: str, estimate: Estimate, source: Source, effort: Effort, throw: bool) -> None:
    """Warn of an estimate that falls short, or raise where there is none. A traced one says nothing."""
    converged = concrete(estimate.converged)
    if converged is None or converged:
        return
    known = jax.tree.map(concrete, estimate)
    spent = f"{name} used {source.count(known.evaluations):,} evaluations"
    if known.trouble > Trouble.CROWDED:
        if throw:
            raise source.failure(_why(spent, known, source))
    elif known.pf == 0:
        warn(f"{spent} and saw no failure. Pf is below {known.interval[1]:.2g}, and failure may be impossible.")
    elif known.trouble == Trouble.CROWDED:
        warn(f"{name} found more ways to fail than it could follow, so Pf may be too low. Try subset_simulation.")
    elif known.cov == np.inf:
        warn(f"{spent}, which is too few to tell the error of its estimate. Raise max_evaluations.")
    else:
        asked = (
            f"not the {concrete(effort.cov):.2g}" if effort.samples == 0 else f"short of the {effort.samples:,} samples"
        )
        warn(
            f"{spent} and reached a c.o.v. of {known.cov:.2g}, {asked} asked for. "
            "Raise max_evaluations, or try another method."
        )


def _why(spent: str, estimate: Estimate, source: Source) -> str:
    if estimate.trouble == Trouble.STARVED:
        return f"{spent} and stopped before it reached failure, so it has no estimate. Raise max_evaluations."
    if estimate.trouble == Trouble.FLAT:
        return f"{spent}, and the limit state is flat, so nothing leads toward failure. Try importance_sampling."
    if np.isnan(np.asarray(estimate.witness)).any():
        return "An input is not valid."
    return (
        f"The limit state is NaN at {source.describe(estimate.witness)}. Give such values their physical meaning, with "
        "jnp.maximum for instance, or choose distributions that cannot take them."
    )
