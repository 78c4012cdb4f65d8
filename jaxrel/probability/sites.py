"""A NumPyro model function as the inputs.

Its variables are the normal scores of its sample sites, each given the sites before it (the Rosenblatt map). The model
is run again whenever a template is filled, so it is traced with the limit state, and what it closes over is an input.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.extend.core import get_opaque_trace_state
from numpyro.distributions import Unit
from numpyro.primitives import Messenger

from jaxrel.core.checks import all_hold, enforce, rules_of
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.errors import ModelError
from jaxrel.core.results import show
from jaxrel.core.tracing import NOT_JAX, draws_random_numbers, evaluate, stage
from jaxrel.probability.adoption import adopt, expanded, is_distribution
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.template import Template

_UNSUPPORTED = {
    "control_flow": "NumPyro's scan and cond cannot be mapped to normal space. Sample all the steps as one vector "
    "site, and pass that to jax.lax.scan or jnp.where.",
    "prng_key": "the model draws from a random key, which an analysis cannot see. Use numpyro.sample, and give each "
    "numpyro.param a value.",
    "mutable": "a mutable site has no meaning in an analysis. Use numpyro.param.",
}


def is_model(inputs: Any) -> bool:
    """Whether the inputs are a function. A callable pytree that holds distributions is a tree of inputs."""
    if not callable(inputs):
        return False
    leaves = jax.tree.leaves(inputs, is_leaf=is_distribution)
    return isinstance(inputs, functools.partial) or not any(map(is_distribution, leaves))


@jax.jit
def _site(marginal: Marginal, score: Array) -> tuple[Array, Array]:
    valid = all_hold(rules_of(marginal))
    return nan_unless(valid, marginal.native().from_normal(score)), valid


class Run(Messenger):
    """One run of a model. A site takes its `given` value, or else that of its score, which is zero by default."""

    def __init__(
        self, model: Callable[[], Any], scores: Mapping[str, Any], given: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__()
        self.scores, self.given = dict(scores), given or {}
        self.sites: dict[str, Any] = {}  # all that the limit state sees
        self.marginals: dict[str, Marginal] = {}
        self.params: dict[str, Any] = {}
        self.valid: Any = True
        self._trace = get_opaque_trace_state()
        with numpyro.validation_enabled(False), self:  # NumPyro's check does not name the site, and skips traced values
            self.result = model()

    def process_message(self, msg: dict[str, Any]) -> None:
        msg["stop"] = True  # the analysis may itself be called within another model
        kind, name = msg["type"], msg.get("name", "")
        if kind in _UNSUPPORTED:
            raise ModelError(_UNSUPPORTED[kind], name)
        if kind == "plate" and msg["args"][1] not in (None, msg["args"][0]):
            raise ModelError("this plate is subsampled, which would leave variables out. Remove subsample_size.", name)
        if kind not in ("sample", "param", "deterministic"):
            return
        if name in self.sites:
            raise ModelError("two sites have this name. Rename one, or use a plate.", name)
        if get_opaque_trace_state() != self._trace:
            raise ModelError("this site is inside jit, vmap or a JAX loop. Move it out, and use a plate.", name)
        if kind == "sample":
            self._sample(name, msg)

    def _sample(self, name: str, msg: dict[str, Any]) -> None:
        if msg["is_observed"] or msg["scale"] is not None:
            what = "a factor" if isinstance(msg["fn"], Unit) else "observed" if msg["is_observed"] else "scaled"
            raise ModelError(
                f"this site is {what}, which makes the model a posterior, and an analysis would ignore that. Remove it "
                "to analyse the prior, or fit the model first and give the fitted distributions.",
                name,
            )
        if msg["value"] is not None:  # fixed by handlers.substitute
            return
        marginal = adopt(msg["fn"], name)
        marginal = expanded(marginal, (*msg["kwargs"]["sample_shape"], *marginal.value_shape))
        if name in self.given:
            if np.shape(self.given[name]) not in ((), marginal.value_shape):
                problem = f"has shape {np.shape(self.given[name])}, but the site has shape {marginal.value_shape}."
                raise ModelError(problem, f"start.{name}")
            self.scores[name] = marginal.to_normal(self.given[name])
        score = self.scores[name] = jnp.broadcast_to(self.scores.get(name, 0.0), marginal.value_shape).astype(float)
        msg["value"], valid = _site(marginal, score)
        self.marginals[name], self.valid = marginal, self.valid & valid

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] in ("sample", "param", "deterministic"):
            self.sites[msg["name"]] = msg["value"]
        if msg["type"] == "param":
            self.params[msg["name"]] = msg["value"]

    def check(self) -> None:
        """Raise for the first site whose parameters are known to be wrong."""
        before: list[str] = []
        for name, marginal in self.marginals.items():
            try:
                enforce(rules_of(marginal))
            except ModelError as error:
                where = f" That is where {', '.join(before[-12:])}." if before else ""
                raise ModelError(error.problem + where, error.key).within(name) from None
            before.append(f"{name} = {show(self.sites[name])}")


def _have_failed(scores: Sequence[Any]) -> bool:
    return any(known is not None and not np.isfinite(known).all() for known in map(concrete, scores))


class ModelTemplate(Template):
    """Its `structure` is the model, and the values that fill it are the scores of the sites in `names`."""

    names: tuple[str, ...] = eqx.field(static=True)

    def _run(self, scores: Sequence[Any]) -> Run:
        run = Run(self.structure, dict(zip(self.names, scores, strict=True)))
        if run.marginals.keys() != set(self.names):
            raise ModelError("the model has other sample sites each time that it runs. They must stay the same.")
        return run

    def fill(self, values: Sequence[Any]) -> Any:
        if not _have_failed(values):
            return self._run(values).sites
        # A marginal that is made from a concrete NaN would raise, so the model runs at its median for the shapes.
        spoiled = sum(jnp.sum(score) for score in values) * jnp.nan
        sites = self._run([0.0] * len(values)).sites
        return jax.tree.map(lambda leaf: leaf + spoiled if eqx.is_inexact_array(leaf) else leaf, sites)

    def apply(self, function: Callable[[Any], Array], values: Sequence[Any]) -> Array:
        run = self._run(values)
        return nan_unless(run.valid, function(run.sites))

    def fill_many(self, values: Sequence[Any]) -> Any:
        return jax.vmap(self.fill)(list(values))

    def to_user(self, values: Sequence[Any]) -> list[Any]:
        """Raises where a site's parameters are wrong, since that is then why the analysis failed at this point."""
        if _have_failed(values):
            return list(values)
        run = self._run(values)
        run.check()
        return [run.sites[name] for name in self.names]

    def from_user(self, values: Sequence[Any]) -> list[Any]:
        given = {name: value for name, value in zip(self.names, values, strict=True) if value is not None}
        scores = Run(self.structure, {}, given).scores
        return [scores[name] for name in self.names]


def survey(model: Callable[[], Any]) -> tuple[dict[str, tuple[int, ...]], Any]:
    """The shape of each sample site, and whether all parameters are valid with every site at its median."""
    try:
        inspect.signature(model).bind()
    except TypeError as error:
        problem = f"the model is called with no arguments ({error}). Give them with functools.partial."
        raise ModelError(problem) from None
    shapes = {}

    def is_valid() -> Array:
        run = Run(model, {})
        shapes.update({name: marginal.value_shape for name, marginal in run.marginals.items()})
        return jnp.asarray(run.valid)

    try:
        program = stage(is_valid)
    except NOT_JAX as error:
        raise ModelError(
            "JAX cannot trace the model. Use jax.numpy in place of numpy and math, and jnp.where in place of if."
        ) from error
    if draws_random_numbers(program.code.jaxpr):
        raise ModelError(
            "the model draws random numbers that an analysis cannot see, so they would stay fixed at one draw. Use "
            "numpyro.sample, and hide no site with handlers.block. Pass in as an argument what is meant to be fixed."
        )
    if not shapes:
        raise ModelError("the inputs are a function with no numpyro.sample site to vary, so nothing is random.")
    valid = evaluate(frozen(program))
    known = concrete(valid)
    if known is not None and not known:
        Run(model, {}).check()
    return shapes, valid if known is None else known
