"""The second-order reliability method: FORM, corrected for the curvature of the limit state at the design point.

Choose it for a smooth limit state with one design point, and a β of 2 or more. With principal curvatures κ, positive
where the failure region is convex, and D(x) = Π(1 + xκ)^(−1/2):

    Breitung (1984)      Φ(−β) D(β)
    Hohenbichler (1988)  Φ(−β) D(φ(β)/Φ(−β))
    Tvedt (1983)         Φ(−β) D(β) + (βΦ(−β) − φ(β)) (D(β) − D(β + 1) + (β + 1)(D(β) − Re D(β + i)))

A formula applies only while each 1 + xκ is positive and the result is a probability.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import absent_unless, diagnostic, nan_unless, refuse_derivative
from jaxrel.core.errors import ModelError, warn
from jaxrel.core.results import Choice, show
from jaxrel.probability import normal
from jaxrel.reliability.drive import drive, last_step, prepared
from jaxrel.reliability.function import Function
from jaxrel.reliability.linearization import Diagnostics, Planes, each_member, planes_at, search_members, start_of
from jaxrel.reliability.lines import onto_plane
from jaxrel.reliability.methods.form import Answer, FormResult, answer_of, budget_of, fields_of
from jaxrel.reliability.search import Point
from jaxrel.reliability.source import Source, adapt

_FORMULAS = ("tvedt", "hohenbichler", "breitung")  # the most accurate first
_LEAST_FACTOR = 1e-6  # of 1 + xκ, which on a sphere is zero but for rounding
_MOST_DISAGREEMENT = 1.5  # a ratio between the formulas; beyond it, none of them can be trusted


class SormResult(FormResult):
    """What `sorm` found. For a system, `formula` and the fields after it have one entry for each member.

    Attributes:
        pf: The probability of failure, by the most accurate formula that applies.
        beta: The reliability index, −Φ⁻¹(pf).
        converged: Whether a design point was found, and a formula applies there.
        design_point: As in `FormResult`.
        alpha: As in `FormResult`.
        importance: As in `FormResult`.
        u: As in `FormResult`.
        evaluations: Of the limit state, with those for the curvatures.
        bounds: As in `FormResult`.
        member_beta: For a system, the corrected β of each member. Otherwise None.
        formula: The one that gave `pf`: "tvedt", "hohenbichler", "breitung" or "none". Compare it with a string.
        tvedt: Pf by Tvedt's formula; NaN if it does not apply.
        hohenbichler: Pf by Hohenbichler's formula; NaN if it does not apply.
        breitung: Pf by Breitung's formula; NaN if it does not apply.
        form_beta: β by FORM, the distance to the design point.
        curvatures: The principal curvatures in rising order, per standard deviation; positive where the failure region
            is convex. They have no derivative.
    """

    formula: Choice
    tvedt: Array
    hohenbichler: Array
    breitung: Array
    form_beta: Array
    curvatures: Array

    def _summary(self) -> list[str]:
        return [*super()._summary(), "formula", *_FORMULAS, "form_beta", "curvatures"]


def _hessian_by_differences(margin: Callable[[Array], Array], size: int, step: float) -> Array:
    """The Hessian at zero, from central second differences along each sum of two axes."""
    rows, columns = np.triu_indices(size)
    moves = step * (np.eye(size)[rows] + np.eye(size)[columns])
    values = jax.vmap(margin)(jnp.asarray(np.concatenate([np.zeros((1, size)), moves, -moves])))
    second_differences = (values[1:].reshape(2, -1).sum(axis=0) - 2 * values[0]) / step**2
    along = jnp.zeros((size, size)).at[rows, columns].set(second_differences).at[columns, rows].set(second_differences)
    return (along - (jnp.diag(along) + jnp.diag(along)[:, None]) / 4) / 2


@prepared
def _curvatures(g: Function, plane: Planes, ok: Array) -> Array:
    """The eigenvalues of the Hessian within the tangent plane, over the length of the gradient."""

    def margin(move: Array) -> Array:
        return g.at(g.only_if(ok, plane.u + onto_plane(move, plane.alpha)))

    if g.size == 1:
        return jnp.zeros(0)
    if g.external:
        # A second difference divides the rounding by the square of its step, so it needs a longer one than a gradient.
        hessian, slope = _hessian_by_differences(margin, g.size - 1, min(0.5, 2 * g.resolution**0.5)), plane.slope
    else:
        hessian, slope = jax.hessian(margin)(jnp.zeros(g.size - 1)), -jax.jvp(g.at, (plane.u,), (plane.alpha,))[1]
    return jnp.linalg.eigvalsh(hessian / slope)


def _tails(beta: Array, curvatures: Array) -> tuple[Array, Array]:
    """The probability beyond the surface by each formula, for β ≥ 0, and whether the formula applies."""

    def factor(x: Array) -> tuple[Array, Array]:
        positive = xp.all(1 + x * curvatures > _LEAST_FACTOR)
        return xp.exp(-xp.sum(xp.log1p(xp.where(positive, x * curvatures, 0))) / 2), positive

    tail, density = normal.cdf(-beta), xp.exp(normal.log_density(beta))
    (at_beta, first), (at_hazard, second), (at_beta_plus_one, third) = map(factor, (beta, density / tail, beta + 1))
    at_beta_plus_i = xp.exp(-xp.sum(xp.log(1 + (beta + 1j) * curvatures)) / 2).real
    tvedt = tail * at_beta + (beta * tail - density) * (
        at_beta - at_beta_plus_one + (beta + 1) * (at_beta - at_beta_plus_i)
    )
    tails = xp.stack([tvedt, tail * at_hazard, tail * at_beta])
    return tails, xp.stack([third, second, first]) & (tails > 0) & (tails < 1)


def _correct(g: Function, plane: Planes, ok: Array) -> tuple[Array, Array, dict[str, Array]]:
    """The corrected β, the formula that gave it, and the figures of all. Where β < 0 they give the safe side."""
    curvatures, side = _curvatures(g, plane, ok), xp.where(plane.beta < 0, -1.0, 1.0)
    tails, applies = _tails(side * plane.beta, side * curvatures)
    pfs = xp.where(side > 0, tails, 1 - tails)
    figures = {name: absent_unless(applies[i], pfs[i]) for i, name in enumerate(_FORMULAS)}
    best = xp.where(applies.any(), xp.argmax(applies), len(_FORMULAS))
    figures |= {"form_beta": plane.beta, "curvatures": diagnostic(curvatures, plane.beta)}
    return -side * normal.score(tails[xp.argmax(applies)]), best, nan_unless(ok, figures)


@last_step
def _answer(g: Function, found: Point, ok: Array) -> Answer:
    planes = planes_at(g, found)
    beta, best, figures = each_member(lambda g, plane: _correct(g, plane, ok), g, planes)
    answer = answer_of(g, planes, beta, ok & xp.all(best < len(_FORMULAS)))
    answer.figures.update(figures, formula=Choice(best, (*_FORMULAS, "none")))
    return answer


@drive
def _solve(g: Function, start: Any, budget: Array) -> tuple[Answer, Diagnostics]:
    if g.external:
        g = refuse_derivative(g, "SORM of a black box has no derivative. Differentiate form.")
    found, diagnostics = search_members(g, start, budget - _evaluations_after_search(g))
    evaluations = diagnostics.evaluations + diagnostics.converged * _evaluations_after_search(g)
    return _answer(g, found, diagnostics.converged), diagnostics._replace(evaluations=evaluations)


def _evaluations_after_search(g: Function) -> int:
    calls = sum(max(boxes.calls, 1) for boxes in g.boxes)
    hessian = g.size * (g.size - 1) + 1 if g.external else g.size
    return calls * (hessian + (g.logic is not None))


def _check_formulas(result: SormResult, size: int, source: Source, throw: bool) -> None:
    """Warn or raise for each member to which the formulas do not all apply, or on which they disagree."""
    pfs = np.stack([np.ravel(np.asarray(concrete(getattr(result, name)))) for name in _FORMULAS], axis=1)
    betas = np.ravel(np.asarray(concrete(result.form_beta)))
    curvatures = np.asarray(concrete(result.curvatures)).reshape(len(betas), size - 1)
    for member, (each, beta, kappas) in enumerate(zip(pfs, betas, curvatures, strict=True)):
        place = "" if result.bounds is None else f" to member {member + 1}"
        facts = f"β is {beta:.3g} and the curvatures are {show(kappas)}. Use failure_probability."
        missing = [name.title() for name, pf in zip(_FORMULAS, each, strict=True) if np.isnan(pf)]
        tails = each if beta >= 0 else 1 - each
        if len(missing) == len(_FORMULAS):
            if throw:
                raise source.failure(f"No SORM formula applies{place}: {facts}")
        elif missing:
            warn(f"The formula of {' and of '.join(missing)} does not apply{place}, and the rest are doubtful: {facts}")
        elif tails.max() > _MOST_DISAGREEMENT * tails.min():
            warn(
                f"The SORM formulas differ by a factor of {tails.max() / tails.min():.2g} when applied{place}: {facts}"
            )


def sorm(
    g: Callable[[Any], Any], inputs: Any, *, start: Any = None, max_evaluations: int | None = None, throw: bool = True
) -> SormResult:
    """The probability that `g(x) <= 0`, by the second-order reliability method (SORM).

    It corrects FORM for the curvatures of the limit state at the design point, from the exact Hessian there, or from
    differences for a black box. Choose it for a smooth limit state with one design point, and a β of 2 or more.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        start: Where the search begins: values for some or all of the variables, such as an earlier `design_point`, or
            an earlier `u`. By default, the median point.
        max_evaluations: The most evaluations of `g`. By default those of `form`, and those that the curvatures take.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN with `converged`
            False. Under `jit` and `vmap` it always returns NaN.

    Returns:
        What `form` does, with Pf by the most accurate formula that applies, and the figures of all three. It warns
        where a formula does not apply, or they differ by a factor of over 1.5.

    Raises:
        ModelError: An input or an option is wrong.
        AnalysisError: No design point was found, or no formula applies; or the result of a black box is differentiated.

    Source:
        The formulas of Tvedt (1983), Hohenbichler (1988) and Breitung (1984), preferred in that order.
    """
    model, source = adapt(g, inputs)
    reserve = _evaluations_after_search(model)
    budget = budget_of(max_evaluations, model) + (reserve if max_evaluations is None else 0)
    if budget <= reserve:
        raise ModelError(f"the curvatures alone take {reserve:,} evaluations.", "max_evaluations")
    answer, diagnostics = _solve(model, start_of(start, model, source), budget)
    result = SormResult(**fields_of(model, source, answer, diagnostics, throw))
    if concrete(diagnostics.converged):
        _check_formulas(result, model.size, source, throw)
    return result
