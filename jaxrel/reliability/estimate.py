"""The estimate that every simulation ends in, and how it reaches the user: as a result, a warning or an error.

An estimator cannot raise under `jit`, so it records what went wrong as a `Trouble`, and `announce` reads that later.
"""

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
    """What went wrong in a simulation, in rising order of gravity."""

    NONE = 0
    CROWDED = 1  # there are more ways to fail than the method can follow
    # With these there is no estimate.
    STARVED = 2  # the budget ran out first
    FLAT = 3  # the margin gives no lead toward failure
    UNDEFINED = 4  # the margin is NaN, or an input is wrong


def trouble_of(undefined: Array, starved: Array, other: Array, kind: Trouble) -> Array:
    """The gravest trouble that holds. `other` says whether the trouble `kind` does."""
    return xp.where(undefined, int(Trouble.UNDEFINED), xp.where(starved, int(Trouble.STARVED), other * int(kind)))


class Estimate(NamedTuple):
    """The figures of a simulation, before they are put in the terms of the user."""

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
        """The figures are NaN if `trouble` leaves no estimate, and only `pf` and `beta` have derivatives."""
        ok = trouble <= Trouble.CROWDED
        pf = nan_unless(ok, pf)
        pf = pf + frozen(pf.clip(0, 1) - pf)  # weights can carry an estimate past 1; its derivative is kept
        cov, interval = diagnostic(nan_unless(ok, (cov, interval)), pf)
        beta = nan_unless(ok, -normal.score(pf))
        return cls(pf, beta, cov, interval, converged & (trouble == Trouble.NONE), evaluations, trouble, witness)

    def figures(self, source: Source) -> dict[str, Any]:
        """The fields that every `SimulationResult` has."""
        names = "pf", "beta", "cov", "interval", "converged"
        return as_jax({name: getattr(self, name) for name in names} | {"evaluations": source.count(self.evaluations)})


class Samples(eqx.Module):
    """Kept samples, along the first axis. The sum of `weights` over those that `failed` estimates Pf."""

    values: Any  # shaped like the inputs
    u: Array
    weights: Array
    failed: Array


class SimulationResult(Result):
    """An estimate of Pf by simulation, with its error.

    Attributes:
        pf: The probability of failure.
        beta: The reliability index, −Φ⁻¹(pf).
        cov: The coefficient of variation of `pf` as an estimate. It has no derivative.
        interval: The two ends of a range that holds the true Pf 95 % of the time. It has no derivative.
        converged: Whether the run reached the accuracy, or drew the samples, that was asked for.
        evaluations: Of the limit state. For a black box, the points that it was given.
        samples: With `keep=`, the samples along a first axis: `values` (shaped like the inputs), `u` (in standard
            normal space), `weights` and `failed`. The weights of the failed ones sum to Pf. They have no derivative.
            Otherwise None.
    """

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
    """The message for a simulation that has no estimate."""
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
