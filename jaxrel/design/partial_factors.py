"""Partial factors from the design point (Manohar, lecture 39, the problem on load and resistance factors).

The lecture splits β between normal variables with a constant ε. The design point splits it exactly, for any
distributions and any number of loads: an independent normal variable's factor on its mean is 1 + αβ × its c.o.v.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, as_floats, enforce, finite, fraction, path_name
from jaxrel.core.derivatives import absent_unless
from jaxrel.core.errors import ModelError, unknown
from jaxrel.core.results import Result, Table, show
from jaxrel.probability.inputs import Layout, Template, take_apart
from jaxrel.reliability.methods.form import form
from jaxrel.reliability.systems import System


class PartialFactors(Result):
    """What `partial_factors` found. The dicts are by the name of each random variable.

    Attributes:
        converged: Whether FORM found the design point.
        factors: The design value over the nominal one; NaN where that is a mean of zero.
        nominal: The nominal values, in each variable's own unit.
        design_values: The values at the design point.
        alpha: The direction cosines: positive for a load, and negative for a resistance.
        beta: The reliability index of the design that the factors belong to.
        pf: Its probability of failure, Φ(−β).
    """

    factors: dict[str, Array]
    nominal: dict[str, Array]
    design_values: dict[str, Array]
    alpha: dict[str, Array]
    beta: Array
    pf: Array

    def _tables(self) -> list[Table]:
        figures = self.factors, self.nominal, self.design_values, self.alpha
        rows = [[name, *(show(figure[name]) for figure in figures)] for name in self.factors]
        header = ["variable", "factor", "nominal", "design value", "alpha"]
        return [self._fields("beta", "pf", "converged"), [header, *rows]]


def _by_variable(given: Any, layout: Layout, key: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError('must be a dict by the names of variables, such as {"load": 0.98}.', key)
    aliases, found = dict(layout.aliases), {}
    for name, value in (given or {}).items():
        if name not in aliases:
            raise ModelError(unknown("random variable", name, aliases), key)
        number, shape = as_floats(value, name, key), layout.shapes[aliases[name]]
        if number.shape not in ((), shape):
            raise ModelError(f"has shape {number.shape}, but the variable has shape {shape}.", name, key)
        found[layout.names[aliases[name]]] = number
    return found


def partial_factors(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    nominal: Any = None,
    fractiles: Any = None,
    start: Any = None,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> PartialFactors:
    """For each random variable, the factor that takes its nominal value to FORM's design point.

    Every factor multiplies, so a resistance's is usually under 1, and a code that divides by γ has its reciprocal.
    The factors belong to the β of these inputs. For a target β, size the design with `design_for` first.

    Args:
        g: The limit state, which fails where it is at most zero. A system is refused.
        inputs: Its random variables, as for `form`.
        nominal: Nominal values by name, in each variable's own unit. By default each is the mean.
        fractiles: In place of those, the probability of lying below the nominal value, by name, such as
            `{"strength": 0.05, "wind": 0.98}`. By default none.
        start: Where the search begins, as for `form`. By default the median point.
        max_evaluations: The most evaluations of `g`. By default that of `form`.
        throw: Whether a failed analysis raises `AnalysisError`, as by default, or returns NaN.

    Returns:
        The factors, with the nominal and the design values.

    Source:
        Manohar, lecture 39, on load and resistance factors.
    """
    if isinstance(g, System):
        raise ModelError("is a system, whose members each have a design point. Find the factors of each.", "g")
    variables, template = take_apart(inputs)
    layout = variables.layout
    numbers, shares = _by_variable(nominal, layout, "nominal"), _by_variable(fractiles, layout, "fractiles")
    for name, value in numbers.items():
        enforce([finite(name, value), Rule(name, value != 0, "must not be zero, since no factor moves it")], "nominal")
        if name in shares:
            raise ModelError("has both a nominal value and a fractile. Give one.", name)
    enforce([fraction(name, share) for name, share in shares.items()], "fractiles")
    # Inputs that translate their variables, as a hierarchical model does, have no marginals in the user's terms.
    if type(template) is not Template and numbers.keys() != set(layout.names):
        raise ModelError("must give a number for every variable, since these inputs have no known means.", "nominal")

    result = form(g, inputs, start=start, max_evaluations=max_evaluations, throw=throw)
    places = {path_name(path) or "x": leaf for path, leaf in jax.tree.leaves_with_path(result.design_point)}
    values = {layout.names[variable]: places[place] for place, variable in layout.aliases if place in places}
    bases, factors = {}, {}
    for variable, name in enumerate(layout.names):
        marginal = variables.copies(variable)[0]
        base = numbers[name] if name in numbers else marginal.icdf(shares[name]) if name in shares else marginal.mean
        bases[name] = base = jnp.broadcast_to(base, values[name].shape)
        usable = jnp.isfinite(base) & (jnp.abs(base) > 1e-12 * jnp.abs(values[name]))
        factors[name] = absent_unless(usable, values[name] / jnp.where(usable, base, 1))
    values = {name: values[name] for name in layout.names}
    return PartialFactors(result.converged, factors, bases, values, result.alpha, result.beta, result.pf)
