"""An inspected component as the estimators see it: the margins of one crack, and the weight of what was seen of it.

A point holds each variable's own normal score, then the auxiliary ones, and last that of a repaired size. The rest of
a crack's story is its `Service`, so one kernel serves any number of inspections and repairs.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any

from jaxrel.assessment.inspection.consistency import check_measurements, check_proof_loads
from jaxrel.assessment.inspection.inspection import Extent, Fit, Inspection
from jaxrel.assessment.inspection.likelihood import Crack
from jaxrel.assessment.inspection.timetable import Timetable, Visits, timetable_of
from jaxrel.assessment.model.breakthrough import leak_margin_at_failure
from jaxrel.assessment.model.crack_history import ServiceInterval, history_of
from jaxrel.assessment.model.joint_inputs import check_for_inspections
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, admit
from jaxrel.assessment.model.margins import Margins, either_margin, margins_of
from jaxrel.core.arrays import Array, is_on_host, while_loop
from jaxrel.core.checks import all_hold, rules_of
from jaxrel.core.compiling import compiled
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.probability.inputs import Layout, take_apart
from jaxrel.probability.transform import check_variables, transform_of
from jaxrel.reliability.drive import prepared
from jaxrel.reliability.limit_state import CHUNKS, LimitState

T = TypeVar("T")


class Service(NamedTuple):
    """One crack's place in the history of inspections and repairs.

    Findings and scheduled visits are each counted from 0, in the order of time.
    """

    horizon: Scalar  # to which a noise process is laid out
    finding: Array  # whose repair began the crack, or −1
    visit: Array  # the scheduled one that did, or −1
    seen: Any  # the findings before this one count. None asks for the margins alone
    made: Array  # and the scheduled visits before this one have left the crack alone
    tested: Any = None  # where there are proof tests: those among the findings before this one count
    flaw: Any = None  # and unless this is NaN, it is the crack's size at the finding after `finding`
    may_leak: Any = None  # where leaks are told: whether that is wanted of this crack


class Prices(NamedTuple):
    discount: Any  # a continuous rate, from time zero
    inspection: Any
    repair: Any


class Observed(NamedTuple):
    """A crack at a time. Its log weight is `fit.log_likelihood`, which leaves out that it survived."""

    margins: Margins
    fit: Fit | None
    flaw: Scalar
    values: Array  # of the variables, end to end
    failure_time: Scalar | None  # only where there are prices to discount
    proof: Array | None  # the least margin in the proof tests: were there no threshold to stop the crack, and as it is
    leak: Scalar | None  # positive if its failure is only a leak

    def pick(self, which: Any) -> Scalar:
        """To fail a proof test is to fail."""
        margins = self.margins
        if self.proof is not None:
            threshold = None if margins.threshold is None else minimum(margins.threshold, self.proof[..., 1])
            margins = margins._replace(life=either_margin(margins.life, self.proof[..., 0]), threshold=threshold)
        return margins.pick(which)


class InspectedLimitState(LimitState):
    component: ComponentLimitState  # whose transform and template hold the inspections' variables too
    mixing: Array  # from independent coordinates to a point
    timetable: Timetable
    observed: Visits
    scheduled: Visits
    renews: Array  # for each finding, whether it ends a crack
    replaces: Array
    tests: Array  # the findings that are proof tests
    has_repairs: bool = eqx.field(static=True)  # on record
    has_replacements: bool = eqx.field(static=True)
    has_looks: bool = eqx.field(static=True)  # findings of the size, as opposed to proof tests
    has_finds: bool = eqx.field(static=True)
    has_measurements: bool = eqx.field(static=True)
    repair_above: Scalar | None = None  # in place of that of every scheduled visit
    prices: Prices | None = None
    tells_leaks: bool = eqx.field(default=False, static=True)
    has_derivatives: bool = eqx.field(default=False, static=True)  # which an evaluation that only steers goes without

    @property
    def size(self) -> int:
        return self.component.full_size + 1

    @property
    def layout(self) -> Layout:
        return self.component.transform.layout

    @property
    def is_costly(self) -> bool:
        return self.component.is_costly and not self.has_derivatives

    @property
    def chunk(self) -> int:
        """Lines are drawn a hundred or more at a time, so even a costly model fills the larger chunk."""
        return CHUNKS[self.is_costly and not is_on_host()]

    @property
    def can_arrest(self) -> bool:
        return self.component.can_arrest

    @property
    def has_findings(self) -> bool:
        return bool(self.timetable.observed)

    @property
    def has_tests(self) -> bool:
        return self.timetable.tests > 0

    def completed(self, service: Service, tested: Array) -> Service:
        """With the fields that only some models have."""
        service = service._replace(may_leak=tested < 0) if self.tells_leaks else service
        return service._replace(tested=tested, flaw=np.nan + tested) if self.has_tests else service

    @property
    def has_likelihood(self) -> bool:
        """Whether anything but survival weighs a sample."""
        return self.has_looks or self.has_repairs or self.is_scheduled

    @property
    def is_scheduled(self) -> bool:
        return bool(self.timetable.scheduled)

    def loop(self, goes_on: Callable[[T], Any], step: Callable[[T], T], state: T, most: int) -> T:
        """A loop that ends early. Reverse mode needs the `most` steps that it can take."""
        if not self.has_derivatives:
            return while_loop(goes_on, step, state)

        def once(state: T, _: None) -> tuple[T, None]:
            return jax.lax.cond(unvmap_any(goes_on(state)), step, lambda state: state, state), None

        return jax.lax.scan(jax.checkpoint(once, prevent_cse=False), state, length=most)[0]

    def _visits(self, samples: dict[str, Inspection]) -> tuple[Visits, Visits]:
        loop, timetable = self.loop if self.timetable.is_padded else None, self.timetable
        found, ahead = ([group.visits(samples) for group in part] for part in (timetable.observed, timetable.scheduled))
        if self.repair_above is not None:
            ahead = [eqx.tree_at(lambda v: v.repair_above, v, self.repair_above + 0 * v.time) for v in ahead]
        return self.observed._replace(groups=found, loop=loop), self.scheduled._replace(groups=ahead, loop=loop)

    def crack(self, point: Array, time: Scalar, service: Service, size: Scalar | None = None) -> Crack:
        """The crack at a `point`, grown as far as `time`. Unless it is NaN, `size` replaces the flaw as built."""
        # An idle point would keep any loop within the model going to its last step.
        point, component = jnp.where(jnp.isnan(point), 0.0, point), self.component
        values = dataclasses.replace(component.transform, factor=None, linked=()).values(point[: self.layout.size])
        filled = component.template.fill(values)
        sample, (observed, scheduled) = filled[""], self._visits(filled["inspections"])
        flaw, start = jnp.asarray(sample.initial_size), jnp.zeros(())
        flaw = flaw if size is None else jnp.where(jnp.isnan(size), flaw, size)
        repairs = [(observed, service.finding)] * self.has_repairs + [(scheduled, service.visit)] * self.is_scheduled
        for visits, index in repairs:
            new = visits.one(lambda visit: visit.new_flaw(point[-1], filled[""].initial_size), maximum(index, 0))
            flaw, start = jnp.where(index < 0, flaw, new), jnp.where(index < 0, start, visits.times[index])
        is_given = service.flaw is not None and ~jnp.isnan(service.flaw)
        if service.flaw is not None:
            flaw, start = (
                jnp.where(is_given, service.flaw, flaw),
                jnp.where(is_given, observed.times[service.finding + 1], start),
            )
        sample, auxiliary = eqx.tree_at(lambda part: part.initial_size, sample, flaw), component.auxiliary(point[:-1])
        time, interval = (
            maximum(time, start),
            ServiceInterval(
                start if repairs or service.flaw is not None else None, maximum(service.horizon, start), is_given
            ),
        )
        history = history_of(component.for_growth(sample), auxiliary, time, interval=interval)
        is_birth_random = any(name.startswith("initiation") for name, _ in self.layout.aliases)
        story = history, start, time, observed, scheduled
        return Crack(sample, auxiliary, values, *story, component.settings.crossings, is_birth_random)

    def at(self, point: Array, time: Scalar, service: Service) -> Observed:
        return _at(self, point, time, service)


@compiled  # under `jit` it is traced once, for all the loops that hold it
def _at(model: InspectedLimitState, point: Array, time: Scalar, service: Service) -> Observed:
    crack = model.crack(point, time, service)
    margins = margins_of(crack.sample, crack.history, crack.auxiliary, crack.start, crack.time, crack.crossings)
    values = frozen(jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, crack.values)]))
    proof = None if service.tested is None else crack.proof_margins(service.finding, service.tested)
    found = Observed(margins, None, crack.sample.initial_size, values, None, proof, None)
    if service.seen is None:
        return found
    leak = functools.partial(leak_margin_at_failure, crack.sample, crack.history, crack.time)
    return found._replace(
        fit=crack.fit((service.finding, service.seen), (service.visit, service.made)),
        failure_time=model.prices and crack.failure_time(),
        leak=None if service.may_leak is None else jax.lax.cond(unvmap_any(service.may_leak), leak, lambda: 1.0),
    )


def with_inspections(component: Any, timetable: Timetable) -> dict[str, Any]:
    """The tree that holds every variable."""
    return {"": component, "inspections": timetable.uncertain}


@prepared
def inspected_limit_state(component: Any, plain: ComponentLimitState, timetable: Timetable) -> InspectedLimitState:
    """Add the inspections and their variables to `plain`, the limit state of the component alone."""
    (variables, template), transform = take_apart(with_inspections(component, timetable)), plain.transform
    if timetable.uncertain:
        flaw = dict(variables.layout.aliases).get("initial_size")
        transform = transform_of(variables, first=None if flaw is None else variables.layout.offsets[flaw])
        for own, variable in zip(plain.transform.row_variables, transform.row_variables, strict=False):
            if plain.transform.layout.names[own] == transform.layout.names[variable]:
                transform = transform.with_row_order(variable, plain.transform.marginal(own).order)
    medians = template.fill(transform.values(jnp.zeros(transform.layout.size)))["inspections"]
    observed, scheduled = (Visits.of(groups, medians) for groups in (timetable.observed, timetable.scheduled))
    valid = plain.valid & transform.valid & all_hold(rules_of([observed.groups, scheduled.groups]))
    valid &= jnp.all(scheduled.times >= jnp.max(observed.times * observed.marked(lambda _: True), initial=0))
    joint = dataclasses.replace(plain, transform=transform, template=template, valid=valid)
    mixing = jnp.eye(joint.full_size + 1)
    if transform.linked:
        mixing = mixing.at[np.ix_(transform.linked, transform.linked)].set(transform.factor)
    return InspectedLimitState(
        joint,
        mixing,
        dataclasses.replace(timetable, uncertain={}),
        observed._replace(groups=[]),
        scheduled._replace(groups=[]),
        renews=observed.marked(lambda visit: visit.renews),
        replaces=observed.marked(lambda visit: visit.replaced),
        tests=jnp.nonzero(observed.marked(lambda visit: visit.proof_load is not None), size=timetable.tests)[0],
        has_repairs=any(visit.renews for visit in observed.groups),
        has_replacements=any(visit.replaced for visit in observed.groups),
        has_looks=any(visit.is_look for visit in observed.groups),
        has_finds=any(visit.found or visit.is_measured for visit in observed.groups),
        has_measurements=any(visit.is_measured for visit in observed.groups),
    )


def read(
    component: Any, entries: Sequence[Inspection], until: Any, crossings: str, *, padded: bool = False
) -> tuple[Timetable, Settings]:
    """Check the inspections, and lay them out."""
    timetable = timetable_of(entries, until, padded=padded)
    if timetable.uncertain:
        check_variables(take_apart(with_inspections(component, timetable))[0])
    forms = list({jax.tree.structure(entry): entry for entry in entries}.values())

    def probe(forms: list[Inspection], size: Scalar) -> Any:
        crack = Extent(size, size)
        return [form.chances(crack) if form.is_scheduled else form.fit(crack) for form in forms]

    settings = admit(component, crossings, forms, probe, takes_derived=True)
    check_for_inspections(component, entries)
    check_proof_loads(component, entries)
    check_measurements(component, entries)
    return timetable, settings
