"""A NumPyro model as traced programs of its unconstrained sites, so that new data of the same shape compile nothing."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import init_to_median
from numpyro.infer.util import constrain_fn, potential_energy

from jaxrel.core.checks import as_floats
from jaxrel.core.errors import ModelError, unknown
from jaxrel.core.tracing import Program, stage

Point = dict[str, Array]
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def split(flat: Any, shapes: Shapes) -> Point:
    """The last axis of `flat`, as the sites that it holds."""
    ends = np.cumsum([0, *(np.prod(shape, dtype=int) for _, shape in shapes)])
    return {
        name: flat[..., start:end].reshape(flat.shape[:-1] + shape)
        for (name, shape), start, end in zip(shapes, ends, ends[1:], strict=False)
    }


def _shapes(sites: Mapping[str, Any]) -> Shapes:
    return tuple((name, sites[name].shape) for name in sorted(sites))


def _unknowns(model: Callable[[], Any], given: Point, key: Array) -> dict[str, Any]:
    """The sites that are not observed. Each has its `given` value, or else the median of a few draws of its prior."""

    def value(site: dict[str, Any]) -> Any:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        if site["fn"].support.is_discrete:
            raise ModelError("is discrete, and NUTS needs a gradient. Sum it out of the model.", site["name"])
        return given[site["name"]] if site["name"] in given else init_to_median(site, num_samples=3)

    seeded = handlers.seed(model, jax.random.wrap_key_data(key, impl="threefry2x32"))
    sites = handlers.trace(handlers.substitute(seeded, substitute_fn=value)).get_trace()
    return {name: site for name, site in sites.items() if site["type"] == "sample" and not site["is_observed"]}


def _start(model: Callable[[], Any], given: Point, key: Array, chain: Any) -> Point:
    """A starting point of one chain, in the unconstrained space."""
    sites = _unknowns(model, {name: jnp.asarray(rows)[chain] for name, rows in given.items()}, key)
    return {name: biject_to(site["fn"].support).inv(site["value"]) for name, site in sites.items()}


def _by_chain(initial: Mapping[str, Any], values: Mapping[str, Any], chains: int) -> Point:
    """The initial values, checked, with a row for each chain."""
    rows = {}
    for name, value in initial.items():
        if name not in values:
            raise ModelError(unknown("site", name, values), "initial")
        array, shape = as_floats(value, name, "initial"), values[name].shape
        if array.shape not in (shape, (chains, *shape)):
            raise ModelError(f"must have shape {shape} or {(chains, *shape)}, but has {array.shape}.", name, "initial")
        rows[name] = jnp.broadcast_to(array, (chains, *shape))
    return rows


class Density(eqx.Module):
    """Minus the log density of a model, and the maps between a flat point and its sites."""

    energy: Program  # of a flat point
    values: Program  # of a flat point: the sampled and the deterministic sites, flat too
    start: Program  # of a key and a chain's number: a flat point
    free: Shapes = eqx.field(static=True)
    sites: Shapes = eqx.field(static=True)

    def __call__(self, point: Point) -> Array:
        return self.energy(ravel_pytree(point)[0])


def density_of(model: Callable[[], Any], initial: Mapping[str, Any], chains: int) -> Density:
    """Trace a model. `initial` holds starting values of some sites, for all chains or with a row for each."""
    key, chain = np.zeros(2, np.uint32), np.int64(0)
    values = jax.eval_shape(lambda key: {name: site["value"] for name, site in _unknowns(model, {}, key).items()}, key)
    if not values:
        raise ModelError("the model samples nothing that is not observed, so there is nothing to infer.")
    start = functools.partial(_start, model, _by_chain(initial, values, chains))
    point = jax.eval_shape(start, key, chain)
    free, flat = _shapes(point), np.zeros(sum(each.size for each in point.values()))

    def sites(flat: Array) -> Point:
        found = constrain_fn(model, (), {}, split(flat, free), return_deterministic=True)
        return {name: jnp.asarray(value, float) for name, value in found.items()}

    return Density(
        stage(lambda flat: potential_energy(model, (), {}, split(flat, free)), flat),
        stage(lambda flat: ravel_pytree(sites(flat))[0], flat),
        stage(lambda key, chain: ravel_pytree(start(key, chain))[0].astype(float), key, chain),
        free,
        _shapes(jax.eval_shape(sites, flat)),
    )
