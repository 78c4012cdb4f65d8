"""The hierarchical model of log growth rates: Paris' law with its own constants for each specimen, and noise.

The specimens' constants are integrated out exactly, so NUTS has eight unknowns however many specimens there are.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from jaxrel.updating.stretches import PARTS, Stretches

_LEAST_NOISE = 0.003  # what the linearisation in m may leave, so that data with no noise have a posterior too


class Population(NamedTuple):
    """Of the log rate at the centre and of m, in that order."""

    means: Array
    stds: Array
    correlation: Array
    variance: Array  # of the log rate over one of `PARTS` equal shares of a life
    bends: Array  # the departure from a straight line that all specimens share

    @property
    def covariance(self) -> Array:
        return jnp.outer(self.stds, self.stds) * jnp.where(np.eye(2), 1, self.correlation)


def _terms(data: Stretches) -> tuple[np.ndarray, np.ndarray]:
    """Those of the line, and a square and a cube from which it is taken out, so that they leave the life alone."""
    x, root = data.log_k - data.centre, np.sqrt(data.shares).reshape(-1, 1)
    line, score = np.stack([np.ones_like(x), x], axis=-1), x / np.average(x**2, weights=data.shares) ** 0.5
    powers = np.stack([score**2, score**3], axis=-1)
    return line, powers - line @ np.linalg.lstsq(root * line.reshape(-1, 2), root * powers.reshape(-1, 2))[0]


def misfit(data: Stretches, bends: Array) -> Array:
    """The root mean square, over the life, of the shared departure."""
    return jnp.sqrt(jnp.sum(data.shares * (_terms(data)[1] @ bends) ** 2) / data.shares.sum())


def _product(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[:, None, :], axis=-1)


def given_population(data: Stretches, population: Population) -> tuple[Array, Array, Array]:
    """The log likelihood, each specimen's likeliest departure from the means, and the scores of what is left."""
    line, curves = _terms(data)
    precision = PARTS * data.shares / population.variance
    # Noise and misfit would lengthen the mean life by half their variance. This keeps it that of the law.
    lift = (population.variance + misfit(data, population.bends) ** 2) / 2
    residuals = data.log_rate - line @ population.means - curves @ population.bends - lift
    gram = PARTS * np.einsum("sj,sja,sjb->sab", data.shares, line, line) / population.variance
    pull = jnp.sum((precision * residuals)[..., None] * line, axis=1)
    (a, b), (c, d) = jnp.moveaxis(np.eye(2) + gram @ population.covariance, 0, -1)
    determinant = a * d - b * c
    solved = jnp.stack([d * pull[:, 0] - b * pull[:, 1], a * pull[:, 1] - c * pull[:, 0]], 1) / determinant[:, None]
    own = solved @ population.covariance
    scores = (residuals - _product(line, own)) * np.sqrt(PARTS * data.shares) / jnp.sqrt(population.variance)
    squares = jnp.sum(scores**2) + jnp.sum(solved * own)
    count = np.count_nonzero(data.shares)
    return -(squares + jnp.log(determinant).sum() + count * jnp.log(2 * np.pi * population.variance)) / 2, own, scores


def population_of(sites: dict[str, Any]) -> Population:
    stds, variance = jnp.stack([sites["rate_std"], sites["m_std"]]), sites["noise"] ** 2 + _LEAST_NOISE**2
    return Population(sites["means"], stds, sites["rate_m_correlation"], variance, sites["bends"])


def growth_model(data: Stretches) -> None:
    sites = {
        "rate_std": numpyro.sample("rate_std", dist.HalfNormal(1.0)),
        "m_std": numpyro.sample("m_std", dist.HalfNormal(0.5)),
        "rate_m_correlation": numpyro.sample("rate_m_correlation", dist.Uniform(-1, 1)),
        "noise": numpyro.sample("noise", dist.HalfNormal(0.5)),
        "bends": numpyro.sample("bends", dist.Normal(0, 0.2).expand([2]).to_event(1)),
    }
    population = population_of(sites | {"means": None})
    # The means have a flat prior. They are sampled in units of their own error, or few specimens would make a funnel.
    spread = np.array([1, np.average((data.log_k - data.centre) ** 2, weights=data.shares)])
    errors = jnp.sqrt((population.stds**2 + population.variance / (PARTS * spread)) / len(data.shares))
    offsets = numpyro.sample("offsets", dist.ImproperUniform(dist.constraints.real_vector, (), (2,)))
    numpyro.factor("flat", jnp.log(errors).sum())
    means = numpyro.deterministic("means", np.array(data.line()) + errors * offsets)
    numpyro.factor("rates", given_population(data, population._replace(means=means))[0])
