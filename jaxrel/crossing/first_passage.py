"""The probability that a limit state with processes among its inputs fails at any time up to each of several.

This file checks the arguments, hands them to one of the `METHODS`, and turns that method's curve into the result.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.arrays import xp
from jaxrel.core.checks import as_scalar, as_times, enforce, not_negative, positive
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic, nan_unless
from jaxrel.core.errors import ModelError, one_of, unknown, warn
from jaxrel.core.extrema import clip, maximum, shortfall
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.crossing import ensemble, extremes, histories, outer
from jaxrel.crossing.flux import CROSSINGS, FARTHEST, CrossingRate, Scheme
from jaxrel.crossing.passage import Passage, TracedLimitState
from jaxrel.crossing.settings import Curve, Settings
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_jax, as_numpy, is_plain, last_step, prepared
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.source import values_and_effects

METHODS: dict[str, Callable[[Settings], Curve]] = {
    "outer": outer.conditional,
    "directional": functools.partial(outer.conditional, rule="rays"),
    "point-crossing": functools.partial(outer.conditional, singly=True),
    "fpi": functools.partial(outer.conditional, form=True),
    "nested-form": functools.partial(outer.conditional, form=True, rule="plane"),
    "laplace": functools.partial(outer.conditional, form=True, rule="plane", order=2),
    "laplace-first-order": functools.partial(outer.conditional, form=True, rule="plane", order=1),
    "slow-barrier": outer.slow_barrier,
    "ensemble": ensemble.ensemble,
    "ensemble-corrected": ensemble.corrected,
    "parallel-system": ensemble.parallel_system,
    "upper-bound": ensemble.upper_bound,
    "lower-bound": ensemble.lower_bound,
    "time-integrated": extremes.time_integrated,
    "turkstra": extremes.turkstra,
    "simulation": histories.by_histories,
}
# the methods that take no `crossings`
_RICE_ALONE = ("parallel-system", "upper-bound", "lower-bound", "time-integrated", "turkstra", "simulation")
_WITH_STEP = ("parallel-system", "simulation")


def options_for(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options without those that only other methods take."""
    takes = {"crossings": method not in _RICE_ALONE, "step": method in _WITH_STEP, "slow": method == "slow-barrier"}
    return {name: value for name, value in options.items() if takes.get(name, True)}


class FirstPassage(Result):
    """The probability of failure over time, from `first_passage`. The arrays have one value for each time.

    `pf` and `beta` have derivatives. To differentiate `cov`, `hazard`, `dominance` or `importance` raises.

    Attributes:
        times: The times that were asked for.
        pf: The probability of failing by each time, or at the start.
        beta: The reliability index −Φ⁻¹(pf).
        cov: The numerical error of `pf`, as a coefficient of variation. It leaves out the error of the method.
        hazard: The rate of first failures among the survivors, as a mean since the time before.
        dominance: The share of β² that is the variables' and not the loads'. Near 1, failure comes from a weak
            structure rather than a great load. It is None for a method with no design point.
        importance: α² of each variable, and of the processes together, at the latest time; or None likewise.
        evaluations: The work that was done, as the method counts it.
        method: The method's name.
        bound: "upper" or "lower" where `pf` is a bound, and otherwise None.
        converged: Whether every figure reached its accuracy.
    """

    times: Array
    pf: Array
    beta: Array
    cov: Array
    hazard: Array
    dominance: Array | None
    importance: dict[str, Array] | None
    evaluations: Array
    method: str = eqx.field(static=True)

    @property
    def bound(self) -> str | None:
        """Which bound `pf` is, "upper" or "lower"; or None if it is an estimate."""
        return self.method.removesuffix("-bound") if self.method.endswith("-bound") else None

    def _tables(self) -> list[Table]:
        figures = {"time": self.times, "pf" if self.bound is None else f"{self.bound} bound on pf": self.pf}
        figures |= {"beta": self.beta, "cov": self.cov}
        if self.dominance is not None:
            figures["dominance"] = self.dominance
        shares = [[name, show(value)] for name, value in (self.importance or {}).items()]
        importance = [["variable", "importance"], *shares] if shares else []
        return [columns(**figures), importance, self._fields("method", "converged", "evaluations")]


@last_step
def _figures(curve: Curve, times: Array, passage: Passage) -> dict[str, Any]:
    """The fields of a `FirstPassage`."""
    flat, valid = times.ravel(), xp.all(not_negative("times", times).holds)
    # Noise must not make Pf fall with time, so each is raised to the largest before it.
    pf = nan_unless(valid, clip(curve.pf + shortfall(xp.nan_to_num(curve.pf), flat), 0, 1))
    order, hazards = xp.argsort(flat, stable=True), -xp.log1p(-pf)
    earlier = xp.searchsorted(flat[order], flat)  # a time that is repeated has the same one before it
    spans, rises = (column - xp.append(0.0, column[order])[earlier] for column in (flat, hazards))
    hazard = xp.where(spans > 0, rises / maximum(spans, 1e-300), xp.nan)
    others, importance = {"cov": curve.cov, "hazard": hazard, "dominance": None}, None
    if curve.alpha is not None:
        last, others["dominance"] = curve.alpha[order[-1]], 1 - curve.alpha[:, -1] ** 2
        own = values_and_effects(passage.transform, last[: passage.size], last[: passage.size])[1] ** 2
        own = own * (1 - last[-1] ** 2) / maximum(own.sum(), 1e-300)
        importance = passage.transform.layout.by_name(own) | {" + ".join(passage.names): last[-1] ** 2}
    figures = {"pf": pf, "beta": -normal.score(pf)} | diagnostic(others, pf)
    return jax.tree.map(lambda figure: figure.reshape(times.shape), figures) | {
        "times": times,
        "importance": diagnostic(importance, pf),
        "converged": curve.converged.all() & valid,
        "evaluations": curve.evaluations.sum(),
    }


@prepared
def _nearest_nan(passage: Passage, time: Array) -> Array:
    """How many deviations out the margin is first NaN, as one load or all move, with the variables at their medians."""
    size, values = len(passage.names), passage.medians()
    directions = np.concatenate([sign * np.vstack([np.eye(size), np.full(size, size**-0.5)]) for sign in (1, -1)])
    radii = np.arange(1, FARTHEST, 0.25)
    margins = jnp.vectorize(lambda z: passage.margin(values, z, jnp.ones(size), time), signature="(n)->()")
    return jnp.min(jnp.where(jnp.isnan(margins(radii[:, None, None] * directions)), radii[:, None], jnp.inf))


def _warn_of_far_nan(result: FirstPassage, passage: Passage) -> None:
    """A NaN beyond 12 deviations counts as failure. That only shows in a Pf as small as the chance of getting there."""
    pf, times = concrete(result.pf), concrete(result.times)
    if pf is None or times is None or not passage.names or not 0 < pf.min() < 1e-28 or not is_plain(passage):
        return
    radius = float(_nearest_nan(as_numpy(passage), times.flat[pf.argmin()]))
    if pf.min() < 1e4 * math.erfc((radius - 0.25) / 2**0.5):
        warn(
            f"The limit state is NaN for loads about {radius:.0f} standard deviations out, and that counts as failure. "
            f"So a Pf of {pf.min():.2g} may be that of the NaN alone. Give such loads their meaning."
        )


def first_passage(
    g: Callable[[Any, Any], Any],
    inputs: Any,
    *,
    times: ArrayLike | Sequence[float],
    method: str = "outer",
    crossings: CrossingRate = "rice",
    slow: Sequence[str] = (),
    step: ArrayLike | None = None,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> FirstPassage:
    """The probability that `g(x, t) <= 0` at some time from zero to each of `times`.

    A variable keeps one value for the whole life, and `g` gets the value of each process at `t`. The default method
    integrates the crossing rate over time for fixed variables, and then averages over the variables. It takes the
    crossings of one structure as independent, which errs on the safe side.

    Args:
        g: The limit state `g(x, t)`, written in JAX. `x` has the structure of `inputs`.
        inputs: A pytree of distributions, processes and numbers.
        times: One time or several, in any order, in the processes' unit of time.
        method: "outer", the default. Its variants are "directional", "point-crossing", "fpi", "nested-form", "laplace",
            "laplace-first-order" and "slow-barrier". "ensemble", "ensemble-corrected" and "parallel-system" average the
            rate first. "time-integrated" and "turkstra" use a load's maximum. "upper-bound" and "lower-bound" are
            bounds, and "simulation" counts failures among histories. The manual says where each breaks.
        crossings: "rice", the default, counts every crossing. "vanmarcke" and "envelope" allow for the clumps of a
            narrow band.
        slow: For "slow-barrier", the names of the processes that change slowly. By default none.
        step: The time step of "simulation", which by default follows from the quickest load; or of "parallel-system",
            which by default takes none. A process with no derivative needs one.
        key: A seed or a JAX key. The default is a fixed one.
        cov: The accuracy to reach, as a coefficient of variation. By default 0.005, or 0.03 for "simulation".
        samples: In place of `cov`, a fixed number of samples.
        max_evaluations: The budget. By default 200,000, or 10⁹ margins for "simulation".
        throw: Whether a failed analysis raises `AnalysisError`, the default, or gives NaN.

    Returns:
        A `FirstPassage`. By every method but "simulation", its `pf` has derivatives with respect to the inputs, the
        times, and whatever `g` closes over.

    Raises:
        ModelError: If the method does not suit the model or the options.
        AnalysisError: If the limit state is NaN where it counts, or the method cannot follow its shape.

    Source:
        Rice's formula for the rate, and Wen and Chen (1987) for the outer integral. Beck (2003) compares the methods.

    Example:
        ```python
        import jaxrel as rel

        load = rel.GaussianProcess(mean=3, std=0.5, correlation=rel.SquaredExponential(length=10))
        inputs = {"strength": rel.Normal(mean=5, std=0.3), "load": load}
        result = rel.first_passage(lambda x, t: x["strength"] - 0.01 * t - x["load"], inputs, times=10)
        print(f"{result.pf:.1e}")  # 1.2e-03
        ```
    """
    method, crossings = one_of("method", method, tuple(METHODS)), one_of("crossings", crossings, CROSSINGS)
    limit_state, times = TracedLimitState(g, inputs), as_times(times)
    names, slow = limit_state.passage.names, (slow,) if isinstance(slow, str) else tuple(slow)
    enforce([not_negative("times", times)])
    if crossings != "rice" and (method in _RICE_ALONE or any(limit_state.passage.jumps)):
        raise ModelError(
            'is only for smooth processes, and the methods that integrate a rate, such as "outer".', "crossings"
        )
    if slow and method != "slow-barrier":
        raise ModelError('is only for method="slow-barrier".', "slow")
    for name in set(slow) - set(names):
        raise ModelError(unknown("process", name, names), "slow")
    if step is not None:
        if method not in _WITH_STEP:
            raise ModelError('is only for the methods "simulation" and "parallel-system".', "step")
        enforce([positive("step", step := as_scalar(step, "step"))])
    accuracy, budget = (0.03, 10**9) if method == "simulation" else (0.005, 200_000)
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=accuracy, default_budget=budget)
    scheme = Scheme(crossings, slow=tuple(sorted({names.index(name) for name in slow})))
    settings = Settings(limit_state, times.ravel(), effort, scheme, step, throw)
    result = FirstPassage(
        method=method, **as_jax(_figures(settings.solve(METHODS[method]), times, limit_state.passage))
    )
    _warn_of_far_nan(result, limit_state.passage)
    return result
