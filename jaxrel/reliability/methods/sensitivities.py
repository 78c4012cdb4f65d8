"""How Pf and β depend on every number of a model, from one reverse pass through any differentiable analysis."""

import contextlib
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.checks import as_floats
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.results import Result, Table, show
from jaxrel.probability import normal
from jaxrel.probability.parameters import Parameters, parameters_of
from jaxrel.reliability.drive import last_step
from jaxrel.reliability.methods.failure_probability import failure_probability
from jaxrel.reliability.source import adapt

_COLUMNS = {
    "value": "value",
    "pf_derivative": "dPf/dθ",
    "pf_elasticity": "elasticity of Pf",
    "beta_derivative": "dβ/dθ",
    "beta_elasticity": "elasticity of β",
}


def by_entry(column: dict[str, Any]) -> dict[str, Any]:
    """A concrete column with a row for each entry of an array, such as `loads.mean[2]`."""
    return {
        name + (str(list(at)) if at else ""): number
        for name, array in column.items()
        for at, number in np.ndenumerate(np.asarray(concrete(array)))
    }


class Sensitivities(Result):
    """What `sensitivities` found. Each dict has an entry for each parameter θ, by name and shaped like it.

    An elasticity is the per cent change in the answer for one per cent more of θ, so it is zero where θ is.

    Attributes:
        pf: The probability of failure.
        beta: The reliability index.
        cov: That of the estimate of Pf, or None if the method has none. A derivative's own error may be larger.
        converged: That of the analysis.
        value: θ itself, in its own unit.
        pf_derivative: dPf/dθ.
        pf_elasticity: (θ / Pf) dPf/dθ.
        beta_derivative: dβ/dθ.
        beta_elasticity: (θ / β) dβ/dθ.
        held: The names of the inputs that could not be varied, such as an index.
    """

    pf: Array
    beta: Array
    cov: Array | None
    value: dict[str, Array]
    pf_derivative: dict[str, Array]
    pf_elasticity: dict[str, Array]
    beta_derivative: dict[str, Array]
    beta_elasticity: dict[str, Array]
    held: tuple[str, ...] = eqx.field(static=True)

    def _tables(self) -> list[Table]:
        summary = self._fields("pf", "beta", *(() if self.cov is None else ("cov",)), "converged")
        held = [["held fixed", ", ".join(self.held)]] if self.held else []
        columns = [getattr(self, field) for field in _COLUMNS]
        names = list(self.value)
        if np.ndim(self.pf) == 0 and all(concrete(leaf) is not None for leaf in jax.tree.leaves(columns)):
            columns, elasticities = list(map(by_entry, columns)), by_entry(self.pf_elasticity)
            names = sorted(elasticities, key=lambda name: -round(abs(float(np.nan_to_num(elasticities[name]))), 9))
        rows = [[name, *(show(column[name]) for column in columns)] for name in names]
        return [summary + held, [["parameter", *_COLUMNS.values()], *rows]]


def _movable(g: Any, parameters: Parameters) -> list[int]:
    """The parameters that may be traced floats. The limit state may need others as they are, to index or to branch."""

    def traces(chosen: list[int]) -> bool:
        def trace(new: dict[int, Array]) -> None:
            adapt(g, parameters.rebuild(new))

        with contextlib.suppress(Exception):  # a user's code may object in any way
            jax.eval_shape(trace, {i: jax.ShapeDtypeStruct(np.shape(parameters.values[i]), float) for i in chosen})
            return True
        return False

    def extend(chosen: list[int], others: list[int]) -> list[int]:
        """`chosen`, and those of `others` that trace too, found by bisection."""
        if traces(chosen + others):
            return chosen + others
        half = len(others) // 2
        return extend(extend(chosen, others[:half]), others[half:]) if half else chosen

    everything = list(range(len(parameters.values)))
    floats = [i for i in everything if np.issubdtype(jnp.result_type(parameters.values[i]), np.floating)]
    if g is None:  # the method has its own kind of model
        return floats
    # Tracing cannot tell what a black box does with a whole number.
    return extend([], floats if adapt(g, parameters.rebuild({}))[0].external else everything)


@last_step
def _factors(pf: Array, beta: Array) -> tuple[Array, Array]:
    """Pf and dβ/d ln Pf, which turn a derivative of ln Pf into the others."""
    return nan_unless(pf > 0, (pf, -xp.exp(xp.log(pf) - normal.log_density(beta))))


def _columns(value: Any, log_slope: Any, pf: Any, beta: Any, beta_per_log: Any) -> dict[str, Any]:
    """The entries of one parameter, from its derivative of ln Pf."""
    beta_slope = beta_per_log * log_slope
    figures = value, pf * log_slope, value * log_slope + 0 * pf, beta_slope, value * beta_slope / beta
    return {field: figure + 0.0 for field, figure in zip(_COLUMNS, figures, strict=True)}  # which leaves no −0


def _on_host(tree: Any) -> Any:
    """A model may have thousands of parameters, and arithmetic on each is far quicker in NumPy."""
    return jax.tree.map(lambda leaf: leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf), tree)


def _report_undefined(pf: Any, slopes: dict[str, Any], throw: bool) -> None:
    known = concrete(pf)
    if known is not None and known == 0 and throw:
        raise AnalysisError("Pf is zero, so it has no elasticities. Check that failure is possible.")
    if known is not None and known > 0:
        values = {name: concrete(slope) for name, slope in slopes.items()}
        undefined = [name for name, slope in values.items() if slope is not None and not np.isfinite(slope).all()]
        if undefined:
            warn(f"Pf has no derivative with respect to {', '.join(undefined[:12])}, so those figures are NaN.")


def sensitivities(
    g: Any, inputs: Any = None, *, method: Callable[..., Any] | None = None, throw: bool = True, **options: Any
) -> Sensitivities:
    """The derivative and the elasticity of Pf and of β, for every parameter of a model.

    The parameters are those of the distributions as they were written, the constants and the correlations in `inputs`;
    or the arguments and the `numpyro.param` sites of a NumPyro model.

    Args:
        g: The limit state, as for `method`. Or a component, as in `sensitivities(component, method=assess, times=25)`.
        inputs: Those of the limit state. None, the default, is for a component.
        method: Any differentiable analysis that gives one Pf, such as `form`. By default, `failure_probability`.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN.
        **options: Passed to `method`, such as `cov=` or `times=`.

    Returns:
        Tables with an entry for each parameter. It warns of a parameter with respect to which Pf has no derivative.

    Raises:
        ModelError: The model has no parameter to vary, or `method` gives more than one Pf.
        AnalysisError: The analysis fails, has no derivative, or finds a Pf of zero.

    Source:
        One pass of reverse-mode differentiation through ln Pf.

    Example:
        ```python
        import jaxrel as rel

        inputs = {"strength": rel.Normal(mean=10, std=1.6), "load": rel.Normal(mean=4, std=1.2)}
        result = rel.sensitivities(lambda x: x["strength"] - x["load"], inputs, method=rel.form)
        print(f"{result.beta_derivative['strength.mean']:.2f}")  # 0.50
        ```
    """
    if inputs is None and (method is None or callable(g)):
        raise ModelError("sensitivities needs a limit state and its inputs, or a component and method=assess.")
    analysis: Any = failure_probability if method is None else method
    if not callable(analysis):
        raise ModelError("must be an analysis itself, such as jaxrel.form.", "method")
    leading, model = ((), g) if inputs is None else ((g,), inputs)
    parameters = parameters_of(model)
    names = parameters.names
    moving = {i: as_floats(parameters.values[i], names[i]) for i in _movable(g if leading else None, parameters)}
    if not moving:
        raise ModelError(
            "the model has no parameter to vary. Put its numbers among the inputs; or, for a NumPyro model, make them "
            "its arguments or numpyro.param sites."
        )

    def log_pf(moving: dict[int, Any]) -> tuple[Array, Any]:
        result = analysis(*leading, parameters.rebuild(moving), throw=throw, **options)
        if np.size(result.pf) != 1:
            raise ModelError(f"gives {np.size(result.pf)} values of Pf. Ask it for one, as with times=25.", "method")
        figures = result.pf, result.beta, getattr(result, "cov", None), result.converged
        figures = jax.tree.map(lambda figure: jnp.reshape(figure, ()), figures)
        return jnp.log(figures[0]), figures

    gradient, (pf, beta, cov, converged) = jax.grad(log_pf, has_aux=True)(moving)
    moving, gradient, scale, (pf_scale, beta_per_log) = _on_host((moving, gradient, beta, _factors(pf, beta)))
    slopes: dict[str, Any] = {}
    for i, slope in gradient.items():
        slopes[names[i]] = slopes.get(names[i], 0) + slope
    _report_undefined(pf, slopes, throw)
    values = {names[i]: value for i, value in moving.items()}
    with np.errstate(all="ignore"):
        rows = {name: _columns(values[name], slopes[name], pf_scale, scale, beta_per_log) for name in slopes}
    held = (*(name for i, name in enumerate(names) if i not in moving), *parameters.opaque)
    tables = {field: {name: row[field] for name, row in rows.items()} for field in _COLUMNS}
    return Sensitivities(converged=converged, pf=pf, beta=beta, cov=cov, held=held, **tables)
