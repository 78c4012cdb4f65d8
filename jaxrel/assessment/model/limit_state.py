"""A component as a limit state: its margins at a point of standard normal space, and at a time.

The estimators condition on the initial flaw. So a point holds the flaw's coordinate first, either as a normal score or
as the logarithm of a size. Then come the other variables, and last the auxiliary ones of a load process or a noise.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.component import Component, at_score, crack_of
from jaxrel.assessment.model.crack_history import Auxiliary
from jaxrel.assessment.model.margins import Margins, margins
from jaxrel.assessment.model.overload import warn_of_whole_section
from jaxrel.assessment.model.shared_sum import summed_law, with_summed
from jaxrel.core.arrays import Array, choose, xp
from jaxrel.core.checks import Rule, all_hold, enforce, rules_of
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.errors import ModelError, one_of, warn
from jaxrel.core.extrema import clip
from jaxrel.core.model import Scalar, require_single
from jaxrel.core.tracing import fingerprint
from jaxrel.crossing.flux import CROSSINGS
from jaxrel.growth.summed import SummedLaw
from jaxrel.probability import normal
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.derived import derived_in, refuse_derived
from jaxrel.probability.inputs import Template, take_apart, unwrap
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.parameters import with_marginals
from jaxrel.probability.process import Process
from jaxrel.probability.transform import Transform, check_variables, transform_of
from jaxrel.reliability.drive import prepared
from jaxrel.reliability.limit_state import STEP, LimitState
from jaxrel.reliability.row_order import with_rows_sorted

_ROUGH_STEP = 0.3  # of a difference, so that it gives the trend of a table and not the slope between two of its rows


class Flaw(NamedTuple):
    """An initial flaw, by its size and by its normal score."""

    size: Scalar
    score: Scalar  # which the variables that are correlated with the initial size depend on


class Settings(eqx.Module):
    """How a component is read. It is all static, and comes from `admit`."""

    code: Hashable = eqx.field(static=True)  # stands for the users' code in it
    crossings: str = eqx.field(static=True)


_PLAIN = {crossings: Settings(None, crossings) for crossings in CROSSINGS}


class ComponentLimitState(LimitState):
    """The first coordinate of a point stands for the flaw, and the `others` follow it."""

    transform: Transform
    template: Template
    valid: Array
    flaw_at: int | None = eqx.field(static=True)  # the coordinates of the two sizes, where they are random
    critical_at: int | None = eqx.field(static=True)
    auxiliary_sizes: tuple[int, int] = eqx.field(static=True)  # the last coordinates, which belong to no variable
    overloads: bool = eqx.field(static=True)
    settings: Settings
    summed: SummedLaw | None  # where every sample can share one
    medians: Array  # of the initial and the critical size
    can_arrest: bool = eqx.field(static=True)  # a threshold may stop the crack altogether
    has_several_sizes: bool = eqx.field(static=True)
    rough: tuple[bool, ...] = eqx.field(static=True)  # for each coordinate, whether its variable may have humps
    derived: tuple[str, ...] = eqx.field(static=True)  # the fields that are functions of variables, by their paths

    @property
    def size(self) -> int:
        return 1 + self.others

    @property
    def is_costly(self) -> bool:
        return self.has_several_sizes or self.overloads or self.can_arrest

    @property
    def is_rough(self) -> np.ndarray:
        """For each coordinate of a point, whether its variable may have humps or steps in its density."""
        return np.array(self.rough)

    @property
    def places(self) -> np.ndarray:
        """For each coordinate of a point, its place among the variables' and the auxiliary ones; −1 if it is idle."""
        others = [place for place in range(self.full_size) if place != self.flaw_at]
        return np.array([-1 if self.flaw_at is None else self.flaw_at, *(others or [-1])])

    @property
    def is_variable(self) -> np.ndarray:
        return self.places >= 0

    @property
    def is_row(self) -> np.ndarray:
        """For each coordinate of a point, whether it chooses a row of `Samples`, and so moves the margins in steps."""
        if not self.derived:
            return np.zeros(self.size, bool)
        offsets = self.transform.layout.offsets
        return np.isin(self.places, [offsets[variable] for variable in self.transform.row_variables])

    @property
    def has_derived_flaw(self) -> bool:
        """Whether the flaw is random but has no coordinate of its own, so that no curve can be conditioned on it."""
        return "initial_size" in self.derived

    @property
    def may_fail_by_weakness(self) -> bool:
        """Whether a small critical size or an overload is a way to fail, beside fast growth."""
        return self.overloads or self.critical_at is not None or "critical_size" in self.derived

    def with_rows_sorted(self, times: Array) -> "ComponentLimitState":
        """With the rows of any `Samples` from the least harmful to the most, at the last of the `times`."""
        return with_rows_sorted(self, _margin_by_variables, times) if self.derived else self

    @property
    def steps(self) -> np.ndarray:
        return np.where(self.rough, _ROUGH_STEP, STEP)

    @property
    def others(self) -> int:
        """How many other coordinates there are. A model with none has one that does nothing."""
        return max(1, self.transform.layout.size - (self.flaw_at is not None) + sum(self.auxiliary_sizes))

    @property
    def full_size(self) -> int:
        """The number of coordinates of the variables, the flaw among them, and of the auxiliary variables."""
        return self.transform.layout.size + sum(self.auxiliary_sizes)

    @property
    def initial_size(self) -> Marginal:
        assert self.flaw_at is not None
        return self.transform.marginal(self.transform.layout.variable_at(self.flaw_at))

    def median(self) -> Component:
        """The component with every variable at its median."""
        return self.template.fill(self.transform.values(jnp.zeros(self.transform.layout.size)))

    def flaw_of_score(self, score: Scalar) -> Flaw:
        if self.flaw_at is None:
            return Flaw(self.median().initial_size + 0 * score, score)
        return Flaw(self.initial_size.from_normal(score), score)

    def score_of(self, size: Array) -> Array:
        """The normal score of a size, in the distribution of the initial size."""
        if self.flaw_at is None:
            return jnp.zeros_like(size)
        return clip(self.initial_size.to_normal(size), -normal.FARTHEST, normal.FARTHEST)

    def flaw_of_size(self, size: Scalar) -> Flaw:
        # Outside its distribution a size says nothing sensible of the others, so they take the nearest likely flaw's.
        return Flaw(size, clip(self.score_of(size), -8, 8) if self.flaw_at in self.transform.linked else 0 * size)

    def coordinates(self, score: Scalar, others: Array) -> Array:
        """The variables' coordinates in their own order, and then the auxiliary ones, from the two parts of a point."""
        u = (
            others
            if self.flaw_at is None
            else jnp.concatenate([others[: self.flaw_at], score[None], others[self.flaw_at :]])
        )
        return u[: self.full_size]

    def auxiliary(self, u: Array) -> Auxiliary:
        """The auxiliary variables, which are the last of the coordinates `u`."""
        return Auxiliary(*jnp.split(u[len(u) - sum(self.auxiliary_sizes) :], [self.auxiliary_sizes[0]]))

    def sample(self, u: Array) -> tuple[Component, Auxiliary]:
        """The component and its auxiliary variables, from `coordinates`."""
        return self.template.fill(self.transform.values(u[: self.transform.layout.size])), self.auxiliary(u)

    def split(self, u: Array) -> tuple[Flaw, Array]:
        """The inverse of `coordinates`."""
        at = self.flaw_at
        others = jnp.concatenate([u, jnp.zeros(1)] if at is None else [u[:at], u[at + 1 :], jnp.zeros(1)])
        return self.flaw_of_score(jnp.zeros(()) if at is None else u[at]), others[: self.others]

    def importance(self, direction: Array) -> dict[str, Array]:
        """α² by name, of a unit vector of all the coordinates."""
        return importance_of(self.transform, direction[: self.transform.layout.size], self.auxiliary(direction))

    def values(self, flaw: Flaw, others: Array) -> list[Array]:
        """The value of each variable, with the flaw's replaced by that given."""
        values = self.transform.values(self.coordinates(flaw.score, others)[: self.transform.layout.size])
        if self.flaw_at is not None:
            values[self.transform.layout.variable_at(self.flaw_at)] = flaw.size
        return values

    def flaw_at_point(self, point: Array, by_size: Any) -> Flaw:
        """The first coordinate is the flaw's normal score, or else `by_size` the logarithm of its size."""
        of_score = self.flaw_of_score(clip(jnp.where(by_size, 0.0, point[0]), -normal.FARTHEST, normal.FARTHEST))
        return choose(by_size, self.flaw_of_size(jnp.exp(jnp.where(by_size, point[0], 0.0))), of_score)

    def sample_at(self, point: Array, by_size: Any) -> tuple[Component, Auxiliary]:
        """The component and its auxiliary variables at a point."""
        flaw = self.flaw_at_point(point, by_size)
        sample = self.template.fill(self.values(flaw, point[1:]))
        size = jnp.where(by_size, flaw.size, sample.initial_size) if self.has_derived_flaw else flaw.size
        return eqx.tree_at(lambda sample: sample.initial_size, sample, size), self.auxiliary(point[1:])

    def for_growth(self, sample: Component) -> Component:
        """The sample as its crack is grown."""
        return sample if self.summed is None else with_summed(sample, self.summed)

    def with_free_flaw(self) -> "ComponentLimitState":
        """For a flaw that is varied while all else stands still. If it is correlated, no variable then is."""
        if self.flaw_at not in self.transform.linked:
            return self
        return dataclasses.replace(self, transform=dataclasses.replace(self.transform, factor=None, linked=()))

    def requiring(self, rules: Iterable[Rule]) -> "ComponentLimitState":
        """With the rules on a request that could not be enforced, because their numbers are traced."""
        traced = [rule for rule in rules if concrete(rule.holds) is None]
        return dataclasses.replace(self, valid=self.valid & all_hold(traced)) if traced else self

    def at(self, point: Array, time: Scalar, by_size: Any) -> Margins:
        return _at(self, point, time, by_size)


def _margin_by_variables(model: ComponentLimitState, u: Array, times: Array) -> Array:
    """The total margin at the last time, for rows of the variables' coordinates."""
    points = u @ (np.arange(u.shape[-1])[:, None] == model.places)
    return model.evaluate(points, xp.max(times), False).total


def importance_of(transform: Transform, own: Array, auxiliary: Auxiliary) -> dict[str, Array]:
    """α² by name, from the parts of a unit vector that belong to the variables and to the auxiliary."""
    effects = transform.own_effects(own) ** 2 if transform.layout.size else own
    shares = transform.layout.by_name(jnp.where(jnp.any(own != 0), effects * (own @ own) / jnp.sum(effects), 0))
    return shares | {name: part @ part for name, part in auxiliary._asdict().items() if len(part)}


@compiled  # under `jit` it is traced once, for all the loops that hold it
def _at(model: ComponentLimitState, point: Array, time: Scalar, by_size: Array) -> Margins:
    # An idle point would keep any loop within the model going to its last step.
    sample, auxiliary = model.sample_at(jnp.where(jnp.isnan(point), 0.0, point), by_size)
    return margins(model.for_growth(sample), auxiliary, time, model.settings.crossings)


@prepared
def limit_state_of(component: Any, settings: Settings) -> ComponentLimitState:
    """The limit state of a component that `admit` has let in."""
    bare = unwrap(with_marginals(component))[0]
    require_single(bare)
    variables, template = take_apart(component)
    aliases, offsets = dict(variables.layout.aliases), variables.layout.offsets
    flaw_at, critical_at = (offsets[aliases[n]] if n in aliases else None for n in ("initial_size", "critical_size"))
    transform = transform_of(variables, first=flaw_at, last=critical_at)
    valid, auxiliary_sizes = transform.valid & all_hold(rules_of(bare)), Auxiliary.counts(bare)
    median = template.fill(transform.values(jnp.zeros(variables.layout.size)))
    if isinstance(bare.stress, Process):
        valid &= _has_rate(median.stress)
    return ComponentLimitState(
        transform,
        template,
        valid,
        flaw_at,
        critical_at,
        auxiliary_sizes,
        overloads=bare.fracture is not None,
        settings=settings,
        summed=summed_law(median, aliases),
        medians=jnp.stack([median.initial_size, median.critical_size]),
        can_arrest=crack_of(median).can_arrest(),
        has_several_sizes=median.geometry.initial_sizes(jnp.ones(())).size > 1,
        rough=_rough(transform, flaw_at, sum(auxiliary_sizes)),
        derived=tuple(derived_in(bare)),
    )


@prepared
def point_of(model: ComponentLimitState, u: Array) -> Array:
    """The point for coordinates that are in the order of the variables, and then the auxiliary ones."""
    flaw, others = model.split(u[: model.full_size])
    return jnp.append(flaw.score, others)


def _rough(transform: Transform, flaw_at: int | None, auxiliary: int) -> tuple[bool, ...]:
    """For each coordinate of a point, whether it moves a rough variable. Correlation passes roughness on."""
    own = [marginal.may_be_rough for marginal in transform.marginals]
    rough = [own[transform.layout.variable_at(i)] for i in range(transform.layout.size)]
    is_shared = any(rough[i] for i in transform.linked if i != flaw_at)
    rough = [flag or (is_shared and i in transform.linked) for i, flag in enumerate(rough)] + [False] * auxiliary
    of_flaw = flaw_at is not None and rough.pop(flaw_at)
    return of_flaw, *(rough or [False])


def _has_rate(stress: Process) -> Array:
    """Whether the stress crosses a level at a finite rate."""
    return jnp.all(jnp.stack([jnp.asarray(part.motion().speed) for part in stress.channels()]) < jnp.inf)


def check_component(component: Any) -> None:
    """Raise a `ModelError` for whatever is known to clear `ComponentLimitState.valid`."""
    enforce(rules_of(unwrap(with_marginals(component))[0]))
    variables, template = take_apart(component)
    check_variables(variables)
    stress = template.fill(transform_of(variables).values(jnp.zeros(variables.layout.size))).stress
    if isinstance(stress, Process):
        problem = "has no derivative, so it crosses a level countless times. Cut its spectrum off, or use ExtremeStress"
        enforce([Rule("stress", _has_rate(stress), problem)])


@functools.lru_cache(maxsize=256)
def _holds_user_code(structure: Any) -> bool:
    """Whether a pytree's structure has a class from outside jaxrel and NumPyro."""
    node = structure.node_data()
    foreign = node is not None and node[0].__module__.split(".")[0] not in ("jaxrel", "builtins", "numpyro")
    return foreign or any(map(_holds_user_code, structure.children()))


def admit(
    component: Any,
    crossings: str = "rice",
    others: Any = None,
    ask: Callable[[Any, Scalar], Any] | None = None,
    *,
    checks_collapse: bool = True,
    takes_derived: bool = False,
) -> Settings:
    """Check the kinds of the arguments, and say how to read them.

    The methods of a user's subclass may read a global, so they are traced on every call. So are those of any
    `others` in the analysis, by what `ask` does with them and a size.

    An analysis that `takes_derived` has itself dealt with numbers that come from `Samples` or from a NumPyro model.
    """
    bare = without_correlation(component)
    if not isinstance(bare, Component):
        raise ModelError(f"must be a Component, or a Joint of one, but is a {type(bare).__name__}.", "component")
    if not takes_derived:
        refuse_derived(bare, "this analysis", "Use assess, or give it a distribution")
    _warn_of_small_flaws(bare)
    if checks_collapse:
        warn_of_whole_section(component)
    crossings, stress = one_of("crossings", crossings, CROSSINGS), without_correlation(bare.stress)
    if crossings != "rice" and (not isinstance(stress, Process) or stress.jumps):
        raise ModelError("is only for a stress that is a smooth process. Leave it out.", "crossings")
    leaves, structure = jax.tree.flatten((component, others))
    if not _holds_user_code(structure) and not any(map(callable, leaves)):
        return _PLAIN[crossings]
    numbers, rest = eqx.partition((component, others), eqx.is_array_like)

    def probe(numbers: Any, time: Scalar) -> Any:
        component, others = eqx.combine(numbers, rest)
        require_single(unwrap(with_marginals(component))[0])
        variables, template = take_apart({"": component, "others": others})
        filled = template.fill([jnp.ones(shape) for shape in variables.layout.shapes])
        asked = None if ask is None or others is None else ask(filled["others"], time)
        return margins(filled[""], Auxiliary.middling(filled[""]), time), asked

    return Settings(fingerprint(probe, numbers, np.ones(())), crossings)


def _warn_of_small_flaws(component: Component) -> None:
    geometry = without_correlation(component.geometry)
    if (known := type(geometry).known_sizes(geometry)) is None:  # Equinox takes 50 µs to bind a method
        return
    first, median = concrete(known[0]), concrete(at_score(component.initial_size, 0.0))
    if first is not None and median is not None and np.any(median < first):
        warn(
            f"The K table starts at size {np.max(first):g}, above the median flaw of {np.min(median):.3g}. Below its "
            "first row K is taken to go as the root of the size, which is too low at a weld toe or a notch."
        )
