"""Reading `epistemic=`: which coordinates of normal space are held, and which quantities could be measured."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.common import coordinates_named
from jaxrel.assessment.model.from_numpyro import Converted
from jaxrel.core.errors import ModelError, quoted, unknown
from jaxrel.probability.derived import Derived
from jaxrel.probability.inputs import Layout, Variables, take_apart
from jaxrel.probability.samples import Column, RowNumber, Samples
from jaxrel.probability.transform import Transform
from jaxrel.reliability.drive import prepared

Names: TypeAlias = str | Samples | Sequence[str | Samples]
_MOST_COORDINATES = 200  # the pilot takes two analyses for each


class Epistemic(NamedTuple):
    """The variables that stand for lack of knowledge."""

    coordinates: tuple[int, ...]  # in the order of the layout
    variables: tuple[int, ...]
    measurable: dict[str, int | Derived]  # a variable by its number, or a function of variables
    groups: dict[str, tuple[int, ...]]  # dependent quantities that are measured together, by their places in the scores


def _named_variables(name: Any, converted: Converted, layout: Layout) -> Iterator[int]:
    if isinstance(name, Derived):
        name = next(iter(name.variables))
    if not isinstance(name, str):
        raise ModelError('must be a list of names, such as ["growth.c"], or of Samples.', "epistemic")
    site = converted.sites.get(name, name)
    found = coordinates_named(layout, site if isinstance(site, str) else name)
    if not found:
        known = [*converted.sites, *(path for path, _ in layout.aliases if ".arguments." not in path)]
        raise ModelError(unknown("random input", name, dict.fromkeys(known)), "epistemic")
    return map(layout.variable_at, found.values())


def _check_closed(chosen: set[int], variables: Variables, converted: Converted) -> None:
    """To hold a score is to hold a value only if all that the variable depends on is held too."""
    layout = variables.layout
    for link in variables.links:
        if len({layout.variable_at(end) in chosen for end in link[:2]}) > 1:
            pair = " and ".join(map(layout.label, link[:2]))
            raise ModelError(f"must hold both of {pair}, or neither, since they are correlated.", "epistemic")
    names = {layout.names[variable] for variable in chosen}
    for name, site in converted.sites.items():
        is_chosen = isinstance(site, Derived) and name in converted.by_site(dict.fromkeys(names))
        for parent in converted.by_site(dict.fromkeys(site.variables.keys() - names)) if is_chosen else ():  # type: ignore[union-attr]
            raise ModelError(f"holds {quoted(name)}, which depends on {quoted(parent)}. Add that too.", "epistemic")


def _columns(tree: Any) -> Iterator[Column]:
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Column)):
        if isinstance(leaf, Column):
            yield leaf


def _groups(variables: Variables, chosen: set[int]) -> Iterator[tuple[str, list[int]]]:
    """The coordinates of each table of draws, and of each set of correlated variables.

    Where ln C and m nearly cancel, to know either tells next to nothing, and to know both may tell almost all.
    """
    layout, sets = variables.layout, list[set[int]]()
    for variable in sorted(chosen):
        if isinstance(variables.copies(variable)[0], RowNumber):
            yield layout.names[variable], [layout.offsets[variable]]
    for ends in (set(link[:2]) for link in variables.links if layout.variable_at(link.first) in chosen):
        sets = [*(each for each in sets if not each & ends), ends.union(*(each for each in sets if each & ends))]
    for members in map(sorted, sets):
        yield " + ".join(map(layout.label, members)), members


def epistemic_of(names: Names, converted: Converted) -> Epistemic:
    """The variables that these names cover. A name is a path, a part, a shared variable, `Samples` or a site."""
    variables, _ = take_apart(converted.component)
    layout, listed = variables.layout, names if isinstance(names, list | tuple) else [names]
    chosen = {variable for name in listed for variable in _named_variables(name, converted, layout)}
    _check_closed(chosen, variables, converted)
    coordinates = tuple(at for at in range(layout.size) if layout.variable_at(at) in chosen)
    if len(coordinates) > _MOST_COORDINATES:
        raise ModelError(f"covers {len(coordinates):,} variables, and the limit is {_MOST_COORDINATES}.", "epistemic")

    measurable: dict[str, int | Derived] = converted.by_site({layout.names[each]: each for each in sorted(chosen)})
    measurable |= {
        name: site for name, site in converted.sites.items() if name in measurable and isinstance(site, Derived)
    }
    held = {layout.names[each] for each in chosen}
    for column in _columns(converted.component):
        if (table := next(iter(column.variables))) in held:
            measurable.pop(table, None)
            measurable[f"{table}.{column.key}"] = column
    groups = {name: tuple(map(coordinates.index, members)) for name, members in _groups(variables, chosen)}
    return Epistemic(coordinates, tuple(sorted(chosen)), measurable, groups)


@prepared
def values_at(transform: Transform, epistemic: Epistemic, scores: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """For each row of scores: the epistemic variables by name; and each measurable number, with vectors taken apart."""
    names = transform.layout.names

    def at(row: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        values = transform.values(jnp.zeros(transform.layout.size).at[np.array(epistemic.coordinates)].set(row))
        by_name, numbers = dict(zip(names, values, strict=True)), dict[str, Array]()
        for name, source in epistemic.measurable.items():
            value = source.value(by_name) if isinstance(source, Derived) else values[source]
            numbers |= {f"{name}[{i}]": each for i, each in enumerate(value.ravel())} if value.ndim else {name: value}
        return {names[each]: values[each] for each in epistemic.variables}, numbers

    return jax.vmap(at)(scores)
