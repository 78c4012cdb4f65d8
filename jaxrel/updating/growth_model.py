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


def terms(data: Stretches) -> np.ndarray:
    """For each stretch: 1, ln ΔK, two bends, and the log rate, all about the pilot line.

    The bends are a square and a cube with their straight parts taken out, so that they leave the life alone.
    """
    x, root = data.log_k - data.centre, np.sqrt(data.shares).reshape(-1, 1)
    line, score = np.stack([np.ones_like(x), x], axis=-1), x / np.average(x**2, weights=data.shares) ** 0.5
    others = np.stack([score**2, score**3, data.log_rate], axis=-1)
    straight = np.linalg.lstsq(root * line.reshape(-1, 2), root * others.reshape(-1, 3))[0]
    return np.concatenate([line, others - line @ straight], axis=-1)


def _sums(data: Stretches) -> np.ndarray:
    """Of the products of the `terms`, for each specimen. They are all that the likelihood needs."""
    return PARTS * np.einsum("sj,sja,sjb->sab", data.shares, *[terms(data)] * 2)


def _times(matrix: Any, vector: Any) -> Array:
    """A matrix times a vector. For matrices this small, XLA's own product is many times slower."""
    return jnp.sum(matrix * vector[..., None, :], axis=-1)


def squared_misfit(data: Stretches, bends: Array) -> Array:
    """The mean square, over the life, of the shared departure."""
    return jnp.sum(bends * _times(_sums(data).mean(axis=0)[2:4, 2:4] / PARTS, bends))


def given_population(data: Stretches, population: Population) -> tuple[Array, Array, Array]:
    """The log likelihood; each specimen's likeliest departure from the means; and the residual, in its `terms`."""
    sums, variance, covariance = _sums(data), population.variance, population.covariance
    # Noise and misfit would lengthen the mean life by half their variance. This keeps it that of the law.
    lift = (variance + squared_misfit(data, population.bends)) / 2 * np.array([1, 0])
    residual = jnp.concatenate([np.array(data.line()) - population.means - lift, -population.bends, jnp.ones(1)])
    pull = _times(sums[:, :2], residual) / variance
    # Woodbury's identity leaves two equations for each specimen.
    (a, b), (c, d) = jnp.moveaxis(np.eye(2) + _times(covariance, sums[:, :2, :2]) / variance, 0, -1)
    determinant = a * d - b * c
    solved = jnp.stack([d * pull[:, 0] - b * pull[:, 1], a * pull[:, 1] - c * pull[:, 0]], 1) / determinant[:, None]
    own = _times(covariance, solved)
    squares = jnp.sum(residual * _times(sums.sum(axis=0), residual)) / variance - jnp.sum(pull * own)
    logs = jnp.log(determinant).sum() + np.count_nonzero(data.shares) * jnp.log(2 * np.pi * variance)
    return -(squares + logs) / 2, own, residual - jnp.pad(own, ((0, 0), (0, 3)))


def population_of(sites: dict[str, Any]) -> Population:
    """The population that the sites of one draw describe."""
    stds, variance = jnp.stack([sites["rate_std"], sites["m_std"]]), sites["noise"] ** 2 + _LEAST_NOISE**2
    return Population(sites["means"], stds, sites["rate_m_correlation"], variance, sites["bends"])


def growth_model(data: Stretches) -> None:
    """The NumPyro model. Its priors on the deviations are half normal, and wide for any metal."""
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
