"""Several methods of first passage side by side."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.results import Result, Table, columns
from jaxrel.crossing.first_passage import METHODS, FirstPassage, first_passage, options_for
from jaxrel.reliability.drive import as_jax, last_step


class Comparison(Result):
    """The first-passage probability by several methods, from `compare_methods`.

    Attributes:
        times: The times that were asked for.
        results: The `FirstPassage` of each method, by its name.
        ratios: Each method's `pf` over that of "outer", by its name.
        methods: The names of those that gave an answer: "outer", and then the rest in the order asked for.
        converged: That of "outer".
    """

    times: Array
    results: dict[str, FirstPassage]
    ratios: dict[str, Array]
    methods: tuple[str, ...] = eqx.field(static=True)

    def _tables(self) -> list[Table]:
        pfs = {name: self.results[name].pf for name in self.methods}
        ratios = {f"{name} / outer": self.ratios[name] for name in self.methods[1:]}
        return [columns(time=self.times, **pfs), columns(time=self.times, **ratios)]


@last_step
def _ratio(pf: Array, outer: Array) -> Array:
    return pf / outer


def compare_methods(
    g: Callable[[Any, Any], Any],
    inputs: Any,
    *,
    times: ArrayLike | Sequence[float],
    methods: Sequence[str] = ("fpi", "ensemble", "time-integrated"),
    **options: Any,
) -> Comparison:
    """Run `first_passage` by "outer" and by other methods, to see how far they differ. `rel.plot` draws the result.

    A method that does not suit the model is left out, with a warning.

    Args:
        g: The limit state `g(x, t)`, as for `first_passage`.
        inputs: Its distributions and processes.
        times: One time or several, in the model's unit.
        methods: The names of the other methods. By default "fpi", "ensemble" and "time-integrated".
        **options: `crossings`, `slow`, `step`, `key`, `cov`, `samples`, `max_evaluations` and `throw`, as for
            `first_passage`. Each method gets those that it takes.

    Returns:
        A `Comparison`, with each method's result and its ratio to that of "outer".
    """
    asked = [one_of("method", name, tuple(METHODS)) for name in ([methods] if isinstance(methods, str) else methods)]
    results = {"outer": first_passage(g, inputs, times=times, **options_for("outer", options))}
    for name in asked:
        try:
            if name not in results:
                results[name] = first_passage(g, inputs, times=times, method=name, **options_for(name, options))
        except (ModelError, AnalysisError) as error:
            warn(f'"{name}" is left out. {error}')
    outer = results["outer"]
    ratios = {name: as_jax(_ratio(result.pf, outer.pf)) for name, result in results.items()}
    return Comparison(outer.converged, outer.times, results, ratios, tuple(results))
