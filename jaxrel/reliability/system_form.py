"""A system whose members are replaced by their tangent planes: its Pf, Ditlevsen's bounds and its design point."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, choose, xp
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic, frozen
from jaxrel.core.errors import warn
from jaxrel.probability import normal
from jaxrel.reliability.disjoint import MOST_MEMBERS, Event, events_of, regions_of, too_large
from jaxrel.reliability.drive import fused
from jaxrel.reliability.function import Function
from jaxrel.reliability.linearization import Planes
from jaxrel.reliability.multinormal import Regions, probabilities
from jaxrel.reliability.search import length
from jaxrel.reliability.systems import Logic

_SWEEPS = 1000  # of Hildreth's method over the planes; it converges slowly where they are nearly parallel
_MOST_MISFIT = 0.7  # ln 2: the planes may be wrong by a factor of two in Pf
_MOST_ERROR = 0.02  # of the integral, relative to Pf, beyond which it is reported


class SystemDiagnostics(NamedTuple):
    """What tells whether a system's first-order Pf can be trusted."""

    pf: Array
    error: Array  # of the integral
    misfit: Array  # the change in ln Pf if the planes moved to where the members really are, at the design point


def _pairs(parts: tuple[Any, ...], alphas: Array, betas: Array) -> Array:
    """The probability that each two parts both fail. The diagonal has that of each part."""
    pairs = list(itertools.combinations_with_replacement(range(len(parts)), 2))
    events = [events_of(Logic(True, (parts[i], parts[j]))) for i, j in pairs]
    rows, columns = np.repeat(pairs, list(map(len, events)), axis=0).T
    each = probabilities(alphas, betas, regions_of(list(itertools.chain(*events))))[0]
    upper = jnp.zeros((len(parts), len(parts))).at[rows, columns].add(each)
    return upper + jnp.triu(upper, 1).T


def _bounds(logic: Logic, alphas: Array, betas: Array) -> Array:
    """Ditlevsen's (1979) for a series. A parallel system is no likelier to fail than its least likely pair."""
    while len(logic.parts) == 1 and isinstance(logic.parts[0], Logic):
        logic = logic.parts[0]
    both = _pairs(logic.parts, alphas, betas)
    each = jnp.diag(both)
    if logic.needs_all:
        survivals = jnp.where(np.eye(len(each))[:, None] + np.eye(len(each)) > 0, 0, 1 - each).sum(axis=-1)
        return jnp.stack([jnp.maximum(jnp.max(both - survivals), 0), jnp.min(both)])
    order = jnp.argsort(-each)
    each, earlier = each[order], jnp.tril(both[order][:, order], -1)
    lower = jnp.sum(jnp.maximum(each - earlier.sum(axis=1), 0))
    return jnp.stack([lower, jnp.minimum(jnp.sum(each - earlier.max(axis=1)), 1)])


def _nearest(events: list[Event], alphas: Array, betas: Array) -> tuple[Array, Array]:
    """The failed point nearest to the origin, and each plane's multiplier there, by Hildreth's method."""

    def solve(cut: Regions) -> tuple[Array, Array]:
        normals, offsets = cut.sides[:, None] * alphas[cut.planes], cut.sides * betas[cut.planes]
        gram = normals @ normals.T

        def relax(step: Array, multipliers: Array) -> Array:
            i = step % len(multipliers)
            return multipliers.at[i].set(jnp.maximum(multipliers[i] + offsets[i] - gram[i] @ multipliers, 0))

        multipliers = jax.lax.fori_loop(0, 1 if len(offsets) == 1 else _SWEEPS * len(offsets), relax, 0 * offsets)
        return 2 * multipliers @ offsets - multipliers @ gram @ multipliers, jnp.zeros(len(betas)).at[cut.planes].add(
            multipliers
        )

    cuts = regions_of([{member: 1 for member, side in event.items() if side > 0} for event in events])
    distances, multipliers = jax.lax.map(solve, cuts)
    return multipliers[jnp.argmin(distances)] @ alphas, multipliers[jnp.argmin(distances)]


@fused
def _of_planes(logic: Logic, planes: Planes, betas: Array) -> tuple[dict[str, Array], Array, Array, Array, Array]:
    """The figures, u, α, each plane's multiplier and the error of Pf. It holds no model, so like systems share it."""
    if len(betas) > MOST_MEMBERS:
        raise too_large(f"over {MOST_MEMBERS} members")
    events = events_of(logic)
    each, error = probabilities(planes.alpha, betas, regions_of(events))
    pf = jnp.minimum(each.sum(), 1)
    bounds = _bounds(logic, *frozen((planes.alpha, betas)))
    # Bounds can be tighter than the error of the integral, which must not then seem to break them.
    # So each bound may move outward by up to 1 %, to take in Pf.
    toward_pf = jnp.clip(pf, 0.99 * bounds, 1.01 * bounds)
    bounds = diagnostic(jnp.clip(toward_pf, jnp.array([0, bounds[1]]), jnp.array([bounds[0], 1])), pf)
    figures = {"pf": pf, "beta": -normal.score(pf), "bounds": bounds, "member_beta": betas}

    planes = frozen(planes)
    u, multipliers = _nearest(events, planes.alpha, planes.beta)
    # If the origin itself fails, the design point is that of the member which decides the system.
    deciding = jnp.argmin(jnp.abs(planes.beta - logic.margin(list(planes.beta))))
    u, alpha = choose(length(u) > 1e-9, (u, u / length(u)), (planes.u[deciding], planes.alpha[deciding]))
    return figures, u, alpha, multipliers, error


def combine(
    g: Function, planes: Planes, betas: Array, ok: Array
) -> tuple[dict[str, Array], Array, Array, SystemDiagnostics]:
    """A system's figures, design point u and direction α, and their diagnostics. Only the figures have derivatives. It
    takes one margin of each member.
    """
    assert g.logic is not None
    figures, u, alpha, multipliers, error = _of_planes(g.logic, planes, betas)
    gaps = frozen(g).members(g.only_if(ok, u)) / planes.slope
    misfit = xp.abs(xp.sum(xp.where(multipliers > 0, multipliers * gaps, 0)))
    return figures, *diagnostic((u, alpha), figures["pf"]), frozen(SystemDiagnostics(figures["pf"], error, misfit))


def warn_of_system(doubts: SystemDiagnostics) -> None:
    pf, error, misfit = (np.asarray(concrete(figure)) for figure in doubts)
    if pf == 0:
        warn("The tangent planes of the members leave no region in which the system fails. Try failure_probability.")
    elif not misfit < _MOST_MISFIT:
        warn(
            "The members of this system fail together far from their own design points, where their tangent planes "
            "no longer fit them, so Pf may be off by a factor of two or more. Use failure_probability."
        )
    elif error > _MOST_ERROR * pf:
        warn(f"The multinormal integral of this system has a standard error of {error / pf:.0%}.")
