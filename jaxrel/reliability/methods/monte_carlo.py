"""Plain Monte Carlo. It assumes nothing of the limit state, and needs about 1/(Pf cov²) samples."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from jaxrel.core.arrays import Array, for_loop, is_on_host, placeholder, traced_once, xp
from jaxrel.core.compiling import compiled
from jaxrel.core.threads import cores, spread
from jaxrel.probability.points import random_normals
from jaxrel.reliability.drive import as_numpy
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.simulation import REPLICATES, Draw, Sampler, Sums, simulate
from jaxrel.reliability.stopping import Span, Tally

_Z_OF_95 = 1.959964  # Φ⁻¹(0.975)
_CHUNKS_FOR_A_THREAD = 8  # about 2 ms of work, against 0.3 ms to start one
_CHUNKS_IN_A_DRAW = 512  # about 0.1 s of work, after which the run can be interrupted


@compiled
def _kernel_of_chunks(sampler: "MonteCarlo", g: Function, state: Array, span: Span) -> Tally:
    """The tally of the chunks from the first of the span's two numbers to the second, as one compiled loop. For a cheap
    margin that is quicker than making the points in NumPy.
    """

    @traced_once
    def of(number: Array) -> Tally:
        return sampler.tally(g, state, span._replace(numbers=number[None]))[0]

    empty = placeholder(of, span.numbers[0])
    empty = empty._replace(witness=empty.witness + np.nan)
    return for_loop(span.numbers[0], span.numbers[1] + 1, lambda number, old: old.plus(of(number)), empty)


class MonteCarlo(Sampler):
    fewest: ClassVar[int] = 1

    def chunk_size(self, g: Function) -> int:
        within_cache = 2**16 >> (g.size - 1).bit_length()
        return max(REPLICATES, min(8192, within_cache))

    def draw(self, g: Function, state: Array, chunks: Array, active: Array) -> Draw:
        u = random_normals(state, chunks[0] * self.chunk_size(g) + xp.arange(len(active)), g.size)
        margin = g.evaluate(g.only_if(active, u))
        return Draw(u, 1.0, margin <= 0, xp.isnan(margin).astype(float))

    def together(self, g: Function) -> int:
        return _CHUNKS_IN_A_DRAW if g.is_cheap else 1

    def tally(self, g: Function, state: Array, span: Span) -> tuple[Tally, Any]:
        """The sums are counts, so they do not depend on how the chunks are shared among the cores."""
        if not (is_on_host() and g.is_cheap):
            return super().tally(g, state, span)

        def of(part: Array) -> Tally:
            return as_numpy(_kernel_of_chunks(self, g, state, span._replace(numbers=part[np.array([0, -1])])))

        threads = max(1, min(cores(), len(span.numbers) // _CHUNKS_FOR_A_THREAD))
        return functools.reduce(Tally.plus, spread(of, np.array_split(span.numbers, threads))), ()

    def first_count(self, g: Function) -> int:
        return 256 if g.external else 8192

    def error(self, pf: Array, sums: Sums, count: Array) -> tuple[Array, Array]:
        """Wilson's interval, with a correction for continuity that keeps it honest for a few failures."""
        n, z, sides = count.astype(float), _Z_OF_95, xp.array([-1, 1])
        p = xp.clip(pf + sides * 0.5 / n, 0, 1)
        interval = (p + z**2 / (2 * n) + sides * z * xp.sqrt(p * (1 - p) / n + z**2 / (4 * n**2))) / (1 + z**2 / n)
        return xp.sqrt((1 - pf) / (n * pf)), xp.where(p == 1, 1.0, interval)

    def next_count(self, g: Function, count: Array, shortfall: Array) -> Array:
        """The error falls as 1/√count. A stage grows at least 2 %, and at most fourfold: an early error is rough."""
        return xp.clip(xp.ceil(count * shortfall**2), 1.02 * count + 32, 4 * count).astype(int)


def monte_carlo(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    keep: bool | int = False,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, by counting failures among independent samples.

    It assumes nothing of the limit state, and needs about 1 / (Pf cov²) samples.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        key: A JAX key or a whole number. By default a fixed one, so that a run repeats.
        cov: The coefficient of variation of Pf at which to stop. By default 0.02.
        samples: A fixed number of samples, in place of `cov`. By default, as many as `cov` needs.
        keep: True to return all the samples in `samples`, or a number for the first so many. By default False. It is
            refused for a black box.
        max_evaluations: The most evaluations of `g`. By default 1e8, or no limit if `samples` is given.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN with `converged`
            False. Under `jit` and `vmap` it always returns NaN.

    Returns:
        Pf, β, the coefficient of variation and a 95 % interval. It warns, and `converged` is False, if the budget ends
        first or no failure is seen.

    Raises:
        ModelError: An input or an option is wrong.
        AnalysisError: The limit state is NaN where that matters, or the budget is too small for any estimate; or the
            result is differentiated, since a count of failures has no derivative.

    Source:
        Plain Monte Carlo, with Wilson's score interval corrected for continuity.

    Example:
        ```python
        import jaxrel as rel

        inputs = {"strength": rel.Normal(mean=10, std=1.6), "load": rel.Normal(mean=4, std=1.2)}
        result = rel.monte_carlo(lambda x: x["strength"] - x["load"], inputs, cov=0.05)
        print(f"{result.beta:.1f}")  # 3.0
        ```
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.02, default_budget=10**8)
    return simulate("monte_carlo", MonteCarlo(), g, inputs, effort, keep, throw)
