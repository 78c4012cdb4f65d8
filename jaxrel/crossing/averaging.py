"""The mean of an `Exposure` over the variables: by smooth importance sampling, or by FORM."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import frozen
from jaxrel.crossing.exposure import MOST_LEVELS, Exposure
from jaxrel.crossing.passage import over_normals
from jaxrel.probability import normal
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.function import Function
from jaxrel.reliability.linearization import linearize
from jaxrel.reliability.mixture import Mixture
from jaxrel.reliability.modes import Survey, survey
from jaxrel.reliability.simulation import Draw, Plan, Sampler, follow_plan, sobol_chunks

CLOSE = 0.003  # the change between two rules at which the coarser will do
_PARTS = 8


class Mean(NamedTuple):
    value: Array  # NaN where there is none
    cov: Array
    converged: Array
    evaluations: Array
    alpha: Array  # at the design point. Its last entry is that of the loads
    beta: Array  # of that point
    witness: Array  # a point at which the figure is NaN


class _Smooth(Sampler):
    smooth: ClassVar[bool] = True
    mixture: Mixture

    @classmethod
    def plan(cls, g: Function, effort: Effort) -> Plan:
        return cls.around(survey(g, effort.max_evaluations // 2))

    @classmethod
    def around(cls, found: Survey) -> Plan:
        directions, betas, shares = (field[:_PARTS] for field in found.modes[:3])
        # The loads' own coordinate is integrated exactly, so only the rest of each design point is sampled around.
        centres = jnp.maximum(betas, 0)[:, None] * directions[:, :-1]
        return Plan(cls(Mixture(centres, jnp.ones(_PARTS), shares / shares.sum()).guarded()), found.evaluations)

    def chunk_size(self, g: Function) -> int:
        return 256

    def first_count(self, g: Function) -> int:
        return 512

    def draw(self, g: Function, state: Array, chunks: Array, active: Array) -> Draw:
        u = self.mixture.place(sobol_chunks(state, chunks, self.chunk_size(g), g.size))
        exposure: Any = g.programs[0]
        weights, values = jnp.exp(self.mixture.log_weights(u)), exposure.scale() * jax.vmap(exposure.value)(u)
        # Where failure is likely, dividing by the sum of the weights keeps their noise out of a Pf near 1.
        normaliser = jnp.where(jnp.all(self.mixture.centres == 0), weights, 1.0)
        padded, undefined = jnp.pad(u, ((0, 0), (0, 1))), jnp.isnan(values) * weights
        return Draw(padded, weights * values, values > 0, undefined, 1, normaliser, found=(u, weights))

    @classmethod
    def weights(cls, g: Function, found: tuple[Array, Array]) -> Array:
        return found[1] * g.programs[0].scale() * jax.vmap(g.programs[0].value)(found[0])


def _problem(exposure: Exposure) -> Function:
    return over_normals(exposure, exposure.size + 1, exposure.passage.is_valid())


@compiled
def _value(exposure: Exposure, u: Array) -> Array:
    return exposure.value(u)


def _finer(exposure: Exposure) -> list[Exposure]:
    """With the next rule in time, and with the next over the loads, of those that it has."""
    scheme, found = exposure.scheme, []
    if exposure.level is not None and exposure.order is None and not exposure.passage.is_steady:
        found.append(dataclasses.replace(exposure, level=exposure.level + 1))
    if len(exposure.passage.names) - len(scheme.slow) > 1 and scheme.rule != "plane":
        found.append(dataclasses.replace(exposure, scheme=scheme._replace(level=scheme.level + 1)))
    return found


def _refined(exposure: Exposure, u: Array) -> tuple[Exposure, Array]:
    """The coarsest rules that are close at `u`, and their error. Under `jit` they cannot change."""
    for _ in range(2 * MOST_LEVELS):
        options, value = _finer(exposure), _value(frozen(exposure), u)
        if not options:
            return exposure, jnp.zeros(())
        changes = jnp.abs(jnp.stack([_value(frozen(option), u) for option in options]) / (value + 1e-300) - 1)
        changes = jnp.where(value > 1e-280, changes, 0)
        known = concrete(changes)
        finer = None if known is None or not known.max() > CLOSE else options[int(known.argmax())]
        if finer is None or (finer.level or 0) + finer.scheme.level >= MOST_LEVELS:
            break
        exposure = finer
    return exposure, jnp.linalg.norm(changes)


@compiled
def _plan(exposure: Exposure, effort: Effort) -> tuple[Plan, Array, Array]:
    found = survey(_problem(exposure), effort.max_evaluations // 2)
    return _Smooth.around(found), found.modes.directions[0], found.modes.betas[0]


def nearest_mode(exposure: Exposure, effort: Effort) -> tuple[Array, Array]:
    """α and β, with no derivative."""
    return _plan(frozen(exposure), effort)[1:]


@compiled
def _sample(exposure: Exposure, plan: Plan, effort: Effort) -> tuple[Array, ...]:
    found = follow_plan(plan, _problem(exposure), effort)[0]
    return found.pf / exposure.scale(), found.cov, found.converged, found.evaluations, found.witness


def by_sampling(exposure: Exposure, effort: Effort) -> Mean:
    plan, alpha, beta = _plan(frozen(exposure), effort)
    exposure, error = _refined(exposure, jnp.maximum(beta, 0) * alpha[:-1])
    value, cov, converged, evaluations, witness = _sample(exposure, plan, effort)
    close = error <= jnp.maximum(3 * CLOSE, jnp.minimum(effort.cov, 0.05))
    return Mean(value, jnp.hypot(frozen(cov), error), converged & close, evaluations, alpha, beta, witness)


@compiled
def _nearest(exposure: Exposure, budget: Array) -> Mean:
    planes, course = linearize(_problem(exposure), None, budget)
    value = normal.cdf(-planes.beta) * jnp.where(course.converged, 1.0, jnp.nan)
    alpha, beta = frozen((planes.alpha, planes.beta))
    return Mean(value, jnp.zeros(()), course.converged, course.evaluations, alpha, beta, jnp.nan * alpha)


def by_form(exposure: Exposure, effort: Effort) -> Mean:
    budget = np.minimum(effort.max_evaluations, 5000)
    found = _nearest(exposure, budget)
    finer, error = _refined(exposure, (found.beta * found.alpha)[:-1])
    if finer is not exposure:
        found = _nearest(finer, budget)
    return found._replace(cov=error, converged=found.converged & (error <= 3 * CLOSE))
