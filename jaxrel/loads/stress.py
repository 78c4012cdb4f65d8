"""The stress that can overload a component: a process, or an extreme value."""

import abc
from collections.abc import Iterator
from typing import Any

import equinox as eqx

from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError
from jaxrel.core.model import Fixed, Parameter, Positive
from jaxrel.fracture.profile import StressProfile
from jaxrel.probability.adoption import is_distribution
from jaxrel.probability.dependence import Shared, without_correlation
from jaxrel.probability.derived import Derived
from jaxrel.probability.part import Part
from jaxrel.probability.process import Held, Process


class ExtremeStress(Part):
    """The largest membrane stress, which may come at any time and break a cracked component.

    Args:
        value: The stress, in the model's unit. A distribution is drawn once for the whole life, unless `every` is
            given.
        every: The period after which `value` is drawn anew, in the model's unit of time: 1 for annual maxima in a model
            in years. By default it never is.
        bending: A through-wall bending stress that acts with it. By default there is none.
        bias: A factor on both stresses, which is drawn once. By default 1.
        profile: How this stress varies through the wall. By default it has the geometry's own profile, which the cycles
            keep in any case.
    """

    value: Parameter
    every: Fixed | None = eqx.field(default=None, kw_only=True)
    bending: Parameter | None = eqx.field(default=None, kw_only=True)
    bias: Positive = eqx.field(default=1.0, kw_only=True)
    profile: StressProfile | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        is_profile = isinstance(without_correlation(self.profile), StressProfile | None)
        yield Rule("profile", is_profile, "must be StressProfile(...)")
        yield from super().rules()

    def _stored(self, name: str, value: Any) -> Any:
        if name != "value" or self.every is None:
            return super()._stored(name, value)
        if isinstance(value, Shared | Derived):
            raise ModelError(
                "is drawn anew in every period, so it cannot be shared. Share bias.", name, "ExtremeStress"
            )
        return Held(value, "ExtremeStress.value") if is_distribution(value) else value

    @property
    def is_renewed(self) -> bool:
        """Whether the value is drawn anew in every period."""
        return isinstance(self.value, Held)


class Stress(abc.ABC):  # noqa: B024  (it only names the two kinds, which have nothing else in common)
    """What a component's `stress` may be."""


Stress.register(ExtremeStress)
Stress.register(Process)  # type: ignore[type-abstract]
