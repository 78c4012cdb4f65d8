"""The hot spots of a structure as the estimators see them, each with its own findings.

A variable with the correlation ρ between hot spots has the normal score √ρ V + √(1 − ρ) E, where V is common to all and
E is the hot spot's own. A repair draws only E anew.

Hot spots with the same component and findings are of one *kind*, and are prepared once. Kinds that differ only in their
numbers are `Alike`, and share a compiled kernel.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag

from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.limit_state import read
from jaxrel.assessment.inspection.repairs import RepairHistory, repair_history
from jaxrel.assessment.inspection.timetable import last_time
from jaxrel.assessment.model.common import coordinates_named
from jaxrel.core.arrays import Array, is_on_host, stacked, xp
from jaxrel.core.checks import Rule, enforce
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.errors import ModelError, held_warnings, unknown, warn
from jaxrel.core.extrema import maximum
from jaxrel.probability.dependence import Shared

if TYPE_CHECKING:
    from jaxrel.structure.structure import Structure

T = TypeVar("T")
_JITTER = 1e-12  # a variance that keeps a factor, and its derivative, finite at a correlation of 0 or 1


class HotSpot(NamedTuple):
    """One kind of hot spot. Its normal coordinates are `common @ V + own @ E`, for independent normal V and E."""

    history: RepairHistory
    common: Array
    own: Array
    valid: Array  # whether the component is sound, and the correlations are possible


class Alike(eqx.Module):
    """Hot spots whose models differ only in their numbers, so that they share a kernel."""

    kinds: tuple[HotSpot, ...]  # the distinct ones
    which: tuple[int, ...] = eqx.field(static=True)  # for each hot spot, its index in `kinds`
    places: tuple[int, ...] = eqx.field(static=True)  # and its index in the structure

    @property
    def has_findings(self) -> bool:
        return self.kinds[0].history.model.has_findings

    def each_kind(self, function: Callable[..., T]) -> T:
        """`function` of each kind, stacked."""
        if is_on_host():
            return stacked([function(kind) for kind in self.kinds])
        return _mapped(function, self.kinds, np.arange(len(self.kinds)))

    def each(self, function: Callable[..., T], of_kinds: Any, of_spots: Any = None, *, together: bool = False) -> T:
        """Stack `function(hot spot, place, its kind's row of of_kinds, its row of of_spots)` over the hot spots.

        In JAX they are worked one after another, which bounds the memory, unless `together` is set.
        """
        which, places = np.array(self.which), np.array(self.places)
        if not is_on_host():
            columns = places, jax.tree.map(lambda leaf: jnp.asarray(leaf)[which], of_kinds), of_spots
            return _mapped(function, self.kinds, which, *columns, together=together)
        rows = [jax.tree.map(lambda leaf, at=at: leaf[at], of_kinds) for at in range(len(self.kinds))]
        owns = (jax.tree.map(lambda leaf, at=at: leaf[at], of_spots) for at in range(len(which)))
        return stacked(
            [function(self.kinds[k], at, rows[k], own) for k, at, own in zip(which, places, owns, strict=True)]
        )


def _mapped(
    function: Callable[..., T], kinds: Sequence[HotSpot], which: np.ndarray, *rows: Any, together: bool = False
) -> T:
    """Map `function` in JAX over `kinds[which]` and the rows, with the model traced once."""
    numbers, static = zip(*(eqx.partition(kind, eqx.is_array) for kind in kinds), strict=True)
    table = stacked(list(numbers))

    def of_row(row: Any) -> T:
        return function(eqx.combine(jax.tree.map(lambda leaf: leaf[row[0]], table), static[0]), *row[1:])

    return jax.vmap(of_row)((which, *rows)) if together else jax.lax.map(of_row, (which, *rows))


class HotSpots(eqx.Module):
    """All the hot spots of a structure, in groups that share a kernel."""

    groups: tuple[Alike, ...]
    common: tuple[str, ...] = eqx.field(static=True)  # the labels of the common variables

    @property
    def kinds(self) -> list[HotSpot]:
        return [kind for group in self.groups for kind in group.kinds]

    @property
    def size(self) -> int:
        """The number of common coordinates. With no common variable there is one, which does nothing."""
        return max(1, len(self.common))

    def in_order(self, by_group: list[T]) -> T:
        """The rows of all the groups, in the order of the structure."""
        order = np.argsort(np.concatenate([group.places for group in self.groups]))
        return jax.tree.map(lambda *parts: xp.concatenate(parts)[order], *by_group)


def distinct(components: Iterable[T]) -> list[T]:
    """Each component once. They are told apart by identity, since their numbers may be traced."""
    return list({id(component): component for component in components}.values())


def shared_names(tree: Any) -> set[str]:
    """The names of the `Shared` variables in a model."""
    return {
        leaf.name for leaf in jax.tree.leaves(tree, is_leaf=lambda n: isinstance(n, Shared)) if isinstance(leaf, Shared)
    }


def _factor(covariance: Array) -> Array:
    return jnp.linalg.cholesky(covariance + _JITTER * jnp.eye(len(covariance)))


def _loadings(
    history: RepairHistory, places: tuple[tuple[int, int], ...], rhos: list[Array], size: int
) -> tuple[Array, ...]:
    """The factor loadings `common` and `own` of a `HotSpot`, and whether they are valid.

    `places` pairs the coordinate of each common variable with its column in V. A variable that is correlated with one
    of them within the hot spot gets a loading too.
    """
    model, (at, columns) = history.model, np.array(places, int).reshape(-1, 2).T
    rows, roots = model.mixing[at], jnp.sqrt(maximum(jnp.array(rhos, float), _JITTER))
    if model.component.transform.linked:
        within = rows @ rows.T
        parts = rows.T @ jnp.linalg.solve(within, roots[:, None] * _factor(within))
    else:
        parts = rows.T * roots
    first = parts @ np.eye(size)[columns]
    # The first crack, then the variables that each repair draws anew, then auxiliary ones, with no common part.
    sets = [first, *[first[history.fresh]] * history.repairs, jnp.zeros((history.size - history.observed_size, size))]
    rests = [jnp.eye(len(part)) - part @ part.T for part in sets if len(part)]
    if model.component.transform.linked:
        own = block_diag(*map(_factor, rests))
    else:
        own = jnp.diag(jnp.sqrt(maximum(jnp.concatenate([*map(jnp.diag, rests)]), _JITTER)))
    return jnp.concatenate(sets), own, jnp.all(jnp.isfinite(own)) & jnp.all(roots <= 1) & model.component.valid


_compiled_loadings = compiled(_loadings, optimized=False)


def findings_by_hot_spot(structure: "Structure", entries: Sequence[Inspection]) -> list[list[Inspection]]:
    """Check the entries, and list those of each hot spot. One with a time alone says that the structure stood."""
    places = {name: at for at, name in enumerate(structure.names)}
    found: list[list[Inspection]] = [[] for _ in structure.names]
    for number, entry in enumerate(entries, 1):
        key, bare = f"inspections.{number}", dataclasses.replace(entry, hot_spots=())
        is_of_a_crack = entry.is_look or entry.renews or entry.proof_load is not None
        rules = [
            Rule(
                key, not entry.is_scheduled, "has no finding. A structure's later inspections are for its plan to set"
            ),
            Rule(f"{key}.hot_spots", bool(entry.hot_spots) or not is_of_a_crack, "this is missing. Name those it saw"),
            Rule(f"{key}.hot_spots", len(set(entry.hot_spots)) == len(entry.hot_spots), "names one twice"),
        ]
        enforce(rules)
        for name in map(str, entry.hot_spots):
            if name not in places:
                raise ModelError(unknown("hot spot", name, places), f"{key}.hot_spots")
            found[places[name]].append(bare)
        for component in distinct(structure.components[places[str(name)]] for name in entry.hot_spots):
            try:
                with held_warnings():
                    read(component, [bare], 0.0, "rice")
            except ModelError as error:
                raise ModelError(error.problem, error.key.replace("inspections.1", key)) from None
    return found


def finding_times(entries: Sequence[Inspection]) -> np.ndarray:
    """The distinct times of the findings, in order."""
    if any(isinstance(leaf, jax.core.Tracer) for entry in entries for leaf in (entry.time, entry.every)):
        raise ModelError(
            "the times of a structure's findings must be known numbers, with no derivative.", "inspections"
        )
    each = (np.linspace(concrete(entry.time), concrete(last_time(entry)), entry.count or 1) for entry in entries)
    return np.unique(np.concatenate([np.zeros(0), *each]))


def _until(entry: Inspection, time: float) -> Inspection | None:
    """The entry without its repeats after `time`, or None if it starts later."""
    if entry.time > time * (1 + 1e-12):
        return None
    is_whole = last_time(entry) <= time * (1 + 1e-12)
    return entry if is_whole else dataclasses.replace(entry, count=int((time - entry.time) / entry.every + 1e-9) + 1)


def hot_spots_of(
    structure: "Structure", findings: Sequence[Sequence[Inspection]], now: float, crossings: str, *, padded: bool
) -> HotSpots:
    """The hot spots with their findings until `now`, sorted into kinds and groups."""
    # For each kind: its history, the coordinate and correlation of each common variable, and its places.
    kinds: dict[Any, tuple[RepairHistory, dict[str, tuple[int, Any]], list[int]]] = {}
    with held_warnings() as heard:
        for place, (component, entries) in enumerate(zip(structure.components, findings, strict=True)):
            if (key := (id(component), *(id(entry) for entry in entries if entry.time <= now))) not in kinds:
                known = [entry for entry in (_until(entry, now) for entry in entries) if entry is not None]
                history = repair_history(component, known, now, crossings, padded=padded)[0]
                rhos = dict.fromkeys(shared_names((component, known)), np.ones(())) | structure.between
                layout = history.model.layout
                own = {
                    label: (at, rho)
                    for name, rho in rhos.items()
                    for label, at in coordinates_named(layout, name).items()
                }
                kinds[key] = history, own, []
            kinds[key][2].append(place)
    for message in dict.fromkeys(heard):
        warn(message)
    labels = sorted({label for _, own, _ in kinds.values() for label in own})
    forms: dict[Any, list[tuple[HotSpot, list[int]]]] = {}
    for history, own, places in kinds.values():
        where = tuple((own[label][0], column) for column, label in enumerate(labels) if label in own)
        spot = HotSpot(
            history, *_compiled_loadings(history, where, [own[label][1] for label in sorted(own)], max(1, len(labels)))
        )
        leaves, form = jax.tree.flatten(spot)
        shapes = tuple(leaf.shape if eqx.is_array(leaf) else leaf for leaf in leaves)
        forms.setdefault((form, shapes), []).append((spot, places))
    groups = (
        Alike(
            tuple(spot for spot, _ in members),
            tuple(kind for kind, (_, places) in enumerate(members) for _ in places),
            tuple(place for _, places in members for place in places),
        )
        for members in forms.values()
    )
    return HotSpots(tuple(groups), tuple(labels))
