"""A structure of many hot spots, as a user describes it."""

import dataclasses
import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jaxrel.assessment.model.common import Assembly, coordinates_named
from jaxrel.assessment.model.component import Component
from jaxrel.core.checks import Rule, as_floats, as_scalar, enforce
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import ModelError, join_path, quoted, unknown
from jaxrel.probability.dependence import Correlated, Shared, without_correlation
from jaxrel.probability.derived import refuse_derived
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.marginal import Marginal
from jaxrel.structure.assessment import assess_structure
from jaxrel.structure.hot_spots import distinct, shared_names
from jaxrel.structure.redundancy import MOST_STATES, Redundancy

MOST_HOT_SPOTS, MOST_GROUPS = 10_000, 200  # so that a slip in a count is refused before it fills the memory


def _with_value(part: Any, steps: Sequence[str], value: Any) -> Any:
    """A copy of `part` with `value` at the path `steps`. Each level is rebuilt by its constructor, which checks it."""
    if not steps:
        return value
    if isinstance(part, Correlated):
        return eqx.tree_at(lambda joint: joint.inputs, part, _with_value(part.inputs, steps, value))
    if isinstance(part, Shared):
        raise ModelError(f'is shared as "{part.name}", so it is the same at every hot spot.')
    if isinstance(part, tuple):
        keys: dict[str, Any] = {str(number): item for number, item in enumerate(part)}
    else:
        fields = dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()
        keys = part.given if isinstance(part, Marginal) else {field.name: getattr(part, field.name) for field in fields}
    if steps[0] not in keys:
        raise ModelError(unknown("key", steps[0], keys))
    new = {steps[0]: _with_value(keys[steps[0]], steps[1:], value)}
    if isinstance(part, tuple):
        return tuple((keys | new).values())
    return type(part)(**keys | new) if isinstance(part, Marginal) else dataclasses.replace(part, **new)


def _from_table(component: Any, table: Any) -> dict[str, Any]:
    """A copy of the component for each row of the table, by name, with that row's values put in."""
    columns = {str(key): table[key] for key in (table.columns if hasattr(table, "columns") else table)}
    lengths = {
        len(values) if hasattr(values, "__len__") and not isinstance(values, str) else 0 for values in columns.values()
    }
    if len(lengths) != 1 or 0 in lengths:
        raise ModelError("must have columns of one length, with a value for each hot spot.", "hot_spots")
    _check_count(count := lengths.pop())
    names, found = [str(name) for name in columns.pop("name", range(1, count + 1))], {}
    for name, *values in zip(names, *columns.values(), strict=True):
        if name in found:
            raise ModelError(f"two are named {quoted(name)}. Rename one.", "hot_spots")
        found[name] = component
        for path, value in zip(columns, values, strict=True):
            try:
                found[name] = _with_value(found[name], path.removeprefix("component.").split("."), value)
            except ModelError as error:
                raise ModelError(error.problem, f"hot_spots.{name}.{path}") from None
    return found


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_HOT_SPOTS:
        raise ModelError(f"there must be from 1 to {MOST_HOT_SPOTS:,}, but there are {count:,}.", "hot_spots")


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _named(component: Any, hot_spots: Any) -> dict[str, Any]:
    """The components by their names, from any of the forms that `Structure` takes."""
    if component is None and hot_spots is None:
        raise ModelError("this is missing. Give components by their names, or one and a table or a count.", "hot_spots")
    if component is None or hot_spots is None:
        named = hot_spots if component is None else component
        if not isinstance(named, Mapping):
            raise ModelError(
                "must map names to components; or give one component, and a table or a count.", "hot_spots"
            )
        _check_count(len(named))
        return {str(name): each for name, each in named.items()}
    if _is_whole(hot_spots):
        _check_count(hot_spots)
        return {str(number): component for number in range(1, hot_spots + 1)}
    if not isinstance(hot_spots, Mapping) and not hasattr(hot_spots, "columns"):
        raise ModelError("must be a whole number, a dict of columns or a data frame.", "hot_spots")
    return _from_table(component, hot_spots)


def _share(key: str, value: Any) -> Any:
    """A checked number from 0 to 1."""
    value = as_scalar(value, key)
    enforce([Rule(key, (value >= 0) & (value <= 1), "must lie from 0 to 1", value)])
    return value


def _between(between: Any, components: Sequence[Any]) -> dict[str, Any]:
    """The checked correlations between hot spots, by the names of the variables."""
    if not isinstance(between, Mapping):
        raise ModelError('must map variables to correlations, as in {"growth.c": 0.6}.', "between")
    layouts = {take_apart(each)[0].layout: shared_names(each) for each in distinct(components)} if between else {}
    found: dict[str, Any] = {}
    covered: dict[str, str] = {}
    for name, value in between.items():
        key = join_path("between", name := str(name))
        labels = {label: shared for layout, shared in layouts.items() for label in coordinates_named(layout, name)}
        if not labels:
            raise ModelError(unknown("random input", name, (path for each in layouts for path, _ in each.aliases)), key)
        found[name] = _share(key, value)
        for label, shared in labels.items():
            if covered.setdefault(label, name) != name:
                raise ModelError(f"gives {quoted(label)} a second correlation. Remove one.", key)
            if label in shared and concrete(found[name]) != 1:
                raise ModelError(
                    f"{quoted(label)} is shared, so it is one variable for all. Remove one of the two.", key
                )
    return found


def _clusters(groups: Sequence[tuple[int, ...]], count: int) -> tuple[tuple[int, ...], ...]:
    """The sets of hot spots that are tied together by groups that overlap."""
    pairs = np.array([pair for group in groups for pair in itertools.pairwise(group)], int).reshape(-1, 2).T
    labels = connected_components(coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count)), False)[1]
    return tuple(tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels[pairs]))


def _redundancy(names: Sequence[str], tolerates: Any, collapse: Any) -> Redundancy:
    """Check `tolerates` and `collapse`, and turn their names into indices."""
    if tolerates is not None and not (_is_whole(tolerates) and 0 <= tolerates < len(names)):
        problem = f"must be a whole number from 0 to {len(names) - 1}, or the structure could never fail by its count."
        raise ModelError(problem, "tolerates")
    if not isinstance(collapse, Mapping):
        raise ModelError('must map hot spots to chances, as in {"A": 0.1, ("A", "B"): 0.9}.', "collapse")
    places, chances = {name: place for place, name in enumerate(names)}, {}
    for members, chance in collapse.items():
        members = [str(name) for name in (members if isinstance(members, tuple | frozenset) else [members])]
        for name in (name for name in members or [""] if name not in places):
            raise ModelError(unknown("hot spot", name, places), "collapse")
        if (group := tuple(sorted({places[name] for name in members}))) in chances:
            raise ModelError(f"{' and '.join(members)} has two chances. Remove one.", "collapse")
        chances[group] = _share(join_path("collapse", " and ".join(members)), chance)
    groups, named = tuple(group for group in chances if len(group) > 1), set(itertools.chain(*chances))
    if len(groups) > MOST_GROUPS:
        raise ModelError(f"has {len(groups):,} groups, and the limit is {MOST_GROUPS}.", "collapse")
    is_unlimited = tolerates is None and bool(chances)
    alone = [chances.get((place,), float(is_unlimited and place not in named)) for place in range(len(names))]
    numbers = as_floats(alone, "collapse"), as_floats([chances[group] for group in groups], "collapse")
    found = Redundancy(*numbers, groups, _clusters(groups, len(names)), None if is_unlimited else int(tolerates or 0))
    for cluster in (cluster for cluster in found.clusters if len(found.states(cluster)) > MOST_STATES):
        problem = f"its groups tie {len(cluster)} hot spots together, which can be lost in over {MOST_STATES:,} ways."
        raise ModelError(f"{problem} Give a lower tolerates, or fewer groups.", "collapse")
    return found


class Structure(Assembly):
    """Many hot spots that share some of their variables, in a structure that may survive the loss of some.

    `assess`, `update`, `rank_inspections` and `plan_inspections` take one in place of a component.

    Args:
        component: The `Component` that the hot spots have in common. Or else a dict of components by their names, with
            no `hot_spots`.
        hot_spots: How many there are, which names them "1", "2" and so on. Or a table of what differs between them: a
            dict of columns or a data frame, with a column "name" and others that are paths, such as "cycles.scale".
            With no `component`, a dict of components by their names.
        between: For some variables, by path, the correlation of their normal scores between any two hot spots, from 0
            to 1. At 1 it is one variable for all, as a `Shared` one is. By default every other is independent.
        tolerates: The structure fails when more hot spots than this have failed. By default 0; or no limit, with
            `collapse`.
        collapse: The probability that the structure collapses when a hot spot is lost, by its name; or when all of a
            group are, by a tuple of names. With no `tolerates`, a hot spot that is named nowhere here brings it down.
            By default there is none.

    Attributes:
        names: The names of the hot spots.
        components: Their components, in the same order.

    Raises:
        ModelError: If a name or a path is unknown, or a correlation or a probability is not from 0 to 1.

    Example:
        ```python
        import jaxrel as rel

        joint = rel.Component(
            geometry=rel.ConstantGeometry(y=1.12),
            growth=rel.Paris(c=rel.LogNormal(mean=3e-13, cov=0.4), m=3),
            cycles=rel.ConstantRanges(range=60, rate=1e5),
            initial_size=rel.LogNormal(mean=1, cov=0.5),
            critical_size=20,
        )
        table = {"name": ["A", "B", "C"], "cycles.range": [60, 55, 40]}
        frame = rel.Structure(joint, table, between={"growth.c": 0.6}, tolerates=1)
        print(frame.names)  # ('A', 'B', 'C')
        ```
    """

    components: tuple[Any, ...]
    between: dict[str, Any]
    redundancy: Redundancy
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        component: Any = None,
        hot_spots: Any = None,
        *,
        between: Mapping[str, Any] | None = None,
        tolerates: int | None = None,
        collapse: Mapping[Any, Any] | None = None,
    ) -> None:
        named = _named(component, hot_spots)
        for name, each in named.items():
            if not isinstance(without_correlation(each), Component):
                raise ModelError(f"must be a Component, but is a {type(each).__name__}.", f"hot_spots.{name}")
        for each in distinct(named.values()):
            refuse_derived(each, "a structure", "Fit distributions, and join them with Joint or Shared")
        self.names, self.components = tuple(named), tuple(named.values())
        self.between = _between(between or {}, self.components)
        self.redundancy = _redundancy(self.names, tolerates, collapse or {})

    def assessed(self, *request: Any) -> dict[str, Any]:
        """The fields of an `Assessment`. It is how `assess` hands a structure over, and is not called directly."""
        return assess_structure(self, *request)
