"""A component with its inspections, as a map from normal coordinates to the cracks that it has had.

The coordinates are those of the component as built and of the inspections' own variables; then a set for each
recorded repair; and, with scheduled inspections, a set for the last of their repairs.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.inspection.timetable import Timetable, Visits
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import Auxiliary, CrackHistory, ServiceInterval, history_of
from jaxrel.assessment.model.limit_state import Settings, limit_state_of
from jaxrel.assessment.model.margins import Margins, margins
from jaxrel.core.checks import all_hold, rules_of
from jaxrel.core.compiling import compiled
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.probability.inputs import Layout, Template, take_apart
from jaxrel.probability.transform import Transform, transform_of

_OF_THE_FLAW = ("initial_size", "initiation")
_OF_THE_PART = (*_OF_THE_FLAW, "critical_size", "geometry", "growth", "fracture", "noise")


class Weld(NamedTuple):
    """The component from the start, or from one repair, to the next."""

    values: list[Array]
    flaw: Scalar
    start: Scalar
    scores: Array  # the coordinates in force, ending with the auxiliary ones and then with that of the repaired size


class Record(eqx.Module):
    transform: Transform
    template: Template
    timetable: Timetable
    orders: tuple[Visits, Visits]  # of the observed and of the scheduled visits, with no groups
    valid: Array
    settings: Settings
    auxiliary_sizes: tuple[int, int] = eqx.field(static=True)
    repairs: int = eqx.field(static=True)  # that are recorded
    has_finds: bool = eqx.field(static=True)
    of_flaw: tuple[int, ...] = eqx.field(static=True)  # the variables that a repair draws anew
    of_part: tuple[int, ...] = eqx.field(static=True)  # and those that any repair or replacement does
    generations: int = eqx.field(static=True)  # the most cracks in a row that are followed under a schedule
    threshold: Scalar | None = None

    @property
    def is_scheduled(self) -> bool:
        return bool(self.timetable.scheduled)

    @property
    def base_size(self) -> int:
        return self.transform.layout.size + sum(self.auxiliary_sizes) + 1

    def _coordinates_of(self, variables: tuple[int, ...]) -> np.ndarray:
        own = self.transform.layout.split(np.arange(self.transform.layout.size))
        rest = np.arange(self.transform.layout.size, self.base_size)
        return np.concatenate([*(np.ravel(own[variable]) for variable in variables), rest])

    @property
    def fresh(self) -> np.ndarray:
        """The coordinates of which a repair has a set of its own."""
        own, linked = self._coordinates_of(self.of_part), np.array(self.transform.linked, int)
        return np.union1d(own, linked) if np.isin(own, linked).any() else own

    @property
    def observed_size(self) -> int:
        return self.base_size + self.repairs * len(self.fresh)

    def inputs(self, values: list[Array]) -> tuple[Component, Visits, Visits]:
        filled = self.template.fill(values)
        observed, scheduled = (
            order._replace(groups=[group.visits(filled["inspections"]) for group in groups])
            for order, groups in zip(self.orders, (self.timetable.observed, self.timetable.scheduled), strict=True)
        )
        if self.threshold is not None:
            groups = [eqx.tree_at(lambda g: g.repair_above, g, self.threshold + 0 * g.time) for g in scheduled.groups]
            scheduled = scheduled._replace(groups=groups)
        return filled[""], observed, scheduled

    def with_threshold(self, size: Scalar) -> "Record":
        """With another `repair_above` at every scheduled visit."""
        return eqx.tree_at(lambda record: record.threshold, self, size, is_leaf=lambda node: node is None)

    def sample(self, weld: Weld) -> tuple[Component, Auxiliary]:
        sample = eqx.tree_at(lambda sample: sample.initial_size, self.template.fill(weld.values)[""], weld.flaw)
        return sample, Auxiliary(*jnp.split(weld.scores[self.transform.layout.size : -1], [self.auxiliary_sizes[0]]))

    def as_built(self, u: Array) -> Weld:
        values = self.transform.values(u[: self.transform.layout.size])
        return Weld(
            values, jnp.asarray(self.template.fill(values)[""].initial_size), jnp.zeros(()), u[: self.base_size]
        )

    def renewed(self, weld: Weld, fresh: Array, visits: Visits, index: Array) -> Weld:
        """After the repair or the replacement at that visit."""
        scores = jnp.zeros(self.base_size).at[self.fresh].set(fresh)
        drawn, values = self.transform.values(scores[: self.transform.layout.size]), list(weld.values)
        is_replaced = visits.one(lambda visit: jnp.asarray(visit.replaced), index)
        for variable in self.of_part:
            values[variable] = jnp.where(is_replaced | (variable in self.of_flaw), drawn[variable], values[variable])
        as_built = self.template.fill(values)[""].initial_size
        flaw = visits.one(lambda visit: visit.new_flaw(scores[-1], as_built), index)
        always, if_replaced = (
            np.isin(np.arange(self.base_size), self._coordinates_of(own)) for own in (self.of_flaw, self.of_part)
        )
        return Weld(
            values, flaw, visits.times[index], jnp.where(always | if_replaced & is_replaced, scores, weld.scores)
        )

    def renewals(self) -> Array:
        """Whether each observed visit ends a crack."""
        return self.inputs(self.as_built(jnp.zeros(self.base_size)).values)[1].each(lambda v: jnp.asarray(v.renews))

    def welds(self, u: Array) -> Weld:
        """As built, and after each recorded repair, along a leading axis."""
        first = self.as_built(u)
        if not self.repairs:
            return jax.tree.map(lambda leaf: leaf[None], first)
        visits = self.inputs(first.values)[1]

        def renew(weld: Weld, row: tuple[Array, Array]) -> tuple[Weld, Weld]:
            return self.renewed(weld, row[0], visits, row[1]), weld

        fresh = u[self.base_size : self.observed_size].reshape(self.repairs, -1)
        last, earlier = jax.lax.scan(renew, first, (fresh, jnp.nonzero(self.renewals(), size=self.repairs)[0]))
        return jax.tree.map(lambda rows, row: jnp.concatenate([rows, row[None]]), earlier, last)

    def epoch(self, seen: Array) -> Array:
        """The number of repairs among the first `seen` observed visits."""
        return jnp.sum(self.renewals() & (np.arange(len(self.orders[0].times)) < seen)) if self.repairs else 0 * seen

    def _interval(self, weld: Weld, horizon: Scalar) -> ServiceInterval:
        return ServiceInterval(weld.start if self.repairs or self.is_scheduled else None, maximum(horizon, weld.start))

    def history(self, weld: Weld, horizon: Scalar) -> CrackHistory:
        interval = self._interval(weld, horizon)
        return history_of(*self.sample(weld), interval.horizon, interval=interval)

    def margins(self, weld: Weld, time: Scalar, horizon: Scalar) -> Margins:
        return _margins(self, weld, time, horizon)


@compiled  # it is traced once for all who call it
def _margins(record: Record, weld: Weld, time: Scalar, horizon: Scalar) -> Margins:
    interval = record._interval(weld, horizon)
    return margins(*record.sample(weld), maximum(time, weld.start), record.settings.crossings, interval)


def _named(layout: Layout, fields: tuple[str, ...]) -> tuple[int, ...]:
    """The variables within these fields. One that is shared has a name of its own, and so is not among them."""
    return tuple(i for i, name in enumerate(layout.names) if name.split(".")[0] in fields)


def with_inspections(component: Any, timetable: Timetable) -> dict[str, Any]:
    """The tree that holds every variable."""
    return {"": component, "inspections": timetable.uncertain}


def record_of(component: Any, timetable: Timetable, settings: Settings, generations: int) -> Record:
    problem, (variables, template) = (
        limit_state_of(component, settings),
        take_apart(with_inspections(component, timetable)),
    )
    layout = variables.layout
    flaw = dict(layout.aliases).get("initial_size")
    transform = transform_of(variables, first=None if flaw is None else layout.offsets[flaw])
    medians = template.fill(transform.values(jnp.zeros(layout.size)))["inspections"]
    observed, scheduled = (Visits.of(groups, medians) for groups in (timetable.observed, timetable.scheduled))
    valid = problem.valid & transform.valid & all_hold(rules_of([observed.groups, scheduled.groups]))
    valid &= jnp.all(scheduled.times >= jnp.max(observed.times, initial=0))
    return Record(
        transform,
        template,
        eqx.tree_at(lambda timetable: timetable.uncertain, timetable, {}) if timetable.uncertain else timetable,
        (observed._replace(groups=[]), scheduled._replace(groups=[])),
        valid,
        settings,
        problem.auxiliary_sizes,
        sum(len(group.time) for group in observed.groups if group.renews),
        any(group.found or group.measured is not None for group in observed.groups),
        _named(layout, _OF_THE_FLAW),
        _named(layout, _OF_THE_PART if any(group.replaced for group in observed.groups) else _OF_THE_FLAW),
        min(generations, len(scheduled.times) + 1),
    )
