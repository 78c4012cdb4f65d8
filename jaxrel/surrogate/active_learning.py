"""Active learning: Pf from a Gaussian-process surrogate of the limit state, which chooses where to call the solver.

Choose it for a solver that takes minutes a call, with up to about ten variables and a continuous margin.
"""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrel.core.arrays import on_host
from jaxrel.core.checks import as_count
from jaxrel.core.compiling import is_traced
from jaxrel.core.errors import AnalysisError, warn
from jaxrel.core.results import Table, show
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_jax, as_numpy
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.importance import Moments, importance_of
from jaxrel.reliability.source import variables_of
from jaxrel.reliability.systems import Logic, System
from jaxrel.surrogate.call_file import CallFile
from jaxrel.surrogate.calls import Space
from jaxrel.surrogate.kriging import scikit_learn
from jaxrel.surrogate.learning import Learner, Settings, Stop
from jaxrel.surrogate.model import Population
from jaxrel.surrogate.runner import Member, Runner

_NO_TRACING = (
    "active_learning chooses its calls one round at a time in Python, so it has no derivative and cannot run under "
    "jit, vmap or grad. Call it plainly. For a derivative, differentiate form of a black_box."
)


class ActiveLearningResult(SimulationResult):
    """What `active_learning` found.

    Attributes:
        pf: The probability that the surrogate's mean is at most zero.
        beta: The reliability index, −Φ⁻¹(pf).
        cov: The coefficient of variation of `pf`, from the surrogate's doubt and from the sampling on it.
        interval: A 95 % interval. Its ends are the Pf with the margin two of the surrogate's standard deviations
            higher and lower everywhere, widened by the sampling error.
        converged: Whether `cov` was reached, and a last look in all directions found no further way to fail.
        evaluations: The calls of the solver that this run made. Earlier calls are not counted.
        importance: The share of each variable in failure, by name, as for `failure_probability`.
        calls: Every call, the earlier ones first, as a dict of NumPy columns: one for each random number and each
            constant, and `margin`. A system also has `member`, from 1. pandas and polars take it, and so does `calls=`.
        samples: Always None.
    """

    importance: dict[str, Array]
    calls: dict[str, np.ndarray]

    def _tables(self) -> list[Table]:
        rows = [[name, show(share)] for name, share in self.importance.items()]
        return [*super()._tables(), [["variable", "importance"], *rows]]


def _figures(population: Population | None, space: Space) -> dict[str, Any]:
    if population is None:
        pf, cov, interval, shares = np.nan, np.nan, np.full(2, np.nan), np.full(space.size, np.nan)
    else:
        pf, cov, interval = population.probability(), population.cov, population.interval
        moments = Moments.of(space.transform, population.u, population.failed_weights)
        shares = importance_of(moments, space.transform, population.sampling_cov).shares
    figures = {"pf": pf, "beta": -normal.score(np.float64(pf)), "cov": cov, "interval": interval}
    return jax.tree.map(np.asarray, figures | {"importance": space.layout.by_name(shares)})


def _failed_calls(runner: Runner, space: Space) -> str:
    """A sentence on the calls that gave no margin."""
    failed = np.isnan(runner.calls.margin)
    cause = "" if runner.error is None else f" The first error was {runner.error!r}."
    where = space.describe(runner.calls.values[failed][0])
    return f"The solver gave no margin in {failed.sum()} of {len(failed)} calls, as at {where}.{cause}"


def _announce(stop: Stop, population: Population | None, runner: Runner, space: Space, cov: float, throw: bool) -> None:
    """Warn of an estimate that falls short, or raise where there is none."""
    spent, has_failed = f"active_learning made {len(runner.calls.margin):,} calls", np.isnan(runner.calls.margin).any()
    go_on = "Raise max_evaluations, and pass this result as calls= to go on from it."
    if population is None:
        if throw:
            why = _failed_calls(runner, space) if has_failed else "Raise max_evaluations."
            raise AnalysisError(f"{spent}, and has too few margins to fit a surrogate. {why}") from runner.error
    elif stop is Stop.FAILED_CALLS:
        warn(
            f"{_failed_calls(runner, space)} So active_learning stopped, and its Pf counts the region around them as "
            "failed. That region is only roughly known, so Pf may lie above the interval. Where the solver breaks down "
            "because the structure fails, return a negative margin."
        )
    elif stop is Stop.NO_FAILURE:
        warn(f"{spent} and saw no failure that matters. Its surrogate puts Pf below {population.interval[1]:.2g}.")
    elif stop is Stop.SAMPLING:
        warn(f"{spent}, but sampling its surrogate reached a c.o.v. of only {population.cov:.2g}. Raise cov.")
    elif stop is Stop.BUDGET:
        short = (
            "but had none left to look for other ways to fail"
            if population.cov <= cov
            else f"and reached a c.o.v. of {population.cov:.2g}, not the {cov:.2g} asked for"
        )
        warn(f"{spent} {short}. {go_on}" + (f" {_failed_calls(runner, space)}" if has_failed else ""))
    elif has_failed:
        warn(f"{_failed_calls(runner, space)} Pf does not rest on them.")


def active_learning(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float = 0.025,
    max_evaluations: int = 300,
    workers: int | Executor | None = None,
    batch: int | None = None,
    calls: Any = None,
    file: str | os.PathLike[str] | None = None,
    throw: bool = True,
) -> ActiveLearningResult:
    """The probability that `g(x) <= 0` from some tens of calls of `g`, by a Gaussian-process surrogate.

    It needs scikit-learn: `pip install "jaxrel[surrogate]"`. It refuses `jit`, `vmap` and `grad`.
    A way to fail of which no call gives a sign is missed, and the interval does not allow for it.

    Args:
        g: The limit state: any Python function, a `black_box`, or a `series` or `parallel` system of them. It is never
            traced. It gets the inputs with NumPy values in place of the distributions, and returns a margin in any
            unit. A call that raises or returns NaN is tried once more, a little aside.
        inputs: A pytree of distributions and constants, or a NumPyro model.
        key: A JAX key or a whole number. By default a fixed one, so that a run repeats.
        cov: The coefficient of variation to reach, with the surrogate's doubt. By default 0.025, an interval of ±5 %.
        max_evaluations: The most calls that this run may make, by default 300. Each member of a system is called, and
            counted, on its own.
        workers: A number of threads, or a `concurrent.futures.Executor`. By default that of the `black_box`, or else 1.
        batch: The calls that are proposed in each round. By default, one for each worker.
        calls: Calls already made: an earlier result, or a dict of columns or a data frame like its `calls`. They may
            have been made for other distributions, but must be of the same solver. By default, none.
        file: A CSV file to which each call is added as it ends. The calls that it already holds are used, so running
            the same script again goes on after a crash. It is refused if it was made for other variables or constants.
            It cannot tell that `g` itself has changed. By default, nothing is written.
        throw: Whether too few margins for any estimate raise `AnalysisError` (the default), or give NaN.

    Returns:
        Pf with its interval, the importance of each variable, and the table of calls. It warns, and `converged` is
        False, if the budget ends first, if no failure is seen, or if the solver gives no margin where that matters.

    Raises:
        ModelError: An input, `calls` or `file` is wrong, or `g` returns something other than one number.
        AnalysisError: There is no estimate, or JAX is tracing. Any exception that ends a run, Ctrl-C too, holds the
            table of the calls so far as its attribute `calls`.
        ImportError: scikit-learn is not installed.

    Source:
        AK-MCS (Echard, Gayton and Lemaire 2011), with importance sampling in place of Monte Carlo, and stepwise
        uncertainty reduction (Bect, Ginsbourger, Li, Picheny and Vazquez 2012) in simplified form to choose the calls.

    Example:
        ```python
        import math

        import jaxrel as rel

        inputs = {"strength": rel.LogNormal(mean=300, cov=0.1), "load": rel.LogNormal(mean=150, cov=0.1)}
        result = rel.active_learning(lambda x: math.log(x["strength"] / x["load"]), inputs)
        print(f"{result.beta:.1f}", result.evaluations < 30)  # 4.9 True
        ```
    """
    if is_traced():
        raise AnalysisError(_NO_TRACING)
    scikit_learn()  # before any call is paid for
    variables, template = variables_of(g, inputs)
    functions, logic = (g.members, g.logic) if isinstance(g, System) else ([g], Logic(False, (0,)))
    members = [Member.of(function, workers) for function in functions]
    effort = as_numpy(effort_of(key, cov, None, max_evaluations, default_cov=0.025, default_budget=300))
    width = max(member.width for member in members) if batch is None else as_count(batch, "batch")
    settings = Settings(effort.key, float(effort.cov), width, int(effort.max_evaluations))

    space = Space(variables, template, len(members))
    earlier, record = space.no_calls(), None if file is None else CallFile(file, space)
    if isinstance(calls, ActiveLearningResult):
        calls = calls.calls
        space.require_own_columns(list(calls), "calls")
    if calls is not None:
        earlier = space.from_table(calls, "calls")
    if record is not None:
        earlier = earlier.plus(record.open()).without_repeats()
    runner = Runner(members, space, record)
    try:
        with on_host():
            population, stop = Learner(logic, space, runner, earlier, settings).learn()
            figures = _figures(population, space)
        _announce(stop, population, runner, space, settings.cov, throw)
    except BaseException as error:
        error.calls = space.to_table(earlier.plus(runner.calls))  # type: ignore[attr-defined]
        error.add_note("The calls so far are in this exception's attribute `calls`. Pass them as calls= to go on.")
        raise
    figures |= {"converged": np.bool_(stop is Stop.CONVERGED), "evaluations": np.int64(len(runner.calls.margin))}
    return ActiveLearningResult(samples=None, calls=space.to_table(earlier.plus(runner.calls)), **as_jax(figures))
