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


class SormResult(FormResult):
    """What `sorm` found. `pf` is by the most accurate `formula` that applies, and `beta` is −Φ⁻¹(pf).

    A formula that does not apply is NaN. For a system, the fields below have one entry for each member.
    """

    formula: Choice
    tvedt: Array
    hohenbichler: Array
    breitung: Array
    form_beta: Array
    curvatures: Array  # in rising order; positive where the failure region is convex

    def _summary(self) -> list[str]:
        return [*super()._summary(), "formula", *_FORMULAS, "form_beta", "curvatures"]


def _by_differences(margin: Callable[[Array], Array], size: int, step: float) -> Array:
    rows, columns = np.triu_indices(size)
    moves = step * (np.eye(size)[rows] + np.eye(size)[columns])
    values = jax.vmap(margin)(jnp.asarray(np.concatenate([np.zeros((1, size)), moves, -moves])))
    bends = (values[1:].reshape(2, -1).sum(axis=0) - 2 * values[0]) / step**2
    along = jnp.zeros((size, size)).at[rows, columns].set(bends).at[columns, rows].set(bends)
    return (along - (jnp.diag(along) + jnp.diag(along)[:, None]) / 4) / 2


@prepared
def _curvatures(g: Function, plane: Planes, ok: Array) -> Array:
    def margin(move: Array) -> Array:
        return g.at(g.only_if(ok, plane.u + onto_plane(move, plane.alpha)))

    if g.size == 1:
        return jnp.zeros(0)
    if g.external:
        hessian, slope = _by_differences(margin, g.size - 1, min(0.5, 2 * g.resolution**0.5)), plane.slope
    else:
        hessian, slope = jax.hessian(margin)(jnp.zeros(g.size - 1)), -jax.jvp(g.at, (plane.u,), (plane.alpha,))[1]
    return jnp.linalg.eigvalsh(hessian / slope)


def _tails(beta: Array, curvatures: Array) -> tuple[Array, Array]:
    """The probability beyond the surface by each formula, for β ≥ 0, and whether the formula applies."""

    def factor(x: Array) -> tuple[Array, Array]:
        positive = xp.all(1 + x * curvatures > 1e-6)  # on a sphere it is zero, but for rounding
        return xp.exp(-xp.sum(xp.log1p(xp.where(positive, x * curvatures, 0))) / 2), positive

    tail, density = normal.cdf(-beta), xp.exp(normal.log_density(beta))
    (plain, first), (shifted, second), (further, third) = map(factor, (beta, density / tail, beta + 1))
    turned = xp.exp(-xp.sum(xp.log(1 + (beta + 1j) * curvatures)) / 2).real
    tvedt = tail * plain + (beta * tail - density) * (plain - further + (beta + 1) * (plain - turned))
    tails = xp.stack([tvedt, tail * shifted, tail * plain])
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
    found, diagnostics = search_members(g, start, budget - _reserve(g))
    evaluations = diagnostics.evaluations + diagnostics.converged * _reserve(g)
    return _answer(g, found, diagnostics.converged), diagnostics._replace(evaluations=evaluations)


def _reserve(g: Function) -> int:
    """The evaluations that follow the search."""
    calls = sum(max(boxes.calls, 1) for boxes in g.boxes)
    hessian = g.size * (g.size - 1) + 1 if g.external else g.size
    return calls * (hessian + (g.logic is not None))


def _voice(result: SormResult, size: int, source: Source, throw: bool) -> None:
    pfs = np.stack([np.ravel(np.asarray(concrete(getattr(result, name)))) for name in _FORMULAS], axis=1)
    betas = np.ravel(np.asarray(concrete(result.form_beta)))
    curvatures = np.asarray(concrete(result.curvatures)).reshape(len(betas), size - 1)
    for member, (each, beta, bends) in enumerate(zip(pfs, betas, curvatures, strict=True)):
        place = "" if result.bounds is None else f" to member {member + 1}"
        facts = f"β is {beta:.3g} and the curvatures are {show(bends)}. Use failure_probability."
        missing = [name.title() for name, pf in zip(_FORMULAS, each, strict=True) if np.isnan(pf)]
        tails = each if beta >= 0 else 1 - each
        if len(missing) == len(_FORMULAS):
            if throw:
                raise source.failure(f"No SORM formula applies{place}: {facts}")
        elif missing:
            warn(f"The formula of {' and of '.join(missing)} does not apply{place}, and the rest are doubtful: {facts}")
        elif tails.max() > 1.5 * tails.min():
            warn(
                f"The SORM formulas differ by a factor of {tails.max() / tails.min():.2g} when applied{place}: {facts}"
            )


def sorm(
    g: Callable[[Any], Any], inputs: Any, *, start: Any = None, max_evaluations: int | None = None, throw: bool = True
) -> SormResult:
    """The probability that `g(x) <= 0`, from the design point and the exact Hessian there. It takes what `form` does.

    It warns where a formula does not apply or the three differ much, and fails where none applies.
    """
    model, source = adapt(g, inputs)
    reserve = _reserve(model)
    budget = budget_of(max_evaluations, model) + (reserve if max_evaluations is None else 0)
    if budget <= reserve:
        raise ModelError(f"the curvatures alone take {reserve:,} evaluations.", "max_evaluations")
    answer, diagnostics = _solve(model, start_of(start, model, source), budget)
    result = SormResult(**fields_of(model, source, answer, diagnostics, throw))
    if concrete(diagnostics.converged):
        _voice(result, model.size, source, throw)
    return result
