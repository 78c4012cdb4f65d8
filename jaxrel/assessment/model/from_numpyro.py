"""Turning a NumPyro model that returns a component into a component whose numbers are random.

The model is traced once, to see which sites each number of the component depends on. A site that has fixed parameters
and fills one field, and nothing else, becomes that field's distribution. So a simple model is analysed exactly as the
same component with distributions would be. Every other number that depends on a site becomes a `Derived` input. A site
whose parameters depend on other sites is represented by its normal score given those (the Rosenblatt transformation).
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.extend.core import Var
from numpyro.distributions import Distribution

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.detail import FatigueDetail
from jaxrel.core.checks import parts_of, path_name
from jaxrel.core.errors import ModelError, join_path
from jaxrel.core.model import Model, quantity_of
from jaxrel.core.tracing import Program, stage
from jaxrel.probability.dependence import Correlated, Shared, without_correlation
from jaxrel.probability.derived import Derived
from jaxrel.probability.gaussian import Normal
from jaxrel.probability.sites import Run, is_model, survey

ComponentLike: TypeAlias = Component | Correlated | Callable[[], Any]  # with a `Joint` of one, and a NumPyro model
Sites = dict[str, str | Derived]  # for each site, the path of the field that it has become, or else its value


class Converted(NamedTuple):
    component: Any
    sites: Sites

    def by_site(self, by_variable: dict[str, Any], *, scores: bool = True) -> dict[str, Any]:
        """Figures that are keyed by variables, under the names of their sites; and those of `scores` too, if asked."""
        names = {site if isinstance(site, str) else score_name(name): name for name, site in self.sites.items()}
        names = {variable: name for variable, name in names.items() if scores or variable != score_name(name)}
        return {names.get(variable, variable): figure for variable, figure in by_variable.items()}


def score_name(site: str) -> str:
    """The name of the variable that stands for a site whose parameters are random."""
    return f"{site}.score"


class _Output(eqx.Module):
    """One of the values that a traced model gives end to end, as a function of the variables that it depends on."""

    program: Program
    inputs: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # the shape of each argument of the program
    used: tuple[int, ...] = eqx.field(static=True)
    start: int = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, *values: Array) -> Array:
        given = dict(zip(self.used, values, strict=True))
        outputs = self.program(*(given.get(i, jnp.ones(shape)) for i, shape in enumerate(self.inputs)))
        return outputs[self.start : self.start + int(np.prod(self.shape))].reshape(self.shape)


def _is_random(node: Any) -> bool:
    return isinstance(node, Distribution | Shared | Correlated | Derived)


def _fields(component: Any) -> list[Any]:
    return jax.tree.leaves(component, is_leaf=_is_random)


def _sampling_all(model: Callable[[], Any]) -> Callable[[], Any]:
    """The model with a site for each distribution that it leaves in the component, whose parameters may be random."""

    def sampled(path: Any, leaf: Any) -> Any:
        return numpyro.sample(path_name(path), leaf) if isinstance(leaf, Distribution) else leaf

    def whole() -> Any:
        component = model()
        if not isinstance(without_correlation(component), Component | FatigueDetail):
            problem = (
                f"is a function, so it must return a Component or a FatigueDetail, not {type(component).__name__}."
            )
            raise ModelError(problem, "component")
        return jax.tree.map_with_path(sampled, component, is_leaf=_is_random)

    whole.__wrapped__ = model  # type: ignore[attr-defined]  # so that its arguments are checked
    return whole


class _Dependence(NamedTuple):
    """Sets of sites, by their numbers."""

    of_fields: list[set[int]]
    of_parameters: list[set[int]]  # of each site's distribution
    copies: list[int | None]  # for each field, the site whose very value it is


def _dependence(model: Callable[[], Any], shapes: dict[str, tuple[int, ...]]) -> _Dependence:
    copies: list[int | None] = []

    def outputs(*scores: Array) -> list[list[Array]]:
        run = Run(model, dict(zip(shapes, scores, strict=True)))
        numbers = {id(run.sites[name]): number for number, name in enumerate(shapes)}
        copies.extend(numbers.get(id(field)) for field in _fields(run.result))
        parts = [*_fields(run.result), *(run.marginals[name] for name in shapes)]
        return [[leaf for leaf in jax.tree.leaves(part) if isinstance(leaf, Array)] for part in parts]

    traced, structure = jax.make_jaxpr(outputs, return_shape=True)(*map(np.zeros, shapes.values()))
    reached: dict[Any, set[int]] = {variable: {number} for number, variable in enumerate(traced.jaxpr.invars)}

    def sources(atoms: Sequence[Any]) -> set[int]:
        return set().union(*(reached.get(atom, ()) for atom in atoms if isinstance(atom, Var)))

    for equation in traced.jaxpr.eqns:
        reached |= dict.fromkeys(equation.outvars, sources(equation.invars))
    atoms = iter(traced.jaxpr.outvars)
    sets = [sources([next(atoms) for _ in part]) for part in structure]
    return _Dependence(sets[: len(copies)], sets[len(copies) :], copies)


def _check_fields(component: Any) -> None:
    """Refuse a site in a field that holds data, as a constructor refuses a distribution there."""
    for path, part in parts_of(component):
        for field in dataclasses.fields(part) if isinstance(part, Model) else ():
            quantity = quantity_of(field.type)
            if isinstance(getattr(part, field.name), Derived) and quantity and not quantity.may_be_random:
                raise ModelError("must be a number, and cannot depend on a site.", join_path(path, field.name))


def convert(component: Any) -> Converted:
    """The component that a NumPyro model returns, and its sites. Anything but a model is passed through."""
    if not is_model(component):
        return Converted(component, {})
    model = _sampling_all(component)
    shapes, _ = survey(model)
    names, median, dependence = list(shapes), Run(model, {}), _dependence(model, shapes)
    paths, structure = jax.tree.flatten_with_path(median.result, is_leaf=_is_random)
    roots = {name for name, parents in zip(names, dependence.of_parameters, strict=True) if not parents}

    def end_to_end(*values: Array) -> Array:
        given = dict(zip(names, values, strict=True))
        run = Run(numpyro.handlers.substitute(model, {name: given[name] for name in roots}), given)
        fields = [field for field, used in zip(_fields(run.result), dependence.of_fields, strict=True) if used]
        return jnp.concatenate([jnp.ravel(value) for value in (*fields, *(run.sites[name] for name in names))])

    for (path, field), used in zip(paths, dependence.of_fields, strict=True):
        if used and _is_random(field):
            problem = (
                "depends on a site, and is within Joint, Shared or Samples. Write the dependence with sites alone."
            )
            raise ModelError(problem, path_name(path) or "component")
    program, start = stage(end_to_end, *map(np.zeros, shapes.values())), 0
    variables = [
        Shared(name, median.marginals[name])
        if name in roots
        else Shared(score_name(name), Normal(mean=np.zeros(shapes[name]), std=1))
        for name in names
    ]

    def next_output(used: set[int], shape: tuple[int, ...]) -> Derived:
        nonlocal start
        output = _Output(program, tuple(shapes.values()), tuple(sorted(used)), start, shape)
        start += int(np.prod(shape))
        return Derived(output, [variables[number] for number in output.used], shape)

    fields, sites = [], dict[str, str | Derived]()
    for (path, field), used, site in zip(paths, dependence.of_fields, dependence.copies, strict=True):
        fields.append(next_output(used, np.shape(field)) if used else field)
        uses = sum(site in each for each in dependence.of_fields + dependence.of_parameters)
        if site is not None and names[site] in roots:
            fields[-1] = variables[site]
            if uses == 1:
                fields[-1], sites[names[site]] = variables[site].distribution, path_name(path)
    for number, (name, parents) in enumerate(zip(names, dependence.of_parameters, strict=True)):
        sites.setdefault(name, next_output(parents | {number}, shapes[name]))
    converted = jax.tree.unflatten(structure, fields)
    _check_fields(converted)
    return Converted(converted, sites)


def as_component(component: Any) -> Any:
    """A component as it is, or the one that a NumPyro model returns."""
    return convert(component).component
